"""Matrix Market files.

`scipy.io.mmread` is not used. In SciPy 1.17 it reads `1,5` as 1 and `1.5D+02` as 1.5, ignores extra
columns, fills a truncated symmetric array with zeros, and crashes the process on some small files.
"""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, TooLargeError
from ..limits import MAX_DIMENSION, check_dimensions
from .text import MAX_SKIPPED_LINES, Line, fault, parse_number, quoted

_AXES = {"matrix": 2, "vector": 1}
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}
_LINES_AT_ONCE = 2**14


def read_market(lines: Iterator[Line], name: str) -> np.ndarray:
    axes, sparse, field, symmetry = _banner(next(lines))
    lines = _without_comments(lines)
    shape, count = _size(next(lines, None), axes, sparse, symmetry, name)
    indices = axes if sparse else 0
    numbers, entries = _entries(lines, count, indices + _VALUES_PER_ENTRY[field])

    def refuse(wrong: np.ndarray, message: str) -> None:
        if wrong.any():
            raise fault(numbers[wrong.argmax()], message)

    values = np.ones(count) if field == "pattern" else entries[:, indices]
    if field == "complex":
        values = values.astype(complex)
        values.imag = entries[:, -1]
    if field.endswith("integer"):
        refuse(values != np.round(values), "the banner says integer, and this is not one. Change it to real.")

    if sparse:
        given = entries[:, :axes]
        refuse(
            ((given < 1) | (given > shape[:axes]) | (given != np.round(given))).any(axis=1),
            f"this is no position in a {shape[0]}×{shape[1]} matrix. Count rows and columns from 1.",
        )
        rows = given[:, 0].astype(int) - 1
        columns = given[:, 1].astype(int) - 1 if axes == 2 else np.zeros_like(rows)
    elif symmetry == "general":
        return np.ascontiguousarray(values.reshape(shape, order="F"))
    else:
        columns, rows = np.triu_indices(shape[0], symmetry == "skew-symmetric")

    matrix = np.zeros(shape, values.dtype)
    with np.errstate(all="ignore"):
        np.add.at(matrix, (rows, columns), values)
    if symmetry == "general":
        return matrix

    mirror, off_diagonal = _MIRRORS[symmetry], rows != columns
    stored = np.zeros(shape, bool)
    stored[rows, columns] = True
    refuse(
        off_diagonal & stored[columns, rows],
        f"a {symmetry} file holds one triangle, and this entry is in both. Change the banner to general.",
    )
    with np.errstate(all="ignore"):
        refuse(
            ~off_diagonal & (abs(values - mirror(values)) > 1e-12 * abs(values)),
            f"a {symmetry} matrix cannot have this on its diagonal. Correct the entry or the banner.",
        )
    rows, columns = rows[off_diagonal], columns[off_diagonal]
    matrix[columns, rows] = mirror(matrix[rows, columns])
    return matrix


def _banner(line: Line) -> tuple[int, bool, str, str]:
    match line.text.lower().split():
        case [
            "%%matrixmarket" | "%matrixmarket",
            kind,
            "coordinate" | "array" as layout,
            field,
            symmetry,
        ] if (
            kind in _AXES
            and field in _VALUES_PER_ENTRY
            and (symmetry == "general" or symmetry in _MIRRORS)
            and (layout, field) != ("array", "pattern")
        ):
            return _AXES[kind], layout == "coordinate", field, symmetry
    raise fault(
        line.number,
        "this is no valid Matrix Market banner. Start with a line like "
        "'%%MatrixMarket matrix coordinate real general', or name a plain table .txt.",
    )


def _without_comments(lines: Iterator[Line]) -> Iterator[Line]:
    comments = 0
    for line in lines:
        if not line.text.lstrip().startswith("%"):
            yield line
        elif (comments := comments + 1) > MAX_SKIPPED_LINES:
            raise fault(line.number, "over a million lines are comments. Remove them.")


def _size(line: Line | None, axes: int, sparse: bool, symmetry: str, name: str) -> tuple[tuple[int, int], int]:
    """The shape, and the number of entries that must follow."""
    if line is None:
        raise InputError("the file ends before its size line. Copy or export it again.")
    words, expected = line.text.split(), ["rows", "columns"][:axes] + ["entries"] * sparse
    if len(words) != len(expected) or not all(word.isdecimal() and len(word) < 100 for word in words):
        raise fault(line.number, f"{quoted(line.text)} is not a size line. Write '{' '.join(expected)}'.")
    rows, columns = int(words[0]), int(words[1]) if axes == 2 else 1
    check_dimensions(rows, columns, name)
    if rows * columns == 0:
        raise fault(line.number, f"{name} is {rows}×{columns}, which is empty. Correct the size.")
    if symmetry != "general" and rows != columns:
        raise fault(line.number, f"a {symmetry} matrix must be square. Correct the size or the banner.")
    if sparse:
        count = int(words[-1])
    elif symmetry == "general":
        count = rows * columns
    else:
        count = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
    if count > MAX_DIMENSION**2:
        raise TooLargeError(
            f"line {line.number}: it claims {count:,} entries, and the limit is {MAX_DIMENSION**2:,}. "
            "Correct the count, or add up repeated entries."
        )
    return (rows, columns), count


def _entries(lines: Iterator[Line], count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The line number and the `width` numbers of exactly `count` entries."""
    numbers, entries = [np.empty(0, int)], [np.empty((0, width))]
    promised = itertools.islice(lines, count)
    while batch := list(itertools.islice(promised, _LINES_AT_ONCE)):
        numbers.append(np.array([line.number for line in batch]))
        entries.append(_parse(batch, width))
    found = np.concatenate(numbers)
    if len(found) < count:
        message = f"the file ends after {len(found):,} of {count:,} entries. Copy it again, or correct its size."
        raise fault(found[-1], message) if len(found) else InputError(message)
    if extra := next(lines, None):
        raise fault(extra.number, f"the header promises {count:,} entries, and more follow. Correct the header.")
    return found, np.concatenate(entries)


def _parse(batch: list[Line], width: int) -> np.ndarray:
    with contextlib.suppress(ValueError):
        entries = np.loadtxt([line.text for line in batch], comments=None, ndmin=2)
        if entries.shape[1] == width:
            return entries
    # The slow way reads Fortran's exponents too, and finds the line at fault.
    return np.array([_parse_line(line, width) for line in batch])


def _parse_line(line: Line, width: int) -> list[float]:
    values = []
    for word in line.text.partition("%")[0].split():
        value = parse_number(word)
        if not isinstance(value, float) or "," in word or word + "%" in line.text:
            raise fault(line.number, f"{quoted(word)} is not a plain number. Write it like -1.5e3.")
        values.append(value)
    if len(values) != width:
        raise fault(
            line.number,
            f"this has {len(values)} numbers, and the banner calls for {width}. Correct one of them.",
        )
    return values
