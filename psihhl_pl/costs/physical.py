"""From logical gates to physical qubits and seconds, by Microsoft's resource estimator."""

import contextlib
import io
import math
import os
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import TooLargeError
from ..gates.kinds import count_bare_t_gates, count_toffolis
from ..tools.extras import require
from ..tools.inputs import number_between

BOUND, FORECAST = "upper bound", "forecast"  # the caveats on a number of shots that the model did not give

# The chance that a shot fails, through error correction, magic states or the rotations' precision.
_FAILURE_PROBABILITY = 1e-3
_DISTANCES = list(range(3, 52, 2))  # code distances. The estimator's defaults stop at 25, or about 10⁸ Toffolis.
_T_GATES = list(range(5, 45))  # T gates for one rotation. The estimator's defaults stop at 20.
_SLOWDOWNS = [1.0, 1.25, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 16.0]  # A slower machine needs fewer factories.
# Near an error rate of 2e-3 almost every distillation fails, and the estimator's search for a factory never ends.
_MAX_ERROR_RATE = 1.5e-3
_MAX_ERROR_RATE_FOR_NEWER_FACTORIES = 1e-3


@dataclass(frozen=True)
class Physical:
    """A machine with a surface code, and the time that a plan takes on it.

    Attributes:
        qubits: its physical qubits, with those of the factories of magic states.
        seconds, total_seconds: the run time of the longest circuit, and that of all the shots, in seconds.
        distance: the distance of the code that holds the logical qubits.
        factory: how magic states are made: ``"distillation"``, ``"Litinski's distillation"`` or ``"cultivation"``.
        rotation_depth: the layers of rotations that the estimator was given.
        shots_caveat: ``"upper bound"`` or ``"forecast"`` if ``total_seconds`` is one, and otherwise empty.
        frontier: every machine that no other beats in both qubits and time, smallest first. Each of those
            has an empty ``frontier``.
    """

    qubits: int
    seconds: float
    total_seconds: float
    distance: int
    factory: str
    rotation_depth: int
    shots_caveat: str
    frontier: tuple["Physical", ...] = field(default=(), repr=False)

    @property
    def shots_are_bound(self) -> bool:
        """Whether ``total_seconds`` is an upper bound."""
        return self.shots_caveat == BOUND

    @property
    def shots_are_forecast(self) -> bool:
        """Whether ``total_seconds`` is a forecast."""
        return self.shots_caveat == FORECAST


class Hardware(NamedTuple):
    """The error rate of a physical operation, and the times of a gate and of a measurement in nanoseconds."""

    error_rate: float
    gate_time: int
    measurement_time: int


class Machine(NamedTuple):
    """One result of the estimator: physical qubits, seconds for one shot, code distance and kind of factory."""

    qubits: int
    seconds: float
    distance: int
    factory: str


def as_hardware(error_rate: float, gate_time: float, measurement_time: float) -> Hardware:
    """Return the user's hardware figures checked, and with their times converted from seconds to nanoseconds."""
    error_rate = number_between(error_rate, "error_rate", 0, 1)
    if error_rate > _MAX_ERROR_RATE:
        raise TooLargeError(
            f"error_rate={error_rate:g} is past the estimator's range. Give {_MAX_ERROR_RATE:g} or less."
        )
    times = {"gate_time": gate_time, "measurement_time": measurement_time}
    return Hardware(
        error_rate, *(round(1e9 * number_between(x, f"{name}, in seconds,", 0.999e-9, 1)) for name, x in times.items())
    )


def frontier_of(qubits: int, counts: Counter[str], rotation_depth: int, hardware: Hardware) -> list[Machine]:
    """Return the surface-code machines for one circuit that no other beats in both qubits and time, smallest first.

    The circuit has this many logical `qubits`, the gate `counts` by name, and `rotation_depth` layers of rotations.
    Raise TooLargeError if it is past the estimator's range, or no code can run it on this `hardware`.
    """
    os.environ.setdefault("QDK_PYTHON_TELEMETRY", "none")  # The estimator reads this when it is imported.
    require("qdk.qre")
    toffolis, t_gates, rotations = count_toffolis(counts), count_bare_t_gates(counts), counts["rotation"]
    # The estimator's run time overflows at 2⁶⁴ ns. A step takes a cycle of the code for each unit of distance.
    steps = qubits + t_gates + 4 * toffolis + (1 + _T_GATES[-1]) * rotations
    longest = steps * _DISTANCES[-1] * (5 * hardware.gate_time + hardware.measurement_time)
    if longest >= 2**64:
        raise TooLargeError(
            f"a circuit of {toffolis:.2g} Toffolis and {rotations:.2g} rotations may run for "
            "centuries, which is past the estimator's range. Use a method with shorter circuits; see ph.compare."
        )
    logical = {
        "numQubits": qubits,
        "tCount": t_gates,
        "cczCount": toffolis,
        "rotationCount": rotations,
        "rotationDepth": rotation_depth,
        "measurementCount": qubits,
    }
    slowdowns = tuple(factor for factor in _SLOWDOWNS if factor * longest < 2**64)
    frontier: list[Machine] = []
    for machine in sorted(_machines(tuple(logical.items()), hardware, slowdowns)):
        if machine.seconds < (frontier[-1].seconds if frontier else math.inf):
            frontier.append(machine)
    if not frontier:
        raise TooLargeError(
            f"at an error rate of {hardware.error_rate:g}, no surface code up to distance {_DISTANCES[-1]} can run "
            "this circuit. Give a lower error_rate, or use a method with shorter circuits."
        )
    return frontier


@lru_cache(maxsize=256)
def _machines(
    logical: tuple[tuple[str, int], ...], hardware: Hardware, slowdowns: tuple[float, ...]
) -> tuple[Machine, ...]:
    """Return the best surface-code machines that Microsoft's estimator finds with each kind of magic-state factory.

    `logical` holds the circuit's logical counts by name. `slowdowns` are the factors by which it may be slowed, so that
    fewer factories are needed.
    """
    qre, models = require("qdk.qre"), require("qdk.qre.models")
    application = require("qdk.qre.application").QSharpApplication(
        require("qdk.estimator").LogicalCounts(dict(logical))
    )
    code = models.SurfaceCode.q(distance=_DISTANCES)
    factories = {"distillation": models.RoundBasedFactory.q(code_query=code, cache_dir=Path(_folder().name))}
    if hardware.error_rate <= _MAX_ERROR_RATE_FOR_NEWER_FACTORIES:
        factories |= {"Litinski's distillation": models.Litinski19Factory.q(), "cultivation": models.GSJ24Factory.q()}
    traces = qre.PSSPC.q(num_ts_per_rotation=_T_GATES) * qre.LatticeSurgery.q(slow_down_factor=list(slowdowns))
    qubits = models.GateBased(**hardware._asdict())
    with contextlib.redirect_stdout(io.StringIO()):  # The estimator prints a report if it finds no machine.
        return tuple(
            Machine(entry.qubits, entry.runtime / 1e9, _distance(entry), name)
            for name, factory in factories.items()
            for entry in qre.estimate(application, qubits, code * factory, traces, max_error=_FAILURE_PROBABILITY)
        )


def _distance(entry: Any) -> int:
    return entry.source[require("qdk.qre.instruction_ids").LATTICE_SURGERY].transform.distance


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder for the estimator's cache of factories, which would otherwise go in the user's home."""
    return tempfile.TemporaryDirectory(prefix="psihhl-")
