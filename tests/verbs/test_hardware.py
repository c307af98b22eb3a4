"""Gate counts, OpenQASM, and outcomes from elsewhere."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import covers, random_matrix
from qiskit import qasm2
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

import psihhl_pl as ph

RNG = np.random.default_rng(0)
DENSE = ph.LinearSystem(random_matrix(RNG, "definite", 4, kappa=3), RNG.normal(size=4))
SMALL, COARSE = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3]), ph.TextbookClock(2)


@pytest.mark.parametrize("quantity", [ph.Overlap(), ph.Solution()])
def test_out_to_qiskit_and_back(quantity):
    steps = ph.plan(DENSE, quantity, ph.PsiHHL(0.4, split="optimal"))
    counts = [
        AerSimulator(seed_simulator=i).run(qasm2.loads(text, strict=True), shots=shots).result().get_counts()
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
    circuits = [qasm2.loads(text, strict=True).remove_final_measurements(inplace=False) for text in steps.to_openqasm()]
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
            ph.LinearSystem(
                2 * qp.I(0) + 0.3 * qp.Z(0) @ qp.Z(1) + 0.3 * qp.Z(1) @ qp.Z(2) + 0.2 * qp.X(1),
                bounds=(1, 3),
                trotter_steps=3,
            ),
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
        ([{"00000": 5}, {32: 5}], "strings of 5 bits"),
        ([{"00000": 5}, {"00000": 0.5}], "whole number"),
        ([{"00000": 5}, {"00000": -1}], "whole number"),
        ([{"00000": 5}, {}], "no shots"),
        ([{"00000": 5}, {"+3": 5, "rejected": 1}], "no outcome of hhl2"),
    ],
)
def test_wrong_counts_are_refused(counts, message):
    with pytest.raises(ph.InputError, match=message):
        ph.plan(SMALL, ph.Overlap(), ph.PsiHHL(), clock=COARSE).estimate(counts)


@pytest.mark.parametrize("alpha", [1e-12, 5e-6, 5e-5])
def test_tiny_angles_pass_the_strict_parser(alpha):
    text = ph.plan(SMALL, ph.Overlap(), ph.PsiHHL(alpha), clock=COARSE).to_openqasm()[1]
    assert [2 * alpha] in [step.params for step in qasm2.loads(text, strict=True).data]


@pytest.mark.parametrize(
    ("key", "order"),
    [
        (lambda bits: hex(int(bits[::-1], 2)), "qiskit"),
        (lambda bits: int(bits[::-1], 2), "qiskit"),
        (lambda bits: int(bits, 2), "pennylane"),
        (lambda bits: tuple(map(int, bits)), "pennylane"),
    ],
)
def test_counts_as_qiskit_and_cirq_return_them(key, order):
    steps = ph.plan(SMALL, ph.Overlap(), ph.PsiHHL(), clock=COARSE)
    counts = [{key(f"{i:05b}"): round(1e12 * p) for i, p in enumerate(qnode())} for qnode in steps.qnodes()]
    assert steps.estimate(counts, order).value == pytest.approx(1.335)


def test_too_deep_a_ladder_is_refused_before_its_shallow_rungs_run():
    method, device = ph.Amplified(ph.HHL(), 10**6), qp.device("reference.qubit")
    with pytest.raises(ph.TooLargeError, match="fewer rounds"):
        ph.plan(SMALL, ph.Overlap(), method, clock=COARSE).to_openqasm()
    with pytest.raises(ph.TooLargeError, match="fewer rounds"):
        ph.estimate(SMALL, ph.Overlap(), method, clock=COARSE, device=device, shots=10**5)


def test_probabilities_may_dip_below_zero():
    steps = ph.plan(SMALL, ph.Overlap(), ph.HHL(), clock=COARSE, device="model")
    (qnode,) = steps.qnodes("default.qubit")
    found = qnode() + 1e-3 * (np.eye(32)[0] - np.eye(32)[8])
    assert (qnode.device.name, found.min()) == ("default.qubit", pytest.approx(-1e-3))
    assert float(steps.value([found])) == pytest.approx(1.335)
