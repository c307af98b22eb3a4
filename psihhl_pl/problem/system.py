"""The linear system."""

from __future__ import annotations

import copy
import hashlib
import numbers
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pennylane as qp
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, TooLargeError, warn
from ..files.read import read_system
from ..files.sources import Source
from ..limits import MAX_CLOCK_QUBITS, MAX_DIMENSION
from .embedding import Dense, Diagonalised, as_bounds
from .inputs import (
    EPS,
    as_operator,
    brief,
    count_entries,
    length,
    operator_matrix,
    precision,
    qubits_for,
    wire_order,
)
from .krylov import Krylov
from .matrix import Matrix, as_linear_map
from .pauli import PauliSum, embed_pauli, pauli_terms
from .preconditioning import Preconditioned, precondition, worth_scaling
from .queuing import unrecorded
from .scaling import Entries, Scaling, times
from .states import State, all_ones, as_gates, as_state

# Above this, rounding alone can take the default tolerance.
_MODEL_KAPPA = 2.0**30

_BLOCK_ENCODINGS = {"BlockEncode", "FABLE", "PrepSelPrep", "Qubitization", "QSVT", "GQSP", "BlockEncoding"}

Value: TypeAlias = float | complex | np.ndarray


class Quantity:
    """Something to ask about x. See quantities.py."""

    def _exact(self, system: LinearSystem, x: np.ndarray) -> Value:
        raise NotImplementedError


def as_quantity(quantity: object) -> Quantity:
    if not isinstance(quantity, Quantity):
        named = f"the class {quantity.__name__}" if isinstance(quantity, type) else f"a {type(quantity).__name__}"
        raise InputError(f"the quantity is {named}. Give ph.Overlap(), ph.Expectation(op), ph.Norm() or ph.Solution().")
    return quantity


class LinearSystem:
    """The system ``A x = b``, whose answer is ``x = A⁺b``. It cannot be changed once built.

    Args:
        A: any matrix up to 4096×4096: nested lists, a NumPy or JAX array, a SciPy sparse matrix or
            ``LinearOperator``, a PennyLane operator or a ``PauliSentence``. A sparse matrix or a ``LinearOperator``
            may be larger if it is square and invertible, and then runs on the model alone. A Hermitian sum of Pauli
            words with ``bounds`` may be of any size: it is evolved by second-order Trotter steps, and must be
            invertible.
        b: a vector, or the PennyLane gates that prepare one (an operation, a list or a function without
            arguments). All ones by default.
        bounds: known limits ``(lo, hi)`` of the nonzero singular values. Only they and the eigenvalues'
            signs then shape the clock. A ``LinearOperator`` needs them.
        definite: ``"positive"`` or ``"negative"``, if you know that of a Pauli sum, a sparse matrix or a
            ``LinearOperator`` with ``bounds``.
        trotter_steps: the steps in one unit of the clock's time, for a Pauli sum with ``bounds``. By
            default, as many as the clock's tolerance needs.

    Raises:
        InputError: if an argument is faulty, or a matrix up to 4096×4096 breaks ``bounds``. Only that check finds
            the spectrum here; else it waits until something needs it.
        TooLargeError: if ``A`` passes a limit on size.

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
        if not (definite is None or (isinstance(definite, str) and definite in ("positive", "negative"))):
            raise InputError(f'definite is {brief(definite)}. Give "positive", "negative" or None.')
        A, gates = as_operator(A, "A"), as_gates(b)
        b = b if gates is None else qp.tape.QuantumScript(gates)
        named = A if isinstance(A, qp.operation.Operator) else b if gates is not None else None
        wires = () if named is None else tuple(named.wires)
        self._labels = () if any(isinstance(wire, numbers.Integral) for wire in wires) else wires
        terms = None
        if isinstance(A, qp.operation.Operator):
            _warn_of_block_encoding(A)
            order = wire_order(A.wires, _operator_qubits(A, b), "A")
            terms = pauli_terms(A, order, "A") if self._bounds else None
            if terms is None or np.iscomplex(list(terms.values())).any():
                A, terms = operator_matrix(A, order, "A"), None
            b = b if gates is None else self._numbered(b, "b")
        self._matrix: Matrix | PauliSum
        if terms is not None and self._bounds:
            self._A, self._matrix = A, embed_pauli(terms, len(order), self._bounds, definite, trotter_steps)
        else:
            _check_options(A, self._bounds, definite, trotter_steps)
            self._A = as_linear_map(A, "A")
            self._matrix = Matrix(self._A, precision(A), self._bounds, definite)
        rows, listed = self.shape[0], isinstance(self._matrix, Matrix)
        self._b = all_ones(rows, listed=listed) if b is None else as_state(b, rows, "b", f"A has {rows} rows")
        self._preconditioned: Preconditioned | None = None
        self._tried: list[Preconditioned | None] = []  # `_better`, once found, for all copies with another b
        self._unasked = self._settled = False
        if isinstance(self._matrix, Matrix):
            self._matrix.check_bounds()

    @classmethod
    def load(
        cls,
        A: Source,
        b: Source | None = None,
        bounds: tuple[float, float] | None = None,
        *,
        a_name: str | None = None,
        b_name: str | None = None,
        layout: str | None = None,
    ) -> LinearSystem:
        """Read a system from MATLAB, Octave, Excel, Matrix Market, Harwell-Boeing, NumPy or text files.

        Args:
            A: a path or an open file.
            b: likewise. By default, the ``b`` in A's file, or all ones if that holds none.
            bounds: as for the constructor.
            a_name: the variable, sheet or range of cells that holds ``A``, where a file has several.
            b_name: likewise for ``b``. ``""`` takes none from A's file.
            layout: how to read a table that has two readings: ``"matrix"``, ``"augmented"`` (``b`` is the last
                column), ``"complex"`` (columns of real and imaginary parts), ``"triplets0"`` or ``"triplets1"``
                (lines of row, column and value, counted from 0 or 1).

        Raises:
            InputError: if a file is faulty, or has several readings. The message lists them.
            TooLargeError: if a file passes a limit on size.
        """
        matrix, vector = read_system(A, b, a_name=a_name, b_name=b_name, layout=layout)
        return from_file(matrix, vector, bounds, cls)

    @property
    def A(self) -> Any:
        """The matrix, read-only, and sparse if it was given so; the operator, if it is evolved by Trotter steps."""
        return self._A

    @property
    def b(self) -> np.ndarray:
        """The right-hand side, read-only."""
        return self._b.vector

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The bounds that were given, unless the system is preconditioned."""
        return None if self._preconditioned else self._bounds

    @property
    def shape(self) -> tuple[int, int]:
        """A's rows and columns."""
        return self._matrix.shape

    @property
    def kappa(self) -> float:
        """The largest over the smallest nonzero singular value, of the preconditioned matrix if there is one.

        For a Pauli sum with bounds and past 4096×4096 it is ``hi/lo``, of the given or the estimated bounds.
        """
        matrix = self._working
        return matrix.spectrum.kappa if isinstance(matrix, PauliSum) else matrix.kappa

    @property
    def preconditioner(self) -> tuple[Any, Any] | None:
        """``(L, R)`` if the circuits solve ``(L·A·R)·y = L·b`` for ``x = R·y``. A diagonal is a vector."""
        scaling = scaling_of(self)
        return (scaling.left, scaling.right) if scaling else None

    def preconditioned(self, by: Any = "auto") -> LinearSystem:
        """The same ``A``, ``b`` and ``x``, but the circuits invert a better conditioned matrix, ``L·A·R``.

        Every quantity stays in the units of your ``x``. A singular or rectangular ``A`` is scaled only on a side
        that keeps its least-squares solution, which may be none. ``bounds`` do not carry over to ``L·A·R``.

        Args:
            by: ``"jacobi"`` scales the diagonal to 1, and ``"ruiz"`` the largest entry of each row and column;
                both keep a Hermitian ``A`` Hermitian. ``"auto"`` takes the least κ of those two and of none.
                Or give a matrix ``M ≈ A⁻¹``, or a tuple ``(left, right)``. Each may be dense, sparse, a
                ``LinearOperator`` or a diagonal's entries, and one side may be ``None``.

        Returns:
            A ``LinearSystem`` with its own ``kappa``.

        Raises:
            InputError: if ``by`` is singular, does not fit ``A``, or would change which solution is meant.

        >>> system = ph.LinearSystem([[200, 10], [10, 2]], [10, 1])
        >>> round(system.kappa), round(system.preconditioned().kappa)
        (134, 3)
        """
        matrix = self._matrix
        if isinstance(matrix, PauliSum):
            if isinstance(by, str) and by == "auto" and matrix.shape[0] > MAX_DIMENSION:
                return self
            matrix = Matrix(as_linear_map(matrix.matrix() * (matrix.sign * matrix.spectrum.high), "A"))
        return self._changed(_preconditioned=precondition(matrix, by), _unasked=False, _settled=False)

    def exact(self, quantity: Quantity) -> Any:
        """The classical value of ``quantity``, for comparison. No estimate uses it."""
        check_unchanged(self)
        return as_quantity(quantity)._exact(self, solution_of(self))

    @unrecorded()
    def _numbered(self, given: Any, name: str) -> Any:
        """An operator or a tape, with the wire labels of A (or else of b) turned into 0 … n−1."""
        labelled = [wire for wire in getattr(given, "wires", ()) if not isinstance(wire, numbers.Integral)]
        if not (self._labels and labelled):
            return given
        if not set(given.wires) <= set(self._labels):
            raise InputError(
                f"{name} acts on wires {brief(list(given.wires))}, but this system's are {brief(list(self._labels))}. "
                "Relabel them with qp.map_wires."
            )
        numbers_of = {wire: i for i, wire in enumerate(self._labels)}
        if isinstance(given, qp.tape.QuantumScript):
            return qp.tape.QuantumScript([gate.map_wires(numbers_of) for gate in given.operations])
        return given.map_wires(numbers_of)

    def _with_b(self, b: np.ndarray) -> LinearSystem:
        """The same matrix, not diagonalised again."""
        return self._changed(_b=as_state(b, self.shape[0], "b", f"A has {self.shape[0]} rows"))

    def _changed(self, **attributes: object) -> LinearSystem:
        other = copy.copy(self)
        for name in "_digest", "_embedding", "_rhs", "_solution", "_for_entries", "_scaled":
            other.__dict__.pop(name, None)
        other.__dict__.update(attributes)
        return other

    @property
    def _real_x(self) -> bool:
        return self._matrix.real and self._b.real

    @property
    def _working(self) -> Matrix | PauliSum:
        return self._preconditioned.matrix if self._preconditioned else self._matrix

    @cached_property
    def _embedding(self) -> Diagonalised | PauliSum:
        matrix = self._working
        return matrix if isinstance(matrix, PauliSum) else matrix.embedding(self._rhs)

    @cached_property
    def _rhs(self) -> State:
        scaling = scaling_of(self)
        if scaling is None:
            return self._b
        with np.errstate(over="ignore"):
            return as_state(times(scaling.left, self.b), self.shape[0], "the preconditioned b", "")

    @cached_property
    def _for_entries(self) -> LinearSystem:
        if not self._preconditioned or self._settled:
            return self
        # Settled, so that a residual's system is scaled as this one is, and the same clock fits it.
        chosen = self._preconditioned.for_entries(self.b)
        same = {"_embedding": self._embedding, "_rhs": self._rhs} if chosen is self._preconditioned else {}
        return self._changed(_preconditioned=chosen, _settled=True, **same)

    @property
    def _better(self) -> Preconditioned | None:
        if not self._tried:
            self._tried.append(worth_scaling(self._matrix) if isinstance(self._matrix, Matrix) else None)
        return self._tried[0]

    @cached_property
    def _scaled(self) -> LinearSystem | None:
        if self._preconditioned or not self._better:
            return None
        return self._changed(_preconditioned=self._better, _unasked=True)

    @cached_property
    def _solution(self) -> np.ndarray:
        matrix = self._matrix
        if isinstance(matrix, PauliSum):
            return scipy.linalg.pinvh(matrix.matrix()) @ self.b / (matrix.sign * matrix.spectrum.high)
        if not matrix.large:
            return matrix.solve(self.b)
        x, system = np.zeros(self.shape[1]), runnable(self)
        for _ in range(8):  # iterative refinement gains about seven digits a round
            embedding, scaling = embedding_of(system), scaling_of(system)
            assert isinstance(embedding, Diagonalised)
            y = embedding.solve(rhs_of(system).vector)
            step = times(scaling.right, y) if scaling else y
            x = x + step
            residual = self.b - matrix.times(x)
            if length(step) <= 1e-6 * length(x) or not residual.any():
                break
            system = system._with_b(residual)
        return x

    # PennyLane copies, compares and hashes a template by its arguments, the last through their repr.
    @cached_property
    def _digest(self) -> str:
        matrix, scaling = self._matrix, scaling_of(self)
        if isinstance(matrix, PauliSum):
            described: tuple[object, ...]
            described, parts = (matrix.spectrum, matrix.sign, (matrix.words, matrix.steps)), [matrix.ratios]
        elif matrix.large or scaling or matrix.hides_rank:
            described, parts = (matrix.bounds, matrix.definite), _fingerprint(matrix.entries)
        else:
            # Stored sweeps resume by the digest, so what goes in here must not change.
            described, parts = (self._embedding.spectrum, self._embedding.sign, None), [matrix.dense]
        digest = hashlib.sha256(repr((self.shape, *described, self._labels)).encode())
        for part in parts + (_fingerprint(scaling.left) + _fingerprint(scaling.right) if scaling else []):
            digest.update(np.ascontiguousarray(part).data)
        entries = self._b.entries
        digest.update(repr(self._b.gates).encode() if entries is None else entries.tobytes())
        return digest.hexdigest()[:16]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LinearSystem) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __getstate__(self) -> dict[str, object]:
        # Ritz vectors are large, and their operator is a closure.
        return {name: value for name, value in vars(self).items() if not isinstance(value, Krylov)}

    def __deepcopy__(self, memo: object) -> LinearSystem:
        return self

    def __repr__(self) -> str:
        # Past the dense limit κ may take minutes, or fail.
        large = isinstance(self._matrix, Matrix) and self._matrix.large
        kappa = "" if large else f"kappa={self.kappa:.6g}, "
        scaled = "preconditioned, " if self._preconditioned else ""
        return f"<LinearSystem {self.shape[0]}×{self.shape[1]}, {scaled}{kappa}{self._digest}>"


def _check_options(A: object, bounds: tuple[float, float] | None, definite: str | None, steps: int | None) -> None:
    """For an A that is no Pauli sum with bounds."""
    if isinstance(A, LinearOperator) and not bounds:
        raise InputError("A is a LinearOperator, which needs limits of its singular values. Give bounds=(lo, hi).")
    products = isinstance(A, LinearOperator) or scipy.sparse.issparse(A)
    if steps is not None or (definite and not (bounds and products)):
        raise InputError(
            "definite= and trotter_steps= are for a Hermitian sum of Pauli words with bounds=, and the first also for "
            "a sparse matrix or a LinearOperator with bounds=. Give those, or leave these out."
        )


def _warn_of_block_encoding(A: qp.operation.Operator) -> None:
    parts = [A]
    for part in parts:
        parts += getattr(part, "operands", [part.base] if hasattr(part, "base") else [])
        if part.name in _BLOCK_ENCODINGS:
            warn(
                f"A holds a {part.name}, a block encoding, and its whole unitary is taken for the matrix. To solve "
                "with the block that it encodes, give that matrix itself."
            )
            return


def check_unchanged(system: LinearSystem) -> None:
    for matrix in system._matrix, system._working:
        if isinstance(matrix, Matrix):
            matrix.check_unchanged()


def bounds_notes(system: LinearSystem) -> list[str]:
    """It raises InputError if A is seen to break the user's bounds."""
    matrix = system._matrix
    if not system.bounds or matrix.bounds_hold:
        return []
    return ["the bounds were not checked, since A is too large to do that quickly. The value holds only if they do."]


def _fingerprint(matrix: Entries | LinearOperator) -> list[np.ndarray]:
    if isinstance(matrix, LinearOperator):
        return [matrix @ np.random.default_rng(0).normal(size=matrix.shape[1])]
    return [matrix] if isinstance(matrix, np.ndarray) else [matrix.data, matrix.indices, matrix.indptr]


def _operator_qubits(A: qp.operation.Operator, b: Any) -> int:
    """A is the identity on wires that it does not name, so `b` may tell of more."""
    prepared = isinstance(b, qp.tape.QuantumScript)
    wires = A.wires + b.wires if prepared else A.wires
    if not all(isinstance(wire, numbers.Integral) for wire in A.wires):
        return len(A.wires)
    named = 1 + max((int(wire) for wire in wires if isinstance(wire, numbers.Integral)), default=0)
    return named if prepared or b is None else max(named, qubits_for(count_entries(b, "b")))


def as_system(system: object) -> LinearSystem:
    if not isinstance(system, LinearSystem):
        raise InputError(f"the system is of type {type(system).__name__}. Give ph.LinearSystem(A, b).")
    return system


def embedding_of(system: LinearSystem) -> Diagonalised | PauliSum:
    """A, or L·A·R, as an operator on qubits. The rest of the package looks inside a system by these functions."""
    return system._embedding


def digest_of(system: LinearSystem) -> str:
    return system._digest


def rhs_of(system: LinearSystem) -> State:
    """b, or L·b."""
    return system._rhs


def refinable(system: LinearSystem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`x` without its part in A's null space, which no residual would show, and then b − A·x."""
    matrix, embedding = system._matrix, embedding_of(system)
    if isinstance(matrix, PauliSum):
        return x, system.b - matrix.matrix() @ x * (matrix.sign * matrix.spectrum.high)
    x = embedding.without_null_part(x) if isinstance(embedding, Dense) else x
    return x, system.b - matrix.times(x)


def rounding_floor(system: LinearSystem, x: np.ndarray) -> float:
    """What no refinement removes: a residual is rounded by about eps·‖A‖‖x‖, and the correction inverts that too."""
    scaling, size = scaling_of(system), length(x)
    if scaling and (right := scaling.normalised_right).side is not None:
        size = length(x / right.side) if right.side.ndim == 1 else size / right.least
    return float(4 * np.sqrt(system.shape[1]) * embedding_of(system).spectrum.kappa * EPS * size)


def scaling_of(system: LinearSystem) -> Scaling | None:
    return system._preconditioned.scaling if system._preconditioned else None


def solution_of(system: LinearSystem) -> np.ndarray:
    """The classical x, for `exact` alone."""
    return system._solution.copy()


def for_entries(system: LinearSystem) -> LinearSystem:
    """The system to run for any quantity but b†x: itself, unless its scaling would lose the entries of x."""
    return system._for_entries


def runnable(system: LinearSystem) -> LinearSystem:
    """`system`, or that scaled if not even the model could run it as it stands."""
    check_unchanged(system)
    try:
        embedding = embedding_of(system)
    except TooLargeError:
        if system._scaled:
            return system._scaled
        raise
    kappa = embedding.spectrum.kappa
    if kappa <= _MODEL_KAPPA:
        return system
    return scaled_unasked(system, diagonal=kappa > 2.0**MAX_CLOCK_QUBITS) or system


def scaled_unasked(system: LinearSystem, *, diagonal: bool) -> LinearSystem | None:
    """What may run in place of a system that is too large, if scaling gains tenfold; if it is `diagonal` too."""
    matrix = system._matrix
    return None if isinstance(matrix, PauliSum) or (matrix.is_diagonal and not diagonal) else system._scaled


def scaling_notes(system: LinearSystem) -> list[str]:
    """That the system was scaled without being asked, or that it would gain from scaling."""
    matrix, chosen = system._matrix, system._preconditioned
    if chosen:
        note = f"A cannot be run as it stands, so it was given {chosen.scaling.name}, which leaves κ = "
        return [f"{note}{system.kappa:.3g}. This is preconditioning: x is the same."] if system._unasked else []
    # Scaling solves a diagonal system outright, which would leave nothing to study.
    if isinstance(matrix, PauliSum) or matrix.least_kappa < 3 or matrix.is_diagonal or system.kappa < 10:
        return []
    better = system._better
    return [f"system.preconditioned() would cut κ from {system.kappa:.3g} to {better.kappa:.3g}."] if better else []


def with_b(system: LinearSystem, b: np.ndarray) -> LinearSystem:
    """The same matrix, not diagonalised again."""
    return system._with_b(b)


def from_file(
    A: Any, b: Any, bounds: tuple[float, float] | None, kind: type[LinearSystem] = LinearSystem
) -> LinearSystem:
    """A file's matrix is sparse only past the dense limit."""
    small = scipy.sparse.issparse(A) and max(A.shape) <= MAX_DIMENSION
    return kind(scipy.sparse.coo_array(A).toarray() if small else A, b, bounds)
