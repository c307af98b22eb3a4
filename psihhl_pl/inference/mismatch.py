"""Tests of whether outcomes that were measured elsewhere came from other circuits than the plan's."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from ..backends.ideal import Model
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.estimator import Estimator
from ..readouts.outcomes import Outcomes
from ..tools.ranges import GAMMA
from .summary import Summary

_LEAST_GAP = 1e-3  # A smaller gap in a probability could be due to single precision or to faint noise.
_LEAST_IMPROVEMENT = 10  # Other settings never explain a device's noise this many times better.


def other_bit_order(measured: Summary, reversed_: Summary, expected: Summary, other: str) -> list[str]:
    """Return a warning, in a list, if the counts fit the noiseless circuits far better in the `other` bit order.

    `measured` summarises the counts as given, `reversed_` with their bits reversed, and `expected` the ideal outcomes.
    """
    if _misfit(measured, expected) <= 25 + 10 * _misfit(reversed_, expected):
        return []
    return [f'the counts fit the circuits far better with bit_order="{other}". Check the order.']


def _misfit(measured: Summary, expected: Summary) -> float:
    """Return the squared distance between the measured and the ideal averages over shots, summed over the circuits.

    It is in units of the most that shot noise gives.
    """
    return sum(
        found.total * np.square(found.weights @ found.scores / found.total - ideal.weights @ ideal.scores).sum()
        for found, ideal in zip(measured.histograms, expected.histograms, strict=True)
    )


def other_settings(estimator: Estimator, outcomes: Sequence[Outcomes], shots: Sequence[float]) -> list[str]:
    """Return a warning, in a list, if the outcomes fit another mixing angle α or scaling γ = C/C_max far better.

    The outcomes are compared with the noiseless probabilities, and `shots` holds each circuit's shots. Circuits that
    amplify noise or calibrate the readout tell nothing more, and are left out.
    """
    unfolded = [i for i, each in enumerate(estimator.experiments) if each.known_bit is None and (each.scale or 1) == 1]
    experiments, model = [estimator.experiments[i].plain for i in unfolded], Model()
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

    seen, gamma = means([outcomes[i] for i in unfolded]), float(experiments[0].inverter.parameter)
    # Two settings would fit two or three numbers by chance.
    if len(seen) < 4 or any(each.inverter.parameter != gamma for each in experiments):
        return []
    gap = np.linalg.norm(gaps((0.0, gamma)))
    if gap < max(_LEAST_GAP, 4 * math.sqrt(sum(1 / shots[i] for i in unfolded))):
        return []
    fit = least_squares(gaps, (0.0, min(gamma, 0.9)), bounds=((-np.pi / 2, GAMMA.inner[0]), (np.pi / 2, 1)))
    if _LEAST_IMPROVEMENT * np.linalg.norm(fit.fun) > gap:
        return []
    angles = [each.parameters[0] for each in experiments if each.readout.preparation.angle is not None]
    alpha = f"α = {angles[0] + fit.x[0]:.2f} and " if angles else ""
    return [
        f"the outcomes fit circuits with {alpha}γ = {fit.x[1]:.2f} far better than this plan's. Use their own plan."
    ]
