"""Deciding what a table of numbers stands for: the matrix itself, A beside b, complex pairs, or a list of entries.

A reading is taken when the file or the length of b shows it. If two stay likely, the user is asked.
"""

import numpy as np

from ..errors import InputError
from ..tools.matrices import dense
from .arrays import Array, Table, check_dense, complex_from
from .text import line_error
from .triplets import declared_list_layout, from_abaqus, from_triplets, likely_list, names_pairs, triplet_order

LAYOUTS = ("matrix", "augmented", "complex", "triplets0", "triplets1", "abaqus")


def without_headers(
    A: Array | Table, b: Array | Table | None, layout: str | None
) -> tuple[Array | Table, Array | Table | None]:
    """Return A and b without their first rows, if both start with the column numbers 0, 1, … that pandas writes.

    Nothing is dropped if the user gave a `layout`. Raise InputError if those rows could as well be data.
    """
    if not (isinstance(A, Table) and isinstance(b, Table) and A.may_have_header and layout is None):
        return A, b
    height, width = A.values.shape
    if b.values.shape != (height, 1) or height != width + 1 or A.values[0, 0] or b.values[0, 0]:
        return A, b
    if width == 2 and A.likely_rows is None:
        raise _header_or_data(A)
    return A._replace(values=A.values[1:], may_have_header=False), b._replace(
        values=b.values[1:], may_have_header=False
    )


def known_length(b: Array | Table, layout: str | None) -> int | None:
    """Return the length of the right-hand side `b` as it was read from a file, or None if only A's shape can settle it.

    `layout` is the user's choice of how to read tables, such as "complex".
    """
    if not isinstance(b, Table):
        return int(np.prod(b.shape)) if b.ndim < 2 or 1 in b.shape else None
    if b.may_have_header or (len(b.values) == 1 and (b.imaginary_columns or layout == "complex")):
        return None
    return known_length(_vector(b, None, layout), None)


def as_vector(b: Array | Table, length: int | None, layout: str | None) -> np.ndarray:
    """Return b as a flat array. The expected `length` settles how a table is read, and is not checked."""
    values = _vector(b, length, layout) if isinstance(b, Table) else b
    if values.ndim == 2 and 1 not in values.shape:
        rows, columns = values.shape
        pairs = f", or for real and imaginary parts give {_layout_option('complex')}" if columns == 2 else ""
        raise InputError(f"b is {rows}×{columns}, not a vector. Keep one row or one column of numbers{pairs}.")
    return dense(values).ravel()


def as_matrix(
    A: Array | Table, has_b: bool, rows: int | None, layout: str | None, symmetric: bool | None
) -> tuple[Array, np.ndarray | None]:
    """Return the matrix that an array or table `A` from a file stands for, and b if it is a column of it, or else None.

    `layout` says how to read the table, and is inferred if it is None. `has_b` says that b comes from elsewhere, and
    `rows` is its length if known. `symmetric` says whether a list of entries holds one triangle of a symmetric matrix.
    """
    if not isinstance(A, Table):
        if A.ndim != 2 and A.size != 1:
            raise InputError(f"A must be a matrix, and this has shape {A.shape}. Give A's file first, then b's.")
        if not isinstance(A, np.ndarray):
            if layout not in (None, "matrix", "complex"):
                raise InputError("this is a sparse matrix, which has only one reading. Leave out the layout.")
            return A, None
        A = Table(np.atleast_2d(A))
        # A binary file stores the matrix's shape, so it is doubted only if the option contradicts it.
        if not symmetric or A.values.shape[0] == A.values.shape[1]:
            layout = layout or "matrix"
    elif layout != "matrix" and A.imaginary_columns and _imaginary_columns_are_parts(A, layout):
        A = _join_imaginary_columns(A)

    if layout == "matrix":
        rows = rows or len(A.values)
    else:
        A = _in_usual_order(A)
    layout = layout or declared_list_layout(A, rows) or _likely_layout(A, has_b, rows, symmetric)
    if layout == "abaqus":
        return from_abaqus(A, symmetric), None
    if layout.startswith("triplets"):
        return from_triplets(A, int(layout[-1]), rows, symmetric), None
    values = _without_header(A, rows, layout)
    b = None
    if layout == "augmented":
        values, b = values[:, :-1], values[:, -1]
    elif layout == "complex" and not np.iscomplexobj(values):
        if values.shape[1] % 2:
            raise InputError(
                f"{values.shape[1]} columns cannot be pairs of real and imaginary parts. Check the layout."
            )
        values = complex_from(values[:, ::2], values[:, 1::2])
    check_dense(values.shape, "A")
    return values, b


def _in_usual_order(table: Table) -> Table:
    """Return the table with positions before values, and b after A, if its header tells which is which."""
    order = triplet_order(table.names)
    if order is None and _names_b(table, 0):
        order = [*range(1, len(table.names)), 0]
    if order is None:
        return table
    return table._replace(values=table.values[:, order], names=tuple(table.names[at] for at in order))


def _names_b(table: Table, column: int) -> bool:
    """Return whether the header calls this column, and no other, "b" or "rhs" in a table that is not square."""
    height, width = table.values.shape
    named = [name for name in table.names if name.lower() in ("b", "rhs")]
    return 2 < width != height and len(named) == 1 and named[0] == table.names[column]


def _likely_layout(table: Table, has_b: bool, rows: int | None, symmetric: bool | None) -> str:
    """Return the name of the table's likely layout: the matrix, A beside b, complex pairs or a list of entries.

    `has_b` says that b comes from elsewhere, `rows` is its length if known, and `symmetric` is the user's option. If
    several readings are likely, raise an InputError that lists them.
    """
    values, names = table.values, table.names
    height, width = values.shape
    if names_pairs(names):
        return "complex"
    if _names_b(table, -1):
        return "augmented"

    fits = rows in (None, height) or (table.may_have_header and rows == height - 1)
    if symmetric and height == width and np.triu(values, 1).any() and np.tril(values, -1).any():
        fits = fits and any(np.allclose(values, mirror) for mirror in (values.T, values.conj().T))
    readings = []
    if listed := likely_list(table, rows, fits):
        layout, meaning, certain = listed
        if certain:
            return layout
        readings.append(meaning)
    if width == height + 1 > 2 and not has_b:
        readings.append(f"a {height}×{height} matrix with b beside it (layout='augmented')")
    if width == 2 * height > 2 and not np.iscomplexobj(values):
        pairs = complex_from(values[:, ::2], values[:, 1::2])
        if pairs.imag.any() and (np.array_equal(pairs, pairs.T) or np.array_equal(pairs, pairs.conj().T)):
            readings.append(f"the real and imaginary parts of a {height}×{height} matrix (layout='complex')")
    if width == height + 1 > 3 and any(np.array_equal(values[:, 0], np.arange(height) + base) for base in (0, 1)):
        readings.append(f"a {height}×{height} matrix after its row numbers (delete them)")
    if height == width + 1 > 2 and table.last_row_apart and not has_b:
        readings.append(f"a {width}×{width} matrix above b (write a line 'b' between them)")
    # Whoever gives symmetric= has a list of entries, or else a square matrix.
    if listed and len(readings) == 1 and symmetric is not None and height != width:
        return layout
    if readings:
        raise InputError(
            f"this table could be a {height}×{width} matrix (layout='matrix'), or {', or '.join(readings)}. "
            "Choose with layout=, or --layout on the command line."
        )
    return "matrix"


def _without_header(table: Table, rows: int | None, layout: str | None = None) -> np.ndarray:
    """Return the table's values, without a first row that proves to be the column numbers 0, 1, … that pandas writes.

    The expected number of `rows`, or else the `layout`, decides. Raise InputError if nothing does.
    """
    values = table.values
    if not table.may_have_header:
        return values
    if layout in ("augmented", "complex") and rows is None:
        rows = len(values) - 1
    rows = rows or table.likely_rows
    if rows is None:
        raise _header_or_data(table)
    return values[1:] if rows == len(values) - 1 else values


def _header_or_data(table: Table) -> InputError:
    return line_error(
        table.line, f"this could be column numbers or data. Delete a header; for data, give {_layout_option('matrix')}."
    )


def _vector(table: Table, length: int | None, layout: str | None) -> np.ndarray:
    """Return the values of a table that holds a vector, without a header, and with real and imaginary parts joined.

    The expected `length`, if known, and the user's `layout` settle a table that could be read in two ways.
    """
    height, width = table.values.shape
    if table.imaginary_columns and (
        height > 1 or table.has_plus_signs or length == width - len(table.imaginary_columns)
    ):
        table = _join_imaginary_columns(table)
    values = _without_header(table, length)
    paired = values.shape[1] == 2 if len(values) > 1 else values.shape[1] == 2 * (length or 0)
    if paired and not np.iscomplexobj(values) and (layout == "complex" or names_pairs(table.names)):
        return complex_from(values[:, ::2], values[:, 1::2])
    return values


def _imaginary_columns_are_parts(table: Table, layout: str | None) -> bool:
    """Return whether cells like ``1 -2j`` are the parts of one number, and not two numbers."""
    height, width = table.values.shape
    narrow = width - len(table.imaginary_columns)
    if layout or height == narrow or (table.has_plus_signs and (height, width) != (2, 2)):
        return True
    if height == width:
        return False
    raise InputError(
        f"this table could be a {height}×{width} matrix (layout='matrix'), or have real and imaginary parts apart, "
        f"in {narrow} columns (layout='complex'). Choose with layout=, or --layout on the command line."
    )


def _join_imaginary_columns(table: Table) -> Table:
    """Return the table with each imaginary column merged into the real column before it."""
    values, imaginary = table.values.copy(), np.array(table.imaginary_columns)
    values.imag[:, imaginary - 1] = values.imag[:, imaginary]
    names = table.names if len(table.names) == values.shape[1] else ()
    names = tuple(name for place, name in enumerate(names) if place not in table.imaginary_columns)
    return table._replace(values=np.delete(values, imaginary, axis=1), names=names, imaginary_columns=())


def _layout_option(layout: str) -> str:
    return f"layout={layout!r} (--layout on the command line)"
