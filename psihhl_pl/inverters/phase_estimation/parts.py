"""The operations that HHL is made of.

Clock wire j drives power 2^j, so the Fourier transform needs no swaps, and leaves the bin with wire 0 most significant.
"""

from collections.abc import Sequence

import numpy as np
import pennylane as qp
from pennylane.wires import WiresLike

from ...gates.naming import named
from ...gates.operation import Gate, Part, Scalar, Unlisted, Wire
from ...gates.preparation import prepare
from ...problem.embedding import Embedding
from ..queries import SystemPart
from .clock import AnyClock, evolution_of, schedule_of
from .derivatives import trainable
from .rotation import LISTED_WIRES, EigenvalueRotation
from .schedule import Schedule


def clock_state(schedule: Schedule) -> np.ndarray:
    """Return the window's amplitudes in wire order, where wire 0 is the time's least significant bit."""
    return schedule.window().reshape((2,) * schedule.qubits).T.ravel()


def inverse_fourier(clock: Sequence[Wire]) -> list[Gate]:
    gates = []
    for j in reversed(range(len(clock))):
        gates += [
            qp.ControlledPhaseShift(-np.pi / 2 ** (k - j), [clock[k], clock[j]]) for k in range(j + 1, len(clock))
        ]
        gates.append(qp.Hadamard(clock[j]))
    return gates


class Window(Part):
    """The preparation of the clock's initial state, a Kaiser window, from |0⟩."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: WiresLike, schedule: Schedule) -> list[Gate]:
        return prepare(clock_state(schedule), wires)

    def pieces(self) -> list[Gate]:
        if len(self.wires) > LISTED_WIRES:
            return [Unlisted(wires=self.wires[: i + 1]) for i in range(len(self.wires))]
        return super().pieces()


class InverseFourier(Part):
    """The inverse Fourier transform of the clock, without swaps."""

    num_params = 0
    part_name = "Fourier transforms"

    @staticmethod
    def compute_decomposition(wires: WiresLike) -> list[Gate]:
        return inverse_fourier(wires)


class FillClock(SystemPart):
    """Phase estimation, on the clock's wires and then the system's. It may leave the system in another basis."""

    num_params = 0
    drawn_as = "PhaseEstimation"

    def adjoint(self) -> "Part":
        return ClearClock(wires=self.wires, **self.hyperparameters)

    @staticmethod
    def compute_decomposition(wires: WiresLike, embedding: Embedding, clock: AnyClock) -> list[Gate]:
        schedule = schedule_of(clock, embedding)
        times, register = wires[: schedule.qubits], wires[schedule.qubits :]
        gates = [Window(wires=times, schedule=schedule)] if schedule.beta else [qp.Hadamard(wire) for wire in times]
        return [
            *named("clock's window", gates),
            *evolution_of(clock, embedding).powers(times, register),
            InverseFourier(wires=times),
        ]


class ClearClock(FillClock):
    """The inverse of phase estimation."""

    drawn_as = "PhaseEstimation†"

    def adjoint(self) -> "Part":
        return FillClock(wires=self.wires, **self.hyperparameters)

    @staticmethod
    def compute_decomposition(wires: WiresLike, embedding: Embedding, clock: AnyClock) -> list[Gate]:
        with qp.QueuingManager.stop_recording():
            gates = FillClock.compute_decomposition(wires, embedding, clock)
        return [qp.adjoint(gate) for gate in reversed(gates)]

    def coarse_decomposition(self) -> list[Gate]:
        return [qp.adjoint(self.adjoint())]


def inversion(
    gamma: Scalar,
    wires: WiresLike,
    embedding: Embedding,
    clock: AnyClock,
    control: Sequence[Wire] = (),
    inverted: bool = False,
) -> list[Gate]:
    """Return HHL's gates: phase estimation, the rotation with C = `gamma`·C_max, and the inverse of phase estimation.

    `wires` are the ancilla, the clock and the system. With `inverted`, the gates are the adjoint. Only the rotation
    needs the `control`, since without it the rest cancels.
    """
    times = wires[1 : 1 + schedule_of(clock, embedding).qubits]
    forth = FillClock(wires=wires[1:], embedding=embedding, clock=clock)
    rotation = EigenvalueRotation(gamma, wires=[*control, *times, wires[0]], embedding=embedding, clock=clock)
    return [forth, trainable(qp.adjoint(rotation) if inverted else rotation), forth.adjoint()]
