"""Gate folding and twirling of a routed circuit, in the chip's own gates. The results must not be transpiled again."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, pauli_twirl_2q_gates
from qiskit.circuit.library import Barrier, RZGate
from qiskit.transpiler import Target

from ...gates.folding import extra_gates, spread

_VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg")  # these only change the frame, so they have no noise


def folded(circuit: QuantumCircuit, scale: float, target: Target) -> QuantumCircuit:
    """Return the circuit with `scale` times its one- and two-qubit gates, and barriers that stop them cancelling."""
    fenced = []
    for step in _with_pulses(_with_entanglers(circuit, scale, 0.0), scale * _pulses(circuit), target).data:
        fenced.append(step)
        if _is_entangler(step) or _is_pulse(step):
            fenced.append(CircuitInstruction(Barrier(len(step.qubits)), step.qubits))
    return _with_steps(circuit, fenced)


def twirled(circuit: QuantumCircuit, scale: float, target: Target, rng: np.random.Generator) -> QuantumCircuit:
    """Return the circuit folded to `scale`, with random Pauli gates that cancel around each two-qubit gate.

    A gate's coherent error then acts as random noise. The Paulis merge with the one-qubit gates, so those are folded
    last, to `scale` times the number that a twirled circuit has at scale 1.
    """

    def twirl(plain: QuantumCircuit) -> QuantumCircuit:
        return pauli_twirl_2q_gates(plain, seed=int(rng.integers(2**63)), target=target)

    once = twirl(circuit)
    if scale == 1:
        return once
    return _with_pulses(twirl(_with_entanglers(circuit, scale, rng.random())), scale * _pulses(once), target)


def echo(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit that runs every second two-qubit gate twice. It has about as many of them, and does nothing."""
    halves = [step for step in circuit.data if _is_entangler(step)][::2]
    return _with_steps(circuit, [step for step in halves for _ in range(2)])


def _with_steps(circuit: QuantumCircuit, steps: list[CircuitInstruction]) -> QuantumCircuit:
    """Return a circuit of `steps` on the same qubits as `circuit`."""
    found = circuit.copy_empty_like()
    for step in steps:
        found._append(step)  # Qiskit documents this as public, for instructions that need no check
    return found


def _is_entangler(step: CircuitInstruction) -> bool:
    return len(step.qubits) == 2 and step.name != "barrier"


def _is_pulse(step: CircuitInstruction) -> bool:
    return len(step.qubits) == 1 and step.name not in (*_VIRTUAL, "barrier")


def _pulses(circuit: QuantumCircuit) -> int:
    return sum(map(_is_pulse, circuit.data))


def _with_entanglers(circuit: QuantumCircuit, scale: float, phase: float) -> QuantumCircuit:
    """Return the circuit with about `scale` times its two-qubit gates, by repeating some an odd number of times.

    `phase` is an offset that changes which gates get the extra copies.
    """
    count = circuit.num_nonlocal_gates()
    pairs, found = iter(spread(extra_gates(count, scale) // 2, count, phase)), []
    for step in circuit.data:
        found += [step] * (1 + 2 * next(pairs) if _is_entangler(step) else 1)
    return _with_steps(circuit, found)


def _with_pulses(circuit: QuantumCircuit, wanted: float, target: Target) -> QuantumCircuit:
    """Return the circuit with its one-qubit pulses folded to about `wanted` in all, unless it has more already."""
    count = _pulses(circuit)
    pairs, found = iter(spread(max(round((wanted - count) / 2), 0), count)), []
    for step in circuit.data:
        found.append(step)
        if _is_pulse(step):
            found += _inverse_pair(step, target) * next(pairs)
    return _with_steps(circuit, found)


def _inverse_pair(step: CircuitInstruction, target: Target) -> list[CircuitInstruction]:
    """Return the gate's inverse followed by the gate, or nothing if the chip lacks that inverse."""
    inverse = step.operation.inverse()
    if step.name == "sx" and "rz" in target:
        turn = step.replace(operation=RZGate(math.pi), params=[math.pi])
        return [turn, step, turn, step]
    return [CircuitInstruction(inverse, step.qubits), step] if inverse.name in target else []
