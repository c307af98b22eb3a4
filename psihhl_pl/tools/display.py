"""Formatting for people: progress bars, tables, and numbers with sensible digits."""

import functools
import html
import math
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
from tqdm import tqdm


def progress(items: Iterable[Any] | None, description: str, show: bool = True, **options: Any) -> Any:
    """Return a `tqdm` progress bar over `items`. It is shown only if `show` is true, in a terminal or a notebook."""
    terminal, notebook = sys.stderr is not None and sys.stderr.isatty(), "ipykernel" in sys.modules
    # A notebook keeps what was printed, so there a quick job prints nothing.
    hidden = not (show and (terminal or notebook))
    return tqdm(items, description, leave=False, disable=hidden, delay=0 if terminal else 3, **options)


@functools.cache
def say_once(advice: str) -> None:
    """Print advice about a long run, above any progress bar, the first time that a process meets it."""
    if sys.stderr is not None:
        tqdm.write(f"psihhl_pl: {advice}", file=sys.stderr)


def aligned(lines: Sequence[Sequence[str]], text_columns: int) -> str:
    """Return the rows as a text table, with the first `text_columns` columns flush left and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[i]) if i < text_columns else cell.rjust(widths[i]) for i, cell in enumerate(line)
        ).rstrip()
        for line in lines
    )


def html_table(rows: Iterable[Sequence[str]], notes: Iterable[str] = (), head: Sequence[str] = ()) -> str:
    """Return a table for a notebook, with the `notes` below it. Without a `head`, each row's first cell names it.

    All text stays text. The classes keep a notebook from reading dollar signs as mathematics.
    """

    def tagged(tag: str, texts: Iterable[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    lines = [tagged("td", row) if head else tagged("th", row[:1]) + tagged("td", row[1:]) for row in rows]
    table = "".join(f"<tr>{line}</tr>" for line in [tagged("th", head), *lines] if line)
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{table}</table>{tagged("p", notes)}</div>'


def to_error(value: Any, error: float) -> str:
    """Return a number or an array as text, down to the second digit of its `error`, and in 12 digits at most."""
    size = float(np.abs(value).max(initial=0, where=np.isfinite(value)))
    resolution = max(error if math.isfinite(error) else size, 1e-10 * size) or 1.0
    last, first = (math.floor(math.log10(float(f"{x:.1e}"))) for x in (resolution, max(size, resolution)))
    last -= 1

    def real(x: float) -> str:
        x = round(float(x), -last) + 0.0
        if -5 < first < 6 or not math.isfinite(x):
            return f"{x:.{max(-last, 0)}f}"
        return f"{x:.{max(math.floor(math.log10(abs(x))) - last, 0)}e}" if x else "0"

    def number(z: complex) -> str:
        return f"({real(z.real)}+{real(z.imag)}j)".replace("+-", "-") if np.iscomplexobj(value) else real(z.real)

    return each_entry(value, number, most=12)


def each_entry(value: Any, text_of: Callable[[Any], str], most: int | None = None) -> str:
    """Return a number or an array as text. An array with over `most` entries is shown only at its ends."""
    return np.array2string(np.asarray(value), 120, formatter={"all": text_of}, threshold=most)


def upper_bound(bound: float) -> str:
    """Return a bound as text with two digits, rounded up so that it is still an upper bound."""
    return f"{float(Context(2, ROUND_CEILING).create_decimal(f'{bound:.12g}')):.2g}"


def short(value: object) -> str:
    """Return a figure, a method or a clock as text, with each long fraction in it cut to five digits."""
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.5g}"
    return re.sub(r"\d+\.\d{6,}(e[+-]\d+)?", lambda number: f"{float(number[0]):.5g}", str(value))
