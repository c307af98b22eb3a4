"""A block encoding: a matrix as one block of a unitary."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from pennylane.wires import Wires

from ..gates.naming import BASIS, named
from ..gates.operation import Gate, Memoised, Wire
from ..gates.registers import split


class EncodingWires(NamedTuple):
    """The wires of a block encoding, by role. It acts only where the `control`, which is no wire or one, is 1."""

    ancillas: list[Wire]
    scratch: list[Wire]
    system: list[Wire]
    control: list[Wire]


def no_gates(wires: EncodingWires) -> list[Gate]:
    return []


@dataclass(frozen=True, eq=False)
class Encoding:
    """An operator as `shift·I + normalisation·block`, where the block is a unitary's, with the `ancillas` at 0.

    Basis states past the operator's rows and columns are padding, which the block never mixes with the others.

    Attributes:
        gates: builds the unitary, in its working basis. It takes and leaves its `scratch` wires at 0.
        basis: builds the change into that basis. A circuit applies it once before all its queries, and undoes it after.
        padding_wires: the wires by which the system is wider in that basis. They are 0 outside it.
        self_inverse: whether the unitary is its own inverse.
        exact_limits: the `limits`, where a sum knows them better than its rounded shift and normalisation do.
    """

    normalisation: float
    ancillas: int
    scratch: int
    gates: Callable[[EncodingWires], list[Gate]]
    basis: Callable[[EncodingWires], list[Gate]] = no_gates
    padding_wires: int = 0
    shift: complex = 0.0
    self_inverse: bool = True
    exact_limits: tuple[float, float] | None = None

    @property
    def work(self) -> int:
        """The number of wires that the encoding needs besides the system's: ancillas, scratch and padding wires."""
        return self.ancillas + self.scratch + self.padding_wires

    @property
    def total_normalisation(self) -> float:
        """The factor that would divide the operator if its multiple of the identity were block-encoded too."""
        return abs(self.shift) + self.normalisation

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest eigenvalue that a Hermitian operator with this encoding can have."""
        return self.exact_limits or (self.shift.real - self.normalisation, self.shift.real + self.normalisation)

    @property
    def edge(self) -> float:
        """The least eigenvalue that this block encoding allows, at which the phase of its quantum walk is 0."""
        return self.limits[0]

    def place(self, wires: Sequence[Wire], control: Sequence[Wire] = ()) -> EncodingWires:
        """Split `wires`, in order, into the encoding's ancillas, scratch wires and system, and add the `control`."""
        wires, end = list(wires), self.ancillas + self.scratch
        return EncodingWires(wires[: self.ancillas], wires[self.ancillas : end], wires[end:], list(control))

    def within(self, ancillas: list[Wire], scratch: list[Wire], system: list[Wire], control: list[Wire]) -> list[Gate]:
        """Return the encoding's gates on `system` under `control`, using the first `ancillas` and `scratch` wires."""
        return self.gates(EncodingWires(ancillas[: self.ancillas], scratch[: self.scratch], system, control))

    def named(self, name: str, digest: str) -> "Encoding":
        """Return the same encoding, whose gates are one `Term` of that name. `digest` tells it from any other."""
        if not self.normalisation:
            return self
        basis = no_gates if self.basis is no_gates else lambda wires: named(BASIS, self.basis(wires))
        return replace(self, gates=NamedGates(name, digest, self.gates), basis=basis)


@dataclass(frozen=True)
class NamedGates:
    """Builds an operator's gates as one `Term`. It remembers their costs, so a shared subtree is counted once."""

    name: str
    digest: str
    build: Callable[[EncodingWires], list[Gate]] = field(compare=False, repr=False)
    memos: dict[tuple[int, ...], dict[Hashable, Any]] = field(default_factory=dict, compare=False, repr=False)

    def __call__(self, wires: EncodingWires) -> list[Gate]:
        return [Term(wires=[wire for role in wires for wire in role], source=self, widths=tuple(map(len, wires)))]

    def __deepcopy__(self, memo: object) -> "NamedGates":
        return self


class Term(Memoised):
    """The gates of one node of an operator's tree. `widths` divide its wires among the roles of `EncodingWires`."""

    @staticmethod
    def compute_decomposition(wires: Wires, source: NamedGates, widths: tuple[int, ...]) -> list[Gate]:
        return source.build(EncodingWires(*split(wires.tolist(), widths)))

    @property
    def memo(self) -> dict[Hashable, Any]:
        return self.hyperparameters["source"].memos.setdefault(self.hyperparameters["widths"], {})

    @property
    def part_name(self) -> str:  # type: ignore[override]
        return self.hyperparameters["source"].name

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: object = None) -> str:
        return base_label or self.part_name
