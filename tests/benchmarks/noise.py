"""Noise on `default.mixed`: `python tests/benchmarks/noise.py [mitigation fine strong trust tuning speed]`."""

import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pennylane as qp

sys.path.insert(0, str(Path(__file__).parents[1]))

from noise_models import CHAIN, noise_interval, noisy, runs
from oracle import TOY_B, random_matrix

import psihhl_pl as ph
from psihhl_pl.backends.devices.checked import CheckedDevice

OVERLAP, SHOTS = ph.Overlap(), 10**6
METHODS = {"HHL": ph.HHL(readout="uncompute"), "Psi-HHL": ph.PsiHHL(), "Spectral": ph.Spectral()}


def systems(count=6):
    rng = np.random.default_rng(0)
    sizes = [4, 2] * (count // 2)
    return [
        CHAIN,
        *(
            ph.LinearSystem(random_matrix(rng, "definite", n, kappa=rng.uniform(2, 6)), rng.normal(size=n))
            for n in sizes
        ),
    ]


def mitigation(clock=ph.Clock(4), repeats=20):  # noqa: B008
    """Over seven systems: the worst errors against the noiseless value, and the worst coverage of it.

    The intervals are less the clock's bias bound, which would make covering the noiseless value easy.
    """
    print("noise | method | raw | mitigated | left of raw, median | worst | covered | half-width | reliable")
    for kind, rate in [("each", 1e-3), ("each", 3e-3), ("pair", 3e-3), ("damping", 3e-3)]:
        for name, method in METHODS.items():
            rows, device = [], noisy(rate, kind)
            for system in systems():
                ideal = ph.estimate(system, OVERLAP, method, clock=clock, device="model")
                truth = ideal.value
                raw = ph.estimate(system, OVERLAP, method, clock=clock, device=device).value
                exact, *sampled = runs(system, OVERLAP, ph.Mitigated(method), clock, device, SHOTS, repeats)
                ends = np.array([noise_interval(result, ideal) for result in sampled]) / truth
                covered = np.mean((ends[:, 0] <= 1) & (ends[:, 1] >= 1))
                trusted = np.mean([result.reliable for result in sampled])
                rows.append([raw / truth - 1, exact.value / truth - 1, covered, np.diff(ends).mean() / 2, trusted])
            raw, left, covered, width, trusted = np.abs(rows).T
            print(
                f"{kind} {rate:g} | {name} | {raw.max():.1%} | {left.max():.2%} | {np.median(left / raw):.3f} | "
                f"{(left / raw).max():.3f} | {covered.min():.0%} | {width.max():.1%} | {trusted.mean():.0%}",
                flush=True,
            )


def fine():
    """The same with the default clock, whose circuits are three times as long."""
    mitigation(ph.Clock())


def strong():
    """A result must cover the noiseless value or be called unreliable."""
    print("noise | results | reliable | reliable but missing the value")
    for kind in "each", "damping":
        for rate in 3e-3, 1e-2, 3e-2, 0.1, 0.3:
            found = []
            for system in *systems(2), ph.examples.toy(4):
                for method in METHODS.values():
                    truth = ph.estimate(system, OVERLAP, method, clock=ph.Clock(4), device="model").value
                    for result in runs(system, OVERLAP, ph.Mitigated(method), ph.Clock(4), noisy(rate, kind), SHOTS, 4):
                        low, high = result.interval()
                        found.append([result.reliable, result.reliable and not low <= truth <= high])
            print(f"{kind} {rate:g} | {len(found)} |", " | ".join(map(str, np.sum(found, axis=0))), flush=True)


def trust(seeds=20):
    """Of the results that are called reliable, the 95% intervals that hold the exact solution's value."""
    methods = {
        "no method": [None],
        "named": list(METHODS.values()),
        "named, mitigated": [ph.Mitigated(each) for each in METHODS.values()],
    }
    totals = dict.fromkeys(methods, 0)
    print("noise | method | results | reliable | of those, covering")
    for rate in 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1:
        for name, chosen in methods.items():
            found = []
            for system, kind, method in itertools.product(systems(2), ("each", "damping"), chosen):
                truth, device = system.exact(OVERLAP), noisy(rate, kind)
                clock = ph.Clock() if method is None else ph.Clock(4, tolerance=0.01)
                for result in runs(system, OVERLAP, method, clock, device, [10**4, SHOTS], seeds)[1:]:
                    low, high = result.interval() if result.reliable else (np.inf, np.inf)
                    found.append([1, result.reliable, low <= truth <= high])
            totals[name] += np.sum(found, axis=0)
            print(f"{rate:g} | {name} |", " | ".join(map(str, np.sum(found, axis=0))), flush=True)
    for name, (count, reliable, covering) in totals.items():
        print(f"all | {name} | {count} | {reliable} | {covering}, or {covering / reliable:.1%}")


def squared_error(system, method, clock, device):
    value, truth = (ph.estimate(system, OVERLAP, method, clock=clock, device=d).value for d in (device, "model"))
    return (value - truth) ** 2 + float(ph.variance(system, OVERLAP, method, clock=clock, device=device)) / SHOTS


def tuning():
    """Root mean square errors on toy(4), with noise of 1e-3 and 10⁶ shots."""
    toy, options = ph.examples.toy(4), {"clock": ph.TextbookClock(4), "device": noisy(1e-3)}

    def error(family, method):
        return np.sqrt(np.mean([squared_error(s, method, **options) / s.exact(OVERLAP) ** 2 for s in family]))

    def show(label, family, tuned, quiet):
        found = [error(family, method) for method in (ph.HHL(), quiet, tuned)]
        print(f"{label} | " + " | ".join(f"{x:.2%}" for x in found), flush=True)

    def near(spread):
        return [ph.LinearSystem(toy.A, TOY_B * (1 + spread * rng.uniform(-1, 1, 4))) for _ in range(5)]

    rng = np.random.default_rng(0)
    quiet = ph.tune(toy, OVERLAP, ph.PsiHHL(), clock=options["clock"], device="model").method
    tuned = ph.tune(toy, OVERLAP, ph.PsiHHL(), shots=SHOTS, **options).method
    grid = [ph.PsiHHL(a, g, "optimal") for a in np.linspace(0, 1.5, 20) for g in np.linspace(0.05, 1, 20)]
    print(
        f"{tuned}: {error([toy], tuned) ** 2 / min(error([toy], each) for each in grid) ** 2:.3f} of the grid's least"
    )
    print("tested on | HHL | tuned without noise | tuned on the device")
    show("the tuned system", [toy], tuned, quiet)
    family = near(0.2)
    quiet = ph.tune(family, OVERLAP, ph.PsiHHL(), clock=options["clock"], device="model").method
    tuned = ph.tune(family, OVERLAP, ph.PsiHHL(), shots=SHOTS, **options).method
    for spread in 0.2, 0.5, 1:
        show(f"five other b within {spread:.0%}", near(spread), tuned, quiet)
    show("five random b", [ph.LinearSystem(toy.A, rng.normal(size=4)) for _ in range(5)], tuned, quiet)


def speed():
    """CPU seconds on the 4×4 chain, with noise of 3e-3."""
    options = {"clock": ph.Clock(4), "device": noisy(3e-3)}
    for label, method in ("default, first call", None), ("default", None), ("HHL, uncompute", METHODS["HHL"]):
        start = time.process_time()
        result = ph.estimate(CHAIN, OVERLAP, method, shots=10**5, seed=0, **options)
        print(f"{label}: {result.value:.3f} for {CHAIN.exact(OVERLAP):.3f}, in {time.process_time() - start:.2f} s")
    (qnode,) = ph.plan(CHAIN, OVERLAP, ph.HHL(), **options).qnodes()
    tape = qp.workflow.construct_tape(qnode, level=0)()
    times = [time.process_time()]
    ours = CheckedDevice(options["device"]).probabilities(tape.operations, len(tape.wires))
    times.append(time.process_time())
    difference = np.abs(ours - qnode()).max()
    ours, plain = np.diff([*times, time.process_time()])
    print(f"HHL's {len(tape.wires)} qubits: {ours:.2f} s merged, {plain:.1f} s plain, apart by {difference:.0e}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.PsiHHLWarning)
    for study in mitigation, fine, strong, trust, tuning, speed:
        if study.__name__ in (sys.argv[1:] or ["mitigation", "strong", "trust", "tuning", "speed"]):
            print(f"\n{study.__doc__}")
            study()
