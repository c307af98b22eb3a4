"""More noise for the same circuit: a gate that is its own inverse acts the same after any pairs of itself."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..tools.limits import check_gates
from .operation import Gate

_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly, and fall into step with no pattern of gates
_MOST_MISSED = 0.2  # of the added noise, by rounding to whole gates. The error bar allows a third of the correction


def extra_gates(count: int, scale: float) -> int:
    """The whole pairs' gates that bring `count` two-qubit gates nearest to `scale` times as many."""
    wanted = (scale - 1) * count
    extra = 2 * round(wanted / 2)
    if abs(extra - wanted) > _MOST_MISSED * wanted:
        raise InputError(
            f"the circuit has {count} two-qubit gates, too few to fold to a scale of {scale:g}. Use scales that are "
            "further apart, or odd whole ones, such as (1, 3, 5)."
        )
    return extra


def spread(pairs: int, count: int, phase: float = 0.0) -> list[int]:
    """How many of the `pairs` follow each of `count` gates. The `phase` moves those that do not go round."""
    each, left = divmod(pairs, max(count, 1))
    ranks = np.argsort(np.argsort((phase + _GOLDEN * np.arange(count)) % 1))
    return (each + (ranks < left)).tolist()


def folded(gates: Sequence[Gate], scale: float, qubits: int) -> list[Gate]:
    """Lowered gates, with `scale` times the CNOTs."""
    count = sum(gate.name == "CNOT" for gate in gates)
    extra = extra_gates(count, scale)
    check_gates(len(gates) + extra, "this folded circuit")
    # Barriers at scale 1 too: a CNOT that a transpiler saved only there would skew the ratios of the noise.
    barrier, pairs, found = qp.Barrier(range(qubits)), iter(spread(extra // 2, count)), []
    for gate in gates:
        found += [gate, barrier] * (1 + 2 * next(pairs)) if gate.name == "CNOT" else [gate]
    return found
