"""Systems past the dense limit, against SciPy's sparse solver and against the dense model."""

import pickle
import tracemalloc

import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import random_matrix
from scipy.sparse.linalg import LinearOperator, aslinearoperator, spsolve

import psihhl_pl as ph
from psihhl_pl.spectra import lanczos, preconditioning

SIDE = 65
SIZE = SIDE**2
B = np.random.default_rng(0).normal(size=SIZE)


def poisson(side, dimensions=2):
    line = total = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    for _ in range(dimensions - 1):
        total = scipy.sparse.kronsum(total, line)
    return scipy.sparse.csr_array(total)


def extremes(side, dimensions=2):
    return tuple(dimensions * (2 - sign * 2 * np.cos(np.pi / (side + 1))) for sign in (1, -1))


A, IDENTITY, SHIFT = poisson(SIDE), scipy.sparse.eye_array(SIZE), scipy.sparse.eye_array(SIZE, k=1)
MATRICES = {
    "definite": A,
    "negative": -1e-40 * A,
    "indefinite": A - 0.1 * IDENTITY,
    "complex": A + 0.1j * (SHIFT - SHIFT.T) + 0.3 * IDENTITY,
    "general": A + 0.5 * SHIFT + 0.1 * IDENTITY,
    "identity": IDENTITY,
}


def solved(A, b=B):
    return spsolve(scipy.sparse.csc_array(A), b)


def on_model(system, quantity, method=None, **options):
    return ph.estimate(system, quantity, method or ph.HHL(), device="model", **options)


@pytest.mark.parametrize("name", MATRICES)
def test_every_quantity_is_within_its_bias_bound(name):
    system, x = ph.LinearSystem(MATRICES[name], B), solved(MATRICES[name])
    state, op, size = np.cos(np.arange(SIZE)) + 1j, A + 1j * SHIFT, np.linalg.norm(x)
    padded = np.pad(x, (0, 8192 - SIZE))
    pauli = qp.X(12) + 0.5 * qp.Z(3)
    assert scipy.sparse.issparse(system.A)
    for quantity, truth, scale in [
        (ph.Overlap(), B @ x, np.linalg.norm(B) * size),
        (ph.Overlap(state), np.vdot(state, x), np.linalg.norm(state) * size),
        (ph.Norm(), size, size),
        (ph.Solution(), x, size),
        (ph.Expectation(op), np.vdot(x, op @ x), 9 * size**2),
        (ph.Expectation(pauli, normalized=True), np.vdot(padded, pauli.sparse_matrix(range(13)) @ padded) / size**2, 2),
    ][: 6 if name in ("definite", "general") else 3]:
        result = on_model(system, quantity)
        assert np.linalg.norm(result.value - truth) <= result.bias_bound <= 2e-3 * scale
        assert np.linalg.norm(system.exact(quantity) - truth) <= 1e-10 * scale


def test_the_estimated_bounds_hold_the_spectrum_closely():
    low, high = extremes(SIDE)
    assert 1 <= ph.LinearSystem(A).kappa / (high / low) <= 1.03
    # One eigenvalue far below the rest, whose eigenvector b does not touch.
    lone = scipy.sparse.diags_array(np.r_[1e-4, np.linspace(1, 2, 5000)])
    assert 1 <= ph.LinearSystem(lone, np.arange(5001)).kappa / 2e4 <= 1.03


@settings(max_examples=8)
@given(
    kind=st.sampled_from(["definite", "negative", "indefinite", "general"]),
    size=st.sampled_from([9, 150]),
    complex_=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_both_models_agree_below_the_dense_limit(kind, size, complex_, seed):
    rng = np.random.default_rng(seed)
    kappa = 10 ** rng.uniform(0.5, 2.5)
    A, (b, state) = random_matrix(rng, kind, size, kappa=kappa, complex_=complex_), rng.normal(size=(2, size))
    dense = ph.LinearSystem(A, b, (0.999 / kappa, 1.001))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(preconditioning, "MAX_DIMENSION", 8)
        sparse = ph.LinearSystem(scipy.sparse.csr_array(A), b, dense.bounds)
    method = ph.PsiHHL(0.5, 0.9, readout="hadamard")
    for quantity in ph.Overlap(state * (1 + 1j)), ph.Norm():
        first, second = (on_model(system, quantity, method) for system in (dense, sparse))
        assert abs(first.value - second.value) <= first.bias_bound == pytest.approx(second.bias_bound, rel=0.01)
        first, second = (float(ph.variance(system, quantity, method, device="model")) for system in (dense, sparse))
        assert first == pytest.approx(second, rel=2e-3)


def test_the_other_verbs_and_methods():
    system, x, options = ph.LinearSystem(A, B), solved(A), {"device": "model"}
    for method in ph.QSVT(), ph.Filter(), ph.Spectral():
        result = on_model(system, ph.Overlap(), method)
        assert abs(result.value - B @ x) <= result.bias_bound < 1e-3 * result.value
    tuning = ph.tune(system, ph.Overlap(), ph.PsiHHL(), steps=3, **options)
    assert tuning.variance < ph.variance(system, ph.Overlap(), ph.PsiHHL(), **options)
    assert ph.compare(system, ph.Overlap(), [ph.QSVT(), ph.Spectral()], **options).best == ph.Spectral()
    assert 7 < ph.resources(system, ph.Overlap(), ph.QSVT()).queries / system.kappa < 10
    assert ph.solve(A, B, method=ph.HHL(), refine=2, **options).value == pytest.approx(x, abs=1e-9)
    with pytest.raises(ph.TooLargeError, match='device="model"'):
        ph.estimate(system, ph.Overlap())


def test_a_large_system_is_preconditioned_or_scaled_unasked():
    scales = scipy.sparse.diags_array(10 ** np.random.default_rng(1).uniform(-6, 6, SIZE))
    system, x = ph.LinearSystem(scales @ A @ scales, scales @ B), solved(A) / scales.diagonal()
    result = on_model(system, ph.Overlap())
    assert abs(result.value - system.b @ x) <= result.bias_bound < 1e-3 * result.value
    assert "Jacobi scaling" in result.notes[0]
    inverse = scipy.sparse.diags_array(1 / system.A.diagonal())
    for by in "auto", inverse:
        result = on_model(system.preconditioned(by), ph.Norm())
        assert abs(result.value - np.linalg.norm(x)) <= result.bias_bound < 0.01 * result.value


def test_a_system_that_has_run_can_be_sent_to_another_process():
    system = ph.LinearSystem(MATRICES["general"], B)
    value, sent = on_model(system, ph.Overlap()).value, pickle.dumps(system)
    assert on_model(pickle.loads(sent), ph.Overlap()).value == value


@pytest.mark.parametrize("definite", [None, "positive"])
def test_a_linear_operator(definite):
    def in_place(vector):
        vector[:] = A @ vector
        return vector

    b = B + 1j * B[::-1]
    system = ph.LinearSystem(LinearOperator(A.shape, in_place, dtype=float), b, extremes(SIDE), definite=definite)
    result = on_model(system, ph.Overlap(), ph.Spectral())
    assert abs(result.value - np.vdot(b, solved(A.astype(complex), b))) <= result.bias_bound < 1e-3 * result.value


def test_a_small_linear_operator_runs_on_a_device():
    system = ph.LinearSystem(LinearOperator((2, 2), lambda v: [v[1], 2 * v[0]], dtype=float), [3, 4], (1, 2))
    assert ph.estimate(system, ph.Solution(), ph.HHL()).value == pytest.approx([2, 3], rel=1e-3)


def test_memory_does_not_grow_with_the_iterations():
    line = poisson(4200, 1)
    system = ph.LinearSystem(line, B[:4200], extremes(4200, 1))
    tracemalloc.start()
    x = system.exact(ph.Solution())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert x == pytest.approx(solved(line, B[:4200]), abs=1e-7 * np.abs(x).max())
    assert peak < 400 * x.nbytes  # it takes 4,200 Lanczos vectors


LOW, HIGH = extremes(SIDE)
ZERO_ROW = scipy.sparse.diags_array(np.arange(SIZE) % 7.0)
REFUSED = {
    "breaks bounds=.*reach from about 0.00": lambda: ph.LinearSystem(A, B, (3 * LOW, HIGH)),
    "breaks bounds=.*to 7.": lambda: ph.LinearSystem(A, B, (LOW, 7)),
    r"breaks bounds=\(0.01": lambda: ph.LinearSystem(aslinearoperator(A), B, (0.01, HIGH)),
    r"breaks bounds=\(2,": lambda: ph.LinearSystem(MATRICES["general"], B, (2, 9)),
    "not definite with": lambda: ph.LinearSystem(MATRICES["indefinite"], B, (1e-4, 8), definite="positive"),
    "not Hermitian, so it is not definite": lambda: ph.LinearSystem(SHIFT + A, B, (1e-4, 9), definite="positive"),
    "an rmatvec": lambda: ph.LinearSystem(LinearOperator(A.shape, lambda v: np.roll(v, 1), dtype=float), B, (1, 1)),
    "product with a vector holds nan": lambda: ph.LinearSystem(aslinearoperator(A * np.nan), B, (1, 2)),
    "product with a vector failed": lambda: ph.LinearSystem(LinearOperator(A.shape, np.diff, dtype=float), B, (1, 2)),
    "A is singular": lambda: ph.LinearSystem(A - scipy.sparse.diags_array(A.sum(axis=1)), B),
    "must be regular": lambda: ph.LinearSystem(ZERO_ROW, B),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_fault_names_its_cause(message):
    with pytest.raises((ph.InputError, ph.TooLargeError), match=message):
        on_model(REFUSED[message](), ph.Overlap())


@pytest.mark.parametrize("bounds", [None, (LOW, HIGH)])
def test_no_convergence_is_an_error(monkeypatch, bounds):
    monkeypatch.setattr(lanczos, "MAX_ITERATIONS", 50)
    with pytest.raises(ph.TooLargeError, match="did not converge in 50 Lanczos iterations"):
        on_model(ph.LinearSystem(A, B, bounds), ph.Overlap())
