"""The paper's comparison of complexities: how each method's cost for 1% grows with κ."""

from typing import Any

import numpy as np

from ..backends.ideal import Model
from ..examples import toy
from ..inverters.phase_estimation.clock import TextbookClock
from ..methods.amplified import Amplified
from ..methods.base import Method
from ..methods.estimator import estimator_for
from ..methods.filter import Filter
from ..methods.qsvt import QSVT
from ..problem.quantities import Overlap, problem_of
from ..tools.progress import progress
from ..tuning.costs import Costs
from ..tuning.rounds import best_rounds
from ..verbs.comparison import UNITS
from ..verbs.tune import tune
from .report import METHODS, PAPER, PLAIN, TUNED, UNCOMPUTE, Report

_RTOL = 0.01
_CLOCKS = range(5, 18, 2)  # κ = 2^(n−1)
_FITTED = 3  # the largest κ, since the claims are for large κ
_UNITS = ("shots", "queries", "t_gates")
_FAMILIES = {"b on the largest λ": (0, 0, 0, 1), "the paper's b": tuple(toy(3).b)}

AMPLIFIED, POLYNOMIAL, FILTER = "HHL, amplified", "QSVT", "Filter"
_METHODS: dict[str, Method] = METHODS | {
    AMPLIFIED: METHODS[UNCOMPUTE],
    POLYNOMIAL: QSVT(readout="uncompute"),
    FILTER: Filter(),
}
# The powers of κ in its introduction. It quotes the last for Costa et al.'s solver, whose place the filter takes.
_CLAIMS = {PLAIN: 3, PAPER: 1, TUNED: 1, UNCOMPUTE: 3, AMPLIFIED: 2, FILTER: 1}


def complexity(report: Report) -> None:
    points = [(family, label, n) for family in _FAMILIES for label in _METHODS for n in _CLOCKS]
    records = [_record(*point) for point in progress(points, "counting")]
    report.table("complexity", records)
    exponents = []
    with report.figure("complexity", len(_FAMILIES), len(_UNITS), sharex=True, sharey="col") as axes:
        for family, row in zip(_FAMILIES, axes, strict=True):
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
    report.table("complexity-exponents", exponents)


def _record(family: str, label: str, n: int) -> dict[str, Any]:
    # The paper's analysis takes the clock to hold every eigenvalue exactly, as this one does.
    system, clock, method, model, rounds = toy(n, _FAMILIES[family]), TextbookClock(n), _METHODS[label], Model(), 0
    problem = problem_of(system, Overlap())
    if label == TUNED:
        method = tune(system, Overlap(), method, clock=clock, device="model").method
    if label == AMPLIFIED:
        method = Amplified(method, rounds := best_rounds(estimator_for(problem, method, clock), model, _RTOL))
    costs = Costs(estimator_for(problem, method, clock), model, _RTOL)
    record = {"b": family, "method": label, "device": "model", "kappa": system.kappa, "rounds": rounds}
    return record | {unit: costs.total(unit) for unit in _UNITS} | {"queries_a_shot": costs.longest("queries")}
