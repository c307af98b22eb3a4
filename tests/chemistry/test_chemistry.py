import sys

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ci, dft, fci, gto, lo, mp, scf
from scipy.stats import ortho_group

from psihhl_pl.chemistry import PaperMolecule, correlation_energy, lccsd, reference_energies
from psihhl_pl.errors import InputError, PsiHHLWarning, TooLargeError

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


def diatomic(atom, angstrom):
    return solved(gto.M(atom=f"{atom} 0 0 0; H 0 0 {angstrom}", basis="STO-3G", symmetry=True, verbose=0))


@pytest.mark.parametrize(
    ("atom", "bond", "cause"),
    [("H", 2.5, "amplitude 2.6,"), ("H", 4, "amplitude 56,"), ("Li", 2.6, "amplitude"), ("Li", 5, "not positive def")],
)
def test_a_stretched_bond_is_not_reliable(atom, bond, cause):
    mean_field = diatomic(atom, bond)
    with pytest.warns(PsiHHLWarning, match=f"LCCSD has broken down.*{cause}"):
        system = lccsd(mean_field)
    with pytest.warns(PsiHHLWarning, match="LCCSD has broken down") as warned:
        result = correlation_energy(system, device="model")
    assert not result.reliable
    assert {str(warning.message) for warning in warned} <= set(result.notes)
    assert abs(result.value - energy(system)) <= result.bias_bound
    assert abs(result.value / (fci.FCI(mean_field).kernel()[0] - mean_field.e_tot) - 1) > 0.3


@pytest.mark.parametrize(("atom", "bond"), [("H", 0.74), ("H", 1.6), ("Li", 1.6), ("Li", 2.2)])
def test_a_bond_that_lccsd_describes_has_no_warning(atom, bond):
    mean_field = diatomic(atom, bond)
    result = correlation_energy(lccsd(mean_field), device="model")
    assert result.reliable
    assert not any("LCCSD" in note for note in result.notes)
    assert result.value == pytest.approx(fci.FCI(mean_field).kernel()[0] - mean_field.e_tot, rel=0.25)


def test_mp2_with_localised_virtual_orbitals():
    mean_field = solved(mole(LIH))
    expected = mp.MP2(mean_field, frozen=1).run().e_tot
    mean_field.mo_coeff[:, 2:] = lo.Boys(mean_field.mol, mean_field.mo_coeff[:, 2:]).kernel()
    assert reference_energies(mean_field).mp2 == pytest.approx(expected, abs=1e-8)


@settings(max_examples=4)
@given(seed=st.integers(0, 2**31), symmetry=st.booleans())
def test_no_energy_depends_on_the_choice_of_orbitals(seed, symmetry):
    rng, mean_field = np.random.default_rng(seed), solved(mole(WATER, symmetry=symmetry))
    expected, canonical = mp.MP2(mean_field, frozen=1).run().e_tot, lccsd(mean_field, shift="mp2")
    spaces = np.split(np.asarray(mean_field.mo_coeff), [5], axis=1)
    mixed = np.hstack([space @ ortho_group.rvs(space.shape[1], random_state=rng) for space in spaces])
    order = rng.permutation(7)
    mean_field.mo_coeff, mean_field.mo_occ = mixed[:, order], mean_field.mo_occ[order]
    assert reference_energies(mean_field).mp2 == pytest.approx(expected, abs=1e-8)
    assert energy(lccsd(mean_field, shift="mp2")) == pytest.approx(energy(canonical), abs=1e-8)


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
