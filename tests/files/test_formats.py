"""MATLAB, Octave, Harwell-Boeing and Excel files. Octave 10.3 wrote `octave.mat` and `octave.txt`."""

import datetime
import gzip
import io
import struct
import sys
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from files.samples import ROWS, A, B, C, read, refusal, refused_in_little_memory, saved
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table

from psihhl_pl.cli import main
from psihhl_pl.errors import InputError, TooLargeError
from psihhl_pl.files.read import read_system

HERE = Path(__file__).parent
SPARSE = scipy.sparse.csc_array


def version_7_3(variables, edit=lambda file: None):
    """As MATLAB lays it out."""

    def stored(values):
        values = np.ascontiguousarray(values)
        return values.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(values) else values

    def add(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for item in value.items():
                add(node, *item)
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")), "char"
        elif scipy.sparse.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype("u8")
            if value.nnz:
                node["ir"], node["data"] = value.indices.astype("u8"), stored(value.data)
        else:
            node = group.create_dataset(name, data=stored(np.atleast_2d(value).T), compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        for item in variables.items():
            add(file, *item)
        edit(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + stream.getvalue()[128:]


WRITERS = {
    "5": lambda variables: saved(scipy.io.savemat, variables),
    "7": lambda variables: saved(scipy.io.savemat, variables, do_compression=True),
    "7.3": version_7_3,
    "4": lambda variables: saved(scipy.io.savemat, variables, format="4"),
}


@pytest.mark.parametrize("version", WRITERS)
@pytest.mark.parametrize("matrix", [A, C, A.astype("f4"), (4 * A).astype("i2"), np.c_[A, B], 0 * A], ids=range(6))
@pytest.mark.parametrize("sparse", [False, True])
def test_mat_files_give_both_sides(write, version, matrix, sparse):
    content = WRITERS[version]({"note": "text", "b": B, "n": 3, "A": SPARSE(matrix) if sparse else matrix})
    for path in (write(content, "system.mat"), write(gzip.compress(content), "system.mat.gz")):
        np.testing.assert_equal(read(path), (matrix, B))
        assert scipy.sparse.issparse(read_system(path)[0]) == sparse


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
def test_fields_of_a_struct(write, version):
    path = write(WRITERS[version]({"Problem": {"title": "x", "aux": {"mass": 2 * A}, "A": SPARSE(A), "b": B, "x": -B}}))
    np.testing.assert_equal(read(path), (A, B))
    np.testing.assert_equal(read(path, a_name="Problem.aux.mass", b_name="x"), (2 * A, -B))


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
@pytest.mark.parametrize("extras", [{"svals": B}, {"x": B}, {"aux": {"nodevalue": B}}, {"aux": {"A": A.T, "b": B}}])
def test_only_b_of_a_suitesparse_problem_is_a_right_hand_side(write, version, extras):
    path = write(WRITERS[version]({"Problem": {"A": SPARSE(A), **extras}}))
    np.testing.assert_equal(read(path), (A, None))
    assert "not a vector" in refusal(path, path)
    np.testing.assert_equal(read(write(WRITERS[version]({"Problem": {"A": SPARSE(A), "b": -B, **extras}}))), (A, -B))


def test_other_vectors_can_still_be_b(write):
    np.testing.assert_equal(read(write(WRITERS["7"]({"Problem": {"A": A, "svals": B}})), b_name="svals"), (A, B))
    np.testing.assert_equal(read(write(WRITERS["7"]({"Problem": {"A": A, "svals": -B}, "f": B}))), (A, B))
    np.testing.assert_equal(read(write(WRITERS["7"]({"Problem": {"K": A, "f": B}}))), (A, B))


@pytest.mark.parametrize("matrix", [A, C, A.astype("f4"), SPARSE(A)], ids=range(4))
def test_version_4_needs_no_name(write, matrix):
    content = WRITERS["4"]({"A": matrix, "b": B})
    for source in (io.BytesIO(content), io.BytesIO(gzip.compress(content)), write(content, "system.dat")):
        np.testing.assert_equal(read(source), (SPARSE(matrix).toarray(), B))


@pytest.mark.parametrize("matrix", [np.ones((2, 2)), np.ones((1, 1)), np.zeros((2, 2)), A > 0], ids=range(4))
def test_logical_arrays_that_octave_labels_as_dense(matrix):
    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    stored = SPARSE(matrix, dtype=float)
    flags, shape = struct.pack("<II", 0x209, max(stored.nnz, 1)), struct.pack("<ii", *matrix.shape)
    header = element(6, flags) + element(5, shape) + element(1, b"A")
    positions = b"".join(element(5, part.astype("<i4").tobytes()) for part in (stored.indices, stored.indptr))
    for body in (positions + element(9, stored.data.tobytes()), element(2, matrix.astype("u1").tobytes("F"))):
        variable = element(14, header + body)
        packed = zlib.compress(variable)
        for content in (variable, struct.pack("<II", 15, len(packed)) + packed):
            np.testing.assert_array_equal(read(io.BytesIO(WRITERS["5"]({}) + content))[0], matrix)


def test_mat_files_that_matlab_wrote_agree_with_scipy():
    """SciPy ships files from several versions of MATLAB, in both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    kinds = ("matrix", "complex", "sparse", "sparsecomplex", "minus")
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_*.mat")]
    if not paths:
        pytest.skip("this build of SciPy has no test data")
    for path in paths:
        expected = scipy.io.loadmat(path, spmatrix=False)[path.name.partition("_")[0]]
        np.testing.assert_array_equal(read(path)[0], expected.toarray() if "sparse" in path.name else expected)
    np.testing.assert_equal(read(folder / "testhdf5_7.4_GLNX86.mat")[0], [np.arange(9) * np.pi / 4])


@pytest.mark.parametrize("save", [WRITERS["7"], lambda variables: saved(np.savez, **variables)], ids=["mat", "npz"])
def test_choosing_among_variables(write, save):
    np.testing.assert_equal(read(write(save({"K": A, "f": B, "a": 2.0, "nodes": np.ones(7)}))), (A, B))
    np.testing.assert_equal(read(write(save({"A": A, "B": 2 * A}))), (A, None))
    np.testing.assert_equal(read(write(save({"a": A, "B": B, "x": -B}))), (A, B))
    assert "'x' (" in refusal(write(save({"A": A, "x": B})))
    assert "not a vector" in refusal(write(save({"A": A, "b": A})))

    path = write(save({"K": A, "M": 2 * A, "f": B, "g": -B}))
    assert all(part in refusal(path) for part in ("'K' (3×3), 'M' (3×3)", "a_name=", "--a-name"))
    assert all(part in refusal(path, a_name="K") for part in ("'f' (", "'g' (", "b_name=", "--b-name"))
    assert "no array of numbers is named 'Q'" in refusal(path, a_name="Q")
    np.testing.assert_equal(read(path, a_name="m", b_name="g"), (2 * A, -B))
    np.testing.assert_equal(read(path, a_name="K", b_name=""), (A, None))
    np.testing.assert_equal(read(write(ROWS, "A.txt"), path, b_name="f"), (A, B))


@pytest.mark.parametrize("name", ["octave.txt", "octave.mat"])
def test_what_octave_writes(name):
    expected = {
        "A": A, "S": A, "F": A, "C": C, "SC": C, "L": A > 0, "K": 2 * A, "I": [[1, 2], [3, 4]],
        "D": np.diag([2, 5, 4]), "DC": np.diag([1 + 2j, 3]), "P": np.eye(3)[:, [1, 2, 0]],
    }  # fmt: skip
    np.testing.assert_equal(read(HERE / name), (A, B))
    for key, matrix in expected.items():
        np.testing.assert_equal(read(HERE / name, a_name=key, b_name="r"), (np.array(matrix), [1, 2, 3]))


DIAGONAL = "# name: A\n# type: diagonal matrix\n# rows: 3\n# columns: 3\n2\n5\n4\n"


@pytest.mark.parametrize(
    "content", [DIAGONAL, DIAGONAL.replace("\n", "\r\n\r\n"), DIAGONAL.replace("#", "%"), "Title\n" + DIAGONAL.upper()]
)
def test_octaves_diagonal_matrix_is_no_column(write, content):
    np.testing.assert_array_equal(read(write(content))[0], np.diag([2, 5, 4]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (DIAGONAL[:-2], "after 2 of 3"),
        (DIAGONAL + "7\n", "line 8"),
        (DIAGONAL.replace("5", "5x"), "line 6: '5x'"),
        (DIAGONAL.replace("rows: 3", "rows: -3"), "rows"),
        (DIAGONAL + "# name: b\n", "inside a header"),
        ("# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: 2\n# columns: 2\n3 1 5\n", "outside"),
        ("# name: t\n# type: string\n# elements: 1\n# length: 1\n7\n", "no array of numbers"),
    ],
)
def test_faulty_octave_text(write, content, cause):
    assert cause in refusal(write(content))


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1.8 1.8999999999999999 0.050000000000000003", [1.8, 1.85, 1.9]),
        ("-1.8 -1.9 -0.05", [-1.8, -1.85, -1.9]),
        ("1000.1 1000.3 0.1", [1000.1, 1000.2, 1000.3]),
        ("0 0.3 0.1", [0, 0.1, 0.2, 0.3]),
        ("-0.3 0 0.1", [-0.3, -0.2, -0.1, 0]),
        ("1.8 1.8999999999 0.05", [1.8, 1.85]),
        ("2 3 0", [2, 2, 2]),
    ],
)
def test_octaves_ranges(write, line, expected):
    found = read(write(ROWS), write(f"# name: b\n# type: double_range\n# base, limit, increment\n{line}\n", "b"))[1]
    np.testing.assert_allclose(found, expected, rtol=1e-15)


def test_notes_that_resemble_octaves_are_notes(write):
    np.testing.assert_array_equal(read(write("# name: beam\n# type: stiffness\n" + ROWS))[0], A)


def boeing(kind, matrix, b=None, formats=("(3I4)", "(4I1)", "(1P,2D11.4)")):
    """Fields that touch, as Fortran writes them."""
    matrix = SPARSE(matrix)

    def section(values, spelling, per_line):
        fields = [format(value, spelling).replace("E", "D") for value in values]
        return ["".join(fields[start : start + per_line]) for start in range(0, len(fields), per_line)]

    parts = [section(matrix.indptr + 1, "4d", 3), section(matrix.indices + 1, "1d", 4)]
    parts += [section(x.view(float), "11.4E", 2) for x in (matrix.data, b) if x is not None and kind[0] != "P"]
    header = [
        f"{'A test':72}KEY",
        "".join(f"{count:14}" for count in (sum(map(len, parts)), *map(len, parts))),
        f"{kind:14}" + "".join(f"{count:14}" for count in (*matrix.shape, matrix.nnz, 0)),
        "{:16}{:16}{:20}{:20}".format(*formats, formats[2] * (b is not None)),
        *([] if b is None else [f"{'F':14}{b.size // matrix.shape[0]:14}{0:14}"]),
    ]
    return "\n".join(header + [line for part in parts for line in part]) + "\n"


@pytest.mark.parametrize(
    "matrix", [A, (4 * A).astype(int), A * 1e-200, A * 1e200, np.kron(A, np.ones((40, 40)))], ids=range(5)
)
def test_harwell_boeing_as_scipy_writes_it(tmp_path, matrix):
    scipy.io.hb_write(tmp_path / "A", SPARSE(matrix))
    np.testing.assert_array_equal(read(tmp_path / "A")[0], matrix)


@pytest.mark.parametrize(
    ("kind", "stored", "expected"),
    [
        ("RUA", A, A),
        ("rra", A[:2], A[:2]),
        ("RSA", np.tril(A + A.T), A + A.T),
        ("rsa", np.triu(A + A.T), A + A.T),
        ("RZA", np.tril(A - A.T), A - A.T),
        ("CUA", C, C),
        ("CHA", np.tril(C + C.conj().T), C + C.conj().T),
        ("PSA", np.tril(A), np.ones((3, 3))),
    ],
)
def test_boeing_types(write, kind, stored, expected):
    content = boeing(kind, stored)
    for variant in (
        content,
        content.replace("\n", "  \r\n"),
        content[content.index("\n") :],
        content.rstrip(),
        "Title\n\n" + content,
    ):
        np.testing.assert_equal(read(write(variant)), (expected, None))


def test_boeing_right_hand_sides_and_fortrans_exponents(write):
    np.testing.assert_equal(read(write(boeing("RUA", A, B))), (A, B))
    np.testing.assert_equal(read(write(boeing("CUA", C, 1j * B))), (C, 1j * B))
    path = write(boeing("RUA", A, np.r_[B, -B]))
    assert "'b1' (3×1), 'b2' (3×1)" in refusal(path)
    np.testing.assert_equal(read(path, b_name="b2"), (A, -B))
    content = boeing("RUA", np.diag([1.0, 2, 3]))
    for old, new in (("1.0000D+00", "1.0000-100"), ("2.0000D+00", "2.0000E 01"), ("3.0000D+00", "     30.00")):
        content = content.replace(old, new)
    assert read(write(content))[0].diagonal().tolist() == [1e-100, 20, 3]


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("(4F5.2)", "  400 -100  100  300"),
        ("(4F5.2)", "  400 -1.0   1.  300"),
        ("(4F4.2)", "0400-10001000300"),
        ("(4E7.2)", "  400E0 -10E+1   10+1  .3E+1"),
        ("(1P,4F5.1)", "  400 -100  10.  300"),
        ("(1P,4E8.1)", " 4.0E+00   -10.0    10.0 3.0E+00"),
        ("(1P,4G8.2)", " 4.0    -1.0     1.0     3.0    "),
        ("(4I3.2)", " 04-01 01 03"),
        ("(4E20.12)", "4 -1 1.0 3"),
        ("(4(1X,E11.4))", "  0.4000E+01 -0.1000E+01  0.1000E+01  0.3000E+01"),
        ("(4(1PE12.4))", "  4.0000E+00 -1.0000E+00  1.0000E+00  3.0000E+00"),
        ("(1P,2(F4.1,2X))", "40.0  -10.\n10.0  30.0"),
        ("(3X,2F4.2)", "    400-100\n   01000300"),
    ],
)
def test_fortrans_formats(write, form, values):
    content = boeing("RUA", np.ones((2, 2)), formats=("(3I4)", "(4I1)", form))
    path = write("\n".join([*content.splitlines()[:-2], values, ""]))
    assert read(path)[0].tolist() == [[4, 1], [-1, 3]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (boeing("RSE", A), "finite elements"),
        (boeing("RSA", A), "one triangle"),
        (boeing("RSA", A[:2]), "square"),
        (boeing("RUA", A).replace("1231", "1291"), "outside"),
        (boeing("RUA", A).replace("2.5000D-01", "2.5x00D-01"), "line 9: "),
        (boeing("RUA", A, formats=("(3I4)", "(4I1)", "(2A11)")), "format"),
        (boeing("RUA", A)[:-5], "cut short"),
    ],
    ids=range(7),
)
def test_faulty_boeing_files(write, content, cause):
    assert cause in refusal(write(content))


def workbook(names=None, tables=None, totals=0, **sheets):
    """A name like S!K belongs to the sheet S."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows.tolist() if isinstance(rows, np.ndarray) else rows:
            sheet.append(row if isinstance(row, list) else [row])
    for name, place in (names or {}).items():
        title, _, name = name.rpartition("!")
        (book[title] if title else book).defined_names[name] = DefinedName(name, attr_text=place)
    for name, place in (tables or {}).items():
        title, _, cells = place.rpartition("!")
        book[title].add_table(Table(displayName=name, ref=cells, totalsRowCount=totals))
    return saved(book.save)


def edited(content, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as target:
        for member in source.namelist():
            target.writestr(member, source.read(member).replace(old, new))
    assert stream.getvalue() != content
    return stream.getvalue()


BESIDE = [[None, *row, None, value] for row, value in zip(A.tolist(), B, strict=True)]
HEADED = [["x", "y", "z"], *A.tolist()]
WORKBOOKS = {
    "sheets": lambda: workbook(Notes=["Read me"], b=B, A=A),
    "other names": lambda: workbook(Loads=[B.tolist()], Stiffness=A),
    "titles": lambda: workbook(K=["Run 3, final", [], ["x", "y", "z"], *A.tolist()], f=["Load", *B]),
    "pandas": lambda: workbook(
        K=[[None, 0, 1, 2], *np.c_[range(3), A].tolist()], b=[[None, 0], *np.c_[range(3), B].tolist()]
    ),
    "side by side": lambda: workbook(Sheet=[[], [None, "A", None, None, None, "b"], *BESIDE]),
    "one below the other": lambda: workbook(Sheet=["A", *A.tolist(), [], "b", *B]),
    "numbers as text": lambda: workbook(A=np.char.replace(A.astype(str), ".", ","), b=B.astype(str)),
    "triplets": lambda: workbook(A=[["i", "j", "v"], *([*at, A[at]] for at in np.ndindex(3, 3))], b=B),
    "named ranges": lambda: workbook({"K": "S!$B$1:$D$3", "loads": "S!$F$1:$F$3"}, S=[*BESIDE, ["sum", 99]]),
    "only b is named": lambda: workbook({"b": "S!$F$1:$F$3"}, S=BESIDE),
    "names of one sheet": lambda: workbook({"S!K": "S!$B$1:$D$3", "S!b": "S!$F$1:$F$3"}, S=[*BESIDE, ["sum", 99]]),
    "ranges that cover their sheets": lambda: workbook({"K": "S!$A$2:$C$4", "f": "T!$A$1:$A$3"}, S=HEADED, T=B),
    "ranges named as their sheets": lambda: workbook({"A": "A!$A$1:$C$3", "b": "b!$A$1:$A$3"}, A=A, b=B),
    "tables that cover their sheets": lambda: workbook(
        tables={"K": "S!A1:C4", "rhs": "T!A1:A4"}, S=HEADED, T=["f", *B]
    ),
    "names for parts": lambda: workbook({"S!top": "S!$A$1:$C$1", "S!left": "S!$A$1:$A$3"}, S=A, T=B),
    "formula": lambda: edited(workbook(A=A, b=["=1+0.5", -2, 0.25]), b"</f><v />", b"</f><v>1.5</v>"),
    "wrong size on record": lambda: edited(workbook(A=A, b=B), b'"A1:C3"', b'"A1:B2"'),
}


@pytest.mark.parametrize("name", WORKBOOKS)
def test_workbooks_give_both_sides(write, name):
    np.testing.assert_equal(read(write(WORKBOOKS[name](), "system.xlsx")), (A, B))


def test_choosing_sheets_and_ranges(write):
    path = write(workbook(K=[*BESIDE, ["sum", 99]], **{"Case 2": [["1+2i", 0], [0, "3-i"]]}))
    assert "'K' (" in refusal(path)
    assert "a_name='B2:D4'" in refusal(path, a_name="K")
    assert "which sheet" in refusal(path, a_name="B1:D3")
    np.testing.assert_equal(read(path, a_name="k!b1:d3", b_name="'K'!$F$1:$F$3"), (A, B))
    assert read(path, a_name="case 2")[0].tolist() == [[1 + 2j, 0], [0, 3 - 1j]]


def test_choosing_tables_and_names_of_one_sheet(write):
    path = write(workbook({"S!K": "S!$B$1:$D$3", "T!K": "T!$A$1:$C$3", "S!f": "S!$F$1:$F$3"}, S=BESIDE, T=2 * A))
    assert "'S!K' (3×3), 'T!K' (3×3)" in refusal(path, a_name="K")
    np.testing.assert_equal(read(path, a_name="T!K", b_name="f"), (2 * A, B))
    sheets = {"Bob's case": [*HEADED, A.sum(axis=0).tolist()], "Loads": ["f", *B, "=SUM(A2:A4)"]}
    path = write(workbook(tables={"Stiffness": "Bob's case!A1:C5", "Forces": "Loads!A1:A5"}, totals=1, **sheets))
    np.testing.assert_equal(read(path, a_name="stiffness", b_name="Forces"), (A, B))


@pytest.mark.parametrize("name", [None, "K", "Sheet", "sheet"])
def test_a_sheet_and_the_range_that_covers_it_are_one_array(write, name):
    np.testing.assert_equal(read(write(workbook({"K": "Sheet!$A$1:$C$3"}, Sheet=A)), a_name=name), (A, None))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [(None, "row 2"), ("=1+1", "formula"), ("#DIV/0!", "row 2"), (True, "row 2"), (datetime.date(2024, 1, 2), "row 2")],
)
def test_a_cell_that_is_no_number_is_refused(write, cell, cause):
    assert cause in refusal(write(workbook(A=[[1, 2], [3, cell]])))


def test_an_empty_column_or_sheet_is_not_overlooked(write):
    assert "column 'z' is empty" in refusal(write(workbook(A=[["x", "y", "z"], [1, 2], [3, 4]])))
    assert "sheet 'A'" in refusal(write(workbook(A=[["x", "y"]], b=B)))
    assert "sheet 'b'" in refusal(write(workbook(A=A, b=["load"])))


def test_a_last_row_of_unsaved_formulas_is_not_dropped(write):
    assert "formula" in refusal(write(workbook(A=[[1, 2], ["=1", "=2"]])))


@pytest.mark.parametrize(
    ("package", "make"), [("h5py", lambda: version_7_3({"A": A})), ("openpyxl", WORKBOOKS["sheets"])]
)
def test_a_missing_extra_is_named(write, monkeypatch, capsys, package, make):
    path = write(make())
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=r"\[files\]"):
        read(path)
    assert main(["solve", str(path)]) == 2
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        (ROWS, "A.xlsx", "not an Excel workbook"),
        (ROWS, "A.rsa", "not a Harwell-Boeing"),
        (b"", "A.mat", "empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "A.xlsx", "old .xls"),
        (b"Octave-1-L\0", "A.mat", "-v7"),
        (b"\x80\x04K\x01.", "A.npy", "pickle"),
        (WRITERS["5"]({"t": "text"}), "A.mat", "no array of numbers"),
        (WRITERS["5"]({"A": np.ones((2, 2, 2))}), "A.mat", "shape"),
    ],
    ids=range(8),
)
def test_mislabelled_and_unread_files(write, content, name, cause):
    assert cause in refusal(write(content, name))


def test_text_that_matlab_saved_as_ascii_under_the_name_mat(write):
    np.testing.assert_array_equal(read(write(saved(np.savetxt, A, fmt="%16.7e"), "A.mat"))[0], A)


def test_hdf5_never_leads_to_another_file(write):
    def link(file):
        file["A"] = h5py.ExternalLink(write(version_7_3({"A": A}), "other.mat"), "A")

    def store(file):
        dataset = file.create_dataset("A", (3, 3), "f8", external=write(A.tobytes(), "raw"))
        dataset.attrs["MATLAB_class"] = "double"

    assert "no array" in refusal(write(version_7_3({}, link)))
    assert "another file" in refusal(write(version_7_3({}, store)))


WHOLE = {
    "5": lambda: WRITERS["5"]({"A": SPARSE(C)}),
    "7": lambda: WRITERS["7"]({"S": {"A": A, "b": B}}),
    "7.3": lambda: version_7_3({"A": SPARSE(A), "b": B}),
    "4": lambda: WRITERS["4"]({"A": A}),
    "boeing": lambda: boeing("RUA", A, B).encode().rstrip(),
    "excel": WORKBOOKS["sheets"],
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_file_cut_anywhere_is_refused(write, name):
    content = WHOLE[name]()
    # The first two lines of a Boeing file are a title above a row of numbers.
    for length in range(200 if name == "boeing" else 20, len(content), 1 + len(content) // 500):
        refusal(write(content[:length], "A.mat"))


@pytest.mark.parametrize("name", ["5", "7", "boeing"])
def test_a_wrong_byte_anywhere_gives_numbers_or_one_line(name):
    content = WHOLE[name]()
    for place in range(128, len(content)):
        changed = content[:place] + bytes([content[place] ^ 0x1A]) + content[place + 1 :]
        try:
            matrix, _ = read_system(io.BytesIO(changed))
        except (InputError, TooLargeError) as error:
            assert "\n" not in str(error)
        else:
            assert matrix.ndim == 2
            if name == "7":  # Its checksum lets no change through.
                np.testing.assert_array_equal(matrix, A)


def compressed_variable(shape, claimed):
    array = struct.pack("<IIIIIIIIiiHH4sII", 14, 2**31, 6, 8, 6, 0, 5, 8, *shape, 1, 1, b"A", 9, claimed)
    packed = zlib.compress(array + bytes(2**25))
    return WRITERS["5"]({}) + struct.pack("<II", 15, len(packed)) + packed


def huge_dataset(shape, chunks):
    def add(file):
        file.create_dataset("A", shape, "f8", chunks=chunks, maxshape=(None, None)).attrs["MATLAB_class"] = "double"

    return version_7_3({}, add)


HUGE = {
    "mat shape": (lambda: compressed_variable((10**5, 10**5), 2**31), TooLargeError),
    "mat data": (lambda: compressed_variable((2, 2), 2**29), InputError),
    "hdf5 shape": (lambda: huge_dataset((10**6, 10**6), (8, 8)), TooLargeError),
    "hdf5 chunk": (lambda: huge_dataset((2, 2), (2**14, 2**14)), InputError),
    "octave": (lambda: DIAGONAL.replace("3", "3000000000"), TooLargeError),
    "octave range": (lambda: "# name: A\n# type: double_range\n1 inf 1\n", TooLargeError),
    "boeing": (lambda: boeing("RUA", A).replace(f"{8:14}", f"{10**12:14}"), TooLargeError),
    "excel": (lambda: edited(workbook(A=A), b"<sheetData>", b"<sheetData>" + b" " * 2**26), TooLargeError),
}


@pytest.mark.parametrize("name", HUGE)
def test_huge_files_are_refused_before_allocating(write, name):
    make, kind = HUGE[name]
    refused_in_little_memory(write(make()), kind)


def test_a_workbook_with_a_row_far_beyond_its_last(write):
    assert "far apart" in refusal(
        write(edited(workbook(A=A), b'row r="3"', b'row r="1000000000000"')), kind=TooLargeError
    )
