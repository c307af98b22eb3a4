"""Text tables: telling the numbers from the titles, header and row labels around them.

A row or column is dropped only when it cannot be mistyped data. Whatever is kept must be numbers.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from ..errors import InputError, TooLargeError
from ..tools.limits import MAX_DIMENSION, MAX_SPARSE_DIMENSION
from .arrays import Table, check_dense, check_sparse_file
from .cells import Numbers, Row, find_separator, split, without_columns
from .text import MAX_SKIPPED_LINES, Line, Lines, line_error, lines_of, parse_number, quoted
from .triplets import MAX_TRIPLET_COLUMNS, position_columns, triplet_order
from .variables import Variable

MAX_TITLES = 50  # lines above the numbers: a page
_TRIPLET = 3  # a row, a column and a value
_MAX_CELLS = MAX_DIMENSION + MAX_TITLES  # cells in a row, with its label, its margin and b
# This many lines hold any dense A and its b. They decide how the rest of the file is read.
_HEAD_LINES = 2 * (MAX_DIMENSION + MAX_TITLES)
# A comment or an empty row. A spreadsheet's #N/A is neither, nor is "", a lone column's missing value.
_SKIPPED = re.compile(r'\s*[#%](?:[#%]*(?: |$)|[a-z])|(?!""$)[\s,;"]*$')
_SEPARATOR_HINT = re.compile(r'"?sep=([,;\t|])"?\s*', re.IGNORECASE)
_FAILED_NUMBER = re.compile(
    r"""[-+.,(\[{$€£'"=~<>*\s]*\d(?!.*[^\W\d]{2} +[^\W\d]{2}).*"""  # 1.5x or $3, but no phrase
    r"|.?[-+]?\d*[.,]\d+|[-+]?[Ool][\dOol]*"  # a stray character, or a letter for a digit
    r"|#[A-Z¡].*|(?i:n/?a|n\.a\.|null|none|missing|true|false)"
    r"|[^\w°′″%‰€£$¥±§]*"  # a placeholder such as - or ?, but not a unit's sign, which may name a column
)
_QUALIFIED_NUMBER = re.compile(r"\S+ +[-+]?\d*[.,]\d+")  # about 2.5
_LETTER_NUMBERS = ("i", "j", "im")  # labels among labels, and √−1 among numbers
_INDEX_NAME = re.compile(r"|#|i|id|idx|index|row|no\.?|nr\.?|unnamed: 0", re.IGNORECASE)
_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum)\W*", re.IGNORECASE)
_CAPTION = re.compile(r'[\s#%,;"]*(?:(?:matrix|vector) +)?(a|b|rhs)(?: *[=:])?[\s,;"]*', re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r'[\s,;"]*[-+(]?\.?\d[-+\d\s.,;"()eEij]*')
_IMAGINARY = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?[ij]")


def table_variables(source: Iterator[Line], lists_entries: bool = False) -> list[Variable]:
    """Return the file's table, or its two tables if a line that says only ``b`` divides it.

    `lists_entries` says that the file's name promises a list of a matrix's entries.
    """

    def load(head: list[Line], rest: Iterator[Line] | None, name: str) -> Table:
        return _read_table(head, rest, name)._replace(lists_entries=lists_entries)

    head, filled = [], 0
    for line in source:
        head.append(line)
        if len(head) > MAX_SKIPPED_LINES:
            raise TooLargeError(f"line {line.number}: over a million lines are notes or empty rows. Remove them.")
        if _SKIPPED.match(line.text):
            continue
        filled += 1
        if filled == 2 * MAX_TITLES and len(split(line, find_separator([line], False)).cells) > _MAX_CELLS:
            raise TooLargeError(
                f"line {line.number}: it has over {MAX_DIMENSION} numbers, the limit. Use a sparse format."
            )
        if filled == _HEAD_LINES:
            return [Variable("", (), partial(load, head, source))]

    hint = [line for line in head[:1] if _SEPARATOR_HINT.fullmatch(line.text)]
    captions = [(place, match[1]) for place, line in enumerate(head) if (match := _CAPTION.fullmatch(line.text))]
    names = ["A" if name in "Aa" else "b" for _, name in captions]
    if names in (["b"], ["A", "b"], ["b", "A"]):
        first, second = head[len(hint) : captions[-1][0]], head[captions[-1][0] + 1 :]
        first = first[captions[0][0] + 1 - len(hint) :] if len(names) == 2 else first
        a, b = (first, second) if names[-1] == "b" else (second, first)
        # Above a lone b there must be a matrix, or it could be a slip in a column of numbers.
        rows = [line for line in a if _ONLY_NUMBERS.fullmatch(line.text) and re.search(r"\d\D*[\s,;].*\d", line.text)]
        if any(not _SKIPPED.match(line.text) for line in b) and (len(rows) > 1 or len(names) == 2):
            return [
                Variable("A", (2, 2), partial(load, hint + a, None)),
                Variable("b", (2, 1), partial(load, hint + b, None)),
            ]
    return [Variable("", (), partial(load, head, None))]


def _read_table(head: list[Line], rest: Iterator[Line] | None, name: str) -> Table:
    """Read a table whose first lines, `head`, decide how the `rest` is read. `name` is "A" or "b"."""
    lines = [line for line in head if not _SKIPPED.match(line.text)]
    hint = _SEPARATOR_HINT.fullmatch(lines[0].text) if lines else None
    lines = lines[1:] if hint else lines
    separator, labels = _labelled_triplets(head, hint[1] if hint else ",;\t ")
    separator = separator or (hint[1] if hint else find_separator(lines, vector=name == "b"))

    # Cells are split off anew for each pass, because all of them at once can take gigabytes.
    top = [split(line, separator, labels) for line in lines[: 2 * MAX_TITLES]]
    sample = [row.cells for row in top if any(map(_is_number, row.cells))]
    if not sample:
        raise _no_numbers(top)
    margin = min(next(place for place, cell in enumerate(cells) if cell) for cells in sample)

    def rows(lines: Iterable[Line]) -> Iterator[Row]:
        for line in lines:
            cells = split(line, separator, labels).cells
            yield Row(line.number, cells if any(cells[:margin]) else cells[margin:])

    widths = [len(cells) - margin for cells in sample]
    width = max(reversed(widths), key=lambda width: (widths.count(width), width))
    if width > _MAX_CELLS or (len(lines) > MAX_DIMENSION + MAX_TITLES and width > MAX_TRIPLET_COLUMNS):
        check_dense((len(lines), width), name)
    start, header = _preamble(rows(lines), width, sample[-1][margin])
    first_column = [Row(row.line, row.cells[:1] or [""]) for row in rows(lines[start:])]
    if not first_column:
        raise _no_numbers(top)
    if _numbers_the_columns(next(rows(lines[start:])), first_column[1:], width, separator):
        header, start, first_column = Row(first_column[0].line, [""] * width), start + 1, first_column[1:]
    names = header.cells if header else without_columns(_names_in_note(head, first_column[0].line), labels)
    triplets = len(names) == width and triplet_order(names)
    skip = 1 if width > 1 and not triplets and _labels_the_rows(first_column, header, width) else 0
    names = names[skip - width :] if len(names) in (width, width - skip) else []
    _refuse_other_layouts(header, first_column, separator, width)
    if header and len(header.cells) > width and separator != " " and lines[-1].text.endswith(separator):
        raise line_error(header.line, f"column {quoted(header.cells[width])} is empty. Fill it in or delete its name.")
    # An empty column, or one of | or =, may stand between a square A and b.
    has_divider = len(first_column) == width - skip - 2 > 1
    has_divider = has_divider and {"".join(row.cells[-2:-1]) for row in rows(lines[start:])} in ({""}, {"|"}, {"="})

    def body(lines: Iterable[Line]) -> Iterator[Row]:
        for row in rows(lines):
            if not row.cells:
                raise line_error(row.line, "the cell is empty. Fill it in, or delete the line.")
            if len(row.cells) != width:
                raise line_error(
                    row.line,
                    f"this row, {quoted(separator.join(row.cells))}, has {len(row.cells)} of the table's "
                    f"{width} cells. Make all rows equally long, and start a note with '# '.",
                )
            yield Row(row.line, row.cells[skip:-2] + row.cells[-1:] if has_divider else row.cells[skip:])

    data, numbers = lines[start:], Numbers(separator)
    numbers.add(body(data))
    if rest is not None:
        _check_long(rest, width - skip, name)
        notes = 0
        for block in rest.blocks() if isinstance(rest, Lines) else rest:
            if margin or labels or not numbers.add_quickly(block, width, skip):
                kept = [line for line in lines_of(block) if not _SKIPPED.match(line.text)]
                if (notes := notes + block.text.count("\n") - len(kept)) > MAX_SKIPPED_LINES:
                    raise line_error(block.number, "over a million lines are notes or empty rows. Remove them.")
                numbers.add(body(kept))

    table = Table(numbers.values(), data[0].number, ("",) * len(data) + ("b",) if has_divider else tuple(names))
    if np.iscomplexobj(table.values):
        table = _mark_imaginary_columns(table, body(data))
    gaps = np.diff([line.number for line in data]) > 1
    table = table._replace(last_row_apart=bool(gaps[-1:].any() and not gaps[:-1].any()))
    return table if skip or (header and names and width > 1) else _mark_possible_header(table, body(data), name)


def _labelled_triplets(head: list[Line], separators: str) -> tuple[str, set[int]]:
    """Return the separator and the columns of labels, if the header is like ``row,col,value,name``."""
    for place, line in enumerate(head[:MAX_TITLES]):
        for separator in separators:
            names = split(Line(line.number, line.text.lstrip("#%")), separator).cells
            if sum(_is_number(name) for name in names if name not in _LETTER_NUMBERS) >= _TRIPLET:
                return "", set()
            if len(names) > _TRIPLET and position_columns(names):
                below = [split(row, separator).cells for row in head[place + 1 :] if not _SKIPPED.match(row.text)]
                labels = _label_columns(names, below)
                if labels and len(names) - len(labels) >= _TRIPLET and triplet_order(without_columns(names, labels)):
                    return separator, labels
    return "", set()


def _label_columns(names: list[str], rows: list[list[str]]) -> set[int]:
    """Return the columns that hold labels: an index, and each column that has words and no number."""
    labels, positions = set(), position_columns(names)
    for at, name in enumerate(names):
        cells = [row[at] for row in rows if at < len(row) and row[at]]
        index = at == 0 and cells and _INDEX_NAME.fullmatch(name)
        text = not any(map(_is_number, cells)) and any(map(_is_word, cells))
        if at not in positions and (index or text):
            labels.add(at)
    return labels


def _check_long(rest: Iterator[Line], width: int, name: str) -> None:
    """Raise TooLargeError if a text table of `width` columns, whose lines are `rest`, is past the limits on size.

    `name` is "A" or "b". The limits for sparse matrices apply if the width suits a vector b or a list of A's entries.
    """
    length = rest.total() if isinstance(rest, Lines) else _HEAD_LINES
    if width not in ((1, 2) if name == "b" else (3, 4, 5)):
        check_dense((max(length - 1, _HEAD_LINES), width), name)
    if length > MAX_SPARSE_DIMENSION + _HEAD_LINES:
        raise TooLargeError(f"the table has over {MAX_SPARSE_DIMENSION:,} lines, the limit. Use .npz or .mat.")
    check_sparse_file((1, 1), length, name)


def _names_in_note(head: list[Line], below: int) -> list[str]:
    """Return the words of the last line of `head` before line number `below` if it is a comment, and otherwise none.

    That is how `numpy.savetxt` writes the names of the columns.
    """
    above = [line.text for line in head if line.number < below]
    return re.findall(r"[^\s,;#%]+", above[-1]) if above and _SKIPPED.match(above[-1]) else []


def _mark_imaginary_columns(table: Table, rows: Iterator[Row]) -> Table:
    """Return the table with a record of each column of imaginary numbers that follows a column of real ones."""
    first = next(rows)
    imaginary, signed = set(range(1, len(first.cells))), False
    for _, cells in itertools.chain([first], rows):
        imaginary = {
            at for at in imaginary if _IMAGINARY.fullmatch(cells[at]) and isinstance(parse_number(cells[at - 1]), float)
        }
        signed = signed or any(cells[at][0] == "+" for at in imaginary)
    return table._replace(imaginary_columns=tuple(sorted(imaginary)), has_plus_signs=signed and bool(imaginary))


def _preamble(rows: Iterator[Row], width: int, last_label: str) -> tuple[int, Row | None]:
    """Return how many rows of text stand above the numbers, and the row that may name the columns."""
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
    """Return whether a row of `cells` is a title or a header, and not numbers, in a table of `width` columns.

    `last_label` is the first cell of a row of data, which shows whether the rows have labels.
    """
    filled = [cell for cell in cells if cell not in ("", "#", *_LETTER_NUMBERS)]
    words, numbers = sum(map(_is_word, filled)), sum(map(_is_number, filled))
    labelled = not _is_number(last_label)
    if not words or (width == 1 and _QUALIFIED_NUMBER.fullmatch(cells[0])):
        return False
    if labelled and words == 1 and len(last_label) > 1 and _form_a_series([cells[0], last_label]):
        return False  # a row that has its label, and has lost its numbers
    if not numbers and 2 * words > len(filled):
        return True
    # A title with a number or a date in it must not have the shape of a row, nor end like one.
    entries = width - 1 if labelled else width
    if len(cells) == width or numbers >= entries or not _is_word(filled[0]):
        return False
    if len(cells) > width > 1 and all(map(_is_number, cells[1 - width :])):
        return False
    return not labelled or words > 1 or not numbers or filled[0].endswith(":")


def _numbers_the_columns(row: Row, below: list[Row], width: int, separator: str) -> bool:
    """Return whether the row is a header like pandas' `,0,1,2`, with an index below it."""
    labels = [other.cells[0] for other in below]
    if not labels or not (_count_up(labels) or not any(map(_is_number, labels))):
        return False
    if separator == " " and len(row.cells) == width - 1:
        return _count_up(row.cells) and row.cells[0] == "0"
    if len(row.cells) != width or not _count_up(row.cells[1:]):
        return False
    corner = row.cells[0]
    if not corner:
        return True
    if _is_number(corner) or _form_a_series([corner, labels[0]]):
        return False
    if _INDEX_NAME.fullmatch(corner):
        return True
    if len(labels) == width - 1 > 1 or row.cells[1:3] == ["0", "1"]:
        raise line_error(row.line, "this could be column numbers or data. Empty a header's first cell, or write 1.0.")
    return False


def _labels_the_rows(column: list[Row], header: Row | None, width: int) -> bool:
    """Return whether a table's first column holds labels or row numbers, or raise an error if that is unclear.

    `column` holds the rows of data, `header` is the row of names if there is one, and `width` is the number of columns.
    """
    labels = [row.cells[0] for row in column]
    names = header.cells if header else []
    announced = len(names) == width and bool(_INDEX_NAME.fullmatch(names[0]))
    clear_labels = [label for label in labels if label not in _LETTER_NUMBERS]
    if not any(map(_is_number, clear_labels)):
        return announced or 2 * sum(map(_is_word, clear_labels)) > len(clear_labels)
    if announced and _count_up(labels):
        return True
    # R, and pandas when it prints, leave out the corner.
    cornerless = len(names) == width - 1 > 1
    if cornerless and _count_up(labels) and _form_a_series(names):
        return True
    named_corner = len(names) == width == len(labels) + 1 and not _form_a_series(names)
    if (announced and not names[0]) or (_count_up(labels) and len(labels) > 1 and (cornerless or named_corner)):
        raise line_error(
            column[0].line,
            "the first column could be row numbers or data. Delete it or, if it is data, the text above it.",
        )
    return False


def _refuse_other_layouts(header: Row | None, column: list[Row], separator: str, width: int) -> None:
    """Refuse a table whose cells are numbers but not all entries of the matrix, such as one with totals."""
    for row in filter(None, [header, column[-1]]):
        if len(row.cells) in (1, width) and width > 1 and _TOTAL.fullmatch(row.cells[-1]):
            raise line_error(row.line, f"{quoted(row.cells[-1])} is no part of the system. Delete the totals.")
    ends = [re.search(r" ([+-]?\d+)$", row.cells[0]) for row in column]
    if separator == "," and width == 2 and all(ends) and not _count_up([end[1] for end in ends if end]):
        raise line_error(column[0].line, "the comma could end a label or mark decimals. Separate cells with ';'.")


def _mark_possible_header(table: Table, rows: Iterator[Row], name: str) -> Table:
    """Return the table with a record of whether its first row could be the header 0, 1, 2, … that pandas writes."""
    first, (height, width) = next(rows), table.values.shape
    if height == 1 or not _count_up(first.cells):
        return table
    from_zero = first.cells[0] == "0"
    differs = from_zero and not any(cell.lstrip("+-").isdecimal() for row in rows for cell in row.cells)
    if name == "b" and width > 1:
        return table._replace(values=table.values[1:]) if differs and height == 2 else table
    if height == width + 1 and width > (1 if from_zero else 2):
        return table._replace(may_have_header=True, likely_rows=width if differs else None)
    return table._replace(may_have_header=differs and (height, width) != (2, 2))


def _no_numbers(top: list[Row]) -> InputError:
    remedy = "Separate numbers with commas, semicolons, tabs or spaces, and write them like -1.5e3."
    if not top:
        return InputError(f"the file holds no numbers. {remedy}")
    return line_error(top[-1].line, f"no row of numbers was found, only {quoted(' '.join(top[-1].cells))}. {remedy}")


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def _is_word(cell: str) -> bool:
    """Return whether a cell is text, and not a number, a mistyped number or a placeholder for a missing one."""
    return not _is_number(cell) and not _FAILED_NUMBER.fullmatch(cell[:200])  # A longer one makes the pattern slow.


def _count_up(cells: list[str]) -> bool:
    """Return whether the cells count up from 0 or from 1."""
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def _form_a_series(names: list[str]) -> bool:
    """Return whether the names form a series, as x1, x2 or a, b do."""
    return len({name.rstrip("0123456789") for name in names}) == 1 or all(
        len(name) == 1 and name.isalpha() for name in names
    )
