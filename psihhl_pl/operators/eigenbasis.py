"""Gates that are built from a matrix's eigenvectors. They are the shortest, but already hold the answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pennylane as qp

from ..gates.operation import Gate, Wire
from .encoding import Encoding, Place
from .spectrum import Modes

if TYPE_CHECKING:
    from .analysis import Analysis


def eigenbasis_encoding(modes: Modes, normalisation: float) -> Encoding:
    """A query reflects one ancilla by an angle for each eigenvalue, in as many CNOTs as the matrix has rows."""
    angles = 2 * np.arccos(np.clip(modes.padded(modes.ratios, 1), -1, 1))

    def gates(place: Place) -> list[Gate]:
        [ancilla], _, register, control = place
        idle = np.zeros(len(angles) * len(control))
        return [
            qp.CZ([*control, ancilla]) if control else qp.Z(ancilla),
            qp.SelectPauliRot(np.r_[idle, angles], [*control, *register], ancilla, "Y"),
        ]

    return Encoding(normalisation, 1, 0, gates, lambda place: modes.change_of_basis(place.system), modes)


@dataclass(frozen=True, eq=False)
class Evolution:
    """exp(iA·time/hi) and its powers, exactly. A subclass may make them otherwise, and less exactly.

    In the eigenbasis a controlled power is a multiplexed Z rotation, up to a phase on the system alone, which the
    inverse of phase estimation undoes.
    """

    analysis: "Analysis"
    time: float

    diagonalised: ClassVar[bool] = True

    @property
    def work(self) -> int:
        """The wires that it needs before the system's."""
        return 0

    @property
    def simulable(self) -> bool:
        """Whether its `modes` can be found."""
        return not self.analysis.large

    @property
    def modes(self) -> Modes:
        """Of the operator whose evolution the gates are."""
        return self.analysis.all_modes

    @property
    def shift(self) -> float:
        """How far that operator may be from A, relative to the lower bound."""
        return 0.0

    def notes(self) -> list[str]:
        if not self.analysis.composed:
            return []
        return ["this clock's gates are built from A's eigenvectors. WalkClock() uses the operator's own."]

    def powers(self, clock: Sequence[Wire], register: Sequence[Wire]) -> list[Gate]:
        """Power 2^j where clock wire j is 1. The system may be left in another basis."""
        turns = [qp.SelectPauliRot(self.phases(j), register, wire) for j, wire in enumerate(clock)]
        return [*self.modes.change_of_basis(register), *turns]

    def phases(self, power: int) -> np.ndarray:
        """What each eigenvector gains from 2^power units of time."""
        return 2 * np.pi * (self.modes.padded(self.modes.ratios, 1) * (self.time / (2 * np.pi)) * 2.0**power % 1)
