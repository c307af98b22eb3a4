"""From values at several scales of noise to the value at none."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..arrays import Array

# The fastest decay that is fitted leaves this much of the signal from the first scale to the second.
LEAST_SURVIVAL = 0.1
# A step under this share of the value is too small to show a rate of decay.
_SMALL_STEP = 1e-3


class Fit(NamedTuple):
    """`step` is the first value less the second. `misfit` is how far the third is from any decay that is fitted."""

    value: Array
    step: Array
    misfit: Array


def richardson_weights(scales: tuple[int, ...]) -> np.ndarray:
    """Of each value, in the polynomial through them all at scale 0."""
    return np.array([np.prod([other / (other - scale) for other in scales if other != scale]) for scale in scales])


def extrapolate(scales: tuple[int, ...], values: Array) -> Fit:
    """`a + b·exp(−c·scale)` at scale 0, for `values[scale, …]`, in JAX. Two scales give a straight line.

    A free fit of that form is unstable under shot noise. So this is Richardson's polynomial, plus the error that it
    would make on the exponential through the first three values, with c kept from 0 to a limit. That is the
    exponential fit wherever one exists, and stays continuous and bounded where none does.
    """
    weights, step = richardson_weights(scales), values[0] - values[1]
    value = values[0] + jnp.tensordot(weights, values - values[0], 1)
    if len(scales) == 2:
        return Fit(value, step, jnp.zeros_like(step))

    rates = np.linspace(1, 1e-3, 40) * -np.log(LEAST_SURVIVAL) / (scales[1] - scales[0])
    decays = np.exp(-np.outer(scales[:3], rates))
    ratios = (decays[1] - decays[2]) / (decays[0] - decays[1])
    second = values[1] - values[2]
    ratio = jnp.clip(second / jnp.where(jnp.abs(step) > 1e-12 * jnp.abs(second) + 1e-15, step, 1), *ratios[[0, -1]])
    # The rate is all but linear in the ratio's logarithm, and exactly so for evenly spaced scales.
    rate = jnp.polyval(np.polyfit(np.log(ratios), rates, 4), jnp.log(ratio))
    lost = jnp.expm1(-jnp.tensordot(np.array(scales), jnp.maximum(rate, rates[-1] / 2), 0))
    missed = -jnp.tensordot(weights, lost, 1) / (lost[0] - lost[1])
    trust = step**2 / (step**2 + (_SMALL_STEP * values[0]) ** 2 + 1e-18)
    return Fit(value + trust * missed * step, step, second - ratio * step)
