"""Whether a result's interval covers its device's noise.

The model says what the circuits give without noise. That can only take trust away or grant it: it never enters the
value or its error bar.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.length import Account
from .sampling import forecast
from .summary import LEAST_SIGMAS, Summary

_NEGLIGIBLE = 0.25  # a shift of this many standard errors leaves a 95% interval with a coverage of 94.3%
_NOT_COVERED = (
    "the error bar covers shot noise and the clock's bias, but not the device's noise. For that, use "
    "ph.Mitigated(method, calibrate=True)."
)
_MISREAD = "the error bar covers the gates' noise, but this device also misreads bits. Give Mitigated calibrate=True."


class NoiseFindings(NamedTuple):
    """`uncovered` doubts a result for noise that the device is known to have, and `seen` for noise in the outcomes."""

    uncovered: Sequence[str] = ()
    seen: Sequence[str] = ()
    notes: Sequence[str] = ()


def noise_findings(summary: Summary, noisy: bool | None, account: Account) -> NoiseFindings:
    """Judge a run on a device that is `noisy`, or of which that is not known (None)."""
    if noisy is False:
        return NoiseFindings()
    mitigation, noiseless = summary.review.noise_note, forecast(summary.estimator, None)
    calibrated = any(each.calibrated for each in summary.estimator.experiments)
    notes = [mitigation or _NOT_COVERED]
    if noisy and not (mitigation and (calibrated or not account.misreads)):
        exact = _without_shot_noise(summary, account)
        if not (exact and noiseless and _within(exact, noiseless, _allowance(summary, _NEGLIGIBLE))):
            return NoiseFindings(uncovered=[_MISREAD if mitigation else _NOT_COVERED], notes=notes)
        return NoiseFindings(notes=["the device's noise is too faint to matter beside the error bar."])
    if noiseless is None or not summary.enough_shots or _within(summary, noiseless, _allowance(summary, LEAST_SIGMAS)):
        return NoiseFindings(notes=notes)
    if mitigation:
        cause = (
            "some noise was not amplified, or the outcomes are of other circuits. Do not route or transpile folded "
            "circuits, and give calibrate=True for misread bits."
        )
    else:
        cause = (
            "the device is noisy, or the outcomes are of other circuits. For noise, use "
            "ph.Mitigated(method, calibrate=True)."
        )
    doubt = f"the value is further than its error bar from what these circuits give without noise, so {cause}"
    return NoiseFindings(seen=[doubt], notes=notes)


def _without_shot_noise(summary: Summary, account: Account) -> Summary | None:
    """Return what infinitely many shots on the device would give, which only a simulator can tell."""
    if not summary.sampled:
        return summary
    return Summary(summary.estimator, account.probabilities, False, summary.rounding) if account.probabilities else None


def _allowance(summary: Summary, sigmas: float) -> float:
    return float(np.linalg.norm(sigmas * summary.errors("value") + summary.rounded["value"])) + summary.review.bias


def _within(found: Summary, noiseless: Summary, allowance: float) -> bool:
    gap = np.linalg.norm(found.outputs["value"] - noiseless.outputs["value"])
    return bool(gap <= allowance + np.linalg.norm(noiseless.rounded["value"]))
