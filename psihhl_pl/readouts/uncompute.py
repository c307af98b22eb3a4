"""Undo the preparation of b. All of the system then reads 0 with the squared overlap's probability."""

import numpy as np
import pennylane as qp

from ..gates.operation import Gate
from ..tools.arrays import Array
from .magnitude import Magnitude


class Uncompute(Magnitude):
    name = "uncompute"
    scoring = (1,)

    def gates(self) -> list[Gate]:
        undo = [qp.adjoint(gate) for gate in reversed(self.prepare(self.problem.rhs, self.register))]
        return [*self.prepared(), *undo]

    def marks(self, register: list[int], sign: int) -> list[dict[int, int]]:
        return [dict.fromkeys(register, 0)]

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return np.where(system, -1, 1)

    def own_scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.maximum(signs, 0.0)[:, None]

    @staticmethod
    def passing(size: Array, overlap: Array) -> Array:
        return overlap
