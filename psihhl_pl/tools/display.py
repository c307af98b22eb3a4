"""What a person sees in a terminal: a progress bar, which a log does not get, and text in columns."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any

from tqdm import tqdm


def progress(items: Iterable[Any] | None, description: str, show: bool = True, **options: Any) -> Any:
    terminal, notebook = sys.stderr is not None and sys.stderr.isatty(), "ipykernel" in sys.modules
    # A notebook keeps what was printed, so there a quick job prints nothing.
    hidden = not (show and (terminal or notebook))
    return tqdm(items, description, leave=False, disable=hidden, delay=0 if terminal else 3, **options)


def aligned(lines: Sequence[Sequence[str]], text_columns: int) -> str:
    """The first `text_columns` are set flush left, and the numbers after them flush right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i]) for i, cell in enumerate(line)
        ).rstrip()
        for line in lines
    )
