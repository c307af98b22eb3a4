"""Intervals that hold with few shots too: quantiles of the value's distribution given the counts."""

from dataclasses import dataclass

import numpy as np

from ..methods.base import Method
from ..methods.pool import Pool, drawn_moments
from ..methods.signals import Formula, values
from ..readouts.outcomes import Histogram
from ..tools.arrays import in_float64, padded_size
from ..tools.limits import MAX_DIMENSION
from .mixing import mixed_values
from .summary import Summary

_ENTRIES = 64  # at a time


@dataclass(frozen=True, eq=False)
class Posterior:
    """All that an interval needs, with no system in it, so that a result is small to keep and to send."""

    formula: Formula
    pools: tuple[Pool, ...]
    arguments: tuple[Method, np.ndarray]
    histograms: list[Histogram]
    limits: tuple[np.ndarray | float, np.ndarray | float]
    value: np.ndarray
    errors: np.ndarray
    mixing: np.ndarray | None = None

    @classmethod
    def of(cls, summary: Summary) -> "Posterior":
        estimator = summary.estimator
        low, high = estimator.problem.limits
        value, errors = summary.outputs["value"], np.minimum(summary.errors("value"), high - low)
        return cls(
            estimator.formula,
            estimator.pools,
            estimator.arguments,
            summary.histograms,
            (low, high),
            value,
            errors,
            estimator.problem.mixing,
        )

    def reach(self, level: float, sigmas: float) -> np.ndarray:
        """How far the interval goes below and above the value: `[2, entry, part]`."""
        # Where each entry is a sum of many, or there are very many, the normal interval serves.
        if (self.mixing is not None and self.mixing.ndim == 2) or len(self.value) > MAX_DIMENSION:
            return np.array([sigmas * self.errors] * 2)
        rng, quantiles = np.random.default_rng(0), []
        for first in range(0, len(self.value), _ENTRIES):
            count = min(_ENTRIES, len(self.value) - first)
            rows = first + np.arange(padded_size(count)) % count
            some = [each.entries(rows) for each in self.histograms]
            draws = in_float64(values, self.formula, *self.arguments, drawn_moments(self.pools, some, rng))
            draws = np.clip(draws[:, :count], *self.limits)
            draws = mixed_values(None if self.mixing is None else self.mixing[first : first + _ENTRIES], draws)
            quantiles.append(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0))
        low, high = np.concatenate(quantiles, axis=1)
        # The normal interval takes over where the draws are too few for the level, or all clipped alike.
        return np.maximum([self.value - low, high - self.value], sigmas * self.errors)
