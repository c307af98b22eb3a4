"""The walk of a block encoding (arXiv:1610.06546), in place of a time evolution, and its rotation table.

The table is fitted so that its mean under the Kaiser kernel is C/λ, where λ = edge + 2·radius·sin²(θ/2). Eigenvalues
are over the upper bound. The walk has both phases ±θ, so the table is even, and bins run up to half way.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...gates.operation import Gate, Repeated, Wire
from ...problem.embedding import Embedding
from ...spectra.evolution import Evolution
from ...spectra.spectrum import Spectrum
from ...tools.limits import MAX_CLOCK_QUBITS, MAX_WALK_QUBITS
from ..queries import step_of_walk
from .fit import FittedTable, TableFit
from .schedule import Schedule, kernel_weights

_LEAST_CONSTANT = 0.6  # the least C_max over the lower bound. 0.85 would halve the shots at four times the queries
_FITTED_BEYOND = 40  # bins on the far side of the lower bound that get a value of their own
_FAR = 2**34  # the bin up to which a very long clock is modelled bin by bin
_HOPELESS = 20  # an error of this many times the tolerance is more than any other window would mend
_NEAR_SAMPLES = 48  # bins from the lower bound in which every ripple of the error is sampled


@dataclass(frozen=True)
class WalkSchedule(Schedule):
    """The schedule of a `WalkClock`, with eigenvalues in units of the spectrum's upper bound.

    So `top` is 1, `bottom` is the lower bound and `constant` is C_max. The encoding allows eigenvalues from `edge` to
    `edge + 2·radius`. The bins in `ranges` hold `values`, and the bins between them, inside the spectral gap, hold 0.
    All other bins hold `constant/λ`, corrected for the window's width by the coefficients in `tail`.
    """

    edge: float
    radius: float
    ranges: tuple[tuple[int, int], ...] = ()
    values: tuple[float, ...] = ()
    tail: tuple[float, ...] = ()

    @property
    def mirrored(self) -> bool:  # type: ignore[override]
        return self.qubits <= MAX_CLOCK_QUBITS  # a longer clock's `spread` gives the lower half alone

    def spread(self, positions: np.ndarray, gamma: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the bins that phase estimation finds each of the `positions` in, and their weights, a row for each.

        If float64 cannot tell the clock's bins apart, the low bins and the kernel are taken from a shorter clock. Far
        above those bins the table is C/λ and the kernel is a point on that scale, so the kernel is stretched to get
        there.
        """
        if self.qubits <= MAX_CLOCK_QUBITS:
            return super().spread(positions, gamma)
        bins, weights = kernel_weights(np.minimum(positions, _FAR), MAX_CLOCK_QUBITS, self.beta, self.rough(gamma))
        stretched = np.minimum(bins, 2**MAX_CLOCK_QUBITS - bins) * np.maximum(positions / _FAR, 1)[:, None]
        return np.minimum(stretched, self.size / 2), weights

    def angles(self, ratios: np.ndarray) -> np.ndarray:
        """Return the walk's phase θ, in radians, for eigenvalues at `ratios` of the upper bound."""
        return 2 * np.arcsin(np.sqrt(np.clip((ratios - self.edge) / (2 * self.radius), 0, 1)))

    def positions(self, ratios: np.ndarray) -> np.ndarray:
        return self.angles(ratios) * self.size / (2 * np.pi)

    def eigenvalues(self, positions: np.ndarray) -> np.ndarray:
        return self.edge + 2 * self.radius * np.sin(np.pi * positions / self.size) ** 2

    def sides(self) -> list[np.ndarray]:
        """Return the ends of the spectrum for each sign that an eigenvalue can have, with the end nearer to 0 first."""
        least, greatest = self.edge, self.edge + 2 * self.radius
        found = [np.array([max(self.bottom, least), min(1, greatest)])] if greatest >= self.bottom * (1 - 1e-9) else []
        if self.signed and least <= -self.bottom * (1 - 1e-9):
            found.append(np.array([min(-self.bottom, greatest), max(-1, least)]))
        return found

    def sample_ratios(self) -> np.ndarray:
        found = []
        for ends in self.sides():
            near, far = self.positions(ends)
            reach = abs(far - near) if self.mirrored else min(abs(far - near), _FAR / 2)
            starts = np.r_[
                np.arange(_NEAR_SAMPLES),
                np.geomspace(1, 1 + reach, 2 * int(np.log2(1 + reach)) + 2),
                reach - np.arange(6),
            ]
            away = (np.unique(np.floor(starts))[:, None] + np.arange(8) / 8).ravel()
            found += [
                ends if reach == abs(far - near) else ends[:1],
                self.eigenvalues(near + np.sign(far - near) * away[(away > 0) & (away < reach)]),
            ]
        return np.concatenate(found)

    def locate(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each clock value's index among the fitted amplitudes, or −1, and the terms that give the others.

        The terms are 1/λ times powers of its relative derivatives along the clock, and are 0 in and between the fitted
        ranges.
        """
        k, index, first = np.minimum(bins, float(self.size) - bins), np.full(bins.shape, -1), 0
        for start, stop in self.ranges:
            index = np.where(
                (start <= k) & (k < stop), np.round(np.minimum(k, stop)).astype(np.int64) - start + first, index
            )
            first += stop - start
        values, turn = self.eigenvalues(k), 2 * np.pi / self.size
        outside = (k < self.ranges[0][0]) | (k >= self.ranges[-1][1])
        inverse = 1 / np.where(outside & (np.abs(values) >= self.bottom), values, np.inf)
        # λ′/λ and λ″/λ, for steps as long as the fitted range.
        slope = self.radius * np.sin(turn * k) * inverse * turn * _FITTED_BEYOND
        bend = self.radius * np.cos(turn * k) * inverse * (turn * _FITTED_BEYOND) ** 2
        one = np.ones_like(slope)
        return index, np.stack([one, one, slope, slope**2, bend, slope**3, slope**4]) * inverse

    def entries(self, bins: np.ndarray) -> np.ndarray:
        index, terms = self.locate(bins)
        return np.array([*self.values, 0])[index] + self.constant * np.tensordot([1, *self.tail], terms, 1)

    def largest_rotation(self, gamma: float) -> float:
        return gamma

    def rough(self, gamma: float | None) -> tuple[tuple[int, int], ...]:
        return tuple(each for start, stop in self.ranges for each in ((start, stop), (1 - stop, 1 - start)))


@lru_cache(maxsize=512)
def fit_walk(qubits: int, spectrum: Spectrum, edge: float, radius: float, tolerance: float) -> tuple[Schedule, float]:
    """Fit the eigenvalue rotation for a `WalkClock` of `qubits`; return its schedule and worst relative error in 1/λ.

    The block encoding allows eigenvalues from `edge` to `edge + 2·radius`, in units of the `spectrum`'s upper bound. Up
    to three Kaiser windows are tried to meet the `tolerance`, since the best depends on the clock's length.
    """
    widest = float(np.clip(6 + 0.55 * np.log(1e-3 / tolerance), 2, None))
    tries = [_fitted(qubits, widest, spectrum, edge, radius, tolerance)]
    if tolerance / 10 < tries[0][1].error < _HOPELESS * tolerance:
        tries += [_fitted(qubits, beta, spectrum, edge, radius, tolerance) for beta in (widest - 1, widest + 1)]
    table, _ = min(tries, key=lambda each: each[1].error)
    found = table.largest_constant(_LEAST_CONSTANT, tolerance / 2.5)
    return replace(table.schedule, constant=found.constant, values=found.values, tail=found.tail), found.error


def _fitted(
    qubits: int, beta: float, spectrum: Spectrum, edge: float, radius: float, tolerance: float
) -> tuple[TableFit[WalkSchedule], FittedTable]:
    """Return the least-squares problem for a walk clock's rotation table, and its solution at the least HHL constant C.

    The clock has that many `qubits` and a Kaiser window of shape `beta`. The block encoding allows eigenvalues from
    `edge` to `edge + 2·radius`, in units of the `spectrum`'s upper bound.
    """
    low = 1 / spectrum.kappa
    blank = WalkSchedule(qubits, beta, spectrum.signed, low, 1.0, low, edge, radius)
    half, own, inside = blank.size // 2 + 1, set[int](), int(8 + beta)
    for ends in blank.sides():
        near = int(blank.positions(ends)[0])
        own |= set(
            range(near - inside, near + _FITTED_BEYOND) if ends[0] > 0 else range(near - _FITTED_BEYOND, near + inside)
        )
    bins = np.array(sorted(k for k in own if 0 <= k < half))
    runs = np.split(bins, 1 + np.flatnonzero(np.diff(bins) > 1))
    blank = replace(blank, ranges=tuple((int(run[0]), int(run[-1]) + 1) for run in runs))
    ratios = np.r_[blank.sample_ratios(), 0.0]
    spread, weights = blank.spread(blank.positions(ratios))
    index, terms = blank.locate(spread)
    # At 0 the row is the leak, relative to the smallest wanted amplitude.
    weights = weights * np.r_[ratios[:-1], float(spectrum.singular)][:, None]
    values = blank.eigenvalues(bins)
    ideal = low * np.sign(values) / np.maximum(np.abs(values), low)
    fit = TableFit(blank, weights, index, terms, ideal, tolerance)
    return fit, fit.solve(_LEAST_CONSTANT)


def fewest_qubits(spectrum: Spectrum, edge: float, radius: float) -> int:
    """Return the fewest clock qubits with which phase estimation of the walk can tell the least eigenvalue from 0.

    The block encoding allows eigenvalues from `edge` to `edge + 2·radius`. With fewer qubits, the two phases lie within
    a bin or two of each other.
    """
    at_zero, at_bound = 2 * np.arcsin(np.sqrt((np.array([0, spectrum.low]) - edge + 0j) / (2 * radius)))
    return max(2, int(np.log2(3 * np.pi / max(abs(at_bound - at_zero), 1e-300))))


class WalkSteps(Repeated):
    """A run of `count` steps of the walk, controlled by the first wire."""

    def one_step(self) -> list[Gate]:
        return step_of_walk(self.hyperparameters["embedding"], self.wires[0], self.wires.tolist()[1:])


@dataclass(frozen=True, eq=False)
class Walk(Evolution):
    """The walk as an evolution whose unit of time is one step. The table is even, so +θ stands for both phases."""

    embedding: Embedding
    schedule: WalkSchedule

    diagonalised = False

    @property
    def work(self) -> int:
        return self.embedding.oracle.shifted_encoding.work

    def powers(self, clock: Sequence[Wire], register: Sequence[Wire]) -> list[Gate]:
        encoding = self.embedding.oracle.shifted_encoding
        steps = [
            WalkSteps(wires=[wire, *register], embedding=self.embedding, count=2**j) for j, wire in enumerate(clock)
        ]
        return [*encoding.basis(encoding.place(register)), *steps]

    def phases(self, power: int) -> np.ndarray:
        turns = self.schedule.angles(self.modes.padded(self.modes.ratios, 1)) / (2 * np.pi)
        return 2 * np.pi * (turns * 2.0**power % 1)


def most_qubits(spectrum: Spectrum, edge: float, radius: float) -> int:
    """Return the most clock qubits for which the walk's rotation table can be fitted to this `spectrum`.

    The block encoding allows eigenvalues from `edge` to `edge + 2·radius`. Past 40 qubits, the least eigenvalues must
    lie in the clock's low bins.
    """
    turns = np.arcsin(np.sqrt(np.clip((spectrum.low - edge) / (2 * radius), 1e-300, 1))) / np.pi
    return int(np.clip(np.log2(_FAR / 4 / turns), MAX_CLOCK_QUBITS, MAX_WALK_QUBITS))
