"""The paper's readout: a destructive swap test against a second copy of b."""

import numpy as np
import pennylane as qp

from ..gates.operation import Gate
from ..tools.arrays import Array
from .magnitude import Magnitude


class Swap(Magnitude):
    name = "swap"
    scoring = (1, -1)

    @property
    def extra(self) -> int:
        return self.problem.embedding.qubits

    def gates(self) -> list[Gate]:
        second = [wire + self.extra for wire in self.register]
        test = [gate for pair in zip(self.register, second, strict=True) for gate in (qp.CNOT(pair), qp.H(pair[0]))]
        return [*self.prepared(), *self.prepare(self.problem.rhs, second), *test]

    def marks(self, register: list[int], sign: int) -> list[dict[int, int]]:
        odd = [{wire: 1, wire + self.extra: 1} for wire in register]
        return [{}, *odd] if sign > 0 else odd

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return np.where(np.bitwise_count(system & extra) % 2, -1, 1)

    @staticmethod
    def passing(size: Array, overlap: Array) -> Array:
        return (size + overlap) / 2
