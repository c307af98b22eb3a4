"""A density-matrix simulator that gives the exact outcome probabilities of `default.mixed`, far faster.

The density matrix is kept as its real coefficients on the Pauli words, so a gate or a channel is one real matrix.
Neighbouring ones are merged before they meet the state. A wire joins the state only with its first gate, and after
its last gate only its two outcomes are kept.
"""

import itertools
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
import pennylane as qp

from ...gates.operation import Gate, Wire

_WIDEST = 3  # the most wires of one gate or channel
_MERGED = 2  # the most wires of a merged block; wider ones cost more to build than they save
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_ZERO = np.array([1.0, 0, 0, 1])
_MEASURED = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2
_IGNORED = np.array([[1.0, 0, 0, 0]])

Block = tuple[list[Wire], np.ndarray]  # wires, and the matrix on their Pauli words


def can_simulate(tape: qp.tape.QuantumScript) -> bool:
    return tape.batch_size is None and all(
        len(gate.wires) <= _WIDEST and (gate.has_matrix or isinstance(gate, qp.operation.Channel))
        for gate in tape.operations
    )


def probabilities(gates: Sequence[Gate], measured: Sequence[Wire]) -> np.ndarray:
    """Return the probability of each outcome of the `measured` wires, with the first as the most significant bit."""
    known: dict[tuple[object, ...], np.ndarray] = {}
    blocks = []
    for gate in gates:
        key = gate.name, len(gate.wires), repr(gate.hyperparameters), *(np.asarray(x).tobytes() for x in gate.data)
        if gate.wires and key not in known:
            kraus = gate.kraus_matrices() if isinstance(gate, qp.operation.Channel) else [gate.matrix()]
            known[key] = transfer_matrix(np.array(kraus, complex))
        if gate.wires:
            blocks.append((gate.wires.tolist(), known[key]))
    return probabilities_after(blocks, measured)


def probabilities_after(steps: Sequence[Block], measured: Sequence[Wire]) -> np.ndarray:
    """Return the outcome probabilities of the `measured` wires after steps given as Pauli transfer matrices."""
    blocks = _merged(steps)
    last = {wire: index for index, (wires, _) in enumerate(blocks) for wire in wires}
    state, axes = np.ones(()), list[Wire]()
    for index, (wires, matrix) in enumerate(blocks):
        ends = [np.eye(4) if last[wire] > index else _MEASURED if wire in measured else _IGNORED for wire in wires]
        starts = [np.eye(4) if wire in axes else _ZERO[:, None] for wire in wires]
        if any(side.shape != (4, 4) for side in ends + starts):
            matrix = reduce(np.kron, ends) @ matrix @ reduce(np.kron, starts)
        known = [axes.index(wire) for wire in wires if wire in axes]
        matrix = matrix.reshape([len(end) for end in ends] + [4] * len(known))
        state = np.tensordot(matrix, state, (list(range(len(wires), matrix.ndim)), known))
        axes = wires + [wire for wire in axes if wire not in wires]
    for wire in measured:
        if wire not in axes:
            state, axes = np.multiply.outer(state, [1.0, 0.0]), [*axes, wire]
    order = [axes.index(wire) for wire in measured]
    return np.maximum(np.moveaxis(state, order, range(len(order))).ravel(), 0)


def _merged(steps: Sequence[Block]) -> list[Block]:
    """Multiply neighbouring `steps`, each a list of wires and a Pauli transfer matrix, into fewer such steps.

    Each product is delayed until a later gate needs its wires, so that they join the simulated state as late as
    possible.
    """
    done: list[Block] = []
    waiting: dict[Wire, Block] = {}
    for wires, own in steps:
        before = list({id(waiting[wire]): waiting[wire] for wire in wires if wire in waiting}.values())
        joined = list(dict.fromkeys([*(wire for block in before for wire in block[0]), *wires]))
        if len(joined) > _MERGED:
            for block in before:
                if not set(block[0]) <= set(wires):
                    done.append(block)
                    for wire in block[0]:
                        del waiting[wire]
            before, joined = [block for block in before if set(block[0]) <= set(wires)], wires
        matrix = _widened((wires, own), joined)
        for block in before:
            matrix = matrix @ _widened(block, joined)
        waiting |= dict.fromkeys(joined, (joined, matrix))
    return _promptly_measured(done, list({id(block): block for block in waiting.values()}.values()))


def _promptly_measured(done: list[Block], final: list[Block]) -> list[Block]:
    """Merge two lists of operations, placing each of `final` straight after the last of `done` that shares a wire.

    Its wires can then be measured early, which shrinks the simulated state. One that shares no wire goes last.
    """
    last = {wire: index for index, (wires, _) in enumerate(done) for wire in wires}
    places = [max(last.get(wire, -1) for wire in wires) for wires, _ in final]
    order = [*enumerate(done), *zip((len(done) if place < 0 else place for place in places), final, strict=True)]
    return [block for _, block in sorted(order, key=lambda item: item[0])]


def _widened(block: Block, wires: list[Wire]) -> np.ndarray:
    """Extend `block`, a list of wires and their Pauli transfer matrix, to a matrix on all of `wires` in that order.

    It acts as the identity on the added wires.
    """
    own, matrix = block
    if own == wires:
        return matrix
    order, size = own + [wire for wire in wires if wire not in own], 4 ** len(wires)
    wide = matrix[:, None, :, None] * np.eye(size // len(matrix))[:, None]
    places = [order.index(wire) for wire in wires]
    return wide.reshape([4] * 2 * len(wires)).transpose(places + [len(wires) + p for p in places]).reshape(size, size)


def transfer_matrix(kraus: np.ndarray) -> np.ndarray:
    """Return the Pauli transfer matrix of a channel, given its Kraus operators.

    Entry (i, j) is tr(Pᵢ · channel(Pⱼ)) / 2ⁿ, for the Pauli words P.
    """
    size = kraus.shape[-1]
    words = _words(size.bit_length() - 1)
    acting = np.einsum("kab,kcd->acbd", kraus, kraus.conj()).reshape(words.shape)
    return (words.conj() @ acting @ words.T).real / size


@cache
def _words(qubits: int) -> np.ndarray:
    """Return a matrix with each flattened Pauli word on that many qubits as a row."""
    return np.array([reduce(np.kron, word).ravel() for word in itertools.product(_PAULIS, repeat=qubits)])
