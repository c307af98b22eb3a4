"""Turn what users pass into checked numbers, or say what is wrong with it."""

import math
import numbers
import reprlib
import sys
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pennylane as qp
import scipy.sparse
from autograd.tracer import Box

from ..errors import InputError, TooLargeError
from .limits import MAX_SPARSE_DIMENSION, check_dimensions, check_sparse
from .queuing import dequeued, unrecorded

EPS = float(np.finfo(float).eps)
_BRIEF = reprlib.Repr()
_BRIEF.maxlevel, _BRIEF.maxstring, _BRIEF.maxother = 2, 60, 60


def brief(value: object) -> str:
    """Return a value's repr for a message, on one line and with any long array, list or text cut short."""
    with np.printoptions(threshold=6, edgeitems=2):
        return " ".join(_BRIEF.repr(value).split())


def is_traced(value: object) -> bool:
    """Return whether JAX is tracing the value, or any leaf of it."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def is_differentiated(value: object) -> bool:
    """Return whether JAX is tracing the value, or autograd or Torch is recording its gradient."""
    return is_traced(value) or _other_framework(value) is not None


def _other_framework(value: object) -> str | None:
    """Return "autograd" or "Torch" if that framework is recording the value's gradient, and otherwise None."""
    torch = sys.modules.get("torch")  # If Torch has not been imported, the value cannot be a tensor.
    for leaf in jax.tree.leaves(value):
        if isinstance(leaf, Box):
            return "autograd"
        if torch and isinstance(leaf, torch.Tensor) and leaf.requires_grad and torch.is_grad_enabled():
            return "Torch"
    return None


def check_jax_only(value: object, name: str, taker: str) -> None:
    """Refuse a value whose autograd or Torch gradient would be lost in `taker`, which only JAX differentiates."""
    if framework := _other_framework(value):
        raise InputError(
            f"{framework} is differentiating {name}, but {taker} is for JAX alone. Use jax.grad, or give plain "
            f"numbers. For {framework}'s gradients in alpha and gamma, use ph.circuits or ph.templates."
        )


def refuse_traced(name: str) -> InputError:
    """Return the error to raise when the argument `name` is traced but its values are needed."""
    return InputError(
        f"{name} is traced by JAX or autograd, or by Torch, but the circuits are built from its values. Build it "
        "outside jit, grad and vmap, or detach it. To differentiate in A and b, use ph.linalg under JAX; in a state "
        "preparation, use ph.templates in your own QNode."
    )


def is_jax_sparse(value: object) -> bool:
    return type(value).__module__.startswith("jax.experimental.sparse")


def from_jax_sparse(value: Any, name: str) -> Any:
    """Convert a JAX sparse matrix to a SciPy one, and return any other value unchanged.

    A JAX sparse array that is not a plain matrix, such as a vector or a batch, becomes a dense NumPy array.
    """
    if not is_jax_sparse(value):
        return value
    if is_traced(value):
        raise refuse_traced(name)
    if hasattr(value, "to_bcoo"):
        value = value.to_bcoo()
    if value.ndim != 2 or getattr(value, "n_batch", 0) or getattr(value, "n_dense", 0):
        check_dimensions(math.prod(value.shape[:-1]), value.shape[-1], name)
        return np.asarray(value.todense())
    data = np.asarray(value.data)
    if hasattr(value, "indptr"):
        kind = scipy.sparse.csc_array if type(value).__name__ == "CSC" else scipy.sparse.csr_array
        return kind((data, np.asarray(value.indices), np.asarray(value.indptr)), value.shape)
    rows, columns = (
        np.asarray(value.indices).T if hasattr(value, "indices") else map(np.asarray, (value.row, value.col))
    )
    used = (rows < value.shape[0]) & (columns < value.shape[1])  # JAX pads with places past the end
    return scipy.sparse.coo_array((data[used], (rows[used], columns[used])), value.shape)


def _not_numbers(value: object, name: str) -> InputError:
    """Return the error for a value that is not an array of numbers, with a remedy that suits its type."""
    kind, items = type(value), value if isinstance(value, list | tuple) else ()
    if kind.__module__.startswith("qiskit"):
        remedy = "Convert it with qp.from_qiskit(circuit), or qp.from_qiskit_op(operator)."
        return InputError(f"{name} is a Qiskit {kind.__name__}. {remedy}")
    inner = [x for item in items[:100] for x in (item if isinstance(item, list | tuple) else [item])]
    if any(isinstance(x, qp.operation.Operator | qp.pauli.PauliWord) for x in inner):
        remedy = "Give their sum as one operator, such as qp.dot(coefficients, operators)."
        return InputError(f"{name} is a {kind.__name__} that holds PennyLane operators. {remedy}")
    return InputError(
        f"{name}, a {kind.__name__}, is not a rectangular array of numbers. Give rows of equal length, an array or a "
        "sparse matrix; for a file, use LinearSystem.load."
    )


def as_array(value: Any, name: str) -> np.ndarray:
    """Return a finite, read-only copy of the value in float64, or in complex128 if an entry is not real."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them first, with {name}.filled(0) for example.")
    if type(value).__module__.startswith("qiskit") and not hasattr(value, "__array__"):
        raise _not_numbers(value, name)
    value = from_jax_sparse(value, name)
    try:
        array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
        if array.dtype == object and is_differentiated(array.tolist()):
            raise refuse_traced(name)
        array = array.astype(float if array.dtype.kind in "biuf" else complex)
    except jax.errors.TracerArrayConversionError:
        raise refuse_traced(name) from None
    except (TypeError, ValueError, OverflowError, RuntimeError):  # Torch raises the RuntimeError.
        raise (refuse_traced(name) if is_differentiated(value) else _not_numbers(value, name)) from None
    if array.size == 0:
        raise InputError(f"{name} is empty. Give it one entry at least.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise _not_finite(name, np.atleast_1d(array)[tuple(where)], where)
    if np.iscomplexobj(array) and not array.imag.any():
        array = array.real.copy()
    array.flags.writeable = False
    return array


def as_matrix(value: object, name: str) -> np.ndarray:
    """Return the value as a checked dense matrix within the limit on size. A single number becomes 1×1."""
    shape = shape_of(value)
    if len(shape) == 2:
        check_dimensions(shape[0], shape[1], name)
    elif math.prod(shape) > MAX_SPARSE_DIMENSION:
        raise InputError(f"{name} has shape {shape}, which is not a matrix. Give rows and columns.")
    array = as_array(value, name)
    if array.size == 1:
        return array.reshape(1, 1)
    if array.ndim != 2:
        raise InputError(f"{name} has shape {array.shape}, which is not a matrix. Give rows and columns.")
    check_dimensions(array.shape[0], array.shape[1], name)
    return array


def as_sparse(value: scipy.sparse.sparray, name: str) -> scipy.sparse.csr_array:
    """Return a finite, read-only CSR copy of a sparse matrix, with duplicates summed and zeros dropped."""
    if value.ndim != 2 or 0 in value.shape:
        raise InputError(f"{name} has shape {value.shape}, which is not a matrix. Give rows and columns.")
    check_sparse(value.shape[0], value.shape[1], value.nnz, name)
    matrix = scipy.sparse.csr_array(value, dtype=complex if value.dtype.kind == "c" else float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        first = int(np.argmin(np.isfinite(matrix.data)))
        where = [int(np.searchsorted(matrix.indptr, first, "right")) - 1, int(matrix.indices[first])]
        raise _not_finite(name, matrix.data[first], where)
    if np.iscomplexobj(matrix) and not matrix.data.imag.any():
        matrix = matrix.real.copy()
    for part in matrix.data, matrix.indices, matrix.indptr:
        part.flags.writeable = False
    return matrix


def _not_finite(name: str, entry: complex, where: list[int]) -> InputError:
    word = "nan" if np.isnan(entry) else "inf"
    return InputError(f"{name} holds {word} at {where}, counting from 0. Make every entry finite.")


def as_vector(value: object, name: str) -> np.ndarray:
    """Return a row, a column or a flat array as a checked flat array within the limit on size."""
    entries = count_entries(value, name)
    if entries > MAX_SPARSE_DIMENSION:
        raise TooLargeError(
            f"{name} has {entries:,} entries, and the limit is {MAX_SPARSE_DIMENSION:,}. Use a smaller system."
        )
    return as_array(value, name).reshape(-1)


def count_entries(value: object, name: str) -> int:
    """Return a vector's length without converting it to an array, and refuse any other shape."""
    shape = shape_of(value)
    if sum(size > 1 for size in shape) > 1:
        raise InputError(
            f"{name} has shape {shape}, which is not a vector. Give one row or one column. For values on a grid, give "
            "their ravel(), or ops.Field(values, shape)."
        )
    return math.prod(shape)


def shape_of(value: object) -> tuple[int, ...]:
    """Return the shape of an array, or of nested lists as their first items show it, without copying any data."""
    shape: list[int] = []
    while isinstance(value, Sequence) and not isinstance(value, str | bytes) and len(shape) < 64:
        shape.append(len(value))
        value = value[0] if len(value) else None
    rest = getattr(value, "shape", ())
    return (*shape, *map(int, rest if isinstance(rest, tuple) else ()))


def precision(value: object) -> float:
    """Return the machine epsilon of the value's dtype: that of float32 for single precision, else of float64."""
    single = getattr(value, "dtype", None) in (np.float32, np.complex64)
    return float(np.finfo(np.float32).eps) if single else EPS


def power_of_two(array: np.ndarray) -> float:
    """Return a power of two near the size of the array's largest entry.

    Dividing by it causes no rounding, and keeps the squares of the entries from overflowing.
    """
    largest = max(np.abs(array.real).max(), np.abs(array.imag).max())
    return float(np.ldexp(1.0, max(np.frexp(largest)[1] - 1, -1022)))


def length(array: np.ndarray) -> float:
    """Return the 2-norm of all the entries, without overflow or underflow in their squares."""
    scale = power_of_two(np.asarray(array))
    return scale * float(np.linalg.norm(array / scale))


def qubits_for(size: int) -> int:
    """Return the number of qubits, at least one, that can index `size` entries."""
    return max(1, (size - 1).bit_length())


def whole_number(value: object, name: str, low: int, high: float) -> int:
    """Return the value as an int, if it is a whole number from `low` to `high`. A float such as 1e6 is accepted."""
    number = _scalar(value, name)
    if number is None or not low <= number <= high or number != int(number):
        raise InputError(f"{name} is {brief(value)}. Give a whole number from {low} to {high:.3g}.")
    return int(number)


def number_between(value: object, name: str, low: float, high: float) -> float:
    """Return the value as a float, if it lies strictly between `low` and `high`, and otherwise refuse it."""
    number = _scalar(value, name)
    if number is None or not low < number < high:
        raise InputError(f"{name} is {brief(value)}. Give a number above {low:g} and below {high:g}.")
    return float(number)


def _scalar(value: Any, name: str) -> Any:
    """Return a real number or a 0-d array as a plain number, and None for anything else, including a bool."""
    if getattr(value, "shape", None) == ():
        if is_differentiated(value):
            raise InputError(f"{name} is traced, but the circuits are built from its value. Give a plain number.")
        value = value.item()
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None


def labels_of(wires: Sequence[Any]) -> tuple[Any, ...]:
    """Return the user's labels for a system's wires, or an empty tuple if any of the wires is an integer."""
    return () if any(isinstance(wire, numbers.Integral) for wire in wires) else tuple(wires)


def wire_order(wires: Sequence[Any], qubits: int, name: str) -> list[Any]:
    """Return the wires from most to least significant: 0 … n−1, or other labels in the order given."""
    if set(wires) <= set(range(qubits)):
        return list(range(qubits))
    if len(wires) == qubits and not any(isinstance(wire, numbers.Integral) for wire in wires):
        return list(wires)
    raise InputError(
        f"{name} acts on wires {brief(list(wires))}, but this system has wires 0 to {qubits - 1}, with 0 the most "
        "significant. Relabel them with qp.map_wires."
    )


def operator_matrix(operator: Any, order: Sequence[Any], name: str) -> np.ndarray:
    """Return the checked dense matrix of a PennyLane operator on the wires in `order`."""
    check_dimensions(2 ** len(order), 2 ** len(order), name)
    try:
        with unrecorded():
            return as_matrix(qp.matrix(operator, wire_order=order), name)
    except qp.operation.MatrixUndefinedError:
        raise InputError(f"{name} has no matrix. Give an observable, a gate or an array.") from None


def as_operator(value: object, name: str) -> object:
    """Convert a `PauliSentence` or `PauliWord` to a PennyLane operator, and a JAX sparse matrix to a SciPy one.

    A PennyLane operator is taken off the active queue, and refused if it is traced. Other values are unchanged.
    """
    if isinstance(value, qp.pauli.PauliSentence | qp.pauli.PauliWord):
        with unrecorded():
            return value.operation(wire_order=value.wires or [0])
    if not isinstance(value, qp.operation.Operator):
        return from_jax_sparse(value, name)
    if is_differentiated(value.data):
        raise refuse_traced(name)
    return dequeued(value)


def is_ours(thing: object) -> bool:
    """Return whether a class or a function was defined in this library, and not by a user."""
    return thing.__module__.partition(".")[0] == __name__.partition(".")[0]
