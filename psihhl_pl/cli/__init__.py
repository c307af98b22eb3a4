"""The command ``psihhl``. PennyLane and JAX are imported only once the arguments have been parsed."""

import json
import re
import sys
import warnings
from collections.abc import Sequence

from ..errors import InputError, PsiHHLWarning, TooLargeError, one_line
from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 0, or 2 after an error, or 130 after an interrupt."""
    try:
        arguments = parser().parse_args(argv)
        from .. import gate_by_gate
        from . import commands, reports

        if getattr(arguments, "gate_by_gate", False):
            arguments.device = gate_by_gate(arguments.device)

        with warnings.catch_warnings():
            warnings.simplefilter("default", PsiHHLWarning)
            warned: set[str] = set()

            def show(message: Warning | str, *_: object, **__: object) -> None:
                warned.add(str(message))
                _print_to_stderr(f"warning: {message}")

            warnings.showwarning = show
            record, text = getattr(commands, arguments.command)(arguments)
        notes = [f"note: {note}" for note in record.get("notes", ()) if note not in warned]
        text = re.sub(r'system.preconditioned\("?(\w*)"?\)', _as_option, "\n".join([text, *notes]))
    except (InputError, TooLargeError) as error:
        _print_to_stderr(f"error: {error}")
        return 2
    except MemoryError:
        _print_to_stderr("error: the memory ran out. Use --device model, or a smaller system or clock.")
        return 2
    except KeyboardInterrupt:
        _print_to_stderr("interrupted")
        return 130
    output = json.dumps(reports.json_ready(record)) if arguments.json else text
    encoding = sys.stdout.encoding or "utf-8"
    print(output.encode(encoding, "replace").decode(encoding))
    return 0


def _print_to_stderr(message: str) -> None:
    print(f"psihhl: {one_line(message)}", file=sys.stderr)


def _as_option(call: re.Match[str]) -> str:
    """Return the `--precondition` option that replaces a regex match of `system.preconditioned(...)` in a message."""
    return f"--precondition {call[1]}".strip()
