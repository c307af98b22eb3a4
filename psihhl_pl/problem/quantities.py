"""What can be asked about `x`. If the system is preconditioned, each becomes a question about `y`, with x = R·y."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, TooLargeError
from ..gates.states import State, all_ones, as_gates, as_state
from ..operators.base import Operator
from ..operators.matrix import as_dense
from ..operators.scaling import Entries, Right, adjoint_times
from ..tools.inputs import EPS, as_matrix, as_operator, as_sparse, as_vector, length, shape_of
from ..tools.limits import MAX_DIMENSION, check_dimensions, check_memory
from .embedding import Embedding, to_run
from .observables import Basis, Widened, entries_of, measurement
from .problem import (
    ExpectationProblem,
    NormProblem,
    OverlapProblem,
    Problem,
    RatioProblem,
    ScaledNormProblem,
    ScaledRatioProblem,
    SolutionProblem,
)
from .reading import numbered
from .system import LinearSystem, Quantity, Value, as_quantity, as_system, embedding_of, running


class _Measured(Quantity):
    def _problem(self, system: LinearSystem, embedding: Embedding) -> Problem:
        raise NotImplementedError


def problem_of(system: LinearSystem, quantity: Quantity) -> Problem:
    """Its `system` is the one that runs, which may be scaled otherwise than the one given."""
    quantity = as_quantity(quantity)
    assert isinstance(quantity, _Measured)
    return quantity._problem(system, to_run(embedding_of(as_system(system))))


def _right(embedding: Embedding) -> Right:
    scaling = embedding.scaling
    return scaling.normalised_right if scaling else Right(1.0, None, 1.0)


def _real_y(embedding: Embedding) -> bool:
    return embedding.real and embedding.b.real


def _real_x(embedding: Embedding) -> bool:
    return embedding.original.real and embedding.given_b.real


def _factor(state: State, b: State) -> complex | None:
    """The number that `state` is times `b`, up to rounding, if there is one."""
    if state is b:
        return 1.0
    if state.entries is None or b.entries is None or len(state.entries) != len(b.entries):
        return None
    phase = complex(np.sign(np.vdot(b.unit, state.unit)))
    phase = np.sign(phase.real) if abs(phase.imag) < 4 * EPS else phase
    return phase * state.norm / b.norm if length(state.unit - phase * b.unit) < 8 * EPS else None


def _number(value: complex, real: bool) -> float | complex:
    return float(value.real) if real else complex(value)


@dataclass(frozen=True, eq=False)
class Overlap(_Measured):
    """``state†x``, with nothing normalised; by default ``b†x``.

    ``state`` is a vector or a PennyLane state preparation. The overlap of arXiv:2407.21641 is ``−C`` times
    this, and its transition matrix element ``⟨x|W|ζ⟩`` is the conjugate of this for ``state = W|ζ⟩``.

    >>> ph.LinearSystem([[2, 0], [0, 4]], [2, 2]).exact(ph.Overlap([0, 1]))
    0.5
    """

    state: Any = None

    def __post_init__(self) -> None:
        if self.state is not None:
            gates = as_gates(self.state)
            state = as_vector(self.state, "state") if gates is None else qp.tape.QuantumScript(gates)
            object.__setattr__(self, "state", state)

    def _given(self, embedding: Embedding) -> tuple[State, complex | None, bool]:
        """The state, the factor that it is times b if there is one, and whether the value is real."""
        (rows, columns), state = embedding.shape, embedding.given_b
        if self.state is not None:
            state = as_state(numbered(self.state, embedding.labels, "state"), columns, "state", f"x has {columns}")
        elif rows != columns:
            raise InputError(
                f"b†x is not defined, because b has {rows} entries and x has {columns}. Use Overlap(state), "
                "Norm() or Solution()."
            )
        factor = _factor(state, embedding.given_b)
        real = (_real_x(embedding) and state.real) or (
            factor is not None and not factor.imag and embedding.original.hermitian
        )
        return state, factor, real

    def _problem(self, system: LinearSystem, embedding: Embedding) -> Problem:
        state, factor, real = self._given(embedding)
        shrink = 1.0
        if embedding.scaling:
            embedding = embedding if factor and embedding.hermitian else embedding.for_entries
            scaling, given = embedding.scaling, state
            assert scaling is not None
            state = as_state(
                adjoint_times(scaling.right, given.vector), embedding.shape[1], "the preconditioned state", ""
            )
            factor = _factor(state, embedding.b)
            if not (factor and embedding.hermitian):
                shrink = scaling.least_gain(state.norm / given.norm)
        if factor is not None and embedding.hermitian:
            embedding = embedding.compacted
        system = running(system, embedding)
        sign, hermitian = embedding.sign, embedding.hermitian
        if factor is None or (factor.imag and not hermitian):
            return OverlapProblem(system, sign * state.norm, 1 if real else 2, state, shrink=shrink)
        if factor.imag:
            return OverlapProblem(system, sign * state.norm, 1, embedding.b, mixing=np.sign([factor]).conj())
        weight, parts = sign * embedding.b.norm * float(factor.real), 1 if real or hermitian else 2
        return OverlapProblem(system, weight, parts, embedding.b, shrink=shrink)

    def _exact(self, embedding: Embedding, x: np.ndarray) -> Value:
        state, _, real = self._given(embedding)
        return _number(np.vdot(state.vector, x), real)


@dataclass(frozen=True, eq=False)
class Expectation(_Measured):
    """``x†·op·x``, or that over ``x†x`` if ``normalized``.

    ``op`` is a matrix (dense, sparse or from ``operators``), or a PennyLane operator or ``PauliSentence`` on wires
    ``0 … n−1``. A non-Hermitian one is measured as two Hermitian parts, and a large sum of Pauli words by commuting
    groups.

    >>> ph.LinearSystem([[1, 0], [0, 2]], [1, 1]).exact(ph.Expectation(qp.Z(0)))
    0.75
    """

    op: Any
    normalized: bool = False
    _measurements: dict[Hashable, tuple[list[Basis], float]] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        op = self.op.matrix() if isinstance(self.op, Operator) else as_operator(self.op, "the operator")
        if isinstance(op, LinearOperator):
            op = _listed(op)
        if not isinstance(op, qp.operation.Operator):
            large = scipy.sparse.issparse(op) and max(shape_of(op)) > MAX_DIMENSION
            op = (as_sparse if large else as_matrix)(op, "the operator")
        object.__setattr__(self, "op", op)

    def _entries(self, embedding: Embedding) -> Entries:
        return entries_of(numbered(self.op, embedding.labels, "the operator"), embedding.shape[1])

    def _measurement(self, embedding: Embedding, right: Right | None = None) -> tuple[list[Basis], float]:
        """Of the operator, or of R†·op·R. It is remembered, since it may take a diagonalising."""
        size, real, by_groups = embedding.shape[1], _real_x(embedding), not embedding.original.plain
        key = size, real, by_groups, embedding.labels, right
        if key not in self._measurements and right is None:
            self._measurements[key] = measurement(
                numbered(self.op, embedding.labels, "the operator"), size, real, by_groups
            )
        elif key not in self._measurements:
            assert right is not None
            # Whether the value is real is for the user's operator to say, since scaling can hide its skew part.
            parts = self._measurement(embedding)[0][0].extremes().shape[1]
            self._measurements[key] = measurement(right.around(self._entries(embedding)), size, real, False, parts)
        return self._measurements[key]

    def _problem(self, system: LinearSystem, embedding: Embedding) -> Problem:
        embedding = embedding.for_entries
        system = running(system, embedding)
        right, (bases, scale) = _right(embedding), self._measurement(embedding)
        parts = bases[0].extremes().shape[1]
        if right.side is None:
            if self.normalized:
                return RatioProblem(system, scale, parts, bases=tuple(bases))
            return ExpectationProblem(system, scale * right.norm * right.norm, parts, bases=tuple(bases))
        scaled, weight = self._measurement(embedding, right)
        if not self.normalized:
            shrink = min(1.0, scale / weight * right.least**2)
            return ExpectationProblem(
                system, weight * right.norm * right.norm, parts, bases=tuple(scaled), shrink=shrink
            )
        both = [*(Widened(x.size, x, 0, 1) for x in scaled), *(Widened(x.size, x, parts, 0) for x in _metric(right))]
        ends = np.sum([basis.extremes() for basis in bases], axis=0) * (scale / weight)
        return ScaledRatioProblem(system, weight, parts, bases=tuple(both), ends=ends, reach=scale / weight)

    def _exact(self, embedding: Embedding, x: np.ndarray) -> Value:
        if self.normalized:
            if not x.any():
                raise InputError("x is zero, so it cannot be normalised. Use normalized=False.")
            x = x / length(x)
        real = self._measurement(embedding)[0][0].extremes().shape[1] == 1
        return _number(np.vdot(x, self._entries(embedding) @ x), real)


def _listed(op: LinearOperator) -> np.ndarray:
    if max(op.shape) > MAX_DIMENSION:
        raise TooLargeError(
            f"the operator is a LinearOperator of {max(op.shape):,} rows, and past {MAX_DIMENSION} its entries are "
            "needed to measure it. Give the operator as a SciPy sparse matrix or a sum of Pauli words."
        )
    return as_dense(op, "the operator")


def _metric(right: Right) -> list[Basis]:
    """The basis that measures R†R, for an R of norm 1."""
    assert right.side is not None
    size = len(right.side)
    return measurement(right.around(scipy.sparse.eye_array(size, format="csr")), size, False, False, 1)[0]


@dataclass(frozen=True)
class Norm(_Measured):
    """``‖x‖``.

    >>> ph.LinearSystem([[1, 0], [0, 2]], [3, 8]).exact(ph.Norm())
    5.0
    """

    def _problem(self, system: LinearSystem, embedding: Embedding) -> Problem:
        embedding = embedding.for_entries
        system = running(system, embedding)
        right = _right(embedding)
        if right.side is None:
            return NormProblem(running(system, embedding.compacted), right.norm, bases=(Basis(embedding.shape[1]),))
        return ScaledNormProblem(system, right.norm, bases=tuple(_metric(right)), shrink=right.least)

    def _exact(self, embedding: Embedding, x: np.ndarray) -> Value:
        return length(x)


@dataclass(frozen=True)
class Solution(_Measured):
    """``x`` itself, with its scale, signs and phases, from interference with the uniform state.

    >>> ph.LinearSystem([[1, 0], [0, -2]], [3, 8]).exact(ph.Solution())
    array([ 3., -4.])
    """

    def _problem(self, system: LinearSystem, embedding: Embedding) -> Problem:
        embedding, size = embedding.for_entries, embedding.shape[1]
        system = running(system, embedding)
        if not (embedding.analysis.modelled or embedding.analysis.composed):
            check_dimensions(size, 1, "the solution")
        check_memory(2000 * size, f"a solution of {size:,} entries", "Ask for an Overlap or the Norm.")
        right, uniform = _right(embedding), all_ones(size, plain=True)
        weight, parts = embedding.sign * uniform.norm * right.norm, 1 if _real_y(embedding) else 2
        return SolutionProblem(system, weight, parts, uniform, mixing=right.side, shrink=right.least)

    def _exact(self, embedding: Embedding, x: np.ndarray) -> Value:
        return x.real if _real_x(embedding) else x.astype(complex)
