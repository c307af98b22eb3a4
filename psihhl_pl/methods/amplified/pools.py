"""From the amplified circuits' moments back to those of the plain circuit that they stand for.

A pool is the circuits that stand for one plain circuit: one or more ladders, and then any others. It gives the plain
moments and their covariance, so the wrapped method's own formula does the rest. Its arrays are NumPy's or JAX's,
and are indexed `[…, circuit, moment]`. A circuit's last moment is the share of its shots that were kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array, namespace
from ...readouts.outcomes import Histogram
from ..signals import dirichlet_moments
from .ladder import angle_variance, rungs


class Ladder(NamedTuple):
    """Which of a circuit's moments is the share of marked outcomes, and what their probability adds to each moment."""

    column: int
    coefficients: tuple[float, ...] = ()


def _outer(vectors: Array) -> Array:
    return vectors[..., None] * vectors[..., None, :]


@dataclass(frozen=True)
class Pool:
    rounds: int
    width: int  # the plain circuit's moments
    ladders: tuple[Ladder, ...]

    @property
    def shares(self) -> np.ndarray:
        """Each circuit's share of the pool's shots."""
        count = len(self.ladders) * len(rungs(self.rounds))
        return np.full(count, 1 / count)

    @property
    def worst_variance(self) -> float:
        """A bound on a moment's variance for one shot, over its largest squared score, whatever the angles."""
        # The circuit with no rounds alone would give that.
        return 1 / self.shares[0]

    def marked(self) -> list[tuple[slice, int]]:
        """For each ladder: its circuits, and the moment that it amplifies."""
        size = len(rungs(self.rounds))
        return [(slice(i * size, (i + 1) * size), ladder.column) for i, ladder in enumerate(self.ladders)]

    def mean(self, moments: Array, angles: Array) -> Array:
        """The plain moments, from the circuits' and from `angles[…, ladder]`."""
        raise NotImplementedError

    def covariance(self, moments: Array, products: Array, shots: np.ndarray, angles: Array, variances: Array) -> Array:
        """Of `mean`. `products` are the means of each score times each, and `variances` are the angles'."""
        raise NotImplementedError

    def draws(self, histograms: Sequence[Histogram], angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`mean` as `[draw, entry, moment]`, for draws of the angles."""
        raise NotImplementedError

    def sizes(self, sizes: Array) -> Array:
        """The plain circuit's mean sizes of scores, which rounding errors scale with. The first has no rounds."""
        return sizes[..., 0, : self.width]

    def worth(self, kept: np.ndarray) -> float:
        """The kept shots that the moments rest on, from each circuit's; infinite if the angles are all that counts."""
        return np.inf


@dataclass(frozen=True)
class Estimation(Pool):
    """Each moment is a sum of the ladders' probabilities.

    The moments that no ladder measures, such as ‖x‖² for the bias bound, come from the first circuit: it has no rounds.
    """

    start: int  # where the plain moments begin among that circuit's

    @property
    def _own(self) -> slice:
        return slice(self.start, self.start + self.width)

    @property
    def _coefficients(self) -> np.ndarray:
        return np.array([ladder.coefficients for ladder in self.ladders])

    @property
    def worst_variance(self) -> float:
        return 4 * len(self.ladders) ** 2 * angle_variance(self.rounds)

    @property
    def _unmeasured(self) -> np.ndarray:
        return np.where(self._coefficients.any(axis=0), 0.0, 1.0)

    def mean(self, moments: Array, angles: Array) -> Array:
        measured = namespace(angles).sin(angles) ** 2 @ self._coefficients
        return measured + self._unmeasured * moments[..., 0, self._own]

    def covariance(self, moments: Array, products: Array, shots: np.ndarray, angles: Array, variances: Array) -> Array:
        own, xp = self._own, namespace(angles, variances)
        first = (products[..., 0, own, own] - _outer(moments[..., 0, own])) / shots[0]
        ladders = xp.tensordot(xp.sin(2 * angles) ** 2 * variances, _outer(self._coefficients), 1)
        return ladders + _outer(self._unmeasured) * first

    def draws(self, histograms: Sequence[Histogram], angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.mean(dirichlet_moments(histograms[0], rng)[:, :, None], angles)

    def sizes(self, sizes: Array) -> Array:
        return sizes[..., 0, self._own]


class PostSelection(Pool):
    """A kept shot holds the same state after any number of rounds. So all rungs' are pooled, and scaled by sin²θ."""

    def _if_kept(self, moments: Array) -> tuple[Array, Array]:
        """The mean scores of a kept shot, and the sum of the rungs' kept shares."""
        total = moments[..., : self.width].sum(axis=-2)
        return total / (total[..., -1:] + TINY), total[..., -1:] + TINY

    def mean(self, moments: Array, angles: Array) -> Array:
        return namespace(angles).sin(angles) ** 2 * self._if_kept(moments)[0]

    def covariance(self, moments: Array, products: Array, shots: np.ndarray, angles: Array, variances: Array) -> Array:
        xp, (scores, kept) = namespace(angles, variances), self._if_kept(moments)
        spread = products[..., : self.width, : self.width].sum(axis=-3) / kept[..., None] - _outer(scores)
        inverse_shots = (moments[..., self.width - 1] @ (1 / shots))[..., None, None] / kept[..., None] ** 2
        return xp.sin(angles) ** 4 * spread * inverse_shots + xp.sin(2 * angles) ** 2 * variances * _outer(scores)

    def draws(self, histograms: Sequence[Histogram], angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        # One prior for them all. The weights keep each rung's part in the mean, which is equal whatever its shots.
        least = min(each.total for each in histograms)
        scores = np.vstack([each.scores for each in histograms])
        weights = np.hstack([each.weights * (least / each.total) for each in histograms])
        prior = np.pad(histograms[0].prior, (0, len(scores) - len(histograms[0].prior)))
        return self.mean(dirichlet_moments(Histogram(scores, weights, prior, weights.sum()), rng)[:, :, None], angles)

    def worth(self, kept: np.ndarray) -> float:
        return float(kept.sum())


def signal_rounds(rounds: int) -> list[int]:
    """Deep rungs for a signal that is linear in the kept state. Two neighbours never vanish at the same angle."""
    return sorted({*rungs(rounds)[-4:], max(rounds - 1, 0)})


class Interference(Pool):
    """Against a reference that is not amplified, the signal grows by sin((2m+1)θ)/sin θ. The ladder measures θ."""

    @property
    def shares(self) -> np.ndarray:
        count = len(signal_rounds(self.rounds))
        return np.r_[super().shares / 4, np.full(count, 3 / 4 / count)]

    @property
    def _factors(self) -> np.ndarray:
        return 2.0 * np.array(signal_rounds(self.rounds)) + 1

    def _growths(self, angles: Array) -> Array:
        xp = namespace(angles)
        return xp.sin(self._factors * (angles + 1e-100)) / xp.sin(angles + 1e-100)

    def mean(self, moments: Array, angles: Array) -> Array:
        xp, growths = namespace(moments, angles), self._growths(angles)[..., None]
        signals = moments[..., -len(self._factors) :, : self.width]
        fitted = (growths * signals).sum(axis=-2) / (growths**2).sum(axis=-2)
        return xp.where(np.arange(self.width) < self.width - 1, fitted, (1 + xp.sin(angles) ** 2) / 2)

    def covariance(self, moments: Array, products: Array, shots: np.ndarray, angles: Array, variances: Array) -> Array:
        xp, own, count = namespace(moments, angles), slice(self.width), len(self._factors)
        is_signal = np.arange(self.width) < self.width - 1
        away = xp.maximum(angles, 1e-8)  # nearer to 0, rounding would swamp the slope of the growth
        growths = self._growths(away)
        slopes = (self._factors * xp.cos(self._factors * away) - growths * xp.cos(away)) / xp.sin(away)
        weights = growths / (growths @ growths)
        moved = xp.where(is_signal, -self.mean(moments, angles) * (weights @ slopes), xp.sin(2 * angles) / 2)
        each = products[..., -count:, own, own] - _outer(moments[..., -count:, own])
        noise = (each * (weights**2 / shots[-count:])[:, None, None]).sum(axis=-3)
        return noise * _outer(1.0 * is_signal) + variances * _outer(moved)

    def draws(self, histograms: Sequence[Histogram], angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signals = [dirichlet_moments(each, rng) for each in histograms[-len(self._factors) :]]
        return self.mean(np.stack(signals, axis=-2), angles)

    def sizes(self, sizes: Array) -> Array:
        return sizes[..., -1, : self.width]
