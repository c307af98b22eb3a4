"""A simulator that keeps only the basis states which have an amplitude, for circuits too wide for a state vector."""

import numpy as np
import pennylane as qp


def run(gates, wires, states, amplitudes=None):
    """Return the basis states and amplitudes after `gates`. The first of `wires` is the most significant bit.

    Bits above the wires are left alone, so they can tell the runs from several inputs apart.
    """
    place = {wire: len(wires) - 1 - index for index, wire in enumerate(wires)}
    states = np.array(states, np.int64)
    amplitudes = np.ones(len(states), complex) if amplitudes is None else np.array(amplitudes, complex)
    with qp.QueuingManager.stop_recording():
        for gate, inverted in _simple(gates, False):
            states, amplitudes = _applied(gate, inverted, [place[wire] for wire in gate.wires], states, amplitudes)
    return states, amplitudes


def _simple(gates, inverted):
    for gate in reversed(gates) if inverted else gates:
        if isinstance(gate, qp.ops.Adjoint):
            yield from _simple([gate.base], not inverted)
        elif type(gate).__module__.startswith("psihhl_pl") and gate.name != "And":
            yield from _simple(gate.decomposition(), inverted)
        else:
            yield gate, inverted


def _applied(gate, inverted, places, states, amplitudes):
    if gate.name == "GlobalPhase":
        return states, amplitudes * np.exp((1j if inverted else -1j) * gate.data[0])
    *controls, target = places
    number, bit = sum((states >> place & 1) << i for i, place in enumerate(controls[::-1])), states >> target & 1
    if gate.name in ("PauliX", "CNOT", "Toffoli", "MultiControlledX", "And"):
        met = np.broadcast_to(number == 2 ** len(controls) - 1, states.shape)
        if gate.name == "And":  # which a measurement can undo only if its target is 0 before it or after it
            assert not bit.any() or (bit == met).all()
        return states ^ met.astype(np.int64) << target, amplitudes
    if gate.name == "SelectPauliRot":
        rotation = qp.RY if gate.hyperparameters["rot_axis"] == "Y" else qp.RZ
        blocks = rotation.compute_matrix(np.asarray(gate.data[0], float))
    else:  # a gate on its last wire, under controls
        matrix = gate.matrix().reshape(2 ** len(controls), 2, 2 ** len(controls), 2)
        blocks = np.einsum("iaib->iab", matrix)
    blocks = blocks.conj().transpose(0, 2, 1) if inverted else blocks
    low = states & ~(1 << target)
    found, index = np.unique(np.r_[low, low | 1 << target], return_inverse=True)
    parts = np.r_[blocks[number, 0, bit] * amplitudes, blocks[number, 1, bit] * amplitudes]
    sums = np.bincount(index, parts.real) + 1j * np.bincount(index, parts.imag)
    return found[np.abs(sums) > 1e-14], sums[np.abs(sums) > 1e-14]


def block_of(encoding, qubits, columns=None):
    """Return those columns of the matrix that a block encoding's real gates hold, under a control that is 1."""
    columns = np.arange(2**qubits) if columns is None else np.asarray(columns)
    wires = list(range(encoding.work + qubits))
    change, width = encoding.basis(encoding.place(wires)), len(wires) + 1
    gates = [*change, *encoding.gates(encoding.place(wires, ["on"])), *map(qp.adjoint, change[::-1])]
    starts = np.arange(len(columns)) << width | 1 << len(wires) | columns
    states, amplitudes = run(gates, ["on", *wires], starts)
    scratch = states >> qubits + encoding.padding_wires & 2**encoding.scratch - 1
    assert not scratch.any()
    kept = (states & 2 ** len(wires) - 1) >> qubits == 0
    block = np.zeros((2**qubits, len(columns)), complex)
    block[states[kept] & 2**qubits - 1, states[kept] >> width] = encoding.normalisation * amplitudes[kept]
    block[columns, np.arange(len(columns))] += encoding.shift
    return block


def prepared(recipe, controlled=False):
    """Return the vector that a recipe's gates prepare. Under a control that is 0 they must leave any state alone."""
    qubits = max(1, (recipe.size - 1).bit_length())
    ancillas, scratch = list(range(recipe.ancillas)), [f"s{i}" for i in range(recipe.scratch)]
    system = [f"x{i}" for i in range(qubits)]
    gates, wires = recipe.gates(ancillas, scratch, system, ["on"] * controlled), ["on", *ancillas, *scratch, *system]
    states, amplitudes = run(gates, wires, [controlled << len(wires) - 1])
    vector = np.zeros(2**qubits, complex)
    clean = (states & 2 ** (len(wires) - 1) - 1) < 2**qubits
    vector[states[clean] & 2**qubits - 1] = amplitudes[clean]
    if controlled:
        states, amplitudes = run(gates, wires, [recipe.size - 1])
        assert states[np.abs(amplitudes - 1) < 1e-9].tolist() == [recipe.size - 1]
    return vector[: recipe.size]
