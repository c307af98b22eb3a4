"""Pools that turn the moments of amplified circuits into those of the plain circuit.

A pool is the circuits that stand for one plain circuit: one or more ladders, and then any others. It gives the plain
moments and their covariance, so the wrapped method's own formula does the rest. Its arrays are NumPy's or JAX's,
and are indexed `[…, circuit, moment]`. A circuit's last moment is the share of its shots that were kept.

A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. A ladder is a
series of circuits with ever more rounds of amplification, which together estimate one probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from ...readouts.outcomes import DRAWS, Histogram
from ...tools.arrays import TINY, Array, namespace
from ...tools.inputs import is_traced
from ..pool import Pool, Tables, table_of
from .ladder import AnglePosterior, angle_variance, factors, likeliest_angle, posterior_of, rungs


class Ladder(NamedTuple):
    """The probability that one amplitude estimation measures, and its place among the averages over shots (moments).

    Attributes:
        column: the index of the moment that is the share of marked outcomes.
        coefficients: how much their probability adds to each moment of the plain circuit.
    """

    column: int
    coefficients: tuple[float, ...] = ()


def _outer(vectors: Array) -> Array:
    return vectors[..., None] * vectors[..., None, :]


@dataclass(frozen=True, kw_only=True)
class Ladders(Pool):
    """The base class of groups of amplified circuits that together stand for one unamplified circuit.

    The members are one or more `ladders` of up to `rounds` rounds, and then any others. A ladder is a series of
    circuits with ever more rounds of amplification, which together estimate one probability.
    """

    rounds: int
    width: int  # the number of the plain circuit's moments
    ladders: tuple[Ladder, ...]

    def _mean(self, moments: Array) -> Array:
        return self.mean(moments, _angles(self, moments[0]))

    def _table(self, members: Tables, sampled: bool) -> tuple[Array, Array, float]:
        """Return the unamplified circuit's measured and smoothed moments, and the factor put on their covariance.

        `members` holds the amplified circuits' moments, and `sampled` says whether those come from counts. Errors come
        from the posteriors of the estimated angles, since the Jacobian that `Pool._table` uses is infinite at a turning
        point of the sine, and knows of no other branch.
        """
        # A table adds the covariance to the squared means, where so small a one would lose its digits. So scale it up.
        worth = float(factors(self.rounds)[-1] ** 2)
        run, pooled = (
            _traced_tables if is_traced(members.raw) else _tables,
            worth / (self._fractions**2 / members.shots).sum(),
        )
        # The members are renumbered from 0, so that all pools of one kind share a compiled function.
        alike = replace(self, members=range(len(self.members)))
        raw, smooth = run(alike, sampled, members.raw, members.smooth, members.shots, pooled)
        return raw, smooth, worth

    def _draws(self, histograms: Sequence[Histogram], rng: np.random.Generator) -> np.ndarray:
        angles = np.transpose([each.draws(DRAWS, rng) for each in self.posteriors(histograms, True)])
        return self.draws([histograms[i] for i in self.circuits], angles[:, None], rng)

    def _worst_variance(self, width: int) -> float:
        return 1 / self._fractions[0]  # The circuit with no rounds would give this variance by itself.

    def posteriors(self, histograms: Sequence[Histogram], sampled: bool) -> list[AnglePosterior]:
        """Return the posterior of the angle θ of each estimated probability sin²θ, from all circuits' histograms."""
        found = [histograms[i] for i in self.circuits]
        return [
            posterior_of(
                self.rounds,
                tuple(each.weights[0] @ each.scores[:, column] / each.total for each in found[own]),
                tuple(each.total for each in found[own]) if sampled else None,
            )
            for own, column in self.marked()
        ]

    def marked(self) -> list[tuple[slice, int]]:
        """Return, for each amplitude that is estimated, the slice of its circuits and the index of its probability.

        That index picks the amplified outcomes' probability from a circuit's moments.
        """
        size = len(rungs(self.rounds))
        return [(slice(i * size, (i + 1) * size), ladder.column) for i, ladder in enumerate(self.ladders)]

    def mean(self, moments: Array, angles: Array) -> Array:
        """Return the averages (moments) that the unamplified circuit would give.

        `moments` holds those of the amplified circuits, and `angles` the angle θ of each estimated probability sin²θ.
        """
        raise NotImplementedError

    def covariance(self, moments: Array, products: Array, shots: np.ndarray, angles: Array, variances: Array) -> Array:
        """Return the covariance of the unamplified circuit's averages, as `mean` computes them.

        For each amplified circuit, `moments` holds the means of its per-shot values, `products` the mean product of
        each pair of them, and `shots` its shots. `angles` and `variances` are those of the amplitude estimations.
        """
        raise NotImplementedError

    def draws(self, histograms: Sequence[Histogram], angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return posterior draws of the means of the per-shot values that the unamplified circuit would give.

        They are indexed `[draw, component of the estimated quantity, value]`. `histograms` holds the amplified
        circuits' counts, and `angles` holds draws of the angle θ of each estimated probability sin²θ.
        """
        raise NotImplementedError

    def sizes(self, sizes: Array) -> Array:
        """Return the mean absolute per-shot values of the unamplified circuit, which rounding errors scale with.

        `sizes` holds these for all the circuits. Those of the first are taken, as it has no rounds of amplification.
        """
        return sizes[..., 0, : self.width]

    def worth(self, kept: np.ndarray) -> float:
        """Return the number of post-selected shots behind the result, given each circuit's number in `kept`.

        By default it is infinite, since amplitude estimation uses every shot.
        """
        return np.inf


@dataclass(frozen=True, kw_only=True)
class Estimation(Ladders):
    """Amplified circuits that give the unamplified circuit's averages as weighted sums of estimated probabilities.

    The averages that no amplitude estimation measures, such as ‖x‖² for the bias bound, come from the first circuit,
    which has no rounds of amplification.
    """

    start: int  # the index at which the plain moments begin among those of the first circuit

    @property
    def _plain_columns(self) -> slice:
        return slice(self.start, self.start + self.width)

    @property
    def _coefficients(self) -> np.ndarray:
        return np.array([ladder.coefficients for ladder in self.ladders])

    def _worst_variance(self, width: int) -> float:
        return 4 * len(self.ladders) ** 2 * angle_variance(self.rounds)

    @property
    def _unmeasured(self) -> np.ndarray:
        """A vector that is 1 at each of the circuit's averages that no amplitude estimation gives, and 0 elsewhere."""
        return np.where(self._coefficients.any(axis=0), 0.0, 1.0)

    def mean(self, moments: Array, angles: Array) -> Array:
        measured = namespace(angles).sin(angles) ** 2 @ self._coefficients
        return measured + self._unmeasured * moments[..., 0, self._plain_columns]

    def covariance(self, moments: Array, products: Array, shots: np.ndarray, angles: Array, variances: Array) -> Array:
        own, xp = self._plain_columns, namespace(angles, variances)
        first = (products[..., 0, own, own] - _outer(moments[..., 0, own])) / shots[0]
        ladders = xp.tensordot(xp.sin(2 * angles) ** 2 * variances, _outer(self._coefficients), 1)
        return ladders + _outer(self._unmeasured) * first

    def draws(self, histograms: Sequence[Histogram], angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.mean(histograms[0].draws(rng)[:, :, None], angles)

    def sizes(self, sizes: Array) -> Array:
        return sizes[..., 0, self._plain_columns]


class PostSelection(Ladders):
    """A pool that amplifies only the probability of post-selection.

    A kept shot holds the same state after any number of rounds. So the kept shots of all rungs are pooled, and their
    mean scores are multiplied by sin²θ.
    """

    def _if_kept(self, moments: Array) -> tuple[Array, Array]:
        """Return the averages given that post-selection succeeded, and the sum of the circuits' rates of success.

        `moments` holds the averages over all shots for each depth of amplification, and the depths are pooled.
        """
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
        # All rungs share one prior. The weights give each rung the same part in the mean, whatever its shots.
        least = min(each.total for each in histograms)
        scores = np.vstack([each.scores for each in histograms])
        weights = np.hstack([each.weights * (least / each.total) for each in histograms])
        prior = np.pad(histograms[0].prior, (0, len(scores) - len(histograms[0].prior)))
        return self.mean(Histogram(scores, weights, prior, weights.sum()).draws(rng)[:, :, None], angles)

    def worth(self, kept: np.ndarray) -> float:
        return float(kept.sum())


def signal_rounds(rounds: int) -> list[int]:
    """Return the numbers of rounds, up to `rounds`, at which an interference signal is measured after amplification.

    They are the deepest few, and include two consecutive numbers, whose signals never vanish at the same angle.
    """
    return sorted({*rungs(rounds)[-4:], max(rounds - 1, 0)})


class Interference(Ladders):
    """A pool for a readout that interferes the kept state with a reference that is not amplified.

    After m rounds the signal has grown by sin((2m+1)θ)/sin θ. One ladder measures θ, and the circuits of
    `signal_rounds` then measure the signal.
    """

    @property
    def _fractions(self) -> np.ndarray:
        """Each circuit's share of the shots: a quarter in all for the amplitude, and the rest for the signal."""
        ladder, signal = len(rungs(self.rounds)), len(signal_rounds(self.rounds))
        return np.r_[np.full(ladder, 1 / 4 / ladder), np.full(signal, 3 / 4 / signal)]

    @property
    def _factors(self) -> np.ndarray:
        return 2.0 * np.array(signal_rounds(self.rounds)) + 1

    def _growths(self, angles: Array) -> Array:
        """Return sin((2m+1)θ)/sin θ, by which m rounds of amplification multiply the signal, for each signal circuit.

        `angles` holds θ, where sin²θ is the probability of post-selection without amplification.
        """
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
        away = xp.maximum(angles, 1e-8)  # Nearer to 0, rounding would swamp the slope of the growth.
        growths = self._growths(away)
        slopes = (self._factors * xp.cos(self._factors * away) - growths * xp.cos(away)) / xp.sin(away)
        weights = growths / (growths @ growths)
        moved = xp.where(is_signal, -self.mean(moments, angles) * (weights @ slopes), xp.sin(2 * angles) / 2)
        each = products[..., -count:, own, own] - _outer(moments[..., -count:, own])
        noise = (each * (weights**2 / shots[-count:])[:, None, None]).sum(axis=-3)
        return noise * _outer(1.0 * is_signal) + variances * _outer(moved)

    def draws(self, histograms: Sequence[Histogram], angles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        signals = [each.draws(rng) for each in histograms[-len(self._factors) :]]
        return self.mean(np.stack(signals, axis=-2), angles)

    def sizes(self, sizes: Array) -> Array:
        return sizes[..., -1, : self.width]


def _tables(
    pool: Ladders, sampled: bool, raw: Array, smooth: Array, shots: Array, pooled: Array
) -> tuple[Array, Array]:
    """Return the unamplified circuit's measured and smoothed moments, from those of the amplified circuits in `pool`.

    `raw` and `smooth` hold their moments without and with the prior, and `shots` their shots. `sampled` says whether
    they come from counts. The covariance in both results is multiplied by `pooled`.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot.
    """
    means, sizes, products = smooth[..., 0], pool.sizes(smooth[..., 1]), smooth[..., 2:]
    angles, variances, inside = _angles_and_variances(pool, raw[0, :, :, 0], shots, sampled)
    covariance = pooled * pool.covariance(means, products, shots, inside, variances)
    first, second = pool.mean(raw[..., 0], angles), pool.mean(means, inside)
    return table_of(first, covariance, sizes), table_of(second, covariance, sizes)


_traced_tables = jax.jit(_tables, static_argnums=(0, 1))


def _angles(pool: Ladders, moments: Array) -> Array:
    """Return the maximum-likelihood angle θ of each probability sin²θ that the amplified circuits of `pool` estimate.

    `moments[circuit, moment]` holds the circuits' averages.
    """
    angles = [likeliest_angle(pool.rounds, moments[own, column]) for own, column in pool.marked()]
    return namespace(angles).stack(angles)


def _angles_and_variances(
    pool: Ladders, moments: Array, shots: np.ndarray, sampled: bool
) -> tuple[Array, np.ndarray, Array]:
    """Return the angle θ of each probability sin²θ that `pool` estimates, its variance, and where to linearise in θ.

    `moments` and `shots` are each circuit's averages and shots. If they are `sampled`, the point of linearisation is
    kept a standard error away from 0 and π/2, where the derivative of sin²θ vanishes.
    """
    if not sampled:
        angles = _angles(pool, moments)
        variances = [1 / (4 * shots[own] @ factors(pool.rounds) ** 2) for own, _ in pool.marked()]
        return angles, namespace(variances).stack(variances), angles
    found = [posterior_of(pool.rounds, tuple(moments[own, column]), tuple(shots[own])) for own, column in pool.marked()]
    angles, errors = np.array([(each.angle, min(each.stderr, np.pi / 4)) for each in found]).T
    return angles, errors**2, np.clip(angles, errors, np.pi / 2 - errors)
