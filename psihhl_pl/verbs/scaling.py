"""Scaling a system that a device could not run as it stands."""

import math

from ..devices.choice import DeviceLike
from ..inverters.phase_estimation.clock import AnyClock
from ..problem.embedding import Dense
from ..problem.system import LinearSystem, as_system, embedding_of, runnable, scaled_unasked

_MOST_QUBITS = 22  # a simulator takes about a second


def system_to_run(system: LinearSystem, clock: object, device: DeviceLike) -> LinearSystem:
    """`system`, or that scaled if the default clock for it would take a simulator long, and scaling gains tenfold.

    The model has no such limit. But it too gets the scaled system with a clock that is too small for the unscaled,
    so that a Tuning from a device means the same on the model. A diagonal system is an example to be studied,
    and scaling would solve it outright.
    """
    system = runnable(as_system(system))
    embedding = embedding_of(system)
    if not isinstance(embedding, Dense) or getattr(clock, "time", None):
        return system
    bits = math.log2(embedding.spectrum.kappa)
    qubits = 1 + math.ceil(bits) + 3 + embedding.spectrum.signed + embedding.qubits
    if qubits <= _MOST_QUBITS:
        return system
    sized = isinstance(clock, AnyClock) and clock.qubits
    if (sized and sized >= bits) or (not sized and isinstance(device, str) and device == "model"):
        return system
    return scaled_unasked(system, diagonal=False) or system
