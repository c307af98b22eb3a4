"""The closed-form twin of the circuits: the same probabilities from r̄ and w̄, with no state vector."""

from functools import cached_property

import numpy as np

from ..errors import InputError
from ..problem.embedding import Dense
from ..templates.readouts import Question
from .base import Ideal


def has_model(question: Question) -> bool:
    return isinstance(question.target.system._embedding, Dense)


class Model(Ideal):
    name = "model"

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        embedding = question.target.system._embedding
        if not isinstance(embedding, Dense):
            raise InputError(
                "there is no model of a Pauli sum with bounds, because its eigenvectors are never computed. "
                "Use a PennyLane device, or leave the bounds out."
            )
        self._embedding = embedding
        self._b = embedding.to_eigenbasis(question.target.system._rhs.unit)

    @cached_property
    def _response(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.question.schedule.response(self._embedding.ratios)

    def _rotations(self, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        right = np.clip(gamma * self._response[2], -1, 1)
        return np.sqrt((1 - right) * (1 + right)), right

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("ik,ik->i", self._response[1], values)

    def evolve(self, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        wrong, right = (self._embedding.from_eigenbasis(self._b * self._mean(x)) for x in self._rotations(gamma))
        return wrong, right

    def bins(self) -> tuple[np.ndarray, np.ndarray]:
        bins, weights, _ = self._response
        bins, index = np.unique(bins.ravel(), return_inverse=True)
        return bins, np.bincount(index, (np.abs(self._b[:, None]) ** 2 * weights).ravel())

    def ancilla(self, alpha: float, gamma: float) -> float:
        wrong, right = self._rotations(gamma)
        return float(np.abs(self._b) ** 2 @ self._mean((np.sin(alpha) * wrong + np.cos(alpha) * right) ** 2))
