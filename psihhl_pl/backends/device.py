"""The backend that runs the real circuits, gate by gate, on any PennyLane device."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np
import pennylane as qp

from ..gates.kinds import all_gates
from ..gates.lowering import lower
from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes
from ..tools.arrays import Array
from ..tools.limits import check_gates
from .base import Backend
from .devices.checked import CheckedDevice
from .faults import ECHO_SHOTS, NoiseReport, echoes, report_from_echoes


def check_wires(device: qp.devices.Device, experiments: Sequence[Experiment]) -> None:
    CheckedDevice(device).wires(max(each.qubits for each in experiments))


def check_state(device: qp.devices.Device, experiments: Sequence[Experiment]) -> None:
    """Raise an error if the device has too few wires, or is a known simulator whose state would not fit in memory."""
    checked, qubits = CheckedDevice(device), max(each.qubits for each in experiments)
    problem = experiments[0].readout.problem
    remedy = (
        'Use device="model", which holds no state vector, or a smaller clock.'
        if problem.has_model
        else "Use a smaller system or clock; ph.resources and ph.plan simulate nothing."
    )
    what = f"simulating {qubits} qubits (at κ = {problem.embedding.spectrum.kappa:.3g}) on {checked.name}"
    checked.check(qubits, what, remedy)


def check_depth(experiments: Sequence[Experiment]) -> None:
    """Raise an error if an amplified circuit has too many gates, before the shallower ones are built and run."""
    known: dict[Experiment, Counter[str]] = {}
    for each in experiments:
        if each.repeats > 1:
            check_gates(all_gates(each.gate_counts(known)), "the deepest circuit (use fewer rounds)")


class Device(Backend):
    """A PennyLane device that runs whole circuits.

    An ideal simulator gets fused gates. Any other device gets one-qubit gates and CNOTs, so that its noise acts on the
    gates that hardware would run.
    """

    def __init__(self, device: CheckedDevice) -> None:
        self._device, self.name, self.exact, self.max_shots = device, device.name, device.exact, device.max_shots
        self.rounding, self.noisy = device.rounding, device.noisy
        self.samples = device.samples
        self._cached_probabilities: dict[Experiment, Outcomes] = {}
        self._distributions: dict[Experiment, Outcomes] = {}

    @property
    def route(self) -> str:
        return "gates" if self._device.ran else "formulas"

    @property
    def keeps_folds(self) -> bool:
        return self._device.keeps_folds

    def probe_noise(self) -> None:
        self._device.probe_noise()
        self.rounding, self.noisy = self._device.rounding, self._device.noisy

    def _gates(self, experiment: Experiment) -> list[qp.operation.Operator]:
        gates = experiment.gates()
        return self._device.fused(gates, experiment.qubits) if self._device.ideal else lower(gates)

    def check(self, experiments: Sequence[Experiment]) -> None:
        check_state(self._device.device, experiments)
        check_depth(experiments)
        for each in experiments:
            each.check_calibration()

    def _all_probabilities(self, experiment: Experiment) -> np.ndarray:
        found = self._device.probabilities(self._gates(experiment), experiment.qubits)
        # A plugin shows its precision, and any noise that it hides, only once it has run.
        self.rounding, self.noisy = self._device.rounding, self._device.noisy
        return found

    def probabilities(self, experiment: Experiment) -> Outcomes:
        if experiment not in self._cached_probabilities:
            self._cached_probabilities[experiment] = experiment.from_probabilities(self._all_probabilities(experiment))
        return self._cached_probabilities[experiment]

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        if self.samples:
            return experiment.from_counts(self._device.counts(self._gates(experiment), experiment.qubits, shots, rng))
        return experiment.drawn(self._distribution(experiment), shots, rng)

    def _distribution(self, experiment: Experiment) -> Outcomes:
        """Return the probabilities that a simulator's shots are drawn from."""
        if self.exact and not self._device.misreads_shots:
            self._device.check_sampling()
            return self.probabilities(experiment)
        if experiment not in self._distributions:
            found = self._device.distribution(self._gates(experiment), experiment.qubits)
            self._distributions[experiment] = experiment.from_probabilities(found)
        return self._distributions[experiment]

    def noise_report(self, experiments: Sequence[Experiment], rng: np.random.Generator | None) -> NoiseReport:
        if self.noisy is False:
            return NoiseReport()
        # Only a mitigated result claims to cover the noise, so only its circuits get echoes.
        plain = [each.plain for each in experiments if each.scale == 1]
        found = self._run_echoes(plain, rng)._replace(misreads=self._device.misreads) if plain else NoiseReport()
        if self.noisy and rng is not None and not self.samples:
            return found._replace(probabilities=[self._distribution(each) for each in experiments])
        return found

    def _run_echoes(self, plain: Sequence[Experiment], rng: np.random.Generator | None) -> NoiseReport:
        """Estimate the gate errors per shot in the longest of the `plain` circuits, by running two test circuits.

        Those have about as many CNOTs, in pairs that cancel, so their outcomes are known. With no `rng`, exact
        probabilities are used and no shots are spent.
        """
        longest, experiment = max(((lower(each.gates()), each) for each in plain), key=lambda pair: len(pair[0]))
        survivals, qubits = [], experiment.qubits
        for gates, bit in zip(echoes(longest, qubits), "10", strict=True):
            if rng is not None and self.samples:
                key = f"{self.ledger and self.ledger.key(experiment)}_echo_{bit}"
                (counts,) = self._recorded_counts(
                    key, ECHO_SHOTS, qubits, partial(self._device.counts, gates, qubits, rng=rng)
                )
                survivals.append(counts.get(bit * qubits, 0) / ECHO_SHOTS)
            else:
                run = self._device.probabilities if rng is None else self._device.distribution
                survivals.append(run(gates, qubits)[int(bit * qubits, 2)])
        return report_from_echoes(survivals, 2 * ECHO_SHOTS if rng is not None and self.samples else 0)

    def flag_probability(self, experiment: Experiment) -> float:
        return float(self._all_probabilities(experiment).reshape(2, -1)[1].sum())

    def shifted_moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        self._device.check_sampling()  # the moments give a shot's variance, so the device must have real shots
        return super().shifted_moments(experiments)
