"""The one rule for `reliable`: a result is reliable if, and only if, there is no doubt of it.

All that the library says of a result is of one of three kinds, and is sorted here.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..backends.length import Account
from ..problem.problem import Problem
from .bias import Bias
from .length import too_long
from .noise import noise_findings
from .sampling import too_few_shots
from .summary import Summary

LEAST_SQUARES = "x is the least-squares solution of least norm"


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
    account: Account,
    expected: Summary | None,
    mismatches: Sequence[str],
) -> Findings:
    """Gather the findings on one run.

    `noisy` is None for a device of which nothing is known. `expected` forecasts how many shots would be enough.
    `mismatches` are signs that the outcomes are not those of these circuits.
    """
    estimator = summary.estimator
    problem, unit = estimator.problem, abs(estimator.problem.unit)
    noise = noise_findings(summary, noisy, account)
    # Each of these would set off the later ones too, so only the first is named.
    cause = mismatches or summary.review.doubts or too_long(summary, account) or noise.seen
    doubts = [*too_few_shots(summary, expected), *cause, *noise.uncovered]
    cautions = _large_biases(summary, bias)
    if bias.swamps:
        swamped = f"bias bound, {unit * bias.bound:.2g}, is over half the value, so the value means nothing."
        remedy = "Use a finer clock or tolerance, precondition A, or use plain HHL, which loses less to rounding."
        doubts.append(f"{cautions.pop(0)} The {swamped}" if cautions else f"the {swamped} {remedy}")
    notes = [*problem.notes, *(text for each in estimator.inverters for text in each.notes()), *account.notes]
    return Findings(doubts, [*_least_squares(problem), *cautions], [*notes, *noise.notes], bool(noisy or noise.seen))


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
    embedding = problem.embedding
    if not embedding.spectrum.singular:
        return []
    rows, columns = embedding.shape
    kind = "singular" if rows == columns else "rectangular"
    return [f"A is {kind} ({rows}×{columns}, rank {embedding.analysis.rank}), so {LEAST_SQUARES}."]
