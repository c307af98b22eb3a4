"""A matrix as the Hermitian operator on qubits that HHL inverts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..limits import MAX_DIMENSION, check_memory
from .inputs import EPS, brief, number_between, power_of_two, qubits_for


@dataclass(frozen=True)
class Spectrum:
    """All that a clock may know: the limits of the nonzero eigenvalues' sizes, and their signs."""

    low: float
    high: float
    signed: bool
    singular: bool

    @property
    def kappa(self) -> float:
        return self.high / self.low


@dataclass(frozen=True, eq=False)
class Embedding:
    """`b` starts at basis state 0, and `x` at `offset`. The operator is `sign·A`, or `A`'s dilation."""

    shape: tuple[int, int]
    qubits: int
    offset: int
    sign: int
    real: bool
    spectrum: Spectrum

    @property
    def hermitian(self) -> bool:
        return self.offset == 0

    def place(self, vector: np.ndarray, start: int = 0) -> np.ndarray:
        placed = np.zeros(2**self.qubits, vector.dtype)
        placed[start : start + len(vector)] = vector
        return placed


class Diagonalised(Embedding):
    """An operator whose eigenpairs are known, as far as `b` needs them. The model runs on these.

    `vectors` act on the basis states `support`; `ratios` are their eigenvalues over `spectrum.high`. `rounding`
    is how far, relative to the smallest eigenvalue, this operator may be from the user's matrix.
    """

    support: np.ndarray
    ratios: np.ndarray
    vectors: np.ndarray
    rank: int
    rounding: float

    def to_eigenbasis(self, vector: np.ndarray) -> np.ndarray:
        return _times(self.vectors.T, self.place(vector)[self.support].conj()).conj()

    def from_eigenbasis(self, coefficients: np.ndarray) -> np.ndarray:
        vector = _times(self.vectors, coefficients)
        placed = np.zeros(2**self.qubits, vector.dtype)
        placed[self.support] = vector
        return placed

    def padded_ratios(self) -> np.ndarray:
        """Those of all basis states, for gates."""
        raise model_only()

    def padded_vectors(self) -> np.ndarray:
        raise model_only()

    def solve(self, b: np.ndarray) -> np.ndarray:
        """A⁺b, classically."""
        x = self.from_eigenbasis(self.to_eigenbasis(b) / np.where(self.ratios == 0, np.inf, self.ratios))
        return x[self.offset :][: self.shape[1]] / (self.sign * self.spectrum.high)


@dataclass(frozen=True, eq=False)
class Dense(Diagonalised):
    """All eigenpairs, which gates can be built from. A basis state outside `support` is padding, of ratio 1."""

    support: np.ndarray
    ratios: np.ndarray
    vectors: np.ndarray
    rank: int
    rounding: float

    def without_null_part(self, x: np.ndarray) -> np.ndarray:
        null = self.to_eigenbasis(self.place(x, self.offset)) * (self.ratios == 0)
        part = self.from_eigenbasis(null)[self.offset :][: len(x)]
        return x - (part if np.iscomplexobj(x) else part.real)

    def padded_ratios(self) -> np.ndarray:
        ratios = np.ones(2**self.qubits)
        ratios[self.support] = self.ratios
        return ratios

    def padded_vectors(self) -> np.ndarray:
        vectors = np.eye(2**self.qubits, dtype=self.vectors.dtype)
        vectors[np.ix_(self.support, self.support)] = self.vectors
        return vectors


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    # NumPy would make a complex copy of a real matrix at each call.
    if np.iscomplexobj(vector) and not np.iscomplexobj(matrix):
        return matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy())
    return matrix @ vector


def embed(matrix: np.ndarray, bounds: tuple[float, float] | None, precision: float, growth: float) -> Dense:
    """Diagonalise `matrix`, or its dilation if it is not Hermitian up to `precision`. `growth` magnifies eps."""
    rows, columns = matrix.shape
    scale = power_of_two(matrix)
    matrix = matrix / scale
    hermitian = is_hermitian(matrix, precision)
    skew = matrix - matrix.conj().T if hermitian else np.zeros(1)
    size = rows if hermitian else rows + columns
    check_memory(4 * matrix.itemsize * size**2, "diagonalising A", "Use a smaller system.")
    offset = 0 if hermitian else 2 ** qubits_for(max(rows, columns))
    values, vectors = _eigh(matrix - skew / 2) if hermitian else _dilated(matrix)

    sizes = np.abs(values)
    null = sizes < max(rows, columns) * EPS * sizes.max()
    values = np.where(null, 0, values)
    sign = -1 if values.max() <= 0 else 1
    least, greatest = float(sizes[~null].min()), float(sizes.max())
    rounding = (8 * EPS * growth * greatest + float(np.linalg.norm(skew)) / 2) / least
    if not 0 < least * scale <= greatest * scale < np.inf:
        raise InputError("A's singular values are outside the range of float64. Rescale A.")
    if bounds:
        check_bounds(bounds, least * scale, greatest * scale, rounding)
    low, high = bounds or (least * scale, greatest * scale)
    return Dense(
        shape=(rows, columns),
        qubits=qubits_for(offset + columns),
        offset=offset,
        sign=sign,
        real=not np.iscomplexobj(matrix),
        spectrum=Spectrum(low, high, bool(values.min() < 0 < values.max()), bool(null.any())),
        support=np.arange(rows) if hermitian else np.r_[:rows, offset : offset + columns],
        ratios=sign * values / (high / scale),
        vectors=vectors,
        rank=int((~null).sum()) // (1 if hermitian else 2),
        rounding=rounding,
    )


def is_hermitian(matrix: np.ndarray | scipy.sparse.csr_array, precision: float) -> bool:
    rows, columns = matrix.shape
    if rows != columns:
        return False
    return bool(abs(matrix / 2 - matrix.conj().T / 2).max() <= 4 * np.sqrt(rows) * precision * abs(matrix).max())


def is_diagonal(matrix: np.ndarray | scipy.sparse.csr_array) -> bool:
    return bool((matrix != 0).sum() == np.count_nonzero(matrix.diagonal()))


def _eigh(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    # A diagonal matrix keeps its order, so that its circuits need no change of basis.
    if is_diagonal(matrix):
        return matrix.diagonal().real, np.eye(len(matrix))
    return np.linalg.eigh(matrix)


def _dilated(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenpairs of [[0, A], [A†, 0]]: ±σ with (u, ±v)/√2, then the unpaired null vectors."""
    left, values, right = np.linalg.svd(matrix)
    right = right.conj().T
    (rows, columns), pairs = matrix.shape, len(values)
    u, v = left[:, :pairs] / np.sqrt(2), right[:, :pairs] / np.sqrt(2)
    vectors = np.block(
        [
            [u, u, left[:, pairs:], np.zeros((rows, columns - pairs))],
            [v, -v, np.zeros((columns, rows - pairs)), right[:, pairs:]],
        ]
    )
    return np.r_[values, -values, np.zeros(abs(rows - columns))], vectors


def as_bounds(bounds: Any) -> tuple[float, float]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds is {brief(bounds)}. Give a pair (lo, hi) of singular values.") from None
    low, high = (number_between(x, "a bound on the singular values", 0, np.inf) for x in (low, high))
    if low > high:
        raise InputError(f"bounds is ({low:g}, {high:g}). Give the smaller one first.")
    return low, high


def check_bounds(bounds: tuple[float, float], least: float, greatest: float, rounding: float) -> None:
    if least < bounds[0] * (1 - max(rounding, 1e-9)) or greatest > bounds[1] * (1 + max(rounding, 1e-9)):
        raise InputError(
            f"A breaks bounds=({bounds[0]:.10g}, {bounds[1]:.10g}): its singular values reach from "
            f"{least:.10g} to {greatest:.10g}. Widen the bounds, or leave them out."
        )


def not_definite() -> InputError:
    return InputError("A is not definite with the sign that definite= gives. Leave definite= out.")


def model_only() -> TooLargeError:
    return TooLargeError(
        f"A is larger than {MAX_DIMENSION}×{MAX_DIMENSION}, so it is not diagonalised and has no gates to run. Use "
        'device="model", or give A as a sum of Pauli words with bounds=(lo, hi).'
    )
