"""Where an estimate's shots came from, which tells whether two estimates are independent."""

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes


@dataclass(frozen=True)
class Origin:
    """The identity of one call of a verb.

    `seed` is a digest of its generator's first state, or None for counts that were measured elsewhere.
    """

    seed: str | None = None
    call: int = field(default_factory=lambda: uuid4().int)


def origin_of(rng: np.random.Generator) -> Origin:
    """Return a new identity for a call that is about to draw its shots from `rng`, with a hash of its state.

    Two calls with the same hash draw the same random numbers, so their estimates are not independent.
    """
    return Origin(hashlib.sha256(repr(rng.bit_generator.state).encode()).hexdigest())


class Batch(NamedTuple):
    """Shots that ran together, with the scores that one quantity gives them.

    Another quantity that shares these shots has a batch with the same `name` and the same rows.

    There is a row for each kept outcome, and a last one for the discarded shots. In a vector's circuit, an outcome
    scores only for the entry that `entries` gives for its row.
    """

    name: str
    counts: np.ndarray
    scores: np.ndarray
    entries: np.ndarray | None


def batches_of(experiment: Experiment, outcomes: Outcomes) -> list[Batch]:
    """Split a circuit's `outcomes` into the batches of shots that ran together, with counts and per-shot values.

    The list is empty if `experiment` only calibrates the readout.
    """
    readout, found, start = experiment.readout, [], 0
    for name, rows, shots in (outcomes.batches or outcomes.as_batch().batches) if experiment.known_bit is None else ():
        signs, places, counts = (column[start : start + rows] for column in outcomes[:3])
        entries = None
        if readout.problem.vector and readout.places > 1:
            entries = np.append(places % readout.places - readout.problem.embedding.offset, -1)
        scores = np.pad(readout.scores(signs, places), ((0, 1), (0, 0)))
        found.append(Batch(name, np.append(counts, max(shots - counts.sum(), 0)), scores, entries))
        start += rows
    return found
