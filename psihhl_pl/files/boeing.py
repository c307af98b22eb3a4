"""Harwell-Boeing and Rutherford-Boeing files: a header, then compressed columns in Fortran's fixed fields.

`scipy.io.hb_read` is not used, because it reads only real unsymmetric matrices with no right-hand side.
"""

import contextlib
import re
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import Array, check_dense, check_sparse, column_of_each, from_positions, joined, refusing_damage
from .market import mirrored
from .text import Line, Lines, fault, quoted
from .variables import Variable, check_count

_TYPE = re.compile(r"\s*([RCIPQ][SUHZR][AE])\s+(\d{1,14})\s+(\d{1,14})\s+(\d{1,14})(?:\s+\d+)?\s*", re.IGNORECASE)
_RIGHT_SIDES = re.compile(r"\s*([FM])[A-Z ]{0,2}\s*(\d{1,14})(?:\s+\d+)?\s*", re.IGNORECASE)
_FORMAT = re.compile(r"\((?:(-?\d\d?)P,?)?([1-9]\d{0,3})?\(?(?:[IFDG]|E[SN]?)([1-9]\d?)(?:\.\d+(?:E\d)?)?\)?\)")
_SYMMETRIES = {"S": "symmetric", "H": "hermitian", "Z": "skew-symmetric"}
# Fortran fills a field to its edge, and drops the E to make room for a third digit of the exponent.
_TOUCHING = re.compile(r"(?<=\d)(?=[+-]\d*\.)")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d)")
_EXPONENT = re.compile(r"[\d.][ED]?[+-]\d\d", re.IGNORECASE)


class _Section(NamedTuple):
    """`length` numbers that follow line `after`."""

    after: int
    length: int
    scale: int
    per_line: int
    width: int

    @property
    def end(self) -> int:
        return self.after + -(-self.length // self.per_line)


def is_boeing(top: list[Line]) -> bool:
    return _type_line(top) is not None


def boeing_variables(stream: IO[bytes], top: list[Line]) -> list[Variable]:
    line, *below = top[_type_line(top) :]
    kind, *sizes = line.text.upper().split()
    height, width, count = map(int, sizes[:3])
    if kind[2] == "E":
        raise fault(line.number, "this matrix is a list of finite elements. Assemble it, and save it again.")
    if kind[0] == "Q":
        raise fault(line.number, "this matrix's values are in another file. Save it with its values.")
    if kind[1] in _SYMMETRIES and height != width:
        raise fault(line.number, f"a {_SYMMETRIES[kind[1]]} matrix must be square. Correct the size or the type.")
    check_sparse((height, width), count, "A")
    if not below:
        raise fault(line.number, "the file ends inside its header. Copy it again.")
    sides = _RIGHT_SIDES.fullmatch(below[1].text) if below[1:] else None
    parts, vectors = 1 + (kind[0] == "C"), int(sides[2]) if sides else 0
    check_count(vectors)

    after, sections = below[bool(sides)].number, []
    lengths = [width + 1, count, 0 if kind[0] == "P" else parts * count, parts * height * vectors]
    formats = _formats(below[0])
    for length in lengths:
        sections.append(_Section(after, length, *(next(formats) if length else (0, 1, 1))))
        after = sections[-1].end

    def right_side(index: int, name: str) -> Array:
        if sides and sides[1].upper() == "M":
            raise InputError("its right-hand side is stored sparse, which is not read. Give b in a file of its own.")
        check_dense((height, 1), name)
        check_sparse((height, vectors), sections[3].length, name)
        return _paired(_read(stream, sections[3]), parts).reshape(vectors, height)[index]

    names = ["b"] if vectors == 1 else [f"b{index + 1}" for index in range(vectors)]
    return [
        Variable("A", (height, width), partial(_matrix, stream, kind, (height, width), sections)),
        *(Variable(name, (height, 1), partial(right_side, index)) for index, name in enumerate(names)),
    ]


def _type_line(top: list[Line]) -> int | None:
    """It stands below a line of counts and above the formats. Any number of titles may stand above those."""
    for place in range(1, len(top)):
        formats = top[place + 1].text.lstrip() if top[place + 1 :] else "("
        if _TYPE.fullmatch(top[place].text) and top[place - 1].text.replace(" ", "").isdecimal() and formats[0] == "(":
            return place
    return None


def _formats(line: Line) -> Iterator[tuple[int, int, int]]:
    for text in re.findall(r"\((?:[^()]|\([^()]*\))*\)", line.text.upper().replace(" ", "")[:200]):
        if not (match := _FORMAT.fullmatch(text)):
            raise fault(line.number, f"the format {quoted(text)} is not read. Use one like (10I8) or (4E20.12).")
        yield int(match[1] or 0), int(match[2] or 1), int(match[3])
    raise fault(line.number, "a format is missing. Give one for each part, like (10I8) (10I8) (4E20.12).")


def _matrix(stream: IO[bytes], kind: str, shape: tuple[int, int], sections: list[_Section], name: str) -> Array:
    values = (
        np.ones(sections[1].length) if kind[0] == "P" else _paired(_read(stream, sections[2]), 1 + (kind[0] == "C"))
    )
    starts, rows = (_read(stream, section) - 1 for section in sections[:2])
    with refusing_damage():
        if np.any(starts % 1) or np.any(rows % 1):
            raise ValueError("an index is no whole number")
        columns = column_of_each(starts, rows, shape)
    if kind[1] not in _SYMMETRIES:
        return from_positions(values, rows, columns, shape)
    lines = sections[1].after + 1 + np.arange(len(rows)) // sections[1].per_line
    return mirrored(values, rows.astype(int), columns, shape, _SYMMETRIES[kind[1]], lines)


def _paired(numbers: np.ndarray, parts: int) -> np.ndarray:
    return joined(numbers[::2], numbers[1::2]) if parts == 2 else numbers


def _read(stream: IO[bytes], section: _Section) -> np.ndarray:
    lines = Lines(stream)
    lines.skip_to(section.after)
    parts, tail = [np.empty(0)], ""
    for block in lines.blocks(through=section.end):
        parts.append(_numbers(block, section))
        tail = (tail + block.text)[-200:]
    numbers = np.concatenate(parts)
    # Every field has an exponent or none has, so a last one that lacks it was cut.
    cut = not tail.endswith("\n") and _EXPONENT.search(tail) and not re.search(r"[+-]\d\d+ *$", tail)
    if len(numbers) != section.length or cut:
        raise fault(
            section.after + 1,
            f"the header calls for {section.length:,} numbers from here, and there are {len(numbers) - bool(cut):,}. "
            "The file is cut short or damaged. Copy it again.",
        )
    return numbers


def _numbers(block: Line, section: _Section) -> np.ndarray:
    """By the spaces if they give the right count, since SciPy and others write fields narrower than they declare."""
    text = block.text.upper().replace("D", "E")
    expected = min(
        section.per_line * (text.count("\n") + (text[-1] != "\n")),
        section.length - section.per_line * (block.number - section.after - 1),
    )
    fields = text.split()
    if len(fields) != expected:
        fields = _TOUCHING.sub(" ", text).split()
    if len(fields) == expected and ("E" in text or not section.scale) and "_" not in text:
        with contextlib.suppress(ValueError):
            return np.array(fields, float)
    numbers = []
    for number, line in enumerate(text.split("\n"), block.number):
        line = line[: section.per_line * section.width].rstrip()
        for start in range(0, len(line), section.width):
            numbers.append(_field(line[start : start + section.width], number, section.scale))
    return np.array(numbers)


def _field(text: str, line: int, scale: int) -> float:
    spelled = _BARE_EXPONENT.sub("E", re.sub(r"E +", "E", text.strip()))
    with contextlib.suppress(ValueError):
        if "_" not in spelled:
            return float(spelled) / (1 if "E" in spelled else 10.0**scale)
    raise fault(line, f"{quoted(text)} is not a number. Check that the lines follow the header's formats.")
