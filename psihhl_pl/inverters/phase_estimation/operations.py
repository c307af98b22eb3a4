"""HHL and Psi-HHL's two circuits as PennyLane operations, and the layout of their wires.

HHL₁ is plain HHL post-selected on ancilla 0. HHL₂ adds RY(2α) on the ancilla, and is post-selected on 1.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pennylane as qp
from pennylane.wires import WiresLike

from ...errors import InputError
from ...gates.naming import MIXING, named
from ...gates.operation import Gate, Part, Scalar, Wire, queued, resources_of
from ...problem.system import LinearSystem, as_system, embedding_of
from ...tools.ranges import ALPHA, GAMMA
from .clock import AnyClock, as_clock, evolution_of, schedule_of
from .parts import inversion


class Registers(NamedTuple):
    """A template's wires by role, and its largest valid scaling constant, ``C_max``.

    The system register holds ``b`` from basis state 0, and ``scale·x`` from basis state ``offset``, where
    ``scale = sign·γ·c_max/‖b‖``. ``offset`` is 0 unless A is dilated; ``sign`` is −1 if A is negative definite.
    With a ``WalkClock``, ``clock`` ends with the block encoding's work wires, which must read 0 too.

    >>> ph.templates.registers(ph.examples.toy(3), ph.TextbookClock(3)).wires
    [0, 1, 2, 3, 4, 5]
    """

    ancilla: Wire
    clock: list[Wire]
    system: list[Wire]
    c_max: float
    offset: int
    sign: int

    @property
    def wires(self) -> list[Wire]:
        """All the wires, in the order that the templates take: the ancilla, the clock, then the system."""
        return [self.ancilla, *self.clock, *self.system]


def registers(system: LinearSystem, clock: AnyClock | None = None, wires: WiresLike = None) -> Registers:
    """Split ``wires`` (by default 0, 1, 2, …) into the ancilla, the clock and the system.

    Args:
        system: the ``LinearSystem`` that the template is for.
        clock: the template's clock. ``None`` is the system's default clock.
        wires: the labels of all the template's wires.

    Returns:
        The ``Registers``.

    Raises:
        InputError: if the number of wires is wrong. The message gives the right one.

    >>> ph.templates.registers(ph.examples.toy(3), ph.TextbookClock(3))
    Registers(ancilla=0, clock=[1, 2, 3], system=[4, 5], c_max=0.25, offset=0, sign=1)
    """
    embedding = embedding_of(as_system(system))
    clock = as_clock(clock, system)
    schedule = schedule_of(clock, embedding)
    split = 1 + schedule.qubits + evolution_of(clock, embedding).work
    count = split + embedding.qubits
    labels = list(range(count) if wires is None else qp.wires.Wires(wires))
    if len(labels) != count:
        raise InputError(
            f"{len(labels)} wires were given, but this system and clock need {count}: 1 ancilla, then "
            f"{split - 1} for the clock, then {embedding.qubits} for the system."
        )
    c_max = schedule.constant / schedule.top * embedding.spectrum.high
    return Registers(labels[0], labels[1:split], labels[split:], c_max, embedding.offset, embedding.spectrum.sign)


class _Template(Part):
    """The base of the HHL templates, which passes a control or an inversion on to their rotations alone.

    Phase estimation and its inverse cancel unless the rotation between them acts, so they need no control. That saves
    gates, and spares lightning's adjoint method a controlled matrix, which it fails on.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not qp.decomposition.has_decomp(f"C({cls.__name__})"):
            qp.add_decomps(f"C({cls.__name__})", _control_the_rotations)

    def varied(self, control: Sequence[Wire] = (), inverted: bool = False) -> "VariedHHL":
        """Return this template with more `control` wires, and as its adjoint if `inverted` is set."""
        hyperparameters = {"inverted": False} | self.hyperparameters
        hyperparameters["inverted"] ^= inverted
        return VariedHHL(*self.data, wires=[*control, *self.wires], **hyperparameters)

    def adjoint(self) -> "VariedHHL":
        return self.varied(inverted=True)

    def _controlled(self, wire: Wire) -> "VariedHHL":
        return self.varied([wire])


def _controlled_resources(
    base_params: dict[str, _Template], num_control_wires: int, num_zero_control_values: int, **_: object
) -> dict[Hashable, int]:
    with qp.QueuingManager.stop_recording():
        varied = base_params["example"].varied(range(-num_control_wires, 0))
    return {**resources_of([varied]), qp.X: 2 * num_zero_control_values}


@qp.register_condition(lambda base_class, **_: issubclass(base_class, _Template))
@qp.register_resources(_controlled_resources, name="control the rotations")
def _control_the_rotations(
    *parameters: Scalar, base: _Template, control_wires: WiresLike, control_values: Sequence[bool], **_: object
) -> None:
    with qp.QueuingManager.stop_recording():
        flips = [qp.X(wire) for wire, value in zip(control_wires, control_values, strict=True) if not value]
        varied = qp.ops.functions.bind_new_parameters(base, parameters).varied(control_wires)
    queued([*flips, varied, *flips])


class VariedHHL(_Template):
    """A controlled or `inverted` HHL template. Any wires before the template's own are controls.

    With the one parameter γ it is HHL. With α and γ it is HHL₂, which adds RY(2α) on the ancilla.
    """

    @staticmethod
    def compute_decomposition(
        *parameters: Scalar, wires: WiresLike, system: LinearSystem, clock: AnyClock, inverted: bool
    ) -> list[Gate]:
        *alphas, gamma = parameters
        count = len(registers(system, clock).wires)
        control, own = wires[:-count], wires[-count:]
        with qp.QueuingManager.stop_recording():
            gates = inversion(gamma, own, embedding_of(system), clock, control, inverted)
            # The mixing commutes with the rotation, so the inverse keeps the order.
            mixing = [qp.RY((-2 if inverted else 2) * alpha, own[0]) for alpha in alphas]
            mixing = [qp.ctrl(gate, control) for gate in mixing] if control else mixing
        return queued(gates + mixing)


class HHL(_Template):
    """Phase estimation, the eigenvalue rotation and inverse phase estimation, on any state of the system.

    With the ancilla and the clock in ``|0⟩``, the part of the output whose clock is back in ``|0⟩`` is
    ``|0⟩√(1 − C²A⁻²)|ψ⟩ + |1⟩·C·A⁻¹|ψ⟩``, with ``C = γ·C_max``. Plain HHL keeps ancilla 1.

    Args:
        gamma: the scaling γ, which may be trained.
        system: gives A. Its ``b`` is not used.
        wires: the ancilla, the clock, then the system, each most significant first. See :func:`registers`.
        clock: a ``Clock``, ``WalkClock`` or ``TextbookClock``.

    Raises:
        InputError: if γ is known to be outside ``0 < γ ≤ 1``, or the number of wires is wrong.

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
            gamma, wires=registers(system, clock, wires).wires, id=id, system=system, clock=as_clock(clock, system)
        )

    @staticmethod
    def compute_decomposition(gamma: Scalar, wires: WiresLike, system: LinearSystem, clock: AnyClock) -> list[Gate]:
        return inversion(gamma, wires, embedding_of(system), clock)


class HHL1(HHL):
    """HHL₁ of arXiv:2407.21641: the gates of :class:`HHL`. Keep ancilla 0 for the wrong signal ``|w⟩``.

    It takes the arguments of :class:`HHL`, and raises the same errors.

    >>> ph.templates.HHL1(0.8, ph.LinearSystem([[1, 0], [0, 0.5]]), range(4), ph.TextbookClock(2)).parameters
    [0.8]
    """


class HHL2(_Template):
    """HHL₂ of arXiv:2407.21641: :class:`HHL`, then ``RY(2α)`` on the ancilla.

    Keep ancilla 1 for the mixed signal ``|m⟩ = sin α |w⟩ + cos α |r⟩``. Both α and γ may be trained.

    Args:
        alpha: the mixing angle α, in radians.
        gamma: the scaling γ = C/C_max.
        system: gives A. Its ``b`` is not used.
        wires: the ancilla, the clock, then the system, each most significant first. See :func:`registers`.
        clock: a ``Clock``, ``WalkClock`` or ``TextbookClock``.

    Raises:
        InputError: if α is known to be outside ``0 ≤ α < π/2`` or γ outside ``0 < γ ≤ 1``, or the number of wires is
            wrong.

    >>> hhl2 = ph.templates.HHL2(0.5, 0.8, ph.LinearSystem([[1, 0], [0, 0.5]]), range(4), ph.TextbookClock(2))
    >>> hhl2.parameters
    [0.5, 0.8]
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
        super().__init__(alpha, gamma, wires=wires, id=id, system=system, clock=as_clock(clock, system))

    @staticmethod
    def compute_decomposition(
        alpha: Scalar, gamma: Scalar, wires: WiresLike, system: LinearSystem, clock: AnyClock
    ) -> list[Gate]:
        return [*inversion(gamma, wires, embedding_of(system), clock), *named(MIXING, [qp.RY(2 * alpha, wires[0])])]
