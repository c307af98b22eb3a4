"""An experiment is one circuit with the scores of its outcomes. A stage is the experiments that give one signal.

A score is a number that the readout assigns to a shot, such as the swap test's ±1.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..gates.folding import extra_gates, folded
from ..gates.lowering import gate_counts, lower
from ..gates.naming import under
from ..gates.operation import Gate
from ..inverters.base import Inverter, Preparation
from ..problem.problem import Problem
from ..readouts.base import Readout
from ..readouts.hadamard import Hadamard
from ..readouts.magnitude import Swap, Uncompute
from ..readouts.observable import Observable
from ..readouts.outcomes import Histogram, Outcomes
from ..tools.arrays import Array
from ..tools.limits import check_memory
from ..tools.queuing import unrecorded

READOUTS: dict[str, type[Readout]] = {kind.name: kind for kind in (Swap, Uncompute, Hadamard)}


@dataclass(frozen=True)
class Circuit:
    """The label of one circuit of a plan.

    Attributes:
        stage: the name of its stage. The two circuits that calibrate the readout of a stage ``"hhl"`` are
            ``"hhl_zeros"`` and ``"hhl_ones"``.
        readout: the name of its readout.
        basis: 0 for the real and 1 for the imaginary part of a Hadamard readout, or the index of the basis that an
            observable is measured in.
        rounds: its rounds of amplification under ``Amplified``.
        scale: the scale of its noise under ``Mitigated``.
        controlled: whether the last wire is a control, measured in X or Y.
    """

    stage: str
    readout: str
    basis: int = 0
    rounds: int | None = None
    scale: float | None = None
    controlled: bool = False

    def cells(self) -> dict[str, object]:
        """Return the fields that label the circuit, by name, leaving out ``controlled`` and any that is None."""
        return {name: x for name, x in vars(self).items() if x is not None and name != "controlled"}

    def __repr__(self) -> str:
        return f"Circuit({', '.join(f'{name}={x!r}' for name, x in self.cells().items())})"


@dataclass(frozen=True)
class Experiment:
    """One circuit for a backend to run, with the scores of its outcomes.

    Attributes:
        stage: the name of its stage.
        readout: the readout, which gives the gates and the scores.
        transforms: PennyLane transforms to apply to the lowered gates.
        scale: the scale to which folding raises the noise, or None for no folding.
        calibrated: whether every bitstring is counted, so that misread bits can be corrected.
        known_bit: if it is 0 or 1, this is a calibration circuit. It only prepares that bit on each qubit that the
            readout's circuit measures.
    """

    stage: str
    readout: Readout

    transforms: tuple[Callable[..., Any], ...] = ()
    scale: float | None = None
    calibrated: bool = False
    known_bit: int | None = None

    @property
    def circuit(self) -> Circuit:
        readout = self.readout
        stage = self.stage + {None: "", 0: "_zeros", 1: "_ones"}[self.known_bit]
        return Circuit(stage, readout.name, readout.basis, readout._rounds, self.scale, readout._controlled)

    @property
    def inverter(self) -> Inverter:
        return self.readout.inverter

    @property
    def qubits(self) -> int:
        return sum(self.readout.widths)

    @property
    def queries(self) -> float:
        """The number of uses of A in one shot."""
        return self.readout.queries if self.known_bit is None else 0.0

    @property
    def repeats(self) -> int:
        """The number of times that the circuit runs its inverter.

        Its probabilities vary that many times faster with the inverter's amplitudes.
        """
        return 2 * (self.readout._rounds or 0) + 1

    @property
    def closed_form_tested(self) -> bool:
        """Whether tests vouch for the formula that gives this circuit's probabilities without running its readout.

        They do if the readout is one of the library's and no PennyLane transform is applied to the gates.
        """
        return self.readout._ours and not self.transforms

    @property
    def plain(self) -> Self:
        """This experiment without gate folding or readout calibration."""
        return replace(self, scale=None, calibrated=False, known_bit=None)

    def gate_counts(self, known: dict["Experiment", Counter[str]]) -> Counter[str]:
        """Count the lowered circuit's gates by name. `known` caches the counts of circuits, and is added to."""
        if self.scale:
            counts = self.plain.gate_counts(known)
            return counts + under("folding of the noise", Counter(CNOT=extra_gates(counts["CNOT"], self.scale)))
        if self not in known:
            known[self] = gate_counts(self.gates())
        return known[self]

    @unrecorded()
    def gates(self) -> list[Gate]:
        """Return the circuit's gates on wires 0, 1, 2, …, all of which are then measured."""
        if self.known_bit is not None:
            return [qp.X(wire) for wire in range(self.qubits)] if self.known_bit else []
        gates = self.readout.gates()
        for transform in self.transforms:
            tapes, _ = transform(qp.tape.QuantumScript(lower(gates), [qp.probs(range(self.qubits))]))
            if len(tapes) != 1:
                raise InputError(f"a wrapper's transform gives {len(tapes)} circuits. Give a Pool one member for each.")
            gates = tapes[0].operations
        return folded(lower(gates), self.scale, self.qubits) if self.scale else gates

    def from_probabilities(self, probabilities: Array) -> Outcomes:
        """Return the outcomes, given the probability or count of every bitstring."""
        found = self.readout.from_probabilities(probabilities)
        return found._replace(everything=probabilities) if self.calibrated else found

    def from_counts(self, counts: Mapping[str, int]) -> Outcomes:
        """Return the outcomes, given the counts of the bitstrings that were seen."""
        found = self.readout.from_counts(counts)
        if not self.calibrated:
            return found
        self.check_calibration()
        everything = np.zeros(2**self.qubits, int)
        everything[[int(bits, 2) for bits in counts]] = list(counts.values())
        return found._replace(everything=everything)

    def drawn(self, probabilities: Outcomes, shots: int, rng: np.random.Generator) -> Outcomes:
        """Draw the counts of `shots` shots from the circuit's exact `probabilities`."""
        if probabilities.everything is None:
            return probabilities.drawn(shots, rng)
        weights = np.maximum(probabilities.everything, 0)
        return self.from_probabilities(rng.multinomial(shots, weights / weights.sum()))._replace(total=shots)

    def histogram(self, outcomes: Outcomes) -> Histogram:
        """Return the readout's histogram of `outcomes`, with no correction for readout error.

        For a readout calibration circuit, every shot counts as the value 0.
        """
        if self.known_bit is None:
            return self.readout.histogram(outcomes)
        return Histogram(np.zeros((1, 1)), np.array([[outcomes.total]]), np.zeros(1), outcomes.total)

    def worth(self, histogram: Histogram) -> float:
        """Return the effective number of post-selected shots in `histogram`, on which its standard error rests.

        It is infinite for a readout calibration circuit.
        """
        return self.readout.worth(histogram) if self.known_bit is None else np.inf

    def check_calibration(self) -> None:
        """Raise TooLargeError if this circuit's readout errors are to be corrected, and that would not fit in memory.

        The correction holds several arrays with a row for every bitstring.
        """
        if self.calibrated:
            problem = self.readout.problem
            size = (
                2.0**self.qubits
                * (problem.measured_entries if problem.vector else 1)
                * self.readout.extremes().shape[1]
            )
            remedy = "Use a smaller clock or system, or Mitigated(method, calibrate=False)."
            check_memory(256 * size, f"correcting the misread bits of {self.qubits} wires", remedy)

    @property
    def parameters(self) -> tuple[Array, Array]:
        """The circuit's two tunable numbers: the ancilla's mixing angle (0 if none), and the inverter's parameter.

        In phase estimation the second is γ = C/C_max.
        """
        angle = self.readout.preparation.angle
        return 0.0 if angle is None else angle, self.inverter.parameter

    def at(self, angle: Array, parameter: Array) -> Self:
        """Return the experiment with this mixing `angle` on the ancilla, and this `parameter` in the inverter.

        In phase estimation the parameter is γ = C/C_max. The angle is ignored if the circuit has no mixing rotation.
        """
        old = self.readout.preparation
        inverter = old.inverter if parameter is old.inverter.parameter else old.inverter.at(parameter)
        preparation = Preparation(inverter, None if old.angle is None else angle, old.keep)
        return replace(self, readout=replace(self.readout, preparation=preparation))


@dataclass(frozen=True)
class Stage:
    """The circuits that give a method one signal: an inverter, a rotation of its flag qubit, and a readout.

    The flag is the qubit that is post-selected, which in HHL is the ancilla.

    Args:
        inverter: the gates that leave ``|0⟩|w⟩ + |1⟩|r⟩``, such as ``PhaseEstimation(problem.system, gamma, clock)``.
        readout: ``"swap"``, ``"uncompute"``, ``"hadamard"``, ``"auto"``, or a ``Readout`` class. ``Expectation``
            and ``Norm`` ignore a name, and are measured in the operator's own bases.
        angle: ``RY(2·angle)`` on the flag, after which 1 holds ``sin(angle)|w⟩ + cos(angle)|r⟩``.
        keep: the flag's value in a shot that is kept: 1, 0, or ``(0, 1)`` for both.

    Raises:
        InputError: if ``keep`` is none of those.

    >>> inverter = ph.PhaseEstimation(ph.examples.toy(3))
    >>> ph.Stage(inverter, "hadamard", angle=0.3, keep=(0, 1)).keep
    (0, 1)
    """

    inverter: Inverter
    readout: str | type[Readout] = "auto"
    angle: Array | None = None
    keep: int | tuple[int, ...] = 1

    def __post_init__(self) -> None:
        if self.keep not in (0, 1, (0, 1)):
            raise InputError(f"keep is {self.keep!r}. Give 1, 0 or (0, 1).")

    def experiments(self, name: str, problem: Problem) -> tuple[Experiment, ...]:
        """Return the stage's circuits.

        Args:
            name: the stage's name, which labels its circuits.
            problem: the system and the quantity that are asked for.

        Returns:
            One circuit for each part of a complex value, or for each basis that an operator is measured in.
        """
        kind = readout_for(problem, self.readout)
        preparation = Preparation(
            self.inverter, self.angle, self.keep if isinstance(self.keep, tuple) else (self.keep,)
        )
        return tuple(Experiment(name, kind(problem, preparation, basis)) for basis in range(kind.bases(problem)))


def check_name(readout: object) -> None:
    """Raise InputError unless `readout` is the name of a readout, or "auto"."""
    if not (isinstance(readout, str) and readout in ("auto", *READOUTS)):
        raise InputError(f'readout is {readout!r}. Give "auto", "swap", "uncompute" or "hadamard".')


def readout_for(problem: Problem, readout: str | type[Readout]) -> type[Readout]:
    """Return the class that a readout's name stands for in this problem. A class is returned as it is."""
    if isinstance(readout, type):
        return readout
    check_name(readout)
    if problem.degree == 2:
        return Observable
    return READOUTS.get(readout, Swap if problem.sign_known else Hadamard)
