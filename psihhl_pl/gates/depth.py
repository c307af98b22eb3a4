"""The depth of a lowered circuit, found without writing it out."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pennylane as qp

from ..tools.queuing import unrecorded
from .lowering import Backwards, pieces_of
from .operation import Gate, Repeated, Unlisted, Wire

_Powers: TypeAlias = dict[Hashable, list[np.ndarray]]  # of each repeated step's map, to the powers 1, 2, 4, …


@unrecorded()
def depth_of(gates: Iterable[Gate], qubits: int) -> int:
    """On wires 0 … qubits−1."""
    return int(_advance(np.zeros((qubits, 1)), range(qubits), gates, {}).max())


def _advance(times: np.ndarray, rows: Sequence[Wire], gates: Iterable[Gate], known: _Powers) -> np.ndarray:
    """When each wire (a row) is next free. Every step is linear in (max, +), so columns can hold a whole map."""
    row = {wire: i for i, wire in enumerate(rows)}
    for piece in pieces_of(gates):
        wires = [row[wire] for wire in piece.wires]
        if isinstance(piece, Repeated):
            for step in _steps(piece, known):
                times[wires] = _after(step, times[wires])
        elif isinstance(piece, qp.SelectPauliRot | Unlisted) and len(wires) > 1:
            # The target is in every gate. Control j from the last first meets it at gate 2·2^j, where it may
            # make the target wait, and leaves as many gates before the end (the first control, at the end).
            length, controls = 2 ** len(wires), wires[-2::-1]
            delay = np.max([times[wires[-1]], *(times[w] + 1 - 2 * 2**j for j, w in enumerate(controls))], axis=0)
            for j, wire in enumerate(controls[:-1]):
                times[wire] = delay + length - 2 * 2**j
            times[[controls[-1], wires[-1]]] = delay + length
        elif not isinstance(piece, qp.Barrier):
            times[wires] = times[wires].max(axis=0) + 1
    return times


def _steps(block: Repeated, known: _Powers) -> list[np.ndarray]:
    """Maps of the block's own wires, one for each binary 1 of its count."""
    count, key = block.hyperparameters["count"], _step_key(block)
    if key not in known:
        nothing = np.where(np.eye(len(block.wires)), 0, -np.inf)
        known[key] = [_advance(nothing, block.wires, block.one_step(), known)]
    powers = known[key]
    while len(powers) < count.bit_length():
        powers.append(_after(powers[-1], powers[-1]))
    return [power for place, power in enumerate(powers) if count >> place & 1]


def _step_key(block: Repeated) -> Hashable:
    if isinstance(block, Backwards):
        return "backwards", _step_key(block.hyperparameters["block"])
    return type(block), len(block.wires), *(x for name, x in block.hyperparameters.items() if name != "count")


def _after(step: np.ndarray, times: np.ndarray) -> np.ndarray:
    return (step[:, :, None] + times).max(axis=1)
