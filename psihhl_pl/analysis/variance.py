"""The shot variance of a method, as a function that JAX can differentiate."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import bitcast_convert_type

from ..backends.base import Backend
from ..backends.select import as_device, backend_for
from ..backends.steps import alpha_points, gamma_points
from ..errors import InputError, warn
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import GAMMA_RANGE, Method
from ..methods.recipe import Recipe
from ..problem.inputs import is_traced
from ..problem.quantities import Quantity
from ..problem.queuing import unrecorded
from ..problem.system import LinearSystem
from .setting import Tuning, as_method, question_for
from .statistics import Summary, exact_summary


def variance(
    system: LinearSystem,
    quantity: Quantity,
    method: Method | Tuning,
    *,
    clock: AnyClock | None = None,
    device: Any = None,
) -> jax.Array:
    """``V``, such that ``Σ stderr² = V/shots`` for the value in the user's units.

    It works under ``jax.grad``, ``jit`` and ``vmap`` over the method, and is computed in float64 whatever
    JAX's setting. A gradient runs the circuits again on the device, at two more values each of α and γ.
    Only first derivatives exist. A method out of range is refused, or gives ``nan`` under ``jit`` or ``vmap``.

    With α > 0 the slope in γ grows without limit as γ nears 1. From ``1 − 1e-5`` on, where ``clip`` stops, a
    rising slope is cut to ``V``.

    >>> system, clock = ph.examples.toy(5), ph.TextbookClock(5)
    >>> slopes = jax.grad(lambda m: ph.variance(system, ph.Overlap(), m, clock=clock))(ph.PsiHHL(1.0, 0.8))
    >>> round(float(slopes.alpha), 2), round(float(slopes.gamma), 1)
    (-37.5, -491.1)
    """
    question = question_for(system, quantity, method, clock)
    method, device = as_method(method, traced=True), as_device(device)
    backend_for(question, device).check(Recipe(question, method).circuits)
    return differentiable(lambda: _Tamed([backend_for(question, device)], [1.0]), method)


class Objective:
    """The mean over systems of the variance of `value/scale`."""

    def __init__(self, backends: Sequence[Backend], scales: Sequence[float]) -> None:
        self.backends, self.scales = backends, scales

    def summaries(self, method: Method) -> list[Summary]:
        return [exact_summary(Recipe(backend.question, method), backend) for backend in self.backends]

    def stages(self, method: Method) -> tuple[np.ndarray, np.ndarray]:
        """Each stage's variance for one shot, and its share."""
        summaries = self.summaries(method)
        units = np.array([summary.recipe.unit for summary in summaries]) / self.scales
        weights = (units / np.abs(units).max()) ** 2
        variances = weights @ [summary.stage_variances for summary in summaries] / len(summaries)
        with np.errstate(over="ignore"):
            return variances * np.abs(units).max() ** 2, summaries[0].recipe.shares(variances)

    def __call__(self, method: Method) -> float:
        variances, shares = self.stages(method)
        return float((variances / shares).sum())

    def gradient(self, method: Method, free: Sequence[str]) -> list[float]:
        """In α, γ and each numeric share, of which the first two only if they are `free`."""
        rounding, slopes = max(backend.rounding for backend in self.backends), []
        for name, points in (("alpha", alpha_points), ("gamma", gamma_points)):
            if name in free and name in method.__dataclass_fields__:
                low, high = points(getattr(method, name), rounding)
                slopes.append((self(method._with(**{name: high})) - self(method._with(**{name: low}))) / (high - low))
            else:
                slopes.append(0.0)
        if isinstance(method.split, tuple):
            variances, shares = self.stages(method)
            slopes += list((variances / shares).sum() - variances / shares**2 + np.zeros(len(method.split)))
        return slopes


class _Tamed(Objective):
    """For users' own loops. One huge slope at the edge would freeze Adam's steps in γ for thousands more."""

    def gradient(self, method: Method, free: Sequence[str]) -> list[float]:
        slopes = super().gradient(method, free)
        if method._mixes and np.float32(method.gamma) >= np.float32(GAMMA_RANGE[1]):
            slopes[1] = min(slopes[1], self(method))
        return slopes


def differentiable(objective: Callable[[], Objective], method: Method, free: Sequence[str] = ("alpha", "gamma")) -> Any:
    """The objective at `method`, as a JAX function of its leaves.

    A QNode in float64 fails inside a float32 jit, so the circuits run in a host callback, and the derivative
    rule is one more such call.
    """
    shares = method.split if isinstance(method.split, tuple) else ()
    blank = jax.tree.map(lambda _: 0.5, method)

    @unrecorded()
    def host(points: Any, slopes: bool, dtype: Any, strict: bool) -> np.ndarray:
        points, function = np.asarray(points), objective()
        rows = np.full((*points.shape[:-1], 1 + slopes * points.shape[-1]), np.nan)
        for index in np.ndindex(points.shape[:-1]):
            alpha, gamma, *split = points[index].tolist()
            try:
                point = blank._with(alpha=alpha, gamma=gamma, split=split or blank.split)
            except InputError:
                if strict:
                    raise
                continue
            rows[index] = [function(point), *(function.gradient(point, free) if slopes else ())]
            rows[index][3:] /= sum(split) or 1
        held = jnp.finfo(dtype)
        if (np.abs(rows) > held.max).any() or ((rows[..., 0] > 0) & (rows[..., 0] < held.tiny)).any():
            remedy = " or enable JAX's float64" * (held.bits < 64)
            warn(f"the variance in your units is outside the range of {held.dtype}. Rescale A or b{remedy}.")
        with np.errstate(over="ignore"):
            return rows.astype(dtype)

    def call(points: Any, slopes: bool) -> Any:
        dtype = jax.dtypes.canonicalize_dtype(np.result_type(points.dtype, np.float32))
        if not is_traced(points):
            return jnp.asarray(host(points, slopes, dtype, True))

        # The numbers travel as bytes: the callback's thread does not see a caller's `with jax.enable_x64()`.
        def on_bytes(raw: Any) -> np.ndarray:
            return host(np.array(raw, order="C").view(dtype)[..., 0], slopes, dtype, False)[..., None].view(np.uint8)

        result = jax.ShapeDtypeStruct((*points.shape[:-1], 1 + slopes * points.shape[-1], dtype.itemsize), np.uint8)
        raw = jax.pure_callback(
            on_bytes, result, bitcast_convert_type(points.astype(dtype), np.uint8), vmap_method="broadcast_all"
        )
        return bitcast_convert_type(raw, dtype)

    @jax.custom_jvp
    def function(points: Any) -> Any:
        return call(points, False)[..., 0]

    with_slopes = jax.custom_jvp(lambda points: call(points, True))

    @with_slopes.defjvp
    def second_derivative(primals: Any, tangents: Any) -> Any:
        raise InputError("the variance has first derivatives only. Take differences of its gradient.")

    @function.defjvp
    def derivative(primals: Any, tangents: Any) -> Any:
        rows = with_slopes(primals[0])
        return rows[..., 0], (rows[..., 1:] * tangents[0]).sum(axis=-1)

    leaves = method.alpha, method.gamma, *shares
    if not is_traced(leaves):
        return call(np.stack(np.broadcast_arrays(*leaves), axis=-1), False)[..., 0]
    return function(jnp.stack(jnp.broadcast_arrays(*leaves), axis=-1))
