"""The base of the library's PennyLane operations, and the kinds that are counted without being written out."""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self, TypeAlias

import jax
import numpy as np
import pennylane as qp
from pennylane.wires import Wires, WiresLike

from ..tools.inputs import is_traced
from ..tools.limits import check_gates
from ..tools.queuing import unrecorded

Gate: TypeAlias = qp.operation.Operator
Wire: TypeAlias = Hashable
Scalar: TypeAlias = Any  # a number, an array of NumPy, JAX or autograd, or a JAX tracer


def queued(gates: list[Gate]) -> list[Gate]:
    """Add gates that were built outside a recording to the active queue in order, if there is one, and return them."""
    # Copies are queued, since queuing the inverse of a gate would take that gate itself out of the queue.
    return [qp.apply(copy.copy(gate)) for gate in gates] if qp.QueuingManager.recording() else gates


def resources_of(gates: Iterable[Gate]) -> Counter[Hashable]:
    """Count the gates by kind, in the form that PennyLane's decomposition graph uses."""
    return Counter(qp.resource_rep(type(gate), **gate.resource_params) for gate in gates)


class Part(qp.operation.Operation):
    """The base of the library's operations, which have scalar parameters and describe their system in hyperparameters.

    A subclass defines `compute_decomposition` or `decomposition`, whose kinds of gate must not depend on the
    parameters' values. This class registers that decomposition for `qp.decomposition.enable_graph()`.
    """

    grad_method: str | None = None
    part_name = ""  # what a breakdown of costs calls its gates; see `naming.py`
    drawn_as: ClassVar[str | None] = None  # its label in a drawing, if that is not the name of its class
    resource_keys: ClassVar[set[str]] = {"example"}

    def __init__(self, *parameters: Scalar, wires: WiresLike, id: str | None = None, **hyperparameters: Any) -> None:
        self._hyperparameters = hyperparameters
        super().__init__(*parameters, wires=wires, id=id)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()

        # PennyLane files rules under a class's name, which another class may share.
        @qp.register_condition(lambda example=None, **_: type(example) is cls)
        @qp.register_resources(lambda example: example.resources(), name=_rule_name(cls))
        def rule(*parameters: Scalar, wires: WiresLike, **hyperparameters: Any) -> None:
            with qp.QueuingManager.stop_recording():
                gates = cls._unflatten(parameters, (wires, hyperparameters)).decomposition()
            queued(gates)

        qp.add_decomps(cls, rule)

    @classmethod
    def _unflatten(cls, data: Sequence[Scalar], metadata: tuple[WiresLike, Any]) -> Self:
        # JAX rebuilds operations around placeholders and gradients, which the range checks would refuse.
        part = cls.__new__(cls)
        Part.__init__(part, *data, wires=metadata[0], **dict(metadata[1]))
        return part

    @property
    def ndim_params(self) -> tuple[int, ...]:
        return (0,) * self.num_params

    @property
    def resource_params(self) -> dict[str, "Part"]:
        """An example operation, which stands for all that differ from this one only in wires and parameters."""
        with qp.QueuingManager.stop_recording():
            example = self._unflatten([0.5] * len(self.data), (self.wires, self.hyperparameters))
            return {"example": example.map_wires({wire: i for i, wire in enumerate(self.wires)})}

    def resources(self) -> dict[Hashable, int]:
        """Count the gates of the decomposition by kind, for PennyLane's decomposition graph."""
        with qp.QueuingManager.stop_recording():
            return resources_of(self.decomposition())

    def map_wires(self, wire_map: Mapping[Wire, Wire]) -> Self:
        """Return a copy on other wires, in which any gates among the hyperparameters are moved too."""

        def moved(value: object) -> object:
            if isinstance(value, qp.operation.Operator):
                return value.map_wires(wire_map)
            return tuple(map(moved, value)) if type(value) is tuple else value

        with qp.QueuingManager.stop_recording():
            hyperparameters = {name: moved(value) for name, value in self.hyperparameters.items()}
            part = super().map_wires(wire_map)
        part._hyperparameters = hyperparameters
        return part

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return super().label(decimals, base_label or self.drawn_as, cache)

    def pieces(self) -> list[Gate]:
        """Return the gates that lowering starts from: the decomposition, or a shorter form that is quicker to count."""
        return self.decomposition()

    def coarse_decomposition(self) -> list[Gate]:
        """Return what a simulator fuses: the decomposition, in which multiplexed rotations may be left whole."""
        return self.decomposition()

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        """Count this operation's lowered gates by kind, using the function `count` to count a list of gates.

        A subclass that knows its counts may return them without building any gates.
        """
        return count(self.pieces())

    def decomposition(self) -> list[Gate]:
        # Under jit this runs in a callback. JAX arithmetic there is slow, and can deadlock on PennyLane's queue.
        plain = [np.asarray(x, float) if isinstance(x, jax.Array) and not is_traced(x) else x for x in self.data]
        with qp.QueuingManager.stop_recording():
            gates = self.compute_decomposition(*plain, wires=self.wires, **self.hyperparameters)
            if qp.compiler.active():
                gates = list(map(_in_row_order, gates))
        return queued(gates)


def _in_row_order(gate: Gate) -> Gate:
    """Return a dense unitary with its matrix stored by rows, since Catalyst's gradients fail on a transposed one."""
    if gate.name not in ("QubitUnitary", "Adjoint(QubitUnitary)") or is_traced(gate.data):
        return gate
    return qp.QubitUnitary(np.ascontiguousarray(gate.matrix()), gate.wires)


def _rule_name(kind: type[Part]) -> str:
    """Return a name for a new decomposition rule, distinct from those already filed under this class's name."""
    count = len(qp.list_decomps(kind))
    return f"decomposition {count + 1}" if count else "decomposition"


class Constant(Part):
    """A wrapper that hides its gates' numbers from JAX, so that they stay NumPy arrays in float64."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Wires, gates: tuple[Gate, ...]) -> list[Gate]:
        return queued(list(gates))


class Unlisted(Part):
    """A multiplexed rotation with too many angles to write out. Every angle is counted as a non-Clifford rotation."""

    num_params = 0

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        size = 2 ** (len(self.wires) - 1)
        return Counter(rotation=size, CNOT=size if size > 1 else 0)


class Memoised(Part):
    """A part that recurs in many circuits, so that its counts and its depth are found only once."""

    num_params = 0

    @property
    def memo(self) -> dict[Hashable, Any]:
        """The cache of this operation's gate counts and depths, shared with all that differ only in their wires."""
        raise NotImplementedError

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        if "counts" not in self.memo:
            self.memo["counts"] = super().counted(count)
        return self.memo["counts"]


class Repeated(Part):
    """A block of `count` copies of the gates of `one_step`, which is counted without being written out."""

    num_params = 0

    def one_step(self) -> list[Gate]:
        raise NotImplementedError

    def label(self, decimals: int | None = None, base_label: str | None = None, cache: Any = None) -> str:
        return super().label(decimals, base_label or f"{self.name}×{self.hyperparameters['count']}", cache)

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        return Counter({kind: n * self.hyperparameters["count"] for kind, n in count(self.one_step()).items()})

    def resources(self) -> dict[Hashable, int]:
        with qp.QueuingManager.stop_recording():
            return {kind: n * self.hyperparameters["count"] for kind, n in resources_of(self.one_step()).items()}

    def decomposition(self) -> list[Gate]:
        with qp.QueuingManager.stop_recording():
            step = self.one_step()
        check_gates(len(step) * self.hyperparameters["count"], "a repeated block")
        return queued(step * self.hyperparameters["count"])


@qp.ops.functions.bind_new_parameters.register
def _bind(part: Part, parameters: Sequence[Scalar]) -> Part:
    """Rebuild a `Part` with new parameters and no range check, since a gradient rule may shift one out of range."""
    return part._unflatten(parameters, (part.wires, part.hyperparameters))


Step = Callable[..., list[Gate]]


class Varied(Repeated):
    """A block of `count` steps with the same gates but different angles. Counting it never computes the angles."""

    angles_per_step = 1

    def step(self) -> Step:
        """Return the function from one step's angles to its gates. It should share the gates that have no angle."""
        raise NotImplementedError

    def angles(self) -> Iterable[Iterable[float]]:
        """Return the angles of each step in turn."""
        raise NotImplementedError

    def one_step(self) -> list[Gate]:
        return self.step()(*[1.0] * self.angles_per_step)

    def decomposition(self) -> list[Gate]:
        with unrecorded():
            check_gates(len(self.one_step()) * self.hyperparameters["count"], "a sequence of queries")
            step = self.step()
            gates = [gate for angles in self.angles() for gate in step(*angles)]
        return queued(gates)
