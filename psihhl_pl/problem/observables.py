"""An operator as the bases that it is measured in, each with a score for every outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp

from ..errors import InputError
from .inputs import EPS, operator_matrix, power_of_two, qubits_for
from .pauli import is_real, pauli_terms
from .queuing import unrecorded

# Above this, the change to an operator's eigenbasis would take more than 10⁴ CNOTs.
_MAX_EIGENBASIS_QUBITS = 7


@dataclass(frozen=True, eq=False)
class Basis:
    """The computational basis of the `size` states that hold `x`. It scores no operator."""

    size: int

    def gates(self, wires: list[Any]) -> list[Any]:
        """The rotation into this basis, on the wires of `x`."""
        return []

    def rotate(self, vector: np.ndarray) -> np.ndarray:
        return vector

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        """A row for each outcome, and a column for the operator's real and, if it has one, imaginary part."""
        return np.zeros((len(outcomes), 0))

    def extremes(self) -> np.ndarray:
        """Rows that bound the scores."""
        return np.zeros((1, 0))


@dataclass(frozen=True, eq=False)
class Eigenbasis(Basis):
    vectors: np.ndarray | None
    values: np.ndarray

    def gates(self, wires: list[Any]) -> list[Any]:
        if self.vectors is None:
            return []
        unitary = np.eye(2 ** len(wires), dtype=complex)
        unitary[: self.size, : self.size] = self.vectors.conj().T
        return [qp.QubitUnitary(unitary, wires)]

    def rotate(self, vector: np.ndarray) -> np.ndarray:
        return vector if self.vectors is None else (vector.conj() @ self.vectors).conj()

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        return self.values[outcomes]

    def extremes(self) -> np.ndarray:
        return np.array([self.values.min(axis=0), self.values.max(axis=0)])


@dataclass(frozen=True, eq=False)
class PauliGroup(Basis):
    """Words that commute on each qubit. `masks` are their wires, as the bits of an outcome."""

    letters: dict[int, str]
    masks: np.ndarray
    coefficients: np.ndarray

    def gates(self, wires: list[Any]) -> list[Any]:
        return [
            qp.RY(-np.pi / 2, wires[i]) if letter == "X" else qp.RX(np.pi / 2, wires[i])
            for i, letter in self.letters.items()
            if letter != "Z"
        ]

    @unrecorded()
    def rotate(self, vector: np.ndarray) -> np.ndarray:
        for gate in self.gates(list(range(qubits_for(self.size)))):
            vector = (gate.matrix() @ vector.reshape(2 ** gate.wires[0], 2, -1)).reshape(-1)
        return vector

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        return (-1.0) ** np.bitwise_count(outcomes[:, None] & self.masks) @ self.coefficients

    def extremes(self) -> np.ndarray:
        constant = self.coefficients[self.masks == 0].sum(axis=0)
        reach = np.abs(self.coefficients[self.masks != 0]).sum(axis=0)
        return np.array([constant - reach, constant + reach])


def dense(operator: Any, size: int) -> np.ndarray:
    """The operator on the `size` entries of `x`."""
    if isinstance(operator, qp.operation.Operator):
        return operator_matrix(operator, _wires(operator, size), "the operator")[:size, :size]
    if operator.shape != (size, size):
        raise InputError(f"the operator has shape {operator.shape}, but x has {size} entries. Make them match.")
    return operator


def measurement(operator: Any, size: int, real_x: bool, by_groups: bool) -> tuple[list[Basis], float]:
    """The bases whose mean scores sum to ⟨operator⟩/scale, and that scale: a bound on ‖operator‖."""
    terms = None
    if isinstance(operator, qp.operation.Operator):
        terms = pauli_terms(operator, _wires(operator, size), "the operator")
    if terms:
        groups, scale = _groups(terms, qubits_for(size), real_x)
        if by_groups or qubits_for(size) > _MAX_EIGENBASIS_QUBITS or (len(groups), groups[0].size) == (1, size):
            return groups, scale
    return _eigenbases(dense(operator, size), real_x)


def _wires(operator: Any, size: int) -> list[int]:
    wires = list(range(qubits_for(size)))
    if not set(operator.wires) <= set(wires):
        raise InputError(
            f"the operator acts on wires {operator.wires.tolist()}, but x has {size} entries, on wires {wires} "
            "with 0 the most significant. Relabel them with qp.map_wires."
        )
    return wires


def _eigenbases(matrix: np.ndarray, real_x: bool) -> tuple[list[Basis], float]:
    unit = power_of_two(matrix)
    matrix = matrix / unit
    parts = [(matrix + matrix.conj().T) / 2, (matrix - matrix.conj().T) / 2j]
    # For real x, only the real part of a Hermitian matrix counts.
    if np.abs(parts[1].real if real_x else parts[1]).max() <= 8 * EPS:
        parts.pop()
    pairs = [
        (part.diagonal().real, None) if np.array_equal(part, np.diag(part.diagonal())) else np.linalg.eigh(part)
        for part in parts
    ]
    scale = float(np.linalg.norm([np.abs(values).max() for values, _ in pairs])) or 1.0
    return [
        Eigenbasis(len(matrix), vectors, np.outer(values / scale, np.eye(len(parts))[i]))
        for i, (values, vectors) in enumerate(pairs)
    ], scale * unit


@unrecorded()
def _groups(terms: dict[Any, complex], qubits: int, real_x: bool) -> tuple[list[Basis], float]:
    words, coefficients = list(terms), np.array(list(terms.values()))
    scale = float(np.abs(coefficients).sum())
    parts = 2 if coefficients.imag.any() and not (real_x and is_real(terms)) else 1
    table = np.stack([coefficients.real, coefficients.imag], axis=1)[:, :parts] / scale
    masks = np.array([sum(1 << (qubits - 1 - wire) for wire in word) for word in words])
    partition = qp.pauli.compute_partition_indices([word.operation(range(qubits)) for word in words], "qwc")
    return [
        PauliGroup(2**qubits, {w: p for i in group for w, p in words[i].items()}, masks[group], table[group])
        for group in map(list, partition)
    ], scale
