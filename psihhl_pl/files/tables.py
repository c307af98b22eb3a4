"""Text tables: telling the numbers from the titles, header and row labels around them.

A row or column is dropped only when it cannot be mistyped data. Whatever is kept must be numbers.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import InputError, TooLargeError
from ..limits import MAX_DIMENSION, check_dimensions
from .cells import Row, find_separator, split, to_numbers
from .text import MAX_SKIPPED_LINES, Line, fault, parse_number, quoted

_MAX_TITLES = 50
# A comment or an empty row. A spreadsheet's #N/A is neither, nor is "", a lone column's missing value.
_SKIPPED = re.compile(r'\s*#(?:#*(?: |$)|[a-z])|(?!""$)[\s,;"]*$')
_SEPARATOR_HINT = re.compile(r'"?sep=([,;\t|])"?\s*', re.IGNORECASE)
_FAILED_NUMBER = re.compile(
    r"""[-+.,(\[{$€£'"=~<>*\s]*\d(?!.*[^\W\d]{2} +[^\W\d]{2}).*"""  # 1.5x or $3, but no phrase
    r"|.?[-+]?\d*[.,]\d+|[-+]?[Ool][\dOol]*"  # a stray character, or a letter for a digit
    r"|#[A-Z¡].*|\W*|(?i:n/?a|n\.a\.|null|none|missing|true|false)"
)
_QUALIFIED_NUMBER = re.compile(r"\S+ +[-+]?\d*[.,]\d+")  # about 2.5
_LETTER_NUMBERS = ("i", "j")  # labels among labels, and √−1 among numbers
_INDEX_NAME = re.compile(r"|#|i|id|idx|index|row|no\.?|nr\.?|unnamed: 0", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum)\W*", re.IGNORECASE)
_POSITIONS = re.compile(r"(?:i|rows?) (?:j|cols?|columns?)(?: \S+){0,2}", re.IGNORECASE)


class Table(NamedTuple):
    """Numbers whose first row, when it is on `doubtful_line`, may be pandas' header 0, 1, 2, ..."""

    values: np.ndarray
    doubtful_line: int | None = None
    likely_rows: int | None = None

    def settle(self, rows: int | None) -> np.ndarray:
        """The numbers, given how many rows the other side of the equation has, if that is known."""
        if self.doubtful_line is None:
            return self.values
        rows = rows or self.likely_rows
        if rows is None:
            raise fault(
                self.doubtful_line,
                "0, 1, … could be column numbers or data. Delete a header; in data, write 0.0 for 0.",
            )
        return self.values[1:] if rows == len(self.values) - 1 else self.values


def read_table(source: Iterator[Line], name: str) -> Table:
    lines = _content(source, name)
    hint = _SEPARATOR_HINT.fullmatch(lines[0].text) if lines else None
    lines = lines[1:] if hint else lines
    separator = hint[1] if hint else find_separator(lines, vector=name == "b")

    # Cells are split off anew for each pass, because all of them at once can take gigabytes.
    top = [split(line, separator) for line in lines[: 2 * _MAX_TITLES]]
    sample = [row.cells for row in top if any(map(_is_number, row.cells))]
    if not sample:
        raise _no_numbers(top)
    margin = min(next(place for place, cell in enumerate(cells) if cell) for cells in sample)

    def rows(start: int) -> Iterator[Row]:
        for line in lines[start:]:
            cells = split(line, separator).cells
            yield Row(line.number, cells if any(cells[:margin]) else cells[margin:])

    widths = [len(cells) - margin for cells in sample]
    width = max(reversed(widths), key=lambda width: (widths.count(width), width))
    start, header = _preamble(rows(0), width, sample[-1][margin])
    first_column = [Row(row.line, row.cells[:1] or [""]) for row in rows(start)]
    if not first_column:
        raise _no_numbers(top)
    if _numbers_the_columns(next(rows(start)), first_column[1:], width, separator):
        header, start, first_column = Row(first_column[0].line, [""] * width), start + 1, first_column[1:]
    skip = int(width > 1 and _labels_the_rows(first_column, header, width))
    _refuse_other_layouts(header, first_column, separator, width)
    if header and len(header.cells) > width and separator != " " and lines[-1].text.endswith(separator):
        raise fault(header.line, f"column {quoted(header.cells[width])} is empty. Fill it in or delete its name.")
    check_dimensions(len(first_column), width - skip, name)

    def body() -> Iterator[Row]:
        for row in rows(start):
            if not row.cells:
                raise fault(row.line, "the cell is empty. Fill it in, or delete the line.")
            if len(row.cells) != width:
                raise fault(
                    row.line,
                    f"this row, {quoted(separator.join(row.cells))}, has {len(row.cells)} of the table's "
                    f"{width} cells. Make all rows equally long, and start a note with '# '.",
                )
            yield Row(row.line, row.cells[skip:])

    values = to_numbers(body(), separator)
    has_header = header is not None and len(header.cells) == width > 1
    return Table(values) if skip or has_header else _with_doubt(values, body(), name)


def _content(source: Iterator[Line], name: str) -> list[Line]:
    lines = []
    for count, line in enumerate(source):
        if not _SKIPPED.match(line.text):
            lines.append(line)
        if len(lines) > MAX_DIMENSION + _MAX_TITLES or count > MAX_SKIPPED_LINES:
            raise TooLargeError(
                f"line {line.number}: {name} has over {MAX_DIMENSION} rows, the limit. Use a smaller system."
            )
    return lines


def _preamble(rows: Iterator[Row], width: int, last_label: str) -> tuple[int, Row | None]:
    """How many rows of text stand above the numbers, and the one that may name the columns."""
    count, header = 0, None
    for position, row in enumerate(rows, 1):
        if not row.cells:
            continue
        if not _is_text(row.cells, width, last_label):
            break
        count = position
        if header is None or len(row.cells) == width or len(header.cells) != width:
            header = row
    return count, header


def _is_text(cells: list[str], width: int, last_label: str) -> bool:
    filled = [cell for cell in cells if cell not in ("", "#", *_LETTER_NUMBERS)]
    words, numbers = sum(map(_is_word, filled)), sum(map(_is_number, filled))
    labelled = not _is_number(last_label)
    if not words or (width == 1 and _QUALIFIED_NUMBER.fullmatch(cells[0])):
        return False
    if labelled and words == 1 and len(last_label) > 1 and _alike([cells[0], last_label]):
        return False  # a row that has its label, and has lost its numbers
    if not numbers and 2 * words > len(filled):
        return True
    # A title with a number or a date in it must not have the shape of a row, nor end like one.
    if len(cells) == width or numbers >= width - labelled or not _is_word(filled[0]):
        return False
    if len(cells) > width > 1 and all(map(_is_number, cells[1 - width :])):
        return False
    return not labelled or words > 1 or not numbers or filled[0].endswith(":")


def _numbers_the_columns(row: Row, below: list[Row], width: int, separator: str) -> bool:
    """Whether the row is like pandas' `,0,1,2`, above an index."""
    labels = [other.cells[0] for other in below]
    if not labels or not (_counts(labels) or not any(map(_is_number, labels))):
        return False
    if separator == " " and len(row.cells) == width - 1:
        return _counts(row.cells) and row.cells[0] == "0"
    if len(row.cells) != width or not _counts(row.cells[1:]):
        return False
    corner = row.cells[0]
    if not corner:
        return True
    if _is_number(corner) or _alike([corner, labels[0]]):
        return False
    if _INDEX_NAME.fullmatch(corner):
        return True
    if len(labels) == width - 1 > 1 or row.cells[1:3] == ["0", "1"]:
        raise fault(row.line, "this could be column numbers or data. Empty a header's first cell, or write 1.0.")
    return False


def _labels_the_rows(column: list[Row], header: Row | None, width: int) -> bool:
    labels = [row.cells[0] for row in column]
    names = header.cells if header else []
    announced = len(names) == width and bool(_INDEX_NAME.fullmatch(names[0]))
    telling = [label for label in labels if label not in _LETTER_NUMBERS]
    if not any(map(_is_number, telling)):
        return announced or 2 * sum(map(_is_word, telling)) > len(telling)
    if announced and _counts(labels):
        return True
    # R, and pandas when it prints, leave out the corner.
    cornerless = len(names) == width - 1 > 1
    if cornerless and _counts(labels) and _alike(names):
        return True
    named_corner = len(names) == width == len(labels) + 1 and not _alike(names)
    if (announced and not names[0]) or (_counts(labels) and len(labels) > 1 and (cornerless or named_corner)):
        raise fault(
            column[0].line,
            "the first column could be row numbers or data. Delete it or, if it is data, the text above it.",
        )
    return False


def _refuse_other_layouts(header: Row | None, column: list[Row], separator: str, width: int) -> None:
    """Tables whose cells are all good numbers, but not the entries of the matrix."""
    if header and len(header.cells) == width and _POSITIONS.fullmatch(" ".join(header.cells)):
        raise fault(header.line, "this is a list of positions. Save the full matrix, or use Matrix Market.")
    for row in filter(None, [header, column[-1]]):
        if len(row.cells) in (1, width) and width > 1 and _TOTAL.fullmatch(row.cells[-1]):
            raise fault(row.line, f"{quoted(row.cells[-1])} is no part of the system. Delete the totals.")
    ends = [re.search(r" ([+-]?\d+)$", row.cells[0]) for row in column]
    if separator == "," and width == 2 and all(ends) and not _counts([end[1] for end in ends if end]):
        raise fault(column[0].line, "the comma could end a label or mark decimals. Separate cells with ';'.")


def _with_doubt(values: np.ndarray, rows: Iterator[Row], name: str) -> Table:
    """Without an index, pandas' header is a row of numbers. It differs in having no decimal mark."""
    first, (height, width) = next(rows), values.shape
    if height == 1 or first.cells[0] != "0" or not _counts(first.cells):
        return Table(values)
    differs = not any(cell.lstrip("+-").isdecimal() for row in rows for cell in row.cells)
    if name == "b" and width > 1:
        return Table(values[1:] if differs and height == 2 else values)
    if height == width + 1 and width > 1:
        return Table(values, first.line, width if differs else None)
    return Table(values, first.line) if differs and values.shape != (2, 2) else Table(values)


def _no_numbers(top: list[Row]) -> InputError:
    remedy = "Separate numbers with commas, semicolons, tabs or spaces, and write them like -1.5e3."
    if not top:
        return InputError(f"the file holds no numbers. {remedy}")
    return fault(top[-1].line, f"no row of numbers was found, only {quoted(' '.join(top[-1].cells))}. {remedy}")


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def _is_word(cell: str) -> bool:
    return not _is_number(cell) and not _FAILED_NUMBER.fullmatch(cell[:200])


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def _alike(names: list[str]) -> bool:
    """Whether the names form a series, as x1, x2 or a, b do."""
    return len({name.rstrip("0123456789") for name in names}) == 1 or all(
        len(name) == 1 and name.isalpha() for name in names
    )
