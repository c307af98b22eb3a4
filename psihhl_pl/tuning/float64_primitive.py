"""A JAX primitive that keeps a function in float64 inside a caller's float32 `jit` and `vmap`.

A `with` block around the function is not enough. A caller's `vmap` may come to it later, outside that block, and JAX
0.7.1 rounds its constants when the caller's whole program is compiled.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from ..tools.arrays import Array, enable_x64

Function = Callable[..., Array]


def always_float64(function: Function) -> Function:
    """Wrap a function from arrays to one array so that it always runs in float64. The result has no derivative rule."""
    compiled = jax.jit(function)
    return lambda *x: _float64_p.bind(*x, function=compiled)


def _eager(*x: Array, function: Function) -> Array:
    with enable_x64(True):
        return function(*x)


def _shaped(*x: Any, function: Function) -> Any:
    with enable_x64(True):
        found = jax.eval_shape(function, *x)
    return x[0].update(shape=found.shape, dtype=found.dtype, weak_type=False)


def _lowered(context: Any, *x: Any, function: Function) -> Any:
    with enable_x64(True):
        return mlir.lower_fun(function, multiple_results=False)(context, *x)


def _batched(x: Any, axes: Any, *, function: Function) -> tuple[Array, int]:
    return always_float64(jax.vmap(function, tuple(axes)))(*x), 0


_float64_p = Primitive("psihhl_float64")
_float64_p.def_impl(_eager)
_float64_p.def_abstract_eval(_shaped)
mlir.register_lowering(_float64_p, _lowered, cacheable=False)
batching.primitive_batchers[_float64_p] = _batched
