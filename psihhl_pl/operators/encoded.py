"""A user's own block encoding."""

import itertools
import math
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.devices.qubit import apply_operation

from ..errors import InputError, TooLargeError
from ..gates.operation import Gate, Wire
from ..gates.preparation import inverse
from ..gates.states import as_gates
from ..tools.caching import cached_property
from ..tools.inputs import EPS, brief, is_differentiated, labels_of, length, number_between, refuse_traced
from ..tools.limits import check_dimensions
from ..tools.matrices import Entries
from ..tools.queuing import unrecorded
from .base import Operator, as_size
from .encoding import Encoding, EncodingWires
from .hermitian import skew_norm
from .pennylane_blocks import as_written

_WIDEST_CHECKED = 10  # the most wires of a gate whose matrix is checked to be unitary
_MOST_SIMULATED = 24  # the most wires that are simulated, counting those that number the columns
_UNITARY = 1e-6  # the tolerance on unitarity, which lets single precision pass


class Encoded(Operator):
    """An operator from your own block encoding: ``normalisation`` times the block with the ``work`` wires at 0.

    The gates may be any unitary, such as ``qp.BlockEncode``, ``qp.PrepSelPrep`` or ``qp.FABLE``. Unless they are their
    own inverse and the block is Hermitian, one query runs them forwards and backwards, each under a control.

    Args:
        gates: an operation, a list of them, or a function without arguments.
        work: the work wires.
        normalisation: a number above 0. By default it undoes the division that one of those three templates has made,
            so that the operator is the matrix which you gave to the template. For other gates the default is 1.
        wires: the system's wires, most significant first. By default all the others, in rising order. Gates for ``b``
            or a quantity number them from 0. If they are strings, those gates may use them instead.

    Raises:
        InputError: if the gates are not unitary, if the wires clash, or if there is no ``normalisation`` and the
            matrix that you mean is not clear.

    >>> block = qp.BlockEncode(np.array([[0.5, 0.1], [0.0, 0.3]]), wires=[0, 1])
    >>> ph.operators.Encoded(block, work=[0], normalisation=10).matrix().round(9) + 0
    array([[5., 1.],
           [0., 3.]])
    """

    def __init__(self, gates: Any, work: Any, normalisation: float | None = None, *, wires: Any = None) -> None:
        given = as_gates(gates)
        if not given:
            raise InputError(
                f"gates is {brief(gates)}. Give a PennyLane operation, a list of them, or a function that applies them."
            )
        if is_differentiated([gate.data for gate in given]):
            raise refuse_traced("a gate's parameter")
        with unrecorded():
            simple = list(_simple(given))
            used = qp.wires.Wires.all_wires([gate.wires for gate in (*given, *simple)]).tolist()
            work, wires = _registers(used, work, wires)
            self._names, shape = list(dict.fromkeys(gate.name for gate in given)), None
            if normalisation is None:
                meant, normalisation, shape = as_written(given, work, wires)
                simple = simple if shape is None else list(_simple(meant))
            number = {wire: i for i, wire in enumerate([*work, *wires])}
            self._gates = tuple(gate.map_wires(number) for gate in simple)
        self._normalisation = number_between(normalisation, "normalisation", 0, np.inf)
        self._work, self._width, self.labels = len(work), len(number), labels_of(wires)
        self.shape = shape or (as_size(2 ** len(wires), "the block's size"),) * 2
        self.precision = 8 * EPS * math.sqrt(len(self._gates) + 1)

    def matrix(self) -> Entries:
        check_dimensions(*self.shape)
        step, columns = max(1, 2 ** (_MOST_SIMULATED - 2 - self._width)), np.eye(self.shape[1])
        block = np.hstack([self.times(columns[:, first : first + step]) for first in range(0, len(columns), step)])
        # An entry that is only the gates' rounding is 0, or scaling would lift it into a singular value.
        return np.where(np.abs(block) > self.rounding / len(block), block, 0)

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        product = self._run(vector, adjoint)[: self.shape[adjoint]]
        real = np.abs(product.imag).max() <= self.precision * np.abs(vector).max()
        return self._normalisation * (product.real if real else product)

    @cached_property
    def norm_bound(self) -> float:
        return self._normalisation

    @cached_property
    def rounding(self) -> float:
        return self._normalisation * self.precision

    @cached_property
    def hermitian(self) -> bool:
        if self.entries is None or self.shape[0] != self.shape[1]:
            return super().hermitian
        return skew_norm(self.entries) <= self.rounding or super().hermitian

    @unrecorded()
    def _run(self, vector: np.ndarray, backwards: bool) -> np.ndarray:
        """Apply the whole unitary to each column, which is padded with zeros."""
        if self._width > _MOST_SIMULATED:
            raise TooLargeError(
                f"the block encoding has {self._width} wires, and its products are found for {_MOST_SIMULATED} at "
                f"most. Give bounds=(lo, hi), and use ph.resources or ph.plan."
            )
        columns = np.pad(vector.reshape(len(vector), -1).T, [(0, 0), (0, 2**self._width - len(vector))])
        state = columns.astype(complex).reshape(-1, *[2] * self._width)
        for gate in inverse(self._gates) if backwards else self._gates:
            state = apply_operation(gate, state, is_state_batched=True)
        return state.reshape(len(state), -1).T.reshape(-1, *vector.shape[1:])

    def block_encoding(self) -> Encoding:
        def gates(place: EncodingWires) -> list[Gate]:
            own = dict(enumerate([*place.ancillas, *place.system]))
            placed = [gate.map_wires(own) for gate in self._gates]
            return [_controlled(gate, place.control[0]) for gate in placed] if place.control else placed

        self_inverse = False
        if self._width <= _MOST_SIMULATED - 4:
            state = np.random.default_rng(0).normal(size=2**self._width)
            gap = length(self._run(state, False) - self._run(state, True))
            self_inverse = gap <= 16 * self.precision * length(state)
        return Encoding(self._normalisation, self._work, 0, gates, self_inverse=self_inverse)

    def describe(self) -> str:
        return f"Encoded({', '.join(self._names[:3])}{', …' if self._names[3:] else ''})"

    def parameters(self) -> tuple[object, ...]:
        gates = [(f"{gate!r}{gate.wires}", *map(np.asarray, gate.data)) for gate in self._gates]
        return self._work, self._normalisation, *itertools.chain(*gates)


def _simple(gates: Iterable[Gate]) -> Iterator[Gate]:
    """Decompose the gates into ones that keep a control and their global phase. Some templates lose either."""
    for gate in gates:
        if isinstance(gate, qp.Barrier | qp.Identity | qp.Snapshot):
            continue
        whole = isinstance(gate, qp.GlobalPhase | qp.CNOT | qp.Toffoli | qp.QubitUnitary)
        if gate.has_decomposition and not whole and not (len(gate.wires) == 1 and gate.has_matrix):
            yield from _simple(gate.decomposition())
        elif isinstance(gate, qp.GlobalPhase):
            yield qp.GlobalPhase(float(gate.data[0]))
        else:
            matrix = np.asarray(gate.matrix(), complex) if gate.has_matrix else np.zeros((1, 1))
            checked = len(gate.wires) <= _WIDEST_CHECKED or not gate.has_matrix
            if matrix.ndim != 2 or (
                checked and not np.abs(matrix @ matrix.conj().T - np.eye(len(matrix))).max() <= _UNITARY
            ):
                raise InputError(
                    f"{gate.name} is not a unitary gate. Give only those; for a matrix itself, use ops.encode."
                )
            named = type(gate).__module__.startswith("pennylane.ops.qubit") or isinstance(gate, qp.CNOT | qp.Toffoli)
            yield gate if named and gate.has_decomposition else qp.QubitUnitary(matrix, gate.wires)


def _controlled(gate: Gate, control: Wire) -> Gate:
    return qp.PhaseShift(-gate.data[0], control) if isinstance(gate, qp.GlobalPhase) else qp.ctrl(gate, [control])


def _registers(used: list[Wire], work: Any, wires: Any) -> tuple[list[Wire], list[Wire]]:
    """Return the work wires and the system's wires, after checking them against the wires that the gates
    have `used`.
    """
    try:
        work = qp.wires.Wires(work).tolist()
        if wires is None:
            others = [wire for wire in used if wire not in work]
            wires = sorted(others, key=lambda wire: (0, wire) if isinstance(wire, numbers.Integral) else (1, str(wire)))
        wires = qp.wires.Wires(wires).tolist()
    except (qp.exceptions.WireError, TypeError) as error:
        raise InputError(f"work or wires is no list of different wires ({error}). Name each once.") from None
    if shared := [wire for wire in work if wire in wires]:
        raise InputError(f"the wires {brief(shared)} are both work wires and the system's. Name each once.")
    if stray := [wire for wire in used if wire not in work + wires]:
        raise InputError(f"the gates act on the wires {brief(stray)}, which are in neither work nor wires. Name them.")
    if idle := [wire for wire in work if wire not in used]:
        raise InputError(
            f"no gate acts on the work wires {brief(idle)}. Check their labels: the gates' are {brief(used)}."
        )
    if not wires:
        raise InputError("all the wires are work wires, so the block has no system. Name the system's with wires=.")
    return work, wires
