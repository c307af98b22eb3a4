"""``Amplified``: its gates against the sine law, and its statistics against closed forms and repeated runs."""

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
from psihhl_pl.backends.ideal import Model
from psihhl_pl.methods.estimator import estimator_for
from psihhl_pl.problem.quantities import problem_of
from psihhl_pl.tuning.budget import best_rounds

pytestmark = pytest.mark.filterwarnings("ignore:too few shots")

# Its eigenvalues, 1 and 1/2, fall on this clock's bins, so HHL keeps exactly γ·A⁻¹b/2.
A, B, CLOCK = np.array([[0.75, 0.25], [0.25, 0.75]]), np.array([1, 0.3]), ph.TextbookClock(2)
SYSTEM, X = ph.LinearSystem(A, B), np.linalg.solve(A, B)
QUESTIONS = {
    "uncompute": (ph.Overlap(), "auto", B @ X),
    "swap": (ph.Overlap(), "swap", B @ X),
    "complex": (ph.Overlap([1, 1j]), "auto", X[0] - 1j * X[1]),
    "norm": (ph.Norm(), "auto", np.linalg.norm(X)),
    "expectation": (ph.Expectation(qp.X(0)), "auto", 2 * X[0] * X[1]),
    "ratio": (ph.Expectation(qp.X(0), normalized=True), "auto", 2 * X[0] * X[1] / (X @ X)),
    "solution": (ph.Solution(), "auto", X),
}


def question(name, rounds, gamma=0.3):
    quantity, readout, _ = QUESTIONS[name]
    return SYSTEM, quantity, ph.Amplified(ph.HHL(gamma, readout), rounds)


@pytest.mark.parametrize(("name", "marked"), [("norm", np.s_[1, 0]), ("uncompute", np.s_[1, 0, 0])])
def test_the_gates_follow_the_sine_law_here_and_on_aer(name, marked):
    steps = ph.plan(*question(name, 3), clock=CLOCK, device="default.qubit")
    angle = np.arcsin(0.3 / 2 * QUESTIONS[name][2] / (np.linalg.norm(B) if name == "norm" else B @ B))
    assert [circuit.rounds for circuit in steps.circuits] == [0, 1, 2, 3]
    for rounds, (qnode, text) in enumerate(zip(steps.qnodes(), steps.to_openqasm(), strict=True)):
        found = qnode()
        assert found.reshape(2, -1, 2)[marked].sum() == pytest.approx(np.sin((2 * rounds + 1) * angle) ** 2, abs=1e-12)
        circuit = qasm2.loads(text).remove_final_measurements(inplace=False)
        circuit.save_probabilities(range(circuit.num_qubits)[::-1])
        np.testing.assert_allclose(AerSimulator().run(circuit).result().data()["probabilities"], found, atol=1e-9)


def checked_probabilities(steps):
    """The real circuits', which must give the moments that the model does."""
    found = [qnode() for qnode in steps.qnodes()]
    for experiment, probabilities in zip(steps._estimator.experiments, found, strict=True):
        readout = experiment.readout
        real, fast = readout.from_probabilities(probabilities), Model().probabilities(experiment)
        np.testing.assert_allclose(readout.histogram(real).moments(), readout.histogram(fast).moments(), atol=1e-11)
    return found


@pytest.mark.parametrize("method", [ph.QSVT(0.1), ph.Filter(0.1)])
@pytest.mark.parametrize(
    ("A", "quantity"), [(A, ph.Overlap()), ([[1, 0.2], [-0.3, 0.9]], ph.Norm()), ([[1, 0], [0, -0.8]], ph.Solution())]
)
def test_the_polynomial_methods(A, quantity, method):
    system = ph.LinearSystem(A, B)
    steps, plain = ph.plan(system, quantity, ph.Amplified(method, 1)), ph.estimate(system, quantity, method)
    assert np.asarray(steps.value(checked_probabilities(steps))) == pytest.approx(plain.value, rel=1e-5)
    run = ph.estimate(system, quantity, ph.Amplified(method, 100), shots=10**4, seed=0)
    assert run.reliable
    low, high = run.interval(0.9999)
    assert np.all((low < system.exact(quantity)) & (system.exact(quantity) < high))


@pytest.mark.parametrize("name", QUESTIONS)
def test_real_gates_and_the_fast_path_agree(name):
    steps = ph.plan(*question(name, 2), clock=CLOCK, device=qp.device("lightning.qubit", wires=list("gfedcba")))
    found = checked_probabilities(steps)
    assert np.asarray(steps.value(found)) == pytest.approx(QUESTIONS[name][2], rel=1e-5)
    assert ph.estimate(*question(name, 1000), clock=CLOCK).value == pytest.approx(QUESTIONS[name][2], rel=1e-10)


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_variance_and_the_error_bar_are_the_real_error(name):
    options, truth = {"clock": CLOCK, "device": "model"}, QUESTIONS[name][2]
    runs = [ph.estimate(*question(name, 4), shots=10**6, seed=seed, **options) for seed in range(60)]
    expected = float(ph.variance(*question(name, 4), **options)) / 10**6
    # Three standard errors of a mean square over 60 runs.
    assert np.mean([np.sum(np.abs(run.value - truth) ** 2) for run in runs]) == pytest.approx(expected, rel=0.55)
    assert np.sum(runs[0].stderr ** 2) == pytest.approx(expected, rel=0.1)
    low, high = runs[0].interval()
    assert np.linalg.norm(high - low) == pytest.approx(2 * 1.96 * expected**0.5, rel=0.15)
    assert all(run.reliable for run in runs)


def test_the_variance_and_its_derivatives_in_closed_form(float64):
    def expected(gamma):
        # The norm is 2‖b‖·sin θ/γ, and a shot gives θ the variance 1/(4(2m+1)²).
        return (4 * (B @ B) / gamma**2 - X @ X) / (4 * np.mean([1, 9, 25, 49]))

    def found(gamma):
        return ph.variance(*question("norm", 3, gamma), clock=CLOCK)

    turning = np.linalg.norm(B) / np.linalg.norm(X)  # θ = 30°, so one round gives the probability 1
    for gamma in (0.3, turning):
        np.testing.assert_allclose(jax.value_and_grad(found)(gamma), jax.value_and_grad(expected)(gamma), rtol=1e-7)
    assert jax.jit(jax.hessian(found))(0.3) == pytest.approx(24 * (B @ B) / 0.3**4 / 84)


def test_tuning_is_saved_with_its_wrapper(tmp_path):
    best = ph.tune(*question("norm", 3), clock=CLOCK, device="model")
    assert (best.method.rounds, best.method.gamma) == pytest.approx((3, 1), abs=1e-3)
    best.save(tmp_path / "best.json")
    assert ph.Tuning.load(tmp_path / "best.json").method == best.method


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(0, 5000), st.sampled_from([ph.Overlap(), ph.Norm(), ph.Solution()]))
def test_amplification_changes_no_exact_value(seed, rounds, quantity):
    rng = np.random.default_rng(seed)
    system = ph.LinearSystem(rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3)) + 4 * np.eye(3), rng.normal(size=3))
    plain, amplified = (
        ph.estimate(system, quantity, method, device="model") for method in (ph.HHL(), ph.Amplified(ph.HHL(), rounds))
    )
    assert amplified.value == pytest.approx(plain.value, rel=1e-8)
    assert np.linalg.norm(amplified.value - system.exact(quantity)) <= amplified.bias_bound


def test_the_error_falls_as_one_over_the_queries():
    system, options = ph.examples.toy(13), {"clock": ph.TextbookClock(13), "device": "model"}
    truth, points = system.b @ np.linalg.solve(system.A, system.b), []
    for rounds in (64, 6400):
        method = ph.Amplified(ph.HHL(), rounds)
        runs = [ph.estimate(system, ph.Overlap(), method, shots=1000, seed=seed, **options) for seed in range(60)]
        points.append((runs[0].queries, np.sqrt(np.mean([(run.value - truth) ** 2 for run in runs]))))
    assert np.polyfit(*np.log(points).T, 1)[0] == pytest.approx(-1, abs=0.1)


def test_with_few_shots_the_interval_spans_the_branches():
    runs = [ph.estimate(*question("norm", 3, 1), shots=16, seed=seed, clock=CLOCK) for seed in range(60)]
    ends = np.array([run.interval() for run in runs])
    assert np.mean((ends[:, 0] <= np.linalg.norm(X)) & (np.linalg.norm(X) <= ends[:, 1])) >= 0.93
    doubtful = [run for run in runs if not run.reliable]
    assert len(doubtful) > 30
    assert "too few shots" in doubtful[0].notes[0]


def test_amplification_removes_the_cost_of_post_selection():
    system, options = ph.examples.toy(8, (0, 0, 0, 1)), {"clock": ph.TextbookClock(8), "device": "model"}
    for quantity in (ph.Solution(), ph.Expectation(qp.X(0))):
        plain, amplified = (
            ph.variance(system, quantity, m, **options) for m in (ph.HHL(), ph.Amplified(ph.HHL(), 100))
        )
        assert amplified < plain / 128**2 * 5


def test_a_value_of_zero():
    system, clock = ph.examples.singular()[0], ph.TextbookClock(2)
    for quantity in (ph.Overlap(), ph.Expectation(qp.Z(0)), ph.Solution()):
        with pytest.warns(ph.PsiHHLWarning, match="singular"):
            result = ph.estimate(system, quantity, ph.Amplified(ph.HHL(), 8), shots=1000, seed=0, clock=clock)
        low, high = result.interval(0.999)
        assert np.all((low <= 0) & (high >= 0) & (high - low < 1))


def test_noise_makes_the_rungs_disagree():
    noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 3e-3)})
    device = qp.add_noise(qp.device("default.mixed"), noise)
    with pytest.warns(ph.PsiHHLWarning) as warnings:
        result = ph.estimate(*question("norm", 1), shots=10**5, seed=0, clock=CLOCK, device=device)
    assert not result.reliable
    assert any("do not agree on one angle" in str(each.message) for each in warnings)


def test_counts_from_elsewhere_may_be_unequal():
    steps = ph.plan(*question("uncompute", 2), clock=CLOCK)
    shots = np.array([3000, 1000, 9000])
    counts = [
        {f"{i:05b}": n for i, n in enumerate(np.round(qnode() * each).astype(int).tolist())}
        for qnode, each in zip(steps.qnodes(), shots, strict=True)
    ]
    result = pickle.loads(pickle.dumps(steps.estimate(counts)))
    slope = np.sqrt((2 * (B @ B) / 0.3) ** 2 - (B @ X) ** 2)
    assert result.stderr == pytest.approx(slope / np.sqrt(4 * shots @ [1, 9, 25]), rel=0.02)
    assert result.value == pytest.approx(B @ X, abs=result.stderr / 4)
    assert result.queries == pytest.approx(shots @ [1, 3, 5] * 6 * np.pi, rel=1e-3)


def test_the_best_rounds_are_near_the_best_of_all():
    system, clock = ph.examples.toy(6), ph.TextbookClock(6)
    inner = estimator_for(problem_of(system, ph.Overlap()), ph.HHL(), clock)
    best = best_rounds(inner, Model(), 0.01)
    queries = {
        rounds: ph.resources(system, ph.Overlap(), ph.Amplified(ph.HHL(), rounds), clock=clock).total_queries
        for rounds in (best, *range(1, 200, 9))
    }
    assert queries[best] < 1.15 * min(queries.values())
    assert best_rounds(inner, Model(), 0.01, most=5) == 5


@pytest.mark.parametrize("rounds", [-1, 2.5, "4", None, True, 10**9, float("nan")])
def test_bad_rounds(rounds):
    with pytest.raises(ph.InputError, match="rounds"):
        ph.Amplified(ph.HHL(), rounds)


@pytest.mark.parametrize("method", [ph.PsiHHL(), ph.Balanced(), ph.Spectral(), ph.Amplified(ph.HHL(), 1), ph.HHL, None])
def test_what_cannot_be_amplified(method):
    with pytest.raises(ph.InputError, match=r"ph\.HHL\(\)"):
        ph.Amplified(method, 1)


def test_a_preconditioned_solution():
    system = ph.LinearSystem([[4, 0.1], [0.1, 0.05]], B).preconditioned()
    options = {"method": ph.Amplified(ph.HHL(0.1), 8), "device": "model"}
    runs = [ph.estimate(system, ph.Solution(), shots=10**5, seed=seed, **options) for seed in range(60)]
    assert np.std([run.value for run in runs], axis=0) == pytest.approx(runs[0].stderr, rel=0.3)
    assert runs[0].value == pytest.approx(np.linalg.solve([[4, 0.1], [0.1, 0.05]], B), abs=4 * runs[0].stderr.max())
