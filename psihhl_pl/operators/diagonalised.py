"""An operator up to the dense limit, all of whose eigenpairs can be found."""

import contextlib
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.linalg

from ..errors import InputError, TooLargeError
from ..tools.inputs import EPS, power_of_two
from ..tools.limits import check_memory
from .analysis import Analysis
from .least_squares import least_squares
from .scaling import Scaling, dense, is_diagonal, ruiz, spread
from .spectrum import Bounds, Modes, Spectrum, check_bounds, not_definite

if TYPE_CHECKING:
    from .base import Operator

# A singular value of the scaled matrix counts if it is this share of the largest. Scaling can lift the rounding
# error in a zero one a good way, but not so far.
_CLEARLY_NONZERO = 1e-11

# Up to this κ the eigenpairs give twelve digits of x. Past it, a solve that is accurate in any units takes over.
_WELL_CONDITIONED = 1e4


class _Eigenpairs(NamedTuple):
    values: np.ndarray  # over `scale`, which keeps their squares in range
    scale: float
    vectors: np.ndarray
    rounding: float
    spectrum: Spectrum


class Diagonalised(Analysis):
    large = False

    def __init__(self, operator: "Operator", bounds: Bounds | None = None, definite: str | None = None) -> None:
        super().__init__(operator, bounds, definite)
        if bounds and not self.known and self.hides_rank:  # which holds the bounds against the eigenvalues
            check_bounds(bounds, *self._extremes(), 1e-6)

    @property
    def dense(self) -> np.ndarray:
        assert self.entries is not None
        return dense(self.entries)

    @cached_property
    def _eigenpairs(self) -> _Eigenpairs:
        scale = power_of_two(matrix := self.dense)
        if not matrix.any():
            raise InputError("A is zero, so there is nothing to invert. Give a nonzero matrix.")
        matrix = matrix / scale
        skew = matrix - matrix.conj().T if self.hermitian else np.zeros(1)
        check_memory(4 * matrix.itemsize * len(self.support) ** 2, "diagonalising A", "Use a smaller system.")
        values, vectors = _eigh(matrix - skew / 2) if self.hermitian else _dilated(matrix)
        sizes = np.abs(values)
        null = sizes < max(self.shape) * EPS * sizes.max()
        values = np.where(null, 0, values)
        least, greatest = float(sizes[~null].min()), float(sizes.max())
        rounding = (8 * EPS * self.operator._growth * greatest + float(np.linalg.norm(skew)) / 2) / least
        if not 0 < least * scale <= greatest * scale < np.inf:
            raise InputError("A's singular values are outside the range of float64. Rescale A.")
        if self.bounds:
            check_bounds(self.bounds, least * scale, greatest * scale, rounding)
        signed, sign = bool(values.min() < 0 < values.max()), -1 if values.max() <= 0 else 1
        if self.definite and (signed or (sign > 0) != (self.definite == "positive")):
            raise not_definite()
        low, high = self.bounds or (least * scale, greatest * scale)
        return _Eigenpairs(values, scale, vectors, rounding, Spectrum(low, high, signed, bool(null.any()), sign))

    @cached_property
    def spectrum(self) -> Spectrum:
        if self.known:
            return self.known
        if self.hides_rank:
            remedy = "Scaling them would change which least-squares solution is meant, so rescale A yourself."
            raise TooLargeError(
                f"A's rows and columns differ so much in scale that κ is {self.kappa:.3g}, and rounding hides its rank "
                f"of {self.rank}. {'Use system.preconditioned().' if {self.rank} == {*self.shape} else remedy}"
            )
        return self._eigenpairs.spectrum

    @cached_property
    def all_modes(self) -> Modes:
        (values, scale, vectors, rounding, _), spectrum = self._eigenpairs, self.spectrum
        return Modes(self.qubits, self.support, spectrum.sign * values / (spectrum.high / scale), vectors, rounding)

    @property
    def _seen_rank(self) -> int:
        return int(np.count_nonzero(self._eigenpairs.values)) // (1 if self.hermitian else 2)

    @cached_property
    def rank(self) -> int:
        """It does not depend on the units of the rows and columns."""
        matrix = self.dense
        if self._seen_rank == min(matrix.any(axis=0).sum(), matrix.any(axis=1).sum()):
            return self._seen_rank
        return max(self._seen_rank, _clear_rank(self._equilibrated[1]))

    @property
    def hides_rank(self) -> bool:
        return self.rank > self._seen_rank

    @cached_property
    def kappa(self) -> float:
        if not self.modelled:
            return self.spectrum.kappa
        if self.hides_rank:
            least, greatest = self._extremes()
            return greatest / least
        return spread(self._eigenpairs.values)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return super().solve(b) if self.kappa < _WELL_CONDITIONED else self._solve_equilibrated(b[:, None])[:, 0]

    @cached_property
    def _equilibrated(self) -> tuple[Scaling, np.ndarray]:
        """The scaling that shows the rank best, and the singular values that it leaves."""
        matrix, options = self.dense, []
        for unit_free in False, True:
            with np.errstate(all="ignore"), contextlib.suppress(ValueError):
                found = ruiz(matrix, symmetric=False, unit_free=unit_free)
                # Powers of 2 round nothing.
                found = Scaling(found.name, *(2 ** np.round(np.log2(side)) for side in (found.left, found.right)))
                options.append((found, scipy.linalg.svdvals(found.of(matrix))))
            if options and spread(options[0][1]) < 1e3 and options[0][1].all():
                break
        return max(options, key=lambda pair: (rank := _clear_rank(pair[1]), pair[1][rank - 1] / pair[1][0]))

    def _extremes(self) -> tuple[float, float]:
        """The least nonzero singular value and the greatest, where rounding hides the first from an SVD."""
        inverse = self._solve_equilibrated(np.eye(self.shape[0]))
        return 1 / float(np.linalg.norm(inverse, 2)), float(np.linalg.norm(self.dense, 2))

    def _solve_equilibrated(self, b: np.ndarray) -> np.ndarray:
        scaling, matrix = self._equilibrated[0], self.dense
        rows, columns = np.flatnonzero(matrix.any(axis=1)), np.flatnonzero(matrix.any(axis=0))
        x = np.zeros((self.shape[1], b.shape[1]), np.result_type(matrix, b))
        sides = scaling.left[rows, None], scaling.right[columns, None]
        x[columns] = least_squares(matrix[np.ix_(rows, columns)], b[rows], *sides, self.rank)
        return x


def _clear_rank(sizes: np.ndarray) -> int:
    return int((sizes > _CLEARLY_NONZERO * sizes[0]).sum())


def _eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # A diagonal matrix keeps its order, so that its circuits need no change of basis.
    if is_diagonal(matrix):
        return matrix.diagonal().real, np.eye(len(matrix))
    return np.linalg.eigh(matrix)


def _dilated(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs of [[0, A], [A†, 0]]: ±σ with (u, ±v)/√2, then the unpaired null vectors."""
    left, values, right = np.linalg.svd(matrix)
    right = right.conj().T
    (rows, columns), pairs = matrix.shape, len(values)
    u, v = left[:, :pairs] / np.sqrt(2), right[:, :pairs] / np.sqrt(2)
    vectors = np.block(
        [
            [u, u, left[:, pairs:], np.zeros((rows, columns - pairs))],
            [v, -v, np.zeros((columns, rows - pairs)), right[:, pairs:]],
        ]
    )
    return np.r_[values, -values, np.zeros(abs(rows - columns))], vectors
