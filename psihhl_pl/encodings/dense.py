"""The block encoding of any matrix that can be diagonalised."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp

from ..gates.operation import Gate, Wire
from ..gates.preparation import prepare
from ..problem.embedding import Dense, is_diagonal
from ..problem.system import embedding_of, rhs_of
from .block import Encoding


class DenseEncoding(Encoding):
    """It works in the eigenbasis, where a query reflects one ancilla by an angle for each eigenvalue.

    So a query costs as many CNOTs as the matrix has rows, and the normalisation is the least possible.
    """

    @property
    def embedding(self) -> Dense:
        embedding = embedding_of(self.system)
        assert isinstance(embedding, Dense)
        return embedding

    def gates(self, wires: Sequence[Wire], control: Sequence[Wire]) -> list[Gate]:
        [ancilla], _, register = self.split(wires)
        angles = 2 * np.arccos(np.clip(self.embedding.padded_ratios(), -1, 1))
        return [
            qp.CZ([*control, ancilla]) if control else qp.Z(ancilla),
            qp.SelectPauliRot(np.r_[np.zeros(len(angles) * len(control)), angles], [*control, *register], ancilla, "Y"),
        ]

    def to_working_basis(self, register: Sequence[Wire]) -> list[Gate]:
        vectors = self.embedding.padded_vectors()
        if is_diagonal(vectors) and (vectors.diagonal() == 1).all():
            return []
        return [qp.QubitUnitary(vectors.conj().T.astype(complex), register)]

    def prepare_rhs(self, register: Sequence[Wire]) -> list[Gate]:
        coefficients = self.embedding.to_eigenbasis(rhs_of(self.system).unit)
        placed = np.zeros(2 ** len(register), coefficients.dtype)
        placed[self.embedding.support] = coefficients
        return prepare(placed, register)
