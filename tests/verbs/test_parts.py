"""Costs by part, and the tables and figures that show them."""

import dataclasses

import matplotlib.figure
import numpy as np
import pandas
import pennylane as qp
import pennylane.estimator as qre
import pytest

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.cli.bill import bill
from psihhl_pl.gates.lowering import gate_counts
from psihhl_pl.gates.naming import by_part, named
from psihhl_pl.verbs.comparison import Comparison

OVERLAP, LINE = ph.Overlap(), ph.LinearSystem(ops.Laplacian(8))
UNITS = "toffolis", "rotations", "t_gates", "cnots"


def test_names_nest_and_leave_the_gates_as_they_were():
    gate = qp.CNOT([0, 1])
    inner = named("inner", [gate, gate])
    gates = [gate, *named("outer", [qp.T(0), *named("middle", inner)]), *map(qp.adjoint, inner)]
    assert inner == [gate, gate]
    assert by_part(gate_counts(gates)) == {
        "other gates": {"CNOT": 1},
        "outer": {"T": 1},
        "outer: inner": {"CNOT": 2},
        "inner": {"CNOT": 2},
    }


def test_each_part_of_hhl_by_hand():
    system = ph.LinearSystem(ops.Laplacian(8), np.arange(1.0, 9) ** 2)
    parts, steps = ph.resources(system, OVERLAP, ph.HHL(), clock=ph.WalkClock(7)).parts, 2 * 127
    assert parts["queries of A: Laplacian(8)"]["toffolis"] == 3 * steps
    assert parts["reflections"] == {"toffolis": steps, "rotations": 0, "t_gates": 4 * steps, "cnots": 6 * steps}
    assert parts["rotation's table"] == {"toffolis": 0, "rotations": 128, "t_gates": 21 * 128, "cnots": 128}
    assert parts["Fourier transforms"]["cnots"] == 2 * 2 * 21
    assert parts["preparation of b"] == parts["readout: preparation of b"]
    assert (parts["preparation of b"]["rotations"], parts["readout"]["cnots"]) == (7, 3)
    assert "clock's window" in parts and "other gates" not in parts


def test_the_queries_are_divided_by_the_operators_terms():
    terms = ops.Laplacian(4), ops.Banded(4, {0: [1, 2, 4, 3]})
    parts = ph.resources(ph.LinearSystem(terms[0] + terms[1]), OVERLAP, ph.HHL()).parts
    first, second, both = (parts[f"queries of A: {each.expression}"] for each in (*terms, terms[0] + terms[1]))
    assert first["toffolis"] == 2 * both["toffolis"] > 0 == second["toffolis"] == first["rotations"]


@pytest.mark.filterwarnings("ignore::psihhl_pl.PsiHHLWarning")
@pytest.mark.parametrize(
    ("system", "quantity", "method"),
    [
        (ph.LinearSystem([[2, 1], [0.5, 3]], [1, 2]), ph.Solution(), ph.PsiHHL()),
        (ph.examples.toy(3), ph.Expectation(qp.X(0) + qp.Z(1)), ph.PsiHHL()),
        (ph.LinearSystem(2 * qp.I(0) + qp.X(0) + 0.3 * qp.Z(0), bounds=(0.9, 3.1)), ph.Norm(), ph.Filter(norm=1.0)),
        (LINE, OVERLAP, ph.Spectral()),
        (LINE, OVERLAP, ph.Mitigated(ph.Amplified(ph.HHL(), 2), calibrate=True)),
    ],
)
def test_the_parts_sum_to_the_totals(system, quantity, method):
    cost = ph.resources(system, quantity, method)
    for unit in UNITS:
        assert sum(part[unit] for part in cost.parts.values()) == getattr(cost, unit)
    assert min(min(part.values()) for part in cost.parts.values()) >= 0
    assert cost.parts.get("other gates", {"t_gates": 0})["t_gates"] == 0


def test_pennylanes_estimator_counts_the_same_toffolis_but_for_the_ands():
    cost = ph.resources(LINE, OVERLAP, ph.HHL())
    [qnode] = ph.plan(LINE, OVERLAP, cost).qnodes()
    theirs = qre.estimate(qnode)().gate_counts["Toffoli"]
    # A step has two Toffolis and two ANDs. It takes each end of our ANDs for a Toffoli, as a simulator does.
    assert (cost.queries, cost.toffolis, theirs) == (254, 254 * (2 + 2), 254 * (2 + 2 * 2))


@pytest.mark.parametrize("unit", ["toffolis", "seconds"])
def test_a_comparison_by_toffolis_or_seconds_and_its_columns(unit):
    table = ph.compare(LINE, OVERLAP, [ph.PsiHHL(), ph.QSVT()], cost=unit, device="model")
    frame = pandas.DataFrame(table.columns)
    totals = [row.physical().total_seconds if unit == "seconds" else row.total_toffolis for row in table]
    assert list(frame[f"total_{unit}"]) == totals == sorted(totals) and len(totals) == 2
    for name in "name", "shots", "queries", *UNITS:
        assert list(frame[name]) == [getattr(row, name) for row in table]
    assert "alpha = " in frame.to_latex(escape=True) and f"{unit} in all" in repr(table).lower()


def test_the_figure_has_a_bar_for_each_part():
    cost = ph.resources(LINE, OVERLAP, ph.HHL())
    ax = ph.plot.breakdown(cost, ax=matplotlib.figure.Figure().subplots())
    bars = {label.get_text(): bar.get_width() for label, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)}
    assert bars == {name: part["t_gates"] for name, part in cost.parts.items() if part["t_gates"]}
    for arguments, message in ((LINE,), "ph.resources returns"), ((cost, "shots"), "unit is"):
        with pytest.raises(ph.InputError, match=message):
            ph.plot.breakdown(*arguments)


@pytest.mark.parametrize(
    ("flag", "word", "mark", "hedge"),
    [("shots_are_bound", "upper bound", "≤", "at most"), ("shots_are_forecast", "forecast", "~", "a forecast")],
)
def test_a_bound_or_a_forecast_is_marked_in_all_that_follows_from_it(flag, word, mark, hedge):
    plain = ph.resources(LINE, OVERLAP, ph.HHL())
    cost = dataclasses.replace(plain, **{flag: True})
    machine, table = cost.physical(), Comparison((cost,), 0.01, "seconds")
    assert all(getattr(each, flag) and word in repr(each) for each in (machine, *machine.frontier))
    assert not getattr(plain.physical(), flag)
    assert repr(table).count(mark) == 4 and table.columns[flag] == [True]  # the shots, two totals, and the footnote
    assert word in ph.plot.comparison(table, ax=matplotlib.figure.Figure().subplots()).get_legend().texts[0].get_text()
    record, text = bill(cost, None, None, physical=True)
    assert record[flag] and text.count(f"{hedge} ") >= 3 and f"({word})" in text
