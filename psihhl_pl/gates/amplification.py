"""The gates of amplitude amplification (Brassard, Høyer, Mosca and Tapp, arXiv:quant-ph/0005055)."""

from collections.abc import Sequence
from typing import TypeAlias

import pennylane as qp

from ..tools.queuing import unrecorded
from .naming import REFLECTIONS, named
from .operation import Gate, Repeated

Pattern: TypeAlias = dict[int, int]  # the basis states that have these bits on these wires


def negate(pattern: Pattern, work: int) -> list[Gate]:
    """Return gates that multiply the basis states which match `pattern` by −1.

    The `work` wire starts and ends in 0. With it, the number of CNOTs is linear in the number of wires.
    """
    *controls, target = pattern
    flips = [qp.X(wire) for wire, bit in pattern.items() if not bit]
    if len(controls) < 2:
        return [*flips, qp.CZ([*controls, target]) if controls else qp.Z(target), *flips]
    flip = qp.MultiControlledX([*controls, target], work_wires=[work], work_wire_type="zeroed")
    return [*flips, qp.Hadamard(target), flip, qp.Hadamard(target), *flips]


@unrecorded()
def one_round(
    circuit: Sequence[Gate], wires: Sequence[int], marked: Sequence[Pattern], work: int, control: int | None = None
) -> list[Gate]:
    """Return the gates of one round of amplitude amplification.

    They reflect about the unmarked states, and then about the state that `circuit` prepares from 0 on `wires`. A state
    is marked if it matches an odd number of the patterns. Only the reflections need the `control`, because without
    them the circuit and its inverse cancel.
    """
    on = {} if control is None else {control: 1}
    return [
        *named(REFLECTIONS, (gate for pattern in marked for gate in negate({**on, **pattern}, work))),
        *(qp.adjoint(gate) for gate in reversed(circuit)),
        *named(REFLECTIONS, negate(on | dict.fromkeys(wires, 0), work)),
        *circuit,
        # The second reflection has the wrong sign, which only a control can show.
        *named(REFLECTIONS, [] if control is None else [qp.Z(control)]),
    ]


class Rounds(Repeated):
    """A block of `count` copies of the gates in the hyperparameter `step`."""

    def one_step(self) -> list[Gate]:
        return list(self.hyperparameters["step"])
