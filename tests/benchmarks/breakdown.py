"""LCCSD against full CI as bonds stretch, and where the library says that LCCSD has broken down."""

import warnings

import numpy as np
from pyscf import fci, gto, scf

import psihhl_pl as ph

MOLECULES = {
    "H2": (lambda r: f"H 0 0 0; H 0 0 {r}", (0.74, 1.6, 1.7, 2.5, 4)),
    "LiH": (lambda r: f"Li 0 0 0; H 0 0 {r}", (1.6, 2.2, 2.4, 2.5, 3, 5)),
    "H2O": (lambda r: f"O 0 0 0; H 0 {0.79 * r} {0.612 * r}; H 0 {-0.79 * r} {0.612 * r}", (0.96, 1.44, 1.6, 1.9)),
    "N2": (lambda r: f"N 0 0 0; N 0 0 {r}", (1.1, 1.3, 1.4, 1.6)),
}

print("molecule, bond in Å, lowest eigenvalue, largest amplitude, LCCSD and full CI correlation in mHa, warned")
for name, (atoms, bonds) in MOLECULES.items():
    for bond in bonds:
        mean_field = scf.RHF(gto.M(atom=atoms(bond), basis="STO-3G", symmetry=True, verbose=0)).run()
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always", ph.PsiHHLWarning)
            system = ph.chemistry.lccsd(mean_field)
        gaps, states = np.linalg.eigh(system.A)
        amplitude = np.abs(system.b @ states / gaps).max()
        energies = -system.exact(ph.Overlap()), fci.FCI(mean_field).kernel()[0] - mean_field.e_tot
        verdict = any(warning.category is ph.PsiHHLWarning for warning in warned)
        print(f"{name:4}{bond:5}{gaps[0]:8.3f}{amplitude:7.2f}", *(f"{1e3 * e:9.1f}" for e in energies), verdict)
