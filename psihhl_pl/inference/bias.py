"""How far the value can be from the truth with infinitely many shots."""

from typing import NamedTuple

import numpy as np

from ..problem.embedding import Diagonalised
from ..problem.problem import Accuracy
from .summary import LEAST_SIGMAS, Summary

# A bound under this share of the least that the value's scale can be is small, whatever the value.
_SMALL = 0.05


class Bias(NamedTuple):
    """In the problem's units. `swamps` says that the bound leaves the value meaningless."""

    bound: float
    swamps: bool


def bias_of(summary: Summary) -> Bias:
    estimator = summary.estimator
    problem, inverters, embedding = estimator.problem, estimator.inverters, estimator.problem.embedding
    rounding = max(16 * summary.rounding / inverter.gain for inverter in inverters)
    leak = rounding + max(each.leak() / each.gain if embedding.spectrum.singular else 0 for each in inverters)
    # Rounding has moved A itself by this share of its least eigenvalue.
    shift = embedding.rounding if isinstance(embedding, Diagonalised) else 0.0
    error = estimator.error(summary)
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
    bound += float(np.linalg.norm(summary.rounded["value"])) + estimator.extra_bias(summary)
    # Past half the value, the truth may be smaller than its error.
    least = max(1 / embedding.spectrum.kappa, shortest / (1 + error))
    return Bias(float(bound), bool(bound > max(value / 2, _SMALL * problem.shrink * problem.scale(least))))
