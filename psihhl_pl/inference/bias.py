"""A bound on the error that remains with infinitely many shots."""

from typing import NamedTuple

import numpy as np

from ..backends.ideal import Model
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.catalog import METHODS
from ..methods.estimator import Estimator, estimator_for
from ..methods.hhl import HHL
from ..problem.problem import Accuracy
from ..tools.inputs import EPS, is_ours
from .summary import LEAST_SIGMAS, CombinedSummary, Summary, exact_summary

# A bound under this share of the least that the value's scale can be is small, whatever the value.
_SMALL = 0.05


class Bias(NamedTuple):
    """A bound on a run's bias, with what is known of its causes. All numbers are in the problem's units.

    Attributes:
        bound: the bound, in 2-norm.
        swamps_value: whether the bound is so large that the value is meaningless.
        departure: the part of the bound by which a user's own formula differs from plain HHL's.
        disagreement: the part by which a user's own gates differ from their closed form.
        size: the value's norm, or its natural scale if that is larger.
    """

    bound: float
    swamps_value: bool
    departure: float
    disagreement: float
    size: float


def bias_of(summary: Summary, *, ideal_gates: bool = False) -> Bias:
    """Bound the bias of a run. `ideal_gates` says that the outcomes are those of the real gates without noise."""
    if isinstance(summary, CombinedSummary):
        return _combined_bias(summary, ideal_gates)
    estimator = summary.estimator
    problem, inverters, embedding = estimator.problem, estimator.inverters, estimator.problem.embedding
    rounding = max(16 * summary.rounding / inverter.gain for inverter in inverters)
    leak = rounding + max(each.leak() / each.gain if embedding.spectrum.singular else 0 for each in inverters)
    # Rounding has moved A itself by this share of its least eigenvalue.
    shift = embedding.modes.rounding if problem.has_model else 0.0
    error = summary.inverter_error
    error = error + (1 + error) * shift / (1 - shift) if shift < 1 else np.inf

    value, unmixed = (
        float(np.linalg.norm(summary.outputs[name]) + LEAST_SIGMAS * np.linalg.norm(summary.errors(name)))
        for name in ("value", "value" if problem.mixing is None else "unmixed")
    )
    positives = summary.outputs["positives"] - LEAST_SIGMAS * summary.errors("positives") - summary.rounded["positives"]
    denominator = float(positives[0, -1:].max(initial=0))
    measured = "size" in summary.outputs and summary.outputs["size"][0, 0] != 1
    shortest, longest = (
        np.sqrt(np.maximum([summary.limit("size", -1), summary.limit("size", +1)], 0)) if measured else (0, 1)
    )
    accuracy, bound = Accuracy(error, leak, unmixed, shortest, longest, denominator), problem.worst_bias(value)
    if error < 1:
        bound = min(bound, problem.bias(accuracy))
        if problem.degree == 1 and problem.knows_eigenvalues and not problem.vector:
            deviations = [inverter.deviations() for inverter in inverters]
            if all(each is not None for each in deviations):
                rest = rounding + (shift / (1 - shift) + 1e-11) * accuracy.length
                bound = min(bound, 1.01 * problem.spectral_bias(np.max(deviations, axis=0)) + rest)  # type: ignore[arg-type]
    departure, disagreement = _departure(estimator), _disagreement(summary) if ideal_gates else 0.0
    bound += float(np.linalg.norm(summary.rounded["value"])) + summary.review.bias + departure + disagreement
    # Past half the value, the truth may be smaller than its error.
    scale = problem.shrink * problem.scale(max(1 / embedding.spectrum.kappa, shortest / (1 + error)))
    return Bias(float(bound), bool(bound > max(value / 2, _SMALL * scale)), departure, disagreement, max(value, scale))


def _combined_bias(summary: CombinedSummary, ideal_gates: bool) -> Bias:
    """Carry the members' bias bounds through the function of a `Combined`.

    Raise InputError if the function is not defined within the members' errors.
    """
    summary.check_defined()
    members = [bias_of(member, ideal_gates=ideal_gates) for member in summary.members]
    bounds, swamped, departures, disagreements, sizes = map(np.array, zip(*members, strict=True))
    summary.neighbourhood.check_around(summary.covariance(), bounds)
    value = float(np.linalg.norm(summary.outputs["value"]))
    bound, scale = summary.bias_from(bounds) + 16 * EPS * value, summary.neighbourhood.scale(sizes)
    value += LEAST_SIGMAS * float(np.linalg.norm(summary.errors("value")))
    # With too few shots, a pole within the shot noise can make the bound large, and no finer clock would help.
    swamps_value = bool(swamped.any() or (summary.enough_shots and bound > max(value / 2, _SMALL * scale)))
    return Bias(bound, swamps_value, summary.bias_from(departures), summary.bias_from(disagreements), max(value, scale))


def _departure(estimator: Estimator) -> float:
    """Return how far a user-defined method's value is from plain HHL's, when both are computed in closed form.

    This catches a wrong `combine`, which the rest of the bias bound assumes to be right. It is 0 for the library's
    methods, and where there is no closed form or no phase estimation.
    """
    problem, method, inverter = estimator.problem, estimator.core, estimator.experiments[0].inverter
    if type(method) in METHODS.values() or not (problem.has_model and isinstance(inverter, PhaseEstimation)):
        return 0.0
    model, plain = Model(), HHL(inverter.parameter, "hadamard")
    own, right = (exact_summary(estimator_for(problem, each, inverter.clock), model) for each in (method, plain))
    gap = np.abs(own.outputs["value"] - right.outputs["value"]) - own.rounded["value"] - right.rounded["value"]
    return 1.01 * float(np.linalg.norm(np.maximum(gap, 0)))


def _disagreement(summary: Summary) -> float:
    """Return how far a run with user-defined gates is from the value that their closed form predicts.

    It is 0 for the library's own circuits, where there is no closed form, and if shot noise or rounding could explain
    the gap.
    """
    estimator = summary.estimator
    ours = all(is_ours(type(each.inverter)) and each.closed_form_tested for each in estimator.experiments)
    if ours or not estimator.problem.has_model:
        return 0.0
    model = exact_summary(estimator, Model())
    gap = np.linalg.norm(summary.outputs["value"] - model.outputs["value"])
    noise = (LEAST_SIGMAS + 1) * summary.errors("value") + summary.rounded["value"] + model.rounded["value"]
    return float(gap) if summary.enough_shots and gap > np.linalg.norm(noise) else 0.0


MAY_BE_ZERO = (
    "the value may be 0, since it is within its bias bound of that, so no number of shots gives it to a relative "
    "error. Estimate it with atol=, or use a finer clock or tolerance."
)


def may_be_zero(summary: Summary, bound: float) -> bool:
    """Return whether the value is within its bias `bound` of 0.

    It is false for circuits that are known to be too coarse, because those have a caution of their own.
    """
    return summary.magnitude <= bound and not any(each.cautions() for each in summary.estimator.inverters)
