"""The paper's studies of where Psi-HHL applies: singular A, extreme b, κ near 1 and small overlaps."""

import math
from typing import Any

import numpy as np
import pennylane as qp

from .. import examples, plot
from ..inverters.phase_estimation.clock import TextbookClock
from ..problem.system import LinearSystem
from .report import ANGLES, LIGHTNING, METHODS, Case, Report, groups
from .toys import larger_toy

_REPEATS = 10
_SHOTS = (10**3, 10**5, 10**7, 10**9)
_GROWTH_CLOCKS = range(3, 14, 2)
_OVERLAPS = (0.1, 0.18, 0.26, 0.4, 0.6, 0.8, 0.99)
_OVERLAP_SHOTS, _OVERLAP_REPEATS = 1000, 20


def singular(report: Report) -> None:
    """Tabulate and plot each method's probability of ancilla 1 and estimate of b†x, on singular matrices."""
    small, large = examples.singular()
    # At this time the eigenvalues 2 and 5 fall on bins.
    clock = TextbookClock(4, time=2 * math.pi / 16)
    cases: dict[str, Case] = {
        "2×2, b in the null space": (small, TextbookClock(2)),
        "4×4, b in the null space": (large, clock),
        "4×4, b all ones": (LinearSystem(large.A), clock),
    }
    table = report.sweep("singular", cases, ANGLES, 10**6, _REPEATS)
    with report.figure("singular", 2, len(cases), sharex=True) as axes:
        for name, (above, below) in zip(cases, axes.T, strict=True):
            rows: Any = table.where(system=name, repeat=0)
            for place, row in enumerate(rows):
                above.bar_label(above.bar(place, row.p1_mixed, color=f"C{place}", label=row.method), fmt="%.2f")
                error_bar = [[row.value - row.low], [row.high - row.value]]
                below.errorbar(place, row.value, error_bar, marker="o", capsize=3, color=f"C{place}")
            below.axhline(row.exact, color="black", linewidth=0.8, label="classical value")
            above.set(title=name, xticks=[], ylim=(0, 1.1), ylabel="probability that the ancilla is 1")
            below.set_ylabel("b†x with its 95% interval")


def _two_by_two(n: int, b: tuple[float, float]) -> Case:
    """Return the system ``diag(2^(1−n), 1)`` with this `b`, and a textbook clock of `n` qubits."""
    return LinearSystem(np.diag([2.0 ** (1 - n), 1]), b), TextbookClock(n)


def scope(report: Report) -> None:
    """Tabulate and plot each method's error when b lies on an extreme eigenvector or κ is near 1.

    A second figure shows the worst growth of the shots with κ.
    """
    cases = {
        "κ = 1024, b on the largest λ": _two_by_two(11, (0, 1)),
        "κ = 1024, b on the smallest λ": _two_by_two(11, (1, 0)),
        "κ = 1.0001": (LinearSystem(np.diag([0.25, 0.250025]), (0.1, 0.2)), TextbookClock(11)),
        "κ = 64, 16×16 stand-in": (larger_toy(16, 7), TextbookClock(7)),
    }
    table = report.sweep("scope", cases, ANGLES, _SHOTS, _REPEATS)
    with report.figure("scope", 2, 2, sharex=True) as axes:
        for name, ax in zip(cases, axes.flat, strict=True):
            plot.error_by_shots(table.where(system=name), ax=ax).set_title(name)
        axes[0, 1].text(0.03, 0.04, "HHL and tuned Psi-HHL: no error", transform=axes[0, 1].transAxes)
    table = report.sweep("growth", {f"kappa 2^{n - 1}": _two_by_two(n, (0, 1)) for n in _GROWTH_CLOCKS}, METHODS)
    with report.figure("growth", 1, 1) as axes:
        plot.shots_by_kappa(table, ax=axes[0, 0]).set_title("With b on the largest λ, every method needs κ² shots")


def overlap(report: Report) -> None:
    """Tabulate and plot how the error grows as the overlap shrinks, for the swap test alone and for each method."""
    rng = np.random.default_rng(0)
    bare = [_bare_test(a, rng) for a in _OVERLAPS]
    report.table("overlap-bare", bare)
    # x is almost parallel to the first basis vector, so its normalised overlap with b is a.
    cases = {f"a = {a}": _two_by_two(11, (a, math.sqrt(1 - a**2))) for a in _OVERLAPS}
    table = report.sweep("overlap", cases, METHODS, _OVERLAP_SHOTS, _OVERLAP_REPEATS)
    with report.figure("overlap", 1, 2, sharey=True) as axes:
        left, right = axes[0]
        left.plot(_OVERLAPS, [record["rms_pfd"] for record in bare], "k.-", label="swap test alone")
        for label, marker in zip(METHODS, "os^v", strict=True):
            errors = [plot.rms_error(rows) for rows in groups(table.where(method=label))]
            right.plot(_OVERLAPS, errors, marker=marker, markersize=5, label=label)
        left.set(title="|⟨0|ψ⟩| of one qubit", yscale="log", ylabel="root-mean-square error, %")
        right.set_title("b†x at κ = 1024")
        for ax in axes[0]:
            ax.set_xlabel(f"overlap a, at {_OVERLAP_SHOTS:,} shots")
            ax.grid(True, alpha=0.3)


def _bare_test(a: float, rng: np.random.Generator) -> dict[str, Any]:
    """Return the errors of the Hong-Ou-Mandel test of |0⟩ against a|0⟩ + √(1 − a²)|1⟩, with no HHL before it."""
    gates = [qp.RY(2 * math.acos(a), 1), qp.CNOT([0, 1]), qp.Hadamard(0)]
    tape = qp.tape.QuantumScript(gates, [qp.probs([0, 1])])
    odd = qp.execute([tape], qp.device(LIGHTNING, wires=2))[0][3]
    squares = 1 - 2 * rng.binomial(_OVERLAP_SHOTS, odd, _OVERLAP_REPEATS) / _OVERLAP_SHOTS
    errors = 100 * (a - np.sqrt(np.maximum(squares, 0))) / a
    return {
        "overlap": a,
        "shots": _OVERLAP_SHOTS,
        "device": LIGHTNING,
        "repeats": _OVERLAP_REPEATS,
        "negative_roots": int((squares < 0).sum()),
        "mean_pfd": float(errors.mean()),
        "range_pfd": float(np.ptp(errors)),
        "rms_pfd": float(np.sqrt(np.mean(errors**2))),
    }
