"""Count the shots that are kept, and read nothing else."""

import numpy as np

from ..gates.operation import Gate
from ..problem.problem import Problem
from ..tools.arrays import Array
from .base import Readout, Source
from .magnitude import squares


class Share(Readout):
    name = "share"
    scoring = ()

    @classmethod
    def bases(cls, problem: Problem) -> int:
        return 1

    @property
    def places(self) -> int:
        return 1

    def gates(self) -> list[Gate]:
        return self.prepared()

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return np.ones(len(system), int)

    def probabilities(self, kept: Array, source: Source) -> Array:
        return squares(kept).sum(axis=-1)[None, :, None]

    def own_extremes(self) -> np.ndarray:
        return np.ones((1, 1))
