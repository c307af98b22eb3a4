"""Operators that are given by their diagonals."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ..errors import InputError
from ..tools.caching import cached_property
from ..tools.inputs import as_array, brief, whole_number
from ..tools.limits import check_sparse
from ..tools.matrices import Entries
from .base import Operator, as_size
from .encoding import Encoding
from .entries import Diagonals, by_diagonals, compact
from .facts import SpectralFacts, sum_of_ends
from .grid import Grid


class Banded(Operator):
    """A square matrix from its diagonals. A constant one takes gates that grow with the logarithm of the size.

    Args:
        size: the number of rows.
        diagonals: ``{offset: value}``, the offset being column minus row. A value is a number, or that diagonal's
            entries.

    Raises:
        InputError: if an offset is outside the matrix, or a diagonal has the wrong length.

    >>> ph.operators.Banded(3, {0: [1, 2, 3], -1: 5}).matrix().toarray()
    array([[1., 0., 0.],
           [5., 2., 0.],
           [0., 5., 3.]])
    """

    def __init__(self, size: int, diagonals: Mapping[int, ArrayLike]) -> None:
        size = as_size(size, "size")
        if not (isinstance(diagonals, Mapping) and diagonals):
            raise InputError(
                f"diagonals is {brief(diagonals)}. Give a dictionary from offsets to values, such as {{0: 2, 1: -1}}."
            )
        self.shape, found = (size, size), {}
        for given, value in diagonals.items():
            offset = whole_number(given, "an offset", 1 - size, size - 1)
            values = as_array(value, f"diagonal {offset}")
            if values.shape not in ((), (size - abs(offset),)):
                raise InputError(
                    f"diagonal {offset} has shape {values.shape}, but {size - abs(offset)} entries. Give as many, or "
                    f"one number."
                )
            found[offset] = compact(values)
        self._diagonals: Diagonals = {offset: found[offset] for offset in sorted(found) if found[offset].any()}

    def matrix(self) -> Entries:
        size = self.shape[0]
        check_sparse(size, size, size * len(self._diagonals), "A")
        diagonals = self._diagonals or {0: np.zeros(())}
        values = [np.broadcast_to(each, size - abs(offset)) for offset, each in diagonals.items()]
        dtype = float if self.real else complex
        return scipy.sparse.diags_array(values, offsets=list(diagonals), shape=self.shape, format="csr", dtype=dtype)

    @cached_property
    def real(self) -> bool:
        return not any(map(np.iscomplexobj, self._diagonals.values()))

    @cached_property
    def hermitian(self) -> bool:
        return all(np.array_equal(values.conj(), self._diagonals.get(-k, 0)) for k, values in self._diagonals.items())

    def spectral_facts(self) -> SpectralFacts:
        main, size = self._diagonals.get(0, np.zeros(())), self.shape[0]
        # A diagonal and its mirror image are paths, whose norm is known, and which each row meets twice at most.
        off_diagonal = 0.0
        for k, values in self._diagonals.items():
            longest = -(-size // abs(k)) if k and self.hermitian else math.inf
            off_diagonal += float(np.abs(values).max()) * math.cos(math.pi / (longest + 1)) if k else 0.0
        least, greatest = float(np.abs(main).min()) - off_diagonal, float(np.abs(main).max()) + off_diagonal
        lowest, highest = [float(main.real.min()), -off_diagonal], [float(main.real.max()), off_diagonal]
        interval = (sum_of_ends(lowest, -1), sum_of_ends(highest, +1)) if self.hermitian else None
        return SpectralFacts(interval, (least, greatest) if least > 1e-6 * off_diagonal else None)

    @cached_property
    def norm_bound(self) -> float:
        return sum(float(np.abs(values).max()) for values in self._diagonals.values())

    def block_encoding(self) -> Encoding:
        return by_diagonals(self.shape, self._diagonals, self.hermitian)

    def describe(self) -> str:
        texts = [f"{k}: {'[…]' if values.ndim else f'{values.item():.6g}'}" for k, values in self._diagonals.items()]
        return f"Banded({self.shape[0]}, {{{', '.join(texts)}}})"

    def parameters(self) -> tuple[object, ...]:
        return tuple(itertools.chain(*self._diagonals.items()))


class Identity(Banded):
    """The identity on ``size`` entries. In a sum it costs no gates.

    Args:
        size: the number of rows.

    Raises:
        InputError: if ``size`` is not a positive whole number within the limit on rows.

    >>> ph.operators.Identity(5).bounds
    (1.0, 1.0)
    """

    def __init__(self, size: int) -> None:
        super().__init__(size, {0: 1.0})

    def grid(self) -> Grid:
        return Grid((), 1.0)

    def describe(self) -> str:
        return f"Identity({self.shape[0]})"
