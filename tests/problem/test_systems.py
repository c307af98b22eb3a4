"""Any linear system, against NumPy."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import covers, random_matrix
from scipy.sparse.linalg import aslinearoperator

import psihhl_pl as ph


def banded(size, diagonal, beside):
    return diagonal * np.eye(size) + beside * (np.eye(size, k=1) + np.eye(size, k=-1))


def identity_with(size, entries):
    matrix = np.eye(size)
    for place, value in entries.items():
        matrix[place] = value
    return matrix


# Systems on which people reported that other quantum linear solvers failed, by the name of the report.
REPORTED = {
    "qiskit-aqua-576": ([[0, 0, 1, 2], [0, 0, 3, 0.5], [1, 3, 0, 0], [2, 0.5, 0, 0]], np.ones(4)),
    "qiskit-textbook-335": (-np.eye(2) / 2, [2, 2]),
    "qiskit-7939": (banded(4, 1.5, 2.5), [0.17114659, -0.35940783, 0.54766908, -0.73593032]),
    "qiskit-8332": (banded(2, 1, -0.25), [1, 0]),
    "qcse-33093": ([[8, 6 + 1j], [6 - 1j, -1]], [3**0.5 / 2, 0.5]),
    "pennylane-9092": ([[-1, 1, 0, 3], [0, -1, 4, 0], [0, 0, -1, 6], [1, 0, -1, 0]], [1, 2, 3, 4]),
    "qiskit-8334": (banded(16, 1, -1 / 3), np.eye(16)[0]),
    "qcse-optimize-hhl": (
        identity_with(8, {
            (0, 1): 0.333, (3, 2): 0.143, (4, 0): -0.333, (4, 1): -1, (4, 5): 0.333, (5, 0): -0.25, (5, 1): -1.5,
            (5, 2): -0.25, (6, 1): -0.562, (6, 2): -0.875, (6, 3): -0.562, (7, 2): -1, (7, 3): -0.143, (7, 6): 0.143,
        }),
        [0, 0, 2.25, 0, 0, 0, -4.285, 0],
    ),
    "qiskit-7402": ([[82, 34], [34, 58]], [1, 1]),
    "pennylane-3908": (
        identity_with(8, dict.fromkeys([(0, 4), (4, 0), (1, 5), (5, 1)], 0.4)), [1, 3, 4, 2, 0.3, 2, 3, 6]
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", REPORTED)
def test_systems_that_failed_elsewhere(name):
    A, b = REPORTED[name]
    x, result = np.linalg.solve(A, b), ph.solve(A, b)
    assert np.linalg.norm(result.value - x) <= min(result.bias_bound, 1e-3 * np.linalg.norm(x))
    assert (result.device, np.iscomplexobj(result.value)) == ("lightning.qubit", np.iscomplexobj(x))
    runs = [ph.solve(A, b, method=result.method, shots=10**6, seed=seed) for seed in range(60)]
    assert np.mean([covers(run, x) for run in runs]) >= 0.9


KINDS = "definite", "negative", "indefinite", "general", "singular", "singular indefinite", "singular general"


@settings(max_examples=50)
@given(
    kind=st.sampled_from(KINDS),
    shape=st.tuples(st.integers(1, 5), st.integers(1, 5)),
    complex_=st.booleans(),
    exponents=st.sampled_from([(0, 0), (100, 110), (-150, -140), (30, -30)]),
    method=st.sampled_from([ph.HHL(), ph.PsiHHL(), ph.PsiHHL(0.3, 0.6, "optimal")]),
    clock=st.sampled_from([None, None, ph.TextbookClock(6), ph.Clock(4)]),
    seed=st.integers(0, 2**32),
)
def test_every_quantity_is_within_its_bias_bound(kind, shape, complex_, exponents, method, clock, seed):
    rng, rows = np.random.default_rng(seed), shape[0]
    columns = shape[1] if "general" in kind else rows

    def random(*size):
        return rng.normal(size=size) + (1j * rng.normal(size=size) if complex_ and rng.random() < 0.7 else 0)

    A = random_matrix(rng, kind, rows, columns, rng.uniform(1, 12), complex_) * 10.0 ** exponents[0]
    b, state, op = random(rows) * 10.0 ** exponents[1], random(columns), random(columns, columns)
    x, system = np.linalg.pinv(A, rtol=1e-10) @ b, ph.LinearSystem(A, b)
    if system.kappa > 1e10:
        return  # rounding has lifted the zero singular value over the threshold
    cases = [
        (ph.Solution(), x),
        (ph.Norm(), np.linalg.norm(x)),
        (ph.Overlap(state), np.vdot(state, x)),
        (ph.Expectation(op), np.vdot(x, op @ x)),
        (ph.Expectation(op + op.conj().T, normalized=True), 2 * np.vdot(x, op @ x).real / np.vdot(x, x).real),
        *([(ph.Overlap(), np.vdot(b, x))] if rows == columns else []),
    ]
    for quantity, truth in cases:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A is (singular|rectangular)")
            warnings.filterwarnings("ignore" if clock else "error", "the clock is too coarse")
            result = ph.estimate(system, quantity, method, clock=clock)
        assert np.linalg.norm(np.ravel(result.value - truth) / result.bias_bound) <= 1
        assert system.exact(quantity) == pytest.approx(truth, rel=1e-9, abs=1e-6 * result.bias_bound)
        if clock is None and isinstance(quantity, ph.Solution):
            assert result.bias_bound <= 1e-3 * np.linalg.norm(x)


@pytest.mark.parametrize(
    "A",
    [
        [[2, 1], [1, 0]],
        [["2", "1+0j"], [1, 0]],
        np.array([[2, 1], [1, 0]], np.int8),
        jnp.array([[2.0, 1], [1, 0]]),
        scipy.sparse.csr_array([[2, 1], [1, 0]]),
        scipy.sparse.coo_matrix([[2, 1], [1, 0]]),
        qp.I(0) + qp.X(0) + qp.Z(0),
        qp.pauli_decompose(np.array([[2, 1], [1, 0]]), pauli=True),
        qp.Hermitian([[2, 1], [1, 0]], "a"),
    ],
    ids=lambda A: type(A).__name__,
)
def test_forms_of_a_matrix(A):
    assert ph.solve(A, [[3], [1]]).value == pytest.approx([1, 1], rel=1e-3)


def test_wire_0_is_the_most_significant():
    A = 3 * qp.Z(1) + qp.Z(0)
    assert ph.solve(A, [4, 2, 2, 4]).value == pytest.approx([1, -1, 1, -1], rel=1e-3)
    assert ph.solve(qp.Z(0), [1, 2, 3, 4]).value == pytest.approx([1, 2, -3, -4], rel=1e-3)
    result = ph.estimate(ph.LinearSystem(np.eye(3), [1, 2, 4]), ph.Expectation(qp.Z(0) + 10 * qp.X(1)))
    assert result.value == pytest.approx(1 + 4 - 16 + 40, rel=1e-3)


def test_a_pauli_sentence_is_an_operator():
    sentence = qp.pauli_decompose(np.array([[1, 2], [2, -3]]), pauli=True)
    assert ph.estimate(GOOD, ph.Expectation(sentence)).value == pytest.approx(2 / 9, rel=1e-3)


def test_a_number_is_a_system():
    assert ph.solve(-4, 2j).value == pytest.approx([-0.5j], rel=1e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_hermitian_up_to_rounding_is_not_dilated(dtype):
    q = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0].astype(dtype)
    A = (q * np.linspace(1, 9, 8, dtype=dtype)) @ q.T
    assert not np.array_equal(A, A.T)
    result = ph.estimate(ph.LinearSystem(A), ph.Overlap(), ph.HHL(readout="swap"))
    assert abs(result.value - np.linalg.solve(A.astype(float), np.ones(8)).sum()) <= result.bias_bound


def test_padding_does_not_raise_kappa_and_the_system_keeps_its_own_copy():
    A = np.diag([1000.0, 2000, 3000])
    system = ph.LinearSystem(A)
    A[0, 0] = 1
    assert (system.kappa, system.A[0, 0]) == (3, 1000)
    assert ph.estimate(system, ph.Overlap()).clock.qubits == 5


@pytest.mark.parametrize("A", [np.diag([1.0, 2, 3, 4]), np.diag([1.0, 2, 3, 4]) + np.eye(4, k=1)])
def test_states_given_as_gates(A):
    def ansatz():
        qp.RX(0.7, 0)
        qp.CNOT([0, 1])

    b, state = np.array([np.cos(0.35), 0, 0, -1j * np.sin(0.35)]), np.array([1, 1, 0, 0]) / 2**0.5
    system = ph.LinearSystem(A, ansatz)
    result = ph.estimate(system, ph.Overlap(qp.H(1)))
    assert abs(result.value - np.vdot(state, np.linalg.solve(A, b))) <= result.bias_bound < 1e-3
    assert "RX(0.70)" in qp.draw(ph.circuits.hhl1(system), max_length=999)(1.0)


def test_a_function_may_return_its_gates():
    gates = [qp.X(0)]
    for function in (lambda: gates), (lambda: gates[0]), (lambda: qp.X(0)):
        assert ph.LinearSystem(np.eye(2), function).b.tolist() == [0, 1]


@pytest.mark.parametrize("dense", [True, False])
def test_states_and_operators_share_the_systems_labels(dense):
    H = 2 * qp.I("p") + 0.5 * qp.Z("p") + 0.2 * qp.X("q")
    A = qp.matrix(H, ["p", "q"])
    system = ph.LinearSystem(A if dense else H, [qp.H("p"), qp.X("q")])
    x = np.linalg.solve(A, np.array([0, 1, 0, 1]) / 2**0.5)
    for quantity, truth in [
        (ph.Overlap([qp.X("q"), qp.H("p")]), (x[1] + x[3]) / 2**0.5),
        (ph.Overlap(qp.X("q")), x[1]),
        (ph.Expectation(qp.Z("q")), np.abs(x) ** 2 @ [1, -1, 1, -1]),
    ]:
        assert (ph.estimate(system, quantity).value, system.exact(quantity)) == pytest.approx([truth] * 2, rel=1e-3)
    with pytest.raises(ph.InputError, match="this system's are"):
        ph.estimate(system, ph.Overlap([qp.X("q"), qp.H("r")]))


def test_arguments_built_inside_a_qnode_are_no_gates_of_it():
    with qp.queuing.AnnotatedQueue() as queue:
        system = ph.LinearSystem(1.5 * qp.I(0) + 0.5 * qp.Z(0), qp.X(0))
        system.exact(ph.Expectation(qp.Z(0)))
        system.exact(ph.Overlap([qp.H(0), qp.T(0)]))
        ph.LinearSystem(1.5 * qp.I("a") + 0.5 * qp.Z("a"), lambda: qp.X("a"), bounds=(1, 2))
    assert not queue.queue


GOOD = ph.LinearSystem([[2, 1], [1, 2]])
SIGNED = ph.LinearSystem([[2, 0], [0, -1]])
BAD = {
    r"A holds nan at \[0, 1\]": lambda: ph.LinearSystem([[1, np.nan], [0, 1]]),
    "b holds inf": lambda: ph.LinearSystem(np.eye(2), [1, np.inf]),
    "A is zero": lambda: ph.LinearSystem(np.zeros((2, 2))),
    "b is zero": lambda: ph.LinearSystem(np.eye(2), [0, 0]),
    "b has 3 entries, but A has 2 rows": lambda: ph.LinearSystem(np.eye(2), [1, 2, 3]),
    "b has 1000000000 entries, but A has 2": lambda: ph.LinearSystem(np.eye(2), np.broadcast_to(1.0, 10**9)),
    "b has 2000000000 entries": lambda: ph.LinearSystem(np.eye(2), range(2 * 10**9)),
    "b has 3000000000 entries": lambda: ph.LinearSystem(np.eye(2), scipy.sparse.coo_array((3 * 10**9, 1))),
    r"A holds inf at \[1, 0\]": lambda: ph.LinearSystem(scipy.sparse.csc_array([[1, 0], [np.inf, 1]])),
    "LinearOperator, which needs": lambda: ph.LinearSystem(aslinearoperator(np.eye(2))),
    "not definite with": lambda: ph.LinearSystem(scipy.sparse.eye_array(2), bounds=(1, 1), definite="negative"),
    "not a vector": lambda: ph.LinearSystem(np.eye(4), np.eye(2)),
    "not a matrix": lambda: ph.LinearSystem([1, 2]),
    "not a rectangular array": lambda: ph.LinearSystem([[1, 2], [3]]),
    "LinearSystem.load": lambda: ph.LinearSystem("A.mtx"),
    "A is empty": lambda: ph.LinearSystem([[]]),
    "A is traced": lambda: jax.jit(lambda A: ph.LinearSystem(A).kappa)(jnp.eye(2)),
    "b is traced": lambda: jax.grad(lambda t: ph.LinearSystem(np.eye(2), qp.RY(t, 0)).kappa)(0.3),
    "applied no gate": lambda: ph.LinearSystem(np.eye(2), lambda: np.array([0, 1.0])),
    "norm 1.41421": lambda: ph.LinearSystem(np.eye(2), qp.StatePrep([1.0, 1.0], 0)),
    r"b acts on wires \[1\]": lambda: ph.LinearSystem(np.eye(2), qp.H(1)),
    "reach from 1 to 3": lambda: ph.LinearSystem(GOOD.A, bounds=(1.1, 5)),
    "smaller one first": lambda: ph.LinearSystem(GOOD.A, bounds=(5, 1)),
    "bound on the singular values is 0": lambda: ph.LinearSystem(GOOD.A, bounds=(0, 5)),
    "Rescale": lambda: ph.estimate(ph.LinearSystem([[1e-200]], [1e200]), ph.Overlap()),
    "radians": lambda: ph.PsiHHL(alpha=60),
    "alpha is nan": lambda: ph.Balanced(alpha=np.nan),
    "gamma is 0": lambda: ph.HHL(gamma=0),
    "gamma is Array": lambda: ph.HHL(gamma=jnp.array(1.5)),
    "split is": lambda: ph.PsiHHL(split=(1, -1)),
    "takes 3 stages": lambda: ph.estimate(GOOD, ph.Norm(), ph.PsiHHL(split=(1, 1))),
    "readout is 'hom'": lambda: ph.HHL(readout="hom"),
    "shots is 0": lambda: ph.estimate(GOOD, ph.Overlap(), shots=0),
    "shots is 2.5": lambda: ph.estimate(GOOD, ph.Overlap(), shots=2.5),
    "has 3 circuits": lambda: ph.estimate(GOOD, ph.Norm(), ph.PsiHHL(), shots=2),
    "both shots and rtol": lambda: ph.estimate(GOOD, ph.Overlap(), shots=10, rtol=0.1),
    "rtol is -1": lambda: ph.estimate(GOOD, ph.Overlap(), rtol=-1),
    "seed is -1": lambda: ph.estimate(GOOD, ph.Overlap(), seed=-1),
    "level is 95": lambda: ph.estimate(GOOD, ph.Overlap(), ph.HHL()).interval(95),
    "both signs.*hadamard": lambda: ph.estimate(SIGNED, ph.Overlap(), ph.HHL(readout="swap")),
    "state is not b": lambda: ph.estimate(GOOD, ph.Overlap([1, -1]), ph.PsiHHL(readout="uncompute")),
    "solution's entries": lambda: ph.estimate(GOOD, ph.Solution(), ph.HHL(readout="swap")),
    "Balanced answers only": lambda: ph.plan(GOOD, ph.Norm(), ph.Balanced()),
    "Spectral answers only": lambda: ph.variance(GOOD, ph.Overlap([1, 0]), ph.Spectral()),
    "b†x is not defined": lambda: ph.estimate(ph.LinearSystem(np.ones((3, 2))), ph.Overlap()),
    "x has 2 entries": lambda: ph.estimate(GOOD, ph.Expectation(np.eye(3))),
    "operator acts on wires": lambda: ph.estimate(GOOD, ph.Expectation(qp.Z(1))),
    "device has 3 wires": lambda: ph.estimate(GOOD, ph.Overlap(), device=qp.device("lightning.qubit", wires=3)),
    "cannot be made": lambda: ph.estimate(GOOD, ph.Overlap(), device="lightening"),
    "the quantity is": lambda: ph.estimate(GOOD, ph.Overlap),
    "the method is": lambda: ph.estimate(GOOD, ph.Overlap(), "hhl"),
    "the system is": lambda: ph.estimate(np.eye(2), ph.Overlap()),
    "clock is 5": lambda: ph.estimate(GOOD, ph.Overlap(), clock=5),
    "qubits is 0": lambda: ph.TextbookClock(0),
    "tolerance is 0": lambda: ph.Clock(tolerance=0),
    "fixed is": lambda: ph.tune(GOOD, ph.Overlap(), ph.PsiHHL(), fixed=["beta"]),
    "optax optimizer": lambda: ph.tune(GOOD, ph.Overlap(), ph.PsiHHL(), optimizer="adam"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause(message):
    with pytest.raises(ph.InputError, match=message):
        BAD[message]()


@pytest.mark.parametrize("long", [np.arange(900.0), list(range(900)), np.eye(30), "x" * 900], ids=type)
def test_no_message_prints_a_whole_array(long):
    for call in [
        lambda: ph.LinearSystem(GOOD.A, bounds=long),
        lambda: ph.LinearSystem(GOOD.A, bounds=(long, 1)),
        lambda: ph.LinearSystem(GOOD.A, definite=long),
        lambda: ph.LinearSystem(qp.Z(0), bounds=(1, 1), trotter_steps=long),
        lambda: GOOD.preconditioned(long),
        lambda: ph.estimate(GOOD, ph.Overlap(), shots=long),
    ]:
        with pytest.raises(ph.InputError) as caught:
            call()
        assert len(str(caught.value)) < 200


def test_the_spectrum_is_found_when_needed_and_once(monkeypatch):
    calls, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrix: calls.append(matrix.shape) or eigh(matrix))
    system = ph.LinearSystem(banded(7, 2, -1))
    assert (system.shape, system.A[0, 0], system.b[0], calls) == ((7, 7), 2, 1, [])
    assert system.kappa == pytest.approx(np.linalg.cond(system.A))
    assert system.exact(ph.Overlap()) == pytest.approx(42)
    assert calls == [(7, 7)]


TOO_LARGE = {
    "limit is 16,777,216 rows": lambda: ph.LinearSystem(scipy.sparse.coo_array((10**9, 10**9))),
    "limit is 4096×4096.*sparse": lambda: ph.LinearSystem(np.broadcast_to(1.0, (10**5, 10**5))),
    "unless it is square": lambda: ph.LinearSystem(scipy.sparse.eye_array(5000, 3)),
    "state has 1,000,000,000 entries": lambda: ph.Overlap(np.broadcast_to(1.0, 10**9)),
    "8192×8192.*bounds": lambda: ph.LinearSystem(qp.Z(12)),
    'GiB.*device="model"': lambda: ph.estimate(ph.LinearSystem(np.diag([1, 1e-10])), ph.Overlap()),
    "default.mixed needs": lambda: ph.estimate(ph.examples.toy(16), ph.Overlap(), device="default.mixed"),
    "more than 40 qubits": lambda: ph.estimate(ph.LinearSystem([[1, 1], [1, 1 + 1e-13]]), ph.Overlap(), device="model"),
    "gates": lambda: ph.plan(ph.examples.toy(21), ph.Norm(), ph.HHL(), clock=ph.TextbookClock(21)).to_openqasm(),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_too_large_says_what_is_needed(message):
    with pytest.raises(ph.TooLargeError, match=message):
        TOO_LARGE[message]()


def test_refinement_gains_digits_and_keeps_its_error_bar():
    rng = np.random.default_rng(3)
    A, b = random_matrix(rng, "general", 4), rng.normal(size=4)
    x = np.linalg.solve(A, b)
    result = ph.solve(A, b, refine=5, shots=10**6, seed=0)
    assert np.linalg.norm(result.value - x) <= 1e-9 * np.linalg.norm(x)
    assert result.shots == 6 * 10**6
    for refine in 2, 10:
        runs = [ph.solve(A, b, method=result.method, refine=refine, shots=10**6, seed=seed) for seed in range(15)]
        assert np.mean([covers(run, x) for run in runs]) >= 0.9
    assert runs[0].shots < 11 * 10**6
    assert runs[0].bias_bound < 1e-12


@pytest.mark.filterwarnings("ignore:A is (singular|rectangular)")
@pytest.mark.parametrize(("kind", "shape"), [("singular", (3, 3)), ("general", (2, 4)), ("general", (4, 2))])
@pytest.mark.parametrize("consistent", [True, False])
def test_refinement_of_a_least_squares_solution(kind, shape, consistent):
    rng = np.random.default_rng(4)
    A = random_matrix(rng, kind, *shape, complex_=True)
    b = A @ rng.normal(size=shape[1]) if consistent else rng.normal(size=shape[0])
    x = np.linalg.pinv(A, rtol=1e-10) @ b
    runs = [ph.solve(A, b, method=ph.HHL(), refine=3, shots=10**6, seed=seed, device="model") for seed in range(30)]
    assert np.mean([covers(run, x) for run in runs]) >= 0.9
    assert np.linalg.norm(runs[0].value - x) < (1e-6 if consistent else 0.1) * np.linalg.norm(x)


def test_several_right_hand_sides():
    A, B = banded(3, 3, -1), np.array([[0, 1, 1, 1j], [0, 2, 2, 0], [0, 3, 3, 1]])
    X, result = np.linalg.solve(A, B), ph.solve(A, B, method=ph.HHL(), shots=10**6, seed=0)
    assert result.value.shape == result.stderr.shape == (3, 4)
    assert covers(result, X, 0.999).all() and covers(-result, -X, 0.999).all()
    assert result.value == pytest.approx(X, abs=0.05)
    assert not result.value[:, 0].any() and not result.stderr[:, 0].any()
    assert (result.value[:, 1] != result.value[:, 2]).all()
    assert result.shots == 3 * 10**6 == sum(sum(counts.values()) for counts in result.counts)
    refined = ph.solve(A, scipy.sparse.csr_array(B.real), method=ph.HHL(), refine=2)
    assert np.linalg.norm(refined.value - X.real) <= refined.bias_bound < 1e-9
    with pytest.raises(ph.InputError, match="b has 4 entries, but A has 3 rows"):
        ph.solve(A, B.T)
    assert ph.solve(A, 0 * B).value == pytest.approx(0 * X)
