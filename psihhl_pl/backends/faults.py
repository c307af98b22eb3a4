"""How long circuits are for a device, measured in *faults*: the mean number of gates that go wrong in a shot.

A device that states no error rates runs two *echoes*. Each has as many two-qubit gates as the circuit, in pairs that
cancel, so it must give back the state that it was given: all ones in the first, and all pluses in the second.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import pennylane as qp

from ..gates.operation import Gate
from ..readouts.outcomes import Outcomes
from ..tools.queuing import unrecorded

ECHO_SHOTS = 500  # enough to measure one or two faults to within a tenth
_DETECTIONS_PER_FAULT = 4 / 3  # each echo misses the third of the faults that leave its state as it is


class NoiseReport(NamedTuple):
    """A backend's report on the noise in a run.

    Attributes:
        faults: the mean number of gates that go wrong in a shot of the longest circuit.
        evidence: a phrase for messages that says how `faults` is known.
        notes: remarks for the result's notes, such as which qubits were used.
        shots: the shots that were spent on measuring `faults`.
        misreads: whether the device is known to have readout errors.
        probabilities: for a noisy simulator, the probabilities from which each circuit's shots were drawn.
    """

    faults: float = 0.0
    evidence: str = ""
    notes: Sequence[str] = ()
    shots: int = 0
    misreads: bool = False
    probabilities: Sequence[Outcomes] = ()


@unrecorded()
def echoes(gates: Sequence[Gate], qubits: int) -> list[list[Gate]]:
    """Return two test circuits on `qubits` wires with about as many CNOTs as `gates`, in pairs that cancel.

    Without noise the first reads all ones. The second runs between Hadamard gates, and reads all zeros.
    """
    barrier, cnots = qp.Barrier(range(qubits)), [gate for gate in gates if gate.name == "CNOT"]
    pairs = [each for gate in cnots[::2] for each in (gate, barrier) * 2]
    flips, turns = ([gate(wire) for wire in range(qubits)] for gate in (qp.X, qp.H))
    return [[*flips, *pairs], [*turns, *pairs, *turns]]


def report_from_echoes(survivals: Sequence[float], shots: int) -> NoiseReport:
    """Return a `NoiseReport` with the mean number of gate errors per shot, estimated from two test circuits.

    `survivals` holds the share of each one's shots that gave the known outcome, and `shots` is what they cost in all.
    """
    faults = -sum(math.log(max(each, 1 / ECHO_SHOTS)) for each in survivals) / _DETECTIONS_PER_FAULT
    return NoiseReport(faults, "two circuits with known answers", shots=shots)
