"""Reading A and b from files. The format is told from the content, since names are often wrong."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from ..errors import InputError
from ..tools.limits import check_memory
from .archives import npz_variables, open_zip, read_npy
from .arrays import Array, Table, as_csr, check_enough_entries
from .boeing import boeing_variables, is_boeing
from .excel import excel_variables, is_workbook
from .layouts import LAYOUTS, as_matrix, as_vector, known_length, without_headers
from .market import read_market
from .matlab import HEADER_BYTES, is_matlab, is_version_4, matlab_variables, version_4_variables
from .octave import is_octave, octave_variables
from .sources import Source, name_of, naming_the_file, opened, seekable_copy, start_of
from .tables import MAX_TITLES, table_variables
from .text import Lines, decoded, line_error, quoted
from .triplets import OneTriangleError, symmetrised
from .variables import Variable, choose_beside, choose_matrix, choose_named, choose_vector

__all__ = ["Source", "read_matrix", "read_system", "read_vector"]

# How files start that are not read, and what to do with them.
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as a plain .xlsx",
    b"\x89HDF": "HDF5, but not MATLAB's, so its rows could be columns. Save it with -v7, or as .npz",
    b"Octave-1-": "Octave's own binary format. Save it with -v7 or -text",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip",
    b"\x1f\x8b": "compressed twice. Unpack it once",
    b"\x80\x04": "a pickle, which is never loaded. Save it with numpy.savez",
    b"\x80\x05": "a pickle, which is never loaded. Save it with numpy.savez",
    b"MATLAB 5.0 MAT-file": "a MATLAB file that is damaged or cut short. Save it again",
    b"MATLAB 7.3 MAT-file": "a MATLAB file that is damaged or cut short. Save it again",
}
# A file with one of these endings is never taken for a plain table.
_FORMAT_BY_EXTENSION = {
    (".npy", ".npz"): "a NumPy file. Write it with numpy.save",
    (".xlsx", ".xlsm"): "an Excel workbook. Save it from Excel",
    (".hb", ".rb", ".rua", ".rsa"): "a Harwell-Boeing file with a whole header. Copy it again",
}
# A function's first line, or an assignment of a matrix. A title such as "range = [0, 1]" is neither.
_MATLAB_SCRIPT = re.compile(
    r"\s*function +[\w\[\], ]+= *\w+\s*(?:[(%]|$)"
    r"|\s*[A-Za-z][\w.]* *= *(?:\[[^\]]*(?:;|$)|\[[^\]]*\]'? *;\s*(?:%|$)|(?:zeros|sparse|spconvert)\()"
)


def read_system(
    A: Source,
    b: Source | None = None,
    *,
    a_name: str | None = None,
    b_name: str | None = None,
    layout: str | None = None,
    symmetric: bool | None = None,
) -> tuple[Array, np.ndarray | None]:
    """Read `A` and `b` from paths or open files. The options are those of `LinearSystem.load`.

    Returns:
        `A`, as a SciPy sparse array if the file stores it sparse; and `b`, or `None` if neither file holds one.
        The values are not checked, nor that the shapes agree.

    Raises:
        InputError: if a file is faulty or has several readings, which the message lists; or if `A` is past the
            dense limit and has fewer entries than rows.
        TooLargeError: if a file passes a limit on size.

    >>> import io
    >>> A, b = read_system(io.StringIO("x;y;b\\n2,5;1;7\\n1;4;8\\n"))
    >>> A.tolist(), b.tolist()
    ([[2.5, 1.0], [1.0, 4.0]], [7.0, 8.0])
    """
    _check_options(a_name, b_name, layout, symmetric)
    vector: Array | Table | None = None
    with _variables(A, [a_name, b_name if b is None else None]) as variables:
        chosen = choose_named(variables, a_name, "A") if a_name else choose_matrix(variables)
        beside = None
        if b is None and b_name != "":
            beside = choose_named(variables, b_name, "b") if b_name else choose_beside(variables, chosen)
        matrix = chosen.load("A")
        vector = beside.load("b") if beside else None
    if b is not None:
        with _variables(b, [b_name]) as variables:
            rows = (matrix.values if isinstance(matrix, Table) else matrix).shape[:1] or (1,)
            vector = (choose_named(variables, b_name, "b") if b_name else choose_vector(variables, rows[0])).load("b")

    with naming_the_file(A):
        matrix, vector = without_headers(matrix, vector, layout)
        length = None if vector is None else known_length(vector, layout)
        matrix, last_column = as_matrix(matrix, vector is not None or b_name == "", length, layout, symmetric)
        if symmetric:
            matrix = symmetrised(matrix)
        check_enough_entries(matrix)
    matrix = as_csr(matrix)
    if vector is None:
        return matrix, None if b_name == "" else last_column
    with naming_the_file(A if b is None else b):
        return matrix, as_vector(vector, matrix.shape[0], layout)


def read_matrix(source: Source) -> Array:
    """Read a square matrix other than A, such as an observable. No option says how to read its file."""
    with _variables(source, []) as variables:
        try:
            matrix, _ = as_matrix(choose_matrix(variables, by_option=False).load("A"), True, None, None, None)
        except OneTriangleError:
            raise InputError(
                "the entries lie in one triangle, and may stand for both. List both triangles, or save it as "
                "Matrix Market, whose banner states the symmetry."
            ) from None
        return as_csr(matrix)


def read_vector(source: Source, length: int) -> np.ndarray:
    """Read a vector other than b. The expected `length` settles how the file is read, and is not checked."""
    with _variables(source, []) as variables:
        return as_vector(choose_vector(variables, length, by_option=False).load("b"), length, None)


def _check_options(a_name: object, b_name: object, layout: object, symmetric: object) -> None:
    if not isinstance(symmetric, bool | np.bool_ | None):
        raise InputError(f"symmetric is of type {type(symmetric).__name__}. Give True or False.")
    for option, name in (("a_name", a_name), ("b_name", b_name)):
        if not isinstance(name, str | None):
            raise InputError(f"{option} is of type {type(name).__name__}. Give the name of a variable or a sheet.")
    if layout is not None and (not isinstance(layout, str) or layout not in LAYOUTS):
        raise InputError(f"there is no layout {quoted(str(layout))}. Use one of {', '.join(map(repr, LAYOUTS))}.")


@contextlib.contextmanager
def _variables(source: Source, asked: list[str | None]) -> Iterator[list[Variable]]:
    """Open a file and yield its arrays, which can be loaded until the context ends."""
    with opened(source) as stream, contextlib.ExitStack() as stack:
        start, file_name = start_of(stream, HEADER_BYTES), name_of(source).lower().removesuffix(".gz")
        zipped = start.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        if (zipped or is_matlab(start)) and not isinstance(getattr(stream, "raw", None), io.FileIO | None):
            stream = stack.enter_context(seekable_copy(stream))
        if zipped:
            archive = stack.enter_context(open_zip(stream))
            names = [name for name in asked if name]
            yield excel_variables(archive, stream, names) if is_workbook(archive) else npz_variables(archive, stream)
        elif is_matlab(start):
            yield matlab_variables(stream)
        elif start.startswith(b"\x93NUMPY"):
            yield [Variable("", (), partial(read_npy, stream))]
        elif unread := next((what for mark, what in _UNSUPPORTED.items() if start.startswith(mark)), None):
            raise InputError(f"this is {unread}.")
        elif is_version_4(start):
            yield version_4_variables(stream)
        else:
            yield _text_variables(stream, file_name)


def _text_variables(stream: IO[bytes], file_name: str) -> list[Variable]:
    """Decode a text file, recognise its format from its first lines, and list its arrays."""
    size = stream.seek(0, io.SEEK_END)
    check_memory(5 * size, "reading it as text", "Save it as .mat or .npz.")  # A character may take 4 bytes.
    text = decoded(start_of(stream, size)) if size else ""
    top = list(itertools.islice(Lines(text), MAX_TITLES))
    if not top:
        raise InputError("the file is empty. Save the numbers again.")
    lines = Lines(text)
    if banner := next((line for line in top if "%matrixmarket" in line.text.lower().replace(" ", "")), None):
        lines.skip_to(banner.number - 1)
        return [Variable("", (), partial(read_market, lines))]
    if is_octave(top):
        return octave_variables(text)
    if is_boeing(top):
        return boeing_variables(text, top)
    if code := next((line for line in top if _MATLAB_SCRIPT.match(line.text)), None):
        raise line_error(
            code.number,
            "this is a MATLAB script, as PETSc and MATPOWER write, and scripts are never run. "
            "Run it in MATLAB or Octave, and save the arrays as .mat with save('system.mat', '-v7').",
        )
    for endings, what in _FORMAT_BY_EXTENSION.items():
        if file_name.endswith(endings):
            raise InputError(f"this is not {what}, or give it its true extension.")
    return table_variables(lines, lists_entries=file_name.endswith((".mtx", ".mm")))
