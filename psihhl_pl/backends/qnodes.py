"""An experiment as a QNode that returns `qp.probs` over all its wires."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane.tape import QuantumScript

from ..errors import InputError
from ..gates.lowering import lower
from ..gates.operation import Constant, queued
from ..methods.experiments import Experiment
from ..tools.arrays import Array, differentiable, on_host
from ..tools.inputs import is_traced
from ..tools.queuing import unrecorded
from ..tools.ranges import GAMMA
from .device import check_state
from .devices.checked import CheckedDevice
from .devices.choice import DeviceLike, as_device
from .fusing import decompose_trained, fuse_circuit, with_gates
from .partials import Partials


def qnode_of(
    experiment: Experiment, device: DeviceLike, lowered: bool = False, at: Callable[..., Experiment] | None = None
) -> qp.QNode:
    """Return a QNode that runs the experiment on the device, in one-qubit gates and CNOTs if `lowered`.

    The QNode passes its arguments to `at`, which returns the experiment for them. With no `at` it takes no arguments.
    """
    device = as_device(device)
    if isinstance(device, str):
        raise InputError('the model is no PennyLane device, so it has no QNodes. Use device="lightning.qubit".')
    check_state(device, [experiment])

    def qnode_of_a_plan() -> Experiment:  # Python shows this name if the QNode is wrongly given arguments
        return experiment

    return _QNode(at or qnode_of_a_plan, CheckedDevice(device), lowered)


class _QNode(qp.QNode):
    """A QNode that gives an ideal simulator fused gates, and gives JAX derivatives of any order on any simulator.

    With shots or a transform, and under other frameworks, it has first derivatives from `_shifts`.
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

    def __copy__(self) -> "_QNode":
        copied = super().__copy__()
        copied.__class__ = _QNode  # PennyLane's copy, as for shots or a transform, is a plain QNode
        return copied

    def __call__(self, *arguments: Array, **keywords: Array) -> Array:
        device = self._checked
        untouched = self.device is device.device and self.diff_method is _shifts and not self.compile_pipeline
        if not (device.exact and untouched) or qp.capture.enabled() or qp.compiler.active():
            return super().__call__(*arguments, **keywords)
        if not self.shots and "shots" not in keywords:
            experiment = self._build(*arguments, **keywords)
            if is_traced(experiment.parameters):
                return _traced_probabilities(experiment, device, self._lowered)
        # Only a run is fused, so that `qp.draw`, `qp.specs` and transforms see the templates.
        run = fuse_circuit(self, device) if device.ideal and not self._lowered else self
        return qp.QNode.__call__(run, *arguments, **keywords)


def _traced_probabilities(experiment: Experiment, device: CheckedDevice, lowered: bool) -> jax.Array:
    """Return the circuit's probabilities on `device` as a JAX array, differentiable to any order in its parameters.

    With `lowered` it runs in one-qubit gates and CNOTs. A parameter out of range raises InputError, or gives NaN in
    compiled code.
    """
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


def _shiftable_tape(tape: QuantumScript) -> QuantumScript:
    """Return the tape with its trained gates decomposed, and its constants hidden from parameter shift."""
    gates = list(decompose_trained(tape.operations))
    if is_traced([gate.data for gate in gates]):
        gates = [Constant(wires=g.wires, gates=(g,)) if g.data and not is_traced(g.data) else g for g in gates]
    if list(map(id, gates)) == list(map(id, tape.operations)):
        return tape  # PennyLane calls again with plain numbers, and then only the tape knows which are trained.
    return with_gates(tape, gates)


@unrecorded()
def _expand(tape: QuantumScript) -> tuple[list[QuantumScript], Callable[..., Any]]:
    tapes, combine = qp.transforms.broadcast_expand(tape)
    return list(map(_shiftable_tape, tapes)), combine


@unrecorded()
def _shifted_tapes(tape: QuantumScript) -> tuple[list[QuantumScript], Callable[..., Any]]:
    """Return the circuits of parameter shift, or refuse a second derivative."""
    if is_traced(tape.get_parameters()):  # PennyLane would answer 0.
        raise InputError(
            "this QNode has only first derivatives once it has shots or a transform, or runs on a plugin. Use it as it "
            "comes on a simulator."
        )
    return qp.gradients.param_shift(tape)


_shifts = qp.transform(_shifted_tapes, expand_transform=_expand, final_transform=True)
