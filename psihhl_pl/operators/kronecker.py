"""Kronecker products."""

import functools

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..tools.limits import check_sparse
from ..tools.matrices import Entries
from .base import Operator, Product, as_size, as_term, check_finite, sparse_entries
from .combining import kronecker
from .encoding import Encoding
from .facts import SpectralFacts, of_product


def kron(*factors: Operator) -> Operator:
    """Return the Kronecker product of operators. The last one's index runs fastest, as in ``numpy.kron``.

    Args:
        *factors: operators of any shapes.

    Returns:
        The product, as an ``Operator``.

    Raises:
        InputError: if there is no factor, or one is not an ``Operator``.

    >>> ph.operators.kron(ph.operators.Identity(3), ph.operators.Laplacian(5)).shape
    (15, 15)
    """
    if not factors:
        raise InputError("kron has no factors. Give one operator at least.")
    return functools.reduce(Kronecker, [as_term(factor, "multiplied") for factor in factors])


class Kronecker(Product):
    """A Kronecker product. It is the product of its factors, each widened by an identity, and so has their bounds."""

    def __init__(self, first: Operator, second: Operator) -> None:
        rows, columns = (
            as_size(a * b, "a side of the product") for a, b in zip(first.shape, second.shape, strict=True)
        )
        self._adopt((rows, columns), first, second)

    def matrix(self) -> Entries:
        check_sparse(*self.shape, 0, "A")
        first, second = map(sparse_entries, self.children)
        check_sparse(*self.shape, first.nnz * second.nnz, "A")
        return scipy.sparse.csr_array(scipy.sparse.kron(first, second, "csr"))

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        side = 0 if adjoint else 1
        table = vector.reshape(*(factor.shape[side] for factor in self.children), -1)
        for factor in self.children:
            product = factor.times(table.reshape(len(table), -1), adjoint=adjoint)
            table = product.reshape(-1, *table.shape[1:]).swapaxes(0, 1)
        return table.reshape(-1, *vector.shape[1:])

    def spectral_facts(self) -> SpectralFacts:
        check_finite(self.norm_bound)
        return of_product(self.children[0].facts, self.children[1].facts, kronecker=True)

    def block_encoding(self) -> Encoding:
        first, second = self.children
        return kronecker(first.encoding, second.encoding, (first.shape, second.shape))

    def describe(self) -> str:
        return f"kron({self.children[0].expression}, {self.children[1].expression})"
