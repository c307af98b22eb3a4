"""The public templates."""

from typing import NamedTuple

import pennylane as qp
from pennylane.wires import WiresLike

from ...errors import InputError
from ...gates.operation import Gate, Part, Scalar, Wire
from ...problem.system import LinearSystem, as_system, embedding_of
from ..ranges import ALPHA, GAMMA
from .clock import AnyClock, as_clock
from .parts import inversion


class Registers(NamedTuple):
    """A template's wires by role, and its ``C`` at γ = 1.

    The system register holds ``b`` from basis state 0, and ``scale·x`` from basis state ``offset``, where
    ``scale = sign·γ·c_max/‖b‖``. ``offset`` is 0 unless A is dilated; ``sign`` is −1 if A is negative definite.
    """

    ancilla: Wire
    clock: list[Wire]
    system: list[Wire]
    c_max: float
    offset: int
    sign: int

    @property
    def wires(self) -> list[Gate]:
        """All of them, in the order that the templates take."""
        return [self.ancilla, *self.clock, *self.system]


def registers(system: LinearSystem, clock: AnyClock | None = None, wires: WiresLike = None) -> Registers:
    """Split ``wires`` (by default 0, 1, 2, …) into the ancilla, the clock and the system.

    >>> ph.templates.registers(ph.examples.toy(3), ph.TextbookClock(3))
    Registers(ancilla=0, clock=[1, 2, 3], system=[4, 5], c_max=0.25, offset=0, sign=1)
    """
    embedding = embedding_of(as_system(system))
    schedule = as_clock(clock)._schedule(embedding.spectrum)
    count = 1 + schedule.qubits + embedding.qubits
    labels = list(range(count) if wires is None else qp.wires.Wires(wires))
    if len(labels) != count:
        raise InputError(
            f"{len(labels)} wires were given, but this system and clock need {count}: 1 ancilla, then "
            f"{schedule.qubits} for the clock, then {embedding.qubits} for the system."
        )
    c_max = schedule.constant / schedule.top * embedding.spectrum.high
    split = 1 + schedule.qubits
    return Registers(labels[0], labels[1:split], labels[split:], c_max, embedding.offset, embedding.sign)


class HHL(Part):
    """Phase estimation, the eigenvalue rotation and inverse phase estimation, on any state of the system.

    With the ancilla and the clock in ``|0⟩``, the part of the output whose clock is back in ``|0⟩`` is
    ``|0⟩√(1 − C²A⁻²)|ψ⟩ + |1⟩·C·A⁻¹|ψ⟩``, with ``C = γ·C_max``. Plain HHL keeps ancilla 1.

    Args:
        gamma: the scaling γ, which may be trained.
        system: gives A. Its ``b`` is not used.
        wires: the ancilla, the clock, then the system, each most significant first. See :func:`registers`.
        clock: a ``Clock`` or ``TextbookClock``.

    >>> system, clock = ph.LinearSystem([[1, 0], [0, 0.5]]), ph.TextbookClock(2)
    >>> @qp.qnode(qp.device("lightning.qubit"))
    ... def circuit():
    ...     ph.templates.HHL(0.8, system, ["ancilla", "c0", "c1", "x"], clock)
    ...     return qp.probs("ancilla")
    >>> circuit().round(6)
    array([0.84, 0.16])
    """

    num_params = 1

    def __init__(
        self,
        gamma: Scalar,
        system: LinearSystem,
        wires: WiresLike,
        clock: AnyClock | None = None,
        id: str | None = None,
    ) -> None:
        GAMMA.check("gamma", gamma)
        super().__init__(
            gamma, wires=registers(system, clock, wires).wires, id=id, system=system, clock=as_clock(clock)
        )

    compute_decomposition = staticmethod(inversion)


class HHL1(HHL):
    """HHL₁ of arXiv:2407.21641: the gates of :class:`HHL`. Keep ancilla 0 for the wrong signal ``|w⟩``."""


class HHL2(Part):
    """HHL₂ of arXiv:2407.21641: :class:`HHL`, then ``RY(2α)`` on the ancilla.

    Keep ancilla 1 for the mixed signal ``|m⟩ = sin α |w⟩ + cos α |r⟩``. Both α and γ may be trained.
    """

    num_params = 2

    def __init__(
        self,
        alpha: Scalar,
        gamma: Scalar,
        system: LinearSystem,
        wires: WiresLike,
        clock: AnyClock | None = None,
        id: str | None = None,
    ) -> None:
        ALPHA.check("alpha", alpha)
        GAMMA.check("gamma", gamma)
        wires = registers(system, clock, wires).wires
        super().__init__(alpha, gamma, wires=wires, id=id, system=system, clock=as_clock(clock))

    @staticmethod
    def compute_decomposition(
        alpha: Scalar, gamma: Scalar, wires: WiresLike, system: LinearSystem, clock: AnyClock
    ) -> list[Gate]:
        return [*inversion(gamma, wires, system, clock), qp.RY(2 * alpha, wires[0])]
