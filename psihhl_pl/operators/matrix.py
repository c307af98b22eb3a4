"""A matrix that is given by its entries, dense or sparse, or as a SciPy `LinearOperator`."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, TooLargeError
from ..tools.caching import cached_property
from ..tools.inputs import EPS, as_array, as_matrix, as_sparse, from_jax_sparse, length
from ..tools.limits import MAX_DIMENSION, MAX_SPARSE_DIMENSION, check_dimensions
from ..tools.matrices import WIDEST_ROWS, Entries, dense, fingerprint_of, least_kappa, norm_bound, stays_hermitian
from .base import Operator


class Matrix(Operator):
    """The operator whose entries are `value`. Up to the dense limit, a `LinearOperator`'s are read off it, once."""

    def __init__(self, value: Entries | LinearOperator, precision: float = EPS, *, plain: bool) -> None:
        self.shape, self.value, self.precision, self.plain = (value.shape[0], value.shape[1]), value, precision, plain
        self._first_product = self._probe() if isinstance(value, LinearOperator) else None
        if plain and self.entries is not None and not abs(self.entries).max():
            raise InputError("A is zero, so there is nothing to invert. Give a nonzero matrix.")

    def matrix(self) -> Entries:
        if not isinstance(self.value, LinearOperator):
            return self.value
        check_dimensions(*self.shape)
        return as_dense(self.value, "A")

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        if self.entries is None:
            return _product(self.value, vector, "A", adjoint=adjoint)
        return super().times(vector, adjoint=adjoint)

    def parameters(self) -> tuple[object, ...]:
        return self.plain, *fingerprint_of(self.value if self.entries is None else self.entries)

    def describe(self) -> str:
        return f"encode({self.shape[0]}×{self.shape[1]})"

    def check_unchanged(self) -> None:
        # What was found of a LinearOperator is remembered, but its function can read anything.
        first = self._first_product
        if first is not None and length(self._probe() - first) > 1024 * self.precision * length(first):
            raise InputError(
                "A's products have changed since the system was built. Build a new LinearSystem after each change."
            )

    def _probe(self) -> np.ndarray:
        return _product(self.value, np.random.default_rng(0).normal(size=self.shape[1]), "A")

    @cached_property
    def norm_bound(self) -> float:
        return norm_bound(self.entries)

    @cached_property
    def real(self) -> bool:
        return not np.issubdtype((self.value if self.entries is None else self.entries).dtype, np.complexfloating)

    @cached_property
    def hermitian(self) -> bool:
        """Whether it is Hermitian. A plain matrix may be scaled automatically, so it must be so in any units."""
        entries, hermitian = self.entries, super().hermitian
        if not (hermitian and self.plain and entries is not None):
            return hermitian
        return least_kappa(entries) <= WIDEST_ROWS or stays_hermitian(entries, self.precision)


def linear_map_of(operator: Operator) -> Entries | LinearOperator:
    """Return the operator's entries, or a `LinearOperator` of its products if they are too many."""
    if operator.entries is not None:
        return operator.entries
    dtype = float if operator.real else complex
    return LinearOperator(operator.shape, operator.times, lambda x: operator.times(x, adjoint=True), dtype=dtype)


def as_linear_map(value: object, name: str) -> Entries | LinearOperator:
    """Check a matrix, and return it in the form that it was given in."""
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
    """Multiply a vector by a user's `LinearOperator`, which may work in place or drop an imaginary part."""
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
