"""What a backend gives."""

from collections.abc import Sequence

import numpy as np

from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes
from ..tools.arrays import Array, differentiable, on_host
from ..tools.inputs import EPS, is_traced
from ..tools.limits import MAX_SHOTS
from .derivatives import Curve, Orders, partial_derivative, real_path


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

    def path(self, experiment: Experiment, order: int) -> Curve:
        """Of its moments, for the derivative of that order in the inverter's parameter."""
        return real_path(experiment, order, lambda moved: moments_of(moved, self.probabilities(moved)), self.rounding)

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
        shape = moments_of(experiment, Outcomes(nothing, nothing, np.zeros(0))).shape

        def partial(orders: Orders, *x: Array) -> Array:
            return on_host(lambda *y: partial_derivative(experiment.at(*y), orders, self.path), shape, *x)

        return differentiable(partial, (0, 0))(*experiment.parameters)


def moments_of(experiment: Experiment, outcomes: Outcomes) -> Array:
    return experiment.readout.histogram(outcomes).moments()
