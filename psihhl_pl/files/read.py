"""Reading A and b from files. The format is told from the content, since names are often wrong."""

import contextlib
import gzip
import io
import itertools
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

import numpy as np

from ..errors import InputError, TooLargeError
from .archives import read_npy, read_npz
from .market import read_market
from .tables import Table, read_table
from .text import read_lines

# Room for the largest matrix, complex and at full precision, as text.
_MAX_BYTES = 2**30


def read_system(
    a_path: str | os.PathLike[str], b_path: str | os.PathLike[str] | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Read a dense `A` and a vector `b` from Matrix Market, NumPy or text files.

    Without `b_path`, `b` is the array of that name in `A`'s ``.npz`` archive, or else `None`.
    The values are not checked, nor that the shapes agree.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "A.csv")
    ...     _ = path.write_text("x;y\\n2,5;1\\n1;4\\n")
    ...     A, b = read_system(path)
    >>> A.tolist(), b
    ([[2.5, 1.0], [1.0, 4.0]], None)
    """
    with _opened(a_path) as stream:
        tables = _read(stream, a_path, ("A", "b") if b_path is None else ("A",))
    if b_path is not None:
        with _opened(b_path) as stream:
            tables |= _read(stream, b_path, ("b",))

    a_table, b_table = tables["A"], tables.get("b")
    with _blaming(a_path):
        certain = b_table is not None and b_table.doubtful_line is None
        A = _as_matrix(a_table.settle(b_table.values.size if b_table and certain else None))
    if b_table is None:
        return A, None
    with _blaming(b_path or a_path):
        return A, _as_vector(b_table.settle(len(A)))


def _read(stream: IO[bytes], path: str | os.PathLike[str], names: tuple[str, ...]) -> dict[str, Table]:
    """The first of `names`, and any other of them that the same file holds."""
    name, start = names[0], stream.read(8)
    stream.seek(0)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return {key: Table(values) for key, values in read_npz(stream, names).items()}
    if start.startswith(b"\x93NUMPY"):
        return {name: Table(read_npy(stream, name))}
    file_name = Path(path).name.lower().removesuffix(".gz")
    if file_name.endswith((".npy", ".npz")):
        raise InputError("this is not a NumPy file. Write it with numpy.save, or give it its true extension.")

    lines = read_lines(stream)
    first = next(lines, None)
    if first is None:
        raise InputError("the file is empty. Save the numbers again.")
    lines = itertools.chain([first], lines)
    # Without its banner a Matrix Market file would pass for a table of three columns.
    if file_name.endswith((".mtx", ".mm")) or "%matrixmarket" in first.text.lower().replace(" ", ""):
        return {name: Table(read_market(lines, name))}
    return {name: read_table(lines, name)}


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """The file's bytes, decompressed."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}. Give a str or a Path.")
    with _blaming(path), contextlib.ExitStack() as stack:
        if not os.path.isfile(path):
            cause = "this is not a regular file" if os.path.exists(path) else "there is no such file"
            raise InputError(f"{cause}. Check the path.")
        stream: IO[bytes] = stack.enter_context(open(path, "rb"))
        compressed = stream.read(2) == b"\x1f\x8b"
        stream.seek(0)
        if compressed:
            stream = cast(IO[bytes], stack.enter_context(io.BufferedReader(gzip.GzipFile(fileobj=stream))))
        # Seeking keeps nothing, so a decompression bomb costs no memory.
        stream.seek(_MAX_BYTES)
        if stream.read(1):
            raise TooLargeError("the file holds over 1 GiB, which is the limit. Use a smaller system, or .npy.")
        stream.seek(0)
        yield stream


@contextlib.contextmanager
def _blaming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of whatever goes wrong."""
    try:
        yield
    except (InputError, TooLargeError) as error:
        raise type(error)(f"{path}: {error}") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data are damaged or cut short. Copy the file again.") from error
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror}). Check its permissions.") from error


def _as_matrix(values: np.ndarray) -> np.ndarray:
    if values.ndim != 2 and values.size != 1:
        raise InputError(f"A must be a matrix, and this has shape {values.shape}. Give A's file first, then b's.")
    return np.atleast_2d(values)


def _as_vector(values: np.ndarray) -> np.ndarray:
    if values.ndim == 2 and 1 not in values.shape:
        rows, columns = values.shape
        raise InputError(f"b is {rows}×{columns}, not a vector. Keep one row or one column of numbers.")
    return values.ravel()
