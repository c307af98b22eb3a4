"""A system's block encoding as PennyLane operations."""

from pennylane.wires import Wires, WiresLike

from ..errors import InputError
from ..gates.operation import Gate, Part, Wire
from ..gates.preparation import inverse
from ..operators.encoding import Encoding
from ..problem.system import LinearSystem, as_system, embedding_of


def encoding_of(system: LinearSystem) -> Encoding:
    return embedding_of(system).analysis.encoding


class Query(Part):
    """One use of a system's block encoding, in its working basis. A wire before the encoding's own is a control."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Wires, system: LinearSystem) -> list[Gate]:
        encoding = encoding_of(system)
        controls = len(wires) - encoding.work - embedding_of(system).qubits
        return encoding.gates(encoding.place(wires[controls:], wires[:controls]))


def checked_wires(wires: WiresLike | None, **widths: int) -> list[Wire]:
    """A template's wires, which are 0, 1, 2, … by default. `widths` are those of its registers, in order."""
    count = sum(widths.values())
    labels = list(range(count) if wires is None else Wires(wires))
    if len(labels) != count:
        parts = ", then ".join(f"{width} for the {name}" for name, width in widths.items())
        raise InputError(f"{len(labels)} wires were given, but this system needs {count}: {parts}.")
    return labels


class BlockEncoding(Part):
    """A unitary whose block with the work wires at 0 is ``A/normalisation``. It is its own inverse.

    The block is ``−A`` if A is negative definite, and ``[[0, A], [A†, 0]]`` if A is not Hermitian. A sum of Pauli
    words with ``bounds`` is encoded by PREPARE and SELECT, and a banded matrix with constant diagonals by shifts;
    neither forms a matrix. Any other is diagonalised.

    Args:
        system: gives A. Its ``b`` is not used.
        wires: the work wires, then the system, most significant first. By default 0, 1, 2, …

    Raises:
        InputError: if the number of wires is wrong. The message gives the right one.

    >>> block = ph.templates.BlockEncoding(ph.LinearSystem([[3, 1], [1, 3]]))
    >>> (qp.matrix(block)[:2, :2] * block.normalisation).real.round(9)
    array([[3., 1.],
           [1., 3.]])
    """

    num_params = 0

    def __init__(self, system: LinearSystem, wires: WiresLike | None = None, id: str | None = None) -> None:
        encoding = encoding_of(as_system(system))
        wires = checked_wires(wires, work=encoding.work, system=embedding_of(system).qubits)
        super().__init__(wires=wires, id=id, system=system)

    @property
    def normalisation(self) -> float:
        """What the block is divided by."""
        return encoding_of(self.hyperparameters["system"]).normalisation

    @staticmethod
    def compute_decomposition(wires: Wires, system: LinearSystem) -> list[Gate]:
        encoding = encoding_of(system)
        change = encoding.basis(encoding.place(wires))
        return [*change, Query(wires=wires, system=system), *inverse(change)]
