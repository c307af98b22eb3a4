"""The arrays that every reader returns, which are floating-point, dense or sparse, and within the limits on size."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..tools.limits import MAX_DIMENSION, MAX_NONZEROS, MAX_SPARSE_DIMENSION, check_memory

MAX_BYTES = 2**30  # enough for the largest dense matrix, complex and at full precision, as text
CHUNK = 2**20  # bytes to read at once: few calls, and little memory

Array: TypeAlias = np.ndarray | scipy.sparse.sparray


class Table(NamedTuple):
    """The numbers of a text table or a sheet, with the hints that the file gives about what they stand for."""

    values: np.ndarray
    line: int = 1  # the number of the first row's line
    names: tuple[str, ...] = ()  # the columns' names
    may_have_header: bool = False  # The first row is 0, 1, 2, …, which may be data or column numbers.
    likely_rows: int | None = None  # the number of rows without that first one, if its spelling sets it apart
    imaginary_columns: tuple[int, ...] = ()  # Each is written like 2j, and follows a column of real numbers.
    has_plus_signs: bool = False  # Some cells of those columns are written like +2j.
    last_row_apart: bool = False  # A blank line or a note stands above the last row, and nowhere else.
    lists_entries: bool = False  # The file is named like a Matrix Market file, but has no banner.


def check_dense(shape: tuple[int, ...], name: str) -> None:
    """Refuse a shape that is empty, has over two axes, or is too large to store dense.

    A vector has the higher limit of a sparse matrix, unless its `name` is "A".
    """
    rows, columns = _sides(shape, name)
    if min(rows, columns) == 1 and name != "A":
        check_sparse_file((rows, columns), 0, name)
    elif max(rows, columns) > MAX_DIMENSION:
        raise TooLargeError(
            f"{name} is {rows}×{columns}, and the limit of a dense matrix is {MAX_DIMENSION}×{MAX_DIMENSION}. "
            "Save it as a sparse matrix, or use a smaller system."
        )


def check_sparse_file(shape: tuple[int, ...], entries: int, name: str) -> None:
    """Refuse a sparse matrix whose shape or number of entries passes a limit, or would not fit in memory."""
    rows, columns = _sides(shape, name)
    if max(rows, columns) > MAX_SPARSE_DIMENSION:
        raise TooLargeError(
            f"{name} is {rows}×{columns}, and the limit is {MAX_DIMENSION} rows or columns, or "
            f"{MAX_SPARSE_DIMENSION:,} for a vector or a sparse matrix. Use a smaller system."
        )
    if entries > MAX_NONZEROS:
        raise TooLargeError(
            f"{name} claims {entries:,} entries, and the limit is {MAX_NONZEROS:,}. Use a smaller system."
        )
    check_memory(96 * entries, f"reading {name}", "Use a smaller system.")  # bytes, with all copies


def check_enough_entries(A: Array) -> None:
    """Refuse a large sparse A with fewer entries than rows, before its CSR form takes memory for each row."""
    rows, columns = A.shape
    if not isinstance(A, np.ndarray) and rows == columns > MAX_DIMENSION and A.nnz < rows:
        raise InputError(
            f"A has {rows:,} rows and entries for at most {A.nnz:,} of them, so it is singular. Past {MAX_DIMENSION} "
            "rows it must be regular. Check the positions, or number the unknowns without gaps."
        )


def as_csr(values: Array) -> Array:
    """Return a sparse matrix in CSR format, and a dense array unchanged."""
    return values if isinstance(values, np.ndarray) else scipy.sparse.csr_array(values)


def as_floating(values: Array) -> Array:
    """Return the array as floats. Single precision is kept, since it tells how much asymmetry in A is rounding."""
    kind = values.dtype.type
    if kind not in (np.float32, np.complex64):
        kind = complex if values.dtype.kind == "c" else float
    return values.astype(kind, copy=False)


def complex_from(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Return ``real + 1j * imaginary``, without the nan that this formula gives when a part is infinite."""
    values = real.astype(np.complex64 if real.dtype == np.float32 else complex)
    values.imag = imaginary
    return values


def from_positions(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Array:
    """Return the sparse matrix with these entries. Positions count from 0, and entries at one position add up."""
    return scipy.sparse.coo_array((as_floating(values), (rows.astype(int), columns.astype(int))), shape)


def column_of_each(starts: np.ndarray, rows: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the column of each entry of a compressed sparse column matrix of this `shape`.

    `starts` holds its column pointers, and `rows` its row indices, both from 0. Raise ValueError if they are invalid.
    """
    if len(starts) != shape[1] + 1 or starts[0] != 0 or starts[-1] != len(rows) or np.any(starts[1:] < starts[:-1]):
        raise ValueError("the column pointers are out of order")
    if np.any((rows < 0) | (rows >= shape[0])):
        raise ValueError("a row lies outside the matrix")
    return np.repeat(np.arange(shape[1]), np.diff(starts).astype(int))


@contextlib.contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into an `InputError`."""
    try:
        yield
    except (InputError, TooLargeError, MemoryError, ImportError):
        raise
    except Exception as error:  # The libraries that decode files raise a dozen unrelated types for a damaged one.
        raise InputError(f"the file is damaged or cut short ({str(error)[:60]!r}). Save it again.") from error


def _sides(shape: tuple[int, ...], name: str) -> tuple[int, int]:
    """Return the numbers of rows and columns, refusing a shape that is empty or has over two axes."""
    if len(shape) > 2 or min(shape, default=1) < 1:
        raise InputError(f"{name} has shape {shape[:8]}. Save a matrix or a vector that is not empty.")
    rows, columns, *_ = (*shape, 1, 1)
    return rows, columns
