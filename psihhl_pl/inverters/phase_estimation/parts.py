"""The operations that HHL is made of.

Clock wire j drives
power 2^j, so the Fourier transform needs no swaps, and leaves the bin with wire 0 most significant.
"""

from collections.abc import Sequence

import numpy as np
import pennylane as qp
from pennylane.wires import WiresLike

from ...gates.naming import named
from ...gates.operation import Gate, Part, Scalar, Unlisted, Wire
from ...gates.preparation import multiplexer, prepare
from ...problem.embedding import Embedding
from ..queries import SystemPart
from .clock import AnyClock, evolution_of, schedule_of
from .schedule import Schedule

_LISTED_WIRES = 19  # a longer table passes the limit on a circuit's gates by itself


def clock_state(schedule: Schedule) -> np.ndarray:
    """The window in wire order, where wire 0 is the time's least significant bit."""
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
    """From |0⟩ to the clock's first state."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: WiresLike, schedule: Schedule) -> list[Gate]:
        return prepare(clock_state(schedule), wires)

    def pieces(self) -> list[Gate]:
        if len(self.wires) > _LISTED_WIRES:
            return [Unlisted(wires=self.wires[: i + 1]) for i in range(len(self.wires))]
        return super().pieces()


class FillClock(SystemPart):
    """On the clock's wires, then the system's. It may leave the system in another basis."""

    num_params = 0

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
            *named("Fourier transforms", inverse_fourier(times)),
        ]


class ClearClock(FillClock):
    def adjoint(self) -> "Part":
        return FillClock(wires=self.wires, **self.hyperparameters)

    @staticmethod
    def compute_decomposition(wires: WiresLike, embedding: Embedding, clock: AnyClock) -> list[Gate]:
        with qp.QueuingManager.stop_recording():
            gates = FillClock.compute_decomposition(wires, embedding, clock)
        return [qp.adjoint(gate) for gate in reversed(gates)]


class EigenvalueRotation(SystemPart):
    """|k⟩|0⟩ → |k⟩(√(1 − r_k²)|0⟩ + r_k|1⟩), on the clock's wires and then the ancilla, after any control."""

    num_params = 1
    part_name = "rotation's table"

    @staticmethod
    def compute_decomposition(gamma: Scalar, wires: WiresLike, embedding: Embedding, clock: AnyClock) -> list[Gate]:
        return multiplexer(EigenvalueRotation.angles(gamma, wires, embedding, clock), wires, "Y")

    def pieces(self) -> list[Gate]:
        if len(self.wires) - 1 > _LISTED_WIRES:
            return [Unlisted(wires=self.wires)]
        angles = self.angles(self.data[0], self.wires, **self.hyperparameters)
        return [qp.SelectPauliRot(angles, self.wires[:-1], self.wires[-1], "Y")]

    @staticmethod
    def table(wires: WiresLike, embedding: Embedding, clock: AnyClock) -> np.ndarray:
        """Each r_k at γ = 1, before clipping. It is 0 unless every control is 1."""
        table = schedule_of(clock, embedding).table()
        return np.r_[np.zeros(2 ** (len(wires) - 1) - len(table)), table]

    @staticmethod
    def angles(gamma: Scalar, wires: WiresLike, embedding: Embedding, clock: AnyClock) -> Scalar:
        table = EigenvalueRotation.table(wires, embedding, clock)
        clipped = np.sign(table) * np.pi / 2
        if qp.math.get_interface(gamma) == "torch":  # which takes no NumPy array beside a tensor
            table, clipped = (qp.math.convert_like(x, gamma) for x in (table, clipped))
        amplitudes = qp.math.expand_dims(gamma, -1) * table
        inside = qp.math.abs(amplitudes) <= 1
        if qp.math.requires_grad(gamma):
            # arcsin has no derivative at 1, which γ = 1 reaches. The next float down has one.
            amplitudes = amplitudes * (1 - np.finfo(qp.math.get_dtype_name(amplitudes)).epsneg)
        angles = qp.math.where(inside, qp.math.arcsin(amplitudes * inside), clipped)
        # A traced γ passed no range check. The slack is for a finite difference at 1.
        return angles * qp.math.expand_dims(qp.math.where((gamma > 0) & (gamma < 1.001), 2.0, np.nan), -1)


def inversion(
    gamma: Scalar, wires: WiresLike, embedding: Embedding, clock: AnyClock, control: Sequence[Wire] = ()
) -> list[Gate]:
    """HHL on ancilla, clock and system. Only the rotation needs `control`: without it the rest cancels."""
    times = wires[1 : 1 + schedule_of(clock, embedding).qubits]
    return [
        FillClock(wires=wires[1:], embedding=embedding, clock=clock),
        EigenvalueRotation(gamma, wires=[*control, *times, wires[0]], embedding=embedding, clock=clock),
        ClearClock(wires=wires[1:], embedding=embedding, clock=clock),
    ]
