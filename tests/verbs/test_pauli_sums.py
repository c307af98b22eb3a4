"""Sums of Pauli words, evolved by Trotter steps."""

import numpy as np
import pennylane as qp
import pytest
from oracle import Plain

import psihhl_pl as ph


def ising(n, shift=0.0):
    return qp.sum(
        *(0.3 * qp.Z(i) @ qp.Z(i + 1) for i in range(n - 1)),
        *(0.2 * qp.X(i) for i in range(n)),
        shift * qp.I(0),
    )


@pytest.mark.filterwarnings("ignore:the Trotter steps are too long")
def test_trotter_steps_converge_at_second_order():
    b, errors = np.arange(1.0, 9), []
    x = np.linalg.solve(qp.matrix(ising(3, 2), range(3)), b)
    for steps in 2, 4, 8, 16:
        result = ph.solve(ising(3, 2), b, bounds=(1, 3), trotter_steps=steps, clock=ph.Clock(tolerance=1e-7))
        errors.append(np.linalg.norm(result.value - x))
        assert errors[-1] <= result.bias_bound < 40 * errors[-1]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("sign", "definite"), [(1, None), (1, "positive"), (-1, "negative")])
def test_trotter_steps_are_chosen_for_the_tolerance(sign, definite):
    A = sign * (ising(3, 2) + 0.1 * qp.Y(0) @ qp.X(2))
    system = ph.LinearSystem(A, [qp.H(0), qp.RX(0.3, 2)], bounds=(0.9, 3.1), definite=definite)
    x, op = np.linalg.solve(qp.matrix(A, range(3)), system.b), qp.X(0) + qp.Z(0) @ qp.Y(2)
    for quantity, truth in (
        (ph.Overlap(), np.vdot(system.b, x)),
        (ph.Expectation(op), np.vdot(x, qp.matrix(op, range(3)) @ x)),
    ):
        result = ph.estimate(system, quantity)
        assert abs(result.value - truth) <= result.bias_bound < 2e-3
        assert result.method == ph.HHL()
        assert "Trotter" in str(result)
        bound = ph.resources(system, quantity, atol=0.01 * abs(truth))
        assert bound.shots_are_bound
        assert bound.shots >= float(ph.variance(system, quantity, ph.HHL())) / (0.01 * abs(truth)) ** 2


@pytest.mark.filterwarnings("ignore:the (clock is too coarse|Trotter steps)")
@pytest.mark.parametrize("A", [ising(2, 1.5) + 0.2 * qp.Y(1), 2 * qp.Y(0)])
def test_fused_trotter_steps_equal_the_plain_circuit(A):
    system = ph.LinearSystem(A, [1, 2j, 3, 4], bounds=(0.5, 2.5), trotter_steps=2)
    quantity = ph.Expectation(qp.Y(0) + qp.X(0) @ qp.X(1))
    fused, plain = (ph.estimate(system, quantity, clock=ph.Clock(3), device=d).value for d in (None, Plain()))
    assert fused == pytest.approx(plain, abs=1e-10)


def test_thirty_qubits_are_counted_without_a_matrix():
    system = ph.LinearSystem(ising(30, 20), bounds=(5, 35), definite="positive")
    cost = ph.resources(system, ph.Expectation(ising(30)))
    assert (cost.qubits, len(cost.circuits), cost.shots_are_bound) == (37, 2, True)
    assert cost.cnots > 10**5
    with pytest.raises(ph.TooLargeError, match="resources"):
        ph.estimate(system, ph.Overlap())
    with pytest.raises(ph.InputError, match="no model"):
        ph.estimate(system, ph.Overlap(), device="model")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0.1, 1)}, "root mean square"),
        ({"bounds": (1.5, 3)}, "reach from"),
        ({"bounds": (1, 3), "definite": "negative"}, "not negative definite"),
    ],
)
def test_a_pauli_sum_that_breaks_its_bounds_is_refused(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.estimate(ph.LinearSystem(ising(3, 2), **options), ph.Overlap())
