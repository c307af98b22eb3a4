"""The templates and circuits under Catalyst's qjit, against the same QNodes without it."""

import jax
import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph

SYSTEM, CLOCK = ph.LinearSystem([[0.7, 0.2j], [-0.2j, 0.9]], [0.8, -0.6]), ph.Clock(3)
GRID = ph.LinearSystem(ph.operators.Laplacian(3))
POINT = 0.4, 0.8


@pytest.fixture(autouse=True)
def catalyst(float64):
    """Its import turns float64 on, which must not outlast these tests."""
    return pytest.importorskip("catalyst")


def hhl2(alpha, gamma):
    return ph.templates.HHL2(alpha, gamma, SYSTEM, range(5), CLOCK)


@pytest.mark.parametrize(
    "gates",
    [
        hhl2,
        lambda alpha, gamma: ph.templates.HHL(gamma, SYSTEM, range(5), CLOCK),
        lambda alpha, gamma: qp.ctrl(hhl2(alpha, gamma), 5),
        lambda alpha, gamma: qp.adjoint(hhl2(alpha, gamma)),
        lambda alpha, gamma: ph.templates.QSVT(SYSTEM, tolerance=0.1),
        lambda alpha, gamma: ph.templates.Filter(2 * gamma, SYSTEM, tolerance=0.1),
        lambda alpha, gamma: ph.templates.BlockEncoding(SYSTEM),
        lambda alpha, gamma: ph.templates.HHL2(alpha, gamma, GRID, range(9), ph.WalkClock(3)),
    ],
    ids=["HHL2", "HHL", "ctrl", "adjoint", "QSVT", "Filter", "BlockEncoding", "walk"],
)
def test_a_template_compiles(gates):
    @qp.qnode(qp.device("lightning.qubit", wires=9))
    def circuit(alpha, gamma):
        for wire in 4, 5:
            qp.RY(0.6, wire)
        gates(alpha, gamma)
        return qp.state()

    np.testing.assert_allclose(qp.qjit(circuit)(*POINT), circuit(*POINT), atol=1e-12)


@pytest.mark.parametrize("diff_method", ["parameter-shift", "adjoint"])
def test_catalysts_gradients_of_a_template(catalyst, diff_method):
    @qp.qnode(qp.device("lightning.qubit", wires=5), diff_method=diff_method)
    def circuit(alpha, gamma=POINT[1]):
        hhl2(alpha, gamma)
        return qp.expval(qp.Z(0))

    expected = jax.grad(circuit, (0, 1))(*POINT)
    np.testing.assert_allclose(qp.qjit(catalyst.grad(circuit))(POINT[0]), expected[0], rtol=1e-9)
    # Catalyst has no derivative of the arcsine that turns γ into angles.
    np.testing.assert_allclose(qp.qjit(catalyst.grad(circuit, method="fd", argnums=1))(*POINT), expected[1], rtol=1e-6)


def test_the_papers_circuit_compiles():
    circuit = ph.circuits.hhl2(SYSTEM, ph.Norm(), clock=CLOCK, device=qp.device("lightning.qubit", wires=5))
    np.testing.assert_allclose(qp.qjit(circuit)(*POINT), circuit(*POINT), atol=1e-12)
