"""Gate folding, which amplifies a circuit's noise by adding pairs of CNOTs that cancel."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..tools.limits import check_gates
from .operation import Gate

_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly modulo 1, and resonate with no pattern of gates.
# Rounding to whole gates may miss this share of the added noise. The error bar allows a third of the correction.
_MAX_ROUNDING_SHARE = 0.2


def extra_gates(count: int, scale: float) -> int:
    """Return the even number of gates to add, so that `count` two-qubit gates become nearest to `scale` times as many.

    Raises:
        InputError: if the circuit has too few gates to come near that scale.
    """
    wanted = (scale - 1) * count
    extra = 2 * round(wanted / 2)
    if abs(extra - wanted) > _MAX_ROUNDING_SHARE * wanted:
        raise InputError(
            f"the circuit has {count} two-qubit gates, too few to fold to a scale of {scale:g}. Use scales that are "
            "further apart, or odd whole ones, such as (1, 3, 5)."
        )
    return extra


def spread(pairs: int, count: int, phase: float = 0.0) -> list[int]:
    """Return how many of the `pairs` to insert after each of `count` gates, as evenly as possible.

    The `phase` shifts which gates get the pairs that are left over.
    """
    each, left = divmod(pairs, max(count, 1))
    ranks = np.argsort(np.argsort((phase + _GOLDEN * np.arange(count)) % 1))
    return (each + (ranks < left)).tolist()


def folded(gates: Sequence[Gate], scale: float, qubits: int) -> list[Gate]:
    """Return the circuit with cancelling pairs of CNOTs added, so that it has about `scale` times as many CNOTs.

    Each CNOT is followed by a barrier across all the `qubits`, which stops a transpiler from cancelling the pairs.
    """
    count = sum(gate.name == "CNOT" for gate in gates)
    extra = extra_gates(count, scale)
    check_gates(len(gates) + extra, "this folded circuit")
    # Scale 1 gets barriers too: if a transpiler saved a CNOT only there, the ratios of the noise would be skewed.
    barrier, pairs, result = qp.Barrier(range(qubits)), iter(spread(extra // 2, count)), []
    for gate in gates:
        result += [gate, barrier] * (1 + 2 * next(pairs)) if gate.name == "CNOT" else [gate]
    return result
