"""How far the value can be from the truth with infinitely many shots."""

import numpy as np

from ..errors import TooLargeError
from ..inverters.phase_estimation.clock import Clock, TextbookClock
from ..inverters.phase_estimation.fit import meets
from ..limits import MAX_CLOCK_QUBITS
from ..problem.pauli import PauliSum
from ..templates.readouts import Question
from .statistics import LEAST_SIGMAS, Summary


def _clock_error(question: Question, gamma: float) -> float:
    """ε at A's eigenvalues, or over the whole range if bounds were given."""
    system, schedule = question.target.system, question.schedule
    whole = schedule.error(gamma) if system.bounds else 0.0
    if isinstance(system._embedding, PauliSum):
        return whole
    return max(whole, schedule.error(gamma, system._embedding.ratios))


def _trotter(question: Question) -> tuple[int, float]:
    """The steps in a unit of time, and how far they move A, relative to the lower bound."""
    embedding, time = question.target.system._embedding, question.schedule.time
    assert isinstance(embedding, PauliSum)
    steps = embedding.trotter_steps(time, question.clock.tolerance)
    return steps, embedding.trotter_error(time / steps)


def _relative_error(question: Question, gamma: float) -> float:
    """A bound on ‖x′ − x‖/‖x‖, where the circuits hold x′."""
    embedding, error = question.target.system._embedding, _clock_error(question, gamma)
    if isinstance(embedding, PauliSum):
        shift = _trotter(question)[1]
        if 0 < shift < 1:
            # The eigenvalues may now lie a little outside the bounds.
            low, reach = 1 / embedding.spectrum.kappa, np.linspace(0, shift, 33)
            edges = np.r_[low * (1 - reach), 1 + low * reach]
            edges = np.r_[edges, -edges] if embedding.spectrum.signed else edges
            error = max(error, question.schedule.error(gamma, edges))
    else:
        shift = embedding.rounding
    return error + (1 + error) * shift / (1 - shift) if shift < 1 else np.inf


def bias_bound(summary: Summary, rounding: float) -> float:
    """In units of the signal, where the true |r⟩ has length `C‖x‖/‖b‖`."""
    question, gamma = summary.recipe.question, summary.recipe.method.gamma
    target, schedule = question.target, question.schedule
    error, singular = _relative_error(question, gamma), target.system._embedding.spectrum.singular
    leak = 16 * rounding + (schedule.leak(gamma) if singular else 0)
    value = float(np.linalg.norm(summary.outputs["value"]) + LEAST_SIGMAS * np.linalg.norm(summary.errors("value")))
    longest = gamma * schedule.constant / schedule.bottom
    # However bad the clock is, the true signal is no larger than this.
    worst = 2.0 if target.kind == "ratio" else value + longest**target.power
    if error >= 1:
        return worst
    if target.sign_known:
        return min(worst, error * (value + leak) / (1 - error) + leak) + summary.rounding

    # The solution's signal is |r⟩ over the root of its number of entries.
    spread = np.sqrt(target.entries)
    measured = value * spread if target.kind == "solution" else np.sqrt(max(summary.limit("size", +1), 0))
    length = min(longest, (measured + leak) / (1 - error))
    moved = error * length + leak
    if target.kind == "ratio":
        shortest = (np.sqrt(max(summary.limit("size", -1), 0)) - leak) / (1 + error)
        bound = 2 * (error + leak / max(shortest, leak if singular else longest * schedule.bottom / schedule.top))
    else:
        bound = moved * (2 * length + moved) if target.kind == "expectation" else moved / spread
    return float(min(worst, bound + summary.rounding))


def cautions(question: Question, gamma: float) -> list[str]:
    """What makes the bias larger than the user will expect."""
    clock, found = question.clock, []
    error = _clock_error(question, gamma)
    if not _good_enough(question, error):
        found.append(
            f"the clock is too coarse for this system: 1/λ may be off by {error:.2%}, which bias_bound covers. "
            f"{_finer_clock(question, gamma)}"
        )
    if isinstance(question.target.system._embedding, PauliSum) and _trotter(question)[1] > clock.tolerance / 2:
        found.append("the Trotter steps are too long for the clock's tolerance. Leave trotter_steps out.")
    return found


def trotter_notes(question: Question) -> list[str]:
    if not isinstance(question.target.system._embedding, PauliSum):
        return []
    steps, shift = _trotter(question)
    return [
        f"{steps} second-order Trotter steps a unit of time move A by at most {shift:.2g}·lo, as bias_bound counts."
    ]


def _good_enough(question: Question, error: float) -> bool:
    # Less the margin in a whole-range ε, so that a clock which was chosen to meet the tolerance never warns.
    return meets(error / 1.1, question.clock.tolerance)


def _finer_clock(question: Question, gamma: float) -> str:
    clock, advice = question.clock, []
    if isinstance(clock, TextbookClock):
        for qubits in range(clock.qubits + 1, MAX_CLOCK_QUBITS + 1):
            finer = Question(question.target, clock._resized(qubits))
            if finer.schedule.bottom > 1e5:
                break  # the time is at fault, not the size
            if _good_enough(finer, _clock_error(finer, gamma)):
                advice.append(f"TextbookClock with {qubits} qubits")
                break
    try:
        fitted = Question(question.target, Clock(tolerance=clock.tolerance) if isinstance(clock, Clock) else Clock())
        advice.append(f"Clock with {fitted.schedule.qubits} qubits")
    except TooLargeError as error:
        return str(error)
    return f"Use {', or '.join(advice)}."
