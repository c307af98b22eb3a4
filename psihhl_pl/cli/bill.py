"""The report that `psihhl resources` prints."""

from dataclasses import asdict
from typing import Any

import psihhl_pl as ph

from ..costs.counting import GATE_UNITS
from ..costs.physical import BOUND, FORECAST, Physical
from ..tools.display import aligned
from .reports import method_text

_CAVEAT_PREFIXES = {"": "", BOUND: "at most ", FORECAST: "a forecast "}


def bill(cost: ph.Resources, rtol: float | None, atol: float | None, physical: bool) -> tuple[dict[str, Any], str]:
    """Return the JSON record and the text that report a plan's costs. `rtol` and `atol` are as the user gave them."""
    names = "qubits", "shots_are_bound", "shots_are_forecast", "method", "clock", "queries", "diagonalised"
    record, caveat = {name: getattr(cost, name) for name in names}, _CAVEAT_PREFIXES[cost.shots_caveat]
    lines = [method_text(cost.method), f"{cost.queries:.3g} queries (uses of A) in the longest circuit"]
    try:
        record |= {"shots": cost.shots, "total_queries": cost.total_queries}
    except ph.InputError as refusal:
        lines.append(str(refusal))
    else:
        rtol = 0.01 if rtol is None and not atol else rtol
        asked = " + ".join([*([f"{atol:g}"] if atol else []), *([f"{100 * rtol:g}%"] if rtol else [])])
        lines[1] += f", and {caveat}{cost.total_queries:.3g} in all"
        lines.insert(1, f"{caveat}{cost.shots:.3g} shots in all, for a standard error of {asked}")
    if cost.diagonalised:
        lines.append("the gates are built from A's eigenvectors; --clock walk avoids that")
    machines = []
    if physical:
        best = cost.physical()
        record["physical"], machines = asdict(best), [_frontier_table(best)]
        lines.append(
            f"{best.qubits:,} physical qubits on a surface code of distance {best.distance}, for {best.seconds:.3g} s "
            f"in the longest circuit, and {caveat}{best.total_seconds:.3g} s in all"
        )
    try:
        rows = [x.circuit.cells() | {"qubits": x.qubits, "cnots": x.cnots, "depth": x.depth} for x in cost.circuits]
    except ph.TooLargeError as error:
        return record, "\n".join([*lines, f"gates are not counted: {error}"])
    record |= {name: getattr(cost, name) for name in (*GATE_UNITS, "depth", "parts")}
    table = [list(rows[0]), *([f"{x:,}" if isinstance(x, int) else str(x) for x in row.values()] for row in rows)]
    lines.append(
        f"{cost.t_gates:,} T gates in the longest circuit, with those of {cost.toffolis:,} Toffolis and "
        f"{cost.rotations:,} rotations"
    )
    return record | {"circuits": rows}, "\n\n".join(
        [aligned(table, 2), _parts_table(cost), *machines, "\n".join(lines)]
    )


def _parts_table(cost: ph.Resources) -> str:
    rows = [[name, *(f"{x:,}" for x in gates.values())] for name, gates in cost.parts.items() if any(gates.values())]
    return aligned([["part of the longest circuit", *GATE_UNITS.values()], *rows], 1)


def _frontier_table(best: Physical) -> str:
    total = f"seconds in all ({best.shots_caveat})" if best.shots_caveat else "seconds in all"
    rows = [
        [each.factory, str(each.distance), f"{each.qubits:,}", f"{each.seconds:.3g}", f"{each.total_seconds:.3g}"]
        for each in best.frontier
    ]
    return aligned([["magic states", "distance", "physical qubits", "seconds a shot", total], *rows], 1)
