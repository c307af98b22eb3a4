"""The base class of the backends, and the one rule for the derivatives of a circuit's outcomes.

A derivative in the ancilla's rotation angle is a parameter shift, which is exact on any device. A derivative in the
inverter's parameter is a central finite difference along a path. That path is either the real circuits, or the Taylor
polynomial of their state, along which the difference is exact.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes, joined
from ..tools.arrays import Array, differentiable, on_host
from ..tools.inputs import EPS, is_traced
from ..tools.limits import MAX_SHOTS
from .faults import NoiseReport
from .ledger import Ledger, Piece, from_labels, labelled

Orders = tuple[int, int]  # a derivative's order in the angle, and its order in the inverter's parameter
Request = tuple[Sequence[Experiment], Sequence[int]]  # experiments, and the shots of each

_AMPLIFIED_STEP = 1e-4  # divided by the repeats, this makes a five-point stencil's error as small as rounding
# A step this many times smaller than the distance to a branch point keeps four digits of a slope.
_STEPS_TO_BRANCH_POINT = 50


class Curve(NamedTuple):
    """A measured quantity as a function of a change in the inverter's parameter, ready for a finite difference.

    Attributes:
        at: the function from the change to the measured values.
        step: the spacing of the stencil's points.
        half_width: the number of points that the stencil takes on each side of 0.
    """

    at: Callable[[float], np.ndarray]
    step: float
    half_width: int


def partial_derivative(experiment: Experiment, orders: Orders, path: Callable[[Experiment, int], Curve]) -> np.ndarray:
    """Return a partial derivative of a circuit's measured values in its mixing angle and its inverter's parameter.

    `orders` gives the order in each. The first is taken by parameter shift. The second is a central difference along
    `path(experiment, order)`, which gives the values as a function of a change in that parameter.
    """
    (angle, parameter), terms = experiment.parameters, []
    for turn, factor in _shift_rule(orders[0]):
        at, step, half_width = path(experiment.at(angle + turn, parameter), orders[1])
        terms += [factor * weight / step ** orders[1] * at(k * step) for k, weight in _stencil(orders[1], half_width)]
    return np.asarray(sum(terms))


def real_path(experiment: Experiment, order: int, run: Callable[[Experiment], np.ndarray], rounding: float) -> Curve:
    """Return `run(experiment)` as a `Curve`, a function of a change in the inverter's parameter, such as γ = C/C_max.

    Its step suits a finite difference of this `order`, and balances truncation against the device's `rounding` error.
    """
    angle, parameter = experiment.parameters
    if not order:
        return Curve(lambda _: run(experiment), 1.0, 0)
    step = min(
        (abs(parameter) or 1) * rounding ** (1 / (order + 2)), experiment.inverter.room / _STEPS_TO_BRANCH_POINT / order
    )
    return Curve(lambda change: run(experiment.at(angle, parameter + change)), step, (order + 1) // 2)


def taylor_path(
    experiment: Experiment, states: Sequence[np.ndarray], measure: Callable[[np.ndarray], np.ndarray]
) -> Curve:
    """Return a `Curve` that applies `measure` to the state's Taylor polynomial in the inverter's parameter.

    `states` holds the state and its successive derivatives in that parameter. Unless `experiment` is amplified, what is
    measured is quadratic in the state, so a finite difference along the curve is exact.
    """
    terms, order = [state / math.factorial(k) for k, state in enumerate(states)], len(states) - 1
    # The step is small enough that no term outweighs the state, whose digits would otherwise be lost.
    rates = [float(np.linalg.norm(term)) ** (1 / k) for k, term in enumerate(terms) if k > 1]
    step, half_width = 1 / max([1 / (abs(experiment.inverter.parameter) or 1), *rates]), order
    if order and experiment.repeats > 1:
        step, half_width = step * _AMPLIFIED_STEP / experiment.repeats, order + 1
    return Curve(
        lambda change: measure(sum((x * change**k for k, x in enumerate(terms[1:], 1)), terms[0])), step, half_width
    )


@cache
def _shift_rule(order: int) -> list[tuple[float, float]]:
    """Return the (shift, weight) pairs of the parameter-shift rule for a derivative of this order in the angle.

    Five shifts are enough, because a probability has only the frequencies 1 and 2 in the angle.
    """
    shifts, frequencies = 2 * np.pi / 5 * np.arange(-2, 3), np.arange(-2, 3)
    weights = (np.exp(-1j * np.outer(shifts, frequencies)) @ (1j * frequencies) ** order).real / 5
    return [(float(shift), float(weight)) for shift, weight in zip(shifts, weights, strict=True) if abs(weight) > 1e-9]


@cache
def _stencil(order: int, half_width: int) -> list[tuple[int, float]]:
    """Return the (offset, weight) pairs of a central finite difference for a derivative of this order.

    The weights are the derivatives of Lagrange's basis at 0, so they are exact for a polynomial of degree 2·half_width.
    """
    steps, weights = range(-half_width, half_width + 1), []
    for step in steps:
        others = [other for other in steps if other != step]
        coefficient = np.polynomial.polynomial.polyfromroots(others)[order]
        weights.append(math.factorial(order) * coefficient / math.prod(step - other for other in others))
    return [(step, float(weight)) for step, weight in zip(steps, weights, strict=True) if weight]


class Backend:
    """A source of the outcomes of experiments. A backend lives for one call of a verb, and caches what it ran."""

    name: str
    rounding = EPS
    exact = True  # whether it is known to give exact probabilities
    max_shots = MAX_SHOTS  # the number of shots at which a run with rtol gives up
    noisy: bool | None = False  # whether the device has noise, or None if that cannot be known
    samples = False  # whether the device draws the shots itself
    needs_shots = False  # whether its `probabilities` are only a forecast, and no result
    jitter = 0.0  # how far its probabilities may jump, beyond rounding, when a parameter changes a little
    ledger: Ledger | None = None  # records this call's counts, and holds those of an earlier call

    @property
    def route(self) -> str:
        """How the outcomes have been computed so far.

        It is "gates" for whole circuits, "shortcut" for a shorter circuit with the rest computed, or "formulas" if no
        device ran.
        """
        return "formulas"

    @property
    def keeps_folds(self) -> bool:
        """Whether a folded circuit runs as it is given, so that its noise can be extrapolated."""
        return True

    def probe_noise(self) -> None:
        """Update `noisy` from a test circuit's exact probabilities, if the device may hide noise."""

    def check(self, experiments: Sequence[Experiment]) -> None:
        """Refuse experiments that cannot run, before anything is allocated."""

    def probabilities(self, experiment: Experiment) -> Outcomes:
        """Return the exact probabilities of the experiment's outcomes."""
        raise NotImplementedError

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        """Return the outcomes of `shots` new shots of the experiment."""
        return experiment.drawn(self.probabilities(experiment), shots, rng)

    def all_counts(
        self, experiments: Sequence[Experiment], shots: Sequence[int], rng: np.random.Generator
    ) -> list[Outcomes]:
        """Return the outcomes of running each experiment for its entry of `shots`.

        If the backend has a `ledger`, a record of earlier shots, only those that it lacks are run, and they are saved
        in it.
        """
        if (ledger := self.ledger) is None:
            return [self.counts(each, count, rng) for each, count in zip(experiments, shots, strict=True)]
        found = []
        for each, count in zip(experiments, shots, strict=True):
            run = partial(self._labelled_counts, each, rng=rng)
            found.append(
                joined([from_labels(each, x) for x in self._recorded_counts(ledger.key(each), count, each.qubits, run)])
            )
        ledger.save()
        return found

    def _labelled_counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> dict[str, int]:
        return labelled(self.counts(experiment, shots, rng))

    def _recorded_counts(
        self, key: str, shots: int, bits: int, run: Callable[[int], dict[str, int]]
    ) -> list[dict[str, int]]:
        """Return a list of count dictionaries with at least `shots` shots of one circuit, reusing recorded shots first.

        `key` names the circuit in the record, and `bits` is the number of bits that it measures. `run(n)` is called for
        the n shots that are missing, and its counts are recorded.
        """
        if (ledger := self.ledger) is None:
            return [run(shots)]
        if batches := ledger.claim(key, shots):
            self.noisy, self.rounding = ledger.learned["noisy"], ledger.learned["rounding"]
        if (missing := shots - sum(batch.asked for batch in batches)) > 0:
            batches.append(ledger.add(key, missing, [Piece(missing, bits, counts=run(missing))]))
            ledger.learned = {"route": self.route, "noisy": self.noisy, "rounding": float(self.rounding)}
            if self.route == "gates":  # any other route gives a circuit's counts faster than they can be saved
                ledger.save()
        return [piece.counts or {} for batch in batches for piece in batch.pieces]

    def run_ahead(
        self, runs: Sequence[Request], noise_reports: Sequence[Sequence[Experiment]], rng: np.random.Generator
    ) -> None:
        """Announce coming work, so that a hardware backend can queue all its jobs together. By default, do nothing.

        `runs` holds the experiments and shots of each coming call of `all_counts`, and `noise_reports` the experiments
        of each coming call of `noise_report`.
        """

    def noise_report(self, experiments: Sequence[Experiment], rng: np.random.Generator | None) -> NoiseReport:
        """Return a report on the noise in experiments that have run. With no `rng`, no shots are spent on it."""
        return NoiseReport()

    def routed_cost(self, experiment: Experiment) -> tuple[int, int] | None:
        """Return the routed circuit's two-qubit gate count and depth, or None if this backend routes nothing."""
        return None

    def flag_probability(self, experiment: Experiment) -> float:
        """Return the probability that phase estimation's ancilla is 1, whatever the clock register holds."""
        raise NotImplementedError

    def path(self, experiment: Experiment, order: int) -> Curve:
        """Return the experiment's exact averages over shots as a function of a change in its inverter's parameter.

        That parameter is γ for HHL. The `Curve` has the step and the stencil for a finite difference of this `order`.
        """
        return self._real_path(lambda moved: moments_of(moved, self.probabilities(moved)), experiment, order)

    def _real_path(self, run: Callable[[Experiment], Array], experiment: Experiment, order: int) -> Curve:
        return real_path(experiment, order, run, max(self.rounding, self.jitter))

    def moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        """Return each experiment's exact moments, which JAX can differentiate in its parameters to any order.

        The moments are the means and mean products of the numbers that the readout assigns to a shot.
        """
        return self.shifted_moments(experiments)

    def shifted_moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        """Return the same values as `moments`, with derivatives that come from running shifted circuits.

        JAX has next to nothing to trace or compile for these.
        """
        return [self._shifted(experiment) for experiment in experiments]

    def _shifted(self, experiment: Experiment) -> Array:
        if not is_traced(experiment.parameters):
            return moments_of(experiment, self.probabilities(experiment))
        nothing = np.zeros(0, int)
        return _traced(experiment, self.path, moments_of(experiment, Outcomes(nothing, nothing, np.zeros(0))).shape)

    def readings(self, experiment: Experiment) -> Outcomes:
        """Return a calibrated experiment's probabilities, which JAX can differentiate in its parameters."""
        if not is_traced(experiment.parameters):
            return self.probabilities(experiment)
        path = partial(self._real_path, lambda moved: self.probabilities(moved).everything)
        return experiment.from_probabilities(_traced(experiment, path, (2**experiment.qubits,)))


def _traced(experiment: Experiment, path: Callable[[Experiment, int], Curve], shape: tuple[int, ...]) -> Array:
    """Return a circuit's measured values as a JAX array of this `shape`, differentiable in the experiment's parameters.

    The values and their derivatives are computed outside JAX, by `partial_derivative` with this `path`.
    """

    def derivative(orders: Orders, *x: Array) -> Array:
        return on_host(lambda *y: partial_derivative(experiment.at(*y), orders, path), shape, *x)

    return differentiable(derivative, (0, 0))(*experiment.parameters)


def moments_of(experiment: Experiment, outcomes: Outcomes) -> Array:
    return experiment.histogram(outcomes).moments()
