"""A method from outside the package gets every verb, on every backend."""

import runpy
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np
import pennylane as qp
import pytest
from oracle import covers
from qiskit import qasm2
from qiskit.quantum_info import Statevector

import psihhl_pl as ph

Mine = runpy.run_path(str(Path(__file__).parents[2] / "tutorials/scripts/own_method.py"))["Mine"]
SYSTEM, CLOCK, OVERLAP = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3]), ph.TextbookClock(2), ph.Overlap()
X = np.linalg.solve(SYSTEM.A, SYSTEM.b)


def closed_form(beta):
    """A Hadamard test of a state k has the variance (1 + ‖k‖²)/2 − ⟨b|k⟩²."""
    weights, r = np.array([0.7**2, 1.3**2]) / 2 / 1.09, np.array([1, 0.5])
    kept = [np.cos(beta) * r + sign * np.sin(beta) * np.sqrt(1 - r**2) for sign in (1, -1)]
    return sum((1 + weights @ k**2) / 2 - (weights @ k) ** 2 for k in kept) / 2 / np.cos(beta) ** 2 * 2.18**2


@pytest.mark.parametrize("device", ["lightning.qubit", "default.mixed", "model"])
def test_mine_gets_every_verb(device, float64):
    options = {"clock": CLOCK, "device": device}
    result = ph.estimate(SYSTEM, OVERLAP, Mine(), shots=10**6, seed=0, **options)
    assert result.reliable
    assert covers(result, 1.335, 0.999).all()
    assert result.stderr == pytest.approx(np.sqrt(closed_form(0.5) / 10**6), rel=0.01)
    value, slopes = jax.value_and_grad(lambda m: ph.variance(SYSTEM, OVERLAP, m, **options))(Mine())
    expected = closed_form(0.5), (closed_form(0.5 + 1e-6) - closed_form(0.5 - 1e-6)) / 2e-6
    assert (value, slopes.beta) == pytest.approx(expected, rel=1e-6)
    best = ph.tune(SYSTEM, OVERLAP, Mine(), **options)
    assert best.variance == pytest.approx(min(map(closed_form, np.linspace(0.01, 1.4, 300))), rel=1e-3)
    assert best.history["beta"][0] == 0.5
    (row,) = ph.compare(SYSTEM, OVERLAP, [best], device=device)
    assert (row.name, row.shots) == ("Mine", pytest.approx(best.variance / 0.01335**2, rel=1e-3))
    assert ph.resources(SYSTEM, OVERLAP, row, device=device).shots == pytest.approx(row.shots, abs=1)


def test_mine_answers_every_quantity():
    quantities = [ph.Solution(), ph.Norm(), ph.Expectation(qp.X(0))]
    found = ph.estimate(SYSTEM, quantities, Mine(), clock=CLOCK)
    assert np.hstack([each.value for each in found]) == pytest.approx([*X, np.linalg.norm(X), 2 * X.prod()])


def test_mine_exports_and_is_stored(tmp_path):
    plan = ph.plan(SYSTEM, OVERLAP, Mine(0.8), clock=CLOCK)
    circuits = [qasm2.loads(text).remove_final_measurements(inplace=False) for text in plan.to_openqasm()]
    assert float(plan.value([Statevector(c.reverse_bits()).probabilities() for c in circuits])) == pytest.approx(1.335)
    assert ph.resources(SYSTEM, OVERLAP, Mine(), clock=CLOCK).cnots == circuits[0].count_ops()["cx"]
    best = ph.tune(SYSTEM, OVERLAP, Mine(), steps=2, clock=CLOCK)
    best.save(tmp_path / "mine.json")
    assert vars(ph.Tuning.load(tmp_path / "mine.json").method) == vars(best.method)


def test_a_parameter_declares_its_range():
    with pytest.raises(ph.InputError, match=r"beta is 2.*between 0.01 and 1.4"):
        Mine(2)
    assert 1.39 < jax.tree.map(lambda x: x + 5, Mine()).clip().beta < 1.4


@dataclass(frozen=True)
class Squared(ph.Method):
    """Its leaf reaches the circuits through a function, and its name is none that the library knows."""

    root: float = ph.parameter(0.8, 0.1, 1)

    def stages(self, problem, clock):
        return {"only": ph.Stage(ph.PhaseEstimation(problem.system, self.root**2, clock), "uncompute")}

    def combine(self, signals):
        return signals["only"]


@pytest.mark.parametrize("device", ["lightning.qubit", "model"])
def test_a_leaf_that_moves_the_inverter(device, float64):
    def variance(root):
        return ph.variance(SYSTEM, OVERLAP, Squared(root), clock=CLOCK, device=device)

    # V = (2.18²/γ² − 1.335²)/4
    assert jax.grad(variance)(0.8) == pytest.approx(-(2.18**2) / 0.8**5, rel=1e-9)
    assert jax.jit(jax.hessian(variance))(0.8) == pytest.approx(5 * 2.18**2 / 0.8**6, rel=1e-9)
    assert ph.tune(SYSTEM, OVERLAP, Squared(), clock=CLOCK, device=device).method.root > 0.999


@dataclass(frozen=True)
class Careless(ph.Method):
    """Its formula is for overlaps alone."""

    def stages(self, problem, clock):
        inverter = ph.PhaseEstimation(problem.system, 1.0, clock)
        return {"wrong": ph.Stage(inverter, keep=0), "mixed": ph.Stage(inverter, angle=1.2)}

    def combine(self, signals):
        return (signals["mixed"] - np.sin(1.2) * signals["wrong"]) / np.cos(1.2)


@pytest.mark.filterwarnings("ignore:Careless differs")
def test_a_wrong_formula_is_in_the_bias_bound():
    right, wrong = ph.estimate(SYSTEM, [OVERLAP, ph.Norm()], Careless(), clock=CLOCK)
    assert abs(right.value - 1.335) <= right.bias_bound < 1e-9
    assert 0.05 < abs(wrong.value - np.linalg.norm(X)) <= wrong.bias_bound
    assert any("Careless" in note for note in wrong.notes)


class Undecorated(ph.Method):
    pass


def test_a_method_that_is_no_dataclass_is_told_so():
    with pytest.raises(ph.InputError, match="dataclass"):
        ph.estimate(SYSTEM, OVERLAP, Undecorated())
