"""Amplitude estimation by maximum likelihood (Suzuki et al., arXiv:1904.10246).

After m rounds of amplification, outcomes of probability sin²θ have probability sin²((2m+1)θ). One deep circuit
measures θ finely but cannot tell which branch of the arcsine it is on. A ladder of circuits can: each of its
rungs is a number of rounds, and all get the same number of shots.
"""

from collections.abc import Sequence
from functools import cache, lru_cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtrc, kl_div, ndtr

from ...tools.arrays import Array, enable_x64, on_host
from ...tools.inputs import is_traced

# With at least these shots, distant branches add little to the error. tests/benchmarks/cost.py measures that.
_LEAST_ON_A_RUNG, _LEAST_IN_ALL = 30, 240
_RIVAL_SIGMAS = 6  # An angle this many standard errors away is on another branch.
_EXACT_SHOTS = 1e13  # This stands for exact probabilities. A larger number would take their rounding for information.
_SPLIT = 8  # Each step of the search divides a cell into this many.
_FEWEST_CELLS, _MOST_CELLS = 64, 4096


@cache
def rungs(rounds: int) -> tuple[int, ...]:
    """Return the rounds of amplification in each circuit of an amplitude estimation, from 0 up to `rounds`.

    Depths that double would all reach a turning point of the sine together, and share their wrong branches. These are
    at most about 1.4 apart, and closest at the top, so that no one circuit holds most of the information.
    """
    found, factor = [rounds], 2.0 * rounds + 1
    while found[-1]:
        factor /= min(1 + len(found) / 10, 1.4)
        found.append(min(found[-1] - 1, max(round((factor - 1) / 2), 0)))
        factor = min(factor, 2 * found[-1] + 2)
    return tuple(reversed(found))


def factors(rounds: int) -> np.ndarray:
    """Return 2m + 1 for each circuit of an amplitude estimation, whose rounds m go from 0 up to `rounds`.

    That is the factor on the amplitude's angle, and the number of uses of the unamplified circuit.
    """
    return 2.0 * np.array(rungs(rounds)) + 1


def angle_variance(rounds: int) -> float:
    """Return the variance per shot of the angle θ in an amplitude estimation of the probability sin²θ.

    The shots are shared equally among circuits of up to `rounds` rounds. The variance does not depend on θ.
    """
    return float(1 / (4 * np.mean(factors(rounds) ** 2)))


def enough_shots(
    rounds: int, angles: Sequence[float], shares: Sequence[float], wanted: float, least: float = 0
) -> float:
    """Return the shots, `least` or more, that amplitude estimation really needs where theory asks for `wanted`.

    Each of the `angles` θ, for a probability sin²θ, gets its entry of `shares` of the shots, in circuits of up to
    `rounds` rounds. Near a turning point of the sine, a circuit cannot tell θ from its mirror image, and the others
    sometimes choose wrongly. That must add under a fifth to the variance that `angle_variance` gives for `wanted`
    shots.
    """
    multiples, wanted = factors(rounds), max(wanted, 1.0)
    floor = max(_LEAST_ON_A_RUNG * len(multiples), _LEAST_IN_ALL) / min(shares)
    shots, good = max(wanted, least, floor) * 1.1 ** np.arange(60), np.ones(60, bool)
    for angle, share in zip(angles, shares, strict=True):
        mirrors = np.clip(np.round(multiples * angle / (np.pi / 2)) * np.pi / multiples - angle, 0, np.pi / 2)
        # These give the squared distance to each mirror image in standard errors, as the rungs see it and as it is.
        gaps = np.mean((_folded(mirrors, multiples) - _folded(angle, multiples)) ** 2, axis=1)
        seen, real = (np.outer(shots * share, x) for x in (4 * gaps, (mirrors - angle) ** 2 / angle_variance(rounds)))
        good &= 1 + ((real - seen) * ndtr(-np.sqrt(seen) / 2)).max(axis=1) <= 1.2 * shots / wanted
        good &= ~((real > _RIVAL_SIGMAS**2) & (seen < 22)).any(axis=1)  # Or it would often not be `certain`.
    return float(shots[good.argmax()])


def _folded(angles: np.ndarray | float, multiples: np.ndarray) -> np.ndarray:
    """Return arcsin|sin(k·θ)| for each θ in `angles` and each k in `multiples`, as `[angle, multiple]`."""
    return np.abs((np.multiply.outer(angles, multiples) + np.pi / 2) % np.pi - np.pi / 2)


class AnglePosterior:
    """The posterior of θ, given the share of marked outcomes at each depth of amplification.

    `angle` is the most likely θ. `stderr` is the posterior's root mean square distance from it, so a rival branch
    widens it. `shots` is None for exact probabilities.

    The probability of a marked outcome without amplification is sin²θ, and the prior is uniform on [0, π/2].
    """

    def __init__(self, rounds: int, frequencies: ArrayLike, shots: ArrayLike | None = None) -> None:
        self._factors, self._frequencies = factors(rounds), np.clip(np.asarray(frequencies, float), 0, 1)
        self._exact = shots is None
        self._shots = np.full(len(self._factors), _EXACT_SHOTS) if shots is None else np.asarray(shots, float)
        self._sigma = 1 / np.sqrt(4 * self._shots @ self._factors**2)
        first = float(np.arcsin(np.sqrt(self._frequencies[0])))
        if self._exact and self._gap(first) < 1e-12 * self._factors[-1] * first:
            self.angle, self.stderr = first, 0.0  # An ideal device's probabilities need no search.
            return
        self._centres, self._width = self._search()
        misfits = self._misfit(self._centres, 0.0)
        self._least_misfit = misfits.min()
        self.angle = self._likelihood_peak(self._centres[misfits.argmin()])
        # With few shots the likelihood is too sure of itself, as an estimated variance is in Student's t.
        weights = np.exp((self._least_misfit - misfits) / (1 + 3 / self._shots.min()))
        self._weights = weights / weights.sum()
        self.stderr = float(max(np.sqrt(self._weights @ (self._centres - self.angle) ** 2), self._sigma))

    @property
    def certain(self) -> bool:
        """Whether the angle is unambiguous: one branch of the arcsine holds nearly all of its posterior."""
        rivals = self._weights[np.abs(self._centres - self.angle) > _RIVAL_SIGMAS * self._sigma].sum()
        return bool(rivals < 0.01 and self.stderr < 2 * self._sigma)

    @property
    def consistent(self) -> bool:
        """Whether one angle fits the circuits of every depth of amplification. Under a device's noise none does."""
        if self._exact:
            return self._gap(self.angle) < 1e-3
        # Twice the misfit is about χ². The slack is for few shots, and keeps a ladder of one rung defined.
        return bool(chdtrc(len(self._factors), 2 * self._least_misfit) > 1e-5)

    def _gap(self, angle: float) -> float:
        """Return the largest difference, over the circuits, between the measured frequency and sin²((2m+1)·`angle`).

        Here m is the circuit's number of rounds of amplification.
        """
        return float(np.abs(np.sin(self._factors * angle) ** 2 - self._frequencies).max())

    def draws(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return angles at evenly spaced quantiles, shuffled, so that a small rival branch is not missed by luck."""
        cumulative = np.cumsum(self._weights)
        levels = (np.arange(count) + 0.5) / count * cumulative[-1]
        cells = np.searchsorted(cumulative, levels)
        beyond = (cumulative[cells] - levels) / self._weights[cells]
        return rng.permutation(self._centres[cells] + self._width * (0.5 - beyond))

    def _misfit(self, centres: np.ndarray, width: float) -> np.ndarray:
        """Return, for each interval of angles, a lower bound on the log-likelihood lost against a perfect fit.

        The intervals have these `centres`, and all have this `width`.
        """
        folded = _folded(centres, self._factors)
        reach, seen = self._factors * width / 2, self._frequencies
        nearest = np.clip(np.arcsin(np.sqrt(seen)), folded - reach, folded + reach)
        hit, miss = np.sin(nearest) ** 2 + 1e-300, np.cos(nearest) ** 2
        return (kl_div(seen, hit) + kl_div(1 - seen, miss)) @ self._shots

    def _search(self) -> tuple[np.ndarray, float]:
        """Return the centres and the common width of the intervals of angles that hold the posterior.

        Intervals are split, and the unlikely ones dropped, until they are much narrower than the standard error.
        """
        centres, width = np.array([np.pi / 4]), np.pi / 2
        while width > self._sigma / 3:
            if len(centres) > _FEWEST_CELLS:
                misfits = self._misfit(centres, width)
                hopeful = np.count_nonzero(misfits < misfits.min() + 20 + len(self._factors))
                centres = centres[np.sort(np.argsort(misfits)[: np.clip(hopeful, _FEWEST_CELLS, _MOST_CELLS)])]
            width /= _SPLIT
            centres = (centres[:, None] + width * (np.arange(_SPLIT) - (_SPLIT - 1) / 2)).ravel()
        return centres, width

    def _likelihood_peak(self, centre: float) -> float:
        """Return the angle of greatest likelihood near `centre`, the centre of the best cell."""
        low, high = max(centre - self._width, 1e-150), min(centre + self._width, np.pi / 2)

        def slope(angle: float) -> float:
            turns = self._factors * angle
            return self._shots @ (self._factors * (self._frequencies - np.sin(turns) ** 2) / np.sin(2 * turns))

        if slope(low) > 0 > slope(high):
            # The search is on the logarithm, so that a tiny angle keeps its digits.
            return float(high * np.exp(brentq(lambda t: slope(high * np.exp(t)), np.log(low / high), 0, xtol=1e-16)))
        return 0.0 if not self._frequencies.any() else np.pi / 2 if self._frequencies.min() == 1 else float(centre)


@lru_cache(maxsize=32)
def posterior_of(rounds: int, frequencies: tuple[float, ...], shots: tuple[float, ...] | None = None) -> AnglePosterior:
    """Return the cached posterior of the angle θ in an amplitude estimation of the probability sin²θ.

    For each circuit of up to `rounds` rounds, `frequencies` holds the share of its shots with an amplified outcome, and
    `shots` their total. `shots` is None for exact probabilities.
    """
    return AnglePosterior(rounds, frequencies, shots)


def likeliest_angle(rounds: int, frequencies: Array) -> Array:
    """Return the maximum-likelihood angle θ of an amplitude estimation, which JAX can differentiate to any order.

    `frequencies` holds the measured sin²((2m+1)θ) for each circuit, whose rounds m go up to `rounds`.
    """
    if is_traced(frequencies):
        return _traced_angle(rounds, frequencies)
    return np.float64(posterior_of(rounds, tuple(np.asarray(frequencies, float))).angle)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _traced_angle(rounds: int, frequencies: jax.Array) -> jax.Array:
    seen = frequencies if is_traced(frequencies) else np.asarray(frequencies)
    angle = on_host(lambda *each: posterior_of(rounds, each).angle, (), *seen)
    with enable_x64(True):
        return jnp.asarray(angle).astype(frequencies.dtype)


@_traced_angle.defjvp
def _implicit_slope(rounds: int, primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """Return the maximum-likelihood angle and its tangent, as JAX's rule for its derivative in the frequencies.

    The rule is implicit: the likelihood's derivative in the angle stays 0 as the measured frequencies move.
    """
    (frequencies,), (change,), multiples = primals, tangents, factors(rounds)
    angle = _traced_angle(rounds, frequencies)
    # A rung at a turning point does not move to first order, so only the other rungs are used.
    steepness = jnp.sin(2 * multiples * angle)
    moves = jnp.abs(steepness) > jnp.finfo(angle.dtype).eps ** (1 / 4) * jnp.abs(steepness).max()
    steepness = jnp.where(moves, steepness, 1)
    gaps = frequencies - jnp.sin(multiples * angle) ** 2
    curvature = jnp.sum(moves * multiples**2 * (1 + 2 * gaps * jnp.cos(2 * multiples * angle) / steepness**2))
    return angle, jnp.sum(moves * multiples * change / steepness) / jnp.where(moves.any(), curvature, 1)
