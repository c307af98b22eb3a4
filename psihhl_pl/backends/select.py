"""From the user's `device=` to a backend."""

from collections.abc import Sequence
from typing import TypeAlias

import pennylane as qp

from ..devices import CheckedDevice
from ..errors import InputError
from ..experiments import Experiment
from ..problem.embedding import model_only
from ..problem.krylov import Krylov
from .base import Backend
from .device import Device
from .ideal import Model, Simulator

DeviceLike: TypeAlias = qp.devices.Device | str | None


def as_device(device: DeviceLike) -> "qp.devices.Device | str":
    """A PennyLane device, or "model"."""
    device = "lightning.qubit" if device is None else device
    if isinstance(device, qp.devices.Device) or (isinstance(device, str) and device == "model"):
        return device
    if isinstance(device, qp.devices.LegacyDevice):
        return qp.devices.LegacyDeviceFacade(device)
    if not isinstance(device, str):
        raise InputError(f'device is {device!r:.80}. Give a PennyLane device, its name, or "model".')
    try:
        return qp.device(device)
    except (qp.exceptions.DeviceError, TypeError, ImportError) as error:
        raise InputError(
            f'the device "{device:.80}" cannot be made from its name ({error!s:.200}). Use "lightning.qubit" or '
            '"model", or pass a device.'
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
        checked = CheckedDevice(device)
        fast = checked.ideal and all(each.inverter.simulable for each in experiments)
        backend = Simulator(device) if fast else Device(checked)
    if experiments:
        backend.check(experiments)
    return backend
