"""The Hadamard test: the kept state interferes with the reference, which tells sign and phase."""

import numpy as np
import pennylane as qp

from ..gates.naming import MIXING, PREPARATION, READOUT, named
from ..gates.operation import Gate
from ..gates.preparation import prepare
from ..inverters.base import Preparation
from ..problem.problem import Positive
from ..tools.arrays import Array, namespace
from .base import Readout, Source
from .magnitude import squares


def controlled_mixing(preparation: Preparation, control: int) -> list[Gate]:
    """Return gates that apply the `preparation`'s Psi-HHL rotation, if any, to the ancilla where `control` is 1.

    Where `control` is 0, they move the ancilla from 0 to its post-selected values, so that the reference branch is kept
    too.
    """
    gates = [] if preparation.angle is None else [qp.CRY(2 * preparation.angle, [control, 0])]
    if preparation.keep == (0,):
        return gates
    move = qp.CNOT([control, 0]) if preparation.keep == (1,) else qp.CRY(np.pi / 2, [control, 0])
    return [*gates, qp.X(control), move, qp.X(control)]


class Hadamard(Readout):
    """The Hadamard test, with its control on the last wire. Basis 0 gives the real part, and basis 1 the imaginary."""

    name = "hadamard"
    scoring = (1, -1)
    interferes = True

    @property
    def extra(self) -> int:
        return 1

    def gates(self) -> list[Gate]:
        control = self.inverter.qubits
        return [
            *named(PREPARATION, self._superposed(control)),
            *self.inverter.gates(list(range(control)), [control]),
            *named(MIXING, controlled_mixing(self.preparation, control)),
            *named(READOUT, [qp.RX(np.pi / 2, control) if self.basis else qp.Hadamard(control)]),
        ]

    def _superposed(self, control: int) -> list[Gate]:
        """Return the gates that prepare (|0⟩|reference⟩ + |1⟩|start⟩)/√2 on the control and the system."""
        problem, start, register = self.problem, self.inverter.start, self.register
        embedding, reference = problem.embedding, problem.reference
        assert reference is not None
        if reference is start and not embedding.offset:
            return [qp.Hadamard(control), *self.prepare(start, register)]
        listed = start.gates is None and (reference.gates is None or problem.by_entry)
        if listed and not (start.recipe or reference.recipe):
            return prepare(np.r_[problem.reference_vector, embedding.place(start.unit)] / 2**0.5, [control, *register])
        return [
            qp.Hadamard(control),
            *self.prepare(reference, register, embedding.offset, [control]),
            qp.X(control),
            *self.prepare(start, register, control=[control]),
        ]

    def marks(self, register: list[int], sign: int) -> list[dict[int, int]]:
        return [{register[-1] + 1: int(sign < 0)}]

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return 1 - 2 * extra

    def probabilities(self, kept: Array, source: Source) -> Array:
        reference, kept = source.reference(self.problem) / np.sqrt(len(kept)), kept * -1j if self.basis else kept
        weights = squares(namespace(kept).stack([reference + kept, reference - kept])) / 4
        return weights if self.problem.by_entry else weights.sum(axis=-1, keepdims=True)

    def own_scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        # The reference is shared between the flag's kept values.
        scores = signs[:, None] * np.sqrt(len(self.preparation.keep))
        return scores if self._entries is None else scores * (places[:, None] == self._entries)

    @property
    def _entries(self) -> np.ndarray | None:
        """The basis state of each entry of x if all are estimated jointly, with a mean for each, and otherwise None."""
        problem = self.problem
        flat = problem.by_entry and not problem.vector
        return problem.embedding.offset + np.arange(problem.measured_entries) if flat else None

    def own_extremes(self) -> np.ndarray:
        places = np.zeros(1, int) if self._entries is None else self._entries
        return self.own_scores(np.tile([1, -1], len(places)), places.repeat(2))

    @classmethod
    def signal(cls, moments: Array, positive: Positive) -> Array:
        return moments.T.ravel()

    @staticmethod
    def size(kept: Array) -> Array:
        return 2 * kept - 1
