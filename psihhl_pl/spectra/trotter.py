"""Time evolution of a sum of Pauli words, by Trotter steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pennylane as qp
import scipy.linalg

from ..errors import InputError
from ..gates.naming import QUERIES
from ..gates.operation import Gate, Repeated, Wire
from ..operators.entries import Term
from ..operators.facts import Bounds
from ..operators.pauli import PauliSum
from ..tools.caching import cached_property
from ..tools.inputs import length
from ..tools.queuing import unrecorded
from .evolution import Evolution
from .spectrum import Modes, Spectrum

_MOST_FUSED_QUBITS = 9  # past which one step's matrix takes longer to find than a simulator takes to run the steps


@dataclass(frozen=True, eq=False)
class Trotter(Evolution):
    """The evolution by second-order Trotter steps of `terms`, whose sum is the operator over its upper bound."""

    terms: tuple[Term, ...]
    commutators: float
    kappa: float
    given_steps: int | None
    tolerance: float

    diagonalised = False

    @cached_property
    def steps(self) -> int:
        """The number of steps in a unit of time: the user's, or the fewest with a quarter of the tolerance as error."""
        if self.given_steps is not None:
            return self.given_steps
        steps = max(1, int(self.time * np.sqrt(4 * self.commutators * self.kappa / self.tolerance)))
        while self._error(self.time / steps) > self.tolerance / 4:
            steps += 1 + steps // 100
        return steps

    def _error(self, step: float) -> float:
        """Return a bound on ‖A′ − A‖/lo, where a step of length `step`/hi is exactly exp(iA′·step/hi).

        The step is within `commutators·step³` of the true one (Childs et al., arXiv:1912.08854), and arcsin
        carries that over to the generators with a factor 1/cos of the widest eigenphase.
        """
        distance = self.commutators * step**3
        if distance == 0:
            return 0.0
        phase = step + distance * np.pi / 2
        return distance / step / np.cos(phase) * self.kappa if phase < np.pi / 2 else np.inf

    @property
    def perturbation(self) -> float:
        return self._error(self.time / self.steps)

    def notes(self) -> list[str]:
        return [
            f"{self.steps} second-order Trotter steps a unit of time move A by at most {self.perturbation:.2g}·lo, as "
            f"bias_bound counts."
        ]

    def powers(self, clock: Sequence[Wire], register: Sequence[Wire]) -> list[Gate]:
        return [
            TrotterSteps(
                wires=[wire, *register], terms=self.terms, step=self.time / self.steps, count=self.steps * 2**j
            )
            for j, wire in enumerate(clock)
        ]

    @staticmethod
    def fuses(rows: int) -> bool:
        """Return whether a simulator saves time by multiplying one Trotter step into a matrix with that many `rows`."""
        return rows <= 2**_MOST_FUSED_QUBITS

    @cached_property
    @unrecorded()
    def modes(self) -> Modes:
        """The eigenpairs of the matrix of one step's real gates."""
        true = super().modes  # finding them checks the user's bounds against the eigenvalues
        [gate] = self.powers([0], range(1, 1 + true.qubits))
        step, size = qp.matrix(qp.tape.QuantumScript(gate.one_step()), wire_order=gate.wires), 2**true.qubits
        triangle, vectors = scipy.linalg.schur(step[size:, size:], output="complex")
        return replace(true, ratios=np.angle(triangle.diagonal()) * self.steps / self.time, vectors=vectors)


def pauli_spectrum(words: PauliSum, bounds: Bounds, definite: str | None) -> Spectrum:
    """Return the `Spectrum` that the user's `bounds` and `definite` state for the sum of Pauli `words`.

    Raise `InputError` if the mean or the root mean square of the eigenvalues, which the coefficients give, contradicts
    it.
    """
    (low, high), sign = bounds, -1 if definite == "negative" else 1
    mean, spread = np.real(words.terms.get(qp.pauli.PauliWord({}), 0)), length(np.array(list(words.terms.values())))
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
    return Spectrum(low, high, signed=not definite, singular=False, sign=sign, source="user")


def commutator_bound(terms: Sequence[Term]) -> float:
    """Bound Σ_j ‖[L, [L, H_j]]‖/12 + ‖[H_j, [H_j, L]]‖/24 word by word, where L is the sum of the terms after j."""
    wires = sorted({wire for _, word in terms for wire in word})
    x, z = (
        np.array([[word.get(wire, "I") in letters for wire in wires] for _, word in terms], float)
        for letters in ("XY", "YZ")
    )
    anticommute, sizes, total = (x @ z.T + z @ x.T) % 2, np.abs([c for c, _ in terms]), 0.0
    for j, size in enumerate(sizes):
        partners = j + 1 + np.flatnonzero(anticommute[j, j + 1 :])
        nested = anticommute[j + 1 :, partners] != anticommute[j + 1 :, [j]]
        total += size * (sizes[j + 1 :] @ nested @ sizes[partners]) / 3 + size**2 * sizes[partners].sum() / 6
    return float(total)


class TrotterSteps(Repeated):
    """`count` second-order steps of exp(iA·step/hi) on the later wires, if the first is 1."""

    part_name = QUERIES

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
    """Return the gates of exp(i·angle·word) under a `control`, which only the middle rotation needs."""
    if not word:
        return [qp.PhaseShift(angle, control)]
    *others, last = word
    turns = [qp.Hadamard(w) if p == "X" else qp.RX(np.pi / 2, w) for w, p in word.items() if p != "Z"]
    turns += [qp.CNOT([wire, last]) for wire in others]
    return [*turns, qp.CRZ(-2 * angle, [control, last]), *(gate.adjoint() for gate in reversed(turns))]
