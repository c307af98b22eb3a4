"""The PennyLane transform that fuses templates for a simulator, and leaves trained gates to parameter shift."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pennylane as qp
from pennylane.tape import QuantumScript

from ..errors import InputError
from ..gates.fusion import Fusion
from ..gates.operation import Constant, Gate, Part, Repeated
from ..inverters.phase_estimation.derivatives import TrainedRotation
from ..tools.inputs import is_traced
from ..tools.queuing import unrecorded
from .devices.checked import CheckedDevice

Batch = tuple[list[QuantumScript], Callable[..., Any]]


def is_trained(gate: Gate) -> bool:
    """Return whether any of the gate's parameters needs a gradient."""
    if isinstance(gate, Repeated):
        return any(map(is_trained, gate.one_step()))
    return any(map(qp.math.requires_grad, gate.data))


def decompose_trained(gates: Iterable[Gate]) -> Iterator[Gate]:
    """Yield the gates, with the trained ones decomposed until parameter shift has a rule for each."""
    for gate in gates:
        opaque = getattr(gate, "grad_method", None) is None and gate.has_decomposition
        yield from decompose_trained(gate.decomposition()) if opaque and is_trained(gate) else [gate]


def with_gates(tape: QuantumScript, gates: Sequence[Gate]) -> QuantumScript:
    """Return a copy of the tape with these gates, and with its trainable parameters found anew."""
    tape = tape.copy(operations=gates)
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    return tape


def _fused(gates: Iterable[Gate], fusion: Fusion, from_zero: bool = False) -> list[Gate]:
    """Return the gates, with each run of those that need no gradient merged by `fusion` into a few large operations.

    `from_zero` says that the circuit starts in |0…0⟩. An eigenvalue rotation that needs a gradient is merged later,
    once γ = C/C_max is known.
    """
    found: list[Gate] = []
    for trained, run in itertools.groupby(decompose_trained(gates), is_trained):
        if trained:
            found += [TrainedRotation(gate.base, fusion) if isinstance(gate, TrainedRotation) else gate for gate in run]
            continue
        few = fusion(run, from_zero and not found)
        # A device applies a StatePrep natively only if that is the tape's first operation.
        first = int(bool(few) and isinstance(few[0], qp.StatePrep))
        wires = qp.wires.Wires.all_wires([gate.wires for gate in few[first:]])
        found += few[:first] + ([Constant(wires=wires, gates=tuple(few[first:]))] if wires else [])
    return found


@qp.transform
@unrecorded()
def fuse_circuit(tape: QuantumScript, device: CheckedDevice) -> Batch:
    """Fuse all the untrained gates of a tape that holds one of the library's own circuits."""
    tapes, combine = qp.transforms.broadcast_expand(tape)
    # JAX would round a StatePrep's amplitudes to float32.
    from_zero, fusion = not is_traced([gate.data for gate in tape.operations]), device.fusion(tape.num_wires)
    return [with_gates(each, _fused(each.operations, fusion, from_zero)) for each in tapes], combine


def fuse(qnode: qp.QNode) -> qp.QNode:
    """Return the QNode with each of the library's templates given to its simulator as a few large operations.

    Their matrices are products of the template's real gates, so results are the same to rounding. Your own gates stay
    as they are. Gradients come from parameter shift, which replaces ``diff_method="best"``. Apply it after any other
    transform, since the large operations have no decomposition.

    Args:
        qnode: a QNode on an ideal state-vector simulator.

    Returns:
        A QNode that takes the same arguments and returns the same measurements.

    Raises:
        InputError: unless the device is ``lightning.qubit``, ``lightning.kokkos`` or ``default.qubit`` without noise;
            or if the QNode asks for the adjoint method or backpropagation.

    >>> @ph.templates.fuse
    ... @qp.qnode(qp.device("lightning.qubit"))
    ... def circuit(gamma):
    ...     ph.templates.HHL(gamma, ph.LinearSystem([[1, 0], [0, 0.5]]), range(12), ph.TextbookClock(10))
    ...     return qp.probs(0)
    >>> circuit(0.8).round(6)
    array([0.84, 0.16])
    """
    if not isinstance(qnode, qp.QNode):
        raise InputError(f"fuse takes a QNode, and was given a {type(qnode).__name__}. Put it above @qp.qnode.")
    device = CheckedDevice(qnode.device)
    if not device.ideal:
        raise InputError(
            f"fused gates are for a state-vector simulator with no noise or shots of its own, which this {device.name} "
            'is not. Leave fuse out, or use qp.device("lightning.qubit"), with qp.set_shots for shots.'
        )
    if qnode.diff_method in ("adjoint", "backprop", "device"):
        raise InputError(
            f'diff_method="{qnode.diff_method}" cannot pass through fused gates. Give "parameter-shift", or leave '
            "fuse out."
        )
    return _fuse_templates(
        qnode.update(diff_method="parameter-shift") if qnode.diff_method == "best" else qnode, device
    )


@qp.transform
@unrecorded()
def _fuse_templates(tape: QuantumScript, device: CheckedDevice) -> Batch:
    """Fuse each of the library's templates on a user's tape, and leave the other gates as they are."""
    unordered = device.device.wires is None and set(tape.wires) != set(range(tape.num_wires))
    if unordered and not all(measurement.wires for measurement in tape.measurements):
        raise InputError(
            "neither the device nor the measurement lists its wires, so their order would follow the gates, which "
            "fuse changes. Give wires= to one of them."
        )
    tapes, combine = qp.transforms.broadcast_expand(tape)
    fusion = device.fusion(tape.num_wires)

    def replaced(gate: Gate) -> list[Gate]:
        # The identity keeps a wire that the fused gates leave idle in the circuit.
        return [qp.Identity(gate.wires), *_fused([gate], fusion)] if _is_template(gate) else [gate]

    return [with_gates(each, [new for gate in each.operations for new in replaced(gate)]) for each in tapes], combine


def _is_template(gate: Gate) -> bool:
    return _is_template(gate.base) if isinstance(gate, qp.ops.Adjoint | qp.ops.Controlled) else isinstance(gate, Part)
