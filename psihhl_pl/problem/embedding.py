"""The one record of what runs: an operator, a right-hand side, and their scaling."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pennylane as qp
import scipy.linalg

from ..errors import TooLargeError
from ..gates.operation import Gate, Wire
from ..gates.preparation import prepare
from ..gates.states import State, as_state
from ..operators.analysis import Analysis
from ..operators.matrix import as_dense
from ..operators.scaling import Scaling, fingerprint_of, times
from ..operators.spectrum import Compact, Modes, Spectrum
from ..tools.inputs import EPS, length, qubits_for
from ..tools.limits import MAX_CLOCK_QUBITS, MAX_SPARSE_DIMENSION
from .preconditioning import Preconditioned

_MODEL_BITS = 30  # of κ. Above this, rounding alone can take the default tolerance
_REFINEMENTS = 8  # each gains about seven digits


@dataclass(frozen=True, eq=False)
class Embedding:
    """A system as the Hermitian operator on qubits that the circuits invert, with `b` from basis state 0 on.

    Its `analysis` and `b` are those of L·A·R and L·b. `labels` are the user's names of the wires, if they are no
    numbers. A `settled` scaling is not chosen again, so that a residual's system takes the same clock. If it is
    `compact`, the model's vectors have an entry for each of a few eigenvalues, and not for each unknown.
    """

    preconditioned: Preconditioned
    given_b: State
    labels: tuple[Hashable, ...] = ()
    settled: bool = False
    compact: Compact | None = None

    @property
    def original(self) -> Analysis:
        return self.preconditioned.original

    @property
    def scaling(self) -> Scaling | None:
        return self.preconditioned.scaling

    @property
    def analysis(self) -> Analysis:
        return self.preconditioned.analysis

    @cached_property
    def b(self) -> State:
        if self.scaling is None:
            return self.given_b
        with np.errstate(over="ignore"):
            return as_state(times(self.scaling.left, self.given_b.vector), self.shape[0], "the preconditioned b", "")

    @property
    def shape(self) -> tuple[int, int]:
        return self.original.shape

    @property
    def qubits(self) -> int:
        return self.analysis.qubits

    @property
    def offset(self) -> int:
        """The basis state where `x` starts."""
        return self.analysis.offset

    @property
    def hermitian(self) -> bool:
        return self.analysis.hermitian

    @property
    def real(self) -> bool:
        return self.analysis.real

    @property
    def spectrum(self) -> Spectrum:
        return self.analysis.spectrum

    @property
    def sign(self) -> int:
        return self.spectrum.sign

    @property
    def has_all_modes(self) -> bool:
        """Whether the model knows every eigenvalue, and not only those that stand for them on `b`."""
        return self.analysis.modelled and not self.analysis.large

    @property
    def modelled(self) -> bool:
        return self.analysis.modelled or self.compact is not None

    @cached_property
    def compacted(self) -> Embedding:
        """For a quantity that needs only b's weight on each eigenvalue."""
        compact = self.analysis.compact(self.b)
        return replace(self, compact=compact) if compact else self

    def vector(self, state: State, start: int = 0) -> np.ndarray:
        """A state's amplitudes, from basis state `start` on. A compact model knows only b's."""
        return self.compact.b if self.compact else self.place(state.unit, start)

    def in_eigenbasis(self, state: State) -> np.ndarray:
        return self.to_eigenbasis(self.vector(state))

    @cached_property
    def reach_of_b(self) -> tuple[float, float]:
        """For a unit b: ‖x‖ times the upper bound, and the length of its part outside A's range."""
        analysis, unit = self.analysis, self.vector(self.b)
        if analysis.known and not analysis.large:  # which no eigensolver has touched
            matrix, unit = as_dense(analysis.linear_map, "A") / self.spectrum.high, unit[: self.shape[0]]
            x = scipy.linalg.lstsq(matrix, unit, len(unit) * EPS, lapack_driver="gelsy")[0]
            return length(x), length(unit - matrix @ x)
        parts, ratios = self.to_eigenbasis(unit), self.ratios
        return length(parts / np.where(ratios == 0, np.inf, ratios)), length(parts * (ratios == 0))

    @cached_property
    def modes(self) -> Modes:
        return self.compact.modes if self.compact else self.analysis.modes(self.b)

    @property
    def ratios(self) -> np.ndarray:
        """The eigenvalues over the upper bound."""
        return self.modes.ratios

    def to_eigenbasis(self, vector: np.ndarray) -> np.ndarray:
        return self.modes.to_eigenbasis(vector)

    def from_eigenbasis(self, coefficients: np.ndarray) -> np.ndarray:
        return self.modes.from_eigenbasis(coefficients)

    def place(self, vector: np.ndarray, start: int = 0) -> np.ndarray:
        return np.pad(vector, (start, 2**self.qubits - start - len(vector)))

    def prepare(self, state: State, register: Sequence[Wire], offset: int = 0) -> list[Gate]:
        """The gates that put `state` on the system's `register`, from basis state `offset` on: the user's, if any."""
        if state.gates is None:
            return prepare(self.place(state.unit, offset), register)
        own = register[-qubits_for(self.shape[1 if offset else 0]) :]
        gates = [gate.map_wires(dict(enumerate(own))) for gate in state.gates]
        return [qp.X(register[0]), *gates] if offset else gates

    def with_b(self, b: np.ndarray, *, settled: bool = False) -> Embedding:
        """The same matrix, not diagonalised again."""
        rows = self.shape[0]
        return replace(
            self, given_b=as_state(b, rows, "b", f"A has {rows} rows"), settled=settled or self.settled, compact=None
        )

    @cached_property
    def for_entries(self) -> Embedding:
        """What runs for any quantity but b†x: this, unless its scaling would lose the entries of x."""
        if self.settled or self.scaling is None:
            return self
        chosen = self.preconditioned.for_entries(self.given_b.vector)
        return self if chosen is self.preconditioned else replace(self, preconditioned=chosen, settled=True)

    @cached_property
    def scaled_unasked(self) -> Embedding | None:
        """If that gains tenfold."""
        better = self.preconditioned.better
        return replace(self, preconditioned=better) if better else None

    def modelled_x(self) -> np.ndarray:
        """The model's solution. It may choose a setting, but is no estimate's value."""
        y = self.analysis.solution(self.modes, self.b.vector)
        return times(self.scaling.right, y) if self.scaling else y

    @cached_property
    def digest(self) -> str:
        """Stored sweeps resume by it, so what goes in here must not change."""
        described, parts = self.original.identity(scaled=self.scaling is not None)
        if self.scaling:
            parts += fingerprint_of(self.scaling.left) + fingerprint_of(self.scaling.right)
        digest = hashlib.sha256(repr((self.shape, *described, self.labels)).encode())
        for part in parts:
            digest.update(np.ascontiguousarray(part).data)
        entries = self.given_b.entries
        digest.update(repr(self.given_b.gates).encode() if entries is None else entries.tobytes())
        return digest.hexdigest()[:16]

    def notes(self) -> list[str]:
        """What about the system bears on the value. It raises InputError if A is seen to break the user's bounds."""
        notes = self.preconditioned.notes()
        if self.scaling is None and not self.original.bounds_hold:
            notes.append(
                "the bounds were not checked, since A is too large to do that quickly. The value holds only if they do."
            )
        return notes

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "modes"}  # Ritz vectors are large


def to_run(embedding: Embedding, longest_clock: float = math.inf) -> Embedding:
    """`embedding`, or that scaled unasked if it cannot run as it stands, and scaling gains tenfold.

    It cannot if its spectrum is out of reach, or if log₂κ passes `longest_clock` or what the model can take. A diagonal
    system is an example to be studied, and scaling would solve it outright, so it stays while any clock can hold it.
    """
    embedding.original.check_unchanged()
    embedding.analysis.check_unchanged()
    try:
        bits = math.log2(embedding.spectrum.kappa)
    except TooLargeError:
        if embedding.scaled_unasked:
            return embedding.scaled_unasked
        raise
    if bits <= min(longest_clock, _MODEL_BITS) or not embedding.original.plain:
        return embedding
    if embedding.original.is_diagonal and bits <= MAX_CLOCK_QUBITS:
        return embedding
    return embedding.scaled_unasked or embedding


def classical_x(embedding: Embedding) -> np.ndarray:
    """A⁺b, for `LinearSystem.exact` alone."""
    if embedding.shape[0] > MAX_SPARSE_DIMENSION:
        raise TooLargeError(
            f"the classical solution has {embedding.shape[1]:,} entries, and the limit is {MAX_SPARSE_DIMENSION:,}. "
            'Use ph.estimate with device="model".'
        )
    original, b = embedding.original, embedding.given_b.vector
    original.check_unchanged()
    if not original.large:
        return original.solve(b)
    x, embedding = np.zeros(original.shape[1]), to_run(embedding)
    for _ in range(_REFINEMENTS):
        step = embedding.modelled_x()
        x = x + step
        residual = b - original.times(x)
        if length(step) <= 1e-6 * length(x) or not residual.any():
            break
        embedding = embedding.with_b(residual)
    return x
