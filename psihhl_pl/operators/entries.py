"""A block encoding from a matrix's entries: by its diagonals, or by its Pauli words with PREPARE and SELECT."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pennylane as qp
import scipy.linalg
import scipy.sparse

from ..gates.arithmetic import add, flip_from, flip_if, pattern_of
from ..gates.controlled import AlmostAnd
from ..gates.operation import Gate, Wire
from ..gates.preparation import diagonal, inverse, prepare
from ..tools.inputs import EPS, qubits_for
from ..tools.limits import check_memory
from ..tools.matrices import Entries, dense
from .combining import Shape, hermitian_part, identity, scaled, summed
from .encoding import Encoding, EncodingWires

# By offset, column minus row: one number for the whole diagonal, or its entries.
Diagonals: TypeAlias = dict[int, np.ndarray]

Terms: TypeAlias = dict[qp.pauli.PauliWord, complex]
Term: TypeAlias = tuple[complex, qp.pauli.PauliWord]
_CONTROLLED = {"X": qp.CNOT, "Y": qp.CY, "Z": qp.CZ}
_MOST_ROWS_IN_WORDS = 1024  # a million words, which take a second to find
_CNOTS_A_WORD = 7  # the CNOTs that select a Pauli word, besides those of its letters
_CNOTS_A_WIRE = 36  # for three of the increments in a shift, at two Toffolis each


def by_entries(matrix: Entries, hermitian: bool) -> Encoding:
    """Return the encoding by diagonals or by Pauli words, whichever has the least normalisation times CNOTs."""
    (rows, columns), width = matrix.shape, qubits_for(max(matrix.shape))
    diagonals = diagonals_of(matrix)
    banded = by_diagonals((rows, columns), diagonals, hermitian)
    if max(rows, columns) > _MOST_ROWS_IN_WORDS:
        return banded
    weights = _word_weights(dense(matrix), hermitian)
    flips, signs = np.nonzero(weights)
    each = [(2**width if values.ndim else 0) + (_CNOTS_A_WIRE * width if k else 0) for k, values in diagonals.items()]
    in_words = _CNOTS_A_WORD * len(flips) + int(np.bitwise_count(flips | signs).sum())
    if banded.total_normalisation * sum(each) <= np.abs(weights).sum() * in_words:
        return banded
    terms = {_word(int(x), int(z), width): weights[x, z] for x, z in zip(flips, signs, strict=True)}
    return by_words(terms, square=rows == columns)


def by_words(terms: Terms, *, square: bool = True) -> Encoding:
    """Return the encoding of a sum of Pauli words. If the matrix is `square`, the identity word becomes the shift."""
    terms = dict(terms)
    shift = terms.pop(qp.pauli.PauliWord({}), 0.0) if square else 0.0
    if not terms:
        return identity(shift)
    return replace(pauli_encoding([(c, word) for word, c in terms.items()], 1.0), shift=shift)


def _word_weights(matrix: np.ndarray, hermitian: bool) -> np.ndarray:
    """Return the coefficient of each Pauli word in `matrix`, indexed by two bit masks `[x, z]`.

    The word has X where only x has a bit, Z where only z has one, and Y where both have.
    """
    size = 2 ** qubits_for(max(matrix.shape))
    # A square matrix is padded with the mean of its diagonal, which goes into the shift.
    padded = np.eye(size, dtype=complex) * (matrix.diagonal().mean() if len(set(matrix.shape)) == 1 else 0)
    padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    index = np.arange(size)
    weights = padded[index[:, None] ^ index, index] @ scipy.linalg.hadamard(size, float) / size
    weights *= np.array([1, -1j, -1, 1j])[np.bitwise_count(index[:, None] & index) % 4]
    weights = weights.real if hermitian else weights
    return np.where(np.abs(weights) > 4 * EPS * np.abs(weights).max(), weights, 0)


def _word(flips: int, signs: int, width: int) -> qp.pauli.PauliWord:
    x, z = (pattern_of(mask, range(width)) for mask in (flips, signs))
    return qp.pauli.PauliWord({wire: "IXZY"[x[wire] + 2 * z[wire]] for wire in range(width)})


def diagonals_of(matrix: Entries) -> Diagonals:
    entries = scipy.sparse.coo_array(matrix)
    offsets = np.unique((entries.col.astype(np.int64) - entries.row)[entries.data != 0]).tolist()
    check_memory(
        16.0 * len(offsets) * max(matrix.shape), "listing A's diagonals", "Compose it from psihhl_pl.operators."
    )
    return {offset: compact(matrix.diagonal(offset)) for offset in offsets}


def compact(values: np.ndarray) -> np.ndarray:
    """Return `values` as a single number if they are all equal, and otherwise as they are."""
    return np.array(values.flat[0]) if (values == values.flat[0]).all() else values


def by_diagonals(shape: Shape, diagonals: Diagonals, hermitian: bool) -> Encoding:
    """Return the encoding of a matrix as the sum of its diagonals.

    A Hermitian matrix is encoded as the Hermitian part of its upper triangle, with the off-diagonals doubled.
    """
    if hermitian:
        diagonals = {k: 2 * values if k else values.real for k, values in diagonals.items() if k >= 0}
    found = summed([_diagonal(shape, offset, values) for offset, values in diagonals.items()])
    return hermitian_part(found) if hermitian else found


def _diagonal(shape: Shape, offset: int, values: np.ndarray) -> Encoding:
    """Return the block encoding of a matrix of that `shape` whose only nonzero diagonal holds `values`.

    `offset` is the diagonal's column minus its row, and `values` may be one number for all of it. An ancilla weights or
    drops each column, and a subtraction finds its row.
    """
    width, first, stop = qubits_for(max(shape)), max(offset, 0), min(shape[1], shape[0] + offset)
    centre = 0.0
    if not offset and shape[0] == shape[1]:
        centre = values.real.min() / 2 + values.real.max() / 2
        if np.iscomplexobj(values):
            centre += 1j * (values.imag.min() / 2 + values.imag.max() / 2)
    values = values - centre
    size = float(np.abs(values).max())
    if not size:
        return identity(centre)

    def constant(place: EncodingWires) -> list[Gate]:
        [dropped], clean, column, control = place
        outside = [*flip_if(dict.fromkeys(control, 1), dropped), *flip_from(first, column, dropped, clean, control)]
        return [*outside, *flip_from(stop, column, dropped, clean, control), *add(-offset, column, clean, control)]

    def varying(place: EncodingWires) -> list[Gate]:
        [dropped], clean, column, control = place
        weights = np.pad(values / size, (first, 2**width - stop))
        sizes, phases = (np.abs(weights), np.angle(weights)) if np.iscomplexobj(weights) else (weights, 0 * weights)
        idle = np.zeros(len(weights) * len(control))
        return [
            qp.CZ([*control, dropped]) if control else qp.Z(dropped),
            qp.SelectPauliRot(np.r_[idle, 2 * np.arccos(np.clip(sizes, -1, 1))], [*control, *column], dropped, "Y"),
            *diagonal(np.r_[idle, phases], [*control, *column]),
            *add(-offset, column, clean, control),
        ]

    if not values.ndim:
        return scaled(Encoding(1.0, 1, width, constant, self_inverse=False), complex(values))
    symmetric = not (offset or np.iscomplexobj(values))
    return Encoding(size, 1, width - 1 if offset else 0, varying, shift=centre, self_inverse=symmetric)


def pauli_encoding(terms: Sequence[Term], unit: float) -> Encoding:
    """Return the encoding of `unit` times the sum of the Pauli `terms`, by PREPARE and SELECT.

    The ancillas number the words, and the normalisation is `unit` times the 1-norm of the coefficients.
    """
    coefficients, bits = np.array([coefficient for coefficient, _ in terms]), qubits_for(len(terms))
    sizes, real = np.abs(coefficients), not coefficients.imag.any()

    def gates(place: EncodingWires) -> list[Gate]:
        index, scratch, register, control = place
        spread = prepare(np.sqrt(np.pad(sizes / sizes.sum(), (0, 2**bits - len(sizes)))), index)
        placed = [(coefficient, word.map_wires(dict(enumerate(register)))) for coefficient, word in terms]
        if control:
            return [*spread, *_select(placed, control[0], index, scratch), *inverse(spread)]
        # With no control, the first wire of the index is the control of each half.
        (first, *rest), half = index, 2 ** (bits - 1)
        lower, upper = (_select(part, first, rest, scratch) for part in (placed[:half], placed[half:]))
        return [*spread, qp.X(first), *lower, qp.X(first), *upper, *inverse(spread)]

    return Encoding(float(sizes.sum()) * unit, bits, bits, gates, self_inverse=real)


def _select(terms: Sequence[Term], control: Wire, index: Sequence[Wire], scratch: Sequence[Wire]) -> list[Gate]:
    """Return gates that apply the Pauli word numbered `index`, with its coefficient's phase, if `control` is 1.

    They use unary iteration (Babbush et al., arXiv:1805.03662).

    `qp.Select` undoes its ANDs by measurements or full Toffolis. This takes one Toffoli a word on an
    error-corrected machine, and 7 CNOTs on a chip, besides the word's own.
    """
    if not terms:
        return []
    if len(terms) == 1:
        [(coefficient, word)] = terms
        letters = [_CONTROLLED[letter]([control, wire]) for wire, letter in word.items()]
        if coefficient.imag:
            return [*letters, qp.PhaseShift(float(np.angle(coefficient)), control)]
        return [*letters, qp.Z(control)] if coefficient.real < 0 else letters
    (bit, *rest), (both, *spare), half = index, scratch, 2 ** (len(index) - 1)
    if len(terms) <= half:  # PREPARE leaves this bit at 0
        return _select(terms, control, rest, scratch)
    toffoli = AlmostAnd(wires=[control, bit, both])
    return [
        *(qp.X(bit), toffoli, qp.X(bit)),
        *_select(terms[:half], both, rest, spare),
        qp.CNOT([control, both]),
        *_select(terms[half:], both, rest, spare),
        # Doing the AND gave the phase i to the lower half, and undoing it gives −i to the upper.
        *(qp.S(control), qp.Z(control), qp.Z(both), toffoli),
    ]
