"""What a verb's `device=` may be."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import pennylane as qp

from ...errors import InputError
from .kinds import is_qiskit_backend


class QiskitBackend(Protocol):
    """Stands for Qiskit's `BackendV2`, which need not be installed."""

    name: str
    target: Any


@dataclass(frozen=True)
class GateByGate:
    """A device that is to get the whole circuits, and to draw the shots itself."""

    device: qp.devices.Device

    @property
    def name(self) -> str:
        return self.device.name


DeviceLike: TypeAlias = qp.devices.Device | QiskitBackend | GateByGate | str | None


def gate_by_gate(device: DeviceLike = None) -> GateByGate:
    """``device`` with no shortcut, for any verb's ``device=``: it runs the plan's whole circuits, shots included.

    Args:
        device: a PennyLane device or its name; ``"lightning.qubit"`` by default.

    Raises:
        InputError: for ``"model"``, which has no gates, or a name that is no device's.

    >>> ph.estimate(ph.examples.toy(3), ph.Overlap(), ph.HHL(), device=ph.gate_by_gate("lightning.qubit")).route
    'gates'
    """
    device = as_device(device)
    if isinstance(device, str):
        raise InputError('the model is formulas, and runs no gates. Use gate_by_gate("lightning.qubit").')
    return device if isinstance(device, GateByGate) else GateByGate(device)


def as_device(device: DeviceLike) -> qp.devices.Device | QiskitBackend | GateByGate | str:
    """A PennyLane device, a Qiskit backend, or "model"."""
    if is_qiskit_backend(device):
        return device
    device = "lightning.qubit" if device is None else device
    if isinstance(device, qp.devices.Device | GateByGate) or (isinstance(device, str) and device == "model"):
        return device
    if isinstance(device, qp.devices.LegacyDevice):
        return qp.devices.LegacyDeviceFacade(device)
    if not isinstance(device, str):
        raise InputError(f'device is {device!r:.80}. Give a PennyLane device, its name, a Qiskit backend, or "model".')
    try:
        return qp.device(device)
    except (qp.exceptions.DeviceError, TypeError, ImportError) as error:
        raise InputError(
            f'the device "{device:.80}" cannot be made from its name ({error!s:.200}). Use "lightning.qubit" or '
            '"model", or pass a device.'
        ) from None
