"""The time evolution that phase estimation measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pennylane as qp

from ..errors import TooLargeError
from ..gates.naming import QUERIES, named
from ..gates.operation import Gate, Wire
from ..tools.limits import MAX_DIMENSION
from .spectrum import Model, Modes


@dataclass(frozen=True, eq=False)
class Evolution:
    """The unitary exp(iA·time/hi) and its powers, built exactly from A's eigenvectors unless a subclass differs.

    In the eigenbasis a controlled power is a multiplexed Z rotation, up to a phase on the system alone, which the
    inverse of phase estimation undoes. A simulator has a shortcut only if there is an `eigenbasis`. `remarks` are the
    notes that a result gets.
    """

    eigenbasis: Model | None
    time: float
    remarks: tuple[str, ...]

    diagonalised: ClassVar[bool] = True

    @staticmethod
    def too_large() -> TooLargeError:
        return TooLargeError(
            f"A is larger than {MAX_DIMENSION}×{MAX_DIMENSION}, so it is not diagonalised and has no gates to run. Use "
            'device="model", or give A as a sum of Pauli words with bounds=(lo, hi).'
        )

    @property
    def work(self) -> int:
        """The number of work wires that the evolution needs before the system's."""
        return 0

    @property
    def modes(self) -> Modes:
        """The eigenpairs of the operator whose evolution the gates really are."""
        if self.eigenbasis is None:
            raise self.too_large()
        return self.eigenbasis.modes

    @property
    def perturbation(self) -> float:
        """A bound on the distance from A to the operator that the gates evolve by, over the lower bound."""
        return 0.0

    def notes(self) -> list[str]:
        return list(self.remarks)

    def powers(self, clock: Sequence[Wire], register: Sequence[Wire]) -> list[Gate]:
        """Return the gates of power 2^j where clock wire j is 1. The system may be left in another basis."""
        turns = [qp.SelectPauliRot(self.phases(j), register, wire) for j, wire in enumerate(clock)]
        return [*self.modes.change_of_basis(register), *named(QUERIES, turns)]

    def phases(self, power: int) -> np.ndarray:
        """Return the phase, from 0 to 2π, by which the evolution raised to 2^power turns each eigenvector."""
        return 2 * np.pi * (self.modes.padded(self.modes.ratios, 1) * (self.time / (2 * np.pi)) * 2.0**power % 1)
