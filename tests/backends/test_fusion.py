"""Fused circuits against the small gates that they stand for."""

import jax
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.gates.amplification import Rounds
from psihhl_pl.gates.fusion import Fusion
from psihhl_pl.inverters.phase_estimation import inverter, shortcut
from psihhl_pl.tools.display import say_once

pytestmark = pytest.mark.filterwarnings("ignore::psihhl_pl.errors.PsiHHLWarning")

COMPLEX = ph.LinearSystem([[1, 0.3j], [0.2, -0.6]], [1, 2j])
PLAIN = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])
GRID = ph.LinearSystem(ops.Laplacian(3))
PAULI = ph.LinearSystem(qp.Z(0) + 0.5 * qp.X(0) + 2 * qp.I(0), bounds=(0.5, 3.5), trotter_steps=3)
GIVEN = ph.LinearSystem(np.diag([1.0, 2, 3, 4]), qp.StatePrep(np.array([1, 1j, -1, 1]) / 2, [0, 1]))
CASES = {
    "Hadamard test": (COMPLEX, ph.PsiHHL(0.4, 0.8), ph.Clock(5)),
    "given state": (GIVEN, ph.PsiHHL(0.4, 0.8), ph.TextbookClock(3)),
    "walk": (GRID, ph.PsiHHL(0.4, 0.8), ph.WalkClock(3)),
    "Trotter": (PAULI, ph.HHL(0.8), ph.Clock(3)),
    "amplified": (PLAIN, ph.Amplified(ph.HHL(0.8), 3), ph.Clock(2)),
    "QSVT": (PLAIN, ph.QSVT(0.1), None),
    "QSVT on the walk": (GRID, ph.QSVT(0.3), None),
    "filter": (PLAIN, ph.Filter(0.3, 1.5), None),
}


def operations_run(qnode, *arguments):
    with qp.Tracker(qnode.device) as tracker:
        found = qnode(*arguments)
    return found, tracker.history["resources"][0].num_gates


@pytest.mark.parametrize("case", CASES)
def test_a_plans_qnodes_equal_their_small_gates_on_each_simulator(case):
    system, method, clock = CASES[case]
    plan = ph.plan(system, ph.Overlap(), method, clock=clock)
    expected, small = operations_run(plan.qnodes(lowered=True)[-1])
    labelled = qp.device("lightning.qubit", wires=[*"abc", *range(len(expected).bit_length() - 3)][::-1])
    for device in labelled, "lightning.qubit", "default.qubit", "lightning.kokkos":
        found, count = operations_run(plan.qnodes(device)[-1])
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
        assert 1 < count < small / 2


def test_a_long_clock_reaches_the_device_as_few_operations_with_shots_too():
    circuit = ph.circuits.hhl2(ph.examples.toy(10), clock=ph.TextbookClock(10))
    assert max(operations_run(each, 0.4, 0.8)[1] for each in (circuit, qp.set_shots(circuit, 10))) < 150
    assert "HHL2(0.40,0.80)" in qp.draw(circuit)(0.4, 0.8)


def test_gate_by_gate_fuses_a_walk_without_its_eigenvectors(monkeypatch):
    question, clock = (ph.LinearSystem(ops.Laplacian(4)), ph.Overlap(), ph.HHL()), ph.WalkClock(5)
    plan, expected = ph.plan(*question, clock=clock), ph.estimate(*question, clock=clock)
    with qp.Tracker(device := qp.device("lightning.qubit")) as tracker:
        found = ph.estimate(*question, clock=clock, device=ph.gate_by_gate(device))
    assert (found.route, found.value) == ("gates", pytest.approx(expected.value, rel=1e-11))
    assert tracker.history["resources"][0].num_gates < 100
    monkeypatch.setattr(ph.spectra.spectrum.Model, "modes", property(lambda _: pytest.fail("eigenvectors were used")))
    assert plan.qnodes()[0]().sum() == pytest.approx(1)


def random_gate(rng):
    a, b, c, _ = wires = rng.permutation(4).tolist()
    gates = [
        qp.H(a),
        qp.adjoint(qp.T(a)),
        qp.CRY(rng.normal(), [a, b]),
        qp.MultiControlledX(wires, rng.integers(2, size=3).tolist()),
        qp.ctrl(qp.GlobalPhase(rng.normal()), a, [0]),
        qp.GlobalPhase(rng.normal()),
        qp.SelectPauliRot(rng.normal(size=4), [a, b], c, rng.choice(list("XYZ"))),
        qp.adjoint(qp.SelectPauliRot(rng.normal(size=2), [a], b, "Y")),
    ]
    return gates[rng.integers(len(gates))]


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), count=st.integers(0, 21), sparse=st.booleans(), qubits=st.sampled_from([4, 24]))
def test_any_repeated_gates_keep_their_matrix(seed, count, sparse, qubits):
    rng = np.random.default_rng(seed)
    step = tuple(random_gate(rng) for _ in range(6))
    fused = Fusion(qubits, sparse)([*step, Rounds(wires=range(4), step=step, count=count)])
    expected = np.linalg.matrix_power(qp.matrix(qp.tape.QuantumScript(step), wire_order=range(4)), count + 1)
    found = np.eye(16)
    for gate in fused:
        found = gate.matrix(wire_order=range(4)) @ found
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("device", [None, qp.device("lightning.qubit", wires=12), "default.qubit"])
@pytest.mark.parametrize(("system", "clock"), [(COMPLEX, ph.Clock(5)), (GRID, ph.WalkClock(4))])
def test_the_shortcut_for_large_states_equals_the_real_gates(system, clock, device, monkeypatch):
    monkeypatch.setattr(shortcut, "_RUN_QUBITS", 5)
    for method in ph.PsiHHL(0.4, 0.8), ph.Spectral() if system is GRID else ph.HHL():
        found, expected = (
            ph.estimate(system, ph.Overlap(), method, clock=clock, device=each) for each in (device, ph.gate_by_gate())
        )
        assert (found.route, found.value) == ("shortcut", pytest.approx(expected.value, rel=1e-10))


def test_a_large_state_has_the_same_slope_and_flag(monkeypatch, float64):
    def found():
        slope = jax.grad(lambda gamma: ph.variance(PLAIN, ph.Overlap(), ph.PsiHHL(0.4, gamma)))(0.8)
        return [float(slope), *jax.tree.leaves(ph.postselection(PLAIN, ph.PsiHHL(0.4, 0.8)))]

    expected = found()
    monkeypatch.setattr(shortcut, "_RUN_QUBITS", 2)
    assert found() == pytest.approx(expected, rel=1e-10)


def test_a_slow_simulation_names_the_model_once(monkeypatch, capsys):
    say_once.cache_clear()
    ph.estimate(PLAIN, ph.Overlap(), ph.HHL())
    assert not capsys.readouterr().err
    monkeypatch.setattr(inverter, "_SLOW_QUBITS", 2)
    for gamma in 0.5, 0.6:
        ph.estimate(PLAIN, ph.Overlap(), ph.HHL(gamma))
    assert capsys.readouterr().err.count('device="model"') == 1
