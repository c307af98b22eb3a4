import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io

from psihhl_pl.cli import main

A, B = np.array([[1.0, 0.1, 0], [0.1, 4, 1], [0, 1, 9]]), np.array([0.2, 1, 3])
X = np.linalg.solve(A, B)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scipy.io.mmwrite("A.mtx", A)
    np.savetxt("b.csv", B)
    np.savetxt("state.csv", [1, -1, 0])
    np.save("complex.npy", A + 1j * np.eye(3))
    np.save("singular.npy", np.diag([1, 2, 0]))
    (tmp_path / "huge.mtx").write_text(f"%%MatrixMarket matrix coordinate real general\n{10**9} {10**9} 1\n1 1 1\n")

    def call(line):
        status = main(line.split())
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in line and not status else out, err

    return call


def test_estimate(run):
    status, record, err = run("estimate A.mtx b.csv --shots 1e6 --seed 0 --json")
    assert (status, err, record["shots"]) == (0, "", 10**6)
    assert abs(record["value"] - B @ X) <= 4 * record["stderr"] + record["bias_bound"]
    assert record["shots"] < min(record["shots_hhl"], record["shots_paper"])
    text = run("estimate A.mtx b.csv --shots 1e6 --seed 0")[1]
    for word in (
        f"{record['value']:.8g}",
        "standard error",
        "bias bound",
        "α =",
        "γ =",
        "C/λ_min",
        "qubits",
        "60°",
    ):
        assert word in text


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ("--quantity norm --method hhl", np.linalg.norm(X)),
        ("--state state.csv --alpha 0.5", X[0] - X[1]),
        ("--operator A.mtx --normalized --device model", X @ B / (X @ X)),
        ("--quantity solution --bounds 0.5 10", X),
        ("--method qsvt --tolerance 1e-4 --precondition", B @ X),
        ("--method filter --norm 0.3 --quantity norm --precondition ruiz", np.linalg.norm(X)),
        ("--rounds 3 --readout uncompute", B @ X),
        ("--method hhl --mitigate", B @ X),
        ("--method spectral --calibrate", B @ X),
        ("--method spectral --tolerance 1e-5", B @ X),
        ("--method balanced --readout uncompute --clock textbook --clock-qubits 11", B @ X),
    ],
)
def test_options(run, options, truth):
    record = run(f"estimate A.mtx b.csv {options} --json")[1]
    assert np.linalg.norm(record["value"] - truth) <= record["bias_bound"] < 0.01


def test_solve_gives_complex_numbers_as_pairs(run):
    record = run("solve complex.npy --refine 2 --json")[1]
    assert np.array(record["value"]) @ [1, 1j] == pytest.approx(
        np.linalg.solve(A + 1j * np.eye(3), np.ones(3)), abs=1e-9
    )
    assert len(run("solve A.mtx b.csv --rtol 0.01 --seed 0")[1].split("\n\n")[1].splitlines()) == 4


def test_a_saved_setting_is_used(run):
    tuned = run("tune A.mtx b.csv --clock-qubits 8 --save best.json --json")[1]
    record = run("estimate A.mtx b.csv --setting best.json --json")[1]
    assert (record["method"], record["clock"]["qubits"]) == (tuned["method"], 8)


def test_compare_and_resources(run):
    assert run("compare A.mtx b.csv --device model --json")[1]["best"] == {"name": "Spectral"}
    record = run("resources A.mtx b.csv --alpha 0.3 --json")[1]
    assert [circuit["stage"] for circuit in record["circuits"]] == ["hhl1", "hhl2"]
    assert f"{record['cnots']:,}" in run("resources A.mtx b.csv --alpha 0.3")[1]


def test_costs_and_limits(run):
    record = run("compare A.mtx b.csv --device model --cost queries --max-cnots 900 --json")[1]
    assert max(row["cnots"] for row in record["rows"]) <= 900
    assert record["rows"][0]["total_queries"] == min(row["total_queries"] for row in record["rows"])
    record = run("resources A.mtx b.csv --method qsvt --json")[1]
    assert record["total_queries"] == pytest.approx(record["queries"] * record["shots"], rel=1e-3)
    assert record["t_gates"] > record["cnots"] > record["queries"]
    assert run("estimate A.mtx b.csv --method filter --atol 0.01 --seed 0 --json")[1]["stderr"] <= 0.01


def test_demo(run):
    rows = run("demo --json")[1]["rows"]
    assert [row["shots"] for row in rows] == pytest.approx([25220e4, 1767e4, 928.4e4], rel=1e-3)


def test_warnings_go_to_standard_error(run):
    status, record, err = run("estimate singular.npy --json")
    assert (status, record["value"]) == (0, pytest.approx(1.5, rel=1e-3))
    assert err.startswith("psihhl: warning: A is singular")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate missing.mtx", "no such file"),
        ("estimate huge.mtx", "4096"),
        ("estimate A.mtx --shots many", "--shots"),
        ("estimate A.mtx --shots 0", "shots is 0"),
        ("estimate A.mtx --alpha 60", "radians"),
        ("estimate A.mtx --method hhl --alpha 0.3", "HHL has no alpha"),
        ("estimate A.mtx --quantity expectation", "--operator"),
        ("estimate A.mtx --setting b.csv", "not JSON"),
        ("estimate A.mtx --clock textbook", "--clock-qubits"),
        ("tune A.mtx --steps 0 --save no/such/folder.json", "cannot be written"),
        ("tune A.mtx --save ./A.mtx", "overwrite the input"),
        ("reproduce toy --out figures", "invalid choice"),
        ("", "COMMAND"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, message):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_help_imports_neither_pennylane_nor_jax():
    code = (
        "import sys, contextlib, psihhl_pl.cli as cli\n"
        "with contextlib.suppress(SystemExit): cli.main(['--help'])\n"
        "print({'jax', 'pennylane', 'numpy'} & set(sys.modules))"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "estimate" in out
    assert out.endswith("set()\n")
