"""The block encoding of a sum of Pauli words, by PREPARE and SELECT."""

from collections.abc import Sequence

import numpy as np
import pennylane as qp

from ..gates.controlled import almost_toffoli
from ..gates.operation import Gate, Wire
from ..gates.preparation import inverse, prepare
from ..problem.inputs import qubits_for
from ..problem.pauli import PauliSum
from ..problem.system import embedding_of
from .block import Encoding

Term = tuple[float, qp.pauli.PauliWord]
_CONTROLLED = {"X": qp.CNOT, "Y": qp.CY, "Z": qp.CZ}


class PauliEncoding(Encoding):
    """The ancillas number the words, and the normalisation is the sum of the coefficients' sizes."""

    @property
    def embedding(self) -> PauliSum:
        embedding = embedding_of(self.system)
        assert isinstance(embedding, PauliSum)
        return embedding

    @property
    def normalisation(self) -> float:
        return float(np.abs(self.embedding.ratios).sum()) * self.embedding.spectrum.high

    @property
    def ancillas(self) -> int:
        return qubits_for(len(self.embedding.words))

    @property
    def scratch(self) -> int:
        return self.ancillas

    def gates(self, wires: Sequence[Wire], control: Sequence[Wire]) -> list[Gate]:
        index, scratch, register = self.split(wires)
        ratios, labels = self.embedding.ratios, dict(enumerate(register))
        weights = np.zeros(2 ** len(index))
        weights[: len(ratios)] = np.abs(ratios) / np.abs(ratios).sum()
        spread = prepare(np.sqrt(weights), index)
        terms = [(ratio, word.map_wires(labels)) for ratio, word in zip(ratios, self.embedding.words, strict=True)]
        if control:
            return [*spread, *_select(terms, control[0], index, scratch), *inverse(spread)]
        # With no control, the first wire of the index is the control of each half.
        (first, *rest), half = index, len(weights) // 2
        lower, upper = (_select(part, first, rest, scratch) for part in (terms[:half], terms[half:]))
        return [*spread, qp.X(first), *lower, qp.X(first), *upper, *inverse(spread)]


def _select(terms: Sequence[Term], control: Wire, index: Sequence[Wire], scratch: Sequence[Wire]) -> list[Gate]:
    """The signed word that `index` numbers, if `control` is 1, by unary iteration (Babbush et al., arXiv:1805.03662).

    `qp.Select` undoes its ANDs by measurements or full Toffolis. This takes 7 CNOTs a word, besides the word's own.
    """
    if not terms:
        return []
    if len(terms) == 1:
        [(coefficient, word)] = terms
        letters = [_CONTROLLED[letter]([control, wire]) for wire, letter in word.items()]
        return [*letters, qp.Z(control)] if coefficient < 0 else letters
    (bit, *rest), (both, *spare), half = index, scratch, 2 ** (len(index) - 1)
    if len(terms) <= half:  # PREPARE leaves this bit at 0
        return _select(terms, control, rest, scratch)
    toffoli = almost_toffoli(control, bit, both)
    return [
        *(qp.X(bit), *toffoli, qp.X(bit)),
        *_select(terms[:half], both, rest, spare),
        qp.CNOT([control, both]),
        *_select(terms[half:], both, rest, spare),
        # Doing the AND gave the phase i to the lower half, and undoing it gives −i to the upper.
        *(qp.S(control), qp.Z(control), qp.Z(both), *toffoli),
    ]
