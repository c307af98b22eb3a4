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
from ..gates.states import Recipe, State, all_ones, as_gates, as_state
from ..operators.base import Operator
from ..operators.matrix import as_dense
from ..operators.reading import check_same_grid, numbered
from ..operators.scaling import RightFactor
from ..tools.inputs import EPS, as_matrix, as_operator, as_sparse, as_vector, length, shape_of
from ..tools.limits import MAX_DIMENSION, check_memory
from ..tools.matrices import Entries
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
from .system import (
    LinearSystem,
    Quantity,
    Value,
    as_quantity,
    as_system,
    embedding_of,
    for_entries,
    for_overlaps,
    runnable,
)


class _Measured(Quantity):
    """A quantity that circuits can measure, by turning it into a `Problem`."""

    def _problem(self, system: LinearSystem) -> Problem:
        raise NotImplementedError


def problem_of(system: LinearSystem, quantity: Quantity) -> Problem:
    """Return the quantity as circuits measure it. Its `system` may be scaled otherwise than the one given."""
    quantity = as_quantity(quantity)
    assert isinstance(quantity, _Measured)
    return quantity._problem(runnable(as_system(system)))


def _real_x(system: LinearSystem) -> bool:
    return system._given.operator.real and system._b.real


def _factor(state: State, b: State) -> complex | None:
    """Return the number that `state` is times `b`, up to rounding, if there is one."""
    if state is b or (state.recipe and state == b):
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
    """The overlap ``state†x``, with nothing normalised. By default it is ``b†x``.

    The overlap of arXiv:2407.21641 is ``−C`` times this, and its transition matrix element ``⟨x|W|ζ⟩`` is the
    conjugate of this for ``state = W|ζ⟩``.

    Args:
        state: a vector, an ``operators.Field`` or a PennyLane state preparation. ``None`` stands for ``b``.

    Raises:
        InputError: if ``state`` is none of those. A verb also refuses a state whose length is not that of ``x``.

    >>> ph.LinearSystem([[2, 0], [0, 4]], [2, 2]).exact(ph.Overlap([0, 1]))
    0.5
    """

    state: Any = None

    def __post_init__(self) -> None:
        if self.state is not None and not isinstance(self.state, Recipe):
            gates = as_gates(self.state)
            state = as_vector(self.state, "state") if gates is None else qp.tape.QuantumScript(gates)
            object.__setattr__(self, "state", state)

    def _state(self, system: LinearSystem) -> tuple[State, complex | None, bool]:
        """Return the state, the factor that it is times b if there is one, and whether the value is real."""
        (rows, columns), state = system.shape, system._b
        if self.state is not None:
            check_same_grid(system._given.operator, self.state, "state")
            state = as_state(numbered(self.state, system._labels, "state"), columns, "state", f"x has {columns}")
        elif rows != columns:
            raise InputError(
                f"b†x is not defined, because b has {rows} entries and x has {columns}. Use Overlap(state), "
                "Norm() or Solution()."
            )
        factor = _factor(state, system._b)
        on_b = factor is not None and not factor.imag and system._given.operator.hermitian
        return state, factor, on_b or (_real_x(system) and state.real)

    def _problem(self, system: LinearSystem) -> Problem:
        given, factor, real = self._state(system)
        if not (factor and system._solved.operator.hermitian):
            system = for_entries(system, overlap=True)
        readback, hermitian, state, shrink = system._solved.readback, system._solved.operator.hermitian, given, 1.0
        if readback:
            state = readback.dual(given)
            factor = _factor(state, readback.rhs(system._b))
            shrink = 1.0 if factor and hermitian else readback.least_gain(state.norm / given.norm)
        if hermitian or state.work:
            system = for_overlaps(system, () if factor else (state,))
        embedding = embedding_of(system)
        sign = embedding.spectrum.sign
        if factor is None or (factor.imag and not hermitian):
            return OverlapProblem(system, sign * state.norm, 1 if real else 2, state, shrink=shrink)
        if factor.imag:
            return OverlapProblem(system, sign * state.norm, 1, embedding.b, mixing=np.sign([factor]).conj())
        weight, parts = sign * embedding.b.norm * float(factor.real), 1 if real or hermitian else 2
        return OverlapProblem(system, weight, parts, embedding.b, shrink=shrink)

    def _exact(self, system: LinearSystem, x: np.ndarray) -> Value:
        state, _, real = self._state(system)
        return _number(np.vdot(state.vector, x), real)


@dataclass(frozen=True, eq=False)
class Expectation(_Measured):
    """The expectation value ``x†·op·x``.

    A non-Hermitian ``op`` is measured as two Hermitian parts, and a large sum of Pauli words by commuting groups.

    Args:
        op: a matrix (dense, sparse or from ``operators``), or a PennyLane operator or ``PauliSentence`` on wires
            ``0 … n−1``.
        normalized: whether to divide the value by ``x†x``.

    Raises:
        InputError: if ``op`` is none of those. A verb also refuses one whose size does not fit ``x``.
        TooLargeError: if ``op`` is a ``LinearOperator`` of more than 4096 rows.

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

    def _entries(self, system: LinearSystem) -> Entries:
        return entries_of(numbered(self.op, system._labels, "the operator"), system.shape[1])

    def _measurement(self, system: LinearSystem, right: RightFactor | None = None) -> tuple[list[Basis], float]:
        """Return the cached measurement bases of the operator on this `system`, and the factor that scales their means.

        With a `right` preconditioner R, taken over its norm, they measure R†·op·R.
        """
        size, real, by_groups = system.shape[1], _real_x(system), system._given.oracle_type.has_pauli_readout
        key = size, real, by_groups, system._labels, right
        if key not in self._measurements and right is None:
            self._measurements[key] = measurement(
                numbered(self.op, system._labels, "the operator"), size, real, by_groups
            )
        elif key not in self._measurements:
            assert right is not None
            # Whether the value is real is for the user's operator to say, since scaling can hide its skew part.
            parts = self._measurement(system)[0][0].extremes().shape[1]
            self._measurements[key] = measurement(right.around(self._entries(system)), right.size, real, False, parts)
        return self._measurements[key]

    def _problem(self, system: LinearSystem) -> Problem:
        system = for_entries(system)
        right, (bases, scale) = system._solved.readback.right_factor, self._measurement(system)
        parts = bases[0].extremes().shape[1]
        if right.side is None:
            if self.normalized:
                return RatioProblem(system, scale, parts, bases=tuple(bases))
            return ExpectationProblem(system, scale * right.norm * right.norm, parts, bases=tuple(bases))
        scaled, weight = self._measurement(system, right)
        if not self.normalized:
            shrink = min(1.0, scale / weight * right.least**2)
            return ExpectationProblem(
                system, weight * right.norm * right.norm, parts, bases=tuple(scaled), shrink=shrink
            )
        both = [*(Widened(x.size, x, 0, 1) for x in scaled), *(Widened(x.size, x, parts, 0) for x in _metric(right))]
        ends = np.sum([basis.extremes() for basis in bases], axis=0) * (scale / weight)
        return ScaledRatioProblem(system, weight, parts, bases=tuple(both), ends=ends, operator_norm=scale / weight)

    def _exact(self, system: LinearSystem, x: np.ndarray) -> Value:
        if self.normalized:
            if not x.any():
                raise InputError("x is zero, so it cannot be normalised. Use normalized=False.")
            x = x / length(x)
        real = self._measurement(system)[0][0].extremes().shape[1] == 1
        return _number(np.vdot(x, self._entries(system) @ x), real)


def _listed(op: LinearOperator) -> np.ndarray:
    if max(op.shape) > MAX_DIMENSION:
        raise TooLargeError(
            f"the operator is a LinearOperator of {max(op.shape):,} rows, and past {MAX_DIMENSION} its entries are "
            "needed to measure it. Give the operator as a SciPy sparse matrix or a sum of Pauli words."
        )
    return as_dense(op, "the operator")


def _metric(right: RightFactor) -> list[Basis]:
    """Return the measurement bases for y†R†R·y, where R is the `right` preconditioner over its norm. It gives ‖x‖²."""
    assert right.side is not None
    return measurement(
        right.around(scipy.sparse.eye_array(len(right.side), format="csr")), right.size, False, False, 1
    )[0]


@dataclass(frozen=True)
class Norm(_Measured):
    """The Euclidean length ``‖x‖`` of the solution.

    >>> ph.LinearSystem([[1, 0], [0, 2]], [3, 8]).exact(ph.Norm())
    5.0
    """

    def _problem(self, system: LinearSystem) -> Problem:
        system = for_entries(system)
        right = system._solved.readback.right_factor
        if right.side is None:
            return NormProblem(for_overlaps(system, ()), right.norm, bases=(Basis(system.shape[1]),))
        return ScaledNormProblem(system, right.norm, bases=tuple(_metric(right)), shrink=right.least)

    def _exact(self, system: LinearSystem, x: np.ndarray) -> Value:
        return length(x)


@dataclass(frozen=True)
class SolvedNorm(_Measured):
    """The length of the vector that the circuits solve for, whose circuits count only the shots that are kept."""

    def _problem(self, system: LinearSystem) -> Problem:
        system = for_overlaps(for_entries(system, overlap=True), ())
        return NormProblem(system, 1.0, bases=(Basis(system._solved.operator.shape[1]),))


@dataclass(frozen=True)
class Solution(_Measured):
    """The solution ``x`` itself, with its scale, signs and phases, measured by interference with the uniform state.

    >>> ph.LinearSystem([[1, 0], [0, -2]], [3, 8]).exact(ph.Solution())
    array([ 3., -4.])
    """

    def _problem(self, system: LinearSystem) -> Problem:
        system = for_entries(system)
        size = system._solved.operator.shape[1]
        check_memory(2000 * size, f"a solution of {size:,} entries", "Ask for an Overlap or the Norm.")
        embedding, uniform = embedding_of(system), all_ones(size, plain=True)
        right, parts = embedding.readback.right_factor, 1 if embedding.matrix.real and embedding.b.real else 2
        weight = embedding.spectrum.sign * uniform.norm * right.norm
        return SolutionProblem(system, weight, parts, uniform, mixing=right.side, shrink=right.least)

    def _exact(self, system: LinearSystem, x: np.ndarray) -> Value:
        return x.real if _real_x(system) else x.astype(complex)
