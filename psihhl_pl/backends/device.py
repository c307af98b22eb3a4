"""Any PennyLane device, running the real circuits gate by gate."""

import math
from collections.abc import Sequence

import numpy as np
import pennylane as qp

from ..arrays import Array
from ..errors import InputError
from ..experiments import Experiment
from ..gates.lowering import lower
from ..gates.operation import Gate, Wire
from ..limits import check_memory
from ..problem.queuing import unrecorded
from ..readouts.outcomes import Outcomes
from .base import Backend

_BATCH = 1_000_000  # shots in one execution: a device holds every sample at once
_GIVE_SHOTS = "Give shots= to estimate and pilot_shots= to tune, or use a simulator."


def check_wires(device: qp.devices.Device, experiments: Sequence[Experiment]) -> None:
    needed = max(each.qubits for each in experiments)
    if device.wires is not None and len(device.wires) < needed:
        raise InputError(
            f"the device has {len(device.wires)} wires, but the circuits need {needed}. Give it {needed} wires, "
            "or none, so that it sizes itself."
        )


def too_large(experiments: Sequence[Experiment], name: str) -> tuple[str, str]:
    """What is too large, and the remedy."""
    qubits = max(each.qubits for each in experiments)
    problem = experiments[0].readout.problem
    what = f"simulating {qubits} qubits (at κ = {problem.embedding.spectrum.kappa:.3g}) on {name}"
    if problem.has_model:
        return what, 'Use device="model", which holds no state vector, or a smaller clock.'
    return what, "Use a smaller system or clock; ph.resources and ph.plan simulate nothing."


def check_state(device: qp.devices.Device, experiments: Sequence[Experiment]) -> None:
    """Refuse what a simulator that we know cannot hold."""
    check_wires(device, experiments)
    qubits = max(len(device.wires or ()), *(each.qubits for each in experiments))
    if isinstance(device, qp.devices.DefaultMixed):
        check_memory(64 * 4.0**qubits, *too_large(experiments, device.name))
    elif isinstance(device, qp.devices.DefaultQubit) or type(device).__module__.startswith("pennylane_lightning"):
        check_memory(48 * 2.0**qubits, *too_large(experiments, device.name))


def on_device(gates: list[Gate], qubits: int, device: qp.devices.Device) -> tuple[list[Gate], list[Wire]]:
    """The gates moved to the device's first wires, and those wires."""
    wires = list(device.wires or range(qubits))[:qubits]
    if wires == list(range(qubits)):
        return gates, wires
    with unrecorded():
        return [gate.map_wires(dict(enumerate(wires))) for gate in gates], wires


class Device(Backend):
    """Circuits are lowered first, so that a noise model sees the gates that hardware would run."""

    def __init__(self, device: qp.devices.Device, ideal: bool) -> None:
        self.device, self.name = device, getattr(device, "original_device", device).name
        mixed = isinstance(device, qp.devices.DefaultMixed)
        # A simulator that we know gives probabilities, so its shots are drawn from those, with the user's seed.
        self.exact = (ideal or mixed) and not device.shots
        self.max_shots = self.max_shots if self.exact else 10**7
        self.rounding = 100 * float(np.finfo(getattr(device, "c_dtype", complex)).eps)
        changed = hasattr(device, "original_device") or bool(getattr(device, "readout_err", None))
        self.noisy = changed if ideal or mixed else changed or None
        self._known: dict[Experiment, Outcomes] = {}

    def check(self, experiments: Sequence[Experiment]) -> None:
        check_state(self.device, experiments)

    @unrecorded()
    def _run(self, experiment: Experiment, shots: int | None) -> Array:
        gates = lower(experiment.gates())
        gates, wires = on_device(gates, experiment.qubits, self.device)
        measurement = qp.probs(wires) if shots is None else qp.counts(wires=wires)
        try:
            return qp.execute([qp.tape.QuantumScript(gates, [measurement], shots)], self.device, cache=False)[0]
        except (qp.exceptions.DeviceError, qp.exceptions.OperatorPropertyUndefined) as error:
            what = "ran no circuit" if shots else "gave no exact probabilities"
            remedy = 'For noise, use "default.mixed".' if self.noisy else "Use another." if shots else _GIVE_SHOTS
            raise InputError(f"{self.name} {what} ({str(error) or type(error).__name__}). {remedy}") from error

    def _all_probabilities(self, experiment: Experiment) -> np.ndarray:
        if self.device.shots:
            raise InputError(f"{self.name} was given shots, so it has no exact probabilities. {_GIVE_SHOTS}")
        return np.asarray(self._run(experiment, None), float)

    def probabilities(self, experiment: Experiment) -> Outcomes:
        if experiment not in self._known:
            self._known[experiment] = experiment.readout.from_probabilities(self._all_probabilities(experiment))
        return self._known[experiment]

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        if self.exact:
            return super().counts(experiment, shots, rng)
        counts: dict[str, int] = {}
        for done in range(0, shots, _BATCH):
            for bits, count in self._run(experiment, min(_BATCH, shots - done)).items():
                counts[str(bits)] = counts.get(str(bits), 0) + int(count)
        return experiment.readout.from_counts(counts)

    def flag_probability(self, experiment: Experiment) -> float:
        return float(self._all_probabilities(experiment).reshape(2, -1)[1].sum())

    def stencil(self, experiment: Experiment, order: int) -> list[tuple[float, Outcomes]]:
        """Central differences. An exact rule would shift each of the inverter's angles in turn."""
        angle, parameter = experiment.parameters
        step = min((abs(parameter) or 1) * self.rounding ** (1 / (order + 2)), experiment.inverter.room / 50 / order)
        return [
            (
                (-1) ** k * math.comb(order, k) / (2 * step) ** order,
                self.probabilities(experiment.at(angle, parameter + (order - 2 * k) * step)),
            )
            for k in range(order + 1)
        ]
