"""What the tuner lowers, as a function of a method."""

from collections.abc import Callable, Sequence

import jax
import numpy as np

from ..backends.base import Backend
from ..backends.ideal import Ideal
from ..inference.mixing import mixing_of
from ..inference.neighbourhood import Neighbourhood
from ..inference.summary import Summary, exact_summary, propagate, propagate_now
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method, with_leaves
from ..methods.estimator import CombinedEstimator, Estimator, estimator_for
from ..methods.experiments import Experiment
from ..problem.problem import Problem
from ..readouts.outcomes import stacked
from ..tools.arrays import Array, compiled_quickly, in_float64
from ..tools.inputs import is_traced

_SLACK = 0.02  # about 40,000 shots confirm a method's margin with this much room


class Objective:
    """The mean over problems of the variance for one shot, each in its own units times its weight."""

    def __init__(
        self, problems: Sequence[Problem], clock: AnyClock, backend: Backend, weights: Sequence[float] | None = None
    ) -> None:
        self.problems, self.clock, self.backend = problems, clock, backend
        self.weights = np.array(weights or [1.0]) / len(problems)

    def estimators(self, method: Method) -> list[Estimator]:
        return [estimator_for(problem, method, self.clock) for problem in self.problems]

    def __call__(self, method: Method, shifted: bool = False) -> Array:
        """A NumPy number, or a tracer if the method holds any. For those the caller enables float64."""
        estimators = self.estimators(method)
        measured = [measure(estimator, self.backend, shifted) for estimator in estimators]
        return estimators[0].variance(self._pooled(measured))

    def _pooled(self, measured: Sequence[tuple[Array, Array]]) -> Array:
        first, *rest = (x if weight == 1 else weight * x for weight, (_, x) in zip(self.weights, measured, strict=True))
        return sum(rest, first)

    def shares(self, method: Method) -> np.ndarray:
        estimators = self.estimators(method)
        return estimators[0].shares(self._pooled([measure(each, self.backend) for each in estimators]))

    def with_gradient(self, method: Method, free: Sequence[int]) -> tuple[float, np.ndarray]:
        """The value, and the exact slopes in the `free` leaves. Nothing is compiled for the system's size."""
        leaves = jax.tree.leaves(method)

        # Forwards, leaf by leaf: with so few leaves, that is several times quicker than recording a backward pass.
        def along(i: int) -> tuple[Array, Array]:
            return jax.jvp(
                lambda x: self(with_leaves(method, {i: x}), True), (np.float64(leaves[i]),), (np.float64(1),)
            )

        found = np.array([in_float64(along, i) for i in free])
        return float(found[0, 0]), found[:, 1]

    def refusal(self, method: Method) -> str | None:
        """Why the method's formula may not hold for one of the problems."""
        doubtful: list[Summary] = [
            exact_summary(each, self.backend) for each in self.estimators(method) if each.refusal
        ]
        return next(filter(None, (summary.refusal(_SLACK) for summary in doubtful)), None)


class SquaredError(Objective):
    """bias² + V/shots, where the bias is against the noiseless `model`."""

    def __init__(self, variance: Objective, model: Backend, shots: int) -> None:
        super().__init__(variance.problems, variance.clock, variance.backend)
        self.weights = variance.weights
        self.model, self.shots = model, shots

    def __call__(self, method: Method, shifted: bool = False) -> Array:
        estimators = self.estimators(method)
        measured = [measure(estimator, self.backend, shifted) for estimator in estimators]
        total = estimators[0].variance(self._pooled(measured)) / self.shots
        for weight, estimator, (value, _) in zip(self.weights, estimators, measured, strict=True):
            total = total + weight * ((value - measure(estimator, self.model, shifted)[0]) ** 2).sum()
        return total


def measure(estimator: Estimator, backend: Backend, shifted: bool = False) -> tuple[Array, Array]:
    """The value, and the variance for one shot of each stage, from exact probabilities."""
    run: Callable[[Sequence[Experiment]], list[Array]] = backend.shifted_moments if shifted else backend.moments
    if not any(each.calibrated for each in estimator.experiments):
        moments = run(estimator.experiments)
    elif isinstance(backend, Ideal):  # it misreads nothing
        rest = iter(run([each for each in estimator.experiments if each.known_bit is None]))
        moments = [next(rest) if each.known_bit is None else np.zeros((1, 1, 3)) for each in estimator.experiments]
    else:
        readings = [backend.readings(each) for each in estimator.experiments]
        moments = [each.moments() for each in estimator.histograms(readings)]
    return from_moments(estimator, stacked(moments), backend.rounding, shifted)


def from_moments(
    estimator: Estimator, moments: Array, rounding: float, outside_jit: bool = False
) -> tuple[Array, Array]:
    """What `measure` gives, from the circuits' exact moments."""
    tables = estimator.tables(moments, moments, None)
    arguments = *estimator.arguments, tables.raw, tables.smooth, tables.shots, rounding
    if is_traced(arguments):
        compiled = _alone if outside_jit else _value_and_variances
        value, variances = compiled(estimator.formula, *arguments, mixing_of(estimator, tables.spread))
    else:
        found = propagate_now(estimator, tables, rounding)
        value, variances = found.outputs["value"], found.variances["value"].sum(axis=(1, 2))
        if isinstance(estimator, CombinedEstimator):
            Neighbourhood(estimator.problem, found.outputs["members"][0]).check(sampled=False)
    return value, estimator.stage_variances(tables.spread) @ variances


def _value_and_variances(*arguments: Array) -> tuple[Array, Array]:
    """Only these two, so that nothing else is compiled."""
    found = propagate(*arguments)
    return found.outputs["value"], found.variances["value"].sum(axis=(1, 2))


_alone = compiled_quickly(_value_and_variances)
