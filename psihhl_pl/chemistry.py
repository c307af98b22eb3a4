"""From a molecule to the linear system of linearised coupled cluster (LCCSD), and its correlation energy."""

import contextlib
import functools
import importlib
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse

from .errors import InputError, TooLargeError
from .limits import MAX_DIMENSION
from .problem.system import LinearSystem

if TYPE_CHECKING:
    from .analysis.estimate import Estimate

__all__ = ["PaperMolecule", "ReferenceEnergies", "correlation_energy", "lccsd", "reference_energies"]

_BOHR = 0.52917721092  # Å, as PySCF has it
_DEGENERATE = 1e-6  # Hartree; RbH has distinct levels 3e-5 apart
_NOBLE_GASES = (0, 2, 10, 18, 36, 54, 86)
_MOST_IRREPS = 8  # of D2h


class _Recipe(NamedTuple):
    atoms: tuple[str, str]
    bond: float
    basis: str | dict[str, str]
    occupied: tuple[int, ...] | None = None
    virtual: tuple[int, ...] | None = None


def _hydride(metal: str, bond: float, occupied: Iterable[int], virtual: Iterable[int]) -> _Recipe:
    basis = {metal: "Sapporo-DKH3-DZP-2012", "H": "Sapporo-DZP"}
    return _Recipe((metal, "H"), bond, basis, tuple(occupied), tuple(virtual))


_PAPER = {
    "Li2": _Recipe(("Li", "Li"), 5.06 * _BOHR, "STO-6G"),
    "KH": _hydride("K", 2.2425, (0, 1, 2, 3, 4, 9), (8, 9, 10, 11, 12, 14)),
    "RbH": _hydride("Rb", 4.4726 * _BOHR, range(13, 19), range(6)),
    "CsH": _hydride("Cs", 4.7135 * _BOHR, range(22, 28), (0, 1, 10, 11, 12, 14)),
}


@dataclass(frozen=True)
class PaperMolecule:
    """Li2, KH, RbH or CsH with the basis and active space of arXiv:2407.21641, at any bond length.

    `bond` is in ångström, and `None` is the paper's. Hartree-Fock runs once for each instance.

    >>> lccsd(PaperMolecule("Li2", bond=3.0)).shape
    (53, 53)
    """

    name: str
    bond: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in _PAPER:
            raise InputError(
                f"{self.name!r} is not one of the paper's molecules. Use {', '.join(map(repr, _PAPER))}, "
                "or give a PySCF molecule or a qp.qchem.Molecule."
            )
        if self.bond is not None and not (isinstance(self.bond, numbers.Real) and 0 < self.bond < math.inf):
            raise InputError(f"bond is {self.bond!r}. Give a positive length in ångström.")

    @functools.cached_property
    def _mean_field(self) -> Any:
        recipe = _PAPER[self.name]
        if isinstance(recipe.basis, dict):
            _require("basis_set_exchange")
        first, second = recipe.atoms
        atoms = [(first, (0, 0, 0)), (second, (0, 0, self.bond or recipe.bond))]
        return _hartree_fock(_built(_require("pyscf.gto").Mole(atom=atoms, basis=recipe.basis)))


class ReferenceEnergies(NamedTuple):
    """Total energies in Hartree. Each is named after the `shift` whose correlation energy adds to it."""

    hf: float
    mp2: float


def lccsd(
    molecule: Any,
    *,
    occupied: Iterable[int] | None = None,
    virtual: Iterable[int] | None = None,
    shift: str = "hf",
) -> LinearSystem:
    """The LCCSD equations of a closed-shell molecule. The correlation energy is ``−b†A⁻¹b``.

    Over the orthonormal, totally symmetric singlet singles and doubles, ``A = ⟨μ|H − shift|ν⟩`` and
    ``b = ⟨μ|H|HF⟩``.

    Args:
        molecule: a PySCF `Mole` or converged RHF, a `qp.qchem.Molecule`, a `PaperMolecule` or its name.
        occupied: the active occupied orbitals, from 0 in order of energy. By default all, or the paper's.
        virtual: the active virtual orbitals, with the lowest as 0. By default all, or the paper's.
        shift: ``"hf"`` for LCCSD as usually defined. ``"mp2"`` is the frozen-core MP2 energy, which
            reproduces arXiv:2407.21641 and counts correlation twice.

    >>> system = lccsd("Li2", shift="mp2")
    >>> system.shape, round(float(system.kappa), 2)
    ((53, 53), 64.07)
    """
    if not isinstance(shift, str) or shift not in ("hf", "mp2"):
        raise InputError(f'shift is {shift!r}. Use "hf" for the usual LCCSD, or "mp2" for the paper\'s.')
    if isinstance(molecule, str | PaperMolecule):
        recipe = _PAPER[_named(molecule).name]
        occupied = recipe.occupied if occupied is None else occupied
        virtual = recipe.virtual if virtual is None else virtual

    source = _as_pyscf(molecule)
    is_solved = hasattr(source, "mo_coeff")
    pairs = (source.mol if is_solved else source).nelectron // 2
    orbitals = source.mo_coeff.shape[1] if is_solved else source.nao
    holes = _indices(occupied, pairs, "occupied")
    particles = _indices(virtual, orbitals - pairs, "virtual")
    # No symmetry can leave fewer doubles than this, so a hopeless case need not wait for Hartree-Fock.
    _check_size((len(holes) * len(particles)) ** 2 // (2 * _MOST_IRREPS))

    mean_field = source if is_solved else _hartree_fock(source)
    irreps = _irreps(mean_field)
    filled, empty = _orbitals(mean_field, irreps)
    if len(empty) < orbitals - pairs:  # PySCF has dropped linearly dependent functions.
        particles = _indices(None if virtual is None else particles, len(empty), "virtual")
    filled, empty = filled[holes], empty[particles]
    hamiltonian = _hamiltonian(mean_field, filled, empty, irreps[filled, None] ^ irreps[empty])

    A, b = hamiltonian[1:, 1:], hamiltonian[1:, 0]
    if shift == "mp2":
        A = A - _mp2_correlation(mean_field) * np.eye(len(A))
    return LinearSystem(A, b)


def correlation_energy(system: LinearSystem, method: Any = None, **options: Any) -> "Estimate":
    """The `Estimate` of ``−b†A⁻¹b`` in Hartree, for a system from `lccsd`. The options are `estimate`'s.

    >>> from pyscf import gto
    >>> hydrogen = gto.M(atom="H 0 0 0; H 0 0 1.4", unit="Bohr", basis="6-31G")
    >>> round(float(correlation_energy(lccsd(hydrogen)).value), 3)
    -0.025
    """
    from .analysis.estimate import estimate
    from .problem.quantities import Overlap

    if not isinstance(system, LinearSystem):
        raise InputError(f"expected a LinearSystem, not {type(system).__name__}. Pass lccsd(molecule).")
    return -estimate(system, Overlap(), method, **options)


def reference_energies(molecule: Any) -> ReferenceEnergies:
    """The Hartree-Fock and MP2 total energies of anything that `lccsd` takes.

    MP2 runs over all virtual orbitals, with each atom's noble-gas core frozen.

    >>> energies = reference_energies("Li2")
    >>> round(energies.mp2 - energies.hf, 6)
    -0.015944
    """
    source = _as_pyscf(molecule)
    mean_field = source if hasattr(source, "mo_coeff") else _hartree_fock(source)
    return ReferenceEnergies(float(mean_field.e_tot), float(mean_field.e_tot + _mp2_correlation(mean_field)))


def _require(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"psihhl_pl.chemistry needs {module.partition('.')[0]}. In a clone of psihhl_pl, run: "
            'pip install ".[chemistry]"'
        ) from error


def _named(molecule: str | PaperMolecule) -> PaperMolecule:
    return PaperMolecule(molecule) if isinstance(molecule, str) else molecule


def _as_pyscf(molecule: Any) -> Any:
    """A checked `Mole` or mean field that is ours to change."""
    if isinstance(molecule, str | PaperMolecule):
        return _named(molecule)._mean_field
    if isinstance(molecule, _require("pyscf.gto").Mole):
        return _built(molecule.copy())
    if isinstance(molecule, _require("pyscf.scf").hf.SCF):
        _check_mean_field(molecule)
        mean_field = molecule.copy()
        mean_field.scf_summary, mean_field.verbose = {}, 0  # The copy is shallow, and PySCF writes here.
        return mean_field
    if isinstance(molecule, importlib.import_module("pennylane.qchem").Molecule):
        return _built(_from_pennylane(molecule))
    raise InputError(
        f"{type(molecule).__name__} is not a molecule. Give a PySCF Mole or RHF, a qp.qchem.Molecule, "
        f"or one of {', '.join(map(repr, _PAPER))}."
    )


def _from_pennylane(molecule: Any) -> Any:
    standard = type(molecule)(
        molecule.symbols,
        molecule.coordinates,
        basis_name=molecule.basis_name,
        load_data=molecule.load_data,
        normalize=molecule.normalize,
    )
    for part in ("l", "alpha", "coeff"):
        given, usual = (np.concatenate(getattr(each, part)) for each in (molecule, standard))
        if given.shape != usual.shape or not np.allclose(given, usual):
            raise InputError(
                f"the molecule has its own {part}, and only a named basis carries over to PySCF. "
                "Give a PySCF Mole with that basis."
            )
    positions = np.asarray(molecule.coordinates, float).reshape(-1, 3).tolist()
    return _require("pyscf.gto").Mole(
        atom=list(zip(molecule.symbols, positions, strict=True)),
        unit="Bohr",
        basis=molecule.basis_name,
        charge=molecule.charge,
        spin=molecule.mult - 1,
    )


def _built(mole: Any) -> Any:
    # With an output file, building would truncate the user's log.
    mole.output, mole.verbose = None, 0
    spin, mole.spin, mole.symmetry = mole.spin, None, mole.symmetry or True
    try:
        mole.build(dump_input=False, parse_arg=False)
        mole.energy_nuc()  # It refuses atoms that coincide.
    except (RuntimeError, ValueError, LookupError, AssertionError) as error:
        raise InputError(
            f"PySCF cannot build the molecule ({error!r}). Check its atoms, their positions and the basis."
        ) from error
    _check_closed_shell(spin or mole.spin)
    return mole


def _hartree_fock(mole: Any) -> Any:
    mean_field = _require("pyscf.scf").RHF(mole)
    mean_field.run(conv_tol=1e-12, max_cycle=200, chkfile=None)
    _check_mean_field(mean_field)
    return mean_field


def _check_closed_shell(unpaired: int) -> None:
    if unpaired:
        raise InputError(
            f"the molecule is an open shell, with {abs(unpaired)} unpaired electron(s), and LCCSD here needs "
            "a closed one. Check its charge and spin."
        )


def _check_mean_field(mean_field: Any) -> None:
    scf = _require("pyscf.scf")
    _check_closed_shell(mean_field.mol.spin)
    if not isinstance(mean_field, scf.hf.RHF) or isinstance(mean_field, scf.rohf.ROHF | scf.hf.KohnShamDFT):
        raise InputError(
            f"{type(mean_field).__name__} is not molecular restricted Hartree-Fock. "
            "Give pyscf.scf.RHF(mol).run(), or the molecule itself."
        )
    if not mean_field.converged:
        raise InputError(
            "the mean field has not converged. Run it until it does, for example with "
            "pyscf.scf.RHF(mol).newton().run(), and give the result."
        )
    if np.iscomplexobj(mean_field.mo_coeff) or not np.isin(mean_field.mo_occ, (0, 2)).all():
        raise InputError("the mean field has complex or partly filled orbitals. Give a plain RHF.")


def _indices(chosen: Iterable[int] | None, count: int, name: str) -> list[int]:
    if count < 1:
        raise InputError(f"the molecule has no {name} orbitals, so no correlation. Check its basis and charge.")
    if chosen is None:
        return list(range(count))
    # One too many is enough to refuse, however long the iterable is.
    indices = list(itertools.islice(chosen, count + 1)) if np.iterable(chosen) else []
    valid = all(isinstance(i, numbers.Integral) and not isinstance(i, bool) and 0 <= i < count for i in indices)
    if not indices or not valid or len(set(indices)) < len(indices):
        raise InputError(
            f"{name} is {chosen!r}. Give a list of distinct integers from 0 to {count - 1}, where 0 is "
            f"the lowest {name} orbital."
        )
    return sorted(indices)


def _check_size(excitations: int) -> None:
    if excitations > MAX_DIMENSION:
        raise TooLargeError(
            f"the active space has at least {excitations:,} excitations, and the limit is {MAX_DIMENSION}. "
            "Choose fewer orbitals with occupied= and virtual=."
        )


def _irreps(mean_field: Any) -> np.ndarray:
    """Each orbital's irrep in D2h or a subgroup, numbered so that a product is an XOR."""
    mole, orbitals = mean_field.mol, np.asarray(mean_field.mo_coeff)
    if mole.symmetry:
        label = _require("pyscf.symm").label_orb_symm
        # Orbitals that break the symmetry have no labels, and then every excitation is kept.
        with contextlib.suppress(ValueError):
            return np.asarray(label(mole, mole.irrep_id, mole.symm_orb, orbitals, check=True)) % 10
    return np.zeros(orbitals.shape[1], int)


def _orbitals(mean_field: Any, irreps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The occupied and the virtual orbitals by energy, and by irrep within a level, as rounding is fickle."""
    order = np.argsort(mean_field.mo_energy)
    levels = np.cumsum(np.diff(mean_field.mo_energy[order], prepend=-np.inf) > _DEGENERATE)
    order = order[np.lexsort((irreps[order], levels))]
    is_filled = mean_field.mo_occ[order] > 0
    return order[is_filled], order[~is_filled]


def _restricted(solver: Any, mean_field: Any, filled: np.ndarray, empty: np.ndarray) -> Any:
    """A PySCF solver over these orbitals, in this order, with the others frozen."""
    active = np.concatenate([filled, empty])
    idle = np.setdiff1d(np.arange(len(mean_field.mo_occ)), active)
    order = np.concatenate([active, idle])
    frozen = list(range(len(active), len(order)))
    return solver(mean_field, frozen, np.asarray(mean_field.mo_coeff)[:, order], mean_field.mo_occ[order])


def _mp2_correlation(mean_field: Any) -> float:
    mole, core = mean_field.mol, 0
    for atom in range(mole.natm):
        replaced = mole.atom_nelec_core(atom)  # by a pseudopotential
        protons = mole.atom_charge(atom) + replaced
        core += max(max((gas for gas in _NOBLE_GASES if gas < protons), default=0) - replaced, 0) // 2
    filled, empty = _orbitals(mean_field, _irreps(mean_field))
    if core >= len(filled) or not len(empty):
        return 0.0
    solver = _restricted(_require("pyscf.mp").mp2.RMP2, mean_field, filled[core:], empty)
    return float(solver.kernel(with_t2=False)[0])


def _hamiltonian(mean_field: Any, filled: np.ndarray, empty: np.ndarray, irreps: np.ndarray) -> np.ndarray:
    """``H − E_HF`` over the reference and the excitations. `irreps[i, a]` is that of the single i → a."""
    # Doubles correspond one to one to unordered pairs of singles of the same irrep.
    singles = np.bincount(irreps.ravel())
    _check_size(int(singles[0] + np.sum(singles * (singles + 1) // 2)))

    states, duals = [], []
    for c0, c1, c2 in _configurations(irreps):
        # PySCF's amplitudes are not orthonormal coordinates: the dual vector carries their metric.
        state = np.concatenate([[c0], c1.ravel(), c2.ravel()])
        dual = np.concatenate([[c0], 2 * c1.ravel(), (2 * c2 - c2.swapaxes(0, 1)).ravel()])
        norm = np.sqrt(state @ dual)
        states.append(scipy.sparse.csr_array([state / norm]))
        duals.append(scipy.sparse.csr_array([dual / norm]))

    solver = _restricted(_require("pyscf.ci").cisd.RCISD, mean_field, filled, empty)
    integrals, project = solver.ao2mo(), scipy.sparse.vstack(duals)
    matrix = np.array([project @ solver.contract(state.toarray()[0], integrals) for state in states])
    return (matrix + matrix.T) / 2


def _configurations(irreps: np.ndarray) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """CISD amplitudes of the reference and each totally symmetric singlet: orthogonal, not normalised."""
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
