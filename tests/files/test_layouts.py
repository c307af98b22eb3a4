"""Tables with more than one reading, long tables, and open files."""

import gzip
import io
import os

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files.samples import ROWS, A, B, C, read, refusal, refused_in_little_memory, saved
from hypothesis import given, settings
from hypothesis import strategies as st

from psihhl_pl.errors import InputError, TooLargeError
from psihhl_pl.files.read import read_matrix, read_system, read_vector

SPCONVERT = "1 1 4\n2 1 -1\n1 2 -1\n2 2 4\n3 2 -1\n2 3 -1\n3 3 4\n"
TRIDIAGONAL = [[4, -1, 0], [-1, 4, -1], [0, -1, 4]]


def triplets(matrix, base, line="{} {} {}"):
    entries = scipy.sparse.coo_array(matrix)
    return "".join(
        line.format(i + base, j + base, v) + "\n" for i, j, v in zip(*entries.coords, entries.data, strict=True)
    )


def test_b_settles_triplets_with_no_header(write):
    path = write(SPCONVERT)
    matrix, _ = read_system(path, write("1 2 3", "b"))
    assert scipy.sparse.issparse(matrix)
    assert matrix.toarray().tolist() == TRIDIAGONAL
    assert read(path, write("1\n" * 7, "b"))[0].shape == (7, 3)


def test_without_b_both_readings_are_named_and_can_be_chosen(write):
    path = write(SPCONVERT)
    message = refusal(path)
    assert all(part in message for part in ("7×3", "layout='matrix'", "3×3", "layout='triplets1'", "--layout"))
    assert read(path, layout="triplets1")[0].tolist() == TRIDIAGONAL
    assert read(path, layout="triplets0")[0][1:, 1:].tolist() == TRIDIAGONAL
    np.testing.assert_array_equal(read(path, layout="matrix")[0], np.loadtxt(path))


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("i j value", "{} {} {}"),
        ("ROW,COL,VAL", "{},{},{}"),
        ("Stiffness\n\nrow index;column index;K", "{};{};{}\n"),
        ("# i j v", "{:e}\t{:e}\t{:e}"),
        ("% row col data", "{} {} {}"),
        ("col,row,value", "{1},{0},{2}"),
        ("value,j,i", "{2},{1},{0}"),
        ("i,j,re,im", "{},{},{},0"),
        ("row,col,value,label", '{},{},{},"beam, left"'),
        ("Run 3\nname;row;col;value", "k{0}{1};{0};{1};{2}"),
        ("row\tcol\tkind\tvalue", "{}\t{}\tsteel beam\t{}"),
        ("# i j v unit", "{} {} {} kN"),
        ("part,i,j,re,im,unit", "beam,{},{},{},0,kN"),
        (",row,col,value", "{0}{1},{0},{1},{2}"),
    ],
)
def test_a_header_shows_triplets(write, header, line, base):
    for matrix in (A, np.diag(B), A[:2]):
        np.testing.assert_array_equal(read(write(f"{header}\n{triplets(matrix, base, line)}"))[0], matrix)


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("top", ["", "0 1 2\n", "3 3 8\n", "A title\n"])
def test_a_first_line_of_sizes_or_column_numbers_is_no_entry(write, top, base):
    np.testing.assert_array_equal(read(write(top + triplets(A, base)), write("1 2 3", "b"))[0], A)


@pytest.mark.parametrize("line", ["{} {} {}", "{0} {1} {2.real} {2.imag}", "{0} {1} {2.real} {2.imag:+}j"])
def test_complex_triplets(write, line):
    np.testing.assert_array_equal(read(write(triplets(C, 1, line)), write("1 2 3", "b"))[0], C)


def test_labels_of_triplets_may_be_missing_or_many(write):
    assert read(write("row,col,value,note\n1,1,2,\n2,2,3,fixed\n1,2,4"), symmetric=False)[0].tolist() == [
        [2, 4],
        [0, 3],
    ]
    matrix = scipy.sparse.diags_array(np.arange(1.0, 10_001))
    assert (read_system(write("row;col;value;part\n" + triplets(matrix, 1, "{};{};{};beam")))[0] != matrix).nnz == 0


@pytest.mark.parametrize(
    "content",
    [
        "row,col,value,part\n1,1,x,beam\n2,2,y,beam",
        "row,col,value,part\n1,1,2,beam\n2,2,3x,beam",
        "row,col,re,im\n1,1,2,x\n2,2,3,4",
        "row,col,re,im\n1,1,2,NA\n2,2,3,NA",
    ],
)
def test_mistyped_values_are_not_taken_for_labels(write, content):
    assert "line " in refusal(write(content))


SIDE = 2**24
CORNERS = scipy.sparse.coo_array(([1.0, 1.0], ([0, SIDE - 1], [0, SIDE - 1])))


@pytest.mark.parametrize(
    "content",
    [
        f"row,col,value\n1,1,1\n{SIDE},{SIDE},1",
        f"%%MatrixMarket matrix coordinate real symmetric\n{SIDE} {SIDE} 1\n2 1 1",
        f"# name: A\n# type: sparse matrix\n# nnz: 1\n# rows: {SIDE}\n# columns: {SIDE}\n1 1 1\n",
        saved(scipy.sparse.save_npz, CORNERS),
        saved(scipy.io.savemat, {"A": CORNERS}, format="4"),
    ],
    ids=["triplets", "market", "octave", "npz", "mat"],
)
def test_a_large_matrix_with_empty_rows_is_refused_at_once(write, content):
    assert "16,777,216 rows" in refusal(write(content))
    refused_in_little_memory(write(content), InputError)


def test_few_entries_are_enough_for_an_observable_or_a_mirrored_matrix(write):
    assert read_matrix(write("row,col,value\n1,1,1\n5000,5000,1")).nnz == 2
    assert read_system(write("row,col,value\n1,1,1\n4096,4096,1"))[0].nnz == 2
    exchange = scipy.sparse.coo_array((np.ones(5000), (np.arange(5000), np.arange(5000)[::-1])))
    found, _ = read_system(write(saved(scipy.io.mmwrite, exchange, symmetry="symmetric")))
    assert isinstance(found, scipy.sparse.csr_array) and (found != exchange).nnz == 0


def test_triplets_add_up_and_take_their_last_empty_rows_from_b(write):
    assert read(write("i j v\n1 1 2\n1 1 3\n2 2 1"))[0].tolist() == [[5, 0], [0, 1]]
    assert read(write("i j v\n0 0 2\n1 1 1"), write("1 1 0", "b"))[0].tolist() == np.diag([2, 1, 0]).tolist()


@settings(max_examples=60)
@given(st.integers(3, 9), st.integers(0, 1), st.integers(0, 10**6), st.booleans())
def test_shuffled_triplets_are_read_or_refused_but_never_misread(size, base, seed, with_b):
    random = np.random.default_rng(seed)
    matrix = np.diag(random.integers(1, 9, size)) + random.integers(-3, 4, (size, size)) * np.tri(size, k=-1, dtype=int)
    lines = random.permutation(triplets(matrix, base).splitlines())
    if len(lines) > 3:
        try:
            b = io.StringIO("1\n" * size) if with_b else None
            found, _ = read(io.StringIO("\n".join(lines)), b, symmetric=False)
        except InputError as error:
            assert " could be " in str(error)
        else:
            np.testing.assert_array_equal(found, matrix)


@pytest.mark.parametrize(
    ("content", "b", "cause"),
    [
        ("1 1 2\n2 2 5\n3 3 4", "1 1 1", "triplets1"),
        ("1 1 2\n2 2 5\n3 3 4\n4 4 1", "1 1 1 1", "triplets1"),
        ("i j v\n1 1 2\n2 2 5", "1 1 1", "count from 0"),
        ("i j v\n1 1.5 2\n2 2 5", None, "(1, 1.5) is no position"),
        ("i j v\n-1 1 2\n2 2 5", None, "(-1, 1) is no position"),
        ("row,col\n1,1\n2,2", None, "2 columns"),
        ("i j K M\n1 1 2 3\n2 2 5 6", None, "4 columns"),
        ("3 3 3\n2 2 1\n1 1 1\n1 2 1", "1 1 1", "the size"),
        ("3 3 5\n1 1 2\n2 2 2\n3 3 2", "1 1 1", "3 entries follow and not 5"),
        ("2.5 -1 5\n1 4 6", None, "augmented"),
        ("2 0 1 -3\n1 3 4 0", "1 1", "layout='complex'"),
        ("1 2.5 -1 0\n2 0.25 4 3\n3 7 0.5 -6", "1 1 1", "row numbers"),
        ("1,2,3\n" + ROWS, None, "column numbers"),
        (ROWS + "\n1.5,-2,0.25", None, "a line 'b'"),
        ("1 -2j\n3 -4j\n5 6j", None, "imaginary parts apart"),
        ("0,1\n2,3\n4,5", "0\n1\n2", "column numbers"),
    ],
)
def test_a_table_with_two_readings_is_refused(write, content, b, cause):
    assert cause in refusal(write(content), *([write(b, "b")] if b else []))


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 2, 3], [2, 3, 1], [3, 1, 2]],
        [[1, 1, 1], [0, 1, 1], [0, 0, 1]],
        [[2, 1, 0], [1, 2, 1], [0, 1, 2]],
        [[2, 2, 2], [1, 0, 1], [0, 1, 1]],
        [[1, 0, 0], [1, 1, 1], [1, 2, 4], [1, 3, 9], [1, 4, 16]],
        [[1.5, 2], [3, 4], [5, 7]],
        [[1, 2, 3, 4], [5, 6, 7, 9]],
        [[1, -2j], [3, -4j]],
    ],
)
def test_a_plain_matrix_needs_no_option(write, matrix):
    path = write("\n".join(" ".join(str(x).replace("(-0", "").strip(")") for x in row) for row in matrix))
    assert read(path)[0].tolist() == read(path, write("1\n" * len(matrix), "b"))[0].tolist() == matrix


@pytest.mark.parametrize(
    "content",
    [
        "x,y,z,b\n2.5,-1,0,1.5\n0.25,4,3,-2\n7,0.5,-6,0.25",
        "b,x,y,z\n1.5,2.5,-1,0\n-2,0.25,4,3\n0.25,7,0.5,-6",
        "# x y z RHS\n2.5 -1 0 1.5\n0.25 4 3 -2\n7 0.5 -6 0.25",
        "2.5,-1,0,,1.5\n0.25,4,3,,-2\n7,0.5,-6,,0.25",
        "2.5 -1 0 | 1.5\n0.25 4 3 | -2\n7 0.5 -6 | 0.25",
        "A =\n" + ROWS + "\nb =\n1.5\n-2\n0.25",
        "Title\n# b\n1.5,-2,0.25\n# A\n" + ROWS,
        ROWS + "b,,\n1.5,-2,0.25",
    ],
)
def test_one_table_gives_both_sides(write, content):
    np.testing.assert_equal(read(write(content)), (A, B))
    np.testing.assert_equal(read(write(content), write("1 2 3", "b")), (A, [1, 2, 3]))
    np.testing.assert_equal(read(write(content), b_name=""), (A, None))


def test_a_layout_can_be_given_for_any_dense_array(write):
    wide = np.c_[A, B]
    np.testing.assert_equal(read(write(saved(np.savetxt, wide)), layout="augmented"), (A, B))
    np.testing.assert_equal(read(write(saved(np.save, wide)), layout="augmented"), (A, B))
    np.testing.assert_equal(read(write(saved(np.savetxt, wide)), write("1 2 3", "b"))[0], wide)
    pairs = [write(saved(np.savetxt, x.view(float)), name) for x, name in ((C, "A"), (C[:, :1].copy(), "b"))]
    np.testing.assert_equal(read(*pairs, layout="complex"), (C, C[:, 0]))
    assert "layout='complex'" in refusal(*pairs)
    assert "pairs" in refusal(write(ROWS), layout="complex")
    assert "sparse" in refusal(write(saved(scipy.sparse.save_npz, scipy.sparse.csr_array(A))), layout="triplets1")
    assert read(write("re1,im1\n1,2"), write("Re,Im\n3,4", "b"))[1].tolist() == [3 + 4j]


@pytest.mark.parametrize("matrix", [[[2 + 1j, 0.5 - 0.3j], [-1 - 1j, 3 - 2j]], [[2 - 1j, -1j], [-1 - 1j, 3 - 2j]]])
@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize(
    "columns",
    [
        ["%.4e %+.4ej"] * 2,
        ["%.4e%+.4ej"] * 2,
        ["%.3e + %.3ej", "(%.15e%+.15ej)"],
        ["%.3f + %.3fi"] * 2,
        ["%g %gj"] * 2,
        None,
    ],
)
def test_numpys_complex_forms(write, matrix, delimiter, columns):
    if columns == ["%g %gj"] * 2:
        columns = [f"%g{delimiter}%gj"] * 2
    path = write(saved(np.savetxt, matrix, fmt=columns or "%.4e", delimiter=delimiter))
    b = write(saved(np.savetxt, matrix[0], fmt=columns[0] if columns else "%.4e", delimiter=delimiter), "b")
    np.testing.assert_equal(read(path, b), (np.array(matrix), matrix[0]))
    np.testing.assert_equal(read(path)[0], matrix)


def test_a_tall_complex_matrix_is_not_taken_for_a_square_one(write):
    tall = np.r_[C, C[::-1]]
    np.testing.assert_equal(read(write(saved(np.savetxt, tall, fmt="%.4e %+.4ej " * 3)))[0], tall)


def test_pandas_headers_on_both_sides_are_dropped(write):
    matrix, b = read(write("0,1,2\n4,-1,0\n-1,4,-1\n0,-1,4"), write("0\n1\n2\n3", "b"))
    assert (matrix.tolist(), b.tolist()) == (TRIDIAGONAL, [1, 2, 3])


@pytest.mark.parametrize(("separator", "mark"), [(" ", "."), (",", "."), (";", ",")])
def test_long_vectors_and_large_sparse_matrices(write, separator, mark):
    size = 12_000
    matrix = scipy.sparse.diags_array([-1, 2.5], offsets=[-1, 0], shape=(size, size))
    b = np.arange(size) / -4
    text = triplets(matrix, 1, separator.join(["{}"] * 3)).replace(".", mark) + "# the end\n"
    found = read_system(write(text), write("load\n" + "\n".join(map(str, b)).replace(".", mark), "b"), symmetric=False)
    assert (found[0] != matrix).nnz == 0
    np.testing.assert_array_equal(found[1], b)
    assert f"line {2 * size + 1}: '1x'" in refusal(write(text + separator.join(["1", "1", "1x"])), layout="triplets1")


def test_sparse_formats_stay_sparse_past_the_dense_limit(write):
    matrix = scipy.sparse.diags_array(np.arange(1.0, 20_001)).tocsc()
    for content in (
        saved(scipy.io.mmwrite, matrix),
        saved(scipy.sparse.save_npz, matrix),
        saved(scipy.io.savemat, {"A": matrix}),
    ):
        found, b = read_system(write(content), write(saved(np.save, matrix.data), "b"))
        assert (found != matrix).nnz == 0
        np.testing.assert_array_equal(b, matrix.data)
    assert "limit" in refusal(write("i j v\n1 1 1\n1000000000 1000000000 1"), kind=TooLargeError)


@pytest.mark.parametrize(
    "content", [ROWS.encode(), gzip.compress(saved(np.savez, A=A)), saved(scipy.io.savemat, {"A": A})], ids=len
)
def test_an_open_file_is_read_from_where_it_stands_and_left_open(write, content):
    with open(write(b"skipped" + content), "rb") as stream:
        stream.read(7)
        np.testing.assert_equal(read(stream, io.StringIO("1.5 −2 0.25")), (A, B))
        assert not stream.closed
    ends = os.pipe()
    with open(ends[0], "rb") as pipe:
        with open(ends[1], "wb") as other:
            other.write(content)
        np.testing.assert_equal(read(pipe)[0], A)


def test_files_that_are_open_in_the_wrong_way(write):
    path = write(saved(np.save, A))
    for mode, cause in (("r", "'rb'"), ("ab", "not open for reading")):
        with (
            open(path, mode, encoding=None if "b" in mode else "utf-8") as stream,
            pytest.raises(InputError, match=cause),
        ):
            read(stream)
    with pytest.raises(InputError, match=r"A\.csv: it is closed"):
        read(stream)


@pytest.mark.parametrize(
    "options", [{"layout": "coo"}, {"layout": A}, {"symmetric": "no"}, {"a_name": 1}, {"b_name": B}, {"a_name": "K"}]
)
def test_bad_options_are_named(write, options):
    with pytest.raises(InputError, match=next(iter(options))):
        read(write(ROWS), **options)


def test_an_observable_and_a_state(write):
    np.testing.assert_equal(read_matrix(write(ROWS)), A)
    assert read_vector(write("0\n1.5\n2.5"), 2).tolist() == [1.5, 2.5]
    with pytest.raises(InputError, match="its own file"):
        read_matrix(write(saved(np.savez, K=A, M=A)))
