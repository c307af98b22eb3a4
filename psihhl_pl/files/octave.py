"""Octave's text format, which its `save` writes by default."""

import math
import re
import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import Array, as_floating, check_dense, check_sparse_file, complex_from, from_positions
from .text import MAX_SKIPPED_LINES, Line, Lines, line_error, quoted, read_numbers
from .variables import Variable, check_count

_KEYWORD = re.compile(r"[#%] ?(name|type|rows|columns|ndims|nnz|length|size|orient): *(.*?)\s*", re.IGNORECASE)
_NUMERIC = re.compile(
    r"(?:global )?(?:(?:float |sparse |bool |complex |diagonal |permutation |u?int\d+ )*(?:matrix|scalar)"
    r"|bool|(?:double_)?range)"
)
_MARKS = "#%"
_ROUNDING = 3 * sys.float_info.epsilon  # within which Octave lets a range reach its limit
_NO_BRACKETS = str.maketrans("(,)", "   ")


class _Header(NamedTuple):
    """The comment lines above one variable, like ``# name: A`` and ``# type: sparse matrix``."""

    line: int  # the number of the header's last line
    keywords: dict[str, str]
    sides: Line | None  # the line after it, which holds a range or the shape of an array with `ndims`

    @property
    def words(self) -> list[str]:
        """The words of the variable's type, in lower case."""
        return self.keywords.get("type", "").lower().replace("_", " ").split()

    def count(self, keyword: str) -> int:
        """Return the whole number that follows a keyword such as ``rows``."""
        return _parse_count(self.keywords.get(keyword, ""), self.line, f"'# {keyword}:'")

    def shape(self) -> tuple[int, ...]:
        if "range" in self.words:
            return 1, _range(self)[-1]
        if "ndims" in self.keywords:
            sides = self.sides.text.split() if self.sides else [""]
            return tuple(_parse_count(side, self.line, "the shape") for side in sides)
        if "permutation" in self.words:
            return self.count("size"), self.count("size")
        return (self.count("rows"), self.count("columns")) if {"matrix", "cell"} & {*self.words} else (1, 1)


def is_octave(top: list[Line]) -> bool:
    """Return whether a file whose first lines are `top` is in Octave's text format.

    Its first two keyword comments must be `name` and then `type`, with one of Octave's types.
    """
    found = [(match[1].lower(), match[2].lower()) for line in top if (match := _KEYWORD.fullmatch(line.text))]
    if len(found) < 2 or (found[0][0], found[1][0]) != ("name", "type"):
        return False
    return bool(_NUMERIC.fullmatch(found[1][1]) or re.search(r"string|struct|cell|handle|object|null_", found[1][1]))


def octave_variables(text: str) -> list[Variable]:
    """List the numeric arrays of the file, including the fields of its scalar structs."""
    variables = []
    # For each open container: its members' prefix, or None if they are not listed, and how many are still to come.
    parents: list[tuple[str | None, int]] = []
    for count, header in enumerate(_headers(Lines(text))):
        check_count(count)
        while parents and parents[-1][1] == 0:
            parents.pop()
        prefix, members = parents.pop() if parents else ("", 1)
        parents.append((prefix, members - 1))
        name = None if prefix is None else prefix + header.keywords["name"]
        if "struct" in header.words:
            parents.append((name + "." if name and "scalar" in header.words else None, header.count("length")))
        elif "cell" in header.words:
            parents.append((None, math.prod(header.shape())))
        elif "length" in header.keywords and "string" not in header.words:  # what an object or a function holds
            parents.append((None, header.count("length")))
        elif not header.words:
            raise line_error(header.line, "the file ends inside a header. Save it again.")
        elif name and _NUMERIC.fullmatch(header.keywords["type"].lower()):
            variables.append(Variable(name, header.shape(), partial(_load, text, header)))
    return variables


def _headers(lines: Lines) -> Iterator[_Header]:
    """Yield the header of each variable, skipping the lines of data."""
    header = None
    for count, line in enumerate(lines):
        if count > MAX_SKIPPED_LINES:
            raise line_error(line.number, "over a million lines are headers or notes. Save only A and b.")
        match = _KEYWORD.fullmatch(line.text)
        if match and match[1].lower() == "name":
            if header:
                yield header
            header = _Header(line.number, {}, None)
        if header and match:
            header.keywords.setdefault(match[1].lower(), match[2])
        if header and header.sides is None:
            header = header._replace(line=line.number) if line.text[0] in _MARKS else header._replace(sides=line)
        if line.text[0] not in _MARKS:
            for _ in lines.blocks(until=_MARKS):
                pass
    if header:
        yield header


def _load(text: str, header: _Header, name: str) -> Array:
    """Read the range, or the dense, sparse, diagonal or permutation matrix, that stands below `header`."""
    words, shape = header.words, header.shape()
    if "range" in words:
        check_dense(shape, name)
        start, last, step, length = _range(header)
        return np.append(start + step * np.arange(length - 1), last)[None]
    if not {"sparse", "diagonal", "permutation"} & {*words}:
        check_dense(shape, name)
        if "ndims" in header.keywords:
            return _rows(text, header, math.prod(shape), 1)[1].reshape(shape, order="F")
        return _rows(text, header, *shape[:2])[1]

    count = header.count("nnz") if "sparse" in words else min(shape)
    check_sparse_file(shape, count, name)
    steps = np.arange(0 if "sparse" in words else count)
    positions, values = _rows(text, header, count, 1)
    if "permutation" in words:
        pair = [values[:, 0], steps + 1]
        positions, values = np.transpose(pair if header.keywords.get("orient") == "c" else pair[::-1]), np.ones(count)
    elif "diagonal" in words:
        positions = np.transpose([steps + 1] * 2)
    if np.any((positions < 1) | (positions > shape) | (positions != np.round(positions))):
        raise line_error(header.line, f"a position below lies outside the {shape[0]}×{shape[1]} matrix. Save it again.")
    return from_positions(values.ravel(), positions[:, 0] - 1, positions[:, 1] - 1, (shape[0], shape[1]))


def _rows(text: str, header: _Header, count: int = 1, width: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, if the array is sparse, and the `width` values on each of `count` lines."""
    lines, words = Lines(text), header.words
    lines.skip_to(header.sides.number if "ndims" in header.keywords and header.sides else header.line)
    indices = 2 if "sparse" in words else 0
    parts = 2 if "complex" in words else 1
    blocks = (
        Line(block.number, block.text.translate(_NO_BRACKETS) if parts == 2 else block.text)
        for block in lines.blocks(until=_MARKS)
    )
    numbers = read_numbers(blocks, count, indices + parts * width)[1]
    values = numbers[:, indices:].astype(np.float32 if "float" in words else float)
    return numbers[:, :indices], as_floating(complex_from(values[:, ::2], values[:, 1::2]) if parts == 2 else values)


def _range(header: _Header) -> tuple[float, float, float, int]:
    """Return the first entry, last entry, step and length of a range."""
    if header.sides is None:
        raise InputError("the file ends inside a range. Save it again.")
    start, stop, step = read_numbers([header.sides], 1, 3)[1][0].tolist()
    if step == 0:  # Up to version 6, Octave saves ones(1, n) as a range, with n in place of the limit.
        return start, start, step, _parse_count(f"{stop:.0f}", header.line, "the range's length")
    steps = min((stop - start) / step, sys.maxsize)
    if not steps >= 0:
        return start, start, step, 0
    # 1.8:0.05:1.9 has three entries, although (1.9 - 1.8) / 0.05 rounds to less than 2.
    nearest = start + step * round(steps)
    reached = math.isclose(nearest, stop, rel_tol=_ROUNDING) or math.isclose(
        steps + 1, round(steps) + 1, rel_tol=_ROUNDING
    )
    steps = round(steps) if reached and (start + step - stop) * step <= 0 else math.floor(steps)
    last = start + step * steps
    return start, min(last, stop) if step > 0 else max(last, stop), step, steps + 1


def _parse_count(text: str, line: int, what: str) -> int:
    """Parse a count. The error for any other text names the `line`, and calls the count `what`."""
    if not (text.isdecimal() and len(text) < 20):  # No 64-bit count is longer.
        raise line_error(
            line, f"{what} should be a count, and is {quoted(text) if text else 'missing'}. Save it again."
        )
    return int(text)
