import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psihhl_pl.gates.amplification import Rounds
from psihhl_pl.gates.arithmetic import gathered
from psihhl_pl.gates.controlled import rotation_if
from psihhl_pl.gates.depth import depth_of, rotation_depth_of
from psihhl_pl.gates.kinds import all_gates, count_toffolis
from psihhl_pl.gates.lowering import gate_counts, lower
from psihhl_pl.gates.operation import Varied
from psihhl_pl.gates.preparation import diagonal


def run(gates, qubits, zeroed=0):
    rng = np.random.default_rng(0)
    state = rng.normal(size=2 ** (qubits - zeroed)) * np.exp(6j * rng.random(2 ** (qubits - zeroed)))
    start = qp.StatePrep(state, range(qubits - zeroed), normalize=True)
    return qp.execute([qp.tape.QuantumScript([start, *gates], [qp.state()])], qp.device("lightning.qubit", qubits))[0]


def assert_lowered_rightly(gates, qubits, zeroed=0):
    lowered = lower(gates)
    wanted, found = run(gates, qubits, zeroed), run(lowered, qubits, zeroed)
    np.testing.assert_allclose(found * np.vdot(found, wanted), wanted, atol=1e-10)
    assert all_gates(gate_counts(gates)) == len(lowered)
    assert gate_counts(gates)["CNOT"] == sum(gate.name == "CNOT" for gate in lowered)
    assert depth_of(gates, qubits) == depth_of(lowered, qubits)


@pytest.mark.parametrize("controls", [1, 2, 6, 7, 8, 9])
def test_a_rotation_with_many_controls(controls):
    zeros, ones = range(1, controls + 1, 2), range(2, controls + 1, 2)
    gates = [rotation_if(qp.RY(0.7, 0), zeros, ones), qp.adjoint(rotation_if(qp.RZ(1.9, 0), ones, zeros))]
    assert_lowered_rightly(gates, controls + 1)
    assert gate_counts(gates[:1])["CNOT"] == (2**controls if controls < 7 else 24 * controls - 72)


@pytest.mark.parametrize("kind", ["zeroed", "borrowed"])
@pytest.mark.parametrize("controls, work", [(2, 1), (3, 1), (4, 1), (5, 3), (7, 1), (7, 2)])
def test_a_not_with_many_controls(controls, work, kind):
    values, spare = [i % 3 > 0 for i in range(controls)], range(controls + 1, controls + 1 + work)
    gate = qp.MultiControlledX(range(controls + 1), values, work_wires=spare, work_wire_type=kind)
    assert_lowered_rightly([gate], controls + 1 + work, work * (kind == "zeroed"))
    assert gate_counts([gate])["CNOT"] <= 24 * controls


class Turns(Varied):
    def step(self):
        shared = qp.CRX(0.3, self.wires)
        return lambda angle: [shared, qp.RY(angle, self.wires[0])]

    def angles(self):
        assert self.hyperparameters["count"] < 10, "counting must not ask for the angles"
        return np.arange(self.hyperparameters["count"])[:, None] / 2


def test_a_sequence_and_its_inverse_are_counted_without_their_angles():
    short, long = (Turns(wires=[0, 1], count=count) for count in (4, 10**9))
    assert_lowered_rightly([short, qp.Hadamard(0), qp.adjoint(short), qp.adjoint(qp.adjoint(short))], 2)
    assert gate_counts([long, qp.adjoint(long)])["CNOT"] == 4 * 10**9


def test_barriers_stay_and_cost_nothing():
    gates = [qp.CNOT([0, 1]), qp.Barrier([0, 1, 2]), qp.X(2)]
    assert [gate.name for gate in lower(gates)] == ["CNOT", "Barrier", "PauliX"]
    assert (gate_counts(gates), depth_of(gates, 3)) == ({"CNOT": 1, "Clifford": 1}, 1)


def test_a_diagonal_keeps_its_global_phase():
    phases = np.random.default_rng(1).normal(size=8)
    matrix = qp.matrix(qp.tape.QuantumScript(diagonal(phases, range(3))), wire_order=range(3))
    np.testing.assert_allclose(matrix, np.diag(np.exp(1j * phases)), atol=1e-12)


def rotation_layers(lowered):
    """Follow every wire through the circuit written out."""
    times = {}
    for gate in lowered:
        eighths = float(gate.data[0]) / (np.pi / 4) if gate.data else 0
        start = max(times.get(wire, 0) for wire in gate.wires)
        times |= dict.fromkeys(gate.wires, start + (abs(eighths - round(eighths)) > 1e-9))
    return max(times.values())


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 40))
def test_the_depth_of_rotations_is_that_of_the_circuit_written_out(seed, count):
    rng, step = np.random.default_rng(seed), []
    for width in rng.integers(1, 5, 6):
        *controls, target = rng.permutation(6)[:width].tolist()
        angles = rng.choice([0, 0.3, np.pi], 2 ** (width - 1))
        step.append(qp.SelectPauliRot(angles, controls, target, "Y") if width != 2 else qp.CNOT([*controls, target]))
    rounds = Rounds(wires=range(6), step=tuple(step), count=count)
    gates = [qp.RY(0.1, 0), qp.RY(0.2, 1), rounds, qp.RZ(0.1, 2), qp.adjoint(rounds)]
    assert rotation_depth_of(gates, 6) == rotation_layers(lower(gates))
    assert depth_of(gates, 6) == depth_of(lower(gates), 6)


@pytest.mark.parametrize(("controls", "clean", "toffolis"), [(2, 1, 0), (3, 2, 2), (5, 4, 4), (7, 3, 11), (6, 1, 1)])
def test_a_test_that_is_gathered_on_clean_wires(controls, clean, toffolis):
    zeros, ones, qubits = range(1, controls + 1, 2), range(2, controls + 1, 2), 1 + controls + clean
    gather, *left = gathered(zeros, ones, range(controls + 1, qubits))
    gates = [*gather, rotation_if(qp.RY(0.7, 0), *left), *gather[::-1]]
    wanted = run([rotation_if(qp.RY(0.7, 0), zeros, ones)], qubits, clean)
    np.testing.assert_allclose(run(gates, qubits, clean), wanted, atol=1e-10)
    assert count_toffolis(gate_counts(gates)) == toffolis
