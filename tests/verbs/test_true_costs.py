"""A cost is one that can be paid, for a value that is known not to be 0."""

import jax
import numpy as np
import pennylane as qp
import pytest
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

import psihhl_pl as ph
from psihhl_pl import operators as ops

S = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])


def test_a_value_that_may_be_zero_has_no_relative_cost():
    arguments = ph.LinearSystem([[2, 1], [1, 3]], [2, 1]), ph.Overlap([0, 1])
    with pytest.warns(ph.PsiHHLWarning, match="may be 0"):
        table = ph.compare(*arguments, [ph.QSVT()], cost="queries")
    assert table.rows[0].shots == np.inf and "may be 0" in repr(table)
    with pytest.warns(ph.PsiHHLWarning, match="may be 0"):
        assert ph.resources(*arguments, ph.QSVT()).shots == np.inf


@pytest.mark.parametrize("readout", ["uncompute", "swap"])
def test_tuned_psihhl_never_costs_more_than_hhl(readout):
    system = ph.LinearSystem(2.5 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), [1, 2, 0, 1])
    table = ph.compare(system, ph.Overlap(), [ph.HHL(readout=readout), ph.PsiHHL(readout=readout)], cost="cnots")
    costs = {row.name: row.total_cnots for row in table}
    assert costs["PsiHHL"] <= costs["HHL"]


def test_rows_that_cannot_run_come_last_and_say_so():
    table = ph.compare(S, ph.Solution(), [ph.HHL(), ph.QSVT()], rtol=1e-5, cost="queries")
    assert "cannot be run" not in repr(table)
    with pytest.warns(ph.PsiHHLWarning, match="no row can be run"):
        table = ph.compare(S, ph.Solution(), [ph.HHL(), ph.QSVT()], rtol=1e-9, cost="queries")
    assert "cannot be run" in repr(table)


def test_a_system_that_would_be_slow_is_scaled_unless_its_clock_is_for_the_unscaled():
    system = ph.LinearSystem([[2e6, 1e3], [1e3, 2]], [1, 1])
    result = ph.solve(system.A, system.b)
    assert result.qubits < 12 and result.value == pytest.approx(np.linalg.solve(system.A, system.b), rel=2e-3)
    tuning = ph.tune(system, ph.Overlap(), ph.HHL(), device="model")
    assert tuning.clock.qubits > 20
    assert ph.plan(system, ph.Overlap(), tuning).qubits == (tuning.clock.qubits + 3,)


def test_many_sizes_share_few_compilations(caplog):
    with jax.log_compiles():
        for size in range(17, 33):
            ph.solve(np.eye(size), np.ones(size), shots=10**6, seed=0, device="model").interval()
    assert sum("Compiling" in record.message for record in caplog.records) <= 2


def test_the_shots_for_a_mitigated_norm_leave_rtol():
    system, method = ph.LinearSystem([[2, 1], [1, 3]], [1, 2]), ph.Mitigated(ph.HHL())
    shots = ph.resources(system, ph.Norm(), method).shots
    values = [
        ph.estimate(system, ph.Norm(), method, shots=shots, seed=seed, device="model").value for seed in range(100)
    ]
    assert np.std(values) / system.exact(ph.Norm()) == pytest.approx(0.01, rel=0.25)


def chain(size):
    return ph.LinearSystem(ops.Banded(size, {0: 2, 1: -0.5, -1: -0.5}), [qp.I(0)], bounds=(1, 3))


def test_past_the_model_a_value_that_may_be_small_needs_atol():
    large, small = (
        (chain(2**n), ph.Overlap([qp.X(n - 2), qp.X(n - 1)]), ph.HHL()) for n in (30, 8)
    )  # the fourth entry of x
    cost = ph.resources(*large)
    assert cost.toffolis > cost.queries > 0 and "atol" in repr(cost)
    for total in "shots", "total_queries":
        with pytest.raises(ph.InputError, match="atol"):
            getattr(cost, total)
    atol = 0.01 * small[0].exact(small[1])
    bound, forecast = ph.resources(*large, atol=atol), ph.resources(*small, atol=atol)
    assert bound.shots_are_bound and "upper bounds" in bound.notes[0]
    assert forecast.shots == pytest.approx(ph.resources(*small).shots, rel=0.01)
    assert forecast.shots <= bound.shots < 100 * forecast.shots


@pytest.mark.parametrize("quantity", [ph.Overlap(), ph.Norm(), ph.Solution(), ph.Expectation(3 * qp.I(0) + qp.Z(0))])
def test_a_value_with_a_lower_bound_needs_only_rtol(quantity):
    operator, b = 0.6 * qp.I(0) + 0.3 * qp.Z(0), [1, 0.01]  # x is about as short as the bounds allow
    bounded = ph.LinearSystem(operator, b, bounds=(0.3, 0.9), definite="positive")
    bound, forecast = (ph.resources(each, quantity, ph.HHL()) for each in (bounded, ph.LinearSystem(operator, b)))
    assert bound.shots_are_bound and forecast.shots <= bound.shots < 1000 * forecast.shots


def test_atol_prices_a_value_of_zero():
    arguments = ph.LinearSystem([[2, 1], [1, 3]], [2, 1]), ph.Overlap([0, 1])
    cost = ph.resources(*arguments, ph.QSVT(), atol=1e-3)
    assert ph.estimate(*arguments, cost, shots=cost.shots, seed=0).stderr == pytest.approx(1e-3, rel=0.03)


def test_resources_stand_for_their_method_and_clock():
    backend = FakeJakartaV2()
    cost = ph.resources(S, ph.Overlap(), device=backend)
    circuits = ph.plan(S, ph.Overlap(), cost, device=backend).to_qiskit()
    assert max(each.count_ops().get("cx", 0) for each in circuits) == cost.cnots
    assert ph.estimate(S, ph.Overlap(), cost, device="model").clock == cost.clock
    assert any("without the device's noise" in note for note in cost.notes)


@pytest.mark.parametrize(
    ("system", "method", "rtol"),
    [
        (ph.LinearSystem(ops.Identity(64) + 1e-3 * ops.Laplacian(64)), ph.HHL(), 0.01),
        (ph.LinearSystem(ops.Identity(64) + 1e-3 * ops.Laplacian(64)), ph.Spectral(), 0.01),
        (ph.examples.toy(5), ph.HHL(), 0.5),
    ],
)
def test_few_shots_are_still_enough_for_a_reliable_result(system, method, rtol):
    cost = ph.resources(system, ph.Overlap(), method, rtol=rtol)
    results = [ph.estimate(system, ph.Overlap(), cost, shots=cost.shots, seed=i, device="model") for i in range(11)]
    assert all(each.reliable for each in results)
    assert np.median([each.stderr / each.value for each in results]) <= 1.05 * rtol
    assert ph.compare(system, ph.Overlap(), [cost], rtol=rtol, device="model").rows[0].shots == pytest.approx(
        cost.shots, rel=0.05
    )
