"""Decoding a text file, splitting it into lines, and parsing the usual spellings of a number."""

import contextlib
import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from bs4 import UnicodeDammit

from ..errors import InputError, TooLargeError
from ..tools.limits import MAX_DIMENSION

MAX_SKIPPED_LINES = 2**20  # A spreadsheet may save all of its empty rows.
_MAX_LINE_LENGTH = 160 * MAX_DIMENSION  # a row of complex numbers with all their digits, padded generously
_BLOCK = 2**17  # characters: enough for NumPy's speed, and few enough to parse again when one is wrong
_LINE_END = re.compile(r"\r\n?|\n")

_CONTROL = [chr(code) for code in (*range(9), *range(14, 32))]  # Looking for each is faster than one pattern.
# The minus signs of word processors, and characters that have no width.
_PLAIN = str.maketrans("\u2212\u2013\u2010\u2011", "----", "\ufeff\u200b\u200e\u200f")

_SIZE = r"(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_SIZE})|(?:(?P<part>[+-]?{_SIZE}) *(?=[+-]))?"
    rf"(?:(?P<sign>\+ *-|[+-]) *)?(?:(?P<imaginary>{_SIZE})\*?)?(?-i:[ij]|im)",
    re.IGNORECASE | re.ASCII,
)
_PYTHON_SPELLING = str.maketrans(",dD", ".ee")


class Line(NamedTuple):
    """A line of text, or a block of lines, with the number of its first line, counted from 1."""

    number: int
    text: str


def decoded(data: bytes) -> str:
    """Return the text of a user's file, which may be in UTF-8, Windows-1252, or UTF-16 with its byte order mark."""
    return UnicodeDammit(data, user_encodings=["utf-8", "windows-1252"]).unicode_markup or ""


class Lines(Iterator[Line]):
    """An iterator over a text's lines that are not blank. `blocks` gives many at once, which is ten times as fast."""

    def __init__(self, text: str) -> None:
        self._full_text, self._offset = text, 0  # The next block starts at this offset.
        self._block, self._start = "", 0  # the current block of whole lines, and how far it has been read
        self._number = self._blanks = 0

    def __next__(self) -> Line:
        while self._fill():
            line = self._take(self._block.find("\n", self._start) + 1 or len(self._block))
            if line.text.strip():
                return Line(line.number, line.text.rstrip("\n"))
            self._count_blanks(1)
        raise StopIteration

    def blocks(self, until: str = "", through: int | None = None) -> Iterator[Line]:
        """Yield blocks of lines, each with the number of its first line.

        They stop before a line that starts with a character of `until`, or after line number `through`.
        """
        while self._number != through and self._fill() and self._block[self._start] not in until:
            marks = (self._block.find("\n" + mark, self._start) + 1 for mark in until if mark in self._block)
            end = min(filter(None, marks), default=len(self._block))
            if through is not None and self._block.count("\n", self._start, end) >= through - self._number:
                end -= len(self._block[self._start : end].split("\n", through - self._number)[-1])
            block = self._take(end)
            self._count_blanks(block.text.count("\n\n"))
            yield block

    def skip_to(self, number: int) -> None:
        """Skip ahead, so that reading continues below the line with this number."""
        for _ in self.blocks(through=number):
            pass

    def total(self) -> int:
        """Return a quick upper bound on the number of lines in the whole text."""
        return 1 + max(self._full_text.count("\n"), self._full_text.count("\r"))

    def _take(self, end: int) -> Line:
        """Consume the current block up to the offset `end`, and return that text."""
        taken = Line(self._number + 1, self._block[self._start : end])
        self._start, self._number = end, self._number + taken.text.count("\n")
        return taken

    def _count_blanks(self, count: int) -> None:
        self._blanks += count
        if self._blanks > MAX_SKIPPED_LINES:
            raise line_error(self._number, "over a million lines are blank. Remove them.")

    def _fill(self) -> bool:
        """Load the next block of lines if the current one is used up, and return whether any text is left."""
        while self._start == len(self._block):
            if self._offset == len(self._full_text):
                return False
            limit = self._offset + _BLOCK + _MAX_LINE_LENGTH
            line_end = _LINE_END.search(self._full_text, self._offset + _BLOCK, limit)
            end = line_end.end() if line_end else min(limit, len(self._full_text))
            text, self._offset = self._full_text[self._offset : end].replace("\r\n", "\n").replace("\r", "\n"), end
            if found := [text.index(control) for control in _CONTROL if control in text]:
                number = self._number + 1 + text.count("\n", 0, min(found))
                raise line_error(
                    number,
                    "this is binary data, or UTF-16 with no byte order mark. "
                    "Save it as UTF-8 text, .mat, .npz or .xlsx.",
                )
            if end == limit:
                number = self._number + 1 + text.count("\n")
                raise TooLargeError(
                    f"line {number}: it is too long for a row of {MAX_DIMENSION} numbers, which is the limit. "
                    "Use a smaller system, or a line for each entry of a long vector."
                )
            self._block, self._start = text if text.isascii() else text.translate(_PLAIN), 0
        return True


def lines_of(block: Line) -> Iterator[Line]:
    """Yield the block's lines that are not blank, each with its number."""
    return (Line(number, text) for number, text in enumerate(block.text.split("\n"), block.number) if text.strip())


def plain_numbers(text: str, width: int, separator: str | None = None) -> np.ndarray | None:
    """Parse a block at NumPy's speed, or return None unless each line is `width` plain real numbers."""
    with contextlib.suppress(ValueError):
        if text.strip():
            rows = np.loadtxt(io.StringIO(text), comments=None, delimiter=separator, ndmin=2)
            return rows if rows.shape[1] == width else None
    return None


def read_numbers(blocks: Iterable[Line], count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the line number and the `width` numbers of each of exactly `count` lines. A % starts a comment."""
    numbers, rows, found, skipped = [np.empty(0, int)], [np.empty((0, width))], 0, 0
    for block in blocks:
        text = block.text.rstrip()
        values = plain_numbers(text.replace("D", "e"), width)
        places = block.number + np.arange(text.count("\n") + 1)
        if values is None or len(values) != len(places):
            lines = [line for line in lines_of(block) if not line.text.lstrip().startswith("%")]
            if (skipped := skipped + block.text.count("\n") - len(lines)) > MAX_SKIPPED_LINES:
                raise line_error(block.number, "over a million lines are comments or blank. Remove them.")
            places = np.array([line.number for line in lines], int)
            values = np.array([_parse_line(line, width) for line in lines]).reshape(-1, width)
        if (found := found + len(places)) > count:
            raise line_error(
                places[count - found], f"the header promises {count:,} lines, and more follow. Correct it."
            )
        numbers.append(places)
        rows.append(values)
    places = np.concatenate(numbers)
    if found < count:
        message = f"the file ends after {found:,} of {count:,} lines of numbers. Copy it again, or correct its size."
        raise line_error(places[-1], message) if found else InputError(message)
    return places, np.concatenate(rows)


def parse_number(text: str) -> float | complex | None:
    """Return the value of `1.5`, `1,5`, `1D3`, `1+2i`, `(1+2j)` and the like, or None for anything else."""
    # Only a complex number loses its parentheses: to an accountant, (5) is -5.
    if text.startswith("(") and text.endswith(("i)", "j)")):
        text = text[1:-1]
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    if match["real"]:
        return _real(match["real"])
    imaginary = _real(match["imaginary"] or "1")
    return complex(_real(match["part"] or "0"), -imaginary if "-" in (match["sign"] or "") else imaginary)


def line_error(line: int, message: str) -> InputError:
    return InputError(f"line {line}: {message}")


def quoted(text: str) -> str:
    """Return a piece of the user's file in quotes, shortened to fit in a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def _parse_line(line: Line, width: int) -> list[float]:
    """Parse a line of exactly `width` real numbers, which a % comment may follow."""
    values = []
    for word in line.text.partition("%")[0].split():
        value = parse_number(word)
        if not isinstance(value, float) or "," in word or word + "%" in line.text:
            raise line_error(line.number, f"{quoted(word)} is not a plain number. Write it like -1.5e3.")
        values.append(value)
    if len(values) != width:
        raise line_error(
            line.number, f"this has {len(values)} numbers, and the header calls for {width}. Correct one of them."
        )
    return values


def _real(text: str) -> float:
    return float(text.translate(_PYTHON_SPELLING))
