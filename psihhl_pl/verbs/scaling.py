"""Scaling a system that a device could not run as it stands."""

import math

from ..backends.devices.choice import DeviceLike
from ..inverters.phase_estimation.clock import WalkClock
from ..problem.embedding import to_run
from ..problem.system import LinearSystem, as_system, embedding_of, running

_MOST_QUBITS = 22  # a simulator takes about a second


def system_to_run(system: LinearSystem, clock: object, device: DeviceLike) -> LinearSystem:
    """`system`, or that scaled if the default clock for it would take a simulator long.

    The model has no such limit. But it too gets the scaled system with a clock that is too small for the unscaled,
    so that a Tuning from a device means the same on the model.
    """
    embedding, size = to_run(embedding_of(as_system(system))), getattr(clock, "qubits", None)
    on_model = isinstance(device, str) and device == "model"
    fixed = getattr(clock, "time", None) or isinstance(clock, WalkClock)  # to the matrix as it stands
    if embedding.has_all_modes and not fixed and (size or not on_model):
        # Beside log₂κ wires there are the flag, the system, and three more of the clock, or four for both signs.
        room = _MOST_QUBITS - 4 - embedding.spectrum.signed - embedding.qubits
        embedding = to_run(embedding, max(room, size or -math.inf))
    return running(system, embedding)
