"""How far an extrapolation to zero noise can be trusted, from how the outcomes change with the scale.

Three values cannot prove a curve's shape, so this is judgement and no bound. `tests/benchmarks/noise.py` measures it.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from ..arrays import Array
from ..readouts.base import Readout
from ..readouts.outcomes import Histogram
from .base import Measured
from .extrapolation import LEAST_SURVIVAL

# Noise between two folded CNOTs acts in another frame than the gate's own, so folding does not quite multiply it.
# No fit can see that, so this share of the correction is allowed for it.
_UNSEEN = 1 / 4
_MISTAKEN = 0.012  # about the share of all shots that strong noise keeps by mistake, in a way that no fit follows
_WIDEST = 22  # wires, past which outcomes are not held against random ones: noise then leaves too few shots kept


class Trend:
    """`measured` holds the circuits of `readouts` at each scale in turn. `mixing` is the problem's."""

    def __init__(
        self, measured: Measured, readouts: Sequence[Readout], scales: tuple[int, ...], mixing: Array | None
    ) -> None:
        self._measured, self._readouts, self._scales = measured, readouts, scales
        self._first, self._second = (measured.histograms[i * len(readouts) :][: len(readouts)] for i in (0, 1))
        self._value = measured.outputs["value" if mixing is None else "unmixed"]
        self._raw, self._mixing = measured.outputs["value@0"], mixing

    def error(self) -> float:
        """An allowance for what the fit misses, in norm."""
        unseen = np.abs(self._value - self._raw) * (_UNSEEN if len(self._scales) > 2 else 1)
        misfit = np.maximum(np.abs(self._measured.outputs["misfit"]) - 2 * self._measured.errors("misfit"), 0)
        entries = norm(unseen + misfit + min(self._mistaken(), 1) * np.abs(self._value), axis=1)
        mixing = abs(np.ones(1) if self._mixing is None else self._mixing)
        return float(norm(mixing @ entries if mixing.ndim == 2 else mixing * entries))

    def sign_of_strong_noise(self) -> str | None:
        # Noise that has wiped out the state leaves every scale with the same value, just as no noise does.
        first, second = self._from_random(self._first), self._from_random(self._second)
        if second < min(max(0.05, first / 3), 0.25):
            return f"at scale {self._scales[1]} the outcomes are as good as random"
        if first < 1.2 and 1.25 * first + 0.1 < second < np.inf:
            return "the outcomes have passed through random, and now show the noise's own pattern"
        step, misfit = self._measured.outputs["step"], self._measured.outputs["misfit"]
        size = max(norm(self._value), norm(self._raw))
        if self._mistaken() > 0.14 or (self._beyond_noise("step", 4) > 0.15 * size and self._kept_by_chance()):
            return "few shots are kept, and many of those may be kept by mistake"
        if self._beyond_noise("misfit", 4) > max(0.1 * norm(step), 0.02 * size):
            return "the values follow no decay"
        if self._beyond_noise("step", 4) < 0.02 * size:
            return None
        if np.vdot(misfit, step) < -0.01 * norm(step) ** 2:
            return (
                f"by scale {self._scales[1]} less than {LEAST_SURVIVAL:.0%} of the signal is left, or the trend turns"
            )
        return "the correction is most of the value" if norm(self._value - self._raw) > 0.65 * size else None

    def _beyond_noise(self, output: str, sigmas: float) -> float:
        return max(float(norm(self._measured.outputs[output]) - sigmas * norm(self._measured.errors(output))), 0)

    def _mistaken(self) -> float:
        """The share of the value that may come from shots which noise has made to look kept.

        Their number rises from 0 and falls again. If the kept shots already fall from the first scale on, that peak
        lies before it, unseen.
        """
        shares = [0.0]
        for pair in zip(self._first, self._second, strict=True):
            first, second = map(_kept, pair)
            noise = 4 * np.sqrt(sum(1 / (_kept(x) * x.total) for x in pair)) if self._measured.sampled else 1e-6
            shares.append(_MISTAKEN * np.clip(np.log(first / second) - noise, 0, 1) ** 2 / first)
        return max(shares)

    def _from_random(self, histograms: Sequence[Histogram]) -> float:
        """How far the kept outcomes are from random bits', relative to those, in the circuit that differs most."""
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

    def _kept_by_chance(self) -> bool:
        """Whether a circuit's kept shots fall, by the second scale, to about what random bits would give."""
        found = zip(self._first, self._second, self._random, strict=False)
        return any(_kept(second) < min(0.99 * _kept(first), 1.75 * _kept(random)) for first, second, random in found)

    @cached_property
    def _random(self) -> list[Histogram]:
        """What each circuit would give if its bits were random; nothing if they are too wide."""
        sizes = [2 ** sum(readout.widths) for readout in self._readouts]
        if max(sizes) > 2**_WIDEST:
            return []
        return [
            readout.histogram(readout.from_probabilities(np.broadcast_to(1 / size, size)))
            for readout, size in zip(self._readouts, sizes, strict=True)
        ]


def _kept(histogram: Histogram) -> float:
    """The share of its shots, and never quite 0."""
    return float((histogram.weights @ histogram.scores[:, -1]).sum() / histogram.total) + 1e-100
