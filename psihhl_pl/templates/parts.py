"""The operations that HHL is made of.

Phase estimation changes to A's eigenbasis once, so each controlled power is a multiplexed Z rotation. That
differs from the controlled power by a phase on the system alone, which the inverse undoes. Clock wire j drives
power 2^j, so the Fourier transform needs no swaps, and leaves the bin with wire 0 most significant.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pennylane as qp
from pennylane.templates.state_preparations.mottonen import compute_theta

from ..clocks.clock import AnyClock
from ..clocks.schedule import Schedule
from ..limits import check_gates
from ..problem.inputs import is_traced
from ..problem.pauli import PauliSum
from ..problem.queuing import unrecorded
from ..problem.system import LinearSystem


def prepare(vector: np.ndarray, wires: Sequence[Any]) -> list[Any]:
    """Gates from |0⟩ to the unit `vector`, global phase included.

    Unlike PennyLane's preparations, this keeps tiny amplitudes to rounding and spends no CNOT on real signs.
    """
    real = not np.iscomplexobj(vector)
    sizes, phases = (vector, np.zeros(len(vector))) if real else (np.abs(vector), np.angle(vector))
    levels = []
    for _ in wires:
        levels.append((2 * np.arctan2(sizes[1::2], sizes[::2]), phases[1::2] - phases[::2]))
        sizes, phases = np.hypot(sizes[::2], sizes[1::2]), (phases[::2] + phases[1::2]) / 2
    gates = [
        qp.SelectPauliRot(angles, wires[:i], wires[i], axis)
        for i, level in enumerate(reversed(levels))
        for angles, axis in zip(level, "YZ", strict=True)
        if angles.any()
    ]
    return gates if real else [*gates, qp.GlobalPhase(-phases[0], wires=wires[0])]


def multiplexer(angles: Any, wires: Any, axis: str) -> list[Any]:
    """`SelectPauliRot` as rotations and CNOTs in Gray-code order.

    PennyLane's own form drops small angles, so its depth is not known, and breaks gradients under `qp.ctrl` and
    `qp.adjoint`.
    """
    *controls, target = wires
    rotation, gates = qp.RY if axis == "Y" else qp.RZ, []
    for step, angle in enumerate(qp.math.T(compute_theta(angles, len(controls))), start=1):
        gates.append(rotation(angle, target))
        if controls:
            gates.append(qp.CNOT([controls[-min((step & -step).bit_length(), len(controls))], target]))
    return gates


def clock_state(schedule: Schedule) -> np.ndarray:
    """The window in wire order, where wire 0 is the time's least significant bit."""
    return schedule.window().reshape((2,) * schedule.qubits).T.ravel()


def eigenphases(system: LinearSystem, schedule: Schedule, wire: int) -> np.ndarray:
    """The phase that each eigenvector gains when clock wire `wire` is 1."""
    assert not isinstance(system._embedding, PauliSum)
    return 2 * np.pi * (system._embedding.padded_ratios() * schedule.top * 2.0 ** (wire - schedule.qubits) % 1)


def inverse_fourier(clock: Sequence[Any]) -> list[Any]:
    gates = []
    for j in reversed(range(len(clock))):
        gates += [
            qp.ControlledPhaseShift(-np.pi / 2 ** (k - j), [clock[k], clock[j]]) for k in range(j + 1, len(clock))
        ]
        gates.append(qp.Hadamard(clock[j]))
    return gates


class Part(qp.operation.Operation):
    """An operation of one system and clock, with scalar parameters."""

    grad_method = None

    def __init__(self, *parameters: Any, wires: Any, id: str | None = None, **hyperparameters: Any) -> None:
        self._hyperparameters = hyperparameters
        super().__init__(*parameters, wires=wires, id=id)

    @classmethod
    def _unflatten(cls, data: Any, metadata: Any) -> "Part":
        # JAX rebuilds operations around placeholders and gradients, which the range checks would refuse.
        part = cls.__new__(cls)
        Part.__init__(part, *data, wires=metadata[0], **dict(metadata[1]))
        return part

    @property
    def ndim_params(self) -> tuple[int, ...]:
        return (0,) * self.num_params

    def decomposition(self) -> list[Any]:
        # Under jit this runs in a callback. JAX arithmetic there is slow, and can deadlock on PennyLane's queue.
        plain = [np.asarray(x, float) if isinstance(x, jax.Array) and not is_traced(x) else x for x in self.data]
        return self.compute_decomposition(*plain, wires=self.wires, **self.hyperparameters)


class Constant(Part):
    """A gate whose numbers are hidden from JAX, so that they stay NumPy's and in float64."""

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Any, gate: Any) -> list[Any]:
        return [qp.apply(gate) if qp.QueuingManager.recording() else gate]


class PhaseEstimation(Part):
    """On the clock's wires, then the system's. It leaves a dense matrix's system in its eigenbasis."""

    num_params = 0

    def adjoint(self) -> "Part":
        return InversePhaseEstimation(wires=self.wires, **self.hyperparameters)

    def _controlled(self, wire: Any) -> "Part":
        # Under qp.ctrl, the inverse cancels this unless the rotation between them acts. So it needs no control,
        # which also spares lightning's adjoint method a controlled matrix that it fails on.
        return type(self)(wires=self.wires, **self.hyperparameters)

    @staticmethod
    def compute_decomposition(wires: Any, system: LinearSystem, clock: AnyClock) -> list[Any]:
        embedding, schedule = system._embedding, clock._schedule(system._embedding.spectrum)
        times, register = wires[: schedule.qubits], wires[schedule.qubits :]
        gates = prepare(clock_state(schedule), times) if schedule.beta else [qp.Hadamard(wire) for wire in times]
        if isinstance(embedding, PauliSum):
            steps = embedding.trotter_steps(schedule.time, clock.tolerance)
            gates += [
                TrotterSteps(wires=[wire, *register], system=system, step=schedule.time / steps, count=steps * 2**j)
                for j, wire in enumerate(times)
            ]
        else:
            vectors = embedding.padded_vectors()
            if not np.array_equal(vectors, np.eye(len(vectors))):
                gates.append(qp.QubitUnitary(vectors.conj().T.astype(complex), register))
            gates += [qp.SelectPauliRot(eigenphases(system, schedule, j), register, w) for j, w in enumerate(times)]
        return gates + inverse_fourier(times)


class InversePhaseEstimation(PhaseEstimation):
    def adjoint(self) -> "Part":
        return PhaseEstimation(wires=self.wires, **self.hyperparameters)

    @staticmethod
    def compute_decomposition(wires: Any, system: LinearSystem, clock: AnyClock) -> list[Any]:
        with unrecorded():
            gates = PhaseEstimation.compute_decomposition(wires, system, clock)
        return [qp.adjoint(gate) for gate in reversed(gates)]


class TrotterSteps(Part):
    """`count` second-order steps of exp(iA·step/hi) on the later wires, if the first is 1."""

    num_params = 0

    def adjoint(self) -> "TrotterSteps":
        # The formula is symmetric, so running it backwards inverts it exactly.
        return TrotterSteps(wires=self.wires, **self.hyperparameters | {"step": -self.hyperparameters["step"]})

    @unrecorded()
    def one_step(self) -> list[Any]:
        embedding, control, register = (
            self.hyperparameters["system"]._embedding,
            self.wires[0],
            self.wires[1:],
        )
        words = [word.map_wires(dict(enumerate(register))).operation(register[:1]) for word in embedding.words]
        # TrotterProduct takes two terms at least.
        operator = qp.ops.LinearCombination([*embedding.ratios, 0.0], [*words, qp.Identity(register[0])])
        factors = qp.TrotterProduct(operator, self.hyperparameters["step"], order=2).decomposition()
        gates = []
        for factor in factors:
            [(word, weight)] = factor.base.pauli_rep.items() or [(None, 0)]
            angle = float(np.real(factor.coeff * weight / 1j))
            gates += _controlled_exponential(angle, word, control) if angle else []
        return gates

    def decomposition(self) -> list[Any]:
        step = self.one_step()
        check_gates(len(step) * self.hyperparameters["count"], "a Trotter evolution")
        gates = step * self.hyperparameters["count"]
        return [qp.apply(gate) for gate in gates] if qp.QueuingManager.recording() else gates


def _controlled_exponential(angle: float, word: Any, control: Any) -> list[Any]:
    """exp(i·angle·word) if `control` is 1. Only the middle rotation needs the control."""
    if not word:
        return [qp.PhaseShift(angle, control)]
    *others, last = word
    turns = [qp.Hadamard(w) if p == "X" else qp.RX(np.pi / 2, w) for w, p in word.items() if p != "Z"]
    turns += [qp.CNOT([wire, last]) for wire in others]
    return [*turns, qp.CRZ(-2 * angle, [control, last]), *(gate.adjoint() for gate in reversed(turns))]


class EigenvalueRotation(Part):
    """|k⟩|0⟩ → |k⟩(√(1 − r_k²)|0⟩ + r_k|1⟩), on the clock's wires and then the ancilla, after any control."""

    num_params = 1

    @staticmethod
    def compute_decomposition(gamma: Any, wires: Any, system: LinearSystem, clock: AnyClock) -> list[Any]:
        return multiplexer(EigenvalueRotation.angles(gamma, wires, system, clock), wires, "Y")

    @staticmethod
    def angles(gamma: Any, wires: Any, system: LinearSystem, clock: AnyClock) -> Any:
        table = clock._schedule(system._embedding.spectrum).table()
        table = np.r_[np.zeros(2 ** (len(wires) - 1) - len(table)), table]
        amplitudes = qp.math.expand_dims(gamma, -1) * table
        inside = qp.math.abs(amplitudes) <= 1
        if qp.math.requires_grad(gamma):
            # arcsin has no derivative at 1, which γ = 1 reaches. The next float down has one.
            amplitudes = amplitudes * (1 - np.finfo(qp.math.get_dtype_name(amplitudes)).epsneg)
        angles = qp.math.where(inside, qp.math.arcsin(amplitudes * inside), np.sign(table) * np.pi / 2)
        # A traced γ passed no range check. The slack is for a finite difference at 1.
        return angles * qp.math.expand_dims(qp.math.where((gamma > 0) & (gamma < 1.001), 2.0, np.nan), -1)


def inversion(gamma: Any, wires: Any, system: LinearSystem, clock: AnyClock, control: Sequence[Any] = ()) -> list[Any]:
    """HHL on ancilla, clock and system. Only the rotation needs `control`: without it the rest cancels."""
    times = wires[1 : len(wires) - system._embedding.qubits]
    return [
        PhaseEstimation(wires=wires[1:], system=system, clock=clock),
        EigenvalueRotation(gamma, wires=[*control, *times, wires[0]], system=system, clock=clock),
        InversePhaseEstimation(wires=wires[1:], system=system, clock=clock),
    ]


@qp.ops.functions.bind_new_parameters.register
def _bind(part: Part, parameters: Sequence[Any]) -> Part:
    """A gradient rule may shift a parameter out of its range."""
    return part._unflatten(parameters, part._flatten()[1])
