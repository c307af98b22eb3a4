"""From parsed arguments to the library's objects."""

from argparse import Namespace
from typing import Any

import psihhl_pl as ph

from ..files.read import read_system
from ..inverters.phase_estimation.clock import as_clock
from ..methods.catalog import METHODS
from ..problem.quantities import problem_of
from ..problem.system import Quantity
from ..tuning.default import tuned_on_model
from ..verbs.scaling import system_to_run


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def system_of(arguments: Namespace) -> ph.LinearSystem:
    return ph.LinearSystem.load(arguments.A, arguments.b, arguments.bounds)


def quantity_of(arguments: Namespace) -> Quantity:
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


def clock_of(arguments: Namespace) -> ph.Clock | ph.TextbookClock | None:
    if not given(arguments, "clock", "clock_qubits", "tolerance"):
        return None
    if arguments.clock != "textbook":
        return ph.Clock(arguments.clock_qubits, **given(arguments, "tolerance"))
    if arguments.clock_qubits is None or arguments.tolerance is not None:
        raise ph.InputError("the textbook clock has a size and no tolerance. Give --clock-qubits N alone.")
    return ph.TextbookClock(arguments.clock_qubits)


def start_of(arguments: Namespace) -> ph.Method | ph.Tuning:
    settings = given(arguments, "alpha", "gamma", "readout")
    if arguments.setting:
        if settings or arguments.method:
            raise ph.InputError("--setting holds the whole method. Leave out --method, --alpha, --gamma and --readout.")
        return ph.Tuning.load(arguments.setting)
    kind = next(kind for name, kind in METHODS.items() if name.lower() == (arguments.method or "psihhl"))
    for name in settings.keys() - kind.__dataclass_fields__.keys():
        raise ph.InputError(f"{kind.__name__} has no {name}. Leave --{name} out.")
    return kind(**settings)


def method_of(arguments: Namespace, system: ph.LinearSystem, quantity: Quantity) -> ph.Method | ph.Tuning | None:
    """The user's setting as it is, or else their method tuned on the model."""
    start = start_of(arguments)
    if isinstance(start, ph.Tuning) or given(arguments, "alpha", "gamma"):
        return start
    return (
        None
        if start == ph.PsiHHL()
        else tuned_on_model(
            problem_of(system_to_run(system, clock_of(arguments), arguments.device), quantity),
            start,
            as_clock(clock_of(arguments)),
        )
    )
