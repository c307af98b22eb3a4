"""What a backend gives."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes
from ..tools.arrays import Array, differentiable, on_host
from ..tools.inputs import EPS, is_traced
from ..tools.limits import MAX_SHOTS
from .derivatives import Curve, Orders, partial_derivative, real_path
from .length import Account


class Backend:
    """The outcomes of experiments. It lives for one call of a verb, and remembers what it ran."""

    name: str
    rounding = EPS
    exact = True  # whether it is known to give exact probabilities
    max_shots = MAX_SHOTS  # where rtol gives up
    noisy: bool | None = False  # None if we cannot know
    samples = False  # whether a device draws the shots
    needs_shots = False  # whether its `probabilities` are only a forecast, and no result
    jitter = 0.0  # how far its probabilities may jump, beyond rounding, when a parameter changes a little

    @property
    def route(self) -> str:
        """What has made the outcomes so far: "gates", "shortcut" or "formulas"."""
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
        raise NotImplementedError

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        return experiment.drawn(self.probabilities(experiment), shots, rng)

    def all_counts(
        self, experiments: Sequence[Experiment], shots: Sequence[int], rng: np.random.Generator
    ) -> list[Outcomes]:
        return [self.counts(each, count, rng) for each, count in zip(experiments, shots, strict=True)]

    def account(self, experiments: Sequence[Experiment], rng: np.random.Generator | None) -> Account:
        """Of the experiments that have run. Without `rng` it may spend no shots."""
        return Account()

    def routed_cost(self, experiment: Experiment) -> tuple[int, int] | None:
        """Its two-qubit gates and its depth, if this backend has gates and connections of its own."""
        return None

    def flag_probability(self, experiment: Experiment) -> float:
        """The probability that phase estimation's ancilla is 1, whatever the clock shows."""
        raise NotImplementedError

    def path(self, experiment: Experiment, order: int) -> Curve:
        """Of its moments, for the derivative of that order in the inverter's parameter."""
        return self._real_path(lambda moved: moments_of(moved, self.probabilities(moved)), experiment, order)

    def _real_path(self, run: Callable[[Experiment], Array], experiment: Experiment, order: int) -> Curve:
        return real_path(experiment, order, run, max(self.rounding, self.jitter))

    def moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        """Each one's exact moments, as JAX functions of its parameters, to any order."""
        return self.shifted_moments(experiments)

    def shifted_moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        """`moments`, whose derivatives come from more runs. JAX has next to nothing to trace or compile for these."""
        return [self._shifted(experiment) for experiment in experiments]

    def _shifted(self, experiment: Experiment) -> Array:
        if not is_traced(experiment.parameters):
            return moments_of(experiment, self.probabilities(experiment))
        nothing = np.zeros(0, int)
        return _traced(experiment, self.path, moments_of(experiment, Outcomes(nothing, nothing, np.zeros(0))).shape)

    def readings(self, experiment: Experiment) -> Outcomes:
        """`probabilities` of a calibrated experiment, as a JAX function of its parameters."""
        if not is_traced(experiment.parameters):
            return self.probabilities(experiment)
        path = partial(self._real_path, lambda moved: self.probabilities(moved).everything)
        return experiment.from_probabilities(_traced(experiment, path, (2**experiment.qubits,)))


def _traced(experiment: Experiment, path: Callable[[Experiment, int], Curve], shape: tuple[int, ...]) -> Array:
    def derivative(orders: Orders, *x: Array) -> Array:
        return on_host(lambda *y: partial_derivative(experiment.at(*y), orders, path), shape, *x)

    return differentiable(derivative, (0, 0))(*experiment.parameters)


def moments_of(experiment: Experiment, outcomes: Outcomes) -> Array:
    return experiment.histogram(outcomes).moments()
