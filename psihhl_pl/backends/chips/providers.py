"""How each kind of Qiskit backend takes a job, finds it again, and gives its counts."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2, JobError, JobTimeoutError

from ...errors import InputError
from ..devices.choice import Device, is_ibm, qiskit_backend, runtime_options
from ..devices.outcomes import read_counts
from ..ledger import Piece

# The plugin's device also holds options for its estimator, and a number of shots, which the run chooses itself.
_NOT_FOR_A_SAMPLER = {"default_shots", "default_precision", "resilience", "resilience_level", "seed_estimator"}
_OF_THE_ENVIRONMENT = ("job_tags", "private")
_NOT_FOUND = re.compile(
    r"not ?found|no such job|unknown job|no job|does not exist|job \S+ (has )?expired|\b404\b", re.I
)


def circuit_name(place: int) -> str:
    return f"psihhl_{place}"


def says_not_found(error: Exception) -> bool:
    """Return whether the service answered that it has no such job. A failure to reach it says nothing of the job."""
    if status := getattr(error, "status_code", None) or getattr(getattr(error, "response", None), "status_code", None):
        return status in (404, 410)
    if isinstance(error, OSError):
        return isinstance(error, FileNotFoundError)
    return isinstance(error, LookupError) or bool(_NOT_FOUND.search(f"{type(error).__name__} {error}"))


def says_lost(error: Exception) -> bool:
    """Return whether an error from looking a job up means that it will never give counts, as when it failed."""
    return says_not_found(error) or (isinstance(error, JobError) and not isinstance(error, JobTimeoutError))


def has_failed(job: Any) -> bool:
    """Return whether the service says that the job has ended with no result."""
    try:
        status = job.status()
    except Exception as error:  # providers fail with exceptions of every kind
        return says_lost(error)
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


class Provider:
    """The adapter for a backend that takes circuits through its own `run`.

    Only counts are read, because providers have no common format for the memory of single shots.
    """

    def __init__(self, backend: BackendV2, options: Mapping[str, Any]) -> None:
        self._backend, self._options = backend, options

    def send(self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator) -> Any:
        """Submit the circuits as one job, and return the job without waiting for it."""
        options = {name: value for name, value in self._options.items() if name in self._backend.options}
        if "seed_simulator" in self._backend.options:  # a fixed seed would give each job the same samples
            options["seed_simulator"] = int(rng.integers(2**31))
        return self._backend.run(circuits, **options, shots=shots)

    def retrieve(self, job_id: str) -> Any:
        """Return the job, or None if this backend keeps none."""
        return self._backend.retrieve_job(job_id) if hasattr(self._backend, "retrieve_job") else None

    def counts(self, result: Any, piece: Piece, size: int) -> dict[str, int]:
        """Return one circuit's counts, with bit 0 leftmost, from the `result` of a job of `size` circuits.

        `piece` gives the circuit's index in the job, its bits and its shots. Raise InputError if the total is not those
        shots.
        """
        assert piece.place is not None
        given = self._raw_counts(result, piece.place, size)
        # Qiskit leaves out leading zeros where a result does not state its number of bits.
        padded = {_padded(key, piece.bits): count for key, count in given.items()}
        found = read_counts(padded, piece.bits, True, "its counts")
        if not self._has_all_shots(total := sum(found.values()), piece.shots, len(found)):
            raise InputError(f"it gave {total:,} shots, where {piece.shots:,} were asked for")
        return found

    def _raw_counts(self, result: Any, place: int, size: int) -> Mapping[Any, int]:
        """Return the raw counts of the circuit at `place` in a job of `size` circuits."""
        names: Sequence[object] = [dict(each.header or {}).get("name") for each in result.results]
        if circuit_name(place) in names:
            place = names.index(circuit_name(place))
        elif len(names) != size:
            raise InputError(f"the job gave {len(names)} results for {size} circuits")
        if not result.results[place].success:
            raise InputError(f"its status is {getattr(result.results[place], 'status', None) or 'not a success'}")
        return result.get_counts(place)

    def _has_all_shots(self, total: int, shots: int, outcomes: int) -> bool:
        """Return whether counts that sum to `total` match the requested `shots`.

        Each of the `outcomes` distinct counts may be rounded by half a shot, up to 1% of the shots in all.
        """
        # IonQ's counts are probabilities times the shots, each rounded.
        return abs(total - shots) <= min(outcomes / 2, shots / 100)


class IBMProvider(Provider):
    """The adapter for IBM's service, which takes circuits only through its sampler."""

    def __init__(self, backend: BackendV2, options: Mapping[str, Any], session: Any) -> None:
        super().__init__(backend, options)
        self._session = session

    def send(self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator) -> Any:
        from qiskit_ibm_runtime import SamplerV2

        sampler, options = SamplerV2(mode=self._session or self._backend), dict(self._options)
        environment = {name: options.pop(name) for name in _OF_THE_ENVIRONMENT if name in options}
        sampler.options.update(**options)
        sampler.options.update(environment=environment)
        return sampler.run(circuits, shots=shots)

    def retrieve(self, job_id: str) -> Any:
        return self._backend.service.job(job_id)

    def _raw_counts(self, result: Any, place: int, size: int) -> Mapping[Any, int]:
        if len(result or ()) != size:  # a private job's results can be read only once
            raise InputError(f"the job gave {len(result or ())} results for {size} circuits")
        return result[place].data.c.get_counts()

    def _has_all_shots(self, total: int, shots: int, outcomes: int) -> bool:
        return total >= shots  # the sampler's own twirling rounds the shots up


def provider_for(device: Device) -> Provider:
    backend = qiskit_backend(device)
    options = {name: value for name, value in runtime_options(device).items() if name not in _NOT_FOR_A_SAMPLER}
    if is_ibm(backend):
        return IBMProvider(backend, options, getattr(device, "session", None))
    return Provider(backend, options)


def _padded(key: Any, bits: int) -> Any:
    return key.replace(" ", "").zfill(bits) if isinstance(key, str) and set(key) <= set("01 ") else key
