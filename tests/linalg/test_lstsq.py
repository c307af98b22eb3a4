"""Least squares, members that may fail, and JAX's sparse matrices."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.experimental import sparse

import psihhl_pl as ph

TALL, b = np.array([[2.0, 1], [0.5, 3], [1, -1]]), np.array([1.0, -2, 3])
SQUARE, SINGULAR = TALL[:2], np.array([[1.0, 2], [2, 4]])
PROBLEMS = pytest.mark.parametrize("point", [(TALL, b), (TALL.T, b[:2])], ids=["tall", "wide"])
on_model = partial(ph.linalg.lstsq, device="model")


def classical(A, b):
    return jnp.linalg.lstsq(A, b)[0]


def loss_through(solve):
    return lambda A, b: jnp.sum(jnp.abs(solve(A, b) - 0.3) ** 2)


exact = jax.jit(jax.value_and_grad(loss_through(classical), (0, 1)))


def gaps(found, expected):
    assert jax.tree.map(lambda x: (x.shape, x.dtype), found) == jax.tree.map(lambda x: (x.shape, x.dtype), expected)
    return np.array(
        jax.tree.leaves(jax.tree.map(lambda x, y: np.linalg.norm(x - y) / np.linalg.norm(y), found, expected))
    )


@partial(jax.jit, static_argnums=0)
def both_modes(solve, point, tangents, cotangent):
    return jax.jvp(solve, point, tangents), jax.vjp(solve, *point)[1](cotangent)


@pytest.mark.parametrize(("shape", "imaginary"), [((5, 2), 0), ((2, 5), 0), ((4, 3), 1j), ((3, 4), 1j)])
@settings(max_examples=3)
@given(seed=st.integers(0, 2**31))
def test_both_modes_match_jax(shape, imaginary, seed):
    rng = np.random.default_rng(seed)

    def normal(*size):
        return rng.normal(size=size) + imaginary * rng.normal(size=size)

    left, values, right = np.linalg.svd(normal(*shape), full_matrices=False)
    point = left * np.geomspace(1, rng.uniform(2, 10), len(values)) @ right, normal(shape[0])
    tangents, cotangent = (normal(*shape), normal(shape[0])), normal(shape[1])
    assert gaps(*(both_modes(solve, point, tangents, cotangent) for solve in (on_model, classical))).max() < 5e-3


@PROBLEMS
def test_a_hessian(point):
    found, expected = (jax.jit(jax.hessian(loss_through(solve), (0, 1)))(*point) for solve in (on_model, classical))
    assert gaps(found, expected).max() < 5e-3


@PROBLEMS
def test_every_solve_of_a_gradient_runs_on_the_users_device(point):
    device = qp.device("lightning.qubit")
    solve = partial(ph.linalg.lstsq, device=device)
    with qp.Tracker(device) as tracker:
        solve(*point)
    runs = tracker.totals["executions"]
    with qp.Tracker(device) as tracker:
        found = jax.grad(loss_through(solve), (0, 1))(*point)
    assert tracker.totals["executions"] == 3 * runs
    assert gaps(found, exact(*point)[1]).max() < 5e-3


@pytest.mark.filterwarnings("ignore:the clock is too coarse", "ignore:A is rectangular")
def test_the_gradient_has_the_bias_of_a_coarse_clock():
    options = {"method": ph.HHL(), "clock": ph.TextbookClock(3), "device": "model"}
    inverse = np.transpose([ph.solve(TALL, column, **options).value for column in np.eye(3)])
    x = inverse @ b
    pulled = inverse.T @ (2 * (x - 0.3))
    expected = np.outer(b - TALL @ x, inverse @ pulled) - np.outer(pulled, x), pulled
    found = jax.grad(loss_through(partial(ph.linalg.lstsq, **options)), (0, 1))(TALL, b)
    assert gaps(found, jax.tree.map(jnp.asarray, expected)).max() < 1e-5
    assert gaps(found, exact(TALL, b)[1]).min() > 0.05


@PROBLEMS
def test_the_mean_gradient_under_shots_is_jaxs(point):
    def slope(seed):
        return jax.grad(loss_through(partial(on_model, shots=1000, seed=seed)))(*point)

    found, count = np.asarray(jax.jit(jax.vmap(slope))(jnp.arange(25))), 25
    errors = found.mean(axis=0) - exact(*point)[1][0]
    assert (np.abs(errors) < 4 * found.std(axis=0, ddof=1) / np.sqrt(count)).all()


@pytest.mark.parametrize(
    ("A", "rhs"),
    [
        (np.stack([TALL, TALL + 1]), np.c_[b, b[::-1] - 4]),
        (np.r_[TALL, [[0, 0]]], np.r_[b, 1]),
        (TALL * [1e-5, 1e5], b),
        (np.eye(3, 2), np.array([0, 0, 1.0])),
        (TALL[:, :1], b),
        (TALL[:0], b[:0]),
        (TALL[:, :0], b),
    ],
    ids=["stack", "zero row", "units", "b outside the range", "one column", "no rows", "no columns"],
)
def test_edges(A, rhs):
    expected = np.linalg.pinv(A) @ rhs
    np.testing.assert_allclose(jax.jit(on_model)(A, rhs), expected.astype("f"), rtol=2e-3, atol=1e-9, strict=True)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: on_model(np.outer(b, [1, 2]), b), "A lacks full rank.*throw=False"),
        (lambda: on_model(np.outer([0.1, 0.7], [0.3, 1.1, 0]), b[:2]), "A lacks full rank in float32"),
        (lambda: on_model(TALL, b[:2]), r"A is 3×2. Give shape \(3,\)"),
        (lambda: on_model(b, b), "Give a matrix"),
        (lambda: on_model(TALL, b, throw="no"), "throw is"),
        (lambda: on_model(TALL, b, ph.Filter()), "outside A's range"),
        (lambda: ph.linalg.solve(TALL, b), "use linalg.lstsq"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(ph.InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("solve", "good", "deficient"), [(ph.linalg.solve, SQUARE, SINGULAR), (ph.linalg.lstsq, TALL, np.outer(b, [1, 2]))]
)
def test_without_throw_only_the_bad_members_are_nan(solve, good, deficient):
    rhs = b[: len(good)]
    stack = np.stack([good, deficient, 0 * good, good * [1, np.inf], good]), np.stack([rhs] * 4 + [rhs * np.nan])
    loss = loss_through(partial(solve, device="model", throw=False))
    found = jax.jit(jax.vmap(jax.value_and_grad(loss, (0, 1))))(*stack)
    expected = exact(good, rhs)
    assert gaps(jax.tree.map(lambda x: x[0], found), expected).max() < 5e-3
    assert all(np.isnan(x[1:]).all() for x in jax.tree.leaves(found))


def test_a_singular_member_that_cond_guards_under_vmap():
    def total(solve, stack):
        def guarded(A):
            return jax.lax.cond(jnp.abs(jnp.linalg.det(A)) > 1e-3, lambda: solve(A, b[:2]), lambda: jnp.zeros(2))

        return jax.vmap(guarded)(stack).sum()

    solvers = partial(ph.linalg.solve, device="model", throw=False), jnp.linalg.solve
    found, expected = (jax.jit(jax.value_and_grad(partial(total, s)))(np.stack([SQUARE, SINGULAR])) for s in solvers)
    assert gaps(found, expected).max() < 5e-3


@pytest.mark.parametrize("kind", [sparse.BCOO.fromdense, sparse.BCSR.fromdense, sparse.csr_fromdense])
@pytest.mark.parametrize(("solve", "dense"), [(ph.linalg.solve, SQUARE), (ph.linalg.lstsq, TALL)])
def test_jaxs_sparse_matrices_have_gradients_in_their_entries(kind, solve, dense):
    (data, *places), form = jax.tree.flatten(kind(jnp.asarray(dense)))
    loss, rhs = loss_through(partial(solve, device="model")), b[: len(dense)]
    found = jax.jit(jax.grad(lambda data: loss(form.unflatten([data, *places]), rhs)))(data)
    assert gaps(found, exact(dense, rhs)[1][0].ravel()).max() < 5e-3


def test_a_sparse_matrix_past_the_dense_limit_is_refused():
    with pytest.raises(ph.TooLargeError, match="4096×4096"):
        ph.linalg.solve(sparse.eye(10**5), np.ones(10**5))
