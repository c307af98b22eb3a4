"""Choose the operator that the circuits solve with: the user's, or a better conditioned one with the same `x`."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import InputError, TooLargeError
from ..gates.states import State
from ..operators.base import Operator
from ..operators.facts import Bounds
from ..operators.hermitian import HermitianPart, skew_norm
from ..operators.matrix import as_dense, as_linear_map
from ..operators.scaling import Readback, Scaled, Scaling, Side
from ..tools.inputs import EPS, as_vector, brief, length, precision
from ..tools.limits import MAX_CLOCK_QUBITS, MAX_DIMENSION, MAX_SPARSE_DIMENSION
from ..tools.matrices import is_diagonal, is_hermitian, largest, least_kappa, norm_bound, spread, stays_hermitian
from .analysis import Analysis
from .dense import DenseAnalysis
from .equilibration import jacobi, one_sided, ruiz
from .iterative import IterativeAnalysis
from .multilevel import FramedAnalysis, framed, unsupported

NAMES = "auto", "jacobi", "ruiz", "multilevel"
_WORTH_A_NOTE = 10  # the factor by which κ must fall for a preconditioner to be advised or applied automatically
_MODEL_BITS = 30  # above this log₂κ, rounding alone can use up the default tolerance
_NEARLY_HERMITIAN = 1e-3  # the skew part's share of the norm
_REFINEMENTS = 8  # each round of refinement gains about seven digits
_UNCHANGED = Readback()


def analyse(
    operator: Operator, bounds: Bounds | None = None, definite: str | None = None, readback: Readback = _UNCHANGED
) -> Analysis:
    """Return the object that finds the operator's spectrum: by diagonalising if it is small, and otherwise by Lanczos.

    `bounds` and `definite` are the user's claims about it. `readback` turns a preconditioned solution into the user's
    x.
    """
    return (IterativeAnalysis if _is_large(operator) else DenseAnalysis)(operator, bounds, definite, readback)


def precondition(matrix: Analysis, by: object) -> Analysis:
    """Return the analysis of `matrix` preconditioned by `by`: a preconditioner's name, M ≈ A⁻¹, or a pair (L, R).

    For a name, it returns `matrix` itself if no such scaling keeps the solution, or if "auto" cannot lower κ.
    """
    if not isinstance(by, str):
        return _with_user_preconditioner(matrix, by)
    if by not in NAMES:
        names = ", ".join(f'"{name}"' for name in NAMES)
        raise InputError(f"by is {brief(by)}. Give {names}, a matrix M ≈ A⁻¹ or a pair (left, right).")
    operator = matrix.operator
    if by == "multilevel":
        return matrix.derived("frame", lambda: framed(operator))
    if by == "auto" and ((_is_large(operator) and not operator.plain) or operator.entries is None):
        return matrix
    if operator.entries is None:
        raise InputError(f'by="{by}" needs the entries of A, which is a LinearOperator. Give a pair (left, right).')
    best = _best(matrix, list(_scalings(matrix, by)))
    return best if best and (by != "auto" or _gain(matrix, best) > 1 + 1e-6) else matrix


def runnable(matrix: Analysis, simulated_qubits: float, clock_qubits: int | None, tolerance: float) -> Analysis:
    """Return the analysis of the matrix, with its rows and columns scaled if it cannot run and that cuts κ tenfold.

    It cannot run if its spectrum is out of reach, if κ is too large for the model, or if its circuits would have more
    than `simulated_qubits`, with a clock of more than `clock_qubits`. A diagonal matrix, which scaling would solve
    outright, stays while any clock can hold it. A matrix that is Hermitian to within the `tolerance` is replaced by its
    Hermitian part.
    """
    matrix.operator.check_unchanged()
    found = _hermitian_within(matrix, tolerance)
    try:
        spectrum = found.spectrum
    except TooLargeError:
        if better := _auto_scaled(matrix):
            return _hermitian_within(better, tolerance)
        raise
    operator, bits, most = matrix.operator, math.log2(spectrum.kappa), float(_MODEL_BITS)
    if not _is_large(operator):
        # Beside log₂κ wires there are the flag, the system, and three more of the clock, or four for both signs.
        system = max(1, (max(operator.shape) - 1).bit_length()) + (not found.operator.hermitian)
        most = min(most, max(simulated_qubits - 4 - spectrum.signed - system, clock_qubits or -math.inf))
    if bits <= most or (bits <= MAX_CLOCK_QUBITS and _is_example(operator)) or not (better := _auto_scaled(matrix)):
        return found
    return _hermitian_within(better, tolerance)


def for_entries(given: Analysis, solved: Analysis, b: State, *, overlap: bool) -> Analysis:
    """Return the preconditioned matrix `solved`, or a replacement from which the entries of x can be read accurately.

    Scaling the columns by R magnifies the error in x = R·y by ‖R‖‖y‖/‖x‖, which is estimated from `b`. If that is
    large, the user's matrix `given` may be scaled by rows alone. Unless the quantity is an `overlap`, a multilevel
    preconditioner is renumbered so that y can be measured entry by entry.
    """
    if isinstance(solved, FramedAnalysis) and not overlap:
        return given.derived("packed frame", lambda: framed(given.operator, packed=True))
    scaling = solved.readback
    if not isinstance(scaling, Scaling) or scaling.origin == "given":
        return solved
    if len(set(given.operator.shape)) > 1 or not _free_sides(given)[0]:
        return solved
    y = scaling.left * b.vector
    loss, large = scaling.right.max() * length(y) / length(scaling.right * y), _is_large(given.operator)
    if loss < (100 if large else 4):
        return solved
    rows = replace(one_sided(given.operator.entries, 1), origin=scaling.origin)
    by_rows = given.derived(f"rows, {scaling.origin}", lambda: _scaled(given, rows))
    # Past the dense limit, finding the κ of a poor scaling would take long.
    if by_rows is None or (large and least_kappa(by_rows.operator.entries) > 100):
        return solved
    return by_rows if _kappa(given, by_rows) <= _kappa(given, solved) * min(loss / 2, 1000) else solved


def notes(given: Analysis, solved: Analysis) -> list[str]:
    """Return notes on what was done to the matrix automatically, what is assumed of it, and what would be cheaper.

    `given` analyses the user's matrix and `solved` the one that the circuits invert. It raises InputError if the matrix
    is seen to break the user's bounds.
    """
    found, operator, readback = [], given.operator, solved.readback
    if isinstance(readback, Scaling) and readback.origin == "unasked":
        found.append(
            f"A cannot be run as it stands, so it was given {readback.name}, which leaves κ = {solved.kappa:.3g}. "
            "This is preconditioning: x is the same."
        )
    if not solved.bounds_hold:
        found.append(
            "the bounds were not checked, since A is too large to do that quickly. The value holds only if they do."
        )
    if isinstance(solved.operator, HermitianPart):
        found.append(
            f"A is Hermitian to within {_asymmetry(solved.operator.children[0]):.2g} of its norm, so the circuits "
            "invert its Hermitian part. bias_bound counts the rest."
        )
    elif advice := symmetry_advice(solved):
        found.append(advice)
    if solved.spectrum.source == "coarser grids":
        found.append("the least eigenvalue in the multilevel frame is extrapolated from coarser grids, with a margin.")
    if not readback and _is_large(operator) and not unsupported(operator):
        found += _frame_advice(given)
    if readback or not operator.plain or operator.entries is None or _is_example(operator):
        return found
    if least_kappa(operator.entries) >= 3 and given.kappa >= _WORTH_A_NOTE and (better := _auto_scaled(given)):
        found.append(f"system.preconditioned() would cut κ from {given.kappa:.3g} to {better.kappa:.3g}.")
    return found


def _frame_advice(matrix: Analysis) -> list[str]:
    """Return a note if the multilevel frame would cut κ tenfold, judging by the frame's usual least eigenvalue."""
    grid, node = matrix.operator.grid(), framed(matrix.operator).operator
    assert grid is not None
    best_case = all(axis.boundary == "dirichlet" and (axis.size + 1).bit_count() == 1 for axis in grid.axes)
    least = min(axis.weight for axis in grid.axes) * (grid.coefficient.values.min() if grid.coefficient else 1)
    kappa = node.norm_bound / ((2 if best_case else 0.5) * least)
    advice = (
        f'system.preconditioned("multilevel") would cut κ from {matrix.kappa:.3g} to about {float(f"{kappa:.2g}"):g}.'
    )
    return [advice] if matrix.kappa >= _WORTH_A_NOTE * kappa else []


def summary(given: Analysis, solved: Analysis) -> str:
    """Describe a system's matrix in a few words, for its repr."""
    operator, scaled = given.operator, ["preconditioned"] if solved.readback else []
    if given.oracle_type.walks:
        return ", ".join([repr(operator)[1:-1], *scaled])
    kappa = [] if _is_large(operator) else [f"kappa={solved.kappa:.6g}"]  # past the dense limit it may take minutes
    return ", ".join([f"{operator.shape[0]}×{operator.shape[1]}", *scaled, *kappa])


def symmetry_advice(matrix: Analysis) -> str:
    """Return a sentence on a matrix that is nearly Hermitian, but not within the tolerance; or nothing."""
    if not 0 < (asymmetry := matrix.derived("asymmetry", lambda: _asymmetry(matrix.operator))) <= _NEARLY_HERMITIAN:
        return ""
    return (
        f"A differs from a Hermitian matrix by {asymmetry:.2g} of its norm, which at its κ is more than the tolerance "
        "allows. If it is meant to be Hermitian, give (A + A†)/2, which takes fewer shots."
    )


def _asymmetry(operator: Operator) -> float:
    """Return the skew part's share of the norm. It is 0 for a Hermitian matrix, and where it cannot be told."""
    if operator.hermitian or operator.shape[0] != operator.shape[1] or operator.entries is None:
        return 0.0
    return skew_norm(operator.entries) / (norm_bound(operator.entries) or 1.0)


def _hermitian_within(matrix: Analysis, tolerance: float) -> Analysis:
    """Return the matrix's Hermitian part if that moves x by under a quarter of the tolerance, and else the matrix."""
    if not (tolerance and symmetry_advice(matrix)):
        return matrix
    with contextlib.suppress(InputError, TooLargeError):
        part = matrix.derived(
            "Hermitian part", lambda: analyse(HermitianPart(matrix.operator), matrix.bounds, None, matrix.readback)
        )
        if not part.spectrum.singular and part.operator.rounding <= tolerance / 4 * part.spectrum.low:
            return part
    return matrix


def _is_large(operator: Operator) -> bool:
    return max(operator.shape) > MAX_DIMENSION


def _is_example(operator: Operator) -> bool:
    """Return whether the matrix is diagonal, so that scaling would solve it outright and leave nothing to study."""
    return operator.plain and operator.entries is not None and is_diagonal(operator.entries)


def _auto_scaled(matrix: Analysis) -> Analysis | None:
    """Return the matrix under the scaling of rows and columns with the least κ, or None unless that cuts κ tenfold.

    It is None too for a matrix that is preconditioned already, or was not given by its entries.
    """

    def find() -> Analysis | None:
        wide = [each for each in _scalings(matrix, "auto") if spread(each.left) * spread(each.right) >= _WORTH_A_NOTE]
        best = _best(matrix, [replace(each, origin="unasked") for each in wide])
        return best if best and _gain(matrix, best) >= _WORTH_A_NOTE else None

    operator = matrix.operator
    return None if matrix.readback or not operator.plain or operator.entries is None else matrix.derived("better", find)


def _with_scaling(matrix: Analysis, scaling: Scaling) -> Analysis:
    """Return the analysis of L·A·R for that `scaling`."""
    node = Scaled(matrix.operator, scaling, plain=not matrix.oracle_type.walks)
    return analyse(node, readback=scaling)


def _scaled(matrix: Analysis, scaling: Scaling) -> Analysis | None:
    """Return the matrix under a scaling that the library has proposed, or None if float64 cannot hold the product."""
    with contextlib.suppress(InputError, TooLargeError):
        return _with_scaling(matrix, scaling)
    return None


def _kappa(matrix: Analysis, option: Analysis) -> float:
    """Return the condition number of `option`, a preconditioned form of `matrix`, or infinity if it cannot be found."""

    def find() -> float:
        with contextlib.suppress(InputError, TooLargeError):
            if _is_large(option.operator):
                return option.kappa
            entries = as_dense(option.operator.entries, "A")
            sizes = np.abs(np.linalg.eigvalsh(entries)) if option.operator.hermitian else scipy.linalg.svdvals(entries)
            sizes = np.sort(sizes)[-matrix.rank :]
            return spread(sizes) if sizes.all() else np.inf
        return np.inf

    return option.derived("kappa", find)


def _best(matrix: Analysis, scalings: list[Scaling]) -> Analysis | None:
    """Return the matrix under the one of the `scalings` that leaves the least κ, or None if none can be applied."""
    distinct: list[Scaling] = []
    for scaling in scalings:
        if not any(_alike(scaling, other) for other in distinct):
            distinct.append(scaling)
    options = filter(None, (_scaled(matrix, scaling) for scaling in distinct))
    # Of two that are equal up to rounding, the first is the simpler.
    return min(options, key=lambda option: float(f"{_kappa(matrix, option):.6g}"), default=None)


def _alike(first: Scaling, second: Scaling) -> bool:
    return spread(first.left / second.left) * spread(first.right / second.right) < 1.05


def _gain(matrix: Analysis, option: Analysis) -> float:
    """Return κ of `matrix` over κ of its preconditioned form `option`, taking a κ that cannot be found as infinite.

    If that of `option` cannot be found, the result is 0.
    """
    if (kappa := _kappa(matrix, option)) == np.inf:
        return 0.0
    try:
        return matrix.kappa / kappa
    except TooLargeError:
        return np.inf


def _free_sides(matrix: Analysis) -> tuple[bool, bool]:
    """Return whether the rows may be scaled, and the columns.

    Scaling rows changes a least-squares solution, and scaling columns changes which one has the least norm,
    unless they are independent. Those that are all zero change neither.
    """
    if _is_large(matrix.operator):
        return True, True
    rows, columns = (np.count_nonzero(largest(matrix.operator.entries, axis)) for axis in (1, 0))
    return bool(matrix.rank == rows), bool(matrix.rank == columns)


def _scalings(matrix: Analysis, name: str) -> Iterator[Scaling]:
    """Yield the scalings that the preconditioner `name` allows and that keep the least-squares solution."""
    entries, (rows, columns) = matrix.operator.entries, _free_sides(matrix)
    if rows != columns:
        yield one_sided(entries, int(rows))
    if not (rows and columns):
        return
    square, symmetric = (
        matrix.operator.shape[0] == matrix.operator.shape[1],
        stays_hermitian(entries, matrix.operator.precision),
    )
    if name != "ruiz" and square:
        yield jacobi(entries, symmetric=True)
        if not symmetric:
            yield jacobi(entries, symmetric=False)
    if name != "jacobi" or not square:
        yield ruiz(entries, symmetric=symmetric)
        if not _is_large(matrix.operator):
            yield ruiz(entries, symmetric=symmetric, unit_free=True)


def _with_user_preconditioner(matrix: Analysis, by: object) -> Analysis:
    """Return the matrix under the user's own preconditioner `by`, after checking that it keeps the solution."""
    rows, columns = matrix.operator.shape
    if _is_pair(by, matrix.operator.shape):
        assert isinstance(by, tuple | list)
        sides = (
            _side(by[0], rows, "left", _is_large(matrix.operator)),
            _side(by[1], columns, "right", _is_large(matrix.operator)),
        )
    else:
        if matrix.rank < max(rows, columns):
            raise InputError(
                f"M stands for A⁻¹, but A is {rows}×{columns} of rank {matrix.rank}. Give a pair (left, right) with "
                'None for the side that must stay, or by="auto".'
            )
        sides = _split(_side(by, rows, "M", _is_large(matrix.operator)), matrix, precision(by))
    names = "left", "right"
    for name, side, free, size in zip(names, sides, _free_sides(matrix), matrix.operator.shape, strict=True):
        uniform = side.ndim == 1 and spread(side) == 1
        if not (uniform or (free and side.ndim == 1) or matrix.rank == size):
            raise InputError(
                f"A is {rows}×{columns} of rank {matrix.rank}, so a preconditioner on its {name} would change which "
                f'least-squares solution is meant. Give None for {name}, or by="auto".'
            )
    found = _with_scaling(matrix, Scaling(*sides, "the given preconditioner", "given"))
    if found.rank < matrix.rank:
        raise InputError(
            f"the preconditioner is singular: it takes A's rank from {matrix.rank} to {found.rank}. Give a regular one."
        )
    return found


def _is_pair(by: object, shape: tuple[int, int]) -> bool:
    """Tell a pair from a matrix: two lists of two numbers are a matrix, and a tuple of two arrays is a pair."""
    if not (isinstance(by, tuple | list) and len(by) == 2) or any(np.isscalar(side) for side in by):
        return False
    if shape != (2, 2):
        return True
    rows = [isinstance(side, tuple | list) and all(map(np.isscalar, side)) for side in by]
    return not (all(rows) or (isinstance(by, list) and all(np.ndim(side) == 1 for side in by)))


def _side(given: object, size: int, name: str, large: bool) -> Side:
    """Check and return the left or right preconditioner `given`, which must be `size`×`size` and is called `name`.

    A diagonal one becomes a vector, and None the identity. Any other becomes dense unless the system is `large`.
    """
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
    """Return left and right preconditioners from `inverse`, M ≈ A⁻¹: two square roots of M, or else M and the identity.

    The roots keep a Hermitian `matrix` Hermitian. They are used if M is real and diagonal, or is small, definite and
    Hermitian to within its rounding error `unit`.
    """
    if matrix.operator.hermitian and inverse.ndim == 1 and not np.iscomplexobj(inverse):
        return (np.sqrt(np.abs(inverse)),) * 2
    # An inverse that was computed is Hermitian only to about κ·eps.
    if (
        matrix.operator.hermitian
        and not _is_large(matrix.operator)
        and inverse.ndim == 2
        and is_hermitian(inverse, max(unit, EPS**0.5))
    ):
        scale = 1 / np.sqrt(np.abs(inverse.diagonal()) + (inverse.diagonal() == 0))
        values, vectors = np.linalg.eigh(scale[:, None] * (inverse + inverse.conj().T) / 2 * scale)
        if np.abs(values).min() > len(values) * EPS * np.abs(values).max() and values.min() * values.max() > 0:
            right = (vectors * np.sqrt(np.abs(values))) @ vectors.conj().T / scale[:, None]
            return right.conj().T, right
    return inverse, np.ones(matrix.operator.shape[1])


def classical_solution(given: Analysis, solved: Analysis, b: State) -> np.ndarray:
    """Return A⁺b, for `LinearSystem.exact` alone. Past the dense limit it refines the Lanczos iteration's solution."""
    operator = given.operator
    if operator.shape[0] > MAX_SPARSE_DIMENSION:
        raise TooLargeError(
            f"the classical solution has {operator.shape[1]:,} entries, and the limit is {MAX_SPARSE_DIMENSION:,}. "
            'Use ph.estimate with device="model".'
        )
    operator.check_unchanged()
    if not _is_large(operator):
        return given.solve(b.vector)
    x, residual, solved = np.zeros(operator.shape[1]), b.vector, runnable(solved, math.inf, None, 0.0)
    for _ in range(_REFINEMENTS):
        step = solved.solution(State(length(residual), residual))
        x = x + step
        residual = b.vector - operator.times(x)
        if length(step) <= 1e-6 * length(x) or not residual.any():
            break
    return x
