"""The default clock's table: fitted so that its mean under the Kaiser kernel is C/λ between the bounds."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import lsq_linear

from .schedule import Schedule

_LEAST_CONSTANT = 0.851  # of the lower bound
_FITTED_ABOVE = 40  # bins above the lower bound that get a value of their own
_TAIL_POWERS = (1, 2, 4)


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

    def rough(self, gamma: float | None) -> tuple[int, int]:
        return self.start, self.stop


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
    problem = _Problem(Fitted(qubits, beta, signed, bottom, top, bottom, start, stop), singular, tolerance)

    low, high = _LEAST_CONSTANT, 1.0
    best = problem.solve(low)
    for _ in range(6 if best[1] <= tolerance / 4 else 0):
        middle = (low + high) / 2
        trial = problem.solve(middle)
        low, high, best = (middle, high, trial) if trial[1] <= tolerance / 4 else (low, middle, best)
    return best


class _Problem:
    """Bounded least squares in the table over C. A row is λ·r̄(λ)/C = 1 at one sample of the range."""

    def __init__(self, blank: Fitted, singular: bool, tolerance: float) -> None:
        self.blank, self.count = blank, blank.stop - blank.start + 1
        positions = np.r_[blank.samples(), 0.0]
        bins, weights = blank.spread(positions)
        sign, index, inverse = blank.locate(bins)
        # At 0 the row is the leak, relative to the smallest wanted amplitude.
        weights = weights * sign * np.r_[positions[:-1], blank.top * singular][:, None]
        places = index + 1 + (self.count + 1) * np.arange(len(index))[:, None]
        own = np.bincount(places.ravel(), weights.ravel(), len(index) * (self.count + 1)).reshape(len(index), -1)[:, 1:]
        weights = weights * inverse
        tail = [np.einsum("ik,ik->i", weights, (blank.stop * inverse) ** power) for power in _TAIL_POWERS]
        self.rows = np.column_stack([own / blank.bottom, *tail])
        self.wanted = (positions > 0) - weights.sum(axis=1)
        # A light pull towards clip(1/k) keeps bins that no eigenvalue reaches from swinging.
        ideal = blank.bottom / np.maximum(np.arange(blank.start, blank.stop), blank.bottom)
        emphasis = np.r_[np.ones(len(positions) - 1), 100]
        pull = tolerance / 10 * np.eye(self.rows.shape[1])
        matrix = np.vstack([emphasis[:, None] * self.rows, pull])
        wanted = np.r_[emphasis * self.wanted, pull @ np.r_[0, ideal, np.zeros(len(_TAIL_POWERS))]]
        orthogonal, self.triangle = np.linalg.qr(matrix)
        self.projected = orthogonal.T @ wanted

    def solve(self, share: float) -> tuple[Fitted, float]:
        """The best table whose C_max is `share` of the lower bound at least."""
        limit = np.r_[np.full(self.count, 1 / share), np.full(len(_TAIL_POWERS), 0.05)]
        x = lsq_linear(self.triangle, self.projected, (-limit, limit), "bvls", tol=1e-30, max_iter=200).x
        largest = np.abs(x[: self.count]).max() or 1.0
        table = replace(
            self.blank,
            constant=float(self.blank.bottom / largest),
            values=tuple((x[: self.count] / largest).tolist()),
            tail=tuple(x[self.count :].tolist()),
        )
        return table, 1.1 * float(np.abs(self.rows @ x - self.wanted).max())
