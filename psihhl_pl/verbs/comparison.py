"""The table that `compare` gives."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..costs.physical import BOUND, FORECAST
from ..costs.record import Resources
from ..errors import TooLargeError
from ..methods.base import Method, leaves_of, settings_of
from ..tools.display import aligned, html_table
from ..tools.limits import MAX_SHOTS
from ..tools.ranges import ALPHA, GAMMA

UNITS = {
    "shots": "shots",
    "queries": "queries",
    "cnots": "CNOTs",
    "toffolis": "Toffolis",
    "t_gates": "T gates",
    "seconds": "seconds",
}
_MARKS = {"": "", BOUND: "≤", FORECAST: "~"}
_TEXT_COLUMNS = 3  # the method, the readout and the settings are aligned as text
_LEAST_PERCENT = 0.0001  # a smaller bias would take over 10¹² shots to see, and its digits only clutter the column


@dataclass(frozen=True)
class Comparison:
    """The table that ``compare`` returns, cheapest first. Iterating over it gives the rows.

    It prints in a terminal and in a notebook, with the bias bound in percent of the value. An upper bound is marked
    with ≤, and a forecast with ~. Printing leaves out a row that repeats an earlier one under another name, as Psi-HHL
    at α = 0 repeats HHL, but ``rows`` keeps it.

    Attributes:
        rows: each method's ``Resources``. A row may stand for a method in any verb, and brings its clock.
        rtol: the relative standard error that the shots are for.
        cost: the unit by which the rows are ranked.
        limited: the units in which each circuit had a limit.

    >>> methods, clock = [ph.HHL(), ph.Spectral()], ph.TextbookClock(5)
    >>> table = ph.compare(ph.examples.toy(5), ph.Overlap(), methods, clock=clock, device="model")
    >>> table.best, table.columns["name"]
    (Spectral(), ['Spectral', 'HHL'])
    """

    rows: tuple[Resources, ...]
    rtol: float
    cost: str = "shots"
    limited: tuple[str, ...] = ()

    @property
    def best(self) -> Method:
        """The cheapest method, without its clock. ``rows[0]`` holds that method together with its clock."""
        return self.rows[0].method

    def __iter__(self) -> Iterator[Resources]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> dict[str, list[Any]]:
        """A dictionary of columns for ``pandas.DataFrame``, each with an entry for each of ``rows``.

        The columns are:

        - ``name``, ``readout``, ``settings``, ``shots`` and ``qubits``;
        - ``queries``, ``cnots``, ``toffolis``, ``rotations`` and ``t_gates``, in the longest circuit;
        - the same five with the prefix ``total_``, summed over all shots;
        - ``bias_bound``, ``relative_bias``, ``diagonalised``, ``shots_are_bound`` and ``shots_are_forecast``;
        - ``seconds``, ``total_seconds`` and ``physical_qubits``, if the table is ranked by seconds.

        An entry is ``None`` where the gates are too many to count.
        """
        records = [self._record(row) for row in self.rows]
        return {name: [record[name] for record in records] for name in records[0]}

    def _record(self, row: Resources) -> dict[str, Any]:
        # pdfLaTeX takes no Greek letters in text.
        settings = _settings(row).replace("α", "alpha").replace("γ", "gamma")
        record = {"name": row.name, "readout": row.readout, "settings": settings, "shots": row.shots}
        record["qubits"] = row.qubits
        for unit in "queries", "cnots", "toffolis", "rotations", "t_gates", *{self.cost} & {"seconds"}:
            record |= {unit: _if_countable(row.longest, unit), f"total_{unit}": _if_countable(row.total, unit)}
        if self.cost == "seconds":
            record["physical_qubits"] = row.physical().qubits
        record |= {"bias_bound": row.bias_bound, "relative_bias": _relative_bias(row)}
        return record | {name: getattr(row, name) for name in ("diagonalised", "shots_are_bound", "shots_are_forecast")}

    def _cells(self, row: Resources) -> list[str]:
        mark, bias = _MARKS[row.shots_caveat], _relative_bias(row)
        counts = [x for unit in self.units for x in (f"{row.longest(unit):.3g}", f"{mark}{row.total(unit):.3g}")]
        shots = f"{mark}{row.shots:.3g}{'*' if MAX_SHOTS < row.shots < math.inf else ''}"
        name = f"{row.name} †" if row.diagonalised else row.name
        return [name, row.readout, _settings(row), shots, *counts, str(row.qubits), _percent(bias)]

    @property
    def units(self) -> list[str]:
        """The units that the table shows: queries, and whatever was ranked by or limited."""
        counted = ("queries", self.cost, *self.limited)
        return [unit for unit in UNITS if unit in counted and unit != "shots"]

    def _table(self) -> tuple[list[list[str]], list[str]]:
        """Return the table's lines of cells, with a header and a line for each distinct plan, and its footnotes."""
        head = [f"{UNITS[unit]} {which}" for unit in self.units for which in ("a shot", "in all")]
        lines = [["method", "readout", "settings", f"shots for {100 * self.rtol:g}%", *head, "qubits", "bias"]]
        first: dict[object, Resources] = {}
        twins = []
        for row in self.rows:
            cells = self._cells(row)
            # Two tunings of one plan may stop a hair apart, so their numbers are compared as they print.
            original = first.setdefault((_circuits(row), *cells[_TEXT_COLUMNS:]), row)
            if original is row:
                lines.append(cells)
            else:
                twins.append(f"{row.name} = {original.name}")
        notes = []
        if twins:
            notes.append(f"Not shown where they repeat a row: {', '.join(dict.fromkeys(twins))}.")
        if any(row.diagonalised for row in self.rows):
            notes.append(
                "† built from A's eigenvectors, which hold the answer already. operators.encode(A) avoids that."
            )
        if any(MAX_SHOTS < row.shots < math.inf for row in self.rows):
            notes.append(f"* cannot be run: the limit is {MAX_SHOTS:.0e} shots.")
        for caveat in dict.fromkeys(row.shots_caveat for row in self.rows if row.shots_caveat):
            notes.append(f"{_MARKS[caveat]} {caveat}: this system is past the model's limits.")
        if any(row.shots == math.inf for row in self.rows):
            notes.append("inf: the value may be 0, as far as that method can tell, so it has no relative error.")
        return lines, notes

    def __repr__(self) -> str:
        lines, notes = self._table()
        return "\n".join([aligned(lines, _TEXT_COLUMNS), *notes])

    def _repr_html_(self) -> str:
        (head, *lines), notes = self._table()
        return html_table(lines, notes, head)


def _circuits(row: Resources) -> tuple[object, ...]:
    """Return a key that describes the row's circuits, without the names that its method gives them."""
    return tuple(
        (type(x.inverter), replace(x.circuit, stage=""), x.readout.preparation.keep, f"{x.parameters[0]:.3f}")
        for x in row.pricing.estimator.experiments
    )


def _settings(row: Resources) -> str:
    return ", ".join(filter(None, [settings_text(row.method), f"clock {row.clock.qubits}" if row.clock else ""]))


def _relative_bias(row: Resources) -> float | None:
    return None if row.bias_bound is None else row.pricing.relative_bias


def _if_countable(count: Callable[[str], float], unit: str) -> float | None:
    try:
        return count(unit)
    except TooLargeError:
        return None


def _percent(share: float | None) -> str:
    if share is None:
        return "unknown"
    if share == math.inf:
        return "inf"
    return f"<{_LEAST_PERCENT}%" if 100 * share < _LEAST_PERCENT else f"{float(f'{100 * share:.2g}'):g}%"


def settings_text(method: Method) -> str:
    """Return the method's numerical settings and flags as readable text, such as "α = 60.0°, γ = 1.0000"."""
    ranges, texts = {name: within for name, within, _ in leaves_of(method)}, []
    for name, value in settings_of(method).items():
        if ranges.get(name) is ALPHA:
            texts.append(f"α = {math.degrees(value):.1f}°")
        elif ranges.get(name) is GAMMA:
            texts.append(f"γ = {value:.4f}")
        elif value is True:
            texts.append(name)
        elif value is not False and isinstance(value, int | float):
            texts.append(f"{name} {value}" if isinstance(value, int) else f"{name} {value:.3g}")
    return ", ".join(texts)
