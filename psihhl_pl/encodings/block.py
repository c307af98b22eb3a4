"""What every block encoding knows, and one use of it as a PennyLane operation."""

from collections.abc import Sequence
from dataclasses import dataclass

from pennylane.wires import Wires

from ..errors import TooLargeError
from ..gates.operation import Gate, Part, Wire
from ..gates.preparation import prepare_state
from ..limits import MAX_DIMENSION
from ..problem.embedding import Embedding
from ..problem.system import LinearSystem, embedding_of, rhs_of


@dataclass(frozen=True)
class Encoding:
    """A unitary U whose block with the `ancillas` at 0 is the system's Hermitian operator over `normalisation`.

    U is its own inverse. Its wires are the ancillas, `scratch` wires that it takes and leaves at 0, and the system.
    This base class stands for a matrix that has no gates, whose queries can still be modelled and counted.
    """

    system: LinearSystem

    @property
    def embedding(self) -> Embedding:
        return embedding_of(self.system)

    @property
    def normalisation(self) -> float:
        return self.embedding.spectrum.high

    @property
    def ancillas(self) -> int:
        return 1

    @property
    def scratch(self) -> int:
        return 0

    @property
    def qubits(self) -> int:
        return self.ancillas + self.scratch + self.embedding.qubits

    @property
    def gap(self) -> float:
        """The block's least nonzero singular value: 1/κ, for the κ that sets the number of queries."""
        return min(self.embedding.spectrum.low / self.normalisation, 1.0)

    def split(self, wires: Sequence[Wire]) -> tuple[list[Wire], list[Wire], list[Wire]]:
        """The ancillas, the scratch wires and the system."""
        wires, end = list(wires), self.ancillas + self.scratch
        return wires[: self.ancillas], wires[self.ancillas : end], wires[end:]

    def gates(self, wires: Sequence[Wire], control: Sequence[Wire]) -> list[Gate]:
        """U in its working basis, only where `control` (no wire or one) is 1."""
        raise TooLargeError(
            f"past {MAX_DIMENSION} rows, a block encoding has gates only for a sum of Pauli words with bounds=, or a "
            'sparse banded matrix with constant diagonals. Use device="model", which needs none.'
        )

    def to_working_basis(self, register: Sequence[Wire]) -> list[Gate]:
        """What a circuit applies once before all its queries, and undoes after them."""
        return []

    def prepare_rhs(self, register: Sequence[Wire]) -> list[Gate]:
        """From |0⟩ to b, in the working basis."""
        return prepare_state(rhs_of(self.system), self.embedding, register)

    def query(self, wires: Sequence[Wire], control: Sequence[Wire] = ()) -> "Query":
        return Query(wires=[*control, *wires], encoding=self)


class Query(Part):
    """One use of a block encoding, in its working basis. A wire before the encoding's own is a control."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Wires, encoding: Encoding) -> list[Gate]:
        return encoding.gates(list(wires)[-encoding.qubits :], list(wires)[: -encoding.qubits])
