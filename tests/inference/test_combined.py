"""`Combined` and `covariance`, against NumPy, closed forms and the scatter over seeds."""

import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph

A, B = np.array([[3.0, 1, 0, 0], [1, 3, 1, 0], [0, 1, 4, 1], [0, 0, 1, 2]]), np.array([1, 2, -1, 0.5])
X, SYSTEM, MODEL = np.linalg.solve(A, B), ph.LinearSystem(A, B), {"device": "model"}
WEIGHTS = np.array([[1, 1, 0.8, 0.9], [1, 0.9, 1, 0.7]])
FIRST, SECOND = (ph.Expectation(np.diag(row)) for row in WEIGHTS)
VALUES = WEIGHTS @ X**2


def quotient(a, b):
    return a / b


RATIO = ph.Combined(quotient, [FIRST, SECOND])
MIXED = ph.Combined(lambda s, a, norm: jnp.log(s) + a / norm, [ph.Overlap(), FIRST, ph.Norm()])
MIXED_VALUE = math.log(B @ X) + VALUES[0] / np.linalg.norm(X)


def holds(result, truth, level=0.999):
    low, high = result.interval(level)
    return np.all((low <= truth) & (truth <= high))


def one_shot_covariance(result):
    """Of FIRST and SECOND under plain HHL, where a shot finds entry i with probability (C·xᵢ/‖b‖)²."""
    scale = B @ B / result.constant**2
    return scale * (WEIGHTS * X**2) @ WEIGHTS.T - np.outer(VALUES, VALUES)


def test_a_ratio_has_the_variance_of_the_closed_form():
    result = ph.estimate(SYSTEM, RATIO, ph.HHL(), shots=10**6, seed=0, **MODEL)
    slopes = np.array([1, -VALUES[0] / VALUES[1]]) / VALUES[1]
    expected = slopes @ one_shot_covariance(result) @ slopes
    assert float(ph.variance(SYSTEM, RATIO, ph.HHL(), **MODEL)) == pytest.approx(expected, rel=2e-3)
    assert result.stderr == pytest.approx(math.sqrt(expected / 1e6), rel=0.01)
    assert result.reliable and len(result.counts) == 1 and holds(result, VALUES[0] / VALUES[1])
    assert pickle.loads(pickle.dumps(result)).interval() == result.interval()


@pytest.mark.parametrize(
    "method", [ph.Filter(), ph.Amplified(ph.HHL(), 2), ph.Mitigated(ph.PsiHHL(0.3))], ids=lambda x: type(x).__name__
)
def test_other_methods_and_the_wrappers_answer_it(method):
    result = ph.estimate(SYSTEM, MIXED, method, shots=10**7, seed=0, **MODEL)
    assert result.reliable and result.stderr < 0.01 and holds(result, MIXED_VALUE)


def test_every_verb_takes_it(tmp_path):
    assert SYSTEM.exact(MIXED) == pytest.approx(MIXED_VALUE, rel=1e-12)
    exact = ph.estimate(SYSTEM, MIXED, ph.HHL())
    assert abs(exact.value - MIXED_VALUE) <= exact.bias_bound < 2e-3
    precise, norm = ph.estimate(SYSTEM, [MIXED, ph.Norm()], ph.HHL(), rtol=0.01, seed=0, **MODEL)
    assert precise.stderr <= 0.01 * precise.value and holds(precise, MIXED_VALUE) and holds(norm, np.linalg.norm(X))
    assert ph.resources(SYSTEM, MIXED, ph.HHL()).shots == pytest.approx(precise.shots, rel=0.2)
    assert ph.compare(SYSTEM, MIXED, [ph.HHL()], **MODEL).rows[0].shots == pytest.approx(precise.shots, rel=0.2)

    plan = ph.plan(SYSTEM, MIXED, ph.HHL(), clock=exact.clock)
    assert [circuit.stage for circuit in plan.circuits] == ["group1_hhl", "group2_hhl"]
    assert float(plan.value([qnode() for qnode in plan.qnodes()])) == pytest.approx(exact.value, rel=1e-5)
    assert plan.estimate(precise.counts).value == precise.value

    def swept(function):
        quantity = ph.Combined(function, [FIRST, SECOND])
        return ph.sweep([SYSTEM], quantity, [ph.HHL()], shots=[10**4], path=tmp_path / "sweep.csv", **MODEL).rows[0]

    assert swept(quotient).exact == pytest.approx(VALUES[0] / VALUES[1])
    assert swept(lambda x, y: x / y).value == swept(quotient).value
    with pytest.raises(ph.InputError):
        swept(lambda x, y: y / x)


def test_a_recorded_run_knows_its_function_and_its_shared_shots(tmp_path):
    def run(function):
        quantities = [ph.Combined(function, [FIRST, SECOND]), FIRST]
        return ph.estimate(SYSTEM, quantities, ph.HHL(), shots=10**4, seed=0, path=tmp_path / "run.json", **MODEL)

    first = ph.covariance(run(quotient))
    assert first[0, 1] != 0 and ph.covariance(run(lambda x, y: x / y)) == pytest.approx(first)
    with pytest.raises(ph.InputError, match="question"):
        run(lambda x, y: y / x)


def test_tuning_lowers_its_variance_by_a_true_gradient():
    system, options = ph.examples.toy(5), {"clock": ph.TextbookClock(5), **MODEL}
    quantity = ph.Combined(quotient, [ph.Overlap(), ph.Norm()])

    def variance(gamma):
        return ph.variance(system, quantity, ph.PsiHHL(0.3, gamma, "optimal"), **options)

    difference = float(variance(0.801) - variance(0.799)) / 0.002
    assert float(jax.grad(variance)(0.8)) == pytest.approx(difference, rel=2e-3)
    best = ph.tune(system, quantity, ph.PsiHHL(0.3, 0.8), **options)
    assert best.variance == pytest.approx(float(ph.variance(system, quantity, best, **MODEL)), rel=1e-4)
    assert best.variance < min(variance(0.8), ph.variance(system, quantity, ph.HHL(), **options))
    piloted = ph.tune(system, quantity, ph.PsiHHL(gamma=0.5), pilot_shots=10**6, seed=0, **options)
    assert ph.variance(system, quantity, piloted, **MODEL) < 1.1 * best.variance


@pytest.mark.parametrize("system", [SYSTEM, SYSTEM.preconditioned((None, np.eye(4) + 0.1 * np.eye(4, k=1)))])
def test_a_solutions_entries_are_correlated_alike_in_both(system):
    rows = np.array([[1, 1, 1, 1], [1, -1, 0, 2.0]])
    options = {"shots": 10**6, "seed": 0, **MODEL}
    sums = ph.estimate(system, ph.Combined(lambda x: rows @ x, [ph.Solution()]), ph.HHL(), **options)
    x = ph.estimate(system, ph.Solution(), ph.HHL(), **options)
    assert sums.value == pytest.approx(rows @ x.value, rel=1e-9) and holds(sums, rows @ X)
    assert ph.covariance(sums) == pytest.approx(rows @ ph.covariance(x) @ rows.T, rel=2e-3)


def test_values_may_be_complex_nested_and_of_any_scale():
    state = np.array([1, 1j, 0, 0]) * 1e-40
    square = ph.Combined(lambda z: z * z, [ph.Overlap(state)])
    quantity, truth = ph.Combined(lambda w: 1j * w, [square]), 1j * np.vdot(state, X) ** 2
    result = ph.estimate(SYSTEM, quantity, ph.HHL(), rtol=0.01, seed=0, **MODEL)
    assert SYSTEM.exact(quantity) == pytest.approx(truth, rel=1e-12, abs=0)
    assert abs(complex(result) - truth) < 4 * result.stderr < 0.05 * abs(truth)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_the_bias_bound_holds_under_a_coarse_clock(seed):
    rng = np.random.default_rng(seed)
    axes, b = np.linalg.qr(rng.normal(size=(4, 4)))[0], rng.normal(size=4)
    matrix = axes * rng.uniform(0.3, 1, 4) @ axes.T
    x = np.linalg.solve(matrix, b)
    result = ph.estimate(ph.LinearSystem(matrix, b), MIXED, ph.HHL(), clock=ph.Clock(tolerance=0.05), **MODEL)
    assert abs(result.value - math.log(b @ x) - WEIGHTS[0] @ x**2 / np.linalg.norm(x)) <= result.bias_bound


def test_a_variable_that_the_function_reads_may_change():
    factor, results = np.ones(1), []
    quantity = ph.Combined(lambda a, b: (factor * a / b)[0], [FIRST, SECOND])
    for factor[0] in 1, 2:
        results.append(ph.estimate(SYSTEM, quantity, ph.HHL(), shots=10**4, seed=0, **MODEL))
    assert 2 * np.array(results[0].interval()) == pytest.approx(results[1].interval())


def test_a_function_without_a_value_is_refused_and_a_steep_one_is_doubted():
    gap = VALUES[0] - VALUES[1]

    def run(function, **options):
        return ph.estimate(SYSTEM, ph.Combined(function, [FIRST, SECOND]), ph.HHL(), **options, **MODEL)

    negative = ph.Combined(lambda a, b: jnp.log(a - b - 2 * gap), [FIRST, SECOND])
    for verb in ph.estimate, ph.variance, ph.tune, ph.resources, lambda system, quantity, _: system.exact(quantity):
        with pytest.raises(ph.InputError, match="no finite value"):
            verb(SYSTEM, negative, ph.HHL())
    with pytest.raises(ph.InputError, match=r"within the error.*finer clock"):
        run(lambda a, b: jnp.log(a - b - 0.999 * gap))
    with pytest.raises(ph.InputError, match="more shots"):
        run(lambda a, b: jnp.log(a - b - 0.9 * gap), shots=10**4, seed=0)
    with pytest.warns(ph.PsiHHLWarning, match="too few shots"):
        assert not run(lambda a, b: 1 / (a - b - 0.9 * gap), shots=10**4, seed=0).reliable


@pytest.mark.parametrize(
    ("function", "quantities", "message"),
    [
        (3, [FIRST], "function is 3"),
        (jnp.log, FIRST, "Give a list"),
        (jnp.log, [ph.Norm], "the class Norm"),
        (math.log, [FIRST], "jax.numpy"),
        (lambda a: a if a > 0 else 0, [FIRST], "jnp.where"),
        (quotient, [FIRST], "must take"),
        (lambda a: a * jnp.eye(2), [FIRST], "number or a vector"),
    ],
)
def test_bad_input_is_refused(function, quantities, message):
    with pytest.raises(ph.InputError, match=message):
        ph.estimate(SYSTEM, ph.Combined(function, quantities), **MODEL)


def test_without_a_model_its_gates_are_counted_but_not_its_shots():
    system = ph.LinearSystem(qp.dot([2.0, 0.5], [qp.I(0), qp.X(0) @ qp.X(29)]), [qp.H(0)], bounds=(1, 3))
    cost = ph.resources(system, ph.Combined(quotient, [ph.Overlap(), ph.Norm()]), atol=0.01)
    assert cost.qubits == ph.resources(system, ph.Overlap()).qubits
    with pytest.raises(ph.InputError, match="slope"):
        _ = cost.shots


def test_covariance_is_that_of_the_closed_form():
    first, second, apart = ph.estimate(SYSTEM, [FIRST, SECOND, ph.Expectation(qp.X(0))], shots=10**6, seed=0, **MODEL)
    later = ph.estimate(SYSTEM, FIRST, shots=10**6, seed=1, **MODEL)
    found = ph.covariance([first, -second, apart, later, ph.estimate(SYSTEM, FIRST, **MODEL)])
    assert 1e6 * found[:2, :2] == pytest.approx(one_shot_covariance(first) * [[1, -1], [-1, 1]], rel=0.01)
    assert found[2:] == pytest.approx(np.diag([0, 0, apart.stderr**2, later.stderr**2, 0])[2:], abs=1e-20)
    assert ph.covariance([later, later]) == pytest.approx(np.full((2, 2), later.stderr**2))


def test_covariance_refuses_what_it_cannot_know():
    first, second = (ph.estimate(SYSTEM, each, ph.HHL(), shots=10**4, seed=0, **MODEL) for each in (FIRST, SECOND))
    with pytest.raises(ph.InputError, match="same seed"):
        ph.covariance([first, second])
    with pytest.raises(ph.InputError, match="same counts"):
        ph.covariance([first, ph.plan(SYSTEM, SECOND, ph.HHL()).estimate(first.counts)])
    with pytest.raises(ph.InputError, match="complex"):
        ph.covariance([ph.estimate(SYSTEM, ph.Overlap([1j, 1, 0, 0]), ph.HHL(), **MODEL)])
    with pytest.raises(ph.InputError, match="Give a list"):
        ph.covariance([first.value])
