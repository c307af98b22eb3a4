"""A sum of Pauli words as the operator that HHL inverts, without its matrix."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..limits import check_dimensions
from .embedding import Embedding, Spectrum, check_bounds, not_definite
from .inputs import as_array, length, whole_number
from .krylov import confirmed
from .lanczos import Products

_MOST_CHECKED = 2**22  # entries of the sparse matrix that the bounds are checked on


def pauli_terms(
    operator: qp.operation.Operator, order: Sequence[Hashable], name: str
) -> dict[qp.pauli.PauliWord, complex] | None:
    """Each Pauli word of `operator`, on wires 0 … n−1, with its coefficient; None if it is no such sum."""
    sentence = getattr(operator, "pauli_rep", None)
    if sentence is None:
        return None
    coefficients = as_array(list(sentence.values()) or [0], name)
    position = {wire: i for i, wire in enumerate(order)}
    return {word.map_wires(position): c for word, c in zip(sentence, coefficients, strict=False) if c}


def is_real(terms: dict[qp.pauli.PauliWord, complex]) -> bool:
    return all((c * 1j ** list(word.values()).count("Y")).imag == 0 for word, c in terms.items())


@dataclass(frozen=True, eq=False)
class PauliSum(Embedding):
    """The operator is `spectrum.high · Σ ratios·words`. `steps` is the user's number of Trotter steps."""

    words: tuple[qp.pauli.PauliWord, ...]
    ratios: np.ndarray
    steps: int | None

    def matrix(self) -> np.ndarray:
        """The operator over `spectrum.high`. No circuit is built from it."""
        check_dimensions(*self.shape)
        sentence = qp.pauli.PauliSentence(dict(zip(self.words, self.ratios, strict=True)))
        return sentence.to_mat(wire_order=range(self.qubits))

    def check_spectrum(self) -> None:
        """Hold the user's bounds and signs against the eigenvalues, where a simulator can afford them."""
        values = np.linalg.eigvalsh(self.matrix()) * self.spectrum.high
        bounds = self.spectrum.low, self.spectrum.high
        check_bounds(bounds, np.abs(values).min(), np.abs(values).max(), 0)
        if values.min() < 0 and not self.spectrum.signed:
            raise not_definite()

    @cached_property
    def bounds_hold(self) -> bool:
        """Whether the user's bounds could be checked. It raises InputError if they are broken."""
        cost = self.shape[0] * (len(self.words) + 4)
        if cost > _MOST_CHECKED:
            return False
        sentence = qp.pauli.PauliSentence(dict(zip(self.words, self.ratios, strict=True)))
        matrix = sentence.to_mat(wire_order=range(self.qubits), format="csr")
        return confirmed(Products(matrix.__matmul__, self.shape[0], cost, complex), self.spectrum)

    def trotter_steps(self, time: float, tolerance: float) -> int:
        """The steps for one unit of the clock: the user's, or the fewest whose error is a quarter of `tolerance`."""
        if self.steps is not None:
            return self.steps
        steps = max(1, int(time * np.sqrt(4 * self._commutators * self.spectrum.kappa / tolerance)))
        while self.trotter_error(time / steps) > tolerance / 4:
            steps += 1 + steps // 100
        return steps

    def trotter_error(self, step: float) -> float:
        """A bound on ‖A′ − A‖/lo, where a second-order step of length `step`/hi is exactly exp(iA′·step/hi).

        The step is within `commutators·step³` of the true one (Childs et al., arXiv:1912.08854), and arcsin
        carries that over to the generators with a factor 1/cos of the widest eigenphase.
        """
        distance = self._commutators * step**3
        if distance == 0:
            return 0.0
        phase = step + distance * np.pi / 2
        return distance / step / np.cos(phase) * self.spectrum.kappa if phase < np.pi / 2 else np.inf

    @cached_property
    def _commutators(self) -> float:
        """Σ_j ‖[L, [L, H_j]]‖/12 + ‖[H_j, [H_j, L]]‖/24 with L the terms after j, word by word."""
        x, z = (
            np.array(
                [[word.get(wire, "I") in letters for wire in range(self.qubits)] for word in self.words],
                float,
            )
            for letters in ("XY", "YZ")
        )
        anticommute, sizes, total = (x @ z.T + z @ x.T) % 2, np.abs(self.ratios), 0.0
        for j, size in enumerate(sizes):
            partners = j + 1 + np.flatnonzero(anticommute[j, j + 1 :])
            nested = anticommute[j + 1 :, partners] != anticommute[j + 1 :, [j]]
            total += size * (sizes[j + 1 :] @ nested @ sizes[partners]) / 3 + size**2 * sizes[partners].sum() / 6
        return float(total)


def embed_pauli(
    terms: dict[qp.pauli.PauliWord, complex],
    qubits: int,
    bounds: tuple[float, float],
    definite: str | None,
    steps: int | None,
) -> PauliSum:
    if not terms:
        raise InputError("A is zero, so there is nothing to invert. Give a nonzero operator.")
    sign = -1 if definite == "negative" else 1
    coefficients = sign * np.real(list(terms.values()))
    # Traces give the eigenvalues' mean and root mean square with no matrix.
    mean, spread = sign * np.real(terms.get(qp.pauli.PauliWord({}), 0)), length(coefficients)
    low, high = bounds
    if not low * (1 - 1e-9) <= spread <= high * (1 + 1e-9):
        raise InputError(
            f"A breaks bounds=({low:g}, {high:g}): the root mean square of its eigenvalues is {spread:g}. "
            "Widen the bounds."
        )
    if definite and mean < low * (1 - 1e-9):
        raise InputError(
            f"A is not {definite} definite within bounds=({low:g}, {high:g}): its mean eigenvalue is "
            f"{sign * mean:g}. Leave definite= out, or widen the bounds."
        )
    return PauliSum(
        shape=(2**qubits, 2**qubits),
        qubits=qubits,
        offset=0,
        sign=sign,
        real=is_real(terms),
        spectrum=Spectrum(low, high, signed=not definite, singular=False),
        words=tuple(terms),
        ratios=coefficients / high,
        steps=None if steps is None else whole_number(steps, "trotter_steps", 1, 10**9),
    )
