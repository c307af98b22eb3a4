"""The linear system."""

from __future__ import annotations

import copy
import hashlib
import numbers
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pennylane as qp
import scipy.linalg

from ..errors import InputError
from ..files.read import read_system
from .embedding import Dense, as_bounds, embed
from .inputs import as_matrix, as_vector, operator_matrix, precision, qubits_for, wire_order
from .pauli import PauliSum, embed_pauli, pauli_terms
from .quantities import as_quantity
from .queuing import dequeued, unrecorded
from .states import State, all_ones, as_gates, as_state

if TYPE_CHECKING:
    from .quantities import Quantity


class LinearSystem:
    """The system ``A x = b``, whose answer is ``x = A⁺b``. It cannot be changed once built.

    Args:
        A: any matrix up to 4096×4096: nested lists, a NumPy or JAX array, a SciPy sparse matrix or a
            PennyLane operator. A Hermitian sum of Pauli words with ``bounds`` may be of any size: it is
            evolved by second-order Trotter steps, and must be invertible.
        b: a vector, or the PennyLane gates that prepare one (an operation, a list or a function without
            arguments). All ones by default.
        bounds: known limits ``(lo, hi)`` of the nonzero singular values. Only they and the eigenvalues'
            signs then shape the clock.
        definite: ``"positive"`` or ``"negative"``, if you know that of a Pauli sum with ``bounds``.
        trotter_steps: the steps in one unit of the clock's time, for a Pauli sum with ``bounds``. By
            default, as many as the clock's tolerance needs.

    >>> system = ph.LinearSystem([[2, 0], [0, 0.5]], [1, 1])
    >>> system.kappa, system.exact(ph.Overlap())
    (4.0, 2.5)
    """

    def __init__(
        self,
        A: Any,
        b: Any = None,
        bounds: tuple[float, float] | None = None,
        *,
        definite: str | None = None,
        trotter_steps: int | None = None,
    ) -> None:
        self._bounds = None if bounds is None else as_bounds(bounds)
        gates = as_gates(b)
        b = b if gates is None else qp.tape.QuantumScript(gates)
        named = dequeued(A) if isinstance(A, qp.operation.Operator) else b if gates is not None else None
        wires = () if named is None else tuple(named.wires)
        self._labels = () if any(isinstance(wire, numbers.Integral) for wire in wires) else wires
        terms = None
        if isinstance(A, qp.operation.Operator):
            order = wire_order(A.wires, _operator_qubits(A, b), "A")
            terms = pauli_terms(A, order, "A") if self._bounds else None
            if terms is None or np.iscomplex(list(terms.values())).any():
                A, terms = operator_matrix(A, order, "A"), None
            b = b if gates is None else self._numbered(b, "b")
        if terms is None and (definite is not None or trotter_steps is not None):
            raise InputError(
                "definite= and trotter_steps= are for a Hermitian sum of Pauli words with bounds=. Give "
                "those, or leave these out."
            )
        self._A = as_matrix(A, "A") if terms is None else A
        rows = len(self._A) if terms is None else 2 ** len(order)
        self._rhs = all_ones(rows) if b is None else as_state(b, rows, "b", f"A has {rows} rows")
        self._embedding: Dense | PauliSum
        if terms is None or self._bounds is None:
            self._embedding = embed(self._A, self._bounds, precision(A))
        else:
            self._embedding = embed_pauli(terms, len(order), self._bounds, definite, trotter_steps)

    @classmethod
    def load(
        cls,
        A: str | os.PathLike[str],
        b: str | os.PathLike[str] | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> LinearSystem:
        """Read Matrix Market, NumPy or text files. Without ``b``: the ``b`` in A's ``.npz``, or all ones."""
        return cls(*read_system(A, b), bounds=bounds)

    @property
    def A(self) -> Any:
        """The matrix, read-only; the operator, if it is evolved by Trotter steps."""
        return self._A

    @property
    def b(self) -> np.ndarray:
        """The right-hand side, read-only."""
        return self._rhs.vector

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The bounds that were given."""
        return self._bounds

    @property
    def shape(self) -> tuple[int, int]:
        """A's rows and columns."""
        return self._embedding.shape

    @property
    def kappa(self) -> float:
        """The largest over the smallest nonzero singular value; ``hi/lo`` for a Pauli sum with bounds."""
        if isinstance(self._embedding, PauliSum):
            return self._embedding.spectrum.kappa
        sizes = np.abs(self._embedding.ratios)
        return float(sizes.max() / sizes[sizes > 0].min())

    def exact(self, quantity: Quantity) -> Any:
        """The classical value of ``quantity``, for comparison. No estimate uses it."""
        embedding = self._embedding
        if isinstance(embedding, PauliSum):
            x = scipy.linalg.pinvh(embedding.matrix()) @ self.b
        else:
            inverse = 1 / np.where(embedding.ratios == 0, np.inf, embedding.ratios)
            x = embedding.from_eigenbasis(inverse * embedding.to_eigenbasis(self.b))
        target = as_quantity(quantity)._target(self)
        x = x[embedding.offset :][: self.shape[1]] / (embedding.sign * embedding.spectrum.high)
        value = np.asarray(quantity._of(x, target))
        value = value if target.parts == 2 else value.real
        return value if value.ndim else value.item()

    @unrecorded()
    def _numbered(self, given: Any, name: str) -> Any:
        """An operator or a tape, with the wire labels of A (or else of b) turned into 0 … n−1."""
        labelled = [wire for wire in getattr(given, "wires", ()) if not isinstance(wire, numbers.Integral)]
        if not (self._labels and labelled):
            return given
        if not set(given.wires) <= set(self._labels):
            raise InputError(
                f"{name} acts on wires {list(given.wires)}, but this system's are {list(self._labels)}. Relabel "
                "them with qp.map_wires."
            )
        numbers_of = {wire: i for i, wire in enumerate(self._labels)}
        if isinstance(given, qp.tape.QuantumScript):
            return qp.tape.QuantumScript([gate.map_wires(numbers_of) for gate in given.operations])
        return given.map_wires(numbers_of)

    def _with_b(self, b: np.ndarray) -> LinearSystem:
        """The same matrix, not diagonalised again."""
        other = copy.copy(self)
        other.__dict__.pop("_digest", None)
        other._rhs = as_state(b, self.shape[0], "b", f"A has {self.shape[0]} rows")
        return other

    # PennyLane copies, compares and hashes a template by its arguments, the last through their repr.
    @cached_property
    def _digest(self) -> str:
        embedding = self._embedding
        extra = (embedding.words, embedding.steps) if isinstance(embedding, PauliSum) else None
        digest = hashlib.sha256(repr((self.shape, embedding.spectrum, embedding.sign, extra, self._labels)).encode())
        digest.update(np.ascontiguousarray(embedding.ratios if extra else self._A).data)
        entries = self._rhs.entries
        digest.update(repr(self._rhs.gates).encode() if entries is None else entries.tobytes())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinearSystem) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __deepcopy__(self, memo: Any) -> LinearSystem:
        return self

    def __repr__(self) -> str:
        return f"<LinearSystem {self.shape[0]}×{self.shape[1]}, kappa={self.kappa:.6g}, {self._digest}>"


def _operator_qubits(A: Any, b: Any) -> int:
    """A is the identity on wires that it does not name, so `b` may tell of more."""
    prepared = isinstance(b, qp.tape.QuantumScript)
    wires = A.wires + b.wires if prepared else A.wires
    if not all(isinstance(wire, numbers.Integral) for wire in A.wires):
        return len(A.wires)
    named = 1 + max((int(wire) for wire in wires if isinstance(wire, numbers.Integral)), default=0)
    return named if prepared or b is None else max(named, qubits_for(len(as_vector(b, "b"))))


def as_system(system: Any) -> LinearSystem:
    if not isinstance(system, LinearSystem):
        raise InputError(f"the system is of type {type(system).__name__}. Give ph.LinearSystem(A, b).")
    return system


def embedding_of(system: LinearSystem) -> Dense | PauliSum:
    """A as an operator on qubits. This and `rhs_of` are how the rest of the package looks inside a system."""
    return system._embedding


def rhs_of(system: LinearSystem) -> State:
    return system._rhs
