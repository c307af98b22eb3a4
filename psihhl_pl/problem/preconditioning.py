"""Choose a preconditioner. None of them changes which solution is meant."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import Advice, InputError, TooLargeError
from ..operators.analysis import Analysis
from ..operators.base import analysed
from ..operators.listed import Listed
from ..operators.matrix import as_dense, as_linear_map, plain_matrix
from ..operators.scaling import (
    Scaling,
    Side,
    is_diagonal,
    is_hermitian,
    jacobi,
    largest,
    one_sided,
    ruiz,
    spread,
    stays_hermitian,
)
from ..tools.inputs import EPS, as_vector, brief, length, precision

NAMES = "auto", "jacobi", "ruiz"
WORTH_A_NOTE = 10  # the gain in κ


@dataclass(frozen=True, eq=False)
class Preconditioned:
    """`analysis` is that of `original` under `scaling`, if there is one.

    If the library has `chosen` the scaling, it may choose again. If it did so `unasked`, a result says that.
    """

    original: Analysis
    scaling: Scaling | None = None
    chosen: bool = True
    unasked: bool = False

    @cached_property
    def analysis(self) -> Analysis:
        scaling, original, growth = self.scaling, self.original, 1.0
        if scaling is None:
            return original
        matrix = original.linear_map if original.large else as_dense(original.linear_map, "A")
        with np.errstate(over="ignore", invalid="ignore"):
            product = as_linear_map(scaling.of(matrix), "the preconditioned A")
        if not original.large and scaling.left.ndim + scaling.right.ndim > 2:
            terms = Scaling("", abs(scaling.left), abs(scaling.right)).of(abs(matrix))
            growth = float(terms.max() / (abs(product).max() or np.inf))
        precision = max(original.precision, EPS * growth)
        if original.composed and not isinstance(product, LinearOperator):
            return analysed(Listed(product, precision, growth))
        return analysed(plain_matrix(product, precision, growth))

    @cached_property
    def kappa(self) -> float:
        """For choosing among several: it needs no eigenvectors, and is infinite for one that cannot be used."""
        with contextlib.suppress(InputError, TooLargeError):
            if self.original.large:
                return self.analysis.kappa
            matrix = as_dense(self.analysis.linear_map, "A")
            sizes = np.abs(np.linalg.eigvalsh(matrix)) if self.analysis.hermitian else scipy.linalg.svdvals(matrix)
            sizes = np.sort(sizes)[-self.original.rank :]
            return spread(sizes) if sizes.all() else np.inf
        return np.inf

    @cached_property
    def better(self) -> "Preconditioned | None":
        """For a plain matrix, the best scaling if it cuts κ tenfold. That takes no spectrum unless the scales do."""
        matrix = self.original
        if self.scaling or not matrix.plain or matrix.entries is None:
            return None
        wide = [s for s in _scalings(matrix, "auto") if spread(s.left) * spread(s.right) >= WORTH_A_NOTE]
        best = _best(matrix, wide, unasked=True)
        return best if best and _gain(best) >= WORTH_A_NOTE else None

    @cached_property
    def _by_rows(self) -> "Preconditioned":
        return replace(self, scaling=one_sided(self.original.entries, 1))

    def for_entries(self, b: np.ndarray) -> "Preconditioned":
        """This, or row scaling where scaling the columns would lose the entries of x.

        The circuits hold y to a share of its norm, and x = R·y magnifies that error by ‖R‖‖y‖/‖x‖. With
        boundary values fixed by a penalty of 1e30 this is 1e15. L·b stands for y, as κ is small once scaled.
        """
        if not (self.chosen and self.scaling) or len(b) != self.original.shape[1] or not _free_sides(self.original)[0]:
            return self
        y = self.scaling.left * b
        loss = self.scaling.right.max() * length(y) / length(self.scaling.right * y)
        # Past the dense limit, finding the κ of a poor scaling would take long.
        if self.original.large and (loss < 100 or self._by_rows.analysis.least_kappa > 100):
            return self
        return self._by_rows if loss > 4 and self._by_rows.kappa <= self.kappa * min(loss / 2, 1000) else self

    def notes(self) -> list[str]:
        """That the system was scaled without being asked, or that it would gain from scaling."""
        matrix = self.original
        if self.scaling and self.unasked:
            return [
                f"A cannot be run as it stands, so it was given {self.scaling.name}, which leaves κ = "
                f"{self.analysis.kappa:.3g}. This is preconditioning: x is the same."
            ]
        # Scaling solves a diagonal system outright, which would leave nothing to study.
        if self.scaling or not matrix.plain or matrix.least_kappa < 3 or matrix.is_diagonal:
            return []
        if matrix.kappa < WORTH_A_NOTE or not self.better:
            return []
        return [self._advice]

    @cached_property
    def _advice(self) -> Advice:
        assert self.better is not None
        return Advice(f"system.preconditioned() would cut κ from {self.original.kappa:.3g} to {self.better.kappa:.3g}.")


def precondition(matrix: Analysis, by: object) -> Preconditioned | None:
    """None if `by` is a name, and the matrix is best left as it is or may not be scaled."""
    if not isinstance(by, str):
        return _given(matrix, by)
    if by not in NAMES:
        raise InputError(f'by is {brief(by)}. Give "auto", "jacobi", "ruiz", a matrix M ≈ A⁻¹ or a pair (left, right).')
    if by == "auto" and matrix.large and not matrix.plain:
        return None
    if matrix.entries is None:
        if by == "auto":
            return None
        raise InputError(f'by="{by}" needs the entries of A, which is a LinearOperator. Give a pair (left, right).')
    best = _best(matrix, list(_scalings(matrix, by)))
    return best if best is None or by != "auto" or _gain(best) > 1 + 1e-6 else None


def _best(matrix: Analysis, scalings: list[Scaling], unasked: bool = False) -> Preconditioned | None:
    distinct: list[Scaling] = []
    for scaling in scalings:
        if not any(_alike(scaling, other) for other in distinct):
            distinct.append(scaling)
    options = [Preconditioned(matrix, scaling, unasked=unasked) for scaling in distinct]
    # Of two that are equal up to rounding, the first is the simpler.
    return min(options, key=lambda option: float(f"{option.kappa:.6g}"), default=None)


def _alike(first: Scaling, second: Scaling) -> bool:
    return spread(first.left / second.left) * spread(first.right / second.right) < 1.05


def _gain(option: Preconditioned) -> float:
    matrix = option.original
    if option.kappa == np.inf:
        return 0.0
    try:
        return matrix.kappa / option.kappa
    except TooLargeError:
        return np.inf


def _free_sides(matrix: Analysis) -> tuple[bool, bool]:
    """Whether the rows may be scaled, and the columns.

    Scaling rows changes a least-squares solution, and scaling columns changes which one has the least norm,
    unless they are independent. Those that are all zero change neither.
    """
    if matrix.large:
        return True, True
    rows, columns = (np.count_nonzero(largest(matrix.entries, axis)) for axis in (1, 0))
    return bool(matrix.rank == rows), bool(matrix.rank == columns)


def _scalings(matrix: Analysis, name: str) -> Iterator[Scaling]:
    entries, (rows, columns) = matrix.entries, _free_sides(matrix)
    if rows != columns:
        yield one_sided(entries, int(rows))
    if not (rows and columns):
        return
    square, symmetric = matrix.shape[0] == matrix.shape[1], stays_hermitian(entries, matrix.precision)
    if name != "ruiz" and square:
        yield jacobi(entries, symmetric=True)
        if not symmetric:
            yield jacobi(entries, symmetric=False)
    if name != "jacobi" or not square:
        yield ruiz(entries, symmetric=symmetric)
        if not matrix.large:
            yield ruiz(entries, symmetric=symmetric, unit_free=True)


def _given(matrix: Analysis, by: object) -> Preconditioned:
    rows, columns = matrix.shape
    if _is_pair(by, matrix.shape):
        assert isinstance(by, tuple | list)
        sides = _side(by[0], rows, "left", matrix.large), _side(by[1], columns, "right", matrix.large)
    else:
        if matrix.rank < max(rows, columns):
            raise InputError(
                f"M stands for A⁻¹, but A is {rows}×{columns} of rank {matrix.rank}. Give a pair (left, right) with "
                'None for the side that must stay, or by="auto".'
            )
        sides = _split(_side(by, rows, "M", matrix.large), matrix, precision(by))
    names = "left", "right"
    for name, side, free, size in zip(names, sides, _free_sides(matrix), matrix.shape, strict=True):
        uniform = side.ndim == 1 and spread(side) == 1
        if not (uniform or (free and side.ndim == 1) or matrix.rank == size):
            raise InputError(
                f"A is {rows}×{columns} of rank {matrix.rank}, so a preconditioner on its {name} would change which "
                f'least-squares solution is meant. Give None for {name}, or by="auto".'
            )
    found = Preconditioned(matrix, Scaling("the given preconditioner", *sides), chosen=False)
    if found.analysis.rank < matrix.rank:
        raise InputError(
            f"the preconditioner is singular: it takes A's rank from {matrix.rank} to {found.analysis.rank}. Give a "
            "regular one."
        )
    return found


def _is_pair(by: object, shape: tuple[int, int]) -> bool:
    """Two lists of two numbers are a matrix, and a tuple of two arrays is a pair."""
    if not (isinstance(by, tuple | list) and len(by) == 2) or any(np.isscalar(side) for side in by):
        return False
    if shape != (2, 2):
        return True
    rows = [isinstance(side, tuple | list) and all(map(np.isscalar, side)) for side in by]
    return not (all(rows) or (isinstance(by, list) and all(np.ndim(side) == 1 for side in by)))


def _side(given: object, size: int, name: str, large: bool) -> Side:
    """A diagonal as its entries, and else dense up to the dense limit."""
    if given is None and name != "M":
        return np.ones(size)
    listed = isinstance(given, tuple | list) and all(map(np.isscalar, given[:1]))
    flat = listed or len(getattr(given, "shape", ())) == 1
    side = as_vector(given, name) if flat else as_linear_map(given, name)
    if side.shape != (size,) * side.ndim:
        raise InputError(
            f"{name} has shape {side.shape}, but must be {size}×{size} to fit A. Give such a matrix, or its diagonal."
        )
    if side.ndim == 2 and not large:
        side = as_dense(side, name)
    if side.ndim == 2 and not isinstance(side, LinearOperator) and is_diagonal(side):
        side = side.diagonal()
    if side.ndim == 1 and not side.all():
        raise InputError(f"the preconditioner is singular: {name} has a 0 on its diagonal. Give a regular one.")
    return aslinearoperator(side) if scipy.sparse.issparse(side) else side


def _split(inverse: Side, matrix: Analysis, unit: float) -> tuple[Side, Side]:
    """√M on both sides keeps a Hermitian A Hermitian. Any other M goes on the left."""
    if matrix.hermitian and inverse.ndim == 1 and not np.iscomplexobj(inverse):
        return (np.sqrt(np.abs(inverse)),) * 2
    # An inverse that was computed is Hermitian only to about κ·eps.
    if matrix.hermitian and not matrix.large and inverse.ndim == 2 and is_hermitian(inverse, max(unit, EPS**0.5)):
        scale = 1 / np.sqrt(np.abs(inverse.diagonal()) + (inverse.diagonal() == 0))
        values, vectors = np.linalg.eigh(scale[:, None] * (inverse + inverse.conj().T) / 2 * scale)
        if np.abs(values).min() > len(values) * EPS * np.abs(values).max() and values.min() * values.max() > 0:
            right = (vectors * np.sqrt(np.abs(values))) @ vectors.conj().T / scale[:, None]
            return right.conj().T, right
    return inverse, np.ones(matrix.shape[1])
