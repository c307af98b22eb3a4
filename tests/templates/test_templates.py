"""The templates inside users' own PennyLane and JAX work."""

import jax
import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph
from psihhl_pl.templates import HHL, HHL1, HHL2
from psihhl_pl.tools.arrays import enable_x64

A = np.array([[0.75, 0.25], [0.25, 0.75]])  # eigenvalues 1/2 and 1
SYSTEM, CLOCK, WIRES = ph.LinearSystem(A), ph.TextbookClock(2), ["anc", "t0", "t1", "x"]
DENSE = ph.LinearSystem(np.kron(A, np.eye(2)) + np.kron(np.eye(2), A[::-1]) / 8)


@pytest.mark.parametrize(("template", "settings"), [(HHL, [0.8]), (HHL1, [0.8]), (HHL2, [0.4, 0.8])])
def test_assert_valid_with_the_textbooks_clock(template, settings):
    qp.ops.functions.assert_valid(template(*settings, SYSTEM, WIRES, CLOCK), skip_capture=True)


def test_inside_a_larger_circuit_with_control_and_adjoint():
    @qp.qnode(qp.device("lightning.qubit", wires=["c", *WIRES]))
    def circuit(undo):
        qp.H("c")
        qp.RY(0.6, "x")
        qp.ctrl(HHL2(0.4, 0.8, SYSTEM, WIRES, CLOCK), "c")
        if undo:
            qp.ctrl(qp.adjoint(HHL2(0.4, 0.8, SYSTEM, WIRES, CLOCK)), "c")
        return qp.state()

    b = np.array([np.cos(0.3), np.sin(0.3)])
    values, vectors = np.linalg.eigh(A)
    mixed = vectors @ (np.sin(0.4 + np.arcsin(0.4 / values)) * (vectors.T @ b))
    state = circuit(False).reshape(2, 2, 4, 2) * 2**0.5
    assert state[0, 0, 0] == pytest.approx(b)
    assert state[1, 1, 0] == pytest.approx(mixed)
    assert circuit(True).reshape(2, 2, 4, 2)[1, 0, 0] * 2**0.5 == pytest.approx(b)
    assert "HHL2(0.40,0.80)" in qp.draw(circuit)(False)


def test_templates_of_different_systems_differ():
    one, other = (HHL(1.0, ph.LinearSystem(matrix), WIRES, CLOCK) for matrix in (A, np.diag([0.5, 1])))
    assert one.hash != other.hash
    assert one != other
    with pytest.raises(ph.InputError, match="need 4: 1 ancilla"):
        HHL(1.0, SYSTEM, range(3), CLOCK)


def users_circuit(device, system, controlled):
    wires = ph.templates.registers(system, CLOCK).wires

    @qp.qnode(device)
    def circuit(theta, alpha, gamma):
        qp.RY(theta, wires[-1])
        if controlled:
            qp.H(len(wires))
            qp.ctrl(HHL2(alpha, gamma, system, wires, CLOCK), len(wires))
        else:
            HHL2(alpha, gamma, system, wires, CLOCK)
        qp.RY(theta, wires[-1])
        return qp.expval(qp.Z(0) @ qp.Z(wires[-1]))

    return circuit


@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.parametrize("trained", [(0,), (0, 1, 2)])
@pytest.mark.parametrize(("system", "controlled"), [(SYSTEM, False), (DENSE, False), (DENSE, True)])
def test_lightnings_default_gradient_is_right(system, controlled, trained, x64):
    point, plain = np.array([0.6, 0.4, 0.8]), users_circuit(qp.device("default.qubit"), system, controlled)
    expected = [(plain(*(point + step)) - plain(*(point - step))) / 2e-6 for step in 1e-6 * np.eye(3)[list(trained)]]
    assert np.abs(expected).min() > 0.01
    with enable_x64(x64):
        slope = jax.grad(users_circuit(qp.device("lightning.qubit"), system, controlled), trained)
        for function in slope, *[jax.jit(slope)] * (not controlled):
            assert np.array(function(*point.tolist())) == pytest.approx(expected, abs=1e-7 if x64 else 1e-4)


@pytest.mark.parametrize("diff_method", ["best", "parameter-shift"])
@pytest.mark.parametrize(
    "wrap",
    [
        qp.adjoint,
        lambda op: qp.ctrl(op, 4),
        lambda op: qp.ctrl(qp.adjoint(op), 4),
        lambda op: qp.adjoint(qp.ctrl(op, 4)),
    ],
    ids=["adjoint", "ctrl", "ctrl of adjoint", "adjoint of ctrl"],
)
def test_gradients_under_control_and_adjoint(wrap, diff_method):
    @qp.qnode(qp.device("lightning.qubit"), diff_method=diff_method)
    def circuit(theta, gamma):
        qp.RY(theta, 3)
        qp.H(4)
        wrap(HHL(gamma, SYSTEM, range(4), CLOCK))
        return qp.expval(qp.Z(0))

    expected = [(circuit(0.6 + a, 0.8 + b) - circuit(0.6 - a, 0.8 - b)) / 2e-6 for a, b in 1e-6 * np.eye(2)]
    assert np.array(jax.grad(circuit, (0, 1))(0.6, 0.8)) == pytest.approx(expected, abs=1e-4)
    assert float(jax.grad(circuit)(0.6, 0.8)) == pytest.approx(expected[0], abs=1e-4)


@pytest.mark.parametrize("device", ["lightning.qubit", "default.qubit"])
def test_a_traced_gamma_out_of_range_gives_nan(device):
    circuit = users_circuit(qp.device(device), SYSTEM, False)
    assert np.isnan([jax.jit(circuit)(0.6, 0.4, 1.3), jax.grad(circuit, 2)(0.6, 0.4, -0.5)]).all()


def test_the_gradient_with_shots_is_right():
    exact = jax.grad(users_circuit(qp.device("default.qubit"), SYSTEM, False), (0, 1, 2))(0.6, 0.4, 0.8)
    sampled = qp.set_shots(users_circuit(qp.device("lightning.qubit", seed=0), SYSTEM, False), 200_000)
    assert np.array(jax.grad(sampled, (0, 1, 2))(0.6, 0.4, 0.8)) == pytest.approx(np.array(exact), abs=0.03)


@pytest.mark.parametrize("x64", [True, False])
def test_the_slope_at_gamma_1_keeps_the_largest_rotation(x64):
    @qp.qnode(qp.device("lightning.qubit"))
    def z(gamma):
        HHL(gamma, SYSTEM, range(4), CLOCK)
        return qp.expval(qp.Z(0))

    with enable_x64(x64):
        assert jax.grad(z)(1.0) == pytest.approx(-4 * (1 + 0.25) / 2, rel=1e-3)


Y = np.array([np.cos(0.2), np.sin(0.2)])


def chi_then_v():
    qp.RY(0.5, "x")
    qp.RY(1.1, "y")
    qp.CNOT(["x", "y"])


def primitive(theta, alpha, shots=None):
    """⟨χ|V†(|xy⟩ + |yx⟩)/√2: a control in |+⟩ swaps the registers, and is then found in |+⟩ again."""

    @qp.qnode(qp.device("lightning.qubit", wires=[*WIRES, "y", "swap"]), diff_method="parameter-shift")
    def circuit(theta, mixed):
        qp.RY(theta, "x")
        HHL2(alpha, 0.9, SYSTEM, WIRES, CLOCK) if mixed else HHL1(0.9, SYSTEM, WIRES, CLOCK)
        qp.RY(0.4, "y")
        qp.H("swap")
        qp.CSWAP(["swap", "x", "y"])
        qp.H("swap")
        qp.adjoint(chi_then_v)()
        return qp.probs()

    scores = [2 * np.eye(64)[0], 2 * np.eye(64)[32]]
    return ph.recover(alpha, [circuit(theta, False), circuit(theta, True)], scores, squared=True, shots=shots)


def test_psi_hhl_as_a_primitive(float64):
    phi = qp.matrix(chi_then_v, wire_order=["x", "y"])()[:, 0].real

    def direct(theta):
        x = 0.9 * 0.5 * np.linalg.solve(A, [np.cos(theta / 2), np.sin(theta / 2)])
        return phi @ (np.kron(x, Y) + np.kron(Y, x)) / 2**0.5

    assert primitive(0.8, 0.6) == pytest.approx((direct(0.8), 0), abs=1e-8)
    slope = jax.grad(lambda theta: primitive(theta, 0.6).value)(0.8)
    assert slope == pytest.approx((direct(0.8 + 1e-6) - direct(0.8 - 1e-6)) / 2e-6, abs=1e-8)
    assert np.isfinite(jax.grad(lambda theta: primitive(theta, 0.6, 1000).stderr)(0.8))


def test_recovers_standard_error_is_the_spread():
    rng, exact = np.random.default_rng(0), np.array([[0.7, 0.1, 0.2], [0.4, 0.1, 0.5]])
    scores, shots = np.array([[1, -1, 0]] * 2), (4000, 9000)
    run = jax.vmap(lambda a, b: ph.recover(0.5, [a, b], scores, shots=shots, squared=True))
    signals = run(*(rng.multinomial(n, p, 1000) / n for n, p in zip(shots, exact, strict=True)))
    assert float(np.std(signals.value)) == pytest.approx(float(np.mean(signals.stderr)), rel=0.1)
    with pytest.raises(ph.InputError, match="sum to 1"):
        ph.recover(0.5, 100 * exact, scores)
