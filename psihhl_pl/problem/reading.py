"""From what a user gives as A and b to the record of what runs."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ..errors import InputError, warn
from ..gates.states import all_ones, as_gates, as_state
from ..operators.base import Operator, analysed
from ..operators.matrix import as_linear_map, plain_matrix
from ..operators.pauli import PauliSum, pauli_terms
from ..operators.spectrum import Bounds, as_bounds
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
from ..tools.queuing import unrecorded
from .embedding import Embedding
from .preconditioning import Preconditioned

_BLOCK_ENCODINGS = {"BlockEncode", "FABLE", "PrepSelPrep", "Qubitization", "QSVT", "GQSP", "BlockEncoding"}


def embedded(A: Any, b: Any, bounds: Any, definite: str | None, steps: int | None) -> Embedding:
    bounds = None if bounds is None else as_bounds(bounds)
    if not (definite is None or (isinstance(definite, str) and definite in ("positive", "negative"))):
        raise InputError(f'definite is {brief(definite)}. Give "positive", "negative" or None.')
    A, gates = as_operator(A, "A"), as_gates(b)
    b = b if gates is None else qp.tape.QuantumScript(gates)
    named = [given for given in (A, b) if isinstance(given, qp.operation.Operator | qp.tape.QuantumScript)]
    labels = labels_of(named[0].wires) if named else ()
    if isinstance(A, qp.operation.Operator):
        A, b = _from_pennylane(A, b, bounds, steps), numbered(b, labels, "b")
    elif isinstance(A, Operator) and (steps is not None or (definite and not bounds)):
        raise InputError("an operator takes no trotter_steps=, and definite= only with bounds=. Leave these out.")
    if not isinstance(A, Operator):
        _check_options(A, bounds, definite, steps)
        A = plain_matrix(as_linear_map(A, "A"), precision(A))
    analysis, rows = analysed(A, bounds, definite), A.shape[0]
    if analysis.composed:  # whose order of wires is its own, so that b's labels cannot set it
        labels = analysis.labels or tuple(range(qubits_for(max(A.shape))))
        b = numbered(b, labels, "b")
    state = all_ones(rows, plain=analysis.plain) if b is None else as_state(b, rows, "b", f"A has {rows} rows")
    return Embedding(Preconditioned(analysis), state, labels)


def _from_pennylane(
    A: qp.operation.Operator, b: Any, bounds: Bounds | None, steps: int | None
) -> Operator | np.ndarray:
    _warn_of_block_encoding(A)
    order = wire_order(A.wires, _operator_qubits(A, b), "A")
    terms = pauli_terms(A, order, "A") if bounds else None
    if terms is None or np.iscomplex(list(terms.values())).any():
        return operator_matrix(A, order, "A")
    return PauliSum(A, terms, len(order), steps)


@unrecorded()
def numbered(given: Any, labels: tuple[Hashable, ...], name: str) -> Any:
    """An operator or a tape, with the system's wire `labels` turned into 0 … n−1."""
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
                "with the block that it encodes, give psihhl_pl.operators.Encoded(gates, work)."
            )
            return


def _operator_qubits(A: qp.operation.Operator, b: Any) -> int:
    """A is the identity on wires that it does not name, so `b` may tell of more."""
    prepared = isinstance(b, qp.tape.QuantumScript)
    wires = A.wires + b.wires if prepared else A.wires
    if not all(isinstance(wire, numbers.Integral) for wire in A.wires):
        return len(A.wires)
    named = 1 + max((int(wire) for wire in wires if isinstance(wire, numbers.Integral)), default=0)
    return named if prepared or b is None else max(named, qubits_for(count_entries(b, "b")))
