"""An operator past the dense limit, known by its products: the limits of its spectrum, and what `b` needs of it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError, TooLargeError
from ..gates.states import State
from ..operators.base import Operator
from ..operators.facts import Bounds
from ..operators.pauli import PauliSum
from ..operators.scaling import Readback
from ..tools.caching import cached_property
from ..tools.inputs import EPS, length, power_of_two
from ..tools.limits import MAX_DIMENSION, MAX_ITERATIONS, MAX_SPARSE_DIMENSION, MAX_WORK
from ..tools.matrices import WIDEST_ROWS, largest, least_kappa
from .analysis import Analysis
from .grid import grid_model
from .lanczos import MAX_KAPPA, SPARE, products_of, singular, spectrum_limits, subspace
from .spectrum import Model, Modes, Spectrum, check_bounds, not_definite, zero_matrix_error

_QUICK_WORK = 3 * 10**9  # multiplications: about ten seconds, for both runs
_BLOCK_ROWS = 2**14
_STEPS = 17  # ln(2/ε), for the 10⁻⁷ to which the iteration holds x


class IterativeAnalysis(Analysis):
    """The analysis of a square operator that is too large to diagonalise, by the Lanczos iteration."""

    def __init__(self, operator: Operator, bounds: Bounds | None, definite: str | None, readback: Readback) -> None:
        if operator.shape[0] != operator.shape[1]:
            raise TooLargeError(
                f"A is {operator.shape[0]}×{operator.shape[1]}, and the limit is {MAX_DIMENSION}×{MAX_DIMENSION} "
                f"unless it is square and regular. Use a smaller system, or the normal equations."
            )
        super().__init__(operator, bounds, definite, readback)
        self.size = operator.shape[0]

    @property
    def may_be_compact(self) -> bool:
        return self.operator.grid() is not None

    def model(self, b: State, states: tuple[State, ...] | None) -> Model | None:
        grid, own = self.operator.grid(), self.operator.bounds
        if grid and own and states is not None and (compact := grid_model(grid, self.spectrum, (b, *states))):
            if self.bounds:
                check_bounds(self.bounds, *own, 0)
            return compact
        if (
            self.size > MAX_SPARSE_DIMENSION
            or isinstance(self.operator, PauliSum)
            or (self.known_spectrum and self.known_spectrum.singular)
        ):
            return None
        iterations = self._most_iterations()
        if iterations >= min(MAX_ITERATIONS, MAX_WORK / (5 * self.size)):
            return None
        return Model(partial(self._ritz_pairs, b), slow=5 * self.size * iterations > _QUICK_WORK)

    def solve(self, b: np.ndarray) -> np.ndarray:
        return self._solution(self._ritz_pairs(State(length(b), b)), b)

    def _most_iterations(self) -> float:
        """Return Chebyshev's bound on the steps in which the Lanczos iteration reaches x, or 0 if κ is unknown."""
        if self.known_spectrum is None:
            return 0
        size, kappa = self.size, self.known_spectrum.kappa
        return min(2 * size, _STEPS * kappa) if self.known_spectrum.signed else min(size, _STEPS * math.sqrt(kappa) / 2)

    @property
    def _trusts_bounds(self) -> bool:
        if self.known_spectrum:
            return not self.known_spectrum.singular and bool(self.bounds or not self.operator.built_in)
        return bool(self.bounds and self._known_signs())

    @property
    def _remedy(self) -> str:
        return "Use a better preconditioner" if self.readback else "Use system.preconditioned()"

    @property
    def rank(self) -> int:
        """The rank. Only a multiple of a Laplacian can be singular here, and its null space is the constants."""
        return self.size - int(bool(self.known_spectrum and self.known_spectrum.singular))

    @property
    def spectrum(self) -> Spectrum:
        if isinstance(self._spectrum_or_failure, str):
            raise TooLargeError(self._spectrum_or_failure)
        return self._spectrum_or_failure

    @cached_property
    def _spectrum_or_failure(self) -> Spectrum | str:
        """The spectrum, or why it was not found. A failure may have taken minutes, so it is remembered too."""
        try:
            return self.known_spectrum or self._find_spectrum()
        except TooLargeError as error:
            return str(error)

    def _find_spectrum(self) -> Spectrum:
        if not self.operator.plain and self.operator.norm_bound <= self.operator.rounding:
            raise zero_matrix_error(self.operator.rounding)
        if self.size > MAX_SPARSE_DIMENSION:
            raise TooLargeError(
                f"A has {self.size:,} rows, too many to find its spectrum, and its bounds do not follow from its "
                f"parts. Give bounds=(lo, hi)."
            )
        signs = self._known_signs()
        if self.bounds and self.bounds[1] > MAX_KAPPA * self.bounds[0]:
            raise singular()
        if self.bounds and signs:
            low, high = self.bounds
        else:
            scale = self.bounds[1] if self.bounds else self._scale()
            remedy = f"{self._remedy}, or give bounds=(lo, hi) and definite=."
            low, high, found = spectrum_limits(products_of(self.operator, scale), remedy)
            low, high, signs = low * scale, high * scale, found if self.operator.hermitian else {-1, 1}
            if self.bounds:
                check_bounds(self.bounds, low, high, 0.015)
                low, high = self.bounds
        source = "user" if self.bounds else "computed"
        return Spectrum(low, high, len(signs) > 1, False, -1 if signs == {-1} else 1, source)  # type: ignore[arg-type]

    def _known_signs(self) -> set[int]:
        """Return the signs of the eigenvalues if they follow without iterating, and otherwise an empty set."""
        if self.definite and not self.operator.hermitian:
            raise InputError("A is not Hermitian, so it is not definite. Leave definite= out.")
        if self.definite or not self.operator.hermitian:
            return {"positive": {1}, "negative": {-1}, None: {-1, 1}}[self.definite]
        if (entries := self.operator.entries) is None:
            return set()
        diagonal = entries.diagonal().real
        signs = set(np.unique(np.sign(diagonal)).astype(int).tolist())
        # Gershgorin's discs show a matrix definite, and a diagonal of both signs or with a 0 shows that it is not.
        dominant = (abs(entries).sum(axis=1) <= 2 * np.abs(diagonal) * (1 + 8 * EPS)).all()
        return {-1, 1} if signs not in ({1}, {-1}) else signs if dominant else set()

    def _scale(self) -> float:
        """Return a power of two near A's norm, after refusing a matrix that is plainly singular or badly scaled."""
        if (entries := self.operator.entries) is None:
            return power_of_two(self.operator.times(np.random.default_rng(0).normal(size=self.size)))
        if not abs(entries).max():
            raise zero_matrix_error(self.operator.rounding)
        if (spread := least_kappa(entries)) == np.inf:
            raise singular()
        if spread > WIDEST_ROWS:
            raise TooLargeError(
                f"A's rows or columns differ in scale by {spread:.3g}, which is too much for the Lanczos "
                f"iteration. {self._remedy}."
            )
        return power_of_two(largest(entries, 1))

    def _ritz_pairs(self, b: State) -> Modes:
        """Return the Ritz pairs of a subspace that holds `b` and `x`. No gate can be built from them.

        Their `rounding` is measured: it is the residual of the `x` that they give, over `‖x‖` and the lower bound.
        """
        spectrum = self.spectrum
        if spectrum.singular:
            raise singular()
        operator = products_of(self.operator, spectrum.sign * spectrum.high)
        low, signed = 1 / spectrum.kappa, spectrum.signed
        unit = np.pad(b.unit, (0, operator.size - len(b.unit))).astype(np.result_type(operator.dtype, b.unit))
        basis = subspace(operator, unit, low, 1.0, signed, f"{self._remedy}.")
        small = np.array([operator.times(column).conj() @ basis for column in basis.T])
        small, start = (small + small.conj().T) / 2, (unit.conj() @ basis).conj()
        # An indefinite operator can have a Ritz value in the gap around 0, but not in every subspace.
        sizes = range(len(small), max(len(small) - SPARE * signed, 1) - 1, -1)
        options = [_within_bounds(small[:size, :size], start[:size], low, signed) for size in sizes]
        values, ratios, rotation, moved = next(
            (o for o in options if o.moved < 1e-8), min(options, key=lambda o: o.moved)
        )
        # In place and by blocks of rows, since a second copy would double the memory.
        vectors = basis[:, : len(ratios)]
        for first in range(0, len(unit), _BLOCK_ROWS):
            vectors[first : first + _BLOCK_ROWS] = vectors[first : first + _BLOCK_ROWS] @ rotation
        x = vectors @ ((unit.conj() @ vectors).conj() / values)
        residual = length(unit - operator.times(x)) / length(x)
        if moved > 1e-4 or values.max() > 1 + 1e-9 or values.min() < (-1 if signed else low) * (1 + 1e-9) - 1e-6 * low:
            raise self._bounds_error(values, signed)
        # b†x can be √κ times smaller than ‖b‖‖x‖, and its bound is relative to itself.
        error = residual + 8 * EPS + self.operator.rounding / spectrum.high
        return self._modes(ratios, vectors, error / low + moved / np.sqrt(low))

    def _bounds_error(self, values: np.ndarray, signed: bool) -> InputError:
        """Return the error for Ritz `values` that break the stated bounds or definiteness."""
        if values.min() < 0 and not signed:
            return not_definite()
        low, high = self.spectrum.low, self.spectrum.high
        sizes = np.abs(values) * high
        return InputError(
            f"A breaks bounds=({low:.10g}, {high:.10g}): its singular values reach from about {sizes.min():.4g} to "
            f"{sizes.max():.4g}. Widen the bounds, or leave them out for a sparse matrix."
        )


class _Ritz(NamedTuple):
    values: np.ndarray
    clipped: np.ndarray
    vectors: np.ndarray
    moved: float  # how far clipping moves x, relative to its length


def _within_bounds(matrix: np.ndarray, b: np.ndarray, low: float, signed: bool) -> _Ritz:
    """Return the eigenpairs of the projected `matrix`, and its eigenvalues clipped to magnitudes from `low` to 1.

    The circuits are accurate only in that range. The clipped values are positive unless `signed`. The result also holds
    the relative change that clipping makes in the solution for `b`.
    """
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(values == 0, EPS * low, values)
    clipped = np.clip(np.abs(values), low, 1) * (np.sign(values) if signed else 1)
    weights = np.abs(b.conj() @ vectors)
    return _Ritz(values, clipped, vectors, length(weights / values - weights / clipped) / length(weights / clipped))
