"""The gates of the quantum singular value transformation."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pennylane as qp

from ...gates.controlled import rotation_if
from ...gates.operation import Gate, Wire
from ...gates.preparation import inverse
from ...gates.sequence import Step, Varied
from ...problem.system import LinearSystem
from ..queries import Query, encoding_of
from .angles import phases_of
from .polynomial import InversePolynomial


class Phases(Varied):
    """A run of the polynomial's phases, each but the `outermost` with a query. The flag, the first wire, signs them.

    The run goes inwards from the first phase, or `outwards` to it.
    """

    def angles(self) -> Iterable[Iterable[float]]:
        phases = phases_of(self.hyperparameters["polynomial"])[:, None]
        phases = phases[:1] if self.hyperparameters["outermost"] else phases[1:]
        return (phases[::-1] if self.hyperparameters["outwards"] else phases).tolist()

    def step(self) -> Step:
        system, flag, own = self.hyperparameters["system"], self.wires[0], self.wires.tolist()[1:]
        queries = [] if self.hyperparameters["outermost"] else [Query(wires=own, system=system)]
        before, after = ([], queries) if self.hyperparameters["outwards"] else (queries, [])
        ancillas, parity = encoding_of(system).place(own).ancillas, qp.CNOT([own[0], flag])
        if len(ancillas) == 1:
            return lambda phase: [*before, parity, qp.RZ(-2 * phase, flag), parity, *after]
        return lambda phase: [*before, qp.RZ(2 * phase, flag), rotation_if(qp.RZ(-4 * phase, flag), ancillas), *after]


def transformation(
    system: LinearSystem, polynomial: InversePolynomial, wires: Sequence[Wire], control: Sequence[Wire] = ()
) -> list[Gate]:
    """With the work wires back at 0, the flag is 1 and the system is multiplied by the polynomial.

    The two signs of the phases give conjugate polynomials, and the flag subtracts them. Flipping it halfway makes the
    second half undo the first, so of all the queries only the middle one needs the `control`.
    """
    flag, *own = wires
    place = encoding_of(system).place(own)
    ancillas, change, count = place.ancillas, encoding_of(system).basis(place), polynomial.order - 1
    phases = partial(Phases, wires=wires, system=system, polynomial=polynomial)
    end = phases(count=1, outermost=True, outwards=False)
    inwards, outwards = (phases(count=count, outermost=False, outwards=way) for way in (False, True))
    undo = [qp.X(flag), qp.CNOT([*control, flag])] if control else []
    return [
        *change,
        *(
            qp.Hadamard(flag),
            end,
            inwards,
            Query(wires=[*control, *own], system=system),
            *undo,
            outwards,
            end,
            qp.Hadamard(flag),
        ),
        *inverse(change),
        # Symmetric phases leave nothing at flag 1 beside the polynomial. That is room to move the unwanted real
        # part off the work wires' 0, so that no wrong signal is left.
        rotation_if(qp.RY(np.pi, flag), ancillas, control),
        qp.CNOT([flag, ancillas[0]]),
        qp.CY([*control, flag]) if control else qp.Y(flag),
    ]
