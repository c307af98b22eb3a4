"""Converting the molecules that users give to PySCF's, and solving their Hartree-Fock equations."""

import functools
import importlib
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..tools.extras import require

_BOHR = 0.52917721092  # Å, as PySCF has it


class _Recipe(NamedTuple):
    """A diatomic molecule of the paper: its bond length in Å, its basis, and its active orbitals (None for all)."""

    atoms: tuple[str, str]
    bond: float
    basis: str | dict[str, str]
    occupied: tuple[int, ...] | None = None
    virtual: tuple[int, ...] | None = None


def _hydride(metal: str, bond: float, occupied: Iterable[int], virtual: Iterable[int]) -> _Recipe:
    basis = {metal: "Sapporo-DKH3-DZP-2012", "H": "Sapporo-DZP"}
    return _Recipe((metal, "H"), bond, basis, tuple(occupied), tuple(virtual))


PAPER = {
    "Li2": _Recipe(("Li", "Li"), 5.06 * _BOHR, "STO-6G"),
    "KH": _hydride("K", 2.2425, (0, 1, 2, 3, 4, 9), (8, 9, 10, 11, 12, 14)),
    "RbH": _hydride("Rb", 4.4726 * _BOHR, range(13, 19), range(6)),
    "CsH": _hydride("Cs", 4.7135 * _BOHR, range(22, 28), (0, 1, 10, 11, 12, 14)),
}


@dataclass(frozen=True)
class PaperMolecule:
    """Li2, KH, RbH or CsH with the basis and active space of arXiv:2407.21641, at any bond length.

    Hartree-Fock runs once for each instance, when it is first needed.

    Args:
        name: ``"Li2"``, ``"KH"``, ``"RbH"`` or ``"CsH"``.
        bond: the bond length in ångström. By default it is the paper's.

    Raises:
        InputError: for any other name, or a bond length that is not positive and finite.

    >>> ph.chemistry.lccsd(PaperMolecule("Li2", bond=3.0)).shape
    (53, 53)
    """

    name: str
    bond: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or self.name not in PAPER:
            raise InputError(
                f"{self.name!r} is not one of the paper's molecules. Use {', '.join(map(repr, PAPER))}, "
                "or give a PySCF molecule or a qp.qchem.Molecule."
            )
        if self.bond is not None and not (isinstance(self.bond, numbers.Real) and 0 < self.bond < math.inf):
            raise InputError(f"bond is {self.bond!r}. Give a positive length in ångström.")

    @functools.cached_property
    def _mean_field(self) -> Any:
        recipe = PAPER[self.name]
        if isinstance(recipe.basis, dict):
            require("basis_set_exchange")
        first, second = recipe.atoms
        atoms = [(first, (0, 0, 0)), (second, (0, 0, self.bond or recipe.bond))]
        return hartree_fock(_built(require("pyscf.gto").Mole(atom=atoms, basis=recipe.basis)))


def as_paper_molecule(molecule: str | PaperMolecule) -> PaperMolecule:
    return PaperMolecule(molecule) if isinstance(molecule, str) else molecule


def as_pyscf(molecule: Any) -> Any:
    """Return the molecule as a checked PySCF `Mole` or mean field. A user's own object is copied, not changed."""
    if isinstance(molecule, str | PaperMolecule):
        return as_paper_molecule(molecule)._mean_field
    if isinstance(molecule, require("pyscf.gto").Mole):
        return _built(molecule.copy())
    if isinstance(molecule, require("pyscf.scf").hf.SCF):
        _check_mean_field(molecule)
        mean_field = molecule.copy()
        mean_field.scf_summary, mean_field.verbose = {}, 0  # The copy is shallow, and PySCF writes here.
        return mean_field
    if isinstance(molecule, importlib.import_module("pennylane.qchem").Molecule):
        return _built(_from_pennylane(molecule))
    raise InputError(
        f"{type(molecule).__name__} is not a molecule. Give a PySCF Mole or RHF, a qp.qchem.Molecule, "
        f"or one of {', '.join(map(repr, PAPER))}."
    )


def _from_pennylane(molecule: Any) -> Any:
    """Convert a `qp.qchem.Molecule` to a PySCF `Mole`, refusing one whose basis has been customised."""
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
    return require("pyscf.gto").Mole(
        atom=list(zip(molecule.symbols, positions, strict=True)),
        unit="Bohr",
        basis=molecule.basis_name,
        charge=molecule.charge,
        spin=molecule.mult - 1,
    )


def _built(mole: Any) -> Any:
    """Build the `Mole` in place, with symmetry on and logging off, and refuse an open shell."""
    # With an output file, building would truncate the user's log.
    mole.output, mole.verbose = None, 0
    spin, mole.spin, mole.symmetry = mole.spin, None, mole.symmetry or True
    try:
        mole.build(dump_input=False, parse_arg=False)
        mole.energy_nuc()  # This raises if two atoms coincide.
    except (RuntimeError, ValueError, LookupError, AssertionError) as error:
        raise InputError(
            f"PySCF cannot build the molecule ({error!r}). Check its atoms, their positions and the basis."
        ) from error
    _check_closed_shell(spin or mole.spin)
    return mole


def hartree_fock(mole: Any) -> Any:
    """Return the converged restricted Hartree-Fock solution of a built `Mole`."""
    mean_field = require("pyscf.scf").RHF(mole)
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
    scf = require("pyscf.scf")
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
