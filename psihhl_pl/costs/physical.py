"""From logical gates to physical qubits and seconds, by Microsoft's resource estimator."""

import contextlib
import io
import os
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..errors import TooLargeError
from ..gates.kinds import count_bare_t_gates, count_toffolis
from ..tools.extras import require
from ..tools.inputs import number_between

_FAILURE = 1e-3  # of a shot, from error correction, magic states and the rotations' precision together
_DISTANCES = list(range(3, 52, 2))  # of the code. The estimator's own stop at 25, which is about 10⁸ Toffolis
_T_GATES = list(range(5, 45))  # for one rotation. Its own stop at 20
_NOISIEST = 1.5e-3  # near 2e-3 almost every distillation of magic states fails, and its search for a factory never ends


class Physical(NamedTuple):
    qubits: int
    seconds: float
    total_seconds: float


def on_surface_code(
    qubits: int, counts: Counter[str], error_rate: float, gate_time: float, measurement_time: float
) -> tuple[int, float]:
    """The fewest physical qubits for one circuit, and its seconds on those."""
    error_rate = number_between(error_rate, "error_rate", 0, 1)
    if error_rate > _NOISIEST:
        raise TooLargeError(f"error_rate={error_rate:g} is past the estimator's range. Give {_NOISIEST:g} or less.")
    gate, measurement = _nanoseconds(gate_time, "gate_time"), _nanoseconds(measurement_time, "measurement_time")
    logical = {
        "numQubits": qubits,
        "tCount": count_bare_t_gates(counts),
        "cczCount": count_toffolis(counts),
        "rotationCount": counts["rotation"],
        "rotationDepth": counts["rotation"],
        "measurementCount": qubits,
    }
    # Its clock wraps round at 2⁶⁴ ns. A step takes a cycle of the code for each unit of distance.
    steps = qubits + logical["tCount"] + 4 * count_toffolis(counts) + (1 + _T_GATES[-1]) * counts["rotation"]
    if steps * _DISTANCES[-1] * (5 * gate + measurement) >= 2**64:
        raise TooLargeError(
            f"a circuit of {count_toffolis(counts):.2g} Toffolis and {counts['rotation']:.2g} rotations may run for "
            "centuries, which is past the estimator's range. Use a method with shorter circuits; see ph.compare."
        )
    os.environ.setdefault("QDK_PYTHON_TELEMETRY", "none")  # which it reads when it is imported
    qre, models = require("qdk.qre"), require("qdk.qre.models")
    code = models.SurfaceCode.q(distance=_DISTANCES)
    with contextlib.redirect_stdout(io.StringIO()):  # it prints its own report of an empty table
        table = qre.estimate(
            require("qdk.qre.application").QSharpApplication(require("qdk.estimator").LogicalCounts(logical)),
            models.GateBased(error_rate=error_rate, gate_time=gate, measurement_time=measurement),
            code * models.RoundBasedFactory.q(code_query=code, cache_dir=Path(_folder().name)),
            qre.PSSPC.q(num_ts_per_rotation=_T_GATES) * qre.LatticeSurgery.q(),
            max_error=_FAILURE,
        )
    if not len(table):
        raise TooLargeError(
            f"at an error rate of {error_rate:g}, no surface code up to distance {_DISTANCES[-1]} can run this "
            "circuit. Give a lower error_rate, or use a method with shorter circuits."
        )
    best = min(table, key=lambda entry: entry.qubits)
    return best.qubits, best.runtime / 1e9


def _nanoseconds(seconds: float, name: str) -> int:
    return round(1e9 * number_between(seconds, f"{name}, in seconds,", 0.999e-9, 1))


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    """For the factories of magic states that it has worked out, which it would else keep in the user's home."""
    return tempfile.TemporaryDirectory(prefix="psihhl-")
