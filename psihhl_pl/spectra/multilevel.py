"""The spectrum and the model of a grid's operator in its multilevel frame.

FᵀAF is singular, but Fᵀb lies in its range, so the circuits never meet its null space. Its other eigenvalues are those
of A·B with B = FFᵀ, which is Hermitian in the inner product that B defines. All the work here is done in that form, on
vectors of the grid.
"""

import math
from functools import cache, partial

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

from ..errors import InputError, TooLargeError
from ..gates.states import State
from ..operators.base import Operator
from ..operators.diffusion import grid_matrix
from ..operators.frame import Frame
from ..operators.grid import Grid
from ..operators.multilevel import Framed, FrameReadback, Restricted
from ..tools.caching import cached_property
from ..tools.inputs import EPS, qubits_for
from ..tools.limits import MAX_DIMENSION, MAX_SPARSE_DIMENSION
from .analysis import Analysis
from .compact import Measure, compact_modes
from .lanczos import Products, quadrature, spectrum_limits
from .spectrum import Model, Modes, Spectrum

_QUICK_POINTS = 2**18  # up to this many points, the Lanczos iteration finds the bound in seconds
_COARSE_POINTS = 2**16  # the most points in a grid that stands for a finer one
_MARGIN = 0.97  # the safety factor on an extrapolated bound
_REMEDY = "Use a coefficient of lower contrast, or a grid with more even sides and spacings."


def unsupported(operator: Operator) -> str | None:
    """Return why the operator has no multilevel frame, with the nearest case that has one; or None if it has."""
    grid = operator.grid()
    if not (grid and grid.axes):
        return (
            "A is not one Laplacian or Diffusion of psihhl_pl.operators, plus a multiple of the identity. Leave any "
            'other term out, or use by="jacobi" on its entries.'
        )
    if grid.sign < 0:
        return "A is a negative multiple of a Laplacian or Diffusion. Negate both A and b."
    if grid.shift < 0:
        return "A has a negative multiple of the identity, as Helmholtz's has. Give one of 0 or more, or no frame."
    if len(grid.axes) > 3:
        return f"the grid has {len(grid.axes)} axes. Use three at most."
    if any(axis.boundary == "periodic" for axis in grid.axes):
        return 'the grid has a periodic axis. Give it "dirichlet" or "neumann" ends.'
    if not grid.shift and all(axis.boundary == "neumann" for axis in grid.axes):
        return 'all the ends are "neumann", so A is singular. Make one "dirichlet", or add a multiple of the identity.'
    if math.prod(grid.shape) > MAX_SPARSE_DIMENSION and not _is_regular(grid):
        nearest = tuple(side if _is_regular_side(side) else 2 ** round(math.log2(side)) - 1 for side in grid.shape)
        return (
            f"past {MAX_SPARSE_DIMENSION:,} points each side must be 2ᴸ − 1 or 2ᴸ. The nearest such grid is {nearest}."
        )
    return None


def framed(operator: Operator, *, packed: bool = False) -> "FramedAnalysis":
    """Return the spectral analysis of FᵀAF, where F is the multilevel (BPX) preconditioner of the grid's `operator` A.

    If `packed`, F's columns take consecutive basis states, so that the solution can be measured entry by entry. It
    raises InputError if A has no such preconditioner, and TooLargeError if the grid is too large to be packed.
    """
    if cause := unsupported(operator):
        raise InputError(f"there is no multilevel frame, because {cause}")
    grid = operator.grid()
    assert grid is not None
    if packed and math.prod(grid.shape) > MAX_DIMENSION:
        raise TooLargeError(
            f"past {MAX_DIMENSION} points, the multilevel frame answers only Overlap. Ask for Overlap(state), with a "
            "field for a region or a point, or leave the frame out."
        )
    return FramedAnalysis(Framed(operator, Frame(grid), packed=packed))


class FramedAnalysis(Analysis):
    """The analysis of FᵀAF. Its upper bound is the encoding's normalisation, so κ is the one that the walk sees."""

    operator: Framed

    def __init__(self, node: Framed) -> None:
        super().__init__(node, None, None, FrameReadback(node))
        self.frame = node.frame

    @cached_property
    def spectrum(self) -> Spectrum:
        grid, high = self.frame.grid, self.operator.norm_bound
        if self.frame.points <= MAX_DIMENSION:
            return Spectrum(min(float(self._eigenpairs[0][0]), high), high, False, False)
        if self.frame.points <= _QUICK_POINTS or not _is_regular(grid):
            return Spectrum(_least_eigenvalue(self.frame), high, False, False)
        least = grid.coefficient.values.min() if grid.coefficient else 1.0
        # The coefficient multiplies each eigenvalue by its least value or more.
        uniform = grid.times(float(least))._replace(shift=grid.shift, rounding=0.0, coefficient=None)
        return Spectrum(_extrapolated(uniform), high, False, False, source="coarser grids")

    @property
    def rank(self) -> int:
        return self.frame.points

    @cached_property
    def eigenbasis(self) -> Model | None:
        return Model(self._all_modes, complete=True) if self.frame.points <= MAX_DIMENSION else None

    @cached_property
    def _eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The nonzero eigenvalues of the preconditioned FᵀAF, and its eigenvectors, with a row per column of F."""
        frame = self.frame
        root = scipy.linalg.cholesky(frame.prolong(frame.restrict(np.eye(frame.points))), lower=True)
        values, vectors = np.linalg.eigh(root.T @ (grid_matrix(frame.grid) @ root))
        if values[0] <= frame.points * EPS * values[-1]:
            raise TooLargeError(f"in the multilevel frame, A is singular to within rounding. {_REMEDY}")
        return values, frame.restrict(scipy.linalg.solve_triangular(root.T, vectors))

    def _all_modes(self) -> Modes:
        (values, vectors), node = self._eigenpairs, self.operator
        ratios, error = np.minimum(values / self.spectrum.high, 1), self._rounding(self.frame) / self.spectrum.low
        return Modes(qubits_for(node.shape[0]), node.support, ratios, vectors, error)

    @staticmethod
    def _rounding(frame: Frame) -> float:
        """Return the error in FᵀAF from that in A's products, which the frame magnifies by its squared norm."""
        greatest = frame.grid.coefficient.values.max() if frame.grid.coefficient else 1.0
        norm = 4 * greatest * sum(axis.weight for axis in frame.grid.axes) + frame.grid.shift
        return float((4 * EPS * norm + frame.grid.rounding) * (frame.spans @ frame.spans))

    @property
    def may_be_compact(self) -> bool:
        return self.eigenbasis is None

    def model(self, b: State, states: tuple[State, ...] | None) -> Model | None:
        if self.eigenbasis or states is None or self.frame.points > MAX_SPARSE_DIMENSION:
            return self.eigenbasis
        return Model(
            partial(self._ritz_modes, (b, *states)), states=(b, *states), slow=self.frame.points > _QUICK_POINTS
        )

    def _ritz_modes(self, states: tuple[State, ...]) -> Modes:
        measure, low = frame_measure(self.frame, [original_of(state).unit for state in states]), self.spectrum.low
        error = measure.error + self._rounding(self.frame) / low
        return compact_modes(measure._replace(error=error), self.spectrum, states)

    def solution(self, b: State) -> np.ndarray:
        frame, matrix = self.frame, grid_matrix(self.frame.grid)
        both = scipy.sparse.linalg.LinearOperator(matrix.shape, lambda x: frame.prolong(frame.restrict(x)), dtype=float)
        return b.norm * scipy.sparse.linalg.cg(matrix, b.unit, rtol=1e-9, M=both)[0]


def original_of(state: State) -> State:
    """Return v if `state` is Fᵀv, its form under the multilevel preconditioner F, and otherwise `state` itself."""
    return state.recipe.original if isinstance(state.recipe, Restricted) else state


def frame_measure(frame: Frame, vectors: list[np.ndarray]) -> Measure:
    """Return the spectral measure of FᵀAF for Fᵀb, where F is the multilevel `frame` and b is the first of `vectors`.

    It holds the Ritz values, b's weight on each, and each other vector's overlap there.
    """
    products, scale = _products(frame)
    values, weights, overlaps, error = quadrature(products, vectors[0], vectors[1:], _REMEDY)
    return Measure(values * scale, weights, overlaps, error)


def _products(frame: Frame) -> tuple[Products, float]:
    """Return the Lanczos operator for A·FFᵀ/scale, and that scale, which is the largest entry of A's diagonal.

    F is the multilevel `frame` and A the matrix of its grid. The inner product is u†·FFᵀ·v.
    """
    matrix = grid_matrix(frame.grid)
    scale = float(matrix.diagonal().max())
    times = (matrix / scale).__matmul__
    return Products(times, frame.points, 16 * frame.points, float, lambda x: frame.prolong(frame.restrict(x))), scale


def _least_eigenvalue(frame: Frame) -> float:
    products, scale = _products(frame)
    # A random vector of the grid has little weight on a rough mode, in an inner product that favours smooth ones.
    return scale * spectrum_limits(products, _REMEDY, unevenness=float(frame.spans @ frame.spans))[0]


@cache
def _extrapolated(grid: Grid) -> float:
    """Estimate from below the least nonzero eigenvalue of the grid's operator under the multilevel preconditioner.

    It is extrapolated from three coarser grids, and multiplied by a safety factor.
    """
    coarse = coarser(grid, _COARSE_POINTS)
    grids = [coarser(grid, math.prod(coarse.shape) // 2 ** (len(grid.axes) * k) * 3 // 2) for k in (2, 1)]
    first, second, last = (_least_eigenvalue(Frame(each)) for each in (*grids, coarse))
    # Where the bound falls, its steps shrink by a ratio that is no better than the last one, and at least a half.
    step, before = second - last, first - second
    ratio = float(np.clip(step / before if before > 0 else 1, 0.5, 0.9))
    return _MARGIN * (last - max(step, 0) * ratio / (1 - ratio))


def coarser(grid: Grid, most_points: int) -> Grid:
    """Halve every side of a regular grid until it has few enough points. The coefficient is left to the caller.

    The shift keeps its weight against the differences on the widest hats.
    """
    halvings = 0
    while math.prod(sides := [max(side >> halvings, 1) for side in grid.shape]) > most_points:
        halvings += 1
    if any(side < min(3, fine) for side, fine in zip(sides, grid.shape, strict=True)):
        raise TooLargeError(
            f"the sides {grid.shape} differ too much for a smaller grid to stand for them in the multilevel frame. "
            "Use more even sides."
        )
    coarse = Grid(tuple(axis._replace(size=side) for axis, side in zip(grid.axes, sides, strict=True)))
    lost = min(halvings, max(Frame(grid).levels + 2 - Frame(coarse).levels, 0))
    return coarse._replace(shift=grid.shift * 4.0**lost)


def _is_regular(grid: Grid) -> bool:
    return all(map(_is_regular_side, grid.shape))


def _is_regular_side(side: int) -> bool:
    return 1 in (side.bit_count(), (side + 1).bit_count())
