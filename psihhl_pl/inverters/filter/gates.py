"""The gates of the kernel filter. The extra state e is b with the flag at 0, so b′ is b with the flag in |+⟩."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pennylane as qp

from ...gates.arithmetic import gathered
from ...gates.controlled import rotation_if
from ...gates.naming import PHASES, QUERIES, REFLECTIONS, named
from ...gates.operation import Gate, Scalar, Step, Varied, Wire
from ...gates.preparation import inverse, prepare
from ...operators.encoding import EncodingWires
from ...problem.embedding import Embedding
from ..queries import Query
from .projection import Projection


class _Condition:
    """A condition for rotations: the wires `zeros` are all 0 and `ones` all 1. Its gates are counted under `name`."""

    def __init__(self, zeros: Sequence[Wire], ones: Sequence[Wire], clean: Sequence[Wire], name: str) -> None:
        gather, self.zeros, self.ones = gathered(zeros, ones, clean)
        self.gather, self.name = named(name, gather), name

    def applied(self, rotation: Gate) -> list[Gate]:
        return [*self.gather, *named(self.name, [rotation_if(rotation, self.zeros, self.ones)]), *self.gather[::-1]]


class _Layout:
    """The gates that every round shares. `wires` are the flag, a marker, and the encoding's.

    Only phases need the `control`: without them the queries cancel in pairs.
    """

    def __init__(self, turn: Scalar, embedding: Embedding, wires: Sequence[Wire], control: Sequence[Wire]) -> None:
        flag, self.marker, *own = wires
        place = embedding.oracle.encoding.place(own)
        self.ancillas, register = place.ancillas, place.system
        self.control = list(control)
        self.inside = _Condition(self.ancillas, control, place.scratch, PHASES)
        # A field's gates may need more ancillas than the encoding has, and then take scratch wires for them.
        taken = max(embedding.b.recipe.ancillas - len(self.ancillas), 0) if embedding.b.recipe else 0
        zeros = [*self.ancillas, *place.scratch[:taken], flag, *register]
        self.at_zero = _Condition(zeros, control, place.scratch[taken:], REFLECTIONS)
        query = Query(wires=[flag, *own], embedding=embedding)
        self.forwards, self.backwards = (
            [query, *named(QUERIES, [qp.X(flag), qp.CRY(angle, [flag, self.ancillas[0]]), qp.X(flag)])]
            for angle in (turn, -turn)
        )
        self.prepare = [qp.Hadamard(flag), *_prepare_b(embedding, place)]
        self.unprepare = inverse(self.prepare)

    def on_rhs(self, rotation: Callable[..., Gate], angle: float) -> list[Gate]:
        """Return gates that apply `rotation(angle)` to the marker qubit where the state is |+⟩|b⟩.

        |+⟩ is the state of the post-selected ancilla, and the block encoding's ancillas must all be 0.
        """
        return [*self.unprepare, *self.at_zero.applied(rotation(angle, self.marker)), *self.prepare]

    def phase(self, angle: float, inside: bool) -> list[Gate]:
        """Return gates that apply exp(i·angle) where the encoding's ancillas are all 0 if `inside`, or else elsewhere.

        The marker qubit is 0 at this point, so a Z rotation of it is a phase.
        """
        if len(self.ancillas) == 1:
            flip = [qp.X(self.ancillas)] if inside else []
            shift = qp.ControlledPhaseShift if self.control else qp.PhaseShift
            return named(PHASES, [*flip, shift(angle, [*self.control, *self.ancillas]), *flip])
        turn = self.inside.applied(qp.RZ(-2 * angle if inside else 2 * angle, self.marker))
        everywhere = [] if inside else [rotation_if(qp.RZ(-2 * angle, self.marker), [], self.control)]
        return [*turn, *named(PHASES, everywhere)]


def _prepare_b(embedding: Embedding, place: EncodingWires) -> list[Gate]:
    """Return the gates from |0⟩ to b, in the encoding's working basis."""
    if modes := embedding.oracle.encoding_modes:
        return prepare(modes.padded(modes.to_eigenbasis(embedding.b.unit)), place.system)
    gates = embedding.prepare(embedding.b, place.system[-embedding.qubits :], work=[*place.ancillas, *place.scratch])
    return [*gates, *embedding.oracle.encoding.basis(place)]


class FilterRounds(Varied):
    """All rounds of the projection. Its parameter is the angle that encodes 1/t. Any control comes first."""

    num_params = 1
    angles_per_step = 2

    def angles(self) -> Iterable[Iterable[float]]:
        return self.hyperparameters["projection"].phases().tolist()

    def step(self) -> Step:
        embedding, wires = self.hyperparameters["embedding"], self.wires.tolist()
        controls = len(wires) - 2 - embedding.oracle.encoding.work - embedding.qubits
        layout = _Layout(self.data[0], embedding, wires[controls:], wires[:controls])
        return lambda first, second: [
            *layout.phase(first, inside=True),
            *layout.on_rhs(qp.RZ, 2 * first),
            *layout.backwards,
            *layout.phase(second, inside=False),
            *layout.forwards,
        ]


def filtering(
    guess: Scalar, embedding: Embedding, projection: Projection, wires: Sequence[Wire], control: Sequence[Wire] = ()
) -> list[Gate]:
    """Return the gates that solve A·x = b by applying the kernel `projection`, for a `guess` t ≥ 1 of ‖x‖.

    `wires` are the post-selected ancilla, the work wires and the system, and `control` is no wire or one. Where the
    work wires return to 0, b becomes p·b at ancilla 0 and (p/t)·x at ancilla 1, with p = t²/(t² + ‖x‖²).
    """
    turn, encoding = 2 * qp.math.arccos(1 / guess), embedding.oracle.encoding
    layout, change = _Layout(turn, embedding, wires, control), encoding.basis(encoding.place(wires[2:]))
    return [
        *change,
        *layout.forwards,
        FilterRounds(
            turn, wires=[*control, *wires], embedding=embedding, projection=projection, count=projection.rounds
        ),
        # All but the kernel has now been amplified into the block, and is marked there.
        *layout.inside.applied(qp.RY(np.pi, layout.marker)),
        *layout.on_rhs(qp.RY, -np.pi),
        *layout.backwards,
        *inverse(change),
    ]
