"""Working with NumPy and JAX side by side, always in float64."""

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.experimental
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.lax import bitcast_convert_type

from .inputs import is_traced
from .queuing import unrecorded

Array: TypeAlias = Any  # a number or an array, of NumPy or JAX, or a JAX tracer
Result = TypeVar("Result")

# This replaces 0 under a square root. It exceeds the square of any rounding error in an amplitude.
TINY = 1e-28

# JAX 0.7.1, which Catalyst needs, has `enable_x64` only in `jax.experimental`.
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def namespace(*arrays: Array) -> ModuleType:
    """Return `jax.numpy` if JAX is tracing any of `arrays`, and otherwise NumPy, which needs no compilation."""
    return jnp if is_traced(arrays) else np


def in_float64(function: Callable[..., Result], *arguments: Array) -> Result:
    """Call a JAX function at once in float64, even inside the caller's `jit`, and return its results in NumPy."""
    with enable_x64(True), jax.core.eval_context():
        return jax.tree.map(np.asarray, function(*arguments))


def compiled_quickly(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return `jax.jit` of the function, with a static first argument and with XLA's optimisations turned off.

    The library's functions are tiny and run few times, so those optimisations, which take three quarters of the
    compile time, do not pay. JAX allows compiler options only outside any other `jit`.
    """
    options = {
        "xla_backend_optimization_level": 0,
        "xla_cpu_parallel_codegen_split_count": 1,
        "xla_cpu_use_fusion_emitters": False,
        "xla_llvm_disable_expensive_passes": True,
    }
    return jax.jit(function, static_argnums=0, compiler_options=options)


def derivative(function: Callable[[Array], Array], order: int) -> Callable[[Array], Array]:
    """Return the derivative of this `order` of a function of one float64 scalar."""
    if not order:
        return function
    return lambda x: jax.jvp(derivative(function, order - 1), (x,), (jnp.ones_like(x),))[1]


def on_host(function: Callable[..., Array], shape: tuple[int, ...], *scalars: Array) -> Array:
    """Call a NumPy `function` of real `scalars`, through a callback to the host if JAX is tracing them.

    The function must return a float64 array of this `shape`.
    """
    if not is_traced(scalars):
        return function(*map(float, scalars))

    # The numbers travel as bytes: the callback's thread does not see a caller's `with jax.enable_x64()`.
    @unrecorded()
    def on_bytes(raw: Array) -> np.ndarray:
        points = np.array(raw, order="C").view(float)[..., 0]
        values = np.array([function(*point) for point in points.reshape(-1, len(scalars)).tolist()], float)
        return values.reshape(*points.shape[:-1], *shape, 1).view(np.uint8)

    with enable_x64(True):
        raw = bitcast_convert_type(jnp.stack([jnp.asarray(x, float) for x in scalars]), np.uint8)
        result = jax.ShapeDtypeStruct((*shape, 8), np.uint8)
        return bitcast_convert_type(jax.pure_callback(on_bytes, result, raw, vmap_method="broadcast_all"), float)


def differentiable(partial: Callable[..., Array], orders: tuple[int, ...]) -> Callable[..., Array]:
    """Return a function of scalars that JAX can differentiate to any order, built from its known partial derivatives.

    `partial(orders, *scalars)` must give the derivative that is taken `orders[i]` times in the i-th scalar. The
    returned function is the derivative of the given `orders`, so all zeros give the function itself.
    """

    @jax.custom_jvp
    def function(*scalars: Array) -> Array:
        return partial(orders, *scalars)

    def slope(scalars: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value = function(*scalars)
        terms = [
            differentiable(partial, (*orders[:i], orders[i] + 1, *orders[i + 1 :]))(*scalars) * tangent
            for i, tangent in enumerate(tangents)
            if not isinstance(tangent, SymbolicZero)
        ]
        return value, sum(terms[1:], terms[0]) if terms else jnp.zeros_like(value)

    function.defjvp(slope, symbolic_zeros=True)
    return function


def padded_size(count: int) -> int:
    """Round a size up to a power of two, so that JAX, which compiles once for each shape, meets few shapes.

    A size above 4096 is returned unchanged, because its padding would cost more than compiling does.
    """
    return count if count > 2**12 else 1 << (count - 1).bit_length()


def on_each_wire(matrices: Iterable[Array], table: Array) -> Array:
    """Apply one 2×2 matrix to each wire of `table[bitstring, …]`, without forming their Kronecker product."""
    shape = table.shape
    for wire, matrix in enumerate(matrices):
        table = matrix @ table.reshape(2**wire, 2, -1)
    return table.reshape(shape)
