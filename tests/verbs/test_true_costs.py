"""A cost is one that can be paid, for a value that is known not to be 0."""

import jax
import numpy as np
import pytest

import psihhl_pl as ph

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
