"""A block encoding: a matrix as one block of a unitary."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..gates.operation import Gate, Wire
from .spectrum import Modes


class Place(NamedTuple):
    """Where a block encoding acts. It acts only where the `control`, no wire or one, is 1."""

    ancillas: list[Wire]
    scratch: list[Wire]
    system: list[Wire]
    control: list[Wire]


def no_gates(place: Place) -> list[Gate]:
    return []


@dataclass(frozen=True, eq=False)
class Encoding:
    """An operator as `shift·I + normalisation·block`, where the block is a unitary's, with the `ancillas` at 0.

    Basis states past the operator's rows and columns are padding, which the block never mixes with the others.

    Attributes:
        gates: the unitary, in its working basis. It takes and leaves its `scratch` wires at 0.
        basis: into that basis. A circuit applies this once before all its queries, and undoes it after them.
        held: the wires by which the system is wider in that basis. They are 0 outside it.
        eigenbasis: the eigenpairs, if those are that basis.
    """

    normalisation: float
    ancillas: int
    scratch: int
    gates: Callable[[Place], list[Gate]]
    basis: Callable[[Place], list[Gate]] = no_gates
    eigenbasis: Modes | None = None
    held: int = 0
    shift: complex = 0.0
    self_inverse: bool = True

    @property
    def work(self) -> int:
        return self.ancillas + self.scratch + self.held

    @property
    def reach(self) -> float:
        """The normalisation once the shift is in the block too."""
        return abs(self.shift) + self.normalisation

    @property
    def edge(self) -> float:
        """The least eigenvalue that it can hold, if it is Hermitian. The walk's phase is 0 there."""
        return self.shift.real - self.normalisation

    def place(self, wires: Sequence[Wire], control: Sequence[Wire] = ()) -> Place:
        """`wires` are the work wires and then the system."""
        wires, end = list(wires), self.ancillas + self.scratch
        return Place(wires[: self.ancillas], wires[self.ancillas : end], wires[end:], list(control))

    def within(self, ancillas: list[Wire], scratch: list[Wire], system: list[Wire], control: list[Wire]) -> list[Gate]:
        """Its gates, on the first of those ancillas and scratch wires."""
        return self.gates(Place(ancillas[: self.ancillas], scratch[: self.scratch], system, control))
