"""Phase estimation and QSVT on the walk, against NumPy, the real gates and Aer."""

import json
import pickle

import jax
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2
from qiskit_aer import AerSimulator

import psihhl_pl as ph
import psihhl_pl.spectra.dense
from psihhl_pl import operators as ops
from psihhl_pl import spectra
from psihhl_pl.cli import main
from psihhl_pl.gates.operation import Part
from psihhl_pl.inverters.queries import Query
from psihhl_pl.tools.matrices import dense

pytestmark = pytest.mark.filterwarnings("ignore:A is singular")

OVERLAP, OBSERVABLE = ph.Overlap(), ph.Expectation(qp.Z(0) + qp.X(1))
GATES, SHORT = ph.gate_by_gate("lightning.qubit"), ph.WalkClock(tolerance=0.1)
FOUR = ph.LinearSystem(ops.Laplacian(4), [1, 2, 3, 4])
KINDS = {
    "at the edge": ops.Laplacian(3) + 0.1 * ops.Identity(3),
    "negative": -ops.Laplacian(4),
    "diagonal": ops.Banded(4, {0: [1, 5, 12, 30]}),
    "singular": ops.Laplacian(4, boundary="neumann"),
    "indefinite": ops.encode(np.diag([1, -1, 2, -1.5]) + 0.3 * np.eye(4)[::-1]),
    "not Hermitian": ops.Banded(3, {0: [2, 2j, 3]}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "method", [ph.PsiHHL(0.4, 0.9, readout="hadamard"), ph.QSVT(readout="hadamard")], ids=["walk", "QSVT"]
)
def test_the_shortcut_and_the_model_equal_the_real_gates(kind, method):
    matrix = dense(KINDS[kind].matrix())
    b = np.arange(1.0, len(matrix) + 1)
    system = ph.LinearSystem(KINDS[kind], b)
    real, *others = (ph.estimate(system, OVERLAP, method, clock=SHORT, device=d) for d in (GATES, None, "model"))
    assert [each.value for each in others] == pytest.approx([real.value] * 2, rel=1e-9)
    assert abs(real.value - b @ np.linalg.pinv(matrix) @ b) <= real.bias_bound < 0.1 * abs(real.value)


@pytest.mark.parametrize(
    "method",
    [
        ph.HHL(),
        ph.Balanced(0.2, 0.9),
        ph.Spectral(),
        ph.Filter(0.05),
        ph.Amplified(ph.QSVT(), 1),
        ph.Amplified(ph.HHL(), 1),
    ],
    ids=lambda method: repr(method)[:22],
)
def test_every_method_runs_on_an_operators_gates(method):
    system = ph.LinearSystem(ops.Laplacian(3))
    real, model = (ph.estimate(system, OVERLAP, method, clock=SHORT, device=d) for d in (GATES, "model"))
    assert real.value == pytest.approx(model.value, rel=1e-9)
    assert abs(real.value - 5) <= real.bias_bound < 0.5


@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from(["definite", "indefinite", "general", "singular"]), st.integers(2, 5))
def test_any_matrix_is_within_the_bias_bound_and_the_tolerance(seed, kind, size):
    rng = np.random.default_rng(seed)
    u, v = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
    values = np.geomspace(1, rng.uniform(1, 30), size)
    values[0] *= {"indefinite": -1, "singular": 0}.get(kind, 1)
    matrix, b = u * values @ (v if kind == "general" else u).T, rng.normal(size=size)
    x = np.linalg.pinv(matrix, 1e-10) @ b
    for method in ph.HHL(), ph.QSVT():
        result = ph.estimate(ph.LinearSystem(ops.encode(matrix), b), ph.Solution(), method, device="model")
        assert np.linalg.norm(result.value - x) <= min(result.bias_bound, 1e-3 * np.linalg.norm(np.r_[x, b / 30]))


def test_a_shot_takes_the_root_of_kappa():
    systems = [ph.LinearSystem(ops.Laplacian(shape)) for shape in (6, (15, 15), 100, (300, 300), 1600)]
    kappas = np.array([system.kappa for system in systems])
    for method, limit in (ph.PsiHHL(), 64), (ph.QSVT(), 20):
        queries = np.array([ph.resources(system, OVERLAP, method).queries for system in systems])
        assert (queries <= limit * np.sqrt(kappas)).all()
        assert np.polyfit(np.log(kappas), np.log(queries), 1)[0] == pytest.approx(0.5, abs=0.05)
        assert ph.estimate(systems[-1], OVERLAP, method, device="model").value == pytest.approx(
            1600 * 1601 * 1602 / 12, 5e-4
        )


def test_the_papers_largest_toy_fits_22_qubits():
    toy = ph.examples.toy(21)
    system, method = ph.LinearSystem(ops.encode(toy.A), toy.b), ph.PsiHHL(readout="swap")
    cost, result = ph.resources(system, OVERLAP, method), ph.estimate(system, OVERLAP, method)
    assert cost.qubits <= 22 and cost.queries <= 9.2e4
    assert result.value == pytest.approx(toy.exact(OVERLAP), rel=1e-3)
    assert ph.estimate(toy, OVERLAP, method, clock=ph.WalkClock()).value == pytest.approx(result.value, rel=1e-9)


def on_aer(system, quantity, method, **options):
    steps, probabilities = ph.plan(system, quantity, method, **options), []
    for text in steps.to_openqasm():
        circuit = qasm2.loads(text).remove_final_measurements(inplace=False)
        circuit.save_probabilities(list(reversed(range(circuit.num_qubits))))
        probabilities.append(AerSimulator().run(circuit).result().data()["probabilities"])
    return float(steps.value(probabilities))


@pytest.mark.parametrize("quantity", [OVERLAP, OBSERVABLE], ids=["overlap", "expectation"])
def test_psi_hhl_gate_by_gate_and_on_aer(quantity):
    method, clock = ph.PsiHHL(0.4, 0.9), ph.WalkClock()
    result = ph.estimate(FOUR, quantity, method, clock=clock, device=GATES)
    assert result.value == pytest.approx(FOUR.exact(quantity), rel=1e-3)
    assert on_aer(FOUR, quantity, method, clock=clock) == pytest.approx(result.value, rel=1e-5)


def test_a_grid_and_a_block_encoding_of_ones_own_on_aer():
    words = 2 * qp.Z(1) @ qp.Z(2) + 0.5 * qp.X(1)
    for operator in ops.Laplacian((2, 3)), ops.Encoded(qp.PrepSelPrep(words, [0]), [0], 2.5):
        system = ph.LinearSystem(operator)
        expected = system.b @ np.linalg.solve(dense(operator.matrix()), system.b)
        assert on_aer(system, OVERLAP, ph.QSVT()) == pytest.approx(expected, rel=2e-3)


def queries_in(gates):
    found = 0
    for gate in gates:
        gate = gate.base if isinstance(gate, qp.ops.Adjoint) else gate
        found += isinstance(gate, Query) or (isinstance(gate, Part) and queries_in(gate.decomposition()))
    return found


@pytest.mark.parametrize("method", [ph.PsiHHL(), ph.Spectral(), ph.QSVT(), ph.Filter(), ph.Amplified(ph.HHL(), 2)])
def test_the_queries_are_the_block_encodings_in_the_circuit(method):
    tapes = [qp.workflow.construct_tape(each, level="top")() for each in ph.plan(FOUR, OVERLAP, method).qnodes()]
    assert max(queries_in(tape.operations) for tape in tapes) == ph.resources(FOUR, OVERLAP, method).queries


def test_gradients_equal_differences_of_the_real_gates():
    system, step = ph.LinearSystem(ops.Laplacian(2), [1, 0]), 1e-5

    def variance(method, device=None):
        return ph.variance(system, OVERLAP, method, clock=SHORT, device=device)

    with jax.enable_x64(True):
        slopes = jax.grad(variance)(ph.PsiHHL(0.5, 0.8))
        for slope, (alpha, gamma) in zip((slopes.alpha, slopes.gamma), step * np.eye(2), strict=True):
            high, low = (float(variance(ph.PsiHHL(0.5 + s * alpha, 0.8 + s * gamma), GATES)) for s in (1, -1))
            assert float(slope) == pytest.approx((high - low) / (2 * step), rel=1e-6)


def test_the_templates_and_circuits_take_the_walk():
    system = ph.LinearSystem(ops.Laplacian(3), [1, 0, 0])
    x, device = np.array([3, 2, 1, 0]) / 4, qp.device("lightning.qubit")

    def state(gate):
        return qp.execute([qp.tape.QuantumScript([gate], [qp.state()])], qp.device("lightning.qubit", gate.wires))[0]

    layout, qsvt = ph.templates.registers(system), ph.templates.QSVT(system)
    kept = state(ph.templates.HHL(0.9, system, layout.wires)).reshape(2, -1, 4)[1, 0]
    np.testing.assert_allclose(kept / (0.9 * layout.c_max), x, atol=1e-3)
    np.testing.assert_allclose(state(qsvt).reshape(2, -1, 4)[1, 0] / qsvt.scale, x, atol=1e-3)
    one, two = (make(system, clock=SHORT, device=device) for make in (ph.circuits.hhl1, ph.circuits.hhl2))
    value = ph.plan(system, OVERLAP, ph.PsiHHL(0.5, 0.9), clock=SHORT).value([one(0.9), two(0.5, 0.9)])
    assert float(value) == pytest.approx(0.75, rel=0.05)


def test_the_clock_is_tuned_stored_swept_and_tightened(tmp_path):
    best = ph.tune(FOUR, OVERLAP, ph.PsiHHL())
    best.save(tmp_path / "best.json")
    assert ph.Tuning.load(tmp_path / "best.json").clock == best.clock == ph.WalkClock(6)
    systems = {"a": pickle.loads(pickle.dumps(FOUR))}
    first, again = (ph.sweep(systems, OVERLAP, [ph.HHL()], path=tmp_path / "sweep.csv") for _ in range(2))
    assert first == again and "WalkClock" in (tmp_path / "sweep.csv").read_text()
    result = ph.estimate(FOUR, OVERLAP, ph.HHL(), rtol=1e-5, seed=0, device="model")
    assert isinstance(result.clock, ph.WalkClock) and result.value == pytest.approx(66, rel=4e-5)


def test_a_comparison_marks_what_is_diagonalised():
    methods, matrix = [ph.HHL(), ph.QSVT()], [[2, 1], [1, 3]]
    plain, encoded = (ph.compare(ph.LinearSystem(A), ph.Norm(), methods) for A in (matrix, ops.encode(matrix)))
    assert all(row.diagonalised for row in plain) and repr(plain).count("†") == 3
    assert not any(row.diagonalised for row in encoded) and "†" not in repr(encoded)
    scaled = ph.LinearSystem(ops.encode([[200, 10], [10, 2]])).preconditioned()
    assert not ph.resources(scaled, ph.Norm(), ph.HHL()).diagonalised


def test_an_operator_serves_as_an_observable_and_a_preconditioner():
    system = FOUR.preconditioned(ops.Banded(4, {0: [1, 2, 2, 1]}))
    energy = ph.estimate(system, ph.Expectation(ops.Laplacian(4)), ph.HHL(), device="model")
    assert energy.value == pytest.approx(66, rel=2e-3)  # x†Ax = b†x


def test_the_command_line_walks(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("2,1\n1,3\n")
    assert main(["estimate", str(tmp_path / "a.csv"), "--clock", "walk", "--method", "hhl", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["clock"]["name"], record["value"]) == ("WalkClock", pytest.approx(0.6, rel=1e-3))


@pytest.mark.parametrize(
    ("make", "bounds"),
    [
        (lambda: ops.Laplacian((2, 3)), None),
        (lambda: ops.Banded(3, {0: 4, 1: [1, -1]}), (1, 6)),
        (lambda: ops.encode([[2, 1], [1, 3]]), (1, 4)),
        (lambda: ops.kron(ops.Laplacian(2), ops.Identity(2)) + ops.Identity(4), None),
        (lambda: ops.Encoded(qp.PrepSelPrep(2 * qp.Z(1) + 0.5 * qp.X(1), [0]), [0], 2.5), (2, 2.5)),
    ],
)
def test_an_operators_gates_never_use_its_eigenvectors(make, bounds, monkeypatch):
    def circuits(clock):
        system, methods = ph.LinearSystem(make(), bounds=bounds), (ph.PsiHHL(), ph.QSVT(0.3), ph.Filter(0.3, norm=1.0))
        return [ph.plan(system, OVERLAP, method, clock=clock).to_openqasm() for method in methods]

    def scrambled(find):
        def pairs(matrix):
            values, vectors = find(matrix)
            return values, np.linalg.qr(np.random.default_rng(0).normal(size=vectors.shape))[0]

        return pairs

    own, diagonalised = circuits(ph.WalkClock(3)), circuits(ph.Clock(3))
    for name in "_eigh", "_dilated":
        monkeypatch.setattr(spectra.dense, name, scrambled(getattr(spectra.dense, name)))
    assert circuits(ph.WalkClock(3)) == own
    assert circuits(ph.Clock(3))[0] != diagonalised[0]  # which shows that the scrambling reaches gates that use them
