"""The variance from the QNodes' own probabilities, against `ph.variance`, which runs none of them."""

import jax
import numpy as np
import optax
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph

SYSTEM, CLOCK = ph.LinearSystem([[1.125, 0.875], [0.875, 1.125]], [3, 2]), ph.TextbookClock(3)  # κ = 8


def from_qnodes(quantity):
    def variance(method):
        plan = ph.plan(SYSTEM, quantity, method, clock=CLOCK)
        return plan.variance([qnode() for qnode in plan.qnodes()])

    return variance


def on_model(quantity):
    return lambda method: ph.variance(SYSTEM, quantity, method, clock=CLOCK, device="model")


@pytest.fixture(scope="module", params=[ph.Overlap(), ph.Expectation(qp.Z(0))], ids=["overlap", "expectation"])
def compiled(request):
    """A quantity, and the function that gives its variance and gradient from the QNodes."""
    return request.param, jax.jit(jax.value_and_grad(from_qnodes(request.param)))


def test_it_and_its_gradient_are_those_of_variance(compiled, float64):
    quantity, ours = compiled
    theirs = jax.value_and_grad(on_model(quantity))

    @settings(max_examples=4)
    @given(alpha=st.floats(0.05, 1.4), gamma=st.floats(0.1, 0.999))
    def check(alpha, gamma):
        method = ph.PsiHHL(alpha, gamma, "optimal")
        found, expected = ours(method), theirs(method)
        np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), rtol=1e-9)

    check()


def test_an_open_loop_ends_where_tune_does(compiled, float64):
    quantity, ours = compiled
    method, optimizer = ph.PsiHHL(gamma=0.9, split="optimal"), optax.adam(0.1, b1=0.5)
    state = optimizer.init(method)
    for _ in range(15):
        value, slopes = ours(method)
        updates, state = optimizer.update(jax.tree.map(lambda x, value=value: x / value, slopes), state)  # of log V
        method = optax.apply_updates(method, updates).clip()
    best = ph.tune(SYSTEM, quantity, ph.PsiHHL(), clock=CLOCK, device="model")
    assert ours(method)[0] == pytest.approx(best.variance, rel=0.01)


@pytest.mark.parametrize(
    ("quantity", "method"),
    [
        (ph.Solution(), ph.PsiHHL(0.4, 0.9, (1, 2))),
        (ph.Norm(), ph.PsiHHL(0.0)),
        (ph.Overlap([1, 1j]), ph.Balanced()),
        (ph.Norm(), ph.Amplified(ph.HHL(), 1)),
        (ph.Overlap(), ph.Mitigated(ph.Spectral())),
    ],
)
def test_other_plans(quantity, method, float64):
    np.testing.assert_allclose(from_qnodes(quantity)(method), on_model(quantity)(method), rtol=1e-9)


def test_an_operator_on_the_walk(float64):
    question = ph.LinearSystem(ph.operators.Laplacian(2), [1, 0.5]), ph.Overlap(), ph.PsiHHL(0.4, 0.9)
    plan = ph.plan(*question)
    found = plan.variance([qnode() for qnode in plan.qnodes()])
    np.testing.assert_allclose(found, ph.variance(*question, device="model"), rtol=1e-9)


def test_the_wrong_probabilities_are_refused():
    plan = ph.plan(SYSTEM, ph.Norm(), ph.HHL(), clock=CLOCK)
    for probabilities, cause in ([], "has 1 circuits"), ([np.ones(4) / 4], "shape"), ([np.ones(32)], "sum to 1"):
        with pytest.raises(ph.InputError, match=cause):
            plan.variance(probabilities)


@pytest.mark.parametrize("quantity", [ph.Overlap(), ph.Expectation(qp.Z(0))])
def test_at_alpha_zero_a_plan_takes_all_the_papers_circuits(quantity, float64):
    found = [
        ph.circuits.hhl1(SYSTEM, quantity, clock=CLOCK)(0.9),
        ph.circuits.hhl2(SYSTEM, quantity, clock=CLOCK)(0.0, 0.9),
    ]
    if isinstance(quantity, ph.Expectation):
        found.append(ph.circuits.cross_term(SYSTEM, quantity, clock=CLOCK)(0.0, 0.9))
    plan = ph.plan(SYSTEM, quantity, ph.PsiHHL(0.0, 0.9, "optimal"), clock=CLOCK)
    np.testing.assert_allclose(plan.variance(found), on_model(quantity)(ph.HHL(0.9)), rtol=1e-9)
    np.testing.assert_allclose(plan.value(found), plan.value([qnode() for qnode in plan.qnodes()]), rtol=1e-9)
