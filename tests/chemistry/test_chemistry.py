import sys

import numpy as np
import pennylane as qp
import pytest
from pyscf import ci, dft, fci, gto, scf

from psihhl_pl.chemistry import PaperMolecule, correlation_energy, lccsd, reference_energies
from psihhl_pl.errors import InputError, TooLargeError

H2 = "H 0 0 0; H 0 0 1.4"
LIH = "Li 0 0 0; H 0 0 3.0"
WATER = "O 0 0 0; H 0 1.4305 1.1073; H 0 -1.4305 1.1073"
H4 = "H 0 0 0; H 0 0 1.8; H 0 0 3.6; H 0 0 5.4"


def mole(atoms, basis="STO-3G", **options):
    return gto.M(atom=atoms, basis=basis, unit="Bohr", verbose=0, **options)


def solved(molecule):
    return scf.RHF(molecule).run(conv_tol=1e-12)


def energy(system, lowered=0.0):
    A, b = np.asarray(system.A), np.asarray(system.b)
    return -b @ np.linalg.solve(A - lowered * np.eye(len(b)), b)


@pytest.fixture(scope="module")
def lithium():
    return PaperMolecule("Li2")


@pytest.mark.parametrize(
    ("atoms", "basis", "size", "kappa", "expected"),
    [
        (H2, "6-31G", 5, 2.9784, -0.025308135),
        (LIH, "STO-3G", 20, 57.7790, -0.020801132),
        (WATER, "STO-3G", 26, 78.0413, -0.050094239),
        (H4, "STO-3G", 8, 5.2309, -0.064570199),
    ],
)
def test_small_molecules(atoms, basis, size, kappa, expected):
    system = lccsd(mole(atoms, basis))
    assert system.shape == (size, size)
    assert system.kappa == pytest.approx(kappa, abs=1e-4)
    assert energy(system) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("shift", "kappa", "expected"), [("mp2", 64.072, -0.029959), ("hf", 75.665, -0.031892)])
def test_lithium(lithium, shift, kappa, expected):
    system = lccsd(lithium, shift=shift)
    assert system.shape == (53, 53)
    assert system.kappa == pytest.approx(kappa, abs=1e-3)
    assert energy(system) == pytest.approx(expected, abs=1e-6)


def test_a_point_of_the_potassium_hydride_curve():
    molecule = PaperMolecule("KH", bond=1.9925)
    system = lccsd(molecule, shift="mp2")
    assert system.shape == (212, 212)
    assert system.kappa == pytest.approx(367.368, abs=1e-3)
    assert reference_energies(molecule).mp2 + energy(system) == pytest.approx(-598.967444, abs=1e-6)


def test_two_electrons_give_the_full_ci_energy():
    # Full CI shares no code with CISD, and its correlation energy E solves E = -b†(A - E)⁻¹b.
    mean_field = solved(mole(H2, "cc-pVDZ", symmetry=True))
    exact = fci.FCI(mean_field).kernel()[0] - mean_field.e_tot
    assert energy(lccsd(mean_field), lowered=exact) == pytest.approx(exact, abs=1e-9)


def test_an_active_space_gives_the_cisd_energy_of_its_orbitals():
    mean_field = solved(mole(WATER, "6-31G", symmetry=True))
    exact = ci.CISD(mean_field, frozen=[0, 2, 6, 9, 11, 12]).run(conv_tol=1e-12).e_corr
    system = lccsd(mean_field, occupied=[4, 1, 3], virtual=np.array([0, 2, 3, 5]))
    assert energy(system, lowered=exact) == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(("atoms", "basis"), [(LIH, "STO-3G"), ("He 0 0 0", "cc-pVTZ")])
def test_symmetry_changes_the_size_and_not_the_energy(atoms, basis):
    small, large = lccsd(mole(atoms, basis)), lccsd(solved(mole(atoms, basis)))
    assert small.shape < large.shape
    assert energy(small) == pytest.approx(energy(large), abs=1e-8)


def test_a_pennylane_molecule_in_angstrom():
    positions = np.array([[0, 0, 0], [0, 0, 1.4 * 0.52917721092]])
    system = lccsd(qp.qchem.Molecule(["H", "H"], positions, basis_name="6-31g", unit="angstrom"))
    assert energy(system) == pytest.approx(energy(lccsd(mole(H2, "6-31G"))), abs=1e-8)


def test_the_users_objects_are_left_alone():
    molecule, mean_field = mole(LIH), solved(mole(LIH, symmetry=True))
    description, orbitals, summary = (
        molecule.dumps(),
        mean_field.mo_coeff.copy(),
        dict(mean_field.scf_summary),
    )
    attributes = dict(vars(mean_field))
    lccsd(molecule, shift="mp2")
    lccsd(mean_field, virtual=[0, 3], shift="mp2")
    assert molecule.dumps() == description
    assert mean_field.scf_summary == summary
    assert all(value is attributes[name] for name, value in vars(mean_field).items())
    np.testing.assert_array_equal(mean_field.mo_coeff, orbitals)


def test_lithium_on_lightning_is_within_its_error_bar(lithium):
    system = lccsd(lithium)
    result = correlation_energy(system, shots=10**6, seed=0, device="lightning.qubit")
    low, high = result.interval(0.99)
    assert low < energy(system) < high < 0


def pennylane_hydrogen(**options):
    return qp.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]), **options)


@pytest.mark.parametrize(
    ("molecule", "cause"),
    [
        (lambda: "NaH", "'Li2', 'KH', 'RbH', 'CsH'"),
        (lambda: 3, "not a molecule"),
        (lambda: PaperMolecule("KH", bond=-1), "positive length"),
        (lambda: mole(H2, spin=2), "open shell"),
        (lambda: gto.Mole(atom="Li 0 0 0"), "open shell"),
        (lambda: pennylane_hydrogen(charge=1, mult=2), "open shell"),
        (lambda: pennylane_hydrogen(alpha=np.ones((2, 3))), "its own alpha"),
        (lambda: scf.ROHF(mole(H2, spin=2)).run(), "open shell"),
        (lambda: scf.UHF(mole(H2)).run(), "restricted Hartree-Fock"),
        (lambda: dft.RKS(mole(H2)), "restricted Hartree-Fock"),
        (lambda: scf.RHF(mole(H2)), "not converged"),
        (lambda: scf.RHF(mole(WATER)).run(max_cycle=1), "not converged"),
        (lambda: mole("H 0 0 0; H 0 0 0"), "positions"),
        (lambda: mole("He 0 0 0"), "no virtual orbitals"),
    ],
)
def test_unusable_molecules_are_refused(molecule, cause):
    with pytest.raises(InputError, match=cause):
        lccsd(molecule())


@pytest.mark.parametrize("indices", [[], [4], [-1], [0, 0], [0.0], [True], 1, "0"])
@pytest.mark.parametrize("name", ["occupied", "virtual"])
def test_bad_orbital_indices_are_refused(name, indices):
    with pytest.raises(InputError, match=f"{name} is .* distinct integers"):
        lccsd(mole(LIH), **{name: indices})


def test_an_unknown_shift_is_refused():
    with pytest.raises(InputError, match="shift"):
        lccsd("Li2", shift="ccsd")


def test_a_large_space_is_refused_before_hartree_fock(monkeypatch):
    monkeypatch.delattr(scf, "RHF")
    with pytest.raises(TooLargeError, match="occupied= and virtual="):
        lccsd(mole(WATER, "cc-pVTZ"))


def test_a_space_just_too_large_is_refused_with_its_size():
    with pytest.raises(TooLargeError, match="4,655"):  # 95 singles and 95·96/2 doubles
        lccsd(solved(mole(WATER, "cc-pVDZ")))


def test_without_pyscf_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf.gto", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[chemistry\]"'):
        lccsd("Li2")
