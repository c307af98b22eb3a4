"""State vectors on an ideal simulator."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pennylane as qp
import scipy.sparse

from ..arrays import Array, Result
from ..devices import CheckedDevice
from ..gates.operation import Gate
from ..problem.queuing import unrecorded

BLOCK_QUBITS = 5


class Simulation:
    """An ideal device whose wires are called 0, 1, 2, … here, and what earlier runs on it found."""

    def __init__(self, device: qp.devices.Device) -> None:
        self.device, self.name = device, device.name
        self._checked = CheckedDevice(device)
        self.sparse = device.name in ("lightning.qubit", "default.qubit")
        self.ran = False
        self._kept: tuple[Hashable, Array] | None = None

    def remember(self, key: Hashable, make: Callable[[], Result]) -> Result:
        """What `make` gave for `key`. Only the last is kept, since it may hold a whole state."""
        if self._kept is None or self._kept[0] != key:
            self._kept = None
            self._kept = key, make()
        return self._kept[1]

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
