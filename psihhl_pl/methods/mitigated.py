"""Zero-noise extrapolation of any method."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..errors import InputError
from ..tools.inputs import number_between
from .base import layers
from .calibration import MOST_MISREAD, calibrated, most_misread
from .estimator import Estimator, Measured, Review, Wrapper
from .extrapolation import extrapolation
from .pool import Pool
from .trend import Trend

_MOST_SCALES = 8  # A polynomial through more points would magnify shot noise a thousandfold.
_LARGEST_SCALE = 1000  # No device keeps a signal through this many times the gates.


@dataclass(frozen=True)
class Mitigated(Wrapper):
    """Any method, extrapolated to zero noise from circuits with ``scale`` times the two-qubit gates.

    A gate that is run three times acts as one, with more noise. That is *folding*, and a scale between the odd numbers
    folds only some of the gates. Each circuit's outcomes decay towards those of random bits as the scale grows, and
    are followed back to scale 0. On a Qiskit backend the routed circuit is folded, with its one-qubit gates too.

    ``bias_bound`` and the interval include an estimate of the extrapolation's own error. A result is not ``reliable``
    where the noise is too strong to extrapolate.

    Args:
        method: the method to mitigate. Its parameters keep their gradients, and ``tune`` still moves them.
        scales: the factors by which the gates are multiplied, rising from 1. With only two, the interval is wider.
        calibrate: spend a tenth of the shots on circuits that measure how often each bit is misread, and correct
            for that. Their shot noise joins ``stderr``.

    Raises:
        InputError: unless there are from 2 to 8 such scales, or if ``method`` is mitigated already.

    >>> noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 3e-3)})
    >>> noisy, system = qp.add_noise(qp.device("default.mixed"), noise), ph.LinearSystem([[3, 1], [1, 3]], [1, 0])
    >>> result = ph.estimate(system, ph.Overlap(), ph.Mitigated(ph.HHL()), clock=ph.TextbookClock(2), device=noisy)
    >>> round(result.value, 3), round(system.exact(ph.Overlap()), 3)
    (0.375, 0.375)
    """

    scales: tuple[float, ...] = (1, 3, 5)
    calibrate: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.scales if isinstance(self.scales, list | tuple | range) or np.ndim(self.scales) == 1 else ()
        scales = [number_between(scale, "a scale", 0, _LARGEST_SCALE) for scale in given[: _MOST_SCALES + 1]]
        if not (2 <= len(scales) <= _MOST_SCALES and scales[0] == 1 and all(a < b for a, b in pairwise(scales))):
            raise InputError(
                f"scales is {self.scales!r:.80}. Give from 2 to {_MOST_SCALES} numbers that rise from 1, such as "
                "(1, 3, 5) or (1, 1.5, 2)."
            )
        if not isinstance(self.calibrate, bool | np.bool_):
            raise InputError(f"calibrate is {self.calibrate!r:.80}. Give True or False.")
        if any(isinstance(each, Mitigated) for each in layers(self.method)):
            raise InputError("the method is mitigated already. Wrap it once, and give more scales if you need them.")
        # Stored sweeps hold a digest of whole scales as integers.
        object.__setattr__(self, "scales", tuple(int(scale) if scale % 1 == 0 else scale for scale in scales))
        object.__setattr__(self, "calibrate", bool(self.calibrate))

    def wrap(self, inner: Estimator) -> Estimator:
        def mitigated(pool: Pool) -> Pool:
            found = extrapolation(pool, self.scales)
            return calibrated(found, pool.circuits) if self.calibrate else found

        return inner.pooled(mitigated)

    def review(self, measured: Measured) -> Review:
        trend, doubts = Trend(measured, self.scales), []
        if (misread := most_misread(measured.estimator.experiments, measured.outcomes)) > MOST_MISREAD:
            doubts.append(
                f"a qubit is misread in {misread:.0%} of its calibration's shots, too often to correct. Give more "
                "shots, use other qubits, or check the order of the circuits."
            )
        elif sign := trend.sign_of_strong_noise():
            remedy = "Use a circuit with fewer CNOTs: a smaller clock, a cheaper readout, or for Overlap(), Spectral."
            doubts.append(f"the noise is too strong to extrapolate: {sign}. {remedy}")
        note = "the error bar covers the extrapolation of the folded gates' noise"
        if self.calibrate:
            note += " and the correction of misread bits, but not noise that folding does not amplify."
        else:
            note += ", but not errors of readout (give calibrate=True), nor noise that folding does not amplify."
        return Review(doubts=doubts, bias=trend.error(), noise_note=note, curve=trend.curve)
