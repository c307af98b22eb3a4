"""The base class of the inverters, and the kept state that an inverter prepares for a readout."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..gates.naming import MIXING, named
from ..gates.operation import Gate
from ..gates.states import State
from ..problem.embedding import Embedding
from ..problem.system import LinearSystem, embedding_of
from ..tools.arrays import Array, namespace
from ..tools.caching import cached_property
from ..tools.inputs import is_traced

Found = TypeVar("Found")


class Simulation(Protocol):
    """An ideal state-vector simulator, on which an inverter may run a shorter circuit that equals its own."""

    name: str
    qubits: int  # the device's number of wires, or 0 if it sizes itself to the circuit

    def run(self, state: np.ndarray, gates: Sequence[Gate]) -> np.ndarray:
        """Return the state after `gates`, which must be native to the device."""

    def block_diagonal(self, blocks: np.ndarray, wires: Sequence[int]) -> list[Gate]:
        """Return gates that apply `blocks[i]` to the last wires where the first hold i. They need not be unitary."""

    def check_size(self, qubits: int, bins: int, what: str, remedy: str) -> None:
        """Raise TooLargeError unless the simulator can hold that many `qubits` and rotations for `bins` clock values.

        The message names `what` is too large, and advises the `remedy`.
        """

    def remembered(self, key: Hashable, find: Callable[[], Found]) -> Found:
        """Return `find()`, cached under `key`. Only the last result is kept, since it may hold a whole state."""


@dataclass(frozen=True)
class Inverter:
    """The gates that make a state proportional to ``x``. A subclass is a frozen dataclass.

    Its wires are one *flag*, then ``work`` wires, then the system, which starts in ``b``. The part of its output
    whose work wires are back at 0 is ``|0⟩|w⟩ + |1⟩|r⟩``. The right signal is ``|r⟩ = gain·lo·A⁻¹|b⟩``, where ``lo``
    bounds A's singular values from below; the wrong signal ``|w⟩`` is whatever else is left.

    A subclass gives ``work``, ``gain``, ``queries``, ``gates`` and ``response``.

    Attributes:
        system: the ``LinearSystem``.
        parameter: the one number of the gates that may be tuned, such as γ = C/C_max. JAX may be tracing it.

    >>> inverter = ph.PhaseEstimation(ph.examples.toy(3), 0.5, ph.TextbookClock(3))
    >>> isinstance(inverter, ph.Inverter), inverter.qubits
    (True, 6)
    """

    system: LinearSystem
    parameter: Array = 1.0

    @property
    def work(self) -> int:
        """The number of work wires."""
        raise NotImplementedError

    @property
    def gain(self) -> Array:
        """The amplitude of the ancilla's success branch ``|r⟩`` if ``b`` is an eigenvector at A's lower bound."""
        raise NotImplementedError

    @property
    def queries(self) -> float:
        """The number of queries to A in one run of the gates."""
        raise NotImplementedError

    def gates(self, wires: Sequence[int], control: Sequence[int] = ()) -> list[Gate]:
        """Return the inverter's gates on ``wires``: the post-selected ancilla, the work wires, then the system.

        If ``control`` holds a wire, the gates must do nothing where that wire is 0.
        """
        raise NotImplementedError

    def response(self, ratios: np.ndarray, order: int = 0) -> Array:
        """Return the factors that multiply each eigenvector of A where the ancilla reads 0 (``|w⟩``) and 1 (``|r⟩``).

        Args:
            ratios: the eigenvalues, divided by the upper bound on their size.
            order: the order of the derivative in ``parameter``. Order 0 must work when ``parameter`` is traced.

        Returns:
            Two rows, for ``|w⟩`` and ``|r⟩``, with a column for each eigenvalue.
        """
        raise NotImplementedError

    @cached_property
    def embedding(self) -> Embedding:
        """The system as the circuits see it: its Hermitian operator, ``b``, spectrum and oracle."""
        return embedding_of(self.system)

    @property
    def qubits(self) -> int:
        """The number of all its wires: the flag, the work wires and the system."""
        return 1 + self.work + self.embedding.qubits

    @property
    def start(self) -> State:
        """The state that the system's wires must hold at the start, which is ``b``."""
        return self.embedding.b

    @property
    def room(self) -> float:
        """The distance that ``parameter`` can move before the gates stop being smooth in it."""
        return np.inf

    def at(self, parameter: Array) -> Self:
        """Return a copy of this inverter with another ``parameter``."""
        return replace(self, parameter=parameter)

    def mixed(self, wires: Sequence[int], angle: Array | None, keep: tuple[int, ...]) -> list[Gate]:
        """Return the inverter's gates on ``wires``, then Psi-HHL's ancilla ``RY(2·angle)`` unless ``angle`` is None.

        ``keep`` holds the ancilla's post-selected values, by which a subclass may choose a name for the gates.
        """
        return [*self.gates(wires), *named(MIXING, [] if angle is None else [qp.RY(2 * angle, wires[0])])]

    def amplitudes(self, order: int = 0) -> Array:
        """Return the system's unnormalised states where the ancilla reads 0 and 1, ``|w⟩`` and ``|r⟩``, in closed form.

        They are two rows. A positive ``order`` gives their derivative of that order in ``parameter``.
        """
        embedding = self.embedding
        rows = self.response(embedding.modes.ratios, order) * embedding.in_eigenbasis(self.start)
        if not is_traced(rows):
            return np.array([embedding.modes.from_eigenbasis(row) for row in rows])
        return (
            jnp.zeros((2, 2**embedding.modes.qubits), jnp.result_type(rows, embedding.modes.vectors))
            .at[:, embedding.modes.support]
            .set(rows @ embedding.modes.vectors.T)
        )

    def simulate(self, simulation: Simulation, order: int = 0) -> np.ndarray:
        """Return the system's states where the ancilla reads 0 and 1, as two rows, from the ideal ``simulation``.

        A positive ``order`` gives that derivative in ``parameter``. By default the closed form is returned, with no
        run.
        """
        return self.amplitudes(order)

    @property
    def simulable(self) -> bool:
        """Whether ``simulate`` works. If not, a simulator runs the real gates."""
        return self.embedding.model is not None and self.embedding.model.complete

    @property
    def _diagonalised(self) -> bool:
        """Whether its gates are known to be built from A's eigenvectors."""
        return False

    def check_simulation(self, simulation: Simulation, flag: bool = True) -> None:
        """Raise ``TooLargeError`` if ``simulate`` would take too much memory or time. By default nothing is checked.

        ``flag`` says whether the circuit includes the flag qubit, which is HHL's post-selected ancilla.
        """

    def deviations(self) -> np.ndarray | None:
        """Return the inverter's absolute error in lo/λ at each eigenvalue λ, where lo is the spectrum's lower bound.

        It is None if the eigenvalues are not known, or if the output is no function of each eigenvalue alone.
        """
        embedding = self.embedding
        if embedding.model is None:
            return None
        wanted = 1 / np.where(embedding.modes.ratios == 0, np.inf, embedding.modes.ratios * embedding.spectrum.kappa)
        return np.abs(self.response(embedding.modes.ratios)[1] / self.gain - wanted)

    def error(self) -> float:
        """Return a bound on the relative error of the solution state ``|r⟩``, left where the ancilla reads 1."""
        embedding, deviations = self.embedding, self.deviations()
        assert deviations is not None
        return float((deviations * np.abs(embedding.modes.ratios)).max() * embedding.spectrum.kappa)

    def leak(self) -> float:
        """Return a bound on the amplitude that A's null space adds to the solution state, where the ancilla reads 1."""
        return float(np.abs(self.response(np.zeros(1))[1, 0]))

    def cautions(self) -> list[str]:
        """Return a warning for each thing that makes the bias larger than the user will expect."""
        return []

    def notes(self) -> list[str]:
        """Return remarks for the result's ``notes``, on anything else that bears on the value."""
        return []


@dataclass(frozen=True)
class Preparation:
    """An inverter followed by ``RY(2·angle)`` on its flag (HHL's ancilla), and the rule for post-selection.

    A shot is kept if the flag reads one of the values in `keep` and all the work wires read 0.
    """

    inverter: Inverter
    angle: Array | None = None
    keep: tuple[int, ...] = (1,)

    def kept(self, amplitudes: Array) -> Array:
        """Return the system's unnormalised state for each post-selected ancilla value, after any RY(2·angle) on it.

        `amplitudes` holds the states at ancilla 0 and 1 before that rotation, as two rows.
        """
        if self.angle is not None:
            xp = namespace(self.angle, amplitudes)
            (wrong, right), sine, cosine = amplitudes, xp.sin(self.angle), xp.cos(self.angle)
            return xp.stack([sine * wrong + cosine * right if k else cosine * wrong - sine * right for k in self.keep])
        return amplitudes[self.keep[0] : self.keep[-1] + 1]
