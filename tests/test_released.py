"""Files that the releases wrote, and the numbers that they read from them."""

import csv
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph
from psihhl_pl import operators as ops

DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def test_a_released_tuning_opens_whole():
    tuning = ph.Tuning.load(DATA / "tuning.json")
    method = tuning.method
    found = [method.alpha, method.gamma, *method.split, tuning.variance, *tuning.history["alpha"], tuning.clock.qubits]
    assert found == EXPECTED["numbers"]["tuning"][::2]


def test_a_released_sweep_opens_whole():
    columns = ph.SweepTable.load(DATA / "sweep.csv").columns
    assert [*columns["value"], *columns["stderr"]] == EXPECTED["numbers"]["sweep"][::2]


@pytest.mark.parametrize("index", range(5))
def test_released_values_and_variances_stand(index, float64):
    system = ph.LinearSystem([[0.3, 0.05, 0], [0.05, 1, 0.1], [0, 0.1, 0.6]], [0.3, 1, -0.4])
    method = [ph.HHL(0.9), ph.HHL(0.9, "uncompute"), ph.PsiHHL(0.4, 0.8), ph.Balanced(0.3, 0.8), ph.Spectral()][index]
    found = ph.estimate(system, ph.Overlap(), method).value, ph.variance(system, ph.Overlap(), method)
    assert np.array(found) == pytest.approx(EXPECTED["numbers"][f"definite b {index}"][::2], rel=1e-6)


SECOND = DATA / "09de179"
STORED = {"filter": ph.Filter, "mitigated": ph.Mitigated, "amplified": ph.Amplified}
NUMBERS = json.loads((SECOND / "expected.json").read_text())["numbers"]


@pytest.mark.parametrize("name", STORED)
def test_a_tuning_of_the_second_release_opens_whole(name):
    tuning = ph.Tuning.load(SECOND / f"{name}.json")
    assert isinstance(tuning.method, STORED[name])
    assert [*jax.tree.leaves(tuning.method), tuning.variance] == NUMBERS[f"stored {name}"][::2]


def test_a_sweep_of_the_second_release_resumes(tmp_path):
    dense, scaled = ph.LinearSystem([[2.0, 1], [1, 3]], [1.0, 2]), ph.LinearSystem([[200, 10], [10, 2]])
    methods = {"filter": ph.Filter(), "amplified": ph.Amplified(ph.QSVT(), 3)}
    options = {"shots": [10**4], "repeats": 2, "seed": 3, "device": "model"}
    path = shutil.copy(SECOND / "sweep.csv", tmp_path)
    table = ph.sweep({"dense": dense, "scaled": scaled.preconditioned()}, ph.Norm(), methods, path=path, **options)
    assert list(table.columns["value"]) == NUMBERS["stored sweep"][::2]


THIRD = DATA / "35d2fc7"


def assert_holds(thing, record):
    """Check that a method, a clock or a number has every setting that its stored record gives."""
    if isinstance(record, dict):
        assert type(thing).__name__ == record["name"]
        for key in record.keys() - {"name"}:
            assert_holds(getattr(thing, key), record[key])
    elif isinstance(record, list | float):
        np.testing.assert_allclose(thing, record, rtol=1e-12)
    else:
        assert thing == record


@pytest.mark.parametrize("name", ["walk.json", "calibrated.json"])
def test_a_tuning_of_the_third_release_opens_whole(name):
    record, tuning = json.loads((THIRD / name).read_text()), ph.Tuning.load(THIRD / name)
    for key in ("method", "clock", "variance", "converged"):
        assert_holds(getattr(tuning, key), record[key])
    for key, values in record["history"].items():
        assert_holds(tuning.history[key], values)


def test_a_sweep_of_the_third_release_opens_whole_and_resumes(tmp_path):
    stored = [float(row["value"]) for row in csv.DictReader((THIRD / "sweep.csv").read_text("utf-8-sig").splitlines())]
    assert len(stored) == 12
    assert list(ph.SweepTable.load(THIRD / "sweep.csv").columns["value"]) == stored

    composed = ops.kron(ops.Laplacian(2), ops.Banded(2, {0: [1, 2], 1: 0.3}).H) @ ops.encode(np.diag([1.0, 2, 1, 3]))
    systems = {
        "grid": ph.LinearSystem(ops.Laplacian((3, 2)) + 0.5 * ops.Identity(6)),
        "composed": ph.LinearSystem(composed),
        "words": ph.LinearSystem(2 * qp.I(0) + 0.5 * qp.X(0)),
    }
    methods = {"psi": ph.PsiHHL(0.3), "qsvt": ph.QSVT()}
    path = shutil.copy(THIRD / "sweep.csv", tmp_path)
    table = ph.sweep(systems, ph.Norm(), methods, path=path, shots=[10**4], repeats=2, seed=3, device="model")
    assert list(table.columns["value"]) == stored
