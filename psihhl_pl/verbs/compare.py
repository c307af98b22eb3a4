"""Every valid method, tuned, side by side."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.select import DeviceLike, backend_for
from ..errors import InputError, warn
from ..inference.bias import bias_of
from ..inference.sampling import circuit_shares, shots_for
from ..inference.summary import exact_summary
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method, changed
from ..methods.catalog import candidates, paper_settings
from ..methods.estimator import Estimator, estimator_for
from ..problem.inputs import number_between
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..progress import progress
from ..table import aligned
from ..tuning.descent import descend
from ..tuning.objective import Objective
from ..tuning.record import Tuning
from .arguments import as_method, clock_for
from .scaling import system_to_run


class Row(NamedTuple):
    name: str
    readout: str
    method: Method
    variance: float
    shots: float
    qubits: int
    bias_bound: float


@dataclass(frozen=True)
class Comparison:
    """A table that prints in a terminal and a notebook, cheapest first.

    Each of its ``rows`` has ``name``, ``readout``, ``method``, ``variance``, ``shots`` (for a standard error
    of ``rtol``), ``qubits`` and ``bias_bound``. Iterating gives the rows.
    """

    rows: tuple[Row, ...]
    rtol: float

    @property
    def best(self) -> Method:
        """The method that needs the fewest shots."""
        return self.rows[0].method

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def _cells(self) -> list[list[str]]:
        cells = [["method", "readout", "alpha", "gamma", f"shots for {100 * self.rtol:g}%", "qubits", "bias"]]
        for row in self.rows:
            has = row.method.__dataclass_fields__
            alpha = f"{math.degrees(row.method.alpha):.1f}°" if "alpha" in has else ""
            gamma = f"{row.method.gamma:.4f}" if "gamma" in has else ""
            cells.append(
                [
                    row.name,
                    row.readout,
                    alpha,
                    gamma,
                    f"{row.shots:.3g}",
                    str(row.qubits),
                    f"{row.bias_bound:.1e}",
                ]
            )
        return cells

    def __repr__(self) -> str:
        return aligned(self._cells(), 2)

    def _repr_html_(self) -> str:
        lines = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line)
            for tag, line in zip(["th", *["td"] * len(self)], self._cells(), strict=True)
        )
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def compare(
    system: LinearSystem,
    quantity: Quantity,
    methods: Sequence[Method | Tuning] | None = None,
    *,
    rtol: float = 0.01,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> Comparison:
    """Tune each method, and count its shots for a relative standard error of ``rtol``.

    By default: every method and readout that is valid for the question, and the paper's α = 60°, 70° and 80°
    untuned. One of ``methods`` that cannot answer is left out with a warning.

    >>> ph.compare(ph.examples.toy(5), ph.Overlap(), clock=ph.TextbookClock(5), device="model").best
    Spectral()
    """
    rtol = number_between(rtol, "rtol", 0, np.inf)
    if methods is not None and not (isinstance(methods, list | tuple) and methods):
        raise InputError(f"methods is {methods!r}. Give a list of methods, or None for all.")
    saved = next((method for method in methods or () if isinstance(method, Tuning)), None)
    system = system_to_run(system, clock_for(saved, clock), device)
    problem, clock = problem_of(system, quantity), clock_for(saved, clock)
    starts: dict[object, Estimator] = {}
    refusals = []
    for start in candidates() if methods is None else map(as_method, methods):
        try:
            estimator = estimator_for(problem, start, clock)
        except InputError as error:
            refusals.append(error)
        else:
            estimator.check_unit()
            # An observable needs no readout, so there the candidates of one method are all the same plan.
            starts.setdefault((type(start), estimator.formula) if methods is None else start, estimator)
    if not starts:
        raise refusals[0]
    backend = backend_for(device, [each for estimator in starts.values() for each in estimator.experiments])
    for message in [*(refusals if methods else ()), *next(iter(starts.values())).inverters[0].cautions()]:
        warn(str(message))
    objective = Objective([problem], clock, backend)
    found = [(descend(objective, each.method).method, "") for each in progress(starts.values(), "comparing")]
    found += [(method, " (paper)") for method in (paper_settings() if methods is None else ())]
    rows = [_row(estimator_for(problem, method, clock), backend, suffix, rtol) for method, suffix in found]
    # Rounded, so that of two plans with the same circuits the plainer stays first.
    rows.sort(key=lambda row: (float(f"{row.shots:.10g}"), float(f"{row.variance:.10g}")))
    return Comparison(tuple(rows), rtol)


def _row(estimator: Estimator, backend: Backend, suffix: str, rtol: float) -> Row:
    summary, method = exact_summary(estimator, backend), estimator.method
    return Row(
        name=type(method).__name__ + suffix,
        readout=estimator.readout,
        method=changed(method, readout="auto") if estimator.problem.degree == 2 else method,
        variance=summary.variance,
        shots=shots_for(summary, circuit_shares(estimator, summary), rtol),
        qubits=estimator.qubits,
        bias_bound=abs(estimator.problem.unit) * bias_of(summary).bound,
    )
