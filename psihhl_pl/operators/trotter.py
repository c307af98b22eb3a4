"""Time evolution of a sum of Pauli words, by Trotter steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pennylane as qp
import scipy.linalg

from ..gates.operation import Gate, Repeated, Wire
from ..tools.queuing import unrecorded
from .eigenbasis import Evolution
from .selection import Term
from .spectrum import Modes

_MOST_FUSED_QUBITS = 9  # past which one step's matrix takes longer to find than a simulator takes to run the steps


@dataclass(frozen=True, eq=False)
class Trotter(Evolution):
    """Second-order steps of `terms`, whose sum is the operator over its upper bound."""

    terms: tuple[Term, ...]
    commutators: float
    given_steps: int | None
    tolerance: float

    diagonalised = False

    @cached_property
    def steps(self) -> int:
        """For one unit of time: the user's, or the fewest whose error is a quarter of the tolerance."""
        if self.given_steps is not None:
            return self.given_steps
        steps = max(1, int(self.time * np.sqrt(4 * self.commutators * self.analysis.spectrum.kappa / self.tolerance)))
        while self._error(self.time / steps) > self.tolerance / 4:
            steps += 1 + steps // 100
        return steps

    def _error(self, step: float) -> float:
        """A bound on ‖A′ − A‖/lo, where a step of length `step`/hi is exactly exp(iA′·step/hi).

        The step is within `commutators·step³` of the true one (Childs et al., arXiv:1912.08854), and arcsin
        carries that over to the generators with a factor 1/cos of the widest eigenphase.
        """
        distance = self.commutators * step**3
        if distance == 0:
            return 0.0
        phase = step + distance * np.pi / 2
        return distance / step / np.cos(phase) * self.analysis.spectrum.kappa if phase < np.pi / 2 else np.inf

    @property
    def shift(self) -> float:
        return self._error(self.time / self.steps)

    def notes(self) -> list[str]:
        return [
            f"{self.steps} second-order Trotter steps a unit of time move A by at most {self.shift:.2g}·lo, as "
            f"bias_bound counts."
        ]

    def powers(self, clock: Sequence[Wire], register: Sequence[Wire]) -> list[Gate]:
        return [
            TrotterSteps(
                wires=[wire, *register], terms=self.terms, step=self.time / self.steps, count=self.steps * 2**j
            )
            for j, wire in enumerate(clock)
        ]

    @property
    def simulable(self) -> bool:
        return self.analysis.qubits <= _MOST_FUSED_QUBITS

    @cached_property
    @unrecorded()
    def modes(self) -> Modes:
        """From the matrix of one step's real gates."""
        true = self.analysis.all_modes  # which holds the user's bounds against the eigenvalues
        [gate] = self.powers([0], range(1, 1 + true.qubits))
        step, size = qp.matrix(qp.tape.QuantumScript(gate.one_step()), wire_order=gate.wires), 2**true.qubits
        triangle, vectors = scipy.linalg.schur(step[size:, size:], output="complex")
        return replace(true, ratios=np.angle(triangle.diagonal()) * self.steps / self.time, vectors=vectors)


class TrotterSteps(Repeated):
    """`count` second-order steps of exp(iA·step/hi) on the later wires, if the first is 1."""

    def adjoint(self) -> "TrotterSteps":
        # The formula is symmetric, so running it backwards inverts it exactly.
        return TrotterSteps(wires=self.wires, **self.hyperparameters | {"step": -self.hyperparameters["step"]})

    @unrecorded()
    def one_step(self) -> list[Gate]:
        (ratios, given), control, register = (
            zip(*self.hyperparameters["terms"], strict=True),
            self.wires[0],
            self.wires[1:],
        )
        words = [word.map_wires(dict(enumerate(register))).operation(register[:1]) for word in given]
        # TrotterProduct takes two terms at least.
        operator = qp.ops.LinearCombination([*ratios, 0.0], [*words, qp.Identity(register[0])])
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
