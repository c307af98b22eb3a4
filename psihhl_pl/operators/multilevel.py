"""A grid's operator in its multilevel frame: the node FᵀAF, the states Fᵀb, and the way back to x = F·y."""

import hashlib
import math
from dataclasses import replace

import numpy as np
import pennylane as qp
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..gates.arithmetic import flip_if, pattern_of
from ..gates.operation import Gate, Repeated, Wire
from ..gates.preparation import inverse, prepare, uniform
from ..gates.registers import controlled, split
from ..gates.states import Recipe, State, as_state, from_recipe
from ..tools.caching import cached_property
from ..tools.inputs import length, qubits_for
from ..tools.limits import MAX_SPARSE_DIMENSION, check_dimensions
from ..tools.matrices import Entries
from .base import Operator
from .combining import Factor, gram
from .diffusion import Edges, choose, grid_matrix
from .encoding import Encoding, EncodingWires
from .facts import SpectralFacts
from .field import field_of
from .frame import Frame
from .scaling import Readback, RightFactor

_MOST_LISTED = 256  # up to this many amplitudes of Fᵀb take fewer gates when listed, and no work wires
_QUICKLY_LISTED = 2**16  # up to this many points, ‖Fᵀv‖ is found by listing the vector


class Framed(Operator):
    """The node FᵀAF, which is G†G for G = √k·∇F, with √shift·F below it.

    Encoding F and A apart would gain nothing, since their normalisations multiply. If the node is `packed`, its basis
    states are the hats alone, numbered from 0, so that `y` can be measured entry by entry.
    """

    real = True

    def __init__(self, operator: Operator, frame: Frame, *, packed: bool) -> None:
        self.children, self.frame, self.packed = (operator,), frame, packed
        self.shape = (len(frame.codes) if packed else 2**frame.qubits,) * 2
        self._edges, grid = Edges(frame.grid), frame.grid
        # What each axis's slopes add to the normalisation, and last what the shift does.
        slopes = [4 * axis.weight * self._edges.greatest * frame.levels for axis in grid.axes]
        self._shares = [*slopes, grid.shift * float(frame.spans @ frame.spans)] if grid.shift else slopes

    @property
    def support(self) -> np.ndarray:
        """The basis states that stand for the multilevel frame's hat functions. All others are padding."""
        return np.arange(self.shape[0]) if self.packed else self.frame.codes

    def matrix(self) -> Entries:
        check_dimensions(self.frame.points, self.frame.points)
        columns = self.frame.restrict(self.frame.restrict(grid_matrix(self.frame.grid).toarray()).T)
        rows, places = np.nonzero(columns)
        return scipy.sparse.csr_array((columns[rows, places], (self.support[rows], self.support[places])), self.shape)

    def parameters(self) -> tuple[object, ...]:
        return (self.packed,)

    def spectral_facts(self) -> SpectralFacts:
        return SpectralFacts((0.0, math.fsum(self._shares)))

    def describe(self) -> str:
        return f"multilevel({self.children[0].expression})"

    def block_encoding(self) -> Encoding:
        frame = self.frame
        ancillas = (len(self._shares) - 1).bit_length() + self._edges.ancillas + frame.ancillas(sloped=True)
        found = gram(self._factor, math.fsum(self._shares), ancillas, frame.qubits)
        if not self.packed:
            return found
        padding, scratch = frame.qubits - qubits_for(self.shape[0]), max(found.scratch, frame.qubits - 3)
        return replace(found, basis=self._unpacking, padding_wires=padding, scratch=scratch)

    def _factor(self, ancillas: list[Wire], scratch: list[Wire], system: list[Wire]) -> Factor:
        frame, edges, axes = self.frame, self._edges, len(self.frame.widths)
        widths = (len(self._shares) - 1).bit_length(), edges.ancillas, frame.ancillas(sloped=True)
        (direction, weight, own), (level, *digits) = (
            split(ancillas, widths),
            split(system, [frame.level_wires, *frame.widths]),
        )
        directions = [pattern_of(index, direction) for index in range(axes)]
        gates = [*choose(self._shares, direction), *frame.spread(system, own, scratch, directions)]
        # The levels are summed by projecting on a state of theirs: even for a slope, and rising with M for the shift.
        levels, in_shift = uniform(frame.levels, level), scratch[: len(self._shares) - axes]
        if in_shift:
            gates += flip_if(pattern_of(axes, direction), in_shift[0])
            both = np.concatenate([_unit(weights, len(level)) for weights in (np.ones(frame.levels), frame.spans)])
            levels = prepare(both / 2**0.5, [*in_shift, *level])[1:]
        rest = scratch[len(in_shift) :]
        gates += [*inverse(levels), *edges.gates(digits, directions, weight, rest, unless=in_shift)]
        return Factor(gates, [*level, *weight, *own], rest[edges.dirty_scratch :])

    def _unpacking(self, wires: EncodingWires) -> list[Gate]:
        """Return gates on `wires.system` that take basis state j to the one holding hat function j's level and centre.

        They swap the two states for each j from the last down, since the second state is never below j.
        """
        gates = []
        for number, code in reversed(list(enumerate(self.frame.codes.tolist()))):
            changed = pattern_of(number ^ code, wires.system)
            if differing := [wire for wire in wires.system if changed[wire]]:
                pivot, pattern = differing[0], pattern_of(number, wires.system)
                alike = [qp.CNOT([pivot, wire]) for wire in differing[1:]]
                del pattern[pivot]  # the highest bit that differs, which is 0 in the number
                gates += [*alike, *flip_if(pattern, pivot, wires.scratch), *alike]
        return gates


def _unit(weights: np.ndarray, wires: int) -> np.ndarray:
    return np.pad(weights / length(weights), (0, 2**wires - len(weights)))


class Amplification(Repeated):
    """`count` rounds of amplitude amplification, each of which is the gates `step`."""

    def one_step(self) -> list[Gate]:
        return list(self.hyperparameters["step"])


class Restricted(Recipe):
    """The state Fᵀv of an `original` state v, prepared exactly.

    The gates of Fᵀ succeed with an amplitude that is known from ‖Fᵀv‖. One more ancilla lowers it to a value which a
    whole number of rounds of amplitude amplification raise to 1 (arXiv:quant-ph/0005055).
    """

    def __init__(self, frame: Frame, original: State) -> None:
        self.frame, self.original, self.size = frame, original, 2**frame.qubits
        self.field = field_of(original, frame.grid.shape)
        if self.field is None and frame.points > MAX_SPARSE_DIMENSION:
            raise InputError(
                f"on a grid of {frame.points:,} points, the multilevel frame needs b and an Overlap's state as fields "
                f"of that grid. Give ops.Field(values, {frame.grid.shape})."
            )
        self.ancillas = 1 + max(frame.ancillas(sloped=False), self.field.digit_ancillas if self.field else 0)

    @cached_property
    def norm(self) -> float:
        if self.field and self.frame.points > _QUICKLY_LISTED:
            try:
                return self.frame.restricted_norm(self.field)
            except TooLargeError:
                if self.frame.points > MAX_SPARSE_DIMENSION:
                    raise
        return length(self.frame.restrict(self.original.vector))

    @property
    def real(self) -> bool:
        return self.original.real

    @cached_property
    def digest(self) -> str:
        shape = [axis[:2] for axis in self.frame.grid.axes], self.frame.levels
        return hashlib.sha256(f"{shape}{self.original.digest}".encode()).hexdigest()

    def array(self) -> np.ndarray:
        if self.size > MAX_SPARSE_DIMENSION:
            raise TooLargeError(f"the frame's register has {self.frame.qubits} qubits, too many to list a state on.")
        entries = self.frame.restrict(self.original.vector)
        found = np.zeros(self.size, entries.dtype)
        found[self.frame.codes] = entries
        return found

    def gates(self, ancillas: list[Wire], scratch: list[Wire], system: list[Wire], control: list[Wire]) -> list[Gate]:
        frame, (coin, *own), clean = self.frame, ancillas, scratch[len(control) :]
        level, *digits = split(system, [frame.level_wires, *frame.widths])
        amplitude = min(self.norm / self.original.norm / length(frame.spans), 1.0)
        rounds = math.ceil(np.pi / (4 * math.asin(amplitude)) - 0.5 - 1e-12)
        attempt = [
            qp.RY(2 * math.acos(min(math.sin(np.pi / (4 * rounds + 2)) / amplitude, 1)), coin),
            *prepare(_unit(frame.spans, len(level)), level),
            *self._original_in_digits(own, clean, digits),
            *frame.spread(system, own, clean, None)[::-1],
        ]
        # No more clean wires than the attempt takes, or the reflection about 0 would want one for each other wire.
        spare = scratch[: max(frame.widths)]
        step = [*_negate_zero(ancillas, control, spare), *inverse(attempt)]
        step += [*_negate_zero([*ancillas, *system], control, spare), *attempt]
        step += [qp.Z(control) if control else qp.GlobalPhase(np.pi, wires=coin)]
        wires = list(dict.fromkeys(x for gate in step for x in (*gate.wires, *getattr(gate, "work_wires", ()))))
        amplified = [Amplification(wires=wires, step=tuple(step), count=rounds)] if rounds else []
        return [*controlled(attempt, control, *scratch[: len(control)]), *amplified]

    def _original_in_digits(self, ancillas: list[Wire], clean: list[Wire], digits: list[list[Wire]]) -> list[Gate]:
        if self.field:
            return self.field.in_digits(ancillas, clean, digits)
        shape = self.frame.grid.shape
        widths = [qubits_for(side) for side in shape]
        padded = np.pad(self.original.unit.reshape(shape), [(0, 2**w - n) for w, n in zip(widths, shape, strict=True)])
        return prepare(padded.ravel(), [wire for digit, w in zip(digits, widths, strict=True) for wire in digit[-w:]])


def _negate_zero(wires: list[Wire], control: list[Wire], clean: list[Wire]) -> list[Gate]:
    """Return the phase −1 where all the `wires` are 0 and the control is 1."""
    *others, last = wires
    turn = [qp.X(last), qp.Hadamard(last)]
    return [*turn, *flip_if(dict.fromkeys(control, 1) | dict.fromkeys(others, 0), last, clean), *turn[::-1]]


class FrameReadback(Readback):
    """The way between the user's vectors and those of a `Framed` node: Fᵀ on the left, and F on the right."""

    name = "the multilevel frame"

    def __init__(self, node: Framed) -> None:
        self.node, self.frame = node, node.frame

    def rhs(self, b: State) -> State:
        if self.node.packed:
            return as_state(self.frame.restrict(b.vector), self.node.shape[0], "the preconditioned b", "")
        return from_recipe(Restricted(self.frame, b), _MOST_LISTED)

    def dual(self, state: State) -> State:
        return self.rhs(state)

    def solution(self, y: np.ndarray) -> np.ndarray:
        return self.frame.prolong(y[self.node.support])

    def sides(self) -> tuple[object, object]:
        shape = self.frame.points, len(self.frame.codes) if self.frame.points <= MAX_SPARSE_DIMENSION else 0
        right = scipy.sparse.linalg.LinearOperator(shape, self.frame.prolong, self.frame.restrict, dtype=float)
        return right.T, right

    @cached_property
    def right_factor(self) -> RightFactor:  # type: ignore[override]
        side = self.frame.restrict(np.eye(self.frame.points)).T
        least, *_, greatest = np.sqrt(np.linalg.eigvalsh(side @ side.T)).tolist() * 2
        return RightFactor(greatest, side / greatest, least / greatest)
