"""A system's block encoding as PennyLane operations."""

from collections import Counter
from collections.abc import Callable, Sequence

import pennylane as qp
from pennylane.wires import Wires, WiresLike

from ..errors import InputError
from ..gates.arithmetic import flip_if
from ..gates.naming import QUERIES, REFLECTIONS, named
from ..gates.operation import Gate, Part, Wire
from ..gates.preparation import inverse
from ..problem.embedding import Embedding
from ..problem.system import LinearSystem, as_system, embedding_of


class SystemPart(Part):
    """An operation whose gates follow from its system's matrix, so that its gate counts are cached on the oracle."""

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        if not all(isinstance(x, float) for x in self.data):
            return super().counted(count)
        others = {name: value for name, value in self.hyperparameters.items() if name != "embedding"}
        key = type(self), len(self.wires), *self.data, *others.items()
        known = self.hyperparameters["embedding"].oracle.gate_counts
        if key not in known:
            known[key] = super().counted(count)
        return known[key]


class Query(SystemPart):
    """One use of a system's block encoding, in its working basis. A wire before the encoding's own is a control.

    If it is `shifted`, A's multiple of the identity is left out.
    """

    num_params = 0
    part_name = QUERIES

    @staticmethod
    def compute_decomposition(wires: Wires, embedding: Embedding, shifted: bool = False) -> list[Gate]:
        encoding = embedding.oracle.shifted_encoding if shifted else embedding.oracle.encoding
        controls = len(wires) - encoding.work - embedding.qubits
        return encoding.gates(encoding.place(wires[controls:], wires[:controls]))


def step_of_walk(embedding: Embedding, control: Wire, wires: Sequence[Wire]) -> list[Gate]:
    """Return one controlled step of the walk: a query, then the phase −1 where the encoding's ancillas are 0.

    The same gates in reverse order are the step's inverse.

    For A = shift + normalisation·block it turns each eigenvector by ±θ, where λ = shift − normalisation·cos θ.
    """
    ancillas, scratch, register, _ = embedding.oracle.shifted_encoding.place(wires)
    query = Query(wires=[control, *wires], embedding=embedding, shifted=True)
    flip = flip_if(dict.fromkeys(ancillas, 0), control, scratch, register)
    reflection = [qp.Hadamard(control), *flip, qp.Hadamard(control)] if ancillas else [qp.Z(control)]
    return [query, *named(REFLECTIONS, reflection)]


def checked_wires(wires: WiresLike | None, **widths: int) -> list[Wire]:
    """Return a template's wires, by default 0, 1, 2, …, after checking their number against its registers' `widths`."""
    count = sum(widths.values())
    labels = list(range(count) if wires is None else Wires(wires))
    if len(labels) != count:
        parts = ", then ".join(f"{width} for the {name}" for name, width in widths.items())
        raise InputError(f"{len(labels)} wires were given, but this system needs {count}: {parts}.")
    return labels


class BlockEncoding(Part):
    """A unitary whose block with the work wires at 0 is ``A/normalisation``. It is its own inverse.

    The block is ``−A`` if A is negative definite, and ``[[0, A], [A†, 0]]`` if A is not Hermitian. An operator brings
    its own gates. A sum of Pauli words with ``bounds`` is encoded by PREPARE and SELECT, and a banded matrix with
    constant diagonals by shifts; neither forms a matrix. Any other is diagonalised.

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
        embedding = embedding_of(as_system(system))
        wires = checked_wires(wires, work=embedding.oracle.encoding.work, system=embedding.qubits)
        super().__init__(wires=wires, id=id, system=system)

    @property
    def normalisation(self) -> float:
        """The factor by which A is divided in the encoded block."""
        return embedding_of(self.hyperparameters["system"]).oracle.encoding.normalisation

    @staticmethod
    def compute_decomposition(wires: Wires, system: LinearSystem) -> list[Gate]:
        embedding = embedding_of(system)
        encoding = embedding.oracle.encoding
        change = encoding.basis(encoding.place(wires))
        return [*change, Query(wires=wires, embedding=embedding), *inverse(change)]
