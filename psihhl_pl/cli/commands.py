"""The commands of `psihhl`. Each function takes the parsed arguments, and returns a JSON record and a text report."""

import os
from argparse import Namespace
from typing import Any

import psihhl_pl as ph

from ..backends.ideal import Model
from ..files.saving import check_writable
from ..inference.result import what_ran
from ..inverters.phase_estimation.clock import as_clock
from ..problem.quantities import problem_of
from ..tools.display import aligned
from ..tuning.objective import Objective
from ..verbs.arguments import system_to_run
from ..verbs.comparison import settings_text
from ..verbs.solve import is_zero, solve_system
from .bill import bill
from .options import clock_of, given, initial_method, method_of, problem_given, question_of, system_of
from .reports import entry_table, estimate_record, estimate_report, setting_report

Output = tuple[dict[str, Any], str]


def estimate(arguments: Namespace) -> Output:
    """Estimate a quantity. After a run with shots, also report the shots that HHL and the paper's α would need."""
    system, quantity = question_of(arguments)
    options = given(arguments, "shots", "rtol", "atol", "seed", "device", "path")
    result = ph.estimate(system, quantity, method_of(arguments, system, quantity), clock=clock_of(arguments), **options)
    record, lines = estimate_report(system, quantity, result)
    if result.shots and result.clock:
        variance = Objective(
            [problem_of(system_to_run(system, result.clock, "model"), quantity)], as_clock(result.clock), Model()
        )
        readout, ours = result.method.readout, variance(result.method)
        for key, name, other in (
            ("shots_hhl", "plain HHL", ph.HHL(readout=readout)),
            ("shots_paper", "the paper's α = 60°", ph.PsiHHL(readout=readout)),
        ):
            record[key] = result.shots * variance(other) / ours
            used = variance.estimators(other)[0].readout
            lines.append((name, f"would need {record[key]:.3g} shots for this precision ({used} readout)"))
    return record, aligned(lines, 2) + entry_table(result)


def solve(arguments: Namespace) -> Output:
    A, b = problem_given(arguments)
    if not arguments.grid and b is not None and is_zero(b):
        result = ph.solve(A, b, bounds=arguments.bounds)
        return estimate_record(result), entry_table(result).lstrip()
    system, quantity = system_of(arguments, (A, b)), ph.Solution()
    options = given(arguments, "shots", "rtol", "atol", "seed", "device", "refine")
    method = method_of(arguments, system, quantity)
    result = solve_system(system, method=method, clock=clock_of(arguments), **options)
    record, lines = estimate_report(system, quantity, result)
    return record, aligned(lines, 2) + entry_table(result)


def tune(arguments: Namespace) -> Output:
    system, quantity = question_of(arguments)
    options = given(arguments, "steps", "fixed", "pilot_shots", "shots", "seed", "device")
    if arguments.save:
        check_writable(arguments.save)
        inputs = filter(None, (arguments.A, arguments.b, arguments.state, arguments.operator))
        if os.path.exists(arguments.save) and any(os.path.samefile(arguments.save, path) for path in inputs):
            raise ph.InputError(f"--save would overwrite the input {arguments.save}. Choose another path.")
    best = ph.tune(system, quantity, initial_method(arguments), clock=clock_of(arguments), **options)
    if arguments.save:
        best.save(arguments.save)
    record, lines = setting_report(system, quantity, best.method, best.clock)
    steps = len(best.history["variance"]) - 1
    record |= {
        "variance": best.variance,
        "converged": best.converged,
        "steps": steps,
        "pilot_shots": best.pilot_shots,
    }
    lines += [
        ("variance", f"{best.variance:.6g} a shot, from {best.history['variance'][0]:.6g}"),
        ("converged", f"{'yes' if best.converged else 'no'}, after {steps} steps"),
    ]
    if best.pilot_shots:
        lines.append(("pilot shots", f"{best.pilot_shots:,}"))
    return record, aligned(lines, 2)


def compare(arguments: Namespace) -> Output:
    options = given(arguments, "rtol", "cost", "max_cnots", "max_queries", "device")
    table = ph.compare(*question_of(arguments), clock=clock_of(arguments), **options)
    names = ["name", "readout", "method", "variance", "shots", "qubits", "bias_bound", "clock", "diagonalised"]
    names += ["shots_are_bound", "shots_are_forecast"]
    rows = [
        {name: getattr(row, name) for name in names}
        | {unit: row.longest(unit) for unit in table.units}
        | {f"total_{unit}": row.total(unit) for unit in table.units}
        for row in table
    ]
    return {"best": table.best, "rtol": table.rtol, "cost": table.cost, "rows": rows}, repr(table)


def resources(arguments: Namespace) -> Output:
    (system, quantity), options = question_of(arguments), given(arguments, "rtol", "atol", "device", "precision")
    cost = ph.resources(system, quantity, method_of(arguments, system, quantity), clock=clock_of(arguments), **options)
    return bill(cost, options.get("rtol"), options.get("atol"), arguments.physical)


def demo(arguments: Namespace) -> Output:
    """Compare HHL, the paper's Psi-HHL and tuned Psi-HHL on the paper's toy system."""
    system, quantity, clock, shots = ph.examples.toy(8), ph.Overlap(), ph.TextbookClock(8), 10**7
    best, exact = ph.tune(system, quantity, ph.PsiHHL(), clock=clock), system.exact(quantity)
    rows, table = [], [["method", "setting", "b†A⁻¹b", "stderr", "kept", "shots for 1%"]]
    for name, method in (("HHL", ph.HHL()), ("Psi-HHL, paper", ph.PsiHHL()), ("Psi-HHL, tuned", best.method)):
        result = ph.estimate(system, quantity, method, shots=shots, seed=0, clock=clock)
        needed = float(ph.variance(system, quantity, method, clock=clock)) / (0.01 * exact) ** 2
        kept = 1 - sum(counts["rejected"] for counts in result.counts or ()) / shots
        rows.append({"name": name, "method": method, "value": result.value, "stderr": result.stderr, "shots": needed})
        table.append(
            [
                name,
                settings_text(method),
                f"{result.value:.4f}",
                f"{result.stderr:.4f}",
                f"{kept:.1%}",
                f"{needed:.3g}",
            ]
        )
    text = (
        f"The toy system of arXiv:2407.21641 at κ = {system.kappa:g}, where b†A⁻¹b = {exact:.4f}.\n"
        f"{shots:,} shots each, {what_ran(result.route, result.device)}, with the swap "
        f"readout.\n\n{aligned(table, 2)}\n\nTuned in {len(best.history['alpha']) - 1} gradient steps: "
        f"{rows[0]['shots'] / rows[2]['shots']:.0f} times fewer shots than HHL, and "
        f"{rows[1]['shots'] / rows[2]['shots']:.1f} times fewer than the paper's α."
    )
    return {"kappa": system.kappa, "exact": exact, "route": result.route, "rows": rows}, text


def reproduce(arguments: Namespace) -> Output:
    """Run the paper's studies, and list the files that they wrote."""
    from ..studies.reproduce import reproduce as run_studies

    try:
        files = [str(path) for path in run_studies(arguments.study, arguments.out)]
    except ImportError as error:
        raise ph.InputError(str(error)) from None
    return {"files": files}, "\n".join(files)
