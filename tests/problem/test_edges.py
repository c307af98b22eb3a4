"""Inputs at the edges get the right value, a warning, or an error that names the cause."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
from jax.experimental import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import psihhl_pl as ph
from psihhl_pl.cli import main

A, B = np.array([[2.0, 1], [1, 3]]), np.array([1.0, 2])


@pytest.mark.parametrize("size", [100, 5000])
@pytest.mark.parametrize("form", ["definite", "signed", "products"])
def test_a_tiny_eigenvalue_that_b_barely_holds_breaks_the_bounds(size, form):
    signs = (-1) ** np.arange(size) if form == "signed" else 1
    matrix = scipy.sparse.diags_array(signs * np.r_[1e-9, np.linspace(1, 2, size - 1)])
    options = {"definite": "positive"} if form == "products" else {}
    with pytest.raises(ph.InputError, match="A breaks bounds"):
        given = aslinearoperator(matrix) if form == "products" else matrix
        system = ph.LinearSystem(given, np.r_[1e-6, np.ones(size - 1)], (1, 2), **options)
        ph.estimate(system, ph.Norm(), device="model")


def test_bounds_are_checked_or_said_not_to_be():
    large = ph.LinearSystem(scipy.sparse.diags_array(np.linspace(1, 2, 5000)), bounds=(1, 2))
    assert ph.estimate(large, ph.Norm(), device="model").notes == ()

    def notes(wire, bounds):
        system = ph.LinearSystem(2 * qp.I(0) + qp.Z(wire), bounds=bounds, definite="positive")
        steps = ph.plan(system, ph.Overlap(), ph.Spectral())
        return " ".join(steps.estimate([{"+9": 99, "rejected": 0}]).notes)

    assert "bounds were not checked" in notes(29, (1, 3))
    assert "bounds" not in notes(12, (1, 3))
    with pytest.raises(ph.InputError, match="A breaks bounds"):
        notes(12, (1.5, 3))


@pytest.mark.filterwarnings("ignore:too few shots")
def test_refinement_with_too_few_shots_keeps_its_best_round():
    first, refined = (ph.solve([[1, 0.99], [0.99, 1]], [1, 0.99], shots=1000, refine=k, seed=0) for k in (0, 6))
    assert refined.value == pytest.approx(first.value)
    assert "too few shots to refine" in refined.notes[-1]
    assert refined.shots == 2000


@pytest.mark.parametrize(
    "make",
    [
        lambda: qp.BlockEncode([[0.1, 0.2], [0.3, 0.4]], wires=[0, 1]),
        lambda: 2 * qp.adjoint(qp.BlockEncode([[0.1, 0.2], [0.3, 0.4]], wires=[0, 1])),
    ],
)
def test_a_block_encoding_as_the_matrix_is_warned_of(make):
    with pytest.warns(ph.PsiHHLWarning, match="block encoding.*whole unitary"):
        x = ph.solve(make(), qp.Hadamard(1)).value
    assert qp.matrix(make(), [0, 1]) @ x == pytest.approx([0.5**0.5] * 2 + [0, 0], abs=1e-3)


@pytest.mark.parametrize("size", [4, 5000])
def test_a_linear_operator_that_changes_is_noticed(size):
    scale = [1.0]
    operator = LinearOperator((size, size), lambda v: scale[0] * v, dtype=float)
    system = ph.LinearSystem(operator, bounds=(1, 2), definite="positive")
    assert ph.estimate(system, ph.Overlap(), ph.HHL(), device="model").value == pytest.approx(size, rel=1e-3)
    scale[0] = 2.0
    for use in lambda: ph.estimate(system, ph.Overlap(), device="model"), lambda: system.exact(ph.Overlap()):
        with pytest.raises(ph.InputError, match="products have changed"):
            use()


@pytest.mark.parametrize(
    "build",
    [
        lambda t: (ph.LinearSystem(A, qp.RY(t, 0)), ph.Overlap()),
        lambda t: (ph.LinearSystem(A, t * B), ph.Overlap()),
        lambda t: (ph.LinearSystem([[t, 0], [0, 1]]), ph.Overlap()),
        lambda t: (ph.LinearSystem(t * qp.Z(0) + qp.X(0)), ph.Overlap()),
        lambda t: (ph.LinearSystem(A), ph.Overlap(qp.RY(t, 0))),
        lambda t: (ph.LinearSystem(A), ph.Expectation(t * qp.Z(0))),
    ],
)
def test_autograd_is_refused_as_jax_is(build):
    with pytest.raises(ph.InputError, match="traced by JAX or autograd"):
        qp.grad(lambda t: ph.estimate(*build(t)).value)(qp.numpy.array(0.3))


def test_zero_on_the_right_gives_zero(tmp_path, capsys):
    for b, shape in (np.zeros(3), (2,)), (np.zeros((3, 4)), (2, 4)), ([[0], [0], [0]], (2,)):
        result = ph.solve(np.ones((3, 2)), b, shots=100)
        assert np.shape(result.interval()) == (2, *shape) and not np.any(result.interval())
        assert (result.value.shape, result.shots, result.route) == (shape, 0, "formulas")
    with pytest.raises(ph.InputError, match="shapes match"):
        ph.solve(A, np.zeros(3))
    (tmp_path / "A.csv").write_text("2,1\n1,3\n")
    (tmp_path / "b.csv").write_text("0\n0\n")
    assert main(["solve", str(tmp_path / "A.csv"), str(tmp_path / "b.csv")]) == 0
    assert "x is zero" in capsys.readouterr().out


@pytest.mark.parametrize("kind", [sparse.BCOO, sparse.BCSR, sparse.CSR, sparse.CSC, sparse.COO])
def test_jaxs_sparse_matrices(kind):
    dense = np.array([[2.0, 1, 0], [0, 3, 0], [0, -1, 1]])
    given = kind.fromdense(jnp.array(dense), nse=7)
    system = ph.LinearSystem(given)
    assert system.A.toarray() == pytest.approx(dense)
    x = np.linalg.solve(dense, np.ones(3))
    assert system.exact(ph.Expectation(given)) == pytest.approx(x @ dense @ x)


def test_a_foreign_object_is_named_with_its_remedy():
    from qiskit import QuantumCircuit

    with pytest.raises(ph.InputError, match=r"b is a Qiskit QuantumCircuit.*qp.from_qiskit"):
        ph.LinearSystem(A, QuantumCircuit(1))
    with pytest.raises(ph.InputError, match=r"A is a list that holds PennyLane operators.*qp.dot"):
        ph.LinearSystem([(1.0, qp.Z(0)), (0.5, qp.X(0))])


def test_linear_operators_that_cannot_be_used():
    shift = 3 * scipy.sparse.eye_array(5000) + scipy.sparse.eye_array(5000, k=1)
    wrong = LinearOperator(shift.shape, shift.__matmul__, shift.__matmul__, dtype=float)
    with pytest.raises(ph.InputError, match="rmatvec is not the adjoint"):
        ph.estimate(ph.LinearSystem(wrong, bounds=(2, 4)), ph.Norm(), device="model")
    with pytest.raises(ph.TooLargeError, match="LinearOperator of 10,000,000,000"):
        ph.LinearSystem(LinearOperator((10**10, 10**10), lambda v: v, dtype=float), bounds=(1, 1))
    with pytest.raises(ph.TooLargeError, match="Give the operator as a SciPy sparse matrix"):
        ph.Expectation(wrong)
    assert ph.LinearSystem(A, B).exact(ph.Expectation(aslinearoperator(A))) == pytest.approx(1.4)


def test_a_large_matrix_with_empty_rows_is_refused_as_it_is_given():
    with pytest.raises(ph.TooLargeError, match="only 2 nonzeros"):
        ph.LinearSystem(scipy.sparse.coo_array(([1, 1], ([0, 2**24 - 1], [0, 2**24 - 1]))))


def test_linalg_takes_jaxs_keyword_and_types(float64):
    for dtype in jnp.int32, jnp.int64, jnp.float32, bool:
        a, b = jnp.eye(2, dtype=dtype), jnp.ones(2, dtype)
        x = ph.linalg.solve(a=a, b=b)
        assert (x.dtype, x) == (jnp.linalg.solve(a=a, b=b).dtype, pytest.approx(np.ones(2), abs=1e-3))


def test_a_loop_with_constant_inputs_draws_new_samples():
    found = jax.lax.map(lambda _: ph.linalg.solve(A, B, shots=10**8), jnp.arange(3))
    assert len(np.unique(np.asarray(found), axis=0)) == 3


def test_outcomes_of_other_settings_are_warned_of():
    def plan(*settings):
        return ph.plan(ph.examples.toy(4), ph.Overlap(), ph.PsiHHL(*settings), clock=ph.TextbookClock(4))

    found = [qnode() for qnode in plan(0.8).qnodes()]
    assert float(plan(0.8).value(found)) == pytest.approx(1.16013, abs=1e-4)
    with pytest.warns(ph.PsiHHLWarning, match="α = 0.80 and γ = 1.00"):
        plan(0.4).value(found)
    with pytest.warns(ph.PsiHHLWarning, match="α = 0.80 and γ = 1.00"):
        plan(0.8, 0.5).estimate([dict(enumerate(np.round(1e6 * each))) for each in found])
