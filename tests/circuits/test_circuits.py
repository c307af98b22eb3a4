"""The library's own QNodes, and their derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import TOY_B, moments

import psihhl_pl as ph
from psihhl_pl.tools.arrays import enable_x64

A = np.array([[0.75, 0.25], [0.25, 0.75]])  # eigenvalues 1/2 and 1
SYSTEM, CLOCK = ph.LinearSystem(A), ph.TextbookClock(2)
TILTED = ph.LinearSystem(A, [0.8, -0.6])


def closed_form(x):
    """The probabilities of HHL₂ on TILTED with no readout, as [ancilla, clock, system]. The clock is exact."""
    values, vectors = np.linalg.eigh(A)
    turns = x[0] + jnp.arcsin(x[1] / 2 / values.round(12))
    states = jnp.stack([jnp.cos(turns), jnp.sin(turns)]) * (vectors.T @ TILTED.b) @ vectors.T
    return jnp.zeros((2, 4, 2)).at[:, 0].set(states**2).ravel()


def of_a_point(device=None, change=lambda circuit: circuit):
    circuit = change(ph.circuits.hhl2(TILTED, ph.Norm(), clock=CLOCK, device=device))
    return lambda x: circuit(x[0], x[1])


def assert_close(found, expected, rtol):
    np.testing.assert_allclose(found, expected, rtol=0, atol=rtol * np.abs(expected).max())


@pytest.fixture(scope="module")
def exact():
    """The closed form's Jacobian and Hessian, in float64."""
    both = jax.jit(lambda x: (jax.jacfwd(closed_form)(x), jax.hessian(closed_form)(x)))

    def at(x):
        with enable_x64(True):
            return [np.asarray(found) for found in both(np.asarray(x, float))]

    return at


def test_jacobian_and_hessian_are_exact_everywhere(exact):
    circuit = of_a_point()
    both = jax.jit(lambda x: (jax.jacrev(circuit)(x), jax.hessian(circuit)(x)))

    @settings(max_examples=8)
    @given(alpha=st.floats(0, 1.5), digits=st.floats(0.1, 6))
    def check(alpha, digits):
        x = np.array([alpha, 1 - 10**-digits])
        with enable_x64(True):
            for found, expected in zip(both(x), exact(x), strict=True):
                assert_close(found, expected, 1e-9)

    check()


def test_a_third_derivative_in_float32():
    def third(function):
        return jax.jit(jax.jacfwd(jax.jacrev(jax.grad(lambda x: function(x)[9]))))(jnp.array([0.4, 0.8]))

    assert_close(third(of_a_point()), third(closed_form), 1e-5)


@pytest.mark.parametrize(
    ("device", "rtol"),
    [
        (qp.device("default.qubit", wires=[3, "a", 0, 1, "spare"]), 1e-12),
        (qp.device("lightning.qubit", wires=[2, 1, 0, 3, 4]), 1e-12),
        (qp.device("lightning.qubit", c_dtype=np.complex64), 1e-5),
        (qp.device("default.mixed"), 1e-5),
    ],
)
def test_other_simulators_and_wires(device, rtol, exact):
    x = np.array([0.4, 0.8])
    with enable_x64(True):
        assert_close(jax.jit(jax.hessian(of_a_point(device)))(x), exact(x)[1], rtol)


def test_a_plans_qnodes_with_a_fitted_clock_and_controls():
    system, clock = ph.LinearSystem([[1, 0.3j], [0.2, -0.6]], [1, 2j]), ph.Clock(3)

    def probabilities(x):
        return ph.plan(system, ph.Overlap(), ph.PsiHHL(x[0], x[1]), clock=clock).qnodes()[-1]()

    x = np.array([0.4, 0.8])
    expected = [(probabilities(x + step) - probabilities(x - step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    with enable_x64(True):
        assert_close(jax.jit(jax.jacfwd(probabilities))(x).T, expected, 1e-8)


@pytest.mark.parametrize(("name", "gamma"), [("lightning.qubit", 1 - 1e-6), ("default.mixed", 0.8)])
def test_a_transformed_qnode_has_an_exact_slope_in_few_runs(name, gamma, exact):
    device, x = qp.device(name), np.array([0.4, gamma])
    with enable_x64(True), qp.Tracker(device) as tracker:
        assert_close(jax.jit(jax.jacobian(of_a_point(device, qp.transforms.cancel_inverses)))(x), exact(x)[0], 1e-9)
    assert tracker.totals["executions"] == 1 + 2 + 4


@pytest.mark.parametrize(
    ("method", "x"), [(lambda gamma: ph.Amplified(ph.HHL(gamma), 1), 0.8), (lambda norm: ph.Filter(0.5, norm), 1.8)]
)
def test_circuits_that_are_not_linear_in_their_parameter(method, x):
    def probabilities(x):
        return ph.plan(TILTED, ph.Norm(), method(x), clock=CLOCK).qnodes()[-1]()

    assert_close(
        jax.jit(jax.jacfwd(probabilities))(x), (probabilities(x + 1e-5) - probabilities(x - 1e-5)) / 2e-5, 1e-5
    )


def test_the_slope_at_gamma_1_is_that_just_inside(exact):
    x = np.array([0.4, 1])
    with enable_x64(True):
        for circuit in (of_a_point(), of_a_point(change=qp.transforms.cancel_inverses)):
            assert_close(jax.jit(jax.jacfwd(circuit))(x)[:, 1], exact(x - [0, 1e-5])[0][:, 1], 1e-9)


def test_a_transformed_qnode_refuses_a_second_derivative():
    circuit = qp.transforms.cancel_inverses(ph.circuits.hhl1(TILTED, clock=CLOCK))
    with pytest.raises(ph.InputError, match="only first derivatives"):
        jax.jacfwd(jax.jacfwd(circuit))(0.8)


def test_broadcasting_and_the_range_of_gamma():
    circuit, gammas = ph.circuits.hhl1(TILTED, clock=CLOCK), np.array([0.5, 1, 1.2, 0, np.nan], np.float32)
    found = jax.jit(circuit)(gammas)
    assert_close(found[:2], circuit(gammas[:2]), 1e-6)
    assert np.isnan(found[2:]).all()
    with pytest.raises(ph.InputError, match=r"gamma=1\.2 is out of range"):
        jax.jacfwd(circuit)(1.2)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_the_papers_qnodes_differentiate_in_few_runs(x64, wrap):
    device, system, clock = qp.device("lightning.qubit"), ph.examples.toy(5), ph.TextbookClock(5)
    first, second = (make(system, clock=clock, device=device) for make in (ph.circuits.hhl1, ph.circuits.hhl2))
    assert isinstance(second, qp.QNode)

    def expected(alpha, gamma):
        _, _, p1, p0, cross = moments(5, TOY_B, gamma)
        return p0 * np.sin(alpha) ** 2 + p1 * np.cos(alpha) ** 2 + cross * np.sin(2 * alpha)

    with enable_x64(x64), qp.Tracker(device) as tracker:
        slopes = wrap(jax.grad(lambda a, g: second(a, g).reshape(2, -1)[1].sum(), (0, 1)))(1.0, 0.8)
        differences = [(expected(1 + da, 0.8 + dg) - expected(1 - da, 0.8 - dg)) / 2e-6 for da, dg in 1e-6 * np.eye(2)]
        assert np.array(slopes) == pytest.approx(differences, rel=1e-4)
        assert tracker.totals["executions"] <= 6
        edge = wrap(jax.grad(lambda g: first(g).reshape(2, -1)[1].sum()))(1.0)
        assert edge == pytest.approx(2 * moments(5)[2], rel=1e-3)


def test_autograd_agrees_with_jax():
    circuit = ph.circuits.hhl2(SYSTEM, clock=CLOCK)
    found = qp.jacobian(circuit)(qp.numpy.array(0.4), qp.numpy.array(0.8))
    assert np.array(found) == pytest.approx(np.array(jax.jacobian(circuit, (0, 1))(0.4, 0.8)), abs=1e-5)


def test_the_qnodes_take_shots_vmap_and_transforms():
    circuit = ph.circuits.hhl2(SYSTEM, ph.Norm(), clock=CLOCK, device=qp.device("lightning.qubit", seed=1))
    exact = jax.jacobian(circuit, (0, 1))(0.4, 0.8)
    assert np.array(jax.jacobian(qp.set_shots(circuit, 100_000), (0, 1))(0.4, 0.8)) == pytest.approx(
        np.array(exact), abs=0.03
    )
    lowered = qp.transforms.decompose(circuit, gate_set={"RX", "RY", "RZ", "CNOT", "GlobalPhase"})
    assert np.array(jax.jacobian(lowered, (0, 1))(0.4, 0.8)) == pytest.approx(np.array(exact), abs=1e-4)
    batch = jax.jit(jax.vmap(circuit))(jnp.array([0.1, 0.4]), jnp.array([0.5, 0.8]))
    assert np.array(batch) == pytest.approx(np.array([circuit(0.1, 0.5), circuit(0.4, 0.8)]), abs=1e-6)


def test_a_plans_value_is_pure_jax_and_undoes_the_mixing(float64):
    system, quantity, clock = ph.examples.toy(3), ph.Expectation(qp.X(0)), ph.TextbookClock(3)
    first, second, third = (
        getattr(ph.circuits, name)(system, quantity, clock=clock) for name in ("hhl1", "hhl2", "cross_term")
    )

    def value(method):
        probabilities = [
            first(method.gamma),
            second(method.alpha, method.gamma),
            third(method.alpha, method.gamma),
        ]
        return ph.plan(system, quantity, method, clock=clock).value(probabilities)

    found, slopes = jax.jit(jax.value_and_grad(value))(ph.PsiHHL(0.7, 0.9))
    assert found == pytest.approx(2 * (0.4 * 0.4 + 0.01 / 0.75), rel=1e-9)
    assert np.abs(jax.tree.leaves(slopes)).max() < 1e-6


def test_a_qnode_may_wait_for_a_jitted_variance():
    @jax.jit
    def angle(method, x):
        return 0.4 + 0 * ph.variance(SYSTEM, ph.Overlap(), jax.tree.map(lambda p: p + 0 * (x @ x).sum(), method))

    circuit = ph.circuits.hhl2(SYSTEM, clock=CLOCK)
    pending = angle(ph.PsiHHL(), jnp.ones((1500, 1500)))
    assert np.array(circuit(pending, 0.8)) == pytest.approx(circuit(0.4, 0.8), abs=1e-6)
