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
    """A value for a message: its repr on one line, with a long array, list or text cut short."""
    with np.printoptions(threshold=6, edgeitems=2):
        return " ".join(_BRIEF.repr(value).split())


def is_traced(value: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def is_differentiated(value: object) -> bool:
    """Whether JAX, autograd or Torch is following it."""
    return is_traced(value) or _other_framework(value) is not None


def _other_framework(value: object) -> str | None:
    """The name of the one that is following it, unless that is JAX."""
    torch = sys.modules.get("torch")  # Nobody holds a tensor who has not imported it.
    for leaf in jax.tree.leaves(value):
        if isinstance(leaf, Box):
            return "autograd"
        if torch and isinstance(leaf, torch.Tensor) and leaf.requires_grad and torch.is_grad_enabled():
            return "Torch"
    return None


def check_jax_only(value: object, name: str, taker: str) -> None:
    """Refuse what would lose its gradient in a function that only JAX can differentiate."""
    if framework := _other_framework(value):
        raise InputError(
            f"{framework} is differentiating {name}, but {taker} is for JAX alone. Use jax.grad, or give plain "
            f"numbers. For {framework}'s gradients in alpha and gamma, use ph.circuits or ph.templates."
        )


def refuse_traced(name: str) -> InputError:
    return InputError(
        f"{name} is traced by JAX or autograd, or by Torch, but the circuits are built from its values. Build it "
        "outside jit, grad and vmap, or detach it. To differentiate in A and b, use ph.linalg under JAX; in a state "
        "preparation, use ph.templates in your own QNode."
    )


def is_jax_sparse(value: object) -> bool:
    return type(value).__module__.startswith("jax.experimental.sparse")


def from_jax_sparse(value: Any, name: str) -> Any:
    """JAX's sparse matrices as SciPy's. All else is left as it is."""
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
    """A finite, read-only copy in float64, or in complex128 if an entry needs it."""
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
    except (TypeError, ValueError, OverflowError, RuntimeError):  # The last is Torch's.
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
    """As `as_matrix`, but the copy stays sparse."""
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
    entries = count_entries(value, name)
    if entries > MAX_SPARSE_DIMENSION:
        raise TooLargeError(
            f"{name} has {entries:,} entries, and the limit is {MAX_SPARSE_DIMENSION:,}. Use a smaller system."
        )
    return as_array(value, name).reshape(-1)


def count_entries(value: object, name: str) -> int:
    """A vector's length, found without making an array of it."""
    shape = shape_of(value)
    if sum(size > 1 for size in shape) > 1:
        raise InputError(f"{name} has shape {shape}, which is not a vector. Give one row or one column.")
    return math.prod(shape)


def shape_of(value: object) -> tuple[int, ...]:
    """Of an array, or of nested lists by their first items."""
    shape: list[int] = []
    while isinstance(value, Sequence) and not isinstance(value, str | bytes) and len(shape) < 64:
        shape.append(len(value))
        value = value[0] if len(value) else None
    rest = getattr(value, "shape", ())
    return (*shape, *map(int, rest if isinstance(rest, tuple) else ()))


def precision(value: object) -> float:
    """The rounding unit that the user's array was computed in."""
    single = getattr(value, "dtype", None) in (np.float32, np.complex64)
    return float(np.finfo(np.float32).eps) if single else EPS


def power_of_two(array: np.ndarray) -> float:
    """A scale near the largest entry. Dividing by it rounds nothing, and keeps squares in range."""
    largest = max(np.abs(array.real).max(), np.abs(array.imag).max())
    return float(np.ldexp(1.0, max(np.frexp(largest)[1] - 1, -1022)))


def length(array: np.ndarray) -> float:
    """The 2-norm of all entries, at any scale."""
    scale = power_of_two(np.asarray(array))
    return scale * float(np.linalg.norm(array / scale))


def qubits_for(size: int) -> int:
    return max(1, (size - 1).bit_length())


def whole_number(value: object, name: str, low: int, high: float) -> int:
    """Also takes a float such as 1e6, as people write shots."""
    number = _scalar(value, name)
    if number is None or not low <= number <= high or number != int(number):
        raise InputError(f"{name} is {brief(value)}. Give a whole number from {low} to {high:.3g}.")
    return int(number)


def number_between(value: object, name: str, low: float, high: float) -> float:
    number = _scalar(value, name)
    if number is None or not low < number < high:
        raise InputError(f"{name} is {brief(value)}. Give a number above {low:g} and below {high:g}.")
    return float(number)


def _scalar(value: Any, name: str) -> Any:
    if getattr(value, "shape", None) == ():
        if is_differentiated(value):
            raise InputError(f"{name} is traced, but the circuits are built from its value. Give a plain number.")
        value = value.item()
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None


def labels_of(wires: Sequence[Any]) -> tuple[Any, ...]:
    """A user's names for a system's wires; none if they are numbers."""
    return () if any(isinstance(wire, numbers.Integral) for wire in wires) else tuple(wires)


def wire_order(wires: Sequence[Any], qubits: int, name: str) -> list[Any]:
    """The user's wires from most to least significant: 0 … n−1, or other labels as they appear."""
    if set(wires) <= set(range(qubits)):
        return list(range(qubits))
    if len(wires) == qubits and not any(isinstance(wire, numbers.Integral) for wire in wires):
        return list(wires)
    raise InputError(
        f"{name} acts on wires {brief(list(wires))}, but this system has wires 0 to {qubits - 1}, with 0 the most "
        "significant. Relabel them with qp.map_wires."
    )


def operator_matrix(operator: Any, order: Sequence[Any], name: str) -> np.ndarray:
    check_dimensions(2 ** len(order), 2 ** len(order), name)
    try:
        with unrecorded():
            return as_matrix(qp.matrix(operator, wire_order=order), name)
    except qp.operation.MatrixUndefinedError:
        raise InputError(f"{name} has no matrix. Give an observable, a gate or an array.") from None


def as_operator(value: object, name: str) -> object:
    """A `PauliSentence` or `PauliWord` as the operator that it stands for, and JAX's sparse matrices as SciPy's."""
    if isinstance(value, qp.pauli.PauliSentence | qp.pauli.PauliWord):
        with unrecorded():
            return value.operation(wire_order=value.wires or [0])
    if not isinstance(value, qp.operation.Operator):
        return from_jax_sparse(value, name)
    if is_differentiated(value.data):
        raise refuse_traced(name)
    return dequeued(value)


def is_ours(thing: object) -> bool:
    """Whether a class or a function was defined in this library, and not by a user."""
    return thing.__module__.partition(".")[0] == __name__.partition(".")[0]
