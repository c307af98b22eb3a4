"""Whether outcomes that were measured elsewhere are those of other circuits than the plan's."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from ..backends.ideal import Model
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.estimator import Estimator
from ..readouts.outcomes import Outcomes
from ..tools.ranges import GAMMA
from .summary import LEAST_SIGMAS, Summary

_LEAST_GAP = 1e-3  # in a probability: under this, single precision or a faint noise could be all of it
_BETTER = 10  # a device's noise is never explained this much better by other settings


def voided_mitigation(measured: Summary, expected: Summary | None) -> list[str]:
    """A doubt if the mitigated value is not what the model says that the circuits give without noise.

    Nothing is known of a device elsewhere, nor of what was done to the circuits, and the trend cannot show either.
    """
    if expected is None or not measured.enough_shots:
        return []
    gap = np.linalg.norm(measured.outputs["value"] - expected.outputs["value"])
    noise = np.linalg.norm(LEAST_SIGMAS * measured.errors("value") + measured.rounded["value"])
    if gap <= noise + measured.review.bias:
        return []
    return [
        "the mitigated value is further than its error bar from what these circuits give without noise, so some noise "
        "was not amplified. Do not route or transpile folded circuits, and give calibrate=True for misread bits."
    ]


def other_settings(estimator: Estimator, outcomes: Sequence[Outcomes], shots: float) -> list[str]:
    """A warning if the model fits them far better at other settings. Each circuit had `shots` at least."""
    experiments, model = estimator.experiments, Model()
    plain = all(type(each.inverter) is PhaseEstimation and each.repeats == 1 for each in experiments)
    if not (plain and estimator.problem.has_model):
        return []

    def means(found: Sequence[Outcomes]) -> np.ndarray:
        pairs = zip(experiments, found, strict=True)
        return np.concatenate([each.histogram(x).moments()[..., 0].ravel() for each, x in pairs])

    def gaps(settings: Sequence[float]) -> np.ndarray:
        turn, scaling = settings
        moved = [each.at(each.parameters[0] + turn, scaling) for each in experiments]
        return means([model.probabilities(each) for each in moved]) - seen

    seen, gamma = means(outcomes), float(experiments[0].inverter.parameter)
    # Two settings would fit two or three numbers by chance.
    if len(seen) < 4 or any(each.inverter.parameter != gamma for each in experiments):
        return []
    gap = np.linalg.norm(gaps((0.0, gamma)))
    if gap < max(_LEAST_GAP, 4 * math.sqrt(len(experiments) / shots)):
        return []
    fit = least_squares(gaps, (0.0, min(gamma, 0.9)), bounds=((-np.pi / 2, GAMMA.inner[0]), (np.pi / 2, 1)))
    if _BETTER * np.linalg.norm(fit.fun) > gap:
        return []
    angles = [each.parameters[0] for each in experiments if each.readout.preparation.angle is not None]
    alpha = f"α = {angles[0] + fit.x[0]:.2f} and " if angles else ""
    return [
        f"the outcomes fit circuits with {alpha}γ = {fit.x[1]:.2f} far better than this plan's. Use their own plan."
    ]
