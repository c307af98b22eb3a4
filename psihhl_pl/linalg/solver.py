"""Stacks of systems in NumPy, solved on the circuits one column at a time."""

from dataclasses import dataclass

import numpy as np

from ..backends.devices.choice import DeviceLike
from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..problem.embedding import to_run
from ..problem.system import LinearSystem, embedding_of, with_b
from ..verbs.arguments import MethodLike
from ..verbs.solve import solve_system

Stream = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Solver:
    """What a solve shares with the solves of its derivatives."""

    method: MethodLike
    shots: int | None
    clock: AnyClock
    device: DeviceLike

    def run(self, A: np.ndarray, B: np.ndarray, keys: np.ndarray, stream: Stream) -> np.ndarray:
        """`A⁻¹B`. Solves that share a key draw from one generator in turn, so their samples are independent."""
        x = np.zeros(B.shape, B.dtype)
        if not B.size:
            return x
        generators = {
            place: np.random.default_rng(np.random.SeedSequence(keys[place].tolist(), spawn_key=stream))
            for place in np.ndindex(keys.shape[:-1])
            if keys.size
        }
        for shared in np.ndindex(A.shape[:-2]):
            system = _invertible(A[shared])
            for place in _places(shared, A.shape[:-2], B.shape[:-2]):
                rng = generators.get(tuple(np.minimum(place, np.subtract(keys.shape[:-1], 1)).tolist()))
                for k, b in enumerate(B[place].T):
                    if stream and not np.isfinite(b).all():
                        raise InputError(
                            "a derivative brought nan or inf to linalg.solve. Look for it in what computes A and "
                            "b, or uses x: the slope of a norm or a square root at 0 is a common cause."
                        )
                    if b.any():  # No state stands for the zero vector, whose solution is zero.
                        x[place][:, k] = self._solved(with_b(system, b), rng, B.dtype)
        return x

    def _solved(self, system: LinearSystem, rng: np.random.Generator | None, dtype: np.dtype) -> np.ndarray:
        options = {"shots": self.shots, "seed": rng, "clock": self.clock, "device": self.device}
        x = solve_system(system, 0, method=self.method, **options).value
        if np.abs(x).max() > np.finfo(dtype).max:
            raise InputError(f"x is too large for {dtype}. Rescale A or b, or enable JAX's float64.")
        return x


def _places(shared: Stream, shape: Stream, whole: Stream) -> list[Stream]:
    """The places in a stack of shape `whole` to which the place `shared` of `shape` is broadcast."""
    spread = (size if own == 1 else 1 for own, size in zip(shape, whole, strict=True))
    return [tuple(i + j for i, j in zip(shared, offset, strict=True)) for offset in np.ndindex(*spread)]


def _invertible(A: np.ndarray) -> LinearSystem:
    system, limit = LinearSystem(A), 0.25 / np.finfo(A.dtype).eps
    spectrum = to_run(embedding_of(system)).spectrum
    # Rounding leaves a singular float32 matrix regular in float64. Mere units are no reason to call it singular.
    if spectrum.singular or (spectrum.kappa > limit and np.linalg.cond(_unitless(A)) > limit):
        raise InputError(
            f"A is singular in {A.dtype}, so x is not unique and has no derivative. Regularise A, or use ph.solve for "
            "the least-squares solution."
        )
    return system


def _unitless(A: np.ndarray) -> np.ndarray:
    rows = A.astype(complex) / np.abs(A).max(axis=1, keepdims=True)
    return rows / np.abs(rows).max(axis=0)
