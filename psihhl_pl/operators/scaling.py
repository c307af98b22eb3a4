"""The two sides of a preconditioned system (L·A·R)·y = L·b, whose answer is x = R·y, and the diagonal ones."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from ..errors import InputError
from ..tools.limits import MAX_DIMENSION

Entries: TypeAlias = np.ndarray | scipy.sparse.csr_array
# A side with one dimension is a diagonal.
Side: TypeAlias = np.ndarray | LinearOperator

_SWEEPS = 50  # each halves the logarithm of what is left to scale
# Rows that differ more than this in size can hide a skew part, and slow the Lanczos iteration to a halt.
WIDEST_ROWS = 1e6


@dataclass(frozen=True, eq=False)
class Right:
    """R is `norm` times `side`, whose singular values reach from `least` to 1. None is the identity."""

    norm: float
    side: np.ndarray | None
    least: float

    def around(self, operator: Entries) -> Entries:
        """side†·operator·side."""
        assert self.side is not None
        small = scipy.sparse.issparse(operator) and len(self.side) <= MAX_DIMENSION
        return Scaling("", self.side.conj().T, self.side).of(
            scipy.sparse.coo_array(operator).toarray() if small else operator
        )


@dataclass(frozen=True, eq=False)
class Scaling:
    name: str
    left: Side
    right: Side

    @cached_property
    def normalised_right(self) -> Right:
        right = self.right
        if isinstance(right, LinearOperator):
            raise InputError(
                "past the dense limit, a right preconditioner that is not diagonal serves only Overlap. Give one "
                "matrix M, which goes on the left, or a diagonal."
            )
        sizes = np.abs(right) if right.ndim == 1 else np.linalg.svd(right, compute_uv=False)
        norm = float(sizes.max())
        uniform = right.ndim == 1 and (right == norm).all()
        return Right(norm, None if uniform else right / norm, float(sizes.min()) / norm)

    def least_gain(self, gain: float) -> float:
        """R's least singular value over `gain`, or 1 if it is not known."""
        if isinstance(self.right, LinearOperator):
            return 1.0
        return self.normalised_right.least * self.normalised_right.norm / gain

    def of(self, matrix: Entries | LinearOperator) -> Entries | LinearOperator:
        """L·A·R, which is sparse if A is and the sides are diagonal."""
        left, right = self.left, self.right
        if isinstance(matrix, np.ndarray):
            return times(right.T, times(left, matrix).T).T
        left, right = (scipy.sparse.diags_array(side) if side.ndim == 1 else side for side in (left, right))
        if any(isinstance(factor, np.ndarray | LinearOperator) for factor in (left, matrix, right)):
            return aslinearoperator(left) @ aslinearoperator(matrix) @ aslinearoperator(right)
        return scipy.sparse.csr_array(left @ matrix @ right)


def times(side: Side, array: np.ndarray) -> np.ndarray:
    return (side * array.T).T if side.ndim == 1 else side @ array


def adjoint_times(side: Side, array: np.ndarray) -> np.ndarray:
    return times(side.T, array.conj()).conj()


def spread(sizes: np.ndarray) -> float:
    """The largest size over the least that is not 0."""
    sizes = np.abs(sizes[sizes != 0])
    return float(sizes.max()) / float(sizes.min())


def largest(matrix: Entries, axis: int) -> np.ndarray:
    """The largest size in each row (axis 1) or column (axis 0)."""
    sizes = abs(matrix).max(axis=axis)
    return sizes.toarray().ravel() if scipy.sparse.issparse(sizes) else sizes


def one_sided(matrix: Entries, axis: int) -> Scaling:
    """Each row (axis 1) or column (axis 0) over its largest entry."""
    side, other = _inverse(largest(matrix, axis)), np.ones(matrix.shape[axis])
    return Scaling("row scaling", side, other) if axis else Scaling("column scaling", other, side)


def jacobi(matrix: Entries, *, symmetric: bool) -> Scaling:
    """A square matrix's diagonal becomes 1 in size, by both sides alike or by the rows alone."""
    name, diagonal = "Jacobi scaling", np.abs(matrix.diagonal())
    if not symmetric:
        return Scaling(name, _inverse(np.where(diagonal > 0, diagonal, largest(matrix, 1))), np.ones(len(diagonal)))
    roots = np.sqrt(diagonal)
    if not roots.all():
        # At a saddle point the Schur complement stands for the missing diagonal, and these are about its roots.
        scaled = largest(Scaling(name, np.ones(len(roots)), _inverse(roots) * (roots > 0)).of(matrix), 1)
        roots = np.where(roots > 0, roots, np.where(scaled > 0, scaled, np.sqrt(largest(matrix, 1))))
    return Scaling(name, _inverse(roots), _inverse(roots))


def ruiz(matrix: Entries, *, symmetric: bool, unit_free: bool = False) -> Scaling:
    """Every row's and column's largest entry becomes 1 (Ruiz, RAL-TR-2001-034).

    Many scalings do that for a sparse matrix, and the start decides which is found. With `unit_free` the start,
    and so the scaled matrix, is the same whatever the units of the rows and columns.
    """
    name, sizes = "Ruiz scaling", abs(matrix)
    if symmetric:
        sizes = sizes / 2 + sizes.T / 2
    left, right = _logarithmic(sizes) if unit_free else map(np.ones, matrix.shape)
    for _ in range(_SWEEPS):
        scaled = Scaling(name, left, right).of(sizes)
        rows, columns = largest(scaled, 1), largest(scaled, 0)
        left, right = left * _inverse(np.sqrt(rows), 1), right * _inverse(np.sqrt(columns), 1)
        if np.abs(np.log(np.r_[rows[rows > 0], columns[columns > 0]])).max() < 0.01:
            break
    left, right = (np.where(used > 0, side, side[used > 0].min()) for side, used in ((left, rows), (right, columns)))
    return Scaling(name, left, left if symmetric else right)


def _logarithmic(sizes: Entries) -> tuple[np.ndarray, np.ndarray]:
    """The sides that bring the nonzeros' logarithms nearest to 0 in least squares (Curtis and Reid, 1972)."""
    logarithms = scipy.sparse.csr_array(sizes, copy=True)
    pattern, rows = logarithms.sign(), sizes.shape[0]
    logarithms.data = np.log(logarithms.data)
    counts = np.maximum(np.r_[pattern.sum(axis=1), pattern.sum(axis=0)], 1)
    normal = LinearOperator(
        (len(counts),) * 2, lambda x: counts * x + np.r_[pattern @ x[rows:], x[:rows] @ pattern], dtype=float
    )
    wanted = -np.r_[logarithms.sum(axis=1), logarithms.sum(axis=0)]
    found = cg(normal, wanted, rtol=1e-10, atol=1e-10, M=scipy.sparse.diags_array(1 / counts))[0]
    sides = np.exp(np.clip(found, -340, 340))
    return sides[:rows], sides[rows:]


def _inverse(sizes: np.ndarray, at_zero: float | None = None) -> np.ndarray:
    """An empty row or column gets the least factor, so that nothing which lands on it is magnified."""
    at_zero = at_zero or sizes.max() or 1.0
    return 1 / np.maximum(np.where(sizes > 0, sizes, at_zero), 1e-300)


def is_hermitian(matrix: np.ndarray | scipy.sparse.csr_array, precision: float) -> bool:
    rows, columns = matrix.shape
    if rows != columns:
        return False
    return bool(abs(matrix / 2 - matrix.conj().T / 2).max() <= 4 * np.sqrt(rows) * precision * abs(matrix).max())


def is_diagonal(matrix: np.ndarray | scipy.sparse.csr_array) -> bool:
    return bool((matrix != 0).sum() == np.count_nonzero(matrix.diagonal()))


def least_kappa(matrix: Entries) -> float:
    """What the sizes of the rows and columns alone tell of a regular matrix's κ, up to a small factor."""
    sizes = np.r_[largest(matrix, 0), largest(matrix, 1)]
    return spread(sizes) if sizes.all() else np.inf


def stays_hermitian(matrix: Entries, precision: float) -> bool:
    """Whether it is Hermitian once its diagonal is scaled to 1."""
    with np.errstate(over="ignore", invalid="ignore"):
        return matrix.shape[0] == matrix.shape[1] and is_hermitian(jacobi(matrix, symmetric=True).of(matrix), precision)


def dense(matrix: Entries) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def fingerprint_of(matrix: Entries | LinearOperator) -> list[np.ndarray]:
    if isinstance(matrix, LinearOperator):
        return [matrix @ np.random.default_rng(0).normal(size=matrix.shape[1])]
    return [matrix] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices, matrix.indptr]
