"""The slope in γ, fusing, drawings and QSVT's angles, as a user meets them in their own QNode."""

from functools import reduce

import jax
import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph
from psihhl_pl.templates import HHL, HHL2, QSVT, BlockEncoding, Filter, fuse

SYSTEM = ph.LinearSystem([[0.7, 0.2], [0.2, 0.9]], [0.8, -0.6])


def own(qubits=3, wrap=lambda op: op, device="lightning.qubit", **options):
    @qp.qnode(qp.device(device), **{"diff_method": "parameter-shift"} | options)
    def circuit(gamma, theta=0.6):
        qp.RY(theta, qubits + 1)
        qp.H("c")
        qp.H("d")
        wrap(HHL2(0.4, gamma, SYSTEM, range(qubits + 2), ph.Clock(qubits)))
        qp.RX(0.3, "c")
        qp.H("c")
        return qp.expval(qp.Z(0) @ qp.Z(qubits + 1) @ qp.Z("c") + qp.Z(0))

    return circuit


def difference(function, x, step=1e-5):
    return (function(x + step) - function(x - step)) / (2 * step)


def with_autograd(circuit):
    def both(gamma):
        slope = qp.grad(circuit)
        found = slope(qp.numpy.array(gamma))
        return slope.forward, found

    return both


@pytest.mark.parametrize(
    "differentiate",
    [jax.value_and_grad, lambda f: jax.jit(jax.value_and_grad(f)), with_autograd],
    ids=["JAX", "jit", "autograd"],
)
@pytest.mark.parametrize(("qubits", "change"), [(4, lambda f: f), (4, fuse), (10, fuse)])
def test_the_value_and_its_slope_take_five_runs(qubits, change, differentiate, float64):
    circuit = change(own(qubits))
    with qp.Tracker(circuit.device) as tracker:
        found = [float(x) for x in differentiate(circuit)(0.8)]
    assert tracker.totals["executions"] == 5
    assert found == pytest.approx([circuit(0.8), difference(circuit, 0.8)], abs=1e-8)


@pytest.mark.parametrize("change", [lambda f: f, fuse], ids=["plain", "fused"])
@pytest.mark.parametrize(
    ("wrap", "few"),
    [
        (qp.adjoint, True),
        (lambda op: qp.ctrl(qp.adjoint(op), "c", [0]), True),
        (lambda op: qp.ctrl(op, ["c", "d"]), False),
        (lambda op: qp.ctrl(qp.adjoint(op), ["c", "d"], [1, 0]), False),
    ],
)
def test_the_slope_under_controls_and_inverses(wrap, few, change, float64):
    circuit = change(own(2, wrap))
    with qp.Tracker(circuit.device) as tracker:
        slope = jax.grad(circuit)(0.8)
    assert slope == pytest.approx(difference(own(2, wrap), 0.8), abs=1e-8)
    assert tracker.totals["executions"] == 5 or not few


@pytest.mark.parametrize("options", [{"gradient_kwargs": {"broadcast": True}}, {"max_diff": 2}, {"cache": True}])
@pytest.mark.parametrize("change", [lambda f: f, fuse], ids=["plain", "fused"])
@pytest.mark.parametrize("differentiate", [jax.value_and_grad, with_autograd])
def test_the_slope_with_pennylanes_options(options, change, differentiate, float64):
    assert differentiate(change(own(**options)))(0.8)[1] == pytest.approx(difference(own(), 0.8), abs=1e-8)


@pytest.mark.filterwarnings("error::pennylane.exceptions.DecompositionWarning")
def test_the_slope_with_graph_decompositions(float64):
    qp.decomposition.enable_graph()
    try:
        for circuit in own(), fuse(own()), own(wrap=qp.adjoint):
            with qp.Tracker(circuit.device) as tracker:
                slope = jax.grad(circuit)(0.8)
            assert slope == pytest.approx(difference(circuit, 0.8), abs=1e-8)
            assert tracker.totals["executions"] == 5
    finally:
        qp.decomposition.disable_graph()


@pytest.mark.parametrize("max_diff", [1, 2])
def test_a_second_derivative_in_gamma_is_refused(max_diff):
    circuit, gamma = own(2, max_diff=max_diff), qp.numpy.array(0.8)
    for second, point in [
        (jax.hessian(circuit), 0.8),
        (qp.grad(qp.grad(circuit)), gamma),
        (qp.gradients.param_shift_hessian(circuit), gamma),
    ]:
        with pytest.raises(ph.InputError, match="only the first derivative"):
            second(point)


def test_a_second_derivative_is_refused_by_the_adjoint_method_and_through_shifted_circuits():
    adjoint, gamma = own(2, diff_method="best"), qp.numpy.array(0.8)
    shifted = qp.gradients.param_shift(own(2, device="default.qubit", diff_method="backprop"))
    for second, point in (jax.hessian(adjoint), 0.8), (qp.grad(qp.grad(adjoint)), gamma), (qp.jacobian(shifted), gamma):
        with pytest.raises(ph.InputError, match="only the first derivative"):
            second(point)


def test_the_refusals_remedies_give_the_second_derivative(float64):
    expected = difference(lambda x: difference(own(2), x, 1e-4), 0.8, 1e-4)
    lowered = qp.transforms.decompose(own(2, max_diff=2), gate_set={"RX", "RY", "RZ", "CNOT", "GlobalPhase"})
    for circuit in lowered, own(2, device="default.qubit", diff_method="backprop"):
        assert qp.grad(qp.grad(circuit))(qp.numpy.array(0.8)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("device", ["lightning.qubit", "default.qubit", "lightning.kokkos"])
def test_fuse_keeps_the_state_and_the_users_gates(device):
    grid, wires = ph.LinearSystem(ph.operators.Laplacian(3)), [*"abcdefgh", 0, 1]
    width = len(BlockEncoding(grid).wires)

    @qp.qnode(qp.device(device, wires=wires))
    def circuit(gamma):
        for wire in wires:
            qp.RY(0.7, wire)
        qp.ctrl(HHL(gamma, SYSTEM, wires[:8], ph.Clock(6)), 0)
        qp.adjoint(QSVT(SYSTEM, wires[2:5], tolerance=0.1))
        Filter(1.5, SYSTEM, wires[-4:], tolerance=0.3)
        BlockEncoding(grid, wires[:width])
        return qp.state()

    gammas = np.array([0.5, 1.0])
    np.testing.assert_allclose(fuse(circuit)(gammas), [circuit(gamma) for gamma in gammas], atol=1e-12)
    assert "RY(0.70)" in qp.draw(fuse(circuit))(0.8)


def test_fuse_differentiates_the_users_own_parameters(float64):
    circuit = own(diff_method="best")
    expected = difference(lambda theta: circuit(0.8, theta), 0.6)
    assert jax.jit(jax.grad(lambda theta: fuse(circuit)(0.8, theta)))(0.6) == pytest.approx(expected, abs=1e-8)


def test_fuse_refuses_what_it_would_get_wrong():
    @qp.qnode(qp.device("lightning.qubit"))
    def unordered():
        QSVT(SYSTEM, list("abc"))
        return qp.probs()

    for call, words in [
        (lambda: fuse(own(device="default.mixed")), "state-vector simulator"),
        (lambda: fuse(own(diff_method="adjoint")), "parameter-shift"),
        (lambda: fuse(own().func), "takes a QNode"),
        (fuse(unordered), "lists its wires"),
    ]:
        with pytest.raises(ph.InputError, match=words):
            call()


def test_each_level_down_is_drawn_as_named_parts():
    circuit = ph.circuits.hhl2(ph.LinearSystem(ph.operators.Laplacian(3)), clock=ph.WalkClock(3))
    for level, names in [
        (1, ["PhaseEstimation─", "EigenvalueRotation(0.90)", "PhaseEstimation†"]),
        (2, ["Window", "WalkSteps×4", "InverseFourier"]),
    ]:
        opened = qp.transforms.decompose(circuit, gate_set=qp.gate_sets.ROTATIONS_PLUS_CNOT, max_expansion=level)
        assert all(name in qp.draw(opened)(0.3, 0.9) for name in names)


@pytest.mark.parametrize(
    "A", [np.diag([1, -0.4, 0.2]), -np.diag([3.0, 2]), ph.operators.Laplacian(7), -1 * ph.operators.Laplacian(7)]
)
def test_qsvts_angles_make_the_inverse_as_the_docstring_says(A):
    qsvt, values = (
        QSVT(ph.LinearSystem(A)),
        np.linalg.eigvalsh(A if isinstance(A, np.ndarray) else A.matrix().toarray()),
    )
    angles, found = qsvt.angles, []
    odd = len(angles) % 2 == 0
    assert odd == isinstance(A, np.ndarray)
    for x in qsvt.signal(values):
        y = np.sqrt(1 - x**2)
        query = np.array([[x, y], [y, -x]]) if odd else np.diag([x + 1j * y, x - 1j * y])
        turns = [(qp.RZ(-2 * angle, 0) if odd else qp.RY(2 * angle, 0)).matrix() for angle in angles]
        product = reduce(lambda left, right, query=query: left @ query @ right, turns)
        found.append(product[0, 0].imag if odd else product[1, 0])
    np.testing.assert_allclose(found, qsvt.scale / values, rtol=1e-3)
