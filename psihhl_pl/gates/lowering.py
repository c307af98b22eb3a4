"""Lowering circuits to one-qubit gates and CNOTs, and counting the gates that this gives."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..tools.limits import check_gates
from ..tools.queuing import unrecorded
from .controlled import controlled_not, controlled_rotation
from .kinds import TOFFOLI, all_gates, rotation_kinds
from .naming import names_of, under
from .operation import Gate, Part, Repeated, Unlisted
from .preparation import gray_angles, inverse, multiplexer

# Each is in OpenQASM 2's qelib1.inc.
_BASIC = {"CNOT", "Hadamard", "PauliX", "PauliY", "PauliZ", "S", "T", "Adjoint(T)", "RX", "RY", "RZ", "PhaseShift"}


class Backwards(Repeated):
    """The inverse of a `Repeated` block. It too is counted without being written out."""

    def one_step(self) -> list[Gate]:
        return inverse(self.hyperparameters["block"].one_step())

    def decomposition(self) -> list[Gate]:
        return inverse(self.hyperparameters["block"].decomposition())


def pieces_of(gates: Iterable[Gate], remember: bool = True, whole: tuple[type, ...] = ()) -> Iterator[Gate]:
    """Decompose the `gates` into basic gates, but yield multiplexed rotations and `Repeated` operations as they are.

    Those are too long to write out just for counting. Gates of the types in `whole` are not decomposed either. With
    `remember`, the synthesis of each dense unitary is cached.
    """
    for gate in gates:
        base, inverted = _without_adjoints(gate)
        if isinstance(base, qp.Barrier | Unlisted):
            yield base
        elif isinstance(base, whole):
            yield qp.adjoint(base) if inverted else base
        elif base.name in _BASIC:
            yield from _inverse_of_basic(base) if inverted else [base]
        elif isinstance(base, Repeated):
            yield Backwards(wires=base.wires, block=base, count=base.hyperparameters["count"]) if inverted else base
        elif _is_multiplexer(base):
            yield qp.SelectPauliRot(-base.data[0], **base.hyperparameters) if inverted else base
        else:
            simpler = _decomposed_once(base, remember)
            yield from pieces_of(inverse(simpler) if inverted else simpler, remember, whole)


def _without_adjoints(gate: Gate) -> tuple[Gate, bool]:
    """Return the gate inside any `Adjoint` wrappers, and whether the wrappers invert it."""
    inverted = False
    while isinstance(gate, qp.ops.Adjoint):
        gate, inverted = gate.base, not inverted
    return gate, inverted


def _inverse_of_basic(gate: Gate) -> list[Gate]:
    if isinstance(gate, qp.S):
        return [qp.PhaseShift(-np.pi / 2, gate.wires)]
    return [qp.adjoint(gate) if isinstance(gate, qp.T) else gate.adjoint()]


def _is_multiplexer(gate: Gate) -> bool:
    return isinstance(gate, qp.SelectPauliRot) and gate.hyperparameters["rot_axis"] != "X"


def _decomposed_once(gate: Gate, remember: bool = True) -> Sequence[Gate]:
    """Return one level of the gate's decomposition: ours if it has fewer gates, and otherwise PennyLane's."""
    if isinstance(gate, qp.GlobalPhase | qp.Identity):
        return []
    if isinstance(gate, Part):
        return gate.pieces()
    if isinstance(gate, qp.QubitUnitary) and remember:
        check_gates(2 * 4 ** len(gate.wires), f"a dense gate on {len(gate.wires)} qubits")
        return _synthesised(np.asarray(gate.data[0], complex).tobytes(), gate.wires)
    if isinstance(gate, qp.ops.Controlled):
        controls, values, target = gate.control_wires.tolist(), gate.control_values, gate.wires[-1]
        if isinstance(gate.base, qp.RY | qp.RZ):
            return controlled_rotation(gate.data[0], gate.base.name[1], controls, values, target)
        if isinstance(gate, qp.MultiControlledX) and gate.work_wires:
            return controlled_not(controls, values, target, gate.work_wires.tolist(), gate.work_wire_type == "zeroed")
    if not gate.has_decomposition:
        raise InputError(f"{gate.name} cannot be written in basic gates. Give the state as a vector.")
    return gate.decomposition()


@lru_cache(maxsize=4)
def _synthesised(matrix: bytes, wires: qp.wires.Wires) -> tuple[Gate, ...]:
    """Decompose a dense unitary. It is cached, since all circuits of a plan change to one eigenbasis and back."""
    unitary = qp.QubitUnitary(np.frombuffer(matrix, complex).reshape(2 ** len(wires), -1).copy(), wires)
    return tuple(pieces_of(unitary.decomposition(), remember=False))


@unrecorded()
def lower(gates: Iterable[Gate]) -> list[Gate]:
    """Return the circuit in one-qubit gates and CNOTs, up to a global phase. Barriers are kept."""
    gates = list(gates)
    check_gates(all_gates(gate_counts(gates)), "this circuit")
    return _written_out(pieces_of(gates))


def _written_out(pieces: Iterable[Gate]) -> list[Gate]:
    """Return the pieces as basic gates, with each repeated block and multiplexer expanded."""
    lowered = []
    for piece in pieces:
        if isinstance(piece, Repeated):
            # The steps share most of their gates, and each of those is lowered once.
            gates = piece.decomposition()
            known = {key: _written_out(pieces_of([gate])) for key, gate in {id(gate): gate for gate in gates}.items()}
            lowered += [basic for gate in gates for basic in known[id(gate)]]
        elif isinstance(piece, qp.SelectPauliRot):
            lowered += multiplexer(piece.data[0], piece.wires, piece.hyperparameters["rot_axis"])
        else:
            lowered.append(piece)
    return lowered


@unrecorded()
def gate_counts(gates: Iterable[Gate]) -> Counter[str]:
    """Count the gates that `lower` would give, by kind (`kinds.py`) and by part (`naming.py`)."""
    counts: Counter[str] = Counter()
    for gate in gates:
        own = _counted(_without_adjoints(gate)[0])
        for name in names_of(gate):
            own = under(name, own)
        counts.update(own)
    return counts


def _counted(gate: Gate) -> Counter[str]:
    """Count the lowered gates of one gate by kind."""
    if isinstance(gate, Part):
        return gate.counted(gate_counts)
    if isinstance(gate, qp.Barrier):
        return Counter()
    if isinstance(gate, qp.Toffoli):
        return TOFFOLI
    if _is_multiplexer(gate):
        size = 2 ** (len(gate.wires) - 1)
        return Counter(CNOT=size if size > 1 else 0) + rotation_kinds(
            gray_angles(gate.data[0], len(gate.wires) - 1), size
        )
    if gate.name not in _BASIC:
        return gate_counts(_decomposed_once(gate))
    return (
        rotation_kinds(gate.data[0], 1)
        if gate.data
        else Counter([gate.name if gate.name in ("CNOT", "T") else "Clifford"])
    )
