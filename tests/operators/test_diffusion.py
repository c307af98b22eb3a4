"""Fields and diffusion: their matrices and their real gates, against assemblies from the definitions."""

import pickle

import grids
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sparse_states import block_of, prepared

import psihhl_pl as ph
from psihhl_pl import operators as ops

BOUNDARIES = [*grids.ENDS, "periodic"]


@st.composite
def fields(draw, longest, positive):
    """The arguments of a field."""
    axes = draw(st.integers(1, 3))
    shape = tuple(draw(st.integers(1, longest[axes - 1])) for _ in range(axes))
    period = draw(st.none() | st.tuples(*[st.integers(1, side + 2) for side in shape]))
    rng, counts = np.random.default_rng(draw(st.integers(0, 99))), [draw(st.integers(1, 5)) for _ in shape]
    if positive:
        return rng.uniform(0.1, 3, counts), shape, period
    values = rng.normal(size=counts) * (rng.random(counts) < 0.8)
    return values * np.exp(1j * rng.normal(size=counts)) if draw(st.booleans()) else values, shape, period


def check_operator(operator, matrix):
    np.testing.assert_allclose(operator.matrix().toarray(), matrix, atol=1e-10)
    size, qubits = len(matrix), max(1, (len(matrix) - 1).bit_length())
    if operator.normalisation:
        block = block_of(operator.encoding, qubits, range(size))
        np.testing.assert_allclose(block, np.pad(matrix, [(0, 2**qubits - size), (0, 0)]), atol=1e-10)
    values = np.linalg.eigvalsh(matrix)
    if (values > 1e-9).any():
        assert operator.bounds[0] - 1e-9 <= values[values > 1e-9].min() <= values.max() <= operator.bounds[1] + 1e-9


@settings(max_examples=60)
@given(fields((70, 13, 6), positive=False), st.booleans())
def test_a_fields_gates_prepare_its_array(arguments, controlled):
    field, array = ops.Field(*arguments), grids.field(*arguments)
    np.testing.assert_array_equal(field.array(), array)
    if array.any():
        np.testing.assert_allclose(prepared(field, controlled) * field.norm, array.ravel(), atol=1e-10)


@settings(max_examples=50)
@given(fields((20, 7, 4), positive=True), st.tuples(*[st.sampled_from(BOUNDARIES)] * 3))
def test_diffusion_and_its_gates_equal_an_independent_assembly(arguments, boundary):
    shape = arguments[1]
    spacing, boundary = (1.0, 0.5, 2.0)[: len(shape)], list(boundary[: len(shape)])
    matrix = grids.diffusion(grids.field(*arguments), spacing, boundary).toarray()
    check_operator(ops.Diffusion(shape, ops.Field(*arguments), spacing, boundary), matrix)


@pytest.mark.parametrize("ends", BOUNDARIES)
@pytest.mark.parametrize("shape", [(2,), (3,), (4,), (5,), (6,), (5, 4), (3, 2, 3)])
def test_each_pair_of_ends_with_an_array_a_number_and_the_laplacian(shape, ends):
    k, boundary, spacing = np.random.default_rng(0).uniform(1, 10, shape), [ends] * len(shape), [0.5] * len(shape)
    check_operator(ops.Diffusion(shape, k, 0.5, boundary), grids.diffusion(k, spacing, boundary).toarray())
    plain = grids.diffusion(np.ones(shape), spacing, boundary).toarray()
    check_operator(ops.Laplacian(shape, 0.5, boundary), plain)
    np.testing.assert_allclose(ops.Diffusion(shape, 3, 0.5, boundary).matrix().toarray(), 3 * plain, atol=1e-12)
    values = np.linalg.eigvalsh(plain)
    assert ops.Laplacian(shape, 0.5, boundary).bounds == pytest.approx((values[values > 1e-9].min(), values.max()))


def test_it_composes_like_any_operator():
    k, wind = np.array([[1.0, 4, 2], [3, 1, 5]]), ops.Banded(6, {0: 0.3, -1: -0.3})
    matrix = grids.diffusion(k, (1, 1), [grids.ENDS[1], "periodic"]).toarray() + wind.matrix().toarray()
    operator = ops.Diffusion((2, 3), k, boundary=[grids.ENDS[1], "periodic"]) + wind
    np.testing.assert_allclose(block_of(operator.encoding, 3, range(6))[:6], matrix, atol=1e-10)
    system = pickle.loads(pickle.dumps(ph.LinearSystem(operator, ops.Field([[1], [2]], (2, 3)))))
    result = ph.estimate(system, ph.Solution(), ph.QSVT())
    assert np.linalg.norm(result.value - np.linalg.solve(matrix, [1, 1, 1, 2, 2, 2])) <= result.bias_bound


@pytest.mark.parametrize(
    "factor", [ops.Banded(5, {0: 2, 1: -1j}), ops.encode(np.arange(10.0).reshape(5, 2)), ops.Laplacian(3)]
)
def test_a_product_with_its_own_adjoint_has_its_edge_at_zero(factor):
    operator, size = factor.H @ factor, factor.shape[1]
    matrix = factor @ np.eye(size)
    block = block_of(operator.encoding, max(1, (size - 1).bit_length()), range(size))
    np.testing.assert_allclose(block[:size], matrix.conj().T @ matrix, atol=1e-10)
    assert operator.encoding.edge == 0


def test_a_field_prints_its_small_array_and_is_not_listed():
    rock = ops.Field([[1, 10], [10, 1]], (2**30, 2**30), period=1024)
    text = (
        "Diffusion((1073741824, 1073741824), Field([[1.0, 10.0], [10.0, 1.0]], (1073741824, 1073741824), period=1024)"
    )
    assert repr(ops.Diffusion(rock.shape, rock)).startswith(f"<{text}")
    assert rock.norm == pytest.approx(2**30 * 50.5**0.5)
    with pytest.raises(ph.TooLargeError, match="at most are listed"):
        rock.array()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ops.Diffusion(3, [1, 0, 2]), "holds 0. Give real numbers above 0"),
        (lambda: ops.Diffusion(3, -1), "holds -1"),
        (lambda: ops.Diffusion(3, ops.Field([1, 1j], 3)), "real numbers"),
        (lambda: ops.Diffusion(3, [1, np.inf, 2]), "holds inf"),
        (lambda: ops.Diffusion((2, 3), np.ones((3, 2))), r"shape \(3, 2\), but the grid is \(2, 3\)"),
        (lambda: ops.Diffusion((4, 4), ops.Field([1, 2], 16)), r"shape \(16,\), but the grid"),
        (lambda: ops.Diffusion(3, 1, boundary=("periodic", "neumann")), "a pair of the first two"),
        (lambda: ops.Field([1, 2], (4, 4)), "as many axes"),
        (lambda: ops.Field([1, np.nan], 4), "holds nan"),
        (lambda: ops.Field([1, 2], 4, period=0), "period is 0"),
        (lambda: ops.Field([[1, 2]], (4, 4), period=(1, 2, 3)), "each of the grid's axes"),
        (lambda: ops.Field(np.broadcast_to(1.0, (300, 300)), (2**20, 2**20)), "the limit is 65,536"),
        (lambda: ph.LinearSystem(ops.Laplacian(2**40), ops.Field([0, 0], 2**40)), "b is zero"),
        (lambda: ph.LinearSystem(ops.Laplacian(4), ops.Field([0, 0, 0, 0, 1], 4, period=8)), "b is zero"),
        (lambda: ph.LinearSystem(ops.Laplacian(100), ops.Field([1], 99)), "99 entries, but A has 100 rows"),
        (lambda: ph.LinearSystem(ops.Laplacian((4, 8)), ops.Field(1, (8, 4))), "A's grid is"),
        (lambda: ph.LinearSystem(ops.Laplacian((4, 8))).exact(ph.Overlap(ops.Field(1, (8, 4)))), "A's grid is"),
    ],
)
def test_refusals(make, message):
    with pytest.raises((ph.InputError, ph.TooLargeError), match=message):
        make()
