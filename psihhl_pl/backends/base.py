"""What a backend gives."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ..arrays import Array, differentiable, on_host
from ..experiments import Experiment
from ..limits import MAX_SHOTS
from ..problem.inputs import EPS, is_traced
from ..readouts.outcomes import Outcomes


class Backend:
    """The outcomes of experiments. It lives for one call of a verb, and remembers what it ran."""

    name: str
    rounding = EPS
    exact = True  # whether it is known to give exact probabilities
    max_shots = MAX_SHOTS  # where rtol gives up
    noisy: bool | None = False  # None if we cannot know
    samples = False  # whether a device draws the shots

    @property
    def route(self) -> str:
        """What has made the outcomes so far: "gates", "shortcut" or "formulas"."""
        return "formulas"

    def check(self, experiments: Sequence[Experiment]) -> None:
        """Refuse experiments that cannot run, before anything is allocated."""

    def probabilities(self, experiment: Experiment) -> Outcomes:
        raise NotImplementedError

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        return self.probabilities(experiment).drawn(shots, rng)

    def flag_probability(self, experiment: Experiment) -> float:
        """The probability that phase estimation's ancilla is 1, whatever the clock shows."""
        raise NotImplementedError

    def stencil(self, experiment: Experiment, order: int) -> list[tuple[float, Outcomes]]:
        """Probabilities, and their weights in the derivative of that order in the inverter's parameter."""
        raise NotImplementedError

    def moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        """Each one's exact moments, as JAX functions of its parameters, to any order."""
        return self.shifted_moments(experiments)

    def shifted_moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        """`moments`, whose derivatives come from more runs. JAX has next to nothing to trace or compile for these."""
        return [self._shifted(experiment) for experiment in experiments]

    def _shifted(self, experiment: Experiment) -> Array:
        readout = experiment.readout
        if not is_traced(experiment.parameters):
            return readout.histogram(self.probabilities(experiment)).moments()

        def partial(orders: tuple[int, ...], angle: float, parameter: float) -> np.ndarray:
            total = 0
            for shift, factor in _shift_rule(orders[0]):
                moved = experiment.at(angle + shift, parameter)
                for weight, outcomes in (
                    self.stencil(moved, orders[1]) if orders[1] else [(1, self.probabilities(moved))]
                ):
                    total = total + factor * weight * readout.histogram(outcomes).moments()
            return np.asarray(total)

        nothing = np.zeros(0, int)
        shape = readout.histogram(Outcomes(nothing, nothing, np.zeros(0))).moments().shape
        function = differentiable(lambda orders, *x: on_host(lambda *y: partial(orders, *y), shape, *x), (0, 0))
        return function(*experiment.parameters)


@cache
def _shift_rule(order: int) -> list[tuple[float, float]]:
    """Shifts of the flag's angle, and their weights in a derivative.

    The rule is exact on any device, since a probability has only the frequencies 1 and 2 in that angle.
    """
    shifts, frequencies = 2 * np.pi / 5 * np.arange(-2, 3), np.arange(-2, 3)
    weights = (np.exp(-1j * np.outer(shifts, frequencies)) @ (1j * frequencies) ** order).real / 5
    return [(float(shift), float(weight)) for shift, weight in zip(shifts, weights, strict=True) if abs(weight) > 1e-9]
