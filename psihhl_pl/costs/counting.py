"""The cost of each of a plan's circuits, in any unit, with nothing simulated."""

from ..backends.base import Backend
from ..gates.kinds import count_t_gates, count_toffolis, precision_for
from ..methods.estimator import Estimator

_KINDS = {"cnots": "CNOT", "rotations": "rotation"}


def each_circuit(
    estimator: Estimator, unit: str, device: Backend | None = None, precision: float | None = None
) -> list[float]:
    """Return each circuit's "shots" (which is 1), "queries", "cnots", "toffolis", "rotations" or "t_gates".

    On a chip, "cnots" are the two-qubit gates of the routed circuit. `precision` is each rotation's, for "t_gates".
    """
    experiments = estimator.experiments
    if unit in ("shots", "queries"):
        return [each.queries if unit == "queries" else 1 for each in experiments]
    if unit == "cnots" and device and (routed := list(filter(None, map(device.routed_cost, experiments)))):
        return [cnots for cnots, _ in routed]
    if unit == "t_gates":
        return [count_t_gates(x, precision or precision_for(x, estimator.tolerance)) for x in estimator.gate_counts]
    if unit == "toffolis":
        return list(map(count_toffolis, estimator.gate_counts))
    return [counts[_KINDS[unit]] for counts in estimator.gate_counts]


def longest(estimator: Estimator, unit: str, device: Backend | None = None) -> float:
    return max(each_circuit(estimator, unit, device))
