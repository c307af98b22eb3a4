"""Solving stacks of NumPy systems on the circuits, one column at a time."""

from dataclasses import dataclass

import numpy as np

from ..backends.devices.choice import DeviceLike
from ..errors import InputError, expecting
from ..inference.doubts import LEAST_SQUARES
from ..inverters.phase_estimation.clock import AnyClock
from ..problem.quantities import Norm, problem_of
from ..problem.system import LinearSystem, with_b
from ..tools.arrays import Array
from ..verbs.arguments import MethodLike
from ..verbs.solve import solve_system

Stream = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Solver:
    """The options that a solve shares with the solves of its derivatives."""

    method: MethodLike | None
    shots: int | None
    clock: AnyClock | None
    device: DeviceLike
    throw: bool

    def run(self, A: np.ndarray, B: np.ndarray, keys: np.ndarray, stream: Stream) -> np.ndarray:
        """Return `A⁺B` for a batch of matrices, by one quantum solve for each nonzero column of `B`.

        `keys` holds the data of JAX's random keys, which seed the shots. `stream` is mixed into each seed: it is empty
        for the user's own solve, and differs for each solve that a derivative adds. Solves that share a key draw in
        turn from one generator, so their samples are independent.
        """
        x = np.zeros(solution_shape(A, B), B.dtype)
        if not (A.size and B.size):
            return x
        generators = {
            place: np.random.default_rng(np.random.SeedSequence(keys[place].tolist(), spawn_key=stream))
            for place in np.ndindex(keys.shape[:-1])
            if keys.size
        }
        for shared in np.ndindex(A.shape[:-2]):
            system = self._system(A[shared])
            for place in _broadcast_indices(shared, A.shape[:-2], B.shape[:-2]):
                rng = generators.get(tuple(np.minimum(place, np.subtract(keys.shape[:-1], 1)).tolist()))
                for k, b in enumerate(B[place].T):
                    finite = np.isfinite(b).all()
                    if system is None or not (finite or self.throw):
                        x[place][:, k] = np.nan
                    elif stream and not finite:
                        raise InputError(
                            "a derivative brought nan or inf to the solver. Look for it in what computes A and b, or "
                            "uses x: the slope of a norm or a square root at 0 is a common cause."
                        )
                    elif b.any():  # No state stands for the zero vector, whose solution is zero.
                        x[place][:, k] = self._solve_column(with_b(system, b), rng, B.dtype)
        return x

    def _system(self, A: np.ndarray) -> LinearSystem | None:
        """Return the system of `A`. If `A` is not finite or lacks full rank, raise, or without `throw` return None."""
        try:
            return _full_rank_system(A)
        except InputError:
            if self.throw:
                raise
            return None

    def _solve_column(self, system: LinearSystem, rng: np.random.Generator | None, dtype: np.dtype) -> np.ndarray:
        """Return the circuits' solution as `dtype`. If noise spoils the default method's, raise or return nan."""
        options = {"shots": self.shots, "seed": rng, "clock": self.clock, "device": self.device}
        with expecting(LEAST_SQUARES):
            result = solve_system(system, 0, method=self.method, **options)
        x = result.value
        # An array has no `reliable` flag, so the default method refuses. A method that the user chose only warns.
        if self.method is None and result._noise_doubts:
            if self.throw:
                raise InputError(
                    f"x is not reliable on {result.device}: {' '.join(result._noise_doubts)} Give throw=False for nan, "
                    "or use ph.solve for the value with its error bar."
                )
            return np.full(x.shape, np.nan, dtype)
        if self.throw and np.abs(x).max() > np.finfo(dtype).max:
            raise InputError(f"x is too large for {dtype}. Rescale A or b, or enable JAX's float64.")
        with np.errstate(over="ignore"):
            return x.astype(dtype)


def solution_shape(A: Array, B: Array) -> tuple[int, ...]:
    return (*B.shape[:-2], A.shape[-1], B.shape[-1])


def _broadcast_indices(shared: Stream, shape: Stream, whole: Stream) -> list[Stream]:
    """Return the indices in an array of shape `whole` that broadcasting fills from index `shared` of `shape`."""
    spread = (size if own == 1 else 1 for own, size in zip(shape, whole, strict=True))
    return [tuple(i + j for i, j in zip(shared, offset, strict=True)) for offset in np.ndindex(*spread)]


def _full_rank_system(A: np.ndarray) -> LinearSystem:
    """Return the `LinearSystem` of `A`, refusing a matrix that lacks full rank at its own precision."""
    system, limit = LinearSystem(A), 0.25 / np.finfo(A.dtype).eps
    problem = problem_of(system, Norm())
    # Rounding makes a singular float32 matrix invertible in float64, so κ is compared with the dtype's precision.
    # A matrix whose κ is large only through the scales of its rows and columns is not singular.
    rounded = problem.embedding.spectrum.kappa > limit and np.linalg.cond(_equilibrated(A)) > limit
    if rounded or problem.rank < min(A.shape):
        fault = "is singular" if A.shape[0] == A.shape[1] else "lacks full rank"
        raise InputError(
            f"A {fault} in {A.dtype}, so x is not unique and has no derivative. Regularise A, give throw=False for "
            "nan, or use ph.solve for the least-squares solution of least norm."
        )
    return system


def _equilibrated(A: np.ndarray) -> np.ndarray:
    """Return the matrix with its rows and then its columns scaled so that the largest entry of each has size 1."""
    A = A.astype(complex)
    for axis in 1, 0:
        largest = np.abs(A).max(axis=axis, keepdims=True)
        A = A / np.where(largest, largest, 1)
    return A
