"""Which block encoding a system gets, and that encoding as a template."""

from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse
from pennylane.wires import Wires, WiresLike

from ..errors import InputError
from ..gates.operation import Gate, Part, Wire
from ..gates.preparation import inverse
from ..problem.embedding import Dense, Embedding
from ..problem.pauli import PauliSum
from ..problem.system import LinearSystem, as_system, embedding_of, scaling_of
from .banded import BandedEncoding, constant_diagonals
from .block import Encoding
from .dense import DenseEncoding
from .pauli import PauliEncoding

_MOST_DIAGONALS = 64
# A matrix that was given dense is shifted only if it is this large, and that costs next to no more queries.
_LEAST_DENSE_ROWS = 32
_DENSE_EXCESS = 1.05
# Finding them reads the whole matrix, and a tuner asks at every step.
_DIAGONALS: WeakKeyDictionary[Embedding, dict[int, complex] | None] = WeakKeyDictionary()


def encoding_of(system: LinearSystem) -> Encoding:
    embedding = embedding_of(system)
    if isinstance(embedding, PauliSum):
        return PauliEncoding(system)
    return _banded(system) or (DenseEncoding(system) if isinstance(embedding, Dense) else Encoding(system))


def _banded(system: LinearSystem) -> BandedEncoding | None:
    size, sparse = min(system.shape), scipy.sparse.issparse(system.A)
    if scaling_of(system) or not (sparse or (isinstance(system.A, np.ndarray) and size >= _LEAST_DENSE_ROWS)):
        return None
    embedding = embedding_of(system)
    if embedding not in _DIAGONALS:
        _DIAGONALS[embedding] = constant_diagonals(system.A, min(_MOST_DIAGONALS, size - 1 if sparse else size // 4))
    if (diagonals := _DIAGONALS[embedding]) is None:
        return None
    encoding = BandedEncoding(system, tuple(diagonals.items()))
    return encoding if sparse or encoding.normalisation <= _DENSE_EXCESS * embedding.spectrum.high else None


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
        wires = checked_wires(wires, work=encoding.ancillas + encoding.scratch, system=encoding.embedding.qubits)
        super().__init__(wires=wires, id=id, system=system)

    @property
    def normalisation(self) -> float:
        """What the block is divided by."""
        return encoding_of(self.hyperparameters["system"]).normalisation

    @staticmethod
    def compute_decomposition(wires: Wires, system: LinearSystem) -> list[Gate]:
        encoding = encoding_of(system)
        change = encoding.to_working_basis(encoding.split(wires)[2])
        return [*change, encoding.query(wires), *inverse(change)]
