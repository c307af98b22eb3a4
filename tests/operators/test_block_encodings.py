import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import random_matrix

import psihhl_pl as ph
from psihhl_pl.gates.lowering import gate_counts, lower
from psihhl_pl.inverters.queries import BlockEncoding, Query
from psihhl_pl.problem.system import embedding_of


def poisson(size):
    return scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))


def run(gates, state):
    wires = range(len(state).bit_length() - 1)
    tape = qp.tape.QuantumScript([qp.StatePrep(state, wires), *gates], [qp.state()])
    return qp.execute([tape], qp.device("lightning.qubit", wires=wires))[0]


def query(system, first=0, control=()):
    return Query(
        wires=[*control, *range(first, first + len(BlockEncoding(system).wires))], embedding=embedding_of(system)
    )


def diagonalised(matrix):
    return embedding_of(ph.LinearSystem(matrix)).oracle.encoding_modes is not None


def check(system, matrix, in_eigenbasis):
    """On a random state: the block is the matrix, U undoes itself, and a control at 0 stops it."""
    encoding, rng = embedding_of(system).oracle.encoding, np.random.default_rng(0)
    assert (embedding_of(system).oracle.encoding_modes is not None) == in_eigenbasis
    embedding, (rows, columns) = embedding_of(system), matrix.shape
    size, start = 2**embedding.qubits, embedding.offset
    operator = np.zeros((size, size), complex)
    operator[:rows, start : start + columns] = embedding.spectrum.sign * matrix
    operator += operator.conj().T * bool(start)
    state = np.zeros(2**encoding.work * size, complex)
    for place in {*range(rows), *range(start, start + columns)}:
        state[place] = rng.normal() + 1j * rng.normal()
    state /= np.linalg.norm(state)

    block = BlockEncoding(system)
    once = run([block], state)
    np.testing.assert_allclose(once[:size] * block.normalisation, operator @ state[:size], atol=1e-9)
    np.testing.assert_allclose(run([block], once), state, atol=1e-9)
    controlled = lower([query(system, 1, [0])])
    wanted = np.r_[state, run([query(system)], state)] / 2**0.5
    assert abs(np.vdot(wanted, run(controlled, np.r_[state, state] / 2**0.5))) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("kind, shape", [("negative", (3, 3)), ("indefinite singular", (4, 4)), ("general", (3, 2))])
def test_dense(kind, shape):
    matrix = 7 * random_matrix(np.random.default_rng(1), kind, *shape, complex_=True)
    check(ph.LinearSystem(matrix), matrix, True)
    assert BlockEncoding(ph.LinearSystem(matrix)).normalisation == pytest.approx(7)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8, 11])
def test_pauli_sum(count):
    rng = np.random.default_rng(count)
    letters = ["YZ", "II", "XI", "IY", "ZZ", "XY", "ZI", "YY", "XX", "IZ", "ZX"][:count]
    words = [qp.pauli.string_to_pauli_word(word, {0: 0, 1: 1}) for word in letters]
    weights = rng.normal(size=count)
    operator = qp.dot(weights, words)
    matrix = qp.matrix(operator, wire_order=[0, 1])
    system = ph.LinearSystem(operator, np.ones(4), bounds=(1e-3, 20))
    check(system, matrix, False)
    assert embedding_of(system).oracle.encoding.normalisation == pytest.approx(np.abs(weights).sum())


@settings(max_examples=12)
@given(st.integers(4, 9), st.integers(-1, 1), st.sets(st.integers(-2, 2), min_size=1, max_size=2), st.booleans())
def test_banded(rows, wider, offsets, hermitian):
    rng = np.random.default_rng(rows)
    offsets, columns = sorted(offsets)[: 1 if hermitian else 2], rows + wider * (not hermitian)
    values = rng.normal(size=len(offsets)) + 1j * rng.normal(size=len(offsets))
    matrix = scipy.sparse.diags_array(values, offsets=offsets, shape=(rows, columns))
    matrix = matrix + matrix.conj().T - 9 * scipy.sparse.eye_array(rows) if hermitian else matrix
    check(ph.LinearSystem(matrix), matrix.toarray(), False)


def test_a_shift_costs_a_polynomial_in_log_n():
    systems = [ph.LinearSystem(A) for A in (poisson(32).toarray(), poisson(1024))]
    small, large = (gate_counts([query(system)])["CNOT"] for system in systems)
    assert large <= 4 * small
    assert [embedding_of(system).oracle.encoding.normalisation for system in systems] == [4, 4]


def test_shifts_are_not_used_where_they_do_not_fit_or_cost_a_dense_input_more_queries():
    varying, gapped = poisson(32).tolil(), poisson(32).tolil()
    varying[3, 3], gapped[3, 4] = 2.5, 0
    mixed = scipy.sparse.diags_array([1.0, 1.0, 0.3, 1.0, -1.0], offsets=range(-2, 3), shape=(32, 32))
    for matrix in varying, gapped, mixed.toarray(), poisson(8).toarray():
        assert diagonalised(matrix)
    assert not diagonalised(mixed)


def test_large_matrices_are_never_formed():
    ising = 100 * qp.I(0) + qp.sum(*(qp.Z(i) @ qp.Z(i + 1) + qp.X(i) for i in range(39)))
    assert gate_counts([BlockEncoding(ph.LinearSystem(ising, bounds=(22, 178)))])["CNOT"] < 15 * 79
    chain = poisson(2**16) + scipy.sparse.eye_array(2**16)
    assert gate_counts([BlockEncoding(ph.LinearSystem(chain, bounds=(1, 5), definite="positive"))])["CNOT"] < 700


def test_refusals():
    with pytest.raises(ph.InputError, match="needs 2: 1 for the work, then 1 for the system"):
        BlockEncoding(ph.LinearSystem(np.eye(2)), [0])
    uneven = ph.LinearSystem(scipy.sparse.diags_array(np.linspace(1, 2, 5000)), bounds=(1, 2), definite="positive")
    with pytest.raises(ph.TooLargeError, match='device="model"'):
        gate_counts([BlockEncoding(uneven)])
