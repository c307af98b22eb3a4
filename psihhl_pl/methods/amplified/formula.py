"""The wrapped method's formula, fed with the moments that the pools recover."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

from ...arrays import Array, in_float64, namespace
from ...problem.inputs import is_traced
from ...readouts.outcomes import Histogram, stacked
from ..signals import DRAWS, Formula, Inputs, Outputs, values
from .ladder import AnglePosterior, factors, likeliest_angle, posterior_of
from .pools import Pool


@dataclass(frozen=True)
class AmplifiedFormula(Formula):
    inner: Formula
    pools: tuple[Pool, ...]

    def each(self) -> Iterator[tuple[Pool, slice]]:
        """Each pool with its circuits."""
        start = 0
        for pool in self.pools:
            yield pool, slice(start, start := start + len(pool.shares))

    def _moments(self, means: Sequence[Array], xp: Array) -> Array:
        """The pools' means side by side, as the inner formula takes them."""
        width = max(pool.width for pool in self.pools)
        padded = [xp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, width - x.shape[-1])]) for x in means]
        return xp.stack(xp.broadcast_arrays(*padded), axis=-2)

    def value(self, method: Array, gains: Array, moments: Array, outputs: Outputs) -> Array:
        means = [pool.mean(moments[own], _angles(pool, moments[own])) for pool, own in self.each()]
        return self.inner.value(method.method, gains, self._moments(means, jnp), outputs)

    def draws(self, method: Array, gains: Array, histograms: Sequence[Histogram], rng: np.random.Generator) -> Array:
        means = []
        for pool, own in self.each():
            angles = np.transpose([each.draws(DRAWS, rng) for each in posteriors(pool, histograms[own], True)])
            means.append(pool.draws(histograms[own], angles[:, None], rng))
        return in_float64(values, self.inner, method.method, gains, self._moments(means, np))

    def condensed(self, inputs: Inputs) -> tuple[Inputs, np.ndarray]:
        """One circuit for each pool.

        The formula's Jacobian would not do: at a turning point it is infinite where the variance is 0, and it knows
        of no other branch. And so JAX compiles only the inner formula, which serves for any number of rounds.
        """
        shots = inputs.shots if np.isfinite(inputs.shots).all() else None
        raw, smooth = (_traced_tables if is_traced(inputs.raw) else _tables)(self, inputs.raw, inputs.smooth, shots)
        pooled = np.array([_pooled_shots(pool, inputs.shots[own]) for pool, own in self.each()])
        spread = block_diag(*(pool.shares[:, None] ** 2 / _scale(pool) for pool in self.pools))
        return Inputs(self.inner, inputs.method.method, inputs.gains, raw, smooth, pooled), spread


def _scale(pool: Pool) -> float:
    """A table holds a covariance added to the squares of the means, so one this much smaller would lose its digits."""
    return float(factors(pool.rounds)[-1] ** 2)


def _pooled_shots(pool: Pool, shots: np.ndarray) -> float:
    """What the one circuit's covariance is to be divided by."""
    return _scale(pool) / (pool.shares**2 / shots).sum() if np.isfinite(shots).all() else np.inf


def _tables(formula: AmplifiedFormula, raw: Array, smooth: Array, shots: np.ndarray | None) -> tuple[Array, Array]:
    """The `raw` and `smooth` tables of the pools, from those of the circuits."""
    raws, smooths = [], []
    for pool, own in formula.each():
        means, sizes, products = smooth[:, own, :, 0], pool.sizes(smooth[:, own, :, 1]), smooth[:, own, :, 2:]
        counts = pool.shares if shots is None else shots[own]
        angles, variances, inside = _measured(pool, raw[0, own, :, 0], counts, shots is not None)
        covariance = _pooled_shots(pool, counts) * pool.covariance(means, products, counts, inside, variances)
        raws.append(_table(pool.mean(raw[:, own, :, 0], angles), covariance, sizes))
        smooths.append(_table(pool.mean(means, inside), covariance, sizes))
    return stacked(raws), stacked(smooths)


_traced_tables = jax.jit(_tables, static_argnums=0)


def posteriors(pool: Pool, histograms: Sequence[Histogram], sampled: bool) -> list[AnglePosterior]:
    """Of each ladder's angle."""
    return [
        posterior_of(
            pool.rounds,
            tuple(each.weights[0] @ each.scores[:, column] / each.total for each in histograms[own]),
            tuple(each.total for each in histograms[own]) if sampled else None,
        )
        for own, column in pool.marked()
    ]


def _angles(pool: Pool, moments: Array) -> Array:
    angles = [likeliest_angle(pool.rounds, moments[own, column]) for own, column in pool.marked()]
    return namespace(angles).stack(angles)


def _measured(pool: Pool, moments: Array, shots: np.ndarray, sampled: bool) -> tuple[Array, np.ndarray, Array]:
    """The angles; their variances; and the angles kept a standard error from the ends, where sin²θ has no slope."""
    if not sampled:
        angles = _angles(pool, moments)
        return angles, np.array([1 / (4 * shots[own] @ factors(pool.rounds) ** 2) for own, _ in pool.marked()]), angles
    found = [posterior_of(pool.rounds, tuple(moments[own, column]), tuple(shots[own])) for own, column in pool.marked()]
    angles, errors = np.array([(each.angle, min(each.stderr, np.pi / 4)) for each in found]).T
    return angles, errors**2, np.clip(angles, errors, np.pi / 2 - errors)


def _table(means: Array, covariance: Array, sizes: Array) -> Array:
    """As `Histogram.moments` gives it."""
    xp = namespace(means, covariance)
    products = covariance + means[..., None] * means[..., None, :]
    return xp.concatenate([means[..., None], sizes[..., None], products], axis=-1)
