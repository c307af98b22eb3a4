"""QSVT on the walk, for a definite operator whose least eigenvalue is near the edge of its encoding."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial

import numpy as np
import pennylane as qp

from ...gates.arithmetic import flip_if
from ...gates.controlled import rotation_if
from ...gates.naming import PHASES, named
from ...gates.operation import Gate, Step, Varied
from ...gates.preparation import inverse
from ...operators.encoding import Encoding
from ..queries import step_of_walk
from .angles import realised_even, turns_of
from .base import PolynomialInverter
from .polynomial import EdgePolynomial


class WalkPolynomial(PolynomialInverter):
    """QSVT's inverter on the walk. The flag controls steps forwards and backwards in turn, and is rotated in between.

    The polynomial is even in the walk's phase, so the encoding's wires return to 0. One more work wire marks the flag's
    0, so that no wrong signal is left.
    """

    @property
    def encoding(self) -> Encoding:
        return self.embedding.oracle.shifted_encoding

    @cached_property
    def polynomial(self) -> EdgePolynomial:
        """The approximation to 1/λ that meets the tolerance with the fewest queries for each post-selected shot."""
        edge = self.encoding.edge / self.encoding.total_normalisation
        powers = (2,) if self.embedding.spectrum.singular else (1, 2)
        options = [EdgePolynomial.within(self.gap, edge, self.tolerance / 2, power) for power in powers]
        return max(options, key=lambda each: each.gain**2 / each.degree)

    @property
    def work(self) -> int:
        return 1 + self.encoding.work

    def gates(self, wires: Sequence[int], control: Sequence[int] = ()) -> list[Gate]:
        flag, marker, *own = wires
        change = self.encoding.basis(self.encoding.place(own))
        steps = partial(Turns, wires=[*control, flag, *own], embedding=self.embedding, polynomial=self.polynomial)
        return [
            *change,
            steps(count=1, first=True),
            steps(count=self.queries // 2, first=False),
            *inverse(change),
            *flip_if(dict.fromkeys(control, 1) | {flag: 0}, marker),
        ]

    @property
    def angles(self) -> np.ndarray:
        return turns_of(self.polynomial).copy()

    def signal(self, values: np.ndarray) -> np.ndarray:
        edge = self.polynomial.edge
        return np.sqrt(np.clip((values - edge) / (1 - edge), 0, 1))

    def multipliers(self, values: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        return np.outer([0, order == 0], realised_even(turns_of(self.polynomial), self.signal(values)))


class Turns(Varied):
    """The `first` rotation of the flag, or the pairs of steps and rotations after it. Any control comes first.

    Only gates on the flag need the control: without them the steps cancel in pairs.
    """

    angles_per_step = 2

    def angles(self) -> Iterable[Iterable[float]]:
        turns = 2 * turns_of(self.hyperparameters["polynomial"])
        return [turns[:1].tolist()] if self.hyperparameters["first"] else turns[1:].reshape(-1, 2).tolist()

    def step(self) -> Step:
        embedding, wires = self.hyperparameters["embedding"], self.wires.tolist()
        own = wires[-embedding.oracle.shifted_encoding.work - embedding.qubits :]
        *control, flag = wires[: -len(own)]

        def turn(angle: float) -> Gate:
            return named(PHASES, [rotation_if(qp.RY(angle, flag), [], control)])[0]

        if self.hyperparameters["first"]:
            return lambda angle, *_: [turn(angle)]
        # With the Z its phases are π − θ, so that x is sin(θ/2), which keeps its digits near the edge.
        forwards, flip = [qp.Z(flag), *step_of_walk(embedding, flag, own)], flip_if(dict.fromkeys(control, 1), flag)
        return lambda first, second: [*forwards, turn(first), *flip, *forwards[::-1], *flip, turn(second)]
