"""Circuits through a backend's sampler, within its limits on a job."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import BackendV2

from ...errors import InputError, one_line
from ..devices.choice import is_ibm

_SHOTS_IN_A_JOB = 2_000_000  # a simulator holds each as text. IBM's service takes five times as many


def divided(shots: Sequence[int], least: Sequence[int], aim: int, most_shots: int) -> list[list[int]]:
    """Each of `shots` as the shots of `least` circuits or more, of about `aim` in all.

    A job gives all its circuits the same shots, and each job costs time. So all get the same to within one, and
    exactly the same where a few more circuits make it so.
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
    """`most_shots` is the limit for one circuit."""

    def __init__(self, backend: BackendV2, session: Any = None) -> None:
        self._backend, self._session = backend, session
        self._remote = is_ibm(backend)
        configuration = backend.configuration() if hasattr(backend, "configuration") else None
        allowed = backend.options.validator.get("shots")
        limits = [getattr(each, "max_shots", None) for each in (backend, configuration)]
        self.most_shots = int(min(filter(None, [*limits, isinstance(allowed, tuple) and allowed[1], _SHOTS_IN_A_JOB])))
        # IBM's service no longer has the limit that its configurations still state, but keeping to it does no harm.
        limits = [backend.max_circuits, getattr(configuration, "max_experiments", None)]
        self._most_circuits = int(min(filter(None, [*limits, _SHOTS_IN_A_JOB])))

    def run(
        self, circuits: Sequence[QuantumCircuit], shots: Sequence[int], rng: np.random.Generator
    ) -> list[dict[str, int]]:
        """Each one's counts, with bit 0 leftmost. Circuits with equal shots share jobs, in a random order.

        So a slow drift of the chip falls on all of them alike.
        """
        groups, found = defaultdict(list), dict[int, dict[str, int]]()
        for number in rng.permutation(len(circuits)).tolist():
            groups[shots[number]].append(number)
        for count, numbers in groups.items():
            size = min(self._most_circuits, _SHOTS_IN_A_JOB // count)
            for first in range(0, len(numbers), size):
                batch = numbers[first : first + size]
                found.update(zip(batch, self._job([circuits[i] for i in batch], count, rng), strict=True))
        return [found[number] for number in range(len(circuits))]

    def _job(self, circuits: list[QuantumCircuit], shots: int, rng: np.random.Generator) -> list[dict[str, int]]:
        try:
            results = self._sampler(rng).run(circuits, shots=shots).result()
            found = [{bits[::-1]: n for bits, n in each.data.c.get_counts().items()} for each in results]
        except (MemoryError, Warning):
            raise
        except Exception as error:  # providers fail with exceptions of every kind
            cause = one_line(f"{type(error).__name__}: {str(error)[:300]}")
            raise InputError(f"a job on {self._backend.name} failed ({cause}). Try again, or use another.") from error
        return found

    def _sampler(self, rng: np.random.Generator) -> Any:
        if self._remote:
            from qiskit_ibm_runtime import SamplerV2

            return SamplerV2(mode=self._session or self._backend)
        # A new seed for each job, or a simulator with a fixed one would repeat its samples.
        seed = int(rng.integers(2**31)) if "seed_simulator" in self._backend.options else None
        return BackendSamplerV2(backend=self._backend, options={"seed_simulator": seed})
