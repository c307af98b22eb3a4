"""Gate fusion, which turns a circuit into a few large operations for an ideal state-vector simulator.

Every matrix here is a product of the real gates' matrices. Nothing is known of the system that they solve. Gates are
multiplied where a rough model of Lightning's times, in nanoseconds, says that this pays.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pennylane as qp
from scipy.sparse import csr_matrix

from ..tools.limits import check_gates
from ..tools.queuing import unrecorded
from .blocks import DENSE_QUBITS, Block, has_matrix, multiplexed, native
from .operation import Gate, Part, Repeated, Varied, Wire

_CALL_OVERHEAD = 1e5  # the time to pass one operation through PennyLane, or to call SciPy
_SMALL_GATE, _SPARSE_GATE, _ENTRY = 0.5, 10, 1.3  # times for each amplitude. The last is also for each entry in a row.
_MULTIPLICATION = 15  # the time to multiply two entries in a sparse product
_MAX_MULTIPLICATIONS = 2**26  # in one product, which bounds its memory
_MAX_WIRES = 20
_SMALL_MATRIX = 2**10  # rows, up to which a gate that recurs is widened only once
_REPEATS = 256  # how often a step of a repeated block is taken to run
_RESIDUE = 2.0**-52  # what rounding leaves of an entry that cancels


class Fusion:
    """A fuser of gates for one simulator, which caches the parts that its circuits share.

    Args:
        qubits: the width of the simulator's state.
        sparse: whether the simulator applies sparse matrices.
    """

    def __init__(self, qubits: int, sparse: bool) -> None:
        self._qubits, self._amplitudes, self._sparse = qubits, 2.0**qubits, sparse
        self._cache: dict[object, tuple[qp.wires.Wires, list[Block]]] = {}

    def __deepcopy__(self, memo: object) -> "Fusion":
        return self

    @unrecorded()
    def __call__(self, gates: Iterable[Gate], from_zero: bool = False) -> list[Gate]:
        """Return the same unitary in fewer operations. No gate may have a trainable parameter.

        If the circuit runs `from_zero`, the gates that prepare each register become one `StatePrep`.
        """
        blocks = self._all_blocks(gates, repeated=False)
        preparation, blocks = _prepared(blocks, self._qubits // 2) if from_zero else ([], blocks)
        blocks = self._merged(blocks)
        made = {
            block: native(block.matrix, block.wires, self._sparse) if block.gate is None else [block.gate]
            for block in set(blocks)
        }
        return preparation + [gate for block in blocks for gate in made[block]]

    def _all_blocks(self, gates: Iterable[Gate], repeated: bool) -> list[Block]:
        return [block for gate in gates for block in self._blocks(gate, repeated)]

    def _blocks(self, gate: Gate, repeated: bool) -> list[Block]:
        """Return one gate as a list of `Block`s, each a gate for the simulator or a sparse product of gates.

        `repeated` says that the gate runs many times, so that multiplying its matrices out is more likely to pay.
        """
        if isinstance(gate, qp.ops.Adjoint) and not isinstance(gate.base, qp.operation.StatePrepBase):
            return [block.inverse for block in reversed(self._blocks(gate.base, repeated))]
        if qp.math.get_interface(*gate.data) not in ("numpy", "scipy"):
            gate = qp.ops.functions.bind_new_parameters(gate, [_in_float64(x) for x in qp.math.unwrap(gate.data)])
        if isinstance(gate, qp.SelectPauliRot):
            return [multiplexed(gate)]
        if isinstance(gate, Part):
            return self._cached(gate, repeated, lambda: self._of_part(gate, repeated))
        kept = isinstance(gate, qp.Barrier) or (isinstance(gate, qp.operation.StatePrepBase) and not repeated)
        if kept or has_matrix(gate) or not gate.has_decomposition:
            return [Block(tuple(gate.wires), gate)]
        return self._all_blocks(gate.decomposition(), repeated)

    def _cached(self, part: Part, role: Hashable, find: Callable[[], list[Block]], *ignored: str) -> list[Block]:
        """Return the fused form of the operation `part`, calling `find` only if no equal operation was fused before.

        The cache ignores wire labels and the hyperparameters named in `ignored`, and keeps one entry for each `role`.
        An operation with parameters is never cached.
        """
        settings = tuple(value for name, value in part.hyperparameters.items() if name not in ignored)
        if part.data or not _is_key(settings):
            return find()
        key = type(part), len(part.wires), settings, role
        if key not in self._cache:
            self._cache[key] = part.wires, find()
        wires, blocks = self._cache[key]
        wire_map = dict(zip(wires, part.wires, strict=True))
        moved = {block: block.moved(wire_map) for block in set(blocks)}
        return [moved[block] for block in blocks]

    def _of_part(self, part: Part, repeated: bool) -> list[Block]:
        if isinstance(part, Varied):
            return self._multiplied(self._of_varied(part.decomposition()), _REPEATS if repeated else 2)
        if isinstance(part, Repeated):
            return self._of_repeated(part)
        blocks = self._all_blocks(part.coarse_decomposition(), repeated)
        return self._multiplied(blocks, _REPEATS) if repeated else self._merged(blocks)

    def _of_varied(self, gates: list[Gate]) -> list[Block]:
        """Return the fused form of the `gates` of a step that is repeated with different angles.

        Each run of gates that the repetitions share is multiplied out once, if that saves time.
        """
        uses, known, blocks = Counter(map(id, gates)), dict[tuple[int, ...], list[Block]](), []
        for shared, group in itertools.groupby(gates, lambda gate: uses[id(gate)] > 1):
            run = list(group)
            if (key := tuple(map(id, run))) not in known:
                found = self._all_blocks(run, repeated=True)
                known[key] = self._multiplied(found, uses[key[0]]) if shared else found
            blocks += known[key]
        return blocks

    def _of_repeated(self, part: Repeated) -> list[Block]:
        """Return the blocks of a repeated part: square its step while that saves time, and repeat the last square."""

        def step() -> list[Block]:
            return self._multiplied(self._all_blocks(part.one_step(), repeated=True), _REPEATS)

        count, blocks = part.hyperparameters["count"], list[Block]()
        power = self._cached(part, ("squared", 0), step, "count")
        for squarings in range(1, count.bit_length()):
            squared = partial(self._multiplied, power * 2, max(_REPEATS, 2 * count))
            square = self._cached(part, ("squared", squarings), squared, "count") if len(power) == 1 else []
            if len(square) != 1:
                break
            blocks, power, count = blocks + power * (count % 2), square, count // 2
        check_gates(len(power) * count, "a repeated block")
        return blocks + power * count

    def _merged(self, blocks: list[Block]) -> list[Block]:
        """Return the `blocks` with neighbouring sparse matrices multiplied where that saves time in a single run."""
        merged: list[Block] = []
        for block in blocks:
            if merged and block.gate is None and merged[-1].gate is None and block is not merged[-1]:
                merged[-1:] = self._multiplied([merged[-1], block], 1)
            else:
                merged.append(block)
        return merged

    def _multiplied(self, blocks: list[Block], uses: int) -> list[Block]:
        """Return the `blocks` as one sparse matrix product if that saves time over `uses` runs, or else unchanged."""
        wires: tuple[Any, ...] = tuple(dict.fromkeys(wire for block in blocks for wire in block.wires))
        if all(isinstance(wire, int) for wire in wires):
            wires = tuple(sorted(wires))  # In this order a simulator reads its memory fastest.
        too_wide = len(wires) > (_MAX_WIRES if self._sparse else DENSE_QUBITS)
        if len(blocks) < 2 or too_wide or not all(map(_can_multiply, blocks)):
            return blocks
        apart, size = sum(map(self._time, blocks)), 2 ** len(wires)
        if _CALL_OVERHEAD * len(blocks) + _MULTIPLICATION * size * len(blocks) > uses * apart:
            return blocks
        product, widened = blocks[0].on(wires), cache(lambda block: block.on(wires))
        for done, block in enumerate(blocks[1:], 1):
            work = product.nnz * block.matrix.nnz / block.matrix.shape[0]
            if work > _MAX_MULTIPLICATIONS or _MULTIPLICATION * work * (len(blocks) - done) > uses * apart:
                return blocks
            product = (widened(block) if size <= _SMALL_MATRIX else block.on(wires)) @ product
            product.data[np.abs(product.data) < _RESIDUE] = 0
            product.eliminate_zeros()
        return [Block(wires, product=product)] if self._product_time(product) < apart else blocks

    def _time(self, block: Block) -> float:
        """Return the modelled time in nanoseconds for the simulator to apply the block."""
        if block.gate is None:
            return self._product_time(block.matrix)
        dense = isinstance(block.gate, qp.QubitUnitary)
        return _CALL_OVERHEAD + self._amplitudes * (_ENTRY * 2 ** len(block.wires) if dense else _SMALL_GATE)

    def _product_time(self, matrix: csr_matrix) -> float:
        size = matrix.shape[0]
        return _CALL_OVERHEAD + self._amplitudes * min(_SPARSE_GATE + _ENTRY * matrix.nnz / size, _ENTRY * size)


def _in_float64(value: np.ndarray) -> np.ndarray:
    return np.asarray(value, np.result_type(value, float))


def _is_key(value: object) -> bool:
    """Return whether a hyperparameter can be hashed and holds no gates, whose wires would not be relabelled."""
    if isinstance(value, tuple):
        return all(map(_is_key, value))
    return isinstance(value, Hashable) and not isinstance(value, qp.operation.Operator)


def _prepared(blocks: Sequence[Block], widest: int) -> tuple[list[Gate], list[Block]]:
    """Replace the opening gates of a circuit that starts in |0⟩ by a `StatePrep`; return it in a list, and the rest.

    Each group of wires is simulated separately until a step joins it to another group or makes it wider than `widest`
    wires, so that the device still runs all that follows the preparations.
    """
    states: dict[tuple[Wire, ...], np.ndarray] = {}
    closed: set[Wire] = set()
    others = []
    for block in blocks:
        touched = [wires for wires in states if not set(wires).isdisjoint(block.wires)]
        old = touched[0] if touched else ()
        wires = old + tuple(wire for wire in block.wires if wire not in old)
        given = isinstance(block.gate, qp.operation.StatePrepBase) and not touched
        fits = len(touched) < 2 and len(wires) <= widest and _can_multiply(block)
        if closed.intersection(block.wires) or not (given or fits):
            closed.update(block.wires, *touched)
            others.append(block)
            continue
        state = np.zeros(2 ** len(wires), complex)
        state[:: 2 ** (len(wires) - len(old))] = states.pop(old, 1)
        states[wires] = np.ravel(block.gate.state_vector()) if given and block.gate else block.on(wires) @ state
    if not states:
        return [], others
    return [qp.StatePrep(reduce(np.kron, states.values()), [wire for wires in states for wire in wires])], others


def _can_multiply(block: Block) -> bool:
    return block.gate is None or has_matrix(block.gate)
