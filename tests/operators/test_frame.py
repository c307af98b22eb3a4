"""The multilevel frame's gates and states, against the frame written out from its definition."""

import grids
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sparse_states import block_of, prepared

from psihhl_pl import operators as ops
from psihhl_pl.gates.states import State, from_recipe
from psihhl_pl.operators.frame import Frame
from psihhl_pl.operators.multilevel import Framed, Restricted

DD, DN, ND, NN = grids.ENDS


def written_out(shape, boundary, frame):
    """Return F, and the basis state of each of its columns."""
    columns, names = grids.frame(shape, boundary, frame.levels)
    return columns, np.ravel_multi_index(np.transpose(names), [2**w for w in (frame.level_wires, *frame.widths)])


@pytest.mark.parametrize(
    ("shape", "boundary", "values", "period", "shift"),
    [
        *[((side,), [ends], [1], None, 0.1 * (ends == NN)) for side in (3, 7, 8, 10) for ends in grids.ENDS],
        ((1,), [DD], [1], None, 0),
        ((15,), [DD], [1, 10, 3], 6, 0),
        ((16,), [DN], [1, 10], None, 1.0),
        ((7, 7), [DD, DD], [[1]], None, 0),
        ((4, 3), [DN, ND], [[1, 10], [10, 1]], 2, 0),
        ((3, 5), [NN, DD], [[1, 2], [3, 4]], None, 0.2),
        ((3, 3, 3), [DD, DD, DD], [[[1]]], None, 0),
        ((2, 3, 3), [NN, DD, DN], [[[1, 5]], [[2, 3]]], None, 0.1),
    ],
)
def test_the_block_of_the_real_gates_is_the_operator_in_the_frame(shape, boundary, values, period, shift):
    k = grids.field(values, shape, period)
    A = ops.Diffusion(shape, ops.Field(values, shape, period), 0.5, boundary) + shift * ops.Identity(k.size)
    frame = Frame(A.grid())
    F, codes = written_out(shape, boundary, frame)
    product = F.T @ (grids.diffusion(k, [0.5] * len(shape), boundary).toarray() + shift * np.eye(k.size)) @ F
    wanted = np.zeros((2**frame.qubits,) * 2)
    wanted[np.ix_(codes, codes)] = product
    node = Framed(A, frame, packed=False)
    np.testing.assert_allclose(node.matrix().toarray(), wanted, atol=1e-10)
    # On a larger grid, some hats of every level and some basis states that are none.
    columns = np.arange(len(wanted)) if len(wanted) <= 64 else np.unique([*codes[:: len(codes) // 5], codes[-1], 0, 77])
    np.testing.assert_allclose(block_of(node.encoding, frame.qubits, columns), wanted[:, columns], atol=1e-10)
    if not shift:
        assert node.normalisation == pytest.approx(16 * len(shape) * frame.levels * k.max())
    if len(shape) == 1:
        packed, size = Framed(A, frame, packed=True), len(codes)
        block = block_of(packed.encoding, max(1, (size - 1).bit_length()), range(size))
        np.testing.assert_allclose(block[:size], product, atol=1e-10)


@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize(
    ("shape", "boundary", "values", "period"),
    [
        ((15,), [DD], [1], None),
        ((16,), [ND], [1, -1], 2),
        ((10,), [DN], [0, 1j, 2], 7),
        ((7, 7), [DD, DD], [[0, 0, 0], [0, 1, 0], [0, 0, 0]], None),
        ((4, 3), [NN, DN], [[1, -2]], None),
        ((3, 3, 3), [DD, DD, DD], [[[1]]], None),
    ],
)
def test_the_frames_states_are_prepared_exactly(shape, boundary, values, period, controlled):
    frame, vector = Frame(ops.Laplacian(shape, boundary=boundary).grid()), grids.field(values, shape, period).ravel()
    F, codes = written_out(shape, boundary, frame)
    wanted = np.zeros(2**frame.qubits, complex)
    wanted[codes] = F.T @ vector
    for original in from_recipe(ops.Field(values, shape, period), 0), State(np.linalg.norm(vector), vector):
        state = Restricted(frame, original)
        np.testing.assert_allclose(prepared(state, controlled) * state.norm, wanted, atol=1e-10)


@settings(max_examples=60)
@given(st.integers(1, 700), st.none() | st.integers(1, 300), st.integers(1, 5), st.sampled_from(grids.ENDS))
def test_the_closed_form_of_a_fields_norm_in_the_frame(side, period, blocks, ends):
    values = np.random.default_rng(side).normal(size=(blocks, 2))
    field = ops.Field(values, (side, 5), period)
    frame = Frame(ops.Laplacian(field.shape, boundary=[ends, NN]).grid())
    assert frame.restricted_norm(field) == pytest.approx(
        np.linalg.norm(frame.restrict(field.array().ravel())), rel=1e-11
    )
