"""Bounded least squares for a rotation table, whose mean under the window's kernel is to be C/λ."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from .schedule import RIPPLE, Schedule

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
