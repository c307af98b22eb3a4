"""MATLAB's binary .mat files of versions 4 to 7, and through `matlab_hdf5` of version 7.3.

`scipy.io.loadmat` reads only version 4 here. For the others, in SciPy 1.17, one wrong byte can crash the process,
and nothing limits what a compressed variable expands to. The tests compare this reader with `loadmat`.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

import numpy as np
import scipy.io

from ..errors import TooLargeError
from .arrays import (
    CHUNK,
    MAX_BYTES,
    Array,
    as_floating,
    check_dense,
    check_sparse_file,
    column_of_each,
    complex_from,
    from_positions,
    refusing_damage,
)
from .matlab_hdf5 import MAX_DEPTH, hdf5_variables
from .sources import start_of
from .variables import Variable, check_count

# The format's codes: for how an element is stored, and for an array's class and flags.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8", 16: "u1"}
_ARRAY, _COMPRESSED = 14, 15
_STRUCT, _SPARSE, _SINGLE, _DENSE = 2, 5, 7, range(6, 16)
_LOGICAL, _COMPLEX = 0x200, 0x800
# The digits of a version 4 code give the byte order, the precision, and whether the array is dense, text or sparse.
_VERSION_4_CODES = {order + 10 * precision + kind for order in (0, 1000) for precision in range(6) for kind in range(3)}
HEADER_BYTES = 128
_MAX_AXES = 64  # as in NumPy
_MAX_NAME = 4096  # bytes, above what any MATLAB allows


def is_matlab(start: bytes) -> bool:
    return start[124:128] in (b"\0\1IM", b"\0\2IM", b"\1\0MI", b"\2\0MI")


def is_version_4(start: bytes) -> bool:
    """Return whether the bytes start like a variable of version 4, a format that has no signature."""
    if len(start) < struct.calcsize("5i"):
        return False
    headers = (struct.unpack_from(order + "5i", start) for order in "<>")
    return any(code in _VERSION_4_CODES and imaginary in (0, 1) and name > 0 for code, _, _, imaginary, name in headers)


def matlab_variables(stream: IO[bytes]) -> list[Variable]:
    """List the numeric arrays of a .mat file of version 5 or later, including the fields of its structs."""
    start = start_of(stream, HEADER_BYTES)
    if 2 in start[124:126]:
        return hdf5_variables(stream)
    order = "<" if start.endswith(b"IM") else ">"
    variables: list[Variable] = []
    offset, length, expanded, count = HEADER_BYTES, stream.seek(0, 2), 0, 0
    with refusing_damage():
        while offset < length:
            reader = _Reader(stream, offset, order)
            if reader.stop > length:
                raise ValueError("it ends inside a variable")
            for name, shape, position in _walk(reader):
                check_count(count := count + 1)
                if name and shape:
                    variables.append(Variable(name, shape, partial(_load, stream, offset, order, position)))
            if (expanded := expanded + reader.position) > MAX_BYTES:
                raise _too_large()
            offset = reader.stop
    return variables


def version_4_variables(stream: IO[bytes]) -> list[Variable]:
    def load(key: str, shape: tuple[int, ...], sparse: bool, name: str) -> Array:
        check_sparse_file(shape, 0, name) if sparse else check_dense(shape, name)
        with refusing_damage():
            stream.seek(0)
            return as_floating(scipy.io.loadmat(stream, spmatrix=False, variable_names=[key])[key])

    with refusing_damage():
        listed = scipy.io.whosmat(stream)
    check_count(len(listed))
    return [
        Variable(key, shape, partial(load, key, shape, kind == "sparse"))
        for key, shape, kind in listed
        if kind != "char"
    ]


class _Reader:
    """A reader of one variable's bytes, which moves only forwards and decompresses them as they are needed."""

    def __init__(self, stream: IO[bytes], offset: int, order: str) -> None:
        stream.seek(offset)
        kind, size = np.frombuffer(stream.read(8), order + "u4").tolist()
        self.stream, self.order, self.stop, self.position = stream, order, offset + 8 + size, 0
        self.inflater = zlib.decompressobj() if kind == _COMPRESSED else None
        if self.inflater is None:
            stream.seek(offset)

    def read(self, size: int) -> bytearray:
        data = bytearray()
        while len(data) < size:
            if not (piece := self._next(size - len(data))):
                raise ValueError("it ends inside a variable")
            data += piece
        return data

    def skip_to(self, position: int) -> None:
        if position > MAX_BYTES:
            raise _too_large()
        while self.position < position:
            self.read(min(CHUNK, position - self.position))

    def verify(self) -> None:
        """Read to the end of a compressed variable, because zlib compares its checksum only there."""
        while self.inflater and self._next(CHUNK):
            if self.position > MAX_BYTES:
                raise _too_large()

    def tag(self) -> tuple[int, int]:
        """Return the type and size of the next element. Elements are padded to 8 bytes; a small one has a short tag."""
        self.skip_to(self.position + -self.position % 8)
        (code,) = np.frombuffer(self.read(4), self.order + "u4").tolist()
        return code & 0xFFFF, code >> 16 or np.frombuffer(self.read(4), self.order + "u4").item()

    def numbers(self, most: int, kind: str | None = None) -> np.ndarray:
        """Read the next element as an array of at most `most` numbers.

        If the element has exactly `most` bytes, the dtype `kind` overrides the type that its tag declares.
        """
        code, size = self.tag()
        dtype = np.dtype(self.order + _NUMBERS[code])
        if size > most * dtype.itemsize:
            raise ValueError("an array is longer than its header says")
        if self.position + size > MAX_BYTES:
            raise _too_large()
        return np.frombuffer(self.read(size), kind if kind and size == most else dtype)

    def _next(self, most: int) -> bytes:
        """Return up to `most` more bytes of the variable, decompressed, or no bytes at its end."""
        piece = b"" if self.inflater else self._stored(most)
        while self.inflater and not piece and not self.inflater.eof:
            packed = self.inflater.unconsumed_tail or self._stored(2**14)  # zlib copies what it leaves over
            piece = self.inflater.decompress(packed, most)
            if not piece and not packed:
                break
        self.position += len(piece)
        return piece

    def _stored(self, most: int) -> bytes:
        """Return up to `most` more bytes of the variable as they are stored in the file."""
        return self.stream.read(min(most, self.stop - self.stream.tell()))


class _Header(NamedTuple):
    """The header of one array. `end` is the position in the decompressed variable at which the array ends."""

    end: int
    flags: int = 0
    capacity: int = 0  # the number of entries that a sparse matrix has room for
    shape: tuple[int, ...] = ()
    name: str = ""

    @property
    def kind(self) -> int:
        """MATLAB's code for the array's class, such as struct, sparse or double."""
        return self.flags & 0xFF


def _header(reader: _Reader) -> _Header:
    reader.skip_to(reader.position + -reader.position % 8)
    kind, size = np.frombuffer(reader.read(8), reader.order + "u4").tolist()
    if kind != _ARRAY:
        raise ValueError("a variable is no array")
    end = reader.position + size
    flags, capacity = reader.numbers(2).tolist() if size else (0, 0)
    if flags & 0xFF not in (_STRUCT, _SPARSE, *_DENSE):
        return _Header(end)
    shape = tuple(reader.numbers(_MAX_AXES).astype(int).tolist())
    return _Header(end, flags, capacity, shape, reader.numbers(_MAX_NAME).tobytes().decode("utf-8", "replace"))


def _walk(reader: _Reader, name: str | None = None, depth: int = 0) -> Iterator[tuple[str, tuple[int, ...], int]]:
    """Yield the name, shape and position of an array, or of each field of a struct. Only numbers have a shape."""
    position, header = reader.position, _header(reader)
    name = name or header.name
    yield name, () if header.kind == _STRUCT else header.shape, position
    if header.kind == _STRUCT and math.prod(header.shape) == 1 and depth < MAX_DEPTH:
        width, fields = reader.numbers(1).item(), reader.numbers(CHUNK).tobytes()
        for start in range(0, len(fields), width or 1):
            field = fields[start : start + width].partition(b"\0")[0].decode("utf-8", "replace")
            yield from _walk(reader, f"{name}.{field}", depth + 1)
    if depth:
        reader.skip_to(header.end)


def _load(stream: IO[bytes], offset: int, order: str, position: int, name: str) -> Array:
    """Read the array that starts at `position` inside the variable that starts at byte `offset` of the file."""
    with refusing_damage():
        sparse = _is_sparse(_Reader(stream, offset, order), position)
        reader = _Reader(stream, offset, order)
        reader.skip_to(position)
        values = (_read_sparse if sparse else _read_dense)(reader, _header(reader), name)
        reader.verify()
        return values


def _is_sparse(reader: _Reader, position: int) -> bool:
    reader.skip_to(position)
    header = _header(reader)
    if header.kind == _SPARSE or not header.flags & _LOGICAL:
        return header.kind == _SPARSE
    # Octave labels a sparse logical array as dense. Only the elements that follow its first one tell them apart.
    _, size = reader.tag()
    return header.end - reader.position - size >= 8


def _read_dense(reader: _Reader, header: _Header, name: str) -> Array:
    check_dense(header.shape, name)
    return _values(reader, header, math.prod(header.shape)).reshape(header.shape, order="F")


def _read_sparse(reader: _Reader, header: _Header, name: str) -> Array:
    check_sparse_file(header.shape, header.capacity, name)
    height, width = header.shape
    rows, starts = reader.numbers(header.capacity), reader.numbers(width + 1)
    values, count = _values(reader, header, len(rows)), int(starts[-1])
    columns = column_of_each(starts, rows[:count], (height, width))
    return from_positions(values[:count], rows[:count], columns, (height, width))


def _values(reader: _Reader, header: _Header, count: int) -> np.ndarray:
    """Read at most `count` values of an array, with their imaginary parts if the array is complex."""
    # MATLAB stores numbers in the smallest type that holds them, and labels some bytes of a logical array as doubles.
    precision = np.float32 if header.kind == _SINGLE else float
    real = reader.numbers(count, "u1" if header.flags & _LOGICAL else None).astype(precision)
    return complex_from(real, reader.numbers(count).reshape(real.shape)) if header.flags & _COMPLEX else real


def _too_large() -> TooLargeError:
    return TooLargeError("it expands to over 1 GiB, which is the limit. Save A and b to a file of their own.")
