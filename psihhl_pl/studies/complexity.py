"""The paper's comparison of complexities: how each method's cost for 1% grows with κ."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends.ideal import Model
from ..costs.record import priced
from ..examples import toy
from ..inference.precision import Precision
from ..inverters.phase_estimation.clock import TextbookClock, WalkClock, as_clock
from ..methods.amplified import Amplified
from ..methods.base import Method
from ..methods.estimator import estimator_for
from ..methods.filter import Filter
from ..methods.qsvt import QSVT
from ..operators import Laplacian
from ..problem.quantities import Overlap, problem_of
from ..problem.system import LinearSystem
from ..tools.display import progress
from ..tuning.budget import best_rounds
from ..verbs.comparison import UNITS
from ..verbs.tune import tune
from .report import METHODS, PAPER, PLAIN, TUNED, UNCOMPUTE, Case, Report

_RTOL = 0.01
_CLOCKS = range(5, 18, 2)  # κ = 2^(n−1)
_FITTED = 3  # Exponents are fitted to this many of the largest κ, since the paper's claims are asymptotic.
_UNITS = ("shots", "queries", "t_gates")
_WORST = "b on the largest λ"

AMPLIFIED, POLYNOMIAL, FILTER = "HHL, amplified", "QSVT", "Filter"
_METHODS: dict[str, Method] = METHODS | {
    AMPLIFIED: METHODS[UNCOMPUTE],
    POLYNOMIAL: QSVT(readout="uncompute"),
    FILTER: Filter(),
}
# The powers of κ in the paper's introduction. It quotes the last for Costa et al.'s solver, which Filter replaces here.
_CLAIMS = {PLAIN: 3, PAPER: 1, TUNED: 1, UNCOMPUTE: 3, AMPLIFIED: 2, FILTER: 1}


def _toys(n: int) -> dict[str, Case]:
    """Return the paper's 4×4 system with κ = 2^(n−1), by label, for the paper's b and for b on the largest eigenvalue.

    Each comes with a clock of `n` qubits, which holds every eigenvalue exactly, as the paper assumes.
    """
    return {_WORST: (toy(n, (0, 0, 0, 1)), TextbookClock(n)), "the paper's b": (toy(n), TextbookClock(n))}


def _laplacians(n: int) -> dict[str, Case]:
    """Return 1-D Laplacians with about three times the κ of `toy(n)`, on the walk clock.

    On these systems, no method's gates are built from the matrix's eigenvectors.
    """
    size = 2 ** ((n + 3) // 2)
    fastest = np.sin(np.pi * size / (size + 1) * np.arange(1, size + 1))
    sides = {f"Laplacian, {_WORST}": fastest, "Laplacian, b all ones": None}
    return {family: (LinearSystem(Laplacian(size), b), WalkClock()) for family, b in sides.items()}


def complexity(report: Report) -> None:
    """Write each method's cost against κ, for the toys and for 1-D Laplacians."""
    _study(report, "complexity", _toys)
    _study(report, "complexity-walk", _laplacians)


def _study(report: Report, name: str, cases: Callable[[int], dict[str, Case]]) -> None:
    """Write the table and figure of costs for the systems `cases(n)`, and the exponents of κ fitted to them."""
    points = [(family, label, case) for n in _CLOCKS for family, case in cases(n).items() for label in _METHODS]
    records = [_record(*point) for point in progress(points, "counting")]
    report.table(name, records)
    families, exponents = list(dict.fromkeys(record["b"] for record in records)), []
    with report.figure(name, len(families), len(_UNITS), sharex=True, sharey="col") as axes:
        for family, row in zip(families, axes, strict=True):
            for label, marker in zip(_METHODS, "os^vDPX", strict=True):
                line = [record for record in records if (record["b"], record["method"]) == (family, label)]
                fit: dict[str, Any] = {"b": family, "method": label, "device": "model", "claimed": _CLAIMS.get(label)}
                for unit, ax in zip(_UNITS, row, strict=True):
                    kappas, costs = np.array([(record["kappa"], record[unit]) for record in line]).T
                    fit[unit] = float(np.polyfit(np.log(kappas[-_FITTED:]), np.log(costs[-_FITTED:]), 1)[0])
                    ax.loglog(kappas, costs, marker=marker, markersize=4, label=label)
                    ax.set(title=family, ylabel=f"{UNITS[unit]} in all, for {_RTOL:.0%}")
                    ax.grid(True, alpha=0.3)
                exponents.append(fit)
        for ax in axes[-1]:
            ax.set_xlabel("condition number κ")
    report.table(f"{name}-exponents", exponents)


def _record(family: str, label: str, case: Case) -> dict[str, Any]:
    """Return the row of the table that holds one method's costs on one system."""
    system, method, model, rounds = case[0], _METHODS[label], Model(), 0
    clock = as_clock(case[1], system)
    problem = problem_of(system, Overlap())
    if label == TUNED:
        method = tune(system, Overlap(), method, clock=clock, device="model").method
    if label == AMPLIFIED:
        method = Amplified(method, rounds := best_rounds(estimator_for(problem, method, clock), model, _RTOL))
    costs = priced(estimator_for(problem, method, clock), Precision(_RTOL, 0.0), model)
    record = {"b": family, "method": label, "device": "model", "kappa": system.kappa, "rounds": rounds}
    return record | {unit: costs.total(unit) for unit in _UNITS} | {"queries_a_shot": costs.longest("queries")}
