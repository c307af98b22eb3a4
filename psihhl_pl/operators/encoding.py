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
    """A unitary whose block with the `ancillas` at 0 is the operator over `normalisation`.

    Attributes:
        gates: the unitary, in its working basis. It takes and leaves its `scratch` wires at 0.
        basis: into that basis. A circuit applies this once before all its queries, and undoes it after them.
        eigenbasis: the eigenpairs, if those are that basis.
    """

    normalisation: float
    ancillas: int
    scratch: int
    gates: Callable[[Place], list[Gate]]
    basis: Callable[[Place], list[Gate]] = no_gates
    eigenbasis: Modes | None = None

    @property
    def work(self) -> int:
        return self.ancillas + self.scratch

    def place(self, wires: Sequence[Wire], control: Sequence[Wire] = ()) -> Place:
        """`wires` are the ancillas, the scratch wires and the system."""
        wires = list(wires)
        return Place(wires[: self.ancillas], wires[self.ancillas : self.work], wires[self.work :], list(control))
