"""The table that `compare` gives."""

import html
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method, leaves_of, settings_of
from ..tools.limits import MAX_SHOTS
from ..tools.ranges import ALPHA, GAMMA
from ..tools.table import aligned
from ..tuning.costs import Costs

UNITS = {"shots": "shots", "queries": "queries", "cnots": "CNOTs", "t_gates": "T gates"}
_TEXT_COLUMNS = 3  # method, readout and settings
_LEAST_PERCENT = 0.0001  # a smaller bias would take over 10¹² shots to see, and its digits only clutter the column


class _Cells(NamedTuple):
    name: str
    readout: str
    method: Method
    variance: float
    shots: float
    qubits: int
    bias_bound: float


class Row(_Cells):
    """One method's costs. It stands for that method in any verb, and brings its clock.

    It unpacks as the seven released cells, so all else is an attribute.
    """

    costs: Costs

    @classmethod
    def of(cls, costs: Costs, name: str, method: Method) -> "Row":
        estimator = costs.estimator
        row = cls(name, estimator.readout, method, costs.variance, costs.shots, estimator.qubits, costs.bias_bound)
        row.costs = costs
        return row

    @property
    def clock(self) -> AnyClock | None:
        return self.costs.clock

    @property
    def queries(self) -> float:
        return self.costs.longest("queries")

    @property
    def cnots(self) -> int:
        return int(self.costs.longest("cnots"))

    @property
    def t_gates(self) -> int:
        return int(self.costs.longest("t_gates"))

    @property
    def toffolis(self) -> int:
        return int(self.costs.longest("toffolis"))

    @property
    def rotations(self) -> int:
        return int(self.costs.longest("rotations"))

    @property
    def diagonalised(self) -> bool:
        return self.costs.estimator.diagonalised

    @property
    def total_queries(self) -> float:
        return self.costs.total("queries")

    @property
    def total_cnots(self) -> float:
        return self.costs.total("cnots")

    @property
    def total_t_gates(self) -> float:
        return self.costs.total("t_gates")


@dataclass(frozen=True)
class Comparison:
    """A table that prints in a terminal and a notebook, cheapest first. Iterating gives the rows.

    It prints the bias bound in percent of the value, and leaves out a row that is an earlier one under another name,
    as Psi-HHL at α = 0 is HHL. ``rows`` keeps those.

    Attributes:
        rows: each has ``name``, ``readout``, ``method``, ``variance``, ``shots`` (for a standard error of ``rtol``),
            ``qubits``, ``bias_bound``, ``clock`` and ``diagonalised``; the longest circuit's ``queries``, ``cnots``,
            ``toffolis``, ``rotations`` and ``t_gates``; and over all shots, ``total_queries``, ``total_cnots`` and
            ``total_t_gates``. Gates are counted when first read. A row may stand for a method in any verb, and brings
            its clock.
        rtol: the relative standard error that the shots are for.
        cost: what the rows are ranked by.
    """

    rows: tuple[Row, ...]
    rtol: float
    cost: str = "shots"

    @property
    def best(self) -> Method:
        """The cheapest method. ``rows[0]`` is the same with its clock."""
        return self.rows[0].method

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def _cells(self, row: Row) -> list[str]:
        counts = [f"{count(unit):.3g}" for unit in self._units() for count in (row.costs.longest, row.costs.total)]
        settings = ", ".join(
            filter(None, [settings_text(row.method), f"clock {row.clock.qubits}" if row.clock else ""])
        )
        shots = f"{row.shots:.3g}{'*' if MAX_SHOTS < row.shots < math.inf else ''}"
        name = f"{row.name} †" if row.diagonalised else row.name
        return [name, row.readout, settings, shots, *counts, str(row.qubits), _percent(row.costs.bias)]

    def _units(self) -> list[str]:
        """Queries, and the gates that were ranked by or limited."""
        counted = ("queries", self.cost, *self.rows[0].costs.counted)
        return [unit for unit in UNITS if unit in counted and unit != "shots"]

    def _table(self) -> tuple[list[list[str]], list[str]]:
        """The lines of cells, with one for each distinct plan, and the footnotes."""
        head = [f"{UNITS[unit]} {which}" for unit in self._units() for which in ("a shot", "in all")]
        lines = [["method", "readout", "settings", f"shots for {100 * self.rtol:g}%", *head, "qubits", "bias"]]
        first: dict[object, Row] = {}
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
        if any(row.shots == math.inf for row in self.rows):
            notes.append("inf: the value may be 0, as far as that method can tell, so it has no relative error.")
        return lines, notes

    def __repr__(self) -> str:
        lines, notes = self._table()
        return "\n".join([aligned(lines, _TEXT_COLUMNS), *notes])

    def _repr_html_(self) -> str:
        (head, *lines), notes = self._table()
        rows = [_tagged("th", head), *(_tagged("td", line) for line in lines)]
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>" + _tagged("p", notes)


def _circuits(row: Row) -> tuple[object, ...]:
    """What its circuits are made of, without the names that its method gives them."""
    return tuple(
        (type(x.inverter), replace(x.circuit, stage=""), x.readout.preparation.keep, f"{x.parameters[0]:.3f}")
        for x in row.costs.estimator.experiments
    )


def _percent(share: float) -> str:
    if share == math.inf:
        return "inf"
    return f"<{_LEAST_PERCENT}%" if 100 * share < _LEAST_PERCENT else f"{float(f'{100 * share:.2g}'):g}%"


def _tagged(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def settings_text(method: Method) -> str:
    """Its numbers, for people."""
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
