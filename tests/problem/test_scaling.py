"""Badly scaled systems and preconditioners, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pennylane as qp
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import covers, random_matrix
from scipy.sparse.linalg import aslinearoperator

import psihhl_pl as ph


def laplacian(size):
    return 2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)


def penalty(size, ends=(1, 5)):
    A = laplacian(5)
    A[0, 0] = A[4, 4] = size
    return A, np.array([ends[0] * size, 0, 0, 0, ends[1] * size])


def rational(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def eliminated(matrix, b):
    table = np.column_stack([matrix, b])
    for i in range(len(table)):
        table[i] /= table[i, i]  # the matrix is definite, so no pivot is 0
        table -= np.outer(table[:, i] * (np.arange(len(table)) != i).astype(int), table[i])
    return table[:, -1]


def least_squares(left, right, b):
    """(left·right)⁺b with no rounding, for real factors of full rank."""
    left, right = rational(left), rational(right)
    middle = eliminated(left.T @ left, left.T @ rational(b))
    return (right.T @ eliminated(right @ right.T, middle)).astype(float)


def working_matrix(system):
    left, right = (np.diag(side) if side.ndim == 1 else side for side in system.preconditioner)
    return left @ system.A @ right


def quantities(rng, b, x):
    state, op = rng.normal(size=len(x)), rng.normal(size=(len(x), len(x)))
    size, reach = np.linalg.norm(x), np.linalg.norm(op, 2)
    return [
        (ph.Solution(), x, size),
        (ph.Norm(), size, size),
        (ph.Overlap(state), np.vdot(state, x), np.linalg.norm(state) * size),
        (ph.Expectation(op), np.vdot(x, op @ x), reach * size**2),
        (ph.Expectation(op, normalized=True), np.vdot(x, op @ x) / size**2, reach),
        *([(ph.Overlap(), np.vdot(b, x), np.abs(b) @ np.abs(x))] if len(b) == len(x) else []),
    ]


@settings(max_examples=120)
@given(
    shape=st.tuples(st.integers(2, 6), st.integers(2, 6)),
    kind=st.sampled_from(["square", "symmetric", "banded", "rectangular", "singular"]),
    decades=st.sampled_from([(0, 0), (3, 3), (12, 0), (0, 12), (12, 12)]),
    seed=st.integers(0, 2**32),
)
def test_exact_is_right_in_any_units_and_preconditioning_keeps_it(shape, kind, decades, seed):
    rng = np.random.default_rng(seed)
    rows, columns = shape if kind in ("rectangular", "singular") else (shape[0],) * 2
    # Whole numbers and powers of 2, so that A is exactly the product of its factors.
    down, across = (
        2.0 ** rng.permutation(np.linspace(0, 3.33 * d, n).round())
        for d, n in zip(decades, (rows, columns), strict=True)
    )
    rank = min(rows, columns) - (kind == "singular")
    left, right = (rng.integers(1, 30, size) * rng.choice([-1, 1], size) for size in ((rows, rank), (rank, columns)))
    if kind == "symmetric":
        right, across = left.T * rng.choice([-1, 1], (rank, 1)), down
    if kind == "banded":
        left, right = laplacian(rows), np.eye(rows)
    sizes = np.linalg.svd(left @ right, compute_uv=False)
    if sizes[0] > 1e3 * sizes[rank - 1]:
        return
    left, right, b = down[:, None] * left, right * across, rng.normal(size=rows) * down ** rng.integers(2)
    system, x = ph.LinearSystem(left @ right, b), least_squares(left, right, b)
    for by in "jacobi", "ruiz", "auto":
        better = system.preconditioned(by)
        for quantity, truth, scale in quantities(rng, b, x):
            assert better.exact(quantity) == pytest.approx(truth, abs=1e-7 * scale)
    if rank == rows == columns:
        assert better.kappa < 50 * sizes[0] / sizes[-1]
    if better.preconditioner is not None:
        assert rank == rows or np.ptp(better.preconditioner[0]) == 0
        assert rank == columns or np.ptp(better.preconditioner[1]) == 0


@pytest.mark.parametrize("size", [1e8, 1e14, 1e30, 1e200])
def test_a_penalty_hides_no_rank(size):
    system = ph.LinearSystem(*penalty(size))
    assert system.exact(ph.Solution()) == pytest.approx([1, 2, 3, 4, 5], rel=1e-7)
    assert system.kappa == pytest.approx(size / (2 - 2**0.5), rel=0.05)
    assert system.preconditioned().kappa == pytest.approx(np.linalg.cond(laplacian(3)), rel=1e-3)


def test_rounding_does_not_make_a_singular_matrix_regular():
    rng = np.random.default_rng(0)
    for _ in range(50):
        v = rng.normal(size=5) * 10 ** rng.uniform(-1, 1, 5)
        projector, b = np.eye(5) - np.outer(v, v) / (v @ v), rng.normal(size=5)
        assert ph.LinearSystem(projector, b).exact(ph.Solution()) == pytest.approx(projector @ b, abs=1e-9)


def test_empty_rows_and_columns_do_not_stop_the_scaling():
    A, b = (np.pad(array, (0, 1)) for array in penalty(1e30))
    system = ph.LinearSystem(A, b + 1 * (np.arange(6) == 5)).preconditioned()
    assert system.kappa < 6
    assert system.exact(ph.Solution()) == pytest.approx([1, 2, 3, 4, 5, 0])


@pytest.mark.parametrize("by", ["jacobi", "ruiz", "auto"])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_saddle_point_stays_hermitian(by, sparse):
    constraint = np.array([[1, 1j, 0, 0], [0, 0, 1, -1]])
    A = np.block([[1e6 * laplacian(4), 1e-3 * constraint.conj().T], [1e-3 * constraint, np.zeros((2, 2))]])
    system = ph.LinearSystem(scipy.sparse.csr_array(A) if sparse else A).preconditioned(by)
    scaled = working_matrix(system)
    assert scaled == pytest.approx(scaled.conj().T)
    assert system.kappa == pytest.approx(np.linalg.cond(scaled))
    assert system.kappa < 10


def test_auto_is_never_worse_than_a_named_scaling_or_none():
    rng = np.random.default_rng(1)
    for kind in ["definite", "indefinite", "general"] * 8:
        scales = 10 ** rng.uniform(0, rng.uniform(0, 2), 5)
        system = ph.LinearSystem(scales[:, None] * random_matrix(rng, kind, 5) * scales)
        rivals = [system, system.preconditioned("jacobi"), system.preconditioned("ruiz")]
        assert system.preconditioned().kappa <= min(rival.kappa for rival in rivals) * (1 + 1e-5)
    assert ph.LinearSystem(laplacian(6)).preconditioned().preconditioner is None


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, scipy.sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(("kind", "size"), [("definite", 2), ("definite", 5), ("indefinite", 3), ("general", 2)])
def test_an_inverse_as_the_preconditioner(form, kind, size):
    A = random_matrix(np.random.default_rng(2), kind, size, kappa=100, complex_=True)
    system = ph.LinearSystem(A).preconditioned(form(np.linalg.inv(A)))
    assert system.kappa == pytest.approx(1)
    assert working_matrix(system) == pytest.approx(np.eye(size), abs=1e-9)
    assert system != ph.LinearSystem(A)


TALL = ph.LinearSystem([[1, 0], [0, 100], [1, 100]])
SQUARE = ph.LinearSystem(laplacian(3))
REFUSED = {
    "by is 'ilu'": (SQUARE, "ilu"),
    "must be 3×3": (SQUARE, np.eye(2)),
    "rank from 3 to 1": (SQUARE, np.ones((3, 3))),
    "right has a 0 on its diagonal": (SQUARE, (None, np.diag([1, 0, 1]))),
    "left holds nan": (SQUARE, ([1, np.nan, 1], None)),
    "on its left would change": (TALL, ([1, 2, 3], None)),
    "M stands for": (TALL, np.ones((2, 3))),
    "on its right would change": (ph.LinearSystem(TALL.A.T), (None, [1, 2, 3])),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_preconditioner_that_would_change_the_answer_is_refused(message):
    system, by = REFUSED[message]
    with pytest.raises(ph.InputError, match=message):
        system.preconditioned(by)


def test_a_rank_that_no_allowed_scaling_shows_is_refused():
    A, b = penalty(1e30)
    system = ph.LinearSystem(A[[0, 1, 2, 3, 4, 1]][:, [0, 1, 2, 3, 4, 1]], np.r_[b, 0])
    with pytest.raises(ph.TooLargeError, match=r"hides its rank of 5.*rescale A yourself"):
        ph.estimate(system, ph.Solution())


@pytest.mark.parametrize("size", [1e8, 1e10, 1e13, 1e17, 1e30])
@pytest.mark.parametrize("device", [None, "model"])
def test_a_penalty_system_is_solved_with_no_options(size, device):
    result = ph.solve(*penalty(size), device=device)
    assert result.value == pytest.approx([1, 2, 3, 4, 5], abs=1e-3)
    assert np.linalg.norm(result.value - [1, 2, 3, 4, 5]) <= result.bias_bound < 1e-2
    assert result.reliable
    assert any("cannot be run as it stands" in note for note in result.notes) == (device is None or size > 1e9)


@pytest.mark.parametrize(("ends", "by"), [((1, 5), None), ((1, 5), "jacobi"), ((0, 0), None), ((0, 1e-3), "ruiz")])
def test_every_quantity_of_a_penalty_system(ends, by):
    A, b = penalty(1e30, ends)
    b[2] = 1
    system = ph.LinearSystem(A, b)
    x = np.linspace(*ends, 5) + np.array([0, 0.5, 1, 0.5, 0])
    for quantity, truth, scale in quantities(np.random.default_rng(0), b, x):
        result = ph.estimate(system.preconditioned(by) if by else system, quantity, ph.HHL())
        assert np.linalg.norm(result.value - truth) <= result.bias_bound <= 3e-3 * scale


def test_a_preconditioner_that_loses_x_is_not_called_reliable():
    A, b = penalty(1e30)
    system = ph.LinearSystem(A, b).preconditioned((A.diagonal() ** -0.5,) * 2)
    with pytest.warns(ph.PsiHHLWarning, match="means nothing"):
        result = ph.estimate(system, ph.Solution(), ph.HHL())
    assert not result.reliable and covers(result, np.arange(1, 6)).all()


def test_the_verbs_agree_on_a_system_that_was_scaled_unasked():
    system, quantity = ph.LinearSystem(*penalty(1e8)), ph.Overlap([0, 0, 1, 0, 0])
    tuning = ph.tune(system, quantity, ph.PsiHHL(), steps=2)
    for device in None, "model":
        assert ph.estimate(system, quantity, tuning, device=device).value == pytest.approx(3, rel=1e-3)
        assert ph.variance(system, quantity, tuning, device=device) == pytest.approx(tuning.variance, rel=1e-5)
    assert ph.resources(system, quantity, tuning).qubits == ph.plan(system, quantity, tuning).qubits[0] < 14
    assert ph.solve(*penalty(1e30), refine=4, method=ph.HHL()).value == pytest.approx([1, 2, 3, 4, 5], abs=1e-12)
    assert ph.linalg.solve(*penalty(1e30), ph.HHL()) == pytest.approx([1, 2, 3, 4, 5], abs=1e-3)


def test_a_gain_of_ten_is_noted_without_a_warning():
    def notes(scales, by=None):
        system = ph.LinearSystem(np.outer(scales, scales) * (np.eye(3) + 0.1))
        return ph.estimate(system.preconditioned(by) if by else system, ph.Overlap(), ph.HHL()).notes

    assert notes([1, 2, 9]) == ("system.preconditioned() would cut κ from 82.5 to 1.3.",)
    assert notes([1, 2, 3]) == notes([1, 2, 9], "auto") == ()
    assert ph.estimate(ph.examples.toy(8), ph.Overlap(), ph.HHL()).notes == ()


def test_equal_estimates_print_the_same_advice():
    system = ph.LinearSystem([[200, 10], [10, 2]], [10, 1])
    first, second = (str(ph.estimate(system, ph.Overlap(), ph.HHL(), device="model")) for _ in range(2))
    assert first == second and "would cut κ" in first


def preconditioned_case(rng, kind, by, complex_):
    def random(*size):
        return rng.normal(size=size) + (1j * rng.normal(size=size) if complex_ else 0)

    rows, columns = {"tall": (5, 3), "wide": (2, 3)}.get(kind, (3, 3))
    down = 10 ** rng.uniform(-0.7, 0.7, rows)
    across = down if "definite" in kind else 10 ** rng.uniform(-0.7, 0.7, columns)
    A = random_matrix(rng, kind if rows == columns else "general", rows, columns, 2, complex_)
    A = (down if kind != "tall" else np.ones(rows))[:, None] * A * (across if kind != "wide" else 1)
    if by == "pair":
        by = tuple(
            None if kind == fixed else side[:, None] * (np.eye(len(side)) + 0.2 * random(len(side), len(side)))
            for side, fixed in ((1 / down, "tall"), (1 / across, "wide"))
        )
    elif by == "phases":
        by = tuple(
            None if kind == fixed else np.exp(1j * rng.normal(size=len(side))) / side
            for side, fixed in ((down, "tall"), (across, "wide"))
        )
    elif by == "inverse":
        by = np.linalg.inv(A + 0.05 * np.diag(down * across)) if rows == columns else "auto"
    b = random(rows)
    return ph.LinearSystem(A, b).preconditioned(by), b, np.linalg.pinv(A) @ b


@pytest.mark.filterwarnings("ignore:A is rectangular")
@settings(max_examples=16)
@given(
    kind=st.sampled_from(["definite", "indefinite", "general", "tall", "wide"]),
    by=st.sampled_from(["auto", "ruiz", "pair", "phases", "inverse"]),
    complex_=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_every_preconditioned_quantity_is_within_its_bias_bound(kind, by, complex_, seed):
    rng = np.random.default_rng(seed)
    system, b, x = preconditioned_case(rng, kind, by, complex_)
    for quantity, truth, scale in quantities(rng, b, x):
        result = ph.estimate(system, quantity, ph.HHL(), device="model")
        assert np.linalg.norm(result.value - truth) <= result.bias_bound <= 0.2 * scale
        assert system.exact(quantity) == pytest.approx(truth)


@pytest.mark.parametrize(
    ("by", "method", "count"),
    [
        ("jacobi", ph.PsiHHL(0.4, 0.9), 5),
        ("pair", ph.HHL(), 1),
        ("pair", ph.Filter(norm=3.0), 1),
        ("pair", ph.QSVT(), 1),
    ],
)
def test_preconditioned_error_bars_are_true(by, method, count):
    rng = np.random.default_rng(5)
    system, b, x = preconditioned_case(rng, "definite", by, by == "pair")
    for quantity, truth, _ in quantities(rng, b, x)[:count]:
        runs = [ph.estimate(system, quantity, method, shots=10**6, seed=seed, device="model") for seed in range(100)]
        variances = np.median([run.stderr**2 for run in runs], axis=0)
        assert np.std([run.value for run in runs], axis=0) == pytest.approx(np.sqrt(variances), rel=0.25)
        expected = float(ph.variance(system, quantity, method, device="model"))
        assert variances.sum() * 10**6 == pytest.approx(expected, rel=0.1)
        assert np.mean([covers(run, truth) for run in runs[:5]]) >= 0.8


def test_the_real_circuits_of_a_preconditioned_system():
    rng = np.random.default_rng(6)
    system, b, x = preconditioned_case(rng, "definite", "pair", True)
    for quantity, truth, scale in quantities(rng, b, x):
        plan = ph.plan(system, quantity, ph.HHL())
        value = plan.value([qnode() for qnode in plan.qnodes()])
        assert np.asarray(value) == pytest.approx(truth, abs=3e-3 * scale)


@pytest.mark.parametrize("factor", [-3, 2j, 1 - 1j])
@pytest.mark.parametrize("by", [None, "jacobi"])
def test_a_state_parallel_to_b_is_b(factor, by):
    A, b = np.array([[2, 1j], [-1j, 30]]), np.array([1, 2 + 1j])
    system, truth = ph.LinearSystem(A, b), np.vdot(factor * b, np.linalg.solve(A, b))
    for method in ph.Spectral(), ph.HHL(readout="swap"):
        result = ph.estimate(
            system.preconditioned(by) if by else system, ph.Overlap(factor * b), method, shots=10**7, seed=0
        )
        assert covers(result, truth, 0.999).all()
        assert result.value == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("by", ["jacobi", "auto"])
def test_a_pauli_sum_is_preconditioned_as_its_matrix(by):
    H = 51 * qp.I("a") + 50 * qp.Z("a") + 3 * qp.X("a")
    system = ph.LinearSystem(H, qp.H("a"), (0.5, 102), definite="positive").preconditioned(by)
    x = np.linalg.solve(qp.matrix(H), system.b)
    assert system.kappa < 2
    assert ph.estimate(system, ph.Expectation(qp.Z("a")), ph.HHL()).value == pytest.approx(x**2 @ [1, -1], rel=1e-3)
