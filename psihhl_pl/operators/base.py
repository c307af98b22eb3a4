"""The one interface behind every kind of matrix."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..tools.inputs import EPS, length
from ..tools.limits import MAX_DIMENSION
from .analysis import Analysis
from .diagonalised import Diagonalised
from .eigenbasis import Evolution, eigenbasis_encoding
from .encoding import Encoding
from .iterated import Iterated
from .scaling import WIDEST_ROWS, Entries, fingerprint_of, is_hermitian, least_kappa, stays_hermitian
from .spectrum import Bounds, Spectrum


class Operator:
    """A matrix that knows its product with a vector and its gates. A subclass gives ``shape`` and ``matrix``.

    Attributes:
        shape: its rows and columns.
    """

    shape: tuple[int, int]

    _precision = EPS  # the rounding unit of its entries
    _growth = 1.0  # how much cancellation has magnified that, in a product
    _plain = False  # whether it is mere entries, which may be scaled unasked and are diagonalised for their gates
    _modelled = True  # whether the model may use its eigenpairs

    def matrix(self) -> Entries:
        """Its entries, sparse where they can be."""
        raise NotImplementedError

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        """Its product with a vector, or that of its adjoint."""
        entries = self._entries
        assert entries is not None
        return (vector.conj().T @ entries).conj().T if adjoint else entries @ vector

    # What follows is asked by `Analysis`, and by nothing outside this package.

    @property
    def _given(self) -> object:
        """What ``LinearSystem.A`` shows."""
        return self

    @cached_property
    def _entries(self) -> Entries | None:
        """None if they are too many to list."""
        return self.matrix()

    @property
    def _real(self) -> bool:
        return self._entries is not None and not np.iscomplexobj(self._entries)

    @cached_property
    def _hermitian(self) -> bool:
        """Up to rounding, in any units: a huge entry makes the rest of a matrix look like rounding."""
        entries = self._entries
        if entries is None:
            u, v = np.random.default_rng(0).normal(size=(2, self.shape[0]))
            first, second = self.times(u), self.times(v)
            return bool(abs(u @ second - np.vdot(first, v)) <= 1024 * self._precision * length(first))
        if not is_hermitian(entries, self._precision):
            return False
        return least_kappa(entries) <= WIDEST_ROWS or stays_hermitian(entries, self._precision)

    def _analysis(self, bounds: Bounds | None, definite: str | None) -> Analysis:
        return (Iterated if max(self.shape) > MAX_DIMENSION else Diagonalised)(self, bounds, definite)

    def _spectrum(self, bounds: Bounds | None, definite: str | None) -> Spectrum | None:
        """If it is known without an eigensolver, given what the user has said."""
        return None

    def _queries(self, analysis: Analysis) -> Encoding:
        """The block encoding of the Hermitian operator that the circuits invert, which is its own inverse."""
        return eigenbasis_encoding(analysis.all_modes, analysis.spectrum.high)

    def _evolution(self, analysis: Analysis, time: float, tolerance: float) -> Evolution:
        return Evolution(analysis, time)

    def _identity(self, analysis: Analysis, scaled: bool) -> tuple[tuple[object, ...], list[np.ndarray]]:
        """What tells it from others. Stored sweeps resume by a digest of this, so it must not change."""
        return (type(self).__name__, analysis.bounds, analysis.definite), fingerprint_of(analysis.linear_map)

    def _check_unchanged(self) -> None:
        """Raise InputError if it no longer is the matrix that it was."""


def analysed(operator: Operator, bounds: Bounds | None = None, definite: str | None = None) -> Analysis:
    """All that the rest of the library asks of a matrix. `bounds` and `definite` are what the user has said."""
    return operator._analysis(bounds, definite)
