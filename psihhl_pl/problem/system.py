"""The public `LinearSystem`, and the functions by which the package derives what runs from one."""

from __future__ import annotations

import copy
import hashlib
import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..files.read import read_system
from ..files.sources import Source
from ..gates.states import State, as_state
from ..operators.reading import as_given, read_equation
from ..spectra import preconditioning
from ..spectra.forecast import forecast_model
from ..spectra.spectrum import as_bounds
from ..tools.limits import MAX_DIMENSION
from .embedding import Embedding

Value: TypeAlias = float | complex | np.ndarray


class Quantity:
    """The base class of what can be asked about the solution x. Its subclasses are in quantities.py."""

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
            invertible. Or an ``operators.Operator`` of any size, whose gates come from no diagonalisation.
        b: a vector, an ``operators.Field``, or the PennyLane gates that prepare one (an operation, a list or a
            function without arguments). All ones by default.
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
        bounds = None if bounds is None else as_bounds(bounds)
        operator, self._b, self._labels = read_equation(A, b, bounds, definite, trotter_steps)
        # The matrix as it was given, and the one that the circuits solve with, which may be preconditioned.
        self._given = self._solved = preconditioning.analyse(operator, bounds, definite)
        self._settled = False  # whether that choice stays whatever the quantity, as for a residual's system
        self._overlaps: tuple[State, ...] | None = None  # the states beside b that the quantity needs
        self._forecasts = False  # whether a coarser grid may stand in for the model, since no value is asked for
        self._embeddings: dict[object, Embedding] = {}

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
        symmetric: bool | None = None,
    ) -> LinearSystem:
        """Read a system from MATLAB, Octave, Excel, Matrix Market, Harwell-Boeing, NumPy or text files.

        Args:
            A: a path or an open file.
            b: a path or an open file. By default, the ``b`` in A's file, or all ones if that holds none.
            bounds: known limits ``(lo, hi)`` of the nonzero singular values.
            a_name: the variable, sheet or range of cells that holds ``A``, where a file has several.
            b_name: the variable, sheet or range of cells that holds ``b``. ``""`` takes none from A's file.
            layout: how to read a table that has two readings: ``"matrix"``, ``"augmented"`` (``b`` is the last
                column), ``"complex"`` (columns of real and imaginary parts), ``"triplets0"`` or ``"triplets1"``
                (lines of row, column and value, counted from 0 or 1), or ``"abaqus"`` (lines of node, dof, node, dof
                and value).
            symmetric: whether entries that lie in one triangle stand for both. ``True`` mirrors them, without
                conjugating, and ``False`` takes them as they are. By default such a list is refused.

        Returns:
            The ``LinearSystem``.

        Raises:
            InputError: if a file is faulty, or has several readings. The message lists them.
            TooLargeError: if a file passes a limit on size.

        >>> import io
        >>> ph.LinearSystem.load(io.StringIO("2 1\\n1 3")).shape
        (2, 2)
        """
        matrix, vector = read_system(A, b, a_name=a_name, b_name=b_name, layout=layout, symmetric=symmetric)
        return from_file(matrix, vector, bounds, cls)

    @property
    def A(self) -> Any:
        """The system's matrix, read-only, and sparse if it was given so.

        An ``operators.Operator`` stays an operator. A Hermitian sum of Pauli words with ``bounds`` is returned as a
        PennyLane operator.
        """
        return as_given(self._given.operator)

    @property
    def b(self) -> np.ndarray:
        """The right-hand side, read-only."""
        return self._b.vector

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The limits ``(lo, hi)`` of the singular values that were given, or None once preconditioned."""
        return self._solved.bounds

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of A's rows and columns."""
        return self._given.operator.shape

    @property
    def kappa(self) -> float:
        """The condition number: the largest over the smallest nonzero singular value, after any preconditioning.

        For a Pauli sum with bounds and past 4096×4096 it is ``hi/lo``, of the given or the estimated bounds.
        """
        return self._solved.kappa

    @property
    def preconditioner(self) -> tuple[Any, Any] | None:
        """The pair ``(L, R)`` if the circuits solve ``(L·A·R)·y = L·b`` for ``x = R·y``, and otherwise None.

        A diagonal side is given as the vector of its entries.
        """
        return self._solved.readback.sides()

    def preconditioned(self, by: Any = "auto") -> LinearSystem:
        """Return a system with the same ``A``, ``b`` and ``x``, whose circuits invert the better conditioned ``L·A·R``.

        Every quantity stays in the units of your ``x``. A singular or rectangular ``A`` is scaled only on a side
        that keeps its least-squares solution, which may be none. ``bounds`` do not carry over to ``L·A·R``.

        Args:
            by: ``"jacobi"`` scales the diagonal to 1, and ``"ruiz"`` the largest entry of each row and column;
                both keep a Hermitian ``A`` Hermitian. ``"auto"`` takes the least κ of those two and of none.
                ``"multilevel"`` is for a ``Laplacian`` or ``Diffusion``, plus a multiple of the identity that is not
                negative, and leaves a κ that grows only with the logarithm of the grid. Or give a matrix ``M ≈ A⁻¹``,
                or a tuple ``(left, right)``. Each may be dense, sparse, a ``LinearOperator`` or a diagonal's entries,
                and one side may be ``None``.

        Returns:
            A ``LinearSystem`` with its own ``kappa``.

        Raises:
            InputError: if ``by`` is singular, does not fit ``A``, or would change which solution is meant.

        >>> system = ph.LinearSystem([[200, 10], [10, 2]], [10, 1])
        >>> round(system.kappa), round(system.preconditioned().kappa)
        (134, 3)
        """
        return self._with(_solved=preconditioning.precondition(self._given, by), _settled=False, _embeddings={})

    def exact(self, quantity: Quantity) -> Any:
        """Return the value of a quantity from a classical solve, for comparison. No estimate uses it.

        Args:
            quantity: an ``Overlap``, ``Expectation``, ``Norm``, ``Solution`` or ``Combined``.

        Returns:
            A real or complex number, or an array if the quantity is a vector.

        Raises:
            InputError: if ``quantity`` is not a quantity, or does not fit the system.

        >>> ph.LinearSystem([[2, 0], [0, 4]], [6, 16]).exact(ph.Norm())
        5.0
        """
        quantity = as_quantity(quantity)
        return quantity._exact(self, preconditioning.classical_solution(self._given, self._solved, self._b))

    def _with(self, **changes: object) -> LinearSystem:
        """Return a shallow copy with these attributes replaced, or the system itself if none changes."""
        if all(vars(self)[name] is value for name, value in changes.items()):
            return self
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    # PennyLane copies, compares and hashes a template by its arguments, the last through their repr.
    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LinearSystem):
            return False
        return self is other or (digest_of(self), self._variant) == (digest_of(other), other._variant)

    @property
    def _variant(self) -> tuple[object, ...]:
        return self._overlaps, self._forecasts

    def __hash__(self) -> int:
        return hash((self._solved.operator, self._b.digest))

    def __deepcopy__(self, memo: object) -> LinearSystem:
        return self

    def __repr__(self) -> str:
        return f"<LinearSystem {preconditioning.summary(self._given, self._solved)}, {digest_of(self)[:16]}>"


def as_system(system: object) -> LinearSystem:
    if not isinstance(system, LinearSystem):
        raise InputError(f"the system is of type {type(system).__name__}. Give ph.LinearSystem(A, b).")
    return system


def embedding_of(system: LinearSystem) -> Embedding:
    """Return the system as the circuits see it: its Hermitian operator, b, spectrum and oracle. It is cached."""
    solved, key = system._solved, (system._solved, *system._variant)
    if key not in system._embeddings:
        b, others = solved.readback.rhs(system._b), system._overlaps
        model, oracle = solved.model(b, others), solved.oracle.preparing([b, *(others or ())])
        if system._forecasts and others is not None and (model is None or model.slow):
            model = forecast_model(system._given, solved, (b, *others)) or model
        system._embeddings[key] = Embedding(oracle.operator, b, solved.readback, oracle.spectrum, model, oracle)
    return system._embeddings[key]


def digest_of(system: LinearSystem) -> str:
    """Return a hash of all that shapes a system's circuits. It is the same in every process."""
    solved = system._solved
    parts = solved.operator.digest, solved.bounds, solved.definite, system._b.digest, system._labels
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def runnable(
    system: LinearSystem, simulated_qubits: float = math.inf, clock_qubits: int | None = None, tolerance: float = 0.0
) -> LinearSystem:
    """Return the system, equilibrated automatically if it cannot run as it stands. See `preconditioning.runnable`."""
    return system._with(_solved=preconditioning.runnable(system._solved, simulated_qubits, clock_qubits, tolerance))


def for_entries(system: LinearSystem, *, overlap: bool = False) -> LinearSystem:
    """Return the system with a preconditioner from which the entries of x can be read accurately.

    Every quantity but b†x needs that. `overlap` says that only an overlap is wanted, so that a multilevel
    preconditioner need not be renumbered for measuring entry by entry.
    """
    if system._settled or not system._solved.readback:
        return system._with(_overlaps=None)
    solved = preconditioning.for_entries(system._given, system._solved, system._b, overlap=overlap)
    return system._with(_solved=solved, _overlaps=None)


def for_overlaps(system: LinearSystem, states: tuple[State, ...]) -> LinearSystem:
    """Return the system for a quantity that needs only `b` and those `states`.

    It has the work wires to prepare them, and a compact model if there is one.
    """
    found = system._with(_overlaps=states)
    if any(state.work for state in states):
        return found
    model = embedding_of(found).model if system._solved.may_be_compact else None
    return found if model and model.states else system._with(_overlaps=None)


def with_forecasts(system: LinearSystem, allowed: bool) -> LinearSystem:
    """Return the system, set to say whether a coarser grid's spectrum is `allowed` to stand in for its own.

    That is allowed for planning shots, and never for computing a value.
    """
    return system._with(_forecasts=allowed and system._solved.may_be_compact)


def with_b(system: LinearSystem, b: np.ndarray, *, settled: bool = False) -> LinearSystem:
    """Return the system with another right-hand side `b`, reusing what is known of the matrix.

    With `settled`, its preconditioner stays as it is, whatever quantity is asked for.
    """
    rows = system.shape[0]
    state = as_state(b, rows, "b", f"A has {rows} rows")
    return system._with(_b=state, _settled=settled or system._settled, _overlaps=None, _embeddings={})


def residual_of(system: LinearSystem, x: np.ndarray) -> np.ndarray:
    """Return b − A·x, for the matrix as the user gave it."""
    return system.b - system._given.operator.times(x)


def walks_by_default(system: LinearSystem) -> bool:
    """Return whether the system's default clock is the walk's. This does not need its spectrum."""
    return system._solved.oracle_type.walks


def from_file(
    A: Any, b: Any, bounds: tuple[float, float] | None, kind: type[LinearSystem] = LinearSystem
) -> LinearSystem:
    """Return a system of the class `kind` from an `A` and `b` read from a file, with a small sparse A made dense."""
    small = scipy.sparse.issparse(A) and max(A.shape) <= MAX_DIMENSION
    return kind(scipy.sparse.coo_array(A).toarray() if small else A, b, bounds)
