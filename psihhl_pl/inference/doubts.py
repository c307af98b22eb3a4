"""The one rule for `reliable`: a result is reliable if, and only if, there is no doubt of it.

Everything that the library says of a result is a doubt, a caution or a note, and is sorted here.

Two of the doubts concern noise:

- The circuits are too long for their device. The trend over the scales cannot tell this, since the outcomes that strong
  noise leaves may change just as they would under weak noise.
- The interval misses the model's value for the circuits without noise. The model only decides whether to trust a
  result, and never enters the value or its error bar.

`tests/benchmarks/chips.py` and `noise.py` measure how well the limits here do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..backends.faults import NoiseReport
from ..methods.experiments import Experiment
from ..methods.trend import kept_share
from ..problem.problem import Problem
from .bias import Bias
from .decay import folds_had_no_effect
from .sampling import forecast
from .summary import LEAST_SIGMAS, CombinedSummary, Summary

LEAST_SQUARES = "x is the least-squares solution of least norm"
_MOST_FAULTS = 1.5  # With more faults in a shot, under a quarter of the shots have none.
_FAINT_FAULTS = 0.01  # With fewer faults, even a circuit that keeps few shots keeps almost none by mistake.
_FEW_KEPT = 0.15  # This share of the shots is five times the most that noise was seen to keep by mistake.
_LEAST_FALL = 0.2  # The kept share's logarithm must fall this much for each fault. True shots fall by about 0.7.
_NEGLIGIBLE = 0.25  # A shift of this many standard errors leaves a 95% interval with a coverage of 94.3%.
_NOT_COVERED = (
    "the error bar covers shot noise and the clock's bias, but not the device's noise. For that, use "
    "ph.Mitigated(method, calibrate=True)."
)
_NO_DECAY = (
    "the outcomes do not decay with the scale, so the noise was not amplified, and cannot be extrapolated. The "
    "backend's compiler may have cancelled the folds: turn its optimisation off, or use its verbatim mode."
)
_MISREAD = "the error bar covers the gates' noise, but this device also misreads bits. Give Mitigated calibrate=True."


class Findings(NamedTuple):
    """What the library knows about a result besides its numbers.

    Attributes:
        doubts: whatever speaks against the error bar. Each is a warning, and makes the result not reliable.
        cautions: what the user may not expect, although the error bar covers it. Each is a warning.
        notes: what ran, what the result assumes, and advice.
        noisy: whether the device is known to be noisy, or the outcomes show that it is.
    """

    doubts: list[str]
    cautions: list[str]
    notes: list[str]
    noisy: bool


def findings_of(
    summary: Summary,
    bias: Bias,
    noisy: bool | None,
    noise_report: NoiseReport,
    expected: Summary | None,
    mismatches: Sequence[str],
) -> Findings:
    """Return the messages for a run: reasons that it is unreliable, warnings that leave it reliable, and notes.

    They are judged from its `summary`, its `bias` bound and the device's `noise_report`. `noisy` is None if the
    device's noise is unknown. `expected` is an exact run, which forecasts the shots needed. `mismatches` are signs that
    the outcomes are not those of these circuits.
    """
    estimator = summary.estimator
    problem, unit = estimator.problem, abs(estimator.problem.unit)
    noise = noise_findings(summary, noisy, noise_report)
    # Each of these would set off the later ones too, so only the first is named.
    cause = mismatches or summary.review.doubts or too_long(summary, noise_report) or noise.seen
    doubts = [*too_few_shots(summary, expected), *cause, *noise.uncovered]
    cautions = _large_biases(summary, bias)
    if bias.swamps_value:
        swamped = f"bias bound, {unit * bias.bound:.2g}, is over half the value, so the value means nothing."
        remedy = "Use a finer clock or tolerance, precondition A, or use plain HHL, which loses less to rounding."
        doubts.append(f"{cautions.pop(0)} The {swamped}" if cautions else f"the {swamped} {remedy}")
    notes = [*problem.notes, *(text for each in estimator.inverters for text in each.notes()), *noise_report.notes]
    return Findings(doubts, [*_least_squares(problem), *cautions], [*notes, *noise.notes], bool(noisy or noise.seen))


def too_few_shots(summary: Summary, expected: Summary | None) -> list[str]:
    """Return a warning if the standard error cannot be trusted. `expected` forecasts how many shots would do."""
    if summary.enough_shots:
        return []
    if not summary.sampled:
        return ["x is zero within rounding, so it cannot be normalised. Use normalized=False."]
    shots = summary.shots.sum()
    needed = expected.reliable_shots(summary.shots / shots) if expected else 0
    if needed > 1e18 and isinstance(summary, CombinedSummary):
        advice = (
            "Not even 1e+18 shots would do: a signal is zero, or the function is flat or not smooth at these values."
        )
    elif needed > 1e18:
        advice = "Not even 1e+18 shots would do: a signal is zero, or too small for this method. See ph.compare."
    else:
        needed = max(needed, 2 * shots) if expected else 10 * shots
        step = 10 ** max(0, int(math.log10(needed)) - 1)
        advice = f"{'About' if expected else 'Perhaps'} {math.ceil(needed / step) * step:,} shots would do."
    return [f"too few shots: stderr cannot be trusted, so use interval(). {advice}"]


def _large_biases(summary: Summary, bias: Bias) -> list[str]:
    """Return a caution for each cause of a larger bias bound than the user will expect."""
    estimator, unit = summary.estimator, abs(summary.estimator.problem.unit)
    cautions = list(dict.fromkeys(text for inverter in estimator.inverters for text in inverter.cautions()))
    if bias.departure > bias.bound / 2:
        cautions.append(
            f"{type(estimator.core).__name__} differs from plain HHL by {unit * bias.departure:.2g} on the model, "
            "which bias_bound covers. Check its combine for this quantity."
        )
    if bias.disagreement > bias.bound / 2:
        cautions.append(
            f"the gates and the closed form of your inverter or readout differ by {unit * bias.disagreement:.2g} "
            "in the value, which bias_bound covers. The value is the gates'. Check them against response and "
            "probabilities."
        )
    return cautions


def _least_squares(problem: Problem) -> list[str]:
    """Return a caution that x is the least-squares solution, if A is singular or rectangular."""
    if not problem.embedding.spectrum.singular:
        return []
    rows, columns = problem.system.shape
    kind = "singular" if rows == columns else "rectangular"
    return [f"A is {kind} ({rows}×{columns}, rank {problem.rank}), so {LEAST_SQUARES}."]


def too_long(summary: Summary, noise_report: NoiseReport) -> list[str]:
    """Return a warning if a shot has too many faulty gates for the noise to be extrapolated, or else an empty list."""
    found = f"by {noise_report.evidence}, about {noise_report.faults:.2g} gates go wrong in a shot"
    if noise_report.faults > _MOST_FAULTS:
        return [
            f"the circuit is too long for the device: {found}, and past {_MOST_FAULTS:g} the noise is too strong to "
            "extrapolate, even for Mitigated. Use a better device, a smaller clock such as ph.Clock(3, tolerance=0.1), "
            'readout="uncompute", or for Overlap(), Spectral.'
        ]
    if noise_report.faults > _FAINT_FAULTS and _kept_by_mistake(summary, noise_report.faults):
        return [
            f"the noise is too strong to extrapolate: {found}, and so few shots are kept that many may be kept by "
            "mistake. Use PsiHHL at its default angle, or for Overlap(), Spectral."
        ]
    return []


def _kept_by_mistake(summary: Summary, faults: float) -> bool:
    """Return whether noise seems to make shots pass post-selection that should have failed it.

    The sign is a small rate of post-selection that falls more slowly with the noise scale than `faults`, the mean
    number of gate errors per shot, would make it.
    """
    kept: dict[Experiment, list[tuple[float, float]]] = {}
    for experiment, histogram in zip(summary.estimator.experiments, summary.histograms, strict=True):
        if experiment.scale:
            kept.setdefault(experiment.plain, []).append((experiment.scale, kept_share(histogram)))
    for (_, first), *others in kept.values():
        scale, second = next(each for each in others if each[0] > 1)
        if first < _FEW_KEPT and math.log(first / second) < _LEAST_FALL * faults * (scale - 1):
            return True
    return False


class NoiseFindings(NamedTuple):
    """The findings on a device's noise.

    Attributes:
        uncovered: doubts about noise that the device is known to have, and that the error bar leaves out.
        seen: doubts about noise that the outcomes show.
        notes: remarks on how the noise was treated.
    """

    uncovered: Sequence[str] = ()
    seen: Sequence[str] = ()
    notes: Sequence[str] = ()


def noise_findings(summary: Summary, noisy: bool | None, noise_report: NoiseReport) -> NoiseFindings:
    """Return the reasons, if any, why a device's noise makes the run unreliable, with notes on how it was treated.

    The reasons are known noise that the error bar omits, gate folding that had no effect, or a value too far from the
    noiseless one. `noisy` says whether the device has noise, and is None if that is unknown.
    """
    if noisy is False:
        return NoiseFindings()
    mitigation, noiseless = summary.review.noise_note, forecast(summary.estimator, None)
    calibrated = any(each.calibrated for each in summary.estimator.experiments)
    notes = [mitigation or _NOT_COVERED]
    if noisy and not (mitigation and (calibrated or not noise_report.misreads)):
        exact = _without_shot_noise(summary, noise_report)
        if not (exact and noiseless and _within(exact, noiseless, _allowance(summary, _NEGLIGIBLE))):
            return NoiseFindings(uncovered=[_MISREAD if mitigation else _NOT_COVERED], notes=notes)
        return NoiseFindings(notes=["the device's noise is too faint to matter beside the error bar."])
    if mitigation and summary.sampled and not noise_report.probabilities and folds_had_no_effect(summary, noiseless):
        return NoiseFindings(seen=[_NO_DECAY], notes=notes)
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


def _without_shot_noise(summary: Summary, noise_report: NoiseReport) -> Summary | None:
    """Return the run's summary as infinitely many shots on the noisy device would give it, or None if that is unknown.

    A sampled run needs the exact noisy probabilities in `noise_report`, which only a simulator has.
    """
    if not summary.sampled:
        return summary
    return (
        Summary(summary.estimator, noise_report.probabilities, False, summary.rounding)
        if noise_report.probabilities
        else None
    )


def _allowance(summary: Summary, sigmas: float) -> float:
    """Return the norm of `sigmas` standard errors plus rounding, plus the bias of any mitigation or other wrapper."""
    return float(np.linalg.norm(sigmas * summary.errors("value") + summary.rounded["value"])) + summary.review.bias


def _within(found: Summary, noiseless: Summary, allowance: float) -> bool:
    """Return whether the value of `found` is within `allowance` of the `noiseless` one, apart from rounding."""
    gap = np.linalg.norm(found.outputs["value"] - noiseless.outputs["value"])
    return bool(gap <= allowance + np.linalg.norm(noiseless.rounded["value"]))
