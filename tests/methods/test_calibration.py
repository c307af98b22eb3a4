"""Misread bits: their correction, and its own shot noise."""

import numpy as np
import pennylane as qp
import pytest
from noise_models import runs

import psihhl_pl as ph

OVERLAP, COARSE = ph.Overlap(), ph.TextbookClock(2)
SMALL = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3])
METHOD = ph.Mitigated(ph.HHL(readout="uncompute"), calibrate=True)
MISREADING = qp.device("default.mixed", readout_prob=0.05)


def misread(steps):
    """Each circuit's probabilities, where each wire's 0 and 1 are misread at rates of their own."""
    confusion = np.ones((1, 1))
    for up, down in np.random.default_rng(0).uniform(0, 0.1, (steps.qubits[0], 2)):
        confusion = np.kron(confusion, [[1 - up, down], [up, 1 - down]])
    return [confusion @ qnode() for qnode in steps.qnodes()]


@pytest.mark.parametrize("quantity", [OVERLAP, ph.Solution()])
def test_bits_that_are_misread_unevenly_are_corrected_exactly(quantity):
    steps = ph.plan(SMALL, quantity, ph.Mitigated(ph.HHL(), calibrate=True), clock=COARSE)
    assert np.asarray(steps.value(misread(steps))) == pytest.approx(SMALL.exact(quantity), abs=1e-5)


def test_the_error_bar_is_the_scatter_of_the_corrected_value():
    exact, *sampled = runs(SMALL, OVERLAP, METHOD, COARSE, MISREADING, 10**5, 60)
    with pytest.warns(ph.PsiHHLWarning, match="misreads bits"):
        plain = ph.estimate(SMALL, OVERLAP, ph.Mitigated(METHOD.method), clock=COARSE, device=MISREADING)
    assert abs(exact.value - 1.335) < 1e-9 < 0.05 < abs(plain.value - 1.335)
    assert np.std([result.value for result in sampled]) == pytest.approx(sampled[0].stderr, rel=0.25)
    variance = float(ph.variance(SMALL, OVERLAP, METHOD, clock=COARSE, device=MISREADING))
    assert sampled[0].stderr ** 2 == pytest.approx(variance / 10**5, rel=0.1)


def test_the_calibrations_own_shot_noise_is_in_the_error_bar():
    steps, rng = ph.plan(SMALL, OVERLAP, METHOD, clock=COARSE), np.random.default_rng(0)
    assert [circuit.stage for circuit in steps.circuits] == ["hhl"] * 3 + ["hhl_zeros", "hhl_ones"]
    found = list(zip(misread(steps), [10**10] * 3 + [2000] * 2, strict=True))
    results = [steps.estimate([dict(enumerate(rng.multinomial(n, p))) for p, n in found]) for _ in range(40)]
    assert np.std([result.value for result in results]) == pytest.approx(results[0].stderr, rel=0.3)
    assert np.diff(results[0].interval()) > 3.5 * results[0].stderr


@pytest.mark.parametrize("device", ["model", "lightning.qubit", ph.gate_by_gate("default.qubit")])
def test_it_runs_where_nothing_is_misread(device):
    result = ph.estimate(SMALL, OVERLAP, METHOD, clock=COARSE, device=device, shots=10**5, seed=0)
    assert (result.value, result.shots, result.reliable) == (pytest.approx(1.335, abs=4 * result.stderr), 10**5, True)


@pytest.mark.filterwarnings("ignore:too few shots", "ignore:the bias bound")
def test_bits_that_say_nothing_are_not_reliable():
    with pytest.warns(ph.PsiHHLWarning, match="too often to correct"):
        result = ph.estimate(SMALL, OVERLAP, METHOD, clock=COARSE, device=qp.device("default.mixed", readout_prob=0.5))
    assert np.isfinite(result.value)
    assert not result.reliable


def test_counts_that_were_corrected_elsewhere_are_sent_to_calibrate():
    with pytest.raises(ph.InputError, match="calibrate=True"):
        ph.plan(SMALL, OVERLAP, METHOD.method, clock=COARSE).estimate([{"0000": 70.4, "1000": -0.4}])
    with pytest.raises(ph.InputError, match="True or False"):
        ph.Mitigated(ph.HHL(), calibrate="yes")


def test_it_is_stored_and_tells_sweeps_apart(tmp_path):
    method = ph.Mitigated(ph.HHL(), (1, 1.5, 2), calibrate=True)
    ph.tune(SMALL, OVERLAP, method, steps=0, clock=COARSE, device="model").save(tmp_path / "best.json")
    loaded = ph.Tuning.load(tmp_path / "best.json").method
    assert (loaded.scales, loaded.calibrate) == ((1, 1.5, 2), True)
    options = {"clock": COARSE, "device": "model", "path": tmp_path / "sweep.csv"}
    ph.sweep([SMALL], OVERLAP, {"one": METHOD}, **options)
    with pytest.raises(ph.InputError, match="different sweep"):
        ph.sweep([SMALL], OVERLAP, {"one": ph.Mitigated(METHOD.method)}, **options)
