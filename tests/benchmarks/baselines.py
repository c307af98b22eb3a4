"""HHL₁ and HHL₂ with the swap test, as a user would write them without this library.

Each gives the probabilities of an even and an odd swap test among the kept shots: `[circuit, parity]`.
"""

import numpy as np


def _textbook(A, clock_qubits):
    """exp(iAt) with the largest eigenvalue on the middle bin, and the rotation angle of each bin."""
    values, vectors = np.linalg.eigh(A)
    unitary = (vectors * np.exp(1j * np.pi * values / values[-1])) @ vectors.conj().T
    bins = np.arange(1, 2**clock_qubits) * values[-1] / 2 ** (clock_qubits - 1)
    return unitary, 2 * np.arcsin(np.r_[0, np.minimum(values[0] / bins, 1)])


def parities(probabilities, kept, size):
    first, second = np.indices((size, size))
    found = probabilities.reshape(2, -1, size, size)[kept, 0]
    return np.bincount((np.bitwise_count(first & second) % 2).ravel(), found.ravel())


def pennylane(A, b, clock_qubits, alpha):
    import pennylane as qp

    unitary, angles = _textbook(A, clock_qubits)
    n = len(A).bit_length() - 1
    clock, system, second = np.split(np.arange(1, 1 + clock_qubits + 2 * n), [clock_qubits, clock_qubits + n])
    clock, system, second = clock.tolist(), system.tolist(), second.tolist()

    @qp.qnode(qp.device("lightning.qubit", wires=1 + clock_qubits + 2 * n))
    def circuit(mixed):
        qp.StatePrep(np.kron(b, b), system + second, normalize=True)
        estimation = qp.QuantumPhaseEstimation(unitary, system, clock)
        qp.SelectPauliRot(angles, clock, 0, "Y")
        qp.adjoint(qp.apply(estimation))
        if mixed:
            qp.RY(2 * alpha, 0)
        for pair in zip(system, second, strict=True):
            qp.CNOT(pair)
            qp.Hadamard(pair[0])
        return qp.probs()

    return np.array([parities(circuit(mixed), mixed, len(A)) for mixed in (0, 1)])


def aer(A, b, clock_qubits, alpha):
    """Controlled powers go in as matrices, which Aer applies natively. `Gate.control` would synthesise them."""
    from qiskit import QuantumCircuit, transpile
    from qiskit.circuit.library import QFTGate, UCRYGate
    from qiskit_aer import AerSimulator
    from scipy.linalg import block_diag

    unitary, angles = _textbook(A, clock_qubits)
    n = len(A).bit_length() - 1
    width = 2 * n + clock_qubits + 1
    second, system, clock, ancilla = range(n), range(n, 2 * n), range(2 * n, width - 1), width - 1
    estimation = QuantumCircuit(width)
    estimation.h(clock)
    for qubit in clock:
        estimation.unitary(block_diag(np.eye(len(A)), unitary), [*system, qubit])
        unitary = unitary @ unitary
    estimation.append(QFTGate(clock_qubits).inverse(), clock)

    simulator, found = AerSimulator(method="statevector"), []
    for mixed in 0, 1:
        circuit = QuantumCircuit(width)
        circuit.initialize(np.kron(b, b) / (b @ b), [*second, *system], normalize=True)
        circuit.compose(estimation, inplace=True)
        circuit.append(UCRYGate(angles.tolist()), [ancilla, *clock])
        circuit.compose(estimation.inverse(), inplace=True)
        if mixed:
            circuit.ry(2 * alpha, ancilla)
        circuit.cx(system, second)
        circuit.h(system)
        circuit.save_probabilities()
        result = simulator.run(transpile(circuit, simulator, optimization_level=0), shots=1).result()
        found.append(parities(result.data()["probabilities"], mixed, len(A)))
    return np.array(found)
