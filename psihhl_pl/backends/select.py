"""From the user's `device=` to a backend."""

from typing import Any

import pennylane as qp

from ..errors import InputError
from ..templates.readouts import Question
from .base import Backend
from .device import Device
from .model import Model, has_model
from .simulator import MAX_FUSED_QUBITS, Simulator

# By class, not by name: a subclass or a transformed device may do anything.
_IDEAL = {"LightningQubit", "LightningKokkos", "DefaultQubit"}


def as_device(device: Any) -> Any:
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


def backend_for(question: Question, device: Any) -> Backend:
    device = as_device(device)
    if isinstance(device, str):
        return Model(question)
    ideal = type(device).__name__ in _IDEAL and type(device).__module__.startswith("pennylane")
    fusable = has_model(question) or len(question.registers.system) <= MAX_FUSED_QUBITS
    return Simulator(question, device) if ideal and fusable and not device.shots else Device(question, device, ideal)
