"""The closed forms for the toy systems."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pennylane as qp
import pytest
from oracle import REFERENCE, TOY_B, moments, stage_variances

import psihhl_pl as ph
from psihhl_pl.tools.arrays import enable_x64

rows = pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row[0]}-{row[1][1]}")
OVERLAP = ph.Overlap()


def relative(n, b, method, device="model"):
    system = ph.examples.toy(n, b)
    return (
        float(ph.variance(system, OVERLAP, method, clock=ph.TextbookClock(n), device=device))
        / system.exact(OVERLAP) ** 2
    )


def toy5(method, device=None):
    return ph.variance(ph.examples.toy(5), OVERLAP, method, clock=ph.TextbookClock(5), device=device)


@rows
def test_values_and_variances(row, float64):
    n, b, value, hhl, paper, _, _, spectral = row
    device = "model" if n > 13 else None
    s, _, p1, _, _ = moments(n, b)
    for method in ph.HHL(), ph.PsiHHL(), ph.Spectral(), ph.PsiHHL(0.4, 0.7, readout="hadamard"):
        result = ph.estimate(ph.examples.toy(n, b), OVERLAP, method, clock=ph.TextbookClock(n), device=device)
        assert result.value == pytest.approx(value, rel=1e-8)
        assert (result.stderr, result.reliable, result.shots) == (0, True, None)
    assert relative(n, b, ph.HHL(), device) == pytest.approx((p1 - s**4) / (4 * s**4), rel=1e-7)
    assert relative(n, b, ph.HHL(), device) == pytest.approx(hhl, rel=5e-4)
    assert relative(n, b, ph.HHL(readout="uncompute"), device) == pytest.approx((1 - s**2) / (4 * s**2), rel=1e-7)
    assert relative(n, b, ph.HHL(readout="hadamard"), device) == pytest.approx((1 + p1) / (2 * s**2) - 1, rel=1e-7)
    assert relative(n, b, ph.Spectral(), device) == pytest.approx(spectral, rel=5e-4)
    for degrees, expected in zip((60, 70, 80), paper, strict=True):
        assert relative(n, b, ph.PsiHHL(math.radians(degrees)), device) == pytest.approx(expected, rel=5e-4)


def test_splits(float64):
    stages = stage_variances(5, TOY_B, 0.4, 0.9)
    assert relative(5, TOY_B, ph.PsiHHL(0.4, 0.9, (0.3, 0.7))) == pytest.approx(stages @ [1 / 0.3, 1 / 0.7])
    assert relative(5, TOY_B, ph.PsiHHL(0.4, 0.9, "optimal")) == pytest.approx(np.sqrt(stages).sum() ** 2)


def test_postselection_point():
    _, _, p1, p0, _ = moments(5, gamma=0.8)
    found = ph.postselection(ph.examples.toy(5), ph.PsiHHL(1.0, 0.8), clock=ph.TextbookClock(5))
    assert found == pytest.approx((p0, p1, 1 - 0.7552377725, 0.7552377725, p0, 0.0088567226, 0.7552377725), abs=1e-9)


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_gradient_through_lightning(x64, wrap):
    with enable_x64(x64):
        value, slopes = wrap(jax.value_and_grad(toy5))(ph.PsiHHL(1.0, 0.8))
        assert value.dtype == (jnp.float64 if x64 else jnp.float32)
        assert (value, slopes.alpha, slopes.gamma) == pytest.approx((191.375628, -37.49600, -491.07985), rel=1e-5)
    assert not jax.config.jax_enable_x64


def test_float64_by_context_holds_when_jit_runs_on_another_thread():
    with enable_x64(True):
        heavy = jax.jit(lambda method, x: toy5(method) + 0 * (x @ x).sum())
        assert float(heavy(ph.PsiHHL(1.0, 0.8), jnp.ones((800, 800)))) == pytest.approx(191.375628, rel=1e-8)


def test_gradient_of_the_shares(float64):
    stages = stage_variances(5, TOY_B, 0.4) * 1.2401333333**2
    expected = np.array(jax.grad(lambda f: (stages / f).sum() * f.sum())(jnp.array([0.3, 0.7])))
    assert np.array(jax.grad(toy5)(ph.PsiHHL(0.4, split=(0.3, 0.7))).split) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("qubits", [3, 10])
def test_a_gradient_takes_few_runs_at_any_clock_size(qubits):
    device, system, clock = qp.device("lightning.qubit"), ph.examples.toy(qubits), ph.TextbookClock(qubits)
    with qp.Tracker(device) as tracker:
        jax.grad(lambda m: ph.variance(system, OVERLAP, m, clock=clock, device=device))(ph.PsiHHL(1.0, 0.8))
    assert 3 <= tracker.totals["executions"] <= 8


@pytest.mark.parametrize("device", [None, "model"])
@pytest.mark.parametrize("split", [None, "optimal"])
def test_a_grid_with_its_edges_equals_the_loop(device, split):
    alphas, gammas = (x.ravel() for x in np.meshgrid([0.0, 0.3, 1.2], [0.5, 1.0]))
    function = jax.value_and_grad(lambda a, g: toy5(ph.PsiHHL(a, g, split), device), (0, 1))
    values, slopes = jax.jit(jax.vmap(function))(alphas, gammas)
    loop = [toy5(ph.PsiHHL(a, g, split), device) for a, g in zip(alphas, gammas, strict=True)]
    assert np.array(values) == pytest.approx(np.array(loop), rel=1e-5)
    assert np.isfinite(slopes).all()
    assert np.array(toy5(ph.PsiHHL(alphas, gammas, split), device)) == pytest.approx(np.array(loop), rel=1e-5)


def test_slopes_at_the_edges_point_the_right_way(float64):
    def slopes(system, method, n):
        return jax.grad(lambda m: ph.variance(system, OVERLAP, m, clock=ph.TextbookClock(n), device="model"))(method)

    assert slopes(ph.examples.toy(8), ph.PsiHHL(0.0, split="optimal"), 8).alpha < 0
    assert slopes(ph.examples.toy(13, (1, 0.1, 0.1, 0.1)), ph.PsiHHL(0.0, split="optimal"), 13).alpha > 0
    assert slopes(ph.examples.toy(13, (1, 0.1, 0.1, 0.1)), ph.HHL(), 13).gamma < 0
    assert slopes(ph.examples.toy(13, (1, 1, 1, 1)), ph.PsiHHL(0.36, split="optimal"), 13).gamma > 0
    identity = ph.LinearSystem(2 * np.eye(2))
    assert np.isfinite(jax.tree.leaves(slopes(identity, ph.PsiHHL(), 2))).all()
    assert ph.tune(identity, OVERLAP, ph.PsiHHL(), clock=ph.TextbookClock(2)).variance < 1e-12


def test_what_the_variance_cannot_give_is_never_silent():
    for scale in 1e-15, 1e15:
        with pytest.warns(ph.PsiHHLWarning, match="range of float32"):
            ph.variance(ph.LinearSystem(np.diag([1, 2]), [scale, scale]), OVERLAP, ph.HHL())


def test_out_of_range_is_refused_or_nan():
    outside = jax.tree.map(lambda x: x + 0.5, ph.PsiHHL())
    with pytest.raises(ph.InputError, match="gamma"):
        toy5(outside)
    assert np.isnan(jax.jit(toy5)(outside))
    assert np.isfinite(jax.jit(toy5)(outside.clip()))


@rows
def test_tune_reaches_the_reference(row):
    n, b, value, _, _, tuned, balanced, _ = row
    for device in ["model", *[None] * (n <= 8)]:
        options = {"clock": ph.TextbookClock(n), "device": device}
        best = ph.tune(ph.examples.toy(n, b), OVERLAP, ph.PsiHHL(), **options)
        assert best.converged
        assert best.variance / value**2 == pytest.approx(tuned, rel=2e-3)
        assert relative(n, b, best.method) == pytest.approx(tuned, rel=2e-3)
    if balanced:
        best = ph.tune(ph.examples.toy(n, b), OVERLAP, ph.Balanced(), **options)
        assert best.variance / value**2 == pytest.approx(balanced, rel=0.01)


@pytest.mark.parametrize("row", [REFERENCE[2], *REFERENCE[5:]], ids=["toy", "gamma below 1", "alpha 0"])
def test_the_hand_written_loop_gets_there(row):
    n, b, value, _, _, tuned, _, _ = row
    system, method, optimizer = ph.examples.toy(n, b), ph.PsiHHL(split="optimal"), optax.adam(0.1)
    loss = jax.jit(
        jax.value_and_grad(
            lambda m: jnp.log(ph.variance(system, OVERLAP, m, clock=ph.TextbookClock(n), device="model"))
        )
    )
    state, losses = optimizer.init(method), []
    for _ in range(150):
        found, slopes = loss(method)
        updates, state = optimizer.update(slopes, state)
        method = optax.apply_updates(method, updates).clip()
        losses.append(found)
    assert np.exp(losses[-1]) / value**2 == pytest.approx(tuned, rel=0.01)


@pytest.mark.filterwarnings("ignore:the clock is too coarse")
@pytest.mark.parametrize("device", [None, "model"])
@pytest.mark.parametrize("system", ph.examples.singular())
def test_the_papers_singular_systems(system, device):
    options = {"clock": ph.TextbookClock(3), "device": device}
    assert ph.postselection(system, ph.PsiHHL(1.0), **options)[:4] == pytest.approx(
        (1, 0, np.cos(1) ** 2, np.sin(1) ** 2), abs=1e-12
    )
    for clock in ph.TextbookClock(3), None:
        with pytest.warns(ph.PsiHHLWarning, match="singular.*least-squares"):
            result = ph.estimate(system, OVERLAP, ph.PsiHHL(), clock=clock, device=device)
        assert abs(result.value) <= result.bias_bound < 1e-9
