"""The figures on chips in docs/performance.md: `python tests/benchmarks/chips.py [default] [left] [coverage] [whole]`.

All but `coverage` are whole calls of `estimate`, whose routed, folded and twirled circuits Qiskit Aer simulates.
"""

import sys
import warnings
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors, basic_device_readout_errors
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeGuadalupeV2, FakeJakartaV2

sys.path.insert(0, str(Path(__file__).parents[1]))

from noise_models import aer_noise, line
from oracle import random_matrix

import psihhl_pl as ph
from psihhl_pl.backends.base import Backend
from psihhl_pl.backends.chip import Chip
from psihhl_pl.inference.result import conclude
from psihhl_pl.inference.sampling import circuit_shares, sample
from psihhl_pl.inference.summary import Summary
from psihhl_pl.methods.estimator import estimator_for
from psihhl_pl.problem.quantities import problem_of
from psihhl_pl.tuning.default import default_clock, default_method

OVERLAP = ph.Overlap()
SYSTEMS = {
    "2×2": ph.LinearSystem([[2, 1], [1, 3]], [1, 2]),
    "4×4": ph.LinearSystem(2.5 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), [1, 2, 0, 1]),
}


class QuickFez(FakeFez):
    """The same noise. But Aer is told only of the qubits in use, since it reads all 156 again for each circuit."""

    @cached_property
    def errors(self):
        return basic_device_gate_errors(target=self.target), basic_device_readout_errors(target=self.target)

    def run(self, circuits, **options):
        used = {each.find_bit(qubit).index for each in circuits for step in each.data for qubit in step.qubits}
        model, (gates, readings) = NoiseModel(self.operation_names), self.errors
        for name, qubits, error in gates:
            if used.issuperset(qubits):
                model.add_quantum_error(error, name, qubits)
        for qubits, error in readings:
            if used.issuperset(qubits):
                model.add_readout_error(error, qubits)
        return AerSimulator(noise_model=model).run(circuits, **options)


def default():
    """With no method, on FakeFez itself, at 600,000 shots."""
    print("system | error | 95% interval | reliable | two-qubit gates at scale 1")
    backend = FakeFez()
    for name, system in SYSTEMS.items():
        result, truth = ph.estimate(system, OVERLAP, device=backend, shots=600_000, seed=0), system.exact(OVERLAP)
        low, high = np.array(result.interval()) / truth - 1
        gates = ph.resources(system, OVERLAP, device=backend).circuits[0].cnots
        print(f"{name} | {result.value / truth - 1:+.1%} | {low:+.1%} to {high:+.1%} | {result.reliable} | {gates}")


def left():
    """What mitigation leaves of the error on FakeFez, at 4·10⁶ shots, with Clock(4, tolerance=0.01)."""
    print("system | method | two-qubit gates | raw | mitigated | share left | reliable")
    options = {"clock": ph.Clock(4, tolerance=0.01), "device": QuickFez()}
    for name, system in SYSTEMS.items():
        for method in ph.HHL(readout="uncompute"), ph.PsiHHL(0.5, readout="uncompute"):
            raw = ph.estimate(system, OVERLAP, method, shots=400_000, seed=0, **options)
            found = ph.estimate(system, OVERLAP, ph.Mitigated(method, calibrate=True), shots=4e6, seed=0, **options)
            truth, gates = system.exact(OVERLAP), ph.resources(system, OVERLAP, method, **options).cnots
            before, after = raw.value / truth - 1, found.value / truth - 1
            print(
                f"{name} | {type(method).__name__} | {gates} | {before:+.1%} | "
                f"{after:+.1%} ± {found.stderr / truth:.1%} | {abs(after / before):.2f} | {found.reliable}"
            )


class Drawn(Chip):
    """Draws its shots from the routed and folded circuit's exact noisy probabilities, as if twirling were perfect."""

    counts, all_counts = Backend.counts, Backend.all_counts


@cache
def drawn_chip(backend):
    return Drawn(backend)


def drawn_estimate(system, quantity, method, *, shots, seed, clock, device):
    """`estimate` on such a chip, in a fraction of the time."""
    chip, problem = drawn_chip(device), problem_of(system, quantity)
    clock = clock or default_clock(ph.Clock(), chip)
    estimator = estimator_for(problem, method or default_method(problem, clock, chip), clock)
    outcomes = sample(estimator, chip, circuit_shares(estimator, None), shots, seed)
    summary, noise_report = (
        Summary(estimator, outcomes, True, chip.rounding),
        chip.noise_report(estimator.experiments, seed),
    )
    return conclude(summary, device=chip.name, route=chip.route, noisy=chip.noisy, noise_report=noise_report)


def groups():
    """Each takes a number from 0 to 1, for the strength of its noise."""
    fez, guadalupe, jakarta = QuickFez(), FakeGuadalupeV2(), FakeJakartaV2()
    return {
        "FakeFez": lambda _: fez,
        "FakeGuadalupeV2": lambda _: guadalupe,
        "FakeJakartaV2": lambda _: jakarta,
        "line": lambda x: line(aer_noise(1e-3 * 10**x, misread=0.02), 7),
        "over-rotation": lambda x: line(aer_noise(0.02 * 10**x, "turns"), 7),
        "damping": lambda x: line(aer_noise(1e-3 * 300**x, "damping"), 7),
    }


def tally(estimate, names, methods, count, shots, seed):
    """On random 2×2 and 4×4 systems with κ from 2 to 6, with the `methods` in turn."""
    print("device | runs | reliable | of those, covering | their median error | median half-width")
    for number, (name, device) in enumerate(groups().items(), seed):
        if name not in names:
            continue
        rng, rows = np.random.default_rng(number), []
        for run in range(count):
            size, method = 2 + 2 * (run % 2), methods[run // 2 % len(methods)]
            matrix = random_matrix(rng, "definite", size, kappa=rng.uniform(2, 6))
            system = ph.LinearSystem(matrix, rng.normal(size=size))
            options = {"clock": method and ph.Clock(4, tolerance=0.01), "device": device(rng.random())}
            result = estimate(system, OVERLAP, method, shots=shots, seed=rng, **options)
            if result.reliable:
                rows.append(np.array([result.value, *result.interval()]) / system.exact(OVERLAP) - 1)
        errors, low, high = np.reshape(rows, (-1, 3)).T
        print(
            f"{name} | {count} | {len(rows)} | {np.sum((low <= 0) & (high >= 0))} | {np.median(abs(errors)):.1%} | "
            f"{np.median(high - low) / 2:.1%}"
        )


def coverage():
    """Drawn from exact noisy probabilities, at 600,000 shots. An over-rotation needs real twirls."""
    hhl, psi = (ph.Mitigated(kind(readout="uncompute"), calibrate=True) for kind in (ph.HHL, ph.PsiHHL))
    tally(drawn_estimate, groups().keys() - {"over-rotation"}, [None, None, hhl, None, None, psi], 60, 600_000, seed=10)


def whole():
    """The over-rotation on Aer, twirls and all, with no method, at 100,000 shots."""
    tally(ph.estimate, ["over-rotation"], [None], 24, 100_000, seed=0)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.PsiHHLWarning)
    sys.stdout.reconfigure(line_buffering=True)
    for study in default, left, coverage, whole:
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            print(f"\n{study.__doc__}")
            study()
