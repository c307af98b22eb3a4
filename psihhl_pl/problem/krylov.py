"""A matrix past the dense limit, known only by its products: the eigenpairs that `b` needs of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError, TooLargeError
from .embedding import Diagonalised, Spectrum, check_bounds, not_definite
from .inputs import EPS, length
from .lanczos import SPARE, Products, limits_so_far, subspace
from .states import State

_QUICK_WORK = 10**9  # multiplications: about a second


@dataclass(frozen=True, eq=False)
class Krylov(Diagonalised):
    """Its eigenpairs are the Ritz pairs of a subspace that holds `b` and `x`, and are found when first read.

    They stand for the operator on `b` alone, and no gate can be built from them. `rounding` is measured: it is the
    residual of the `x` that they give, over `‖x‖` and the lower bound. `operator` is over `spectrum.high`.
    """

    operator: Products
    b: State

    @cached_property
    def support(self) -> np.ndarray:  # type: ignore[override]
        rows, columns = self.shape
        return np.arange(rows) if self.hermitian else np.r_[:rows, self.offset : self.offset + columns]

    @property
    def ratios(self) -> np.ndarray:  # type: ignore[override]
        return self._eigenpairs[0]

    @property
    def vectors(self) -> np.ndarray:  # type: ignore[override]
        return self._eigenpairs[1]

    @property
    def rank(self) -> int:  # type: ignore[override]
        return self.shape[0]

    @property
    def rounding(self) -> float:  # type: ignore[override]
        return self._eigenpairs[2]

    @cached_property
    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray, float]:
        operator, low, signed = self.operator, 1 / self.spectrum.kappa, self.spectrum.signed
        b = self.place(self.b.unit)[self.support].astype(np.result_type(operator.dtype, self.b.unit))
        basis = subspace(operator, b, low, 1.0, signed)
        small = np.array([operator.times(column).conj() @ basis for column in basis.T])
        small, start = (small + small.conj().T) / 2, (b.conj() @ basis).conj()
        # An indefinite operator can have a Ritz value in the gap around 0, but not in every subspace.
        sizes = range(len(small), max(len(small) - SPARE * signed, 1) - 1, -1)
        options = [_within_bounds(small[:size, :size], start[:size], low, signed) for size in sizes]
        values, ratios, rotation, moved = next((o for o in options if o.moved < 1e-8), min(options, key=_moved))

        # In place and by blocks of rows, since a second copy would double the memory.
        vectors = basis[:, : len(ratios)]
        for first in range(0, len(b), 2**14):
            vectors[first : first + 2**14] = vectors[first : first + 2**14] @ rotation
        x = vectors @ ((b.conj() @ vectors).conj() / values)
        residual = length(b - operator.times(x)) / length(x)
        if moved > 1e-4 or values.max() > 1 + 1e-9 or values.min() < (-1 if signed else low) * (1 + 1e-9) - 1e-6 * low:
            raise self._broken(values, signed)
        # b†x can be √κ times smaller than ‖b‖‖x‖, and its bound is relative to itself.
        return ratios, vectors, (residual + 8 * EPS) / low + moved / np.sqrt(low)

    def _broken(self, values: np.ndarray, signed: bool) -> InputError:
        if values.min() < 0 and not signed:
            return not_definite()
        low, high = self.spectrum.low, self.spectrum.high
        sizes = np.abs(values) * high
        return InputError(
            f"A breaks bounds=({low:.10g}, {high:.10g}): its singular values reach from about {sizes.min():.4g} to "
            f"{sizes.max():.4g}. Widen the bounds, or leave them out for a sparse matrix."
        )


class _Ritz(NamedTuple):
    values: np.ndarray
    clipped: np.ndarray
    vectors: np.ndarray
    moved: float  # how far clipping moves x, relative to its length


def _moved(ritz: _Ritz) -> float:
    return ritz.moved


def _within_bounds(matrix: np.ndarray, b: np.ndarray, low: float, signed: bool) -> _Ritz:
    """A clock or a polynomial is right only between the bounds, so a Ritz value outside them is clipped."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(values == 0, EPS * low, values)
    clipped = np.clip(np.abs(values), low, 1) * (np.sign(values) if signed else 1)
    weights = np.abs(b.conj() @ vectors)
    return _Ritz(values, clipped, vectors, length(weights / values - weights / clipped) / length(weights / clipped))


def confirmed(operator: Products, spectrum: Spectrum) -> bool:
    """Whether a quick run from a random vector shows that no eigenvalue is far outside the bounds.

    `operator` is over `spectrum.high`. A run from `b` misses an eigenvalue on which `b` has little weight, and only
    one that is far too small can then matter. It raises InputError on finding any outside the bounds.
    """
    low, high = spectrum.low, spectrum.high
    try:
        for least, greatest, signs, proven in limits_so_far(operator, 1 / spectrum.kappa / 2, _QUICK_WORK):
            if -1 in signs and not spectrum.signed:
                raise not_definite()
            # An indefinite operator's Ritz value may pass through the gap around 0, so that waits for the end.
            check_bounds((low, high), least * high if proven or not spectrum.signed else low, greatest * high, 1e-6)
            if proven:
                return True
    except TooLargeError:
        pass
    return False
