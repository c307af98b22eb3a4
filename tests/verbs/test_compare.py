"""Comparisons by each cost, within limits, and on a noisy device."""

import pickle
import re

import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph

OVERLAP, MODEL = ph.Overlap(), {"device": "model"}
SYSTEM = ph.LinearSystem(2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), [1, 0.5, 0.2, 0.1])
TRUTH = SYSTEM.b @ np.linalg.solve(SYSTEM.A, SYSTEM.b)


def test_amplification_saves_queries_and_the_row_keeps_its_promise():
    system = ph.examples.toy(13)
    table = ph.compare(system, OVERLAP, cost="queries", **MODEL)
    totals, best = [row.total_queries for row in table], table.rows[0]
    assert totals == pytest.approx(sorted(totals))
    paper = 260_900e4 * 2 * (2**13 - 1) * np.pi
    assert best.total_queries < paper / 10**4
    runs = [ph.estimate(system, OVERLAP, best, shots=round(best.shots), seed=seed, **MODEL) for seed in range(25)]
    assert np.sqrt(np.mean([(run.value / 42.0401333 - 1) ** 2 for run in runs])) < 0.015
    assert runs[0].queries == pytest.approx(best.total_queries, rel=0.1)


@pytest.mark.parametrize(("unit", "limit"), [("cnots", 400), ("queries", 300)])
def test_every_row_is_within_the_limit(unit, limit):
    table = ph.compare(SYSTEM, OVERLAP, cost=unit, **{f"max_{unit}": limit}, **MODEL)
    assert len(table) > 3
    for row in table:
        assert getattr(row, unit) == getattr(ph.resources(SYSTEM, OVERLAP, row), unit) <= limit
        assert abs(ph.estimate(SYSTEM, OVERLAP, row, **MODEL).value - TRUTH) <= row.bias_bound <= 0.01 * 1.01 * TRUTH


@pytest.mark.parametrize("name", ["max_cnots", "max_queries"])
def test_the_error_names_the_least_budget_that_would_do(name):
    methods = [ph.HHL(), ph.QSVT()]
    with pytest.raises(ph.InputError, match="least budget") as caught:
        ph.compare(SYSTEM, OVERLAP, methods, **{name: 5}, **MODEL)
    least = int(re.search(rf"would is {name}=(\d+)", str(caught.value))[1])
    assert len(ph.compare(SYSTEM, OVERLAP, methods, **{name: least}, **MODEL)) >= 1
    with pytest.raises(ph.InputError, match="least budget"):
        ph.compare(SYSTEM, OVERLAP, methods, **{name: least - 1}, **MODEL)


def test_given_rounds_and_clocks_stay_unless_a_limit_needs_fewer():
    options = {"clock": ph.Clock(7), "cost": "queries", **MODEL}
    (row,) = ph.compare(SYSTEM, OVERLAP, [ph.Amplified(ph.HHL(), 8)], **options)
    (short,) = ph.compare(SYSTEM, OVERLAP, [row], max_queries=row.queries / 17 * 7.5, **options)
    assert (row.method.rounds, short.method.rounds, short.clock) == (8, 3, ph.Clock(7))


def test_rtol_does_not_take_a_row_past_its_limit():
    (row,) = ph.compare(SYSTEM, ph.Norm(), [ph.QSVT()], max_queries=70, **MODEL)
    assert ph.estimate(SYSTEM, ph.Norm(), row, shots=row.shots, seed=0, **MODEL).shots == row.shots
    with pytest.warns(ph.PsiHHLWarning, match="bias may exceed"):
        assert ph.estimate(SYSTEM, ph.Norm(), row, rtol=1e-4, seed=0, **MODEL).method == row.method


def test_a_row_counts_gates_only_when_read():
    table = ph.compare(SYSTEM, ph.Norm(), [ph.HHL(), ph.Filter()], **MODEL)
    assert "CNOT" not in repr(table)
    rows = {row.name: row for row in pickle.loads(pickle.dumps(table))}
    assert (rows["Filter"].clock, rows["HHL"].clock.qubits) == (None, 6)
    assert rows["HHL"].t_gates == ph.resources(SYSTEM, ph.Norm(), rows["HHL"]).t_gates
    ranked = ph.compare(SYSTEM, ph.Norm(), [ph.HHL(), ph.QSVT()], cost="t_gates", **MODEL)
    assert ranked.rows[0].total_t_gates <= ranked.rows[1].total_t_gates
    assert "T gates in all" in ranked._repr_html_()


def test_the_table_gives_the_bias_in_percent_and_each_plan_once():
    methods = [ph.PsiHHL(), ph.HHL(), ph.QSVT()]
    table = ph.compare(SYSTEM, ph.Norm(), methods, clock=ph.Clock(tolerance=0.01), **MODEL)
    _, *lines, footnote, _ = repr(table).splitlines()
    printed = {line.split()[0]: float(line.split()[-1].removesuffix("%")) for line in lines}
    norm = np.linalg.norm(np.linalg.solve(SYSTEM.A, SYSTEM.b))
    expected = {row.name: 100 * row.bias_bound / norm for row in table}
    assert expected.pop("HHL") == pytest.approx(expected["PsiHHL"])
    assert printed == pytest.approx(expected, rel=0.05)
    assert footnote == "Not shown where they repeat a row: HHL = PsiHHL."


def test_a_noisy_devices_real_bias_is_shown_and_ranked_by():
    noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 3e-3)})
    system = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3])
    options = {"clock": ph.TextbookClock(2), "device": qp.add_noise(qp.device("default.mixed"), noise)}
    table = ph.compare(system, OVERLAP, [ph.HHL(), ph.PsiHHL(), ph.Spectral()], rtol=1e-3, **options)
    with pytest.warns(ph.PsiHHLWarning, match="noise"):
        errors = [abs(ph.estimate(system, OVERLAP, row, **options).value - 1.335) for row in table]
    assert [row.bias_bound for row in table] == pytest.approx(errors, rel=1e-6)
    assert errors == pytest.approx(sorted(errors), rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"), [({"cost": "time"}, "cost is 'time'"), ({"max_cnots": -1}, "max_cnots is -1")]
)
def test_bad_arguments(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.compare(SYSTEM, OVERLAP, **options)
