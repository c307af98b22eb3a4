"""What a circuit costs on a fault-tolerant machine, where T gates are dear and Clifford gates all but free."""

from collections import Counter
from collections.abc import Iterable

import pennylane.estimator as qre

from ..problem.queuing import unrecorded
from .lowering import _pieces
from .operation import Gate, Repeated

PRECISION = 1e-9  # of each rotation; `qp.estimator`'s own default

_ROTATIONS = {"RX", "RY", "RZ", "PhaseShift"}


@unrecorded()
def count_t_gates(gates: Iterable[Gate], precision: float = PRECISION) -> int:
    """What `qp.estimator` gives for the lowered circuit, which is never written out.

    The estimator charges every rotation alike, so it is asked once.
    """
    counts = _gate_counts(gates)
    each = qre.estimate(qre.RZ(precision)).gate_counts["T"]
    return counts["T"] + counts["Adjoint(T)"] + each * sum(counts[name] for name in _ROTATIONS)


def _gate_counts(gates: Iterable[Gate]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for piece in _pieces(gates):
        if isinstance(piece, Repeated):
            counts.update({k: n * piece.hyperparameters["count"] for k, n in _gate_counts(piece.one_step()).items()})
        elif piece.name == "SelectPauliRot":
            counts["RZ"] += 2 ** (len(piece.wires) - 1)
        else:
            counts[piece.name] += 1
    return counts
