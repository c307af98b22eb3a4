"""Whether circuits are too long for their device.

The trend over the scales cannot tell: what strong noise leaves may change just as weak noise would, or not at all.
`tests/benchmarks/chips.py` and `noise.py` measure how well these limits do.
"""

import math

from ..backends.length import Account
from ..methods.experiments import Experiment
from ..methods.trend import kept_share
from .summary import Summary

_MOST_FAULTS = 1.5  # past this, under a quarter of the shots have no fault
_FAINT_FAULTS = 0.01  # under this, even a circuit that keeps few shots keeps next to none by mistake
_FEW_KEPT = 0.15  # of the shots: five times the most that noise was seen to keep by mistake
_LEAST_FALL = 0.2  # in the kept share's logarithm, for each fault. True kept shots fall by about 0.7


def too_long(summary: Summary, account: Account) -> list[str]:
    """A doubt, or none."""
    found = f"by {account.evidence}, about {account.faults:.2g} gates go wrong in a shot"
    if account.faults > _MOST_FAULTS:
        return [
            f"the circuit is too long for the device: {found}, and past {_MOST_FAULTS:g} the noise is too strong to "
            "extrapolate, even for Mitigated. Use a better device, a smaller clock such as ph.Clock(3, tolerance=0.1), "
            'readout="uncompute", or for Overlap(), Spectral.'
        ]
    if account.faults > _FAINT_FAULTS and _kept_by_mistake(summary, account.faults):
        return [
            f"the noise is too strong to extrapolate: {found}, and so few shots are kept that many may be kept by "
            "mistake. Use PsiHHL at its default angle, or for Overlap(), Spectral."
        ]
    return []


def _kept_by_mistake(summary: Summary, faults: float) -> bool:
    """Whether a circuit's few kept shots fall so slowly with the scale that false ones must be replacing the true."""
    kept: dict[Experiment, list[tuple[float, float]]] = {}
    for experiment, histogram in zip(summary.estimator.experiments, summary.histograms, strict=True):
        if experiment.scale:
            kept.setdefault(experiment.plain, []).append((experiment.scale, kept_share(histogram)))
    for (_, first), *others in kept.values():
        scale, second = next(each for each in others if each[0] > 1)
        if first < _FEW_KEPT and math.log(first / second) < _LEAST_FALL * faults * (scale - 1):
            return True
    return False
