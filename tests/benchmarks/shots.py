"""The manual's shots, pilots and refinement, and the README's picture: python tests/benchmarks/shots.py [study ...]"""

import math
import sys
from pathlib import Path

import numpy as np
import pennylane as qp

import psihhl_pl as ph

toy, OVERLAP = ph.examples.toy, ph.Overlap()
SYSTEMS = {
    "toy(3)": (toy(3), ph.TextbookClock(3)),
    "toy(8)": (toy(8), ph.TextbookClock(8)),
    "toy(13)": (toy(13), ph.TextbookClock(13)),
    "toy(13), b = (1, 1, 1, 1)": (toy(13, (1, 1, 1, 1)), ph.TextbookClock(13)),
    "toy(13), b = (1, .1, .1, .1)": (toy(13, (1, 0.1, 0.1, 0.1)), ph.TextbookClock(13)),
    "toy(13), b = (0, 0, 0, 1)": (toy(13, (0, 0, 0, 1)), ph.TextbookClock(13)),
}


def row(*cells):
    print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else cell for cell in cells) + " |", flush=True)


def methods():
    """Shots for 1%."""
    for name, (system, clock) in (SYSTEMS | {"Li₂": (ph.chemistry.lccsd("Li2"), None)}).items():
        table = ph.compare(system, OVERLAP, clock=clock, device="model")
        found = {(each.name, each.readout): each for each in reversed(table.rows)}
        columns = [(kind, "swap") for kind in ("HHL", "PsiHHL (paper)", "PsiHHL", "Balanced")]
        columns += [("HHL", "uncompute"), ("HHL", "hadamard"), ("Spectral", "clock"), ("Filter", "uncompute")]
        row(name, *(found[key].shots for key in columns), f"{math.degrees(found['PsiHHL', 'swap'].method.alpha):.1f}°")


def quantities():
    """Shots for 1% on toy(8): HHL, the paper's 60°, tuned Psi-HHL, the filter, and the tuned α."""
    system, clock = SYSTEMS["toy(8)"]
    for name, quantity, readout in [
        *((f"Overlap(), {readout}", OVERLAP, readout) for readout in ("swap", "uncompute", "hadamard")),
        ("Expectation(Z(0))", ph.Expectation(qp.Z(0)), "auto"),
        ("Norm()", ph.Norm(), "auto"),
        ("Solution()", ph.Solution(), "auto"),
    ]:
        best = ph.tune(system, quantity, ph.PsiHHL(readout=readout), clock=clock).method
        costs = [
            float(ph.resources(system, quantity, method, clock=clock).shots)
            for method in (ph.HHL(readout=readout), ph.PsiHHL(readout=readout), best, ph.Filter())
        ]
        row(name, *costs, f"{math.degrees(best.alpha):.1f}°")


def pilots():
    """Of 100 pilots of 10⁶ shots from γ = 0.5: how many come within 10% of the least variance, and the worst."""
    for name, (system, clock) in list(SYSTEMS.items())[1:5]:
        options = {"clock": clock, "device": "model"}
        least = ph.tune(system, OVERLAP, ph.PsiHHL(), **options).variance
        found = (
            ph.tune(system, OVERLAP, ph.PsiHHL(gamma=0.5), pilot_shots=10**6, seed=i, **options) for i in range(100)
        )
        ratios = np.array([float(ph.variance(system, OVERLAP, each, **options)) / least for each in found])
        row(name, str((ratios < 1.1).sum()), ratios.max())


def refinement():
    """A real 4×4 system with κ = 5, at 10⁶ shots a round, over 100 seeds: relative error and coverage."""
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(4, 4)))[0] for _ in range(2))
    A, b = left * [1, 2, 3, 5] @ right, rng.normal(size=4)
    x = np.linalg.solve(A, b)
    for refine in 0, 1, 3, 5, 10:
        runs = [ph.solve(A, b, method=ph.HHL(), refine=refine, shots=10**6, seed=seed) for seed in range(100)]
        errors = [np.linalg.norm(run.value - x) / np.linalg.norm(x) for run in runs]
        covered = np.mean([(low <= x) & (x <= high) for low, high in (run.interval() for run in runs)])
        row(str(refine), np.median(errors), max(errors), f"{covered:.1%}")


def landscape():
    """The README's picture: the variance of its system over α and γ, with the tuner's path."""
    system = ph.LinearSystem(np.diag([0.002, 0.5, 0.75, 1]), [0.1, 0.2, 0.01, 1])
    ax = ph.plot.landscape(system, OVERLAP, ph.tune(system, OVERLAP, ph.PsiHHL()))
    ax.set_ylim(top=1.05)  # the path runs along γ = 1, where the frame would hide it
    figure = ax.figure
    figure.axes[1].yaxis.set_major_formatter("{x:,.0f}")
    figure.set_size_inches(6.4, 3.6)
    figure.savefig(Path(__file__).parents[2] / "docs/figures/landscape.png", dpi=110)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (methods, quantities, pilots, refinement, landscape)}
    for name in sys.argv[1:] or studies:
        print(f"\n{studies[name].__doc__}")
        studies[name]()
