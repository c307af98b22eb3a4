"""Gradients from Torch and autograd, and the refusal wherever theirs cannot flow."""

import subprocess
import sys
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import pennylane as qp
import pytest

import psihhl_pl as ph

A = np.array([[0.7, 0.2], [0.2, 0.9]])
SYSTEM, CLOCK, WIRES = ph.LinearSystem(A, [0.8, -0.6]), ph.Clock(3), range(5)
PLAN = ph.plan(SYSTEM, ph.Norm(), ph.HHL(0.8), clock=CLOCK)
POINT = 0.4, 0.8


class Framework(NamedTuple):
    name: str
    array: Any
    slopes: Any  # of a function, at a point


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["autograd", "Torch"])
def framework(request):
    if request.param == "autograd":
        return Framework("autograd", np.asarray, lambda f, point: np.ravel(qp.grad(f)(*map(qp.numpy.array, point))))
    torch = request.getfixturevalue("torch")

    def slopes(function, point):
        leaves = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for x in point]
        return np.ravel(torch.autograd.grad(function(*leaves), leaves))

    return Framework("Torch", torch.tensor, slopes)


def own_qnode(gates, device="lightning.qubit", diff_method="best"):
    @qp.qnode(qp.device(device), diff_method=diff_method)
    def circuit(alpha, gamma):
        qp.RY(0.6, 4)
        qp.H(5)
        gates(alpha, gamma)
        return qp.expval(qp.Z(0) @ qp.Z(4))

    return circuit


def hhl2(alpha, gamma):
    return ph.templates.HHL2(alpha, gamma, SYSTEM, WIRES, CLOCK)


def hhl_then_a_turn(alpha, gamma):
    ph.templates.HHL(gamma, SYSTEM, WIRES, CLOCK)
    qp.RY(alpha, 0)


def hhl2_on_the_walk(alpha, gamma):
    system, clock = ph.LinearSystem(ph.operators.Laplacian(3)), ph.WalkClock(3)
    ph.templates.HHL2(alpha, gamma, system, [0, 1, 2, 3, 6, 7, 8, 5, 4], clock)  # The system's wires come last.


@cache
def jax_slopes(gates):
    return np.array(jax.grad(own_qnode(gates), (0, 1))(*POINT))


@pytest.mark.parametrize(
    ("gates", "device", "diff_method"),
    [
        (hhl2, "default.qubit", "backprop"),
        (hhl2, "lightning.qubit", "adjoint"),
        (hhl2, "lightning.qubit", "parameter-shift"),
        (hhl_then_a_turn, "lightning.qubit", "best"),
        (hhl2_on_the_walk, "lightning.qubit", "best"),
        (lambda *x: qp.ctrl(qp.adjoint(hhl2(*x)), 5), "lightning.qubit", "best"),
    ],
)
def test_a_templates_gradient_is_jaxs(framework, gates, device, diff_method, float64):
    assert np.abs(jax_slopes(gates)).min() > 0.01
    found = framework.slopes(own_qnode(gates, device, diff_method), POINT)
    assert found == pytest.approx(jax_slopes(gates), abs=1e-7)  # PennyLane gives Torch a float32 expval


@pytest.mark.parametrize(("qubits", "change"), [(4, lambda circuit: circuit), (10, ph.templates.fuse)])
def test_the_value_and_its_slope_in_gamma_take_five_runs(framework, qubits, change):
    @change
    @qp.qnode(qp.device("lightning.qubit"), diff_method="parameter-shift")
    def circuit(gamma):
        ph.templates.HHL(gamma, SYSTEM, range(qubits + 2), ph.Clock(qubits))
        return qp.probs(0)

    with qp.Tracker(circuit.device) as tracker:
        found = framework.slopes(lambda gamma: circuit(gamma)[1], [0.8])
    assert tracker.totals["executions"] == 5
    assert found == pytest.approx([(circuit(0.8 + 1e-5) - circuit(0.8 - 1e-5))[1] / 2e-5], abs=1e-7)


@pytest.mark.parametrize("max_diff", [1, 2])
def test_torch_is_refused_a_second_derivative_in_gamma(torch, max_diff):
    circuit, point = own_qnode(hhl2, diff_method="parameter-shift").update(max_diff=max_diff), torch.tensor(0.8)
    assert torch.autograd.functional.jacobian(lambda gamma: circuit(0.4, gamma), point) == pytest.approx(
        jax_slopes(hhl2)[1], abs=1e-5
    )
    with pytest.raises(ph.InputError, match="only the first derivative"):
        torch.autograd.functional.hessian(lambda gamma: circuit(0.4, gamma), point)


@pytest.mark.parametrize("gamma", [0.8, 1.0])
@pytest.mark.parametrize("name", ["hhl1", "hhl2", "cross_term"])
def test_a_circuits_gradient_is_jaxs(framework, name, gamma, float64):
    circuit = getattr(ph.circuits, name)(SYSTEM, ph.Norm(), clock=CLOCK)
    point = (gamma,) if name == "hhl1" else (0.4, gamma)
    scores = np.random.default_rng(0).normal(size=len(circuit(*point)))
    expected = jax.grad(lambda x: circuit(*x) @ scores)(point)
    found = framework.slopes(lambda *x: (circuit(*x) * framework.array(scores)).sum(), point)
    assert found == pytest.approx(np.array(expected), rel=1e-7)


def test_the_filters_gradient_is_a_finite_difference(framework):
    @qp.qnode(qp.device("lightning.qubit"))
    def circuit(norm):
        ph.templates.Filter(norm, SYSTEM, tolerance=0.1)
        return qp.expval(qp.Z(0))

    expected = (circuit(1.5 + 1e-6) - circuit(1.5 - 1e-6)) / 2e-6
    assert abs(expected) > 0.01
    assert framework.slopes(circuit, [1.5]) == pytest.approx([expected], abs=1e-7)


def test_training_may_take_alpha_out_of_range_but_not_gamma(framework):
    circuit = own_qnode(hhl2)
    expected = (circuit(1e-6, 0.8) - circuit(0.0, 0.8)) / 1e-6
    assert framework.slopes(circuit, (-1e-6, 0.8))[0] == pytest.approx(expected, abs=1e-4)
    with pytest.raises(ph.InputError, match=r"gamma is 1\.2"):
        framework.slopes(circuit, (0.4, 1.2))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: PLAN.value([ph.circuits.hhl1(SYSTEM, ph.Norm(), clock=CLOCK)(x)]),
        lambda x: PLAN.variance([ph.circuits.hhl1(SYSTEM, ph.Norm(), clock=CLOCK)(x)]),
        lambda x: ph.variance(SYSTEM, ph.Overlap(), ph.PsiHHL(x)),
        lambda x: ph.estimate(SYSTEM, ph.Overlap(), ph.HHL(x)),
        lambda x: ph.Filter(norm=x),
        lambda x: ph.PsiHHL(split=(x, 1)),
        lambda x: ph.recover(0.5, [[x, 1 - x], [0.5, 0.5]], [[1, 0], [0, 1]]),
        lambda x: ph.linalg.solve(A, [x, 1]),
        lambda x: ph.linalg.lstsq(x.reshape(1, 1), [1]),
    ],
)
def test_what_is_for_jax_alone_says_so(framework, call):
    with pytest.raises(ph.InputError, match=f"{framework.name} is differentiating .* for JAX alone"):
        framework.slopes(call, [0.8])


@pytest.mark.parametrize(
    "call",
    [
        lambda x: ph.LinearSystem(x.reshape(1, 1)),
        lambda x: ph.LinearSystem([[x, 0], [0, 1]]),
        lambda x: ph.LinearSystem(A, qp.RY(x, 0)),
        lambda x: ph.LinearSystem(qp.Z(0) * x),
        lambda x: ph.solve(A, [x, 1]),
        lambda x: ph.estimate(SYSTEM, ph.Overlap([x, 1])),
        lambda x: ph.estimate(SYSTEM, ph.Expectation(qp.RY(x, 0))),
        lambda x: SYSTEM.preconditioned([x, 1]),
    ],
)
def test_what_the_circuits_are_built_from_is_never_detached(framework, call):
    with pytest.raises(ph.InputError, match="traced by JAX or autograd, or by Torch"):
        framework.slopes(call, [0.8])


@pytest.mark.parametrize(
    "call",
    [
        lambda x: ph.Clock(tolerance=x / 10),
        lambda x: ph.TextbookClock(3, x),
        lambda x: ph.QSVT(x / 10),
        lambda x: ph.LinearSystem(A, bounds=(x / 10, 2)),
        lambda x: ph.estimate(SYSTEM, ph.Overlap(), rtol=x),
    ],
)
def test_a_setting_is_never_detached(framework, call):
    with pytest.raises(ph.InputError, match="is traced"):
        framework.slopes(call, [0.8])


def test_tensors_that_nothing_follows_are_plain_numbers(torch):
    gamma, expected = torch.nn.Parameter(torch.tensor(0.5)), SYSTEM.exact(ph.Overlap())
    system = ph.LinearSystem(torch.tensor(A), torch.tensor([0.8, -0.6]))
    with torch.no_grad():
        assert ph.estimate(system, ph.Overlap(), ph.HHL(gamma)).value == pytest.approx(expected, rel=1e-3)
    circuit = ph.circuits.hhl1(SYSTEM, ph.Norm(), clock=CLOCK)
    assert float(PLAN.value([circuit(torch.tensor(0.8))])) == pytest.approx(float(PLAN.value([circuit(0.8)])))


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_a_torch_layer_with_a_batch_of_inputs(torch, device, float64):
    @qp.qnode(qp.device(device))
    def circuit(inputs, alpha, gamma):
        qp.RY(inputs[..., 0], 4)
        hhl2(alpha, gamma)
        return qp.expval(qp.Z(0))

    start = dict(zip(["alpha", "gamma"], map(torch.tensor, POINT), strict=True))
    layer, inputs = qp.qnn.TorchLayer(circuit, {"alpha": (), "gamma": ()}, start), np.array([[0.1], [0.7], [2.0]])
    layer(torch.tensor(inputs, dtype=torch.float32)).sum().backward()
    expected = jax.grad(lambda x: circuit(inputs, *x).sum())(POINT)
    assert [layer.alpha.grad, layer.gamma.grad] == pytest.approx(list(map(float, expected)), rel=1e-6)


def test_torch_is_not_imported_unasked(torch):
    program = """
import sys, jax, pennylane as qp, psihhl_pl as ph
system = ph.LinearSystem([[2, 1], [1, 3]])
[getattr(ph, name) for name in ph.__all__ if name != "plot"]
ph.estimate(system, ph.Overlap(), ph.HHL(), shots=1000, seed=0)
qp.jacobian(ph.circuits.hhl1(system))(qp.numpy.array(0.8))
jax.grad(lambda b: ph.linalg.solve(system.A, b).sum())(system.b)
print("torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"
