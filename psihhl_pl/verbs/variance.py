"""The shot variance of a method, as a function that JAX can differentiate."""

import jax
import numpy as np

from ..backends.devices.choice import DeviceLike
from ..backends.select import backend_for
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import leaves_of, with_leaves
from ..methods.estimator import Estimator, estimator_for
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tools.arrays import Array
from ..tools.inputs import EPS, is_traced
from ..tuning.derivatives import as_jax, cast_variance
from ..tuning.objective import Objective, from_moments
from .arguments import MethodLike, as_method, clock_for, planning_device, system_to_run


def variance(
    system: LinearSystem,
    quantity: Quantity,
    method: MethodLike,
    *,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> jax.Array:
    """Return the variance per shot ``V``, such that ``Σ stderr² = V/shots`` for the value in your units.

    The function works under ``jax.grad``, ``jacfwd``, ``hessian``, ``jit`` and ``vmap`` over the method, and computes
    in float64 whatever JAX's setting. Derivatives of every order are exact on the ideal simulators and the model. On
    other devices those in α are exact, by parameter shift, and those in γ are central differences.

    ``V`` is not smooth in two places. With equal shares it doubles just above α = 0, where a second circuit starts to
    run. And with α > 0 its slope in γ grows without limit as γ nears 1. At α = 0 and at γ = 1 themselves, a derivative
    is taken just inside the range: at 1e-6 and at 1 − 1e-5, where a rising slope is capped at ``100·V``.

    A grid past the model's limits is planned from a forecast, where it has one: ``V`` is that of the same problem on a
    coarser grid. See "Values, forecasts and bounds" in the manual.

    Args:
        system: the ``LinearSystem``.
        quantity: the quantity to estimate, such as ``Overlap()``.
        method: the method, whose parameters may be JAX tracers or arrays.
        clock: the clock of phase estimation, as in ``estimate``.
        device: a device that gives exact probabilities, or ``"model"``. The default is ``"lightning.qubit"``, or the
            model for a grid that no simulator could hold.

    Returns:
        A JAX scalar, or an array if the method's leaves are arrays. Under ``jit`` or ``vmap`` it is ``nan`` for a
            method that is out of range.

    Raises:
        InputError: if the method is out of range or cannot answer, or the device gives no exact probabilities.
        TooLargeError: if the device cannot hold the circuits.

    >>> system, clock = ph.examples.toy(5), ph.TextbookClock(5)
    >>> slopes = jax.grad(lambda m: ph.variance(system, ph.Overlap(), m, clock=clock))(ph.PsiHHL(1.0, 0.8))
    >>> round(float(slopes.alpha), 2), round(float(slopes.gamma), 1)
    (-37.5, -491.1)
    """
    clock = clock_for(method, clock, system)
    system = system_to_run(system, clock, device, method, planning=True)
    problem, method = problem_of(system, quantity), as_method(method, traced=True)
    unknown = {i: within.typical for i, (_, within, x) in enumerate(leaves_of(method)) if is_traced(x) or np.ndim(x)}
    experiments = estimator_for(problem, with_leaves(method, unknown), clock).experiments
    backend = backend_for(planning_device(device, problem), experiments)
    return as_jax(Objective([problem], clock, backend), method, problem.unit)


def variance_of(estimator: Estimator, moments: Array) -> jax.Array:
    """Return the variance per shot from the exact moments of the estimator's circuits.

    If JAX is tracing the moments, the arithmetic is in JAX's own precision.

    The moments are the means and mean products of the numbers that the readout assigns to a shot.
    """
    dtype, unit = jax.dtypes.canonicalize_dtype(float), estimator.problem.unit
    rounding = float(np.finfo(dtype).eps) if is_traced(moments) else EPS
    found = estimator.variance(from_moments(estimator, moments, rounding)[1]) * unit * unit
    return found if is_traced(found) else cast_variance(found, dtype)
