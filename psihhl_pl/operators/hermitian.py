"""The two nodes that make a Hermitian operator of any other, since the circuits invert only those."""

import numpy as np
import scipy.sparse

from ..tools.caching import cached_property
from ..tools.inputs import qubits_for
from ..tools.matrices import Entries, norm_bound
from . import combining
from .base import Operator, sparse_entries
from .encoding import Encoding


class HermitianPart(Operator):
    """The node `sign·(A + A†)/2`. Its `rounding` holds the skew part that it leaves out of A."""

    hermitian = True

    def __init__(self, operator: Operator, sign: int = 1) -> None:
        self.shape, self.children, self.sign = operator.shape, (operator,), sign
        self.plain, self.precision = operator.plain, operator.precision

    def matrix(self) -> Entries:
        [operator] = self.children
        half = self.sign / 2 * (operator.matrix() if operator.entries is None else operator.entries)
        return half + half.conj().T if isinstance(half, np.ndarray) else scipy.sparse.csr_array(half + half.conj().T)

    def parameters(self) -> tuple[object, ...]:
        return (self.sign,)

    def block_encoding(self) -> Encoding:
        found = combining.scaled(combining.hermitian_part(self.children[0].encoding), self.sign)
        return found if found.normalisation else combining.unshifted(found)

    def describe(self) -> str:
        return self.children[0].expression

    def check_unchanged(self) -> None:
        self.children[0].check_unchanged()

    @cached_property
    def rounding(self) -> float:
        return self.children[0].rounding + skew_norm(self.children[0].entries)


class Dilation(Operator):
    """The node [[0, A], [A†, 0]]. Its first block of columns is padded to a power of two, so `x` starts at `offset`."""

    hermitian = True

    def __init__(self, operator: Operator) -> None:
        self.offset = 2 ** qubits_for(max(operator.shape))
        self.shape, self.children = (self.offset + operator.shape[1],) * 2, (operator,)

    def matrix(self) -> Entries:
        block = sparse_entries(self.children[0]).copy()
        block.resize(self.offset, block.shape[1])
        return scipy.sparse.block_array([[None, block], [block.conj().T, None]], format="csr")

    def parameters(self) -> tuple[object, ...]:
        return ()

    def block_encoding(self) -> Encoding:
        return combining.dilation(self.children[0].encoding)

    def describe(self) -> str:
        return f"dilation({self.children[0].expression})"


def skew_norm(matrix: Entries) -> float:
    """Return an upper bound on the norm of (A − A†)/2."""
    return norm_bound(matrix / 2 - matrix.conj().T / 2)
