from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph
from psihhl_pl.tools.arrays import enable_x64

A = np.array([[2.0, 1], [0.5, 3]])
b = np.array([1.0, -2])
on_model = partial(ph.linalg.solve, device="model")
sampled = partial(on_model, shots=10**4)


def loss_through(solve):
    return lambda A, b: jnp.sum(jnp.abs(solve(A, b) - 0.3) ** 2)


def gap(found, expected):
    found, expected = (np.concatenate([np.ravel(x) for x in jax.tree.leaves(tree)]) for tree in (found, expected))
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def assert_close(found, expected, rtol=5e-3):
    assert jax.tree.map(lambda x: (x.shape, x.dtype), found) == jax.tree.map(lambda x: (x.shape, x.dtype), expected)
    assert max(jax.tree.leaves(jax.tree.map(gap, found, expected))) < rtol


@partial(jax.jit, static_argnums=0)
def both_modes(solve, point, tangents, cotangent):
    return jax.jvp(solve, point, tangents), jax.vjp(solve, *point)[1](cotangent)


@pytest.mark.parametrize("is_complex", [False, True])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**31), hermitian=st.booleans())
def test_both_modes_match_jax_on_any_system(seed, hermitian, is_complex):
    rng, size = np.random.default_rng(seed), 3

    def normal(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    left, _, right = np.linalg.svd(normal(size, size))
    values = rng.uniform(1, 4, size) * rng.choice([-1, 1], size)
    point = left * values @ (left.conj().T if hermitian else right), normal(size)
    tangents, cotangent = (normal(size, size), normal(size)), normal(size)

    assert_close(*(both_modes(solve, point, tangents, cotangent) for solve in (on_model, jnp.linalg.solve)))


@pytest.mark.parametrize("derivative", [jax.grad, jax.hessian, lambda f, i: jax.jacrev(jax.jacrev(f, i), i)])
def test_compiled_derivatives_on_lightning(derivative):
    found, expected = (jax.jit(derivative(loss_through(s), (0, 1)))(A, b) for s in (ph.linalg.solve, jnp.linalg.solve))
    assert_close(found, expected)


def test_a_third_derivative():
    third = jax.grad(jax.jacfwd(jax.grad(lambda a: on_model(a.reshape(1, 1), jnp.ones(1))[0])))
    assert jax.jit(third)(jnp.array(2.0)) == pytest.approx(-6 / 2**4, rel=5e-3)


@pytest.mark.filterwarnings("ignore:the clock is too coarse")
def test_derivatives_have_the_bias_of_a_coarse_clock():
    symmetric, clock = A + A.T, ph.TextbookClock(2)
    inverse = np.transpose([ph.solve(symmetric, e, method=ph.HHL(), clock=clock).value for e in np.eye(2)])
    assert gap(inverse, np.linalg.inv(symmetric)) > 0.05
    loss = loss_through(partial(ph.linalg.solve, clock=clock))
    x = inverse @ b
    pulled = inverse.T @ (2 * (x - 0.3))
    assert gap(jax.jit(jax.grad(loss, (0, 1)))(symmetric, b), (-np.outer(pulled, x), pulled)) < 1e-5
    assert gap(jax.jit(jax.hessian(loss, 1))(symmetric, b), 2 * inverse.T @ inverse) < 1e-5


def test_the_backward_solve_runs_on_the_users_device():
    device = qp.device("default.qubit")
    solve = partial(ph.linalg.solve, device=device)
    with qp.Tracker(device) as forward:
        solve(A, b)
    runs = forward.totals["executions"]
    with qp.Tracker(device) as both:
        jax.grad(loss_through(solve))(A, b)
    assert both.totals["executions"] == 2 * runs


@pytest.mark.parametrize(
    ("matrices", "columns"),
    [((), (2, 3)), ((), (2, 1)), ((3,), (2,)), ((2, 1), (3, 2, 1)), ((0,), (2,)), ((), (2, 0))],
)
def test_stacks_broadcast_as_in_jax(matrices, columns):
    rng = np.random.default_rng(0)
    stack, rhs = A + 0.2 * rng.normal(size=(*matrices, 2, 2)), rng.normal(size=columns)
    found, expected = (
        jax.jit(lambda *point, s=s: (s(*point), jax.grad(loss_through(s), (0, 1))(*point)))(stack, rhs)
        for s in (on_model, jnp.linalg.solve)
    )
    jax.tree.map(partial(np.testing.assert_allclose, rtol=5e-3, atol=1e-3, strict=True), found, expected)


@pytest.mark.parametrize("axes", [(2, None), (None, 1), (2, 0)])
def test_vmap_over_any_axis(axes):
    stack = np.stack([A, A.T + 1], axis=-1) if axes[0] else A
    rhs = b if axes[1] is None else np.array([[1.0, 2], [3, -1]])
    assert_close(jax.vmap(on_model, axes)(stack, rhs), jax.vmap(jnp.linalg.solve, axes)(stack, rhs))


@pytest.mark.parametrize("x64", [False, True])
@pytest.mark.parametrize("types", [(int, int), (np.float32, np.float32), (float, np.float32), (np.float32, complex)])
def test_the_type_is_that_of_jax(types, x64):
    point = (2 * A).astype(types[0]), (b * (1 + 2j if types[1] is complex else 1)).astype(types[1])
    with enable_x64(x64):
        assert_close(jax.jit(on_model)(*point), jnp.linalg.solve(*point))
        assert_close(on_model(*point), jnp.linalg.solve(*point))


def test_float64_keeps_its_digits_when_compiled():
    with enable_x64(True):
        x = jax.jit(partial(on_model, clock=ph.TextbookClock(3)))(np.diag([1, 0.25]), np.array([np.pi, 1e-3]))
    np.testing.assert_allclose(x, [np.pi, 4e-3], rtol=1e-11)


def test_zero_columns_and_zero_tangents_give_zero():
    np.testing.assert_array_equal(sampled(A, np.c_[b, 0 * b], seed=0)[:, 1], 0)
    np.testing.assert_array_equal(jax.jvp(sampled, (A, b), (0 * A, 0 * b))[1], 0)
    assert_close(jax.jacrev(on_model, 1)(A, 0 * b), jnp.linalg.inv(A))


def test_other_methods_and_a_tuning():
    tuning = ph.tune(
        ph.LinearSystem(A, b), ph.Solution(), ph.PsiHHL(0.4, 0.9), fixed=["alpha", "gamma"], device="model"
    )
    for method in (ph.QSVT(), ph.Filter(), tuning):
        found = jax.grad(loss_through(partial(on_model, method=method)), (0, 1))(A, b)
        assert_close(found, jax.grad(loss_through(jnp.linalg.solve), (0, 1))(A, b))


@pytest.mark.filterwarnings("ignore:too few shots")
def test_the_mean_gradient_under_shots_is_unbiased():
    # At the minimum the true gradient is 0, and with so few shots the bias of a shared sample of x would show.
    target = on_model(A, b)

    def loss(A, b, seed):
        return jnp.sum((on_model(A, b, shots=20, seed=seed) - target) ** 2)

    gradients = jax.jit(jax.vmap(jax.grad(loss, (0, 1)), (None, None, 0)))(A, b, jnp.arange(200))
    for part in map(np.asarray, gradients):
        assert (np.abs(part.mean(axis=0)) < 3 * part.std(axis=0, ddof=1) / np.sqrt(200)).all()


def test_every_solve_has_samples_of_its_own():
    """Each of these solves the same symmetric system for the same b."""
    symmetric, zero = A + A.T, np.zeros((2, 2))
    solve = partial(sampled, symmetric, seed=0)
    x, tangent = jax.jvp(solve, (b,), (b,))
    (_, inner), (outer, _) = jax.jvp(lambda c: jax.jvp(solve, (c,), (b,)), (b,), (b,))
    np.testing.assert_array_equal(x, solve(b))
    np.testing.assert_array_equal(x, jax.jvp(partial(sampled, seed=0), (symmetric, b), (zero, b))[0])
    np.testing.assert_array_equal(tangent, inner)
    others = [*solve(np.c_[b, b]).T[1:], *jax.vmap(solve)(np.stack([b, b, b]))[2:], jax.vjp(solve, b)[1](b)[0]]
    assert len({np.asarray(found).tobytes() for found in (x, inner, outer, *others)}) == 6


def test_every_kind_of_seed_gives_the_same_samples():
    def solve(seed):
        return sampled(A, b, seed=seed)

    expected, keys = solve(7), jax.vmap(jax.random.key)(jnp.array([3, 7]))
    for seed in (np.int64(7), jnp.array(7), jax.random.key(7), jax.random.PRNGKey(7)):
        np.testing.assert_array_equal(solve(seed), expected)
        np.testing.assert_array_equal(jax.jit(solve)(seed), expected)
    np.testing.assert_array_equal(jax.vmap(solve)(keys), [solve(3), expected])
    assert (solve(3) != expected).any()
    np.testing.assert_array_equal(solve(np.random.default_rng(1)), solve(np.random.default_rng(1)))


def test_without_a_seed_a_compiled_solve_draws_anew():
    solve = jax.jit(sampled)
    assert len({np.asarray(solve(A, b)).tobytes() for _ in range(3)}) > 1


def test_inside_a_scan():
    def implicit_steps(solve, rate):
        def step(x, _):
            return solve(jnp.eye(2) + rate * A, x), None

        return jax.lax.scan(jax.checkpoint(step), jnp.asarray(b), length=3)[0].sum()

    assert_close(*(jax.jit(jax.grad(partial(implicit_steps, s)))(0.2) for s in (on_model, jnp.linalg.solve)))


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("matrix", "rhs", "cause"),
    [
        ([[1, 2], [2, 4]], b, "A is singular"),
        ([[1, 2], [2, 4]], 0 * b, "A is singular"),
        (np.outer([0.1, 0.7], [0.3, 1.1]), b, "A is singular in float32"),
        (1e-30 * A, 1e30 * b, "x is too large for float32"),
        (0 * A, b, "A is zero"),
        (A * [1, np.nan], b, "A holds nan"),
        (A, b * [np.inf, 1], "b holds inf"),
    ],
)
def test_bad_values_are_refused(matrix, rhs, cause, compiled):
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError) if compiled else ph.InputError, match=cause):
        (jax.jit(on_model) if compiled else on_model)(np.array(matrix), rhs).block_until_ready()


def test_small_units_are_not_singular():
    np.testing.assert_allclose(on_model(np.diag([1, 1e-7]), [0, 1e-7]), [0, 1], atol=1e-3)


def test_boundary_values_fixed_by_a_penalty():
    stiffness = 2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1) + np.diag([1e30, 0, 0, 0, 1e30])
    np.testing.assert_allclose(on_model(stiffness, [1e30, 0, 0, 0, 5e30]), [1, 2, 3, 4, 5], rtol=1e-3)


def test_a_derivative_that_is_nan_is_named():
    with pytest.raises(ph.InputError, match="a derivative brought nan"):
        jax.grad(lambda b: jnp.linalg.norm(on_model(A, b)))(0 * b)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: on_model(np.ones((2, 3)), b), "square"),
        (lambda: on_model(b, b), "square"),
        (lambda: on_model(A, np.ones(3)), r"b has shape \(3,\)"),
        (lambda: on_model(A, 1.0), r"b has shape \(\)"),
        (lambda: on_model(np.stack([A, A]), np.ones((3, 2, 1))), "broadcast"),
        (lambda: on_model(scipy.sparse.eye_array(2), b), "not a dense array"),
        (lambda: on_model(A, "b"), "not a dense array"),
        (lambda: on_model(A, None), "not a dense array"),
        (lambda: on_model(A, b, shots=0), "shots is 0"),
        (lambda: sampled(A, b, seed=-1), "seed"),
        (lambda: sampled(A, b, seed=0.5), "seed"),
        (lambda: sampled(A, b, seed=jax.random.split(jax.random.key(0))), "one JAX key"),
        (lambda: on_model(A, b, "hhl"), "the method is"),
        (lambda: on_model(A, b, ph.Spectral()), "Spectral answers only"),
        (lambda: jax.jit(on_model)(A, b, ph.HHL()), "plain numbers"),
    ],
)
def test_bad_arguments_are_refused(call, cause):
    with pytest.raises(ph.InputError, match=cause):
        call()
