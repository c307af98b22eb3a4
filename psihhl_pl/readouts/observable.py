"""The readouts that measure the kept state in an operator's bases."""

from collections.abc import Hashable

import numpy as np
import pennylane as qp

from ..gates.naming import MIXING, READOUT, named
from ..gates.operation import Gate
from ..problem.problem import Positive, Problem
from ..tools.arrays import Array, namespace
from ..tools.inputs import qubits_for
from ..tools.queuing import unrecorded
from .base import Readout, Source
from .hadamard import controlled_mixing
from .magnitude import squares


class Observable(Readout):
    """A measurement of the kept state in one of an operator's bases.

    The signal holds the expectation value of each of the operator's parts, and then the state's squared length.
    """

    name = "observable"
    scoring = (1,)

    @classmethod
    def bases(cls, problem: Problem) -> int:
        return len(problem.bases)

    @property
    def measures(self) -> Hashable:
        return self.problem.bases[self.basis] if self._rotation() else None

    @unrecorded()
    def _rotation(self) -> list[Gate]:
        own = self.register[-qubits_for(self.problem.embedding.matrix.shape[1]) :]
        return self.problem.bases[self.basis].gates(own)

    def gates(self) -> list[Gate]:
        return [*self.prepared(), *named(READOUT, self._rotation())]

    def marks(self, register: list[int], sign: int) -> list[dict[int, int]]:
        return [{register[0]: 1} if self.problem.embedding.offset else {}]

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return 1 - 2 * extra

    def probabilities(self, kept: Array, source: Source) -> Array:
        xp, basis, start = namespace(kept), self.problem.bases[self.basis], self.problem.embedding.offset
        stop = start + basis.size
        rotated = xp.stack([basis.rotate(state[start:stop]) for state in kept])
        return squares(xp.concatenate([kept[:, :start], rotated, kept[:, stop:]], axis=1))[None]

    def _with_size(self, scores: np.ndarray) -> np.ndarray:
        return np.column_stack([scores, np.full(len(scores), 1 / len(self.problem.bases))])

    def own_scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        basis, places = self.problem.bases[self.basis], places - self.problem.embedding.offset
        inside = (places >= 0) & (places < basis.size)
        return self._with_size(basis.scores(places * inside)) * (signs * inside)[:, None]

    def own_extremes(self) -> np.ndarray:
        return self._with_size(self.problem.bases[self.basis].extremes())

    @classmethod
    def signal(cls, moments: Array, positive: Positive) -> Array:
        return moments.sum(axis=0)


class CrossTerm(Observable):
    """A measurement of Re⟨w|op|m⟩ between the wrong signal and the kept state, which the last wire selects between."""

    @property
    def extra(self) -> int:
        return 1

    @property
    def _controlled(self) -> bool:
        return True

    def prepared(self) -> list[Gate]:
        control = self.inverter.qubits
        return [
            *self.prepare(self.inverter.start, self.register),
            *self.inverter.gates(list(range(control))),
            qp.Hadamard(control),
            *named(MIXING, controlled_mixing(self.preparation, control)),
            qp.Hadamard(control),
        ]

    def probabilities(self, kept: Array, source: Source) -> Array:
        wrong, measure = source.amplitudes(self.inverter)[:1], super().probabilities
        return namespace(kept).concatenate([measure((wrong + sign * kept) / 2, source) for sign in (1, -1)])

    def own_extremes(self) -> np.ndarray:
        rows = super().own_extremes()
        return np.vstack([rows, -rows])
