"""Figures of results, tunings, costs, comparisons and sweeps.

Each function draws on ``ax``, or on a new figure, and returns the axes. They need matplotlib, which the ``plot``
extra installs.
"""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .backends.devices.choice import DeviceLike
from .costs.counting import GATE_UNITS
from .costs.record import Resources
from .errors import InputError
from .inference.result import Estimate
from .inverters.phase_estimation.clock import AnyClock
from .methods.base import Method, changed
from .methods.catalog import paper_settings
from .problem.system import LinearSystem, Quantity
from .tools.arrays import enable_x64
from .tools.extras import require
from .tools.inputs import number_between
from .tuning.record import Tuning
from .verbs.arguments import as_method
from .verbs.comparison import UNITS, Comparison
from .verbs.variance import variance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "breakdown",
    "comparison",
    "error_by_kappa",
    "error_by_shots",
    "extrapolation",
    "landscape",
    "postselection_by_kappa",
    "shots_by_kappa",
]

_KAPPA = "condition number κ"
_ERROR = "root-mean-square error, %"


def landscape(
    system: LinearSystem,
    quantity: Quantity,
    method: Method | Tuning,
    *,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the variance of a ``PsiHHL`` or ``Balanced`` over α and γ, with the paper's three angles marked.

    Args:
        system: the linear system.
        quantity: the quantity whose variance is drawn.
        method: a ``PsiHHL`` or ``Balanced``, or its ``Tuning``. A ``Tuning`` adds the tuner's path, and the variance
            at each point is then that of the best split of the shots.
        clock: the clock, as in ``variance``. By default a ``Tuning`` uses its own.
        device: the device that evaluates the circuits, as in ``variance``.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: if the method has no α, or ``variance`` refuses an argument.

    >>> best = ph.tune(ph.examples.toy(5), ph.Overlap(), ph.PsiHHL(gamma=0.5), clock=ph.TextbookClock(5))
    >>> ph.plot.landscape(ph.examples.toy(5), ph.Overlap(), best).get_xlabel()
    'mixing angle α, degrees'
    """
    colors, start = require("matplotlib.colors"), as_method(method)
    if "alpha" not in vars(start):
        raise InputError(f"{type(start).__name__} has no α to draw. Give a PsiHHL or Balanced, or its Tuning.")
    if isinstance(method, Tuning):
        start, clock = changed(start, split="optimal"), clock or method.clock
    degrees, gammas = np.linspace(1, 86, 35), np.linspace(0.1, 1, 19)
    # γ is the outer axis, so a simulator evolves its state once for each row.
    grid = changed(start, alpha=np.radians(degrees)[None], gamma=gammas[:, None])
    with enable_x64(True):
        values = np.asarray(variance(system, quantity, grid, clock=clock, device=device))

    ax = _axes(ax)
    levels = np.geomspace(0.99 * values.min(), 1.01 * values.max(), 25)
    shades = ax.contourf(degrees, gammas, values, levels, norm=colors.LogNorm(), cmap="viridis_r")
    ticker = require("matplotlib.ticker")
    ticks = ticker.LogLocator(subs=(1,) if levels[-1] > 1e3 * levels[0] else (1, 2, 5))
    ax.figure.colorbar(shades, ax=ax, ticks=ticks, format="%g", label="variance × shots")
    marks: dict[str, Any] = {"markeredgecolor": "black", "clip_on": False, "zorder": 3}
    angles = np.degrees([setting.alpha for setting in paper_settings()])
    ax.plot(angles, np.ones(len(angles)), "s", color="white", label="the paper's angles", **marks)
    if isinstance(method, Tuning):
        path = np.degrees(method.history["alpha"]), method.history["gamma"]
        ax.plot(*path, ".-", color="black", linewidth=1, label="the tuner's path")
        best = np.degrees(method.method.alpha), method.method.gamma
        ax.plot(*best, "*", color="red", markersize=15, label="tuned", **marks)
    ax.set(xlabel="mixing angle α, degrees", ylabel="scaling γ")
    ax.legend(loc="lower left", fontsize="small")
    return ax


def breakdown(cost: Resources, unit: str = "t_gates", *, ax: Axes | None = None) -> Axes:
    """Draw a bar for each part of the longest circuit, from ``cost.parts``, with its share of the total.

    Args:
        cost: what ``resources`` returns, or a row of ``compare``.
        unit: ``"t_gates"``, ``"toffolis"``, ``"rotations"`` or ``"cnots"``. A part that has none is left out.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: if ``cost`` is not a ``Resources``, or ``unit`` is not one of the four.

    >>> cost = ph.resources(ph.LinearSystem(ph.operators.Laplacian(8)), ph.Overlap(), ph.HHL())
    >>> [label.get_text() for label in ph.plot.breakdown(cost, "toffolis").get_yticklabels()]
    ['queries of A: Laplacian(8)', 'reflections']
    """
    if not isinstance(cost, Resources):
        raise InputError(f"the cost is of type {type(cost).__name__}. Give what ph.resources returns.")
    if not (isinstance(unit, str) and unit in GATE_UNITS):
        raise InputError(f'unit is {unit!r:.80}. Give "t_gates", "toffolis", "rotations" or "cnots".')
    parts = sorted(((float(gates[unit]), name) for name, gates in cost.parts.items() if gates[unit]), reverse=True)
    counts, total = [count for count, _ in parts], cost.longest(unit)

    ax = _axes(ax)
    bars = ax.barh(range(len(parts)), counts)
    ax.bar_label(bars, [f"{count:.3g} ({count / total:.1%})" for count in counts], padding=3, fontsize="small")
    ax.set_yticks(range(len(parts)), [_literal(textwrap.fill(name, 40, max_lines=3)) for _, name in parts])
    ax.set(xlabel=f"{GATE_UNITS[unit]} in the longest circuit", title=_literal(f"{cost.name}: {total:.3g} in all"))
    ax.yaxis.set_inverted(True)
    ax.margins(x=0.4)
    return ax


def comparison(table: Comparison, *, ax: Axes | None = None) -> Axes:
    """Draw each method's total cost against the length of its longest circuit.

    A line joins the methods that no other beats in both. Where ``table`` ranks by shots, a circuit's length is in
    queries. A method that would need infinitely many shots is left out.

    Args:
        table: the ``Comparison`` that ``compare`` returns.
        ax: the axes to draw on. By default a new figure is made.
    Returns:
        The axes.

    Raises:
        InputError: if ``table`` is no ``Comparison``, or none of its costs is finite.

    >>> table = ph.compare(ph.examples.toy(3), ph.Norm(), [ph.HHL(), ph.Filter()], device="model")
    >>> ph.plot.comparison(table).get_xlabel()
    'queries in the longest circuit'
    """
    if not isinstance(table, Comparison):
        raise InputError(f"the table is of type {type(table).__name__}. Give what ph.compare returns.")
    unit = "queries" if table.cost == "shots" else table.cost
    rows = [row for row in table if np.isfinite(row.shots)]
    if not rows:
        raise InputError("the value is 0, so no number of shots meets rtol and there is nothing to draw.")
    points = np.array([(row.longest(unit), row.total(table.cost)) for row in rows])
    beaten = np.array([((points <= point).all(axis=1) & (points < point).any(axis=1)).any() for point in points])

    ax, names = (
        _axes(ax),
        np.array([f"{row.name} ({row.shots_caveat})" if row.shots_caveat else row.name for row in rows]),
    )
    for name, marker in zip(dict.fromkeys(names.tolist()), itertools.cycle("os^vDPX<>")):
        ax.plot(*points[names == name].T, marker, markersize=6, label=_literal(name))
    front = np.unique(points[~beaten], axis=0)
    style: dict[str, Any] = {"color": "black", "linewidth": 1, "markersize": 13, "mfc": "none"}
    ax.plot(*front.T, "o-", drawstyle="steps-post", label="no other beats it in both", **style)
    total = f"{UNITS[table.cost]} in all, for {100 * table.rtol:g}%"
    _label_log_axes(ax, f"{UNITS[unit]} in the longest circuit", total).margins(0.1)
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.8, frameon=False)
    return ax


def extrapolation(result: Estimate, *, ax: Axes | None = None) -> Axes:
    """Draw the value measured at each scale of the noise, and the mitigated value at scale 0.

    The bars are two standard errors each way, and at 0 the 95% interval. Each entry of a vector, and each part of a
    complex number, has a colour of its own.

    Args:
        result: the ``Estimate`` of a run of ``Mitigated``.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    Raises:
        InputError: if the result is not that of one run of ``Mitigated``.

    >>> result = ph.estimate(ph.examples.toy(3), ph.Overlap(), ph.Mitigated(ph.HHL()), shots=10**5, seed=0)
    >>> ph.plot.extrapolation(result).lines[0].get_xdata().tolist()
    [1, 3, 5]
    """
    if not isinstance(result, Estimate) or not result._curve:
        raise InputError(
            "there is no extrapolation to draw. Give the result of ph.Mitigated(method), for one right-hand side and "
            "with no refinement."
        )
    scales, values, errors = (np.array(column) for column in zip(*result._curve, strict=True))
    values, errors = result._unit * values, 2 * abs(result._unit) * errors
    ends = np.reshape([result.value, *result.interval()], (3, -1))
    mitigated_value, low, high = np.stack([ends.real, ends.imag], axis=-1)

    ax = _axes(ax)
    for number, at in enumerate(np.ndindex(values.shape[1:])):
        style: dict[str, Any] = {"color": f"C{number}", "capsize": 3}
        measured = ax.errorbar(scales, values[:, *at], errors[:, *at], fmt="o-", **style)
        ax.plot([0, 1], [mitigated_value[at], values[0, *at]], ":", color=style["color"])
        error_bar = [[mitigated_value[at] - low[at]], [high[at] - mitigated_value[at]]]
        mitigated = ax.errorbar([0], [mitigated_value[at]], error_bar, fmt="*", markersize=12, **style)
        if number == 0:
            measured.set_label("measured")
            mitigated.set_label("mitigated, with its 95% interval" if result.reliable else "mitigated, not reliable")
    ax.set(xlabel="scale of the noise", ylabel="value", xticks=[0, *scales])
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def error_by_shots(table: Iterable[Any], *, ax: Axes | None = None) -> Axes:
    """Draw a sweep's root-mean-square relative error against shots, with a line for each method and system.

    The mean is over the repeats. A marker is hollow where some repeat had too few shots to be reliable.

    Args:
        table: the ``SweepTable`` that ``sweep`` returns, or some of its rows.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: if ``table`` is not from ``sweep``, or has no row to draw.
    >>> table = ph.sweep([ph.examples.toy(3)], ph.Overlap(), [ph.HHL()], shots=[10**3, 10**5], repeats=3)
    >>> ph.plot.error_by_shots(table).lines[0].get_xdata().tolist()
    [1000, 100000]
    """
    rows = _rows(table, "pfd", "shots")
    return _label_log_axes(_draw_lines(ax, rows, "shots", "system", rms_error, hollow=True), "shots", _ERROR)


def error_by_kappa(table: Iterable[Any], *, ax: Axes | None = None) -> Axes:
    """Draw a sweep's root-mean-square relative error against κ, with a line for each method and shot count.

    The mean is over the repeats. A marker is hollow where some repeat had too few shots to be reliable.

    Args:
        table: the ``SweepTable`` that ``sweep`` returns, or some of its rows.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: if ``table`` is not from ``sweep``, or has no row to draw.
    >>> table = ph.sweep([ph.examples.toy(3), ph.examples.toy(4)], ph.Overlap(), [ph.HHL()], shots=10**5)
    >>> ph.plot.error_by_kappa(table).lines[0].get_xdata().tolist()
    [4.0, 8.0]
    """
    return _label_log_axes(
        _draw_lines(ax, _rows(table, "pfd"), "kappa", "shots", rms_error, hollow=True), _KAPPA, _ERROR
    )


def shots_by_kappa(table: Iterable[Any], *, rtol: float = 0.01, ax: Axes | None = None) -> Axes:
    """Draw against κ the shots that each method of a sweep needs, as its variance predicts them.

    Args:
        table: the ``SweepTable`` that ``sweep`` returns, or some of its rows.
        rtol: the relative standard error to reach.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: if ``table`` is not from ``sweep`` or has no row to draw, or if ``rtol`` is not positive.

    >>> table = ph.sweep([ph.examples.toy(3)], ph.Overlap(), [ph.HHL()], clock=ph.TextbookClock(3))
    >>> round(ph.plot.shots_by_kappa(table, rtol=0.1).lines[0].get_ydata()[0])
    363
    """
    rtol = number_between(rtol, "rtol", 0, np.inf)
    rows = _rows(table, "variance", "pfd")
    ax = _draw_lines(ax, rows, "kappa", "method", lambda group: group[0].variance / abs(rtol * group[0].exact) ** 2)
    return _label_log_axes(ax, _KAPPA, f"shots for a standard error of {100 * rtol:g}%")


def postselection_by_kappa(table: Iterable[Any], *, ax: Axes | None = None) -> Axes:
    """Draw against κ the probability that the ancilla is 1: ``P(1)`` for HHL, and otherwise ``P′(1)``.

    Args:
        table: the ``SweepTable`` that ``sweep`` returns, or some of its rows.
        ax: the axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Raises:
        InputError: if ``table`` is not from ``sweep``, or has no row with that probability.

    >>> table = ph.sweep([ph.examples.toy(8)], ph.Overlap(), [ph.PsiHHL()], clock=ph.TextbookClock(8))
    >>> ph.plot.postselection_by_kappa(table).lines[0].get_ydata().round(2).tolist()
    [0.75]
    """
    ax = _draw_lines(ax, _rows(table, "p1_mixed"), "kappa", "method", lambda group: group[0].p1_mixed)
    return _label_log_axes(ax, _KAPPA, "probability that the ancilla is 1")


def _axes(ax: object) -> Axes:
    """Return the user's axes after checking their type, or the axes of a new figure if `ax` is None."""
    if ax is None:
        return require("matplotlib.pyplot").subplots(layout="constrained")[1]
    if not isinstance(ax, require("matplotlib.axes").Axes):
        raise InputError(f"ax is of type {type(ax).__name__}. Give one matplotlib Axes, or leave it out.")
    return ax


def _rows(table: Any, *needed: str) -> list[Any]:
    """Return the sweep's rows that have a value in each `needed` column, and refuse a table that has none."""
    rows = list(table) if np.iterable(table) else [table]
    if not all(hasattr(row, "sweep") for row in rows):
        raise InputError(f"the table is of type {type(table).__name__}. Give what ph.sweep returns.")
    rows = [row for row in rows if all(getattr(row, name) is not None for name in needed)]
    if not rows:
        raise InputError(
            f"no row has {' and '.join(needed)}, so there is nothing to draw. Check the table's error, exact "
            "and shots columns."
        )
    return rows


def rms_error(rows: Sequence[Any]) -> float:
    """Return the root mean square of the rows' relative errors, in per cent."""
    return float(np.sqrt(np.mean([abs(row.pfd) ** 2 for row in rows])))


def _draw_lines(
    ax: Axes | None,
    rows: list[Any],
    x: str,
    apart: str,
    height: Callable[[Sequence[Any]], float],
    hollow: bool = False,
) -> Axes:
    """Draw a line for each method and each value in the column `apart`, with a point for each system and `x`.

    `height` gives a point's y from its repeats. With `hollow`, a point with an unreliable repeat gets a hollow marker.
    """
    ax = _axes(ax)
    several = apart != "method" and len({getattr(row, apart) for row in rows}) > 1
    lines: dict[tuple[str, Any], dict[tuple[Any, str], list[Any]]] = {}
    for row in rows:
        points = lines.setdefault((row.method, getattr(row, apart)), {})
        points.setdefault((getattr(row, x), row.system), []).append(row)
    for ((method, other), points), marker in zip(lines.items(), itertools.cycle("os^vDPX")):
        if apart == "shots":
            other = "exact probabilities" if other is None else f"{other:,} shots"
        groups = [points[place] for place in sorted(points)]
        xs, ys = np.array([getattr(group[0], x) for group in groups]), np.array(list(map(height, groups)))
        style: dict[str, Any] = {"marker": marker, "markersize": 5}
        (line,) = ax.plot(xs, ys, label=_literal(f"{method}, {other}" if several else method), **style)
        unsure = [hollow and not all(row.reliable for row in group) for group in groups]
        if any(unsure):
            ax.plot(xs[unsure], ys[unsure], linestyle="", color=line.get_color(), mfc="white", **style)
    if hollow and not all(row.reliable for row in rows):
        ax.plot([], [], "o", color="0.4", mfc="white", markersize=5, label="too few shots")
    return ax


def _literal(label: str) -> str:
    """Escape a label, since matplotlib reads text between dollars as mathematics and hides a label starting with _."""
    return " " * label.startswith("_") + label.replace("$", r"\$")


def _label_log_axes(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Give the axes logarithmic scales, labels, a grid and a legend, and return them."""
    ax.set(xscale="log", xlabel=xlabel, ylabel=ylabel)
    if any((np.asarray(line.get_ydata()) > 0).any() for line in ax.lines):
        ax.set_yscale("log", nonpositive="mask")
    if ax.get_xlim()[1] > 10 * ax.get_xlim()[0]:
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
    return ax
