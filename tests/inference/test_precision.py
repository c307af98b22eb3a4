"""rtol and atol, bias bounds that swamp a value, and several quantities in one call."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Plain, covers, random_matrix

import psihhl_pl as ph

OVERLAP, SYSTEM = ph.Overlap(), ph.LinearSystem([[2, 1], [1, 3.3]], [1, 2])


def test_a_heat_flux_to_one_percent():
    size = 256
    A = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    b, state = np.exp(-(((np.arange(size) - 128) / 20) ** 2)), np.eye(size)[100] - np.eye(size)[101]
    truth = state @ np.linalg.solve(A, b)
    result = ph.estimate(ph.LinearSystem(A, b), ph.Overlap(state), rtol=0.01, seed=0, device="model")
    low, high = result.interval()
    assert truth - 0.04 * abs(truth) < low < truth < high < truth + 0.04 * abs(truth)
    exact = ph.estimate(ph.LinearSystem(A, b), ph.Overlap(state), result.method, device="model")
    assert abs(exact.value - truth) <= exact.bias_bound < 10 * abs(exact.value - truth)


@pytest.mark.parametrize("method", [None, ph.Spectral(), ph.QSVT(), ph.Filter()], ids=repr)
def test_rtol_tightens_the_circuits_too(method):
    result = ph.estimate(SYSTEM, OVERLAP, method, rtol=2e-6, seed=0, device="model")
    assert max(result.stderr, result.bias_bound / 1.1) <= 2e-6 * result.value
    assert covers(result, SYSTEM.b @ np.linalg.solve(SYSTEM.A, SYSTEM.b), 0.999).all()


def test_rtol_tightens_trotter_steps_where_there_is_no_model():
    A = 2 * qp.I(0) + 0.5 * qp.X(0) + 0.3 * qp.Z(0)
    result = ph.estimate(ph.LinearSystem(A, bounds=(1, 3), definite="positive"), OVERLAP, rtol=1e-5, seed=0)
    assert result.bias_bound <= 1.1e-5 * result.value
    assert covers(result, np.linalg.inv(qp.matrix(A)).sum().real, 0.999).all()


@pytest.mark.filterwarnings("ignore:(A is singular|too few shots)")
@pytest.mark.parametrize(
    ("system", "quantity"), [(ph.LinearSystem(np.diag([1, -1])), OVERLAP), (ph.examples.singular()[0], ph.Norm())]
)
def test_a_zero_stops_at_atol(system, quantity):
    result = ph.estimate(system, quantity, atol=0.01, rtol=0.01, seed=0)
    assert result.stderr <= 0.0102
    assert result.shots < 10**7
    assert covers(result, 0, 0.999).all()


def test_a_bias_bound_above_the_value_is_not_reliable():
    with pytest.warns(ph.PsiHHLWarning, match="bias bound.*means nothing"):
        result = ph.estimate(ph.LinearSystem(np.diag([1, 1e-10]), [1, 0]), ph.Norm(), ph.PsiHHL(), device="model")
    assert not result.reliable
    assert any("means nothing" in note for note in result.notes)
    assert covers(result, 1).all()


@pytest.mark.parametrize("method", [ph.HHL(), ph.PsiHHL()])
@pytest.mark.parametrize("quantity", [OVERLAP, ph.Overlap([1, 1.0]), ph.Expectation(qp.Z(0))])
def test_a_true_zero_with_a_small_bound_is_reliable(quantity, method):
    result = ph.estimate(ph.LinearSystem(np.diag([1, -1])), quantity, method)
    assert result.reliable
    assert abs(result.value) <= result.bias_bound < 0.01


@pytest.mark.filterwarnings("ignore:the clock is too coarse")
@settings(max_examples=30)
@given(st.sampled_from(["definite", "indefinite", "general"]), st.sampled_from([None, 5, 9]), st.integers(0, 2**32))
def test_the_spectral_bound_holds_where_it_is_tightest(kind, qubits, seed):
    rng = np.random.default_rng(seed)
    A = random_matrix(rng, kind, 3, kappa=rng.uniform(1, 20))
    left, _, right = np.linalg.svd(A)
    b, state = left[:, seed % 3], right[seed % 3] + 1e-3 * rng.normal(size=3)
    result = ph.estimate(ph.LinearSystem(A, b), ph.Overlap(state), ph.PsiHHL(), clock=ph.Clock(qubits), device="model")
    assert abs(result.value - state @ np.linalg.solve(A, b)) <= result.bias_bound


@pytest.mark.parametrize("factor", [3, -0.1])
def test_a_state_parallel_to_b_is_b(factor):
    for method in ph.Spectral(), ph.HHL(readout="swap"):
        result = ph.estimate(SYSTEM, ph.Overlap(factor * SYSTEM.b), method)
        assert abs(result.value - factor * SYSTEM.b @ np.linalg.solve(SYSTEM.A, SYSTEM.b)) <= result.bias_bound


def test_quantities_share_their_circuits():
    device, x = Plain(seed=0, shots=None), np.linalg.solve(SYSTEM.A, SYSTEM.b)
    quantities = [ph.Norm(), ph.Expectation(qp.Z(0)), ph.Expectation(np.diag([2, 5]), True), ph.Expectation(qp.X(0))]
    truths = [np.linalg.norm(x), x**2 @ [1, -1], x**2 @ [2, 5] / (x @ x), 2 * x.prod()]
    with qp.Tracker(device) as tracker:
        results = ph.estimate(SYSTEM, quantities, ph.HHL(), shots=5000, seed=0, device=device)
    assert tracker.totals["shots"] == 2 * 5000
    assert all(covers(*pair, 0.999).all() for pair in zip(results, truths, strict=True))
    assert results[0].counts == results[1].counts == results[2].counts != results[3].counts


@pytest.mark.parametrize(
    ("quantity", "options", "message"),
    [
        ([], {}, "empty"),
        ([OVERLAP, np.ones(999)], {}, "the quantity is a ndarray"),
        (OVERLAP, {"atol": np.ones(2), "rtol": 0.1}, "atol is"),
        (OVERLAP, {"atol": -1}, "atol is -1"),
        (OVERLAP, {"atol": 0, "rtol": 0}, "rtol is 0"),
        (OVERLAP, {"atol": 0.1, "shots": 10}, "both shots and atol"),
    ],
)
def test_bad_arguments(quantity, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.estimate(SYSTEM, quantity, **options)
