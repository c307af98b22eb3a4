"""Fitting a rotation table, so that its mean under the Kaiser kernel is C/λ between the bounds.

`TableFit` is the bounded least squares that both fitted clocks use, and `fit` makes the table of the default `Clock`.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from .schedule import RIPPLE, Schedule

_LEAST_CONSTANT = 0.851  # of the lower bound
_FITTED_ABOVE = 40  # bins above the lower bound that get a value of their own
_TAIL_POWERS = (1, 2, 4)


Kind = TypeVar("Kind", bound=Schedule)

_LEAK_WEIGHT = 100  # of the one row at 0, against hundreds for the spectrum
_MOST_CORRECTION = 0.05  # that one term makes to the tail


class Solved(NamedTuple):
    constant: float
    values: tuple[float, ...]
    tail: tuple[float, ...]
    error: float


class TableFit(Generic[Kind]):
    """The unknowns are the table over C. A row is λ·r̄(λ)/C = 1 at one sample of the range, and the last is r̄(0) = 0.

    `weights[sample, bin]` are the kernel's, times λ. A bin has the `index` of its own value, or −1. In the tail it has
    `terms`: 1/λ, and then that times each correction. `ideal` is clip(lo/λ) for each own value.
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

    def solve(self, share: float) -> Solved:
        """The best table whose C_max is `share` of the lower bound at least."""
        count = self._count
        limit = np.r_[np.full(count, 1 / share), np.full(self._rows.shape[1] - count, _MOST_CORRECTION)]
        x = lsq_linear(self._triangle, self._projected, (-limit, limit), "bvls", tol=1e-30, max_iter=200).x
        largest, error = np.abs(x[:count]).max() or 1.0, RIPPLE * float(np.abs(self._rows @ x - self._wanted).max())
        return Solved(
            float(self.schedule.bottom / largest),
            tuple((x[:count] / largest).tolist()),
            tuple(x[count:].tolist()),
            error,
        )

    def largest_constant(self, share: float, error: float) -> Solved:
        """From that `share` up, while ε stays within `error`."""
        low, high, best = share, 1.0, self.solve(share)
        for _ in range(6 if best.error <= error else 0):
            middle = (low + high) / 2
            trial = self.solve(middle)
            low, high, best = (middle, high, trial) if trial.error <= error else (low, middle, best)
        return best


@dataclass(frozen=True)
class Fitted(Schedule):
    """Bin 0 and the bins from `start` to `stop` hold `values`. Those between are 0, and those above hold
    `constant/k·(1 + Σ tail·(stop/k)^power)`. A signed table is odd."""

    start: int
    stop: int
    values: tuple[float, ...] = ()
    tail: tuple[float, ...] = ()

    def locate(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each bin: its sign, its index in `values` (−1 if it has none), and 1/k in the tail (else 0)."""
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
    """An expectation value holds x twice, so ε may use half the tolerance."""
    return error * (2 + error) <= tolerance


def least_qubits(kappa: float, signed: bool) -> int:
    """Below this, the lower bound would lie within a bin or two of 0."""
    return max(3, int(np.ceil(np.log2(kappa) - 1e-9)) + 1) + signed


@lru_cache(maxsize=512)
def fit(qubits: int, kappa: float, signed: bool, singular: bool, tolerance: float) -> tuple[Fitted, float]:
    """The table and its ε over the whole range. C_max is raised while ε stays under a quarter of `tolerance`."""
    # The kernel's tails fall as exp(−2β).
    beta = float(np.clip(5 + 0.55 * np.log(1e-3 / tolerance), 2, None))
    half = 2**qubits // (2 if signed else 1)
    # The top of the spectrum must not leak round into the large entries at the bottom.
    top = max(half - max(np.ceil(beta), half / 8), half / 2)
    bottom = top / kappa
    start, stop = max(1, int(bottom - 8 - beta)), min(half, int(bottom) + _FITTED_ABOVE)
    blank = Fitted(qubits, beta, signed, bottom, top, bottom, start, stop)
    positions = np.r_[blank.samples(), 0.0]
    bins, weights = blank.spread(positions)
    sign, index, inverse = blank.locate(bins)
    # At 0 the row is the leak, relative to the smallest wanted amplitude.
    weights = weights * sign * np.r_[positions[:-1], top * singular][:, None]
    terms = np.stack([inverse * (stop * inverse) ** power for power in (0, *_TAIL_POWERS)])
    ideal = np.r_[0, bottom / np.maximum(np.arange(start, stop), bottom)]
    found = TableFit(blank, weights, index, terms, ideal, tolerance).largest_constant(_LEAST_CONSTANT, tolerance / 4)
    return replace(blank, constant=found.constant, values=found.values, tail=found.tail), found.error
