"""Whole circuits: their gates, their wires, and what each measured outcome means."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import pennylane as qp

from ..gates.preparation import prepare
from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.schedule import Schedule
from ..problem.inputs import qubits_for
from ..problem.quantities import Target
from ..problem.queuing import unrecorded
from ..problem.states import State
from .operations import HHL, HHL1, HHL2, Registers, registers
from .parts import PhaseEstimation, inversion

Stage = Literal["hhl", "hhl1", "hhl2", "balanced", "cross_term", "spectral"]
Readout = Literal["swap", "uncompute", "hadamard", "observable", "clock"]


@dataclass(frozen=True)
class Circuit:
    """One circuit of a plan.

    ``basis`` is 0 for the real and 1 for the imaginary part of a Hadamard readout, or numbers the basis that
    an observable is measured in.
    """

    stage: Stage
    readout: Readout
    basis: int = 0

    @property
    def controlled(self) -> bool:
        """Whether the last wire is a control, measured in X or Y."""
        return self.readout == "hadamard" or self.stage == "cross_term"


class Outcomes(NamedTuple):
    """The kept outcomes of one circuit. `weights` are probabilities (`total` is 1) or counts (it is the shots).

    `signs` are ±1: the swap test's parity, whether all came out 0, or the control. `cells` say where: the
    system's basis state, Balanced's ancilla or Spectral's bin; else 0.
    """

    signs: np.ndarray
    cells: np.ndarray
    weights: np.ndarray
    total: float = 1


@dataclass(frozen=True, eq=False)
class Question:
    """A target and a clock: all that the circuits depend on, besides α and γ."""

    target: Target
    clock: AnyClock

    @cached_property
    def schedule(self) -> Schedule:
        return self.clock._schedule(self.target.system._embedding.spectrum)

    @cached_property
    def registers(self) -> Registers:
        return registers(self.target.system, self.clock)

    def widths(self, circuit: Circuit) -> tuple[int, int, int, int]:
        """The wires of the ancilla, the clock, the system, and the control or second register."""
        system = len(self.registers.system)
        extra = system if circuit.readout == "swap" else int(circuit.controlled)
        return int(circuit.stage != "spectral"), self.schedule.qubits, system, extra

    def qubits(self, circuit: Circuit) -> int:
        return sum(self.widths(circuit))

    @unrecorded()
    def gates(self, circuit: Circuit, alpha: Any, gamma: Any) -> list[Any]:
        """The circuit on wires 0, 1, 2, …, all of which are then measured."""
        system, clock, wires = self.target.system, self.clock, list(range(self.qubits(circuit)))
        if circuit.stage == "spectral":
            start = self._prepare(system._rhs, wires[self.schedule.qubits :])
            return [*start, PhaseEstimation(wires=wires, system=system, clock=clock)]
        core, register, last = self.registers.wires, self.registers.system, wires[-1]
        if circuit.readout == "hadamard":
            gates = [*self._superpose(register, last), *inversion(gamma, core, system, clock, [last])]
        else:
            gates = [*self._prepare(system._rhs, register), self._template(circuit.stage, alpha, gamma)]
            gates += [qp.Hadamard(last)] if circuit.controlled else []
        if circuit.controlled:
            # The branch whose control is 0 is moved to where the ancilla is kept.
            if circuit.stage not in ("hhl", "hhl1"):
                gates.append(qp.CRY(2 * alpha, [last, 0]))
            if circuit.stage != "hhl1":
                move = qp.CRY(np.pi / 2, [last, 0]) if circuit.stage == "balanced" else qp.CNOT([last, 0])
                gates += [qp.X(last), move, qp.X(last)]
            imaginary = circuit.readout == "hadamard" and circuit.basis == 1
            gates.append(qp.RX(np.pi / 2, last) if imaginary else qp.Hadamard(last))
        if circuit.readout == "swap":
            second = wires[len(core) :]
            gates += self._prepare(system._rhs, second)
            gates += [g for pair in zip(register, second, strict=True) for g in (qp.CNOT(pair), qp.Hadamard(pair[0]))]
        elif circuit.readout == "uncompute":
            gates += [qp.adjoint(gate) for gate in reversed(self._prepare(system._rhs, register))]
        elif circuit.readout == "observable":
            gates += self.target.bases[circuit.basis].gates(register[-qubits_for(system.shape[1]) :])
        return gates

    def _template(self, stage: Stage, alpha: Any, gamma: Any) -> Any:
        fixed = self.target.system, self.registers.wires, self.clock
        if stage in ("hhl2", "balanced"):
            return HHL2(alpha, gamma, *fixed)
        return (HHL1 if stage == "hhl1" else HHL)(gamma, *fixed)

    def _prepare(self, state: State, register: list[int], offset: int = 0) -> list[Any]:
        system = self.target.system
        if state.gates is None:
            return prepare(system._embedding.place(state.unit, offset), register)
        own = register[-qubits_for(system.shape[1 if offset else 0]) :]
        gates = [gate.map_wires(dict(enumerate(own))) for gate in state.gates]
        return [qp.X(register[0]), *gates] if offset else gates

    def _superpose(self, register: list[int], control: int) -> list[Any]:
        """(|0⟩|reference⟩ + |1⟩|b⟩)/√2."""
        target, rhs = self.target, self.target.system._rhs
        embedding, reference = target.system._embedding, target.reference
        assert reference is not None
        if target.on_b:
            return [qp.Hadamard(control), *self._prepare(rhs, register)]
        if rhs.gates is None and (reference.gates is None or target.kind == "solution"):
            return prepare(np.r_[target.reference_vector(), embedding.place(rhs.unit)] / 2**0.5, [control, *register])
        first, second = self._prepare(reference, register, embedding.offset), self._prepare(rhs, register)
        return [
            qp.Hadamard(control),
            *(qp.ctrl(gate, control) for gate in first),
            qp.X(control),
            *(qp.ctrl(gate, control) for gate in second),
        ]

    def decode(self, circuit: Circuit, fields: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Which outcomes are kept, and the signs and cells of those. `fields` are the four registers' integers."""
        ancilla, clock, system, extra = fields
        if circuit.stage == "spectral":
            return np.ones(len(clock), bool), np.ones(len(clock), int), clock
        both = circuit.stage == "balanced"
        kept = (clock == 0) & (both | (ancilla == int(circuit.stage != "hhl1")))
        odd = {"swap": np.bitwise_count(system & extra) % 2, "uncompute": system != 0}.get(circuit.readout, extra)
        cells = ancilla * both if self.target.kind == "overlap" else system
        return kept, np.where(odd[kept], -1, 1), cells[kept]

    def decode_all(self, circuit: Circuit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kept places in a circuit's `qp.probs`, and their signs and cells."""
        shape = [2**width for width in self.widths(circuit)]
        searched = shape if circuit.stage == "spectral" else [shape[0], 1, *shape[2:]]
        fields = np.indices(searched).reshape(4, -1)
        kept, signs, cells = self.decode(circuit, fields)
        return np.ravel_multi_index(tuple(fields[:, kept]), shape), signs, cells

    def from_counts(self, circuit: Circuit, counts: dict[str, int]) -> Outcomes:
        ends = np.cumsum((0, *self.widths(circuit)))
        fields = [np.array([int("0" + bits[a:b], 2) for bits in counts]) for a, b in pairwise(ends)]
        kept, signs, cells = self.decode(circuit, fields)
        return Outcomes(signs, cells, np.array(list(counts.values()))[kept], sum(counts.values()))
