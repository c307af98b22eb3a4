"""What the paper's studies share: their methods, their choice of device, and the files they write."""

import contextlib
import math
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.operations import registers
from ..methods.base import Method, changed
from ..methods.catalog import paper_settings
from ..methods.hhl import HHL
from ..methods.psihhl import PsiHHL
from ..problem.quantities import Overlap
from ..problem.system import LinearSystem
from ..sweeps.rows import Point, write_lines
from ..sweeps.sweep import sweep
from ..sweeps.table import SweepTable
from ..tools.extras import require

PLAIN, PAPER, TUNED, UNCOMPUTE = "HHL, swap", "Psi-HHL 60°, swap", "Psi-HHL tuned, swap", "HHL, uncompute"
# Every figure draws the methods in this order, so that a method keeps its colour.
METHODS: dict[str, Method] = {
    PLAIN: HHL(readout="swap"),
    PAPER: PsiHHL(readout="swap"),
    TUNED: PsiHHL(readout="swap"),
    UNCOMPUTE: HHL(readout="uncompute"),
}
ANGLES = METHODS | {
    f"Psi-HHL {math.degrees(method.alpha):.0f}°, swap": changed(method, readout="swap") for method in paper_settings()
}
LIGHTNING = "lightning.qubit"
_LIGHTNING_QUBITS = 16  # in the clock, system and ancilla together. With more, thousands of estimates take too long.

Case = tuple[LinearSystem, AnyClock | None]


def device_for(system: LinearSystem, clock: AnyClock | None) -> str:
    """Return "lightning.qubit" if the circuits are small enough to simulate quickly, and otherwise "model"."""
    qubits = len(registers(system, clock).wires)
    return LIGHTNING if qubits <= _LIGHTNING_QUBITS else "model"


def groups(table: SweepTable) -> list[list[Point]]:
    """Group the table's rows into the repeats of each system, method and shot count."""
    repeats_by_point: dict[Any, list[Point]] = {}
    for row in table:
        repeats_by_point.setdefault((row.system, row.method, row.shots), []).append(row)
    return list(repeats_by_point.values())


class Report:
    """A folder that studies write to, and the `files` they have written."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.files: list[Path] = []

    def sweep(
        self,
        name: str,
        cases: Mapping[str, Case],
        methods: Mapping[str, Method],
        shots: Any = None,
        repeats: int = 1,
        device: str | None = None,
    ) -> SweepTable:
        """Estimate b†x for every case and method, write the rows and a summary of any repeats, and return the table."""
        table = sweep(
            {label: system for label, (system, _) in cases.items()},
            Overlap(),
            methods,
            shots=shots,
            repeats=repeats,
            tune=[TUNED],
            seed=zlib.crc32(name.encode()),  # With one seed, studies with the same labels would share their noise.
            clock={label: clock for label, (_, clock) in cases.items()},  # type: ignore[misc]
            device=device or {label: device_for(*case) for label, case in cases.items()},
        )
        table.save(self._path(f"{name}.csv"))
        if repeats > 1:
            self.table(f"{name}-summary", [_summary(rows) for rows in groups(table)])
        return table

    def table(self, name: str, records: Sequence[Mapping[str, Any]]) -> None:
        """Write the records to ``name.csv``, with their keys as the header."""
        write_lines(self._path(f"{name}.csv"), [records[0].keys(), *(record.values() for record in records)])

    @contextlib.contextmanager
    def figure(self, name: str, rows: int, columns: int, **shared: Any) -> Iterator[Any]:
        """Yield a grid `axes[row, column]` to draw on, and then save the figure as ``name.png``.

        The figure is made without pyplot, so no window opens and nothing stays in memory.
        """
        size = (6.4, 4.4) if rows == columns == 1 else (4.3 * columns, 3.4 * rows)
        figure = require("matplotlib.figure").Figure(figsize=size, layout="constrained")
        axes = figure.subplots(rows, columns, squeeze=False, **shared)
        yield axes
        if axes.size > 1:
            _gather_legends(figure, columns)
        figure.savefig(self._path(f"{name}.png"), dpi=110)

    def _path(self, name: str) -> Path:
        """Return the path of a new file in the folder, and add it to `files`."""
        self.files.append(self._folder / name)
        return self.files[-1]


def _gather_legends(figure: Any, columns: int) -> None:
    """Replace the panels' legends by one legend under all of them, where it hides no data."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        if ax.get_legend():
            ax.get_legend().remove()
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=2 * columns, frameon=False)


def _summary(rows: Sequence[Any]) -> dict[str, Any]:
    """Summarise the repeats of one point: how many were reliable, how many covered the truth, and their errors."""
    first, finished = rows[0], [row for row in rows if not row.error]
    record = {name: getattr(first, name) for name in ("system", "method", "shots", "device", "kappa", "exact")}
    record["alpha_degrees"] = None if first.alpha is None else math.degrees(first.alpha)
    record["repeats"] = len(finished)
    record["reliable"] = sum(row.reliable for row in finished)
    record["covered"] = sum(row.low <= row.exact <= row.high for row in finished)
    errors = np.array([row.pfd for row in finished if row.pfd is not None])
    for name, measure in {
        "mean_pfd": np.mean,
        "range_pfd": np.ptp,
        "rms_pfd": lambda x: np.sqrt(np.mean(x**2)),
        "shots_for_1_percent": lambda _: first.variance / (0.01 * first.exact) ** 2,
    }.items():
        record[name] = float(measure(errors)) if len(errors) else None  # type: ignore[operator]
    return record
