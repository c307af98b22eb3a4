"""A plain matrix: entries, dense or sparse, or a SciPy `LinearOperator`."""

from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, TooLargeError
from ..gates.operation import Gate
from ..tools.inputs import EPS, as_array, as_matrix, as_sparse, from_jax_sparse, length
from ..tools.limits import MAX_DIMENSION, MAX_SPARSE_DIMENSION, check_dimensions
from .analysis import Analysis
from .base import Operator
from .eigenbasis import eigenbasis_encoding
from .encoding import Encoding, Place
from .scaling import Entries, dense, fingerprint_of
from .shifts import constant_diagonals, shift_encoding
from .spectrum import Bounds

_MOST_DIAGONALS = 64
# A matrix that was given dense is shifted only if it is this large, and that costs next to no more queries.
_LEAST_DENSE_ROWS = 32
_DENSE_EXCESS = 1.05


class Matrix(Operator):
    """`growth` is how much cancellation has magnified the rounding in its entries. It is None if they are unscaled."""

    _plain, _composed = True, False

    def __init__(self, given: Entries | LinearOperator, precision: float = EPS, growth: float | None = None) -> None:
        self.shape, self._value = (given.shape[0], given.shape[1]), given
        self._precision, self._growth, self._scaled = precision, growth or 1.0, growth is not None
        if self._entries is not None and not abs(self._entries).max():
            raise InputError("A is zero, so there is nothing to invert. Give a nonzero matrix.")

    def matrix(self) -> Entries:
        return self._value

    @property
    def _given(self) -> object:
        return self._value

    def _spectrum(self, bounds: Bounds | None, definite: str | None) -> None:
        return None

    def _queries(self, analysis: Analysis) -> Encoding:
        size, sparse, high = min(self.shape), scipy.sparse.issparse(self._value), analysis.spectrum.high
        if not self._scaled and (sparse or (isinstance(self._value, np.ndarray) and size >= _LEAST_DENSE_ROWS)):
            diagonals = constant_diagonals(self._value, min(_MOST_DIAGONALS, size - 1 if sparse else size // 4))
            banded = shift_encoding(diagonals, analysis) if diagonals else None
            if banded and (sparse or banded.normalisation <= _DENSE_EXCESS * high):
                return banded
        # With no gates, its queries can still be modelled and counted.
        return Encoding(high, 1, 0, _refuse_gates) if analysis.large else eigenbasis_encoding(analysis.all_modes, high)

    def _identity(self, analysis: Analysis, scaled: bool) -> tuple[tuple[object, ...], list[np.ndarray]]:
        if analysis.large or scaled or analysis.hides_rank:
            return (analysis.bounds, analysis.definite), fingerprint_of(analysis.linear_map)
        return (analysis.spectrum, analysis.spectrum.sign, None), [dense(self.matrix())]


class Function(Matrix):
    """A `LinearOperator`. Up to the dense limit its entries are read off it, once."""

    def __init__(self, given: LinearOperator, precision: float = EPS, growth: float | None = None) -> None:
        super().__init__(given, precision, growth)
        self._first_product = self._probe()

    def matrix(self) -> Entries:
        check_dimensions(*self.shape)
        return self._entries

    def _times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        if self._entries is None:
            return _product(self._value, vector, "A", adjoint=adjoint)
        return super()._times(vector, adjoint=adjoint)

    @cached_property
    def _entries(self) -> Entries | None:
        return as_dense(self._value, "A") if max(self.shape) <= MAX_DIMENSION else None

    @property
    def _real(self) -> bool:
        return not np.issubdtype((self._value if self._entries is None else self._entries).dtype, np.complexfloating)

    def _probe(self) -> np.ndarray:
        return _product(self._value, np.random.default_rng(0).normal(size=self.shape[1]), "A")

    def _check_unchanged(self) -> None:
        """What was found of it is remembered, but its function can read anything."""
        first = self._first_product
        if length(self._probe() - first) > 1024 * self._precision * length(first):
            raise InputError(
                "A's products have changed since the system was built. Build a new LinearSystem after each change."
            )


def plain_matrix(checked: Entries | LinearOperator, precision: float, growth: float | None = None) -> Matrix:
    return (Function if isinstance(checked, LinearOperator) else Matrix)(checked, precision, growth)


def _refuse_gates(place: Place) -> list[Gate]:
    raise TooLargeError(
        f"past {MAX_DIMENSION} rows, a block encoding has gates only for a sum of Pauli words with bounds=, or a "
        'sparse banded matrix with constant diagonals. Use device="model", which needs none.'
    )


def as_linear_map(value: object, name: str) -> Entries | LinearOperator:
    """A checked matrix, in the form that it was given in."""
    value = value.matrix() if isinstance(value, Operator) else from_jax_sparse(value, name)
    if isinstance(value, scipy.sparse.sparray | scipy.sparse.spmatrix):
        if MAX_DIMENSION < value.shape[0] == value.shape[-1] <= MAX_SPARSE_DIMENSION and value.nnz < value.shape[0]:
            raise TooLargeError(
                f"{name} has {value.shape[0]:,} rows but only {value.nnz:,} nonzeros, so it is singular, and past "
                f"{MAX_DIMENSION} rows it must be regular. Remove its empty rows and columns."
            )
        return as_sparse(value, name)
    if not isinstance(value, LinearOperator):
        return as_matrix(value, name)
    if 0 in value.shape:
        raise InputError(f"{name} is empty. Give it one entry at least.")
    if max(value.shape) > MAX_SPARSE_DIMENSION:
        raise TooLargeError(
            f"{name} is a LinearOperator of {value.shape[0]:,}×{value.shape[1]:,}, and the limit is "
            f"{MAX_SPARSE_DIMENSION:,} rows. Use a smaller system."
        )
    return value


def as_dense(matrix: Entries | LinearOperator, name: str) -> np.ndarray:
    if isinstance(matrix, LinearOperator):
        return as_matrix(np.transpose([_product(matrix, column, name) for column in np.eye(matrix.shape[1])]), name)
    return dense(matrix)


def _product(operator: LinearOperator, vector: np.ndarray, name: str, *, adjoint: bool = False) -> np.ndarray:
    """A user's function may work in place, or drop the imaginary part of what it is given."""
    if np.iscomplexobj(vector) and not np.issubdtype(operator.dtype, np.complexfloating):
        real, imaginary = (_product(operator, part, name, adjoint=adjoint) for part in (vector.real, vector.imag))
        return real + 1j * imaginary
    try:
        product = (operator.rmatvec if adjoint else operator.matvec)(vector.copy())
    except NotImplementedError:
        raise InputError(
            f"{name} is not Hermitian, so its products with A† are needed too. Give each LinearOperator an rmatvec."
        ) from None
    except ValueError as error:
        raise InputError(f"{name}'s product with a vector failed ({error}). Check its shape and matvec.") from error
    return as_array(product, f"{name}'s product with a vector")
