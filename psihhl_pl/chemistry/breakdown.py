"""Whether LCCSD can describe a molecule at all, which no error bar on its linear system shows."""

import numpy as np
import scipy.linalg

from ..problem.system import LinearSystem

# Stretched H₂ and LiH reach this amplitude where LCCSD overshoots full CI's correlation energy by about a quarter.
_LARGEST_AMPLITUDE = 0.6


def breakdown(system: LinearSystem) -> str | None:
    """The warning that LCCSD has broken down, if it has. It looks at the low end of A's spectrum only.

    Amplitudes are taken along A's eigenvectors, so that the verdict is the same in any orbitals.
    """
    A, b = system.A, system.b
    if not isinstance(A, np.ndarray) or A.shape[0] != A.shape[1]:  # It is not from `lccsd`.
        return None
    # A higher state could not reach the limit even if it held all of b.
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
