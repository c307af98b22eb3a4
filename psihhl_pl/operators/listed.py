"""Any matrix as an operator."""

import numbers
from typing import Any

import pennylane as qp
from scipy.sparse.linalg import LinearOperator

from ..tools.inputs import as_operator, operator_matrix, precision, wire_order
from ..tools.limits import check_dimensions
from .base import Operator
from .matrix import as_dense, as_linear_map
from .pauli import Words, pauli_terms
from .scaling import Entries

_MOST_COMPARED_QUBITS = 10  # a sum of Pauli words on more keeps its words, and is never listed


def encode(A: Any) -> Operator:
    """Any matrix or sum of Pauli words as an operator, whose gates come from its entries and not its eigenvectors.

    It is encoded by its diagonals or by its Pauli words, whichever is cheaper. Either may take a normalisation far
    above the norm of a matrix that has no structure.

    Raises:
        InputError: if ``A`` is no matrix.
        TooLargeError: if its entries are too many to list.

    >>> ph.operators.encode([[3, 1], [1, 3]])
    <encode(2×2): 2×2, normalisation 4>
    """
    if isinstance(A, Operator):
        return A
    A = as_operator(A, "A")
    if isinstance(A, qp.operation.Operator):
        numbered = all(isinstance(wire, numbers.Integral) for wire in A.wires)
        order = wire_order(A.wires, 1 + max(A.wires, default=0) if numbered else len(A.wires), "A")
        terms = pauli_terms(A, order, "A")
        if terms is not None and len(order) > _MOST_COMPARED_QUBITS:
            return Words(terms, len(order))
        A = operator_matrix(A, order, "A")
    checked = as_linear_map(A, "A")
    if isinstance(checked, LinearOperator):
        check_dimensions(*checked.shape)
        checked = as_dense(checked, "A")
    return Listed(checked, precision(A))


class Listed(Operator):
    def __init__(self, entries: Entries, precision: float, growth: float = 1.0) -> None:
        self._growth = growth
        self.shape, self._listed, self._precision = (entries.shape[0], entries.shape[1]), entries, precision

    def matrix(self) -> Entries:
        return self._listed

    def _text(self) -> str:
        return f"encode({self.shape[0]}×{self.shape[1]})"
