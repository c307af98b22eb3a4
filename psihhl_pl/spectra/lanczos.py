"""What products with a Hermitian operator tell: the limits of its spectrum, and the functions of it on one vector.

The Lanczos vectors are neither stored nor orthogonalised again, so memory does not grow with the iterations.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import scipy.linalg
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..operators.base import Operator
from ..tools.display import progress
from ..tools.inputs import EPS, length
from ..tools.limits import MAX_ITERATIONS, MAX_WORK, check_memory, check_sparse

MAX_KAPPA = 1e11
_ERROR = 1e-7  # the relative error allowed in x
_MISSED = 1e-3  # the chance that the random start hides an eigenvalue
_MARGIN = 0.01
_BLOCK = 16  # Lanczos vectors that are summed in one matrix product
SPARE = 8  # vectors of an indefinite operator's subspace that may be left out


@dataclass(frozen=True)
class Products:
    """A Hermitian operator of norm near 1. One product costs about `cost` multiplications.

    With a `metric` B, the operator is `times` after B, and is Hermitian in the inner product u†·B·v.
    """

    times: Callable[[np.ndarray], np.ndarray]
    size: int
    cost: int
    dtype: type
    metric: Callable[[np.ndarray], np.ndarray] | None = None


def products_of(operator: Operator, scale: float) -> Products:
    """Return the products with the operator over `scale`, or with its dilation if it is not Hermitian."""
    size, dtype = operator.shape[0], float if operator.real else complex
    check_sparse(*operator.shape, 0, "A")
    cost, forward = getattr(operator.entries, "nnz", 0) + 4 * size, _product(operator, scale, adjoint=False)
    if operator.hermitian:
        return Products(forward, size, cost, dtype)
    backward = _product(operator, scale, adjoint=True)
    u, v = np.random.default_rng(0).normal(size=(2, size))
    if abs(u @ (image := forward(v)) - np.vdot(backward(u), v)) > 1024 * operator.precision * length(image):
        raise InputError(
            "A's rmatvec is not the adjoint of its matvec. Let it give the product with A†, conjugated too."
        )
    return Products(lambda v: np.concatenate([forward(v[size:]), backward(v[:size])]), 2 * size, 2 * cost, dtype)


def _product(operator: Operator, scale: float, *, adjoint: bool) -> Callable[[np.ndarray], np.ndarray]:
    if operator.entries is None:
        return lambda vector: operator.times(vector, adjoint=adjoint) / scale
    # A stencil multiplies up to twice as fast when it is stored by diagonals.
    entries, rows = scipy.sparse.coo_array(operator.entries), operator.shape[0]
    diagonals = np.count_nonzero(np.bincount(entries.col - entries.row + rows))
    matrix = entries.todia() if diagonals <= min(100, 1.5 * entries.nnz / rows) else operator.entries
    return ((matrix.conj().T if adjoint else matrix) / scale).__matmul__


@dataclass(frozen=True)
class Tridiagonal:
    """The operator in the Lanczos basis. `beside` holds the off-diagonal, whose last entry leads out of the basis."""

    diagonal: np.ndarray
    beside: np.ndarray

    @property
    def complete(self) -> bool:
        """Whether the basis spans the whole Krylov space of the starting vector."""
        return bool(self.beside[-1] <= 64 * EPS * max(np.abs(self.diagonal).max(), self.beside.max()))

    def solve(self, vector: np.ndarray, shift: complex = 0.0) -> np.ndarray:
        inner = self.beside[:-1]
        bands = np.array([np.r_[0, inner], self.diagonal + shift, np.r_[inner, 0]])
        return scipy.linalg.solve_banded((1, 1), bands, vector.astype(bands.dtype), check_finite=False)

    def eigenpairs(self, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the Ritz values numbered `first` to `last` in rising order, and the starting vector's weights."""
        ranks = max(first, 0), min(last, len(self.diagonal) - 1)
        values, vectors = scipy.linalg.eigh_tridiagonal(self.diagonal, self.beside[:-1], select="i", select_range=ranks)
        return values, vectors[0] ** 2

    def negatives(self) -> int:
        """Return the number of negative Ritz values, by Sylvester's law of inertia."""
        pivot, count = 1.0, 0
        for alpha, beta in zip(self.diagonal.tolist(), [0.0, *self.beside[:-1].tolist()], strict=True):
            pivot = alpha - beta**2 / pivot or -1e-300
            count += pivot < 0
        return count

    def excludes(self, points: np.ndarray, weight: float) -> bool:
        """Return whether the starting vector has less than `weight` on any eigenvalue at each of `points`.

        That weight is at most 1/Σ p_k(point)², over the orthonormal polynomials p_k (Christoffel's function).
        """
        previous, current, total = np.zeros_like(points), np.ones_like(points), np.ones_like(points)
        for alpha, before, beta in zip(self.diagonal, np.r_[0, self.beside], self.beside, strict=False):
            # A point that has been excluded is left alone, or it would overflow.
            following = ((points - alpha) * current - before * previous) * (total * weight < 1) / beta
            previous, current, total = current, following, total + following**2
        return bool((total * weight >= 1).all())


def _steps(operator: Products, start: np.ndarray) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield each Lanczos vector v, with the diagonal and subdiagonal entries that it adds to the tridiagonal matrix.

    If the operator has a `metric` B, which defines the inner product u†·B·v, then B·v is yielded in place of v.
    """
    metric, add = operator.metric, scipy.linalg.get_blas_funcs("axpy", (start,))  # in place

    def normalised(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        dual = metric(vector) if metric else vector
        norm = abs(float(np.vdot(vector, dual).real)) ** 0.5
        vector *= 1 / (norm or 1)
        return vector, dual / (norm or 1) if metric else vector, norm

    (vector, dual, _), previous, beta = normalised(start.copy()), start, 0.0
    while True:
        following = add(previous, operator.times(dual), a=-beta)
        alpha = float(np.vdot(dual, following).real)
        following, next_dual, beta = normalised(add(vector, following, a=-alpha))
        yield dual, alpha, beta
        previous, vector, dual = vector, following, next_dual


def _growing(
    operator: Products,
    start: np.ndarray,
    job: str,
    growth: float,
    remedy: str,
    work: int = 0,
    visit: Callable[[np.ndarray], None] = lambda vector: None,
) -> Iterator[Tridiagonal]:
    """Run the Lanczos iteration from `start`, and yield the tridiagonal matrix whenever it has grown `growth` times.

    `visit` is called with each Lanczos vector. After about `work` multiplications, or the default limit if that is 0,
    it raises a TooLargeError that names the `job` and advises the `remedy`.
    """
    limit, due = min(MAX_ITERATIONS, max((work or MAX_WORK) // operator.cost, 1)), 4.0
    entries, largest = np.empty((2, limit)), 0.0
    with progress(None, job, unit=" products") as bar:
        for count, (vector, alpha, beta) in enumerate(islice(_steps(operator, start), limit), 1):
            bar.update()
            visit(vector)
            entries[:, count - 1], largest = (alpha, beta), max(largest, abs(alpha), beta)
            if beta <= 64 * EPS * largest or count >= due or count == limit:
                due = count * growth + 2
                found = Tridiagonal(*entries[:, :count])
                yield found
                if found.complete:
                    break
    raise TooLargeError(
        f"{job} did not converge in {count:,} Lanczos iterations, and the limit for this A is {limit:,}. A is "
        f"singular or too ill-conditioned. {remedy}"
    )


def singular() -> TooLargeError:
    return TooLargeError(
        f"A is singular, or its κ is above {MAX_KAPPA:g}, and a system past the dense limit must be regular. "
        "Precondition or regularise A, or remove its null space, for example by fixing one unknown."
    )


def spectrum_limits(operator: Products, remedy: str, unevenness: float = 1.0) -> tuple[float, float, set[int]]:
    """Return the least and greatest size of an eigenvalue, within 1% on the safe side, and the eigenvalues' signs.

    It iterates from a random vector until an eigenvalue outside the limits could have hidden only by chance. That
    vector's mean weight on one eigenvector may be `unevenness` times less than on another.
    """
    start: np.ndarray = np.random.default_rng(0).normal(size=operator.size).astype(operator.dtype)
    hidden = _MISSED**2 / operator.size / unevenness
    for found in _growing(operator, start / np.linalg.norm(start), "bounding A's spectrum", 1.15, remedy):
        inner, outer, signs = _extremes(found, hidden)
        margin = 1e-12 if found.complete else _MARGIN
        low, high = inner * (1 - margin), outer * (1 + margin)
        if low * MAX_KAPPA <= high and (
            len(signs) == 1 or found.complete or _persists_near_zero(found, high / MAX_KAPPA)
        ):
            raise singular()
        if found.complete or found.excludes(np.r_[np.linspace(-low, low, 33), -high, high], hidden):
            return float(low), float(high), signs
    raise AssertionError


def limits_so_far(operator: Products, gap: float, work: int) -> Iterator[tuple[float, float, set[int], bool]]:
    """Yield the least and greatest size of a Ritz value, their signs, and whether the least can be relied on.

    The least is reliable once an eigenvalue that is within both `gap` and half the least of 0 could have hidden only by
    chance. The iteration raises TooLargeError after about `work` multiplications.
    """
    start: np.ndarray = np.random.default_rng(0).normal(size=operator.size).astype(operator.dtype)
    hidden = _MISSED**2 / operator.size
    for found in _growing(operator, start / np.linalg.norm(start), "checking the bounds", 1.15, "", work):
        inner, outer, signs = _extremes(found, hidden)
        reach = min(gap, inner / 2)
        yield inner, outer, signs, found.complete or found.excludes(np.linspace(-reach, reach, 33), hidden)


def _extremes(found: Tridiagonal, hidden: float) -> tuple[float, float, set[int]]:
    """Return the least and greatest size of a Ritz value, and the signs of the two outermost Ritz values.

    A Ritz value near 0 whose weight is under `hidden` is ignored.
    """
    negatives, last = found.negatives(), len(found.diagonal) - 1
    ends = np.r_[found.eigenpairs(0, 0)[0], found.eigenpairs(last, last)[0]]
    values, weights = found.eigenpairs(negatives - 2, negatives + 1)
    # A Ritz value may pass through the gap around 0 on its way elsewhere. It has next to no weight then.
    inner = np.abs(values[weights > hidden]).min(initial=np.abs(ends).min())
    return float(inner), float(np.abs(ends).max()), set(np.sign(ends).astype(int).tolist())


def _persists_near_zero(found: Tridiagonal, reach: float) -> bool:
    """Return whether a Ritz value was within `reach` of 0 one step earlier too, as one at an eigenvalue would be."""
    if len(found.diagonal) < 2:
        return False
    earlier = Tridiagonal(found.diagonal[:-1], found.beside[:-1])
    negatives = earlier.negatives()
    return bool(np.abs(earlier.eigenpairs(negatives - 1, negatives)[0]).min() <= reach)


def quadrature(
    operator: Products, b: np.ndarray, others: Sequence[np.ndarray], remedy: str
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray], float]:
    """Run the Lanczos iteration from `b` on a definite operator with a metric, until A⁻¹b has converged.

    Return the Ritz values, b's weight on each, each other vector's overlap with that part of b, and the relative error
    of x. All the vectors are normalised in the inner product u†·B·v, where B is the operator's `metric`.
    """
    assert operator.metric is not None
    units = [vector / np.vdot(vector, operator.metric(vector)).real ** 0.5 for vector in others]
    seen: list[list[complex]] = []

    def visit(vector: np.ndarray) -> None:
        seen.append([np.vdot(unit, vector) for unit in units])

    for found in _growing(operator, b, "solving the model", 1.1, remedy, visit=visit):
        x, least = found.solve(np.eye(1, len(found.diagonal))[0]), found.eigenpairs(0, 0)[0][0]
        # The least Ritz value may not have converged, and the margin allows for that.
        if (error := abs(found.beside[-1] * x[-1]) / least / np.linalg.norm(x)) <= _ERROR / 100:
            break
    values, vectors = scipy.linalg.eigh_tridiagonal(found.diagonal, found.beside[:-1])
    return values, vectors[0] ** 2, [row @ vectors * vectors[0] for row in np.array(seen).T], 100 * float(error)


def subspace(operator: Products, b: np.ndarray, low: float, high: float, signed: bool, remedy: str) -> np.ndarray:
    """Return a few dozen orthonormal columns whose span holds the unit vector `b`, A⁻¹b, and any smooth f(A)·b.

    The eigenvalues of A, the `operator`, have magnitudes from `low` to `high`, and both signs if `signed`. The Lanczos
    iteration runs twice, so that its vectors need no storage. If it fails, the error advises the `remedy`.
    """
    size = 8 + 2 * int(np.log(high / low))
    size = 2 * size + SPARE if signed else size
    needed = (size + _BLOCK + 16) * b.nbytes
    check_memory(needed, f"the model of {operator.size:,} unknowns", "Use a smaller system.")
    for found in _growing(operator, b, "solving the model", 1.04, remedy):
        first = np.eye(1, len(found.diagonal))[0]
        try:
            with np.errstate(all="ignore"):
                x = found.solve(first)
                norm = np.linalg.norm(x)
        except np.linalg.LinAlgError:
            continue  # an indefinite operator's tridiagonal matrix can be singular at every other step
        if norm < 2 / low and abs(found.beside[-1] * x[-1]) <= max(_ERROR * low, EPS * high) * norm:
            break
        if 2 / low <= norm < np.inf and (not signed or abs(found.beside[-1] * x[-1]) < 1e-3):
            break  # the lower bound is wrong, as the Ritz values will show
    weights = _rational_basis(found, x, low, high, signed, size)
    columns = np.zeros((len(b), weights.shape[1]), b.dtype, order="F")
    block = np.empty((len(b), min(_BLOCK, len(weights))), b.dtype, order="F")
    add_product = scipy.linalg.get_blas_funcs("gemm", (columns,))
    steps = progress(islice(_steps(operator, b), len(weights)), "building the model", total=len(weights))
    for index, (vector, _, _) in enumerate(steps):
        place = index % _BLOCK
        block[:, place] = vector
        if place == _BLOCK - 1 or index == len(weights) - 1:
            columns = add_product(1, block[:, : place + 1], weights[index - place : index + 1], 1, columns, 0, 0, 1)
    return scipy.linalg.qr(columns, overwrite_a=True, mode="economic", check_finite=False)[0]


def _rational_basis(found: Tridiagonal, x: np.ndarray, low: float, high: float, signed: bool, size: int) -> np.ndarray:
    """Return an orthonormal basis of a rational Krylov space of the tridiagonal matrix T, which holds e₁ and `x`.

    Each further column is (T + pole)⁻¹ times the one before, with poles spread evenly in their logarithm.

    A function that is smooth in log λ takes only O(log κ) of these, where it takes O(√κ) polynomials.
    """
    count = len(found.diagonal)
    if count <= size:
        return np.eye(count)
    basis, vector = np.eye(count, 1), x
    # The golden ratio spreads every first part of the poles evenly too.
    poles = iter(low * (high / low) ** (np.arange(size) * 0.6180339887 % 1))
    while basis.shape[1] < size:
        for part in (vector.real, vector.imag) if np.iscomplexobj(vector) else (vector,):
            basis = np.linalg.qr(np.column_stack([basis, part]))[0]
        vector = found.solve(basis[:, -1], next(poles) * (1j if signed else 1))
    return basis
