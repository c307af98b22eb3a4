"""A JAX primitive that computes `A⁺B` on the circuits, for `A` of full rank. Its derivatives are solves too.

Its operands are matrices `(..., m, n)`, columns `(..., m, k)` and keys `(..., words)`. The matrices and keys have as
many leading axes as the columns, each of the same length or of length 1. `stream` selects the random stream that a
solve derives from its key. `order` counts the derivatives already taken, so that each gets streams of its own.

`jax.lax.custom_linear_solve` cannot serve: it gives a solve and its tangents one key, and so correlated samples.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from .solver import Solver, Stream, solution_shape

_REPEATED, _TANGENT, _TRANSPOSED, _ADJOINT = range(4)


def _eager(A: jax.Array, B: jax.Array, keys: jax.Array, *, solver: Solver, stream: Stream, order: int) -> jax.Array:
    return jnp.asarray(solver.run(np.asarray(A), np.asarray(B), np.asarray(keys), stream))


def _compiled(A: jax.Array, B: jax.Array, keys: jax.Array, *, solver: Solver, stream: Stream, order: int) -> jax.Array:
    """Return `A⁺B` from inside compiled JAX code, by a callback that runs `solver` on the host.

    `keys` and `stream` seed the shots. `order`, the number of derivatives taken so far, is not used here.
    """
    dtype = B.dtype
    if not (A.size and B.size):
        return jnp.zeros(solution_shape(A, B), dtype)

    # Arrays cross as raw words, since the host's thread rounds to float32 if x64 is on only in the caller's context.
    def host(A: jax.Array, B: jax.Array, keys: jax.Array, _: jax.Array) -> np.ndarray:
        x = solver.run(np.array(A).view(dtype), np.array(B).view(dtype), np.asarray(keys), stream)
        return x.view(np.uint32)

    B = B.view(jnp.uint32)
    A, shape = A.view(jnp.uint32), solution_shape(A, B)
    # XLA would run a callback with constant inputs only once for a whole loop. This input never is constant.
    fresh = jax.lax.rng_uniform(0.0, 1.0, ()) if solver.shots and not keys.size else 0.0
    return jax.pure_callback(host, jax.ShapeDtypeStruct(shape, B.dtype), A, B, keys, fresh).view(dtype)


def _jvp(primals: Any, tangents: Any, *, solver: Solver, stream: Stream, order: int) -> tuple[jax.Array, jax.Array]:
    """Return the solution and its tangent, which follows from ``A·dx = db − dA·x`` by further solves."""
    (A, B, keys), (dA, dB, _) = primals, tangents

    def solved(columns: jax.Array, role: int) -> jax.Array:
        matrix = A.conj().mT if role == _ADJOINT else A
        return solve_p.bind(matrix, columns, keys, solver=solver, stream=(*stream, order, role), order=0)

    x = solve_p.bind(A, B, keys, solver=solver, stream=stream, order=order + 1)
    if isinstance(dA, ad.Zero):
        return x, solved(ad.instantiate_zeros(dB), _TANGENT)
    # A loss's gradient also depends on x. If the tangent used the same sample of x, their product would be biased.
    independent_x = x if solver.shots is None else solved(B, _REPEATED)
    change = -dA @ independent_x if isinstance(dB, ad.Zero) else dB - dA @ independent_x
    rows, columns = A.shape[-2:]
    if rows > columns:
        # A's range turns towards the residual: dx gains (A†A)⁻¹·dA†·(b − Ax), and (A†A)⁻¹ is A⁺·(A†)⁺.
        return x, solved(change + solved(dA.conj().mT @ (B - A @ independent_x), _ADJOINT), _TANGENT)
    if rows < columns:
        # x = A†y stays clear of A's null space as that turns: dx gains (1 − A⁺A)·dA†·y.
        turn = dA.conj().mT @ solved(independent_x, _ADJOINT)
        return x, turn + solved(change - A @ turn, _TANGENT)
    return x, solved(change, _TANGENT)


def _transpose(
    cotangent: Any, A: jax.Array, B: Any, keys: jax.Array, *, solver: Solver, stream: Stream, order: int
) -> Any:
    """Return the cotangent of `B`, by a solve with the transpose of `A`."""
    if not isinstance(cotangent, ad.Zero):
        cotangent = solve_p.bind(A.mT, cotangent, keys, solver=solver, stream=(*stream, order, _TRANSPOSED), order=0)
    return None, cotangent, None


def _batched(operands: Any, axes: Any, **params: Any) -> tuple[jax.Array, int]:
    """Apply the rule for `jax.vmap`, which makes the mapped axis a new leading axis of each operand."""
    pairs = list(zip(operands, axes, strict=True))
    size = next(operand.shape[axis] for operand, axis in pairs if axis is not None)
    A, B, keys = (operand[None] if axis is None else jnp.moveaxis(operand, axis, 0) for operand, axis in pairs)
    return solve_p.bind(A, jnp.broadcast_to(B, (size, *B.shape[1:])), keys, **params), 0


solve_p = Primitive("psihhl_solve")
solve_p.def_impl(_eager)
solve_p.def_abstract_eval(lambda A, B, keys, **params: B.update(shape=solution_shape(A, B), weak_type=False))
mlir.register_lowering(solve_p, mlir.lower_fun(_compiled, multiple_results=False), cacheable=False)
ad.primitive_jvps[solve_p] = _jvp
ad.primitive_transposes[solve_p] = _transpose
batching.primitive_batchers[solve_p] = _batched
