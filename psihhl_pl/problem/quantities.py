"""What can be asked about `x`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..limits import check_dimensions
from .inputs import as_matrix, as_vector, length
from .observables import Basis, dense, measurement
from .pauli import PauliSum
from .queuing import dequeued
from .states import State, all_ones, as_gates, as_state

if TYPE_CHECKING:
    from .system import LinearSystem

Kind = Literal["overlap", "solution", "expectation", "ratio", "norm"]


@dataclass(frozen=True, eq=False)
class Target:
    """A quantity of one system, as circuits measure it.

    The value is `weight·(‖b‖/C)^power` times a signal of the kept state. It has 2 `parts` if it is complex.
    A linear one interferes with `reference`; a quadratic one is measured in `bases`.
    """

    system: LinearSystem
    kind: Kind
    weight: float
    parts: int = 1
    reference: State | None = None
    bases: tuple[Basis, ...] = ()

    @property
    def linear(self) -> bool:
        return self.reference is not None

    @property
    def power(self) -> int:
        return {"expectation": 2, "ratio": 0}.get(self.kind, 1)

    @property
    def entries(self) -> int:
        return self.system.shape[1] if self.kind == "solution" else 1

    @property
    def on_b(self) -> bool:
        """Whether this is b†x of a Hermitian matrix."""
        return self.kind == "overlap" and self.reference is self.system._rhs and self.system._embedding.hermitian

    @property
    def sign_known(self) -> bool:
        return self.on_b and not self.system._embedding.spectrum.signed

    def reference_vector(self) -> np.ndarray:
        assert self.reference is not None
        return self.system._embedding.place(self.reference.unit, self.system._embedding.offset)


class Quantity:
    def _target(self, system: LinearSystem) -> Target:
        raise NotImplementedError

    def _of(self, x: np.ndarray, target: Target) -> Any:
        """The value for a known solution."""
        raise NotImplementedError


def as_quantity(quantity: Any) -> Quantity:
    if not isinstance(quantity, Quantity):
        raise InputError(
            f"the quantity is {quantity!r}. Give ph.Overlap(), ph.Expectation(op), ph.Norm() or ph.Solution()."
        )
    return quantity


def _real_x(system: LinearSystem) -> bool:
    return system._embedding.real and system._rhs.real


@dataclass(frozen=True, eq=False)
class Overlap(Quantity):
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

    def _target(self, system: LinearSystem) -> Target:
        (rows, columns), state = system.shape, system._rhs
        if self.state is not None:
            given = as_state(system._numbered(self.state, "state"), columns, "state", f"x has {columns}")
            if given.entries is None or not np.array_equal(given.entries, state.entries):  # type: ignore[arg-type]
                state = given
        elif rows != columns:
            raise InputError(
                f"b†x is not defined, because b has {rows} entries and x has {columns}. Use Overlap(state), "
                "Norm() or Solution()."
            )
        real = (state is system._rhs and system._embedding.hermitian) or (_real_x(system) and state.real)
        return Target(system, "overlap", system._embedding.sign * state.norm, 1 if real else 2, state)

    def _of(self, x: np.ndarray, target: Target) -> Any:
        assert target.reference is not None
        return np.vdot(target.reference.vector, x)


@dataclass(frozen=True, eq=False)
class Expectation(Quantity):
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

    def _target(self, system: LinearSystem) -> Target:
        key = system.shape[1], _real_x(system), isinstance(system._embedding, PauliSum)
        if (key, system._labels) not in self._measurements:
            self._measurements[key, system._labels] = measurement(system._numbered(self.op, "the operator"), *key)
        bases, scale = self._measurements[key, system._labels]
        kind: Kind = "ratio" if self.normalized else "expectation"
        return Target(system, kind, scale, bases[0].extremes().shape[1], bases=tuple(bases))

    def _of(self, x: np.ndarray, target: Target) -> Any:
        if self.normalized:
            if not x.any():
                raise InputError("x is zero, so it cannot be normalised. Use normalized=False.")
            x = x / length(x)
        return np.vdot(x, dense(target.system._numbered(self.op, "the operator"), len(x)) @ x)


@dataclass(frozen=True)
class Norm(Quantity):
    """``‖x‖``.

    >>> ph.LinearSystem([[1, 0], [0, 2]], [3, 8]).exact(ph.Norm())
    5.0
    """

    def _target(self, system: LinearSystem) -> Target:
        return Target(system, "norm", 1.0, bases=(Basis(system.shape[1]),))

    def _of(self, x: np.ndarray, target: Target) -> Any:
        return length(x)


@dataclass(frozen=True)
class Solution(Quantity):
    """``x`` itself, with its scale, signs and phases, from interference with the uniform state.

    >>> ph.LinearSystem([[1, 0], [0, -2]], [3, 8]).exact(ph.Solution())
    array([ 3., -4.])
    """

    def _target(self, system: LinearSystem) -> Target:
        check_dimensions(system.shape[1], 1, "the solution")
        uniform = all_ones(system.shape[1])
        weight = system._embedding.sign * uniform.norm
        return Target(system, "solution", weight, 1 if _real_x(system) else 2, uniform)

    def _of(self, x: np.ndarray, target: Target) -> Any:
        return x
