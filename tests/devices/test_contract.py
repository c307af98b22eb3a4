"""Each kind of device gives the right outcomes, or an error that names the cause."""

import copy
import threading

import jax
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Plain

from psihhl_pl import InputError, TooLargeError
from psihhl_pl.backends.devices.checked import CheckedDevice
from psihhl_pl.backends.devices.seeds import device_generator
from psihhl_pl.tools import queuing

GATES = [qp.RY(0.4, 2), qp.RY(1.1, 0), qp.CNOT([0, 1]), qp.Barrier([0, 1]), qp.RX(0.7, 1), qp.CNOT([2, 0])]
STATE = qp.matrix(qp.tape.QuantumScript(GATES[:3] + GATES[4:]), wire_order=range(3))[:, 0]
TRUTH = np.abs(STATE) ** 2
WIRES = [None, 3, [2, 1, 0], [1, 4, 0, 3, 2], ["c", "a", 0, "b"]]
NOISE = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 0.01)})


def counts(device, shots=4000, seed=0):
    return CheckedDevice(device).counts(GATES, 3, shots, np.random.default_rng(seed))


def assert_samples(found, shots=4000):
    drawn = np.array([found.get(f"{outcome:03b}", 0) for outcome in range(8)])
    assert drawn.sum() == shots
    assert (np.abs(drawn - shots * TRUTH) < 4 * np.sqrt(shots * TRUTH) + 1).all()


def aer(**options):
    pytest.importorskip("pennylane_qiskit")
    return qp.device("qiskit.aer", **{"wires": 3} | options)


@pytest.mark.parametrize("wires", WIRES)
@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit", "default.mixed", "reference.qubit"])
def test_any_wires_in_any_order(name, wires):
    device = CheckedDevice(qp.device(name, wires=wires))
    assert device.probabilities(GATES, 3) == pytest.approx(TRUTH, abs=1e-14)
    assert_samples(counts(device.device))
    assert device.ideal == (name in ("lightning.qubit", "default.qubit"))


@pytest.mark.parametrize("wires", WIRES)
def test_a_tensor_network(wires):
    pytest.importorskip("quimb")
    device = qp.device("default.tensor", wires=wires)
    assert CheckedDevice(device).probabilities(GATES, 3) == pytest.approx(TRUTH, abs=1e-12)
    assert_samples(counts(device))


@pytest.mark.parametrize(
    ("device", "error", "message"),
    [
        (qp.device("default.qubit", wires=2), InputError, "has 2 wires"),
        (qp.device("default.mixed"), TooLargeError, "too much needs"),
    ],
)
def test_what_cannot_run_is_refused(device, error, message):
    with pytest.raises(error, match=message):
        CheckedDevice(device).check(22, "too much", "Use less.")


class Unasked(Plain):
    def execute(self, circuits, execution_config=None):
        return super().execute([tape.copy(shots=tape.shots or 5000) for tape in circuits], execution_config)


class Replaying(Unasked):
    """As a subclass of a simulator is with a JAX key."""

    def execute(self, circuits, execution_config=None):
        return Unasked(seed=1).execute(circuits)


@pytest.mark.parametrize("make", [aer, Unasked, Replaying])
def test_samples_are_not_taken_for_probabilities(make):
    with pytest.raises(InputError, match=r"samples even when.*shots="):
        CheckedDevice(make()).probabilities(GATES, 3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: aer(seed_simulator=1, wires=["c", "a", 0, "b"]),
        lambda: qp.device("default.qubit", seed=jax.random.PRNGKey(1)),
        lambda: qp.device("default.mixed", seed=jax.random.key(1)),
        lambda: qp.device("lightning.qubit", seed=1),
        lambda: Plain(seed=1),
    ],
)
def test_a_fixed_seed_gives_fresh_samples_that_can_be_repeated(make):
    def twice(device):
        return [CheckedDevice(device).counts(GATES, 3, 4000, device_generator(device)) for _ in range(2)]

    first, second = twice(make())
    assert first != second
    assert [first, second] == twice(make())
    assert_samples(second)


def test_copies_of_a_device_follow_the_seed_of_the_call():
    device = Plain(seed=1)
    assert counts(copy.deepcopy(device), seed=1) != counts(copy.deepcopy(device), seed=2) == counts(device, seed=2)
    assert device_generator(device).random() == np.random.default_rng(1).random()


@pytest.mark.parametrize("shots", [1, 2, 1001])
def test_a_device_that_replays_is_refused(shots):
    with pytest.raises(InputError, match="same samples"):
        counts(Replaying(), shots)
    assert sum(counts(Plain(), shots).values()) == shots


class Disguised(Plain):
    """Applies `change` to its probabilities."""

    def __init__(self, change):
        super().__init__()
        self._change = change

    def execute(self, circuits, execution_config=None):
        return tuple(map(self._change, super().execute(circuits, execution_config)))


def test_single_precision_and_hidden_noise_are_found():
    single, noisy, plain = (
        CheckedDevice(Disguised(change))
        for change in (lambda p: p.astype("f").astype(float), lambda p: 0.999 * p + 0.001 / len(p), lambda p: p)
    )
    for device in single, plain, CheckedDevice(qp.device("lightning.qubit", c_dtype=np.complex64)):
        assert np.abs(device.probabilities(GATES, 3) - TRUTH).max() < 4 * device.rounding
    noisy.probabilities(GATES, 3)
    assert (single.noisy, plain.noisy, noisy.noisy, plain.rounding < 1e-13) == (None, None, True, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda p: p * np.nan, "sum to 1"), (lambda p: p[1:], "sum to 1"), (lambda p: 1 / 0, "ZeroDivisionError")],
)
def test_a_broken_device_is_named(change, message):
    with pytest.raises(InputError, match=f"default.qubit.*{message}"):
        CheckedDevice(Disguised(change)).probabilities(GATES, 3)


def test_a_qiskit_noise_model_is_seen():
    noise = pytest.importorskip("qiskit_aer.noise")
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.01, 2), "cx")
    assert (CheckedDevice(aer(noise_model=model)).noisy, CheckedDevice(aer()).noisy) == (True, None)
    with pytest.raises(InputError, match="not independent"):
        counts(aer(noise_model=model, method="statevector"))


def test_a_device_that_extrapolates_has_probabilities_but_no_shots():
    folded = qp.noise.mitigate_with_zne(
        qp.device("default.mixed"), [1, 3, 5], qp.noise.fold_global, qp.noise.richardson_extrapolate
    )
    device = qp.add_noise(folded, NOISE)
    (plain,) = qp.execute([qp.tape.QuantumScript(GATES, [qp.probs(range(3))])], device)
    assert CheckedDevice(device).probabilities(GATES, 3) == pytest.approx(plain, abs=1e-12)
    with pytest.raises(InputError, match="Mitigated"):
        counts(device)


def test_readout_errors_of_default_mixed():
    flip = np.array([[0.9, 0.1], [0.1, 0.9]])
    device = CheckedDevice(qp.device("default.mixed", readout_prob=0.1))
    assert device.probabilities(GATES, 3) == pytest.approx(np.kron(flip, np.kron(flip, flip)) @ TRUTH)
    assert device.noisy


@settings(max_examples=20)
@given(st.integers(1, 4), st.integers(0, 40), st.integers(0, 2**32))
# PennyLane's PauliError casts its Y to a real type where it does not use it.
@pytest.mark.filterwarnings("ignore:Casting complex values to real::autoray")
def test_merged_gates_and_channels_equal_plain_default_mixed(qubits, length, seed):
    rng = np.random.default_rng(seed)
    kinds = [
        (1, lambda w: qp.RY(rng.normal(), w)),
        (1, lambda w: qp.Rot(*rng.normal(size=3), w)),
        (1, lambda w: qp.AmplitudeDamping(rng.random(), w)),
        (1, lambda w: qp.ThermalRelaxationError(0.2, 3.0, 2.0, 0.5, w)),
        (1, lambda w: qp.PauliError(rng.choice(["X", "Y"]), 0.25, w)),
        (2, qp.CNOT),
        (2, qp.CNOT),
        (2, lambda w: qp.PauliError("YZ", 0.25, w)),
        (2, lambda w: qp.CRX(rng.normal(), w)),
        (3, qp.Toffoli),
    ]
    # One wire more than is measured, as crosstalk has.
    chosen = [kinds[index] for index in rng.integers(len(kinds), size=length)]
    gates = [make(rng.permutation(qubits + 1)[:size].tolist()) for size, make in chosen if size <= qubits + 1]
    device = qp.add_noise(qp.device("default.mixed"), NOISE)
    (plain,) = qp.execute([qp.tape.QuantumScript(gates, [qp.probs(range(qubits))])], device)
    assert CheckedDevice(device).probabilities(gates, qubits) == pytest.approx(plain, abs=1e-12)


def test_gates_built_on_another_thread_stay_out_of_a_qnode(monkeypatch):
    def build():
        with queuing.unrecorded():
            qp.X(0)

    thread = threading.Thread(target=build)
    with qp.queuing.AnnotatedQueue() as recorded:
        thread.start()
        build()
        thread.join(0.05)
        waited = thread.is_alive()
        qp.Y(0)
    thread.join()
    assert waited
    assert recorded.queue == [qp.Y(0)]

    monkeypatch.setattr(queuing, "_LOCK_TIMEOUT", 0.01)
    with qp.queuing.AnnotatedQueue() as waiting:
        (thread := threading.Thread(target=build)).start()
        thread.join()
    assert not waiting.queue
