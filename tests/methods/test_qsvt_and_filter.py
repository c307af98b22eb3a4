import warnings

import jax
import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval
from oracle import covers, random_matrix
from qiskit import qasm2
from qiskit_aer import AerSimulator

import psihhl_pl as ph
from psihhl_pl.backends.select import backend_for
from psihhl_pl.gates.operation import Part
from psihhl_pl.inverters.filter.inverter import KernelFilter
from psihhl_pl.inverters.queries import Query
from psihhl_pl.methods.estimator import estimator_for
from psihhl_pl.problem.quantities import problem_of
from psihhl_pl.templates import QSVT, Filter

RNG = np.random.default_rng(0)
DENSE = ph.LinearSystem(random_matrix(RNG, "definite", 4, kappa=3), RNG.normal(size=4))
SYSTEMS = {
    "dense": DENSE,
    "general": ph.LinearSystem(random_matrix(RNG, "general", 3, kappa=2, complex_=True), [1, 2j, -1]),
    "banded": ph.LinearSystem(scipy.sparse.diags_array([1.0, -5.0, 1.0], offsets=[-1, 0, 1], shape=(4, 4))),
    "padded": ph.LinearSystem(scipy.sparse.diags_array([3, 1j], offsets=[0, 1], shape=(3, 3), dtype=complex)),
    "pauli": ph.LinearSystem(3 * qp.Z(0) + qp.X(0) @ qp.Y(1) - 0.3 * qp.Z(1), qp.RX(0.4, 0), bounds=(2.5, 4)),
}
BOTH = pytest.mark.parametrize("kind", [ph.QSVT, ph.Filter])


def toy(kappa, b=(0, 0, 0, 1)):
    return ph.LinearSystem(np.diag([1 / kappa, 0.75, 0.5, 1]), b)


def experiments(system, quantity, method):
    return estimator_for(problem_of(system, quantity), method, ph.Clock()).experiments


def queries_in(gates):
    return sum(isinstance(g, Query) or (isinstance(g, Part) and queries_in(g.decomposition())) for g in gates)


@BOTH
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_fast_paths_and_the_queries_are_those_of_the_real_gates(kind, name):
    system, method = SYSTEMS[name], kind(tolerance=0.3)
    quantities = [
        ph.Solution(),
        ph.Overlap() if name == "dense" else ph.Expectation(qp.X(1) if system.shape[1] == 4 else np.tri(3)),
    ]
    for experiment in [each for quantity in quantities for each in experiments(system, quantity, method)[-2:]]:
        tape = qp.tape.QuantumScript(experiment.gates(), [qp.probs(range(experiment.qubits))])
        real = experiment.readout.from_probabilities(qp.execute([tape], qp.device("lightning.qubit"), None)[0])
        assert queries_in(tape.operations) == experiment.queries
        for device in ["lightning.qubit", "model"][: 1 + (name != "pauli")]:
            fast = backend_for(device, [experiment]).probabilities(experiment)
            found, wanted = (experiment.readout.histogram(outcomes).moments() for outcomes in (fast, real))
            np.testing.assert_allclose(found, wanted, atol=1e-11)


def test_the_filter_is_a_chebyshev_polynomial_of_the_singular_values():
    values, b, guess = np.array([0.05, -0.3, 0.5, 1]), np.array([0.1, 0.7, -0.5, 0.5]), 3.0
    inverter = KernelFilter(ph.LinearSystem(np.diag(values), b), guess, tolerance=0.1)
    both = np.r_[1, b] / 2**0.5
    _, singular, vectors = np.linalg.svd((np.eye(5) - np.outer(both, both)) * np.r_[1 / guess, values])
    cosines, degree, edge = np.sqrt(1 - singular**2), [0] * (inverter.queries - 1) + [1], np.sqrt(1 - 0.05**2)
    wanted = vectors.T @ (cosines * chebval(cosines / edge, degree) / chebval(1 / edge, degree) * vectors[:, 0])
    np.testing.assert_allclose(inverter.amplitudes(), [wanted[0] * b, wanted[1:]], atol=1e-12)


@pytest.mark.filterwarnings("ignore:A is (singular|rectangular)")
@settings(max_examples=40)
@given(
    st.sampled_from([ph.QSVT, ph.Filter]),
    st.sampled_from(["definite", "negative", "indefinite", "indefinite singular", "general", "general singular"]),
    st.sampled_from([1, 1.001, 3, 40, 700]),
    st.sampled_from([None, 1e-3, 1 / 30, 30]),
    st.integers(0, 2**32),
)
def test_every_quantity_is_within_its_bias_bound(kind, shape, kappa, factor, seed):
    rng = np.random.default_rng(seed)
    rows, columns, tolerance = rng.integers(2, 5) if "general" in shape else 3, 3, 1e-3
    A = 10.0 ** rng.integers(-3, 4) * random_matrix(rng, shape, rows, columns, kappa, True)
    x = np.linalg.pinv(A) @ A @ (rng.normal(size=A.shape[1]) + 1j * rng.normal(size=A.shape[1]))
    b = A @ x + (kind is ph.QSVT) * rng.normal(size=rows) * np.abs(A).max()
    x, system, op = np.linalg.pinv(A) @ b, ph.LinearSystem(A, b), np.diag(rng.uniform(-1, 1, A.shape[1]))
    norm, state = np.linalg.norm(x), b if len(b) == len(x) else np.ones(len(x))
    method = ph.QSVT(tolerance) if kind is ph.QSVT else ph.Filter(tolerance, factor and factor * norm)
    for quantity, truth, size in [
        (ph.Solution(), x, norm),
        (ph.Norm(), norm, norm),
        (ph.Overlap(state), np.vdot(state, x), np.linalg.norm(state) * norm),
        (ph.Expectation(op), np.vdot(x, op @ x), norm**2),
        (ph.Expectation(op, normalized=True), np.vdot(x, op @ x) / norm**2, 1),
    ]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A is|the bias bound", ph.PsiHHLWarning)
            result = ph.estimate(system, quantity, method)
        assert np.linalg.norm(result.value - truth) <= min(result.bias_bound, 2 * tolerance * size)


@pytest.mark.parametrize(
    "kappa, b", [(4, (1, 1, 1, 1)), (64, (0.1, 0, 0.2, 1)), (4096, (0, 0, 0, 1)), (4096, (1, 0, 0, 0))]
)
def test_the_filters_shots_do_not_grow_with_kappa(kappa, b):
    system = toy(kappa, b)
    result = ph.estimate(system, ph.Norm(), ph.Filter(), shots=30_000, seed=kappa)
    assert abs(result.value - np.linalg.norm(np.linalg.solve(system.A, b))) < 4 * result.stderr < 0.03 * result.value
    assert 0 < result.pilot_shots <= 3200
    assert result.queries <= 12 * kappa * (30_000 + result.pilot_shots)


@pytest.mark.parametrize("kappa", [1, 1.3, 2, 7, 17, 30, 4096, 4e5])
def test_queries_grow_as_kappa(kappa):
    for method, most in (ph.QSVT(), 10), (ph.Filter(), 12):
        assert experiments(ph.LinearSystem(np.diag([1, kappa])), ph.Norm(), method)[0].queries <= most * kappa


@pytest.mark.parametrize("factor", [1 / 30, 30])
def test_a_bad_guess_costs_only_shots(factor):
    system = toy(4096, (0.02, 0.3, 0.2, 1))
    truth, bad = system.exact(ph.Overlap()), ph.Filter(norm=factor * system.exact(ph.Norm()))
    assert ph.variance(system, ph.Overlap(), bad) > 20 * ph.variance(system, ph.Overlap(), ph.Filter())
    assert ph.estimate(system, ph.Overlap(), bad).value == pytest.approx(truth, abs=5e-4 * system.exact(ph.Norm()))
    assert (
        np.mean([covers(ph.estimate(system, ph.Overlap(), bad, shots=10**8, seed=i), truth) for i in range(40)]) > 0.85
    )


def test_a_pilot_never_takes_more_than_the_run():
    for shots in 3, 20, 500:
        with warnings.catch_warnings(action="ignore", category=ph.PsiHHLWarning):
            result = ph.estimate(toy(1000), ph.Norm(), ph.Filter(), shots=shots, seed=0)
        assert result.pilot_shots <= shots
        assert np.isfinite(result.value)


@pytest.mark.parametrize("device", ["model", "lightning.qubit"])
def test_the_slopes_in_the_norm_are_exact(device, float64):
    def variance(norm):
        return ph.variance(toy(8, (1, 1, 1, 1)), ph.Norm(), ph.Filter(norm=norm), device=device)

    assert float(jax.grad(variance)(5.0)) == pytest.approx(float(variance(5.001) - variance(4.999)) / 2e-3, rel=1e-5)


@pytest.mark.parametrize("kappa", [8, 1e6])
def test_the_filters_amplitudes_have_second_derivatives(kappa, float64):
    inverter = KernelFilter(toy(kappa, (1 / kappa, 1, 1, 1)), 2.0)
    low, middle, high = (inverter.at(2 + step).amplitudes() for step in (-1e-4, 0, 1e-4))
    for found in inverter.amplitudes(2), jax.jit(jax.hessian(lambda t: inverter.at(t).amplitudes()))(2.0):
        np.testing.assert_allclose(found, (high - 2 * middle + low) / 1e-8, atol=1e-5)


@BOTH
def test_a_tight_tolerance_is_met(kind):
    system = ph.LinearSystem(random_matrix(RNG, "indefinite", 4, kappa=200), RNG.normal(size=4))
    result, truth = ph.estimate(system, ph.Norm(), kind(1e-9)), np.linalg.norm(np.linalg.solve(system.A, system.b))
    assert abs(result.value - truth) <= result.bias_bound <= 1e-9 * truth


@BOTH
def test_out_to_qiskit_and_back(kind):
    steps = ph.plan(DENSE, ph.Solution(), kind())
    counts = [
        AerSimulator(seed_simulator=i).run(qasm2.loads(text), shots=shots).result().get_counts()
        for i, (text, shots) in enumerate(zip(steps.to_openqasm(), steps.allocate(100_000), strict=True))
    ]
    result = steps.estimate(counts, bit_order="qiskit")
    assert covers(result, np.linalg.solve(DENSE.A, DENSE.b), 0.999).all()
    assert np.linalg.norm(result.stderr) < 0.03 * np.linalg.norm(result.value)


@pytest.mark.parametrize("shape", ["definite", "general"])
def test_qsvt_on_a_dense_4_by_4_takes_few_cnots(shape):
    system = ph.LinearSystem(random_matrix(RNG, shape, 4, kappa=3, complex_=True), RNG.normal(size=4))
    assert ph.resources(system, ph.Solution(), ph.QSVT()).cnots <= 500


@BOTH
def test_millions_of_queries_are_counted_and_modelled_but_not_simulated(kind):
    system = toy(4e5, (1e-3, 1, 1, 1))
    assert ph.resources(system, ph.Norm(), kind()).cnots > 10**7
    result = ph.estimate(system, ph.Norm(), kind(), device="model")
    assert abs(result.value - system.exact(ph.Norm())) <= result.bias_bound < 1e-3 * result.value
    with pytest.raises(ph.TooLargeError, match=r'limit of 1,000,000 queries.*device="model"'):
        backend_for(None, experiments(system, ph.Norm(), kind()))
    with pytest.raises(ph.TooLargeError, match=r"limit of 100,000,000 queries.*ph.HHL"):
        experiments(toy(1e10), ph.Norm(), kind())


@BOTH
def test_preconditioned_and_large_systems(kind):
    scaled = ph.LinearSystem([[2e6, 10], [10, 2]], [1e4, 1]).preconditioned()
    chain = scipy.sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(5000, 5000), format="csc")
    large = ph.LinearSystem(chain, RNG.normal(size=5000), bounds=(1, 5), definite="positive")
    for system, x in (
        (scaled, np.linalg.solve(scaled.A, scaled.b)),
        (large, scipy.sparse.linalg.spsolve(chain, large.b)),
    ):
        result = ph.estimate(system, ph.Overlap(), kind(), device="model")
        assert abs(result.value - system.b @ x) <= result.bias_bound < 2e-3 * result.value
        if kind is ph.Filter:
            assert result.method.norm == pytest.approx(np.linalg.norm(x), rel=1e-5)


def test_tuning_finds_the_norm():
    system = toy(8, (1, 1, 1, 1))
    best = ph.tune(system, ph.Norm(), ph.Filter(norm=1e9), device="model")
    assert best.converged
    assert best.method.norm == pytest.approx(system.exact(ph.Norm()), rel=0.02)


def test_refusals():
    with pytest.raises(ph.InputError, match=r"0.71 of b's length is outside A's range.*ph.QSVT"):
        ph.estimate(ph.LinearSystem(np.diag([1, 0]), [1, 1]), ph.Norm(), ph.Filter(), shots=100)
    for kind in ph.QSVT, ph.Filter:
        with pytest.raises(ph.InputError, match=rf"too small for float64.*ph.{kind.__name__}\(tolerance=1e-12\)"):
            ph.estimate(DENSE, ph.Norm(), kind(tolerance=1e-16))
        for tolerance in 0, 1, np.nan, "small", None:
            with pytest.raises(ph.InputError, match="tolerance is"):
                kind(tolerance)
    for norm in 0, -1, np.inf, np.nan, "1", 1j:
        with pytest.raises(ph.InputError, match="norm is"):
            ph.Filter(norm=norm)


@pytest.mark.parametrize("name", ["general", "banded"])
def test_the_templates_leave_what_they_say_on_any_wires(name):
    system = SYSTEMS[name]
    b, x = system.b / np.linalg.norm(system.b), np.linalg.solve(scipy.sparse.csr_array(system.A).toarray(), system.b)
    for make in lambda w: QSVT(system, w, 0.01), lambda w: Filter(0.7, system, w, 0.01):
        template = make([f"w{wire}" for wire in make(None).wires])

        @qp.qnode(qp.device("lightning.qubit", wires=template.wires))
        def circuit(template=template):
            qp.StatePrep(b, template.register, pad_with=0)
            qp.apply(template)
            return qp.state()

        wrong, right = circuit().reshape(2, 2 ** len(template.work), -1)[:, 0]
        if isinstance(template, QSVT):
            wanted = 0 * b, template.scale * x / np.linalg.norm(system.b)
        else:
            wanted = np.array([b, template.scale * x]) / (1 + np.linalg.norm(template.scale * x) ** 2)
        np.testing.assert_allclose([wrong[: len(b)], right[template.offset :][: len(x)]], wanted, atol=5e-3)


def test_the_filters_template_can_be_trained(float64):
    system = ph.LinearSystem([[2, 0.5], [0.5, 1.5]], [0, 1])
    size = system.exact(ph.Norm())

    @qp.qnode(qp.device("lightning.qubit"))
    def share(norm):
        qp.X(3)
        return qp.expval(qp.Projector([0, 0], Filter(norm, system, tolerance=0.01).work))

    assert jax.grad(share)(0.6) == pytest.approx(2 * 0.6 * size**2 / (0.36 + size**2) ** 2, rel=1e-2)
