"""A problem that is given by its grid."""

import json
import shlex

import grids
import numpy as np
import pytest

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.cli import main


def answer(line, capsys):
    assert main([*shlex.split(line), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_trillion_unknowns_are_priced_without_a_file(capsys):
    record = answer("resources --grid 1048576 1048576 --method qsvt", capsys)
    cost = ph.resources(ph.LinearSystem(ops.Laplacian((2**20, 2**20))), ph.Overlap(), ph.QSVT())
    assert (record["toffolis"], record["shots"], record["parts"]) == (cost.toffolis, cost.shots, cost.parts)


def test_each_axis_has_its_spacing_and_boundary(capsys):
    record = answer("solve --grid 2 3 --spacing 1 0.5 --boundary dirichlet neumann --shift 0.5 --method hhl", capsys)
    first, second = np.array([[2, -1], [-1, 2]]), 4 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
    matrix = np.kron(first, np.eye(3)) + np.kron(np.eye(2), second) + 0.5 * np.eye(6)
    np.testing.assert_allclose(record["value"], np.linalg.solve(matrix, np.ones(6)), rtol=2e-3)


def test_a_material_a_source_and_a_region_in_the_frame(capsys):
    fields = "--coefficient [1,4] --period 2 --source [1,0] --region [0,1] --boundary neumann-dirichlet"
    record = answer(f"estimate --grid 6 {fields} --precondition multilevel --method hhl --device model", capsys)
    matrix = grids.diffusion(np.tile([1.0, 4], 3), [1], [("neumann", "dirichlet")]).toarray()
    assert record["value"] == pytest.approx(np.linalg.solve(matrix, np.repeat([1, 0], 3))[3:].sum(), rel=2e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("resources", "give either the file"),
        ("resources A.mtx --grid 4", "give either the file"),
        ("resources A.mtx --spacing 2", "--spacing goes only with --grid"),
        ("resources --grid 4 --a-name K", "--a-name goes only with a file"),
        ("resources --grid 4 0", "a side of the grid"),
        ("resources --grid 4 4 --spacing 1 2 3", "one for each"),
        ("resources --grid 4 --boundary open", "boundary is"),
        ("resources --grid 4 --shift nan", "nan"),
    ],
)
def test_a_bad_grid_is_refused(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err
