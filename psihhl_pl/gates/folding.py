"""More noise for the same circuit."""

from collections.abc import Sequence

import pennylane as qp

from ..tools.limits import check_gates
from .operation import Gate


def folded(gates: Sequence[Gate], scale: int, qubits: int) -> list[Gate]:
    """Lowered gates, with each CNOT run `scale` times."""
    check_gates(sum(scale if gate.name == "CNOT" else 1 for gate in gates), "this folded circuit")
    # Barriers at scale 1 too: a CNOT that a transpiler saved only there would skew the ratios of the noise.
    barrier = qp.Barrier(range(qubits))
    return [each for gate in gates for each in ([gate, barrier] * scale if gate.name == "CNOT" else [gate])]
