"""Checking whether LCCSD can describe a molecule at all, which no error bar on its linear system shows."""

import numpy as np
import scipy.linalg

from ..problem.system import LinearSystem

# Stretched H₂ and LiH reach this amplitude where LCCSD overshoots full CI's correlation energy by about a quarter.
_LARGEST_AMPLITUDE = 0.6


def breakdown(system: LinearSystem) -> str | None:
    """Return a warning's text if LCCSD has broken down for this system, and otherwise None.

    LCCSD has broken down if A is not positive definite or an amplitude is large, so only A's lowest eigenvalues are
    computed. Amplitudes are taken along A's eigenvectors, so that the verdict does not depend on the choice of
    orbitals.
    """
    A, b = system.A, system.b
    if not isinstance(A, np.ndarray) or A.shape[0] != A.shape[1]:  # Such a system is not from `lccsd`.
        return None
    # An eigenvector with a higher eigenvalue could not reach the largest amplitude, even if b lay wholly along it.
    highest = np.linalg.norm(b) / _LARGEST_AMPLITUDE
    gaps, states = scipy.linalg.eigh(A, subset_by_value=(-np.inf, highest))
    if (gaps <= 0).any():
        cause = f"an excited state lies {abs(gaps[0]):.2g} Ha below the reference, so A is not positive definite"
    elif (amplitude := np.max(np.abs(b.conj() @ states) / gaps, initial=0)) > _LARGEST_AMPLITUDE:
        cause = f"an excitation has the amplitude {amplitude:.3g}, and LCCSD needs all below {_LARGEST_AMPLITUDE}"
    else:
        return None
    return (
        f"LCCSD has broken down for this molecule: {cause}. However well the equations are solved, their energy may "
        "be far from the true one. Use a geometry nearer equilibrium, or a multireference method such as CASSCF."
    )
