"""Excel's .xlsx workbooks. A sheet, or a range of its cells, is read as a text table is."""

from __future__ import annotations

import contextlib
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO, TYPE_CHECKING

from ..errors import InputError, TooLargeError
from ..tools.extras import require
from ..tools.limits import MAX_SPARSE_DIMENSION
from .arrays import Array, Table, refusing_damage
from .tables import table_variables
from .text import MAX_SKIPPED_LINES, Line, quoted
from .variables import MAX_LISTED, Variable, is_usual_name

if TYPE_CHECKING:
    from openpyxl import Workbook

_MAX_BYTES = 2**26  # bytes of XML, which takes about 40 bytes and 5 microseconds a cell
_RANGE = re.compile(r"(?:'?(.+?)'?!)?\$?([A-Z]{1,3})\$?(\d{1,7}):\$?([A-Z]{1,3})\$?(\d{1,7})", re.IGNORECASE)
_UNCOMPUTED = "#FORMULA"
_WORKBOOK = "xl/workbook.xml"

_Rows = dict[int, list[str]]  # the cells of each row that has any, by its number


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return _WORKBOOK in archive.namelist()


def excel_variables(archive: zipfile.ZipFile, stream: IO[bytes], asked: list[str]) -> list[Variable]:
    """Return the sheets that hold numbers, the named ranges and tables, and the ranges that are `asked` for."""
    if sum(item.file_size for item in archive.filelist if "/media/" not in item.filename) > _MAX_BYTES:
        raise TooLargeError("the workbook expands to over 64 MiB, which is the limit. Save A and b as CSV.")
    with _workbook(stream, values=False) as book:
        sheets = _sheets(book)
        places = {name: defined.attr_text for name, defined in book.defined_names.items() if name[0] != "_"}
        local = _local_ranges(book, archive)
    if any(_UNCOMPUTED in cells for rows in sheets.values() for cells in rows.values()):
        with _workbook(stream, values=True) as book:
            _fill_in_formulas(sheets, _sheets(book))

    # A table or a sheet's own name often marks only a part of the array, so these count only if one seems to be wanted.
    known = {name.lower() for name in (*sheets, *places)}
    sought = any(name.lower() not in known and not _RANGE.fullmatch(name) for name in asked)
    if sought or any(is_usual_name(name.rpartition("!")[2]) for name in local):
        places |= local

    filled = [title for title, rows in sheets.items() if _shape(rows)[0] or title in ("A", "b")]
    ranges, parts = [], {title: dict[str, _Rows]() for title in sheets}
    for name, place in ({name: name for name in asked} | places).items():
        match = _RANGE.fullmatch(place)
        titles = _sheets_meant(match[1], list(sheets), filled) if match else []
        if match and len(titles) == 1:
            rows = _cells_in_range(sheets[titles[0]], match)
            ranges += _variables(name, rows, whole=False)
            if name in places:
                parts[titles[0]][name] = rows
        elif match and name in asked:
            raise InputError(
                f"it is not clear which sheet {quoted(name)} is on: {', '.join(map(quoted, filled[:MAX_LISTED]))}. "
                "Write the range like Sheet1!B2:D4."
            )
    whole = [title for title in filled if _is_an_array(title, sheets[title], parts[title], asked)]
    return ranges + [variable for title in whole for variable in _variables(title, sheets[title], whole=True)]


def _is_an_array(title: str, rows: _Rows, parts: dict[str, _Rows], asked: list[str]) -> bool:
    """Return whether the whole sheet `title`, with these `rows`, should be listed as an array beside its named ranges.

    `parts` holds those ranges. It is never listed if one of its own name holds all its numbers. Otherwise it is if it
    is called A or b or the user `asked` for it, and usually not if it has several ranges, or one with all its numbers.
    """
    covering = [
        name.lower() for name, part in parts.items() if sum(_numbers_per_row(part)) == sum(_numbers_per_row(rows))
    ]
    if title.lower() in covering:
        return False
    if title in ("A", "b") or any(f"{name}.".lower().startswith(f"{title}.".lower()) for name in asked):
        return True
    return len(parts) < 2 and (not covering or is_usual_name(title))


def _local_ranges(book: Workbook, archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the cells of each table, and of each name that belongs to one sheet, under a key like ``Sheet1!K``."""
    places = dict(_tables(archive))
    for sheet in book.worksheets:
        for name, defined in sheet.defined_names.items():
            if name[0] != "_" and _RANGE.fullmatch(defined.attr_text):
                places[f"{sheet.title}!{name}"] = defined.attr_text
    return places


def _tables(archive: zipfile.ZipFile) -> Iterator[tuple[str, str]]:
    """Yield each Excel table's name and cells, which openpyxl leaves out when it reads row by row."""
    from openpyxl.packaging.relationship import get_dependents, get_rels_path
    from openpyxl.reader.workbook import WorkbookParser
    from openpyxl.worksheet.cell_range import CellRange
    from openpyxl.worksheet.table import Table as ExcelTable
    from openpyxl.xml.functions import fromstring

    parser = WorkbookParser(archive, _WORKBOOK, keep_links=False)
    parser.parse()
    for sheet, part in parser.find_sheets():
        path = get_rels_path(part.target)
        for link in get_dependents(archive, path) if path in archive.namelist() else []:
            if link.Type.endswith("/table"):
                table = ExcelTable.from_tree(fromstring(archive.read(link.target)))
                cells = CellRange(table.ref, title=sheet.name)
                cells.shrink(bottom=table.totalsRowCount or 0)
                yield f"{sheet.name}!{table.displayName}", str(cells)


def _sheets_meant(written: str | None, titles: list[str], filled: list[str]) -> list[str]:
    """Return the sheets that a range may be on: the one `written` before its "!", or else all `filled` ones."""
    return [title for title in titles if title.lower() == written.replace("''", "'").lower()] if written else filled


@contextlib.contextmanager
def _workbook(stream: IO[bytes], values: bool) -> Iterator[Workbook]:
    """Open the workbook for reading. If `values` is true, a formula's cell gives its last saved value."""
    openpyxl = require("openpyxl")
    with refusing_damage(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it drops
        with contextlib.closing(
            openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
        ) as book:
            yield book


def _sheets(book: Workbook) -> dict[str, _Rows]:
    """Return the cells of each sheet as text, with a placeholder for each formula."""
    sheets, visited = dict[str, _Rows](), 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some writers record a wrong size, and cells outside it would be lost.
        rows = sheets[sheet.title] = {}
        for number, row in enumerate(sheet.iter_rows(), 1):
            visited += len(row) + 4  # An empty row takes about as long as four cells.
            if visited > MAX_SPARSE_DIMENSION or number > MAX_SKIPPED_LINES:
                raise TooLargeError("the workbook's cells are too many or too far apart. Save A and b as CSV.")
            cells = [_UNCOMPUTED if cell.data_type == "f" else _text(cell.value) for cell in row]
            if any(cells):
                rows[number] = cells
    return sheets


def _text(value: object) -> str:
    return "" if value is None else " ".join(str(value).replace("−", "-").splitlines()).strip()


def _fill_in_formulas(sheets: dict[str, _Rows], computed: dict[str, _Rows]) -> None:
    """Replace each formula in `sheets` by the value that Excel last saved with it."""
    for title, rows in sheets.items():
        for number, cells in rows.items():
            for column, value in enumerate(computed[title].get(number, [])):
                cells[column] = value or cells[column]


def _cells_in_range(rows: _Rows, place: re.Match[str]) -> _Rows:
    """Return the cells that lie in a range such as B2:D4."""
    index = require("openpyxl.utils").column_index_from_string
    (left, right), (top, bottom) = sorted(map(index, place.group(2, 4))), sorted(map(int, place.group(3, 5)))
    return {number: cells[left - 1 : right] for number, cells in rows.items() if top <= number <= bottom}


def _numbers_per_row(rows: _Rows) -> list[int]:
    """Return, for each row, how many of its cells look like numbers."""
    return [
        sum(cell == _UNCOMPUTED or bool(re.fullmatch(r"[-+(]?[\d.][-+\d.,eEij )]*", cell)) for cell in cells)
        for cells in rows.values()
    ]


def _shape(rows: _Rows) -> tuple[int, int]:
    """Return the number of `rows` that hold numbers and the most numbers in any, to tell a matrix from a vector."""
    counts = _numbers_per_row(rows)
    return sum(map(bool, counts)), max(counts, default=0)


def _variables(name: str, rows: _Rows, whole: bool) -> list[Variable]:
    """List the arrays in the cells `rows` of the sheet or range `name`, by reading them as CSV text.

    `whole` says that they are a whole sheet and not a range, which changes only the error messages.
    """

    def load(part: Variable, role: str) -> Array | Table:
        try:
            return part.load(role)
        except InputError as error:
            message = re.sub(r"^line ", "row ", str(error))
            if _UNCOMPUTED in message or any(_UNCOMPUTED in cells for cells in rows.values()):
                message = "a formula has no saved value. Open the workbook in Excel, and save it again."
            elif whole:
                message += f" Or give the cells, as in {role.lower()}_name='B2:D4' (--{role.lower()}-name)."
            raise InputError(f"{'sheet' if whole else 'range'} {quoted(name)}: {message}") from None

    lines = [Line(0, "sep=,"), *(Line(number, ",".join(map(_as_csv, cells)) + ",") for number, cells in rows.items())]
    return [
        Variable(f"{name}.{part.name}" if part.name else name, part.shape or _shape(rows), partial(load, part))
        for part in table_variables(iter(lines))
    ]


def _as_csv(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell
