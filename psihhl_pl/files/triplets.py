"""Tables that list a sparse matrix's entries: triplets of row, column and value, and Abaqus's five columns."""

import re
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from ..errors import InputError
from .arrays import Array, Table, check_sparse_file, complex_from, from_positions
from .text import line_error

MAX_TRIPLET_COLUMNS = 5  # with an index, and a value in two parts
_MAX_DOF = 99  # Abaqus numbers a node's degrees of freedom from 1, with at most two digits.
_TYPED_DIGITS = 1e-6  # the relative difference between mirrored entries that rounding in a file can explain

_SUFFIX = r"(?:[ _.]?(?:index|idx|ind|id|no|number))?"
_ROW = re.compile(rf"(?:ii?|r|i?rows?){_SUFFIX}", re.IGNORECASE)
_COLUMN = re.compile(rf"(?:jj?|c|[ij]?col(?:umn)?s?){_SUFFIX}", re.IGNORECASE)
_REAL, _IMAGINARY = (
    re.compile(rf"(?<![a-z])(?:{word})(?![a-z])", re.IGNORECASE) for word in ("re|real", "im|imag|imaginary")
)


class OneTriangleError(InputError):
    """The error for a list of entries in one triangle, when nothing says whether it stands for both."""


def position_columns(names: Sequence[str]) -> list[int]:
    """Return the indices of the columns that hold the row and the column, if the header names one of each."""
    rows, columns = ([at for at, name in enumerate(names) if kind.fullmatch(name)] for kind in (_ROW, _COLUMN))
    return rows + columns if len(rows) == len(columns) == 1 else []


def triplet_order(names: Sequence[str]) -> list[int] | None:
    """Return the columns' indices with the row and the column first, if the header is like ``row, column, value``."""
    positions = position_columns(names)
    if not positions or len(names) > MAX_TRIPLET_COLUMNS:
        return None
    # Single letters may as well be the unknowns' names, as in h, i, j.
    rest = [at for at in range(len(names)) if at not in positions]
    if len(names[positions[0]]) == 1 and any(names[at] in ("h", "k", "q", "b") for at in rest):
        return None
    return positions + rest


def names_pairs(names: Sequence[str]) -> bool:
    """Return whether the header names real and imaginary parts in turn."""
    parts = all(map(_REAL.search, names[::2])) and all(map(_IMAGINARY.search, names[1::2]))
    return bool(names) and len(names) % 2 == 0 and parts


def declared_list_layout(table: Table, rows: int | None) -> str | None:
    """Return "triplets0", "triplets1" or "abaqus" if the table's header or file name says that it lists sparse entries.

    Otherwise return None. The digit is the index of the first row, which `rows`, the length of b if known, helps to
    settle.
    """
    if triplet_order(table.names):
        return _triplet_layout(table, rows)
    names = [name.lower() for name in table.names]
    by_nodes = len(names) == 5 and all(word in name for word, name in zip(["node", "dof"] * 2, names, strict=False))
    if by_nodes or (table.lists_entries and table.values.shape[1] == 5):
        return "abaqus"
    return _triplet_layout(table, rows) if table.lists_entries else None


def likely_list(table: Table, rows: int | None, fits_as_matrix: bool) -> tuple[str, str, bool] | None:
    """Judge from its numbers whether a table lists entries. `rows` is the length of b, if that is known.

    Returns:
        None if it does not look like a list. Otherwise the layout, a description of that reading for a message,
        and whether the length of b leaves no other reading.
    """
    if size := _abaqus_size(table):
        if rows not in (None, size):
            return None
        meaning = f"Abaqus's lines of node, dof, node, dof and value for a {size}×{size} matrix"
        return "abaqus", f"{meaning} (layout='abaqus', or symmetric=True for one triangle)", not fits_as_matrix
    if shape := _triplet_shape(table, rows, fits_as_matrix):
        layout, entries = _triplet_layout(table, rows), _entries(table)[0].real
        hint = ", or symmetric=True for one triangle" if _in_one_triangle(entries[:, 0], entries[:, 1]) else ""
        meaning = f"lines of row, column and value for a {shape[0]}×{shape[1]} matrix (layout={layout!r}{hint})"
        return layout, meaning, not fits_as_matrix and len(np.unique(table.values[:, 0])) >= shape[0]
    return None


def from_triplets(table: Table, base: int, rows: int | None, symmetric: bool | None) -> Array:
    """Return the sparse matrix of a table whose lines hold a row, a column and a value, with indices from `base`.

    `rows`, the length of b if known, and `symmetric` help to settle its shape. No entry is mirrored here. If
    `symmetric` is None and the entries fill only one triangle, raise an error that asks for it.
    """
    width, names = table.values.shape[1], table.names
    if width not in (3, 4) or (
        width == 4 and (np.iscomplexobj(table.values) or (triplet_order(names) and not names_pairs(names[2:])))
    ):
        raise InputError(
            f"this has {width} columns. Keep three (row, column, value) or four (row, column, real, imaginary), "
            "or give another layout= (--layout on the command line)."
        )
    entries, size = _entries(table)
    wrong = _are_not_positions(entries[:, :2] - base)
    if wrong.any():
        row, column = entries[wrong.argmax(), :2].real
        raise InputError(
            f"({row:g}, {column:g}) is no position. Give whole numbers that count from {base}, "
            "or layout='matrix' (--layout on the command line) for a full matrix."
        )
    i, j = (entries[:, :2].real.astype(np.int64) - base).T
    height, length = int(i.max()) + 1, int(j.max()) + 1
    # Nothing in the list shows the empty rows and columns at the end of a square matrix.
    side = max(height, length, rows or 0)
    shape = size or ((side, side) if symmetric or height < side == rows else (height, length))
    check_sparse_file((max(shape[0], height), max(shape[1], length)), len(entries), "A")
    if height > shape[0] or length > shape[1]:
        raise line_error(table.line, f"a position lies outside this size, {shape[0]}×{shape[1]}. Check the layout.")
    values = entries[:, 2] if width == 3 else complex_from(entries[:, 2], entries[:, 3])
    may_be_square = size[0] == size[1] if size else rows in (None, side)
    if symmetric is None and may_be_square and _in_one_triangle(i, j):
        _ask_for_symmetry(values[i != j])
    return from_positions(values, i, j, shape)


def from_abaqus(table: Table, symmetric: bool | None) -> Array:
    """Return the matrix of lines of node, dof, node, dof and value. Its rows are sorted by node, and then by dof."""
    positions = _abaqus_positions(table)
    if positions is None:
        raise InputError(
            "these are not Abaqus's five columns of node, dof, node, dof and value, of which the first four are "
            "whole numbers. Correct them, or give another layout= (--layout on the command line)."
        )
    i, j, size = positions
    check_sparse_file((size, size), len(i), "A")
    values = table.values[:, 4]
    # The nodes' labels need not follow the order in which the triangle was taken.
    if symmetric is None and not has_mirror_image(i, j, size).any():
        _ask_for_symmetry(values[i != j])
    return from_positions(values, i, j, (size, size))


def symmetrised(A: Array) -> Array:
    """Return the symmetric matrix of which `A` holds one triangle, or `A` itself if it holds both and they agree."""
    size = A.shape[0]
    if A.shape != (size, size):
        raise InputError(
            f"symmetric=True needs a square matrix, and this one is {size}×{A.shape[1]}. Leave the option out, "
            "or give layout= (--layout on the command line) if the table lists entries."
        )
    entries = scipy.sparse.coo_array(A)
    kept = entries.data != 0
    values, i, j = entries.data[kept], entries.row[kept], entries.col[kept]
    if not has_mirror_image(i, j, size).any():
        return with_mirror_images(values, i, j, size, np.positive)
    with np.errstate(all="ignore"):
        whole = entries.tocsr()
        asymmetry = min(abs(whole - mirror).max() for mirror in (whole.T, whole.T.conj()))
    if asymmetry > _TYPED_DIGITS * abs(whole).max():
        raise InputError(
            "symmetric=True mirrors one triangle, but this matrix has entries in both, and they differ. "
            "Leave the option out, or keep one triangle."
        )
    return A


def with_mirror_images(values: np.ndarray, i: np.ndarray, j: np.ndarray, size: int, mirror: np.ufunc) -> Array:
    """Return the matrix that has each value at (i, j) and, off the diagonal, `mirror` of it at (j, i)."""
    off = i != j
    return from_positions(np.r_[values, mirror(values[off])], np.r_[i, j[off]], np.r_[j, i[off]], (size, size))


def _in_one_triangle(i: np.ndarray, j: np.ndarray) -> bool:
    """Return whether there are positions off the diagonal, and all of them lie on one side of it."""
    return bool(np.any(i < j) != np.any(i > j))


def has_mirror_image(i: np.ndarray, j: np.ndarray, size: int) -> np.ndarray:
    """Return, for each position, whether it is off the diagonal and its transposed position is listed too."""
    if not (np.any(i < j) and np.any(i > j)):
        return np.zeros(len(i), bool)
    i, j = i.astype(np.int64), j.astype(np.int64)
    return (i != j) & np.isin(j * size + i, i * size + j)


def _ask_for_symmetry(off_diagonal: np.ndarray) -> None:
    """Raise the error that asks for `symmetric=`, unless the matrix is diagonal and so the answer does not matter."""
    if off_diagonal.any():
        hermitian = " A Hermitian matrix needs both triangles, or a Matrix Market banner that says 'hermitian'."
        raise OneTriangleError(
            "the entries lie in one triangle, which is how finite-element programs write a symmetric matrix. "
            "Give symmetric=True to mirror them, or symmetric=False to take them as they are "
            f"(--symmetric or --no-symmetric on the command line).{hermitian if off_diagonal.imag.any() else ''}"
        )


def _abaqus_positions(table: Table) -> tuple[np.ndarray, np.ndarray, int] | None:
    """Return each line's row and column, and the number of unknowns; or None if the table cannot be Abaqus's."""
    labels = table.values[:, :4]
    if table.values.shape[1] != 5 or _are_not_positions(complex_from(abs(labels.real), labels.imag)).any():
        return None
    nodes, dofs = labels.real.astype(np.int64).reshape(-1, 2).T  # Internal nodes have negative labels.
    if dofs.min() < 0 or dofs.max() > _MAX_DOF:
        return None
    unknowns, places = np.unique(nodes * (_MAX_DOF + 1) + dofs, return_inverse=True)
    return places[::2], places[1::2], len(unknowns)


def _abaqus_size(table: Table) -> int | None:
    """Return the number of unknowns, if the table has Abaqus's columns and a diagonal entry for most unknowns."""
    if (positions := _abaqus_positions(table)) is None:
        return None
    i, j, size = positions
    # Small integer matrices are common, so a square table is doubted only if it lists no position twice.
    repeats = len(i) == 5 and len(np.unique(i * size + j)) < 5
    return size if 2 * len(np.unique(i[i == j])) > size > 1 and not repeats else None


def _triplet_shape(table: Table, rows: int | None, fits_as_matrix: bool) -> tuple[int, int] | None:
    """Return the matrix's shape if the table looks like a list of (row, column, value) entries, and otherwise None.

    `rows` is the length of b if known. `fits_as_matrix` says that the table could be the matrix itself, which calls for
    stronger evidence.
    """
    height, width = table.values.shape
    four = width == 4 and not np.iscomplexobj(table.values) and (not table.names or names_pairs(table.names[2:]))
    if not (width == 3 or four) or height < 2 or _are_not_positions(table.values[:, :2]).any():
        return None
    entries, size = _entries(table, strict=False)
    positions = entries[:, :2].real.astype(np.int64)
    if positions.min() > 0:
        positions -= 1
    shape = size or (int(positions[:, 0].max()) + 1, int(positions[:, 1].max()) + 1)
    used = [len(np.unique(column)) for column in positions.T]
    diagonal = len(np.unique(positions[positions[:, 0] == positions[:, 1], 0]))
    # The upper triangle of a saddle-point matrix has nothing in its last rows.
    if rows not in (None, shape[0]) and not (rows == shape[1] and not fits_as_matrix):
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
    """Return "triplets0" if the positions count from 0 and "triplets1" if from 1, or refuse if unclear."""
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


def _entries(table: Table, strict: bool = True) -> tuple[np.ndarray, tuple[int, int] | None]:
    """Return the rows that are entries, and the matrix's shape if a first line gives rows, columns and entries.

    A first line may also be pandas' column numbers. One that is in doubt is refused if `strict`, and otherwise kept.
    """
    values = table.values
    if len(values) < 2 or _are_not_positions(values[:, :2]).any():
        return values, None
    first, positions = values[0].real, values[:, :2].real.astype(np.int64)
    like_size = (
        len(first) == 3 and np.all(positions <= positions[0]) and first.min() > 0 and float(first[2]).is_integer()
    )
    sizes = like_size and first[2] == len(values) - 1
    header = not table.names and np.array_equal(values[0], np.arange(len(first)))
    if header and positions[1:].min() > 0:
        return values[1:], None
    if not (like_size or header) or (_in_order(positions) and not table.may_have_header):
        return values, None
    apart = (positions[1:] == positions[0]).all(axis=1).any() or _in_order(positions[1:])
    if not (sizes or header):
        # A size line that promises other entries than follow would be added to the last diagonal entry.
        promises_more = first[2] >= len(values)
        sorted_below = len(values) > 3 and not table.names and _in_order(positions[1:])
        if strict and ((apart or promises_more) if table.lists_entries else (promises_more and sorted_below)):
            raise line_error(
                table.line,
                f"this could be an entry or the size, but {len(values) - 1:,} entries follow and not {first[2]:,.0f}. "
                "Copy the file again, or sort the entries.",
            )
        return values, None
    if apart or (sizes and positions.min() == 0 and np.all(positions[1:] < positions[0])):
        return values[1:], (int(first[0]), int(first[1])) if sizes else None
    if strict:
        raise line_error(
            table.line,
            f"this could be an entry or {'the size' if sizes else 'a header'}. Delete it, or sort the entries.",
        )
    return values, None


def _are_not_positions(positions: np.ndarray) -> np.ndarray:
    """Return, for each row, whether it holds anything but whole numbers that are 0 or more."""
    real = positions.real  # From 2**53 on, a float skips whole numbers.
    return ~((positions.imag == 0) & (real >= 0) & (real < 2**53) & (real == np.floor(real))).all(axis=1)


def _in_order(positions: np.ndarray) -> bool:
    """Return whether the positions go row by row or column by column, with none listed twice."""
    down, across = np.diff(positions, axis=0).T
    return any(np.all((major > 0) | ((major == 0) & (minor > 0))) for major, minor in ((down, across), (across, down)))
