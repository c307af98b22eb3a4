"""An experiment as a QNode that returns `qp.probs` over all its wires."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from ..errors import InputError
from ..gates.lowering import lower
from ..gates.operation import Constant, Gate, Repeated, queued
from ..inverters.phase_estimation.derivatives import ShiftedRotation
from ..inverters.phase_estimation.parts import EigenvalueRotation
from ..methods.experiments import Experiment
from ..tools.arrays import Array, differentiable, on_host
from ..tools.inputs import is_traced
from ..tools.queuing import unrecorded
from ..tools.ranges import GAMMA
from .device import check_state
from .devices.checked import CheckedDevice
from .devices.choice import DeviceLike, as_device
from .partials import Partials


def qnode_of(
    experiment: Experiment, device: DeviceLike, lowered: bool = False, at: Callable[..., Experiment] | None = None
) -> qp.QNode:
    """Its arguments go to `at`, which gives the experiment for them. With no `at` it takes none."""
    device = as_device(device)
    if isinstance(device, str):
        raise InputError('the model is no PennyLane device, so it has no QNodes. Use device="lightning.qubit".')
    check_state(device, [experiment])

    def qnode_of_a_plan() -> Experiment:  # the name is for Python's error, if it is given arguments
        return experiment

    return _QNode(at or qnode_of_a_plan, CheckedDevice(device), lowered)


class _QNode(qp.QNode):
    """On a simulator, JAX gets derivatives of any order from it, where PennyLane gives the first.

    PennyLane makes a plain `QNode` of it for shots and for each transform. That one differentiates by `_shifts`.
    """

    def __init__(self, build: Callable[..., Experiment], device: CheckedDevice, lowered: bool) -> None:
        @functools.wraps(build)
        def circuit(*arguments: Array, **keywords: Array) -> qp.measurements.ProbabilityMP:
            experiment = build(*arguments, **keywords)
            gates = experiment.gates()
            queued(device.placed(lower(gates) if lowered else gates, experiment.qubits))
            return qp.probs(device.wires(experiment.qubits))

        # "best" would be lightning's adjoint method or a shift of every rotation angle.
        super().__init__(circuit, device.device, diff_method=_shifts)
        self._build, self._checked, self._lowered = build, device, lowered

    def __call__(self, *arguments: Array, **keywords: Array) -> Array:
        untouched = self.device is self._checked.device and not self.compile_pipeline and "shots" not in keywords
        if self._checked.exact and untouched and not (qp.capture.enabled() or qp.compiler.active()):
            experiment = self._build(*arguments, **keywords)
            if is_traced(experiment.parameters):
                return _traced_probabilities(experiment, self._checked, self._lowered)
        return super().__call__(*arguments, **keywords)


def _traced_probabilities(experiment: Experiment, device: CheckedDevice, lowered: bool) -> jax.Array:
    dtype, size, given = jax.dtypes.canonicalize_dtype(float), 2**experiment.qubits, experiment.parameters
    # A number that is not traced stays out of JAX, which might round it to float32.
    free = [i for i, x in enumerate(given) if is_traced(x) or np.ndim(x)]
    fixed = [1.0 if i in free else float(x) for i, x in enumerate(given)]
    blank = experiment.at(*fixed)
    partials = Partials(blank, device, lowered)

    def partial(orders: tuple[int, ...], *scalars: Array) -> jax.Array:
        compiled, order = is_traced(scalars), dict(zip(free, orders, strict=True))

        def host(*values: float) -> np.ndarray:
            angle, parameter = (dict(enumerate(fixed)) | dict(zip(free, values, strict=True))).values()
            inverter = blank.inverter.at(parameter)
            if inverter.room >= 0 and inverter.gain and np.isfinite(angle):
                return partials((order.get(0, 0), order.get(1, 0)), angle, parameter)
            if compiled:
                return np.full(size, np.nan)
            raise InputError(f"alpha={angle:g} or gamma={parameter:g} is out of range. {GAMMA.remedy}")

        return jnp.asarray(on_host(host, (size,), *scalars), dtype)

    function = differentiable(partial, (0,) * len(free))
    function = jnp.vectorize(function, signature=",".join(["()"] * len(free)) + "->(n)")
    return function(*(jnp.asarray(given[i], dtype) for i in free))


def _is_trained(gate: Gate) -> bool:
    if isinstance(gate, Repeated):
        return any(map(_is_trained, gate.one_step()))
    return any(map(qp.math.requires_grad, gate.data))


def _shiftable(gates: Iterable[Gate]) -> Iterator[Gate]:
    for gate in gates:
        opaque = gate.grad_method is None and gate.has_decomposition and not isinstance(gate, EigenvalueRotation)
        yield from _shiftable(gate.decomposition()) if opaque and _is_trained(gate) else [gate]


def _shiftable_tape(tape: QuantumScript) -> QuantumScript:
    gates = list(_shiftable(tape.operations))
    if is_traced([gate.data for gate in gates]):
        gates = [Constant(wires=g.wires, gate=g) if g.data and not is_traced(g.data) else g for g in gates]
    if list(map(id, gates)) == list(map(id, tape.operations)):
        return tape  # PennyLane comes again with plain numbers, when only the tape knows which are trained.
    tape = tape.copy(operations=gates)
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    return tape


@unrecorded()
def _expand(tape: QuantumScript) -> tuple[list[QuantumScript], Callable[..., Any]]:
    tapes, combine = qp.transforms.broadcast_expand(tape)
    return list(map(_shiftable_tape, tapes)), combine


def _shifted(gate: Gate) -> Gate:
    if not isinstance(gate, EigenvalueRotation):
        return gate
    gamma = float(qp.math.toarray(gate.data[0]))
    return ShiftedRotation(0.0, wires=gate.wires, rotation=qp.ops.functions.bind_new_parameters(gate, [gamma]))


@unrecorded()
def _shifted_tapes(tape: QuantumScript) -> tuple[list[QuantumScript], Callable[..., Any]]:
    """Parameter shift, with four circuits for a rotation in place of two for each bin of the clock."""
    if is_traced(tape.get_parameters()):  # PennyLane would answer 0.
        raise InputError(
            "this QNode has only first derivatives once it has shots or a transform, or runs on a plugin. Use it as it "
            "comes on a simulator, or build your own from ph.templates with max_diff=2."
        )
    trained = {tape.get_operation(i)[1] for i in range(len(tape.trainable_params))}
    gates = [_shifted(gate) if i in trained else gate for i, gate in enumerate(tape.operations)]
    return qp.gradients.param_shift(tape.copy(operations=gates, trainable_params=tape.trainable_params))


_shifts = qp.transform(_shifted_tapes, expand_transform=_expand, final_transform=True)
