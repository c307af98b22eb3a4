"""Building a molecule's linearised coupled cluster (LCCSD) equations, and estimating their correlation energy."""

import itertools
import numbers
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, warn
from ..inference.result import Estimate
from ..problem.quantities import Overlap
from ..problem.system import LinearSystem
from ..verbs.estimate import estimate
from .breakdown import breakdown
from .hamiltonian import check_size, cisd_hamiltonian, mp2_correlation, orbital_irreps, ordered_orbitals
from .molecules import PAPER, PaperMolecule, as_paper_molecule, as_pyscf, hartree_fock

__all__ = ["PaperMolecule", "ReferenceEnergies", "correlation_energy", "lccsd", "reference_energies"]
_MAX_IRREPS = 8  # of D2h


class ReferenceEnergies(NamedTuple):
    """A molecule's total energies in Hartree, as `reference_energies` returns them.

    For a total LCCSD energy, add the correlation energy to the field that is named like the `shift` given to `lccsd`.

    Attributes:
        hf: the Hartree-Fock energy.
        mp2: the frozen-core MP2 energy.

    >>> ReferenceEnergies(hf=-1.127, mp2=-1.144).mp2
    -1.144
    """

    hf: float
    mp2: float


def lccsd(
    molecule: Any,
    *,
    occupied: Iterable[int] | None = None,
    virtual: Iterable[int] | None = None,
    shift: str = "hf",
) -> LinearSystem:
    """Return the LCCSD equations of a closed-shell molecule, whose correlation energy is ``−b†A⁻¹b``.

    Over the orthonormal, totally symmetric singlet singles and doubles, ``A = ⟨μ|H − shift|ν⟩`` and
    ``b = ⟨μ|H|HF⟩``.

    Args:
        molecule: a PySCF `Mole` or converged RHF, a `qp.qchem.Molecule`, a `PaperMolecule` or its name.
        occupied: the active occupied orbitals, from 0 in order of energy. By default all, or the paper's.
        virtual: the active virtual orbitals, with the lowest as 0. By default all, or the paper's.
        shift: ``"hf"`` for LCCSD as usually defined. ``"mp2"`` is the frozen-core MP2 energy, which
            reproduces arXiv:2407.21641 and counts correlation twice.

    Returns:
        The `LinearSystem`, with a `PsiHHLWarning` if LCCSD has broken down, as it does for a stretched bond.

    Raises:
        InputError: for an open shell, a mean field that is not a converged RHF, or orbitals that do not exist.
        TooLargeError: for more than 4096 excitations.

    >>> system = lccsd("Li2", shift="mp2")
    >>> system.shape, round(float(system.kappa), 2)
    ((53, 53), 64.07)
    """
    if not isinstance(shift, str) or shift not in ("hf", "mp2"):
        raise InputError(f'shift is {shift!r}. Use "hf" for the usual LCCSD, or "mp2" for the paper\'s.')
    if isinstance(molecule, str | PaperMolecule):
        recipe = PAPER[as_paper_molecule(molecule).name]
        occupied = recipe.occupied if occupied is None else occupied
        virtual = recipe.virtual if virtual is None else virtual

    source = as_pyscf(molecule)
    is_solved = hasattr(source, "mo_coeff")
    pairs = (source.mol if is_solved else source).nelectron // 2
    orbitals = source.mo_coeff.shape[1] if is_solved else source.nao
    holes = _orbital_indices(occupied, pairs, "occupied")
    particles = _orbital_indices(virtual, orbitals - pairs, "virtual")
    # No symmetry can leave fewer doubles than this, so a case that is too large is refused before Hartree-Fock runs.
    check_size((len(holes) * len(particles)) ** 2 // (2 * _MAX_IRREPS))

    mean_field = source if is_solved else hartree_fock(source)
    irreps = orbital_irreps(mean_field)
    filled, empty = ordered_orbitals(mean_field, irreps)
    if len(empty) < orbitals - pairs:  # PySCF has dropped linearly dependent functions.
        particles = _orbital_indices(None if virtual is None else particles, len(empty), "virtual")
    filled, empty = filled[holes], empty[particles]
    hamiltonian = cisd_hamiltonian(mean_field, filled, empty, irreps[filled, None] ^ irreps[empty])

    A, b = hamiltonian[1:, 1:], hamiltonian[1:, 0]
    if shift == "mp2":
        A = A - mp2_correlation(mean_field) * np.eye(len(A))
    system = LinearSystem(A, b)
    if message := breakdown(system):
        warn(message)
    return system


def correlation_energy(system: LinearSystem, method: Any = None, **options: Any) -> Estimate:
    """Estimate the correlation energy ``−b†A⁻¹b`` of an LCCSD system.

    Args:
        system: a system from `lccsd`.
        method: the method, as in `estimate`.
        **options: any other options of `estimate`, such as ``shots`` and ``device``.

    Returns:
        The `Estimate`, in Hartree. If LCCSD has broken down, a `PsiHHLWarning` is issued, and the result carries it
        as a note and is not ``reliable``. Its value and error bar are still those of ``−b†A⁻¹b``.

    Raises:
        InputError: if `system` is not a `LinearSystem`, or `estimate` refuses an option.
        TooLargeError: if the circuits do not fit the device.

    >>> from pyscf import gto
    >>> hydrogen = gto.M(atom="H 0 0 0; H 0 0 1.4", unit="Bohr", basis="6-31G")
    >>> round(float(correlation_energy(lccsd(hydrogen)).value), 3)
    -0.025
    """
    if not isinstance(system, LinearSystem):
        raise InputError(f"expected a LinearSystem, not {type(system).__name__}. Pass lccsd(molecule).")
    energy = -estimate(system, Overlap(), method, **options)
    if message := breakdown(system):
        warn(message)
        return replace(energy, reliable=False, notes=(message, *energy.notes))
    return energy


def reference_energies(molecule: Any) -> ReferenceEnergies:
    """Return a molecule's Hartree-Fock and MP2 total energies.

    MP2 runs over all virtual orbitals, with each atom's noble-gas core frozen. Its energy is the same for localised
    orbitals as for canonical ones.

    Args:
        molecule: a molecule in any form that `lccsd` takes.

    Returns:
        The `ReferenceEnergies`, in Hartree.

    Raises:
        InputError: for an open shell, a molecule that PySCF cannot build, or a mean field that is not a converged RHF.

    >>> energies = reference_energies("Li2")
    >>> round(energies.mp2 - energies.hf, 6)
    -0.015944
    """
    source = as_pyscf(molecule)
    mean_field = source if hasattr(source, "mo_coeff") else hartree_fock(source)
    return ReferenceEnergies(float(mean_field.e_tot), float(mean_field.e_tot + mp2_correlation(mean_field)))


def _orbital_indices(chosen: Iterable[int] | None, count: int, name: str) -> list[int]:
    """Return the `chosen` orbitals, checked and sorted, or all `count` of them if none were chosen."""
    if count < 1:
        raise InputError(f"the molecule has no {name} orbitals, so no correlation. Check its basis and charge.")
    if chosen is None:
        return list(range(count))
    # The iterable may be endless, and count + 1 items are enough to refuse it.
    indices = list(itertools.islice(chosen, count + 1)) if np.iterable(chosen) else []
    valid = all(isinstance(i, numbers.Integral) and not isinstance(i, bool) and 0 <= i < count for i in indices)
    if not indices or not valid or len(set(indices)) < len(indices):
        raise InputError(
            f"{name} is {chosen!r}. Give a list of distinct integers from 0 to {count - 1}, where 0 is "
            f"the lowest {name} orbital."
        )
    return sorted(indices)
