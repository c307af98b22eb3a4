"""Meeting a precision that was asked for: enough shots, and circuits that are fine enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..backends.base import Backend
from ..errors import InputError, TooLargeError
from ..inverters.phase_estimation.clock import FittedClock
from ..methods.base import BlockMethod, changed
from ..methods.estimator import Estimator, estimator_for
from ..readouts.outcomes import Outcomes
from .bias import bias_of
from .result import Posterior, clock_of
from .sampling import circuit_shares, sample, shots_for
from .summary import Summary

_FINEST = 1e-9


@dataclass(frozen=True)
class Precision:
    """An error of at most `atol + rtol·‖value‖`."""

    rtol: float
    atol: float

    def __str__(self) -> str:
        return " with ".join(f"{name}={value:g}" for name, value in vars(self).items() if value)

    def allowed(self, summary: Summary) -> float:
        """Return the error that is allowed for this run's value, in the problem's units."""
        size = float(np.linalg.norm(summary.outputs["value"]))
        return self.atol / abs(summary.estimator.problem.unit) + self.rtol * size


def with_finer_tolerance(summary: Summary, precision: Precision) -> Estimator | None:
    """Return the run's plan with a tighter tolerance, chosen to bring its bias bound within `precision`.

    Return None if the bound is within it already, if rounding or mitigation causes most of the bound, or if the
    tolerance cannot be tightened.
    """
    estimator, bound, allowed = summary.estimator, bias_of(summary).bound, precision.allowed(summary)
    method, clock = estimator.method, estimator.clock
    old = estimator.tolerance
    if bound <= allowed or old <= _FINEST or not (isinstance(estimator.core, BlockMethod) or clock_of(estimator)):
        return None
    # The bound may be far under the tolerance, and would then not move with a small step.
    tolerance = max(float(f"{min(old, 4 * summary.inverter_error) * max(allowed / bound / 2, 1e-3):.1g}"), _FINEST)
    if tolerance >= old or np.linalg.norm(summary.rounded["value"]) + summary.review.bias > bound / 2:
        return None
    try:
        if isinstance(clock, FittedClock) and clock_of(estimator):
            return estimator_for(estimator.problem, method, replace(clock, tolerance=tolerance))
        return estimator_for(estimator.problem, changed(method, BlockMethod, tolerance=tolerance), clock)
    except (InputError, TooLargeError):
        return None


def until_precise(
    estimator: Estimator, backend: Backend, expected: Summary | None, precision: Precision, rng: np.random.Generator
) -> tuple[Summary, list[str]]:
    """Add shots until the standard error meets `precision` and can be trusted, and return the summary and any warnings.

    `expected`, an exact run if there is one, sets the first number of shots. The loop also ends if more shots cannot
    make the result reliable, or with a warning at the backend's cap on shots.
    """
    shares, wanted = circuit_shares(estimator, expected), 1000.0
    if expected and expected.magnitude:
        wanted = max(
            shots_for(expected, shares, precision.allowed(expected) / expected.magnitude),
            expected.reliable_shots(shares),
        )
    if expected and precision.atol and precision.allowed(expected) > expected.magnitude:
        wanted = min(wanted, 1000.0)  # The value may be 0, and its root then never becomes reliable.
    outcomes: list[Outcomes] = []
    done = 0
    while True:
        more = max(math.ceil(min(wanted, backend.max_shots)) - done, len(shares))
        outcomes = sample(estimator, backend, shares, more, rng, outcomes)
        done = max(done + more, sum(int(each.total) for each in outcomes))  # A run's file may hold more than was asked.
        summary = Summary(estimator, outcomes, True, backend.rounding)
        error, allowed = np.linalg.norm(summary.errors("value")), precision.allowed(summary)
        trusted = summary.enough_shots and not (summary.unconfirmed or summary.review.doubts)
        if error <= allowed and (trusted or (precision.atol and _interval_is_near_zero(summary, allowed))):
            return summary, []
        if error <= allowed / 4 and summary.enough_shots and summary.review.doubts:
            return summary, []  # More shots will not settle the doubts, which the result then reports.
        if done >= backend.max_shots:
            return summary, [
                f"{precision} was not met at the cap of {backend.max_shots:.0e} shots. The value may be 0: then give "
                "atol. Otherwise raise rtol, or see ph.compare for a cheaper method."
            ]
        wanted = done * (1.05 * (error / allowed) ** 2 if trusted and (allowed > error / 2 or precision.atol) else 4)


def _interval_is_near_zero(summary: Summary, allowed: float) -> bool:
    """Return whether the whole 95% interval is within twice `allowed` of 0. It needs no trusted standard error."""
    extents = np.linalg.norm(Posterior.of(summary).extents(0.95, 2).max(axis=0))
    return bool(np.linalg.norm(summary.outputs["value"]) + extents <= 2 * allowed)
