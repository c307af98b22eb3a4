"""The one interface behind every kind of matrix, and the operators that its arithmetic makes."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..tools.inputs import EPS, as_array, length, shape_of, whole_number
from ..tools.limits import MAX_DIMENSION, check_sparse
from .analysis import Analysis
from .combining import adjoint as adjoint_encoding
from .combining import multiplied, scaled, summed, unshifted
from .diagonalised import Diagonalised
from .eigenbasis import Evolution
from .encoding import Encoding
from .entries import by_entries
from .grid import Grid
from .iterated import Iterated
from .known import Known, certified_sign, of_product, of_sum
from .scaling import WIDEST_ROWS, Entries, dense, fingerprint_of, is_hermitian, least_kappa, stays_hermitian
from .spectrum import Bounds, Spectrum, not_definite

_MOST_ROWS = 2**60  # an outcome's number must fit 64 bits, with a dilation and a flag


class Operator:
    """A matrix that knows its product with a vector, and its block encoding as gates.

    ``a + b``, ``a - b``, ``2 * a``, ``a @ b`` and ``a.H`` are operators again, and ``a @ vector`` is the product. A
    subclass gives ``shape`` and ``matrix``, and is then encoded from its entries.

    Attributes:
        shape: its rows and columns.
    """

    shape: tuple[int, int]

    _precision = EPS  # the rounding unit of its entries
    _growth = 1.0  # how much cancellation has magnified that, in a product
    _plain = False  # whether it is mere entries, which may be scaled unasked
    _composed = True  # whether its default circuits use its own encoding
    _modelled = True  # whether the model may use its eigenpairs
    _labels: tuple[Hashable, ...] = ()  # of its wires, where the user has named them by other than numbers

    __array_ufunc__ = None  # so that NumPy's numbers leave a product to us

    def matrix(self) -> Entries:
        """Its entries, sparse where they can be. It raises ``TooLargeError`` if they are too many."""
        raise NotImplementedError

    @property
    def bounds(self) -> Bounds | None:
        """The limits of its nonzero singular values if they follow from its parts, and else ``None``."""
        return self._known.bounds

    @property
    def normalisation(self) -> float:
        """What its block encoding divides it by."""
        return self._encoding.reach

    @property
    def H(self) -> Operator:
        """Its adjoint."""
        return self if self._known.interval else _Adjoint(self)

    def __add__(self, other: object) -> Operator:
        return _Sum([(1, self), (1, as_term(other, "added"))])

    def __radd__(self, other: object) -> Operator:
        return self if isinstance(other, int) and other == 0 else self + other  # for sum()

    def __sub__(self, other: object) -> Operator:
        return _Sum([(1, self), (-1, as_term(other, "subtracted"))])

    def __rsub__(self, other: object) -> Operator:
        return -self + other

    def __neg__(self) -> Operator:
        return _Sum([(-1, self)])

    def __mul__(self, factor: object) -> Operator:
        return _Sum([(_as_factor(factor), self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: object) -> Operator:
        if not (factor := _as_factor(divisor)):
            raise InputError("an operator is divided by 0. Give another number.")
        return self * (1 / factor)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return _Product(self, other)
        vector = as_array(other, "the vector")
        if vector.shape[:1] != self.shape[1:] or vector.ndim > 2:
            raise InputError(
                f"the vector has shape {vector.shape}, but the operator has {self.shape[1]} columns. Make them match."
            )
        return self._times(vector)

    def __repr__(self) -> str:
        return f"<{self._text()}: {self.shape[0]}×{self.shape[1]}, normalisation {self.normalisation:.6g}>"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_encoding"}  # which holds closures

    # What a kind of matrix may know better. Outside this package only `Analysis` is asked.

    def _times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        """With a vector or with columns."""
        entries = self.matrix() if self._entries is None else self._entries
        return (vector.conj().T @ entries).conj().T if adjoint else entries @ vector

    @cached_property
    def _known(self) -> Known:
        return Known()

    @cached_property
    def _encoding(self) -> Encoding:
        return by_entries(self.matrix(), self._hermitian)

    def _text(self) -> str:
        return type(self).__name__

    def _description(self) -> tuple[object, ...]:
        """Numbers, text and arrays that tell it from any other of its class."""
        return tuple(fingerprint_of(self.matrix()))

    def _grid(self) -> Grid | None:
        """Its axes, if it is a Laplacian and a multiple of the identity."""
        return None

    @property
    def _given(self) -> object:
        """What ``LinearSystem.A`` shows."""
        return self

    @cached_property
    def _entries(self) -> Entries | None:
        """None if they are too many to list."""
        try:
            return self.matrix()
        except TooLargeError:
            return None

    @property
    def _real(self) -> bool:
        return self._entries is not None and not np.iscomplexobj(self._entries)

    @cached_property
    def _hermitian(self) -> bool:
        """Up to rounding, in any units: a huge entry makes the rest of a matrix look like rounding."""
        if self._known.interval or self.shape[0] != self.shape[1]:
            return self.shape[0] == self.shape[1]
        entries = self._entries
        if entries is None:
            return self._products_look_hermitian()
        if not is_hermitian(entries, self._precision):
            return False
        return self._composed or least_kappa(entries) <= WIDEST_ROWS or stays_hermitian(entries, self._precision)

    def _products_look_hermitian(self) -> bool:
        """False too if they cannot be had, since a dilation is right for any matrix."""
        with contextlib.suppress(TooLargeError):
            check_sparse(*self.shape, 0, "A")
            u, v = np.random.default_rng(0).normal(size=(2, self.shape[0]))
            first, second = self._times(u), self._times(v)
            return bool(abs(u @ second - np.vdot(first, v)) <= 1024 * self._precision * length(first))
        return False

    def _spectrum(self, bounds: Bounds | None, definite: str | None) -> Spectrum | None:
        """If it is known without an eigensolver, given what the user has said."""
        known, said = self._known, {"positive": 1, "negative": -1, None: 0}[definite]
        sign: int | None = known.sign
        if said and (not self._hermitian or sign == -said):
            raise not_definite()
        if bounds and max(self.shape) > MAX_DIMENSION:
            sign = sign or said  # the user's word, which `Analysis.bounds_hold` checks
        elif bounds and not (known.bounds and bounds[0] <= known.bounds[0] <= known.bounds[1] <= bounds[1] and sign):
            sign = certified_sign(dense(self.matrix()), bounds, self._hermitian)
        limits = bounds or known.bounds
        if limits is None or sign is None or (said and sign != said):
            return None
        return Spectrum(*limits, signed=not sign, singular=known.singular, sign=sign or 1)

    def _queries(self, analysis: Analysis) -> Encoding:
        """The block encoding of the Hermitian operator that the circuits invert, with no shift."""
        found = unshifted(analysis.shifted_encoding)
        return replace(found, ancillas=max(found.ancillas, 1))  # a polynomial's phases need one

    def _evolution(self, analysis: Analysis, time: float, tolerance: float) -> Evolution:
        return Evolution(analysis, time)

    def _identity(self, analysis: Analysis, scaled: bool) -> tuple[tuple[object, ...], list[np.ndarray]]:
        """What tells it from others. Stored sweeps resume by a digest of this, so it must not change."""
        return (self._digest, analysis.bounds, analysis.definite), []

    @cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(f"{type(self).__name__}{self.shape}".encode())
        for part in self._description():
            digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode())
        return digest.hexdigest()

    def _check_unchanged(self) -> None:
        """Raise InputError if it no longer is the matrix that it was."""


class _Sum(Operator):
    def __init__(self, terms: Sequence[tuple[complex, Operator]]) -> None:
        self.shape, self._terms = terms[0][1].shape, list[tuple[complex, Operator]]()
        for factor, term in terms:
            if term.shape != self.shape:
                raise InputError(
                    f"operators of shapes {self.shape} and {term.shape} cannot be added. Make the shapes match."
                )
            inner = term._terms if isinstance(term, _Sum) else [(1, term)]
            self._terms += [(factor * own, each) for own, each in inner]

    def matrix(self) -> Entries:
        return functools.reduce(lambda a, b: a + b, (factor * sparse_entries(term) for factor, term in self._terms))

    def _times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        parts = [(np.conj(c) if adjoint else c) * term._times(vector, adjoint=adjoint) for c, term in self._terms]
        return np.sum(parts, axis=0)

    @cached_property
    def _known(self) -> Known:
        norms = [abs(factor) * (term.bounds[1] if term.bounds else term.normalisation) for factor, term in self._terms]
        return of_sum([term._known.times(factor) for factor, term in self._terms], norms)

    @cached_property
    def _encoding(self) -> Encoding:
        return summed([scaled(term._encoding, factor) for factor, term in self._terms])

    @property
    def _real(self) -> bool:
        return all(term._real and not factor.imag for factor, term in self._terms)

    def _grid(self) -> Grid | None:
        grids = [(factor.real, grid) for factor, term in self._terms if not factor.imag and (grid := term._grid())]
        with_axes = [(factor, grid.axes) for factor, grid in grids if grid.axes]
        if len(grids) < len(self._terms) or len(with_axes) > 1:
            return None
        axes = tuple(axis._replace(weight=factor * axis.weight) for factor, own in with_axes for axis in own)
        return Grid(axes, sum(factor * grid.shift for factor, grid in grids))

    def _text(self) -> str:
        texts = [{1: "", -1: "-"}.get(c, f"{c:.6g} * ") + term._text() for c, term in self._terms]  # type: ignore[call-overload]
        return " + ".join(texts).replace("+ -", "- ")

    def _description(self) -> tuple[object, ...]:
        return tuple((complex(factor), term._digest) for factor, term in self._terms)


class _Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape[1] != right.shape[0]:
            raise InputError(
                f"operators of shapes {left.shape} and {right.shape} cannot be multiplied. Give the first as many "
                f"columns as the second has rows."
            )
        self.shape, self._left, self._right = (left.shape[0], right.shape[1]), left, right

    def matrix(self) -> Entries:
        return sparse_entries(self._left) @ sparse_entries(self._right)

    def _times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        first, second = (self._left, self._right) if adjoint else (self._right, self._left)
        return second._times(first._times(vector, adjoint=adjoint), adjoint=adjoint)

    @cached_property
    def _known(self) -> Known:
        return of_product(self._left._known, self._right._known, kronecker=False)

    @cached_property
    def _encoding(self) -> Encoding:
        return multiplied(self._left._encoding, self._right._encoding, (self._left.shape, self._right.shape))

    @property
    def _real(self) -> bool:
        return self._left._real and self._right._real

    def _text(self) -> str:
        return f"{_bracketed(self._left)} @ {_bracketed(self._right)}"

    def _description(self) -> tuple[object, ...]:
        return self._left._digest, self._right._digest


class _Adjoint(Operator):
    def __init__(self, inner: Operator) -> None:
        self.shape, self._inner = (inner.shape[1], inner.shape[0]), inner

    def matrix(self) -> Entries:
        return scipy.sparse.csr_array(sparse_entries(self._inner).conj().T)

    def _times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        return self._inner._times(vector, adjoint=not adjoint)

    @cached_property
    def _known(self) -> Known:
        return self._inner._known

    @cached_property
    def _encoding(self) -> Encoding:
        return adjoint_encoding(self._inner._encoding)

    @property
    def _real(self) -> bool:
        return self._inner._real

    def _text(self) -> str:
        return f"{_bracketed(self._inner)}.H"

    def _description(self) -> tuple[object, ...]:
        return (self._inner._digest,)


def sparse_entries(operator: Operator) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(operator.matrix())


def as_term(value: object, how: str) -> Operator:
    if not isinstance(value, Operator):
        remedy = "ops.Identity(size) times it" if isinstance(value, numbers.Number) else "ops.encode of it"
        raise InputError(f"a {type(value).__name__} cannot be {how} as an operator. Give {remedy}.")
    return value


def _as_factor(value: object) -> complex:
    if isinstance(value, Operator) or shape_of(value):
        raise InputError("* takes an operator and a number. For a product, use @.")
    return as_array(value, "the factor").item()


def _bracketed(operator: Operator) -> str:
    return f"({operator._text()})" if isinstance(operator, _Sum | _Product) else operator._text()


def analysed(operator: Operator, bounds: Bounds | None = None, definite: str | None = None) -> Analysis:
    """All that the rest of the library asks of a matrix. `bounds` and `definite` are what the user has said."""
    return (Iterated if max(operator.shape) > MAX_DIMENSION else Diagonalised)(operator, bounds, definite)


def as_size(value: object, name: str) -> int:
    return whole_number(value, name, 1, _MOST_ROWS)
