"""An operator as the bases that it is measured in, each with a score for every outcome."""

import hashlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.operation import Operator

from ..errors import InputError, TooLargeError
from ..operators.entries import Terms
from ..operators.pauli import is_real, pauli_terms
from ..tools.inputs import EPS, as_sparse, brief, operator_matrix, power_of_two, qubits_for
from ..tools.limits import MAX_DIMENSION, check_memory
from ..tools.matrices import Entries, is_diagonal
from ..tools.queuing import unrecorded

# Above this, the change to an operator's eigenbasis would take more than 10⁴ CNOTs.
_MAX_EIGENBASIS_QUBITS = 7
_MOST_MATCHINGS = 64


@dataclass(frozen=True, eq=False)
class Basis:
    """The computational basis of the `size` states that hold `x`. It scores no operator."""

    size: int

    @property
    def rotation(self) -> Hashable:
        """A key that is equal for bases which one circuit measures in. It is None for the computational basis."""
        return None

    def gates(self, wires: Sequence[Hashable]) -> list[Operator]:
        """Return the gates that rotate this basis into the computational one, on the `wires` that hold x."""
        return []

    def rotate(self, vector: np.ndarray) -> np.ndarray:
        """Return the state `vector` after `gates`."""
        return vector

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        """Return what each of the `outcomes` adds to the operator's expectation, as a row of real and imaginary part.

        The base class measures no operator, so its rows are empty.
        """
        return np.zeros((len(outcomes), 0))

    def extremes(self) -> np.ndarray:
        """Return rows that bound from below and above the value that one outcome adds to the operator's expectation."""
        return np.zeros((1, 0))


@dataclass(frozen=True, eq=False)
class Eigenbasis(Basis):
    """The basis of the columns of `vectors`, or the computational basis if that is None, with `values` as scores."""

    vectors: np.ndarray | None
    values: np.ndarray

    @property
    def rotation(self) -> Hashable:
        return None if self.vectors is None else hashlib.sha256(self.vectors.tobytes()).digest()

    def gates(self, wires: Sequence[Hashable]) -> list[Operator]:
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
class Pairs(Eigenbasis):
    """The eigenbasis of a set of a large sparse operator's entries that share no row or column.

    The rotation gives each basis state `own` times its amplitude plus `other` times that of its `partner`.
    """

    partner: np.ndarray
    own: np.ndarray
    other: np.ndarray

    @property
    def rotation(self) -> Hashable:
        return self

    def gates(self, wires: Sequence[Hashable]) -> list[Operator]:
        raise TooLargeError(
            "no gates are built for a sparse operator past the dense limit. Give it as a sum of Pauli words."
        )

    def rotate(self, vector: np.ndarray) -> np.ndarray:
        return vector * self.own + vector[self.partner] * self.other


@dataclass(frozen=True, eq=False)
class Widened(Basis):
    """A `basis` whose scores have columns of zeros `before` and `after` them, for operators that other
    bases measure.
    """

    basis: Basis
    before: int
    after: int

    @property
    def rotation(self) -> Hashable:
        return self.basis.rotation

    def gates(self, wires: Sequence[Hashable]) -> list[Operator]:
        return self.basis.gates(wires)

    def rotate(self, vector: np.ndarray) -> np.ndarray:
        return self.basis.rotate(vector)

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        return np.pad(self.basis.scores(outcomes), ((0, 0), (self.before, self.after)))

    def extremes(self) -> np.ndarray:
        return np.pad(self.basis.extremes(), ((0, 0), (self.before, self.after)))


@dataclass(frozen=True, eq=False)
class Stacked(Basis):
    """The rotation of `basis`, with the scores of several operators side by side.

    Operator i has `widths[i]` columns, which hold the sum of the scores of the bases in `terms[i]`.
    """

    basis: Basis
    terms: Sequence[Sequence[Basis]]
    widths: Sequence[int]

    def gates(self, wires: Sequence[Hashable]) -> list[Operator]:
        return self.basis.gates(wires)

    def rotate(self, vector: np.ndarray) -> np.ndarray:
        return self.basis.rotate(vector)

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        pairs = zip(self.terms, self.widths, strict=True)
        return np.hstack([sum((x.scores(outcomes) for x in own), np.zeros((len(outcomes), n))) for own, n in pairs])

    def extremes(self) -> np.ndarray:
        """Return rows that set each operator's value for one outcome to its least or its greatest.

        Every two operators are at opposite ends in some row, so that their difference is never taken to be certain.
        """
        pairs = zip(self.terms, self.widths, strict=True)
        ends = [sum((x.extremes() for x in own), np.zeros((2, n))) for own, n in pairs]
        numbers = np.arange(len(ends))
        sides = [0 * numbers, *(numbers >> bit & 1 for bit in range((len(ends) - 1).bit_length()))]
        return np.vstack([np.hstack([x[:: 1 - 2 * side] for x, side in zip(ends, row, strict=True)]) for row in sides])


@dataclass(frozen=True, eq=False)
class PauliGroup(Basis):
    """The basis of Pauli words that commute on each qubit. `masks` holds each word's wires as an outcome's bits."""

    letters: dict[int, str]
    masks: np.ndarray
    coefficients: np.ndarray

    @property
    def rotation(self) -> Hashable:
        return frozenset(item for item in self.letters.items() if item[1] != "Z") or None

    def gates(self, wires: Sequence[Hashable]) -> list[Operator]:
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


def entries_of(operator: Operator | Entries, size: int) -> Entries:
    """Return the operator's matrix on the `size` entries of `x`. Past the dense limit the matrix is sparse."""
    if isinstance(operator, Operator) and size > MAX_DIMENSION:
        try:
            with unrecorded():
                matrix = operator.sparse_matrix(wire_order=_wires(operator, size))
        except qp.operation.SparseMatrixUndefinedError:
            raise InputError("the operator has no sparse matrix. Give Pauli words, or a SciPy sparse matrix.") from None
        return as_sparse(matrix, "the operator")[:size, :size]
    if isinstance(operator, Operator):
        return operator_matrix(operator, _wires(operator, size), "the operator")[:size, :size]
    if operator.shape != (size, size):
        raise InputError(f"the operator has shape {operator.shape}, but x has {size} entries. Make them match.")
    return operator


def measurement(
    operator: Operator | Entries, size: int, real_x: bool, by_groups: bool, parts: int | None = None
) -> tuple[list[Basis], float]:
    """Return measurement bases whose mean outcome values sum to ⟨operator⟩/scale, and that scale, a bound on its norm.

    x has `size` entries, which are real if `real_x`. `by_groups` measures a sum of Pauli words by commuting groups,
    however small it is. For a matrix, `parts` may say whether the expectation value is real (1) or complex (2).
    """
    terms = None
    if isinstance(operator, Operator):
        terms = pauli_terms(operator, _wires(operator, size), "the operator")
    if terms:
        groups, scale = _groups(terms, qubits_for(size), real_x)
        if by_groups or qubits_for(size) > _MAX_EIGENBASIS_QUBITS or (len(groups), groups[0].size) == (1, size):
            return groups, scale
    return _eigenbases(entries_of(operator, size), real_x, parts)


def _wires(operator: Operator, size: int) -> list[int]:
    wires = list(range(qubits_for(size)))
    if not set(operator.wires) <= set(wires):
        raise InputError(
            f"the operator acts on wires {brief(operator.wires.tolist())}, but x has {size} entries, on wires {wires} "
            "with 0 the most significant. Relabel them with qp.map_wires."
        )
    return wires


def _eigenbases(matrix: Entries, real_x: bool, count: int | None) -> tuple[list[Basis], float]:
    """Return measurement bases for the Hermitian and anti-Hermitian parts of `matrix`, and a bound on its norm.

    The outcomes' values are divided by that bound. `count` is the number of parts to measure. If it is None, the second
    is measured only if it can add to x†·matrix·x, where `real_x` says that x is real.
    """
    unit = power_of_two(np.array(abs(matrix).max()))
    matrix = matrix / unit
    parts = [(matrix + matrix.conj().T) / 2, (matrix - matrix.conj().T) / 2j]
    # For real x, only the real part of a Hermitian matrix counts.
    parts = parts[: count or 1 + int(abs(parts[1].real if real_x else parts[1]).max() > 8 * EPS)]
    found = [_hermitian_bases(part) for part in parts]
    scale = float(np.linalg.norm([sum(np.abs(basis.values).max() for basis in bases) for bases in found])) or 1.0
    return [
        replace(basis, values=np.outer(basis.values / scale, np.eye(len(parts))[i]))
        for i, bases in enumerate(found)
        for basis in bases
    ], scale * unit


def _hermitian_bases(matrix: Entries) -> list[Eigenbasis]:
    """Return measurement bases, with a value for each outcome, whose means sum to the Hermitian `matrix`'s expectation.

    A dense or diagonal matrix needs one basis. A sparse one needs one for each set of disjoint 2×2 blocks, and its
    diagonal.
    """
    size, diagonal = matrix.shape[0], matrix.diagonal().real
    if is_diagonal(matrix):
        return [Eigenbasis(size, None, diagonal)]
    if isinstance(matrix, np.ndarray):
        values, vectors = np.linalg.eigh(matrix)
        return [Eigenbasis(size, vectors, values)]
    bases = [Eigenbasis(size, None, diagonal)] if diagonal.any() else []
    for rows, columns, entries in _matchings(matrix):
        partner, own, other, values = np.arange(size), np.ones(size), np.zeros(size, entries.dtype), np.zeros(size)
        both, phases = np.r_[rows, columns], np.sign(entries)
        partner[both], own[both] = np.r_[columns, rows], 0.5**0.5
        other[both], values[both] = np.r_[phases, -phases.conj()] * 0.5**0.5, np.r_[abs(entries), -abs(entries)]
        bases.append(Pairs(size, None, values, partner, own, other))
    return bases


def _matchings(matrix: scipy.sparse.csr_array) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Divide the entries above the diagonal into sets that share no row or column, and yield their places and values.

    Such a set is a direct sum of 2×2 blocks, so the basis that measures it is known with no diagonalising. An entry
    joins a set if it is the first at both its ends.
    """
    size, upper = matrix.shape[0], scipy.sparse.triu(matrix, 1, "coo")
    left = np.random.default_rng(0).permutation(np.flatnonzero(upper.data))
    for count in range(1, _MOST_MATCHINGS + 1):
        if not len(left):
            return
        check_memory(400 * size * count, "measuring the operator", "Give a sparser one.")
        free, waiting, taken = np.ones(size, bool), np.arange(len(left)), np.zeros(len(left), bool)
        while len(waiting):
            ends, first = np.array([upper.row[left[waiting]], upper.col[left[waiting]]]), np.full(size, len(left))
            np.minimum.at(first, ends.ravel(), np.tile(waiting, 2))
            joins = (first[ends] == waiting).all(axis=0)
            taken[waiting[joins]], free[ends[:, joins]] = True, False
            waiting = waiting[free[ends].all(axis=0)]
        yield upper.row[left[taken]], upper.col[left[taken]], upper.data[left[taken]]
        left = left[~taken]
    if len(left):
        raise TooLargeError(f"the operator takes more than {_MOST_MATCHINGS} bases to measure. Give a sparser one.")


@unrecorded()
def _groups(terms: Terms, qubits: int, real_x: bool) -> tuple[list[Basis], float]:
    """Return a basis for each qubit-wise commuting group of the Pauli `terms`, and the 1-norm of the coefficients."""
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
