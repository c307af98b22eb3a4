"""The circuits of amplitude estimation, which are called rungs.

Each is another readout's circuit, with some rounds of amplification and a spare work wire.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...gates.amplification import Pattern, Rounds, one_round
from ...gates.operation import Gate
from ...gates.states import State
from ...inverters.base import Inverter
from ...readouts.base import Readout, Source
from ...readouts.magnitude import squares
from ...readouts.outcomes import Histogram, Outcomes
from ...tools.arrays import Array, namespace
from ...tools.inputs import is_traced


def growth(probability: Array, rounds: int) -> tuple[Array, Array]:
    """Return the factors by which the rounds multiply the marked and the unmarked amplitudes.

    `probability` is that of the marked outcomes before any round.
    """
    xp = namespace(probability)
    angle = xp.arcsin(xp.sqrt(xp.clip(probability, 1e-100, 1 - 1e-16)))
    return xp.sin((2 * rounds + 1) * angle) / xp.sin(angle), xp.cos((2 * rounds + 1) * angle) / xp.cos(angle)


def _repeated(step: list[Gate], rounds: int, qubits: int, inverter: Inverter) -> list[Gate]:
    """Return gates that repeat `step`, one round of amplitude amplification on `qubits` wires, `rounds` times.

    They are one `Rounds` operation, or a flat list if JAX is tracing the parameter of `inverter`.
    """
    if is_traced(inverter.parameter):
        return step * rounds  # A block would hide the parameter from JAX.
    return [Rounds(wires=range(qubits), step=tuple(step), count=rounds)]


@dataclass(frozen=True, kw_only=True)
class _Amplifier(Inverter):
    """The inverter `inner`, followed by `rounds` rounds that amplify its kept outcomes.

    It has gates but no closed form. Its last work wire is a spare one for the reflections.
    """

    inner: Inverter
    rounds: int
    keep: tuple[int, ...]
    starting: Sequence[Gate]  # the gates that put `start` on the system

    @property
    def work(self) -> int:
        return self.inner.work + 1

    @property
    def start(self) -> State:
        return self.inner.start

    def gates(self, wires: Sequence[int], control: Sequence[int] = ()) -> list[Gate]:
        spare = wires[self.work]
        own = [wire for wire in wires if wire != spare]
        gates = self.inner.gates(own, control)
        if not self.rounds:
            return gates
        kept = dict.fromkeys(own[1 : self.work], 0) | ({own[0]: self.keep[0]} if len(self.keep) == 1 else {})
        step = one_round([*self.starting, *self.inner.gates(own)], own, [kept], spare, *control)
        return gates + _repeated(step, self.rounds, len(wires) + len(control), self.inner)


@dataclass(frozen=True, kw_only=True)
class Rung(Readout):
    """The readout `kind`, applied after `rounds` rounds have amplified the kept part of the state."""

    kind: type[Readout]
    rounds: int

    @cached_property
    def plain(self) -> Readout:
        """The same readout without amplification."""
        return self.kind(self.problem, self.preparation, self.basis)

    @property
    def _ours(self) -> bool:
        return self.plain._ours

    @property
    def _rounds(self) -> int:
        return self.rounds

    @property
    def _controlled(self) -> bool:
        return self.plain._controlled

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.kind.name

    @property
    def widths(self) -> tuple[int, int, int, int]:
        flag, work, system, extra = self.plain.widths
        return flag, work + 1, system, extra

    @property
    def places(self) -> int:
        return self.plain.places

    @property
    def queries(self) -> float:
        return (2 * self.rounds + 1) * self.plain.queries

    @property
    def measures(self) -> Hashable:
        return self.plain.measures

    def _gates_with_rounds(self, rounds: int) -> list[Gate]:
        """Return the gates of the plain readout, with `rounds` rounds of amplification after the inverter."""
        inner, starting = self.inverter, self.prepare(self.inverter.start, self.register)
        inverter = _Amplifier(inner.system, inner=inner, rounds=rounds, keep=self.preparation.keep, starting=starting)
        return replace(self.plain, preparation=replace(self.preparation, inverter=inverter)).gates()

    def gates(self) -> list[Gate]:
        return self._gates_with_rounds(self.rounds)

    def outcomes(self, source: Source) -> Outcomes:
        amplitudes = source.amplitudes(self.inverter)
        # Only the kept rows are read, so it does no harm to scale the discarded row with them.
        grown = amplitudes * growth(squares(self.preparation.kept(amplitudes)).sum(), self.rounds)[0]
        return self.plain.outcomes(source.giving(grown))

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return self.plain.signs(system, extra)

    def own_scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.plain.own_scores(signs, places)

    def own_extremes(self) -> np.ndarray:
        return self.plain.own_extremes()

    def worth(self, histogram: Histogram) -> float:
        # A rung may keep no shot at all and yet tell its angle. The ladder as a whole says whether it had enough.
        return self.plain.worth(histogram) if self.kind.interferes else np.inf


@dataclass(frozen=True, kw_only=True)
class MarkedRung(Rung):
    """An amplified circuit whose rounds include the readout. It marks the outcomes of one `sign`.

    Those are the post-selected outcomes that count towards the signal with that sign, +1 or −1. Its first average over
    shots is their share of the shots, and the others are the unamplified readout's.
    """

    sign: int

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The values that a shot with an amplified outcome adds to each average of the unamplified readout.

        The last entry, which would count the shot as post-selected, is set to 0.
        """
        place = (len(self.preparation.keep) - 1) * self.places + self.problem.embedding.offset % self.places
        return np.r_[self.plain.scores(np.array([self.sign]), np.array([place]))[0, :-1], 0]

    def _marked(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return a mask of the post-selected outcomes that amplitude amplification boosts.

        `signs` holds each outcome's sign, ±1, and `places` its index over the ancilla's kept values and the entries. An
        outcome is boosted if it has this circuit's sign and the ancilla's last kept value, and counts towards the
        signal.
        """
        last_flag = places // self.places == len(self.preparation.keep) - 1
        return (signs == self.sign) & last_flag & self.own_scores(signs, places % self.places).any(axis=1)

    def _patterns(self) -> list[Pattern]:
        """Return the bit patterns, by wire, whose sign the reflection about the marked outcomes flips."""
        kept = {0: self.preparation.keep[-1]} | dict.fromkeys(range(1, self.widths[1]), 0)
        return [kept | pattern for pattern in self.plain.marks(self.register, self.sign)]

    def gates(self) -> list[Gate]:
        circuit, qubits, spare = self._gates_with_rounds(0), sum(self.widths), self.widths[1]
        if not self.rounds:
            return circuit
        step = one_round(circuit, [wire for wire in range(qubits) if wire != spare], self._patterns(), spare)
        return circuit + _repeated(step, self.rounds, qubits, self.inverter)

    def outcomes(self, source: Source) -> Outcomes:
        signs, places, weights, *_ = self.plain.outcomes(source)
        marked = self._marked(signs, places)
        inside, outside = growth(weights @ marked.astype(float), self.rounds)
        return Outcomes(signs, places, weights * (marked * inside**2 + ~marked * outside**2))

    def scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.column_stack([self._marked(signs, places), self.plain.scores(signs, places)])

    def extremes(self) -> np.ndarray:
        rows = self.plain.extremes()
        return np.column_stack([rows @ self.coefficients > 0, rows])

    def worth(self, histogram: Histogram) -> float:
        return np.inf
