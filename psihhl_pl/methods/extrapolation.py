"""From a circuit's moments at several scales of noise to those at none."""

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
_FAINT = 0.05  # moments that differ from random bits' by less than this share of those show no rate of decay
_WIDEST = 22  # wires, past which random bits are as good as never kept


class Extrapolation(Pool):
    """Its members are one circuit's pool at each scale."""


def extrapolation(pool: Pool, scales: tuple[float, ...]) -> Extrapolation:
    members = [pool.mapped(partial(replace, scale=scale)) for scale in scales]
    random = random_bits(pool.circuits[0].readout) if len(pool.circuits) == 1 else None
    limit, weights = np.zeros(1) if random is None else random.moments()[0, :, 0], richardson_weights(scales)
    # Shares as the weights are the best where the scales' variances are alike.
    return Extrapolation(members, Partial(at_zero, np.array(scales, float), weights, limit), np.abs(weights).tolist())


def at_zero(scales: Array, weights: Array, limit: Array, moments: Array) -> Array:
    """From `moments[scale, moment]`, which tend to `limit`.

    Their distance from it falls about exponentially, at a rate that the first two scales show. With that divided out,
    Richardson's polynomial takes up the rest. It also corrects a wrong rate, so shot noise in that matters little.
    """
    limit = jnp.pad(limit, (0, moments.shape[1] - len(limit)))
    signal, slack = moments - limit, _FAINT**2 * limit @ limit + TINY
    survival = jnp.clip((signal[1] @ signal[0] + slack) / (signal[0] @ signal[0] + slack), LEAST_SURVIVAL, 2)
    return limit + weights * survival ** (-scales / (scales[1] - scales[0])) @ signal


def richardson_weights(scales: tuple[float, ...]) -> np.ndarray:
    """Of each value, in the polynomial through them all at scale 0."""
    return np.array([np.prod([other / (other - scale) for other in scales if other != scale]) for scale in scales])


def random_bits(readout: Readout) -> Histogram | None:
    """What a circuit would give if its bits were random; None if it is too wide."""
    size = 2 ** sum(readout.widths)
    return None if size > 2**_WIDEST else readout.histogram(readout.from_probabilities(np.broadcast_to(1 / size, size)))
