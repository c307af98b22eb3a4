"""From what a user gives as A and b to an operator and a state."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, warn
from ..gates.states import State, all_ones, as_gates, as_state
from ..tools.inputs import (
    as_operator,
    brief,
    count_entries,
    labels_of,
    operator_matrix,
    precision,
    qubits_for,
    wire_order,
)
from ..tools.limits import check_dimensions
from ..tools.queuing import unrecorded
from .base import Operator
from .facts import Bounds
from .field import Field
from .matrix import Matrix, as_dense, as_linear_map
from .pauli import PauliSum, Words, pauli_terms

_BLOCK_ENCODINGS = {"BlockEncode", "FABLE", "PrepSelPrep", "Qubitization", "QSVT", "GQSP", "BlockEncoding"}
_MOST_COMPARED_QUBITS = 10  # a sum of Pauli words on more keeps its words, and is never listed


def encode(A: Any) -> Operator:
    """Turn any matrix or sum of Pauli words into an operator, whose gates come from its entries.

    It is encoded by its diagonals or by its Pauli words, whichever is cheaper. Either may take a normalisation far
    above the norm of a matrix that has no structure.

    Args:
        A: nested lists, a NumPy or JAX array, a SciPy sparse matrix or ``LinearOperator``, a PennyLane operator or a
            ``PauliSentence``. An ``Operator`` is returned as it is.

    Returns:
        An ``Operator`` with the same matrix.

    Raises:
        InputError: if ``A`` is none of those.
        TooLargeError: if its entries are too many to list.

    >>> ph.operators.encode([[3, 1], [1, 3]])
    <encode(2×2): 2×2, normalisation 4>
    """
    if isinstance(A, Operator):
        return A
    A = as_operator(A, "A")
    if isinstance(A, qp.operation.Operator):
        are_numbers = all(isinstance(wire, numbers.Integral) for wire in A.wires)
        order = wire_order(A.wires, 1 + max(A.wires, default=0) if are_numbers else len(A.wires), "A")
        terms = pauli_terms(A, order, "A")
        if terms is not None and len(order) > _MOST_COMPARED_QUBITS:
            return Words(terms, len(order))
        A = operator_matrix(A, order, "A")
    checked = as_linear_map(A, "A")
    if isinstance(checked, LinearOperator):
        check_dimensions(*checked.shape)
        checked = as_dense(checked, "A")
    return Matrix(checked, precision(A), plain=False)


def read_equation(
    A: Any, b: Any, bounds: Bounds | None, definite: str | None, steps: int | None
) -> tuple[Operator, State, tuple[Hashable, ...]]:
    """Check the arguments of `LinearSystem`, and return A as an `Operator`, b as a `State`, and the user's wire labels.

    b is all ones if it is None. `bounds`, `definite` and `steps`, the number of Trotter steps, must suit the kind of A.
    """
    if not (definite is None or (isinstance(definite, str) and definite in ("positive", "negative"))):
        raise InputError(f'definite is {brief(definite)}. Give "positive", "negative" or None.')
    A, gates = as_operator(A, "A"), as_gates(b)
    b = b if gates is None else qp.tape.QuantumScript(gates)
    named = [given for given in (A, b) if isinstance(given, qp.operation.Operator | qp.tape.QuantumScript)]
    labels = labels_of(named[0].wires) if named else ()
    if isinstance(A, Operator):
        if steps is not None or (definite and not bounds):
            raise InputError("an operator takes no trotter_steps=, and definite= only with bounds=. Leave these out.")
        # An operator has its own order of wires, so b's labels cannot set it.
        labels = A.labels or tuple(range(qubits_for(max(A.shape))))
        b = numbered(b, labels, "b")
    elif isinstance(A, qp.operation.Operator):
        A, b = _from_pennylane(A, b, bounds, steps), numbered(b, labels, "b")
    if not isinstance(A, Operator):
        _check_options(A, bounds, definite, steps)
        A = Matrix(as_linear_map(A, "A"), precision(A), plain=True)
    rows = A.shape[0]
    check_same_grid(A, b, "b")
    return A, all_ones(rows, plain=A.plain) if b is None else as_state(b, rows, "b", f"A has {rows} rows"), labels


def check_same_grid(operator: Operator, state: object, name: str) -> None:
    """Refuse a field whose grid has as many points as the operator's, but other sides."""
    grid = operator.grid()
    if isinstance(state, Field) and grid and min(len(grid.shape), len(state.shape)) > 1 and grid.shape != state.shape:
        raise InputError(f"{name} is a field on {state.shape} points, but A's grid is {grid.shape}. Make them match.")


def as_given(operator: Operator) -> object:
    """Return the matrix in the form that the user gave it, which `LinearSystem.A` shows."""
    if isinstance(operator, Matrix) and operator.plain:
        return operator.value
    return operator.operation if isinstance(operator, PauliSum) else operator


def _from_pennylane(
    A: qp.operation.Operator, b: Any, bounds: Bounds | None, steps: int | None
) -> Operator | np.ndarray:
    """Return the PennyLane operator A as a `PauliSum` with `steps` Trotter steps, or else as its matrix.

    It is a `PauliSum` if it is a Hermitian sum of Pauli words and `bounds` are given. `b` may add wires that A lacks.
    """
    _warn_of_block_encoding(A)
    order = wire_order(A.wires, _operator_qubits(A, b), "A")
    terms = pauli_terms(A, order, "A") if bounds else None
    if terms is None or np.iscomplex(list(terms.values())).any():
        return operator_matrix(A, order, "A")
    return PauliSum(A, terms, len(order), steps)


@unrecorded()
def numbered(given: Any, labels: tuple[Hashable, ...], name: str) -> Any:
    """Return a PennyLane operator or a tape with the system's wire `labels` turned into 0 … n−1."""
    labelled = [wire for wire in getattr(given, "wires", ()) if not isinstance(wire, numbers.Integral)]
    if not (labels and labelled):
        return given
    if not set(given.wires) <= set(labels):
        raise InputError(
            f"{name} acts on wires {brief(list(given.wires))}, but this system's are {brief(list(labels))}. "
            "Relabel them with qp.map_wires."
        )
    numbers_of = {wire: i for i, wire in enumerate(labels)}
    if isinstance(given, qp.tape.QuantumScript):
        return qp.tape.QuantumScript([gate.map_wires(numbers_of) for gate in given.operations])
    return given.map_wires(numbers_of)


def _check_options(A: object, bounds: tuple[float, float] | None, definite: str | None, steps: int | None) -> None:
    """Raise InputError if the options of `LinearSystem` do not suit an A that is a matrix or a `LinearOperator`.

    A `LinearOperator` needs `bounds`. `definite` needs bounds and a sparse A or a `LinearOperator`. Trotter `steps` are
    never allowed.
    """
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
                "with the block that it encodes, give psihhl_pl.operators.Encoded(gates, work)."
            )
            return


def _operator_qubits(A: qp.operation.Operator, b: Any) -> int:
    """Count A's wires. A is the identity on those that it does not name, so `b` may tell of more."""
    prepared = isinstance(b, qp.tape.QuantumScript)
    wires = A.wires + b.wires if prepared else A.wires
    if not all(isinstance(wire, numbers.Integral) for wire in A.wires):
        return len(A.wires)
    named = 1 + max((int(wire) for wire in wires if isinstance(wire, numbers.Integral)), default=0)
    return (
        named
        if prepared or b is None
        else max(named, qubits_for(b.size if isinstance(b, Field) else count_entries(b, "b")))
    )
