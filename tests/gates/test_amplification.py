"""The rounds of amplification as matrices, and T gates against `qp.estimator` on the written-out circuit."""

import numpy as np
import pennylane as qp
import pennylane.estimator as qre
import pytest
from scipy.stats import unitary_group

from psihhl_pl.gates.amplification import Rounds, negate, one_round
from psihhl_pl.gates.kinds import count_t_gates
from psihhl_pl.gates.lowering import gate_counts, lower


def t_gates(gates, precision=1e-9):
    return count_t_gates(gate_counts(gates), precision)


def matrix(gates, wires):
    """With the last wire, the work wire, in 0 before and after."""
    return qp.matrix(qp.tape.QuantumScript(gates), wire_order=range(wires))[::2, ::2]


@pytest.mark.parametrize("bits", ["0", "10", "011", "01001"])
def test_one_basis_state_is_negated(bits):
    found = matrix(lower(negate(dict(enumerate(map(int, bits))), len(bits))), len(bits) + 1)
    expected = np.diag(np.where(np.arange(2 ** len(bits)) == int(bits, 2), -1, 1))
    np.testing.assert_allclose(found / found[-1, -1], expected, atol=1e-12)


def test_a_controlled_round_is_grovers_iterate():
    unitary = unitary_group.rvs(8, random_state=0)
    step = one_round([qp.QubitUnitary(unitary, [1, 2, 3])], [1, 2, 3], [{1: 1}, {1: 1, 3: 0}], work=4, control=0)
    state, marked = unitary[:, 0], np.isin(np.arange(8), [0b101, 0b111])
    iterate = (2 * np.outer(state, state.conj()) - np.eye(8)) * np.where(marked, -1, 1)
    np.testing.assert_allclose(
        matrix(step, 5), np.block([[np.eye(8), 0 * iterate], [0 * iterate, iterate]]), atol=1e-12
    )


def test_t_gates_are_the_estimators():
    step = (qp.SelectPauliRot(np.arange(1.0, 5) ** 3, [0, 1], 2, "Y"), qp.Toffoli([0, 1, 2]), qp.CRY(0.3, [0, 1]))
    gates = [qp.T(0), Rounds(wires=range(3), step=step, count=3)]
    lowered = lower(gates)
    unitary = qre.estimate(lambda: [qp.apply(gate) for gate in lowered])().gate_counts["T"]
    # Measurements save three T gates in each Toffoli, and 23 in each rotation.
    assert t_gates(gates) == unitary - 3 * (7 - 4) - 18 * (44 - 21)
    assert t_gates([Rounds(wires=range(3), step=step, count=10**12)]) == 10**12 * t_gates(step)
    # 1.149·log₂(1/ε) + 9.2, from arXiv:1404.5320.
    assert t_gates([qp.RY(0.1, 0)], precision=2**-10) == 11


def test_a_clifford_rotation_is_free_and_an_eighth_of_a_turn_is_one_t_gate():
    assert t_gates([qp.RY(np.pi / 2, 0), qp.RZ(-3 * np.pi, 0), qp.RX(0.0, 0)]) == 0
    assert t_gates([qp.ControlledPhaseShift(np.pi / 2, [0, 1])]) == 3
