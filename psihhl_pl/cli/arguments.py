"""The commands and options of the command line."""

import argparse
import json
from typing import Any, NoReturn

from .. import __version__
from ..errors import InputError
from ..studies import STUDIES


class _Parser(argparse.ArgumentParser):
    """A parser that raises `InputError` for a wrong argument, where argparse would print its usage and exit."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _count(text: str) -> int | float:
    """Parse a count written like 1000000, 1_000_000 or 1e6. The library checks later that it is whole."""
    try:
        return int(text)
    except ValueError:
        return float(text)


_count.__name__ = "number"  # argparse shows this name in its error for an invalid value.

_OPTIONS: dict[str, dict[str, Any]] = {
    "--quantity": {
        "choices": ("overlap", "expectation", "norm", "solution"),
        "help": "what to find (default: overlap, b†x; expectation if --operator is given)",
    },
    "--state": {"metavar": "FILE", "help": "the overlap's state, in place of b"},
    "--operator": {"metavar": "FILE", "help": "the matrix of an expectation value"},
    "--normalized": {"action": "store_true", "help": "divide the expectation value by x†x"},
    "--method": {
        "type": lambda text: text.lower().replace("-", ""),
        "choices": ("psihhl", "hhl", "balanced", "spectral", "qsvt", "filter"),
        "help": "default: psihhl. It is tuned, unless --alpha or --gamma is given",
    },
    "--alpha": {"type": float, "help": "the mixing angle in radians; tune starts from it"},
    "--gamma": {"type": float, "help": "the scaling, above 0 and up to 1; tune starts from it"},
    "--norm": {"type": float, "help": "the filter's guess of ‖x‖ (default: found by a pilot)"},
    "--rounds": {
        "type": int,
        "metavar": "M",
        "help": "amplify hhl (the default then), qsvt or filter, by up to M rounds",
    },
    "--mitigate": {"action": "store_true", "help": "extrapolate to zero noise, from gates folded 1, 3 and 5 times"},
    "--calibrate": {"action": "store_true", "help": "as --mitigate, and correct for misread bits too"},
    "--readout": {"choices": ("auto", "swap", "uncompute", "hadamard"), "help": "default: auto"},
    "--setting": {"metavar": "FILE", "help": "the method and clock that psihhl tune --save wrote"},
    "--shots": {
        "type": _count,
        "metavar": "N",
        "help": "total shots (default: exact probabilities); tune then counts the device's bias too",
    },
    "--rtol": {"type": float, "metavar": "R", "help": "the relative standard error to reach"},
    "--atol": {"type": float, "metavar": "E", "help": "the absolute standard error to reach, added to --rtol's"},
    "--precision": {
        "type": float,
        "metavar": "E",
        "help": "the precision of each rotation, for counting T gates (default: 1e-9 or finer)",
    },
    "--physical": {"action": "store_true", "help": "also the physical qubits and seconds on a surface code"},
    "--cost": {
        "choices": ("shots", "queries", "cnots", "toffolis", "t_gates", "seconds"),
        "help": "what to rank by (default: shots)",
    },
    "--max-cnots": {"type": _count, "metavar": "N", "help": "the most CNOTs in one circuit"},
    "--max-queries": {"type": _count, "metavar": "N", "help": "the most uses of A in one circuit"},
    "--grid": {
        "type": _count,
        "nargs": "+",
        "metavar": "SIDE",
        "help": "in place of the files: the Laplacian on a grid with this many points on each axis",
    },
    "--spacing": {
        "type": float,
        "nargs": "+",
        "metavar": "H",
        "help": "the grid's spacing, for all axes or each (default: 1)",
    },
    "--boundary": {
        "nargs": "+",
        "metavar": "KIND",
        "help": "dirichlet (the default), neumann, periodic or a pair such as dirichlet-neumann, for all axes or each",
    },
    "--shift": {"type": float, "metavar": "S", "help": "add this multiple of the identity to the grid's operator"},
    "--coefficient": {
        "type": json.loads,
        "metavar": "VALUES",
        "help": "the material, as a small array such as [[1,10],[10,1]] that is stretched over the grid or the period",
    },
    "--period": {"type": _count, "nargs": "+", "metavar": "P", "help": "the points after which the material repeats"},
    "--source": {
        "type": json.loads,
        "metavar": "VALUES",
        "help": "b, as a small array that is stretched over the grid",
    },
    "--region": {
        "type": json.loads,
        "metavar": "VALUES",
        "help": "the overlap's state, as a small array over the grid",
    },
    "--a-name": {"metavar": "NAME", "help": "the variable, sheet or range of cells that holds A"},
    "--b-name": {"metavar": "NAME", "help": 'the variable, sheet or range that holds b; "" takes none from A\'s file'},
    "--layout": {"help": "how to read a table that has two readings; the error that asks for it lists them"},
    "--symmetric": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether entries that are listed in one triangle stand for both",
    },
    "--precondition": {
        "nargs": "?",
        "const": "auto",
        "choices": ("auto", "jacobi", "ruiz", "multilevel"),
        "help": "lower κ by scaling, or by a grid's multilevel frame; results stay in your units",
    },
    "--seed": {"type": int, "metavar": "S", "help": "the seed of the random shots"},
    "--path": {"metavar": "FILE", "help": "record the shots in this JSON file, and carry on from it"},
    "--steps": {"type": int, "metavar": "N", "help": "the most optimizer steps"},
    "--fixed": {
        "action": "append",
        "choices": ("alpha", "gamma", "split"),
        "help": "leave this setting untuned; give it once for each",
    },
    "--pilot-shots": {"type": _count, "metavar": "N", "help": "tune from this many shots alone"},
    "--save": {"metavar": "FILE", "help": "write the setting as JSON"},
    "--refine": {"type": int, "default": 0, "metavar": "K", "help": "rounds of iterative refinement"},
    "--bounds": {
        "type": float,
        "nargs": 2,
        "metavar": ("LO", "HI"),
        "help": "limits of the nonzero singular values",
    },
    "--clock": {
        "choices": ("fitted", "walk", "textbook"),
        "help": "default: fitted. The walk uses A only through queries",
    },
    "--clock-qubits": {"type": int, "metavar": "N", "help": "default: the fewest that meet the tolerance"},
    "--tolerance": {"type": float, "help": "the relative bias of the clock, QSVT or the filter (default: 1e-3)"},
    "--device": {"help": "a PennyLane device, or model (default: lightning.qubit)"},
    "--gate-by-gate": {"action": "store_true", "help": "have the device run the whole circuits and draw the shots"},
}
_QUANTITY = ("--quantity", "--region", "--state", "--operator", "--normalized")
_NOISE = ("--mitigate", "--calibrate")
_METHOD = ("--method", "--alpha", "--gamma", "--norm", "--readout", "--rounds", *_NOISE, "--setting")
_SHOTS = ("--shots", "--rtol", "--atol", "--seed")
_SYSTEM = ("--a-name", "--b-name", "--layout", "--symmetric", "--bounds", "--precondition")
GRID_OPTIONS = ("spacing", "boundary", "shift", "coefficient", "period", "source", "region")
_GRID = ("--grid", *(f"--{name}" for name in GRID_OPTIONS if name != "region"))
_EVERY = (*_SYSTEM, *_GRID, "--clock", "--clock-qubits", "--tolerance", "--device", "--gate-by-gate")
_COMMANDS = {
    "estimate": ("a quantity of x, with its error bar", (*_SHOTS, "--path", *_QUANTITY, *_METHOD)),
    "tune": (
        "the α, γ and split with the least variance",
        (*_QUANTITY, *_METHOD, "--steps", "--fixed", "--pilot-shots", "--shots", "--seed", "--save"),
    ),
    "compare": (
        "every valid method, tuned, cheapest first",
        ("--rtol", "--cost", "--max-cnots", "--max-queries", *_QUANTITY),
    ),
    "solve": ("the solution x, with error bars", (*_SHOTS, "--refine", *_METHOD)),
    "resources": (
        "qubits, queries, gates and shots, without simulating",
        ("--rtol", "--atol", "--precision", "--physical", *_QUANTITY, *_METHOD),
    ),
}


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="psihhl", description="Solve A x = b with HHL and Psi-HHL circuits.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"psihhl {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=f"Print {summary}.", allow_abbrev=False)
        command.add_argument("--json", action="store_true", help="print one JSON object")
        return command

    for name, (summary, options) in _COMMANDS.items():
        command = add(name, summary)
        command.add_argument(
            "A", nargs="?", help="a MATLAB, Octave, Excel, Matrix Market, Harwell-Boeing, NumPy or text file"
        )
        command.add_argument("b", nargs="?", help="likewise (default: the b in A's file, or all ones)")
        for option in (*options, *_EVERY):
            command.add_argument(option, **_OPTIONS[option])
    add("demo", "the paper's toy system tuned through lightning, beside HHL and the paper's α")
    reproduce = add("reproduce", "the names of the tables and figures that it writes for the paper's studies")
    listed = "; ".join(f"{name}: {summary}" for name, summary in STUDIES.items())
    reproduce.add_argument("study", nargs="?", choices=STUDIES, metavar="study", help=f"default: all. {listed}")
    reproduce.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")
    return top
