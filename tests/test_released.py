"""Files that the releases wrote, and the numbers that they read from them."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import psihhl_pl as ph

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
