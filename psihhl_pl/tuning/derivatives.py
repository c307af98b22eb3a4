"""An objective as a JAX function of a method's leaves, with exact derivatives of any order.

It computes in float64 whatever the caller's setting. JAX would run a backward pass outside of that setting, so each
partial derivative is computed forwards as a whole, and only its product with a tangent is left to JAX.
"""

from collections.abc import Callable
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import warn
from ..methods.base import Method, changed, leaves_of, with_leaves
from ..tools.arrays import Array, derivative, differentiable, in_float64
from ..tools.inputs import is_traced
from .float64_primitive import always_float64
from .objective import Objective

# At γ = 1 itself a rising slope is infinite, so any finite one is a convention. It is capped at this multiple of the
# variance: a larger first gradient would freeze Adam in a loop that starts there, as a default method does.
_STEEPEST = 100


def as_jax(objective: Objective, method: Method, unit: float) -> jax.Array:
    """Return `unit²·objective(method)`, a variance in the user's units, as an array that JAX can differentiate.

    The method's parameters may be traced, or be arrays that broadcast to a grid.
    """
    leaves = [leaf for _, _, leaf in leaves_of(method)]
    free = {i: within for i, (_, within, leaf) in enumerate(leaves_of(method)) if is_traced(leaf) or np.ndim(leaf)}
    plain = with_leaves(method, {i: 0.0 if i in free else float(leaf) for i, leaf in enumerate(leaves)})
    dtype = jax.dtypes.canonicalize_dtype(jnp.result_type(float, *leaves))

    def method_at(*x: Array) -> Method:
        return with_leaves(plain, dict(zip(free, x, strict=True)))

    def moved(orders: tuple[int, ...], x: tuple[Array, ...]) -> list[Array]:
        """Return the parameters `x`, each moved just inside its range if at an end and its order is not 0."""
        return [within.interior_point(y) if n else y for within, n, y in zip(free.values(), orders, x, strict=True)]

    def partial(orders: tuple[int, ...], *x: Array) -> Array:
        """Return the objective's derivative that is taken `orders[i]` times in the i-th free leaf."""
        if not any(orders):
            return objective(method_at(*x))
        i = next(i for i, order in enumerate(orders) if order)
        return derivative(lambda y: partial((0,) * (i + 1) + orders[i + 1 :], *x[:i], y, *x[i + 1 :]), orders[i])(x[i])

    @cache
    def gradient(*x: float) -> dict[int, float]:
        inside = [i for (i, within), y in zip(free.items(), x, strict=True) if within.low < y < within.high]
        return dict(zip(inside, objective.with_gradient(method_at(*x), inside)[1], strict=True))

    def known(orders: tuple[int, ...], *x: float) -> float:
        """Return the objective's derivative of these `orders` at the untraced parameters `x`, in the user's units.

        Raise InputError if a parameter is out of range.
        """
        changed(method_at(*x))  # This raises InputError for a leaf that is out of range.
        x = tuple(map(float, moved(orders, x)))
        if sum(orders) == 1:
            found = gradient(*x)[list(free)[orders.index(1)]]
        else:
            found = in_float64(partial, orders, *x) if any(orders) else objective(method_at(*x))
        return float(found) * unit * unit

    @cache
    def traced(orders: tuple[int, ...]) -> Callable[..., Array]:
        """Return a function that gives the derivative of these `orders` at traced leaves, or NaN out of range."""

        def function(*x: Array) -> Array:
            x = tuple(y.astype(float) for y in x)
            allowed = jnp.stack([within.contains(y) for within, y in zip(free.values(), x, strict=True)]).all()
            # Each leaf is made safe by itself, so that under vmap it does not gain the others' axes.
            safe = (
                jnp.where(r.contains(y), y, r.typical) for r, y in zip(free.values(), moved(orders, x), strict=True)
            )
            return jnp.where(allowed, partial(orders, *safe) * unit * unit, jnp.nan).astype(dtype)

        return always_float64(function)

    def evaluate(orders: tuple[int, ...], *x: Array) -> Array:
        found = traced(orders)(*x) if is_traced(x) else cast_variance(known(orders, *map(float, x)), dtype, any(orders))
        for within, order, y in zip(free.values(), orders, x, strict=True):
            if order == sum(orders) == 1 and within.clip_max < np.inf and (is_traced(y) or y >= within.high):
                found = jnp.where(y >= within.high, jnp.minimum(found, _STEEPEST * evaluate(value, *x)), found)
        return found

    value = (0,) * len(free)
    if not is_traced(leaves):
        grid = np.broadcast_arrays(*(leaves[i] for i in free))
        shape = grid[0].shape if grid else ()
        found = [known(value, *(float(axis[index]) for axis in grid)) for index in np.ndindex(shape)]
        return cast_variance(np.reshape(found, shape), dtype)
    function, x = differentiable(evaluate, value), [jnp.asarray(leaves[i], dtype) for i in free]
    return (jnp.vectorize(function) if any(y.ndim for y in x) else function)(*x)


def cast_variance(values: Array, dtype: np.dtype, slope: bool = False) -> jax.Array:
    """Return `values`, variances or with `slope` their derivatives, as a JAX array of `dtype`.

    Warn if any overflows that type, or if a variance underflows it.
    """
    limits, sizes = jnp.finfo(dtype), np.abs(values)
    if (sizes > limits.max).any() or (not slope and ((sizes > 0) & (sizes < limits.tiny)).any()):
        remedy = " or enable JAX's float64" if limits.bits < 64 else ""
        warn(f"the variance in your units is outside the range of {limits.dtype}. Rescale A or b{remedy}.")
    with np.errstate(over="ignore"):
        return jnp.asarray(np.asarray(values).astype(dtype))
