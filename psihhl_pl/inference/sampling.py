"""The division of shots among a plan's circuits, and the number of shots that a precision needs."""

import math
from collections.abc import Sequence

import numpy as np

from ..backends.base import Backend
from ..backends.ideal import Model
from ..errors import InputError
from ..methods.estimator import Estimator
from ..readouts.outcomes import Outcomes, joined
from ..tools.inputs import whole_number
from ..tools.limits import MAX_SHOTS
from .summary import Summary, exact_summary

_CLOSE = 1.02  # A reported error meets the request if it is within this factor of it.


def forecast(estimator: Estimator, backend: Backend | None) -> Summary | None:
    """Return a summary from exact probabilities to plan the shots with, or None if nothing gives them.

    They come from the backend if it is a simulator, unless that takes more runs than the model does.
    """
    modelled = estimator.problem.has_model
    if backend is not None and backend.exact and not (backend.samples and modelled):
        return exact_summary(estimator, backend)
    return exact_summary(estimator, Model()) if modelled else None


def circuit_shares(estimator: Estimator, expected: Summary | None) -> np.ndarray:
    """Return each circuit's share of the shots, as the estimator's method divides them.

    With `split="optimal"`, the variances come from `expected`, a run with exact probabilities. Raise InputError if it
    is None then.
    """
    if expected is None and estimator.needs_variances:
        raise InputError(
            'split="optimal" needs the model or a simulator, and there is neither here. Give the shares, or '
            "find them with ph.tune(..., pilot_shots=N)."
        )
    return estimator.shares(expected.stage_variances if expected else None) @ estimator.within_stages


def allocate(shares: np.ndarray, shots: int) -> list[int]:
    """Divide `shots` among the circuits in whole numbers, by their `shares`.

    A circuit with almost no share still gets enough shots to estimate its error.
    """
    shots = whole_number(shots, "shots", 1, MAX_SHOTS)
    if shots < len(shares):
        raise InputError(f"shots is {shots}, but the plan has {len(shares)} circuits. Give each a shot at least.")
    floor = max(1, min(shots // (20 * len(shares)), math.isqrt(shots)))
    ends = np.cumsum(np.maximum(shares * shots - floor, 0))
    ends = np.round(ends / (ends[-1] or 1) * (shots - floor * len(shares))).astype(np.int64)
    return (floor + np.diff(ends, prepend=0)).tolist()


def sample(
    estimator: Estimator,
    backend: Backend,
    shares: np.ndarray,
    shots: int,
    rng: np.random.Generator,
    earlier: Sequence[Outcomes] = (),
) -> list[Outcomes]:
    """Run the estimator's circuits on `backend`, dividing `shots` among them by their `shares`.

    Return each circuit's outcomes, added to its `earlier` outcomes if there are any.
    """
    found = backend.all_counts(estimator.experiments, allocate(shares, shots), rng)
    return [joined(pair) for pair in zip(earlier, found, strict=True)] if earlier else found


def shots_for(expected: Summary, shares: np.ndarray, rtol: float) -> float:
    """Return the shots at which the standard error is `rtol` of the value.

    Each circuit gets at least one. The result is infinite if the value is 0.
    """
    spread = (expected.circuit_variances / shares).sum()
    size = expected.magnitude
    return expected.estimator.shots_to_match(expected, shares, float(spread / rtol**2 / size**2)) if size else math.inf


def shots_to_report(expected: Summary, shares: np.ndarray, rtol: float, atol: float = 0.0) -> float:
    """Return the shots with which a run is reliable and reports a standard error of `atol + rtol·‖value‖`.

    That can be more than the variance asks for. A run must keep enough shots, and its standard error allows for
    outcomes that it has not seen. `atol` is in the problem's units.
    """
    allowed = atol + rtol * expected.magnitude
    if not allowed:
        return math.inf
    estimator, spread = expected.estimator, (expected.circuit_variances / shares).sum()
    shots = estimator.shots_to_match(expected, shares, float(spread / allowed / allowed))
    # The root of a signal that is 0 never becomes reliable, and then only the error is asked for.
    if allowed < expected.magnitude and (enough := expected.reliable_shots(shares)) <= MAX_SHOTS:
        shots = max(shots, enough)
    while shots <= MAX_SHOTS and (excess := _reported_error(expected, shares * shots) / allowed) > _CLOSE:
        shots *= min(excess, 10)
    return shots


def _reported_error(expected: Summary, shots: np.ndarray) -> float:
    """Return the standard error of a run whose counts equal their expected values, given each circuit's `shots`."""
    outcomes = [
        each._replace(
            weights=each.weights * n, total=n, everything=None if each.everything is None else each.everything * n
        )
        for each, n in zip(expected.outcomes, np.maximum(shots, 1), strict=True)
    ]
    return float(np.linalg.norm(Summary(expected.estimator, outcomes, True, expected.rounding).errors("value")))
