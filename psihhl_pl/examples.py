"""The example systems of arXiv:2407.21641, for tests, docs and studies."""

import numpy as np
from numpy.typing import ArrayLike

from .problem.system import LinearSystem
from .tools.inputs import whole_number

__all__ = ["singular", "toy"]


def toy(n: int, b: ArrayLike = (0.1, 0.01, 0.2, 1.0)) -> LinearSystem:
    """Return the paper's 4×4 toy system, ``A = diag(2^-(n-1), 0.75, 0.5, 1)``.

    Args:
        n: a number of clock qubits, from 3 to 40. The eigenvalues fall on the bins of ``TextbookClock(n)``.
        b: the right-hand side, of four entries. By default it is the paper's.

    Returns:
        The `LinearSystem`, whose condition number is ``2^(n-1)``.

    Raises:
        InputError: if `n` is not a whole number in that range, or `b` is not a valid right-hand side.

    >>> ph.examples.toy(13).kappa
    4096.0
    """
    return LinearSystem(np.diag([2.0 ** (1 - whole_number(n, "n", 3, 40)), 0.75, 0.5, 1.0]), b)


def singular() -> tuple[LinearSystem, LinearSystem]:
    """Return the paper's two singular systems.

    Returns:
        The 2×2 and the 4×4 `LinearSystem`. In each, ``b`` lies in the null space of ``A``.

    >>> [system.exact(ph.Norm()) for system in ph.examples.singular()]
    [0.0, 0.0]
    """
    large = [[1, 2, 0, 0], [2, 4, 0, 0], [0, 0, 0, 0], [0, 0, 0, 2]]
    return LinearSystem([[0.25, 0], [0, 0]], [0, 1]), LinearSystem(large, [0, 0, 1, 0])
