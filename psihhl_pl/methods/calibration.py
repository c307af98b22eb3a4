"""Readout calibration: the rates of misread bits are measured on known states, and then corrected for.

Each qubit is taken to be misread independently of the others.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..readouts.base import Readout
from ..readouts.outcomes import Histogram, Outcomes, stacked
from ..tools.arrays import Array, namespace, on_each_wire
from ..tools.inputs import qubits_for
from .experiments import Experiment
from .pool import Pool, pooled_moments

MOST_MISREAD = 0.4  # At a rate of 0.5 a reading says nothing, and the correction would divide by 0.
# Calibration gets this share of the shots. With 1% of the bits misread, it then gives about a tenth of the variance.
_SHARE = 0.1
# A central difference moves a rate by this step. The moments are almost linear over it, and float32 still resolves it.
_STEP = 1e-3


class Calibrated(Pool):
    """A group of circuits, followed by the circuits that measure how often their bits are misread.

    There are two calibration circuits for each plain circuit of the inner `Pool`. They add nothing to the averages over
    shots, except the covariance that their shot noise gives to the correction.
    """


def calibrated(pool: Pool, plain: Sequence[Experiment]) -> Calibrated:
    """Return `pool` extended by readout calibration: an all-zeros and an all-ones circuit for each `plain` circuit.

    `plain` lists the circuits before gate folding. `pool` must hold them in that order, at one noise scale after
    another.
    """
    known = [replace(each, calibrated=True, known_bit=bit) for each in plain for bit in (0, 1)]
    shares = [1 - _SHARE, *(_SHARE / len(known) for _ in known)]
    return Calibrated([pool.mapped(partial(replace, calibrated=True)), *known], _total, shares)


def _total(moments: Array) -> Array:
    return moments.sum(axis=0)


def most_misread(experiments: Sequence[Experiment], outcomes: Sequence[Outcomes]) -> float:
    """Return the highest rate at which any qubit was misread in any calibration circuit, or 0 if none ran."""
    read = ((x, each.known_bit) for each, x in zip(experiments, outcomes, strict=True) if x.everything is not None)
    return max((float(_misread_shares(found, bit).max()) for found, bit in read if bit is not None), default=0.0)


def _misread_shares(outcomes: Outcomes, bit: int) -> Array:
    """Return, for each wire, the share of the shots in which it did not read the known `bit`."""
    assert outcomes.everything is not None
    wires = qubits_for(len(outcomes.everything))
    bits = np.indices([2] * wires, np.int8).reshape(wires, -1)
    return (bits != bit) @ outcomes.everything / outcomes.total


class Correction:
    """The correction of misread bits in one `Calibrated` pool, in NumPy or JAX.

    It is built from the `outcomes` of all the plan's `experiments`. `circuits` holds the indices of the experiments
    that are corrected, and `known` those of the calibration circuits.
    """

    def __init__(self, pool: Calibrated, experiments: Sequence[Experiment], outcomes: Sequence[Outcomes]) -> None:
        if any(outcomes[number].everything is None for number in pool.circuits):
            raise InputError("a calibrated plan needs the bitstrings of every circuit. Give them as they were read.")
        self._inner = Pool(pool.members[:1])
        self.circuits, self.known = self._inner.circuits, pool.circuits[len(self._inner.circuits) :]
        self._outcomes, self._readouts = outcomes, {i: experiments[i].readout for i in self.circuits}
        self._measured = [_misread_shares(outcomes[number], place % 2) for place, number in enumerate(self.known)]
        self._rates = [namespace(each).minimum(each, MOST_MISREAD) for each in self._measured]
        self._scores = [_score_table(self._readouts[number]) for number in self.circuits[: len(self.known) // 2]]

    def histogram(self, number: int, outcomes: Outcomes) -> Histogram:
        """Return the histogram that the circuit at index `number` would have given with no readout error.

        `outcomes` are its bitstrings as they were read. The variance that the correction adds is in the result's
        `scatter`.
        """
        assert outcomes.everything is not None
        readout, plain = self._readouts[number], self._plain(number)
        inverses = _inverses(*self._rates[2 * plain : 2 * plain + 2])
        true = readout.from_probabilities(on_each_wire(inverses, outcomes.everything))
        found = readout.histogram(true._replace(total=outcomes.total))
        # Giving these scores to the bitstrings as they were read yields the same mean, and so shows its variance.
        scores = on_each_wire(inverses.transpose(0, 2, 1), self._scores[plain])
        products = namespace(scores, outcomes.everything).einsum("x,xem,xen->emn", outcomes.everything, scores, scores)
        return found._replace(scatter=products / outcomes.total - found.moments()[..., 2:])

    def influence(self, number: int) -> Histogram:
        """Return a histogram that carries the uncertainty of the readout error rates from calibration circuit `number`.

        Its means are 0. Its `scatter` is the covariance that one of that circuit's shots gives to the corrected
        averages.
        """
        place, total = self.known.index(number), self._outcomes[number].total
        steps = _STEP * np.eye(len(self._rates[place]))
        slopes = [(self._moments(place, step) - self._moments(place, -step)) / (2 * _STEP) for step in steps]
        xp, rates = namespace(slopes), self._measured[place]
        if total > 1:  # Add half a shot each way, so that a misreading which was never seen still counts as possible.
            rates = (rates * total + 0.5) / (total + 1)
        scatter = xp.einsum("w,wem,wen->emn", rates * (1 - rates), xp.stack(slopes), xp.stack(slopes))
        entries, width = scatter.shape[:2]
        return Histogram(np.zeros((1, width)), np.full((entries, 1), total), np.zeros(1), total, scatter)

    def _plain(self, number: int) -> int:
        """Return the index of the plain circuit that circuit `number` is a folded copy of."""
        return self.circuits.index(number) % len(self._scores)

    def _moments(self, place: int, change: np.ndarray) -> Array:
        """Return the averages corrected for readout error, as `[entry, moment]`, with some error rates perturbed.

        `change` is added to each wire's rate as measured by the calibration circuit at index `place`.

        A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. The axis
        `entry` runs over the components of the estimated quantity, of which a scalar has one.
        """
        rates = [each + change if i == place else each for i, each in enumerate(self._rates)]
        tables = []
        for number in self.circuits:
            plain, found = self._plain(number), self._outcomes[number]
            true = on_each_wire(_inverses(*rates[2 * plain : 2 * plain + 2]), found.everything) / found.total
            readout = self._readouts[number]
            tables.append(readout.histogram(readout.from_probabilities(true)).moments())
        return pooled_moments([self._inner.mapped(self.circuits.index)], stacked(tables)[..., 0])[:, 0]


def _inverses(up: Array, down: Array) -> Array:
    """Return the inverse of each wire's confusion matrix, as `[wire, true bit, read bit]`.

    A 0 is read as 1 at the rate `up`, and a 1 as 0 at the rate `down`.
    """
    return (namespace(up, down).array([[1 - down, -down], [-up, 1 - up]]) / (1 - up - down)).transpose(2, 0, 1)


def _score_table(readout: Readout) -> np.ndarray:
    """Return what a shot of each bitstring adds to each of the readout's averages, as `[bitstring, entry, moment]`.

    A bitstring that fails post-selection adds 0.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. The axis
    `entry` runs over the components of the estimated quantity, of which a scalar has one.
    """
    size = 2 ** sum(readout.widths)
    signs, places, kept, *_ = readout.from_probabilities(np.arange(size))
    classes, index = np.unique([signs, places], axis=1, return_inverse=True)
    alone = (Outcomes(sign, place, np.ones(1)) for sign, place in classes.T[..., None])
    scores = np.array([readout.histogram(each).moments()[..., 0] for each in alone])
    table = np.zeros((size, *scores.shape[1:]))
    table[kept] = scores[index.ravel()]
    return table
