"""Building the library's objects from the parsed arguments."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import psihhl_pl as ph

from ..files.read import read_matrix, read_system, read_vector
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import settings_of
from ..methods.catalog import METHODS
from ..operators.reading import encode
from ..problem.system import Quantity, from_file
from ..verbs.arguments import system_to_run
from .arguments import GRID_OPTIONS
from .grid import grid_problem


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Return those of the named options that have a value, as keyword arguments."""
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


_FILE_OPTIONS = "a_name", "b_name", "layout", "symmetric"


def problem_given(arguments: Namespace) -> tuple[Any, Any]:
    """Return A and b, from the files or from `--grid`."""
    if (arguments.A is None) == (arguments.grid is None):
        raise ph.InputError("give either the file that holds A, or --grid and the points on each axis.")
    others, source = (_FILE_OPTIONS, "a file") if arguments.grid else (GRID_OPTIONS, "--grid")
    for name in given(arguments, *others):
        raise ph.InputError(f"--{name.replace('_', '-')} goes only with {source}. Leave it out.")
    if arguments.grid:
        return grid_problem(arguments)
    return read_system(arguments.A, arguments.b, **given(arguments, *_FILE_OPTIONS))


def system_of(arguments: Namespace, read: tuple[Any, Any] | None = None) -> ph.LinearSystem:
    """Return the system to solve. `read` is A and b, if the files have been read already."""
    A, b = read or problem_given(arguments)
    walks = arguments.grid or arguments.clock == "walk"  # Then QSVT and the filter use the walk's encoding too.
    system = ph.LinearSystem(encode(A), b, arguments.bounds) if walks else from_file(A, b, arguments.bounds)
    return system.preconditioned(arguments.precondition) if arguments.precondition else system


def question_of(arguments: Namespace) -> tuple[ph.LinearSystem, Quantity]:
    """Return the system and the quantity that the arguments ask about."""
    system = system_of(arguments)
    return system, _quantity_of(arguments, system)


def _quantity_of(arguments: Namespace, system: ph.LinearSystem) -> Quantity:
    name = arguments.quantity or ("expectation" if arguments.operator else "overlap")
    owners = {"state": "overlap", "region": "overlap", "operator": "expectation", "normalized": "expectation"}
    for option, owner in owners.items():
        if getattr(arguments, option) and name != owner:
            raise ph.InputError(f"--{option} belongs to the {owner}, not the {name}. Leave one of them out.")
    if arguments.region is not None:
        if arguments.state:
            raise ph.InputError("--state and --region both give the overlap's state. Leave one of them out.")
        return ph.Overlap(ph.operators.Field(arguments.region, tuple(arguments.grid)))
    if name == "overlap":
        return ph.Overlap(arguments.state and read_vector(arguments.state, system.shape[1]))
    if name != "expectation":
        return ph.Norm() if name == "norm" else ph.Solution()
    if not arguments.operator:
        raise ph.InputError("an expectation value needs its matrix. Give --operator FILE.")
    return ph.Expectation(read_matrix(arguments.operator), arguments.normalized)


def clock_of(arguments: Namespace) -> AnyClock | None:
    """Return the clock that the options describe, or None if the library should choose it."""
    if not given(arguments, "clock", "clock_qubits", "tolerance"):
        return None
    if arguments.clock != "textbook":
        kind = ph.WalkClock if arguments.clock == "walk" else ph.Clock
        return kind(arguments.clock_qubits, **given(arguments, "tolerance"))
    if arguments.clock_qubits is None or arguments.tolerance is not None:
        raise ph.InputError("the textbook clock has a size and no tolerance. Give --clock-qubits N alone.")
    return ph.TextbookClock(arguments.clock_qubits)


def initial_method(arguments: Namespace) -> ph.Method | ph.Tuning:
    """Return the method that the options describe, before any tuning, or the `Tuning` that `--setting` names."""
    settings = given(arguments, "alpha", "gamma", "norm", "readout")
    if arguments.setting:
        for name in [*settings, *given(arguments, "method", "rounds")]:
            raise ph.InputError(f"--setting holds the whole method. Leave out --{name}.")
        saved = ph.Tuning.load(arguments.setting)
        return replace(saved, method=_mitigated(saved.method, arguments))
    chosen = arguments.method or ("psihhl" if arguments.rounds is None else "hhl")
    kind = next(kind for name, kind in METHODS.items() if name.lower() == chosen)
    if "tolerance" in kind.__dataclass_fields__:
        settings |= given(arguments, "tolerance")
    for name in settings.keys() - kind.__dataclass_fields__.keys():
        raise ph.InputError(f"{kind.__name__} has no {name}. Leave --{name} out.")
    method = kind(**settings) if arguments.rounds is None else ph.Amplified(kind(**settings), arguments.rounds)
    return _mitigated(method, arguments)


def _mitigated(method: ph.Method, arguments: Namespace) -> ph.Method:
    """Return the method wrapped in `Mitigated` if `--mitigate` or `--calibrate` is given, and otherwise as it is."""
    return ph.Mitigated(method, calibrate=arguments.calibrate) if arguments.mitigate or arguments.calibrate else method


def method_of(arguments: Namespace, system: ph.LinearSystem, quantity: Quantity) -> ph.Method | ph.Tuning | None:
    """Return the method to run, with its α and γ tuned on the model unless the user fixed a setting.

    If the options choose no method at all, return None, so that the library takes its default.
    """
    start = initial_method(arguments)
    if (
        isinstance(start, ph.Tuning)
        or given(arguments, "alpha", "gamma", "rounds")
        or "gamma" not in settings_of(start)
    ):
        return start
    if start == ph.PsiHHL() and not arguments.method:
        return None
    clock = clock_of(arguments)
    return ph.tune(system_to_run(system, clock, arguments.device), quantity, start, clock=clock, device="model").method
