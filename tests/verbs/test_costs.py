"""Queries and T gates in ``resources``, against closed forms and the written-out circuits."""

import dataclasses

import numpy as np
import pandas
import pennylane as qp
import pytest
from oracle import t_gates_and_rotations

import psihhl_pl as ph

SYSTEM, CLOCK = ph.examples.toy(3), ph.TextbookClock(3)


@pytest.mark.parametrize("quantity", [ph.Overlap(), ph.Solution()])
def test_the_counts_are_those_of_the_lowered_circuits(quantity):
    method = ph.Amplified(ph.HHL(), 2)
    cost, steps = ph.resources(SYSTEM, quantity, method, clock=CLOCK), ph.plan(SYSTEM, quantity, method, clock=CLOCK)
    tapes = [qp.workflow.construct_tape(qnode, level="top")() for qnode in steps.qnodes(lowered=True)]
    cnots = [sum(gate.name == "CNOT" for gate in tape.operations) for tape in tapes]
    assert [cnots for _, _, cnots, _ in cost.circuits] == cnots
    assert (cost.cnots, cost.depth) == (max(cnots), max(tape.graph.get_depth() for tape in tapes))
    assert cost.rotations == max(t_gates_and_rotations(tape.operations)[1] for tape in tapes)


def test_queries_are_the_time_of_evolution():
    # The powers 1, 2 and 4 of exp(iπA), and their inverses.
    once = 2 * 7 * np.pi
    plain = ph.resources(SYSTEM, ph.Norm(), ph.HHL(), clock=CLOCK)
    assert (plain.queries, plain.total_queries) == pytest.approx((once, once * plain.shots))
    amplified = ph.resources(SYSTEM, ph.Norm(), ph.Amplified(ph.HHL(), 2), clock=CLOCK)
    assert (amplified.queries, amplified.total_queries) == pytest.approx((5 * once, 3 * once * amplified.shots))
    run = ph.estimate(SYSTEM, ph.Norm(), amplified.method, shots=3000, seed=0, clock=CLOCK)
    assert run.queries == pytest.approx(3000 * 3 * once)


def test_queries_need_no_gates():
    system = ph.LinearSystem(np.diag(np.linspace(0.5, 1, 1024)) + 1e-4)
    cost = ph.resources(system, ph.Overlap(), ph.Amplified(ph.HHL(), 10**6))
    assert cost.queries == pytest.approx(2_000_001 * ph.resources(system, ph.Overlap(), ph.HHL()).queries)
    assert repr(cost).endswith("too many gates to count)")
    with pytest.raises(ph.TooLargeError, match="gates"):
        _ = cost.cnots


def test_a_million_rounds_are_counted_without_being_written_out():
    few, more, many = (ph.resources(SYSTEM, ph.Norm(), ph.Amplified(ph.HHL(), n), clock=CLOCK) for n in (0, 1, 10**6))
    assert many.cnots == few.cnots + 10**6 * (more.cnots - few.cnots)


def test_the_bound_without_a_model_holds():
    operator = 0.6 * qp.I(0) + 0.3 * qp.Z(0) + 0.1 * qp.X(0)
    for quantity in (ph.Overlap(), ph.Norm(), ph.Solution(), ph.Expectation(qp.Z(0))):
        bound, exact = (
            ph.resources(ph.LinearSystem(operator, [1, 0.2], **known), quantity, ph.Amplified(ph.HHL(), 4), atol=0.01)
            for known in ({"bounds": (0.25, 1), "definite": "positive"}, {})
        )
        assert bound.shots_are_bound
        assert exact.shots < bound.shots < np.inf


@pytest.mark.parametrize("unit", ["queries", "cnots", "t_gates"])
def test_a_comparison_ranks_by_what_resources_counts(unit):
    methods = [ph.HHL(), ph.Amplified(ph.HHL(), 2), ph.Filter()]
    table = ph.compare(SYSTEM, ph.Norm(), methods, cost=unit, clock=CLOCK, device="model")
    totals = [getattr(row, f"total_{unit}") for row in table]
    assert len(totals) == 3
    assert totals == sorted(totals)
    for row, total in zip(table, totals, strict=True):
        assert getattr(row, unit) == getattr(ph.resources(SYSTEM, ph.Norm(), row), unit)
        assert row.shots * getattr(row, unit) / 2 < total <= row.shots * getattr(row, unit)


def test_a_cost_is_a_plain_record_and_so_is_a_row():
    system = ph.LinearSystem(ph.operators.Laplacian(3))
    cost, table = ph.resources(system, ph.Overlap(), ph.HHL()), ph.compare(system, ph.Overlap(), [ph.HHL(), ph.QSVT()])
    one = dataclasses.replace(cost, shots=1.0)
    assert cost == dataclasses.replace(cost) != one
    assert f"cnots={cost.cnots}," in repr(cost)
    assert (one.total_queries, one.total_t_gates, one.cnots) == (cost.queries, cost.t_gates, cost.cnots)
    assert one.physical().total_seconds == one.physical().seconds == cost.physical().seconds
    assert all(type(row) is ph.Resources for row in table)
    frame = pandas.DataFrame(table.rows)
    for name in "name", "shots", "queries", "cnots", "toffolis", "t_gates", "total_queries":
        assert list(frame[name]) == [getattr(row, name) for row in table]
