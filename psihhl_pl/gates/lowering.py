"""Circuits in one-qubit gates and CNOTs, and what they cost."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..limits import check_gates
from ..problem.queuing import unrecorded
from .operation import Gate, Part, Repeated
from .preparation import multiplexer

# Each is in OpenQASM 2's qelib1.inc.
_BASIC = {"CNOT", "Hadamard", "PauliX", "PauliY", "PauliZ", "S", "T", "RX", "RY", "RZ", "PhaseShift"}


def _pieces(gates: Iterable[Gate], remember: bool = True) -> Iterator[Gate]:
    """Basic gates, and the two kinds of block that are too long to write out just for counting."""
    for gate in gates:
        base = gate.base if isinstance(gate, qp.ops.Adjoint) else gate
        if gate.name in _BASIC or isinstance(gate, Repeated):
            yield gate
        elif isinstance(base, qp.SelectPauliRot) and base.hyperparameters["rot_axis"] != "X":
            yield gate if base is gate else qp.SelectPauliRot(-base.data[0], **base.hyperparameters)
        elif isinstance(gate, Part):
            yield from _pieces(gate.pieces(), remember)
        elif isinstance(base, qp.GlobalPhase | qp.Identity | qp.Barrier):
            continue
        elif isinstance(base, qp.QubitUnitary) and remember:
            check_gates(2 * 4 ** len(base.wires), f"a dense gate on {len(base.wires)} qubits")
            pieces = _synthesised(np.asarray(base.data[0], complex).tobytes(), base.wires)
            yield from pieces if base is gate else _pieces(qp.adjoint(piece) for piece in reversed(pieces))
        elif gate.has_decomposition:
            yield from _pieces(gate.decomposition(), remember)
        else:
            raise InputError(f"{gate.name} cannot be written in basic gates. Give the state as a vector.")


@lru_cache(maxsize=4)
def _synthesised(matrix: bytes, wires: qp.wires.Wires) -> tuple[Gate, ...]:
    """Remembered, since every circuit of a plan changes to the same eigenbasis and back."""
    unitary = qp.QubitUnitary(np.frombuffer(matrix, complex).reshape(2 ** len(wires), -1).copy(), wires)
    return tuple(_pieces(unitary.decomposition(), remember=False))


@unrecorded()
def lower(gates: Iterable[Gate]) -> list[Gate]:
    """The same circuit up to a global phase."""
    pieces = list(_pieces(gates))
    check_gates(count_gates(pieces)[0], "this circuit")
    lowered = []
    for piece in pieces:
        if isinstance(piece, Repeated):
            lowered += lower(piece.one_step()) * piece.hyperparameters["count"]
        elif isinstance(piece, qp.SelectPauliRot):
            lowered += multiplexer(piece.data[0], piece.wires, piece.hyperparameters["rot_axis"])
        else:
            lowered.append(piece)
    return lowered


@unrecorded()
def count_gates(gates: Iterable[Gate]) -> tuple[int, int]:
    """All gates, and the CNOTs, that `lower` would give."""
    total = cnots = 0
    for piece in _pieces(gates):
        if isinstance(piece, Repeated):
            more = [piece.hyperparameters["count"] * count for count in count_gates(piece.one_step())]
        elif isinstance(piece, qp.SelectPauliRot):
            angles = 2 ** (len(piece.wires) - 1)
            more = [2 * angles, angles] if angles > 1 else [1, 0]
        else:
            more = [1, piece.name == "CNOT"]
        total, cnots = total + more[0], cnots + more[1]
    return total, cnots


@unrecorded()
def cost(gates: Iterable[Gate], qubits: int) -> tuple[int, int]:
    """The CNOTs and the depth that `lower` would give, on wires 0 … qubits−1."""
    pieces = list(_pieces(gates))
    return count_gates(pieces)[1], int(_advance(np.zeros((qubits, 1)), pieces).max())


def _advance(times: np.ndarray, pieces: Iterable[Gate]) -> np.ndarray:
    """When each wire (a row) is next free. Every step is linear in (max, +), so columns can hold a whole map."""
    for piece in pieces:
        wires = piece.wires.tolist()
        if isinstance(piece, Repeated):
            step = _advance(np.where(np.eye(len(times)), 0, -np.inf), _pieces(piece.one_step()))
            for bit in reversed(f"{piece.hyperparameters['count']:b}"):
                times = (step[:, :, None] + times).max(axis=1) if bit == "1" else times
                step = (step[:, :, None] + step).max(axis=1)
        elif isinstance(piece, qp.SelectPauliRot) and len(wires) > 1:
            # The target is in every gate. Control j from the last first meets it at gate 2·2^j, where it may
            # make the target wait, and leaves as many gates before the end (the first control, at the end).
            length, controls = 2 ** len(wires), wires[-2::-1]
            delay = np.max([times[wires[-1]], *(times[w] + 1 - 2 * 2**j for j, w in enumerate(controls))], axis=0)
            for j, wire in enumerate(controls[:-1]):
                times[wire] = delay + length - 2 * 2**j
            times[[controls[-1], wires[-1]]] = delay + length
        else:
            times[wires] = times[wires].max(axis=0) + 1
    return times
