"""What a circuit gave, and the moments of its scores.

A moment is the mean of a score over all shots, where a discarded shot scores 0.
"""

from typing import NamedTuple

import numpy as np

from ..tools.arrays import Array, namespace

LEAST_KEPT = 10  # shots, under which a standard error cannot be trusted
SURELY_KEPT = 25  # shots expected, at which that many are all but certain

DRAWS = 4000  # which leaves a hundred beyond each end of a 95% interval
_CLASSES = 512  # drawn at a time


class Outcomes(NamedTuple):
    """The kept outcomes of one circuit. `weights` are probabilities (`total` is 1) or counts (it is the shots).

    `signs` are ±1: the swap test's parity, whether all came out 0, or the control. `places` say where: the
    system's basis state, the flag where both its values are kept, or the clock's bin; else 0.
    """

    signs: np.ndarray
    places: np.ndarray
    weights: Array
    total: float = 1

    def drawn(self, shots: int, rng: np.random.Generator) -> "Outcomes":
        """Counts from these probabilities: one multinomial draw, whose cost does not depend on `shots`."""
        weights = np.maximum(self.weights, 0)
        counts = rng.multinomial(shots, np.r_[weights / max(1.0, weights.sum()), 0])[:-1]
        return Outcomes(self.signs[counts > 0], self.places[counts > 0], counts[counts > 0], shots)


class Histogram(NamedTuple):
    """One circuit's outcomes as `weights[entry, class]`, with `scores[class, moment]` and a `prior[class]`.

    The prior is half a shot at each end of the scores' range and among the discarded, so that an outcome which
    was never seen still counts as possible.
    """

    scores: np.ndarray
    weights: Array
    prior: np.ndarray
    total: float

    def moments(self, smoothed: bool = False) -> Array:
        """`[entry, moment, ·]`: each score's mean, the mean of its size, and then of its product with each score."""
        scores = self.scores[..., None]
        table = np.concatenate([scores, np.abs(scores), scores * self.scores[:, None]], axis=-1)
        shares = (
            (self.weights + self.prior) / (self.total + self.prior.sum()) if smoothed else self.weights / self.total
        )
        return (shares @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])

    def draws(self, rng: np.random.Generator) -> np.ndarray:
        """`[draw, entry, moment]`: the moments' Dirichlet distribution, given the counts."""
        scores, index = np.unique(self.scores, axis=0, return_inverse=True)
        counts = np.array([np.bincount(index.ravel(), row, len(scores)) for row in self.weights + self.prior])
        scored, total = np.zeros((DRAWS, len(counts), scores.shape[1])), np.zeros((DRAWS, len(counts), 1))
        for first in range(0, len(scores), _CLASSES):
            part = counts[:, first : first + _CLASSES]
            gammas = rng.standard_gamma(part, (DRAWS, *part.shape))
            scored += gammas @ scores[first : first + _CLASSES]
            total += gammas.sum(axis=-1, keepdims=True)
        return scored / total


def stacked(moments: list[Array]) -> Array:
    """`[entry, circuit, moment, ·]`, with zeros where a circuit has fewer moments. One entry stands for all."""
    xp = namespace(moments)
    entries, width = (max(x.shape[axis] for x in moments) for axis in (0, 1))
    shape = entries, width, width + 2
    padded = [x if x.shape[1] == width else xp.pad(x, [(0, 0), *[(0, width - x.shape[1])] * 2]) for x in moments]
    return xp.stack([x if x.shape == shape else xp.broadcast_to(x, shape) for x in padded], axis=1)
