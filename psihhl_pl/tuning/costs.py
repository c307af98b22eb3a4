"""What one plan costs for a precision, in each unit."""

import math

import numpy as np

from ..backends.base import Backend
from ..backends.ideal import Model
from ..gates.kinds import count_t_gates, precision_for
from ..inference.bias import bias_of, may_be_zero
from ..inference.result import clock_of
from ..inference.sampling import circuit_shares, shots_to_report
from ..inference.summary import exact_summary
from ..methods.estimator import Estimator

_COUNTS = {
    "shots": lambda estimator: [1] * len(estimator.experiments),
    "queries": lambda estimator: [each.queries for each in estimator.experiments],
    "cnots": lambda estimator: [counts["CNOT"] for counts in estimator.gate_counts],
    "toffolis": lambda estimator: [counts["Toffoli"] for counts in estimator.gate_counts],
    "rotations": lambda estimator: [counts["rotation"] for counts in estimator.gate_counts],
    "t_gates": lambda estimator: t_gates_of(estimator),
}


def each_circuit(estimator: Estimator, unit: str, device: Backend | None) -> list[float]:
    """On a chip, "cnots" are the two-qubit gates of the routed circuit."""
    if unit == "cnots" and device and (routed := list(filter(None, map(device.routed_cost, estimator.experiments)))):
        return [cnots for cnots, _ in routed]
    return _COUNTS[unit](estimator)


def longest(estimator: Estimator, unit: str, device: Backend | None = None) -> float:
    """The cost of its dearest circuit, with nothing simulated."""
    return max(each_circuit(estimator, unit, device))


def t_gates_of(estimator: Estimator, precision: float | None = None) -> list[int]:
    """Each circuit's, with its rotations to that `precision`."""
    return [count_t_gates(x, precision or precision_for(x, estimator.tolerance)) for x in estimator.gate_counts]


class Costs:
    """From a backend's exact probabilities. `bias` is relative to the value, and counts a device's noise too."""

    def __init__(self, estimator: Estimator, backend: Backend, rtol: float) -> None:
        summary = noiseless = exact_summary(estimator, backend)
        if backend.noisy is not False and estimator.problem.has_model:
            noiseless = exact_summary(estimator, Model())
        bound = bias_of(noiseless).bound
        bias = bound + float(np.linalg.norm(summary.outputs["value"] - noiseless.outputs["value"]))
        size = noiseless.magnitude
        self.may_be_zero = may_be_zero(noiseless, bound)
        self.estimator, self.clock, self._shares = estimator, clock_of(estimator), circuit_shares(estimator, summary)
        self.variance, self.shots = (
            summary.variance,
            float(np.ceil(shots_to_report(summary, self._shares, rtol) - 1e-6)),
        )
        if self.may_be_zero:
            self.shots = math.inf
        self.bias_bound, self.bias = abs(estimator.problem.unit) * bias, bias / size if size else math.inf
        self._chip = backend if backend.needs_shots else None  # any other's outcomes are not kept alive
        self.counted: dict[str, np.ndarray] = {}

    def _counts(self, unit: str) -> np.ndarray:
        if unit not in self.counted:
            self.counted[unit] = np.array(each_circuit(self.estimator, unit, self._chip), float)
        return self.counted[unit]

    def longest(self, unit: str) -> float:
        return float(self._counts(unit).max())

    def total(self, unit: str) -> float:
        return self.shots if unit == "shots" else float(self.shots * (self._shares @ self._counts(unit)))
