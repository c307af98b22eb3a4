"""Fitting a rotation table, so that its mean under the Kaiser kernel is C/λ between the bounds.

`TableFit` is the bounded least squares that both fitted clocks use, and `fit` makes the table of the default `Clock`.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from .schedule import RIPPLE, Schedule

_LEAST_CONSTANT = 0.851  # the least C_max, as a fraction of the lower bound
_FITTED_ABOVE = 40  # bins above the lower bound that get a value of their own
_TAIL_POWERS = (1, 2, 4)


Kind = TypeVar("Kind", bound=Schedule)

_LEAK_WEIGHT = 100  # the weight of the one row at λ = 0, against hundreds of rows for the spectrum
_MOST_CORRECTION = 0.05  # the largest relative correction that one term makes to the tail


class FittedTable(NamedTuple):
    """A fitted table: its C_max, its individually fitted entries, its tail's coefficients, and its relative error ε."""

    constant: float
    values: tuple[float, ...]
    tail: tuple[float, ...]
    error: float


class TableFit(Generic[Kind]):
    """The bounded least-squares problem whose solution is a rotation table, divided by C.

    Each row asks for λ·r̄(λ)/C = 1 at one sample of the spectrum, where r̄ is the table's mean under the kernel of
    phase estimation. The last row asks for r̄(0) = 0.

    Args:
        schedule: the clock whose table is fitted.
        weights: the kernel's weights times λ, indexed `[sample, bin]`.
        index: for each bin, the index of its individually fitted entry, or −1 if it has none.
        terms: for each bin in the tail, 1/λ and then 1/λ times each correction term.
        ideal: clip(lo/λ) for each individually fitted entry.
        tolerance: the relative bias allowed, which sets how strongly the entries are pulled towards `ideal`.
    """

    def __init__(
        self,
        schedule: Kind,
        weights: np.ndarray,
        index: np.ndarray,
        terms: np.ndarray,
        ideal: np.ndarray,
        tolerance: float,
    ) -> None:
        self.schedule, self._count, samples = schedule, len(ideal), len(weights)
        places = index + 1 + (self._count + 1) * np.arange(samples)[:, None]
        own = np.bincount(places.ravel(), weights.ravel(), samples * (self._count + 1)).reshape(samples, -1)[:, 1:]
        plain, *tail = np.einsum("ik,tik->ti", weights, terms)
        self._rows = np.column_stack([own / schedule.bottom, *tail])
        self._wanted = np.r_[np.ones(samples - 1), 0] - plain
        # A light pull towards the ideal keeps bins that no eigenvalue reaches from swinging.
        emphasis, pull = np.r_[np.ones(samples - 1), _LEAK_WEIGHT], tolerance / 10 * np.eye(self._rows.shape[1])
        orthogonal, self._triangle = np.linalg.qr(np.vstack([emphasis[:, None] * self._rows, pull]))
        self._projected = orthogonal.T @ np.r_[emphasis * self._wanted, pull @ np.r_[ideal, np.zeros(len(tail))]]

    def solve(self, share: float) -> FittedTable:
        """Return the most accurate rotation amplitudes that allow HHL's C to be `share` times the least eigenvalue."""
        count = self._count
        limit = np.r_[np.full(count, 1 / share), np.full(self._rows.shape[1] - count, _MOST_CORRECTION)]
        x = lsq_linear(self._triangle, self._projected, (-limit, limit), "bvls", tol=1e-30, max_iter=200).x
        largest, error = np.abs(x[:count]).max() or 1.0, RIPPLE * float(np.abs(self._rows @ x - self._wanted).max())
        return FittedTable(
            float(self.schedule.bottom / largest),
            tuple((x[:count] / largest).tolist()),
            tuple(x[count:].tolist()),
            error,
        )

    def largest_constant(self, share: float, error: float) -> FittedTable:
        """Return the rotation amplitudes with the largest HHL constant C and a relative error within `error`.

        The bisection starts from C = `share` times the least eigenvalue, and returns that table if it misses `error`
        already.
        """
        low, high, best = share, 1.0, self.solve(share)
        for _ in range(6 if best.error <= error else 0):
            middle = (low + high) / 2
            trial = self.solve(middle)
            low, high, best = (middle, high, trial) if trial.error <= error else (low, middle, best)
        return best


@dataclass(frozen=True)
class FittedSchedule(Schedule):
    """The schedule of the default `Clock`, whose rotation table is fitted.

    Bin 0 and the bins from `start` to `stop` hold `values`. The bins between 0 and `start` hold 0, and a bin k from
    `stop` on holds `constant/k·(1 + Σ tail·(stop/k)^power)`. The table of a signed spectrum is odd in k.
    """

    start: int
    stop: int
    values: tuple[float, ...] = ()
    tail: tuple[float, ...] = ()

    def locate(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return three arrays that say how the rotation table is read at the clock values `bins`.

        They hold the eigenvalue's sign, the index among the fitted `values` or −1, and 1/|k| for a bin k past those or
        else 0.
        """
        k = self.signed_bins(bins)
        sign = np.sign(k) * (bins != self.size / 2) if self.signed else np.ones_like(k)
        k = np.abs(k)
        index = np.where((self.start <= k) & (k < self.stop), k - self.start + 1, np.where(k == 0, 0, -1))
        return sign, index.astype(int), 1 / np.where(k >= self.stop, k, np.inf)

    def entries(self, bins: np.ndarray) -> np.ndarray:
        sign, index, inverse = self.locate(bins)
        series = np.zeros(max(_TAIL_POWERS) + 1)
        series[[0, *_TAIL_POWERS]] = 1, *self.tail
        tail = self.constant * inverse * np.polyval(series[::-1], self.stop * inverse)
        return sign * (np.array([*self.values, 0])[index] + tail)

    def largest_rotation(self, gamma: float) -> float:
        return gamma

    def rough(self, gamma: float | None) -> tuple[tuple[int, int], ...]:
        return self._with_mirror(self.start, self.stop)


def meets(error: float, tolerance: float) -> bool:
    """Return whether a relative `error` in x meets the `tolerance` even for a quantity that is quadratic in x."""
    return error * (2 + error) <= tolerance


def least_qubits(kappa: float, signed: bool) -> int:
    """Return the smallest clock worth fitting. On a smaller one, the lower bound lies within a bin or two of 0."""
    return max(3, int(np.ceil(np.log2(kappa) - 1e-9)) + 1) + signed


@lru_cache(maxsize=512)
def fit(qubits: int, kappa: float, signed: bool, singular: bool, tolerance: float) -> tuple[FittedSchedule, float]:
    """Fit the eigenvalue rotation for a clock of `qubits`, and return its schedule and worst relative error in 1/λ.

    The spectrum has the condition number `kappa`, both signs if `signed`, and the eigenvalue 0 if `singular`. HHL's
    constant C is raised for as long as the error stays under a quarter of `tolerance`.
    """
    # The kernel's tails fall as exp(−2β).
    beta = float(np.clip(5 + 0.55 * np.log(1e-3 / tolerance), 2, None))
    half = 2**qubits // (2 if signed else 1)
    # The top of the spectrum must not leak round into the large entries at the bottom.
    top = max(half - max(np.ceil(beta), half / 8), half / 2)
    bottom = top / kappa
    start, stop = max(1, int(bottom - 8 - beta)), min(half, int(bottom) + _FITTED_ABOVE)
    blank = FittedSchedule(qubits, beta, signed, bottom, top, bottom, start, stop)
    positions = np.r_[blank.samples(), 0.0]
    bins, weights = blank.spread(positions)
    sign, index, inverse = blank.locate(bins)
    # At 0 the row is the leak, relative to the smallest wanted amplitude.
    weights = weights * sign * np.r_[positions[:-1], top * singular][:, None]
    terms = np.stack([inverse * (stop * inverse) ** power for power in (0, *_TAIL_POWERS)])
    ideal = np.r_[0, bottom / np.maximum(np.arange(start, stop), bottom)]
    found = TableFit(blank, weights, index, terms, ideal, tolerance).largest_constant(_LEAST_CONSTANT, tolerance / 4)
    return replace(blank, constant=found.constant, values=found.values, tail=found.tail), found.error
