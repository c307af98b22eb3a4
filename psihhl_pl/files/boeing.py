"""Harwell-Boeing and Rutherford-Boeing files: a header, then compressed columns in Fortran's fixed fields.

`scipy.io.hb_read` is not used, because it reads only real unsymmetric matrices with no right-hand side.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import Array, check_dense, check_sparse_file, column_of_each, complex_from, from_positions, refusing_damage
from .market import mirrored
from .text import Line, Lines, line_error, quoted
from .variables import Variable, check_count

_TYPE = re.compile(r"\s*([RCIPQ][SUHZR][AE])\s+(\d{1,14})\s+(\d{1,14})\s+(\d{1,14})(?:\s+\d+)?\s*", re.IGNORECASE)
_RIGHT_SIDES = re.compile(r"\s*([FM])[A-Z ]{0,2}\s*(\d{1,14})(?:\s+\d+)?\s*", re.IGNORECASE)
_SCALE = re.compile(r"([+-]?\d\d?)P,?")
# With its scale taken out, like (4E11.4), (1X,4E11.4) or (4(1X,E11.4)). An X skips columns.
_FORMAT = re.compile(
    r"\((?:(?P<margin>\d\d?)X,(?!\d*\())?(?P<count>[1-9]\d{0,3})?(?:\((?:(?P<before>\d\d?)X,)?)?"
    r"(?P<kind>[IFDG]|E[SN]?)(?P<width>[1-9]\d?)(?:\.(?P<decimals>\d\d?)(?:E\d)?)?(?:(?:,(?P<after>\d\d?)X)?\))?\)"
)
_PARTS = {"R": 1, "I": 1, "P": 1, "C": 2}  # the count of numbers in one value
_LONGEST_LINE = 200  # characters, where the format has 80
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}
# Fortran fills a field to its edge, and drops the E to make room for a third digit of the exponent.
_TOUCHING = re.compile(r"(?<=\d)(?=[+-]\d*\.)")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")
_EXPONENT = re.compile(r"[\d.][ED]?[+-]\d\d", re.IGNORECASE)


class _Format(NamedTuple):
    """A Fortran format that repeats one kind of field along each line."""

    per_line: int = 1
    width: int = 1  # a field's width, with the columns that are skipped beside it
    margin: int = 0
    decimals: int = 0  # the decimals that are implied in a number with no point
    scale: int = 0  # the power of ten that divides a number with no exponent

    def fields(self, line: str) -> list[str]:
        """Split a line into its fixed-width fields."""
        line = line[: self.margin + self.per_line * self.width].rstrip()
        edges = [0, *range(self.margin + self.width, len(line), self.width), len(line)]
        return [line[start:end] for start, end in itertools.pairwise(edges)] if line else []


class _Section(NamedTuple):
    """A part of the file, which holds `length` numbers and starts below line number `after`."""

    after: int
    length: int
    format: _Format

    @property
    def end(self) -> int:
        """The number of the section's last line."""
        return self.after + math.ceil(self.length / self.format.per_line)


def is_boeing(top: list[Line]) -> bool:
    return _type_line(top) is not None


def boeing_variables(text: str, top: list[Line]) -> list[Variable]:
    """Return the file's matrix and right-hand sides. `top` holds the first lines of `text`."""
    line, *below = top[_type_line(top) :]
    kind, *sizes = line.text.upper().split()
    height, width, count = map(int, sizes[:3])
    if kind[2] == "E":
        raise line_error(line.number, "this matrix is a list of finite elements. Assemble it, and save it again.")
    if kind[0] == "Q":
        raise line_error(line.number, "this matrix's values are in another file. Save it with its values.")
    if kind[1] in _SYMMETRIES and height != width:
        raise line_error(line.number, f"a {_SYMMETRIES[kind[1]]} matrix must be square. Correct the size or the type.")
    check_sparse_file((height, width), count, "A")
    if not below:
        raise line_error(line.number, "the file ends inside its header. Copy it again.")
    sides = _RIGHT_SIDES.fullmatch(below[1].text) if below[1:] else None
    parts, vectors = _PARTS[kind[0]], int(sides[2]) if sides else 0
    check_count(vectors)

    after = below[1].number if sides else below[0].number
    lengths = [width + 1, count, 0 if kind[0] == "P" else parts * count, parts * height * vectors]
    formats, sections = _formats(below[0]), []
    for length in lengths:
        sections.append(_Section(after, length, next(formats) if length else _Format()))
        after = sections[-1].end

    def right_side(index: int, name: str) -> Array:
        if sides and sides[1].upper() == "M":
            raise InputError("its right-hand side is stored sparse, which is not read. Give b in a file of its own.")
        check_dense((height, 1), name)
        check_sparse_file((height, vectors), sections[3].length, name)
        return _paired(_read_section(text, sections[3]), parts).reshape(vectors, height)[index]

    names = ["b"] if vectors == 1 else [f"b{index + 1}" for index in range(vectors)]
    return [
        Variable("A", (height, width), partial(_read_matrix, text, kind, (height, width), sections)),
        *(Variable(name, (height, 1), partial(right_side, index)) for index, name in enumerate(names)),
    ]


def _type_line(top: list[Line]) -> int | None:
    """Return the index of the line with the matrix's type, which stands below the counts and above the formats."""
    for place in range(1, len(top)):
        formats = top[place + 1].text.lstrip() if top[place + 1 :] else "("
        if _TYPE.fullmatch(top[place].text) and top[place - 1].text.replace(" ", "").isdecimal() and formats[0] == "(":
            return place
    return None


def _formats(line: Line) -> Iterator[_Format]:
    """Yield each Fortran format on the line, and raise an error if the caller asks for more than there are."""
    for text in re.findall(r"\((?:[^()]|\([^()]*\))*\)", line.text.upper().replace(" ", "")[:_LONGEST_LINE]):
        if not (match := _FORMAT.fullmatch(_SCALE.sub("", text, count=1))):
            raise line_error(line.number, f"the format {quoted(text)} is not read. Use one like (10I8) or (4E20.12).")
        width = sum(int(match[part] or 0) for part in ("before", "width", "after"))
        decimals = 0 if match["kind"] == "I" else int(match["decimals"] or 0)
        # Under I, and under G when it writes no exponent, Fortran does not scale what it writes.
        scale = None if match["kind"] in ("I", "G") else _SCALE.search(text)
        yield _Format(
            int(match["count"] or 1), width, int(match["margin"] or 0), decimals, int(scale[1]) if scale else 0
        )
    raise line_error(line.number, "a format is missing. Give one for each part, like (10I8) (10I8) (4E20.12).")


def _read_matrix(text: str, kind: str, shape: tuple[int, int], sections: list[_Section], name: str) -> Array:
    """Assemble the matrix from its column pointers, row indices and values. `kind` is its type code, like RSA."""
    values = (
        np.ones(sections[1].length) if kind[0] == "P" else _paired(_read_section(text, sections[2]), _PARTS[kind[0]])
    )
    starts, rows = (_read_section(text, section) - 1 for section in sections[:2])
    with refusing_damage():
        if np.any(starts % 1) or np.any(rows % 1):
            raise ValueError("an index is no whole number")
        columns = column_of_each(starts, rows, shape)
    if kind[1] not in _SYMMETRIES:
        return from_positions(values, rows, columns, shape)
    lines = sections[1].after + 1 + np.arange(len(rows)) // sections[1].format.per_line
    return mirrored(values, rows.astype(int), columns, shape, _SYMMETRIES[kind[1]], lines)


def _paired(numbers: np.ndarray, parts: int) -> np.ndarray:
    """Return the numbers as they are or, if `parts` is 2, joined in pairs into complex numbers."""
    return complex_from(numbers[::2], numbers[1::2]) if parts == 2 else numbers


def _read_section(text: str, section: _Section) -> np.ndarray:
    lines = Lines(text)
    lines.skip_to(section.after)
    parts, tail = [np.empty(0)], ""
    for block in lines.blocks(through=section.end):
        if block.number == section.after + 1 and _ignores_columns(block.text.partition("\n")[0], section):
            section = section._replace(format=section.format._replace(decimals=0, scale=0))
        parts.append(_parse_block(block, section))
        tail = (tail + block.text)[-_LONGEST_LINE:]
    numbers = np.concatenate(parts)
    # Every field has an exponent or none has, so a last one that lacks it was cut.
    cut = not tail.endswith("\n") and _EXPONENT.search(tail) and not re.search(r"[+-]\d\d+ *$", tail)
    if len(numbers) != section.length or cut:
        whole = len(numbers) - 1 if cut else len(numbers)
        raise line_error(
            section.after + 1,
            f"the header calls for {section.length:,} numbers from here, and there are {whole:,}. "
            "The file is cut short or damaged. Copy it again.",
        )
    return numbers


def _ignores_columns(line: str, section: _Section) -> bool:
    """Return whether only spaces separate the numbers. Fortran cannot read such a line, so no decimals are implied."""
    words, fields = line.split(), [field.strip() for field in section.format.fields(line)]
    return len(words) == min(section.format.per_line, section.length) and words != fields


def _parse_block(block: Line, section: _Section) -> np.ndarray:
    """Parse `block`, some lines of one `section` of a Harwell-Boeing file, into an array of numbers.

    They are split at spaces if that gives the expected count, since SciPy writes narrow fields. Otherwise the section's
    fixed-width Fortran format is applied.
    """
    text, form = block.text.upper().replace("D", "E"), section.format
    expected = min(
        form.per_line * (text.removesuffix("\n").count("\n") + 1),
        section.length - form.per_line * (block.number - section.after - 1),
    )
    words = text.split()
    if len(words) != expected:
        words = _TOUCHING.sub(" ", text).split()
    implied = (form.decimals and text.count(".") < expected) or (form.scale and text.count("E") < expected)
    if len(words) == expected and not implied and "_" not in text:
        with contextlib.suppress(ValueError):
            return np.array(words, float)
    lines = enumerate(text.split("\n"), block.number)
    return np.array([_parse_field(field, number, form) for number, line in lines for field in form.fields(line)])


def _parse_field(text: str, line: int, form: _Format) -> float:
    """Return the value of one fixed-width field, with the implied decimals and the scale of its format applied."""
    spelled = _BARE_EXPONENT.sub("E", re.sub(r"E +", "E", text.strip()))
    shift = (0 if "." in spelled else form.decimals) + (0 if "E" in spelled else form.scale)
    with contextlib.suppress(ValueError):
        if "_" not in spelled:
            return float(spelled) / 10.0**shift
    raise line_error(line, f"{quoted(text)} is not a number. Check that the lines follow the header's formats.")
