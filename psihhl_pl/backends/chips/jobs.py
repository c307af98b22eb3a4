"""The sending and collecting of a Qiskit backend's jobs.

Jobs keep within the backend's limits. All are sent before any is awaited, and the ledger records each step.
"""

import contextlib
import itertools
import signal
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit

from ...errors import InputError, one_line
from ..devices.choice import Device, qiskit_backend
from ..ledger import Ledger, Piece
from .providers import circuit_name, has_failed, provider_for, says_lost, says_not_found

_SHOTS_IN_A_JOB = 2_000_000  # IBM's service takes five times as many

Work = dict[Piece, Callable[[], QuantumCircuit]]  # each piece, with the function that builds its circuit


def split_shots(shots: Sequence[int], least: Sequence[int], aim: int, most_shots: int) -> list[list[int]]:
    """Split each entry of `shots` among several circuits, and return the shots of those circuits.

    Entry i gets `least[i]` circuits or more, there are about `aim` circuits in all, and none has over `most_shots`
    shots. A job gives all its circuits the same shots, and each job costs time. So all circuits get the same shots to
    within one, and exactly the same where a few more circuits make that possible.
    """
    total, given = sum(shots), np.array(shots)
    aim = max(aim, -(-total // most_shots))
    pieces = np.minimum(np.maximum(least, np.round(aim * given / total)), given).astype(int)
    fewest = max(int(pieces.sum()), -(-total // most_shots))
    count = next((n for n in range(fewest, fewest + fewest // 4) if total % n == 0), fewest)
    for _ in range(count - pieces.sum()):
        pieces[np.argmax(given / pieces)] += 1
    sizes = total // count + (np.arange(count) < total % count)
    return [each.tolist() for each in np.split(sizes, np.cumsum(pieces)[:-1])]


class Jobs:
    """The job queue of one backend.

    Attributes:
        most_shots: the backend's limit on the shots of one circuit.
        most_circuits: its limit on the circuits in one job.
    """

    def __init__(self, device: Device) -> None:
        backend = qiskit_backend(device)
        self.name, self.provider = backend.name, provider_for(device)
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        allowed = backend.options.validator.get("shots")
        limits = [getattr(each, "max_shots", None) for each in (backend, configuration)]
        self.most_shots = int(min(filter(None, [*limits, isinstance(allowed, tuple) and allowed[1], _SHOTS_IN_A_JOB])))
        # IBM's service no longer has the limit that its configurations still state, but keeping to it does no harm.
        limits = [backend.max_circuits, getattr(configuration, "max_experiments", None)]
        self.most_circuits = int(min(filter(None, [*limits, _SHOTS_IN_A_JOB])))

    def finish(self, work: Work, ledger: Ledger, rng: np.random.Generator) -> None:
        """Run every circuit in `work` that has no counts yet, and record its job and its counts in `ledger`.

        Counts come from an earlier job if the service still has it, and otherwise from a new one. After a failure
        nothing more is sent, but every job that was sent is still collected before InputError is raised.
        """
        attempt = _Attempt(self, work, ledger, rng)
        try:
            attempt.run()
        except KeyboardInterrupt as interrupt:
            raise KeyboardInterrupt(f"the run on {self.name} was stopped. {_resume_advice(ledger)}") from interrupt
        except InputError as error:  # the file cannot be written
            raise InputError(f"{error} {_job_ids(ledger)}") from None
        except BaseException as error:
            error.add_note(_resume_advice(ledger))
            raise
        if attempt.failures:
            what, first = attempt.failures[0]
            cause = one_line(str(first) if isinstance(first, InputError) else f"{type(first).__name__}: {first}")
            raise InputError(f"{what} on {self.name} failed ({cause[:300]}). {_resume_advice(ledger)}") from first


class _Job(NamedTuple):
    handle: Any
    pieces: list[Piece]


class _Attempt:
    """The state of one call of `Jobs.finish`. Providers raise exceptions of every kind, and `failures` keeps each."""

    def __init__(self, jobs: Jobs, work: Work, ledger: Ledger, rng: np.random.Generator) -> None:
        self._jobs, self._work, self._ledger, self._rng = jobs, work, ledger, rng
        self.failures: list[tuple[str, Exception]] = []

    def run(self) -> None:
        earlier = self._retrieved()
        sent = self._sent()
        for job in earlier:
            self._collect(job, retry=True)
        for job in [*sent, *self._sent()]:
            self._collect(job, retry=False)

    @contextlib.contextmanager
    def _noting_failure(self, what: str) -> Iterator[None]:
        try:
            yield
        except (MemoryError, Warning):
            raise
        except Exception as error:
            self.failures.append((what, error))

    def _retrieved(self) -> list[_Job]:
        """Fetch from the service the jobs that an earlier call sent but did not collect, and return them.

        The circuits of a job that is lost are marked to be sent again.
        """
        found = []
        for job_id in dict.fromkeys(piece.job for piece in self._work if piece.job and piece.counts is None):
            pieces = [piece for piece in self._ledger.pieces if piece.job == job_id and piece.counts is None]
            with self._noting_failure(f"fetching the job {job_id}"):
                try:
                    handle = self._jobs.provider.retrieve(job_id)
                except Exception as error:
                    if not says_lost(error):
                        raise
                    handle = None
                if handle is None:
                    _mark_unsent(pieces)
                else:
                    found.append(_Job(handle, pieces))
        return found

    def _sent(self) -> list[_Job]:
        """Submit every circuit that has neither a job nor counts, record the job ids, and return the jobs.

        Nothing more is sent after a failure.
        """
        if self.failures or not (circuits := {piece: build() for piece, build in self._work.items() if piece.unsent}):
            return []
        self._ledger.save()  # so that a file which cannot be written costs no shot
        sent = []
        for pieces in self._grouped(list(circuits)):
            for place, piece in enumerate(pieces):
                circuits[piece].name = circuit_name(place)
            with _uninterrupted():
                with self._noting_failure("sending a job"):
                    handle = self._jobs.provider.send([circuits[each] for each in pieces], pieces[0].shots, self._rng)
                    job_id = str(handle.job_id())
                    for place, piece in enumerate(pieces):
                        piece.job, piece.place = job_id, place
                    sent.append(_Job(handle, pieces))
                self._ledger.save()
            if self.failures:
                break
        return sent

    def _grouped(self, pieces: list[Piece]) -> Iterator[list[Piece]]:
        """Divide `pieces`, the circuits to submit, into jobs within the backend's limits, and yield each job's list.

        A job's circuits have equal shots. Their order is random, so that drift falls on all alike.
        """
        groups = defaultdict(list)
        for number in self._rng.permutation(len(pieces)).tolist():
            groups[pieces[number].shots].append(pieces[number])
        for shots, group in groups.items():
            size = min(self._jobs.most_circuits, _SHOTS_IN_A_JOB // shots)
            yield from (group[first : first + size] for first in range(0, len(group), size))

    def _collect(self, job: _Job, retry: bool) -> None:
        """Await the job, and record its counts. With `retry`, a lost circuit is marked unsent, and is no failure."""
        name, results = f"the job {job.pieces[0].job}", []
        with self._noting_failure(name):
            try:
                results.append(job.handle.result())
            except Exception as error:
                if lost := (retry and says_not_found(error)) or has_failed(job.handle):
                    _mark_unsent(job.pieces)
                if not (lost and retry):
                    raise
        with _uninterrupted():
            for result, piece in itertools.product(results, job.pieces):
                with contextlib.suppress(Exception) if retry else self._noting_failure(f"a circuit of {name}"):
                    piece.counts = self._jobs.provider.counts(result, piece, len(job.pieces))
            _mark_unsent([piece for piece in job.pieces if results and piece.counts is None])
            self._ledger.save()


def _mark_unsent(pieces: Sequence[Piece]) -> None:
    """Clear the job id of each of these submitted circuits, so that they go into a new job."""
    for piece in pieces:
        piece.job = piece.place = None


def _job_ids(ledger: Ledger) -> str:
    waiting = dict.fromkeys(piece.job for piece in ledger.pieces if piece.job and piece.counts is None)
    ended = dict.fromkeys(piece.job for piece in ledger.pieces if piece.job and piece.counts is not None)
    named = (("Jobs that were sent and not yet read", waiting), ("Jobs that gave counts", ended))
    return " ".join(f"{title}: {one_line(', '.join(ids))}." for title, ids in named if ids) or "No job holds counts."


def _resume_advice(ledger: Ledger) -> str:
    """Return the sentences that tell a user which jobs hold their shots, and how to resume the run."""
    if ledger.path is None:
        return f"{_job_ids(ledger)} With path=, estimate keeps every job and count, and the same call carries on."
    return f"{_job_ids(ledger)} All is recorded in {ledger.path}, so repeat the call to carry on."


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold a first Ctrl-C back until the block ends, so that no job is sent or read without being recorded."""
    usual = signal.default_int_handler
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, usual))
    try:
        yield
    finally:
        pressed = signal.signal(signal.SIGINT, usual) is usual
    if pressed:
        raise KeyboardInterrupt
