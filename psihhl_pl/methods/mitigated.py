"""Zero-noise extrapolation of any method."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..errors import InputError
from ..tools.inputs import whole_number
from .base import Measured, layers
from .estimator import Estimator, Review, Wrapper
from .extrapolation import extrapolation
from .trend import Trend

_MOST_SCALES = 8  # a polynomial through more would magnify shot noise a thousandfold


@dataclass(frozen=True)
class Mitigated(Wrapper):
    """Any method, extrapolated to zero noise from circuits whose CNOTs are each run ``scale`` times.

    An odd number of CNOTs acts as one, with more noise. Barriers keep a transpiler from cancelling them. Each circuit's
    outcomes decay towards those of random bits as the scale grows, and are followed back to scale 0.

    ``bias_bound`` and the interval include an estimate of the extrapolation's own error. Errors of readout and of
    one-qubit gates are not amplified, so they are neither removed nor covered. A result is not ``reliable`` where the
    noise is too strong to extrapolate.

    Args:
        method: any method. Its leaves are this one's too.
        scales: odd whole numbers that rise from 1. Two give a wider interval.

    Raises:
        InputError: unless there are from 2 to 8 such scales, or if ``method`` is mitigated already.

    >>> noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 3e-3)})
    >>> noisy, system = qp.add_noise(qp.device("default.mixed"), noise), ph.LinearSystem([[3, 1], [1, 3]], [1, 0])
    >>> result = ph.estimate(system, ph.Overlap(), ph.Mitigated(ph.HHL()), clock=ph.TextbookClock(2), device=noisy)
    >>> round(result.value, 3), round(system.exact(ph.Overlap()), 3)
    (0.375, 0.375)
    """

    scales: tuple[int, ...] = (1, 3, 5)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.scales if isinstance(self.scales, list | tuple | range) or np.ndim(self.scales) == 1 else ()
        scales = tuple(whole_number(scale, "a scale", 1, 999) for scale in given[: _MOST_SCALES + 1])
        rising = all(a < b and b % 2 for a, b in pairwise(scales))
        if not (2 <= len(scales) <= _MOST_SCALES and scales[0] == 1 and rising):
            raise InputError(
                f"scales is {self.scales!r:.80}. Give from 2 to {_MOST_SCALES} odd numbers that rise from 1, such as "
                "(1, 3, 5): only an odd number of CNOTs acts as one."
            )
        if any(isinstance(each, Mitigated) for each in layers(self.method)):
            raise InputError("the method is mitigated already. Wrap it once, and give more scales if you need them.")
        object.__setattr__(self, "scales", scales)

    def wrap(self, inner: Estimator) -> Estimator:
        return inner.pooled(lambda pool: extrapolation(pool, self.scales))

    def review(self, measured: Measured) -> Review:
        trend, doubts = Trend(measured, self.scales), []
        if sign := trend.sign_of_strong_noise():
            remedy = "Use a circuit with fewer CNOTs: a smaller clock, a cheaper readout, or Spectral."
            doubts.append(f"the noise is too strong to extrapolate: {sign}. {remedy}")
        note = (
            "the error bar covers the extrapolation of the CNOTs' noise, but not errors of readout or of one-qubit "
            "gates, which folding does not amplify."
        )
        return Review(doubts=doubts, bias=trend.error(), noise_note=note)
