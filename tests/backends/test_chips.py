"""Qiskit backends: routed once, then folded and twirled, with an error bar that holds or says that it does not."""

import jax
import numpy as np
import optax
import pennylane as qp
import pytest
from noise_models import aer_noise, line
from oracle import covers
from qiskit import qasm2, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Operator, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2, FakeManilaV2

import psihhl_pl as ph
from psihhl_pl.backends.chips.folding import folded, twirled
from psihhl_pl.backends.chips.jobs import split_shots

OVERLAP, CLOCK, COARSE = ph.Overlap(), ph.Clock(4, tolerance=0.01), ph.TextbookClock(2)
SMALL = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3])  # its overlap is 1.335, and COARSE is exact for it
CHAIN = ph.LinearSystem(2.5 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), [1, 2, 0, 1])
HHL, MANILA, JAKARTA = ph.HHL(readout="uncompute"), FakeManilaV2(), FakeJakartaV2()


def small(method, device, shots=20_000):
    return ph.estimate(SMALL, OVERLAP, method, clock=COARSE, device=device, shots=shots, seed=0)


def remote(backend):
    pytest.importorskip("pennylane_qiskit")
    return qp.device("qiskit.remote", wires=5, backend=backend)


def test_the_swaps_of_a_line_are_folded_too():
    system, backend = ph.LinearSystem([[0.3, 0.05], [0.05, 1]], [0.3, 1]), line(aer_noise(0.004))
    steps = ph.plan(system, OVERLAP, ph.Mitigated(HHL), clock=CLOCK, device=backend)
    result = steps.estimate(
        backend.run(steps.to_qiskit(), shots=10**6, seed_simulator=0).result().get_counts(), "qiskit"
    )
    assert result.reliable
    assert result.value == pytest.approx(system.exact(OVERLAP), abs=0.06)
    assert covers(result, system.exact(OVERLAP))


@pytest.mark.filterwarnings("ignore:the clock is too coarse")
def test_routing_exported_circuits_leaves_no_reliable_result():
    steps = ph.plan(CHAIN, OVERLAP, ph.Mitigated(ph.Spectral()), clock=CLOCK)
    routed = transpile([qasm2.loads(text) for text in steps.to_openqasm()], JAKARTA, seed_transpiler=0)
    with pytest.warns(ph.PsiHHLWarning, match="not amplified|too strong"):
        result = steps.estimate(JAKARTA.run(routed, shots=50_000, seed_simulator=0).result().get_counts(), "qiskit")
    assert not result.reliable
    assert any("voids the mitigation" in note for note in result.notes)


def test_the_plugins_remote_device_is_mitigated_and_known_to_be_noisy():
    with pytest.warns(ph.PsiHHLWarning, match="not the device's noise"):
        raw = small(ph.Spectral(), remote(MANILA))
    result = small(ph.Mitigated(ph.Spectral(), calibrate=True), remote(MANILA))
    assert result.reliable
    assert covers(result, 1.335)
    assert not covers(raw, 1.335)


@pytest.mark.filterwarnings("ignore:the error bar covers")
@pytest.mark.parametrize("wrapped", [remote, lambda backend: backend])
def test_a_sweep_resumes_on_its_own_backend_alone(wrapped, tmp_path):
    def sweep(backend):
        options = {"clock": COARSE, "shots": 500, "path": tmp_path / "sweep.csv", "device": wrapped(backend)}
        return ph.sweep([SMALL], OVERLAP, [ph.Spectral()], **options)

    assert sweep(MANILA) == sweep(FakeManilaV2())
    with pytest.raises(ph.InputError, match="different sweep"):
        sweep(JAKARTA)


def test_with_no_method_the_shortest_circuit_is_mitigated_and_calibrated():
    system = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])
    result = ph.estimate(system, OVERLAP, device=JAKARTA, shots=50_000, seed=0)
    assert result.method == ph.Mitigated(ph.Spectral(), calibrate=True)
    assert result.reliable
    assert covers(result, 1.4)
    assert ph.resources(system, ph.Solution(), device=JAKARTA).method == ph.Mitigated(ph.HHL(), calibrate=True)


def test_twirling_covers_an_error_that_is_the_same_every_time():
    result = small(ph.Mitigated(HHL), line(aer_noise(0.12, "turns")), 60_000)
    assert result.reliable
    assert covers(result, 1.335)


def test_folds_and_twirls_change_only_the_noise():
    circuit = ph.plan(SMALL, OVERLAP, HHL, clock=COARSE, device=MANILA).to_qiskit()[0]
    circuit, rng = circuit.remove_final_measurements(inplace=False), np.random.default_rng(0)
    twirls = [twirled(circuit, 2.5, MANILA.target, rng) for _ in range(2)]
    assert twirls[0] != twirls[1]
    for each in folded(circuit, 2.5, MANILA.target), *twirls:
        assert Operator(each).equiv(Operator(circuit))
        assert each.count_ops()["cx"] == pytest.approx(2.5 * circuit.count_ops()["cx"], abs=1)


def test_a_plans_circuits_are_native_and_are_what_resources_counts():
    options, method = {"clock": COARSE, "device": MANILA}, ph.Mitigated(HHL, (1, 2, 3), calibrate=True)
    steps, cost = ph.plan(SMALL, OVERLAP, method, **options), ph.resources(SMALL, OVERLAP, method, **options)
    circuits, places = steps.to_qiskit(), set()
    for circuit in circuits:
        gates = [(step.name, tuple(circuit.find_bit(x).index for x in step.qubits)) for step in circuit.data]
        assert all(name == "barrier" or MANILA.target.instruction_supported(name, qubits) for name, qubits in gates)
        places.add(tuple(qubits for name, qubits in gates if name == "measure"))
    assert len(places) == 1
    cnots = [circuit.count_ops().get("cx", 0) for circuit in circuits]
    assert cnots == [each.cnots for each in cost.circuits] == pytest.approx(cnots[0] * np.array([1, 2, 3, 0, 0]), abs=1)
    assert cost.cnots == cnots[2] > 3 * ph.resources(SMALL, OVERLAP, HHL, clock=COARSE).cnots
    assert ph.compare(SMALL, OVERLAP, [HHL], cost="cnots", **options).rows[0].cnots == cnots[0]

    jobs = [(circuit, None, shots) for circuit, shots in zip(circuits, steps.allocate(50_000), strict=True)]
    found = BackendSamplerV2(backend=MANILA, options={"seed_simulator": 0}).run(jobs).result()
    result = steps.estimate([each.data.c.get_counts() for each in found], bit_order="qiskit")
    assert result.reliable
    assert covers(result, 1.335)
    with pytest.warns(ph.PsiHHLWarning, match="voids the mitigation"):
        steps.to_openqasm()


def test_routing_keeps_each_wire_in_its_bit():
    options = {"clock": ph.Clock(3), "device": line(None, 7)}
    steps = ph.plan(CHAIN, ph.Solution(), ph.HHL(), **options)
    (circuit,), (qnode,) = steps.to_qiskit(), steps.qnodes("default.qubit")
    ends = [circuit.find_bit(step.qubits[0]).index for step in circuit.data if step.name == "measure"]
    state = Statevector(circuit.remove_final_measurements(inplace=False))
    assert state.probabilities(ends[::-1]) == pytest.approx(qnode(), abs=1e-7)


def test_a_callback_of_jax_gets_the_same_routed_circuits():
    """There subnormal numbers are flushed to 0, with which Qiskit gives this circuit a wrong gate."""
    system, found = ph.LinearSystem(np.diag([0.25, 1]), [0.02, 1]), []

    def route():
        method, clock = ph.PsiHHL(0.2, readout="uncompute"), ph.TextbookClock(3)
        found.append(ph.plan(system, OVERLAP, method, clock=clock, device=line(None, 5)).to_qiskit())
        return np.float32(0)

    nothing = route()
    jax.jit(lambda: jax.pure_callback(route, nothing))().block_until_ready()
    assert found[0] == found[1]


class Silent(GenericBackendV2):
    """States no error rates, and records its jobs."""

    max_shots, max_circuits = 700, 4

    def __init__(self, model=None):
        super().__init__(5, noise_info=False, seed=0)
        self.model, self.jobs = model, []

    def run(self, circuits, **options):
        self.jobs.append((len(circuits), options["shots"]))
        return AerSimulator(noise_model=self.model, method="density_matrix").run(circuits, **options)


def test_jobs_keep_to_a_backends_limits_and_all_their_shots_are_counted():
    result = small(None, backend := Silent(), 40_001)
    circuits, shots = np.transpose(backend.jobs)
    assert (circuits.max(), result.shots, result.total_shots) == (4, 40_001, circuits @ shots)
    assert shots.max() <= 700
    assert result.reliable
    assert covers(result, 1.335)


@pytest.mark.parametrize("shots", [[1, 1], [5, 900, 3], [10**6, 7, 333_333]])
def test_dividing_shots_keeps_their_total(shots):
    pieces = split_shots(shots, [4] * len(shots), 48, 5000)
    assert sum(map(sum, pieces)) == sum(shots)
    assert all(own and 1 <= min(own) <= max(own) <= 5000 for own in pieces)


@pytest.mark.filterwarnings("ignore:the error bar covers")
@pytest.mark.parametrize(("make", "evidence"), [(line, "stated error rates"), (Silent, "known answers")])
def test_a_circuit_that_is_too_long_is_not_reliable(make, evidence):
    with pytest.warns(ph.PsiHHLWarning, match=f"too long for the device.*{evidence}"):
        assert not small(HHL, make(aer_noise(0.2, "damping")), 2000).reliable


def test_an_operator_runs_on_its_walk():
    system = ph.LinearSystem(ph.operators.Laplacian(2) + 2 * ph.operators.Identity(2))
    clock = ph.WalkClock(4, tolerance=0.05)
    result = ph.estimate(system, OVERLAP, ph.Spectral(), clock=clock, device=line(None, 8), shots=2000, seed=0)
    assert result.route == "gates"
    assert covers(result, system.exact(OVERLAP))


def test_a_backend_without_noise_gets_the_usual_method_and_follows_the_seed():
    first, second = (small(None, AerSimulator(), 5000) for _ in range(2))
    assert isinstance(first.method, ph.PsiHHL)
    assert first.counts == second.counts
    assert covers(first, 1.335, 0.999)
    assert covers(small(ph.Spectral(), BasicSimulator(), 500), 1.335, 0.999)


@pytest.mark.filterwarnings("ignore:the error bar covers")
def test_alpha_is_tuned_against_the_noise_model():
    toy = ph.LinearSystem(np.diag([0.25, 1]), [0.02, 1])
    options = {"clock": ph.TextbookClock(3), "device": line(aer_noise(5e-3, misread=0.02), 5)}
    start = ph.PsiHHL(readout="uncompute")
    best = ph.tune(toy, OVERLAP, start, shots=10**5, fixed="gamma", steps=2, optimizer=optax.adam(0.03), **options)
    results = (ph.estimate(toy, OVERLAP, each, shots=10**5, seed=0, **options) for each in (best, HHL))
    tuned, plain = (abs(result.value - toy.exact(OVERLAP)) for result in results)
    assert tuned < plain / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: small(None, MANILA, None), "shots= or rtol="),
        (lambda: ph.estimate(CHAIN, OVERLAP, device=MANILA, shots=100), "has 5 wires"),
        (lambda: ph.resources(CHAIN, OVERLAP, device=MANILA), "has 5 wires"),
        (lambda: small(HHL, line(None, 3)), "has 3 wires"),
        (lambda: ph.plan(SMALL, OVERLAP, HHL).to_qiskit(), "no Qiskit backend"),
        (lambda: ph.plan(SMALL, OVERLAP, HHL, device=MANILA).qnodes(), "to_qiskit"),
        (lambda: ph.tune(SMALL, OVERLAP, ph.PsiHHL(), clock=COARSE, device=Silent()), "pilot_shots"),
        (lambda: small(HHL, GenericBackendV2(5, ["rz", "sx", "iswap"], seed=0)), "none of the gates"),
    ],
)
def test_what_a_backend_cannot_do_is_refused(call, message):
    with pytest.raises(ph.InputError, match=message):
        call()
