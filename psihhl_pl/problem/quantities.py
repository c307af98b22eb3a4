"""What can be asked about `x`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..limits import check_dimensions
from .inputs import EPS, as_matrix, as_vector, length
from .observables import Basis, dense, measurement
from .pauli import PauliSum
from .problem import ExpectationProblem, NormProblem, OverlapProblem, Problem, RatioProblem, SolutionProblem
from .queuing import dequeued
from .states import State, all_ones, as_gates, as_state
from .system import LinearSystem, Quantity, Value, as_quantity, as_system


class _Measured(Quantity):
    def _problem(self, system: LinearSystem) -> Problem:
        raise NotImplementedError

    def _of(self, x: np.ndarray, problem: Problem) -> Value:
        raise NotImplementedError

    def _exact(self, system: LinearSystem, x: np.ndarray) -> Value:
        problem = self._problem(system)
        value = np.asarray(self._of(x, problem))
        value = value if problem.parts == 2 else value.real
        return value if value.ndim else value.item()


def problem_of(system: LinearSystem, quantity: Quantity) -> Problem:
    quantity = as_quantity(quantity)
    assert isinstance(quantity, _Measured)
    return quantity._problem(as_system(system))


def _real_x(system: LinearSystem) -> bool:
    return system._embedding.real and system._rhs.real


def _factor(state: State, b: State) -> float | None:
    """The real number that `state` is times `b`, up to rounding, if there is one."""
    if state.entries is None or b.entries is None or len(state.entries) != len(b.entries):
        return None
    sign = np.sign(np.vdot(b.unit, state.unit).real)
    return float(sign * state.norm / b.norm) if length(state.unit - sign * b.unit) < 8 * EPS else None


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

    def _problem(self, system: LinearSystem) -> Problem:
        (rows, columns), state, factor = system.shape, system._rhs, None
        if self.state is not None:
            given = as_state(system._numbered(self.state, "state"), columns, "state", f"x has {columns}")
            factor = _factor(given, state)
            state = given if factor is None else state
        elif rows != columns:
            raise InputError(
                f"b†x is not defined, because b has {rows} entries and x has {columns}. Use Overlap(state), "
                "Norm() or Solution()."
            )
        real = (state is system._rhs and system._embedding.hermitian) or (_real_x(system) and state.real)
        return OverlapProblem(system, system._embedding.sign * state.norm * (factor or 1.0), 1 if real else 2, state)

    def _of(self, x: np.ndarray, problem: Problem) -> Value:
        assert problem.reference is not None
        return problem.weight * problem.embedding.sign * np.vdot(problem.reference.unit, x)


@dataclass(frozen=True, eq=False)
class Expectation(_Measured):
    """``x†·op·x``, or that over ``x†x`` if ``normalized``.

    ``op`` is a matrix, or a PennyLane operator on wires ``0 … n−1``. A non-Hermitian one is measured as two
    Hermitian parts, and a large sum of Pauli words by commuting groups.

    >>> ph.LinearSystem([[1, 0], [0, 2]], [1, 1]).exact(ph.Expectation(qp.Z(0)))
    0.75
    """

    op: Any
    normalized: bool = False
    _measurements: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.op, qp.operation.Operator):
            dequeued(self.op)
        else:
            object.__setattr__(self, "op", as_matrix(self.op, "the operator"))

    def _problem(self, system: LinearSystem) -> Problem:
        key = system.shape[1], _real_x(system), isinstance(system._embedding, PauliSum)
        if (key, system._labels) not in self._measurements:
            self._measurements[key, system._labels] = measurement(system._numbered(self.op, "the operator"), *key)
        bases, scale = self._measurements[key, system._labels]
        kind = RatioProblem if self.normalized else ExpectationProblem
        return kind(system, scale, bases[0].extremes().shape[1], bases=tuple(bases))

    def _of(self, x: np.ndarray, problem: Problem) -> Value:
        if self.normalized:
            if not x.any():
                raise InputError("x is zero, so it cannot be normalised. Use normalized=False.")
            x = x / length(x)
        return np.vdot(x, dense(problem.system._numbered(self.op, "the operator"), len(x)) @ x)


@dataclass(frozen=True)
class Norm(_Measured):
    """``‖x‖``.

    >>> ph.LinearSystem([[1, 0], [0, 2]], [3, 8]).exact(ph.Norm())
    5.0
    """

    def _problem(self, system: LinearSystem) -> Problem:
        return NormProblem(system, 1.0, bases=(Basis(system.shape[1]),))

    def _of(self, x: np.ndarray, problem: Problem) -> Value:
        return length(x)


@dataclass(frozen=True)
class Solution(_Measured):
    """``x`` itself, with its scale, signs and phases, from interference with the uniform state.

    >>> ph.LinearSystem([[1, 0], [0, -2]], [3, 8]).exact(ph.Solution())
    array([ 3., -4.])
    """

    def _problem(self, system: LinearSystem) -> Problem:
        check_dimensions(system.shape[1], 1, "the solution")
        uniform = all_ones(system.shape[1])
        weight = system._embedding.sign * uniform.norm
        return SolutionProblem(system, weight, 1 if _real_x(system) else 2, uniform)

    def _of(self, x: np.ndarray, problem: Problem) -> Value:
        return x
