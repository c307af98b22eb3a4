"""Linear solvers that JAX can differentiate through. Every solve, including a derivative's, runs on the circuits."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..backends.devices.choice import DeviceLike, as_device
from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..tools.inputs import brief, whole_number
from ..tools.limits import MAX_SHOTS
from ..verbs.arguments import MethodLike, as_method, clock_for, given_clock
from .operands import as_operand, batch_shape, key_words
from .primitive import solve_p
from .solver import Solver

__all__ = ["lstsq", "solve"]


def solve(
    A: ArrayLike | None = None,
    b: ArrayLike | None = None,
    method: MethodLike | None = None,
    *,
    shots: int | None = None,
    seed: ArrayLike | None = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
    throw: bool = True,
    a: ArrayLike | None = None,
) -> jax.Array:
    """Return ``x = A⁻¹b`` from the circuits, with the shapes, types and transforms of ``jax.numpy.linalg.solve``.

    Derivatives of any order, in ``A`` and ``b``, follow from ``A·dx = db − dA·x``, which the circuits solve too.

    Args:
        A: an invertible matrix, or a stack of them of shape ``(..., n, n)``. One of JAX's sparse matrices is made
            dense.
        b: a vector of shape ``(n,)``, or columns of shape ``(..., n, k)``.
        method: any method that answers ``Solution()``, a ``Tuning`` or a row of a ``Comparison``. By default it is
            what ``estimate`` runs: plain HHL, which on a noisy device is mitigated.
        shots: the number of shots for each column of each solve. ``None`` gives exact probabilities.
        seed: an integer or a JAX key, which may be traced. Each column, and each solve of a derivative, draws
            its own samples from it. Without one, each run draws new samples, under ``jit`` and in
            loops too. But JAX moves a solve with constant inputs out of a loop that it differentiates: there, give
            each step a key.
        clock: the phase-estimation clock, as in ``estimate``.
        device: the device that runs the circuits, as in ``estimate``.
        throw: with ``False``, a singular ``A``, an entry that is not finite, or too much noise gives ``nan`` in that
            member of the stack alone, as in JAX. Use it under ``vmap``, where ``lax.cond`` runs both branches.
        a: JAX's name for ``A``.

    Returns:
        ``x`` as a JAX array. For its error bar, use ``ph.solve``.

    Raises:
        InputError: if the shapes do not fit, ``A`` is singular, or an entry is not finite; or if no method is given
            and the device's noise leaves ``x`` not reliable. In compiled code, JAX raises a ``JaxRuntimeError`` or a
            ``ValueError`` that ends in the same message. Also if Torch or autograd is differentiating an argument.
        TooLargeError: if the circuits do not fit the device.

    >>> A, b = jax.numpy.array([[2.0, 1], [1, 3]]), jax.numpy.array([1.0, 2])
    >>> print(np.asarray(ph.linalg.solve(A, b)).round(2))
    [0.2 0.6]
    >>> print(np.asarray(jax.grad(lambda b: ph.linalg.solve(A, b).sum())(b)).round(2))
    [0.4 0.2]
    """
    if A is not None and a is not None:
        raise InputError("linalg.solve takes one matrix, as A or as a. Give one of them.")
    A, b = as_operand(a if A is None else A, "A"), as_operand(b, "b")
    if A.ndim < 2 or A.shape[-1] != A.shape[-2]:
        raise InputError(f"A has shape {A.shape}. Give a square matrix, or use linalg.lstsq for least squares.")
    return lstsq(A, b, method, shots=shots, seed=seed, clock=clock, device=device, throw=throw)


def lstsq(
    A: ArrayLike,
    b: ArrayLike,
    method: MethodLike | None = None,
    *,
    shots: int | None = None,
    seed: ArrayLike | None = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
    throw: bool = True,
) -> jax.Array:
    """Return ``x = A⁺b`` from the circuits, which is the first of the four results of ``jax.numpy.linalg.lstsq``.

    If ``A`` is tall, ``x`` minimises ``‖Ax − b‖``. If ``A`` is wide, ``x`` is the solution of least norm. The circuits
    invert ``A`` itself, not ``A†A``, so κ is not squared. They also run every solve of a derivative, in ``A`` and ``b``
    and of any order.

    Args:
        A: a matrix of full rank, or a stack of them of shape ``(..., m, n)``.
        b: a vector of shape ``(m,)``, or columns of shape ``(..., m, k)``.
        method: the method, as in :func:`solve`. ``Filter`` cannot serve, since it needs each right-hand side to lie
            in the matrix's range.
        shots: the number of shots for each column of each solve. ``None`` gives exact probabilities.
        seed: an integer or a JAX key, as in :func:`solve`.
        clock: the phase-estimation clock, as in ``estimate``.
        device: the device that runs the circuits, as in ``estimate``.
        throw: with ``False``, a member of the stack that cannot be solved gives ``nan``, as in :func:`solve`.

    Returns:
        ``x`` as a JAX array, of shape ``(n,)`` or ``(..., n, k)``.

    Raises:
        InputError: as :func:`solve` does, and if ``A`` lacks full rank.
        TooLargeError: if the circuits do not fit the device.

    >>> A, b = jax.numpy.array([[1.0, 0], [1, 1], [1, 2]]), jax.numpy.array([1.0, 2, 4])
    >>> print(np.asarray(ph.linalg.lstsq(A, b)).round(2))
    [0.83 1.5 ]
    """
    A, b = as_operand(A, "A"), as_operand(b, "b")
    columns = b[:, None] if b.ndim == 1 else b
    batch = batch_shape(A, columns, b.shape)
    # Check the options here, because an error from inside compiled code is hard to read.
    if method is not None:
        as_method(method)
    clock = None if given_clock(method, clock) is None else clock_for(method, clock, None)
    shots = None if shots is None else whole_number(shots, "shots", 1, MAX_SHOTS)
    if not isinstance(throw, bool | np.bool_):
        raise InputError(f"throw is {brief(throw)}. Give True or False, which JAX may not be tracing.")
    solver = Solver(method, shots, clock, as_device(device), bool(throw))

    # The square root promotes integers to the same float type as JAX's own solve does.
    dtype = jnp.promote_types(jnp.sqrt(jnp.zeros((), jnp.result_type(A, b))).dtype, jnp.float32)
    A = A.astype(dtype).reshape((1,) * (len(batch) + 2 - A.ndim) + A.shape)
    columns = jnp.broadcast_to(columns.astype(dtype), batch + columns.shape[-2:])
    key = key_words(seed)
    x = solve_p.bind(A, columns, key.reshape((1,) * len(batch) + key.shape), solver=solver, stream=(), order=0)
    return x[..., 0] if b.ndim == 1 else x
