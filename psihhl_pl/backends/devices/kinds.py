"""What can be told about a device without running it."""

from typing import Any, TypeAlias

import pennylane as qp

Device: TypeAlias = Any  # qp.devices.Device, whose plugins each add attributes of their own

STATE_VECTOR = {"DefaultQubit", "LightningQubit", "LightningKokkos"}


def untransformed(device: Device) -> Device:
    """The device inside any wrappers such as `qp.add_noise`."""
    while hasattr(device, "original_device"):
        device = device.original_device
    return device


def own_class(device: Device) -> str | None:
    """The name of the innermost device's class, if that is PennyLane's own. A subclass may do anything."""
    kind = type(untransformed(device))
    return kind.__name__ if kind.__module__.partition(".")[0] in ("pennylane", "pennylane_lightning") else None


def qiskit_options(device: Device) -> dict[str, Any]:
    """The options that a device of the Qiskit plugin gives its backend; for any other device, none."""
    inner = untransformed(device)
    if not inner.name.startswith("qiskit."):
        return {}
    return {**getattr(getattr(inner, "backend", None), "options", {}), **getattr(inner, "run_args", {})}


def has_noise_model(device: Device) -> bool:
    """Noise that no tape shows."""
    model = qiskit_options(device).get("noise_model")
    return bool(getattr(untransformed(device), "readout_err", None)) or (model is not None and not model.is_ideal())


def preprocessed(device: Device, tape: qp.tape.QuantumScript) -> tuple[list[qp.tape.QuantumScript], Any]:
    """The tapes that the device would run for this one, and the function that combines their results."""
    tapes, combine = device.preprocess()[0]([tape])
    return list(tapes), combine
