"""What a backend gives, and the readouts of an ideal one."""

from collections.abc import Sequence

import numpy as np

from ..problem.inputs import EPS
from ..templates.readouts import Circuit, Outcomes, Question


class Backend:
    """The outcomes of one question's circuits. It lives for one call of a verb."""

    name: str
    rounding = EPS
    simulates = True  # whether it is known to give exact probabilities
    max_shots = 10**15  # where rtol gives up
    noisy: bool | None = False  # None if we cannot know

    def __init__(self, question: Question) -> None:
        self.question = question

    def check(self, circuits: Sequence[Circuit]) -> None:
        """Refuse circuits that cannot run, before anything is allocated."""

    def probabilities(self, circuit: Circuit, alpha: float, gamma: float) -> Outcomes:
        raise NotImplementedError

    def counts(self, circuit: Circuit, alpha: float, gamma: float, shots: int, rng: np.random.Generator) -> Outcomes:
        """One multinomial draw, whose cost does not depend on `shots`."""
        signs, cells, weights, _ = self.probabilities(circuit, alpha, gamma)
        weights = np.maximum(weights, 0) / max(1.0, weights.sum())
        counts = rng.multinomial(shots, np.r_[weights, 0])[:-1]
        return Outcomes(signs[counts > 0], cells[counts > 0], counts[counts > 0], shots)

    def ancilla(self, alpha: float, gamma: float) -> float:
        """The probability of 1 after HHL₂, whatever the clock shows."""
        raise NotImplementedError


class Ideal(Backend):
    """A backend that knows |w⟩ and |r⟩, the amplitudes that HHL leaves with the clock at 0.

    Every circuit of a plan shares HHL, and what follows touches only the ancilla and the system. So each
    circuit's outcome probabilities follow from those two vectors, with no control and no second register.
    """

    def __init__(self, question: Question) -> None:
        super().__init__(question)
        self._kept: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def evolve(self, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        """|w⟩ and |r⟩."""
        raise NotImplementedError

    def bins(self) -> tuple[np.ndarray, np.ndarray]:
        """The clock's bins after phase estimation, and their probabilities."""
        raise NotImplementedError

    def reference(self) -> np.ndarray:
        return self.question.target.reference_vector()

    def probabilities(self, circuit: Circuit, alpha: float, gamma: float) -> Outcomes:
        if circuit.stage == "spectral":
            bins, weights = self.bins()
            return Outcomes(np.ones(len(bins), int), bins, weights)
        if gamma not in self._kept:
            self._kept = dict(list(self._kept.items())[-31:]) | {gamma: self.evolve(gamma)}
        wrong, right = np.array(self._kept[gamma], complex)
        mixed = np.sin(alpha) * wrong + np.cos(alpha) * right
        other = np.cos(alpha) * wrong - np.sin(alpha) * right
        kept = np.array({"hhl": [right], "hhl1": [wrong], "balanced": [other, mixed]}.get(circuit.stage, [mixed]))
        target = self.question.target
        if circuit.readout == "observable":
            states = [(wrong + mixed) / 2, (wrong - mixed) / 2] if circuit.controlled else [kept[0]]
            basis, offset = target.bases[circuit.basis], target.system._embedding.offset
            for state in states:
                state[offset : offset + basis.size] = basis.rotate(state[offset : offset + basis.size])
            weights = np.abs(states) ** 2
        elif circuit.readout == "hadamard":
            reference, kept = self.reference() / np.sqrt(len(kept)), kept * (-1j) ** circuit.basis
            weights = np.abs([reference + kept, reference - kept]) ** 2 / 4
            weights = weights[:, 0] if target.kind == "solution" else weights.sum(axis=-1)
        else:
            size, overlap = (np.abs(kept) ** 2).sum(axis=-1), np.abs(kept @ self.reference().conj()) ** 2
            even = (size + overlap) / 2 if circuit.readout == "swap" else overlap
            weights = np.array([even, np.maximum(size - even, 0)])
        odd, cells = np.indices(weights.shape).reshape(2, -1)
        return Outcomes(1 - 2 * odd, cells, weights.ravel())
