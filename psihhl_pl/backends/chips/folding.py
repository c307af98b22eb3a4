"""More noise for a routed circuit, in the chip's own gates. It must not be transpiled again."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, pauli_twirl_2q_gates
from qiskit.circuit.library import Barrier, RZGate
from qiskit.transpiler import Target

from ...gates.folding import extra_gates, spread

_VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg")  # a change of frame: no pulse, and so no noise


def folded(circuit: QuantumCircuit, scale: float, target: Target) -> QuantumCircuit:
    """With `scale` times its gates of either width, and barriers that keep them from being cancelled."""
    fenced = []
    for step in _with_pulses(_with_entanglers(circuit, scale, 0.0), scale * _pulses(circuit), target).data:
        fenced.append(step)
        if _is_entangler(step) or _is_pulse(step):
            fenced.append(CircuitInstruction(Barrier(len(step.qubits)), step.qubits))
    return _like(circuit, fenced)


def twirled(circuit: QuantumCircuit, scale: float, target: Target, rng: np.random.Generator) -> QuantumCircuit:
    """Folded, with random Paulis that cancel round each two-qubit gate. Its repeated error then acts as random noise.

    The Paulis merge with the one-qubit gates, so those are folded last, to `scale` times what a twirl has at scale 1.
    """

    def twirl(plain: QuantumCircuit) -> QuantumCircuit:
        return pauli_twirl_2q_gates(plain, seed=int(rng.integers(2**63)), target=target)

    once = twirl(circuit)
    if scale == 1:
        return once
    return _with_pulses(twirl(_with_entanglers(circuit, scale, rng.random())), scale * _pulses(once), target)


def echo(circuit: QuantumCircuit) -> QuantumCircuit:
    """Every second two-qubit gate, twice: about as many of them, which together do nothing."""
    halves = [step for step in circuit.data if _is_entangler(step)][::2]
    return _like(circuit, [step for step in halves for _ in range(2)])


def _like(circuit: QuantumCircuit, steps: list[CircuitInstruction]) -> QuantumCircuit:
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
    count = circuit.num_nonlocal_gates()
    pairs, found = iter(spread(extra_gates(count, scale) // 2, count, phase)), []
    for step in circuit.data:
        found += [step] * (1 + 2 * next(pairs) if _is_entangler(step) else 1)
    return _like(circuit, found)


def _with_pulses(circuit: QuantumCircuit, wanted: float, target: Target) -> QuantumCircuit:
    """With about `wanted` one-qubit pulses, unless it has more already."""
    count = _pulses(circuit)
    pairs, found = iter(spread(max(round((wanted - count) / 2), 0), count)), []
    for step in circuit.data:
        found.append(step)
        if _is_pulse(step):
            found += _there_and_back(step, target) * next(pairs)
    return _like(circuit, found)


def _there_and_back(step: CircuitInstruction, target: Target) -> list[CircuitInstruction]:
    """Its inverse and itself; nothing if the chip has no such inverse."""
    inverse = step.operation.inverse()
    if step.name == "sx" and "rz" in target:
        turn = step.replace(operation=RZGate(math.pi), params=[math.pi])
        return [turn, step, turn, step]
    return [CircuitInstruction(inverse, step.qubits), step] if inverse.name in target else []
