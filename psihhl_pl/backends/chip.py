"""The backend that runs the real circuits on a Qiskit backend. They are routed once, then folded and twirled.

Importing this module imports Qiskit.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import CouplingMap

from ..errors import InputError
from ..gates.lowering import lower
from ..methods.experiments import Experiment
from ..readouts.outcomes import Outcomes, joined
from ..tools.limits import check_gates, check_memory
from .base import Backend, Request
from .chips.folding import echo, folded, twirled
from .chips.jobs import Jobs, Work, split_shots
from .chips.noise import StatedNoise
from .chips.routing import Routed, Router, native_target
from .device import check_depth
from .devices.choice import Device, compiled_for, qiskit_backend, transpile_options
from .faults import ECHO_SHOTS, NoiseReport, report_from_echoes
from .ledger import Ledger, Piece, from_labels

_TWIRLS = 48  # the twirled circuits in a run, over all its experiments; each one costs a simulator time
_LEAST_TWIRLS = 4  # the fewest twirls of one experiment that show how much its twirls differ


class Chip(Backend):
    """A Qiskit backend. Only `counts` run on it; `probabilities` come from simulating its noise model locally."""

    ledger: Ledger
    exact, samples, needs_shots, max_shots = False, True, True, 10**7
    rounding = 1e-12  # the transpiler drops a gate that is this near to doing nothing
    jitter = 1e-6  # the transpiler may choose other one-qubit gates for a nearby angle, which have other noise

    def __init__(self, device: Device) -> None:
        backend, compiled, options = qiskit_backend(device), compiled_for(device), transpile_options(device)
        self.name, self.backend_name, target = device.name, backend.name, compiled.target
        coupling = options.get("coupling_map") or compiled.coupling_map
        self._noise = StatedNoise(backend, target)
        self._target = native_target(
            target, CouplingMap(list(coupling)) if coupling else None, self._noise.noisy_gates, backend.name
        )
        self._router = Router(self._target, self._noise, options.get("initial_layout"))
        self._jobs, self.ledger = Jobs(device), Ledger()
        limits = self._target.num_qubits, len(getattr(device, "wires", None) or ())
        self._width = min(filter(None, limits), default=math.inf)
        self.noisy, self._ran = self._noise.noisy, False
        self._routes: dict[Experiment, Routed] = {}
        self._cached_probabilities: dict[Experiment, Outcomes] = {}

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
        """Return the experiment as a measured Qiskit circuit that is routed and folded, but not twirled."""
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
        if experiment not in self._cached_probabilities:
            routed = self._routed(experiment)
            what = f"simulating the noise of {len(routed.qubits)} qubits of {self.name}"
            check_memory(32 * 4.0 ** len(routed.qubits), what, "Use a smaller clock, or tune with pilot_shots=.")
            circuit = folded(routed.circuit, experiment.scale or 1, self._target)
            self._cached_probabilities[experiment] = experiment.from_probabilities(
                self._noise.probabilities(circuit, routed.ends)
            )
        return self._cached_probabilities[experiment]

    def flag_probability(self, experiment: Experiment) -> float:
        raise InputError(f"{self.name} gives no exact probabilities. Use a PennyLane simulator, or the model.")

    def counts(self, experiment: Experiment, shots: int, rng: np.random.Generator) -> Outcomes:
        return self.all_counts([experiment], [shots], rng)[0]

    def all_counts(
        self, experiments: Sequence[Experiment], shots: Sequence[int], rng: np.random.Generator
    ) -> list[Outcomes]:
        """Return each experiment's outcomes.

        The total number of shots is met exactly, and each experiment's number to within the shots of a few twirls.
        """
        work: Work = {}
        pieces = self._claim_pieces(experiments, shots, work, rng)
        self._finish(work, rng)
        found = []
        for each, own in zip(experiments, pieces, strict=True):
            parts = tuple(from_labels(each, piece.counts or {}) for piece in own)
            found.append(joined(parts)._replace(parts=parts if self._is_twirled(each) else ()))
        return found

    def run_ahead(
        self, runs: Sequence[Request], noise_reports: Sequence[Sequence[Experiment]], rng: np.random.Generator
    ) -> None:
        work: Work = {}
        claimed = set(self.ledger.claimed)
        for experiments, shots in runs:
            self._claim_pieces(experiments, shots, work, rng)
        for experiments in noise_reports:
            self._echoes(experiments, work)
        self._finish(work, rng)
        self.ledger.claimed = claimed

    def noise_report(self, experiments: Sequence[Experiment], rng: np.random.Generator | None) -> NoiseReport:
        routes = {each.plain: self._routed(each.plain) for each in experiments}
        qubits = ", ".join(map(str, sorted({qubit for each in routes.values() for qubit in each.qubits})))
        note = (
            f"the circuits were routed for {self.backend_name}, on its qubits {qubits}, with up to "
            f"{max(each.entanglers for each in routes.values())} two-qubit gates before any folding."
        )
        found = NoiseReport(notes=[note], misreads=bool(self.noisy) and self._noise.misreads)
        work: Work = {}
        if rng is not None and (echoes := self._echoes(experiments, work)):
            self._finish(work, rng)
            counts = [piece.counts or {} for piece in echoes]
            totals = [sum(each.values()) for each in counts]
            survivals = [x.get(bit * echoes[0].bits, 0) / n for x, bit, n in zip(counts, "10", totals, strict=True)]
            return report_from_echoes(survivals, sum(totals))._replace(notes=found.notes, misreads=found.misreads)
        return found._replace(
            faults=max(self._faults(each) or 0.0 for each in routes), evidence="its stated error rates"
        )

    def _claim_pieces(
        self, experiments: Sequence[Experiment], shots: Sequence[int], work: Work, rng: np.random.Generator
    ) -> list[list[Piece]]:
        """Return, for each experiment, the `Piece`s (circuits to submit, such as its twirls) that make up its `shots`.

        Recorded ones come first, and new ones supply the missing shots. Each is entered in `work` with the function
        that builds its circuit. Raise InputError for too many shots, or for fewer than an unfinished recorded run has.
        """
        if sum(shots) > 100 * self.max_shots:
            raise InputError(f"{sum(shots):.2g} shots would take a chip days. Give {100 * self.max_shots:.0e} at most.")
        keys = [self.ledger.key(each) for each in experiments]
        batches = [self.ledger.claim(key, count) for key, count in zip(keys, shots, strict=True)]
        recorded = [sum(batch.asked for batch in own) for own in batches]
        if sum(recorded) > sum(shots) and any(x.unsent for own in batches for batch in own for x in batch.pieces):
            raise InputError(
                f"{self.ledger.path} holds an unfinished run of {sum(recorded):,} shots, which is more than this "
                "call asks for. Repeat the call that began it, or choose another path."
            )
        missing = {i: shots[i] - recorded[i] for i in range(len(shots)) if shots[i] > recorded[i]}
        for i, sizes in zip(
            missing, self._twirl_shots([experiments[i] for i in missing], [*missing.values()]), strict=True
        ):
            batches[i].append(self.ledger.add(keys[i], missing[i], [Piece(n, experiments[i].qubits) for n in sizes]))
        pieces = [[piece for batch in own for piece in batch.pieces] for own in batches]
        for each, own in zip(experiments, pieces, strict=True):
            build = partial(self._twirl, each, rng) if self._is_twirled(each) else partial(self.circuit, each)
            work |= dict.fromkeys(own, build)
            if any(piece.unsent for piece in own):
                self._record_route(each.plain)
        return pieces

    def _is_twirled(self, experiment: Experiment) -> bool:
        return experiment.known_bit is None and self.noisy is not False

    def _twirl_shots(self, experiments: Sequence[Experiment], shots: Sequence[int]) -> list[list[int]]:
        """Split each experiment's shots among its twirls, and return the shots of each resulting circuit."""
        if any(twirls := [self._is_twirled(each) for each in experiments]):
            return split_shots(
                shots, [_LEAST_TWIRLS if twirl else 1 for twirl in twirls], _TWIRLS, self._jobs.most_shots
            )
        return [split_shots([count], [1], 1, self._jobs.most_shots)[0] for count in shots]

    def _echoes(self, experiments: Sequence[Experiment], work: Work) -> list[Piece]:
        """Return two test circuits with known outcomes, which measure the noise in the longest of the `experiments`.

        They are entered in `work`, the circuits to submit. The list is empty if the backend states the noise of every
        two-qubit gate used.
        """
        plain = list(dict.fromkeys(each.plain for each in experiments))
        if all(self._faults(each) is not None for each in plain):
            return []
        longest, shots = (
            max(plain, key=lambda each: self._routed(each).entanglers),
            min(ECHO_SHOTS, self._jobs.most_shots),
        )
        found = []
        for gate in "xh":
            key = f"{self.ledger.key(longest)}_echo_{gate}"
            (batch,) = self.ledger.claim(key, 1) or [self.ledger.add(key, shots, [Piece(shots, longest.qubits)])]
            found += batch.pieces
            work[found[-1]] = partial(self._echo, longest, gate)
        return found

    def _echo(self, experiment: Experiment, gate: str) -> QuantumCircuit:
        """Return a test circuit with about as many two-qubit gates as `experiment`, in pairs that cancel.

        It starts with `gate` on every measured qubit. Without noise it reads all ones for "x", and all zeros for "h",
        which is undone at the end.
        """
        routed = self._routed(experiment)
        layer = self._router.layer(routed, gate).circuit
        circuit = layer.compose(echo(routed.circuit))
        return routed._replace(circuit=circuit.compose(layer) if gate == "h" else circuit).measured()

    def _finish(self, work: Work, rng: np.random.Generator) -> None:
        self._jobs.finish(work, self.ledger, rng)
        self._ran = True

    def _faults(self, plain: Experiment) -> float | None:
        """Return the expected number of gate errors in a shot of the unfolded circuit `plain`, or None if unknown.

        It comes from the error rates that the backend stated when the circuit was recorded, or else from its present
        ones.
        """
        if entered := self.ledger.routes.get(self.ledger.key(plain)):
            return entered["faults"]
        return self._stated_faults(self._routed(plain))

    def _stated_faults(self, routed: Routed) -> float | None:
        return self._noise.faults(routed.circuit) if self._noise.covers(routed.circuit) else None

    def _record_route(self, plain: Experiment) -> None:
        """Record a circuit's routing in the ledger, so that later shots use it even after a recalibration."""
        routed = self._routed(plain)
        before, now = self._faults(plain), self._stated_faults(routed)
        faults = None if before is None or now is None else max(before, now)
        self.ledger.routes[self.ledger.key(plain)] = {"faults": faults, **routed.to_record()}

    def _routed(self, experiment: Experiment) -> Routed:
        """Return the routed circuit before folding. A calibration circuit only prepares its bit on the same qubits."""
        plain = experiment.plain
        if plain not in self._routes:
            entered = self.ledger.routes.get(self.ledger.key(plain))
            self._routes[plain] = (
                Routed.from_record(entered, self._target)
                if entered
                else self._router(lower(plain.gates()), plain.qubits)
            )
        routed = self._routes[plain]
        check_gates(routed.circuit.size() * (experiment.scale or 1), "this folded circuit")
        if experiment.known_bit is None:
            return routed
        return self._router.layer(routed, "x") if experiment.known_bit else routed.emptied()

    def _twirl(self, experiment: Experiment, rng: np.random.Generator) -> QuantumCircuit:
        routed = self._routed(experiment)
        return routed._replace(circuit=twirled(routed.circuit, experiment.scale or 1, self._target, rng)).measured()
