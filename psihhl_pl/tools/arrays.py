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

# Stands for 0 under a root, and is above the square of any rounding error in an amplitude.
TINY = 1e-28

# JAX 0.7.1, which Catalyst needs, has it only under its older name.
enable_x64 = (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64


def namespace(*arrays: Array) -> ModuleType:
    """JAX if it is tracing any of `arrays`; else NumPy, which has nothing to compile."""
    return jnp if is_traced(arrays) else np


def in_float64(function: Callable[..., Result], *arguments: Array) -> Result:
    """Run now and return NumPy, whatever the caller's precision, and even inside the caller's jit."""
    with enable_x64(True), jax.core.eval_context():
        return jax.tree.map(np.asarray, function(*arguments))


def compiled_quickly(function: Callable[..., Result]) -> Callable[..., Result]:
    """`jax.jit` with a static first argument, which JAX allows only outside any other `jit`.

    These functions are tiny and run few times, so XLA's optimisations, three quarters of its work, do not pay.
    """
    options = {
        "xla_backend_optimization_level": 0,
        "xla_cpu_parallel_codegen_split_count": 1,
        "xla_cpu_use_fusion_emitters": False,
        "xla_llvm_disable_expensive_passes": True,
    }
    return jax.jit(function, static_argnums=0, compiler_options=options)


def derivative(function: Callable[[Array], Array], order: int) -> Callable[[Array], Array]:
    """Of a function of one float64 scalar."""
    if not order:
        return function
    return lambda x: jax.jvp(derivative(function, order - 1), (x,), (jnp.ones_like(x),))[1]


def on_host(function: Callable[..., Array], shape: tuple[int, ...], *scalars: Array) -> Array:
    """`function` of real `scalars`, which gives float64 of `shape`. It runs in a callback if they are traced."""
    if not is_traced(scalars):
        return function(*map(float, scalars))

    # The numbers travel as bytes: the callback's thread does not see a caller's `with jax.enable_x64()`.
    @unrecorded()
    def on_bytes(raw: Array) -> np.ndarray:
        points = np.array(raw, order="C").view(float)[..., 0]
        found = np.array([function(*point) for point in points.reshape(-1, len(scalars)).tolist()], float)
        return found.reshape(*points.shape[:-1], *shape, 1).view(np.uint8)

    with enable_x64(True):
        raw = bitcast_convert_type(jnp.stack([jnp.asarray(x, float) for x in scalars]), np.uint8)
        result = jax.ShapeDtypeStruct((*shape, 8), np.uint8)
        return bitcast_convert_type(jax.pure_callback(on_bytes, result, raw, vmap_method="broadcast_all"), float)


def differentiable(partial: Callable[..., Array], orders: tuple[int, ...]) -> Callable[..., Array]:
    """A function of scalars with derivatives of any order, each of which `partial(orders, *scalars)` gives."""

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
    """JAX compiles once for each shape, so sizes are rounded up to a few. Past this, the padding would cost more."""
    return count if count > 2**12 else 1 << (count - 1).bit_length()


def on_each_wire(matrices: Iterable[Array], table: Array) -> Array:
    """The matrices' Kronecker product times `table[bitstring, …]`."""
    shape = table.shape
    for wire, matrix in enumerate(matrices):
        table = matrix @ table.reshape(2**wire, 2, -1)
    return table.reshape(shape)
