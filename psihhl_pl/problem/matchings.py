"""A large sparse operator's entries, in sets that share no row or column.

Such a set is a direct sum of 2×2 blocks, so the basis that measures it is known with no diagonalising.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from ..errors import TooLargeError
from ..tools.limits import check_memory

_MOST = 64


def matchings(matrix: scipy.sparse.csr_array) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The rows, columns and values of each set, above the diagonal. An entry joins if it is first at both its ends."""
    size, upper = matrix.shape[0], scipy.sparse.triu(matrix, 1, "coo")
    left = np.random.default_rng(0).permutation(np.flatnonzero(upper.data))
    for count in range(1, _MOST + 1):
        if not len(left):
            return
        check_memory(400 * size * count, "measuring the operator", "Give a sparser one.")
        free, waiting, taken = np.ones(size, bool), np.arange(len(left)), np.zeros(len(left), bool)
        while len(waiting):
            ends, first = np.array([upper.row[left[waiting]], upper.col[left[waiting]]]), np.full(size, len(left))
            np.minimum.at(first, ends.ravel(), np.tile(waiting, 2))
            joins = (first[ends] == waiting).all(axis=0)
            taken[waiting[joins]], free[ends[:, joins]] = True, False
            waiting = waiting[free[ends].all(axis=0)]
        yield upper.row[left[taken]], upper.col[left[taken]], upper.data[left[taken]]
        left = left[~taken]
    if len(left):
        raise TooLargeError(f"the operator takes more than {_MOST} bases to measure. Give a sparser one.")
