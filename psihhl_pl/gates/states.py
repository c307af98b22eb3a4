"""A vector of the user's, given as numbers or as the gates that prepare it."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp

from ..errors import InputError, TooLargeError
from ..tools.caching import cached_property
from ..tools.inputs import (
    as_vector,
    count_entries,
    is_differentiated,
    length,
    power_of_two,
    qubits_for,
    refuse_traced,
    wire_order,
)
from ..tools.limits import MAX_SPARSE_DIMENSION
from ..tools.queuing import dequeued, unrecorded
from .preparation import uniform

_MAX_SIMULATED_QUBITS = 20  # of a user's gates, which then take seconds


@dataclass(frozen=True, eq=False)
class State:
    """A vector of length `norm`. It has `gates` on wires 0 … n−1 if any are known, and `entries` unless too long."""

    norm: float
    entries: np.ndarray | None
    gates: tuple[Any, ...] | None = None
    is_uniform: bool = False

    @property
    def vector(self) -> np.ndarray:
        if self.entries is None and self.is_uniform and self.norm**2 < MAX_SPARSE_DIMENSION + 1:
            return np.ones(round(self.norm**2))
        if self.entries is None:
            raise TooLargeError(
                f"the amplitudes of a state on more than {_MAX_SIMULATED_QUBITS} qubits are not computed. "
                "Use ph.resources or ph.plan, which need only its gates."
            )
        return self.entries

    @property
    def unit(self) -> np.ndarray:
        scaled = self.vector / power_of_two(self.vector)
        return scaled / np.linalg.norm(scaled)

    @cached_property
    def digest(self) -> str:
        """A hash of its entries and gates, which is the same in every process."""
        gates = self.gates or ()
        digest = hashlib.sha256(repr((self.norm, [(gate, gate.wires) for gate in gates])).encode())
        for array in (*(() if self.entries is None else [self.entries]), *(x for gate in gates for x in gate.data)):
            digest.update(np.ascontiguousarray(array.toarray() if hasattr(array, "toarray") else array).data)
        return digest.hexdigest()

    @property
    def real(self) -> bool:
        return self.is_uniform or (self.entries is not None and not np.iscomplexobj(self.entries))


def as_gates(value: Any) -> tuple[Any, ...] | None:
    """The gates of an operation, a list of them, a tape or a function without arguments; else None."""
    if isinstance(value, qp.operation.Operator):
        value = [value]
    elif callable(value):
        return _called(value.func if isinstance(value, qp.QNode) else value)
    if isinstance(value, qp.tape.QuantumScript):
        return tuple(value.operations)
    if isinstance(value, list | tuple) and value and all(isinstance(x, qp.operation.Operator) for x in value):
        return tuple(map(dequeued, value))
    return None


def _called(function: Any) -> tuple[Any, ...]:
    try:
        with qp.queuing.AnnotatedQueue() as queue:
            returned = function()
    except TypeError as error:
        raise InputError(f"a state preparation is called without arguments ({error}). Use a lambda.") from None
    if queue.queue or returned is None:
        return tuple(qp.tape.QuantumScript.from_queue(queue).operations)
    gates = as_gates(returned)
    if gates is None:
        raise InputError(
            f"a state preparation applied no gate, and returned a {type(returned).__name__}. Let the function "
            "apply PennyLane gates, or give the vector itself."
        )
    return gates


def as_state(value: Any, size: int, name: str, fits: str) -> State:
    """`fits` says what has `size` entries, for the message."""
    gates = as_gates(value)
    if gates is not None:
        return _prepared(gates, size, name)
    entries = count_entries(value, name)
    if entries <= 1 or entries == size:
        vector = as_vector(value, name)
        entries = len(vector)
    if entries != size:
        raise InputError(f"{name} has {entries} entries, but {fits}. Make the shapes match.")
    if not vector.any():
        raise InputError(f"{name} is zero, so it is no quantum state and the answer is 0. Give a nonzero {name}.")
    return State(length(vector), vector)


def all_ones(size: int, *, plain: bool = False) -> State:
    """For a `plain` matrix it always has its entries, and is prepared from those unless Hadamards do it."""
    qubits = qubits_for(size)
    entries = as_vector(np.ones(size), "b") if plain or qubits <= _MAX_SIMULATED_QUBITS else None
    with unrecorded():
        gates = None if plain and size != 2**qubits else tuple(uniform(size, range(qubits)))
    return State(size**0.5, entries, gates, is_uniform=True)


@unrecorded()
def _prepared(gates: tuple[Any, ...], size: int, name: str) -> State:
    if is_differentiated([gate.data for gate in gates]):
        raise refuse_traced(name)
    qubits = qubits_for(size)
    order = wire_order(qp.tape.QuantumScript(gates).wires, qubits, name)
    gates = tuple(gate.map_wires({wire: i for i, wire in enumerate(order)}) for gate in gates)
    [tape], _ = qp.transforms.convert_to_numpy_parameters(qp.tape.QuantumScript(gates, [qp.state()]))
    gates = tuple(tape.operations)
    if qubits > _MAX_SIMULATED_QUBITS:
        return State(1.0, None, gates)
    try:
        amplitudes = qp.execute([tape], qp.device("default.qubit", wires=qubits))[0]
    except (qp.exceptions.DeviceError, ValueError) as error:
        raise InputError(f"{name} is not a state preparation ({error}). Give unitary gates or a vector.") from None
    vector = as_vector(amplitudes[:size], name)
    if abs(length(vector) - 1) > 1e-6:
        raise InputError(
            f"the preparation of {name} gives a vector of norm {length(vector):.6g} on the system's {size} "
            f"entries, not 1. Normalise it, or give {name} as numbers."
        )
    if np.abs(vector.imag).max() < 1e-15:
        vector = as_vector(vector.real, name)
    return State(length(vector), vector, gates)
