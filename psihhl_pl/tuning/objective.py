"""The objectives that the tuner minimises, as functions of a method."""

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

_SLACK = 0.02  # About 40,000 shots confirm that a method's margin is positive, if it is this large.


class Objective:
    """The variance for one shot, averaged over problems. Each is in its own units, and multiplied by its weight."""

    def __init__(
        self, problems: Sequence[Problem], clock: AnyClock, backend: Backend, weights: Sequence[float] | None = None
    ) -> None:
        self.problems, self.clock, self.backend = problems, clock, backend
        self.weights = np.array(weights or [1.0]) / len(problems)

    def estimators(self, method: Method) -> list[Estimator]:
        return [estimator_for(problem, method, self.clock) for problem in self.problems]

    def __call__(self, method: Method, shifted: bool = False) -> Array:
        """Return the method's variance per shot, averaged over the problems, as a NumPy number or a JAX tracer.

        For a traced method the caller must enable float64. With `shifted`, derivatives come from further runs of the
        backend.
        """
        estimators = self.estimators(method)
        measured = [measure(estimator, self.backend, shifted) for estimator in estimators]
        return estimators[0].variance(self._pooled(measured))

    def _pooled(self, measured: Sequence[tuple[Array, Array]]) -> Array:
        """Return each stage's variance per shot as a weighted mean over the problems.

        `measured` holds, for each problem, its value and its stages' variances.
        """
        first, *rest = (x if weight == 1 else weight * x for weight, (_, x) in zip(self.weights, measured, strict=True))
        return sum(rest, first)

    def shares(self, method: Method) -> np.ndarray:
        """Return each stage's share of the shots. An optimal split is the best for all the problems together."""
        estimators = self.estimators(method)
        return estimators[0].shares(self._pooled([measure(each, self.backend) for each in estimators]))

    def with_gradient(self, method: Method, free: Sequence[int]) -> tuple[float, np.ndarray]:
        """Return the objective at `method`, and its exact gradient in the parameters with the indices `free`.

        Nothing that is compiled depends on the system's size.
        """
        leaves = jax.tree.leaves(method)

        # With so few leaves, forward mode on one at a time is several times quicker than recording a backward pass.
        def along(i: int) -> tuple[Array, Array]:
            return jax.jvp(
                lambda x: self(with_leaves(method, {i: x}), True), (np.float64(leaves[i]),), (np.float64(1),)
            )

        found = np.array([in_float64(along, i) for i in free])
        return float(found[0, 0]), found[:, 1]

    def refusal(self, method: Method) -> str | None:
        """Return the reason why the method's formula may not hold for one of the problems, or None if it holds."""
        doubtful: list[Summary] = [
            exact_summary(each, self.backend) for each in self.estimators(method) if each.refusal
        ]
        return next(filter(None, (summary.refusal(_SLACK) for summary in doubtful)), None)


class SquaredError(Objective):
    """The mean squared error bias² + variance/shots, where the bias is measured against the noiseless `model`."""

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
    """Return the value, and the variance for one shot of each stage, from the backend's exact probabilities.

    With `shifted`, derivatives come from further runs of the backend, and the caller must be outside any `jit`.
    """
    run: Callable[[Sequence[Experiment]], list[Array]] = backend.shifted_moments if shifted else backend.moments
    if not any(each.calibrated for each in estimator.experiments):
        moments = run(estimator.experiments)
    elif isinstance(backend, Ideal):  # An ideal backend misreads nothing.
        rest = iter(run([each for each in estimator.experiments if each.known_bit is None]))
        moments = [next(rest) if each.known_bit is None else np.zeros((1, 1, 3)) for each in estimator.experiments]
    else:
        readings = [backend.readings(each) for each in estimator.experiments]
        moments = [each.moments() for each in estimator.histograms(readings)]
    return from_moments(estimator, stacked(moments), backend.rounding, shifted)


def from_moments(
    estimator: Estimator, moments: Array, rounding: float, outside_jit: bool = False
) -> tuple[Array, Array]:
    """Return the value, and the variance for one shot of each stage, from the circuits' exact averages over shots.

    `outside_jit` says that no `jit` encloses the call, which allows a quicker compilation.
    """
    tables = estimator.tables(moments, moments, None)
    arguments = *estimator.arguments, tables.raw, tables.smooth, tables.shots, rounding
    if is_traced(arguments):
        compiled = _compiled_outside_jit if outside_jit else _value_and_variances
        value, variances = compiled(estimator.formula, *arguments, mixing_of(estimator, tables.spread))
    else:
        found = propagate_now(estimator, tables, rounding)
        value, variances = found.outputs["value"], found.variances["value"].sum(axis=(1, 2))
        if isinstance(estimator, CombinedEstimator):
            Neighbourhood(estimator.problem, found.outputs["members"][0]).check(sampled=False)
    return value, estimator.stage_variances(tables.spread) @ variances


def _value_and_variances(*arguments: Array) -> tuple[Array, Array]:
    """Return only the value and each circuit's variance from `propagate`, so that nothing else is compiled."""
    found = propagate(*arguments)
    return found.outputs["value"], found.variances["value"].sum(axis=(1, 2))


_compiled_outside_jit = compiled_quickly(_value_and_variances)
