"""Extrapolation of a circuit's averages over shots (its moments) from several scales of noise to zero noise."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from ..readouts.base import Readout
from ..readouts.outcomes import Histogram
from ..tools.arrays import TINY, Array
from .pool import Pool

# The fastest decay that is fitted leaves this much of the signal from the first scale to the second.
LEAST_SURVIVAL = 0.1
_FAINT = 0.05  # Moments within this relative distance of those of random bits show no rate of decay.
_WIDEST = 22  # On more wires than this, random bits almost never pass the post-selection.


class Extrapolation(Pool):
    """The copies of one circuit at each scale of noise, which together stand for the noiseless circuit."""


def extrapolation(pool: Pool, scales: tuple[float, ...]) -> Extrapolation:
    """Return a `Pool` for zero-noise extrapolation, which runs the circuits of `pool` at each of the noise `scales`.

    Each scale's share of the shots is in proportion to the size of its Richardson weight.
    """
    members = [pool.mapped(partial(replace, scale=scale)) for scale in scales]
    random = random_bits(pool.circuits[0].readout) if len(pool.circuits) == 1 else None
    limit, weights = np.zeros(1) if random is None else random.moments()[0, :, 0], richardson_weights(scales)
    # Shares in proportion to the weights are optimal if the variance is the same at every scale.
    return Extrapolation(members, Partial(at_zero, np.array(scales, float), weights, limit), np.abs(weights).tolist())


def at_zero(scales: Array, weights: Array, limit: Array, moments: Array) -> Array:
    """Extrapolate `moments[scale, moment]` to zero noise. They tend to `limit` as the noise grows.

    Their distance from the limit falls about exponentially, at a rate that the first two scales show. That decay is
    divided out, and Richardson extrapolation with the `weights` takes up the rest. It also corrects a wrong rate, so
    shot noise in the rate matters little.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot.
    """
    limit = jnp.pad(limit, (0, moments.shape[1] - len(limit)))
    signal, slack = moments - limit, _FAINT**2 * limit @ limit + TINY
    survival = jnp.clip((signal[1] @ signal[0] + slack) / (signal[0] @ signal[0] + slack), LEAST_SURVIVAL, 2)
    return limit + weights * survival ** (-scales / (scales[1] - scales[0])) @ signal


def richardson_weights(scales: tuple[float, ...]) -> np.ndarray:
    """Return the weight of each scale's value in the interpolating polynomial, evaluated at scale 0."""
    return np.array([np.prod([other / (other - scale) for other in scales if other != scale]) for scale in scales])


def random_bits(readout: Readout) -> Histogram | None:
    """Return the histogram that the readout would give for uniformly random bits, or None if it has too many wires."""
    size = 2 ** sum(readout.widths)
    return None if size > 2**_WIDEST else readout.histogram(readout.from_probabilities(np.broadcast_to(1 / size, size)))
