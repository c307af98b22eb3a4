"""MATLAB's .mat files of version 7.3, which are HDF5 with every array transposed."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import IO, TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..tools.extras import require
from .arrays import (
    Array,
    as_floating,
    check_dense,
    check_sparse_file,
    column_of_each,
    complex_from,
    from_positions,
    refusing_damage,
)
from .variables import Variable, check_count

if TYPE_CHECKING:
    from h5py import Dataset, Group

MAX_DEPTH = 4  # levels of structs within structs, since an HDF5 group may hold itself

_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MAX_CHUNK = 2**24  # entries, as in the largest dense matrix
_MAX_CHUNKS = 2**20  # which split that matrix into runs of 16 entries


def hdf5_variables(stream: IO[bytes]) -> list[Variable]:
    h5py, variables = require("h5py"), []
    with refusing_damage():
        for count, variable in enumerate(_walk(h5py.File(stream, "r"), "", 0), 1):
            check_count(count)
            if variable:
                variables.append(variable)
    return variables


def _walk(group: Group, prefix: str, depth: int) -> Iterator[Variable | None]:
    """Yield each array of numbers in a group and its structs, and None for anything else, so that all are counted."""
    for key in group:
        node = _member(group, key)
        kind = "" if node is None else node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if node is None or kind not in _NUMERIC or "MATLAB_empty" in node.attrs:
            yield None
            if kind == "struct" and hasattr(node, "keys") and depth < MAX_DEPTH:
                yield from _walk(node, f"{prefix}{key}.", depth + 1)
        elif "MATLAB_sparse" in node.attrs:
            shape = int(np.asarray(node.attrs["MATLAB_sparse"]).item()), _part(node, "jc").size - 1
            yield Variable(prefix + key, shape, partial(_read_sparse, node, shape))
        else:
            yield Variable(prefix + key, node.shape[::-1], partial(_read_dense, node))


def _member(group: Group, key: str) -> Group | Dataset | None:
    """Return a member of the group, or None if it is a link, which could lead to another file."""
    return group[key] if isinstance(group.get(key, getlink=True), require("h5py").HardLink) else None


def _part(group: Group, key: str) -> Dataset | np.ndarray:
    """Return one of a sparse matrix's arrays, or an empty one, since a matrix of zeros stores no entries."""
    part = _member(group, key)
    return np.empty(0) if part is None else part


def _read_dense(dataset: Dataset, name: str) -> Array:
    check_dense(dataset.shape[::-1], name)
    with refusing_damage():
        return as_floating(_numbers(dataset).T)


def _read_sparse(group: Group, shape: tuple[int, int], name: str) -> Array:
    with refusing_damage():
        parts = [_part(group, key) for key in ("jc", "ir", "data")]
        check_sparse_file(shape, max(part.size for part in parts[1:]), name)
        starts, rows, values = (_numbers(part).ravel() if part.size else np.empty(0) for part in parts)
        count = int(starts[-1])
        return from_positions(values[:count], rows[:count], column_of_each(starts, rows[:count], shape), shape)


def _numbers(dataset: Dataset) -> np.ndarray:
    """Read a dataset, refusing one that is stored elsewhere, is not numeric, or has unreasonable chunks."""
    if dataset.external or dataset.is_virtual:
        raise InputError("an array's numbers are in another file, which is not opened. Save it again from MATLAB.")
    dtype, chunk = dataset.dtype, math.prod(dataset.chunks or dataset.shape)
    parts = [dtype[name] for name in ("real", "imag")] if dtype.names else [dtype]
    if any(part.kind not in "biuf" for part in parts) or dtype.itemsize > 16:  # a complex double
        raise ValueError("an array does not hold numbers")
    # HDF5 expands a whole chunk to read any of it, and keeps a record of every chunk.
    if chunk > max(dataset.size, _MAX_CHUNK) or dataset.size > chunk * _MAX_CHUNKS:
        raise ValueError("an array's chunks are out of proportion")
    values = np.asarray(dataset[()])
    return complex_from(values["real"], values["imag"]) if dtype.names else values
