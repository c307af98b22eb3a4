"""Derivatives of the variance against those of its closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from jax.test_util import check_grads
from oracle import random_matrix

import psihhl_pl as ph
from psihhl_pl.tools.arrays import enable_x64

OVERLAP, CLOCK = ph.Overlap(), ph.TextbookClock(4)


def on_bins(seed):
    """A dense complex system whose eigenvalues fall on the clock's bins."""
    rng = np.random.default_rng(seed)
    vectors = np.linalg.eigh(random_matrix(rng, "definite", 4, complex_=True))[1]
    values = np.r_[1, 8, rng.integers(2, 8, 2)] / 8
    return ph.LinearSystem(vectors * values @ vectors.conj().T, rng.normal(size=4))


def closed_form(system, x):
    alpha, gamma = x
    values, vectors = np.linalg.eigh(system.A)
    values, weights = np.round(8 * values) / 8, np.abs(system.b @ vectors.conj()) ** 2
    p, r = weights / weights.sum(), gamma * values[0] / values
    w = jnp.sqrt((1 - r) * (1 + r))
    mixed = w * jnp.sin(alpha) + r * jnp.cos(alpha)
    first, second = ((p @ k**2 - (p @ k) ** 4) / (4 * (p @ k) ** 2) for k in (w, mixed))
    return 2 * (jnp.sin(alpha) ** 2 * first + second) / (jnp.cos(alpha) * gamma * values[0] / weights.sum()) ** 2


def variance(system, device):
    return lambda x: ph.variance(system, OVERLAP, ph.PsiHHL(x[0], x[1]), clock=CLOCK, device=device)


@pytest.mark.parametrize("device", ["lightning.qubit", "model"])
@pytest.mark.parametrize(
    ("system", "wrap"), [(ph.examples.toy(3), jax.jit), (on_bins(0), lambda f: f)], ids=["toy, jit", "dense, eager"]
)
def test_gradient_and_hessian_up_to_the_edge(system, wrap, device, float64):
    for order, tolerance in (jax.grad, 1e-8), (jax.hessian, 1e-6):
        ours, theirs = wrap(order(variance(system, device))), jax.jit(order(lambda x: closed_form(system, x)))
        for point in (0.3, 0.5), (1.0, 1 - 1e-6):
            assert np.array(ours(jnp.array(point))) == pytest.approx(np.array(theirs(jnp.array(point))), rel=tolerance)


def test_check_grads_to_second_order(float64):
    check_grads(variance(ph.examples.toy(3), None), (jnp.array([0.6, 0.7]),), order=2)


def test_a_third_derivative_and_float32_under_every_nesting():
    system, point = ph.examples.toy(3), jnp.array([0.5, 0.75])
    with enable_x64(True):
        slopes = np.array(jax.grad(closed_form, 1)(system, np.array(point, float)))
        third = float(jax.grad(jax.grad(jax.grad(lambda g: closed_form(system, (0.5, g)))))(0.75))
    for device in "model", None:
        function = variance(system, device)
        assert np.array(jax.vmap(jax.grad(jax.jit(function)))(point[None])[0]) == pytest.approx(slopes, rel=1e-6)
    assert jax.jit(jax.grad(jax.grad(jax.grad(lambda g: function((0.5, g))))))(0.75) == pytest.approx(third, rel=1e-6)


def test_the_model_is_pure_jax():
    assert "callback" not in str(
        jax.make_jaxpr(jax.value_and_grad(variance(ph.examples.toy(3), "model")))(jnp.ones(2) / 2)
    )


def test_at_an_edge_the_other_leaves_keep_their_slopes(float64):
    system = ph.examples.toy(3)
    slopes = jax.grad(variance(system, "model"))
    assert slopes(jnp.array([0.4, 1]))[0] == pytest.approx(
        float(jax.grad(lambda a: closed_form(system, (a, 1.0)))(0.4)), rel=1e-9
    )
    assert slopes(jnp.array([0.4, 1]))[1] == pytest.approx(float(slopes(jnp.array([0.4, 1 - 1e-5]))[1]), rel=1e-6)
    plain = jax.grad(lambda m: ph.variance(system, OVERLAP, m, clock=CLOCK, device="model"))(ph.HHL(0.8))
    assert slopes(jnp.array([0, 0.8]))[1] == pytest.approx(float(plain.gamma), rel=1e-9)


def test_on_another_device_alpha_is_exact_and_gamma_close(float64):
    system, clock = ph.LinearSystem(np.diag([0.5, 1]), [1, 0.7]), ph.TextbookClock(2)

    def function(x):
        return ph.variance(system, OVERLAP, ph.PsiHHL(x[0], x[1]), clock=clock, device=qp.device("default.mixed"))

    point = jnp.array([0.5, 0.9])
    slopes, expected = jax.grad(function)(point), jax.grad(closed_form, 1)(system, point)
    assert slopes[0] == pytest.approx(float(expected[0]), rel=1e-11)
    assert slopes[1] == pytest.approx(float(expected[1]), rel=1e-6)
    assert np.array(jax.hessian(function)(point)) == pytest.approx(
        np.array(jax.hessian(closed_form, 1)(system, point)), rel=1e-4
    )
