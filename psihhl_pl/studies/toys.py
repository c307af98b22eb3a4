"""The paper's studies of toy matrices."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from .. import plot
from ..examples import toy
from ..inverters.phase_estimation.clock import TextbookClock
from ..methods.psihhl import PsiHHL
from ..methods.spectral import Spectral
from ..problem.quantities import Overlap
from ..problem.system import LinearSystem
from ..verbs.postselection import postselection
from ..verbs.tune import tune
from .report import ANGLES, LIGHTNING, METHODS, PAPER, PLAIN, TUNED, Case, Report

# A toy on a clock of n qubits has κ = 2^(n−1).
_BOUND_CLOCKS = range(3, 12, 2)
_TOY_CLOCKS = range(3, 22, 2)
_SIZE_CLOCKS = range(3, 18, 2)
_SPARSITY = {8: 3, 16: 4, 32: 5, 64: 7}
_REPEATS = 10


def coupled_toy(n: int) -> LinearSystem:
    """Return the 4×4 system of the paper's main text: diag(2^(1−n), 0.75, 0.5, 1), with 10⁻⁴ at (1, 2) and (2, 1)."""
    A = np.array(toy(n).A)
    A[1, 2] = A[2, 1] = 1e-4
    return LinearSystem(A, toy(n).b)


def larger_toy(size: int, n: int) -> LinearSystem:
    """Return a stand-in for one of the paper's larger toys, with the same size and sparsity, and κ = 2^(n−1).

    As in the 4×4 toy, 1% of the weight of b lies on the smallest eigenvalue.
    """
    rng, sparsity = np.random.default_rng(size), _SPARSITY[size]
    blocks = [rng.uniform(0, 0.01, (sparsity, sparsity)) for _ in range(size // sparsity + 1)]
    rest = scipy.linalg.block_diag(*blocks)[: size - 1, : size - 1]
    rest = rest + rest.T + np.diag(rng.uniform(0.5, 1, size - 1))
    b = rng.uniform(0.1, 1, size - 1)
    return LinearSystem(
        scipy.linalg.block_diag(2.0 ** (1 - n), rest / np.linalg.eigvalsh(rest)[-1]),
        np.r_[0.1, np.sqrt(0.99) * b / np.linalg.norm(b)],
    )


def _cases_by_kappa(build: Any, clocks: range) -> dict[str, Case]:
    """Return the case `build(n)` on a textbook clock of n qubits for each n in `clocks`, labelled by its κ."""
    return {f"kappa 2^{n - 1}": (build(n), TextbookClock(n)) for n in clocks}


def probabilities(report: Report) -> None:
    """Write Psi-HHL's two post-selection probabilities against κ, beside the paper's bounds on them."""
    names = ("b on the smallest λ", "b on λ = 0.75", "b on λ = 0.5", "b on λ = 1", "equal b", "unequal b")
    vectors = dict(zip(names, [*np.eye(4), np.ones(4), toy(3).b], strict=True))
    settings = {"α = 60°, γ = 1": PsiHHL(), "α = 60°, γ = 0.5": PsiHHL(gamma=0.5), "tuned, swap": None}
    records = [
        {"b": name, "setting": label, **_postselection_record(toy(n, b), TextbookClock(n), method)}
        for label, method in settings.items()
        for name, b in vectors.items()
        for n in _BOUND_CLOCKS
    ]
    report.table("probabilities", records)
    with report.figure("probabilities", 2, 3, sharex=True, sharey=True) as axes:
        for label, column in zip(settings, axes.T, strict=True):
            column[0].set_title(label)
            column[1].set(xlabel="condition number κ", xscale="log")
            for share, ax in zip(("p0", "p1_mixed"), column, strict=True):
                for name, marker in zip(vectors, "os^vDP", strict=True):
                    line = [record for record in records if (record["b"], record["setting"]) == (name, label)]
                    kappas = [record["kappa"] for record in line]
                    ax.plot(kappas, [record[share] for record in line], marker=marker, markersize=4, label=name)
                if settings[label] is not None:
                    low, high = ([record[f"{share}_{end}"] for record in line] for end in ("least", "most"))
                    ax.fill_between(kappas, low, high, color="0.88", label="the paper's bounds")
        axes[0, 0].set_ylabel("P(0), kept by HHL₁")
        axes[1, 0].set_ylabel("P′(1), kept by HHL₂")


def _postselection_record(system: LinearSystem, clock: TextbookClock, setting: PsiHHL | None) -> dict[str, Any]:
    """Return a row with the post-selection probabilities at `setting`, and the bounds that the paper states for them.

    If `setting` is None, α and γ are tuned and the bounds are left empty, since the paper gives none for that case.
    """
    method = setting or tune(system, Overlap(), METHODS[TUNED], clock=clock, device="model").method
    alpha, gamma, kappa = method.alpha, method.gamma, system.kappa
    probability = postselection(system, method, clock=clock, device=LIGHTNING)
    on_largest, on_smallest = (math.sin(alpha + math.asin(r)) ** 2 for r in (gamma / kappa, gamma))
    bounds = {
        "p0_least": 1 - gamma**2,
        "p0_most": 1 - (gamma / kappa) ** 2,
        "p1_mixed_least": on_smallest if gamma == 1 else on_largest,
        "p1_mixed_most": on_largest if gamma == 1 else on_smallest,
    }
    record = {"device": LIGHTNING, "kappa": kappa, "alpha_degrees": math.degrees(alpha), "gamma": gamma}
    return (
        record
        | {"p0": probability.p0, "p1_mixed": probability.p1_mixed}
        | (bounds if setting else dict.fromkeys(bounds))
    )


def toys(report: Report) -> None:
    """Write each method's post-selection probability, error and shots against κ, for the 4×4 toys."""
    families = {
        "coupled": ("A not diagonal, b unequal", coupled_toy),
        "unequal": ("A diagonal, b unequal", toy),
        "equal": ("A diagonal, b equal", lambda n: toy(n, (1, 1, 1, 1))),
    }
    with report.figure("toys", 3, 3, sharex=True, sharey="row") as axes:
        for (name, (title, build)), column in zip(families.items(), axes.T, strict=True):
            table = report.sweep(f"toys-{name}", _cases_by_kappa(build, _TOY_CLOCKS), ANGLES, (10**5, 10**6), _REPEATS)
            plot.postselection_by_kappa(table, ax=column[0]).set(title=title, xlabel="")
            for shots, ax in zip((10**5, 10**6), column[1:], strict=True):
                plot.error_by_kappa(table.where(shots=shots), ax=ax).set_title(f"{shots:,} shots")
            column[1].set_xlabel("")
    table = report.sweep("shots", _cases_by_kappa(toy, _TOY_CLOCKS), METHODS | {"Spectral": Spectral()})
    with report.figure("shots", 1, 1) as axes:
        plot.shots_by_kappa(table, ax=axes[0, 0]).set_title("b†A⁻¹b of the 4×4 toys of arXiv:2407.21641")
        axes[0, 0].legend(title="method, readout", fontsize="small", loc="lower right")


def sizes(report: Report) -> None:
    """Write each method's post-selection probability and error against κ, for toys from 8×8 to 64×64."""
    with report.figure("sizes", 2, len(_SPARSITY), sharex=True, sharey="row") as axes:
        for size, column in zip(_SPARSITY, axes.T, strict=True):
            cases = _cases_by_kappa(lambda n, size=size: larger_toy(size, n), _SIZE_CLOCKS)
            table = report.sweep(f"sizes-{size}", cases, ANGLES, 10**6, _REPEATS)
            plot.postselection_by_kappa(table, ax=column[0]).set(title=f"{size}×{size} stand-in", xlabel="")
            plot.error_by_kappa(table, ax=column[1]).set_title("1,000,000 shots")


def budget(report: Report) -> None:
    """Write each method's error against shots at κ = 4096, and Psi-HHL's landscape over α and γ there."""
    system, clock = coupled_toy(13), TextbookClock(13)
    shots = [10**power for power in range(5, 10)]
    table = report.sweep("budget", {"kappa 2^12": (system, clock)}, METHODS, shots, _REPEATS)
    with report.figure("budget", 1, 1) as axes:
        ax = plot.error_by_shots(table, ax=axes[0, 0])
        for label, count in ((PLAIN, 10**9), (PAPER, 10**7)):
            error = plot.rms_error(table.where(method=label, shots=count).rows)
            (ring,) = ax.plot(count, error, "o", markersize=14, color="black", mfc="none")
        ring.set_label("the paper's comparison")
        ax.set_title("The 4×4 toy at κ = 4096")
        ax.legend(fontsize="small")
    best = tune(system, Overlap(), PsiHHL(gamma=0.5, readout="swap"), clock=clock, device=LIGHTNING)
    with report.figure("landscape", 1, 1) as axes:
        plot.landscape(system, Overlap(), best, device=LIGHTNING, ax=axes[0, 0])
        axes[0, 0].set_title("Psi-HHL with the swap readout at κ = 4096", pad=12)
