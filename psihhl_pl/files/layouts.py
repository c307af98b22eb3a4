"""What a table of numbers stands for: the matrix itself, A beside b, complex pairs, or a list of entries.

A reading is taken when the file or b's length shows it. If two stay likely, the user is asked.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .arrays import Array, check_dense, check_sparse, from_positions, joined
from .text import fault

LAYOUTS = ("matrix", "augmented", "complex", "triplets0", "triplets1")
MAX_TRIPLET_COLUMNS = 5  # with an index, and a value in two parts

_SUFFIX = r"(?:[ _.]?(?:index|idx|ind|id|no|number))?"
_ROW = re.compile(rf"(?:ii?|r|i?rows?){_SUFFIX}", re.IGNORECASE)
_COLUMN = re.compile(rf"(?:jj?|c|[ij]?col(?:umn)?s?){_SUFFIX}", re.IGNORECASE)
_REAL, _IMAGINARY = (
    re.compile(rf"(?<![a-z])(?:{word})(?![a-z])", re.IGNORECASE) for word in ("re|real", "im|imag|imaginary")
)


class Table(NamedTuple):
    """Numbers, and the hints at their meaning that the text gave."""

    values: np.ndarray
    line: int = 1  # of the first row
    names: tuple[str, ...] = ()  # of the columns
    doubtful: bool = False  # The first row, 0, 1, 2, …, may be a header.
    likely_rows: int | None = None
    halves: tuple[int, ...] = ()  # the columns written like 2j, each after one written like 1
    signed: bool = False  # Some of those are written like +2j.
    last_row_apart: bool = False


def names_positions(names: Sequence[str]) -> bool:
    """Whether a header is like ``row, column, value``, in any order."""
    return _triplet_order(names) is not None


def position_columns(names: Sequence[str]) -> list[int]:
    """The places of the row and the column, if a header names one of each."""
    rows, columns = ([at for at, name in enumerate(names) if kind.fullmatch(name)] for kind in (_ROW, _COLUMN))
    return rows + columns if len(rows) == len(columns) == 1 else []


def without_headers(
    A: Array | Table, b: Array | Table | None, layout: str | None
) -> tuple[Array | Table, Array | Table | None]:
    """pandas puts a row 0, 1, 2, … above A and a 0 above b, so their lengths agree with those as well as without."""
    if not (isinstance(A, Table) and isinstance(b, Table) and A.doubtful and layout is None):
        return A, b
    height, width = A.values.shape
    if b.values.shape != (height, 1) or height != width + 1 or A.values[0, 0] or b.values[0, 0]:
        return A, b
    if width == 2 and A.likely_rows is None:
        raise _header_or_data(A)
    return A._replace(values=A.values[1:], doubtful=False), b._replace(values=b.values[1:], doubtful=False)


def known_length(b: Array | Table, layout: str | None) -> int | None:
    """Of b, unless it takes A to tell."""
    if not isinstance(b, Table):
        return int(np.prod(b.shape)) if b.ndim < 2 or 1 in b.shape else None
    if b.doubtful or (len(b.values) == 1 and (b.halves or layout == "complex")):
        return None
    return known_length(_vector(b, None, layout), None)


def as_vector(b: Array | Table, length: int | None, layout: str | None) -> np.ndarray:
    values = _vector(b, length, layout) if isinstance(b, Table) else b
    if values.ndim == 2 and 1 not in values.shape:
        rows, columns = values.shape
        pairs = f", or for real and imaginary parts give {_option('complex')}" if columns == 2 else ""
        raise InputError(f"b is {rows}×{columns}, not a vector. Keep one row or one column of numbers{pairs}.")
    return (values if isinstance(values, np.ndarray) else values.toarray()).ravel()


def as_matrix(A: Array | Table, has_b: bool, rows: int | None, layout: str | None) -> tuple[Array, np.ndarray | None]:
    """The matrix, and the b that stood beside it. `rows` is the length of a b from elsewhere, if that is known."""
    if not isinstance(A, Table):
        if A.ndim != 2 and A.size != 1:
            raise InputError(f"A must be a matrix, and this has shape {A.shape}. Give A's file first, then b's.")
        if not isinstance(A, np.ndarray):
            if layout not in (None, "matrix", "complex"):
                raise InputError("this is a sparse matrix, which has only one reading. Leave out the layout.")
            return A, None
        A, layout = Table(np.atleast_2d(A)), layout or "matrix"
    elif layout != "matrix" and A.halves and _halves_belong_together(A, layout):
        A = _joined_halves(A)

    if layout == "matrix":
        rows = rows or len(A.values)
    else:
        A = _in_usual_order(A)
    layout = layout or _likely_layout(A, has_b, rows)
    if layout.startswith("triplets"):
        return _from_triplets(A, int(layout[-1]), rows), None
    values = _without_header(A, rows, layout)
    b = None
    if layout == "augmented":
        values, b = values[:, :-1], values[:, -1]
    elif layout == "complex" and not np.iscomplexobj(values):
        if values.shape[1] % 2:
            raise InputError(
                f"{values.shape[1]} columns cannot be pairs of real and imaginary parts. Check the layout."
            )
        values = joined(values[:, ::2], values[:, 1::2])
    check_dense(values.shape, "A")
    return values, b


def _in_usual_order(table: Table) -> Table:
    """Positions before values, and b after A, where the header tells which is which."""
    order = _triplet_order(table.names)
    if order is None and _names_b(table, 0):
        order = [*range(1, len(table.names)), 0]
    if order is None:
        return table
    return table._replace(values=table.values[:, order], names=tuple(table.names[at] for at in order))


def _names_b(table: Table, column: int) -> bool:
    height, width = table.values.shape
    named = [name for name in table.names if name.lower() in ("b", "rhs")]
    return 2 < width != height and len(named) == 1 and named[0] == table.names[column]


def _likely_layout(table: Table, has_b: bool, rows: int | None) -> str:
    values, names = table.values, table.names
    height, width = values.shape
    if names_positions(names):
        return _triplet_layout(table, rows)
    if _names_pairs(names):
        return "complex"
    if _names_b(table, -1):
        return "augmented"

    fits = rows in (None, height) or (table.doubtful and rows == height - 1)
    others = {}
    if shape := _triplet_shape(table, rows, fits):
        layout = _triplet_layout(table, rows)
        if not fits and len(np.unique(values[:, 0])) >= shape[0]:
            return layout
        others[layout] = f"lines of row, column and value for a {shape[0]}×{shape[1]} matrix"
    if width == height + 1 > 2 and not has_b:
        others["augmented"] = f"a {height}×{height} matrix with b beside it"
    if width == 2 * height > 2 and not np.iscomplexobj(values):
        pairs = joined(values[:, ::2], values[:, 1::2])
        if pairs.imag.any() and (np.array_equal(pairs, pairs.T) or np.array_equal(pairs, pairs.conj().T)):
            others["complex"] = f"the real and imaginary parts of a {height}×{height} matrix"
    readings = [f"{meaning} (layout={layout!r})" for layout, meaning in others.items()]
    if width == height + 1 > 3 and any(np.array_equal(values[:, 0], np.arange(height) + base) for base in (0, 1)):
        readings.append(f"a {height}×{height} matrix after its row numbers (delete them)")
    if height == width + 1 > 2 and table.last_row_apart and not has_b:
        readings.append(f"a {width}×{width} matrix above b (write a line 'b' between them)")
    if readings:
        raise InputError(
            f"this table could be a {height}×{width} matrix (layout='matrix'), or {', or '.join(readings)}. "
            "Choose with layout=, or --layout on the command line."
        )
    return "matrix"


def _without_header(table: Table, rows: int | None, layout: str | None = None) -> np.ndarray:
    values = table.values
    if not table.doubtful:
        return values
    if layout in ("augmented", "complex") and rows is None:
        rows = len(values) - 1
    rows = rows or table.likely_rows
    if rows is None:
        raise _header_or_data(table)
    return values[1:] if rows == len(values) - 1 else values


def _header_or_data(table: Table) -> InputError:
    return fault(
        table.line, f"this could be column numbers or data. Delete a header; for data, give {_option('matrix')}."
    )


def _vector(table: Table, length: int | None, layout: str | None) -> np.ndarray:
    height, width = table.values.shape
    if table.halves and (height > 1 or table.signed or length == width - len(table.halves)):
        table = _joined_halves(table)
    values = _without_header(table, length)
    paired = values.shape[1] == 2 if len(values) > 1 else values.shape[1] == 2 * (length or 0)
    if paired and not np.iscomplexobj(values) and (layout == "complex" or _names_pairs(table.names)):
        return joined(values[:, ::2], values[:, 1::2])
    return values


def _triplet_order(names: Sequence[str]) -> list[int] | None:
    """The places of the row, the column and the rest, if a header names the first two."""
    positions = position_columns(names)
    if not positions or len(names) > MAX_TRIPLET_COLUMNS:
        return None
    # Single letters may as well be the unknowns' names, as in h, i, j.
    rest = [at for at in range(len(names)) if at not in positions]
    if len(names[positions[0]]) == 1 and any(names[at] in ("h", "k", "q", "b") for at in rest):
        return None
    return positions + rest


def _names_pairs(names: Sequence[str]) -> bool:
    parts = all(map(_REAL.search, names[::2])) and all(map(_IMAGINARY.search, names[1::2]))
    return bool(names) and len(names) % 2 == 0 and parts


def _halves_belong_together(table: Table, layout: str | None) -> bool:
    """Whether ``1 -2j`` is one number. Alone, it could as well be two."""
    height, width = table.values.shape
    narrow = width - len(table.halves)
    if layout or height == narrow or (table.signed and (height, width) != (2, 2)):
        return True
    if height == width:
        return False
    raise InputError(
        f"this table could be a {height}×{width} matrix (layout='matrix'), or have real and imaginary parts apart, "
        f"in {narrow} columns (layout='complex'). Choose with layout=, or --layout on the command line."
    )


def _joined_halves(table: Table) -> Table:
    values, halves = table.values.copy(), np.array(table.halves)
    values.imag[:, halves - 1] = values.imag[:, halves]
    names = table.names if len(table.names) == values.shape[1] else ()
    names = tuple(name for place, name in enumerate(names) if place not in table.halves)
    return table._replace(values=np.delete(values, halves, axis=1), names=names, halves=())


def _triplet_shape(table: Table, rows: int | None, fits_as_matrix: bool) -> tuple[int, int] | None:
    """The matrix's shape, if the table looks like a list of its entries and nothing speaks against that."""
    height, width = table.values.shape
    four = width == 4 and not np.iscomplexobj(table.values) and (not table.names or _names_pairs(table.names[2:]))
    if not (width == 3 or four) or height < 2 or _misplaced(table.values[:, :2]).any():
        return None
    entries, size = _entries(table, strict=False)
    positions = entries[:, :2].real.astype(np.int64)
    if positions.min() > 0:
        positions -= 1
    shape = size or (int(positions[:, 0].max()) + 1, int(positions[:, 1].max()) + 1)
    used = [len(np.unique(column)) for column in positions.T]
    diagonal = len(np.unique(positions[positions[:, 0] == positions[:, 1], 0]))
    if rows is not None and rows != shape[0]:
        return None
    if height == width and fits_as_matrix:
        # Small integer matrices are common, so a square table is doubted only if it is a very tidy list.
        likely = diagonal == max(shape) >= (3 if width == 3 else 2) and _in_order(positions)
    elif rows is not None and fits_as_matrix:
        likely = {*used, *shape} == {rows}  # With as many entries as rows, each row and column must have one.
    else:
        likely = bool(size) or (2 * used[0] > shape[0] and 2 * used[1] > shape[1]) or 3 * diagonal > height
    return shape if likely and min(used) > 1 else None


def _triplet_layout(table: Table, rows: int | None) -> str:
    entries, size = _entries(table)
    positions = entries[:, :2].real
    if positions.min() == 0:
        return "triplets0"
    if positions.max() < (max(size) if size else rows or 0) == positions.max() + 1:
        raise InputError(
            "no position is 0 or the last, so they could count from 0 (layout='triplets0') or from 1 "
            "(layout='triplets1'). Choose with layout=, or --layout on the command line."
        )
    return "triplets1"


def _from_triplets(table: Table, base: int, rows: int | None) -> Array:
    width, names = table.values.shape[1], table.names
    if width not in (3, 4) or (
        width == 4 and (np.iscomplexobj(table.values) or (names_positions(names) and not _names_pairs(names[2:])))
    ):
        raise InputError(
            f"this has {width} columns. Keep three (row, column, value) or four (row, column, real, imaginary)."
        )
    entries, size = _entries(table)
    wrong = _misplaced(entries[:, :2] - base)
    if wrong.any():
        row, column = entries[wrong.argmax(), :2].real
        raise InputError(f"({row:g}, {column:g}) is no position. Give whole numbers that count from {base}.")
    positions = entries[:, :2].real.astype(np.int64) - base
    height, length = (positions.max(axis=0) + 1).tolist()
    # Nothing in the list shows the empty rows and columns at the end of a square matrix.
    shape = size or ((rows, rows) if rows and height < rows and length <= rows else (height, length))
    check_sparse((max(shape[0], height), max(shape[1], length)), len(entries), "A")
    if height > shape[0] or length > shape[1]:
        raise fault(table.line, f"a position lies outside this size, {shape[0]}×{shape[1]}. Check the layout.")
    values = entries[:, 2] if width == 3 else joined(entries[:, 2], entries[:, 3])
    return from_positions(values, positions[:, 0], positions[:, 1], shape)


def _entries(table: Table, strict: bool = True) -> tuple[np.ndarray, tuple[int, int] | None]:
    """Without a first line that is pandas' header, or that gives rows, columns and entries; and that size."""
    values = table.values
    if len(values) < 2 or _misplaced(values[:, :2]).any():
        return values, None
    first, positions = values[0].real, values[:, :2].real.astype(np.int64)
    sizes = len(first) == 3 and first[2] == len(values) - 1 and np.all(positions <= positions[0]) and first.min() > 0
    header = not table.names and np.array_equal(values[0], np.arange(len(first)))
    if header and positions[1:].min() > 0:
        return values[1:], None
    if not (sizes or header) or (_in_order(positions) and not table.doubtful):
        return values, None
    recurs = (positions[1:] == positions[0]).all(axis=1).any()
    if recurs or _in_order(positions[1:]) or (sizes and positions.min() == 0 and np.all(positions[1:] < positions[0])):
        return values[1:], (int(first[0]), int(first[1])) if sizes else None
    if strict:
        raise fault(
            table.line,
            f"this could be an entry or {'the size' if sizes else 'a header'}. Delete it, or sort the entries.",
        )
    return values, None


def _misplaced(positions: np.ndarray) -> np.ndarray:
    """For each row, whether it holds anything but whole numbers from 0."""
    real = positions.real  # From 2**53 on, a float skips whole numbers.
    return ~((positions.imag == 0) & (real >= 0) & (real < 2**53) & (real == np.floor(real))).all(axis=1)


def _in_order(positions: np.ndarray) -> bool:
    """Whether they go row by row or column by column, with none twice."""
    down, across = np.diff(positions, axis=0).T
    return any(np.all((major > 0) | ((major == 0) & (minor > 0))) for major, minor in ((down, across), (across, down)))


def _option(layout: str) -> str:
    return f"layout={layout!r} (--layout on the command line)"
