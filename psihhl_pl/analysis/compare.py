"""Every valid method, tuned, side by side."""

import html
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.select import backend_for
from ..errors import InputError, warn
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.catalog import candidates, paper_settings
from ..methods.recipe import Recipe
from ..problem.inputs import number_between
from ..problem.quantities import Quantity
from ..problem.system import LinearSystem
from .bias import bias_bound, cautions
from .progress import progress
from .result import check_unit
from .sampling import circuit_shares, shots_for
from .setting import Tuning, as_method, question_for
from .statistics import exact_summary
from .table import aligned
from .tune import tuned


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
    device: Any = None,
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
    backend = backend_for(question_for(system, quantity, saved, clock), device)
    recipes: dict[Any, Recipe] = {}
    refusals = []
    for start in candidates() if methods is None else map(as_method, methods):
        try:
            recipe = Recipe(backend.question, start)
        except InputError as error:
            refusals.append(error)
        else:
            check_unit(recipe)
            backend.check(recipe.circuits)
            # An observable needs no readout, so there the candidates of one method are all the same plan.
            recipes.setdefault(recipe.formula if methods is None else start, recipe)
    if not recipes:
        raise refusals[0]
    for message in [*(refusals if methods else ()), *cautions(backend.question, 1.0)]:
        warn(str(message))
    rows = [_row(backend, tuned(backend, r.method), "", rtol) for r in progress(recipes.values(), "comparing")]
    rows += [_row(backend, method, " (paper)", rtol) for method in (paper_settings() if methods is None else ())]
    # Rounded, so that of two plans with the same circuits the plainer stays first.
    rows.sort(key=lambda row: (float(f"{row.shots:.10g}"), float(f"{row.variance:.10g}")))
    return Comparison(tuple(rows), rtol)


def _row(backend: Backend, method: Method, suffix: str, rtol: float) -> Row:
    recipe = Recipe(backend.question, method)
    summary, readout = exact_summary(recipe, backend), recipe.formula.readout
    return Row(
        name=type(method).__name__ + suffix,
        readout=readout,
        method=method._with(readout="auto") if readout == "observable" else method,
        variance=summary.variance,
        shots=shots_for(summary, circuit_shares(recipe, summary), rtol),
        qubits=recipe.qubits,
        bias_bound=abs(recipe.unit) * bias_bound(summary, backend.rounding),
    )
