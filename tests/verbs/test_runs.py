"""`estimate(path=)`: a run that is stopped anywhere loses nothing, and pays for no shot twice."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noise_models import aer_noise
from oracle import covers
from providers import TOKEN, Service, ibm_backend
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import psihhl_pl as ph
from psihhl_pl.backends import chip
from psihhl_pl.backends.base import Backend
from psihhl_pl.cli import main
from psihhl_pl.files.saving import locked

TESTS, OVERLAP, COARSE = Path(__file__).parents[1], ph.Overlap(), ph.TextbookClock(2)
S = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])  # its overlap is 1.4
SMALL = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3])  # its overlap is 1.335, and COARSE is exact for it
SHOTS, ECHOES = 6000, 1000


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(chip, "_TWIRLS", 14)  # the fewest, which Aer simulates sooner
    monkeypatch.setattr("psihhl_pl.backends.chips.routing._TRIES", 1)
    return tmp_path / "run.json"


def service(**options):
    backend = Service(aer_noise(0.003), **options)
    backend.max_circuits = 8
    return backend


def run(device, path, quantity=OVERLAP, method=None, **options):
    options = {"clock": COARSE, "seed": 0} | ({} if "rtol" in options else {"shots": SHOTS}) | options
    return ph.estimate(SMALL, quantity, method, device=device, path=path, **options)


def same(first, second):
    names = "value", "stderr", "bias_bound", "reliable", "total_shots", "counts", "route", "notes", "method"
    np.testing.assert_equal(*([x.interval(), *(getattr(x, name) for name in names)] for x in (first, second)))
    return True


def stop_at(backend, number, error):
    def stop(_):
        if len(backend.log) == number:
            raise error

    backend.log.clear()
    backend.before = stop


def finishes(backend, path):
    backend.before = lambda _: None
    result = run(backend, path)
    assert (result.reliable, result.shots, result.total_shots) == (True, SHOTS, SHOTS + ECHOES)
    assert covers(result, 1.335, 0.99)
    return backend.shots == result.total_shots


@pytest.mark.parametrize(("error", "raised"), [(ConnectionError, ph.InputError), (KeyboardInterrupt,) * 2])
def test_a_run_that_is_stopped_anywhere_is_finished_by_the_same_call(error, raised, path):
    run(whole := service(), None)
    jobs = len(whole.jobs)
    assert whole.log == ["run"] * jobs + ["result"] * jobs
    for number in range(1, 2 * jobs + 1):
        path.unlink(missing_ok=True)
        stop_at(backend := service(), number, error)
        with pytest.raises(raised, match="repeat the call") as caught:
            run(backend, path)
        assert all(job_id in path.read_text() and job_id in str(caught.value) for job_id in backend.jobs)
        if error is ConnectionError:  # the jobs that were sent are collected all the same
            assert backend.log.count("result") == len(backend.jobs)
        assert finishes(backend, path)


@pytest.mark.parametrize(
    "error", [ConnectionError("job not found in the cache"), RuntimeError("503"), KeyboardInterrupt]
)
def test_a_job_that_cannot_be_fetched_just_now_is_not_run_again(error, path):
    stop_at(backend := service(), 3, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        run(backend, path)
    stop_at(backend, 2, error)
    with pytest.raises((ph.InputError, KeyboardInterrupt)):
        run(backend, path)
    assert backend.log[:2] == ["retrieve"] * 2
    assert finishes(backend, path)


def test_ctrl_c_waits_until_a_job_that_is_being_sent_has_been_recorded(path, request):
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    backend = service()
    backend.edit = lambda _: signal.raise_signal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt, match="job-0-"):
        run(backend, path)
    backend.edit = lambda _: None
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert finishes(backend, path)


def test_a_killed_run_is_finished_by_the_same_call(path):
    store = path.with_name("service.json")
    program = f"""
import os, signal, test_runs as t
t.chip._TWIRLS, backend = 14, t.service(store={str(store)!r})
backend.before = lambda _: backend.log.count("result") == 2 and os.kill(os.getpid(), signal.SIGKILL)
t.run(backend, {str(path)!r})
"""
    paths = os.pathsep.join(map(str, [TESTS.parent, TESTS, TESTS / "verbs"]))
    assert subprocess.run([sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": paths}).returncode == -9
    assert finishes(backend := service(store=store), path)
    assert backend.log == ["retrieve"] * (len(backend.jobs) - 1) + ["result"] * (len(backend.jobs) - 1)


@pytest.mark.parametrize("loss", ["forgotten", "failed", "abandoned", "one circuit"])
def test_only_what_is_lost_is_run_again(loss, path):
    stop_at(backend := service(), 3, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        run(backend, path)
    job_id, job = next(iter(backend.jobs.items()))
    lost = job["results"][0]["shots"] * (1 if loss == "one circuit" else len(job["results"]))
    if loss == "forgotten":
        backend.jobs["another"] = backend.jobs.pop(job_id)
    elif loss == "abandoned":
        path.write_text(path.read_text().replace('"abandoned": []', f'"abandoned": ["{job_id}"]'))
    else:
        (job if loss == "failed" else job["results"][0])["success"] = False
    finishes(backend, path)
    assert backend.shots == SHOTS + ECHOES + lost


def test_the_other_circuits_of_a_job_are_kept_when_one_fails(path):
    backend = service()
    backend.edit = lambda job: job["results"][1].update(success=len(backend.jobs) > 1)
    with pytest.raises(ph.InputError, match="a circuit of the job job-0-"):
        run(backend, path)
    backend.circuits.clear()
    backend.edit = lambda _: None
    finishes(backend, path)
    assert len(backend.circuits) == 1


def test_a_finished_file_runs_no_job_and_more_shots_run_the_difference(path):
    first = run(backend := service(), path, shots=20_000)
    assert same(first, run(service(), None, shots=20_000))
    stored, backend.log = path.read_bytes(), []
    assert same(first, run(backend, path, shots=20_000, seed=None))
    assert (backend.log, path.read_bytes()) == ([], stored)
    assert TOKEN.encode() not in stored
    assert [each.name for each in path.parent.iterdir()] == ["run.json"]
    more = run(backend, path, shots=40_000)
    assert (more.shots, backend.shots) == (40_000, 40_000 + ECHOES)
    assert first.stderr / more.stderr == pytest.approx(2**0.5, rel=0.15)
    assert covers(more, 1.335)


def test_a_recalibrated_chip_runs_the_same_routed_circuits(path):
    def measured(backend):
        ends = (
            [x.find_bit(step.qubits[0]).index for step in x.data if step.name == "measure"] for x in backend.circuits
        )
        return set(map(tuple, ends))

    before, after, fresh = service(rates=True), service(rates=True, seed=3), service(rates=True, seed=3)
    first = run(before, path)
    assert same(first, run(after, path))
    run(after, path, shots=2 * SHOTS)
    run(fresh, None)
    assert measured(before) == measured(after) != measured(fresh)


def test_fewer_shots_do_not_send_the_rest_of_a_larger_run(path):
    stop_at(backend := service(), 2, ConnectionError)
    with pytest.raises(ph.InputError, match="sending a job"):
        run(backend, path)
    with pytest.raises(ph.InputError, match="unfinished run of 6,000 shots"):
        run(backend, path, shots=600)
    assert len(backend.jobs) == 1


@pytest.mark.filterwarnings("ignore:the error bar covers")
def test_ibms_jobs_are_fetched_from_its_service(path, monkeypatch):
    backend = ibm_backend(monkeypatch)
    backend.service.down = True
    with pytest.raises(ph.InputError, match="not yet read: ibm-1"):
        run(backend, path, method=ph.Spectral())
    backend.service.down, jobs = False, len(backend.service.requests)
    assert run(backend, path, method=ph.Spectral()).shots == SHOTS
    assert len(backend.service.requests) == jobs


def test_a_lists_jobs_are_all_sent_first_and_shared_circuits_run_once(path):
    quantities = [ph.Expectation(qp.Z(0)), ph.Norm(), OVERLAP]
    results = run(backend := service(rates=True), path, quantities)
    assert backend.log == sorted(backend.log, key="result".__eq__)
    assert backend.shots == 2 * SHOTS
    assert all(map(same, results, run(backend, path, quantities)))
    assert backend.shots == 2 * SHOTS


def test_a_combined_quantity_is_known_by_what_its_function_computes(path):
    def ratio(power):
        return ph.Combined(lambda overlap, norm: overlap / norm**power, [ph.Overlap(), ph.Norm()])

    stop_at(backend := service(rates=True), 2, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        run(backend, path, ratio(2), shots=20_000)
    backend.before = lambda _: None
    first, again = (run(backend, path, ratio(2), shots=20_000, seed=seed) for seed in (1, 2))
    assert same(first, again)
    assert covers(first, SMALL.exact(ratio(2)), 0.99)
    assert backend.shots == 20_000
    with pytest.raises(ph.InputError, match="correlated"):  # they hold the same shots, whatever their seeds
        ph.covariance([first, again])
    with pytest.raises(ph.InputError, match="another question"):
        run(backend, path, ratio(1))


def test_a_chip_reaches_rtol_across_a_stop(path):
    stop_at(backend := service(), 3, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        run(backend, path, rtol=0.03)
    backend.before = lambda _: None
    result = run(backend, path, rtol=0.03)
    assert result.stderr <= 0.03 * result.value
    assert same(result, run(backend, path, rtol=0.03))
    assert backend.shots == result.total_shots


def noisy():
    channel = qp.noise.partial_wires(qp.DepolarizingChannel, 1e-3)
    return qp.add_noise(qp.device("default.mixed"), qp.NoiseModel({qp.noise.op_eq(qp.CNOT): channel}))


@pytest.mark.parametrize(
    ("device", "quantity", "method", "budget"),
    [
        (lambda: None, OVERLAP, ph.PsiHHL(split="optimal"), "shots"),
        (lambda: None, OVERLAP, ph.Spectral(), "rtol"),
        (lambda: "model", [ph.Solution(), ph.Norm(), ph.Overlap([0, 1]), ph.Overlap([1, 0])], ph.HHL(), "shots"),
        (lambda: "model", OVERLAP, ph.Filter(), "shots"),
        (lambda: ph.gate_by_gate("lightning.qubit"), OVERLAP, ph.HHL(), "shots"),
        (noisy, OVERLAP, None, "shots"),
    ],
)
def test_a_simulator_records_and_adds_shots(device, quantity, method, budget, path, monkeypatch):
    drawn, counts = [], Backend._labelled_counts
    monkeypatch.setattr(Backend, "_labelled_counts", lambda *x, rng: drawn.append(x[2]) or counts(*x, rng))
    few, many = ({budget: x} for x in ((0.01, 0.005) if budget == "rtol" else (20_000, 40_000)))

    def results(path, options):
        found = run(device(), path, quantity, method, **options)
        return found if isinstance(found, list) else [found]

    first, spent = results(path, few), sum(drawn)
    assert [x.counts for x in first] == [x.counts for x in results(None, few)]
    assert all(map(same, first, results(path, few)))
    assert sum(drawn) == spent
    more = results(path, many)
    assert sum(drawn) - spent <= sum(x.shots - y.shots for x, y in zip(more, first, strict=True))
    for before, after in zip(first, more, strict=True):
        gain = np.linalg.norm(before.stderr) / np.linalg.norm(after.stderr)
        assert gain == pytest.approx((after.shots / before.shots) ** 0.5, rel=0.1)
        assert gain > 1.3


def test_a_finished_file_runs_nothing_on_a_noisy_device_that_samples(path):
    device = noisy()
    first = run(ph.gate_by_gate(device), path)
    with qp.Tracker(device.original_device) as tracker:
        assert same(first, run(ph.gate_by_gate(device), path))
    assert (first.pilot_shots, tracker.totals.get("shots", 0)) == (ECHOES, 0)


def test_added_shots_are_independent_although_the_seed_is_the_same(path):
    errors = []
    for seed in range(60):
        path.unlink(missing_ok=True)
        half, whole = (run("model", path, method=ph.HHL(), shots=n, seed=seed) for n in (10**4, 2 * 10**4))
        errors.append([half.value, 2 * whole.value - half.value])
    assert abs(np.corrcoef(np.transpose(errors))[0, 1]) < 0.4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"quantity": ph.Norm()}, "another question"),
        ({"system": S}, "another question"),
        ({"method": ph.PsiHHL()}, "another method"),
        ({"clock": ph.Clock(4)}, "another method"),
        ({"device": "default.qubit"}, "another device"),
        ({"device": FakeManilaV2(), "clock": COARSE}, "and device"),
        ({"shots": None, "rtol": 1e-5}, "other circuits"),
        ({"shots": None}, "path records shots"),
        ({"path": 3}, "name of a JSON file"),
    ],
)
def test_another_run_is_refused_and_the_file_is_left(change, message, path):
    system = ph.LinearSystem([[2, 1], [1, 3]], [1, 1])
    arguments = {"system": system, "quantity": OVERLAP, "method": ph.Spectral(), "shots": 1000, "path": path}
    ph.estimate(**arguments)
    stored = path.read_bytes()
    with pytest.raises(ph.InputError, match=message):
        ph.estimate(**arguments | change | ({"method": ph.HHL()} if "quantity" in change else {}))
    assert path.read_bytes() == stored


def test_the_command_line_records_a_run(path, capsys):
    np.savez(system := path.with_name("system.npz"), A=[[2, 1], [1, 3]], b=[1, 2])
    for shots in "1e4", "1e4", "2e4":
        assert main(["estimate", str(system), "--method", "hhl", "--shots", shots, "--path", str(path), "--json"]) == 0
    first, again, more = map(json.loads, capsys.readouterr().out.splitlines())
    assert first == again
    assert (more["shots"], [each["asked"] for each in json.loads(path.read_text())["batches"]]) == (
        20_000,
        [10_000] * 2,
    )


def test_a_second_run_is_locked_out(path):
    with locked(path, "estimate"), pytest.raises(ph.InputError, match="in use by a running estimate"):
        run(None, path)


def test_a_file_that_cannot_be_written_costs_no_shot(path):
    with pytest.raises(ph.InputError, match="cannot be written"):
        run(backend := service(), path / "missing" / "run.json")
    assert not backend.log


def from_stored(path):
    """The call that wrote tests/data/run.json, which must keep opening."""
    backend = service()
    return run(backend, path, method=ph.Mitigated(ph.Spectral(), (1, 3)), shots=2000), backend.log


def test_a_stored_file_of_version_1_gives_its_result(path):
    shutil.copy(TESTS / "data" / "run.json", path)
    result, log = from_stored(path)
    assert (log, result.total_shots) == ([], 3000)
    assert (result.value, result.stderr) == pytest.approx((1.3066, 0.0265), abs=1e-4)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True), "utf-8-sig", newline="\r\n")
    assert same(result, from_stored(path)[0])
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"version": 2}))
    with pytest.raises(ph.InputError, match="Upgrade psihhl_pl"):
        from_stored(path)


@settings(max_examples=25)
@given(st.floats(0.001, 0.999), st.booleans())
def test_a_damaged_file_is_refused_and_left(where, cut):
    text = (TESTS / "data" / "run.json").read_text()
    digits = [i for i, c in enumerate(text) if c in "123456789" and text[i - 1] == " "]
    i = digits[int(where * len(digits))]
    text = text[:i] if cut else f"{text[:i]}{int(text[i]) % 9 + 1}{text[i + 1 :]}"
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "run.json")).write_text(text)
        with pytest.raises(ph.InputError, match=r"is damaged|format version"):
            from_stored(path)
        assert path.read_text() == text
