"""State vectors on an ideal simulator."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp
import scipy.sparse

from ..gates.operation import Gate
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..tools.limits import check_gates, check_memory
from ..tools.queuing import unrecorded
from .devices.checked import CheckedDevice
from .rewritten import Rewritten

BLOCK_QUBITS = 5  # of a dense gate, where a device takes no sparse one


class Simulation:
    """An ideal device whose wires are called 0, 1, 2, … here, and what earlier runs on it found."""

    def __init__(self, device: qp.devices.Device) -> None:
        self.device, self.name = device, device.name
        self._checked = CheckedDevice(device)
        self.sparse = device.name in ("lightning.qubit", "default.qubit")
        self.ran = False
        self._last: Rewritten | None = None

    def rewritten(self, inverter: PhaseEstimation) -> Rewritten:
        """Only the last is kept, since it holds a whole state."""
        if self._last is None or (self._last.system, self._last.clock) != (inverter.system, inverter.clock):
            self._last = None
            self._last = Rewritten(inverter.system, inverter.clock, self)
        return self._last

    def check_clock(self, inverter: PhaseEstimation, flag: bool) -> None:
        """Refuse one that `rewritten` could not hold."""
        qubits, bins, embedding = (
            int(flag) + inverter.schedule.qubits + inverter.embedding.qubits,
            inverter.schedule.size,
            inverter.embedding,
        )
        remedy = 'Use device="model", which holds no state vector, a smaller clock, or system.preconditioned().'
        check_memory(
            80 * 2.0 ** max(qubits, len(self.device.wires or ())) + 200 * bins,
            f"simulating {qubits} qubits ({inverter.schedule.qubits} for the clock, at κ = "
            f"{embedding.spectrum.kappa:.3g}) on "
            f"{self.name}",
            remedy if embedding.analysis.modelled else "Use a smaller system or clock.",
        )
        if not self.sparse:
            check_gates(bins / 2**BLOCK_QUBITS * 16, f"the rotation on {self.name}")

    @unrecorded()
    def run(self, state: np.ndarray, gates: Sequence[Gate]) -> np.ndarray:
        """The state after `gates`, which must be native to the device."""
        qubits, self.ran = len(state).bit_length() - 1, True
        return self._checked.state([qp.StatePrep(state, range(qubits)), *gates], qubits)

    def block_diagonal(self, blocks: np.ndarray, wires: Sequence[int]) -> list[Gate]:
        """`blocks[i]` on the last wires where the first hold i. They need not be unitary."""
        count, width, _ = blocks.shape
        columns = np.arange(count * width, dtype=np.int32).reshape(count, width).repeat(width, axis=0).ravel()
        rows = np.arange(0, blocks.size + 1, width)
        matrix = scipy.sparse.csr_matrix((blocks.ravel().astype(complex, copy=False), columns, rows))
        if self.sparse:
            return [qp.QubitUnitary(matrix, wires)]
        controls, size = len(wires) - BLOCK_QUBITS, 2**BLOCK_QUBITS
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
