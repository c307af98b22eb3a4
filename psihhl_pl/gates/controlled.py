"""Gates with many controls, in a number of CNOTs that grows linearly (Barenco et al., arXiv:quant-ph/9503016)."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pennylane as qp

from .kinds import ALMOST_TOFFOLI, ONE_END_OF_AND
from .operation import Gate, Part, Scalar, Wire

_MULTIPLEXED_CONTROLS = 6  # up to here a multiplexer's 2^k CNOTs are fewer than 24k − 72


def rotation_if(rotation: Gate, zeros: Sequence[Wire], ones: Sequence[Wire] = ()) -> Gate:
    """Return an RY or RZ that acts only if the wires `zeros` are all 0 and `ones` are all 1."""
    if not len(zeros) + len(ones):
        return rotation
    return qp.ctrl(rotation, [*zeros, *ones], [0] * len(zeros) + [1] * len(ones))


class AlmostToffoli(Part):
    """A Toffoli up to phases, in 3 CNOTs: it applies Y in place of X, and Z if only the first wire is 1."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Sequence[Wire]) -> list[Gate]:
        first, second, target = wires
        turn = [qp.T(target), qp.CNOT([second, target]), qp.adjoint(qp.T(target))]
        return [qp.Hadamard(target), *turn, qp.CNOT([first, target]), *turn, qp.Hadamard(target)]

    def adjoint(self) -> "AlmostToffoli":
        return type(self)(wires=self.wires)

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        return ALMOST_TOFFOLI


class AlmostAnd(AlmostToffoli):
    """An `And` in 3 CNOTs. Setting the target to 1 gives the phase i, and clearing it gives −i."""

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        return ALMOST_TOFFOLI + ONE_END_OF_AND


def controlled_rotation(
    angle: Scalar, axis: str, controls: Sequence[Wire], values: Sequence[bool], target: Wire
) -> list[Gate]:
    """Return simpler gates for a rotation about Y or Z if the controls have these `values`, with no work wire."""
    if len(controls) <= _MULTIPLEXED_CONTROLS:
        chosen = np.zeros((2,) * len(controls))
        chosen[tuple(map(int, values))] = 1
        return [qp.SelectPauliRot(angle * chosen.ravel(), controls, target, axis)]
    # X reverses a rotation, so the four quarters add up only if both halves of the controls flip the target.
    first, second = controls[: len(controls) // 2], controls[len(controls) // 2 :]
    rotation = qp.RY if axis == "Y" else qp.RZ
    half = [
        rotation(angle / 4, target),
        *_flip_with_borrowed_wires(first, target, second),
        rotation(-angle / 4, target),
        *_flip_with_borrowed_wires(second, target, first),
    ]
    flips = _flips(controls, values)
    return [*flips, *half, *half, *flips]


def controlled_not(
    controls: Sequence[Wire], values: Sequence[bool], target: Wire, work: Sequence[Wire], zeroed: bool
) -> list[Gate]:
    """Return gates that flip `target` if the controls have these `values`.

    At least one `work` wire is needed, and all of them are restored. `zeroed` says that they start in 0.
    """
    flips = _flips(controls, values)
    if len(controls) <= 2 or (len(work) >= len(controls) - 2 and not zeroed):
        return [*flips, *_flip_with_borrowed_wires(controls, target, work), *flips]
    if len(work) >= len(controls) - 2:
        ands = _and_ladder(controls, work)
        compute = [AlmostAnd(wires=wires) for wires in ands]
        return [*flips, *compute, qp.Toffoli([controls[-1], ands[-1][2], target]), *compute[::-1], *flips]
    if zeroed:
        # A full turn of any wire is the phase −1.
        turn = controlled_rotation(2 * np.pi, "Z", [*controls, target], [*values, True], work[0])
        return [qp.Hadamard(target), *turn, qp.Hadamard(target)]
    first, second = controls[: (len(controls) + 1) // 2], controls[(len(controls) + 1) // 2 :]
    half = [
        *_flip_with_borrowed_wires(first, work[0], [*second, target]),
        *_flip_with_borrowed_wires([*second, work[0]], target, first),
    ]
    return [*flips, *half, *half, *flips]


def _flips(controls: Sequence[Wire], values: Sequence[bool]) -> list[Gate]:
    """Return an X gate on each control whose required value is 0."""
    return [qp.X(wire) for wire, value in zip(controls, values, strict=True) if not value]


def _and_ladder(controls: Sequence[Wire], work: Sequence[Wire]) -> list[tuple[Wire, Wire, Wire]]:
    """Return the wires of the Toffolis that compute the AND of all controls but the last on a work wire."""
    return list(zip(controls[1:-1], [controls[0], *work], work, strict=False))


def _flip_with_borrowed_wires(controls: Sequence[Wire], target: Wire, borrowed: Sequence[Wire]) -> list[Gate]:
    """Return gates that flip `target` if all k controls are 1, using k − 2 `borrowed` wires in any state."""
    if len(controls) <= 2:
        return [qp.ctrl(qp.X(target), controls)]
    ands = _and_ladder(controls, borrowed)
    toggle = [AlmostToffoli(wires=wires) for wires in ands[:0:-1] + ands]
    last = qp.Toffoli([controls[-1], ands[-1][2], target])
    return [last, *toggle, last, *toggle]
