"""The verbs give one value on every kind of device, or an error that names the cause."""

import jax
import numpy as np
import pennylane as qp
import pytest
from noise_models import CHAIN, noisy
from oracle import Plain, covers

import psihhl_pl as ph

SMALL, COARSE = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3]), ph.TextbookClock(2)
PSI, X = ph.PsiHHL(0.5, 0.9), np.linalg.solve(SMALL.A, SMALL.b)
QUANTITIES = [
    (ph.Overlap(), SMALL.b @ X),
    (ph.Overlap([1, -2j]), np.vdot([1, -2j], X)),
    (ph.Expectation(qp.X(0)), 2 * X[0] * X[1]),
    (ph.Norm(), np.linalg.norm(X)),
    (ph.Solution(), X),
]
METHODS = [
    ph.HHL(readout="uncompute"),
    PSI,
    ph.Balanced(0.3, 0.8),
    ph.Spectral(),
    ph.QSVT(0.04),
    ph.Filter(0.1),
    ph.Amplified(ph.HHL(), 1),
    ph.Mitigated(ph.HHL(), (1, 3)),
]


def answers(method, quantity):
    try:
        return bool(ph.plan(SMALL, quantity, method, clock=COARSE))
    except ph.InputError:
        return False


@pytest.mark.parametrize(
    ("method", "quantity", "truth"),
    [(method, *pair) for method in METHODS for pair in QUANTITIES if answers(method, pair[0])],
    ids=lambda x: type(x).__name__,
)
def test_every_method_and_quantity_on_every_simulator_and_any_wires(method, quantity, truth):
    model = ph.estimate(SMALL, quantity, method, clock=COARSE, device="model")
    assert np.linalg.norm(model.value - truth) <= model.bias_bound < 0.3 * np.linalg.norm(X) ** 2
    layouts = [
        [2, 1, 0, *range(3, model.qubits)],
        [*"qwertyuiop"][: model.qubits],
        [7, "a", 0, *range(8, 7 + model.qubits)],
    ]
    for name in "lightning.qubit", "default.qubit", "default.mixed":
        for wires in layouts[-1:] if name == "default.mixed" else layouts:
            found = ph.estimate(SMALL, quantity, method, clock=COARSE, device=qp.device(name, wires=wires))
            assert (found.device, found.value) == (name, pytest.approx(model.value, abs=1e-9))


def aer(**options):
    pytest.importorskip("pennylane_qiskit")
    return qp.device("qiskit.aer", **{"wires": [2, 1, 0, "a", 4, 3]} | options)


def test_the_qiskit_plugin():
    def estimate(**options):
        return ph.estimate(SMALL, ph.Overlap(), PSI, clock=COARSE, **options)

    device = aer(seed_simulator=1)
    with pytest.raises(ph.InputError, match="shots="):
        estimate(device=device)
    with pytest.raises((ph.InputError, jax.errors.JaxRuntimeError), match="shots="):
        jax.grad(lambda method: ph.variance(SMALL, ph.Overlap(), method, clock=COARSE, device=device))(PSI)
    first, second = (estimate(device=device, shots=10_000) for _ in range(2))
    assert first.counts != second.counts
    assert first.counts == estimate(device=aer(seed_simulator=1), shots=10_000).counts
    assert covers(first, 1.335, 0.999).all()
    assert estimate(device=aer(method="statevector")).value == pytest.approx(1.335, abs=1e-9)


@pytest.mark.parametrize(
    "make", [lambda: aer(seed_simulator=1), lambda: qp.device("default.qubit", seed=jax.random.key(1))]
)
def test_a_sweeps_repeats_differ_under_a_fixed_seed(make):
    table = ph.sweep([SMALL], ph.Overlap(), [PSI], shots=2000, repeats=3, clock=COARSE, device=make())
    assert len(set(table.columns["value"])) == 3


class Single(Plain):
    """As Cirq is: single precision, which it does not declare."""

    def execute(self, circuits, execution_config=None):
        return tuple(found.astype("f").astype(float) for found in super().execute(circuits, execution_config))


@pytest.mark.parametrize("device", [Single(), qp.device("lightning.qubit", c_dtype=np.complex64)])
def test_the_bound_covers_single_precision(device):
    result = ph.estimate(SMALL, ph.Overlap(), PSI, clock=COARSE, device=device)
    assert 1e-10 < abs(result.value - 1.335) < result.bias_bound < 0.01
    assert result.reliable


def extrapolating():
    fold = qp.noise.fold_global, qp.noise.richardson_extrapolate
    return qp.noise.mitigate_with_zne(qp.device("default.mixed"), [1, 3], *fold)


@pytest.mark.parametrize(
    ("device", "method", "message"),
    [
        ("null.qubit", PSI, "computes nothing"),
        (extrapolating(), PSI, "Mitigated"),
        (qp.transforms.cancel_inverses(qp.device("default.mixed")), ph.Mitigated(PSI), "cancels gates"),
        (np.eye(99), PSI, "Give a PennyLane device"),
    ],
)
def test_a_device_that_cannot_give_true_shots_is_refused(device, method, message):
    with pytest.raises(ph.InputError, match=message) as caught:
        ph.estimate(SMALL, ph.Overlap(), method, shots=1000, clock=COARSE, device=device)
    assert len(str(caught.value)) < 300


@pytest.mark.filterwarnings("ignore:the (error bar covers|clock is too coarse)")
@pytest.mark.parametrize(
    ("quantity", "method"),
    [(ph.Overlap(), ph.Spectral()), (ph.Overlap([1, 0, 0, 1]), ph.HHL()), (ph.Norm(), ph.HHL())],
)
def test_a_noisy_device_gets_the_cheapest_circuit_mitigated(quantity, method):
    options = {"clock": ph.Clock(4), "device": noisy(3e-3)}
    result, truth = ph.estimate(CHAIN, quantity, **options), CHAIN.exact(quantity)
    assert result.method == ph.Mitigated(method, calibrate=True)
    assert covers(result, truth)
    if method == ph.Spectral():
        plain = ph.estimate(CHAIN, quantity, ph.HHL(readout="uncompute"), **options)
        assert abs(result.value - truth) < abs(plain.value - truth) / 2


class Sampler(Plain):
    def preprocess_transforms(self, execution_config=None):
        return super().preprocess_transforms(execution_config) + qp.devices.preprocess.no_analytic

    def execute(self, circuits, execution_config=None):
        assert all(len(gate.wires) <= 2 for tape in circuits for gate in tape.operations)
        return super().execute(circuits, execution_config)


def test_a_device_that_only_samples():
    options, truth = {"clock": COARSE, "device": Sampler(seed=0)}, SMALL.b @ np.linalg.solve(SMALL.A, SMALL.b)
    with qp.Tracker(options["device"]) as tracker:
        best = ph.tune(SMALL, ph.Overlap(), ph.PsiHHL(), pilot_shots=5000, **options)
        result = ph.estimate(SMALL, ph.Overlap(), best, shots=20_000, **options)
    assert tracker.totals["shots"] == result.total_shots == 25_000
    assert covers(result, truth, 0.999).all()
    assert ph.estimate(SMALL, ph.Overlap(), rtol=0.02, **options).value == pytest.approx(truth, rel=0.08)
    with pytest.raises(ph.InputError, match=r"no exact probabilities.*pilot_shots"):
        ph.estimate(SMALL, ph.Overlap(), **options)


def test_noise_biases_the_value_and_the_result_says_so():
    noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 0.01)})
    options = {"clock": COARSE, "device": qp.add_noise(qp.device("default.mixed"), noise)}
    with pytest.warns(ph.PsiHHLWarning, match="not the device's noise"):
        result = ph.estimate(SMALL, ph.Overlap(), ph.HHL(), **options)
    assert "noise" in str(result)
    assert abs(result.value / SMALL.exact(ph.Overlap()) - 1) > 0.02

    steps = ph.plan(SMALL, ph.Overlap(), ph.HHL(), clock=COARSE, device="default.mixed")
    assert result.value == pytest.approx(
        float(steps.value([qp.add_noise(steps.qnodes(lowered=True)[0], noise)()])), rel=1e-6
    )
    best = ph.tune(SMALL, ph.Overlap(), ph.PsiHHL(), steps=2, **options)
    assert best.variance == pytest.approx(float(ph.variance(SMALL, ph.Overlap(), best, **options)), rel=1e-6)
    assert best.variance < best.history["variance"][0]
    with pytest.raises(ph.InputError, match=r"default\.mixed"):
        ph.estimate(SMALL, ph.Overlap(), clock=COARSE, device=qp.add_noise(qp.device("lightning.qubit"), noise))
