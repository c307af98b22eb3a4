"""Turn what users pass into checked numbers, or say what is wrong with it."""

import numbers
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pennylane as qp
import scipy.sparse

from ..errors import InputError
from ..limits import check_dimensions
from .queuing import unrecorded

EPS = float(np.finfo(float).eps)


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def refuse_traced(name: str) -> InputError:
    return InputError(
        f"{name} is traced by JAX, but the circuits are built from its values. Build it outside jit, grad and "
        "vmap. To differentiate a state preparation, use ph.templates in your own QNode."
    )


def as_array(value: Any, name: str) -> np.ndarray:
    """A finite, read-only copy in float64, or in complex128 if an entry needs it."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Fill them first, with {name}.filled(0) for example.")
    try:
        array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
        array = array.astype(float if array.dtype.kind in "biuf" else complex)
    except jax.errors.TracerArrayConversionError:
        raise refuse_traced(name) from None
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name} is not a rectangular array of numbers. Give rows of equal length, an array or a sparse "
            "matrix; for a file, use LinearSystem.load."
        ) from None
    if array.size == 0:
        raise InputError(f"{name} is empty. Give it one entry at least.")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        entry = "nan" if np.isnan(np.atleast_1d(array)[tuple(where)]) else "inf"
        raise InputError(f"{name} holds {entry} at {where}, counting from 0. Make every entry finite.")
    if np.iscomplexobj(array) and not array.imag.any():
        array = array.real.copy()
    array.flags.writeable = False
    return array


def as_matrix(value: Any, name: str) -> np.ndarray:
    if len(getattr(value, "shape", ())) == 2:
        check_dimensions(value.shape[0], value.shape[1], name)
    array = as_array(value, name)
    if array.size == 1:
        return array.reshape(1, 1)
    if array.ndim != 2:
        raise InputError(f"{name} has shape {array.shape}, which is not a matrix. Give rows and columns.")
    check_dimensions(array.shape[0], array.shape[1], name)
    return array


def as_vector(value: Any, name: str) -> np.ndarray:
    if scipy.sparse.issparse(value):
        check_dimensions(value.shape[0], value.shape[-1], name)
    array = as_array(value, name)
    if array.squeeze().ndim > 1:
        raise InputError(f"{name} has shape {array.shape}, which is not a vector. Give one row or one column.")
    return array.reshape(-1)


def precision(value: Any) -> float:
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


def whole_number(value: Any, name: str, low: int, high: float) -> int:
    """Also takes a float such as 1e6, as people write shots."""
    number = _scalar(value)
    if number is None or not low <= number <= high or number != int(number):
        raise InputError(f"{name} is {value!r}. Give a whole number from {low} to {high:.3g}.")
    return int(number)


def number_between(value: Any, name: str, low: float, high: float) -> float:
    number = _scalar(value)
    if number is None or not low < number < high:
        raise InputError(f"{name} is {value!r}. Give a number above {low:g} and below {high:g}.")
    return float(number)


def _scalar(value: Any) -> Any:
    if getattr(value, "shape", None) == () and not is_traced(value):
        value = value.item()
    return value if isinstance(value, numbers.Real) and not isinstance(value, bool) else None


def wire_order(wires: Sequence[Any], qubits: int, name: str) -> list[Any]:
    """The user's wires from most to least significant: 0 … n−1, or other labels as they appear."""
    if set(wires) <= set(range(qubits)):
        return list(range(qubits))
    if len(wires) == qubits and not any(isinstance(wire, numbers.Integral) for wire in wires):
        return list(wires)
    raise InputError(
        f"{name} acts on wires {list(wires)}, but this system has wires 0 to {qubits - 1}, with 0 the most "
        "significant. Relabel them with qp.map_wires."
    )


def operator_matrix(operator: Any, order: Sequence[Any], name: str) -> np.ndarray:
    check_dimensions(2 ** len(order), 2 ** len(order), name)
    try:
        with unrecorded():
            return as_matrix(qp.matrix(operator, wire_order=order), name)
    except qp.operation.MatrixUndefinedError:
        raise InputError(f"{name} has no matrix. Give an observable, a gate or an array.") from None
