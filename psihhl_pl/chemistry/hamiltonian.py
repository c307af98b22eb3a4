"""The Hamiltonian among the totally symmetric singlet singles and doubles, and the MP2 shift."""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from ..errors import TooLargeError
from ..tools.extras import require
from ..tools.limits import MAX_DIMENSION

_DEGENERATE = 1e-6  # Hartree; RbH has distinct levels 3e-5 apart
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)


def check_size(excitations: int) -> None:
    """Refuse an active space with more excitations than a dense matrix may have rows."""
    if excitations > MAX_DIMENSION:
        raise TooLargeError(
            f"the active space has at least {excitations:,} excitations, and the limit is {MAX_DIMENSION}. "
            "Choose fewer orbitals with occupied= and virtual=."
        )


def orbital_irreps(mean_field: Any) -> np.ndarray:
    """Return each orbital's irrep in D2h or a subgroup, numbered so that the product of two is their XOR."""
    mole, orbitals = mean_field.mol, np.asarray(mean_field.mo_coeff)
    if mole.symmetry:
        label = require("pyscf.symm").label_orb_symm
        # Orbitals that break the symmetry have no labels, and then every excitation is kept.
        with contextlib.suppress(ValueError):
            return np.asarray(label(mole, mole.irrep_id, mole.symm_orb, orbitals, check=True)) % 10
    return np.zeros(orbitals.shape[1], int)


def ordered_orbitals(mean_field: Any, irreps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the occupied orbitals and of the virtual orbitals, each in order of energy.

    Degenerate orbitals are sorted by irrep, so that rounding errors cannot change their order.
    """
    order = np.argsort(mean_field.mo_energy)
    levels = np.cumsum(np.diff(mean_field.mo_energy[order], prepend=-np.inf) > _DEGENERATE)
    order = order[np.lexsort((irreps[order], levels))]
    is_filled = mean_field.mo_occ[order] > 0
    return order[is_filled], order[~is_filled]


def _cisd(mean_field: Any, filled: np.ndarray, empty: np.ndarray) -> Any:
    """Return PySCF's CISD solver over these orbitals, in this order, with all others frozen."""
    active = np.concatenate([filled, empty])
    idle = np.setdiff1d(np.arange(len(mean_field.mo_occ)), active)
    order = np.concatenate([active, idle])
    frozen = list(range(len(active), len(order)))
    orbitals = np.asarray(mean_field.mo_coeff)[:, order]
    return require("pyscf.ci").cisd.RCISD(mean_field, frozen, orbitals, mean_field.mo_occ[order])


def mp2_correlation(mean_field: Any) -> float:
    """Return the MP2 correlation energy in Hartree, with each atom's noble-gas core frozen."""
    mole, core = mean_field.mol, 0
    for atom in range(mole.natm):
        replaced = mole.atom_nelec_core(atom)  # by a pseudopotential
        protons = mole.atom_charge(atom) + replaced
        core += max(max((gas for gas in _NOBLE_GASES if gas < protons), default=0) - replaced, 0) // 2
    if core >= mole.nelectron // 2 or mean_field.mo_occ.all():
        return 0.0
    solver = require("pyscf.mp").mp2.RMP2(mean_field, core, _canonical(mean_field), -np.sort(-mean_field.mo_occ))
    return float(solver.kernel(with_t2=False)[0])


def _canonical(mean_field: Any) -> np.ndarray:
    """Return the occupied and then the virtual eigenvectors of the Fock matrix, which MP2's formula assumes."""
    fock, orbitals = mean_field.get_fock(), np.asarray(mean_field.mo_coeff)
    spaces = orbitals[:, mean_field.mo_occ > 0], orbitals[:, mean_field.mo_occ == 0]
    return np.hstack([space @ np.linalg.eigh(space.T @ fock @ space)[1] for space in spaces])


def cisd_hamiltonian(mean_field: Any, filled: np.ndarray, empty: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """Return the matrix of ``H − E_HF`` over the reference state, which comes first, and the singles and doubles.

    `filled` and `empty` index the active orbitals, and `irreps[i, a]` is the irrep of the single excitation i → a.
    """
    # Doubles correspond one to one to unordered pairs of singles of the same irrep.
    singles = np.bincount(irreps.ravel())
    check_size(int(singles[0] + np.sum(singles * (singles + 1) // 2)))

    states, duals = [], []
    for c0, c1, c2 in _configurations(irreps):
        # PySCF's amplitudes are not orthonormal coordinates: the dual vector carries their metric.
        state = np.concatenate([[c0], c1.ravel(), c2.ravel()])
        dual = np.concatenate([[c0], 2 * c1.ravel(), (2 * c2 - c2.swapaxes(0, 1)).ravel()])
        norm = np.sqrt(state @ dual)
        states.append(scipy.sparse.csr_array([state / norm]))
        duals.append(scipy.sparse.csr_array([dual / norm]))

    solver = _cisd(mean_field, filled, empty)
    integrals, project = solver.ao2mo(), scipy.sparse.vstack(duals)
    matrix = np.array([project @ solver.contract(state.toarray()[0], integrals) for state in states])
    return (matrix + matrix.T) / 2


def _configurations(irreps: np.ndarray) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """Yield the CISD amplitudes (c0, c1, c2) of the reference and of each totally symmetric singlet.

    The states are orthogonal, but not normalised.
    """
    holes, particles = irreps.shape
    no_singles, no_doubles = np.zeros((holes, particles)), np.zeros((holes, holes, particles, particles))
    yield 1.0, no_singles, no_doubles
    for i, a in np.argwhere(irreps == 0):
        c1 = no_singles.copy()
        c1[i, a] = 1
        yield 0.0, c1, no_doubles
    for i, j in itertools.combinations_with_replacement(range(holes), 2):
        for a, b in itertools.combinations_with_replacement(range(particles), 2):
            if irreps[i, a] != irreps[j, b]:
                continue
            for sign in (1, -1) if i < j and a < b else (1,):
                c2 = no_doubles.copy()
                c2[i, j, a, b] = c2[j, i, b, a] = 1
                c2[i, j, b, a] = c2[j, i, a, b] = sign
                yield 0.0, no_singles, c2
