"""Operators as immutable trees: equality, limits, shared subtrees and names."""

import pickle

import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph
from psihhl_pl import operators as ops
from psihhl_pl.operators.encoding import Term
from psihhl_pl.operators.hermitian import Dilation
from psihhl_pl.problem import system as systems

L, ONE, STEP = ops.Laplacian(4), ops.Identity(4), ops.Banded(4, {0: 1, 1: 0.001})


def tree(factor=2):
    return factor * ops.kron(ops.Laplacian(2), ops.Banded(2, {1: [3.0]}).H) @ ops.encode(np.eye(4)) + ops.Identity(4)


def test_two_trees_of_one_shape_are_equal_and_cannot_be_changed():
    assert tree() == tree() == pickle.loads(pickle.dumps(tree()))
    assert len({tree(), tree(), tree(3), tree().H, L, ops.Laplacian((2, 2))}) == 5
    assert ph.LinearSystem(tree()) == ph.LinearSystem(tree()) != ph.LinearSystem(tree(3))
    with pytest.raises(AttributeError, match="cannot be changed"):
        tree().shape = (2, 2)


@pytest.mark.parametrize(
    "step",
    [lambda A: ONE + 0.01 * (L @ A), lambda A: STEP @ A, lambda A: A.H, lambda A: 0.5 * (A + A), lambda A: A @ A],
)
def test_an_expression_past_the_limits_is_refused_as_it_is_built(step):
    A = STEP
    with pytest.raises(ph.TooLargeError, match="the limits are 100 and 10,000"):
        for _ in range(101):
            A = step(A)


def test_an_expression_at_the_limits_works():
    A, matrix = STEP, np.linalg.matrix_power(STEP.matrix().toarray(), 101)
    for _ in range(100):
        A = STEP @ A
    system = pickle.loads(pickle.dumps(ph.LinearSystem(A)))
    result = ph.estimate(system, ph.Overlap(), ph.QSVT(), device="model")
    assert abs(result.value - np.linalg.solve(matrix, np.ones(4)).sum()) <= result.bias_bound
    assert ph.resources(system, ph.Overlap(), ph.QSVT()).toffolis > 0
    many = sum(ops.Banded(4, {0: k}) for k in range(1, 1001))
    assert ph.LinearSystem(many).exact(ph.Overlap()) == pytest.approx(4 / 500500)


def test_a_shared_subtree_is_visited_once():
    visits = []

    class Counted(ops.Operator):
        shape = 2, 2

        def matrix(self):
            visits.append("matrix")
            return np.array([[1.0, 0], [0, 0.999]])

        def block_encoding(self):
            visits.append("gates")
            return super().block_encoding()

    A = Counted()
    for _ in range(7):
        A = A @ A
    assert ph.resources(ph.LinearSystem(A), ph.Overlap(), ph.QSVT()).cnots > 128
    assert sorted(visits) == ["gates", "matrix"]


def test_each_term_keeps_its_name_down_to_its_gates():
    def names(gate):
        own = [gate.label()] if isinstance(gate, Term) else []
        inner = gate.decomposition() if type(gate).__module__.startswith("psihhl_pl") else []
        return own + [name for each in inner for name in names(each)]

    found = names(ph.templates.BlockEncoding(ph.LinearSystem(L + 2 * ops.Banded(4, {0: [1, 2, 3, 4]}))))
    assert found[-2:] == ["Laplacian(4)", "Banded(4, {0: […]})"]


@pytest.mark.parametrize("size", [4, 2**40])
def test_a_product_with_its_own_adjoint_is_hermitian_and_semidefinite(size):
    G = ops.Banded(size, {0: 2, 1: -1j})
    for A in G.H @ G, G @ G.H:
        assert A.H is A
        assert A.bounds == pytest.approx((1, 9))
        assert ph.resources(ph.LinearSystem(A), ph.Overlap(), ph.HHL()).readout == "swap"


def test_the_record_holds_the_dilation_and_the_scaling_as_nodes():
    matrix = np.array([[200.0, 10, 0], [1, 2, 0], [0, 1, 5]])
    system = ph.LinearSystem(matrix).preconditioned()
    operator, (left, right) = systems.embedding_of(system).operator, system.preconditioner
    assert isinstance(operator, Dilation)
    np.testing.assert_allclose(operator.matrix().toarray()[:3, 4:], left[:, None] * matrix * right)
    assert operator.children[0].children[0].matrix() is system.A


@pytest.mark.parametrize("A", [[[2, 1], [1, 3]], ops.Laplacian(2), 2 * qp.I(0) + qp.X(0)])
def test_an_estimate_builds_its_record_once(A, monkeypatch):
    built, build = [], systems.Embedding
    monkeypatch.setattr(systems, "Embedding", lambda *parts: built.append(parts) or build(*parts))
    ph.estimate(ph.LinearSystem(A, [1, 2]), [ph.Overlap(), ph.Norm()], shots=1000, seed=0)
    assert len(built) == 1
