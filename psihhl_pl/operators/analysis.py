"""An operator with what the user has said of it, and what has been found. Nothing is found twice, or unasked."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Hashable
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, TooLargeError
from ..gates.states import State
from ..tools.inputs import length, qubits_for
from ..tools.limits import check_sparse
from .combining import dilation, hermitian_part, scaled, unshifted
from .eigenbasis import Evolution
from .encoding import Encoding
from .lanczos import Products, limits_so_far
from .scaling import Entries, is_diagonal, least_kappa
from .spectrum import Bounds, Compact, Modes, Spectrum, check_bounds, model_only, not_definite

if TYPE_CHECKING:
    from .base import Operator

_LOOSE = 10  # a normalisation over the norm that is worth a note
_QUICK_WORK = 10**9  # multiplications: about a second


class Analysis:
    """The circuits invert a Hermitian operator on `qubits`: `spectrum.sign·A`, or A's dilation [[0, A], [A†, 0]].

    There `b` starts at basis state 0, and `x` at `offset`. Systems that differ only in `b` share one of these. A
    subclass finds the eigenpairs, in a way that suits the size.
    """

    large: ClassVar[bool]

    def __init__(self, operator: Operator, bounds: Bounds | None = None, definite: str | None = None) -> None:
        self.operator, self.bounds, self.definite = operator, bounds, definite
        self.shape, self.precision = operator.shape, operator._precision
        self.plain, self.composed, self.modelled = operator._plain, operator._composed, operator._modelled
        self.known, self.labels = operator._spectrum(bounds, definite), operator._labels
        self.gate_counts: dict[Hashable, Counter[str]] = {}  # of the operations that have been counted

    @property
    def spectrum(self) -> Spectrum:
        """It raises TooLargeError for a matrix that cannot be run unless it is scaled."""
        raise NotImplementedError

    @property
    def kappa(self) -> float:
        return self.spectrum.kappa

    @property
    def rank(self) -> int:
        return self.shape[0]

    @property
    def hides_rank(self) -> bool:
        """Whether rounding takes a singular value for 0, because of the units of the rows and columns."""
        return False

    @property
    def model_only(self) -> bool:
        return self.large and self.plain

    @property
    def all_modes(self) -> Modes:
        raise model_only()

    def modes(self, b: State) -> Modes:
        """The eigenpairs that stand for the operator on `b`."""
        return self.all_modes

    def compact(self, b: State) -> Compact | None:
        """If it is large, and its structure and b's give one."""
        return None

    def solve(self, b: np.ndarray) -> np.ndarray:
        """A⁺b, classically."""
        return self.solution(self.modes(State(length(b), b)), b)

    def solution(self, modes: Modes, b: np.ndarray) -> np.ndarray:
        x = modes.from_eigenbasis(modes.to_eigenbasis(b) / np.where(modes.ratios == 0, np.inf, modes.ratios))
        return x[self.offset :][: self.shape[1]] / (self.spectrum.sign * self.spectrum.high)

    @property
    def given(self) -> object:
        return self.operator._given

    @property
    def entries(self) -> Entries | None:
        return self.operator._entries

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.operator._times(vector)

    @property
    def linear_map(self) -> Entries | LinearOperator:
        if self.entries is not None:
            return self.entries
        times = self.operator._times
        return LinearOperator(self.shape, times, partial(times, adjoint=True), dtype=float if self.real else complex)

    @property
    def real(self) -> bool:
        return self.operator._real

    @property
    def hermitian(self) -> bool:
        return self.operator._hermitian

    @property
    def offset(self) -> int:
        return 0 if self.hermitian else 2 ** qubits_for(max(self.shape))

    @property
    def qubits(self) -> int:
        return qubits_for(self.offset + self.shape[1])

    @property
    def support(self) -> np.ndarray:
        """The basis states that are no padding."""
        rows, columns = self.shape
        return np.arange(rows) if self.hermitian else np.r_[:rows, self.offset : self.offset + columns]

    @cached_property
    def least_kappa(self) -> float:
        return 1.0 if self.entries is None else least_kappa(self.entries)

    @cached_property
    def is_diagonal(self) -> bool:
        return self.entries is not None and is_diagonal(self.entries)

    @cached_property
    def encoding(self) -> Encoding:
        return self.operator._queries(self)

    @cached_property
    def shifted_encoding(self) -> Encoding:
        """Of the Hermitian operator that the circuits invert, from the operator's own gates. It is its own inverse."""
        own = self.operator._encoding
        if not own.reach:
            raise InputError("A is zero, so there is nothing to invert. Give a nonzero operator.")
        if not self.hermitian:
            return dilation(own)
        found = scaled(hermitian_part(own), self.spectrum.sign)
        return found if found.normalisation else unshifted(found)

    def encoding_notes(self, encoding: Encoding) -> list[str]:
        excess = encoding.reach / self.spectrum.high
        if excess < _LOOSE:
            return []
        return [
            f"the block encoding's normalisation is {excess:.3g} times A's norm, so each circuit takes about that "
            f"many times more queries than a tight one would."
        ]

    def evolution(self, time: float, tolerance: float) -> Evolution:
        return self.operator._evolution(self, time, tolerance)

    def identity(self, scaled: bool) -> tuple[tuple[object, ...], list[np.ndarray]]:
        return self.operator._identity(self, scaled)

    def check_unchanged(self) -> None:
        self.operator._check_unchanged()

    @property
    def trusts_bounds(self) -> bool:
        """Whether the spectrum is the user's word, and was not held against the eigenvalues as it was found."""
        return not self.modelled

    @cached_property
    def bounds_hold(self) -> bool:
        """Whether a quick run from a random vector shows that no eigenvalue is far outside the user's bounds.

        A run from `b` misses an eigenvalue on which `b` has little weight, and only one that is far too small can then
        matter. It raises InputError on finding any outside the bounds.
        """
        if not self.trusts_bounds:
            return True
        spectrum = self.spectrum
        low, high = spectrum.low, spectrum.high
        with contextlib.suppress(TooLargeError):
            operator = self.products(spectrum.sign * high)
            for least, greatest, signs, proven in limits_so_far(operator, 1 / spectrum.kappa / 2, _QUICK_WORK):
                if -1 in signs and not spectrum.signed:
                    raise not_definite()
                # An indefinite operator's Ritz value may pass through the gap around 0, so that waits for the end.
                check_bounds((low, high), least * high if proven or not spectrum.signed else low, greatest * high, 1e-6)
                if proven:
                    return True
        return False

    def products(self, scale: float) -> Products:
        """A or its dilation, over `scale`."""
        size, dtype = self.shape[0], float if self.real else complex
        check_sparse(*self.shape, 0, "A")
        cost = getattr(self.entries, "nnz", 0) + 4 * size
        forward = self._product(scale, adjoint=False)
        if self.hermitian:
            return Products(forward, size, cost, dtype)
        backward = self._product(scale, adjoint=True)
        u, v = np.random.default_rng(0).normal(size=(2, size))
        if abs(u @ (image := forward(v)) - np.vdot(backward(u), v)) > 1024 * self.precision * length(image):
            raise InputError(
                "A's rmatvec is not the adjoint of its matvec. Let it give the product with A†, conjugated too."
            )
        return Products(lambda v: np.concatenate([forward(v[size:]), backward(v[:size])]), 2 * size, 2 * cost, dtype)

    def _product(self, scale: float, *, adjoint: bool) -> Callable[[np.ndarray], np.ndarray]:
        if self.entries is None:
            return lambda vector: self.operator._times(vector, adjoint=adjoint) / scale
        matrix = self._quickest.conj().T if adjoint else self._quickest
        return (matrix / scale).__matmul__

    @cached_property
    def _quickest(self) -> scipy.sparse.sparray:
        """A stencil multiplies up to twice as fast when it is stored by diagonals."""
        entries = scipy.sparse.coo_array(self.entries)
        diagonals = np.count_nonzero(np.bincount(entries.col - entries.row + self.shape[0]))
        return entries.todia() if diagonals <= min(100, 1.5 * entries.nnz / self.shape[0]) else self.entries

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if not isinstance(value, Encoding)}  # of closures
