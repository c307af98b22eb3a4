"""Circuits in one-qubit gates and CNOTs, and what they cost."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..tools.limits import check_gates
from ..tools.queuing import unrecorded
from .controlled import controlled_not, controlled_rotation
from .operation import Gate, Part, Repeated
from .preparation import inverse, multiplexer

# Each is in OpenQASM 2's qelib1.inc.
_BASIC = {"CNOT", "Hadamard", "PauliX", "PauliY", "PauliZ", "S", "T", "Adjoint(T)", "RX", "RY", "RZ", "PhaseShift"}


class _Backwards(Repeated):
    """The inverse of a repeated block, which is as quick to count."""

    def one_step(self) -> list[Gate]:
        return inverse(self.hyperparameters["block"].one_step())

    def decomposition(self) -> list[Gate]:
        return inverse(self.hyperparameters["block"].decomposition())


def _pieces(gates: Iterable[Gate], remember: bool = True) -> Iterator[Gate]:
    """Basic gates, and the two kinds of block that are too long to write out just for counting."""
    for gate in gates:
        base, inverted = gate, False
        while isinstance(base, qp.ops.Adjoint):
            base, inverted = base.base, not inverted
        gate = gate if inverted else base
        if gate.name in _BASIC or isinstance(gate, Repeated):
            yield gate
        elif isinstance(base, qp.Barrier):
            yield base
        elif isinstance(base, qp.GlobalPhase | qp.Identity):
            continue
        elif isinstance(base, Repeated):
            yield _Backwards(wires=base.wires, block=base, count=base.hyperparameters["count"])
        elif isinstance(base, qp.SelectPauliRot) and base.hyperparameters["rot_axis"] != "X":
            yield qp.SelectPauliRot(-base.data[0], **base.hyperparameters) if inverted else gate
        elif isinstance(base, qp.QubitUnitary) and remember:
            check_gates(2 * 4 ** len(base.wires), f"a dense gate on {len(base.wires)} qubits")
            pieces = _synthesised(np.asarray(base.data[0], complex).tobytes(), base.wires)
            yield from _pieces(inverse(pieces)) if inverted else pieces
        elif (simpler := _our_own(base)) is not None:
            yield from _pieces(inverse(simpler) if inverted else simpler, remember)
        elif gate.has_decomposition:
            yield from _pieces(gate.decomposition(), remember)
        else:
            raise InputError(f"{gate.name} cannot be written in basic gates. Give the state as a vector.")


def _our_own(gate: Gate) -> list[Gate] | None:
    """Simpler gates, where we know of fewer than PennyLane's decomposition gives."""
    if isinstance(gate, Part):
        return gate.pieces()
    if not isinstance(gate, qp.ops.Controlled):
        return None
    controls, values, target = gate.control_wires.tolist(), gate.control_values, gate.wires[-1]
    if isinstance(gate.base, qp.RY | qp.RZ):
        return controlled_rotation(gate.data[0], gate.base.name[1], controls, values, target)
    if isinstance(gate, qp.MultiControlledX) and gate.work_wires:
        return controlled_not(controls, values, target, gate.work_wires.tolist(), gate.work_wire_type == "zeroed")
    return None


@lru_cache(maxsize=4)
def _synthesised(matrix: bytes, wires: qp.wires.Wires) -> tuple[Gate, ...]:
    """Remembered, since every circuit of a plan changes to the same eigenbasis and back."""
    unitary = qp.QubitUnitary(np.frombuffer(matrix, complex).reshape(2 ** len(wires), -1).copy(), wires)
    return tuple(_pieces(unitary.decomposition(), remember=False))


@unrecorded()
def lower(gates: Iterable[Gate]) -> list[Gate]:
    """The same circuit up to a global phase. Barriers stay."""
    pieces = list(_pieces(gates))
    check_gates(count_gates(pieces)[0], "this circuit")
    return _written_out(pieces)


def _written_out(pieces: Iterable[Gate]) -> list[Gate]:
    lowered = []
    for piece in pieces:
        if isinstance(piece, Repeated):
            # The steps share most of their gates, and each of those is lowered once.
            gates = piece.decomposition()
            known = {key: _written_out(_pieces([gate])) for key, gate in {id(gate): gate for gate in gates}.items()}
            lowered += [basic for gate in gates for basic in known[id(gate)]]
        elif isinstance(piece, qp.SelectPauliRot):
            lowered += multiplexer(piece.data[0], piece.wires, piece.hyperparameters["rot_axis"])
        else:
            lowered.append(piece)
    return lowered


@unrecorded()
def gate_counts(gates: Iterable[Gate]) -> Counter[str]:
    """How many gates of each name `lower` would give, without the barriers."""
    counts: Counter[str] = Counter()
    for piece in _pieces(gates):
        if isinstance(piece, Repeated):
            times = piece.hyperparameters["count"]
            counts += Counter({name: times * count for name, count in gate_counts(piece.one_step()).items()})
        elif isinstance(piece, qp.SelectPauliRot):
            angles = 2 ** (len(piece.wires) - 1)
            counts += Counter({"R" + piece.hyperparameters["rot_axis"]: angles, "CNOT": angles * (angles > 1)})
        elif not isinstance(piece, qp.Barrier):
            counts[piece.name] += 1
    return counts


def count_gates(gates: Iterable[Gate]) -> tuple[int, int]:
    """All gates, and the CNOTs, that `lower` would give."""
    counts = gate_counts(gates)
    return counts.total(), counts["CNOT"]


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
        elif not isinstance(piece, qp.Barrier):
            times[wires] = times[wires].max(axis=0) + 1
    return times
