"""A vector of the user's, given as numbers, as the gates that prepare it, or as a recipe for such gates."""

import hashlib
from collections.abc import Hashable, Sequence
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
from .operation import Gate, Memoised, Wire
from .preparation import uniform
from .registers import scratch_used, split

_MAX_SIMULATED_QUBITS = 20  # the widest state preparation that is simulated, which then takes seconds
_MAX_LISTED = 64  # Up to this many amplitudes, listing them takes fewer gates than a recipe, and no work wires.


class Recipe:
    """A vector of `size` entries that is prepared by a few gates, without being listed.

    Its gates take `ancillas` and `scratch` wires at 0, and leave them so when they start from |0⟩. On any other state
    they still clear the scratch wires. `digest` is a hash that tells this recipe from any other.
    """

    size: int
    ancillas: int

    @property
    def norm(self) -> float:
        raise NotImplementedError

    @property
    def real(self) -> bool:
        raise NotImplementedError

    @property
    def digest(self) -> str:
        raise NotImplementedError

    def array(self) -> np.ndarray:
        raise NotImplementedError

    def gates(self, ancillas: list[Wire], scratch: list[Wire], system: list[Wire], control: list[Wire]) -> list[Gate]:
        """Return the gates that take |0⟩ to the unit vector, controlled on `control`, a list of no wire or one."""
        raise NotImplementedError

    @cached_property
    @unrecorded()
    def scratch(self) -> int:
        """The number of scratch wires that the gates need when they have a control."""
        wires: list[Wire] = list(range(self.ancillas + qubits_for(self.size)))
        ancillas, system = wires[: self.ancillas], wires[self.ancillas :]
        return scratch_used(lambda plenty: self.gates(ancillas, plenty, system, ["control"]))

    @cached_property
    def memos(self) -> dict[int, dict[Hashable, Any]]:
        """The cache of the gate counts and depths of this vector's preparation, keyed by the number of wires."""
        return {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class FromRecipe(Memoised):
    """The operation that applies a recipe's gates. Its wires are any control, the ancillas, the scratch and the system.

    The recipe's `digest` is a hyperparameter so that PennyLane's hash tells different recipes apart.
    """

    @staticmethod
    def compute_decomposition(wires: Sequence[Wire], recipe: Recipe, digest: str) -> list[Gate]:
        widths = recipe.ancillas, recipe.scratch, qubits_for(recipe.size)
        control, ancillas, scratch, system = split(wires, [len(wires) - sum(widths), *widths])
        return recipe.gates(ancillas, scratch, system, control)

    @property
    def memo(self) -> dict[Hashable, Any]:
        return self.hyperparameters["recipe"].memos.setdefault(len(self.wires), {})


@dataclass(frozen=True, eq=False)
class State:
    """A vector with 2-norm `norm`, held as its `entries`, as `gates` on wires 0 … n−1, or as both.

    The entries are None if there are too many. A state with a `recipe` has neither entries nor gates, and is listed
    only when its `vector` is read.
    """

    norm: float
    entries: np.ndarray | None
    gates: tuple[Any, ...] | None = None
    is_uniform: bool = False
    recipe: Recipe | None = None

    @cached_property
    def vector(self) -> np.ndarray:
        """The entries of the vector. Reading them raises `TooLargeError` if they are too many to compute."""
        if self.recipe:
            return as_vector(self.recipe.array().ravel(), "the state")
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
        """The vector divided by its norm."""
        scaled = self.vector / power_of_two(self.vector)
        return scaled / np.linalg.norm(scaled)

    @property
    def work(self) -> int:
        """The number of work wires that its preparation needs."""
        return self.recipe.ancillas + self.recipe.scratch if self.recipe else 0

    @property
    def real(self) -> bool:
        """Whether the entries are known to be real."""
        if self.recipe:
            return self.recipe.real
        return self.is_uniform or (self.entries is not None and not np.iscomplexobj(self.entries))

    @cached_property
    def digest(self) -> str:
        """A hash of the state's entries and gates, or of its recipe, which is the same in every process."""
        if self.recipe:
            return self.recipe.digest
        gates = self.gates or ()
        digest = hashlib.sha256(repr((self.norm, [(gate, gate.wires) for gate in gates])).encode())
        for array in (*(() if self.entries is None else [self.entries]), *(x for gate in gates for x in gate.data)):
            digest.update(np.ascontiguousarray(array.toarray() if hasattr(array, "toarray") else array).data)
        return digest.hexdigest()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, State) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.norm)


def from_recipe(recipe: Recipe, most_listed: int = _MAX_LISTED) -> State:
    """Return the `State` of a vector that is described by the gates which prepare it, such as a `Field`.

    If the `recipe` has at most `most_listed` entries, the state holds those entries and not the gates.
    """
    if recipe.size <= most_listed:
        return State(recipe.norm, as_vector(recipe.array().ravel(), "the state"))
    return State(recipe.norm, None, recipe=recipe)


def as_gates(value: Any) -> tuple[Any, ...] | None:
    """Return the gates of an operation, a list of them, a tape or a function without arguments, and otherwise None."""
    if isinstance(value, qp.operation.Operator):
        value = [value]
    elif callable(value):
        return _gates_of_function(value.func if isinstance(value, qp.QNode) else value)
    if isinstance(value, qp.tape.QuantumScript):
        return tuple(value.operations)
    if isinstance(value, list | tuple) and value and all(isinstance(x, qp.operation.Operator) for x in value):
        return tuple(map(dequeued, value))
    return None


def _gates_of_function(function: Any) -> tuple[Any, ...]:
    """Call a state preparation, and return the gates that it applies or, if it applies none, those it returns."""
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
    """Return the checked `State` of `size` entries that the user gave as numbers, gates or a recipe.

    In error messages, `name` is the vector's name, and the clause `fits` says what has `size` entries.
    """
    gates = as_gates(value)
    if gates is not None:
        return _state_from_gates(gates, size, name)
    entries = value.size if isinstance(value, Recipe) else count_entries(value, name)
    if not isinstance(value, Recipe) and (entries <= 1 or entries == size):
        vector = as_vector(value, name)
        entries = len(vector)
    if entries != size:
        raise InputError(f"{name} has {entries} entries, but {fits}. Make the shapes match.")
    if not (value.norm if isinstance(value, Recipe) else vector.any()):
        raise InputError(f"{name} is zero, so it is no quantum state and the answer is 0. Give a nonzero {name}.")
    return from_recipe(value) if isinstance(value, Recipe) else State(length(vector), vector)


def all_ones(size: int, *, plain: bool = False) -> State:
    """Return the `State` whose `size` entries are all 1.

    `plain` says that A was given by its entries and not as an `Operator`. The state then always lists its entries, and
    is prepared from them unless `size` is a power of two.
    """
    qubits = qubits_for(size)
    entries = as_vector(np.ones(size), "b") if plain or qubits <= _MAX_SIMULATED_QUBITS else None
    with unrecorded():
        gates = None if plain and size != 2**qubits else tuple(uniform(size, range(qubits)))
    return State(size**0.5, entries, gates, is_uniform=True)


@unrecorded()
def _state_from_gates(gates: tuple[Any, ...], size: int, name: str) -> State:
    """Return the `State` that the gates prepare. If they are narrow enough, simulate them to find and check it."""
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
