"""Time evolution of a sum of Pauli words, by Trotter steps."""

import numpy as np
import pennylane as qp

from ..gates.operation import Gate, Repeated, Wire
from ..problem.pauli import PauliSum
from ..problem.queuing import unrecorded
from ..problem.system import embedding_of


class TrotterSteps(Repeated):
    """`count` second-order steps of exp(iA·step/hi) on the later wires, if the first is 1."""

    def adjoint(self) -> "TrotterSteps":
        # The formula is symmetric, so running it backwards inverts it exactly.
        return TrotterSteps(wires=self.wires, **self.hyperparameters | {"step": -self.hyperparameters["step"]})

    @unrecorded()
    def one_step(self) -> list[Gate]:
        embedding, control, register = (
            embedding_of(self.hyperparameters["system"]),
            self.wires[0],
            self.wires[1:],
        )
        assert isinstance(embedding, PauliSum)
        words = [word.map_wires(dict(enumerate(register))).operation(register[:1]) for word in embedding.words]
        # TrotterProduct takes two terms at least.
        operator = qp.ops.LinearCombination([*embedding.ratios, 0.0], [*words, qp.Identity(register[0])])
        factors = qp.TrotterProduct(operator, self.hyperparameters["step"], order=2).decomposition()
        gates = []
        for factor in factors:
            [(word, weight)] = factor.base.pauli_rep.items() or [(None, 0)]
            angle = float(np.real(factor.coeff * weight / 1j))
            gates += _controlled_exponential(angle, word, control) if angle else []
        return gates


def _controlled_exponential(angle: float, word: qp.pauli.PauliWord, control: Wire) -> list[Gate]:
    """exp(i·angle·word) if `control` is 1. Only the middle rotation needs the control."""
    if not word:
        return [qp.PhaseShift(angle, control)]
    *others, last = word
    turns = [qp.Hadamard(w) if p == "X" else qp.RX(np.pi / 2, w) for w, p in word.items() if p != "Z"]
    turns += [qp.CNOT([wire, last]) for wire in others]
    return [*turns, qp.CRZ(-2 * angle, [control, last]), *(gate.adjoint() for gate in reversed(turns))]
