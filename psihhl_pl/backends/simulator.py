"""Rewrites for ideal state-vector simulators. The circuits that users draw and export have none of them.

The device evolves clock, system and ancilla through the controlled powers, the Fourier transform, the
eigenvalue rotation and the inverses of the first two. Around that:

- the run starts from the window times b in A's eigenbasis, and the clock's return to 0 is read as the
  overlap with the window;
- phase estimation runs once for all γ, and without the ancilla;
- the rotation is one sparse gate, and the controlled powers are a few, not 2ⁿ gates made in Python;
- on a long clock, most of the Fourier transform's controlled phases are fused into diagonals;
- the Trotter steps of a power are fused into one gate;
- the readouts are those of `Ideal`.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse

from ..encodings.evolution import TrotterSteps
from ..limits import check_gates, check_memory
from ..problem.embedding import Dense
from ..problem.queuing import unrecorded
from ..templates.parts import PhaseEstimation, clock_state, eigenphases, inverse_fourier
from ..templates.readouts import Circuit, Question
from .base import Ideal
from .device import check_wires, too_large

MAX_FUSED_QUBITS = 9
_DIAGONAL_QUBITS = 14  # a diagonal this wide still fits the cache
_BLOCK_QUBITS = 5
_FOURIER_QUBITS = 4


class Simulator(Ideal):
    def __init__(self, question: Question, device: Any) -> None:
        super().__init__(question)
        self.device, self.name = device, device.name
        self.rounding = float(np.finfo(getattr(device, "c_dtype", complex)).eps)
        self._sparse = device.name in ("lightning.qubit", "default.qubit")
        self._embedding, self._schedule = question.target.system._embedding, question.schedule
        wires = list(device.wires or question.registers.wires)[: len(question.registers.wires)]
        # The ancilla comes first, but phase estimation must find its own wires at the front of the device.
        self._before, self._after = wires[: self._schedule.qubits + self._embedding.qubits], wires

    def check(self, circuits: Sequence[Circuit]) -> None:
        check_wires(self.device, self.question, circuits)
        qubits = len(self.question.registers.wires) - all(circuit.stage == "spectral" for circuit in circuits)
        needed = 80 * 2.0 ** max(qubits, len(self.device.wires or ())) + 200 * self._schedule.size
        check_memory(needed, *too_large(self.question, circuits, self.name))
        if not self._sparse:
            check_gates(self._schedule.size / 2**_BLOCK_QUBITS * 16, f"the rotation on {self.name}")

    @unrecorded()
    def _run(self, state: np.ndarray, wires: list[Any], gates: list[Any]) -> np.ndarray:
        # These gates are all native, so the device's own preprocessing would only copy them.
        tape = qp.tape.QuantumScript([qp.StatePrep(state, wires), *gates], [qp.state()])
        return np.asarray(self.device.execute([tape])[0]).reshape(len(state), -1)[:, 0]

    @cached_property
    def _window(self) -> np.ndarray:
        return clock_state(self._schedule)

    @cached_property
    def _estimated(self) -> np.ndarray:
        """The clock and system after phase estimation."""
        embedding, b = self._embedding, self.question.target.system._rhs.unit
        start = np.zeros(2**embedding.qubits, complex)
        if isinstance(embedding, Dense):
            start[embedding.support] = embedding.to_eigenbasis(b)
        else:
            embedding.check_spectrum()
            start[:] = b
        return self._run(np.outer(self._window, start).ravel(), self._before, self._estimation(self._before))

    @cached_property
    def _undo(self) -> list[Any]:
        return self._estimation(self._after[1:], inverse=True)

    @unrecorded()
    def _estimation(self, wires: list[Any], inverse: bool = False) -> list[Any]:
        """Phase estimation after the window and the change of basis."""
        system, count = self.question.target.system, self._schedule.qubits
        clock, register, powers = wires[:count], wires[count:], []
        if isinstance(self._embedding, Dense):
            width = max(1, _DIAGONAL_QUBITS - len(register))
            for first in range(0, count, width):
                diagonal = np.ones((1, 2 ** len(register)), complex)
                for j in reversed(range(first, min(first + width, count))):
                    phases = np.exp((-1j if inverse else 1j) * eigenphases(system, self._schedule, j))
                    diagonal = np.vstack([diagonal, diagonal * phases])
                powers += self._block_diagonal(diagonal.reshape(-1, 1, 1), [*clock[first : first + width], *register])
        else:
            gates = PhaseEstimation.compute_decomposition(wires, system, self.question.clock)
            steps = [gate.adjoint() if inverse else gate for gate in gates if isinstance(gate, TrotterSteps)]
            step = qp.matrix(qp.tape.QuantumScript(steps[0].one_step()), wire_order=steps[0].wires)
            power = np.linalg.matrix_power(step[len(step) // 2 :, len(step) // 2 :], steps[0].hyperparameters["count"])
            for gate in steps:
                # Rounding would grow with the power, so each is brought back to the nearest unitary.
                power = power @ (3 * np.eye(len(power)) - power.conj().T @ power) / 2
                powers.append(qp.ControlledQubitUnitary(power, gate.wires))
                power = power @ power
        fourier = self._fourier(clock, inverse)
        return fourier + powers if inverse else powers + fourier

    def _fourier(self, clock: list[Any], inverse: bool) -> list[Any]:
        """The inverse Fourier transform, or its inverse. The phases between groups of wires are a few diagonals."""
        size = _FOURIER_QUBITS if self.name == "lightning.qubit" and len(clock) > 12 else len(clock)
        gates, turn = [], (1j if inverse else -1j) * np.pi
        for start in reversed(range(0, len(clock), size)):
            group = clock[start : start + size]
            for first in range(start + size, len(clock), _DIAGONAL_QUBITS - size):
                later = clock[first : first + _DIAGONAL_QUBITS - size]
                # Wires j and k > j share the phase π·2^j/2^k, so the sum over pairs is a product of two sums.
                left = np.arange(2**size).reshape((2,) * size).T.ravel()
                right = np.arange(2 ** len(later)) * 2.0 ** (start + 1 - first - len(later))
                gates += self._block_diagonal(np.exp(turn * np.outer(left, right)).reshape(-1, 1, 1), group + later)
            gates += [gate.adjoint() if inverse else gate for gate in inverse_fourier(group)]
        return gates[::-1] if inverse else gates

    def _block_diagonal(self, blocks: np.ndarray, wires: list[Any]) -> list[Any]:
        count, width, _ = blocks.shape
        columns = np.arange(count * width, dtype=np.int32).reshape(count, width).repeat(width, axis=0).ravel()
        rows = np.arange(0, blocks.size + 1, width)
        matrix = scipy.sparse.csr_matrix((blocks.ravel().astype(complex, copy=False), columns, rows))
        if self._sparse:
            return [qp.QubitUnitary(matrix, wires)]
        controls, size = len(wires) - _BLOCK_QUBITS, 2**_BLOCK_QUBITS
        if controls <= 0:
            return [qp.QubitUnitary(matrix.toarray(), wires)]
        return [
            qp.ControlledQubitUnitary(
                matrix[i * size : (i + 1) * size, i * size : (i + 1) * size].toarray(),
                wires,
                control_values=[int(bit) for bit in f"{i:0{controls}b}"],
            )
            for i in range(2**controls)
        ]

    @unrecorded()
    def _final(self, gamma: float) -> np.ndarray:
        """`[ancilla, clock, system]` just before the window is undone."""
        right = np.clip(gamma * self._schedule.table(), -1, 1)
        wrong = np.sqrt((1 - right) * (1 + right))
        ancilla, *clock = self._after[: 1 + self._schedule.qubits]
        blocks = np.stack([wrong, -right, right, wrong], axis=1).reshape(-1, 2, 2)
        gates = self._block_diagonal(blocks, [*clock, ancilla]) + self._undo
        state = np.zeros(2 * len(self._estimated), self._estimated.dtype)
        state[: len(self._estimated)] = self._estimated
        return self._run(state, self._after, gates).reshape(2, self._schedule.size, -1)

    def evolve(self, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        wrong, right = self._window @ self._final(gamma)
        if isinstance(self._embedding, Dense):
            wrong, right = (self._embedding.from_eigenbasis(x[self._embedding.support]) for x in (wrong, right))
        return wrong, right

    def bins(self) -> tuple[np.ndarray, np.ndarray]:
        weights = np.abs(self._estimated.reshape(self._schedule.size, -1)) ** 2
        return np.arange(self._schedule.size), weights.sum(axis=1, dtype=float)

    def ancilla(self, alpha: float, gamma: float) -> float:
        wrong, right = self._final(gamma)
        return float(np.linalg.norm(np.sin(alpha) * wrong + np.cos(alpha) * right) ** 2)
