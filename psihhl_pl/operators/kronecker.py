"""Kronecker products."""

import functools
from functools import cached_property

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..tools.limits import check_sparse
from .base import Operator, as_size, as_term, sparse_entries
from .combining import kronecker
from .encoding import Encoding
from .known import Known, of_product
from .scaling import Entries


def kron(*factors: Operator) -> Operator:
    """The Kronecker product of operators of any shapes. The last one's index runs fastest, as in ``numpy.kron``.

    Raises:
        InputError: unless they are operators, and there is one at least.

    >>> ph.operators.kron(ph.operators.Identity(3), ph.operators.Laplacian(5)).shape
    (15, 15)
    """
    if not factors:
        raise InputError("kron has no factors. Give one operator at least.")
    return functools.reduce(_Kronecker, [as_term(factor, "multiplied") for factor in factors])


class _Kronecker(Operator):
    def __init__(self, first: Operator, second: Operator) -> None:
        rows, columns = (
            as_size(a * b, "a side of the product") for a, b in zip(first.shape, second.shape, strict=True)
        )
        self.shape, self._first, self._second = (rows, columns), first, second

    def matrix(self) -> Entries:
        check_sparse(*self.shape, 0, "A")
        first, second = sparse_entries(self._first), sparse_entries(self._second)
        check_sparse(*self.shape, first.nnz * second.nnz, "A")
        return scipy.sparse.csr_array(scipy.sparse.kron(first, second, "csr"))

    def _times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        side = 0 if adjoint else 1
        table = vector.reshape(self._first.shape[side], self._second.shape[side], -1)
        for factor in self._first, self._second:
            product = factor._times(table.reshape(len(table), -1), adjoint=adjoint)
            table = product.reshape(-1, *table.shape[1:]).swapaxes(0, 1)
        return table.reshape(-1, *vector.shape[1:])

    @cached_property
    def _known(self) -> Known:
        return of_product(self._first._known, self._second._known, kronecker=True)

    @cached_property
    def _encoding(self) -> Encoding:
        return kronecker(self._first._encoding, self._second._encoding, (self._first.shape, self._second.shape))

    @property
    def _real(self) -> bool:
        return self._first._real and self._second._real

    def _text(self) -> str:
        return f"kron({self._first._text()}, {self._second._text()})"

    def _description(self) -> tuple[object, ...]:
        return self._first._digest, self._second._digest
