"""State preparation and multiplexed rotations."""

import itertools
from collections.abc import Sequence

import numpy as np
import pennylane as qp
from pennylane.wires import WiresLike

from .controlled import rotation_if
from .operation import Gate, Scalar, Wire


def prepare(vector: np.ndarray, wires: Sequence[Wire]) -> list[Gate]:
    """Return gates that take |0⟩ to the unit `vector`, including its global phase.

    Unlike PennyLane's preparations, this keeps tiny amplitudes to rounding and spends no CNOT on real signs.
    """
    real = not np.iscomplexobj(vector)
    sizes, phases = (vector, np.zeros(len(vector))) if real else (np.abs(vector), np.angle(vector))
    levels = []
    for _ in wires:
        levels.append((2 * np.arctan2(sizes[1::2], sizes[::2]), phases[1::2] - phases[::2]))
        sizes, phases = np.hypot(sizes[::2], sizes[1::2]), (phases[::2] + phases[1::2]) / 2
    gates = [
        qp.SelectPauliRot(angles, wires[:i], wires[i], axis)
        for i, level in enumerate(reversed(levels))
        for angles, axis in zip(level, "YZ", strict=True)
        if angles.any()
    ]
    return gates if real else [*gates, qp.GlobalPhase(-phases[0], wires=wires[0])]


def uniform(size: int, wires: Sequence[Wire]) -> list[Gate]:
    """Return gates that take |0⟩ to equal amplitudes on the first `size` basis states, with a few gates a wire.

    Each binary 1 of `size` stands for a block of states. The wires of those bits first choose the block, in unary.
    """
    low = list(reversed(wires))
    ones = [place for place in range(size.bit_length()) if size >> place & 1]
    gates, above = [], list[Wire]()
    for place in reversed(ones[1:]):
        angle = 2 * np.arccos(np.sqrt(2**place / (size % 2 ** (place + 1))))
        gates.append(rotation_if(qp.RY(angle, low[place]), [], above))
        above = [low[place]]
    gates += [qp.Hadamard(wire) for wire in low[: ones[0]]]
    for start, stop in itertools.pairwise(ones):
        gates += [rotation_if(qp.RY(np.pi / 2, wire), [low[stop]]) for wire in low[start:stop]]
    return gates


def diagonal(phases: np.ndarray, wires: Sequence[Wire]) -> list[Gate]:
    """Return gates that multiply basis state j by exp(i·phases[j]), including the global phase."""
    gates = []
    for i in reversed(range(len(wires))):
        if (angles := phases[1::2] - phases[::2]).any():
            gates.append(qp.SelectPauliRot(angles, wires[:i], wires[i], "Z"))
        phases = (phases[::2] + phases[1::2]) / 2
    return [*gates, qp.GlobalPhase(-phases[0], wires=wires[0])] if phases[0] else gates


def inverse(gates: Sequence[Gate]) -> list[Gate]:
    """Return the gates that undo `gates`. A gate object that appears several times gets one shared inverse."""
    inverses = {key: qp.adjoint(gate) for key, gate in {id(gate): gate for gate in gates}.items()}
    return [inverses[id(gate)] for gate in reversed(gates)]


def gray_angles(angles: Scalar, controls: int) -> Scalar:
    """Return the angles of the plain rotations that make up a multiplexer with these `angles`.

    They are the normalised Walsh-Hadamard transform of the last axis, in Gray-code order. PennyLane's own transform
    uses matrix products, on which JAX 0.7.1 aborts when it compiles a QNode for lightning.
    """
    for _ in range(controls):
        even, odd = angles[..., ::2], angles[..., 1::2]
        angles = qp.math.concatenate([even + odd, even - odd], axis=-1) / 2
    steps = np.arange(2**controls)
    return angles[..., steps ^ (steps >> 1)]


def multiplexer(angles: Scalar, wires: WiresLike, axis: str) -> list[Gate]:
    """Return the decomposition of `SelectPauliRot` into rotations and CNOTs, in Gray-code order.

    PennyLane's own form drops small angles, so its depth is not known, and breaks gradients under `qp.ctrl` and
    `qp.adjoint`.
    """
    *controls, target = wires
    rotation, gates = qp.RY if axis == "Y" else qp.RZ, []
    for step, angle in enumerate(qp.math.T(gray_angles(angles, len(controls))), start=1):
        gates.append(rotation(angle, target))
        if controls:
            gates.append(qp.CNOT([controls[-min((step & -step).bit_length(), len(controls))], target]))
    return gates
