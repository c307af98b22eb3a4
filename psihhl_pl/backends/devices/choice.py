"""What a verb's `device=` may be, and what can be told about it without running it."""

import sys
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import pennylane as qp

from ...errors import InputError

Device: TypeAlias = Any  # qp.devices.Device, whose plugins each add attributes of their own

STATE_VECTOR = {"DefaultQubit", "LightningQubit", "LightningKokkos"}
# With these methods, Qiskit's plugin asks Aer for a state, and draws the shots itself.
STATE_METHODS = ("statevector", "unitary")


def untransformed(device: Device) -> Device:
    """Return the device inside any wrappers such as `qp.add_noise`."""
    while hasattr(device, "original_device"):
        device = device.original_device
    return device


def pennylane_class(device: Device) -> str | None:
    """Return the name of the innermost device's class if that class is PennyLane's own, and otherwise None.

    A user's subclass gives None, because it may do anything.
    """
    kind = type(untransformed(device))
    return kind.__name__ if kind.__module__.partition(".")[0] in ("pennylane", "pennylane_lightning") else None


def qiskit_options(device: Device) -> dict[str, Any]:
    """Return the options that a device of the Qiskit plugin gives its backend. Any other device has none."""
    inner = untransformed(device)
    if not inner.name.startswith("qiskit."):
        return {}
    return {**getattr(getattr(inner, "backend", None), "options", {}), **getattr(inner, "run_args", {})}


def is_instance(thing: object, module: str, name: str) -> bool:
    """Return whether `thing` is an instance of the class `module.name`, without importing the module.

    The package need not be installed, since a module that was never imported has made no objects.
    """
    return isinstance(thing, getattr(sys.modules.get(module), name, ()))


def is_qiskit_backend(thing: object) -> bool:
    return is_instance(thing, "qiskit.providers", "BackendV2")


def is_aer(backend: object) -> bool:
    return is_instance(backend, "qiskit_aer.backends.aerbackend", "AerBackend")


def is_ibm(backend: object) -> bool:
    """Return whether the backend is a real chip of IBM's service."""
    return is_instance(backend, "qiskit_ibm_runtime", "IBMBackend")


def is_remote(device: Device) -> bool:
    """Return whether the device is the Qiskit plugin's `qiskit.remote`."""
    return is_instance(device, "pennylane_qiskit.qiskit_device", "QiskitDevice")


def qiskit_backend(device: Device) -> Any:
    """Return the Qiskit backend that we route for and run ourselves, or None if the device has no such backend.

    The backend is either the device itself or the one inside it. The plugin's simulator stays a PennyLane device while
    it has no noise and all its qubits are connected, or while it computes states.
    """
    if is_qiskit_backend(device):
        return device
    if is_remote(device):
        return device.backend
    if isinstance(device, str) or hasattr(device, "original_device"):
        return None
    options = qiskit_options(device)
    if not options or options.get("method") in STATE_METHODS or not is_qiskit_backend(device.backend):
        return None
    connections = transpile_options(device).get("coupling_map") or compiled_for(device).coupling_map
    return device.backend if connections or has_noise_model(device) else None


def transpile_options(device: Device) -> dict[str, Any]:
    """Return the user's options for the Qiskit plugin's transpiler. `qiskit.remote` has no public name for them."""
    return getattr(device, "_transpile_args" if is_remote(device) else "transpile_args", {})


def runtime_options(device: Device) -> dict[str, Any]:
    """Return the options that a user gave `qiskit.remote` for its jobs. The plugin has no public name for them."""
    return dict(device._kwargs) if is_remote(device) else {}


def compiled_for(device: Device) -> Any:
    """Return the backend whose gates and connections the circuits of a Qiskit backend or plugin must keep to."""
    return device if is_qiskit_backend(device) else device.compile_backend or device.backend


def has_noise_model(device: Device) -> bool:
    """Return whether the device has noise that no tape shows: a readout error, or a Qiskit noise model."""
    model = qiskit_options(device).get("noise_model")
    return bool(getattr(untransformed(device), "readout_err", None)) or (model is not None and not model.is_ideal())


def preprocessed(device: Device, tape: qp.tape.QuantumScript) -> tuple[list[qp.tape.QuantumScript], Any]:
    """Return the tapes that the device would run for this one, and the function that combines their results."""
    tapes, combine = device.preprocess()[0]([tape])
    return list(tapes), combine


class QiskitBackend(Protocol):
    """The type that stands for Qiskit's `BackendV2` in annotations, since Qiskit need not be installed."""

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
    """Mark a device so that it takes no shortcut: it runs the plan's whole circuits, and draws the shots itself.

    Args:
        device: a PennyLane device or its name; ``"lightning.qubit"`` by default.

    Returns:
        The marked device, which any verb takes as ``device=``.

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
    """Return a verb's `device=` as a device object or "model". A name makes a device, and None `lightning.qubit`."""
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
