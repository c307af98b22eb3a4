import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import bin_probabilities, random_matrix

import psihhl_pl as ph
from psihhl_pl.spectra.spectrum import Spectrum


@pytest.mark.parametrize("kappa", [1, 1.3, 2, 4, 7.9, 8, 31, 64, 100, 1000, 10_000])
@pytest.mark.parametrize("kind", ["definite", "indefinite"])
def test_the_default_clock_meets_its_tolerance_on_few_qubits(kappa, kind):
    A = random_matrix(np.random.default_rng(1), kind, 4, kappa=kappa)
    system = ph.LinearSystem(A, [1, 2, 3, 4])
    result = ph.estimate(system, ph.Solution(), ph.HHL(), device="model" if kappa > 100 else None)
    x = np.linalg.solve(A, system.b)
    assert np.linalg.norm(result.value - x) <= result.bias_bound <= 1e-3 * np.linalg.norm(x)
    assert result.clock.qubits <= max(5, np.ceil(np.log2(kappa)) + 3) + (kind == "indefinite")
    assert 0.85 <= result.constant * kappa <= 1


@settings(max_examples=25)
@given(st.floats(1, 300), st.booleans(), st.sampled_from([None, 9, 12]), st.booleans(), st.floats(0.05, 1))
def test_the_quadrature_equals_the_sum_over_all_bins(kappa, signed, qubits, textbook, gamma):
    clock = ph.TextbookClock(qubits or 10) if textbook else ph.Clock(qubits)
    schedule = clock._schedule(Spectrum(1, kappa, signed, False))
    window = np.ones(schedule.size) if textbook else np.kaiser(schedule.size, 5)
    positions = np.r_[0, np.geomspace(schedule.bottom, schedule.top, 7)] * (-1) ** (signed * np.arange(8))
    brute = np.array([bin_probabilities(window / np.linalg.norm(window), position) for position in positions])
    table = np.clip(gamma * schedule.table(), -1, 1)
    bins, weights = schedule.spread(positions)
    rotations = schedule.rotations(bins, gamma)
    for function in (lambda r: r), (lambda r: np.sqrt(1 - r**2)):
        assert (weights * function(rotations)).sum(axis=1) == pytest.approx(brute @ function(table), abs=1e-11)


@pytest.mark.parametrize("clock", [ph.Clock(), ph.Clock(5), ph.TextbookClock(7)])
def test_the_whole_range_bias_holds_between_its_samples(clock):
    schedule = clock._schedule(Spectrum(1, 20, False, False))
    positions = np.linspace(schedule.bottom, schedule.top, 3001)
    table = np.clip(schedule.table(), -1, 1)
    means = np.array([bin_probabilities(schedule.window(), position) @ table for position in positions])
    worst = np.abs(means * positions / schedule.constant - 1).max()
    assert worst <= schedule.error(1.0) <= 1.2 * worst


def test_extra_qubits_raise_c_and_a_tighter_tolerance_is_met():
    system = ph.LinearSystem(np.diag([1, 3.3, 16]))
    constants = [ph.estimate(system, ph.Norm(), ph.HHL(), clock=ph.Clock(q)).constant for q in (7, 8, 10)]
    assert constants == sorted(set(constants))
    for tolerance in 1e-2, 1e-6, 1e-9:
        result = ph.estimate(system, ph.Overlap(), ph.HHL(), clock=ph.Clock(tolerance=tolerance))
        assert result.value == pytest.approx(1 + 1 / 3.3 + 1 / 16, rel=tolerance)


def test_bounds_alone_shape_the_clock():
    one, other = (ph.LinearSystem(np.diag(values), bounds=(0.1, 2)) for values in ([0.1, 2], [0.7, 0.9]))
    first, second = (ph.estimate(system, ph.Overlap(), ph.HHL()) for system in (one, other))
    assert (first.clock, first.constant) == (second.clock, second.constant)
    assert first.bias_bound / first.value == pytest.approx(second.bias_bound / second.value, rel=1e-6)
    assert abs(second.value - 1 / 0.7 - 1 / 0.9) <= second.bias_bound


@pytest.mark.parametrize("clock", [ph.Clock(1), ph.Clock(5), ph.TextbookClock(2), ph.TextbookClock(6)])
def test_a_coarse_clock_warns_with_a_size_that_does(clock):
    system = ph.LinearSystem(np.diag([1 / 30, 0.37, 1]))
    with pytest.warns(ph.PsiHHLWarning, match="too coarse") as caught:
        result = ph.estimate(system, ph.Overlap(), ph.HHL(), clock=clock)
    assert abs(result.value - (31 + 1 / 0.37)) <= result.bias_bound
    qubits = int(re.search(r"(\d+) qubits", str(caught[0].message))[1])
    assert ph.estimate(system, ph.Overlap(), ph.HHL(), clock=type(clock)(qubits)).notes == ()
    assert caught[0].filename == __file__


def test_time_is_in_the_users_units():
    system = ph.LinearSystem(np.diag([100.0, 300, 700]))
    result = ph.estimate(system, ph.Solution(), ph.HHL(), clock=ph.TextbookClock(3, time=2 * np.pi / 800))
    assert result.value == pytest.approx([1 / 100, 1 / 300, 1 / 700], rel=1e-12)
    with pytest.warns(ph.PsiHHLWarning, match="too coarse"):
        wrapped = ph.estimate(system, ph.Norm(), ph.HHL(), clock=ph.TextbookClock(3, time=2 * np.pi / 400))
    assert abs(wrapped.value - system.exact(ph.Norm())) <= wrapped.bias_bound


def test_the_model_reaches_conditions_that_no_simulator_holds():
    system = ph.LinearSystem(np.diag([1e-8, -0.3, 1]), [1e-4, 1, 1])
    result = ph.estimate(system, ph.Solution(), ph.HHL(), device="model")
    assert result.value == pytest.approx([1e4, -1 / 0.3, 1], rel=1e-3)
    assert result.qubits > 30
