"""Error bars against the spread over seeds."""

import pickle
import re
from functools import cache

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import covers

import psihhl_pl as ph
from psihhl_pl.inference.sampling import allocate

OVERLAP = ph.Overlap()
COMPLEX = ph.LinearSystem([[2, 1j], [0.5, -1]], [1, 2])
toy_system = cache(ph.examples.toy)


def toy(n, method, quantity=OVERLAP, **options):
    return ph.estimate(toy_system(n), quantity, method, clock=ph.TextbookClock(n), device="model", **options)


@pytest.mark.parametrize(
    ("system", "quantity", "method"),
    [
        (ph.examples.toy(5), OVERLAP, ph.HHL()),
        (ph.examples.toy(5), OVERLAP, ph.PsiHHL()),
        (ph.examples.toy(5), OVERLAP, ph.PsiHHL(0.3, 0.9, "optimal", "uncompute")),
        (ph.examples.toy(5), OVERLAP, ph.Balanced()),
        (ph.examples.toy(5), OVERLAP, ph.Spectral()),
        (
            ph.examples.toy(3),
            ph.Expectation(qp.X(0) + 2 * qp.Z(0) @ qp.Z(1)),
            ph.PsiHHL(0.5, split=(1, 2, 3)),
        ),
        (COMPLEX, ph.Expectation([[1, 2], [0, 1j]], normalized=True), ph.PsiHHL(0.5)),
        (COMPLEX, ph.Norm(), ph.PsiHHL()),
        (COMPLEX, ph.Solution(), ph.PsiHHL()),
    ],
)
def test_the_spread_over_seeds_is_the_standard_error(system, quantity, method):
    runs = [ph.estimate(system, quantity, method, shots=10**6, seed=seed, device="model") for seed in range(200)]
    spread = np.std([run.value for run in runs], axis=0, ddof=1)
    assert spread == pytest.approx(np.mean([run.stderr for run in runs], axis=0), rel=0.15)
    assert np.linalg.norm(spread) == pytest.approx(
        np.sqrt(float(ph.variance(system, quantity, method)) / 10**6), rel=0.15
    )
    assert sum(sum(counts.values()) for counts in runs[0].counts) == runs[0].shots == 10**6


@pytest.mark.filterwarnings("ignore:too few shots")
@pytest.mark.parametrize("method", [ph.HHL(), ph.PsiHHL()])
@pytest.mark.parametrize(("n", "shots"), [(5, 100), (5, 10**4), (13, 100), (13, 10**6)])
def test_intervals_cover_even_when_few_shots_are_kept(n, shots, method):
    runs = [toy(n, method, shots=shots, seed=seed) for seed in range(400)]
    assert np.isfinite([(run.value, run.stderr) for run in runs]).all()
    assert np.mean([covers(run, toy_system(n).exact(OVERLAP)) for run in runs]) >= 0.9
    for run in runs[:20]:
        low, high = run.interval()
        assert low <= run.value <= high
        assert not run.reliable or high - low <= 1.3 * 2 * (1.96 * run.stderr + run.bias_bound)


@pytest.mark.filterwarnings("ignore:too few shots")
@pytest.mark.parametrize("quantity", [ph.Norm(), ph.Solution(), ph.Expectation(qp.Z(0)), ph.Expectation(qp.Z(0), True)])
@pytest.mark.parametrize("method", [ph.HHL(), ph.PsiHHL()])
def test_other_quantities_cover_with_next_to_no_shots(quantity, method):
    runs = [toy(8, method, quantity, shots=30, seed=seed) for seed in range(40)]
    assert all(np.isfinite([run.value, run.stderr]).all() for run in runs)
    assert np.mean([covers(run, toy_system(8).exact(quantity)) for run in runs]) >= 0.9


@pytest.mark.filterwarnings("ignore:too few shots")
def test_an_interval_does_not_cross_zero_where_the_value_cannot():
    for quantity in OVERLAP, ph.Norm():
        result = toy(13, ph.HHL(), quantity, shots=10, seed=0)
        assert result.interval()[0] == (-result).interval()[1] == 0


def test_spectral_is_not_reliable_until_the_rare_bins_are_seen():
    with pytest.warns(ph.PsiHHLWarning, match="too few shots"):
        assert not any(toy(9, ph.Spectral(), shots=200, seed=seed).reliable for seed in range(20))
    assert all(toy(9, ph.Spectral(), shots=5000, seed=seed).reliable for seed in range(20))


def test_the_warning_names_shots_that_do():
    assert all(toy(13, ph.PsiHHL(), shots=1000, seed=seed).reliable for seed in range(20))
    with pytest.warns(ph.PsiHHLWarning, match="too few shots") as caught:
        assert not toy(13, ph.HHL(), shots=10**6, seed=0).reliable
    needed = int(re.search(r"([\d,]+) shots would do", str(caught[0].message))[1].replace(",", ""))
    assert needed < 10**8
    assert all(toy(13, ph.HHL(), shots=needed, seed=seed).reliable for seed in range(20))


@pytest.mark.parametrize("method", [None, ph.HHL(), ph.Balanced(), ph.Spectral()])
def test_rtol_chooses_the_shots(method):
    result = toy(8, method, rtol=0.01, seed=1)
    variance = float(ph.variance(ph.examples.toy(8), OVERLAP, result.method, clock=result.clock))
    assert result.reliable
    assert result.stderr <= 0.01 * result.value
    assert result.shots < 1.3 * variance / 0.0236**2
    assert result.value == pytest.approx(2.3601, rel=0.04)


def test_rtol_stops_at_its_cap_when_the_value_is_zero():
    with pytest.warns(ph.PsiHHLWarning, match=r"cap of 1e\+15"):
        result = ph.estimate(ph.LinearSystem(np.diag([1, -1])), OVERLAP, rtol=0.01, seed=0)
    assert covers(result, 0, 0.999).all()


def test_a_result_is_seeded_negated_and_pickled_whole():
    result = toy(5, ph.HHL(), shots=2e4, seed=3)
    assert result.value == toy(5, ph.HHL(), shots=20_000, seed=3).value != toy(5, ph.HHL(), shots=20_000, seed=4).value
    low, high = result.interval()
    assert (-result).interval() == pytest.approx((-high, -low))
    assert result.value - low > 1.01 * (high - result.value)  # a root is skewed
    assert pickle.loads(pickle.dumps(result)).interval() == (low, high)
    steps = ph.plan(ph.examples.toy(5), OVERLAP, result.method, clock=result.clock)
    assert steps.estimate(result.counts).value == result.value


def test_a_seeded_device_seeds_the_shots():
    devices = [qp.device("lightning.qubit", seed=seed) for seed in (1, 1, 2)]
    first, same, other = (ph.estimate(COMPLEX, ph.Norm(), ph.HHL(), shots=10**5, device=d).value for d in devices)
    assert first == same != other


def test_rtol_below_a_given_clocks_bias_warns():
    with pytest.warns(ph.PsiHHLWarning, match="bias may exceed.*Leave the clock out"):
        ph.estimate(ph.LinearSystem([[2, 1], [1, 3.3]]), OVERLAP, rtol=1e-6, seed=0, clock=ph.Clock())


def test_a_circuit_with_no_weight_is_not_run():
    plain, unmixed = (toy(5, method, shots=10**5, seed=0) for method in (ph.HHL(), ph.PsiHHL(0.0)))
    assert (len(unmixed.counts), unmixed.value, unmixed.stderr) == (1, plain.value, plain.stderr)


@given(st.lists(st.floats(1e-12, 1), min_size=1, max_size=9), st.integers(9, 10**15))
def test_shots_are_shared_out_whole(weights, shots):
    shares = np.array(weights) / sum(weights)
    counts = allocate(shares, shots)
    assert sum(counts) == shots
    assert min(counts) >= 1
    assert np.abs(counts - shares * shots).max() <= len(shares) * (shots**0.5 + 1)
