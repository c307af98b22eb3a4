"""The base class of the readouts, and the ideal backend's data that a readout computes probabilities from."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from ..gates.operation import Gate
from ..gates.states import State
from ..inverters.base import Inverter, Preparation, Simulation
from ..problem.problem import Positive, Problem
from ..tools.arrays import Array, namespace
from ..tools.inputs import is_ours
from .outcomes import Histogram, Outcomes


@dataclass(frozen=True)
class Source:
    """The states from which an ideal backend's probabilities follow.

    The gates after an inverter touch only its flag and the system, so |w⟩ and |r⟩ determine every kept outcome.
    """

    amplitudes: Callable[[Inverter], Array]  # |w⟩ and |r⟩
    reference: Callable[[Problem], np.ndarray]
    simulation: Simulation | None

    def giving(self, amplitudes: Array) -> Source:
        """Return a copy that gives `amplitudes` as every inverter's output: the system's states at ancilla 0 and 1."""
        return replace(self, amplitudes=lambda _: amplitudes)


@dataclass(frozen=True)
class Readout:
    """The gates that measure a kept state, and the score of each outcome. A subclass is a frozen dataclass.

    A circuit's wires are the inverter's, then ``extra`` of the readout's own; all are measured. A kept outcome is
    told by a *sign*, ±1, and a *place*, a whole number. It gets a row of scores, whose means over all shots are the
    *moments*. ``signal`` turns those into what the method combines.

    A subclass gives ``name``, ``gates``, ``signs`` and ``probabilities``.

    Attributes:
        problem: the ``Problem``.
        preparation: its ``inverter``, the ``angle`` on the flag, and the flag's values to ``keep``.
        basis: which of a stage's circuits this is, where it has several.

    >>> class KeptShare(ph.Readout):
    ...     name = "kept share"
    ...     def gates(self):
    ...         return self.prepared()
    ...     def signs(self, system, extra):
    ...         return np.ones(len(system), int)
    ...     def probabilities(self, kept, source):
    ...         return (abs(kept) ** 2).sum(axis=-1)[None, :, None]
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Counting(ph.Method):
    ...     def stages(self, problem, clock):
    ...         return {"hhl": ph.Stage(ph.PhaseEstimation(problem.system, 1.0, clock), KeptShare)}
    ...     def combine(self, signals):
    ...         return signals["hhl"]
    >>> system, clock = ph.LinearSystem([[1, 0], [0, 2]], [3, 8]), ph.TextbookClock(2)
    >>> round(ph.estimate(system, ph.Norm(), Counting(), clock=clock, device="model").value, 6)
    5.0
    """

    problem: Problem
    preparation: Preparation
    basis: int = 0

    name: ClassVar[str]
    squared: ClassVar[bool] = False  # whether it measures the signal's square, and so loses its sign
    interferes: ClassVar[bool] = False  # whether it keeps half its shots for a reference, whatever the inverter does
    scoring: ClassVar[tuple[int, ...] | None] = None  # the signs that score, if it has `marks` for them

    @classmethod
    def bases(cls, problem: Problem) -> int:
        """Return the number of measurement bases, one circuit each, that this readout needs for the ``problem``.

        By default that is 1 for a real value and 2 for a complex one. A readout that cannot answer raises
        ``InputError``.
        """
        return problem.parts

    @property
    def extra(self) -> int:
        """The number of wires that the readout adds to the inverter's."""
        return 0

    def gates(self) -> list[Gate]:
        """Return the gates of the whole circuit, on wires 0, 1, 2, …"""
        raise NotImplementedError

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        """Return the sign, ±1, of each outcome, from the integers that the ``system`` and ``extra`` wires read."""
        raise NotImplementedError

    def probabilities(self, kept: Array, source: Source) -> Array:
        """Return the ideal probabilities of the post-selected outcomes, indexed ``[sign, ancilla value, place]``.

        The sign +1 comes first, and the place is the system's basis state if that matters. ``kept`` holds the system's
        unnormalised state for each post-selected ancilla value, and JAX may be tracing it. ``source`` gives any other
        state.
        """
        raise NotImplementedError

    def own_scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return a row of numbers for each post-selected outcome, whose means over all shots the readout estimates.

        ``signs`` holds each outcome's ±1, and ``places`` the system's basis state or 0. By default the row is the sign
        alone.
        """
        return signs[:, None].astype(float)

    def marks(self, register: list[int], sign: int) -> list[dict[int, int]]:
        """Return the bit patterns, each a map from wire to bit, that get a phase flip in amplitude amplification.

        ``Amplified`` amplifies the post-selected outcomes that count towards the signal with the given ``sign``, +1 or
        −1 as in ``signs``. Each of those must match an odd number of the patterns. ``register`` holds the system's
        wires.
        """
        raise NotImplementedError

    def own_extremes(self) -> np.ndarray:
        """Return the most extreme rows that ``own_scores`` can give one shot, so that unseen outcomes still count."""
        return self.own_scores(np.array([1, -1]), np.zeros(2, int))

    @classmethod
    def signal(cls, moments: Array, positive: Positive) -> Array:
        """Return what the readout measures, such as an overlap, from ``moments[basis, column]``.

        Those are the means of ``own_scores``. It must work in JAX. ``positive`` keeps an estimate above 0, and is to be
        applied before taking a root.
        """
        return moments[:, 0]

    @staticmethod
    def size(kept: Array) -> Array:
        """Return the kept state's squared length, from the share of the shots that were ``kept``."""
        return kept

    @property
    def inverter(self) -> Inverter:
        """The inverter whose output this readout measures."""
        return self.preparation.inverter

    @property
    def _ours(self) -> bool:
        return is_ours(type(self))

    @property
    def _rounds(self) -> int | None:
        """The number of rounds of amplitude amplification, or None if the circuit is not amplified."""
        return None

    @property
    def _controlled(self) -> bool:
        return self.interferes

    @property
    def queries(self) -> float:
        """The number of queries to A in one shot."""
        return self.inverter.queries

    @property
    def measures(self) -> Hashable:
        """A key for all in the problem that the gates and outcomes depend on. Equal keys share a circuit."""
        return self.problem

    @property
    def widths(self) -> tuple[int, int, int, int]:
        """The numbers of flag (HHL's ancilla), work, system and extra wires."""
        return 1, self.inverter.work, self.problem.embedding.qubits, self.extra

    @property
    def register(self) -> list[int]:
        """The system's wires."""
        return list(range(sum(self.widths[:2]), sum(self.widths[:3])))

    @property
    def places(self) -> int:
        """The number of the system's basis states that the readout tells apart: all if the value needs them, else 1."""
        return 2 ** self.widths[2] if self.problem.by_entry or self.problem.degree == 2 else 1

    def prepare(
        self, state: State, register: Sequence[int], offset: int = 0, control: Sequence[int] = ()
    ) -> list[Gate]:
        """Return the gates that put ``state`` on ``register``, from basis state ``offset`` on, where ``control`` is 1.

        A field's gates borrow the inverter's work wires, so they must come while those are all 0.
        """
        work = range(self.widths[0], self.widths[0] + self.inverter.work)
        return self.problem.embedding.prepare(state, register, offset, work, control)

    def prepared(self) -> list[Gate]:
        """Return the gates before the readout's: the preparation of ``b``, the inverter, and any Psi-HHL rotation."""
        inverter, angle, keep = self.inverter, self.preparation.angle, self.preparation.keep
        return [*self.prepare(inverter.start, self.register), *inverter.mixed(range(inverter.qubits), angle, keep)]

    def outcomes(self, source: Source) -> Outcomes:
        """Return the kept outcomes with their exact probabilities on an ideal backend."""
        weights = self.probabilities(self.preparation.kept(source.amplitudes(self.inverter)), source)
        odd, flags, places = np.indices(weights.shape).reshape(3, -1)
        return Outcomes(1 - 2 * odd, flags * self.places + places, weights.ravel())

    def decode(self, fields: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a mask of the outcomes that are kept, and the signs and places of the kept ones.

        ``fields`` holds the integers that the flag, work, system and extra wires read in each outcome.
        """
        flag, work, system, extra = fields
        kept = (work == 0) & np.isin(flag, self.preparation.keep)
        places = (flag - self.preparation.keep[0]) * self.places + system % self.places
        return kept, self.signs(system, extra)[kept], places[kept]

    def from_probabilities(self, probabilities: Array) -> Outcomes:
        """Return the kept outcomes among the ``probabilities`` that ``qp.probs`` gives for all the wires."""
        shape = [2**width for width in self.widths]
        # With a flag, only outcomes whose work wires are 0 can be kept.
        fields = np.indices([2, 1, *shape[2:]] if self.widths[0] else shape).reshape(4, -1)
        kept, signs, places = self.decode(list(fields))
        return Outcomes(signs, places, probabilities[np.ravel_multi_index(tuple(fields[:, kept]), shape)])

    def from_counts(self, counts: Mapping[str, int]) -> Outcomes:
        """Return the kept outcomes among ``counts``, which map each bitstring, wire 0 first, to its shots."""
        ends = np.cumsum((0, *self.widths))
        fields = [np.array([int("0" + bits[a:b], 2) for bits in counts]) for a, b in pairwise(ends)]
        kept, signs, places = self.decode(fields)
        return Outcomes(signs, places, np.array(list(counts.values()))[kept], sum(counts.values()))

    def _by_flag(self, own: np.ndarray, flags: np.ndarray) -> np.ndarray:
        """Return the rows `own`, one for each outcome, with separate columns for each post-selected ancilla value.

        `flags` holds the index of each outcome's ancilla value. A last column of ones counts the post-selected shots.
        """
        spread = np.eye(len(self.preparation.keep))[flags][:, :, None] * own[:, None]
        return np.column_stack([spread.reshape(len(own), spread.shape[1] * own.shape[1]), np.ones(len(own))])

    def scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Return the row of numbers that each post-selected outcome adds to the circuit's means over shots.

        ``signs`` holds each outcome's ±1, and ``places`` its ancilla value and basis state as one index. A row holds
        ``own_scores`` in the columns of that ancilla value, and a last 1 that counts the shot.
        """
        return self._by_flag(self.own_scores(signs, places % self.places), (places // self.places).astype(int))

    def extremes(self) -> np.ndarray:
        """Return the most extreme rows that ``scores`` can give one shot, for each post-selected ancilla value."""
        own, flags = self.own_extremes(), len(self.preparation.keep)
        return self._by_flag(np.tile(own, (flags, 1)), np.arange(flags).repeat(len(own)))

    def histogram(self, outcomes: Outcomes) -> Histogram:
        """Return the ``outcomes`` as a ``Histogram``: what each class of shot adds to the means, and its weight.

        The most extreme classes come first, even if unseen, and then the shots that post-selection discards.
        """
        signs, places, found, total = outcomes[:4]
        xp, ends = namespace(found), self.extremes()
        scores = np.vstack([ends, np.zeros(ends.shape[1])])
        if self.problem.vector and self.places > 1:
            # Each entry has only the two signs, and to it the other entries' shots are as good as discarded.
            classes = places // self.places * 2 + (1 - signs) // 2
            index, length = places % self.places * len(ends) + classes, self.places * len(ends)
            weights = xp.bincount(index, found, **{"minlength" if xp is np else "length": length})
            weights = weights.reshape(self.places, -1)[self.problem.embedding.offset :][: self.problem.measured_entries]
            parts = [weights, xp.maximum(total - weights.sum(axis=1, keepdims=True), 0)]
        else:
            scores = np.vstack([scores, self.scores(signs, places)])
            parts = [np.zeros((1, len(ends))), xp.maximum(total - found.sum(), 0).reshape(1, 1), found[None]]
        return Histogram(scores, xp.concatenate(parts, axis=1), (np.arange(len(scores)) <= len(ends)) / 2, total)

    def worth(self, histogram: Histogram) -> float:
        """Return the fewest post-selected shots that any entry of the value has in the ``histogram``.

        Too few make the standard error unreliable.
        """
        return float((histogram.weights @ histogram.scores[:, -1]).min())
