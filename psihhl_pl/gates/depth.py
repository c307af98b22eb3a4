"""The depth of a circuit, in all its lowered gates or in its rotations alone, found without writing it out."""

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pennylane as qp

from ..tools.queuing import unrecorded
from .arithmetic import And
from .controlled import AlmostToffoli
from .kinds import are_rotations
from .lowering import Backwards, pieces_of
from .operation import Gate, Memoised, Repeated, Unlisted, Wire
from .preparation import gray_angles, inverse

_TOFFOLIS = qp.Toffoli, And, AlmostToffoli


@unrecorded()
def depth_of(gates: Iterable[Gate], qubits: int) -> int:
    """Return the layers of lowered gates in a circuit on wires 0 … qubits−1."""
    return int(_Timing().advance(np.zeros((qubits, 1)), range(qubits), gates).max())


@unrecorded()
def rotation_depth_of(gates: Iterable[Gate], qubits: int) -> int:
    """Return the most rotations on any path through a circuit on wires 0 … qubits−1. A Toffoli is one gate."""
    return int(_RotationTiming().advance(np.zeros((qubits, 1)), range(qubits), gates).max())


class _Timing:
    """A schedule that finds when each wire is next free, if every lowered gate takes one unit of time.

    A gate's effect on those times is linear in the (max, +) algebra. So a whole block of gates has a "map": a matrix
    whose entry (i, j) is the longest path from input wire j to output wire i. Repeating a block takes a power of it.
    """

    cnot_time = 1

    def __init__(self) -> None:
        self.powers: dict[Hashable, list[np.ndarray]] = {}  # the powers 1, 2, 4, … of each repeated step's map
        self.toffolis: dict[str, np.ndarray] = {}  # the map of each kind, since lowering every one is slow

    def toffoli(self, gate: Gate) -> np.ndarray:
        """Return the 3×3 matrix of longest paths from input to output wires of a Toffoli-like gate, cached by name."""
        if gate.name not in self.toffolis:
            self.toffolis[gate.name] = self.advance(_identity_map(3), gate.wires, pieces_of([gate]))
        return self.toffolis[gate.name]

    def memoised(self, part: Memoised, inverted: bool) -> np.ndarray:
        """Return the cached longest paths from input to output wires of `part`, or of its inverse if `inverted`."""
        if (key := (type(self).__name__, inverted)) not in part.memo:
            gates = inverse(part.pieces()) if inverted else part.pieces()
            part.memo[key] = self.advance(_identity_map(len(part.wires)), part.wires, gates)
        return part.memo[key]

    def duration(self, gate: Gate) -> int:
        return 1

    def elapsed(self, multiplexer: Gate, rotations: np.ndarray) -> np.ndarray:
        """Return the depth of a multiplexed rotation up to each count in `rotations`, with a CNOT after each."""
        return 2 * rotations

    def advance(self, times: np.ndarray, rows: Sequence[Wire], gates: Iterable[Gate]) -> np.ndarray:
        """Add the depth of the `gates` to `times`, the time at which each wire is next free, in place, and return it.

        `times` has a row for each wire in `rows`. Its columns advance independently, so it may be a matrix of longest
        paths.
        """
        row = {wire: i for i, wire in enumerate(rows)}
        for piece in pieces_of(gates, whole=(*_TOFFOLIS, Memoised)):
            wires = [row[wire] for wire in piece.wires]
            base = piece.base if isinstance(piece, qp.ops.Adjoint) else piece
            if isinstance(base, Memoised):
                times[wires] = _max_plus_product(self.memoised(base, inverted=base is not piece), times[wires])
            elif isinstance(piece, Repeated):
                for step in self.steps(piece):
                    times[wires] = _max_plus_product(step, times[wires])
            elif isinstance(piece, qp.SelectPauliRot | Unlisted) and len(wires) > 1:
                # The target is in every gate. Control j from the last first meets it after 2^j rotations, where it
                # may make the target wait, and leaves as many before the end (the first control, at the end).
                controls, target = wires[-2::-1], wires[-1]
                size, first = 2 ** len(controls), 2 ** np.arange(len(controls))
                arrives, leaves = self.elapsed(piece, np.array([first, [*(size - first[:-1]), size]]))
                delay = np.max([times[target], *(times[controls] + self.cnot_time - arrives[:, None])], axis=0)
                times[controls], times[target] = delay + leaves[:, None], delay + leaves[-1]
            elif len(wires) == 3 and not isinstance(piece, qp.Barrier):
                times[wires] = _max_plus_product(self.toffoli(piece), times[wires])
            elif not isinstance(piece, qp.Barrier):
                times[wires] = times[wires].max(axis=0) + self.duration(piece)
        return times

    def steps(self, block: Repeated) -> list[np.ndarray]:
        """Return the matrices of longest paths whose (max, +) product is that of the repeated operation `block`.

        There is one for 2^j repetitions for each bit j that is set in the number of repetitions.
        """
        count, key = block.hyperparameters["count"], _step_key(block)
        if key not in self.powers:
            self.powers[key] = [self.advance(_identity_map(len(block.wires)), block.wires, block.one_step())]
        powers = self.powers[key]
        while len(powers) < count.bit_length():
            # Once squaring has only added a constant, squaring again adds twice as much.
            last = powers[-1]
            if len(powers) > 1 and np.array_equal(last, powers[-2] + (growth := last.max() - powers[-2].max())):
                powers.append(last + 2 * growth)
            else:
                powers.append(_max_plus_product(last, last))
        return [power for place, power in enumerate(powers) if count >> place & 1]


class _RotationTiming(_Timing):
    """A schedule in which only rotations take time."""

    cnot_time = 0

    def toffoli(self, gate: Gate) -> np.ndarray:
        return np.zeros((3, 3))

    def duration(self, gate: Gate) -> int:
        return int(are_rotations(gate.data[0], 1)[0]) if gate.data else int(isinstance(gate, Unlisted))

    def elapsed(self, multiplexer: Gate, rotations: np.ndarray) -> np.ndarray:
        if isinstance(multiplexer, Unlisted):
            return rotations
        controls = len(multiplexer.wires) - 1
        return np.cumsum(are_rotations(gray_angles(multiplexer.data[0], controls), 2**controls))[rotations - 1]


def _step_key(block: Repeated) -> Hashable:
    """Return a cache key that is equal for `Repeated` operations which repeat the same gates, however many times."""
    if isinstance(block, Backwards):
        return "backwards", _step_key(block.hyperparameters["block"])
    return type(block), len(block.wires), *(x for name, x in block.hyperparameters.items() if name != "count")


def _identity_map(wires: int) -> np.ndarray:
    """Return the matrix of longest paths through an empty circuit on that many `wires`: 0 on the diagonal, else −∞."""
    return np.where(np.eye(wires), 0, -np.inf)


def _max_plus_product(step: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the (max, +) product of the map `step` with `times`, which gives the times after that step."""
    return np.array([(row[:, None] + times).max(axis=0) for row in step])
