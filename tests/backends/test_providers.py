"""What providers do with a job: each kind of result is read, and each failure is an error that names the jobs."""

import numpy as np
import pennylane as qp
import pytest
from noise_models import aer_noise
from oracle import covers
from providers import Optimising, Service, ibm_backend
from qiskit.primitives import BackendSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit.quantum_info import Statevector
from qiskit.transpiler import InstructionProperties
from qiskit_ibm_runtime.fake_provider import FakeCairoV2, FakeManilaV2

import psihhl_pl as ph
from psihhl_pl.backends.chip import Chip
from psihhl_pl.backends.chips import providers

OVERLAP, COARSE, MANILA = ph.Overlap(), ph.TextbookClock(2), FakeManilaV2()
S = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])  # its overlap is 1.4
SMALL = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3])  # its overlap is 1.335, and COARSE is exact for it
NO_DECAY = "do not decay with the scale.*cancelled the folds"


@pytest.fixture(autouse=True)
def _quick_routing(monkeypatch):
    monkeypatch.setattr("psihhl_pl.backends.chips.routing._TRIES", 1)


def small(device, method=None, shots=4000):
    return ph.estimate(SMALL, OVERLAP, method, clock=COARSE, device=device, shots=shots, seed=0)


def test_folds_that_a_compiler_has_cancelled_are_doubted(monkeypatch):
    steps = ph.plan(S, OVERLAP, device=Service())
    with pytest.warns(ph.PsiHHLWarning, match=NO_DECAY):
        cancelled = ph.estimate(S, OVERLAP, device=Optimising(aer_noise(0.01)), shots=20_000, seed=0)
    kept = ph.estimate(S, OVERLAP, device=Service(aer_noise(0.01)), shots=20_000, seed=0)
    assert (cancelled.reliable, kept.reliable, covers(kept, 1.4)) == (False, True, True)
    monkeypatch.setattr("psihhl_pl.inference.doubts.forecast", lambda *_: None)  # as for a system with no model
    with pytest.warns(ph.PsiHHLWarning, match=NO_DECAY):
        assert not steps.estimate(cancelled.counts).reliable
    assert steps.estimate(kept.counts).reliable


def fail(results):
    results[1] |= {"success": False, "data": {}, "status": "hardware fault"}


def halve(results):
    counts = results[1]["data"]["counts"]
    counts.update({key: count // 2 for key, count in counts.items()})


@pytest.mark.parametrize(
    ("damage", "cause"), [(fail, "hardware fault"), (halve, "were asked for"), (list.pop, "results for")]
)
def test_a_circuit_that_did_not_run_whole_is_an_error(damage, cause):
    backend = Service()
    backend.edit = lambda job: damage(job["results"]) if len(backend.jobs) == 1 else None
    with pytest.raises(ph.InputError, match=f"a circuit of the job job-0-.*{cause}.*gave counts: .*job-1-"):
        small(backend)


@pytest.mark.parametrize("memory", [False, True])
def test_counts_are_read_with_no_memory_or_with_memory_as_bitstrings(memory):
    def as_bits(job):
        for each in job["results"]:
            counts = each["data"]["counts"] = {
                f"{int(x, 16):05b}"[-width:]: n for x, n in each["data"]["counts"].items()
            }
            each["data"] |= {"memory": [bits for bits, n in counts.items() for _ in range(n)]} if memory else {}
            each["header"] = {}

    backend = Service()
    width, backend.edit = max(ph.plan(S, OVERLAP, device=backend).qubits), as_bits
    result = ph.estimate(S, OVERLAP, device=backend, shots=40_000, seed=0)
    assert result.reliable
    assert result.value == pytest.approx(1.4, abs=0.06)
    assert covers(result, 1.4)


@pytest.mark.filterwarnings("ignore:the error bar covers")
def test_a_backend_that_states_only_readout_errors_gets_the_test_of_length():
    backend = Service(aer_noise(0.08))
    for qubit in range(5):
        backend.target.update_instruction_properties("measure", (qubit,), InstructionProperties(error=0.01))
    with pytest.warns(ph.PsiHHLWarning, match="too long for the device.*known answers"):
        result = ph.estimate(
            S, OVERLAP, ph.Spectral(), clock=ph.Clock(tolerance=0.02), device=backend, shots=900, seed=0
        )
    assert (result.reliable, result.pilot_shots) == (False, 1000)


@pytest.mark.filterwarnings("ignore:the error bar covers")
@pytest.mark.parametrize("nested", [True, False])
def test_the_users_options_reach_ibms_service(nested, monkeypatch):
    backend, environment = ibm_backend(monkeypatch), {"private": True, "job_tags": ["mine"]}
    options = {"max_execution_time": 60, "dynamical_decoupling": {"enable": True}}
    options |= {"environment": environment} if nested else environment
    try:
        import pennylane_qiskit  # noqa: F401

        device = qp.device("qiskit.remote", wires=5, backend=backend, **options)
    except ImportError:  # the plugin needs an older Qiskit
        monkeypatch.setattr(providers, "runtime_options", lambda _: options)
        device = backend
    assert small(device, ph.Spectral(), 800).value == pytest.approx(1.335, abs=0.3)
    assert backend.service.requests
    for request in backend.service.requests:
        sent = request["options"]
        assert (sent["max_execution_time"], sent["private"], sent["job_tags"]) == (60, True, ["mine"])
        assert "'dynamical_decoupling': {'enable': True" in str(request["inputs"])


@pytest.mark.parametrize(("error", "raised"), [(KeyboardInterrupt,) * 2, (ConnectionError, ph.InputError)])
def test_with_no_path_the_error_names_every_job(error, raised):
    def stop(kind):
        if backend.log.count("result") == 2:
            raise error

    backend = Service()
    backend.before = stop
    with pytest.raises(raised, match=r"not yet read: job-1-.*path=") as caught:
        small(backend)
    assert all(job_id in str(caught.value) for job_id in backend.jobs)


def test_all_jobs_are_sent_before_any_is_awaited():
    small(backend := Service(rates=True), shots=4001)
    assert backend.log == ["run"] * len(backend.jobs) + ["result"] * len(backend.jobs)
    assert len(backend.jobs) > 2


def test_a_chip_with_two_kinds_of_entangler_offers_all_its_qubits():
    backend = FakeCairoV2()
    edges = Chip(backend)._target.build_coupling_map().get_edges()
    assert set(map(frozenset, edges)) == set(map(frozenset, backend.coupling_map.get_edges()))
    chain = ph.LinearSystem(2.5 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), [1, 2, 0, 1])
    steps = ph.plan(chain, OVERLAP, ph.Mitigated(ph.HHL(), (1, 3)), clock=ph.Clock(4, tolerance=0.1), device=backend)
    circuit = steps.to_qiskit()[1]
    gates = [(step.name, tuple(circuit.find_bit(x).index for x in step.qubits)) for step in circuit.data]
    assert {"cx", "ecr"} <= {name for name, _ in gates}
    assert all(name == "barrier" or backend.target.instruction_supported(name, qubits) for name, qubits in gates)
    used = sorted({qubit for _, qubits in gates for qubit in qubits})
    narrow = type(circuit)(len(used))
    for step, (name, qubits) in zip(circuit.data, gates, strict=True):
        if name not in ("barrier", "measure"):
            narrow.append(step.operation, [used.index(qubit) for qubit in qubits])
    ends = [used.index(qubits[0]) for name, qubits in gates if name == "measure"]
    assert Statevector(narrow).probabilities(ends[::-1]) == pytest.approx(steps.qnodes("default.qubit")[0](), abs=1e-7)


@pytest.mark.parametrize("device", [None, MANILA])
def test_a_plan_with_no_method_is_that_of_estimate(device):
    steps, result = ph.plan(SMALL, OVERLAP, clock=COARSE, device=device), small(device, shots=8000)
    assert (steps.method, steps.clock) == (result.method, result.clock)
    assert ph.plan(S, OVERLAP, device=MANILA).clock.tolerance == 0.02
    assert ph.plan(S, OVERLAP, ph.QSVT()).clock is None


@pytest.mark.filterwarnings("ignore:the bias bound")
def test_a_plan_takes_its_own_samplers_result_and_no_other():
    def planned(system=SMALL, quantity=OVERLAP, method=None):
        return ph.plan(system, quantity, method, clock=COARSE, device=MANILA)

    circuits = planned().to_qiskit()
    assert [each.metadata["psihhl_place"] for each in circuits] == [0, 1, 2, 3, 4]
    assert circuits[1].name.endswith("_scale3")
    assert len({each.name for each in circuits}) == 5
    job = BackendSamplerV2(backend=MANILA, options={"seed_simulator": 0}).run(circuits[::-1], shots=4000)
    found = job.result()
    result = planned().estimate(found)
    assert result.reliable
    assert covers(result, 1.335)
    assert result.value == planned().estimate([x.data.c.get_counts() for x in found][::-1], "qiskit").value
    assert result.value == planned().estimate(job).value
    other_b, other_scales = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.4]), (1, 2, 3)
    for other in planned(other_b), planned(method=ph.Mitigated(ph.Spectral(), other_scales, True)):
        with pytest.raises(ph.InputError, match="another plan's"):
            other.estimate(found)
    with pytest.raises(ph.InputError, match="lacks the plan's circuits 4"):
        planned().estimate(list(found)[1:])
    with pytest.raises(ph.InputError, match="does not say which plan"):
        planned().estimate([SamplerPubResult(each.data) for each in found])
    zeros = DataBin(c=BitArray.from_counts({0: 4000}, found[2].data.c.num_bits))
    with pytest.warns(ph.PsiHHLWarning, match="all zeros"):
        assert not planned().estimate([*found[:2], SamplerPubResult(zeros, found[2].metadata), *found[3:]]).reliable
