"""Local stand-ins for providers' services. They simulate on Aer, and nothing here opens a connection."""

import json
from pathlib import Path
from types import SimpleNamespace

from qiskit import transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobStatus
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.result import Result
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService, SamplerV2
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

TOKEN = "not-a-real-token"


class Job:
    def __init__(self, service, job_id):
        self.service, self.id = service, job_id

    def job_id(self):
        return self.id

    def status(self):
        return JobStatus.DONE if self.service.jobs[self.id]["success"] else JobStatus.ERROR

    def result(self):
        self.service.talk("result")
        if not self.service.jobs[self.id]["success"]:
            raise RuntimeError("the chip went down")
        return Result.from_dict(self.service.jobs[self.id])


class Service(GenericBackendV2):
    """A provider with `run` and `retrieve_job`, which states no error rates. Its jobs outlast a process in `store`.

    `before(kind)` is called whenever it is spoken to, and `edit(job)` may change each new job's result.
    """

    max_circuits = 20

    def __init__(self, model=None, store=None, seed=0, rates=False):
        super().__init__(5, noise_info=rates, seed=seed)
        self.simulator, self.token = AerSimulator(noise_model=model, method="density_matrix"), TOKEN
        self.store, self.log, self.circuits = store and Path(store), [], []
        self.jobs = json.loads(self.store.read_text()) if store and self.store.exists() else {}
        self.before = self.edit = lambda _: None

    @property
    def shots(self):
        """All that it has charged for."""
        return sum(each["shots"] for job in self.jobs.values() for each in job["results"])

    def talk(self, kind):
        self.log.append(kind)
        self.before(kind)

    def run(self, circuits, *, shots, seed_simulator=None):
        self.talk("run")
        self.circuits += circuits
        found = self.simulator.run(circuits, shots=shots, seed_simulator=seed_simulator).result()
        results = [
            {"shots": shots, "success": True, "data": found.data(place), "header": {"name": each.name}}
            for place, each in enumerate(circuits)
        ]
        job_id = f"job-{len(self.jobs)}-{seed_simulator}"
        self.jobs[job_id] = {"job_id": job_id, "success": True, "results": results}
        self.edit(self.jobs[job_id])
        if self.store:
            self.store.write_text(json.dumps(self.jobs))
        return Job(self, job_id)

    def retrieve_job(self, job_id):
        self.talk("retrieve")
        if job_id not in self.jobs:
            raise RuntimeError(f"job {job_id} was not found")
        return Job(self, job_id)


class Optimising(Service):
    """Drops barriers and optimises, as IonQ's and Braket's compilers do by default."""

    def run(self, circuits, **options):
        bare = [RemoveBarriers()(each) for each in circuits]
        basis = ["cx", "rz", "sx", "x"]
        return super().run(transpile(bare, basis_gates=basis, optimization_level=2, seed_transpiler=0), **options)


class IBMService(QiskitRuntimeService):
    """Takes the real sampler's request, and keeps its options. It answers with the results of `answers`."""

    is_local = False

    def __init__(self):
        self.requests, self.answers, self.down = [], {}, False

    def _run(self, program_id, inputs, options, **_):
        self.requests.append({"program": program_id, "inputs": inputs, "options": options})
        job_id = f"ibm-{len(self.requests)}"
        sampler = BackendSamplerV2(backend=FakeManilaV2(), options={"seed_simulator": len(self.requests)})
        self.answers[job_id] = sampler.run(self.circuits, shots=self.shots).result()
        return self.job(job_id)

    def job(self, job_id):
        if job_id not in self.answers:
            raise RuntimeJobNotFound(f"Job not found: {job_id}")

        def result():
            if self.down:
                raise ConnectionError("connection reset")
            return self.answers[job_id]

        return SimpleNamespace(job_id=lambda: job_id, status=lambda: "DONE", result=result)


def ibm_backend(monkeypatch):
    """Return a real `IBMBackend`, with Manila's configuration, whose service is an `IBMService`."""
    service, fake, run = IBMService(), FakeManilaV2(), SamplerV2.run

    def noting(sampler, circuits, *, shots):
        # Each release encodes a request's circuits in its own way, so the service is told of them here.
        service.circuits, service.shots = circuits, shots
        return run(sampler, circuits, shots=shots)

    monkeypatch.setattr(SamplerV2, "run", noting)
    backend = IBMBackend(fake.configuration(), service, api_client=None)
    backend._properties = fake.properties()  # which it would otherwise download
    return backend
