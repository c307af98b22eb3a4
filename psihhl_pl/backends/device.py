"""Any PennyLane device, running the real circuits gate by gate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..gates.lowering import lower
from ..limits import check_memory
from ..problem.queuing import unrecorded
from ..templates.readouts import Circuit, Outcomes, Question
from .base import Backend
from .model import has_model

_BATCH = 1_000_000  # shots in one execution: a device holds every sample at once
_GIVE_SHOTS = "Give shots= to estimate and pilot_shots= to tune, or use a simulator."


def check_wires(device: Any, question: Question, circuits: Sequence[Circuit]) -> None:
    needed = max(question.qubits(circuit) for circuit in circuits)
    if device.wires is not None and len(device.wires) < needed:
        raise InputError(
            f"the device has {len(device.wires)} wires, but the circuits need {needed}. Give it {needed} wires, "
            "or none, so that it sizes itself."
        )


def too_large(question: Question, circuits: Sequence[Circuit], name: str) -> tuple[str, str]:
    """What is too large, and the remedy."""
    qubits = max(question.qubits(circuit) for circuit in circuits)
    kappa = question.target.system._embedding.spectrum.kappa
    what = f"simulating {qubits} qubits ({question.schedule.qubits} for the clock, at κ = {kappa:.3g}) on {name}"
    if has_model(question):
        return what, 'Use device="model", which holds no state vector, or a smaller clock.'
    return what, "Use a smaller system or clock; ph.resources and ph.plan simulate nothing."


def check_state(device: Any, question: Question, circuits: Sequence[Circuit]) -> None:
    """Refuse what a simulator that we know cannot hold."""
    check_wires(device, question, circuits)
    qubits = max(len(device.wires or ()), *(question.qubits(circuit) for circuit in circuits))
    if isinstance(device, qp.devices.DefaultMixed):
        check_memory(64 * 4.0**qubits, *too_large(question, circuits, device.name))
    elif isinstance(device, qp.devices.DefaultQubit) or type(device).__module__.startswith("pennylane_lightning"):
        check_memory(48 * 2.0**qubits, *too_large(question, circuits, device.name))


def on_device(gates: list[Any], qubits: int, device: Any) -> tuple[list[Any], list[Any]]:
    """The gates moved to the device's first wires, and those wires."""
    wires = list(device.wires or range(qubits))[:qubits]
    if wires == list(range(qubits)):
        return gates, wires
    with unrecorded():
        return [gate.map_wires(dict(enumerate(wires))) for gate in gates], wires


class Device(Backend):
    """Circuits are lowered first, so that a noise model sees the gates that hardware would run."""

    def __init__(self, question: Question, device: Any, ideal: bool) -> None:
        super().__init__(question)
        self.device, self.name = device, getattr(device, "original_device", device).name
        mixed = isinstance(device, qp.devices.DefaultMixed)
        # A simulator that we know gives probabilities, so its shots are drawn from those, with the user's seed.
        self.simulates = (ideal or mixed) and not device.shots
        self.max_shots = self.max_shots if self.simulates else 10**7
        self.rounding = 100 * float(np.finfo(getattr(device, "c_dtype", complex)).eps)
        changed = hasattr(device, "original_device") or bool(getattr(device, "readout_err", None))
        self.noisy = changed if ideal or mixed else changed or None
        self._known: dict[tuple[Circuit, float, float], Outcomes] = {}

    def check(self, circuits: Sequence[Circuit]) -> None:
        check_state(self.device, self.question, circuits)

    @unrecorded()
    def _run(self, circuit: Circuit, alpha: float, gamma: float, shots: int | None) -> Any:
        gates = lower(self.question.gates(circuit, alpha, gamma))
        gates, wires = on_device(gates, self.question.qubits(circuit), self.device)
        measurement = qp.probs(wires) if shots is None else qp.counts(wires=wires)
        try:
            return qp.execute([qp.tape.QuantumScript(gates, [measurement], shots)], self.device, cache=False)[0]
        except (qp.exceptions.DeviceError, qp.exceptions.OperatorPropertyUndefined) as error:
            what = "ran no circuit" if shots else "gave no exact probabilities"
            remedy = 'For noise, use "default.mixed".' if self.noisy else "Use another." if shots else _GIVE_SHOTS
            raise InputError(f"{self.name} {what} ({str(error) or type(error).__name__}). {remedy}") from error

    def _all_probabilities(self, circuit: Circuit, alpha: float, gamma: float) -> np.ndarray:
        if self.device.shots:
            raise InputError(f"{self.name} was given shots, so it has no exact probabilities. {_GIVE_SHOTS}")
        return np.asarray(self._run(circuit, alpha, gamma, None), float)

    def probabilities(self, circuit: Circuit, alpha: float, gamma: float) -> Outcomes:
        key = circuit, 0.0 if circuit.stage == "hhl1" else alpha, gamma
        if key not in self._known:
            places, signs, cells = self.question.decode_all(circuit)
            self._known[key] = Outcomes(signs, cells, self._all_probabilities(circuit, alpha, gamma)[places])
        return self._known[key]

    def counts(self, circuit: Circuit, alpha: float, gamma: float, shots: int, rng: np.random.Generator) -> Outcomes:
        if self.simulates:
            return super().counts(circuit, alpha, gamma, shots, rng)
        counts: dict[str, int] = {}
        for done in range(0, shots, _BATCH):
            for bits, count in self._run(circuit, alpha, gamma, min(_BATCH, shots - done)).items():
                counts[str(bits)] = counts.get(str(bits), 0) + int(count)
        return self.question.from_counts(circuit, counts)

    def ancilla(self, alpha: float, gamma: float) -> float:
        probabilities = self._all_probabilities(Circuit("hhl2", "observable"), alpha, gamma)
        return float(probabilities.reshape(2, -1)[1].sum())
