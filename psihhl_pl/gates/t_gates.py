"""What a circuit costs on a fault-tolerant machine, where T gates are dear and Clifford gates all but free."""

from collections import Counter

import pennylane.estimator as qre

from ..tools.queuing import unrecorded

PRECISION = 1e-9  # of each rotation; `qp.estimator`'s own default


@unrecorded()
def count_t_gates(counts: Counter[str], precision: float = PRECISION) -> int:
    """What `qp.estimator` gives for a lowered circuit with these `gate_counts`, so that none need be written out.

    The estimator charges every rotation alike, so it is asked once.
    """
    each = qre.estimate(qre.RZ(precision)).gate_counts["T"]
    return counts["T"] + counts["Adjoint(T)"] + each * sum(counts[name] for name in ("RX", "RY", "RZ", "PhaseShift"))
