"""What each command does. Each returns its JSON record and its text for people."""

import math
from argparse import Namespace
from typing import Any

import numpy as np

import psihhl_pl as ph

from ..analysis.setting import described, question_for
from ..analysis.table import aligned
from ..analysis.tune import tuned
from ..analysis.variance import Objective
from ..backends.model import Model
from ..methods.catalog import METHODS
from ..methods.recipe import Recipe
from ..problem.files import read_system
from ..problem.quantities import Quantity

Output = tuple[dict[str, Any], str]


def estimate(arguments: Namespace) -> Output:
    system, quantity = _system(arguments), _quantity(arguments)
    options = _given(arguments, "shots", "rtol", "seed", "device")
    result = ph.estimate(system, quantity, _method(arguments, system, quantity), clock=_clock(arguments), **options)
    record, lines = _report(system, quantity, result)
    if result.shots:
        model = Model(question_for(system, quantity, None, result.clock))
        variance = Objective([model], [Recipe(model.question, result.method).unit])
        readout = result.method.readout
        for key, name, other in (
            ("shots_hhl", "plain HHL", ph.HHL(readout=readout)),
            ("shots_paper", "the paper's α = 60°", ph.PsiHHL(readout=readout)),
        ):
            record[key] = result.shots * variance(other) / variance(result.method)
            used = Recipe(model.question, other).formula.readout
            lines.append((name, f"would need {record[key]:.3g} shots for this precision ({used} readout)"))
    return record, aligned(lines, 2) + _entries(result)


def solve(arguments: Namespace) -> Output:
    system, quantity = _system(arguments), ph.Solution()
    options = _given(arguments, "shots", "rtol", "seed", "device", "refine", "bounds")
    method = _method(arguments, system, quantity)
    result = ph.solve(system.A, system.b, method=method, clock=_clock(arguments), **options)
    record, lines = _report(system, quantity, result)
    return record, aligned(lines, 2) + _entries(result)


def tune(arguments: Namespace) -> Output:
    system, quantity = _system(arguments), _quantity(arguments)
    options = _given(arguments, "steps", "fixed", "pilot_shots", "seed", "device")
    best = ph.tune(system, quantity, _start(arguments), clock=_clock(arguments), **options)
    if arguments.save:
        best.save(arguments.save)
    record, lines = _setting(system, quantity, best.method, best.clock)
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
        *[("pilot shots", f"{best.pilot_shots:,}")] * bool(best.pilot_shots),
    ]
    return record, aligned(lines, 2)


def compare(arguments: Namespace) -> Output:
    options = _given(arguments, "rtol", "device")
    table = ph.compare(_system(arguments), _quantity(arguments), clock=_clock(arguments), **options)
    return {"best": table.best, "rtol": table.rtol, "rows": [row._asdict() for row in table]}, repr(table)


def resources(arguments: Namespace) -> Output:
    system, quantity, options = _system(arguments), _quantity(arguments), _given(arguments, "rtol", "device")
    cost = ph.resources(system, quantity, _method(arguments, system, quantity), clock=_clock(arguments), **options)
    rows = [
        vars(each.circuit) | {"qubits": each.qubits, "cnots": each.cnots, "depth": each.depth} for each in cost.circuits
    ]
    table = [list(rows[0]), *([f"{x:,}" if isinstance(x, int) else x for x in row.values()] for row in rows)]
    shots = f"{cost.shots:.3g} shots in all, for a standard error of {100 * options.get('rtol', 0.01):g}%"
    return vars(cost) | {"circuits": rows}, f"{aligned(table, 2)}\n\n{_named(cost.method)}\n{shots}"


def demo(arguments: Namespace) -> Output:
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
                _angles(method),
                f"{result.value:.4f}",
                f"{result.stderr:.4f}",
                f"{kept:.1%}",
                f"{needed:.3g}",
            ]
        )
    text = (
        f"The toy system of arXiv:2407.21641 at κ = {system.kappa:g}, where b†A⁻¹b = {exact:.4f}.\n"
        f"{shots:,} shots each on lightning.qubit, with the swap readout.\n\n{aligned(table, 2)}\n\n"
        f"Tuned in {len(best.history['alpha']) - 1} gradient steps: {rows[0]['shots'] / rows[2]['shots']:.0f} times "
        f"fewer shots than HHL, and {rows[1]['shots'] / rows[2]['shots']:.1f} times fewer than the paper's α."
    )
    return {"kappa": system.kappa, "exact": exact, "rows": rows}, text


def reproduce(arguments: Namespace) -> Output:
    from ..studies.reproduce import reproduce

    try:
        files = [str(path) for path in reproduce(arguments.study, arguments.out)]
    except ImportError as error:
        raise ph.InputError(str(error)) from None
    return {"files": files}, "\n".join(files)


def plain(value: Any) -> Any:
    """For JSON: a complex number is [re, im], and an infinite one is null."""
    if isinstance(value, ph.Method | ph.Clock | ph.TextbookClock):
        value = described(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _system(arguments: Namespace) -> ph.LinearSystem:
    return ph.LinearSystem.load(arguments.A, arguments.b, arguments.bounds)


def _quantity(arguments: Namespace) -> Quantity:
    name = arguments.quantity or ("expectation" if arguments.operator else "overlap")
    for option, owner in (("state", "overlap"), ("operator", "expectation"), ("normalized", "expectation")):
        if getattr(arguments, option) and name != owner:
            raise ph.InputError(f"--{option} belongs to the {owner}, not the {name}. Leave one of them out.")
    if name == "overlap":
        return ph.Overlap(arguments.state and read_system(arguments.A, arguments.state)[1])
    if name != "expectation":
        return ph.Norm() if name == "norm" else ph.Solution()
    if not arguments.operator:
        raise ph.InputError("an expectation value needs its matrix. Give --operator FILE.")
    return ph.Expectation(read_system(arguments.operator)[0], arguments.normalized)


def _clock(arguments: Namespace) -> ph.Clock | ph.TextbookClock | None:
    if not _given(arguments, "clock", "clock_qubits", "tolerance"):
        return None
    if arguments.clock != "textbook":
        return ph.Clock(arguments.clock_qubits, **_given(arguments, "tolerance"))
    if arguments.clock_qubits is None or arguments.tolerance is not None:
        raise ph.InputError("the textbook clock has a size and no tolerance. Give --clock-qubits N alone.")
    return ph.TextbookClock(arguments.clock_qubits)


def _start(arguments: Namespace) -> ph.Method | ph.Tuning:
    settings = _given(arguments, "alpha", "gamma", "readout")
    if arguments.setting:
        if settings or arguments.method:
            raise ph.InputError("--setting holds the whole method. Leave out --method, --alpha, --gamma and --readout.")
        return ph.Tuning.load(arguments.setting)
    kind = next(kind for name, kind in METHODS.items() if name.lower() == (arguments.method or "psihhl"))
    for name in settings.keys() - kind.__dataclass_fields__.keys():
        raise ph.InputError(f"{kind.__name__} has no {name}. Leave --{name} out.")
    return kind(**settings)


def _method(arguments: Namespace, system: ph.LinearSystem, quantity: Quantity) -> ph.Method | ph.Tuning | None:
    """The user's setting as it is, or else their method tuned on the model."""
    start = _start(arguments)
    if isinstance(start, ph.Tuning) or _given(arguments, "alpha", "gamma"):
        return start
    return (
        None if start == ph.PsiHHL() else tuned(Model(question_for(system, quantity, None, _clock(arguments))), start)
    )


def _angles(method: ph.Method) -> str:
    has = method.__dataclass_fields__
    texts = {"alpha": f"α = {math.degrees(method.alpha):.1f}°", "gamma": f"γ = {method.gamma:.4f}"}
    return ", ".join(text for name, text in texts.items() if name in has)


def _named(method: ph.Method) -> str:
    shares = f"shares {' : '.join(f'{x:.2f}' for x in method.split)}" if isinstance(method.split, tuple) else ""
    return ", ".join(filter(None, [type(method).__name__, _angles(method), shares]))


def _setting(
    system: ph.LinearSystem, quantity: Quantity, method: ph.Method, clock: ph.Clock | ph.TextbookClock
) -> tuple[dict[str, Any], list[tuple[str, str]]]:
    recipe = Recipe(question_for(system, quantity, None, clock), method)
    schedule, readout = recipe.question.schedule, recipe.formula.readout
    sizes = np.abs(system._embedding.ratios)
    ratio = float(method.gamma * schedule.constant / schedule.top / sizes[sizes > 0].min())
    record = {
        "method": method,
        "alpha": method.alpha,
        "gamma": method.gamma,
        "readout": readout,
        "clock": clock,
    }
    record |= {"c_over_lambda_min": ratio, "qubits": recipe.qubits, "kappa": system.kappa}
    return record, [
        ("system", f"{system.shape[0]}×{system.shape[1]}, κ = {system.kappa:.4g}"),
        ("method", f"{_named(method)}, {readout} readout"),
        ("C/λ_min", f"{ratio:.3f}"),
        ("qubits", f"{recipe.qubits}, of which {schedule.qubits} are the clock"),
    ]


def _report(system: ph.LinearSystem, quantity: Quantity, result: ph.Estimate) -> tuple[dict[str, Any], list[Any]]:
    setting, setting_lines = _setting(system, quantity, result.method, result.clock)
    names = "value", "stderr", "bias_bound", "reliable", "shots", "pilot_shots", "device", "notes"
    record = {name: getattr(result, name) for name in names} | {"interval": result.interval()} | setting
    lines = []
    if not np.ndim(result.value):
        symbol = {ph.Norm: "‖x‖", ph.Expectation: "expectation"}.get(type(quantity), "b†A⁻¹b")
        lines += [
            (symbol if getattr(quantity, "state", None) is None else "state†x", f"{result.value:.8g}"),
            ("standard error", f"{result.stderr:.3g}{'' if result.reliable else ' (too few shots)'}"),
            ("95% interval", "{:.8g} to {:.8g}".format(*record["interval"])),
        ]
    shots = "exact probabilities" if result.shots is None else f"{result.shots:,}"
    pilot = f" and {result.pilot_shots:,} in the pilot" if result.pilot_shots else ""
    lines += [
        ("bias bound", f"{result.bias_bound:.3g}"),
        *setting_lines,
        ("shots", f"{shots}{pilot}, on {result.device}"),
    ]
    return record, lines


def _entries(result: ph.Estimate) -> str:
    if not np.ndim(result.value):
        return ""
    columns = enumerate(zip(result.value, result.stderr, *result.interval(), strict=True))
    rows = [[str(i), f"{x:.12g}", f"{error:.3g}", f"{low:.8g}", f"{high:.8g}"] for i, (x, error, low, high) in columns]
    return "\n\n" + aligned([["entry", "x", "stderr", "95% from", "to"], *rows], 1)
