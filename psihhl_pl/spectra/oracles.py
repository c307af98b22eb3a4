"""How the circuits reach the operator that they invert: by its own gates, its eigenvectors or its Pauli words."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pennylane as qp
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..gates.operation import Gate
from ..gates.states import State
from ..operators.base import Operator
from ..operators.combining import unshifted
from ..operators.encoding import Encoding, EncodingWires
from ..operators.entries import Term, pauli_encoding
from ..operators.fourier_shifts import constant_diagonals, shift_encoding
from ..operators.pauli import PauliSum
from ..operators.scaling import Scaled
from ..tools.caching import cached_property
from ..tools.limits import MAX_DIMENSION, MAX_SPARSE_DIMENSION
from .evolution import Evolution
from .spectrum import Model, Modes, Spectrum, zero_matrix_error
from .trotter import Trotter, commutator_bound

_LOOSE = 10  # a normalisation over the norm that is worth a note
_MOST_DIAGONALS = 64
# A matrix that was given dense is shifted only if it is this large, and that costs next to no more queries.
_LEAST_DENSE_ROWS = 32
_DENSE_EXCESS = 1.05


class Oracle:
    """The gates of a Hermitian `operator`. This class takes them from the operator's own tree.

    `eigenbasis` holds all the eigenpairs if there are few enough, and a simulator then has a shortcut. The
    encodings have `scratch` scratch wires at least.
    """

    walks: ClassVar[bool] = True  # whether its circuits use the walk by default
    has_pauli_readout: ClassVar[bool] = True  # whether Pauli words are measured in groups, and never diagonalised

    def __init__(self, operator: Operator, spectrum: Spectrum, eigenbasis: Model | None, scratch: int = 0) -> None:
        self.operator, self.spectrum, self.eigenbasis, self.scratch = operator, spectrum, eigenbasis, scratch
        self.gate_counts: dict[Hashable, Counter[str]] = {}  # a cache, by operation

    def preparing(self, states: Sequence[State]) -> "Oracle":
        """Return an oracle whose work wires are enough to prepare each of these states too."""
        recipes = [state.recipe for state in states if state.recipe and self.walks]
        if not recipes:
            return self
        own = self.shifted_encoding
        needed = max(recipe.scratch + max(recipe.ancillas - own.ancillas, 0) for recipe in recipes)
        return self if needed <= own.scratch else Oracle(self.operator, self.spectrum, self.eigenbasis, needed)

    @cached_property
    def shifted_encoding(self) -> Encoding:
        """The self-inverse block encoding that the quantum walk uses. It leaves out the operator's multiple of I."""
        if not self.operator.children[0].normalisation:
            raise zero_matrix_error()
        return replace(self.operator.encoding, scratch=max(self.operator.encoding.scratch, self.scratch))

    @cached_property
    def encoding(self) -> Encoding:
        """The encoding with no shift, which polynomials use. It has an ancilla, since their phases need one."""
        found = unshifted(self.shifted_encoding)
        return replace(found, ancillas=max(found.ancillas, 1))

    @property
    def encoding_modes(self) -> Modes | None:
        """The eigenpairs that `encoding` is built from, if it is built from any."""
        return None

    def evolution(self, time: float, tolerance: float) -> Evolution:
        """Return the evolution exp(iA·time/hi) for phase estimation, where hi bounds A's singular values from above.

        It is built exactly from A's eigenvectors, so only a subclass that takes Trotter steps uses the `tolerance`.
        """
        note = "this clock's gates are built from A's eigenvectors. WalkClock() uses the operator's own."
        return Evolution(self.eigenbasis, time, (note,) if self.walks else ())

    def notes(self, encoding: Encoding) -> tuple[str, ...]:
        """Return a note if the encoding's normalisation is far above A's norm, and otherwise nothing."""
        excess = encoding.total_normalisation / self.spectrum.high
        note = (
            f"the block encoding's normalisation is {excess:.3g} times A's norm, so each circuit takes about that "
            f"many times more queries than a tight one would."
        )
        return (note,) if excess >= _LOOSE else ()

    def check_gates(self) -> None:
        """Raise TooLargeError if the operator has no gates for a device to run."""

    def no_model(self) -> Exception:
        """Return the error that says why a system with this oracle has no model."""
        return TooLargeError(
            f"A is past the model's limits. Above {MAX_DIMENSION} rows it must be regular, with at most "
            f"{MAX_SPARSE_DIMENSION:,} rows and a κ that the Lanczos iteration can reach; or a Laplacian plus a "
            "multiple of the identity with no frame, for Overlap or Norm with fields for b and the state. "
            "ph.resources and ph.plan need no model."
        )

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value for name, value in vars(self).items() if not isinstance(value, Encoding)
        }  # they hold closures


class EigenvectorOracle(Oracle):
    """The gates of a plain matrix. They come from its eigenvectors, and so hold the answer before they run."""

    walks = has_pauli_readout = False

    @cached_property
    def encoding(self) -> Encoding:
        # With no gates, its queries can still be modelled and counted.
        modes, high = self.encoding_modes, self.spectrum.high
        return self._by_shifts or (_in_eigenbasis(modes, high) if modes else Encoding(high, 1, 0, _refuse_gates))

    @property
    def encoding_modes(self) -> Modes | None:
        return self.eigenbasis.modes if self.eigenbasis and not self._by_shifts else None

    @cached_property
    def _by_shifts(self) -> Encoding | None:
        """The encoding of a banded matrix with constant diagonals, which needs no eigenvectors."""
        [matrix] = self.operator.children
        size, sparse = min(matrix.shape), scipy.sparse.issparse(matrix.entries)
        if isinstance(matrix, Scaled) or matrix.entries is None or not (sparse or size >= _LEAST_DENSE_ROWS):
            return None
        diagonals = constant_diagonals(matrix.entries, min(_MOST_DIAGONALS, size - 1 if sparse else size // 4))
        found = shift_encoding(diagonals, matrix.shape, matrix.hermitian, self.spectrum.sign) if diagonals else None
        return found if found and (sparse or found.normalisation <= _DENSE_EXCESS * self.spectrum.high) else None

    def check_gates(self) -> None:
        if self.eigenbasis is None:
            raise Evolution.too_large()


class PauliOracle(Oracle):
    """The gates of a sum of Pauli words with bounds: Trotter steps, or PREPARE and SELECT."""

    walks = False

    @property
    def words(self) -> PauliSum:
        [words] = self.operator.children
        assert isinstance(words, PauliSum)
        return words

    @cached_property
    def ratios(self) -> tuple[Term, ...]:
        """The pairs of coefficient and Pauli word that the circuits invert, with each coefficient over A's upper bound.

        The coefficients of a negative definite A are negated.
        """
        sign, high = self.spectrum.sign, self.spectrum.high
        return tuple((float(sign * c.real / high), word) for word, c in self.words.terms.items())

    @cached_property
    def encoding(self) -> Encoding:
        return pauli_encoding(self.ratios, self.spectrum.high)

    @cached_property
    def _commutators(self) -> float:
        return commutator_bound(self.ratios)

    def evolution(self, time: float, tolerance: float) -> Evolution:
        small = self.eigenbasis if Trotter.fuses(self.words.shape[0]) else None
        return Trotter(
            small, time, (), self.ratios, self._commutators, self.spectrum.kappa, self.words.steps, tolerance
        )

    def no_model(self) -> Exception:
        return InputError(
            "there is no model of a Pauli sum with bounds, because its eigenvectors are never computed. "
            "Use a PennyLane device, or leave the bounds out."
        )


def oracle_type(operator: Operator) -> type[Oracle]:
    return EigenvectorOracle if operator.plain else PauliOracle if isinstance(operator, PauliSum) else Oracle


def _in_eigenbasis(modes: Modes, normalisation: float) -> Encoding:
    """Return a block encoding in the eigenbasis, whose query reflects one ancilla by an angle for each eigenvalue.

    A query takes as many CNOTs as the matrix has rows.
    """
    angles = 2 * np.arccos(np.clip(modes.padded(modes.ratios, 1), -1, 1))

    def gates(wires: EncodingWires) -> list[Gate]:
        [ancilla], _, register, control = wires
        idle = np.zeros(len(angles) * len(control))
        return [
            qp.CZ([*control, ancilla]) if control else qp.Z(ancilla),
            qp.SelectPauliRot(np.r_[idle, angles], [*control, *register], ancilla, "Y"),
        ]

    return Encoding(normalisation, 1, 0, gates, lambda wires: modes.change_of_basis(wires.system))


def _refuse_gates(wires: EncodingWires) -> list[Gate]:
    raise TooLargeError(
        f"past {MAX_DIMENSION} rows, a block encoding has gates only for a sum of Pauli words with bounds=, or a "
        'sparse banded matrix with constant diagonals. Use device="model", which needs none.'
    )
