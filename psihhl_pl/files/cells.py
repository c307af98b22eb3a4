"""Splitting a text table into cells, and converting the cells to numbers under one decimal mark."""

import contextlib
import csv
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from .text import Line, line_error, parse_number, plain_numbers, quoted

_LINES_FOR_SEPARATOR = 20  # lines: enough to get past a few faulty ones
_ENDS_IN_NUMBER = re.compile(r"(?:[\d.)]|[\d+-][ij]|nan|inf)$", re.IGNORECASE)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) ([+-]) (?=[\d.,eE+-]+[ij])")
_COMMA_DECIMAL = re.compile(r"[+-]?\d+(?:,\d+)?(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'’\xa0\u202f])\d{3}(?:(?P=mark)\d{3})*(?:[.,]\d+)?")
_MAY_BE_GROUPED = re.compile(r"[.,]\d{3}[.,]|['’\xa0\u202f]")
_NOT_PLAIN = re.compile(r"[^0-9eE+\-., ]")
# A mark that cannot separate thousands, for want of 1 to 3 digits before it or of 3 digits after it.
_SURELY_DECIMAL = re.compile(r"(?<!\d)0?[.,]|\d{4}[.,]|[.,](?!\d{3}(?![\deEdD]))")


class Row(NamedTuple):
    line: int
    cells: list[str]


def find_separator(lines: list[Line], vector: bool) -> str:
    """Return the character that separates a text table's cells: a semicolon, a tab, a comma or a space.

    It is judged from the last `lines`, because a title may hold any punctuation. If a `vector` is expected, lines like
    `1,5` may be single numbers with a decimal comma.
    """
    if vector and _is_column_with_decimal_commas(lines):
        return ";"
    texts = [re.sub(r'"[^"]*"', "0", line.text) for line in reversed(lines[-_LINES_FOR_SEPARATOR:])]
    texts = [text for text in texts if _ENDS_IN_NUMBER.search(text.rstrip(" \t,;"))]
    for position, text in enumerate(texts):
        inner = text.strip(" \t,;")
        if position and inner[0].isalpha():
            break
        if ";" in (text if vector else inner):
            return ";"
        if "\t" in inner and not re.search(r", *\t", inner):
            mixed = re.search(r"[\d.] +[+-]?[\d.]", inner) and not re.search(r"\d \d{3}(?!\d)|\d[ij]", inner)
            return " " if mixed and "\t\t" not in inner else "\t"
        spaced = re.search(r"[\d.ij)] +[(+-]*[\d.]", inner)
        if "," in inner and (not spaced or re.search(r"(?<!\d),|,(?!\d)", inner) or "." in inner):
            return ","
        if " " in _SPACED_COMPLEX.sub(r"\1", inner):
            return " "
    return "\t" if texts and "\t" in texts[0] else ","


def split(line: Line, separator: str, dropped: Collection[int] = ()) -> Row:
    """Return the line's cells, without the `dropped` columns and the empty cells at its end."""
    text = line.text
    if separator == " ":
        text = _SPACED_COMPLEX.sub(r"\1", text.replace("\t", " ").strip())
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        raise line_error(line.number, "a cell is too long for a number. Check the separators and quotes.") from None
    cells = [cell.strip() for cell in without_columns(cells, dropped)]
    if _MAY_BE_GROUPED.search(" ".join(cells)):
        cells = [_ungrouped(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line.number, cells)


def without_columns(cells: list[str], dropped: Collection[int]) -> list[str]:
    return [cell for at, cell in enumerate(cells) if at not in dropped] if dropped else cells


class Numbers:
    """A collector of a table's values, which checks that all of them use the same decimal mark."""

    def __init__(self, separator: str) -> None:
        self._separator, self._parts = separator, list[np.ndarray]()
        self._first_use, self._mark_is_decimal = dict[str, tuple[int, str]](), False

    def add(self, rows: Iterable[Row]) -> None:
        """Convert the rows to numbers and append them, noting where each decimal mark first appears."""
        values = []
        for row in rows:
            text = " ".join(row.cells)
            values.append(_convert(row, text))
            self._mark_is_decimal = self._mark_is_decimal or bool(_SURELY_DECIMAL.search(text))
            for mark in ".,":
                if mark in text and mark not in self._first_use:
                    self._first_use[mark] = row.line, next(cell for cell in row.cells if mark in cell)
        if values:
            self._parts.append(np.array(values))

    def add_quickly(self, block: Line, width: int, skip: int) -> bool:
        """Add a block without its first `skip` columns, if it holds only plain numbers, and return whether it did."""
        marks = {mark for mark in ".," if mark != self._separator and mark in block.text}
        if not marks <= self._first_use.keys():
            return False
        text = block.text.replace(",", ".") if "," in marks else block.text
        values = plain_numbers(text, width, None if self._separator == " " else self._separator)
        if values is not None:
            self._parts.append(values[:, skip:])
        return values is not None

    def values(self) -> np.ndarray:
        """Return all the rows as one array, or refuse the table if its decimal mark is mixed or ambiguous."""
        if len(self._first_use) == 2:
            line, cell = max(self._first_use.values())
            raise line_error(
                line,
                f"{quoted(cell)} and {quoted(min(self._first_use.values())[1])} use different decimal marks. "
                "Use one mark throughout, and no thousands separators.",
            )
        for mark, (line, cell) in self._first_use.items():
            if not self._mark_is_decimal and mark != ("," if self._separator == ";" else "."):
                raise line_error(
                    line,
                    f"the {mark!r} in {quoted(cell)} could mark decimals or thousands. "
                    "Save the table with commas between cells, decimal points and no thousands separators.",
                )
        return np.concatenate(self._parts)


def _ungrouped(cell: str) -> str:
    """Return the cell without its thousands separators, if they cannot be decimal marks."""
    match = _GROUPED.fullmatch(cell)
    if match and (match["mark"] not in ".," or {".", ","} <= set(cell)):
        return cell.replace(match["mark"], "")
    return cell


def _convert(row: Row, text: str) -> np.ndarray:
    """Return the row's cells as numbers. `text` holds the same cells, joined by spaces."""
    if not _NOT_PLAIN.search(text):
        with contextlib.suppress(ValueError):
            return np.array([float(cell.replace(",", ".")) for cell in row.cells])
    values = [parse_number(cell) for cell in row.cells]
    if None in values:
        cell = row.cells[values.index(None)]
        if not cell:
            raise line_error(
                row.line,
                "a cell is empty. Fill it in, with 0 if that is meant; beside numbers that are labels, delete those.",
            )
        raise line_error(
            row.line,
            f"{quoted(cell)} is not a number. Write it like -1.5e3 or 1+2i, with no unit or grouping.",
        )
    return np.array(values)


def _is_column_with_decimal_commas(lines: list[Line]) -> bool:
    """Return whether lines like `1,5` hold one number each, and refuse them if they could hold two."""
    column = [line for line in lines if not line.text.strip()[0].isalpha()]
    texts = [line.text.strip() for line in column]
    if len(texts) < 2 or not all(map(_COMMA_DECIMAL.fullmatch, texts)) or not any("," in text for text in texts):
        return False
    # Pairs of integers would all have a comma, and none would be written -0 or 05.
    if any("," not in text or re.search(r"^-0,|,0\d|[eE]", text) for text in texts):
        return True
    raise line_error(
        column[0].number,
        f"{quoted(texts[0])} could be two columns or one decimal number, and b must be one row or column. "
        "Write decimal points, or remove a column.",
    )
