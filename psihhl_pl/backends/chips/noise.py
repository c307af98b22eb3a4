"""The noise that a Qiskit backend states for itself. Nothing in this module runs on the backend."""

from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Instruction
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM
from qiskit.transpiler import Target

from ...tools.arrays import on_each_wire
from ...tools.extras import require
from ..devices import density
from ..devices.choice import is_aer

Qubits = tuple[int, ...]


def steps(circuit: QuantumCircuit) -> list[tuple[Instruction, Qubits]]:
    """Return the circuit's gates, each with the indices of its qubits. Barriers and measurements are left out."""
    numbers = {qubit: number for number, qubit in enumerate(circuit.qubits)}
    gates = (step for step in circuit.data if step.name not in ("barrier", "measure"))
    return [(step.operation, tuple(numbers[qubit] for qubit in step.qubits)) for step in gates]


class StatedNoise:
    """An Aer simulator's noise model, or any other backend's error rates.

    Attributes:
        noisy: whether the backend has noise. It is None if the backend states no rates and is no Aer simulator.
        noisy_gates: the names of the gates that a noise model acts on.
    """

    def __init__(self, backend: BackendV2, target: Target) -> None:
        self._backend, self._target, self._simulated = backend, target, is_aer(backend)
        self._channels: dict[tuple[str, Qubits], np.ndarray] = {}
        self.noisy: bool | None
        self.noisy_gates: list[str] = []
        if not self._simulated:
            self.noisy = any(each and each.error for name in target for each in target[name].values()) or None
        elif backend.options.noise_model is None:
            self.noisy = False
        else:
            self.noisy, self.noisy_gates = not self._model.is_ideal(), self._model.noise_instructions

    @property
    def misreads(self) -> bool:
        """Whether the backend states that it has readout errors."""
        if self._simulated:
            return bool(self._readout_matrices)
        return any(each and each.error for each in self._target.get("measure", {}).values())

    def covers(self, circuit: QuantumCircuit) -> bool:
        """Return whether the noise of each of the circuit's two-qubit gates is known."""
        pairs = ((gate, qubits) for gate, qubits in steps(circuit) if len(qubits) == 2)
        return self._simulated or (bool(self.noisy) and all(self._rate(*each) for each in pairs))

    def faults(self, circuit: QuantumCircuit) -> float:
        """Return the mean number of the circuit's gates that go wrong in one shot."""
        return sum(self._rate(gate, qubits) for gate, qubits in steps(circuit)) if self.noisy else 0.0

    def _rate(self, gate: Instruction, qubits: Qubits) -> float:
        """Return the probability that the gate goes wrong on these qubits."""
        size = 2 ** len(qubits)
        if self._simulated:
            return float(1 - np.trace(self._channel(gate, qubits)) / size**2)
        stated = self._target[gate.name].get(qubits)
        # A stated error is a mean over states, and a fault leaves one in size + 1 of those as they were.
        return (stated.error or 0.0) * (size + 1) / size if stated else 0.0

    def probabilities(self, circuit: QuantumCircuit, measured: Qubits) -> np.ndarray:
        """Return the noisy outcome probabilities of the `measured` qubits, averaged over all twirls.

        The first measured qubit is the most significant bit.
        """
        known: dict[tuple[object, ...], density.Block] = {}
        blocks = []
        for gate, qubits in steps(circuit):
            if (key := (gate.name, qubits, *gate.params)) not in known:
                known[key] = self._block(gate, qubits)
            blocks.append(known[key])
        misreadings = [
            self._readout_matrices.get(qubit, self._readout_matrices.get(None, np.eye(2))).T for qubit in measured
        ]
        return on_each_wire(misreadings, density.probabilities_after(blocks, list(measured)))

    def _block(self, gate: Instruction, qubits: Qubits) -> density.Block:
        """Return the qubits and the Pauli transfer matrix of the gate followed by its noise."""
        error = self._channel(gate, qubits)
        if len(qubits) == 2:
            error = np.diag(np.diag(error))  # twirling leaves only the diagonal
        # Qiskit's first qubit is its least significant.
        return list(qubits[::-1]), error @ density.transfer_matrix(gate.to_matrix()[None])

    @cached_property
    def _model(self) -> Any:
        if self._simulated:
            return self._backend.options.noise_model or require("qiskit_aer.noise").NoiseModel()
        return require("qiskit_aer.noise").NoiseModel.from_backend(self._backend)

    def _channel(self, gate: Instruction, qubits: Qubits) -> np.ndarray:
        """Return the Pauli transfer matrix of the noise that follows the gate."""
        if (gate.name, qubits) not in self._channels:
            alone = QuantumCircuit(max(qubits) + 1)
            alone.append(gate, qubits)
            added = require("qiskit_aer.utils").insert_noise(alone, self._model).data[1:]
            matrix = PTM(added[0].operation).data.real if added else np.eye(4 ** len(qubits))
            self._channels[gate.name, qubits] = matrix
        return self._channels[gate.name, qubits]

    @cached_property
    def _readout_matrices(self) -> dict[int | None, np.ndarray]:
        """Each qubit's readout matrix, indexed `[true bit, read bit]`. The key None stands for all other qubits."""
        errors = (each for each in self._model.to_dict()["errors"] if each["type"] == "roerror")
        return {each.get("gate_qubits", [[None]])[0][0]: np.array(each["probabilities"]) for each in errors}
