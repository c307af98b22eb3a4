"""Formatting results as JSON records and as lines of text."""

import math
from typing import Any

import numpy as np

import psihhl_pl as ph

from ..inference.result import clock_of, what_ran
from ..inverters.phase_estimation.clock import AnyClock, as_clock
from ..methods.catalog import name_of
from ..methods.estimator import estimator_for
from ..problem.quantities import problem_of
from ..problem.system import Quantity
from ..tools.display import aligned
from ..tuning.record import described
from ..verbs.arguments import system_to_run
from ..verbs.comparison import settings_text


def json_ready(value: Any) -> Any:
    """Return the value in types that JSON can hold. A complex number becomes [re, im], and inf or nan becomes None."""
    if isinstance(value, ph.Method | AnyClock):
        value = described(value)
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if isinstance(value, complex):
        return json_ready([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value


def method_text(method: ph.Method) -> str:
    """Return the method's name, its settings and its shares of the shots, on one line."""
    shares = f"shares {' : '.join(f'{x:.2f}' for x in method.split)}" if isinstance(method.split, tuple) else ""
    return ", ".join(filter(None, [name_of(method), settings_text(method), shares]))


def setting_report(
    system: ph.LinearSystem, quantity: Quantity, method: ph.Method, clock: AnyClock | None
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    """Return the JSON record and the labelled lines that describe the system, the method and the clock."""
    estimator = estimator_for(
        problem_of(system_to_run(system, clock, "model"), quantity), method, as_clock(clock, system)
    )
    embedding, readout = estimator.problem.embedding, estimator.readout
    sizes, used = np.abs(embedding.modes.ratios), clock_of(estimator)
    ratio = float(estimator.gains[0] / embedding.spectrum.kappa / sizes[sizes > 0].min())
    record = {
        "method": method,
        "alpha": method.alpha,
        "gamma": method.gamma,
        "readout": readout,
        "clock": clock,
    }
    record |= {"c_over_lambda_min": ratio, "qubits": estimator.qubits, "kappa": system.kappa}
    lines = [
        ("system", f"{system.shape[0]}×{system.shape[1]}, κ = {system.kappa:.4g}"),
        (
            "method",
            f"{method_text(method)}, {readout} readout" if estimator.problem.degree == 1 else method_text(method),
        ),
    ]
    if used is None:
        return record, [*lines, ("qubits", f"{estimator.qubits}")]
    qubits = f"{estimator.qubits}, of which {used.qubits} are the clock"
    return record, [*lines, ("C/λ_min", f"{ratio:.3f}"), ("qubits", qubits)]


def estimate_record(result: ph.Estimate) -> dict[str, Any]:
    names = "value", "stderr", "bias_bound", "reliable", "shots", "pilot_shots", "queries", "device", "route", "notes"
    return {name: getattr(result, name) for name in names} | {"interval": result.interval()}


def estimate_report(
    system: ph.LinearSystem, quantity: Quantity, result: ph.Estimate
) -> tuple[dict[str, Any], list[Any]]:
    """Return the JSON record and the labelled lines of an estimate. `entry_table` lists a vector's entries."""
    setting, setting_lines = setting_report(system, quantity, result.method, result.clock)
    record = estimate_record(result) | setting
    lines = []
    if not np.ndim(result.value):
        symbol = {ph.Norm: "‖x‖", ph.Expectation: "expectation"}.get(type(quantity), "b†A⁻¹b")
        lines += [
            (symbol if getattr(quantity, "state", None) is None else "state†x", f"{result.value:.8g}"),
            ("standard error", f"{result.stderr:.3g}{'' if result.reliable else ' (not reliable)'}"),
            ("95% interval", "{:.8g} to {:.8g}".format(*record["interval"])),
        ]
    elif not result.reliable:
        lines.append(("error bars", "not reliable"))
    shots = "exact probabilities" if result.shots is None else f"{result.shots:,}"
    pilot = f" and {result.pilot_shots:,} in the pilot" if result.pilot_shots else ""
    lines += [
        ("bias bound", f"{result.bias_bound:.3g}"),
        *setting_lines,
        ("shots", f"{shots}{pilot}, {what_ran(result.route, result.device)}"),
    ]
    if result.queries:
        lines.append(("queries", f"{result.queries:.3g} uses of A"))
    return record, lines


def entry_table(result: ph.Estimate) -> str:
    """Return the table of a vector estimate's entries, after a blank line, or "" if the value is a scalar."""
    if not np.ndim(result.value):
        return ""
    columns = enumerate(zip(result.value, result.stderr, *result.interval(), strict=True))
    rows = [[str(i), f"{x:.12g}", f"{error:.3g}", f"{low:.8g}", f"{high:.8g}"] for i, (x, error, low, high) in columns]
    return "\n\n" + aligned([["entry", "x", "stderr", "95% from", "to"], *rows], 1)
