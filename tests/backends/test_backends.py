"""The rewrites and the model against the plain circuits."""

import numpy as np
import pennylane as qp
import pytest
from oracle import Plain, random_matrix

import psihhl_pl as ph

pytestmark = pytest.mark.filterwarnings("ignore:the clock is too coarse")

RNG = np.random.default_rng(0)
DEFINITE = ph.LinearSystem(random_matrix(RNG, "definite", 3, complex_=True), [1, 2j, -1])
GENERAL = ph.LinearSystem(random_matrix(RNG, "general", 2, complex_=True), [1, -3])
PREPARED = ph.LinearSystem(GENERAL.A, [qp.RX(0.4, 0), qp.T(0)])
OP = RNG.normal(size=(3, 3))
CASES = [
    (DEFINITE, ph.Overlap(), ph.PsiHHL(0.5, 0.9)),
    (DEFINITE, ph.Overlap(), ph.HHL(readout="uncompute")),
    (DEFINITE, ph.Overlap(), ph.Balanced(0.3, 0.2)),
    (DEFINITE, ph.Overlap(), ph.Balanced(readout="hadamard")),
    (DEFINITE, ph.Overlap(), ph.Spectral()),
    (DEFINITE, ph.Expectation(OP), ph.PsiHHL(0.5, 0.9)),
    (ph.examples.toy(3), ph.Expectation(qp.X(0) @ qp.Z(1) + qp.Z(0), normalized=True), ph.PsiHHL()),
    (ph.examples.toy(3), ph.Overlap(), ph.PsiHHL()),
    (GENERAL, ph.Solution(), ph.PsiHHL(0.5, 0.9)),
    (GENERAL, ph.Expectation(qp.Y(0)), ph.HHL()),
    (GENERAL, ph.Overlap(qp.StatePrep([0.6, 0.8j], 0)), ph.HHL()),
    (PREPARED, ph.Overlap([1j, 2]), ph.PsiHHL()),
    (PREPARED, ph.Solution(), ph.HHL()),
]


@pytest.mark.parametrize("clock", [ph.TextbookClock(3), ph.Clock(4)], ids=["textbook", "fitted"])
@pytest.mark.parametrize(("system", "quantity", "method"), CASES)
def test_every_backend_agrees_with_the_qnodes(system, quantity, method, clock, float64):
    steps = ph.plan(system, quantity, method, clock=clock)
    value = np.asarray(steps.value([qnode() for qnode in steps.qnodes()]))
    variance = float(ph.variance(system, quantity, method, clock=clock, device=Plain()))
    for device in "lightning.qubit", "default.qubit", "model", Plain():
        assert ph.estimate(system, quantity, method, clock=clock, device=device).value == pytest.approx(
            value, abs=1e-10
        )
    for device in "lightning.qubit", "model":
        found = float(ph.variance(system, quantity, method, clock=clock, device=device))
        assert found == pytest.approx(variance, rel=1e-9)


@pytest.mark.parametrize("clock", [ph.TextbookClock(4), ph.Clock(4), ph.TextbookClock(10), ph.Clock(10)])
def test_postselection_agrees(clock):
    devices = ["default.qubit", "model", *[Plain()] * (clock.qubits < 5)]
    expected = ph.postselection(DEFINITE, ph.PsiHHL(0.7, 0.9), clock=clock)
    for device in devices:
        assert ph.postselection(DEFINITE, ph.PsiHHL(0.7, 0.9), clock=clock, device=device) == pytest.approx(
            expected, abs=1e-10
        )
    assert expected.kept_hhl < expected.p1


def test_the_circuit_is_the_one_of_pennylanes_own_templates():
    system, clock, gamma = DEFINITE, ph.TextbookClock(4), 0.9
    values = np.linalg.eigvalsh(system.A)
    padded = np.pad(system.A, (0, 1))
    time = np.pi / values[-1]
    bins = np.arange(1, 16) * 2 * np.pi / (16 * time)
    angles = 2 * np.arcsin(np.r_[0, np.minimum(gamma * values[0] / bins, 1)])

    @qp.qnode(qp.device("default.qubit"))
    def textbook():
        qp.StatePrep(np.r_[system.b, 0], [5, 6], normalize=True)
        unitary = qp.QubitUnitary(qp.math.expm(1j * time * padded), [5, 6])
        estimation = qp.QuantumPhaseEstimation(unitary, estimation_wires=[1, 2, 3, 4])
        qp.SelectPauliRot(angles, [1, 2, 3, 4], 0, "Y")
        qp.adjoint(qp.apply(estimation))
        qp.RY(2 * 0.4, 0)
        return qp.probs([0, 4, 3, 2, 1, 5, 6])  # ours has no swaps, so its clock ends reversed

    ours = ph.circuits.hhl2(system, ph.Norm(), clock=clock)(0.4, gamma)
    assert ours == pytest.approx(textbook(), abs=1e-12)


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit", "default.mixed"])
@pytest.mark.parametrize("method", [ph.PsiHHL(), ph.Spectral()])
def test_a_device_with_its_own_wires(name, method):
    device = qp.device(name, wires=list("hgfedcba"))
    result = ph.estimate(
        ph.LinearSystem(np.diag([1, 2]), [3, 2]),
        ph.Overlap(),
        method,
        clock=ph.TextbookClock(2),
        device=device,
    )
    assert (result.value, result.device, result.notes) == (pytest.approx(11), name, ())


@pytest.mark.parametrize("clock", [ph.TextbookClock(13), ph.Clock(15)])
def test_the_fused_fourier_transform_of_a_long_clock(clock):
    values = [ph.estimate(GENERAL, ph.Solution(), ph.PsiHHL(), clock=clock, device=d).value for d in (None, "model")]
    assert values[0] == pytest.approx(values[1], abs=1e-9)


def test_the_answer_comes_from_the_device(monkeypatch):
    device = qp.device("lightning.qubit")
    execute = device.execute
    monkeypatch.setattr(device, "execute", lambda tapes: [0.9 * state for state in execute(tapes)])
    honest, dimmed = (ph.estimate(DEFINITE, ph.Overlap(), ph.HHL(), device=d).value for d in (None, device))
    assert dimmed == pytest.approx(0.81 * honest)


def test_single_precision_counts_its_rounding():
    system, device = ph.examples.toy(8), qp.device("lightning.qubit", c_dtype=np.complex64)
    options = {"clock": ph.TextbookClock(8), "device": device}
    result = ph.estimate(system, ph.Overlap(), ph.PsiHHL(), **options)
    assert 1e-9 < abs(result.value - 2.3601333333333) <= result.bias_bound < 1e-2
    assert ph.tune(system, ph.Overlap(), ph.PsiHHL(), **options).variance / result.value**2 == pytest.approx(
        928.4, rel=0.01
    )


def test_kokkos_gets_dense_blocks(monkeypatch):
    monkeypatch.setenv("OMP_PROC_BIND", "false")
    pytest.importorskip("pennylane_lightning.lightning_kokkos_ops")
    values = [ph.estimate(DEFINITE, ph.Solution(), ph.PsiHHL(), device=d).value for d in ("lightning.kokkos", "model")]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_a_large_pauli_observable_is_measured_by_groups():
    rng = np.random.default_rng(0)
    system = ph.LinearSystem(np.diag(rng.uniform(1, 2, 256)), rng.normal(size=256) + 1j * rng.normal(size=256))
    op = qp.sum(*(qp.Z(i) @ qp.Z(i + 1) + 0.5 * qp.X(i) + 0.2j * qp.Y(i) for i in range(7)))
    x = system.b / system.A.diagonal()
    result = ph.estimate(system, ph.Expectation(op), ph.PsiHHL())
    assert abs(result.value - np.vdot(x, qp.matrix(op, range(8)) @ x)) <= result.bias_bound
    assert len(ph.plan(system, ph.Expectation(op), ph.HHL()).circuits) == 3
