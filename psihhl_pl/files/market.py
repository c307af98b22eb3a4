"""Matrix Market files.

`scipy.io.mmread` is not used. In SciPy 1.17 it reads `1,5` as 1 and `1.5D+02` as 1.5, ignores extra
columns, fills a truncated symmetric array with zeros, and crashes the process on some small files.
"""

import numpy as np

from ..errors import InputError
from ..tools.matrices import dense
from .arrays import Array, check_dense, check_sparse_file, complex_from, from_positions
from .text import MAX_SKIPPED_LINES, Line, Lines, line_error, quoted, read_numbers
from .triplets import has_mirror_image, with_mirror_images

_AXES = {"matrix": 2, "vector": 1}
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}
_MAX_DIGITS = 100  # digits of a size: past any limit, and short of the thousands at which int() raises
_ROUNDING = 1e-12  # the imaginary share that arithmetic may leave on a Hermitian diagonal


def read_market(lines: Lines, name: str) -> Array:
    """Read a Matrix Market file, whose banner must be the next line. `name` is what messages call the array."""
    axes, sparse, field, symmetry = _banner(next(lines))
    shape, count = _size(_after_comments(lines), axes, sparse, symmetry, name)
    # A large file that is cut short is refused before the minute that it could take to parse.
    if count > MAX_SKIPPED_LINES and lines.total() < count:
        raise InputError(f"the file ends before its {count:,} entries. Copy it again, or correct its size.")
    indices = axes if sparse else 0
    numbers, entries = read_numbers(lines.blocks(), count, indices + _VALUES_PER_ENTRY[field])

    values = np.ones(count) if field == "pattern" else entries[:, indices]
    if field == "complex":
        values = complex_from(values, entries[:, -1])
    if field.endswith("integer"):
        _refuse(values != np.round(values), numbers, "the banner says integer, and this is not one. Change it to real.")

    if sparse:
        given = entries[:, :axes]
        _refuse(
            ((given < 1) | (given > shape[:axes]) | (given != np.round(given))).any(axis=1),
            numbers,
            f"this is no position in a {shape[0]}×{shape[1]} matrix. Count rows and columns from 1.",
        )
        rows = given[:, 0].astype(int) - 1
        columns = given[:, 1].astype(int) - 1 if axes == 2 else np.zeros_like(rows)
    elif symmetry == "general":
        return np.ascontiguousarray(values.reshape(shape, order="F"))
    else:
        columns, rows = np.triu_indices(shape[0], 1 if symmetry == "skew-symmetric" else 0)

    if symmetry == "general":
        return from_positions(values, rows, columns, shape)
    matrix = mirrored(values, rows, columns, shape, symmetry, numbers)
    return matrix if sparse else dense(matrix)


def mirrored(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int], symmetry: str, lines: np.ndarray
) -> Array:
    """Return the whole sparse matrix from the entries of one triangle, by the file's declared `symmetry`.

    Raise an error for an entry that is in both triangles, or a diagonal one that breaks the symmetry. `lines` holds
    each entry's line number for that message.
    """
    mirror, off = _MIRRORS[symmetry], rows != columns
    _refuse(
        has_mirror_image(rows, columns, shape[0]),
        lines,
        f"a {symmetry} file holds one triangle, and this entry is in both. Keep one, or correct the header.",
    )
    with np.errstate(all="ignore"):
        _refuse(
            ~off & (abs(values - mirror(values)) > _ROUNDING * abs(values)),
            lines,
            f"a {symmetry} matrix cannot have this on its diagonal. Correct the entry or the header.",
        )
    return with_mirror_images(values, rows, columns, shape[0], mirror)


def _refuse(wrong: np.ndarray, lines: np.ndarray, message: str) -> None:
    """Raise an error that names the line of the first entry for which `wrong` is true, if there is one."""
    if wrong.any():
        raise line_error(lines[wrong.argmax()], message)


def _banner(line: Line) -> tuple[int, bool, str, str]:
    """Return the number of axes, whether the entries are coordinates, the field and the symmetry."""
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
    raise line_error(
        line.number,
        "this is no valid Matrix Market banner. Start with a line like "
        "'%%MatrixMarket matrix coordinate real general'.",
    )


def _after_comments(lines: Lines) -> Line:
    """Skip the comments below the banner, and return the size line."""
    for comments, line in enumerate(lines):
        if not line.text.lstrip().startswith("%"):
            return line
        if comments > MAX_SKIPPED_LINES:
            raise line_error(line.number, "over a million lines are comments. Remove them.")
    raise InputError("the file ends before its size line. Copy or export it again.")


def _size(line: Line, axes: int, sparse: bool, symmetry: str, name: str) -> tuple[tuple[int, int], int]:
    """Return the shape that the size line gives, and the number of entries that must follow."""
    words, expected = line.text.split(), ["rows", "columns"][:axes]
    if sparse:
        expected.append("entries")
    if len(words) != len(expected) or not all(word.isdecimal() and len(word) < _MAX_DIGITS for word in words):
        raise line_error(line.number, f"{quoted(line.text)} is not a size line. Write '{' '.join(expected)}'.")
    rows, columns = int(words[0]), int(words[1]) if axes == 2 else 1
    if rows * columns == 0:
        raise line_error(line.number, f"{name} is {rows}×{columns}, which is empty. Correct the size.")
    if symmetry != "general" and rows != columns:
        raise line_error(line.number, f"a {symmetry} matrix must be square. Correct the size or the banner.")
    if sparse:
        check_sparse_file((rows, columns), int(words[-1]), name)
        return (rows, columns), int(words[-1])
    check_dense((rows, columns), name)
    if symmetry == "general":
        return (rows, columns), rows * columns
    return (rows, columns), rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
