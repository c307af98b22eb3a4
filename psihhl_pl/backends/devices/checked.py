"""A wrapper that holds a user's device to one contract: right outcomes, or an error that names the cause."""

import contextlib
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qp

from ...errors import InputError, TooLargeError, one_line
from ...gates.fusion import Fusion
from ...gates.operation import Gate, Wire
from ...tools.inputs import EPS
from ...tools.limits import MAX_SHOTS, check_memory
from ...tools.queuing import unrecorded
from . import density
from .choice import (
    STATE_METHODS,
    STATE_VECTOR,
    Device,
    GateByGate,
    has_noise_model,
    is_qiskit_backend,
    pennylane_class,
    preprocessed,
    qiskit_options,
    untransformed,
)
from .seeds import seeded, takes_our_seed

_BATCH = 1_000_000  # the most shots in one execution, since a device holds every sample at once
_GIVE_SHOTS = "Give shots= to estimate and pilot_shots= to tune, or use a simulator."
_SINGLE = float(np.finfo(np.float32).eps)
_WIDEST_NOISY = 14  # more wires than a density matrix can have
_GATES = 100  # the factor by which rounding grows over a circuit that runs gate by gate


class CheckedDevice:
    """A PennyLane device that takes circuits on the wires 0 … n−1, and runs them on its own first n wires.

    Attributes:
        name: the name of the device inside any transforms.
        ideal: whether it is an unmodified state-vector simulator of PennyLane's. Only those give a `state`.
        sparse: whether it applies a sparse matrix as one gate.
        exact: whether it is known to give exact probabilities.
        samples: whether it draws its own shots. Otherwise we draw them from its `distribution`.
        ran: whether it has run a circuit. We simulate `default.mixed` ourselves, unless it is to run `gate_by_gate`.
        max_shots: the most shots that a run should grow to.
    """

    def __init__(self, device: Device | GateByGate) -> None:
        self.gate_by_gate = isinstance(device, GateByGate)
        device = device.device if isinstance(device, GateByGate) else device
        if is_qiskit_backend(device):
            raise InputError(
                f"{device.name} is a Qiskit backend, so it has no QNodes. Use plan.to_qiskit(), or a PennyLane device."
            )
        self.device, self.name, self._class = device, untransformed(device).name, pennylane_class(device)
        self._transformed = hasattr(device, "original_device")
        self._is_known_simulator = self._class in (*STATE_VECTOR, "DefaultMixed", "DefaultTensor")
        self.exact = self._is_known_simulator and not device.shots
        self.ideal = self.exact and self._class in STATE_VECTOR and not self._transformed
        self.samples, self.ran = self.gate_by_gate or not self._is_known_simulator, False
        self.max_shots = 10**7 if self.samples else MAX_SHOTS
        self.sparse = self._class in ("LightningQubit", "DefaultQubit")
        self._fusions: dict[int, Fusion] = {}
        self._deviation = 0.0  # the error in a test circuit's probabilities, once that has run
        # Whether the device's samples are known to differ from run to run.
        self._samples_are_fresh = self._is_known_simulator and takes_our_seed(device)

    @property
    def rounding(self) -> float:
        """The rounding error of a circuit's amplitudes. A plugin's is known only once it has given probabilities."""
        single = 100 * EPS < self._deviation < 10 * _SINGLE
        unit = _SINGLE if single else float(np.finfo(getattr(self.device, "c_dtype", complex)).eps)
        return unit if self.ideal else _GATES * unit

    @property
    def noisy(self) -> bool | None:
        """Whether the device has noise, or None if that cannot be known."""
        if self._transformed or has_noise_model(self.device) or self._deviation >= 10 * _SINGLE:
            return True
        return False if self._class in (*STATE_VECTOR, "DefaultMixed") else None

    def wires(self, qubits: int) -> list[Wire]:
        """Return the device's labels for the wires 0 … qubits−1, or raise an error if it has too few."""
        if self.device.wires is not None and len(self.device.wires) < qubits:
            raise InputError(
                f"the device has {len(self.device.wires)} wires, but the circuits need {qubits}. Give it {qubits} "
                "wires, or none, so that it sizes itself."
            )
        return list(self.device.wires or range(qubits))[:qubits]

    def check(self, qubits: int, what: str, remedy: str) -> None:
        """Raise an error if the device cannot run this many qubits. `what` and `remedy` word the error about memory."""
        self.wires(qubits)
        inner = untransformed(self.device)
        if isinstance(inner, qp.devices.DefaultMixed):
            check_memory((64 if self.samples else 32) * 4.0**qubits, what, remedy)
        elif isinstance(inner, qp.devices.DefaultQubit):
            check_memory(48 * 2.0**qubits, what, remedy)
        elif self._is_known_simulator or type(inner).__module__.startswith("pennylane_lightning"):
            check_memory(48 * 2.0 ** max(qubits, len(inner.wires or ())), what, remedy)

    @unrecorded()
    def placed(self, gates: Sequence[Gate], qubits: int) -> list[Gate]:
        """Return the gates mapped to the device's wires.

        Each barrier is widened to all the wires, because Qiskit's plugin takes no other kind.
        """
        wires = self.wires(qubits)
        moved = dict(enumerate(wires)) if wires != list(range(qubits)) else None
        barrier = qp.Barrier(self.device.wires or wires)
        return [barrier if isinstance(gate, qp.Barrier) else gate.map_wires(moved) if moved else gate for gate in gates]

    def fusion(self, qubits: int) -> Fusion:
        """Return the cached `Fusion`, which merges gates on this many `qubits` into a few large operations.

        It is meant only for a noiseless state-vector simulator.
        """
        return self._fusions.setdefault(qubits, Fusion(qubits, self.sparse))

    def fused(self, gates: Sequence[Gate], qubits: int) -> list[Gate]:
        """Return a whole circuit as a few large operations if the device is `ideal`, and otherwise as it is."""
        return self.fusion(qubits)(gates, from_zero=True) if self.ideal else list(gates)

    @unrecorded()
    def final_state(self, gates: Sequence[Gate], qubits: int) -> np.ndarray:
        """Return an ideal simulator's state after any gates."""
        # The identities give every wire a place on a device that has none of its own.
        tape = qp.tape.QuantumScript(self.placed([*gates, *map(qp.Identity, range(qubits))], qubits), [qp.state()])
        (state,) = qp.execute([tape], self.device, cache=False)
        return np.asarray(state, complex).reshape(2**qubits, -1)[:, 0]

    @unrecorded()
    def state(self, gates: Sequence[Gate], qubits: int) -> np.ndarray:
        """Return an ideal simulator's state after native gates, the first of which spans all wires in order.

        This skips the device's own preprocessing, which would only copy the gates. Without it, Lightning still knows
        its wires by their labels, but `default.qubit` knows only the tape's.
        """
        gates = gates if self._class == "DefaultQubit" else self.placed(gates, qubits)
        tape = qp.tape.QuantumScript(gates, [qp.state()])
        return np.asarray(self.device.execute([tape])[0]).reshape(2**qubits, -1)[:, 0]

    @unrecorded()
    def probabilities(self, gates: Sequence[Gate], qubits: int) -> np.ndarray:
        """Return the exact probability of each outcome, with wire 0 as the most significant bit."""
        if self.device.shots:
            raise InputError(f"{self.name} was given shots, so it has no exact probabilities. {_GIVE_SHOTS}")
        self._check_results(gates)
        self.probe_noise()
        return self._probabilities(gates, qubits)

    def probe_noise(self) -> None:
        """Update `noisy` and `rounding` from a test circuit, if the device is a plugin that was given no shots."""
        if not (self._is_known_simulator or self.device.shots):
            self._check_results([])
            self._deviation = self.deviation

    @unrecorded()
    def distribution(self, gates: Sequence[Gate], qubits: int) -> np.ndarray:
        """Return the probability of each bitstring in the shots that the device would draw after these `gates`.

        This can differ from `probabilities`, because a noise model may add readout errors only to shots.
        """
        self._check_results(gates)
        self.check_sampling()
        if not self._transformed or self._class == "DefaultTensor":
            return self._probabilities(gates, qubits)
        with self._as_input_error(None):
            [noisy], _ = preprocessed(self.device, self._tape(gates, qubits, 1))
            tape = noisy.copy(measurements=[qp.probs(noisy.measurements[0].wires)], shots=None)
            return np.asarray(self._mixed(tape) if self._class == "DefaultMixed" else self._executed(tape), float)

    @cached_property
    @unrecorded()
    def deviation(self) -> float:
        """The largest error in a small test circuit's probabilities. A device that samples them is refused."""
        gates = [qp.RY(1.0, 0), qp.RY(2.0, 1), qp.CNOT([0, 1])]
        truth = np.kron(np.cos([0.5, np.pi / 2 - 0.5]), np.cos([1, np.pi / 2 - 1]))[[0, 1, 3, 2]] ** 2
        with self._as_input_error(None), warnings.catch_warnings(action="ignore"):
            unasked = any(tape.shots for tape in preprocessed(self.device, self._tape(gates, 2, None))[0])
        if unasked or _are_frequencies(found := self._probabilities(gates, 2)):
            raise InputError(
                f"{self.name} samples even when it is asked for no shots, so it has no exact probabilities. "
                f"{_GIVE_SHOTS}"
            )
        return float(np.abs(found - truth).max())

    @unrecorded()
    def counts(self, gates: Sequence[Gate], qubits: int, shots: int, rng: np.random.Generator) -> dict[str, int]:
        """Return the shots of each bitstring, with wire 0 leftmost. They are independent of all earlier shots."""
        self._check_results(gates)
        self.check_sampling()
        if not self.samples:
            weights = np.maximum(self.distribution(gates, qubits), 0)
            drawn = rng.multinomial(shots, weights / weights.sum())
            return {f"{outcome:0{qubits}b}": int(drawn[outcome]) for outcome in np.flatnonzero(drawn)}
        total: Counter[str] = Counter()
        if not self._samples_are_fresh:
            # Two equal halves show a device that replays its samples, at no cost in shots.
            half = min(shots // 2, _BATCH)
            first, second = (self._sampled(gates, qubits, half, rng) if half else Counter() for _ in range(2))
            if first == second:
                self._refuse_replays(qubits, rng)
            self._samples_are_fresh, total = True, first + second
        while (left := shots - total.total()) > 0:
            total += self._sampled(gates, qubits, min(left, _BATCH), rng)
        return dict(total)

    def check_sampling(self) -> None:
        """Refuse a device whose results are not samples of one circuit. Call this before drawing shots for it."""
        if len(self._transformed_pair) > 1:
            raise InputError(
                f"a transform on {self.name} combines several circuits, as mitigate_with_zne does, so it has no "
                "shots to count. Give the device without it, and wrap the method: ph.Mitigated(method)."
            )

    @cached_property
    @unrecorded()
    def _transformed_pair(self) -> list[qp.tape.QuantumScript]:
        """The tapes that the device's transforms make of two CNOTs around a barrier. With no transforms it is empty."""
        if not self._transformed:
            return []
        gates, shots = [qp.CNOT([0, 1]), qp.Barrier([0, 1]), qp.CNOT([0, 1])], None if self._is_known_simulator else 1
        with self._as_input_error(shots):
            return preprocessed(self.device, self._tape(gates, 2, shots))[0]

    @property
    def keeps_folds(self) -> bool:
        """Whether the device's transforms leave folded gates in place, and do not extrapolate by themselves."""
        return len(self._transformed_pair) <= 1 and not self._cancels_folds

    @property
    def _cancels_folds(self) -> bool:
        return any(all(len(gate.wires) < 2 for gate in tape.operations) for tape in self._transformed_pair)

    @property
    def misreads(self) -> bool:
        """Whether the device is known to have readout errors."""
        return bool(getattr(untransformed(self.device), "readout_err", None)) or any(self._before_measuring[1])

    @property
    def misreads_shots(self) -> bool:
        """Whether a transform adds other gates before `qp.counts` than before `qp.probs`."""
        return self._before_measuring[0] != self._before_measuring[1]

    @cached_property
    @unrecorded()
    def _before_measuring(self) -> list[list[list[Gate]]]:
        """The gates that a simulator's transforms add to empty circuits: before `qp.probs`, and before `qp.counts`."""
        if not (self._transformed and self._is_known_simulator) or self._class == "DefaultTensor":
            return [[], []]
        widths = range(1, len(self.device.wires or range(_WIDEST_NOISY)) + 1)
        with self._as_input_error(None):
            return [
                [
                    tape.operations
                    for width in widths
                    for tape in preprocessed(self.device, self._tape([], width, shots))[0]
                ]
                for shots in (None, 1)
            ]

    def _check_results(self, gates: Sequence[Gate]) -> None:
        """Refuse a device that would give meaningless results for these gates."""
        inner = untransformed(self.device)
        if self._class == "NullQubit":
            raise InputError('null.qubit computes nothing. Use "lightning.qubit"; to count gates, use ph.resources.')
        if has_noise_model(inner) and qiskit_options(inner).get("method") in STATE_METHODS:
            raise InputError(
                f"{self.name} with this method draws the noise once for all shots, so they are not independent. "
                'Leave out method=, or give method="density_matrix".'
            )
        if any(isinstance(gate, qp.Barrier) for gate in gates) and self._cancels_folds:
            raise InputError(
                f"a transform on {self.name} cancels gates across barriers, so folded circuits would be no noisier. "
                "Give the device without it."
            )

    def _tape(self, gates: Sequence[Gate], qubits: int, shots: int | None) -> qp.tape.QuantumScript:
        wires = self.wires(qubits)
        measurement = qp.probs(wires) if shots is None else qp.counts(wires=wires)
        return qp.tape.QuantumScript(self.placed(gates, qubits), [measurement], shots)

    def _probabilities(self, gates: Sequence[Gate], qubits: int) -> np.ndarray:
        tape = self._tape(gates, qubits, None)
        with self._as_input_error(None):
            if self._class == "DefaultTensor" or (self._class == "DefaultMixed" and not self.gate_by_gate):
                tapes, combine = preprocessed(self.device, tape)
                run = self._mixed if self._class == "DefaultMixed" else self._tensor
                found = combine(tuple(map(run, tapes)))[0]
            else:
                found, self.ran = qp.execute([tape], self.device, cache=False)[0], True
            found = np.asarray(found, float)
        if found.shape != (2**qubits,) or not abs(found.sum() - 1) < 1e-3:
            raise InputError(f"{self.name} returned no probabilities of {qubits} wires that sum to 1. Use another.")
        return found

    def _executed(self, tape: qp.tape.QuantumScript) -> np.ndarray:
        """Execute a tape that the device has preprocessed already."""
        self.ran = True
        return self.device.execute([tape])[0]

    def _mixed(self, tape: qp.tape.QuantumScript) -> Any:
        """Return a preprocessed tape's probabilities on `default.mixed`, by our faster simulation if it applies."""
        inner = untransformed(self.device)
        # PennyLane 0.45 fails on its own readout_prob, which is this channel.
        flips = [qp.BitFlip(inner.readout_err, wire) for wire in tape.measurements[0].wires if inner.readout_err]
        if not density.can_simulate(tape):
            return self._executed(tape)
        return density.probabilities([*tape.operations, *flips], tape.measurements[0].wires.tolist())

    def _tensor(self, tape: qp.tape.QuantumScript) -> np.ndarray:
        """Return a preprocessed tape's probabilities on `default.tensor`.

        That device measures only its state, and gives it in the standard order of the wires, whatever its own order.
        """
        wires = tape.measurements[0].wires
        tape = qp.tape.QuantumScript([*map(qp.Identity, wires), *tape.operations], [qp.state()])
        weights = np.abs(self._executed(tape)) ** 2
        sites = tape.map_to_standard_wires().wires.tolist()[: len(wires)]
        weights = np.moveaxis(weights.reshape([2] * (weights.size.bit_length() - 1)), sites, range(len(wires)))
        return weights.reshape(2 ** len(wires), -1).sum(axis=1)

    def _sampled(self, gates: Sequence[Gate], qubits: int, shots: int, rng: np.random.Generator) -> Counter[str]:
        tape, self.ran = self._tape(gates, qubits, shots), True
        with self._as_input_error(shots), seeded(self.device, rng):
            found = qp.execute([tape], self.device, cache=False)[0]
            counts = Counter({str(bits): int(count) for bits, count in found.items()})
        if counts.total() != shots:
            raise InputError(f"{self.name} returned {counts.total():,} shots for {shots:,}. Use another.")
        return counts

    def _refuse_replays(self, qubits: int, rng: np.random.Generator) -> None:
        """Raise an error if three runs of a circuit of fair coins all give the same counts.

        Two equal runs of another circuit may be chance, but three equal runs of this one are not.
        """
        coins = [qp.H(wire) for wire in range(qubits)]
        first = self._sampled(coins, qubits, 200, rng)
        if all(self._sampled(coins, qubits, 200, rng) == first for _ in range(2)):
            raise InputError(
                f"{self.name} returns the same samples on every run, so no error bar would be true. Make it without "
                "a fixed seed, or with a whole number in place of a JAX key."
            )

    @contextlib.contextmanager
    def _as_input_error(self, shots: int | None) -> Iterator[None]:
        """Turn an exception from the device into an `InputError` with a remedy. Plugins raise every kind."""
        try:
            yield
        except (InputError, TooLargeError, MemoryError, Warning):
            raise
        except Exception as error:
            what = "ran no circuit" if shots else "gave no exact probabilities"
            remedy = "Use another." if shots or self._is_known_simulator else _GIVE_SHOTS
            if self._transformed and not isinstance(untransformed(self.device), qp.devices.DefaultMixed):
                remedy = 'For noise, use "default.mixed".'
            cause = one_line(f"{type(error).__name__}: {str(error)[:300]}")
            raise InputError(f"{self.name} {what} ({cause}). {remedy}") from error


def _are_frequencies(found: np.ndarray) -> bool:
    """Return whether the probabilities look sampled: all are multiples of 1/n, for some n up to a million."""
    shots = int(np.lcm.reduce([Fraction(p).limit_denominator(10**6).denominator for p in found[:3]]))
    return shots <= 10**6 and bool(np.abs(found * shots - np.round(found * shots)).max() < 1e-7)
