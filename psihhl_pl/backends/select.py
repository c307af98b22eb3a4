"""From the user's `device=` to a backend."""

from collections.abc import Sequence

from ..methods.experiments import Experiment
from ..operators.spectrum import model_only
from ..tools.inputs import is_ours
from .base import Backend
from .device import Device
from .devices.checked import CheckedDevice
from .devices.choice import DeviceLike, as_device
from .ideal import Model, Simulator


def backend_for(device: DeviceLike, experiments: Sequence[Experiment]) -> Backend:
    """A backend that can run `experiments`."""
    device = as_device(device)
    backend: Backend
    if isinstance(device, str):
        backend = Model()
    elif any(each.inverter.embedding.analysis.model_only for each in experiments):
        raise model_only()
    else:
        checked = CheckedDevice(device)
        fast = checked.ideal and not checked.gate_by_gate and all(map(_has_shortcut, experiments))
        backend = Simulator(device) if fast else Device(checked)
    if experiments:
        backend.check(experiments)
    return backend


def _has_shortcut(experiment: Experiment) -> bool:
    """Our tests hold our own shortcuts against the gates. A user vouches for theirs by giving `simulate`."""
    inverter = experiment.inverter
    vouched = is_ours(type(inverter)) or not is_ours(inverter.simulate)
    return vouched and inverter.simulable and experiment.ours
