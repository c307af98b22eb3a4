"""Lists of entries that lie in one triangle, Abaqus's five columns, and Matrix Market files with no banner."""

import io
import json

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from files.samples import ROWS, A, read, refusal, saved
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph
from psihhl_pl.cli import main
from psihhl_pl.files.read import read_matrix, read_system

UPPER = "1 1 2\n1 2 -1\n2 2 2\n2 3 -1\n3 3 2\n"
ENTRIES = np.loadtxt(io.StringIO(UPPER))
CHAIN = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 2]])
ABAQUS = "1,1,1,1,4.0\n1,2,1,1,1.0\n1,2,1,2,3.0\n"
BANNER = "%%MatrixMarket matrix coordinate real "


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return saved(book.save)


SOURCES = {
    "text": (UPPER, "A.txt", None),
    "a header": ("row col value\n" + UPPER, "A.txt", None),
    "a size line": ("3 3 5\n" + UPPER, "A.txt", None),
    "from 0": (saved(np.savetxt, ENTRIES - [1, 1, 0]), "A.txt", None),
    "no banner": (UPPER, "A.mtx", None),
    "no banner, but a size line": ("% stiffness\n3 3 5\n" + UPPER, "A.mtx", None),
    "excel": (workbook(ENTRIES.tolist()), "A.xlsx", None),
    "matlab": (saved(scipy.io.savemat, {"K": ENTRIES}), "A.mat", "triplets1"),
    "numpy": (saved(np.save, ENTRIES), "A.npy", "triplets1"),
}


@pytest.mark.parametrize("source", SOURCES)
def test_one_triangle_needs_the_option(write, source):
    content, name, layout = SOURCES[source]
    path, b = write(content, name), write("1 0 1", "b")
    for files in ([path, b], [path]):
        assert "symmetric=True" in refusal(*files, layout=layout)
        np.testing.assert_array_equal(read(*files, symmetric=True)[0], CHAIN)
        np.testing.assert_array_equal(read(*files, layout=layout, symmetric=False)[0], np.triu(CHAIN))


def test_the_option_reaches_load_and_the_command_line(write, capsys):
    files = str(write(UPPER)), str(write("1 0 1", "b"))
    with pytest.raises(ph.InputError, match="symmetric="):
        ph.LinearSystem.load(*files)
    np.testing.assert_array_equal(ph.LinearSystem.load(*files, symmetric=True).A, CHAIN)
    for command in ("solve", "estimate"):
        assert main([command, *files]) == 2
        assert "--symmetric or --no-symmetric" in capsys.readouterr().err
    for command, option, expected in [
        ("solve", "--symmetric", [1, 1, 1]),
        ("solve", "--no-symmetric", [0.625, 0.25, 0.5]),
        ("estimate", "--symmetric", 2),
    ]:
        assert main([command, *files, option, "--method", "hhl", "--device", "model", "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["value"] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("i j v\n1 1 2\n2 2 3", [[2, 0], [0, 3]]),
        ("i j v\n1 1 2\n1 2 0\n2 2 3", [[2, 0], [0, 3]]),
        ("i j v\n1 1 2\n1 2 1\n2 1 1\n2 2 3", [[2, 1], [1, 3]]),
        (BANNER + "symmetric\n2 2 3\n1 1 2\n2 1 1\n2 2 3", [[2, 1], [1, 3]]),
        ("2 1-1j\n1+1j 3", [[2, 1 - 1j], [1 + 1j, 3]]),
    ],
)
@pytest.mark.parametrize("symmetric", [None, True, False])
def test_the_option_changes_nothing_where_there_is_no_question(write, content, expected, symmetric):
    assert read(write(content), symmetric=symmetric)[0].tolist() == expected


@pytest.mark.parametrize(
    "content",
    [
        BANNER + "general\n3 3 5\n" + UPPER,
        saved(scipy.io.savemat, {"A": scipy.sparse.csc_array(np.triu(CHAIN))}),
        saved(np.savetxt, np.triu(CHAIN)),
        "i j v\n2 1 0\n" + UPPER,
    ],
    ids=["general", "sparse", "dense", "a zero in the other triangle"],
)
def test_a_matrix_that_is_stored_as_triangular_is_mirrored_only_on_request(write, content):
    np.testing.assert_array_equal(read(write(content))[0], np.triu(CHAIN))
    np.testing.assert_array_equal(read(write(content), symmetric=True)[0], CHAIN)


def test_a_matrix_that_cannot_be_symmetric_refuses_the_option(write):
    assert "entries in both" in refusal(write(ROWS), symmetric=True)
    assert "entries in both" in refusal(write(BANNER + "skew-symmetric\n2 2 1\n2 1 1"), symmetric=True)
    assert "square" in refusal(write(saved(np.save, A[:2, :1])), symmetric=True)
    assert read(write("2 3 3\n1 1 4\n1 2 5\n2 3 6", "A.mtx"))[0].tolist() == [[4, 5, 0], [0, 0, 6]]


def test_complex_entries_are_mirrored_without_conjugation(write):
    path = write("i,j,re,im\n1,1,2,0\n2,1,1,5\n2,2,3,0")
    assert "Hermitian" in refusal(path)
    assert read(path, symmetric=True)[0].tolist() == [[2, 1 + 5j], [1 + 5j, 3]]


@pytest.mark.parametrize("content", ["1 1 2\n1 2 1\n1 3 1\n2 2 2\n2 3 1", "1 1 2\n2 1 1\n2 2 2\n3 1 1\n3 2 1"])
def test_a_triangle_that_lacks_its_last_diagonal_entry_is_still_square(write, content):
    for files in ([write(content)], [write(content), write("1 1 1", "b")]):
        assert "symmetric=True" in refusal(*files)
        assert read(*files, symmetric=True)[0].tolist() == [[2, 1, 1], [1, 2, 1], [1, 1, 0]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 1 4\n1 2 1\n2 2 3", [[4, 1], [1, 3]]),
        (ABAQUS + "2,1,1,2,5\n2,1,2,1,9", [[4, 1, 0], [1, 3, 5], [0, 5, 9]]),
        ("1 1 2\n1 2 2\n2 2 3", [[1, 1, 2], [1, 2, 2], [2, 2, 3]]),
    ],
)
def test_the_option_shows_that_a_square_table_is_a_list_unless_it_is_symmetric_itself(write, content, expected):
    assert read(write(content), symmetric=True)[0].tolist() == expected


def test_an_observable_in_one_triangle_is_refused(write):
    with pytest.raises(ph.InputError, match="List both triangles"):
        read_matrix(write("i j v\n" + UPPER))


@pytest.mark.parametrize(
    ("top", "name"), [("", "STIF1.mtx"), ("", "STIF1.txt"), ("node1,dof1,node2,dof2,value\n", "A.csv")]
)
@pytest.mark.parametrize("separator", [",", ", ", " "])
def test_abaqus(write, top, name, separator):
    path = write((top + ABAQUS).replace(",", separator), name)
    for files in ([path], [path, write("1 1", "b")]):
        assert "symmetric=True" in refusal(*files)
        assert np.linalg.solve(read(*files, symmetric=True)[0], [1, 1]) == pytest.approx([2 / 11, 3 / 11])
        assert read(*files, symmetric=False)[0].tolist() == [[4, 0], [1, 3]]
    assert read(path, layout="matrix")[0].shape == (3, 5)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(2, 6), st.integers(0, 10**6), st.booleans())
def test_abaqus_rows_are_sorted_by_node_and_dof_whatever_the_labels(size, seed, whole):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, size))
    matrix += 0 if whole else matrix.T
    labels = [(node, dof) for node in (-2, 3, 10, 200) for dof in (1, 2, 11)]
    labels = [labels[at] for at in sorted(random.choice(len(labels), size, replace=False))]
    order = random.permutation(size)
    pairs = [(i, j) for at, i in enumerate(order) for j in (order if whole else order[: at + 1])]
    text = "".join("{},{}, {},{}, {:.17e}\n".format(*labels[i], *labels[j], matrix[i, j]) for i, j in pairs)
    if not whole:
        with pytest.raises(ph.InputError, match="one triangle"):
            read(io.StringIO(text), layout="abaqus")
    found, _ = read(io.StringIO(text), io.StringIO("1\n" * size), symmetric=None if whole else True)
    np.testing.assert_array_equal(found, matrix)


def test_a_long_abaqus_file_stays_sparse(write):
    size = 5000
    text = "".join(f"{n},1, {n},1, 2.0\n{n + 1},1, {n},1, -1.0\n" for n in range(1, size)) + f"{size},1, {size},1, 2.0"
    expected = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    assert (read_system(write(text, "A.mtx"), symmetric=True)[0] != expected).nnz == 0


@pytest.mark.parametrize("matrix", [np.ones((5, 5)), np.eye(5), np.eye(5) + 1, np.arange(15).reshape(3, 5)])
def test_five_columns_of_whole_numbers_are_usually_a_matrix(write, matrix):
    np.testing.assert_array_equal(read(write(saved(np.savetxt, matrix, fmt="%d")))[0], matrix)


@pytest.mark.parametrize("layout", [None, "triplets1"])
@pytest.mark.parametrize("top", ["", "2 2 2\n", "% a note\n2 2 2\n"])
def test_matrix_market_with_no_banner_lists_entries(write, top, layout):
    assert read(write(top + "1 1 4.0\n2 2 2.0", "A.mtx"), layout=layout)[0].tolist() == [[4, 0], [0, 2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("3 3 5\n1 1 2\n2 2 2\n3 3 2", "3 entries follow and not 5"),
        ("3 3 5\n2 2 2\n1 1 2", "2 entries follow and not 5"),
        ("1 1\n2 2", "2 columns"),
        ("2 2\n4\n1\n1\n3", "line 1"),
        (ROWS, "layout='matrix'"),
        (ABAQUS.replace("1,2,1,1", "1,2.5,1,1"), "Abaqus's five columns"),
    ],
)
def test_matrix_market_with_no_banner_is_never_guessed_at(write, content, cause):
    assert cause in refusal(write(content, "A.mtx"))
