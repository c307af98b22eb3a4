"""The choice of a backend for the user's `device=`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..methods.experiments import Experiment
from ..tools.inputs import is_ours
from .base import Backend
from .device import Device
from .devices.checked import CheckedDevice
from .devices.choice import DeviceLike, GateByGate, as_device, qiskit_backend
from .ideal import Model, Simulator

if TYPE_CHECKING:
    from .chip import Chip


def backend_for(device: DeviceLike, experiments: Sequence[Experiment]) -> Backend:
    """Return the backend that runs `experiments` on `device`, or raise an error if they cannot run there."""
    device = as_device(device)
    backend: Backend
    for each in () if isinstance(device, str) else experiments:
        each.inverter.embedding.oracle.check_gates()
    if isinstance(device, str):
        backend = Model()
    elif chip := chip_for(device):
        backend = chip
    else:
        checked = CheckedDevice(device)
        fast = checked.ideal and not checked.gate_by_gate and all(map(_has_shortcut, experiments))
        backend = Simulator(device) if fast else Device(checked)
    if experiments:
        backend.check(experiments)
    return backend


def chip_for(device: DeviceLike) -> "Chip | None":
    """Return a `Chip` if the device is a Qiskit backend or holds one that we run ourselves, and otherwise None."""
    device = as_device(device)
    device = device.device if isinstance(device, GateByGate) else device
    if qiskit_backend(device) is None:
        return None
    from .chip import Chip

    return Chip(device)


def _has_shortcut(experiment: Experiment) -> bool:
    """Return whether a noiseless simulator may run only the experiment's inverter, and compute the readout by formula.

    The readout must be one of the library's, and the experiment must have no PennyLane transforms. The inverter must be
    `simulable`, and either be the library's or define its own `simulate`.
    """
    inverter = experiment.inverter
    vouched = is_ours(type(inverter)) or not is_ours(inverter.simulate)
    return vouched and inverter.simulable and experiment.closed_form_tested
