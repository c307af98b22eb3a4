"""An operator past the dense limit, known by its products: the limits of its spectrum, and what `b` needs of it."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..errors import InputError, TooLargeError
from ..gates.states import State
from ..tools.inputs import EPS, length, power_of_two, qubits_for
from ..tools.limits import MAX_DIMENSION, MAX_ITERATIONS, MAX_SPARSE_DIMENSION, MAX_WORK
from .analysis import Analysis
from .grid import CELL_ERROR
from .lanczos import MAX_KAPPA, SPARE, singular, spectrum_limits, subspace
from .scaling import WIDEST_ROWS, largest
from .spectrum import Bounds, Compact, Modes, Spectrum, check_bounds, not_definite

if TYPE_CHECKING:
    from .base import Operator

_BLOCK_ROWS = 2**14
_STEPS = 17  # ln(2/ε), for the 10⁻⁷ to which the iteration holds x


class Iterated(Analysis):
    large = True

    def __init__(self, operator: "Operator", bounds: Bounds | None = None, definite: str | None = None) -> None:
        if operator.shape[0] != operator.shape[1]:
            raise TooLargeError(
                f"A is {operator.shape[0]}×{operator.shape[1]}, and the limit is {MAX_DIMENSION}×{MAX_DIMENSION} "
                f"unless it is square and regular. "
                "Use a smaller system, or the normal equations."
            )
        super().__init__(operator, bounds, definite)
        if operator.shape[0] > MAX_SPARSE_DIMENSION or (self.composed and self._out_of_reach()):
            self.modelled = False

    def _out_of_reach(self) -> bool:
        """Whether the Lanczos iteration may not reach x within its limits, by Chebyshev's bound on its steps."""
        if self.known is None:
            return False
        size, kappa = self.shape[0], self.known.kappa
        iterations = min(2 * size, _STEPS * kappa) if self.known.signed else min(size, _STEPS * math.sqrt(kappa) / 2)
        return self.known.singular or iterations >= min(MAX_ITERATIONS, MAX_WORK / (5 * size))

    @property
    def trusts_bounds(self) -> bool:
        return bool(self.bounds and (not self.known.singular if self.known else self._known_signs()))

    @property
    def rank(self) -> int:
        """Only a Laplacian's multiple can be singular here. Its null space is the constants."""
        return self.shape[0] - int(bool(self.known and self.known.singular))

    @property
    def spectrum(self) -> Spectrum:
        if isinstance(self._spectrum_or_failure, str):
            raise TooLargeError(self._spectrum_or_failure)
        return self._spectrum_or_failure

    @cached_property
    def _spectrum_or_failure(self) -> Spectrum | str:
        """A failure may have taken minutes, so it is remembered too."""
        try:
            return self.known or self._find_spectrum()
        except TooLargeError as error:
            return str(error)

    def _find_spectrum(self) -> Spectrum:
        if self.shape[0] > MAX_SPARSE_DIMENSION:
            raise TooLargeError(
                f"A has {self.shape[0]:,} rows, too many to find its spectrum, and its bounds do not follow from its "
                f"parts. Give bounds=(lo, hi)."
            )
        signs = self._known_signs()
        if self.bounds and self.bounds[1] > MAX_KAPPA * self.bounds[0]:
            raise singular()
        if self.bounds and signs:
            low, high = self.bounds
        else:
            scale = self.bounds[1] if self.bounds else self._scale()
            low, high, found = spectrum_limits(self.products(scale))
            low, high, signs = low * scale, high * scale, found if self.hermitian else {-1, 1}
            if self.bounds:
                check_bounds(self.bounds, low, high, 0.015)
                low, high = self.bounds
        return Spectrum(low, high, len(signs) > 1, singular=False, sign=-1 if signs == {-1} else 1)

    def _known_signs(self) -> set[int]:
        if self.definite and not self.hermitian:
            raise InputError("A is not Hermitian, so it is not definite. Leave definite= out.")
        if self.definite or not self.hermitian:
            return {"positive": {1}, "negative": {-1}, None: {-1, 1}}[self.definite]
        if self.entries is None:
            return set()
        diagonal = self.entries.diagonal().real
        signs = set(np.unique(np.sign(diagonal)).astype(int).tolist())
        # Gershgorin's discs show a matrix definite, and a diagonal of both signs or with a 0 shows that it is not.
        dominant = (abs(self.entries).sum(axis=1) <= 2 * np.abs(diagonal) * (1 + 8 * EPS)).all()
        return {-1, 1} if signs not in ({1}, {-1}) else signs if dominant else set()

    def _scale(self) -> float:
        if self.entries is None:
            return power_of_two(self.operator._times(np.random.default_rng(0).normal(size=self.shape[0])))
        if self.least_kappa == np.inf:
            raise singular()
        if self.least_kappa > WIDEST_ROWS:
            raise TooLargeError(
                f"A's rows or columns differ in scale by {self.least_kappa:.3g}, which is too much for the Lanczos "
                "iteration. Use system.preconditioned()."
            )
        return power_of_two(largest(self.entries, 1))

    def modes(self, b: State) -> Modes:
        """The Ritz pairs of a subspace that holds `b` and `x`. No gate can be built from them.

        Their `rounding` is measured: it is the residual of the `x` that they give, over `‖x‖` and the lower bound.
        """
        spectrum = self.spectrum
        if spectrum.singular:
            raise singular()
        operator, low, signed = self.products(spectrum.sign * spectrum.high), 1 / spectrum.kappa, spectrum.signed
        unit = np.pad(b.unit, (0, operator.size - len(b.unit))).astype(np.result_type(operator.dtype, b.unit))
        basis = subspace(operator, unit, low, 1.0, signed)
        small = np.array([operator.times(column).conj() @ basis for column in basis.T])
        small, start = (small + small.conj().T) / 2, (unit.conj() @ basis).conj()
        # An indefinite operator can have a Ritz value in the gap around 0, but not in every subspace.
        sizes = range(len(small), max(len(small) - SPARE * signed, 1) - 1, -1)
        options = [_within_bounds(small[:size, :size], start[:size], low, signed) for size in sizes]
        values, ratios, rotation, moved = next((o for o in options if o.moved < 1e-8), min(options, key=_moved))
        # In place and by blocks of rows, since a second copy would double the memory.
        vectors = basis[:, : len(ratios)]
        for first in range(0, len(unit), _BLOCK_ROWS):
            vectors[first : first + _BLOCK_ROWS] = vectors[first : first + _BLOCK_ROWS] @ rotation
        x = vectors @ ((unit.conj() @ vectors).conj() / values)
        residual = length(unit - operator.times(x)) / length(x)
        if moved > 1e-4 or values.max() > 1 + 1e-9 or values.min() < (-1 if signed else low) * (1 + 1e-9) - 1e-6 * low:
            raise self._broken(values, signed)
        # b†x can be √κ times smaller than ‖b‖‖x‖, and its bound is relative to itself.
        return Modes(self.qubits, self.support, ratios, vectors, (residual + 8 * EPS) / low + moved / np.sqrt(low))

    def compact(self, b: State) -> Compact | None:
        grid = self.operator._grid()
        measure = grid.measure(b) if grid and self.operator.bounds else None
        if not (grid and measure):
            return None
        (values, weights), spectrum, own = measure, self.spectrum, self.operator.bounds
        if self.bounds and own:
            check_bounds(self.bounds, *own, 0)
        ratios = np.where(values == 0, 0, np.clip(np.abs(values) / spectrum.high, 1 / spectrum.kappa, 1))
        modes = Modes(
            qubits_for(len(ratios)),
            np.arange(len(ratios)),
            ratios,
            np.eye(len(ratios)),
            2 * len(grid.axes) * CELL_ERROR,
        )
        return Compact(modes, modes.padded(np.sqrt(weights)))

    def _broken(self, values: np.ndarray, signed: bool) -> InputError:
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


def _moved(ritz: _Ritz) -> float:
    return ritz.moved


def _within_bounds(matrix: np.ndarray, b: np.ndarray, low: float, signed: bool) -> _Ritz:
    """A clock or a polynomial is right only between the bounds, so a Ritz value outside them is clipped."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.where(values == 0, EPS * low, values)
    clipped = np.clip(np.abs(values), low, 1) * (np.sign(values) if signed else 1)
    weights = np.abs(b.conj() @ vectors)
    return _Ritz(values, clipped, vectors, length(weights / values - weights / clipped) / length(weights / clipped))
