"""NumPy's .npy and .npz files, dense or SciPy sparse. Each header is checked before its data are read."""

import contextlib
import io
import math
import zipfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..limits import MAX_DIMENSION, check_dimensions
from .text import quoted

_SPARSE_INDICES = {"shape", "indices", "indptr", "row", "col", "coords", "offsets"}
_SPARSE_PARTS = _SPARSE_INDICES | {"format", "data", "_is_array"}
_MAX_HEADER_BYTES = 2**14


def read_npy(stream: IO[bytes], name: str) -> np.ndarray:
    with _refusing_damage():
        shape, dtype = _header(stream)
        if dtype.kind not in "biufc":
            held = "pickled objects, which are never loaded" if dtype.hasobject else "text, dates or records"
            raise InputError(f"{name} holds {held}. Save an array of numbers, or use scipy.sparse.save_npz.")
        _check_shape(shape, name)
        values = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise InputError(f"more data follow {name}. Save one array to a file, or use numpy.savez.")
        return values.astype(_floating(dtype), copy=False)


def read_npz(stream: IO[bytes], names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """The arrays called `names`. An archive's only array stands for the first of them."""
    with _refusing_damage(), zipfile.ZipFile(stream) as archive:
        members = [member.removesuffix(".npy") for member in archive.namelist() if member.endswith(".npy")]
        if not members:
            raise InputError("this archive holds no NumPy array. Unpack it or, if it is a workbook, save as CSV.")
        # zipfile expands the other kinds of compression without a bound, and NumPy writes none of them.
        if any(item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for item in archive.filelist):
            raise InputError("this archive is not compressed as NumPy does it. Save it with numpy.savez.")
        if {"format", "shape", "data"} <= set(members) <= _SPARSE_PARTS:
            _check_sparse(archive, names[0])
            stream.seek(0)
            return {names[0]: _dense(scipy.sparse.load_npz(stream))}

        arrays = {}
        for name, member in _choose(members, names).items():
            with archive.open(member + ".npy") as part:
                arrays[name] = read_npy(part, name)
        return arrays


def _choose(members: list[str], names: tuple[str, ...]) -> dict[str, str]:
    if len(members) == 1:
        return {names[0]: members[0]}
    chosen = {}
    for name in names:
        matches = [member for member in members if member == name]
        matches = matches or [member for member in members if member == name.swapcase()]
        if len(matches) != 1:
            raise InputError(
                f"it is not clear which of the arrays {quoted(', '.join(members))} is {name}. "
                "Save them with numpy.savez(path, A=A, b=b), or each to its own file."
            )
        chosen[name] = matches[0]
    return chosen


def _check_sparse(archive: zipfile.ZipFile, name: str) -> None:
    for member in archive.namelist():
        with archive.open(member) as part:
            key, (shape, dtype) = member.removesuffix(".npy"), _header(part)
            kinds = "iu" if key in _SPARSE_INDICES else "SU" if key == "format" else "biufc"
            if dtype.kind not in kinds or dtype.itemsize > 32:
                raise ValueError(f"{key} has type {dtype}")
            # Diagonal storage and paired coordinates take two numbers an entry.
            limit = 2 if key in ("shape", "format", "_is_array") else 2 * MAX_DIMENSION**2
            if math.prod(shape) > limit:
                raise TooLargeError(
                    f"the sparse {name} claims {math.prod(shape):,} numbers for its {key}, more than a "
                    f"{MAX_DIMENSION}×{MAX_DIMENSION} matrix has. Use a smaller system."
                )
            if key == "shape":
                _check_shape(tuple(np.lib.format.read_array(part, allow_pickle=False).tolist()), name)
            if key == "offsets" and np.any(abs(np.lib.format.read_array(part).astype(float)) > MAX_DIMENSION):
                raise ValueError("a diagonal lies outside the matrix")


def _dense(matrix: scipy.sparse.sparray) -> np.ndarray:
    # SciPy's compiled code trusts the indices, and writes out of bounds when they are wrong.
    if hasattr(matrix, "indptr"):
        matrix.check_format(full_check=True)
        if np.any(matrix.indptr[1:] < matrix.indptr[:-1]):
            raise ValueError("the index pointers decrease")
    return matrix.astype(_floating(matrix.dtype)).toarray()


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    start = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    stream.seek(0)
    if np.lib.format.read_magic(start) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(start)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(start)
    if min(shape, default=0) < 0:
        raise ValueError("a dimension is negative")
    return shape, dtype


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if len(shape) > 2 or 0 in shape:
        raise InputError(f"{name} has shape {shape}. Save a matrix or a vector that is not empty.")
    rows, columns = (*shape, 1, 1)[:2]
    check_dimensions(rows, columns, name)


def _floating(dtype: np.dtype) -> type:
    """Single precision is kept, since it tells how much asymmetry in A is only rounding."""
    if dtype.type in (np.float32, np.complex64):
        return dtype.type
    return complex if dtype.kind == "c" else float


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, TooLargeError, MemoryError):
        raise
    except Exception as error:  # zipfile, NumPy and SciPy raise a dozen unrelated types for a damaged file.
        raise InputError(f"the file is damaged or cut short ({quoted(str(error))}). Save it again.") from error
