"""Rounding that an operator's sums, products and gates magnify, and matrices that are nearly Hermitian."""

import warnings
from fractions import Fraction

import numpy as np
import pennylane as qp
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import psihhl_pl as ph
from psihhl_pl import operators as ops

L, ONE = ops.Laplacian, ops.Identity
SQUARE = np.array([[2.0, 1], [1, 3]])


def overlap(A, b=None, **options):
    return ph.estimate(ph.LinearSystem(A, b), ph.Overlap(), device="model", **options)


@pytest.mark.parametrize("size", [8, 8192, 2**40])
@pytest.mark.parametrize("step", [0, 1e-300, 1e-18])
def test_a_vanishing_time_step_leaves_the_identity(size, step):
    result = overlap(ONE(size) + step * L(size))
    assert result.reliable
    assert abs(result.value - size) <= result.bias_bound < 2e-3 * size


@pytest.mark.parametrize("minus", [1e6 * ONE(4), ops.Banded(4, {0: 1e6}), ops.encode(1e6 * np.eye(4))])
def test_rounding_that_a_sum_magnifies_is_no_singular_value(minus):
    with pytest.warns(ph.PsiHHLWarning, match="singular .* rank 3"):
        result = overlap(0.1 * L(4, boundary="neumann") + 1e6 * ONE(4) - minus, [1, 0, 0, 0])
    assert abs(result.value - 8.75) <= result.bias_bound < 0.02


@pytest.mark.filterwarnings("ignore:The input matrix should be")
@pytest.mark.parametrize(
    ("make", "x"),
    [
        (lambda: ops.Encoded(qp.PrepSelPrep(0.25 * qp.I(1) + 0.25 * qp.Z(1), [0]), [0], 0.5), [2, 0]),
        (lambda: ops.Encoded(qp.FABLE(np.array([[0.5]]), range(3)), [0, 1], 2), [2, 0]),
        (lambda: ops.Encoded(qp.FABLE(np.diag([0.5, 0.25, 1]), range(5)), [0, 1, 2]), [2, 4, 1, 0]),
    ],
)
def test_the_rounding_of_gates_is_no_singular_value(make, x):
    system = ph.LinearSystem(make())
    for each in system, system.preconditioned():
        with pytest.warns(ph.PsiHHLWarning, match="singular"):
            result = ph.estimate(each, ph.Solution(), device="model")
        assert np.linalg.norm(result.value - x) <= result.bias_bound < 0.02


def test_an_eigenvalue_that_the_parts_vouch_for_is_not_taken_for_zero():
    with pytest.raises(ph.TooLargeError, match=r"κ = 3\.41e\+20"):
        overlap(L(4, boundary="neumann") + 1e-20 * ONE(4), [1, 0, 0, 0], clock=ph.Clock())


MULTIPLES = st.sampled_from([0.0, 1e-300, 1e-17, 1e-9, 0.1, 0.2, 0.3, 1.0, 3.0, 1e6, 1e13, 1e17, 1e150])
TERMS = st.tuples(st.sampled_from(["laplacian", "stencil", "identity", "diagonal"]), MULTIPLES, MULTIPLES.filter(bool))


@settings(max_examples=120)
@given(
    st.sampled_from([5, 4097]),
    st.lists(st.tuples(TERMS, st.sampled_from(["", "same", "twin"])), min_size=1, max_size=3),
)
@example(4097, [(("identity", 1.0, 1.0), ""), (("laplacian", 1e6, 1.0), "twin")])
@example(5, [(("laplacian", 1.0, 1.0), ""), (("identity", 1e13, 0.3), "twin")])
def test_a_sum_is_within_its_bias_bound_or_is_refused_with_the_cause(size, terms):
    """Every term is a multiple of the Laplacian or the identity, so the truth is a sum over sines."""
    parts = {
        "laplacian": (L(size), 0, "stencil"),
        "stencil": (ops.Banded(size, {0: 2, 1: -1, -1: -1}), 0, "laplacian"),
        "identity": (ONE(size), 1, "diagonal"),
        "diagonal": (ops.Banded(size, {0: 1}), 1, "identity"),
    }
    weights, b, causes = [Fraction(0), Fraction(0)], np.ones(size), "zero|range of float64|κ|singular|model's limits"
    try:
        A = ONE(size) * 0
        for (name, first, second), cancelled in terms:
            part, which, twin = parts[name]
            A, weights[which] = A + first * (second * part), weights[which] + Fraction(first) * Fraction(second)
            if cancelled:
                A = A - (first * second) * (part if cancelled == "same" else parts[twin][0])
                weights[which] -= Fraction(first * second)
        with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
            warnings.simplefilter("ignore", ph.PsiHHLWarning)
            patch.setattr("psihhl_pl.spectra.lanczos.MAX_ITERATIONS", 300)  # which only makes a refusal come sooner
            result = overlap(A, method=ph.HHL(readout="hadamard"), clock=ph.Clock())
    except (ph.InputError, ph.TooLargeError) as error:
        with pytest.raises(type(error), match=causes):
            raise
        return
    angles = np.pi * np.arange(1, size + 1) / (2 * size + 2)
    shares = 2 / (size + 1) / np.tan(angles) ** 2 * (np.arange(size) % 2 == 0)
    truth = shares @ (1 / (float(weights[0]) * 4 * np.sin(angles) ** 2 + float(weights[1])))
    assert shares.sum() == pytest.approx(b @ b)
    assert abs(result.value - truth) <= result.bias_bound or not result.reliable


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: overlap(0.1 * L(4) + 0.2 * L(4) - 0.3 * L(4)), ph.InputError, "zero, to within the rounding"),
        (lambda: overlap(0.1 * L(8192) + 0.2 * L(8192) - 0.3 * L(8192)), ph.InputError, "zero, to within the rounding"),
        (lambda: 1e200 * (1e200 * L(4)), ph.InputError, "past the range of float64"),
        (lambda: overlap((1e200 * L(4)) @ (1e200 * L(4))), ph.InputError, "past the range of float64"),
        (lambda: overlap(ops.kron(1e200 * L(4), 1e200 * L(2))), ph.InputError, "past the range of float64"),
        (lambda: ops.kron(*[L(4)] * 15).matrix(), ph.TooLargeError, "1073741824×1073741824, and the limit"),
    ],
)
def test_a_refusal_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_a_preconditioned_system_is_not_told_to_be_preconditioned():
    system = ph.LinearSystem([[1, 1 - 1e-10], [1 - 1e-10, 1]], [1, 0])
    with pytest.raises(ph.TooLargeError, match=r"system\.preconditioned\(\)"):
        ph.estimate(system, ph.Overlap(), ph.HHL())
    for method in ph.HHL(), ph.QSVT():
        with pytest.raises(ph.TooLargeError, match="a better preconditioner") as caught:
            ph.estimate(system.preconditioned("jacobi"), ph.Overlap(), method)
        assert "preconditioned()" not in str(caught.value)


@pytest.mark.parametrize("wrap", [np.array, ops.encode])
def test_a_symmetric_matrix_typed_to_a_few_digits_is_not_dilated(wrap):
    A, b = np.array([[1.5, 0.5], [0.5000001, 1.5]]), np.array([1.0, 2])
    system, even = ph.LinearSystem(wrap(A), b), ph.LinearSystem(wrap((A + A.T) / 2), b)
    result = ph.estimate(system, ph.Overlap(), ph.Spectral())
    assert abs(result.value - b @ np.linalg.solve(A, b)) <= result.bias_bound
    assert "Hermitian to within 2.5e-08" in result.notes[0]
    assert ph.resources(system, ph.Overlap()).shots == ph.resources(even, ph.Overlap()).shots
    np.testing.assert_allclose(ph.solve(wrap(A), b, refine=5).value, np.linalg.solve(A, b), rtol=1e-12)


def test_the_skew_part_that_is_left_out_counts_as_bias():
    A, b, exact_clock = np.array([[1, 2e-5], [0, 0.5]]), [1, 1], ph.TextbookClock(2)
    result = ph.estimate(ph.LinearSystem(A, b), ph.Solution(), ph.HHL(), clock=exact_clock)
    assert 1e-5 < np.linalg.norm(result.value - np.linalg.solve(A, b)) <= result.bias_bound < 2e-4


def test_an_asymmetry_past_the_tolerance_is_dilated_and_named():
    A, tight = np.array([[1.5, 0.5], [0.5000001, 1.5]]), ph.Clock(tolerance=1e-8)
    with pytest.raises(ph.InputError, match=r"differs from a Hermitian matrix by 2\.5e-08"):
        ph.estimate(ph.LinearSystem(A), ph.Overlap(), ph.Spectral(), clock=tight)
    result = ph.estimate(ph.LinearSystem(A, [1, 0]), ph.Solution(), clock=tight, device="model")
    assert np.linalg.norm(result.value - np.linalg.solve(A, [1, 0])) <= result.bias_bound < 1e-8
    assert "give (A + A†)/2" in result.notes[0]


WIDE = np.array([[2.0, 1, 0], [1j, 3, 1], [0, 1, 4]])


@pytest.mark.parametrize(
    ("gates", "work", "matrix"),
    [
        (lambda: qp.BlockEncode(SQUARE, [0, 1]), [0], SQUARE),
        (lambda: qp.adjoint(qp.BlockEncode(WIDE[:2, :2], [0, 1])), [0], WIDE[:2, :2].conj().T),
        (lambda: qp.prod(qp.BlockEncode(SQUARE, [0, 1]), qp.I(0)), [0], SQUARE),
        (lambda: qp.prod(qp.X(1), qp.BlockEncode(SQUARE, [0, 1])), [0], SQUARE[::-1]),
        (lambda: [qp.BlockEncode(SQUARE, [0, 2]), qp.BlockEncode(SQUARE, [1, 2])], [0, 1], SQUARE @ SQUARE),
        (lambda: qp.BlockEncode(WIDE, range(3)), [0], WIDE),
        (lambda: qp.adjoint(qp.BlockEncode(WIDE[:, :2] / 10, range(3))), [0], WIDE[:, :2].conj().T / 10),
        (lambda: qp.FABLE(SQUARE / 4, range(3)), [0, 1], SQUARE / 4),
        (lambda: qp.PrepSelPrep(2 * qp.I(1) - 0.5 * qp.X(1), [0]), [0], [[2, -0.5], [-0.5, 2]]),
    ],
)
def test_with_no_normalisation_the_operator_is_the_matrix_that_was_written(gates, work, matrix):
    operator, b = ops.Encoded(gates, work), np.arange(1.0, len(matrix) + 1)
    np.testing.assert_allclose(operator.matrix(), matrix, atol=1e-12)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A is rectangular")
        result, x = ph.solve(operator, b, method=ph.QSVT(), device="model"), np.linalg.pinv(matrix) @ b
    assert np.linalg.norm(result.value - x) <= result.bias_bound < 2e-3 * np.linalg.norm(x)


@pytest.mark.parametrize(
    ("gates", "work", "message"),
    [
        (lambda: [qp.BlockEncode(SQUARE, [0, 1]) for _ in "12"], [0], "divided its matrix by 15"),
        (lambda: qp.ctrl(qp.BlockEncode(SQUARE, [0, 1]), 2), [0], "divided its matrix by 15"),
        (lambda: qp.BlockEncode(SQUARE, [0, 1]), [1], "divided its matrix by 15"),
        (lambda: [qp.BlockEncode(WIDE, range(3)), qp.X(2)], [0], "filled its 3×3 matrix"),
    ],
)
def test_where_the_matrix_that_was_meant_is_unclear_the_cause_is_named(gates, work, message):
    with pytest.raises(ph.InputError, match=message):
        ops.Encoded(gates, work)
    assert ops.Encoded(gates, work, normalisation=2).normalisation == 2
