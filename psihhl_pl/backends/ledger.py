"""The record of one call's shots: which circuits were asked for, in which jobs they ran, and what they gave."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..methods.experiments import Experiment
from ..problem.problem import Problem
from ..readouts.outcomes import Outcomes
from ..tools.inputs import qubits_for


@dataclass(eq=False)
class Piece:
    """One circuit as it is sent to a device, such as one twirl of an experiment.

    Attributes:
        shots: the number of shots that the circuit runs for.
        bits: the number of bits that it measures.
        job, place: the id of its job and its index in that job, once it has been sent.
        counts: its shots by outcome, once they have been collected.
    """

    shots: int
    bits: int
    job: str | None = None
    place: int | None = None
    counts: dict[str, int] | None = None

    @property
    def unsent(self) -> bool:
        return self.job is None and self.counts is None


@dataclass(eq=False)
class Batch:
    """The pieces that answer one request for shots of a circuit.

    `circuit` is the circuit's key in the ledger, and `asked` is the number of shots that were requested. On a chip the
    pieces' shots add up only roughly to that number.
    """

    circuit: str
    asked: int
    pieces: list[Piece]


class Ledger:
    """A record of batches of shots, kept in memory.

    A request for shots first claims the batches that are recorded already. Each batch can be claimed only once, so no
    shot is counted twice.

    Attributes:
        path: the file that `save` writes, if there is one.
        routes: the routed circuits of a chip, by key.
        learned: the route, noise and rounding that a device showed by running. A call that runs nothing could not find
            them out again.
    """

    path: str | None = None

    def __init__(self, problems: Sequence[Problem] = ()) -> None:
        self.batches: dict[str, list[Batch]] = {}
        self.routes: dict[str, dict[str, Any]] = {}
        self.learned: dict[str, Any] = {}
        self.claimed: set[Batch] = set()
        self._problems = [group for problem in problems for group in problem.groups]
        self._keys: dict[Experiment, str] = {}
        self._description_counts: defaultdict[str, int] = defaultdict(int)

    def key(self, experiment: Experiment) -> str:
        """Return a name for the experiment that is the same in every process. Stored runs hold these."""
        if experiment not in self._keys:
            problem = experiment.readout.problem
            number = next((n for n, each in enumerate(self._problems) if each is problem), None)
            text = repr((number, _description(experiment)))
            # Experiments may differ only in a transform, which has no stable text. Their order tells them apart.
            self._description_counts[text] += 1
            digest = hashlib.sha256(f"{text}{self._description_counts[text]}".encode()).hexdigest()
            self._keys[experiment] = f"{name_of(experiment)}_{digest[:12]}"
        return self._keys[experiment]

    def claim(self, key: str, shots: int) -> list[Batch]:
        """Return the earliest recorded batches of shots of the circuit `key` that are unused, and mark them used.

        Batches are taken whole, until they hold `shots` or there are no more.
        """
        found = []
        for batch in self.batches.get(key, ()):
            if shots > 0 and batch not in self.claimed:
                found.append(batch)
                shots -= batch.asked
        self.claimed.update(found)
        return found

    def add(self, key: str, asked: int, pieces: list[Piece]) -> Batch:
        """Record and return a new batch of `asked` shots of the circuit `key`, marked as used by this call.

        `pieces` are the circuits that are submitted for it, such as its twirls.
        """
        batch = Batch(key, asked, pieces)
        self.batches.setdefault(key, []).append(batch)
        self.claimed.add(batch)
        return batch

    @property
    def pieces(self) -> list[Piece]:
        return [piece for batches in self.batches.values() for batch in batches for piece in batch.pieces]

    def save(self) -> None:
        """Write the ledger to its file. A ledger in memory has no file, so this does nothing."""


def name_of(experiment: Experiment) -> str:
    """Return a readable name for the experiment, such as `hhl1_swap_basis0_scale3`."""
    cells = experiment.circuit.cells()
    return "_".join(str(x) if isinstance(x, str) else f"{name}{x:g}" for name, x in cells.items())


def _description(experiment: Experiment) -> list[object]:
    """Return the settings that tell apart the circuits of one problem. Tuned numbers jitter, so all are rounded."""
    inverter, readout = experiment.inverter, experiment.readout
    clock = getattr(inverter, "clock", None)
    numbers = *experiment.parameters, inverter.gain, getattr(clock or inverter, "tolerance", 0), *readout.widths
    kinds = type(inverter).__name__, type(clock).__name__, experiment.circuit.controlled, experiment.calibrated
    return [name_of(experiment), *kinds, *(f"{float(x):.6g}" for x in numbers)]


def labelled(outcomes: Outcomes) -> dict[str, int]:
    """Return `outcomes` as a dictionary of counts, by bitstring if whole bitstrings are known.

    Otherwise each post-selected outcome is labelled by its sign and its index, as in `+3`, and the rest count as
    `rejected`.
    """
    if outcomes.everything is not None:
        wires = qubits_for(len(outcomes.everything))
        return {f"{bits:0{wires}b}": int(outcomes.everything[bits]) for bits in np.flatnonzero(outcomes.everything)}
    counts: dict[str, int] = {}
    for sign, place, count in zip(outcomes.signs, outcomes.places, outcomes.weights, strict=True):
        label = f"{'+' if sign > 0 else '-'}{round(place)}"
        counts[label] = counts.get(label, 0) + int(count)
    return counts | {"rejected": int(outcomes.total) - sum(counts.values())}


def from_labels(experiment: Experiment, counts: Mapping[str, int]) -> Outcomes:
    """Return the outcomes that `labelled` wrote as `counts`."""
    if "rejected" not in counts:
        return experiment.from_counts(dict(sorted(counts.items())))
    places = experiment.readout.places * len(experiment.readout.preparation.keep)
    kept = {key: count for key, count in counts.items() if key != "rejected"}
    for key in kept:
        if not re.fullmatch(r"[+-][0-9]{1,18}", str(key)) or int(key[1:]) >= places:
            raise InputError(f"{key!r:.40} is no outcome of {experiment.stage}. Give counts from the same plan.")
    rows = np.array(sorted((int(key[0] + "1"), int(key[1:]), n) for key, n in kept.items()), int).reshape(-1, 3)
    return Outcomes(rows[:, 0], rows[:, 1], rows[:, 2], sum(counts.values()))
