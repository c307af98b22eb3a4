"""A matrix, and what is known of it. Nothing is found until it is asked for, and nothing twice."""

import contextlib
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, TooLargeError
from ..limits import MAX_DIMENSION, MAX_SPARSE_DIMENSION
from .embedding import Dense, Diagonalised, Spectrum, check_bounds, embed, is_diagonal, is_hermitian, not_definite
from .inputs import EPS, as_array, as_matrix, as_sparse, from_jax_sparse, length, power_of_two, qubits_for
from .krylov import Krylov, confirmed
from .lanczos import MAX_KAPPA, Products, singular, spectrum_limits
from .least_squares import least_squares
from .scaling import Entries, Scaling, jacobi, largest, ruiz, spread
from .states import State

# A singular value of the scaled matrix counts if it is this share of the largest. Scaling can lift the rounding
# error in a zero one a good way, but not so far.
_CLEARLY_NONZERO = 1e-11
# Rows that differ more than this in size slow the Lanczos iteration to a halt.
_WIDEST_ROWS = 1e6


def as_linear_map(value: object, name: str) -> Entries | LinearOperator:
    """A checked matrix, in the form that it was given in."""
    value = from_jax_sparse(value, name)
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
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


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


class Matrix:
    """Systems that differ only in `b` share one of these.

    `growth` is how much cancellation has magnified the rounding in its entries, if it is a product.
    """

    def __init__(
        self,
        given: Entries | LinearOperator,
        precision: float = EPS,
        bounds: tuple[float, float] | None = None,
        definite: str | None = None,
        growth: float = 1.0,
    ) -> None:
        self.growth = growth
        self.given, self.precision, self.bounds, self.definite = given, precision, bounds, definite
        self.shape: tuple[int, int] = given.shape[0], given.shape[1]
        self.large = max(self.shape) > MAX_DIMENSION
        if self.large and self.shape[0] != self.shape[1]:
            raise TooLargeError(
                f"A is {self.shape[0]}×{self.shape[1]}, and the limit is {MAX_DIMENSION}×{MAX_DIMENSION} unless it "
                "is square and regular. Use a smaller system, or the normal equations."
            )
        # What a scaling is found from and applied to.
        self.entries = as_dense(given, "A") if isinstance(given, LinearOperator) and not self.large else given
        if not isinstance(self.entries, LinearOperator) and not abs(self.entries).max():
            raise InputError("A is zero, so there is nothing to invert. Give a nonzero matrix.")
        self._first_product = self._probe()

    def _probe(self) -> np.ndarray:
        if not isinstance(self.given, LinearOperator):
            return np.zeros(1)
        return _product(self.given, np.random.default_rng(0).normal(size=self.shape[1]), "A")

    def check_unchanged(self) -> None:
        """What was found of a LinearOperator is remembered, but its function can read anything."""
        first = self._first_product
        if length(self._probe() - first) > 1024 * self.precision * length(first):
            raise InputError(
                "A's products have changed since the system was built. Build a new LinearSystem after each change."
            )

    @cached_property
    def bounds_hold(self) -> bool:
        """Whether the user's bounds could be checked. It raises InputError if they are broken."""
        if not (self.large and self.bounds and self._known_signs()):
            return True  # they were held against the spectrum as that was found
        spectrum, sign = self._spectrum
        return confirmed(self._products(sign * spectrum.high), spectrum)

    @property
    def dense(self) -> np.ndarray:
        return as_dense(self.entries, "A")

    def scaled(self, scaling: Scaling) -> "Matrix":
        with np.errstate(over="ignore", invalid="ignore"):
            product = scaling.of(self.entries if self.large else self.dense)
        product, growth = as_linear_map(product, "the preconditioned A"), 1.0
        if not self.large and scaling.left.ndim + scaling.right.ndim > 2:
            terms = Scaling("", abs(scaling.left), abs(scaling.right)).of(abs(self.dense))
            growth = float(terms.max() / (abs(product).max() or np.inf))
        return Matrix(product, max(self.precision, EPS * growth), growth=growth)

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        if isinstance(self.entries, LinearOperator):
            return _product(self.entries, vector, "A", adjoint=adjoint)
        return (vector.conj() @ self.entries).conj() if adjoint else self.entries @ vector

    @cached_property
    def hermitian(self) -> bool:
        """Up to rounding, in any units: a huge entry makes the rest of a matrix look like rounding."""
        return self._looks_hermitian and (not self.badly_scaled or self.stays_hermitian)

    @cached_property
    def stays_hermitian(self) -> bool:
        """Whether it is Hermitian once its diagonal is scaled to 1."""
        with np.errstate(over="ignore", invalid="ignore"):
            square = self.shape[0] == self.shape[1]
            return square and is_hermitian(jacobi(self.entries, symmetric=True).of(self.entries), self.precision)

    @property
    def real(self) -> bool:
        return not np.issubdtype(self.entries.dtype, np.complexfloating)

    @property
    def _looks_hermitian(self) -> bool:
        if not isinstance(self.entries, LinearOperator):
            return is_hermitian(self.entries, self.precision)
        u, v = np.random.default_rng(0).normal(size=(2, self.shape[0]))
        first, second = self.times(u), self.times(v)
        return bool(abs(u @ second - np.vdot(first, v)) <= 1024 * self.precision * length(first))

    def embedding(self, b: State) -> Diagonalised:
        """Raises `TooLargeError` for a matrix that cannot be run unless it is scaled."""
        if self.large:
            spectrum, sign = self._spectrum
            offset = 0 if self.hermitian else 2 ** qubits_for(self.shape[0])
            operator = self._products(sign * spectrum.high)
            qubits = qubits_for(offset + self.shape[1])
            return Krylov(self.shape, qubits, offset, sign, self.real, spectrum, operator, b)
        if self.hides_rank:
            raise TooLargeError(
                f"A's rows and columns differ so much in scale that κ is {self.kappa:.3g}, and rounding hides its rank "
                f"of {self.rank}. "
                + (
                    "Use system.preconditioned()."
                    if self.rank == self.shape[0] == self.shape[1]
                    else "Scaling them would change which least-squares solution is meant, so rescale A yourself."
                )
            )
        return self._diagonalised

    @cached_property
    def _diagonalised(self) -> Dense:
        return embed(self.dense, self.bounds, self.precision, self.growth)

    @cached_property
    def rank(self) -> int:
        """It does not depend on the units of the rows and columns."""
        if self.large:
            return self.shape[0]
        rank, matrix = self._diagonalised.rank, self.dense
        if rank == min(matrix.any(axis=0).sum(), matrix.any(axis=1).sum()):
            return rank
        return max(rank, _clear_rank(self.equilibrated[1]))

    @property
    def hides_rank(self) -> bool:
        return not self.large and self.rank > self._diagonalised.rank

    @cached_property
    def equilibrated(self) -> tuple[Scaling, np.ndarray]:
        """The scaling that shows the rank best, and the singular values that it leaves."""
        matrix, options = self.dense, []
        for unit_free in False, True:
            with np.errstate(all="ignore"), contextlib.suppress(ValueError):
                found = ruiz(matrix, symmetric=False, unit_free=unit_free)
                # Powers of 2 round nothing.
                found = Scaling(found.name, *(2 ** np.round(np.log2(side)) for side in (found.left, found.right)))
                options.append((found, scipy.linalg.svdvals(found.of(matrix))))
            if options and spread(options[0][1]) < 1e3 and options[0][1].all():
                break
        return max(options, key=lambda pair: (rank := _clear_rank(pair[1]), pair[1][rank - 1] / pair[1][0]))

    @cached_property
    def kappa(self) -> float:
        if self.large:
            return self._spectrum[0].kappa
        if self.hides_rank:
            least, greatest = self._extremes()
            return greatest / least
        return spread(self._diagonalised.ratios)

    def _extremes(self) -> tuple[float, float]:
        """The least nonzero singular value and the greatest, where rounding hides the first from an SVD."""
        inverse = self._solve_equilibrated(np.eye(self.shape[0]))
        return 1 / float(np.linalg.norm(inverse, 2)), float(np.linalg.norm(self.dense, 2))

    def check_bounds(self) -> None:
        """Hold what the user said of the spectrum against it. Past the dense limit the Ritz values do that later."""
        if not self.bounds or self.large:
            return
        if self.hides_rank:
            check_bounds(self.bounds, *self._extremes(), 1e-6)
        found = self._diagonalised
        if self.definite and (found.spectrum.signed or (found.sign > 0) != (self.definite == "positive")):
            raise not_definite()

    def solve(self, b: np.ndarray) -> np.ndarray:
        """A⁺b up to the dense limit, classically, and as accurate in any units."""
        return self._diagonalised.solve(b) if self.kappa < 1e4 else self._solve_equilibrated(b[:, None])[:, 0]

    def _solve_equilibrated(self, b: np.ndarray) -> np.ndarray:
        scaling, matrix = self.equilibrated[0], self.dense
        rows, columns = np.flatnonzero(matrix.any(axis=1)), np.flatnonzero(matrix.any(axis=0))
        x = np.zeros((self.shape[1], b.shape[1]), np.result_type(matrix, b))
        sides = scaling.left[rows, None], scaling.right[columns, None]
        x[columns] = least_squares(matrix[np.ix_(rows, columns)], b[rows], *sides, self.rank)
        return x

    def _products(self, scale: float) -> Products:
        """A or its dilation, over `scale`."""
        size, dtype = self.shape[0], float if self.real else complex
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
        if isinstance(self.entries, LinearOperator):
            return lambda vector: self.times(vector, adjoint=adjoint) / scale
        matrix = self._quickest.conj().T if adjoint else self._quickest
        return (matrix / scale).__matmul__

    @cached_property
    def _quickest(self) -> scipy.sparse.sparray:
        """A stencil multiplies up to twice as fast when it is stored by diagonals."""
        entries = scipy.sparse.coo_array(self.entries)
        diagonals = np.count_nonzero(np.bincount(entries.col - entries.row + self.shape[0]))
        return entries.todia() if diagonals <= min(100, 1.5 * entries.nnz / self.shape[0]) else self.entries

    @property
    def _spectrum(self) -> tuple[Spectrum, int]:
        """Past the dense limit: the limits and signs of the eigenvalues, and A's sign if they have only one."""
        if isinstance(self._spectrum_or_failure, str):
            raise TooLargeError(self._spectrum_or_failure)
        return self._spectrum_or_failure

    @cached_property
    def _spectrum_or_failure(self) -> tuple[Spectrum, int] | str:
        """A failure may have taken minutes, so it is remembered too."""
        try:
            return self._find_spectrum()
        except TooLargeError as error:
            return str(error)

    def _find_spectrum(self) -> tuple[Spectrum, int]:
        signs = self._known_signs()
        if self.bounds and self.bounds[1] > MAX_KAPPA * self.bounds[0]:
            raise singular()
        if self.bounds and signs:
            low, high = self.bounds
        else:
            scale = self.bounds[1] if self.bounds else self._scale()
            low, high, found = spectrum_limits(self._products(scale))
            low, high, signs = low * scale, high * scale, found if self.hermitian else {-1, 1}
            if self.bounds:
                check_bounds(self.bounds, low, high, 0.015)
                low, high = self.bounds
        return Spectrum(low, high, len(signs) > 1, singular=False), -1 if signs == {-1} else 1

    def _known_signs(self) -> set[int]:
        if self.definite and not self.hermitian:
            raise InputError("A is not Hermitian, so it is not definite. Leave definite= out.")
        if self.definite or not self.hermitian:
            return {"positive": {1}, "negative": {-1}, None: {-1, 1}}[self.definite]
        if isinstance(self.entries, LinearOperator):
            return set()
        diagonal = self.entries.diagonal().real
        signs = set(np.unique(np.sign(diagonal)).astype(int).tolist())
        # Gershgorin's discs show a matrix definite, and a diagonal of both signs or with a 0 shows that it is not.
        dominant = (abs(self.entries).sum(axis=1) <= 2 * np.abs(diagonal) * (1 + 8 * EPS)).all()
        return {-1, 1} if signs not in ({1}, {-1}) else signs if dominant else set()

    def _scale(self) -> float:
        if isinstance(self.entries, LinearOperator):
            return power_of_two(self.times(np.random.default_rng(0).normal(size=self.shape[0])))
        if self.least_kappa == np.inf:
            raise singular()
        if self.badly_scaled:
            raise TooLargeError(
                f"A's rows or columns differ in scale by {self.least_kappa:.3g}, which is too much for the Lanczos "
                "iteration. Use system.preconditioned()."
            )
        return power_of_two(largest(self.entries, 1))

    @cached_property
    def least_kappa(self) -> float:
        """What the sizes of the rows and columns alone tell of a regular matrix's κ, up to a small factor."""
        if isinstance(self.entries, LinearOperator):
            return 1.0
        sizes = np.r_[largest(self.entries, 0), largest(self.entries, 1)]
        return spread(sizes) if sizes.all() else np.inf

    @property
    def badly_scaled(self) -> bool:
        return self.least_kappa > _WIDEST_ROWS

    @cached_property
    def is_diagonal(self) -> bool:
        return not isinstance(self.entries, LinearOperator) and is_diagonal(self.entries)


def _clear_rank(sizes: np.ndarray) -> int:
    return int((sizes > _CLEARLY_NONZERO * sizes[0]).sum())
