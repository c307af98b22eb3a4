"""The variance from the QNodes' own probabilities, against `ph.variance`, which runs none of them."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph

SYSTEM, CLOCK = ph.LinearSystem([[1.125, 0.875], [0.875, 1.125]], [3, 2]), ph.TextbookClock(3)  # κ = 8
QUANTITIES = [ph.Overlap(), ph.Expectation(qp.Z(0))]


def from_qnodes(quantity):
    def variance(method):
        plan = ph.plan(SYSTEM, quantity, method, clock=CLOCK)
        return plan.variance([qnode() for qnode in plan.qnodes()])

    return variance


def on_model(quantity):
    return lambda method: ph.variance(SYSTEM, quantity, method, clock=CLOCK, device="model")


@pytest.mark.parametrize(("quantity", "split"), list(zip(QUANTITIES, ["optimal", (1, 2, 3)], strict=True)))
def test_it_and_its_gradient_are_those_of_variance(quantity, split, float64):
    ours, theirs = jax.jit(jax.value_and_grad(from_qnodes(quantity))), jax.value_and_grad(on_model(quantity))

    @settings(max_examples=4)
    @given(alpha=st.floats(0.05, 1.4), gamma=st.floats(0.1, 0.999))
    def check(alpha, gamma):
        method = ph.PsiHHL(alpha, gamma, split)
        found, expected = (np.array(jax.tree.leaves(function(method))) for function in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=1e-9)

    check()


@pytest.mark.parametrize(
    ("quantity", "method"),
    [
        (ph.Solution(), ph.PsiHHL(0.4, 0.9)),
        (ph.Norm(), ph.PsiHHL(0.0)),
        (ph.Overlap([1, 1j]), ph.Balanced()),
        (ph.Norm(), ph.Amplified(ph.HHL(), 1)),
        (ph.Overlap(), ph.Mitigated(ph.Spectral())),
    ],
)
def test_other_plans(quantity, method, float64):
    np.testing.assert_allclose(from_qnodes(quantity)(method), on_model(quantity)(method), rtol=1e-9)


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_an_open_loop_in_float32_ends_where_tune_does(quantity):
    method, optimizer = ph.PsiHHL(gamma=0.9, split="optimal"), optax.adam(0.1, b1=0.5)
    state, slopes = optimizer.init(method), jax.jit(jax.grad(lambda method: jnp.log(from_qnodes(quantity)(method))))
    for _ in range(20):
        updates, state = optimizer.update(slopes(method), state)
        method = optax.apply_updates(method, updates).clip()
    best = ph.tune(SYSTEM, quantity, ph.PsiHHL(), clock=CLOCK, device="model")
    assert on_model(quantity)(method) == pytest.approx(best.variance, rel=0.01)


def test_the_wrong_probabilities_are_refused():
    plan = ph.plan(SYSTEM, ph.Norm(), ph.HHL(), clock=CLOCK)
    for probabilities, cause in ([], "has 1 circuits"), ([np.ones(4) / 4], "shape"), ([np.ones(32)], "sum to 1"):
        with pytest.raises(ph.InputError, match=cause):
            plan.variance(probabilities)
