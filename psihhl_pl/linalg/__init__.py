"""A linear solver that JAX can differentiate through, whose every solve runs on the circuits."""

import numbers

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..backends.devices.choice import DeviceLike, as_device
from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.hhl import HHL
from ..tools.inputs import whole_number
from ..tools.limits import MAX_SHOTS
from ..verbs.arguments import MethodLike, as_method, clock_for
from .primitive import solve_p
from .solver import Solver

__all__ = ["solve"]


def solve(
    A: ArrayLike | None = None,
    b: ArrayLike | None = None,
    method: MethodLike | None = None,
    *,
    shots: int | None = None,
    seed: ArrayLike | None = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
    a: ArrayLike | None = None,
) -> jax.Array:
    """``x = A⁻¹b`` from the circuits, with the shapes, types and transforms of ``jax.numpy.linalg.solve``.

    Derivatives of any order, in ``A`` and ``b``, follow from ``A·dx = db − dA·x``, which the circuits solve too.

    Args:
        A: an invertible matrix, or a stack of them of shape ``(..., n, n)``.
        b: a vector of shape ``(n,)``, or columns of shape ``(..., n, k)``.
        method: any method that answers ``Solution()``, a ``Tuning`` or a row of a ``Comparison``. ``HHL()`` by
            default.
        shots: for each column of each solve. ``None`` gives exact probabilities.
        seed: an integer or a JAX key, which may be traced. Each column, and each solve of a derivative, draws
            its own samples from it. Without one, each run draws new samples, under ``jit`` and in
            loops too. But JAX moves a solve with constant inputs out of a loop that it differentiates: there, give
            each step a key.
        clock: as in ``estimate``.
        device: as in ``estimate``.
        a: JAX's name for ``A``.

    Returns:
        ``x`` as a JAX array. For its error bar, use ``ph.solve``.

    Raises:
        InputError: if the shapes do not fit, ``A`` is singular, or an entry is not finite. In compiled code,
            JAX raises a ``JaxRuntimeError`` or a ``ValueError`` that ends in the same message.
        TooLargeError: if the circuits do not fit the device.

    >>> A, b = jax.numpy.array([[2.0, 1], [1, 3]]), jax.numpy.array([1.0, 2])
    >>> print(np.asarray(ph.linalg.solve(A, b)).round(2))
    [0.2 0.6]
    >>> print(np.asarray(jax.grad(lambda b: ph.linalg.solve(A, b).sum())(b)).round(2))
    [0.4 0.2]
    """
    if A is not None and a is not None:
        raise InputError("linalg.solve takes one matrix, as A or as a. Give one of them.")
    A, b = _as_array(a if A is None else A, "A"), _as_array(b, "b")
    columns = b[:, None] if b.ndim == 1 else b
    batch = _batch_shape(A, columns, b.shape)
    method = HHL() if method is None else method
    as_method(method)  # What is known now is refused now, and not from inside compiled code.
    shots = None if shots is None else whole_number(shots, "shots", 1, MAX_SHOTS)
    solver = Solver(method, shots, clock_for(method, clock), as_device(device))

    # A root turns whole numbers into the floats that JAX's own solve would.
    dtype = jnp.promote_types(jnp.sqrt(jnp.zeros((), jnp.result_type(A, b))).dtype, jnp.float32)
    A = A.astype(dtype).reshape((1,) * (len(batch) + 2 - A.ndim) + A.shape)
    columns = jnp.broadcast_to(columns.astype(dtype), batch + columns.shape[-2:])
    key = _key_words(seed)
    x = solve_p.bind(A, columns, key.reshape((1,) * len(batch) + key.shape), solver=solver, stream=(), order=0)
    return x[..., 0] if b.ndim == 1 else x


def _as_array(value: object, name: str) -> jax.Array:
    try:
        array = jnp.asarray(value)
        jnp.promote_types(array.dtype, float)  # It refuses a JAX key.
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name}, a {type(value).__name__}, is not a dense array of numbers. Give a JAX or NumPy array; ph.solve "
            "also takes sparse matrices and operators."
        ) from None
    return array


def _batch_shape(A: jax.Array, columns: jax.Array, given: tuple[int, ...]) -> tuple[int, ...]:
    if A.ndim < 2 or A.shape[-1] != A.shape[-2]:
        raise InputError(f"A has shape {A.shape}. Give a square matrix; ph.solve also finds least-squares solutions.")
    size = A.shape[-1]
    if columns.shape[-2:-1] != (size,):
        raise InputError(f"b has shape {given}, but A is {size}×{size}. Give shape ({size},) or (..., {size}, k).")
    try:
        return np.broadcast_shapes(A.shape[:-2], columns.shape[:-2])
    except ValueError:
        raise InputError(
            f"A has shape {A.shape} and b has shape {given}. Give stacks whose leading axes broadcast together."
        ) from None


def _key_words(seed: object) -> jax.Array:
    """The seed as 32-bit words, of which there are none without a seed."""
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
