"""The kinds of gate that a fault-tolerant machine tells apart, where T gates are costly and Clifford gates nearly free.

A count holds the lowered gates as "CNOT", "Clifford", "T" and "rotation". Beside those it has the unitary "Toffoli"
gates that some of them came from, the "T in Toffolis", and how many of the Toffolis are one end of an "AND".
`count_toffolis` and `count_t_gates` give what an error-corrected machine pays for them.
"""

import math
from collections import Counter

import numpy as np

from .operation import Scalar

TOFFOLI = Counter({"CNOT": 6, "Clifford": 2, "T": 7, "Toffoli": 1, "T in Toffolis": 7})
ALMOST_TOFFOLI = Counter({"CNOT": 3, "Clifford": 2, "T": 4, "Toffoli": 1, "T in Toffolis": 4})
ONE_END_OF_AND = Counter(AND=1)

_T_GATES_OF_TOFFOLI = 4  # with one ancilla and a measurement (Jones, arXiv:1212.5069)
_PRECISION = 1e-9  # the error allowed in each rotation, which is also `qp.estimator`'s default
_ROUNDING = 1e-12  # the rounding error allowed in an angle, in radians


def all_gates(counts: Counter[str]) -> int:
    """Return the total number of lowered gates in a count."""
    return counts["CNOT"] + counts["Clifford"] + counts["T"] + counts["rotation"]


def rotation_kinds(angles: Scalar, count: int) -> Counter[str]:
    """Count `count` rotations by kind: Clifford at a multiple of π/2, T at an odd multiple of π/4, or else "rotation".

    Angles whose values are not known yet, such as traced ones, all count as "rotation".
    """
    if not _are_known(angles, count):
        return Counter(rotation=count)
    eighths, exact = _in_eighths(angles)
    odd = int(np.count_nonzero(eighths[exact] % 2))
    return +Counter(rotation=count - int(exact.sum()), T=odd, Clifford=int(exact.sum()) - odd)


def are_rotations(angles: Scalar, count: int) -> np.ndarray:
    """Return, for each of `count` angles, whether `rotation_kinds` takes it for a rotation."""
    return ~_in_eighths(angles)[1] if _are_known(angles, count) else np.ones(count, bool)


def _are_known(angles: Scalar, count: int) -> bool:
    return isinstance(angles, int | float | np.number | np.ndarray) and np.size(angles) == count


def _in_eighths(angles: Scalar) -> tuple[np.ndarray, np.ndarray]:
    """Return each angle's nearest number of eighths of a turn, and whether that is exact."""
    eighths = np.round(np.ravel(angles) / (np.pi / 4))
    return eighths, np.abs(np.ravel(angles) - eighths * (np.pi / 4)) <= _ROUNDING


def precision_for(counts: Counter[str], tolerance: float) -> float:
    """Return the error allowed in approximating each rotation by Clifford and T gates.

    It is `tolerance` divided by the number of rotations in the gate `counts`, and at most 1e-9.
    """
    return min(_PRECISION, tolerance / max(counts["rotation"], 1))


def count_toffolis(counts: Counter[str]) -> int:
    """Return the Toffolis on an error-corrected machine, where a measurement undoes each AND (arXiv:1709.06648)."""
    return counts["Toffoli"] - counts["AND"] // 2


def count_bare_t_gates(counts: Counter[str]) -> int:
    """Return the T gates that belong to no Toffoli and to no rotation."""
    return counts["T"] - counts["T in Toffolis"]


def count_t_gates(counts: Counter[str], precision: float) -> int:
    """Return all the T gates on an error-corrected machine, with each rotation made to that `precision`."""
    in_rotations = counts["rotation"] * _t_gates_of_rotation(precision)
    return count_bare_t_gates(counts) + _T_GATES_OF_TOFFOLI * count_toffolis(counts) + in_rotations


def _t_gates_of_rotation(precision: float) -> int:
    """Return the mean cost of a mixed fallback circuit (Kliuchnikov et al., arXiv:2203.10064), as `qdk` takes it."""
    return math.ceil(0.53 * math.log2(1 / precision) + 4.86)
