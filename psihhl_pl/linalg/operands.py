"""Converting the arguments of a solve to JAX arrays, and checking their shapes."""

import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError, TooLargeError
from ..tools.inputs import check_jax_only, is_jax_sparse
from ..tools.limits import MAX_DIMENSION, check_memory


def as_operand(value: Any, name: str) -> jax.Array:
    """Return `value` as a dense JAX array of numbers. `name` is what error messages call it."""
    check_jax_only(value, name, "ph.linalg")
    if is_jax_sparse(value):
        _check_size(value.shape, name)
        check_memory(math.prod(value.shape) * value.dtype.itemsize, f"{name} as a dense array", "Solve fewer at once.")
        return value.todense()
    try:
        array = jnp.asarray(value)
        jnp.promote_types(array.dtype, float)  # This raises for a JAX key, which is an array but holds no numbers.
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name}, a {type(value).__name__}, is not a dense array of numbers. Give a JAX or NumPy array, or one of "
            "JAX's sparse matrices; ph.solve also takes SciPy's, and operators."
        ) from None
    return array


def _check_size(shape: tuple[int, ...], name: str) -> None:
    if max(shape[-2:], default=0) > MAX_DIMENSION:
        raise TooLargeError(
            f"{name} has shape {shape}, and ph.linalg's limit is {MAX_DIMENSION}×{MAX_DIMENSION}. ph.solve takes a "
            'larger sparse matrix on device="model", without derivatives.'
        )


def batch_shape(A: jax.Array, columns: jax.Array, given: tuple[int, ...]) -> tuple[int, ...]:
    """Check that the shapes fit, and return the solution's leading axes. `given` is the shape of the user's b."""
    if A.ndim < 2:
        raise InputError(f"A has shape {A.shape}. Give a matrix, or a stack of them.")
    _check_size(A.shape, "A")
    m, n = A.shape[-2:]
    if columns.shape[-2:-1] != (m,):
        raise InputError(f"b has shape {given}, but A is {m}×{n}. Give shape ({m},) or (..., {m}, k).")
    try:
        return np.broadcast_shapes(A.shape[:-2], columns.shape[:-2])
    except ValueError:
        raise InputError(
            f"A has shape {A.shape} and b has shape {given}. Give stacks whose leading axes broadcast together."
        ) from None


def key_words(seed: object) -> jax.Array:
    """Return the seed as an array of 32-bit words, which is empty if the seed is None."""
    if seed is None:
        return jnp.zeros(0, jnp.uint32)
    if isinstance(seed, np.random.Generator):
        return jnp.asarray(seed.integers(2**32, size=2, dtype=np.uint32))
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and 0 <= int(seed) < 2**64:
        return jnp.asarray(np.array(divmod(int(seed), 2**32), np.uint32))  # as jax.random.key splits it
    if isinstance(seed, jax.Array | np.ndarray):
        if seed.shape == () and jnp.issubdtype(seed.dtype, jnp.integer):
            return jax.random.key_data(jax.random.key(seed, impl="threefry2x32"))
        if seed.shape == () and jnp.issubdtype(seed.dtype, jax.dtypes.prng_key):
            return jax.random.key_data(seed)
        if seed.shape == (2,) and seed.dtype == np.uint32:
            return jnp.asarray(seed)
    raise InputError("seed is neither a whole number from 0 nor one JAX key. Give one; for many, use jax.vmap.")
