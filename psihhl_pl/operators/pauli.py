"""A sum of Pauli words as an operator, without its matrix."""

from collections.abc import Hashable, Sequence

import numpy as np
import pennylane as qp
import scipy.sparse

from ..errors import InputError
from ..tools.caching import cached_property
from ..tools.inputs import as_array, qubits_for, whole_number
from ..tools.limits import MAX_DIMENSION, check_dimensions
from ..tools.matrices import Entries
from .base import Operator
from .encoding import Encoding
from .entries import Terms, by_words
from .facts import SpectralFacts, sum_of_ends

_MOST_LISTED = 2**22  # entries of its sparse matrix past the dense limit: about a second to build


def pauli_terms(operator: qp.operation.Operator, order: Sequence[Hashable], name: str) -> Terms | None:
    """Return each Pauli word of `operator`, on wires 0 … n−1, with its coefficient, or None if it is no such sum."""
    sentence = getattr(operator, "pauli_rep", None)
    if sentence is None:
        return None
    coefficients = as_array(list(sentence.values()) or [0], name)
    position = {wire: i for i, wire in enumerate(order)}
    return {word.map_wires(position): c for word, c in zip(sentence, coefficients, strict=False) if c}


def is_real(terms: Terms) -> bool:
    return all((c * 1j ** list(word.values()).count("Y")).imag == 0 for word, c in terms.items())


class Words(Operator):
    """A sum of Pauli words on wires 0 … n−1."""

    def __init__(self, terms: Terms, qubits: int) -> None:
        if not terms:
            raise InputError("A is zero, so there is nothing to invert. Give a nonzero operator.")
        self.shape, self.terms = (2**qubits, 2**qubits), terms

    def matrix(self) -> Entries:
        if self.shape[0] > MAX_DIMENSION and self.shape[0] * (len(self.terms) + 4) > _MOST_LISTED:
            check_dimensions(*self.shape)
        wires = range(qubits_for(self.shape[0]))
        matrix = scipy.sparse.csr_array(qp.pauli.PauliSentence(self.terms).to_mat(wire_order=wires, format="csr"))
        return matrix.real if self.real else matrix

    @cached_property
    def real(self) -> bool:
        return is_real(self.terms)

    def spectral_facts(self) -> SpectralFacts:
        if np.iscomplex(list(self.terms.values())).any():
            return SpectralFacts()
        mean = np.real(self.terms.get(qp.pauli.PauliWord({}), 0.0))
        rest = sum(abs(c) for word, c in self.terms.items() if word)
        return SpectralFacts((sum_of_ends([mean, -rest], -1), sum_of_ends([mean, rest], +1)))

    def block_encoding(self) -> Encoding:
        return by_words(self.terms)

    def parameters(self) -> tuple[object, ...]:
        return self.shape, [(sorted(word.items()), complex(c)) for word, c in self.terms.items()]

    def describe(self) -> str:
        return f"encode({len(self.terms)} Pauli words)"


class PauliSum(Words):
    """A Hermitian sum of Pauli words that the user gave with bounds. It is evolved by Trotter steps.

    `operation` is the user's PennyLane operator, and `steps` the user's number of steps, if any.
    """

    def __init__(self, operation: qp.operation.Operator, terms: Terms, qubits: int, steps: int | None) -> None:
        super().__init__(terms, qubits)
        self.operation = operation
        self.steps = None if steps is None else whole_number(steps, "trotter_steps", 1, 10**9)

    def parameters(self) -> tuple[object, ...]:
        return *super().parameters(), self.steps
