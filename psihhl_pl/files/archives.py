"""NumPy's .npy and .npz files, dense or SciPy sparse. Each header is checked before its data are read."""

import io
import math
import zipfile
from functools import partial
from typing import IO

import numpy as np
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..tools.limits import MAX_SPARSE_DIMENSION
from .arrays import MAX_BYTES, Array, as_floating, check_dense, check_sparse_file, refusing_damage
from .variables import Variable, check_count

_SPARSE_INDICES = {"shape", "indices", "indptr", "row", "col", "coords", "offsets"}
_SPARSE_PARTS = _SPARSE_INDICES | {"format", "data", "_is_array"}
_MAX_HEADER_BYTES = 2**14  # NumPy itself refuses a header of over 10,000


def read_npy(stream: IO[bytes], name: str) -> np.ndarray:
    """Read the one array of a .npy file. `name` is what error messages call the array."""
    with refusing_damage():
        shape, dtype = _header(stream)
        if dtype.kind not in "biufc":
            contents = "pickled objects, which are never loaded" if dtype.hasobject else "text, dates or records"
            raise InputError(f"{name} holds {contents}. Save an array of numbers, or use scipy.sparse.save_npz.")
        check_dense(shape, name)
        values = np.lib.format.read_array(stream, allow_pickle=False)
        if stream.read(1):
            raise InputError(f"more data follow {name}. Save one array to a file, or use numpy.savez.")
        return as_floating(values)


def open_zip(stream: IO[bytes]) -> zipfile.ZipFile:
    """Open a ZIP archive, refusing one with too many members or with compression other than deflate."""
    with refusing_damage():
        archive = zipfile.ZipFile(stream)
    check_count(len(archive.filelist))
    # zipfile expands the other kinds of compression without a bound, and neither NumPy nor Excel writes them.
    if any(item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for item in archive.filelist):
        raise InputError("this archive is not compressed as NumPy or Excel does it. Unpack it, or save it again.")
    return archive


def npz_variables(archive: zipfile.ZipFile, stream: IO[bytes]) -> list[Variable]:
    """List the arrays of a .npz file. The parts of a SciPy sparse matrix are listed as one array."""
    members = [member.removesuffix(".npy") for member in archive.namelist() if member.endswith(".npy")]
    if not members:
        raise InputError("this archive holds no NumPy array or Excel sheet. Unpack it, or save it as .xlsx or CSV.")
    if {"format", "shape", "data"} <= set(members) <= _SPARSE_PARTS:
        return [Variable("", (), partial(_read_sparse, archive, stream))]

    def load(member: str, name: str) -> Array:
        with refusing_damage(), archive.open(member + ".npy") as part:
            return read_npy(part, name)

    variables = []
    for member in members:
        with refusing_damage(), archive.open(member + ".npy") as part:
            shape, dtype = _header(part)
        # An array called A or b is listed even if it holds no numbers, so that loading it can say what is wrong.
        if dtype.kind in "biufc" or member in ("A", "b") or len(members) == 1:
            variables.append(Variable(member, shape, partial(load, member)))
    return variables


def _read_sparse(archive: zipfile.ZipFile, stream: IO[bytes], name: str) -> Array:
    with refusing_damage():
        _check_sparse(archive, name)
        stream.seek(0)
        matrix = scipy.sparse.load_npz(stream)
        # SciPy's compiled code trusts the indices, and writes out of bounds when they are wrong.
        if hasattr(matrix, "indptr"):
            matrix.check_format(full_check=True)
            if np.any(matrix.indptr[1:] < matrix.indptr[:-1]):
                raise ValueError("the index pointers decrease")
        return as_floating(matrix.toarray() if matrix.ndim == 1 else matrix)


def _check_sparse(archive: zipfile.ZipFile, name: str) -> None:
    """Check the type and size of each part of a SciPy sparse file, before SciPy allocates memory for it."""
    claimed = 0
    for member in archive.namelist():
        with archive.open(member) as part:
            key, (shape, dtype) = member.removesuffix(".npy"), _header(part)
            kinds = "iu" if key in _SPARSE_INDICES else "SU" if key == "format" else "biufc"
            if dtype.kind not in kinds or dtype.itemsize > 32:  # the widest complex number
                raise ValueError(f"{key} has type {dtype}")
            count = math.prod(shape)
            if key in ("shape", "format", "_is_array") and count > 2:
                raise ValueError(f"{key} has {count} entries")
            check_sparse_file((1, 1), count // 2 if key == "coords" else count, name)
            if (claimed := claimed + count * dtype.itemsize) > MAX_BYTES:
                raise TooLargeError(f"{name} holds over 1 GiB, which is the limit. Use a smaller system.")
            if key == "shape":
                check_sparse_file(tuple(np.lib.format.read_array(part, allow_pickle=False).tolist()), 0, name)
            if key == "offsets" and np.any(abs(np.lib.format.read_array(part).astype(float)) > MAX_SPARSE_DIMENSION):
                raise ValueError("a diagonal lies outside the matrix")


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and dtype in the header of a .npy stream, and rewind the stream."""
    start = io.BytesIO(stream.read(_MAX_HEADER_BYTES))
    stream.seek(0)
    if np.lib.format.read_magic(start) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(start)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(start)
    if min(shape, default=0) < 0:
        raise ValueError("a dimension is negative")
    return shape, dtype
