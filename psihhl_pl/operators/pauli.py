"""A sum of Pauli words as the operator that HHL inverts, without its matrix."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pennylane as qp
import scipy.sparse

from ..errors import InputError
from ..tools.inputs import as_array, length, qubits_for, whole_number
from ..tools.limits import MAX_DIMENSION, check_dimensions
from .analysis import Analysis
from .base import Operator
from .eigenbasis import Evolution
from .encoding import Encoding
from .entries import by_words
from .known import Known
from .scaling import Entries
from .selection import Term, Terms, pauli_encoding
from .spectrum import Bounds, Spectrum
from .trotter import Trotter

_MOST_LISTED = 2**22  # entries of its sparse matrix past the dense limit: about a second to build


def pauli_terms(operator: qp.operation.Operator, order: Sequence[Hashable], name: str) -> Terms | None:
    """Each Pauli word of `operator`, on wires 0 … n−1, with its coefficient; None if it is no such sum."""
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
        self.shape, self._terms = (2**qubits, 2**qubits), terms

    def matrix(self) -> Entries:
        if self.shape[0] > MAX_DIMENSION and self.shape[0] * (len(self._terms) + 4) > _MOST_LISTED:
            check_dimensions(*self.shape)
        wires = range(qubits_for(self.shape[0]))
        matrix = scipy.sparse.csr_array(qp.pauli.PauliSentence(self._terms).to_mat(wire_order=wires, format="csr"))
        return matrix.real if self._real else matrix

    @cached_property
    def _real(self) -> bool:
        return is_real(self._terms)

    @cached_property
    def _known(self) -> Known:
        if np.iscomplex(list(self._terms.values())).any():
            return Known()
        mean = np.real(self._terms.get(qp.pauli.PauliWord({}), 0.0))
        rest = sum(abs(c) for word, c in self._terms.items() if word)
        return Known(interval=(mean - rest, mean + rest))

    @cached_property
    def _encoding(self) -> Encoding:
        return by_words(self._terms)

    def _description(self) -> tuple[object, ...]:
        return self.shape, [(sorted(word.items()), complex(c)) for word, c in self._terms.items()]

    def _text(self) -> str:
        return f"encode({len(self._terms)} Pauli words)"


class PauliSum(Words):
    """A Hermitian sum of Pauli words whose `bounds` are known. `steps` is the user's number of Trotter steps."""

    _composed = False
    _modelled = False  # as its eigenvectors are never computed for its circuits

    def __init__(self, given: qp.operation.Operator, terms: Terms, qubits: int, steps: int | None) -> None:
        super().__init__(terms, qubits)
        self._operation = given
        self._steps = None if steps is None else whole_number(steps, "trotter_steps", 1, 10**9)

    @property
    def _given(self) -> object:
        return self._operation

    def _spectrum(self, bounds: Bounds | None, definite: str | None) -> Spectrum:
        assert bounds is not None
        (low, high), sign = bounds, -1 if definite == "negative" else 1
        # Traces give the eigenvalues' mean and root mean square with no matrix.
        mean, spread = np.real(self._terms.get(qp.pauli.PauliWord({}), 0)), length(np.array(list(self._terms.values())))
        if not low * (1 - 1e-9) <= spread <= high * (1 + 1e-9):
            raise InputError(
                f"A breaks bounds=({low:g}, {high:g}): the root mean square of its eigenvalues is {spread:g}. "
                "Widen the bounds."
            )
        if definite and sign * mean < low * (1 - 1e-9):
            raise InputError(
                f"A is not {definite} definite within bounds=({low:g}, {high:g}): its mean eigenvalue is "
                f"{mean:g}. Leave definite= out, or widen the bounds."
            )
        return Spectrum(low, high, signed=not definite, singular=False, sign=sign)

    def _ratios(self, spectrum: Spectrum) -> tuple[Term, ...]:
        """The terms that the circuits invert, over the upper bound."""
        return tuple((float(spectrum.sign * c.real / spectrum.high), word) for word, c in self._terms.items())

    def _queries(self, analysis: Analysis) -> Encoding:
        return pauli_encoding(self._ratios(analysis.spectrum), analysis.spectrum.high)

    def _evolution(self, analysis: Analysis, time: float, tolerance: float) -> Evolution:
        commutators = self._commutators * (self._unit / analysis.spectrum.high) ** 3
        return Trotter(analysis, time, self._ratios(analysis.spectrum), commutators, self._steps, tolerance)

    def _identity(self, analysis: Analysis, scaled: bool) -> tuple[tuple[object, ...], list[np.ndarray]]:
        spectrum = analysis.spectrum
        ratios, words = zip(*self._ratios(spectrum), strict=True)
        return (spectrum, spectrum.sign, (words, self._steps)), [np.array(ratios)]

    @property
    def _unit(self) -> float:
        """The largest coefficient, which keeps cubes in range."""
        return float(max(map(abs, self._terms.values())))

    @cached_property
    def _commutators(self) -> float:
        """Σ_j ‖[L, [L, H_j]]‖/12 + ‖[H_j, [H_j, L]]‖/24 with L the terms after j, word by word, in `_unit`."""
        x, z = (
            np.array(
                [[word.get(wire, "I") in letters for wire in range(qubits_for(self.shape[0]))] for word in self._terms],
                float,
            )
            for letters in ("XY", "YZ")
        )
        anticommute, sizes, total = (x @ z.T + z @ x.T) % 2, np.abs(list(self._terms.values())) / self._unit, 0.0
        for j, size in enumerate(sizes):
            partners = j + 1 + np.flatnonzero(anticommute[j, j + 1 :])
            nested = anticommute[j + 1 :, partners] != anticommute[j + 1 :, [j]]
            total += size * (sizes[j + 1 :] @ nested @ sizes[partners]) / 3 + size**2 * sizes[partners].sum() / 6
        return float(total)
