"""The cost of each of a plan's circuits, in any unit and by part, with nothing simulated."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from operator import itemgetter

from ..backends.base import Backend
from ..gates.kinds import count_t_gates, count_toffolis, precision_for
from ..gates.naming import by_part
from ..methods.estimator import Estimator

GATE_UNITS = {"toffolis": "Toffolis", "rotations": "rotations", "t_gates": "T gates", "cnots": "CNOTs"}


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
    return [_measure(unit, counts, estimator, precision)(counts) for counts in estimator.gate_counts]


def longest(estimator: Estimator, unit: str, device: Backend | None = None) -> float:
    """Return the largest count of `unit` in any one of the plan's circuits."""
    return max(each_circuit(estimator, unit, device))


def parts_of(estimator: Estimator, device: Backend | None, precision: float | None) -> dict[str, dict[str, int]]:
    """Return each part's gates in each unit, in the circuit that has the most of that unit, costliest part first."""
    parts: dict[str, dict[str, int]] = {}
    for unit in GATE_UNITS:
        total, counts = max(
            zip(each_circuit(estimator, unit, device, precision), estimator.gate_counts, strict=True), key=itemgetter(0)
        )
        measure = _measure(unit, counts, estimator, precision)
        count_by_part = {name: measure(gates) for name, gates in by_part(counts).items()}
        for name, count in (count_by_part | {"routing": int(total) - measure(counts)}).items():
            if count or name in count_by_part:
                parts.setdefault(name, dict.fromkeys(GATE_UNITS, 0))[unit] = int(count)
    return dict(sorted(parts.items(), key=lambda part: (-part[1]["t_gates"], -part[1]["cnots"])))


def _measure(
    unit: str, circuit: Counter[str], estimator: Estimator, precision: float | None
) -> Callable[[Counter[str]], int]:
    """Return a function from gate counts to their cost in `unit`: "cnots", "toffolis", "rotations" or "t_gates".

    For T gates, each rotation is synthesised to `precision`. By default that follows from the estimator's tolerance and
    `circuit`, the gate counts of the whole circuit.
    """
    if unit == "t_gates":
        return partial(count_t_gates, precision=precision or precision_for(circuit, estimator.tolerance))
    if unit == "toffolis":
        return count_toffolis
    return itemgetter({"cnots": "CNOT", "rotations": "rotation"}[unit])
