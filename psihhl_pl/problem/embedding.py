"""The one record of what runs. It is built once for a system, and then only passed down."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qp

from ..gates.arithmetic import flip_if
from ..gates.naming import PREPARATION, named
from ..gates.operation import Gate, Wire
from ..gates.preparation import prepare
from ..gates.states import FromRecipe, State
from ..operators.base import Operator
from ..operators.scaling import Readback
from ..spectra.oracles import Oracle
from ..spectra.spectrum import Model, Modes, Spectrum
from ..tools.caching import cached_property
from ..tools.inputs import length, qubits_for


@dataclass(frozen=True, eq=False, repr=False)
class Embedding:
    """A linear system as the circuits see it.

    Attributes:
        operator: the Hermitian operator that they invert. Its one child is the matrix that they solve with, which is A
            or L·A·R. If that is not Hermitian, the operator is its dilation.
        b: the state that they start from, from basis state 0 on.
        readback: how the user's `x` follows from the vector that they solve for.
        spectrum: the limits of the operator's eigenvalues, and their signs.
        model: what gives their probabilities in closed form, if anything does.
        oracle: the gates by which they reach the operator.
    """

    operator: Operator
    b: State
    readback: Readback
    spectrum: Spectrum
    model: Model | None
    oracle: Oracle

    @property
    def matrix(self) -> Operator:
        """The matrix that the circuits solve with."""
        return self.operator.children[0]

    @cached_property
    def qubits(self) -> int:
        return qubits_for(self.operator.shape[0])

    @cached_property
    def offset(self) -> int:
        """The basis state where the solution starts. It is 0 unless the matrix is dilated."""
        return self.operator.shape[1] - self.matrix.shape[1]

    @cached_property
    def modes(self) -> Modes:
        """The eigenpairs of the inverted operator, from its classical model or else from the oracle's diagonalisation.

        Reading them raises an error if the system has neither.
        """
        source = self.model or self.oracle.eigenbasis
        if source is None:
            raise self.oracle.no_model()
        return source.modes

    @property
    def remedy(self) -> str:
        """The advice that a message gives a user whose κ is too large."""
        return "lower κ with " + ("a better preconditioner" if self.readback else "system.preconditioned()")

    def place(self, vector: np.ndarray, start: int = 0) -> np.ndarray:
        """Pad a vector to the whole register, where it begins at basis state `start`."""
        return np.pad(vector, (start, 2**self.qubits - start - len(vector)))

    def vector(self, state: State, start: int = 0) -> np.ndarray:
        """Return the normalised `state` on the whole register, beginning at basis state `start`.

        If the classical model has reduced the spectrum to a few eigenvalues, return the state's short vector in that
        model.
        """
        return self.modes.stand_ins[state] if self.model and self.model.states else self.place(state.unit, start)

    def in_eigenbasis(self, state: State, start: int = 0) -> np.ndarray:
        """Return the components along `modes` of a state that begins at basis state `start`."""
        return self.modes.to_eigenbasis(self.vector(state, start))

    def prepare(
        self,
        state: State,
        register: Sequence[Wire],
        offset: int = 0,
        work: Sequence[Wire] = (),
        control: Sequence[Wire] = (),
    ) -> list[Gate]:
        """Return the gates that put `state` on the system's `register`, from basis state `offset` on.

        A recipe takes its ancillas from the first of the `work` wires, and its scratch wires from the last. With too
        few of them its amplitudes are listed. The gates act only where the `control`, no wire or one, is 1.
        """
        own, recipe = register[-qubits_for(self.matrix.shape[1 if offset else 0]) :], state.recipe
        if recipe and len(work) >= state.work:
            wires = [*control, *work[: recipe.ancillas], *work[len(work) - recipe.scratch :], *own]
            move = flip_if(dict.fromkeys(control, 1), register[0]) if offset else []
            return named(PREPARATION, [*move, FromRecipe(wires=wires, recipe=recipe, digest=recipe.digest)])
        if state.gates is None:
            gates = prepare(self.place(state.unit, offset), register)
        else:
            gates = [qp.X(register[0])] * bool(offset) + [gate.map_wires(dict(enumerate(own))) for gate in state.gates]
        return named(PREPARATION, [qp.ctrl(gate, control) for gate in gates] if control else gates)

    @cached_property
    def modelled_solution(self) -> np.ndarray:
        """The classical solution A⁺b for a unit b, times A's upper bound, in the eigenbasis.

        It may choose a setting, such as the filter's guess of ‖x‖, but no estimate takes its value from it.
        """
        return self.in_eigenbasis(self.b) / np.where(self.modes.ratios == 0, np.inf, self.modes.ratios)

    @cached_property
    def outside_range(self) -> float:
        """The length of the part of a unit `b` that lies outside the matrix's range, by the model."""
        return length(self.in_eigenbasis(self.b) * (self.modes.ratios == 0))

    # PennyLane copies, compares and hashes an operation by its arguments, the last through their repr.
    def __repr__(self) -> str:
        return self._identity

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Embedding) and self._identity == other._identity)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __deepcopy__(self, memo: object) -> "Embedding":
        return self

    @cached_property
    def _identity(self) -> str:
        states = [state.digest[:32] for state in (self.b, *(self.model.states if self.model else ()))]
        variant = self.oracle.scratch, self.model and self.model.forecast_from
        return f"<Embedding {self.operator.digest[:32]} {states} {self.spectrum} {variant}>"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "modes"}  # Ritz vectors are large
