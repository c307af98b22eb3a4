"""The block encoding of a banded matrix with constant diagonals, as a sum of shifts in the Fourier basis."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp
import scipy.sparse

from ..gates.operation import Gate, Wire
from ..gates.preparation import diagonal, inverse, prepare
from ..tools.inputs import qubits_for
from ..tools.matrices import Entries
from .encoding import Encoding, EncodingWires


def constant_diagonals(matrix: Entries, most: int) -> dict[int, complex] | None:
    """Return each nonzero diagonal's value by column minus row, or None if one varies or they exceed `most`."""
    rows, columns = matrix.shape
    if (matrix != 0).sum() > most * min(rows, columns):
        return None
    entries = scipy.sparse.coo_array(matrix)
    nonzero = entries.data != 0
    values, offsets = entries.data[nonzero], (entries.col.astype(np.int64) - entries.row)[nonzero]
    found, first, index, counts = np.unique(offsets, return_index=True, return_inverse=True, return_counts=True)
    lengths = np.minimum(rows + np.minimum(found, 0), columns - np.maximum(found, 0))
    if len(found) > most or (counts != lengths).any() or (values != values[first][index]).any():
        return None
    return dict(zip(found.tolist(), values[first].tolist(), strict=True))


def shift_encoding(diagonals: dict[int, complex], shape: tuple[int, int], hermitian: bool, sign: int) -> Encoding:
    """Encode `sign` times a Hermitian banded matrix, or the dilation of another, in about log² of the rows gates.

    It encodes [[0, B], [B†, 0]], whose first wire says in which direction to shift. A non-Hermitian A is that B,
    and the wire is the system's first. A Hermitian A is B + B†, and the wire is an ancilla in |+⟩.
    The other ancillas number B's diagonals, and mark a shift past either end and a row or column of the padding.
    """
    shifts = diagonals
    if hermitian:
        upper = {abs(d): diagonals.get(abs(d), 0) / 2 + np.conj(diagonals.get(-abs(d), 0)) / 2 for d in diagonals}
        shifts = {d: sign * value * (2 if d else 1) for d, value in upper.items()}
    bits, normalisation = (len(shifts) - 1).bit_length(), float(sum(map(abs, shifts.values())))
    mark_count = 2 if min(shape) < 2 ** qubits_for(max(shape)) else 0
    offsets, values = np.zeros(2**bits, int), np.zeros(2**bits, complex)
    offsets[: len(shifts)], values[: len(shifts)] = list(shifts), list(shifts.values())

    def gates(place: EncodingWires) -> list[Gate]:
        wires, control = [*place.ancillas, *place.system], place.control
        index, (overflow, *rest) = wires[:bits], wires[bits:]
        marks, (direction, *position) = rest[:mark_count], rest[mark_count:]
        before = prepare(np.sqrt(np.abs(values) / normalisation), index)
        if hermitian:
            before.append(qp.Hadamard(direction))
        if marks:
            # Adding the padding's size carries into the mark just where the position is in the padding.
            padding = 2 ** len(position) - np.array(shape)
            before += _add(padding, [direction], [marks[0], *position]) + _add(-padding, [direction], position)
        idle = np.zeros(2 * len(offsets) * len(control), int)
        amounts, phases = np.r_[idle, offsets, -offsets], np.r_[idle, -np.angle(values), np.angle(values)]
        middle = _add(amounts, [*control, direction, *index], [overflow, *position], phases)
        swaps = [qp.X(direction), qp.SWAP(marks)] if marks else [qp.X(direction)]
        return [*before, *middle, *(qp.ctrl(gate, control) if control else gate for gate in swaps), *inverse(before)]

    return Encoding(normalisation, bits + 1 + mark_count + int(hermitian), 0, gates)


def _add(
    amounts: np.ndarray, selectors: Sequence[Wire], number: Sequence[Wire], phases: np.ndarray | float = 0.0
) -> list[Gate]:
    """Return gates that add `amounts[j]` to the register `number`, with the phase exp(i·phases[j]), in Fourier space.

    j is the integer that the wires `selectors` hold. The adder is Draper's (arXiv:quant-ph/0008033).
    """
    fourier, turns = [], []
    for j, wire in enumerate(number):
        fourier.append(qp.Hadamard(wire))
        fourier += [qp.ControlledPhaseShift(np.pi / 2**k, [later, wire]) for k, later in enumerate(number[j + 1 :], 1)]
        angles = 2 * np.pi * (amounts / 2 ** (len(number) - j) % 1)
        turns += [qp.SelectPauliRot(angles, selectors, wire, "Z")] if angles.any() else []
        phases = phases + angles / 2  # which turns each RZ into a phase shift
    return [*fourier, *turns, *diagonal(np.asarray(phases), selectors), *inverse(fourier)]
