"""Diagonal scalings that bring the sizes of a matrix's rows and columns together."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..operators.scaling import Scaling
from ..tools.matrices import Entries, between, jacobi_side, largest, reciprocals

_SWEEPS = 50  # each sweep halves the logarithm of what is left to scale


def one_sided(matrix: Entries, axis: int) -> Scaling:
    """Return the scaling that divides each row (axis 1) or each column (axis 0) by its largest entry."""
    side, other = reciprocals(largest(matrix, axis)), np.ones(matrix.shape[axis])
    return Scaling(side, other, "row scaling") if axis else Scaling(other, side, "column scaling")


def jacobi(matrix: Entries, *, symmetric: bool) -> Scaling:
    """Return the scaling that makes a square matrix's diagonal 1 in size: on both sides if `symmetric`,
    else by rows.
    """
    if symmetric:
        return Scaling(jacobi_side(matrix), jacobi_side(matrix), "Jacobi scaling")
    diagonal = np.abs(matrix.diagonal())
    left = reciprocals(np.where(diagonal > 0, diagonal, largest(matrix, 1)))
    return Scaling(left, np.ones(len(diagonal)), "Jacobi scaling")


def ruiz(matrix: Entries, *, symmetric: bool, unit_free: bool = False) -> Scaling:
    """Return the scaling that makes the largest entry of every row and column 1 (Ruiz, RAL-TR-2001-034).

    Many scalings do that for a sparse matrix, and the start decides which is found. With `unit_free` the start,
    and so the scaled matrix, is the same whatever the units of the rows and columns.
    """
    sizes = abs(matrix)
    if symmetric:
        sizes = sizes / 2 + sizes.T / 2
    left, right = _logarithmic(sizes) if unit_free else map(np.ones, matrix.shape)
    for _ in range(_SWEEPS):
        scaled = between(left, sizes, right)
        rows, columns = largest(scaled, 1), largest(scaled, 0)
        left, right = left * reciprocals(np.sqrt(rows), 1), right * reciprocals(np.sqrt(columns), 1)
        if np.abs(np.log(np.r_[rows[rows > 0], columns[columns > 0]])).max() < 0.01:
            break
    left, right = (np.where(used > 0, side, side[used > 0].min()) for side, used in ((left, rows), (right, columns)))
    return Scaling(left, left if symmetric else right, "Ruiz scaling")


def _logarithmic(sizes: Entries) -> tuple[np.ndarray, np.ndarray]:
    """Return the sides that bring the nonzeros' logarithms nearest to 0 in least squares (Curtis and Reid, 1972)."""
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
