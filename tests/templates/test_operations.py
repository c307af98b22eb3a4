"""Every template, and every operation of ours inside one, as PennyLane's own tools treat it."""

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg

import psihhl_pl as ph
from psihhl_pl.gates.amplification import Rounds
from psihhl_pl.gates.operation import Constant, Part
from psihhl_pl.templates import HHL, HHL1, HHL2, QSVT, BlockEncoding, Filter

pytestmark = pytest.mark.filterwarnings("error::pennylane.exceptions.DecompositionWarning")

SYSTEM, CLOCK, WIRES = ph.LinearSystem([[0.75, 0.25j], [-0.25j, 0.75]]), ph.Clock(2), ["anc", "t0", "t1", "x"]
PAULI = ph.LinearSystem(qp.Z(0) + 0.5 * qp.X(0) + 2 * qp.I(0), bounds=(0.5, 3.5), trotter_steps=1)
BASIC = {"RX", "RY", "RZ", "CNOT", "GlobalPhase"}


def inside(operations):
    """One operation of each of our classes that decomposing reaches."""
    found, waiting = {}, list(operations)
    while waiting:
        gate = waiting.pop(0)
        gate = getattr(gate, "base", gate)
        if isinstance(gate, Part) and gate.name not in found:
            found[gate.name] = gate
            waiting += gate.decomposition()
    return found


def operations():
    mixed, turn = HHL2(0.4, 0.8, SYSTEM, WIRES, CLOCK), qp.RX(0.3, "x")
    trotter = HHL(0.8, PAULI, WIRES, CLOCK).decomposition()[0].decomposition()
    held = [Constant(wires="x", gates=(turn,)), Rounds(wires="x", step=(turn, qp.S("x"), qp.adjoint(turn)), count=3)]
    held += [BlockEncoding(PAULI), QSVT(SYSTEM, tolerance=0.5), Filter(1.2, SYSTEM, tolerance=0.9)]
    return inside(
        [HHL(0.8, SYSTEM, WIRES, CLOCK), HHL1(1.0, SYSTEM, WIRES, CLOCK), mixed, mixed.adjoint(), *trotter, *held]
    )


each_operation = pytest.mark.parametrize("operation", operations().values(), ids=operations())


@pytest.fixture(params=[False, True], ids=["plain", "graph"])
def either_system(request):
    if request.param:
        qp.decomposition.enable_graph()
    yield
    qp.decomposition.disable_graph()


def state_after(gates, wires, start):
    tape = qp.tape.QuantumScript([qp.StatePrep(start, wires), *gates], [qp.state()])
    return qp.execute([tape], qp.device("lightning.qubit", wires=wires))[0]


@each_operation
def test_assert_valid(operation):
    # The differentiation check is slow, and the templates' covers their parts.
    qp.ops.functions.assert_valid(operation, skip_capture=True, skip_differentiation=operation.name != "HHL2")


@each_operation
@pytest.mark.usefixtures("either_system")
def test_controlled_and_inverted(operation):
    U = qp.matrix(operation, wire_order=operation.wires)
    wires, one, rng = ["c", "d", *operation.wires], np.eye(len(U)), np.random.default_rng(0)
    start = rng.normal(size=(4 * len(U), 2)) @ [1, 1j]
    start /= np.linalg.norm(start)
    for gate, blocks in [
        (qp.adjoint(operation), [U.conj().T] * 4),
        (qp.ctrl(operation, "c"), [one, one, U, U]),
        (qp.ctrl(qp.adjoint(operation), "d", [0]), [U.conj().T, one] * 2),
        (qp.adjoint(qp.ctrl(operation, ["c", "d"], [1, 0])), [one, one, U.conj().T, one]),
    ]:
        expected = scipy.linalg.block_diag(*blocks) @ start
        np.testing.assert_allclose(state_after([gate], wires, start), expected, atol=1e-9)


@each_operation
def test_the_graph_reaches_basic_gates(operation):
    qp.decomposition.enable_graph()
    try:
        [tape], _ = qp.transforms.decompose(qp.tape.QuantumScript([operation]), gate_set=BASIC)
    finally:
        qp.decomposition.disable_graph()
    assert {gate.name for gate in tape.operations} <= BASIC
    np.testing.assert_allclose(*(qp.matrix(x, wire_order=operation.wires) for x in (tape, operation)), atol=1e-9)


@pytest.mark.usefixtures("either_system")
def test_a_controlled_template_controls_only_its_rotations_and_keeps_its_gradient():
    @qp.qnode(qp.device("lightning.qubit"))
    def circuit(alpha, gamma):
        qp.H("c")
        qp.ctrl(HHL2(alpha, gamma, SYSTEM, WIRES, ph.TextbookClock(2)), "c")
        return qp.expval(qp.Z("anc"))

    def expected(alpha, gamma):
        return 0.5 + qp.numpy.mean(qp.numpy.cos(2 * alpha + 2 * qp.numpy.arcsin(gamma * np.array([1, 0.5])))) / 2

    np.testing.assert_allclose(*(qp.grad(f, (0, 1))(0.4, 0.8) for f in (circuit, expected)), atol=1e-9)
    gates = qp.workflow.construct_tape(circuit, level="device")(0.4, 0.8).operations
    assert sum(gate.name == "CRY" for gate in gates) == 1


def test_two_classes_of_one_name_keep_their_own_rules():
    def kind(gate):
        return type(
            "Twin", (Part,), {"num_params": 0, "compute_decomposition": staticmethod(lambda wires: [gate(wires)])}
        )

    tape = qp.tape.QuantumScript([kind(qp.X)(wires=0), kind(qp.Z)(wires=0)])
    qp.decomposition.enable_graph()
    try:
        [tape], _ = qp.transforms.decompose(tape, gate_set={"X", "Z"})
    finally:
        qp.decomposition.disable_graph()
    assert tape.operations == [qp.X(0), qp.Z(0)]
