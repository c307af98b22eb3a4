import functools
import pickle

import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.gates.arithmetic import add, divide
from psihhl_pl.gates.preparation import inverse, uniform
from psihhl_pl.tools.matrices import dense


def run(gates, state):
    wires = range(len(state).bit_length() - 1)
    tape = qp.tape.QuantumScript([qp.StatePrep(state, wires), *gates], [qp.state()])
    return qp.execute([tape], qp.device("lightning.qubit", wires=wires))[0]


def check_gates(operator, matrix, seed=0):
    """On a random state, padding included, and under a control that is 0 or 1."""
    encoding, rng, (rows, columns) = operator.encoding, np.random.default_rng(seed), matrix.shape
    size = max(2, 1 << (max(rows, columns) - 1).bit_length())
    wires = list(range(1, encoding.work + size.bit_length()))
    state = np.zeros(2 ** len(wires), complex)
    state[:size] = rng.normal(size=size) + 1j * rng.normal(size=size)
    state /= np.linalg.norm(state)
    change = encoding.basis(encoding.place(wires))
    for control in [], [0]:
        gates = [*change, *encoding.gates(encoding.place(wires, control)), *inverse(change)]
        off, on = run(gates, np.r_[state, state] / 2**0.5).reshape(2, -1) * 2**0.5
        found = encoding.normalisation * on[:rows] + encoding.shift * state[:rows]
        np.testing.assert_allclose(found, matrix @ state[:columns], atol=1e-10)
        np.testing.assert_allclose(off, state if control else on, atol=1e-10)
    if encoding.self_inverse:
        np.testing.assert_allclose(run(gates * 2, np.r_[0 * state, state])[len(state) :], state, atol=1e-10)


def line(size, boundary):
    matrix = 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    for end, other in (0, -1), (-1, 0):
        if boundary != "dirichlet":
            matrix[end, end if boundary == "neumann" else other] -= 1
    return matrix


@st.composite
def expressions(draw, rows, columns, depth):
    """An operator, and the same in NumPy."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    factors = [(a, b) for a in (1, 2, 3) for b in (1, 2, 3) if not (rows % a or columns % b) and a * b > 1]
    leaves = ["encode", *(["laplacian", "banded", "identity"] if rows == columns else [])]
    leaves += ["encoded"] if rows == columns in (2, 4) else []
    kind = draw(
        st.sampled_from(["sum", "multiple", "product", "adjoint", *["kron"] * 2 * bool(factors)] if depth else leaves)
    )

    def part(rows, columns):
        return draw(expressions(rows, columns, draw(st.integers(0, depth - 1))))

    def numbers(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if draw(st.booleans()) else 0)

    if kind == "sum":
        (a, x), (b, y) = part(rows, columns), part(rows, columns)
        return (a + b, x + y) if draw(st.booleans()) else (a - b, x - y)
    if kind == "multiple":
        (a, x), factor = part(rows, columns), numbers()
        return factor * a, factor * x
    if kind == "product":
        inner = draw(st.sampled_from([rows, columns, 2, 5]))
        (a, x), (b, y) = part(rows, inner), part(inner, columns)
        return a @ b, x @ y
    if kind == "adjoint":
        a, x = part(columns, rows)
        return a.H, x.conj().T
    if kind == "kron":
        down, across = draw(st.sampled_from(factors))
        (a, x), (b, y) = part(rows // down, columns // across), part(down, across)
        return ops.kron(a, b), np.kron(x, y)
    if kind == "laplacian":
        boundary = draw(st.sampled_from(["dirichlet", "neumann", "periodic"]))
        return ops.Laplacian(rows, 0.5, boundary), 4 * line(rows, boundary)
    if kind == "banded":
        offsets = draw(st.sets(st.integers(1 - rows, rows - 1), min_size=1, max_size=2))
        values = {k: numbers(rows - abs(k)) if draw(st.booleans()) else numbers() for k in offsets}
        return ops.Banded(rows, values), sum(np.diag(x * np.ones(rows - abs(k)), k) for k, x in values.items())
    if kind == "encoded":
        unitary = np.linalg.qr(numbers(2 * rows, 2 * rows))[0]
        return ops.Encoded(qp.QubitUnitary(unitary, range(rows.bit_length())), [0], 3), 3 * unitary[:rows, :rows]
    matrix = np.eye(rows) if kind == "identity" else numbers(rows, columns)
    return ops.Identity(rows) if kind == "identity" else ops.encode(matrix), matrix


SHAPES = st.sampled_from([(2, 2), (3, 3), (4, 4), (6, 6), (2, 3), (4, 2), (6, 3)])


@settings(max_examples=40)
@given(SHAPES.flatmap(lambda shape: st.integers(0, 3).flatmap(lambda depth: expressions(*shape, depth))))
def test_an_expression_equals_the_same_in_numpy(pair):
    operator, matrix = pair
    assume(operator.encoding.work <= 12)
    np.testing.assert_allclose(dense(operator.matrix()), matrix, atol=1e-10)
    vector = np.arange(1, matrix.shape[1] + 1) * (1 + 0.5j)
    np.testing.assert_allclose(operator @ vector, matrix @ vector, atol=1e-10)
    np.testing.assert_allclose(
        operator.H @ (matrix @ vector), matrix.conj().T @ matrix @ vector, rtol=1e-10, atol=1e-10
    )
    check_gates(operator, matrix)
    sizes = np.linalg.svd(matrix, compute_uv=False)
    assert sizes[0] <= operator.normalisation * (1 + 1e-9) + 1e-12
    if operator.bounds:
        assert (
            operator.bounds[0] * (1 - 1e-9) <= sizes[sizes > 1e-12].min() <= sizes[0] <= operator.bounds[1] * (1 + 1e-9)
        )


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize("shape", [(2,), (3,), (5,), (6,), (7,), (8,), (4, 4), (3, 5), (1, 6), (3, 2, 5)])
def test_the_laplacian_equals_scipys_kronsum(shape, boundary):
    spacing = (1.0, 0.5, 2.0)[: len(shape)]
    lines = [scipy.sparse.csr_array(line(side, boundary) / h**2) for side, h in zip(shape, spacing, strict=True)]
    matrix = functools.reduce(lambda slow, fast: scipy.sparse.kronsum(fast, slow), lines).toarray()
    operator = ops.Laplacian(shape, spacing, boundary)
    np.testing.assert_allclose(operator.matrix().toarray(), matrix, atol=1e-14)
    check_gates(operator, matrix)
    values = np.linalg.eigvalsh(matrix)
    assert operator.bounds == pytest.approx((values[values > 1e-9].min(), values.max()))


def test_the_laplacians_normalisation_is_its_norm_and_the_identity_is_free():
    for shape in 16, (16, 17), (16, 20, 16):
        assert ops.Laplacian(shape).normalisation == pytest.approx(ops.Laplacian(shape).bounds[1], rel=0.01)
    plain, shifted = ops.Laplacian(8).encoding, (ops.Laplacian(8) + 3 * ops.Identity(8)).encoding
    assert (shifted.normalisation, shifted.work, shifted.shift) == (plain.normalisation, plain.work, 5)


def test_arithmetic():
    for amount in -5, 3, 11:
        state = run(add(amount, [2, 3, 4, 5], [0, 1]), np.pad(np.arange(16) / 1240**0.5, (0, 48)))
        np.testing.assert_allclose(state[:16] * 1240**0.5, np.roll(np.arange(16), amount), atol=1e-12)
    state = run(divide(5, [2, 3, 4, 5, 6], 3, [0, 1]), np.eye(128)[17])
    assert abs(state[3 * 8 + 2]) == pytest.approx(1)
    for size in 1, 3, 6, 11, 13, 16:
        np.testing.assert_allclose(
            run(uniform(size, range(4)), np.eye(16)[0]), (np.arange(16) < size) / size**0.5, atol=1e-12
        )


WORDS = 0.5 * qp.X(1) @ qp.Z(2) - 0.3 * qp.Y(1) + 1.2 * qp.Z(1) @ qp.Z(2)
SQUARE = np.array([[0.5, 0.2], [-0.1, 0.4]])


@pytest.mark.parametrize(
    ("gates", "work", "normalisation", "matrix"),
    [
        (lambda: qp.BlockEncode(SQUARE, [0, 1]), [0], 1, SQUARE),
        (lambda: qp.FABLE(SQUARE, [0, 1, 2]), [0, 1], 2, SQUARE),
        (lambda: qp.PrepSelPrep(WORDS, ["a", "b"]), ["a", "b"], 2, qp.matrix(WORDS, wire_order=[1, 2])),
    ],
)
def test_a_block_encoding_of_ones_own(gates, work, normalisation, matrix):
    operator = ops.Encoded(gates, work, normalisation)
    check_gates(operator, matrix)
    system = pickle.loads(pickle.dumps(ph.LinearSystem(operator)))
    np.testing.assert_allclose(
        ph.estimate(system, ph.Solution(), ph.QSVT()).value, np.linalg.solve(matrix, system.b), rtol=2e-3
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ops.Identity(2) + ops.Identity(3), "cannot be added"),
        (lambda: ops.Identity(2) @ ops.Identity(3), "cannot be multiplied"),
        (lambda: ops.Identity(2) + np.eye(2), "ops.encode"),
        (lambda: np.eye(2) + ops.Identity(2), "ops.encode"),
        (lambda: 1 - ops.Identity(2), "ops.Identity"),
        (lambda: ops.Identity(2) * ops.Identity(2), "use @"),
        (lambda: np.nan * ops.Identity(2), "nan"),
        (lambda: ops.Identity(2) @ [1, 2, 3], "2 columns"),
        (lambda: ops.Laplacian((4, 0)), "a side"),
        (lambda: ops.Laplacian((4, 4), (1, 2, 3)), "each of the grid's axes"),
        (lambda: ops.Laplacian(4, boundary="open"), "periodic"),
        (lambda: ops.Banded(3, {3: 1}), "an offset"),
        (lambda: ops.Banded(3, {1: [1, 2, 3]}), "2 entries"),
        (lambda: ops.Encoded(qp.CNOT([0, 1]), [0], wires=[0, 1]), "both work wires"),
        (lambda: ops.Encoded(qp.Toffoli([0, 1, 2]), [0], wires=[1]), "neither"),
        (lambda: ops.Encoded(qp.CNOT([0, 1]), [5]), "no gate acts"),
        (lambda: ops.Encoded(qp.CNOT([0, 1]), [0, 1]), "no system"),
        (lambda: ops.Encoded(qp.QubitUnitary(np.ones((4, 4)), [0, 1]), [0]), "not a unitary"),
        (lambda: ops.Encoded([qp.CNOT([0, 1]), qp.BitFlip(0.1, 0)], [0]), "not a unitary"),
        (lambda: ops.Encoded(qp.X(0) + qp.Z(1), [0]), "not a unitary"),
        (lambda: ph.LinearSystem(ops.Laplacian(4), bounds=(1, 4)), "breaks bounds"),
        (lambda: ph.LinearSystem(ops.encode(SQUARE), bounds=(0.1, 0.2)), "breaks bounds"),
        (lambda: ph.LinearSystem(ops.Laplacian(4), bounds=(0.1, 4), definite="negative"), "not definite"),
        (lambda: ph.estimate(ph.LinearSystem(ops.Laplacian(4) - ops.Laplacian(4)), ph.Norm()), "is zero"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ph.InputError, match=message):
        make()


def test_it_prints_its_parts_and_notes_a_loose_normalisation():
    system = ph.LinearSystem(ops.Laplacian((2, 3), boundary="neumann") - 0.5 * ops.Identity(6))
    assert "Laplacian((2, 3), boundary='neumann') - 0.5 * Identity(6): 6×6, normalisation 7.5" in repr(system)
    loose = ph.LinearSystem(ops.Encoded(qp.BlockEncode(SQUARE / 20, [0, 1]), [0], 20))
    assert "36.7 times A's norm" in ph.estimate(loose, ph.Norm(), ph.QSVT()).notes[0]


def test_an_encodings_labels_name_the_wires_of_b_and_of_a_quantity():
    gates = [qp.RY(0.8, "work"), qp.CNOT(["work", "top"]), qp.CZ(["work", "low"]), qp.RY(-0.8, "work")]
    own = ops.Encoded(gates, ["work"], wires=["top", "low"])
    system, x = ph.LinearSystem(own, [qp.X("low"), qp.I("top")]), np.linalg.solve(own.matrix(), [0, 1, 0, 0])
    np.testing.assert_allclose(ph.estimate(system, ph.Solution(), ph.QSVT()).value, x, atol=1e-3)
    assert system.exact(ph.Expectation(qp.Z("top"))) == pytest.approx(x**2 @ [1, 1, -1, -1])
    for operator, b in (own, [qp.X("other"), qp.X("work")]), (2 * own, [qp.X("low"), qp.I("top")]):
        with pytest.raises(ph.InputError, match="Relabel"):
            ph.LinearSystem(operator, b)
