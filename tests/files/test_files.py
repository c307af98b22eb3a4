import gzip
import io
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files.samples import ROWS, A, B, read, refusal, refused_in_little_memory, saved
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from psihhl_pl.errors import InputError

BANNER = "%%MatrixMarket matrix "


def npy_header(shape, dtype="<f8"):
    return saved(np.lib.format.write_array_header_1_0, {"descr": dtype, "fortran_order": False, "shape": shape})


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name + ".npy", content if isinstance(content, bytes) else saved(np.save, content))
    return stream.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        ROWS.rstrip(),
        ROWS.replace(",", "\t"),
        ROWS.replace(",", "   "),
        ROWS.replace(",", " , "),
        ROWS.replace(",", ",\t"),
        ROWS.replace(",", ";"),
        ROWS.replace(",", ";").replace(".", ","),
        ROWS.replace(",", "\t").replace(".", ","),
        ROWS.replace(",", " ").replace(".", ","),
        ROWS.replace("\n", "\r\n"),
        ROWS.replace("\n", "\r"),
        ROWS.replace("\n", ",,\n\n,,,,\n"),
        ROWS.replace("-", "−"),
        "2.5 -1\t0\n0.25\t4 3\n7 0.5\t-6",
        '"2,5",-1,0\n"0,25",4,3\n7,"0,5",-6',
        "+2.5,-1.,0e0\n.25,4D0,3\n7,5E-1,-6",
        "sep=|\n" + ROWS.replace(",", "|"),
        "# 1 2 3\n" + ROWS + "# a note",
        "x,y,z\n" + ROWS,
        "Matrix A; run 3\nExported,2024-01-31\n\nx1,x2,x3\n" + ROWS,
        "Matrix A,,\n,,\n" + ROWS,
        "Stiffness matrix, 3 by 3\n" + ROWS.replace(",", " "),
        "Title,,,\n,x,y,z\n,2.5,-1,0\n,0.25,4,3\n,7,0.5,-6",
        "row 1,2.5,-1,0\nrow 2,0.25,4,3\nrow 3,7,0.5,-6",
        "Title\nname,h,i,j\nh,2.5,-1,0\ni,0.25,4,3\nj,7,0.5,-6",
        ",a,b,c\n1s,2.5,-1,0\n2s,0.25,4,3\npx,7,0.5,-6",
        ",0,1,2\n0,2.5,-1.0,0.0\n1,0.25,4.0,3.0\n2,7.0,0.5,-6.0",
        ",0,1,2\na,2.5,-1,0\nb,0.25,4,3\nc,7,0.5,-6",
        ",a,b,c\n0,2.5,-1,0\n1,0.25,4,3\n2,7,0.5,-6",
        "0,1,2\n2.5,-1.0,0.0\n0.25,4.0,3.0\n7.0,0.5,-6.0",
        "     0    1    2\n0  2.5 -1.0  0.0\n1  0.25  4.0  3.0\n2  7.0  0.5 -6.0",
        '"V1" "V2" "V3"\n"1" 2.5 -1 0\n"2" 0.25 4 3\n"3" 7 0.5 -6',
        ROWS.encode("utf-8-sig"),
        ROWS.encode("utf-16"),
        ("\ufeff" + ROWS).encode("utf-16-be"),
        ("Größe\n" + ROWS.replace("-", "–")).encode("cp1252"),
        gzip.compress(ROWS.encode(), mtime=0),
    ],
)
def test_tables_give_the_clean_numbers(write, content):
    matrix, b = read(str(write(content)))
    np.testing.assert_array_equal(matrix, A, strict=True)
    assert b is None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "Größe;Länge\n", "ÄÖÜ\n", "µ [°C] ±½ €\n"])
@pytest.mark.parametrize("end", ["", "\n"])
def test_short_tables_in_every_encoding(write, encoding, title, end):
    content = f"{title}–1;2\r\n3;4{end}".encode(encoding)
    for source in (write(content), io.BytesIO(content), io.BytesIO(gzip.compress(content))):
        assert read(source)[0].tolist() == [[-1, 2], [3, 4]]


@pytest.mark.parametrize(("title", "encoding"), [("剛性行列、データ", "shift_jis"), ("Матрица", "cp1251")])
def test_a_title_in_another_encoding_is_passed_over(write, title, encoding):
    np.testing.assert_array_equal(read(write(f"{title}\n{ROWS}".encode(encoding)))[0], A)


@pytest.mark.parametrize(
    ("content", "expected"),
    [("5.6,–5.7\n6.7,7.5", [[5.6, -5.7], [6.7, 7.5]]), ("µ,°\n19,8\n19,10", [[19, 8], [19, 10]])],
)
@pytest.mark.parametrize("end", ["", "\n", "\r\n"])
def test_short_tables_in_windows_1252(write, content, expected, end):
    assert read(write((content + end).encode("cp1252")))[0].tolist() == expected


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_is_refused_with_the_remedy(write, encoding):
    assert "UTF-16 with no byte order mark. Save it as UTF-8" in refusal(write(ROWS.encode(encoding)))


@pytest.mark.parametrize("shift", range(4))
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_lines_are_counted_across_the_blocks_of_a_long_file(write, shift, end):
    b = write(" " * shift + f"−1.0000000000{end}" * 12_000 + "1x", "b")
    assert "line 12001: '1x'" in refusal(write(ROWS), b)


def test_a_late_note_in_another_encoding_is_passed_over(write):
    b = write(("1.2345678\n" * 2**17 + "# Größe\n").encode("cp1252"), "b")
    assert len(read(write(ROWS), b)[1]) == 2**17


@pytest.mark.parametrize(
    "content",
    [
        "A = [\n4 1;\n1 3;\n];",
        "A = [4 1; 1 3];",
        "A=[4, 1\n1, 3]",
        "%Mat Object: 1 MPI process\n% Size = 2 2\nzzz = zeros(2,3);\nzzz = [\n1 1 4\n2 2 3\n];\nM = spconvert(zzz);",
        "%Vec Object: 1 MPI process\nVec_0 = [\n1.0e+00\n2.0e+00\n];",
        "function mpc = case2\n" + "% a note\n" * 60 + "mpc.bus = [\n\t1\t3;\n\t2\t1;\n];",
    ],
)
def test_a_matlab_script_is_named_with_the_remedy(write, content):
    for message in (refusal(write(content, "A.m")), refusal(write(ROWS), write(content, "b"))):
        assert "MATLAB script" in message and "as .mat" in message


@pytest.mark.parametrize("title", ["range = [0, 1]", "units = [kN]", "function of x = y squared", "A ="])
def test_a_title_is_not_taken_for_a_script(write, title):
    np.testing.assert_array_equal(read(write(f"{title}\n{ROWS}"))[0], A)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1+2i,-i\n(3-4j),2.5e1j", [[1 + 2j, -1j], [3 - 4j, 25j]]),
        ("1 + 2i   3 - 4i\n5   -6i", [[1 + 2j, 3 - 4j], [5, -6j]]),
        ("1,5+2i;i\n1-i;(1+-2j)", [[1.5 + 2j, 1j], [1 - 1j, 1 - 2j]]),
        ("0,1\n1,0", [[0, 1], [1, 0]]),
        ("0,i\n-i,0", [[0, 1j], [-1j, 0]]),
        ("i,0\n0,i", [[1j, 0], [0, 1j]]),
        ("0,1,2\n1,4,5\n2,7,8", [[0, 1, 2], [1, 4, 5], [2, 7, 8]]),
        ("x,y\n1,2\n2,5", [[1, 2], [2, 5]]),
        ("a,1,2\nb,3,4\nc,5,6", [[1, 2], [3, 4], [5, 6]]),
        ("1,125;2\n3;4", [[1.125, 2], [3, 4]]),
        ("nan,inf\n-Inf,1", [[np.nan, np.inf], [-np.inf, 1]]),
        ('"1,200.75",2\n3,4', [[1200.75, 2], [3, 4]]),
        ("1.200,75;2\n3;4\xa0000", [[1200.75, 2], [3, 4000]]),
        ("7", [[7]]),
    ],
)
def test_tables_that_resemble_something_else(write, content, expected):
    np.testing.assert_array_equal(read(write(content))[0], expected)


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n-2\n0.25",
        "1.5,-2,0.25",
        "1,5;-2;0,25",
        "1,5\n-2\n0,25",
        "b\n1.5\n-2\n0.25",
        "Right side, in volts\nb\n1.5\n-2\n0.25",
        'Title\n""\nb\n1.5\n-2\n0.25',
        "b,1.5,-2,0.25",
        "x\t1,5\ny\t-2\nz\t0,25",
        "name,value\nx,1.5\ny,-2\nz,0.25",
        ",0\n0,1.5\n1,-2.0\n2,0.25",
        "index,b\n1,1.5\n2,-2\n3,0.25",
        "0\n1.5\n-2.0\n0.25",
        "0,1,2\n1.5,-2.0,0.25",
        BANNER + "array real general\n3 1\n1.5\n-2\n.25",
        "%%MatrixMarket vector coordinate real general\n3 3\n3 .25\n1 1.5\n2 -2",
        saved(np.save, B[:, None]),
        zipped(arr_0=B),
        zipped(A=A.T, b=B),
        saved(scipy.sparse.save_npz, scipy.sparse.csr_array([B])),
    ],
    ids=lambda content: content if isinstance(content, str) else "binary",
)
def test_b_in_every_form(write, content):
    np.testing.assert_array_equal(read(write(ROWS), write(content, "b"))[1], B, strict=True)


def test_the_other_side_tells_a_header_from_data(write):
    path = write("0,1\n2,3\n4,5")
    assert "line 1" in refusal(path)
    assert read(path, write("1 1", "b"))[0].tolist() == [[2, 3], [4, 5]]
    assert read(path, write("1 1 1", "b"))[0].tolist() == [[0, 1], [2, 3], [4, 5]]
    assert read(write(ROWS), write("0\n1.5\n2.5", "b"))[1].tolist() == [0, 1.5, 2.5]
    assert read(write(ROWS), write("0\n1\n2\n3", "b"))[1].tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("typo", ["1O", "l.5", "x", "2.5x", "", "NA", "#N/A", "1_0", "(5)", "1 000", "1.2.3", "5%"])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_typo_in_any_cell_is_refused_with_its_line(write, typo, separator):
    for row, column in np.ndindex(A.shape):
        cells = A.astype(str)
        cells[row, column] = typo
        assert f"line {row + 1}:" in refusal(write("\n".join(map(separator.join, cells))))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,2\n3,4\n5", "line 3: this row"),
        ("1 2\n3 4 5\n6 7 8", "line 1: this row"),
        ("1,2\n3,4\nc\n5,6", "line 3: this row"),
        ("1kg,2kg\n3,4\n5,6", "line 1: '1kg'"),
        ("NA,NA\n3,4\n5,6", "line 1: 'NA'"),
        ("A = 1 2\n3 4\n5 6", "line 1"),
        ("not known 2 3\n4 5 6\n7 8 9", "line 1"),
        ("a,b,c\n1,2,\n3,4,", "line 1: column 'c' is empty"),
        ("r1,1\nr2,3,4\nr3,5,6", "line 1: this row"),
        ("r1,,\nr2,3,4\nr3,5,6", "line 1: this row"),
        ("1x,2\n3x,4", "line 1: '1x'"),
        (",2,3\n4,5,6\n7,8,9", "line 1: a cell is empty"),
        ("1,5;2\n3.5;4", "line 2: .* decimal marks"),
        ("1,234\t2\n3\t4", "line 1: .* thousands"),
        ("1.234;2\n3;4", "line 1: .* thousands"),
        ("name,0,1\nx,1,2\ny,3,4", "line 1: .* column numbers"),
        ("node,a,b\n1,5,6\n2,7,8", "line 2: .* row numbers"),
        ("a,1,2\nb,3,4\nTotal,4,6", "line 3: .* totals"),
        ("only words", "no row of numbers"),
        (" \n", "empty"),
        (bytes(range(256)), "binary"),
        (gzip.compress(ROWS.encode(), mtime=0)[:-6], "gzip"),
    ],
)
def test_doubtful_tables_are_refused(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read(write(content))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1,5\n2,5\n3,5", "two columns or one decimal"),
        (ROWS, "not a vector"),
        ("1.5x\n2\n3", "line 1"),
        ("O.5\n2\n3", "line 1"),
        ("b\nabout 1.5\n2\n3", "line 2"),
        ('b\n1\n""\n3', "line 3"),
        ("a 1,5\nb 7,5\nc 3,5", "label or mark decimals"),
    ],
)
def test_doubtful_vectors_are_refused(write, content, cause):
    assert cause in refusal(write(ROWS), write(content, "b"))


def test_paths_that_hold_no_file(tmp_path):
    assert "no such file" in refusal(tmp_path / "A.csv")
    assert "not a regular file" in refusal(tmp_path)
    with pytest.raises(InputError, match="path"):
        read(A)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize(
    ("matrix", "symmetry"),
    [
        (A[:2], "general"),
        (A + 1j * A.T, "general"),
        (np.arange(6).reshape(3, 2), "general"),
        (A + A.T, "symmetric"),
        ((A + A.T) * (1 + 2j), "symmetric"),
        (A - A.T, "skew-symmetric"),
        (A + A.T + 1j * (A - A.T), "hermitian"),
    ],
)
def test_matrix_market_as_scipy_writes_it(write, matrix, symmetry, sparse):
    content = saved(scipy.io.mmwrite, scipy.sparse.coo_array(matrix) if sparse else matrix, symmetry=symmetry)
    for path in (write(content, "A.mtx"), write(gzip.compress(content), "A.mtx.gz"), write(content, "A.txt")):
        np.testing.assert_array_equal(read(path)[0], matrix)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("coordinate pattern symmetric\n2 2 2\n1 1\n2 1", [[1, 1], [1, 0]]),
        (
            "Coordinate Real General\r\n%\r\n\r\n 2 2 2\r\n1 1 +1.5D2 % a\r\n% b\r\n2\t2 .5 ",
            [[150, 0], [0, 0.5]],
        ),
        ("coordinate real general\n1 1 2\n1 1 2\n1 1 3", [[5]]),
        ("coordinate complex hermitian\n2 2 1\n1 2 1 2", [[0, 1 + 2j], [1 - 2j, 0]]),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 inf", [[0, -np.inf], [np.inf, 0]]),
        ("coordinate real general\n1 2 0", [[0, 0]]),
    ],
)
def test_matrix_market_as_others_write_it(write, content, expected):
    np.testing.assert_array_equal(read(write(BANNER + content, "A.mtx"))[0], expected)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("coordinate real general\n2 2 1\n1 1 1.5x", "line 3: '1.5x'"),
        ("coordinate real general\n2 2 1\n1 1 1,5", "line 3: '1,5'"),
        ("coordinate real general\n2 2 1\n1 1 5%", "line 3: '5'"),
        ("coordinate real general\n2 2 1\n1 1 1 2", "line 3: this has 4 numbers"),
        ("coordinate complex general\n2 2 1\n1 1 1", "line 3: this has 3 numbers"),
        ("coordinate integer general\n2 2 1\n1 1 1.5", "line 3: the banner says integer"),
        ("coordinate real general\n2 2 1\n0 1 1", "line 3: this is no position"),
        ("coordinate real general\n2 2 1\n1 3 1", "line 3: this is no position"),
        ("coordinate real general\n2 2 1\n1.5 1 1", "line 3: this is no position"),
        ("coordinate real general\n2 2 2\n1 1 1", "line 3: the file ends"),
        ("coordinate real general\n2 2 1\n1 1 1\n2 2 1", "line 4: the header promises"),
        ("coordinate real symmetric\n2 2 2\n2 1 3\n1 2 3", "line 3: a symmetric file holds one triangle"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 3", "diagonal"),
        ("coordinate complex hermitian\n2 2 1\n1 1 3 1", "diagonal"),
        ("array real symmetric\n2 2\n1\n2", "after 2 of 3"),
        ("array real symmetric\n2 3\n1\n2\n3", "square"),
        ("array real general\n2 2\n1 2\n3 4", "line 3: this has 2 numbers"),
        ("array real general\n0 0", "empty"),
        ("array real general\n-1 2", "size line"),
        ("array real general", "size line"),
        ("array pattern general\n1 1\n1", "banner"),
    ],
)
def test_faulty_matrix_market_is_refused(write, content, cause):
    assert cause in refusal(write(BANNER + content, "A.mtx"))


def test_a_title_above_the_banner_does_not_hide_the_symmetry(write):
    content = "Stiffness\n% exported\n" + BANNER + "coordinate real symmetric\n2 2 2\n1 1 5\n2 1 7"
    assert read(write(content))[0].tolist() == [[5, 7], [7, 0]]


@pytest.mark.parametrize(("dtype", "expected"), [(bool, float), ("i1", float), (">f4", "f4"), ("c8", "c8")])
def test_npy_comes_back_as_floating_point_of_its_own_precision(write, dtype, expected):
    matrix = np.asfortranarray(A.astype(dtype))
    result = read(write(saved(np.save, matrix), "A.npy"))[0]
    np.testing.assert_array_equal(result, matrix)
    assert result.dtype == expected


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse_archives(write, layout):
    content = saved(scipy.sparse.save_npz, scipy.sparse.coo_array(A[:2]).asformat(layout))
    np.testing.assert_array_equal(read(write(content, "A.npz"))[0], A[:2])


def test_an_archive_gives_both_sides_unless_b_has_a_file(write):
    path = write(saved(np.savez_compressed, b=B, A=A, note=np.array("unused")), "system.npz")
    np.testing.assert_equal(read(path), (A, B))
    np.testing.assert_equal(read(path, write("1 2 3", "b")), (A, [1, 2, 3]))
    np.testing.assert_equal(read(write(saved(np.savez, A))), (A, None))


def csr(**changes):
    parts = {"format": "csr", "shape": [2, 2], "data": [1.0], "indices": [0], "indptr": [0, 1, 1]}
    return zipped(**parts | changes)


FAULTY_ARCHIVES = [
    (saved(np.savez, A, A), "not clear"),
    (zipped(A=A, f=B, g=B), "not clear"),
    (zipped(), "no NumPy array"),
    (zipped(A=A)[:-30], "damaged"),
    (saved(np.savez, A).replace(A[1].tobytes(), A[0].tobytes()), "damaged"),
    (saved(np.save, A)[:-8], "damaged"),
    (saved(np.save, A) + saved(np.save, B), "more data"),
    (saved(np.save, B), "must be a matrix"),
    (saved(np.save, np.ones((2, 2, 2))), "shape"),
    (saved(np.save, A.astype(object)), "pickled"),
    (zipped(A=A.astype(object)), "pickled"),
    (npy_header((2, 2), "S1000000000"), "text"),
    (csr(data=np.array([1], object)), "damaged"),
    (csr(indices=[10**8]), "damaged"),
    (csr(indptr=[0, 10**8, 0]), "damaged"),
    (ROWS, "not a NumPy file"),
]


@pytest.mark.parametrize(("content", "cause"), FAULTY_ARCHIVES, ids=[cause for _, cause in FAULTY_ARCHIVES])
def test_faulty_archives_are_refused(write, content, cause):
    assert cause in refusal(write(content, "A.npz"))


HUGE = {
    "market size": lambda: BANNER + "coordinate real general\n1000000000 1000000000 1\n1 1 1",
    "market entries": lambda: BANNER + "coordinate real general\n2 2 1000000000000\n1 1 1",
    "npy": lambda: npy_header((10**9, 10**9)),
    "npz": lambda: zipped(A=npy_header((4097, 4097))),
    "sparse shape": lambda: csr(shape=[10**9, 10**9]),
    "sparse entries": lambda: csr(data=npy_header((10**10,))),
    "rows": lambda: "1\n" * 4097,
    "columns": lambda: "1," * 4097,
}


@pytest.mark.parametrize("name", HUGE)
def test_huge_files_are_refused_before_allocating(write, name):
    refused_in_little_memory(write(HUGE[name]()))


@pytest.mark.parametrize("line", [b"1,2\n", b"1 1 1\n", b"0000"], ids=["rows", "triplets", "one line"])
def test_a_huge_table_is_refused_with_only_its_bytes_and_its_text_in_memory(write, line):
    refused_in_little_memory(write(gzip.compress(line * 2**18) * 65), text_bytes=65 * 2**18 * len(line))


def test_the_largest_dimension_is_allowed(write):
    assert read(write("name,x\n" + "r,1\n" * 4096))[0].shape == (4096, 1)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False))
    | arrays(complex, array_shapes(min_dims=2, max_dims=2), elements=st.complex_numbers(allow_nan=False)),
    st.sampled_from(",;\t "),
)
def test_what_numpy_and_scipy_write_comes_back_exactly(tmp_path_factory, matrix, separator):
    path = tmp_path_factory.mktemp("files") / "A"
    for content in (
        saved(np.savetxt, matrix, delimiter=separator),
        saved(np.save, matrix),
        saved(scipy.io.mmwrite, matrix, symmetry="general"),
    ):
        path.write_bytes(content)
        np.testing.assert_array_equal(read(path, layout="matrix")[0], matrix)
