"""The lines of a text file in any usual encoding, and the ways in which a number is spelled."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

from ..errors import InputError, TooLargeError
from ..limits import MAX_DIMENSION

MAX_SKIPPED_LINES = 2**20  # A spreadsheet may save all of its empty rows.
_MAX_LINE_LENGTH = 128 * MAX_DIMENSION

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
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
    number: int
    text: str


def read_lines(stream: IO[bytes]) -> Iterator[Line]:
    """The lines that are not blank, one at a time."""
    encoding = _encoding(stream.read(64))
    stream.seek(0)
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    number = blanks = 0
    with io.TextIOWrapper(stream, encoding, errors) as reader:
        while text := reader.readline(_MAX_LINE_LENGTH):
            number += 1
            if not text.isascii():
                if _UNDECODED.search(text):
                    text = text.encode("utf-8", errors).decode("cp1252", "replace")
                text = text.translate(_PLAIN)
            if _CONTROL.search(text):
                raise fault(number, "this is binary data. Save it as CSV, Matrix Market, .npy or .npz.")
            if len(text) == _MAX_LINE_LENGTH:
                raise TooLargeError(
                    f"line {number}: it is too long for a row of {MAX_DIMENSION} numbers, which is the "
                    "limit. Use a smaller system, with a line for each row."
                )
            if text.strip():
                yield Line(number, text.rstrip("\n"))
            elif (blanks := blanks + 1) > MAX_SKIPPED_LINES:
                raise fault(number, "over a million lines are blank. Remove them.")


def parse_number(text: str) -> float | complex | None:
    """The value of `1.5`, `1,5`, `1D3`, `1+2i`, `(1+2j)` and the like, or `None` for anything else."""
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


def fault(line: int, message: str) -> InputError:
    return InputError(f"line {line}: {message}")


def quoted(text: str) -> str:
    """A piece of the user's file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def _real(text: str) -> float:
    return float(text.translate(_PYTHON_SPELLING))


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    for encoding, high, low in (
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return "utf-8"
