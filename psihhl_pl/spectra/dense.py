"""An operator up to the dense limit, all of whose eigenpairs can be found."""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..errors import InputError, TooLargeError
from ..gates.states import State
from ..operators.base import Operator
from ..operators.facts import Bounds
from ..operators.pauli import PauliSum
from ..operators.scaling import Readback, Scaling
from ..tools.caching import cached_property
from ..tools.inputs import EPS, power_of_two
from ..tools.limits import check_memory
from ..tools.matrices import between, dense, is_diagonal, spread
from .analysis import Analysis
from .equilibration import ruiz
from .spectrum import Model, Modes, Spectrum, check_bounds, not_definite, zero_matrix_error

# A singular value of the scaled matrix counts if it is this share of the largest. Scaling can lift the rounding
# error in a zero one a good way, but not so far.
_CLEARLY_NONZERO = 1e-11

# Up to this κ the eigenpairs give twelve digits of x. Past it, a solve that is accurate in any units takes over.
_WELL_CONDITIONED = 1e4


class _Eigenpairs(NamedTuple):
    values: np.ndarray  # the eigenvalues divided by `scale`, which keeps their squares in range
    scale: float
    vectors: np.ndarray
    rounding: float
    spectrum: Spectrum


class DenseAnalysis(Analysis):
    """The analysis of an operator that is small enough to diagonalise."""

    def __init__(self, operator: Operator, bounds: Bounds | None, definite: str | None, readback: Readback) -> None:
        super().__init__(operator, bounds, definite, readback)
        if (
            bounds and not self.known_spectrum and self.hides_rank
        ):  # reading this checks the bounds against the eigenvalues
            check_bounds(bounds, *self._extremes(), 1e-6)

    def _takes_bounds(self, bounds: Bounds) -> bool:
        own = self.operator.bounds
        return bool(own and self.operator.facts.sign and bounds[0] <= own[0] <= own[1] <= bounds[1])

    @property
    def dense(self) -> np.ndarray:
        assert self.operator.entries is not None
        return dense(self.operator.entries)

    @cached_property
    def _eigenpairs(self) -> _Eigenpairs:
        operator, known, matrix = self.operator, self.known_spectrum, self.dense
        if not np.isfinite(matrix).all():
            raise InputError("A's entries are outside the range of float64. Rescale A.")
        if not matrix.any():
            raise zero_matrix_error(operator.rounding)
        matrix = matrix / (scale := power_of_two(matrix))
        skew = matrix - matrix.conj().T if operator.hermitian else np.zeros(1)
        size = len(matrix) if operator.hermitian else sum(matrix.shape)
        check_memory(4 * matrix.itemsize * size**2, "diagonalising A", "Use a smaller system.")
        values, vectors = _eigh(matrix - skew / 2) if operator.hermitian else _dilated(matrix)
        sizes, error = np.abs(values), operator.rounding / scale
        if known:  # the known spectrum tells which eigenvalues are 0 better than their rounded values do
            null = sizes < known.low / scale / 2 * known.singular
        else:
            null = sizes < max(max(operator.shape) * EPS * sizes.max(), error)
        if null.all():
            raise zero_matrix_error(operator.rounding)
        values = np.where(null, 0, values)
        least, greatest = float(sizes[~null].min()), float(sizes.max())
        error += 8 * EPS * greatest + float(np.linalg.norm(skew)) / 2
        rounding = error / (max(least, known.low / scale) if known else least)
        if not (known or 0 < least * scale <= greatest * scale < np.inf):
            raise InputError("A's singular values are outside the range of float64. Rescale A.")
        limits = (known.low, known.high) if known else self.bounds
        if limits:
            check_bounds(limits, least * scale, greatest * scale, rounding)
        signed, sign = bool(values.min() < 0 < values.max()), -1 if values.max() <= 0 else 1
        stated = known.sign * (not known.signed) if known else {"positive": 1, "negative": -1, None: 0}[self.definite]
        if stated and (stated * values).min() < -error:
            raise not_definite()
        low, high = limits or (least * scale, greatest * scale)
        spectrum = Spectrum(low, high, signed, bool(null.any()), sign, "user" if self.bounds else "computed")
        return _Eigenpairs(values, scale, vectors, rounding, spectrum)

    @cached_property
    def spectrum(self) -> Spectrum:
        if self.known_spectrum and self.operator.built_in:
            return self.known_spectrum
        if self.hides_rank:
            remedy = "Scaling them would change which least-squares solution is meant, so rescale A yourself."
            if {self.rank} == {*self.operator.shape}:
                remedy = "Use system.preconditioned()."
            raise TooLargeError(
                f"A's rows and columns differ so much in scale that κ is {self.kappa:.3g}, and rounding hides its rank "
                f"of {self.rank}. {remedy}"
            )
        return self._eigenpairs.spectrum  # finding it checks the known limits against the eigenvalues

    @cached_property
    def eigenbasis(self) -> Model:
        return Model(self._all_modes, complete=True)

    def _all_modes(self) -> Modes:
        (values, scale, vectors, rounding, _), spectrum = self._eigenpairs, self.spectrum
        return self._modes(spectrum.sign * values / (spectrum.high / scale), vectors, rounding)

    def model(self, b: State, states: tuple[State, ...] | None) -> Model | None:
        # The closed forms know nothing of the error of Trotter steps.
        return None if isinstance(self.operator, PauliSum) else self.eigenbasis

    @property
    def _seen_rank(self) -> int:
        """The rank that the eigenvalues show without any scaling of the rows and columns."""
        if self.known_spectrum and not self.known_spectrum.singular:
            return min(self.operator.shape)
        return int(np.count_nonzero(self._eigenpairs.values)) // (1 if self.operator.hermitian else 2)

    @cached_property
    def rank(self) -> int:
        """The rank, which does not depend on the units of the rows and columns."""
        matrix, seen = self.dense, self._seen_rank
        # Where terms have cancelled, scaling would lift their rounding into a singular value.
        cancelled = self.operator.rounding > 64 * EPS * np.linalg.norm(matrix / (scale := power_of_two(matrix))) * scale
        if self.known_spectrum or cancelled or seen == min(matrix.any(axis=0).sum(), matrix.any(axis=1).sum()):
            return seen
        return max(seen, _clear_rank(self._equilibrated[1]))

    @property
    def hides_rank(self) -> bool:
        """Whether rounding takes a singular value for 0, because of the units of the rows and columns."""
        return self.rank > self._seen_rank

    @cached_property
    def kappa(self) -> float:
        if isinstance(self.operator, PauliSum) or (self.known_spectrum and self._eigenpairs.rounding > 1e-3):
            return self.spectrum.kappa
        if self.hides_rank:
            least, greatest = self._extremes()
            return greatest / least
        return spread(self._eigenpairs.values)

    def solve(self, b: np.ndarray) -> np.ndarray:
        if self.kappa < _WELL_CONDITIONED:
            return self._solution(self.eigenbasis.modes, b)
        return self._solve_equilibrated(b[:, None])[:, 0]

    @cached_property
    def _equilibrated(self) -> tuple[Scaling, np.ndarray]:
        """The scaling that shows the rank best, and the singular values that it leaves."""
        matrix, options = self.dense, []
        for unit_free in False, True:
            with np.errstate(all="ignore"), contextlib.suppress(ValueError):
                found = ruiz(matrix, symmetric=False, unit_free=unit_free)
                # Powers of 2 round nothing.
                found = Scaling(*(2 ** np.round(np.log2(side)) for side in (found.left, found.right)))
                options.append((found, scipy.linalg.svdvals(between(found.left, matrix, found.right))))
            if options and spread(options[0][1]) < 1e3 and options[0][1].all():
                break
        return max(options, key=lambda pair: (rank := _clear_rank(pair[1]), pair[1][rank - 1] / pair[1][0]))

    def _extremes(self) -> tuple[float, float]:
        """Return the least nonzero singular value and the greatest, where rounding hides the first from an SVD."""
        inverse = self._solve_equilibrated(np.eye(self.operator.shape[0]))
        return 1 / float(np.linalg.norm(inverse, 2)), float(np.linalg.norm(self.dense, 2))

    def _solve_equilibrated(self, b: np.ndarray) -> np.ndarray:
        """Return A⁺b for each column of `b`, accurately whatever the units of A's rows and columns."""
        scaling, matrix = self._equilibrated[0], self.dense
        rows, columns = np.flatnonzero(matrix.any(axis=1)), np.flatnonzero(matrix.any(axis=0))
        x = np.zeros((self.operator.shape[1], b.shape[1]), np.result_type(matrix, b))
        sides = scaling.left[rows, None], scaling.right[columns, None]
        x[columns] = _least_squares(matrix[np.ix_(rows, columns)], b[rows], *sides, self.rank)
        return x


def _clear_rank(sizes: np.ndarray) -> int:
    return int((sizes > _CLEARLY_NONZERO * sizes[0]).sum())


def _eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # A diagonal matrix keeps its order, so that its circuits need no change of basis.
    if is_diagonal(matrix):
        return matrix.diagonal().real, np.eye(len(matrix))
    return np.linalg.eigh(matrix)


def _dilated(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenpairs of [[0, A], [A†, 0]]: ±σ with (u, ±v)/√2, then the unpaired null vectors."""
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


def _least_squares(matrix: np.ndarray, b: np.ndarray, left: np.ndarray, right: np.ndarray, rank: int) -> np.ndarray:
    """Return the least-squares solution of least norm for each column of `b`, for a `matrix` of that `rank`.

    `left` and `right` are column vectors that scale its rows and its columns, so that it can be factorised accurately.
    """
    scaled = left * matrix * right.T
    if matrix.shape == (rank, rank):
        factors, x = scipy.linalg.lu_factor(scaled), np.zeros(b.shape)
        for _ in range(3):  # refinement makes the small entries of x right too
            x = x + right * scipy.linalg.lu_solve(factors, left * (b - matrix @ x))
        return x
    # A = F·G with both of full rank, so A⁺ = G⁺·F⁺.
    u, sizes, v = np.linalg.svd(scaled, full_matrices=False)
    middle = _left_inverse(u[:, :rank], left) @ b / sizes[:rank, None]
    return _left_inverse(v[:rank].conj().T, right).conj().T @ middle


def _left_inverse(columns: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return (columns/scales)⁺ for orthonormal columns. QR is accurate row by row if the largest rows come first."""
    if columns.shape[0] == columns.shape[1]:
        return (columns * scales).conj().T
    matrix = columns / scales
    order = np.argsort(-np.abs(matrix).max(axis=1))
    q, r, pivots = scipy.linalg.qr(matrix[order], mode="economic", pivoting=True)
    return scipy.linalg.solve_triangular(r, q.conj().T)[np.ix_(np.argsort(pivots), np.argsort(order))]
