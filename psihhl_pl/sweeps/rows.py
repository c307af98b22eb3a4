"""A sweep's row, and its CSV format."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, get_args, get_type_hints

from ..errors import InputError
from ..files.saving import save_text, writing
from ..files.text import decoded, quoted

_FORMAT, _VERSION = "psihhl_pl.sweep/", "1"
_REMEDY = "Give a file as ph.sweep or SweepTable.save wrote it."


class Point(NamedTuple):
    """One row of a sweep. The fields up to `kappa` are known before the point runs, and the others hold its results."""

    system: str
    method: str
    shots: int | None
    repeat: int
    seed: int
    device: str
    sweep: str
    kappa: float
    value: complex | None = None
    stderr: float | None = None
    low: complex | None = None
    high: complex | None = None
    bias_bound: float | None = None
    reliable: bool | None = None
    exact: complex | None = None
    pfd: complex | None = None
    variance: float | None = None
    readout: str = ""
    alpha: float | None = None
    gamma: float | None = None
    clock: str = ""
    qubits: int | None = None
    p0: float | None = None
    p1: float | None = None
    p0_mixed: float | None = None
    p1_mixed: float | None = None
    notes: str = ""
    error: str = ""


# The format comes last, so a row that has it was written whole.
_HEADER = (*Point._fields, "format")
_KINDS = {name: get_args(hint) or (hint,) for name, hint in get_type_hints(Point).items()}


def csv_line(cells: Iterable[object]) -> str:
    """Return the cells as one line of CSV.

    Text that a spreadsheet could take for a formula gets an apostrophe in front, which reading removes.
    """
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n").writerow(
        f"'{cell}" if isinstance(cell, str) and cell and not cell[0].isalnum() else cell for cell in cells
    )
    return line.getvalue()


def write_lines(path: str | os.PathLike[str], lines: Iterable[Iterable[object]]) -> None:
    save_text(path, "".join(map(csv_line, lines)))


def write_rows(path: str | os.PathLike[str], rows: Iterable[Point]) -> None:
    write_lines(path, [_HEADER, *((*row, _FORMAT + _VERSION) for row in rows)])


def append_row(path: str | os.PathLike[str], row: Point) -> None:
    with writing(path), open(path, "a", encoding="utf-8", newline="") as file:
        file.write(csv_line((*row, _FORMAT + _VERSION)))


def read_rows(path: str | os.PathLike[str]) -> list[Point]:
    """Return the rows of a sweep's CSV file, leaving out a last row that was only half written."""
    lines = _lines(path)
    header: list[str] = []
    rows, delimiter = [], ","
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t,;"'):
            continue
        try:
            if not header:
                delimiter = max(",;\t", key=line.count)
                header = [name.strip() for name in _cells(line, delimiter)]
                if "format" not in header:
                    raise InputError(f"this is not the header of a sweep. {_REMEDY}")
                continue
            cells = _cells(line, delimiter)
            # A killed process leaves an unfinished last line, whose format cell is missing or cut short.
            stops_short = len(cells) < len(header) or (
                header[-1] == "format" and (_FORMAT + _VERSION)[:-1].startswith(cells[-1])
            )
            if not (number == len(lines) and stops_short):
                rows.append(_row(header, cells))
        except (InputError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if sorted(header) != sorted(_HEADER):
        raise InputError(f"{path} holds no sweep. {_REMEDY}")
    return rows


def _whole_characters(data: bytes) -> bytes:
    """Drop the last row if a killed process cut it inside a character, so that the rest still reads as UTF-8."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        if error.reason == "unexpected end of data":
            return data[: data.rfind(b"\n") + 1]
    return data


def _lines(path: str | os.PathLike[str]) -> list[str]:
    try:
        with open(path, "rb") as stream:
            return io.StringIO(decoded(_whole_characters(stream.read())), newline=None).read().split("\n")
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). {_REMEDY}") from None


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _row(header: Sequence[str], cells: Sequence[str]) -> Point:
    if len(cells) != len(header):
        raise InputError(f"there are {len(cells)} cells for {len(header)} columns. {_REMEDY}")
    record = dict(zip(header, cells, strict=True))
    found = record.pop("format")
    if found != _FORMAT + _VERSION:
        remedy = "Upgrade psihhl_pl." if found.startswith(_FORMAT) else _REMEDY
        raise InputError(f"the format is {quoted(found)}, and this release reads {_FORMAT}{_VERSION}. {remedy}")
    if sorted(header) != sorted(_HEADER):
        odd = sorted(name for name in {*header, *_HEADER} if header.count(name) != _HEADER.count(name))
        raise InputError(f"the column {quoted(odd[0])} is missing, repeated or unknown. {_REMEDY}")
    return Point(**{name: _parsed(name, text) for name, text in record.items()})


def _parsed(name: str, text: str) -> Any:
    """Return a cell's text as a value of the type that the column `name` holds."""
    kind, *optional = _KINDS[name]
    if kind is str:
        return text.removeprefix("'")
    text = text.strip()
    if optional and not text:
        return None
    try:
        if kind is bool:
            return {"true": True, "false": False}[text.lower()]
        if kind is int:
            # pandas writes 12.0 in a column with gaps. 1.000 may be a thousand, so it is refused.
            return int(text.removesuffix(".0"))
        return complex(text) if kind is complex and "j" in text else float(text)
    except (KeyError, ValueError):
        wanted = {bool: "True or False", int: "a whole number in plain digits"}.get(kind, "a number like 1.5")
        raise InputError(f"{name} is {quoted(text)}. Write {wanted}.") from None
