"""A Qiskit backend, running the real circuits: routed once, then folded and twirled. Importing this imports Qiskit."""

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap

from ..errors import InputError
from ..gates.lowering import lower
from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes, joined
from ..tools.limits import check_gates, check_memory
from .base import Backend
from .chips.folding import echo, folded, twirled
from .chips.jobs import Jobs, divided
from .chips.noise import StatedNoise
from .chips.routing import Routed, Router, native_target
from .device import check_depth
from .devices.choice import Device, compiled_for, qiskit_backend, transpile_options
from .length import ECHO_SHOTS, Account, echoed

_TWIRLS = 48  # circuits in a run, over all its experiments. On a simulator each takes its own time
_LEAST_TWIRLS = 4  # of one experiment, to tell how much they differ


class Chip(Backend):
    """Its `probabilities` are those of its noise model, simulated here. Only `counts` reach the backend."""

    exact, samples, needs_shots, max_shots = False, True, True, 10**7
    rounding = 1e-12  # the transpiler drops a gate that is this near to doing nothing
    jitter = 1e-6  # it also finds other one-qubit gates for a nearby angle, and they have other noise

    def __init__(self, device: Device) -> None:
        backend, compiled, options = qiskit_backend(device), compiled_for(device), transpile_options(device)
        self.name, self._backend_name, target = device.name, backend.name, compiled.target
        coupling = options.get("coupling_map") or compiled.coupling_map
        self._noise = StatedNoise(backend, target)
        self._target = native_target(
            target, CouplingMap(list(coupling)) if coupling else None, self._noise.noisy_gates, backend.name
        )
        self._router = Router(self._target, self._noise, options.get("initial_layout"))
        self._jobs = Jobs(backend, getattr(device, "session", None))
        limits = self._target.num_qubits, len(getattr(device, "wires", None) or ())
        self._width = min(filter(None, limits), default=math.inf)
        self.noisy, self._ran = self._noise.noisy, False
        self._routes: dict[Experiment, Routed] = {}
        self._known: dict[Experiment, Outcomes] = {}

    @property
    def route(self) -> str:
        return "gates" if self._ran else "formulas"

    def check(self, experiments: Sequence[Experiment]) -> None:
        self.check_width(experiments)
        check_depth(experiments)
        for each in experiments:
            each.check_calibration()

    def check_width(self, experiments: Sequence[Experiment]) -> None:
        if (qubits := max(each.qubits for each in experiments)) > self._width:
            raise InputError(
                f"{self.name} has {self._width} wires, but the circuits need {qubits}. Use a larger device, "
                'a smaller clock such as ph.Clock(3, tolerance=0.1), readout="uncompute", or for Overlap(), Spectral.'
            )

    def circuit(self, experiment: Experiment) -> QuantumCircuit:
        """Folded, but not twirled."""
        routed = self._routed(experiment)
        if experiment.scale:
            routed = routed._replace(circuit=folded(routed.circuit, experiment.scale, self._target))
        return routed.measured()

    def routed_cost(self, experiment: Experiment) -> tuple[int, int]:
        circuit = self.circuit(experiment).remove_final_measurements(inplace=False)
        return circuit.num_nonlocal_gates(), circuit.depth()

    def probabilities(self, experiment: Experiment) -> Outcomes:
        if self.noisy is None:
            raise InputError(
                f"{self.name} states no error rates, so it has no exact probabilities. Give shots= to estimate, and "
                "pilot_shots= to tune."
            )
        if experiment not in self._known:
            routed = self._routed(experiment)
            what = f"simulating the noise of {len(routed.qubits)} qubits of {self.name}"
            check_memory(32 * 4.0 ** len(routed.qubits), what, "Use a smaller clock, or tune with pilot_shots=.")
            circuit = folded(routed.circuit, experiment.scale or 1, self._target)
            self._known[experiment] = experiment.from_probabilities(self._noise.probabilities(circuit, routed.ends))
        return self._known[experiment]

    def flag_probability(self, experiment: Experiment) -> float:
        raise InputError(f"{self.name} gives no exact probabilities. Use a PennyLane simulator, or the model.")

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        return self.all_counts([experiment], [shots], rng)[0]

    def all_counts(
        self, experiments: Sequence[Experiment], shots: Sequence[int], rng: np.random.Generator
    ) -> list[Outcomes]:
        """The total is met exactly, and each experiment's shots to within those of a few twirls."""
        if sum(shots) > 100 * self.max_shots:
            raise InputError(f"{sum(shots):.2g} shots would take a chip days. Give {100 * self.max_shots:.0e} at most.")
        twirls = [each.known_bit is None and self.noisy is not False for each in experiments]
        if any(twirls):
            least = [_LEAST_TWIRLS if twirl else 1 for twirl in twirls]
            pieces = divided(shots, least, _TWIRLS, self._jobs.most_shots)
        else:
            pieces = [divided([count], [1], 1, self._jobs.most_shots)[0] for count in shots]
        circuits = [
            self._twirl(each, rng) if twirl else self.circuit(each)
            for each, twirl, own in zip(experiments, twirls, pieces, strict=True)
            for _ in own
        ]
        counts, self._ran = iter(self._jobs.run(circuits, [n for own in pieces for n in own], rng)), True
        found = []
        for each, twirl, own in zip(experiments, twirls, pieces, strict=True):
            parts = tuple(each.from_counts(next(counts)) for _ in own)
            found.append(joined(parts)._replace(parts=parts if twirl else ()))
        return found

    def account(self, experiments: Sequence[Experiment], rng: np.random.Generator | None) -> Account:
        routes = [self._routed(each) for each in dict.fromkeys(each.plain for each in experiments)]
        longest = max(routes, key=lambda each: each.entanglers)
        qubits = ", ".join(map(str, sorted({qubit for each in routes for qubit in each.qubits})))
        note = (
            f"the circuits were routed for {self._backend_name}, on its qubits {qubits}, with up to "
            f"{longest.entanglers} two-qubit gates before any folding."
        )
        if self.noisy:
            faults = max(self._noise.faults(each.circuit) for each in routes)
            return Account(faults, "its stated error rates", [note], misreads=self._noise.misreads)
        if self.noisy is False or rng is None:
            return Account(notes=[note])
        flips, turns = (self._router.layer(longest, name).circuit for name in "xh")
        pairs, size = echo(longest.circuit), len(longest.ends)
        echoes = [longest._replace(circuit=x) for x in (flips.compose(pairs), turns.compose(pairs).compose(turns))]
        shots = min(ECHO_SHOTS, self._jobs.most_shots)
        ones, zeros = self._jobs.run([each.measured() for each in echoes], [shots] * 2, rng)
        survivals = [ones.get("1" * size, 0) / shots, zeros.get("0" * size, 0) / shots]
        return echoed(survivals, 2 * shots)._replace(notes=[note])

    def _routed(self, experiment: Experiment) -> Routed:
        plain = experiment.plain
        if plain not in self._routes:
            self._routes[plain] = self._router(lower(plain.gates()), plain.qubits)
        routed = self._routes[plain]
        check_gates(routed.circuit.size() * (experiment.scale or 1), "this folded circuit")
        if experiment.known_bit is None:
            return routed
        return self._router.layer(routed, "x") if experiment.known_bit else routed.emptied()

    def _twirl(self, experiment: Experiment, rng: np.random.Generator) -> QuantumCircuit:
        routed = self._routed(experiment)
        return routed._replace(circuit=twirled(routed.circuit, experiment.scale or 1, self._target, rng)).measured()
