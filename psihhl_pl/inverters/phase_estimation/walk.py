"""The walk of a block encoding (arXiv:1610.06546), in place of a time evolution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...gates.operation import Gate, Repeated, Wire
from ...operators.eigenbasis import Evolution
from ...problem.system import LinearSystem
from ..queries import step_of_walk
from .walk_fit import WalkSchedule


class WalkSteps(Repeated):
    """`count` steps, where the first wire is 1."""

    def one_step(self) -> list[Gate]:
        return step_of_walk(self.hyperparameters["system"], self.wires[0], self.wires.tolist()[1:])


@dataclass(frozen=True, eq=False)
class Walk(Evolution):
    """A unit of time is one step. The table is even, so +θ stands for both phases."""

    system: LinearSystem
    schedule: WalkSchedule

    diagonalised = False

    @property
    def work(self) -> int:
        return self.analysis.shifted_encoding.work

    def notes(self) -> list[str]:
        return self.analysis.encoding_notes(self.analysis.shifted_encoding)

    def powers(self, clock: Sequence[Wire], register: Sequence[Wire]) -> list[Gate]:
        encoding = self.analysis.shifted_encoding
        steps = [WalkSteps(wires=[wire, *register], system=self.system, count=2**j) for j, wire in enumerate(clock)]
        return [*encoding.basis(encoding.place(register)), *steps]

    def phases(self, power: int) -> np.ndarray:
        turns = self.schedule.angles(self.modes.padded(self.modes.ratios, 1)) / (2 * np.pi)
        return 2 * np.pi * (turns * 2.0**power % 1)
