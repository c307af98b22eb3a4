"""How far an extrapolation to zero noise can be trusted, from how the outcomes change with the scale.

Three values cannot prove a curve's shape, so this is judgement and no bound. `tests/benchmarks/noise.py` measures it.
"""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ..readouts.outcomes import Histogram
from ..tools.arrays import TINY
from .estimator import Measured
from .extrapolation import LEAST_SURVIVAL, Extrapolation, random_bits, richardson_weights
from .pool import Pool, pools_within

# Noise between two folded CNOTs acts in another frame than the gate's own, so folding does not quite multiply it.
# No fit can see that, so this share of the correction is allowed for it.
_UNFITTED_SHARE = 1 / 3
_FALSELY_KEPT = 0.012  # Strong noise keeps about this share of all shots by mistake, in a way that no fit follows.
# If the correction exceeds this share of the value, a misjudged decay outweighs what `_UNFITTED_SHARE` allows for.
_MOST_CORRECTED = 0.65


class _Gap(NamedTuple):
    """A difference of values, with its standard error."""

    size: np.ndarray
    error: np.ndarray

    @property
    def beyond_noise(self) -> float:
        """Return the norm of the difference less four times the norm of its standard error, but at least 0."""
        return max(float(norm(self.size) - 4 * norm(self.error)), 0)


def at_each_scale(measured: Measured, count: int) -> list[Measured]:
    """Return the zero-noise extrapolation `measured` as an unmitigated run at each of its first `count` scales."""

    def member(pool: Pool, index: int) -> Pool:
        found = next(each for each in pools_within([pool]) if isinstance(each, Extrapolation))
        return Pool([found.members[index]])

    return [measured.repooled(partial(member, index=index)) for index in range(count)]


def _misfit(scales: tuple[float, ...], values: np.ndarray, errors: np.ndarray) -> _Gap:
    """Return how far the third of the `values` is from the nearest curve `a + b·exp(−c·scale)` through the first two.

    The values were measured at these noise `scales` with standard `errors`, and the result has a standard error too.
    The rate c runs from 0 to the fastest decay that is fitted. With two scales the result is 0.
    """
    if len(scales) == 2:
        return _Gap(0 * values[0], 0 * values[0])
    first, second = values[0] - values[1], values[1] - values[2]
    straight = (scales[2] - scales[1]) / (scales[1] - scales[0])
    steepest = LEAST_SURVIVAL * (1 - LEAST_SURVIVAL**straight) / (1 - LEAST_SURVIVAL)
    ratio = np.clip(second / np.where(np.abs(first) > TINY, first, 1), steepest, straight)
    return _Gap(second - ratio * first, norm([ratio * errors[0], (1 + ratio) * errors[1], errors[2]], axis=0))


class Trend:
    """How a mitigated run's value changes with the scale of noise. `curve` lists each scale, value and error."""

    def __init__(self, measured: Measured, scales: tuple[float, ...]) -> None:
        self._measured, self._scales, self._mixing = measured, scales, measured.estimator.problem.mixing
        at, name = at_each_scale(measured, len(scales)), "value" if self._mixing is None else "unmixed"
        self.curve = [(scale, x.outputs["value"], x.errors("value")) for scale, x in zip(scales, at, strict=True)]
        self._value, self._raw = measured.outputs[name], at[0].outputs[name]
        first, second = ([i for pool in each.estimator.pools for i in pool.circuits] for each in at[:2])
        self._first, self._second = ([measured.histograms[i] for i in numbers] for numbers in (first, second))
        self._readouts = [measured.estimator.experiments[i].readout for i in first]
        values, errors = np.array([each.outputs[name] for each in at]), np.array([each.errors(name) for each in at])
        self._step = _Gap(values[0] - values[1], np.hypot(*errors[:2]))
        self._misfit = _misfit(scales, values, errors)

    def error(self) -> float:
        """Estimate heuristically the bias that zero-noise extrapolation leaves, as a norm in the problem's units.

        It adds a share of the correction, the misfit to an exponential decay, and the effect of shots that passed
        post-selection only through noise.
        """
        # Two effects of the noise may cancel in the correction. Their errors do not, and the slope still shows them.
        correction = np.maximum(np.abs(self._value - self._raw), np.abs(self._step.size) / (self._scales[1] - 1))
        unseen = correction * ((_UNFITTED_SHARE if len(self._scales) > 2 else 1) + self._partial_folding_error())
        misfit = np.maximum(np.abs(self._misfit.size) - 2 * self._misfit.error, 0)
        entries = norm(unseen + misfit + min(self._falsely_kept_share(), 1) * np.abs(self._value), axis=1)
        mixing = abs(np.ones(1) if self._mixing is None else self._mixing)
        return float(norm(mixing @ entries if mixing.ndim == 2 else mixing * entries))

    def sign_of_strong_noise(self) -> str | None:
        """Describe the first sign that the noise is too strong to extrapolate, or return None if there is none.

        The thresholds are the loosest at which `tests/benchmarks/noise.py` finds no wrong result called reliable.
        """
        # Noise that has wiped out the state leaves every scale with the same value, just as no noise does.
        first, second = self._from_random(self._first), self._from_random(self._second)
        if second < min(max(0.05, first / 3), 0.25):
            return f"at scale {self._scales[1]} the outcomes are as good as random"
        if first < 1.2 and 1.25 * first + 0.1 < second < np.inf:
            return "the outcomes have passed through random, and now show the noise's own pattern"
        step, misfit, size = self._step, self._misfit, max(norm(self._value), norm(self._raw))
        if self._falsely_kept_share() > 0.14:
            return "few shots are kept, and many of those may be kept by mistake"
        if misfit.beyond_noise > max(0.1 * norm(step.size), 0.02 * size):
            return "the values follow no decay"
        if step.beyond_noise < 0.02 * size:
            return None
        if np.vdot(misfit.size, step.size) < -0.01 * norm(step.size) ** 2:
            return (
                f"by scale {self._scales[1]} less than {LEAST_SURVIVAL:.0%} of the signal is left, or the trend turns"
            )
        return "the correction is most of the value" if norm(self._value - self._raw) > _MOST_CORRECTED * size else None

    def _partial_folding_error(self) -> float:
        """Return the relative error of the correction that comes from folding only some gates, whose noise differs.

        It is the spread of a random choice among gates whose noise varies by as much as its mean. Each twirl makes its
        own choice, so there that spread is in the standard error already.
        """
        folded = (np.array(self._scales) - 1) / 2 % 1
        if not folded.any() or any(each.parts for each in self._measured.outcomes):
            return 0.0
        estimator = self._measured.estimator
        pairs = zip(estimator.experiments, estimator.gate_counts, strict=True)
        gates = max(min(counts["CNOT"] for each, counts in pairs if each.scale == 1), 1)
        return float(norm(richardson_weights(self._scales) * 2 * np.sqrt(folded * (1 - folded) / gates)))

    def _falsely_kept_share(self) -> float:
        """Return the share of the value that may come from shots which noise has made to look kept.

        As the noise grows, the number of such shots rises from 0 and falls again. If the kept shots already fall from
        the first scale on, the peak lies before that scale, unseen.
        """
        shares = [0.0]
        for pair in zip(self._first, self._second, strict=True):
            first, second = map(kept_share, pair)
            noise = 4 * np.sqrt(sum(1 / (kept_share(x) * x.total) for x in pair)) if self._measured.sampled else 1e-6
            shares.append(_FALSELY_KEPT * np.clip(np.log(first / second) - noise, 0, 1) ** 2 / first)
        return max(shares)

    def _from_random(self, histograms: Sequence[Histogram]) -> float:
        """Return how far the post-selected outcomes in `histograms` are from those of uniformly random bits.

        It is the relative 1-norm distance less shot noise, for the circuit where that is largest, and is infinite if it
        cannot be told.
        """
        distances = []
        for found, random in zip(histograms, self._random, strict=False):
            scores, classes = np.unique(np.vstack([found.scores, random.scores]), axis=0, return_inverse=True)
            shares = np.zeros((2, len(scores), len(found.weights)))
            np.add.at(shares[0], classes[: len(found.scores)], found.weights.T / found.total)
            np.add.at(shares[1], classes[len(found.scores) :], random.weights.T)
            own, other = shares[:, scores.any(axis=1)]
            noise = np.sqrt(other / found.total).sum() * self._measured.sampled
            # With too few shots to tell, the result is not reliable anyway.
            distances.append((np.abs(own - other).sum() - noise) / other.sum() if noise < other.sum() / 4 else np.inf)
        return max(distances, default=np.inf)

    @cached_property
    def _random(self) -> list[Histogram]:
        """The histogram of random bits for each circuit, or an empty list if any circuit has too many wires."""
        found = [each for readout in self._readouts if (each := random_bits(readout))]
        return found if len(found) == len(self._readouts) else []


def kept_share(histogram: Histogram) -> float:
    """Return the share of the histogram's shots that were kept, raised to a tiny number if it is 0."""
    return max(float((histogram.weights @ histogram.scores[:, -1]).sum() / histogram.total), 1e-100)
