"""The outcomes of a circuit, and the averages that are taken from them.

A score is a number that the readout assigns to a shot, such as the swap test's ±1. A moment is the mean of a score over
all shots, where a discarded shot scores 0. An entry is one component of the estimated quantity.
"""

from collections.abc import Sequence
from typing import NamedTuple
from uuid import uuid4

import numpy as np

from ..tools.arrays import Array, namespace

LEAST_KEPT = 10  # with fewer kept shots than this, a standard error cannot be trusted
SURELY_KEPT = 25  # if this many kept shots are expected, LEAST_KEPT of them are all but certain

DRAWS = 4000  # this many draws leave a hundred beyond each end of a 95% interval
_CLASSES = 512  # the number of classes of outcomes that are drawn at a time


class Outcomes(NamedTuple):
    """The kept outcomes of one circuit.

    Attributes:
        signs: ±1 for each outcome: the swap test's parity, whether all wires read 0, or the control's value.
        places: each outcome's basis state of the system, its flag if both values are kept, or its clock bin; else 0.
        weights: each outcome's probability or count.
        total: 1 for probabilities, and the number of shots for counts.
        everything: the weight of every bitstring, kept or not, if misread bits are to be corrected.
        parts: the outcomes of each version of a circuit that ran in several versions.
        batches: the name, number of rows and shots of each run that other quantities may share.
    """

    signs: np.ndarray
    places: np.ndarray
    weights: Array
    total: float = 1
    everything: Array | None = None
    parts: tuple["Outcomes", ...] = ()
    batches: tuple[tuple[str, int, float], ...] = ()

    def as_batch(self) -> "Outcomes":
        """Return these counts as one batch, with a name that no other has."""
        return self._replace(batches=((uuid4().hex, len(self.weights), self.total),))

    def drawn(self, shots: int, rng: np.random.Generator) -> "Outcomes":
        """Return counts sampled from these probabilities, by one multinomial draw whose cost ignores `shots`."""
        weights = np.maximum(self.weights, 0)
        counts = rng.multinomial(shots, np.r_[weights / max(1.0, weights.sum()), 0])[:-1]
        return Outcomes(self.signs[counts > 0], self.places[counts > 0], counts[counts > 0], shots)


def joined(runs: Sequence[Outcomes]) -> Outcomes:
    """Return the counts of several runs of one circuit as one `Outcomes`."""
    signs, places, weights = (np.concatenate([run[field] for run in runs]) for field in range(3))
    everything = None if runs[0].everything is None else np.sum([np.asarray(run.everything) for run in runs], axis=0)
    parts = tuple(part for run in runs for part in run.parts)
    batches = tuple(batch for run in runs for batch in run.batches)
    return Outcomes(signs, places, weights, sum(run.total for run in runs), everything, parts, batches)


class Histogram(NamedTuple):
    """One circuit's outcomes as `weights[entry, class]`, with `scores[class, moment]` and a `prior[class]`.

    The prior is half a shot at each end of the scores' range and among the discarded, so that an outcome which
    was never seen still counts as possible. `scatter[entry, moment, moment]` is any covariance of one shot beyond
    that of drawing from the weights, which a correction may have left a little below 0.

    A class is a group of shots to which the readout assigns the same numbers, or scores. A moment is a score's mean
    over all shots. The axis `entry` runs over the components of the estimated quantity, of which a scalar has one.
    """

    scores: np.ndarray
    weights: Array
    prior: np.ndarray
    total: float
    scatter: Array | None = None

    def entries(self, rows: np.ndarray) -> "Histogram":
        """Return the histogram of the entries `rows` alone. A histogram of one entry stands for all of them."""
        if len(self.weights) == 1:
            return self
        return self._replace(weights=self.weights[rows], scatter=None if self.scatter is None else self.scatter[rows])

    def moments(self, smoothed: bool = False) -> Array:
        """Return the first and second moments of the values that a shot can give, indexed `[entry, value, statistic]`.

        The statistics are a value's mean, the mean of its magnitude, and the mean of its product with each value.
        `smoothed` adds the prior: half a shot at each extreme and among the discarded shots.

        The axis `entry` runs over the components of the estimated quantity, of which a scalar has one.
        """
        shares = (
            (self.weights + self.prior) / (self.total + self.prior.sum()) if smoothed else self.weights / self.total
        )
        scores, xp = self.scores, namespace(shares)
        if len(shares) < scores.shape[1]:  # a table of all products of so many scores would be too large
            means = xp.stack([shares @ scores, shares @ np.abs(scores)], axis=-1)
            found = xp.concatenate([means, shares[:, None] * scores.T @ scores], axis=-1)
        else:
            column = scores[..., None]
            table = np.concatenate([column, np.abs(column), column * scores[:, None]], axis=-1)
            found = (shares @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])
        if self.scatter is None:
            return found
        return found + namespace(self.scatter).pad(self.scatter, [(0, 0), (0, 0), (2, 0)])

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        """Return Dirichlet posterior draws of the mean of each per-shot value, indexed `[draw, entry, value]`.

        The axis `entry` runs over the components of the estimated quantity, of which a scalar has one.
        """
        scores, index = np.unique(self.scores, axis=0, return_inverse=True)
        counts = np.array([np.bincount(index.ravel(), row, len(scores)) for row in self.weights + self.prior])
        scored, total = np.zeros((DRAWS, len(counts), scores.shape[1])), np.zeros((DRAWS, len(counts), 1))
        for first in range(0, len(scores), _CLASSES):
            part = np.maximum(counts[:, first : first + _CLASSES], 0)
            gammas = rng.standard_gamma(part, (DRAWS, *part.shape))
            scored += gammas @ scores[first : first + _CLASSES]
            total += gammas.sum(axis=-1, keepdims=True)
        if self.scatter is None:
            return scored / total
        variances, axes = np.linalg.eigh(self.scatter / self.total)
        along = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(scored.shape)
        return scored / total + np.einsum("emk,dek->dem", axes, along)


def stacked(moments: list[Array]) -> Array:
    """Stack the arrays that `Histogram.moments` gives for several circuits, as `[entry, circuit, value, statistic]`.

    Each holds the means and mean products of the values that the readout assigns to a shot. A circuit with fewer values
    is padded with zeros. The axis `entry` runs over the components of the estimated quantity, and a circuit with only
    one is repeated along it.
    """
    xp = namespace(moments)
    entries, width = (max(x.shape[axis] for x in moments) for axis in (0, 1))
    shape = entries, width, width + 2
    padded = [x if x.shape[1] == width else xp.pad(x, [(0, 0), *[(0, width - x.shape[1])] * 2]) for x in moments]
    return xp.stack([x if x.shape == shape else xp.broadcast_to(x, shape) for x in padded], axis=1)
