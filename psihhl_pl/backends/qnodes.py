"""An experiment as a QNode that returns `qp.probs` over all its wires."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..experiments import Experiment
from ..gates.lowering import lower
from ..gates.operation import Constant, Part
from ..problem.inputs import EPS, is_traced
from ..problem.queuing import unrecorded
from .device import check_state, on_device
from .select import DeviceLike, as_device


def qnode_of(
    experiment: Experiment, device: DeviceLike, lowered: bool = False, at: Callable[..., Experiment] | None = None
) -> qp.QNode:
    """Its arguments go to `at`, which gives the experiment for them. With no `at` it takes none."""
    device = as_device(device)
    if isinstance(device, str):
        raise InputError('the model is no PennyLane device, so it has no QNodes. Use device="lightning.qubit".')
    check_state(device, [experiment])

    build = (lambda: experiment) if at is None else at

    @functools.wraps(build)
    def circuit(*arguments: Any, **keywords: Any) -> qp.measurements.ProbabilityMP:
        gates = build(*arguments, **keywords).gates()
        gates, wires = on_device(lower(gates) if lowered else gates, experiment.qubits, device)
        for gate in gates:
            qp.apply(gate)
        return qp.probs(wires)

    # "best" would be lightning's adjoint method or a shift of every rotation angle.
    return qp.QNode(circuit, device, diff_method=_differences)


def _gamma_points(gamma: float) -> tuple[float, float]:
    """√(1 − r²) has no derivative at r = 1, so the step shrinks as γ nears 1, and there looks only back."""
    step, reach = gamma * EPS ** (1 / 3), (1 - gamma) * EPS ** (1 / 8)
    if reach < np.sqrt(EPS) / 10:
        return gamma - step, gamma
    return gamma - min(step, reach), gamma + min(step, reach)


@unrecorded()
def _expand(tape: Any) -> Any:
    if is_traced([gate.data for gate in tape.operations]):
        gates = [Constant(wires=g.wires, gate=g) if g.data and not is_traced(g.data) else g for g in tape.operations]
        tape = tape.copy(operations=gates)
    return qp.gradients.param_shift.expand_transform(tape) if tape.shots else ([tape], lambda results: results[0])


def _difference_tapes(tape: Any) -> Any:
    """Central differences, in float64 whatever the caller's precision. Shots would drown those, so they get shifts."""
    if tape.shots:
        return qp.gradients.param_shift(tape)
    tapes, widths = [], []
    for i, (index, value) in enumerate(zip(tape.trainable_params, tape.get_parameters(), strict=True)):
        gate, _, place = tape.get_operation(i)
        value = np.asarray(qp.math.toarray(value), float)
        if isinstance(gate, Part) and place == gate.num_params - 1:
            low, high = np.vectorize(_gamma_points)(value)
        else:
            low, high = value - EPS ** (1 / 3), value + EPS ** (1 / 3)
        tapes += [tape.bind_new_parameters([point], [index]) for point in (low, high)]
        widths.append((high - low)[..., None])

    def slopes(results: Any) -> Any:
        found = tuple((high - low) / w for low, high, w in zip(results[::2], results[1::2], widths, strict=True))
        return found[0] if len(found) == 1 else found

    return tapes, slopes


_differences = qp.transform(_difference_tapes, expand_transform=_expand, final_transform=True)
