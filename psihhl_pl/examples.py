"""The example systems of arXiv:2407.21641, for tests, docs and studies."""

import numpy as np
from numpy.typing import ArrayLike

from .problem.system import LinearSystem
from .tools.inputs import whole_number

__all__ = ["singular", "toy"]


def toy(n: int, b: ArrayLike = (0.1, 0.01, 0.2, 1.0)) -> LinearSystem:
    """``A = diag(2^-(n-1), 0.75, 0.5, 1)``, whose eigenvalues fall on the bins of ``TextbookClock(n)``.

    >>> ph.examples.toy(13).kappa
    4096.0
    """
    return LinearSystem(np.diag([2.0 ** (1 - whole_number(n, "n", 3, 40)), 0.75, 0.5, 1.0]), b)


def singular() -> tuple[LinearSystem, LinearSystem]:
    """The paper's 2×2 and 4×4 singular systems. Each ``b`` lies in A's null space.

    >>> [system.exact(ph.Norm()) for system in ph.examples.singular()]
    [0.0, 0.0]
    """
    large = [[1, 2, 0, 0], [2, 4, 0, 0], [0, 0, 0, 0], [0, 0, 0, 2]]
    return LinearSystem([[0.25, 0], [0, 0]], [0, 1]), LinearSystem(large, [0, 0, 1, 0])
