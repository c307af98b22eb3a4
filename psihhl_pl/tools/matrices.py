"""Small functions of a matrix's entries, which may be dense or sparse."""

from typing import TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

Entries: TypeAlias = np.ndarray | scipy.sparse.csr_array

# Rows that differ more than this in size can hide a skew part, and slow the Lanczos iteration to a halt.
WIDEST_ROWS = 1e6


def dense(matrix: Entries) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def spread(sizes: np.ndarray) -> float:
    """Return the ratio of the largest magnitude to the smallest one that is not 0."""
    sizes = np.abs(sizes[sizes != 0])
    return float(sizes.max()) / float(sizes.min())


def largest(matrix: Entries, axis: int) -> np.ndarray:
    """Return the largest magnitude in each row (axis 1) or column (axis 0)."""
    sizes = abs(matrix).max(axis=axis)
    return sizes.toarray().ravel() if scipy.sparse.issparse(sizes) else sizes


def norm_bound(matrix: Entries) -> float:
    """Return an upper bound on the 2-norm: the geometric mean of the largest absolute row and column sums."""
    with np.errstate(over="ignore"):
        rows, columns = (float(abs(matrix).sum(axis=axis).max()) for axis in (1, 0))
    return rows**0.5 * columns**0.5


def least_kappa(matrix: Entries) -> float:
    """Return the least condition number that the sizes of the rows and columns allow, up to a small factor."""
    sizes = np.r_[largest(matrix, 0), largest(matrix, 1)]
    return spread(sizes) if sizes.all() else np.inf


def is_hermitian(matrix: Entries, precision: float) -> bool:
    """Return whether the matrix equals its adjoint, up to the rounding of its largest entry at that `precision`."""
    rows, columns = matrix.shape
    if rows != columns:
        return False
    return bool(abs(matrix / 2 - matrix.conj().T / 2).max() <= 4 * np.sqrt(rows) * precision * abs(matrix).max())


def stays_hermitian(matrix: Entries, precision: float) -> bool:
    """Return whether the matrix is Hermitian once its diagonal is scaled to 1, so that no huge entry hides the rest."""
    if matrix.shape[0] != matrix.shape[1]:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        side = jacobi_side(matrix)
        return is_hermitian(between(side, matrix, side), precision)


def is_diagonal(matrix: Entries) -> bool:
    return bool((matrix != 0).sum() == np.count_nonzero(matrix.diagonal()))


def between(left: np.ndarray, matrix: Entries, right: np.ndarray) -> Entries:
    """Return the matrix with its rows multiplied by the entries of `left`, and its columns by those of `right`."""
    if isinstance(matrix, np.ndarray):
        return left[:, None] * matrix * right
    return scipy.sparse.csr_array(scipy.sparse.diags_array(left) @ matrix @ scipy.sparse.diags_array(right))


def reciprocals(sizes: np.ndarray, at_zero: float | None = None) -> np.ndarray:
    """Return 1/sizes, with `at_zero` in place of each size that is 0.

    By default that is the largest size, so that nothing which lands on an empty row is magnified.
    """
    at_zero = at_zero or sizes.max() or 1.0
    return 1 / np.maximum(np.where(sizes > 0, sizes, at_zero), 1e-300)


def jacobi_side(matrix: Entries) -> np.ndarray:
    """Return the diagonal of the Jacobi scaling D, for which the diagonal entries of D·matrix·D have magnitude 1."""
    roots = np.sqrt(np.abs(matrix.diagonal()))
    if not roots.all():
        # A saddle-point matrix has zeros on its diagonal. Estimate the square roots of the Schur complement's there.
        scaled = largest(between(np.ones(len(roots)), matrix, reciprocals(roots) * (roots > 0)), 1)
        roots = np.where(roots > 0, roots, np.where(scaled > 0, scaled, np.sqrt(largest(matrix, 1))))
    return reciprocals(roots)


def fingerprint_of(matrix: Entries | LinearOperator) -> list[np.ndarray]:
    """Return arrays that tell this matrix from any other of its shape."""
    if isinstance(matrix, LinearOperator):
        return [matrix @ np.random.default_rng(0).normal(size=matrix.shape[1])]
    return [matrix] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices, matrix.indptr]
