"""The classical solution of a badly scaled system, for `exact` and κ. No estimate uses it."""

import numpy as np
import scipy.linalg


def least_squares(matrix: np.ndarray, b: np.ndarray, left: np.ndarray, right: np.ndarray, rank: int) -> np.ndarray:
    """A⁺b for each column of `b`. `left` and `right` are columns of factors that show A's `rank`."""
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
    """(columns/scales)⁺ for orthonormal columns. QR is accurate row by row if the largest rows come first."""
    if columns.shape[0] == columns.shape[1]:
        return (columns * scales).conj().T
    matrix = columns / scales
    order = np.argsort(-np.abs(matrix).max(axis=1))
    q, r, pivots = scipy.linalg.qr(matrix[order], mode="economic", pivoting=True)
    return scipy.linalg.solve_triangular(r, q.conj().T)[np.ix_(np.argsort(pivots), np.argsort(order))]
