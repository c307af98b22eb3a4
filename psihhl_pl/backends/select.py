"""From the user's `device=` to a backend."""

from collections.abc import Sequence
from typing import TypeAlias

import pennylane as qp

from ..errors import InputError
from ..experiments import Experiment
from ..problem.embedding import model_only
from ..problem.krylov import Krylov
from .base import Backend
from .device import Device
from .ideal import Model, Simulator

# By class, not by name: a subclass or a transformed device may do anything.
_IDEAL = {"LightningQubit", "LightningKokkos", "DefaultQubit"}


DeviceLike: TypeAlias = "qp.devices.Device | str | None"


def as_device(device: DeviceLike) -> "qp.devices.Device | str":
    """A PennyLane device, or "model"."""
    device = "lightning.qubit" if device is None else device
    if isinstance(device, qp.devices.Device) or (isinstance(device, str) and device == "model"):
        return device
    if not isinstance(device, str):
        raise InputError(f'device is {device!r}. Give a PennyLane device, its name, or "model".')
    try:
        return qp.device(device)
    except (qp.exceptions.DeviceError, TypeError, ImportError) as error:
        raise InputError(
            f'the device "{device}" cannot be made from its name ({error}). Use "lightning.qubit" or "model", '
            "or pass a device."
        ) from None


def backend_for(device: DeviceLike, experiments: Sequence[Experiment]) -> Backend:
    """A backend that can run `experiments`."""
    device = as_device(device)
    backend: Backend
    if isinstance(device, str):
        backend = Model()
    elif any(isinstance(each.inverter.embedding, Krylov) for each in experiments):
        raise model_only()
    else:
        ideal = type(device).__name__ in _IDEAL and type(device).__module__.startswith("pennylane")
        fast = ideal and not device.shots and all(each.inverter.simulable for each in experiments)
        backend = Simulator(device) if fast else Device(device, ideal)
    if experiments:
        backend.check(experiments)
    return backend
