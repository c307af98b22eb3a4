import csv
import math
import multiprocessing
import shutil
import subprocess
import sys
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph
from psihhl_pl.sweeps import batch
from psihhl_pl.sweeps.sweep import sweep
from psihhl_pl.sweeps.table import SweepTable


def run(**changes):
    """24 points, of which those with 100 shots warn that they are too few."""
    arguments = {
        "systems": {"small": ph.examples.toy(3), "large": ph.examples.toy(8)},
        "quantity": ph.Overlap(),
        "methods": {"plain": ph.HHL(), "tuned": ph.PsiHHL()},
        "shots": [100, 10**6],
        "repeats": 3,
        "tune": ["tuned"],
        "clock": {"small": ph.TextbookClock(3), "large": ph.TextbookClock(8)},
        "device": {"small": "lightning.qubit", "large": "model"},
    }
    return sweep(**arguments | changes)


def quick(label="toy", quantity=None, **options):
    options = {"shots": 1000, "repeats": 2, "device": "model"} | options
    return sweep({label: ph.examples.toy(3)}, quantity or ph.Overlap(), [ph.HHL()], **options)


@pytest.fixture(scope="module")
def serial():
    return run()


@pytest.fixture
def estimates(monkeypatch):
    """The seeds of the points that have run."""
    seeds = []

    def counted(*arguments, **options):
        seeds.append(options["seed"])
        return ph.estimate(*arguments, **options)

    monkeypatch.setattr(batch, "estimate", counted)
    return seeds


def test_rows_meet_the_closed_forms(serial):
    eigenvalues, b = np.array([2.0**-7, 0.75, 0.5, 1]), np.array([0.1, 0.01, 0.2, 1])
    p, r, exact = b**2 / (b @ b), eigenvalues[0] / eigenvalues, b @ (b / eigenvalues)
    for row in serial.where(system="large"):
        mixed = np.sin(row.alpha or 0) * np.sqrt(1 - (row.gamma * r) ** 2) + np.cos(row.alpha or 0) * row.gamma * r
        assert (row.kappa, row.device, row.readout, row.qubits) == (128, "model", "swap", 13)
        assert row.exact == pytest.approx(exact)
        assert row.pfd == pytest.approx(100 * (1 - row.value / exact))
        assert (row.p1, row.p1_mixed) == pytest.approx((row.gamma**2 * p @ r**2, p @ mixed**2))
        assert row.reliable != ("too few shots" in row.notes)
        assert not row.reliable if row.shots == 100 else row.reliable or row.method == "plain"
        assert row.low <= row.value <= row.high
    plain, tuned = serial.where(system="large", shots=100, repeat=0)
    assert plain.variance / exact**2 == pytest.approx((p @ r**2 - (p @ r) ** 4) / (4 * (p @ r) ** 4))
    assert tuned.variance / exact**2 == pytest.approx(928.4, rel=1e-3)


def test_each_system_is_tuned_on_its_own(serial):
    angles = {row.system: math.degrees(row.alpha) for row in serial.where(method="tuned")}
    assert angles == pytest.approx({"small": 14.2, "large": 18.3}, abs=1)


def test_a_row_is_the_estimate_with_its_seed(serial):
    (row,) = serial.where(system="small", method="plain", shots=10**6, repeat=2)
    alone = ph.estimate(
        ph.examples.toy(3), ph.Overlap(), ph.HHL(), shots=10**6, seed=row.seed, clock=ph.TextbookClock(3)
    )
    assert (row.value, row.stderr, row.device) == (alone.value, alone.stderr, "lightning.qubit")
    assert len(set(serial.columns["seed"])) == len(serial) == 24


def test_a_point_does_not_depend_on_the_others(serial):
    options = {"methods": {"plain": ph.HHL()}, "tune": (), "shots": [10**6, 100], "repeats": 2}
    for row in run(**options):
        (twin,) = serial.where(system=row.system, method=row.method, shots=row.shots, repeat=row.repeat)
        assert row._replace(sweep=twin.sweep) == twin
    assert not set(run(seed=1, **options).columns["seed"]) & set(serial.columns["seed"])


def test_a_tuning_brings_its_clock():
    system = ph.examples.toy(4)
    best = ph.tune(system, ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(4), device="model")
    (row,) = sweep([system], ph.Overlap(), [best])
    assert (row.system, row.method, row.shots, row.alpha) == ("0", "PsiHHL", None, best.method.alpha)
    assert row.clock == repr(ph.TextbookClock(4))
    assert row.value == pytest.approx(system.b @ np.linalg.solve(system.A, system.b))


def test_new_and_wrapped_methods_are_stored_and_told_apart(tmp_path):
    def stored(*methods):
        return sweep([ph.examples.toy(3)], ph.Overlap(), methods, device="model", path=tmp_path / "sweep.csv")

    first = ph.QSVT(), ph.Filter(), ph.Amplified(ph.HHL(), 2)
    table = stored(*first, ph.Mitigated(ph.HHL(), (1, 3)))
    assert table == SweepTable.load(tmp_path / "sweep.csv")
    assert table.columns["method"] == ["QSVT", "Filter", "Amplified HHL", "Mitigated HHL"]
    assert [bool(row.clock) for row in table] == [False, False, True, True]
    assert all(abs(row.pfd) < 0.1 for row in table)
    for other in ph.Mitigated(ph.HHL()), ph.Mitigated(ph.HHL(0.9), (1, 3)):
        with pytest.raises(ph.InputError, match="different sweep"):
            stored(*first, other)


def test_a_device_that_samples_leaves_the_exact_probabilities_out():
    class Hardware(qp.devices.DefaultQubit):
        pass

    for row in quick(device=Hardware(seed=1), clock=ph.TextbookClock(3)):
        assert (row.variance, row.p1, row.error) == (None, None, "")
        assert abs(row.value - row.exact) < 4 * row.stderr


def test_a_sweep_does_not_resume_under_other_noise(tmp_path):
    def noisy(rate):
        noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): lambda gate, **_: qp.BitFlip(rate, gate.wires[1])})
        device = qp.add_noise(qp.device("default.mixed"), noise)
        return quick(device=device, clock=ph.TextbookClock(2), repeats=1, path=tmp_path / "noise.csv")

    assert noisy(1e-4) == noisy(1e-4)
    with pytest.raises(ph.InputError, match="different sweep"):
        noisy(5e-2)


def aer(rate=0, **options):
    pytest.importorskip("pennylane_qiskit")
    noise = pytest.importorskip("qiskit_aer.noise")
    if rate:
        options["noise_model"] = noise.NoiseModel()
        options["noise_model"].add_all_qubit_quantum_error(noise.depolarizing_error(rate, 2), "cx")
    return qp.device("qiskit.aer", wires=7, **options)


class Leaky(qp.devices.DefaultQubit):
    """Noise that neither a tape nor a public attribute shows."""

    def __init__(self, rate):
        super().__init__()
        self._rate = rate

    def execute(self, circuits, execution_config=None):
        leaked = [tape.copy(operations=[*tape.operations, qp.RY(self._rate, 0)]) for tape in circuits]
        return super().execute(leaked, execution_config)


def on_t_gates(rate):
    noise = qp.NoiseModel({qp.noise.op_eq(qp.T): qp.noise.partial_wires(qp.BitFlip, rate)})
    return qp.add_noise(qp.device("default.mixed", wires=7), noise)


@pytest.mark.parametrize("make", [aer, Leaky, on_t_gates])
def test_a_sweep_does_not_resume_under_hidden_noise(make, tmp_path):
    options = {"clock": ph.TextbookClock(2), "repeats": 1, "shots": 20}
    for old, new in (0, 0.01), (0.01, 0.02):
        options["path"] = tmp_path / f"{old}.csv"
        table = quick(device=(used := make(old)), **options)
        assert table == quick(device=used, **options) == quick(device=make(old), **options)
        with pytest.raises(ph.InputError, match="different sweep"):
            quick(device=make(new), **options)


def test_the_released_sweep_resumes(tmp_path, estimates):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "sweep.csv", tmp_path)
    stored, methods = SweepTable.load(path), {"HHL": ph.HHL(), "=psi": ph.PsiHHL(0.3)}
    options = {"shots": [10**4], "repeats": 2, "seed": 3, "device": "model", "path": path}
    assert sweep({"toy": ph.examples.toy(4)}, ph.Overlap(), methods, **options) == stored
    assert not estimates


def test_a_running_sweep_keeps_its_file(tmp_path, monkeypatch):
    path, refusals = tmp_path / "sweep.csv", []

    def intruded(*arguments, **options):
        for intrude in lambda: quick(seed=1, path=path), lambda: SweepTable(()).save(path):
            with pytest.raises(ph.InputError, match="in use by a running sweep"):
                intrude()
            refusals.append(intrude)
        return ph.estimate(*arguments, **options)

    monkeypatch.setattr(batch, "estimate", intruded)
    assert quick(path=path) == SweepTable.load(path)
    assert len(refusals) == 4
    assert list(tmp_path.iterdir()) == [path]


def test_threads_give_the_serial_table(serial, monkeypatch):
    monkeypatch.setattr(sys.modules[sweep.__module__], "_TASK_POINTS", 4)
    with ThreadPoolExecutor(3) as executor:
        assert run(executor=executor) == serial
    with pytest.raises(ph.PsiHHLWarning, match="too few shots"):
        ph.estimate(ph.examples.toy(8), ph.Overlap(), ph.HHL(), shots=100, seed=0, device="model")


def test_dask_gives_the_serial_table(serial, tmp_path):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    # Without a dashboard, Dask still serves status pages, and by default on every interface.
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, scheduler_kwargs=pages, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert run(executor=client.get_executor(), path=tmp_path / "dask.csv") == serial
        executor = client.get_executor()
    assert SweepTable.load(tmp_path / "dask.csv") == serial
    with pytest.raises(ph.InputError, match="Dask client is closed"):
        quick(executor=executor)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
@pytest.mark.filterwarnings(r"ignore:.*fork\(\)")  # JAX and Python warn of it too
def test_forked_workers_are_refused():
    executor = ProcessPoolExecutor(mp_context=multiprocessing.get_context("fork"))
    with executor, pytest.raises(ph.InputError, match="spawn"):
        quick(executor=executor)


_KILLED = """
import os, signal, sys
from test_sweep import batch, ph, run

def doomed(*arguments, calls=[], **options):
    calls.append(None)
    if len(calls) == 10:
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return ph.estimate(*arguments, **options)

batch.estimate = doomed
run(path=sys.argv[1])
"""


def test_a_killed_sweep_resumes(serial, tmp_path, estimates):
    path = tmp_path / "sweep.csv"
    child = subprocess.run([sys.executable, "-c", _KILLED, path], cwd=Path(__file__).parent, timeout=300)
    assert child.returncode not in (0, 1)
    assert SweepTable.load(path).rows == serial.rows[:9]
    assert run(path=path) == serial == SweepTable.load(path)
    assert estimates == serial.columns["seed"][9:]


def test_a_row_cut_anywhere_is_dropped_and_run_again(tmp_path):
    path = tmp_path / "sweep.csv"
    table = quick('κ, "4"', path=path)
    whole = path.read_bytes()
    for end in range(whole.rindex(b"\n", 0, -1), len(whole) - 2):
        path.write_bytes(whole[:end])
        assert SweepTable.load(path).rows == table.rows[:1]
    assert quick('κ, "4"', path=path) == table
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"shots": 2000},
        {"repeats": 3},
        {"tune": "HHL"},
        {"clock": ph.Clock(9)},
        {"device": "lightning.qubit"},
        {"quantity": ph.Norm()},
        {"quantity": ph.Expectation(qp.Z(1))},
        {"quantity": ph.Expectation((1 + 1e-12) * qp.Z(0))},
        {"systems": [ph.examples.toy(4)]},
        {"methods": [ph.HHL(gamma=0.9)]},
    ],
)
def test_the_file_of_another_sweep_is_left_alone(change, tmp_path):
    path = tmp_path / "sweep.csv"
    arguments = {
        "systems": [ph.examples.toy(3)],
        "quantity": ph.Expectation(1.0 * qp.Z(0)),
        "methods": [ph.HHL()],
    }
    arguments |= {"shots": 1000, "repeats": 2, "device": "model", "path": path}
    table = sweep(**arguments)
    with pytest.raises(ph.InputError, match="different sweep"):
        sweep(**arguments | change)
    assert SweepTable.load(path) == table == sweep(**arguments)


@pytest.mark.parametrize("content", [b"a,b\n1,2\n", b"notes", b"format,size\n", b"\x89PNG\xff\x00"])
def test_a_file_that_is_no_sweep_is_left_alone(content, tmp_path):
    (path := tmp_path / "other.csv").write_bytes(content)
    with pytest.raises(ph.InputError, match=r"other\.csv"):
        quick(path=path)
    assert path.read_bytes() == content


def test_a_failed_point_is_recorded_and_the_rest_run(tmp_path, estimates):
    systems = {"signed": ph.LinearSystem([[1, 0], [0, -2]]), "definite": ph.examples.toy(3)}
    arguments = systems, ph.Overlap(), [ph.PsiHHL(readout="swap")]
    options = {"shots": [1, 1000], "device": "model", "path": tmp_path / "sweep.csv"}
    with pytest.warns(ph.PsiHHLWarning, match="3 of 4 points failed.*cannot tell the sign"):
        table = sweep(*arguments, **options)
    assert [row.value is None for row in table] == [True, True, True, False]
    assert table.rows[2].error.startswith("InputError: shots is 1")
    assert SweepTable.load(options["path"]) == table
    assert "3 failed" in repr(table)

    estimates.clear()
    with pytest.warns(ph.PsiHHLWarning, match="3 of 4"):
        assert sweep(*arguments, **options) == table
    assert estimates == [table.rows[2].seed]


def test_a_lost_worker_fails_its_points():
    class Lost(ThreadPoolExecutor):
        def submit(self, task):
            future = Future()
            future.set_exception(ConnectionError("the worker\nhas gone"))
            return future

    with pytest.warns(ph.PsiHHLWarning, match="2 of 2"):
        assert quick(executor=Lost()).columns["error"] == ["ConnectionError: the worker has gone"] * 2


@pytest.mark.parametrize("label", ["=1+1", "+a", "-2", "@SUM(A1)", " =A1", "'quoted", 'a,"b";c ', "Psi–HHL κ", "007"])
def test_labels_stay_text(label, tmp_path):
    table = quick(label, path=tmp_path / "sweep.csv")
    assert SweepTable.load(tmp_path / "sweep.csv") == table
    assert table.columns["system"] == [label, label]
    with open(tmp_path / "sweep.csv", encoding="utf-8", newline="") as file:
        assert all(record["system"][0] not in "=+-@ " for record in csv.DictReader(file))


def test_complex_values_load_back(tmp_path):
    table = quick(quantity=ph.Overlap([1j, 0, 0, -1]), path=tmp_path / "sweep.csv")
    assert table.rows[0].exact == pytest.approx(-1 - 0.4j)
    assert SweepTable.load(tmp_path / "sweep.csv") == table


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8-sig"), (";", "utf-8"), ("\t", "utf-16")])
def test_a_file_saved_again_by_a_spreadsheet_loads(delimiter, encoding, tmp_path):
    table = quick("κ = 4", path=(path := tmp_path / "sweep.csv"))
    lines = [cells[::-1] for cells in csv.reader(path.read_text("utf-8").replace("True", "TRUE").splitlines())]
    with open(path, "w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([*lines, [""] * len(lines[0])])
    assert SweepTable.load(path) == table


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sweep/1", "sweep/2", "line 2: the format is .*Upgrade"),
        (",1000,", ",1.000,", "line 2: shots is '1.000'"),
        (",4.0,", ',"4,0",', "line 2: kappa is '4,0'"),
        (",4.0,", ",", "line 2: there are 28 cells for 29"),
        ('"pfd"', '"mine"', "column 'mine'"),
    ],
)
def test_a_damaged_file_is_refused(old, new, message, tmp_path):
    quick(path=(path := tmp_path / "sweep.csv"))
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(ph.InputError, match=message):
        SweepTable.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"systems": []}, "one at least"),
        ({"systems": {3: ph.examples.toy(3)}}, "label"),
        ({"methods": {"two\nlines": ph.HHL()}}, "one line"),
        ({"methods": [ph.PsiHHL(), ph.PsiHHL(0.3)]}, "same name"),
        ({"quantity": ph.Solution()}, "vector"),
        ({"shots": [100, 100]}, "different ones"),
        ({"shots": "100"}, "whole number"),
        ({"repeats": 0}, "repeats"),
        ({"seed": None}, "seed"),
        ({"tune": ["other"]}, "'plain', 'tuned'"),
        ({"tune": True}, "'plain', 'tuned'"),
        ({"clock": {"small": ph.Clock()}}, "no clock for the system 'large'"),
        ({"device": "lightening"}, "cannot be made"),
        ({"executor": 4}, "get_executor"),
        ({"path": "no/such/folder.csv"}, "cannot be written"),
        ({"path": "."}, "not a regular file"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(change, message, estimates):
    with pytest.raises(ph.InputError, match=message):
        run(**change)
    assert not estimates


def test_limits_and_unknown_columns(serial):
    with pytest.raises(ph.TooLargeError, match="points"):
        run(repeats=10**9)
    with pytest.raises(ph.InputError, match="no column 'size'"):
        serial.where(size=4)
