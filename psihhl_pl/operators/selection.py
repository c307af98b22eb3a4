"""The block encoding of a sum of Pauli words, by PREPARE and SELECT."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pennylane as qp

from ..gates.controlled import AlmostToffoli
from ..gates.operation import Gate, Wire
from ..gates.preparation import inverse, prepare
from ..tools.inputs import qubits_for
from .encoding import Encoding, Place

Terms: TypeAlias = dict[qp.pauli.PauliWord, complex]

Term = tuple[complex, qp.pauli.PauliWord]
_CONTROLLED = {"X": qp.CNOT, "Y": qp.CY, "Z": qp.CZ}


def pauli_encoding(terms: Sequence[Term], unit: float) -> Encoding:
    """Of `unit` times their sum. The ancillas number the words, and the normalisation sums the coefficients' sizes."""
    coefficients, bits = np.array([coefficient for coefficient, _ in terms]), qubits_for(len(terms))
    sizes, real = np.abs(coefficients), not coefficients.imag.any()

    def gates(place: Place) -> list[Gate]:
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
    """The signed word that `index` numbers, if `control` is 1, by unary iteration (Babbush et al., arXiv:1805.03662).

    `qp.Select` undoes its ANDs by measurements or full Toffolis. This takes 7 CNOTs a word, besides the word's own.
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
    toffoli = AlmostToffoli(wires=[control, bit, both])
    return [
        *(qp.X(bit), toffoli, qp.X(bit)),
        *_select(terms[:half], both, rest, spare),
        qp.CNOT([control, both]),
        *_select(terms[half:], both, rest, spare),
        # Doing the AND gave the phase i to the lower half, and undoing it gives −i to the upper.
        *(qp.S(control), qp.Z(control), qp.Z(both), toffoli),
    ]
