"""Gate counts, OpenQASM, counts from elsewhere, Trotter steps and noise."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Plain, covers, random_matrix
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import psihhl_pl as ph

RNG = np.random.default_rng(0)
DENSE = ph.LinearSystem(random_matrix(RNG, "definite", 4, kappa=3), RNG.normal(size=4))
SMALL, COARSE = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3]), ph.TextbookClock(2)


def ising(n, shift=0.0):
    return qp.sum(
        *(0.3 * qp.Z(i) @ qp.Z(i + 1) for i in range(n - 1)),
        *(0.2 * qp.X(i) for i in range(n)),
        shift * qp.I(0),
    )


@pytest.mark.parametrize("quantity", [ph.Overlap(), ph.Solution()])
def test_out_to_qiskit_and_back(quantity):
    steps = ph.plan(DENSE, quantity, ph.PsiHHL(0.4, split="optimal"))
    counts = [
        AerSimulator(seed_simulator=i).run(qasm2.loads(text), shots=shots).result().get_counts()
        for i, (text, shots) in enumerate(zip(steps.to_openqasm(), steps.allocate(200_000), strict=True))
    ]
    result, x = steps.estimate(counts, bit_order="qiskit"), np.linalg.solve(DENSE.A, DENSE.b)
    assert covers(result, x if result.value.__class__ is np.ndarray else DENSE.b @ x, 0.999).all()
    assert np.linalg.norm(result.stderr) < 0.02 * np.linalg.norm(result.value)
    assert (result.shots, result.reliable) == (200_000, True)
    flipped = steps.estimate([{bits[::-1]: n for bits, n in found.items()} for found in counts])
    assert np.array_equal(flipped.value, result.value)
    with pytest.warns(ph.PsiHHLWarning) as caught:
        steps.estimate(counts)
    assert any('far better with bit_order="qiskit"' in str(warning.message) for warning in caught)
    with pytest.raises(ph.InputError, match="sum to 1"):
        steps.value([np.ones(2**width) for width in steps.qubits])


@pytest.mark.filterwarnings("ignore:the clock is too coarse")
@settings(max_examples=12)
@given(
    st.sampled_from(["definite", "indefinite", "general"]),
    st.integers(1, 4),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_qiskit_finds_the_same_probabilities_and_costs(kind, size, complex_, seed):
    rng = np.random.default_rng(seed)
    system = ph.LinearSystem(random_matrix(rng, kind, size, complex_=complex_), rng.normal(size=size))
    steps = ph.plan(system, ph.Solution(), ph.PsiHHL(), clock=ph.Clock(3))
    circuits = [qasm2.loads(text).remove_final_measurements(inplace=False) for text in steps.to_openqasm()]
    cost = ph.resources(system, ph.Solution(), ph.PsiHHL(), clock=ph.Clock(3))
    assert [(c.num_qubits, c.count_ops()["cx"], c.depth()) for c in circuits] == [each[1:] for each in cost.circuits]
    assert Statevector(circuits[-1].reverse_bits()).probabilities() == pytest.approx(steps.qnodes()[-1](), abs=1e-7)


@pytest.mark.parametrize(
    ("system", "quantity", "method", "clock"),
    [
        (DENSE, ph.Overlap(), ph.HHL(), ph.TextbookClock(4)),
        (DENSE, ph.Expectation(qp.X(0) + qp.Z(0) @ qp.Y(1)), ph.PsiHHL(), None),
        (DENSE, ph.Overlap(), ph.Spectral(), None),
        (
            ph.LinearSystem(ising(3, 2), bounds=(1, 3), trotter_steps=3),
            ph.Overlap(qp.X(1)),
            ph.HHL(),
            ph.TextbookClock(3),
        ),
    ],
)
def test_resources_are_what_specs_counts(system, quantity, method, clock):
    cost = ph.resources(system, quantity, method, clock=clock)
    for each, qnode in zip(
        cost.circuits, ph.plan(system, quantity, method, clock=clock).qnodes(lowered=True), strict=True
    ):
        found = qp.specs(qnode, level=0)().resources
        assert each[1:] == (found.num_allocs, found.gate_types["CNOT"], found.depth)
        assert found.gate_sizes[2] == each.cnots
        assert max(found.gate_sizes) == 2


def test_a_dense_4x4_takes_few_cnots():
    rng = np.random.default_rng(1)
    system = ph.LinearSystem(random_matrix(rng, "definite", 4, complex_=True), rng.normal(size=4) + 1j)
    assert ph.resources(system, ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(4)).cnots <= 110
    assert ph.resources(ph.examples.toy(13), ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(13)).shots == pytest.approx(
        260_900e4, rel=1e-3
    )


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([{"00000": 5}], "plan has 2 circuits"),
        ({"00000": 5, "00001": 5}, "Give a list"),
        ([{"00000": 5}, {"0000": 5}], "has 5 wires"),
        ([{"00000": 5}, {"0x1f0": 5}], "strings of 5 bits"),
        ([{"00000": 5}, {3: 5}], "strings of 5 bits"),
        ([{"00000": 5}, {"00000": 0.5}], "whole number"),
        ([{"00000": 5}, {"00000": -1}], "whole number"),
        ([{"00000": 5}, {}], "no shots"),
        ([{"00000": 5}, {"+3": 5, "rejected": 1}], "no outcome of hhl2"),
    ],
)
def test_wrong_counts_are_refused(counts, message):
    with pytest.raises(ph.InputError, match=message):
        ph.plan(SMALL, ph.Overlap(), ph.PsiHHL(), clock=COARSE).estimate(counts)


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


@pytest.mark.filterwarnings("ignore:the Trotter steps are too long")
def test_trotter_steps_converge_at_second_order():
    b, errors = np.arange(1.0, 9), []
    x = np.linalg.solve(qp.matrix(ising(3, 2), range(3)), b)
    for steps in 2, 4, 8, 16:
        result = ph.solve(ising(3, 2), b, bounds=(1, 3), trotter_steps=steps, clock=ph.Clock(tolerance=1e-7))
        errors.append(np.linalg.norm(result.value - x))
        assert errors[-1] <= result.bias_bound < 40 * errors[-1]
    assert np.log2(errors[:-1]) - np.log2(errors[1:]) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(("sign", "definite"), [(1, None), (1, "positive"), (-1, "negative")])
def test_trotter_steps_are_chosen_for_the_tolerance(sign, definite):
    A = sign * (ising(3, 2) + 0.1 * qp.Y(0) @ qp.X(2))
    system = ph.LinearSystem(A, [qp.H(0), qp.RX(0.3, 2)], bounds=(0.9, 3.1), definite=definite)
    x, op = np.linalg.solve(qp.matrix(A, range(3)), system.b), qp.X(0) + qp.Z(0) @ qp.Y(2)
    for quantity, truth in (
        (ph.Overlap(), np.vdot(system.b, x)),
        (ph.Expectation(op), np.vdot(x, qp.matrix(op, range(3)) @ x)),
    ):
        result = ph.estimate(system, quantity)
        assert abs(result.value - truth) <= result.bias_bound < 2e-3
        assert result.method == ph.HHL()
        assert "Trotter" in str(result)
        bound = ph.resources(system, quantity)
        assert bound.shots_are_bound
        assert bound.shots >= float(ph.variance(system, quantity, ph.HHL())) / (0.01 * abs(truth)) ** 2


@pytest.mark.filterwarnings("ignore:the (clock is too coarse|Trotter steps)")
@pytest.mark.parametrize("A", [ising(2, 1.5) + 0.2 * qp.Y(1), 2 * qp.Y(0)])
def test_fused_trotter_steps_equal_the_plain_circuit(A):
    system = ph.LinearSystem(A, [1, 2j, 3, 4], bounds=(0.5, 2.5), trotter_steps=2)
    quantity = ph.Expectation(qp.Y(0) + qp.X(0) @ qp.X(1))
    fused, plain = (ph.estimate(system, quantity, clock=ph.Clock(3), device=d).value for d in (None, Plain()))
    assert fused == pytest.approx(plain, abs=1e-10)


def test_thirty_qubits_are_counted_without_a_matrix():
    system = ph.LinearSystem(ising(30, 20), bounds=(5, 35), definite="positive")
    cost = ph.resources(system, ph.Expectation(ising(30)))
    assert (cost.qubits, len(cost.circuits), cost.shots_are_bound) == (37, 2, True)
    assert cost.cnots > 10**5
    with pytest.raises(ph.TooLargeError, match="resources"):
        ph.estimate(system, ph.Overlap())
    with pytest.raises(ph.InputError, match="no model"):
        ph.estimate(system, ph.Overlap(), device="model")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0.1, 1)}, "root mean square"),
        ({"bounds": (1.5, 3)}, "reach from"),
        ({"bounds": (1, 3), "definite": "negative"}, "not negative definite"),
    ],
)
def test_a_pauli_sum_that_breaks_its_bounds_is_refused(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.estimate(ph.LinearSystem(ising(3, 2), **options), ph.Overlap())
