"""The paper's studies of molecules. They use the MP2 shift, as the paper does, and the library's default clock."""

from typing import Any

import numpy as np

from .. import plot
from ..chemistry import PaperMolecule, lccsd, reference_energies
from ..tools.display import progress
from .report import LIGHTNING, METHODS, TUNED, Case, Report, groups

_MOLECULES = ("Li2", "KH", "RbH", "CsH")
_SHOTS = (10**3, 10**4, 10**5, 10**6)
_REPEATS = 30
_PAIRS = {"KH": 10, "RbH": 19, "CsH": 28}  # each molecule's number of electron pairs
_SPACES = {6: (6, 9, 12, 15, 18), 8: (8, 11), 10: (10,)}  # the virtual counts for each count of occupied orbitals
_BONDS = (1.4925, 1.7425, 1.9925, 2.2425, 2.4925, 2.7425, 2.9925)  # Å


def conditioning(report: Report) -> None:
    """Write how κ grows with each hydride's active space, and how many shots each method then needs."""
    molecules = {name: PaperMolecule(name) for name in _PAIRS}
    spaces = [(name, filled, empty) for name in _PAIRS for filled in _SPACES for empty in _SPACES[filled]]
    cases: dict[str, Case] = {}
    records: list[dict[str, Any]] = []
    for name, filled, empty in progress(spaces, "building"):
        occupied = range(_PAIRS[name] - filled, _PAIRS[name])
        system = lccsd(molecules[name], occupied=occupied, virtual=range(empty), shift="mp2")
        cases[f"{name} ({filled}, {empty})"] = system, None
        space = {"molecule": name, "occupied": filled, "virtual": empty, "device": "classical"}
        records.append(space | {"size": system.shape[0], "kappa": system.kappa})
    report.table("conditioning-sizes", records)
    table = report.sweep("conditioning", cases, METHODS)
    with report.figure("conditioning", 1, 2) as axes:
        left, right = axes[0]
        for index, name in enumerate(_PAIRS):
            color = f"C{len(METHODS) + index}"
            left.plot([], [], color=color, label=name)
            for filled, marker in zip(_SPACES, "osD", strict=False):
                line = [r for r in records if (r["molecule"], r["occupied"]) == (name, filled)]
                left.plot([r["size"] for r in line], [r["kappa"] for r in line], color=color, marker=marker)
        for filled, marker in zip(_SPACES, "osD", strict=False):
            left.plot([], [], marker, color="0.4", label=f"{filled} occupied orbitals")
        left.set(xlabel="size of A", yscale="log", ylabel="condition number κ")
        left.grid(True, alpha=0.3)
        # Neighbours in κ are different molecules, so a line between them would mean nothing.
        for drawn in plot.shots_by_kappa(table, ax=right).lines:
            drawn.set_linestyle("")


def molecules(report: Report) -> None:
    """Write each method's error against the number of shots, for the paper's four molecules."""
    cases: dict[str, Case] = {name: (lccsd(name, shift="mp2"), None) for name in _MOLECULES}
    report.sweep("molecules-lightning", cases, {TUNED: METHODS[TUNED]}, 10**6, device=LIGHTNING)
    table = report.sweep("molecules", cases, METHODS, _SHOTS, _REPEATS)
    with report.figure("molecules", len(cases) // 2, 2, sharex=True, sharey=True) as axes:
        for (name, (system, _)), ax in zip(cases.items(), axes.flat, strict=True):
            plot.error_by_shots(table.where(system=name), ax=ax).set_title(f"{name}, κ = {system.kappa:.0f}")
            ax.label_outer()


def curve(report: Report) -> None:
    """Write the potential energy curve of KH, and each method's error along it."""
    points = {f"KH at {bond} Å": PaperMolecule("KH", bond) for bond in _BONDS}
    cases: dict[str, Case] = {label: (lccsd(point, shift="mp2"), None) for label, point in points.items()}
    references = {label: reference_energies(point).mp2 for label, point in points.items()}
    table = report.sweep("curve", cases, METHODS, 50_000, _REPEATS)
    repeats: list[Any] = groups(table)
    records = [
        {
            "bond_angstrom": points[first.system].bond,
            "method": first.method,
            "device": first.device,
            "kappa": first.kappa,
            "classical_total_mha": 1e3 * (references[first.system] - first.exact),
            "mean_total_mha": 1e3 * (references[first.system] - float(np.mean([row.value for row in rows]))),
            "deviation_mha": 1e3 * float(np.std([row.value for row in rows], ddof=1)),
            "rms_pfd": plot.rms_error(rows),
        }
        for rows in repeats
        for first in rows[:1]
    ]
    report.table("curve-energies", records)
    with report.figure("curve", 1, 3) as axes:
        total, difference, error = axes[0]
        for index, (label, marker) in enumerate(zip(METHODS, "os^v", strict=True)):
            line = {key: np.array([r[key] for r in records if r["method"] == label]) for key in records[0]}
            style = {"marker": marker, "markersize": 5}
            difference.errorbar(
                line["bond_angstrom"] + 0.03 * (index - 1.5),
                line["mean_total_mha"] - line["classical_total_mha"],
                line["deviation_mha"],
                linestyle="",
                **style,
            )
            error.plot(_BONDS, line["rms_pfd"], label=label, **style)
        classical = line["classical_total_mha"]
        total.plot(_BONDS, classical - classical.min(), "k.-", label="classical")
        total.set_ylabel("total energy above the least, mHa")
        difference.axhline(0, color="black", linewidth=0.8)
        difference.set(title="mean ± standard deviation of a run", ylabel="estimate − classical, mHa")
        error.set(title="50,000 shots", ylabel="error in the correlation energy, % rms", ylim=(0, None))
        for ax in axes[0]:
            ax.set_xlabel("K–H bond, Å")
            ax.grid(True, alpha=0.3)
