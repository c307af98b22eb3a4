"""Closed forms and brute force in NumPy alone, for the tests to hold the product against."""

import numpy as np
import pennylane as qp

TOY_B = (0.1, 0.01, 0.2, 1)

# n, b, b†A⁻¹b, and the relative variances of HHL; Psi-HHL at 60°, 70°, 80°; tuned; Balanced, tuned; Spectral.
REFERENCE = [
    (3, TOY_B, 1.12013333, 3.634, (4.303, 6.783, 29.72), 3.418, 3.29, 0.1049),
    (5, TOY_B, 1.24013333, 116.3, (84.22, 96.45, 200.7), 50.23, 46.0, 1.540),
    (8, TOY_B, 2.36013333, 25220, (1767, 2103, 4137), 928.4, 818, 30.11),
    (13, TOY_B, 42.0401333, 260900, (5840, 7005, 13790), 3018, 2640, 98.68),
    (21, TOY_B, 10486.8401, 289400, (6155, 7386, 14540), 3179, 2780, 104.0),
    (13, (1, 1, 1, 1), 4100.33333, 15.68, (32.57, 79.39, 354.2), 7.692, 4.93, 2.992),
    (13, (1, 0.1, 0.1, 0.1), 4096.04333, 0.02317, (56.23, 141.8, 611.1), 0.02317, None, 0.02998),
]


class Plain(qp.devices.DefaultQubit):
    """A device that the library does not know, so it gets the real circuits with no rewrite."""


def moments(n, b=TOY_B, gamma=1.0):
    """s, W, P₁, P₀ and X of toy(n) under an exact clock."""
    eigenvalues = np.array([2.0 ** (1 - n), 0.75, 0.5, 1])
    p, r = np.square(b) / np.square(b).sum(), gamma * eigenvalues[0] / eigenvalues
    w = np.sqrt(1 - r**2)
    return p @ r, p @ w, p @ r**2, p @ w**2, p @ (r * w)


def stage_variances(n, b, alpha, gamma=1.0):
    """The relative variances of HHL₁ and HHL₂ with the swap readout, for one shot each."""
    s, wrong, p1, p0, cross = moments(n, b, gamma)
    m = wrong * np.sin(alpha) + s * np.cos(alpha)
    kept = p0 * np.sin(alpha) ** 2 + p1 * np.cos(alpha) ** 2 + cross * np.sin(2 * alpha)
    first = np.tan(alpha) ** 2 * (p0 - wrong**4) / (4 * wrong**2)
    return np.array([first, (kept - m**4) / (4 * m**2 * np.cos(alpha) ** 2)]) / s**2


def bin_probabilities(window, position):
    size = len(window)
    return np.abs(np.fft.fft(window * np.exp(2j * np.pi * (position * np.arange(size) / size % 1)))) ** 2 / size


def random_matrix(rng, kind, rows, columns=None, kappa=5.0, complex_=False):
    def unitary(size):
        return np.linalg.qr(rng.normal(size=(size, size)) + (1j * rng.normal(size=(size, size)) if complex_ else 0))[0]

    columns = columns or rows
    values = np.r_[1, 1 / kappa, rng.uniform(1 / kappa, 1, rows)][: min(rows, columns)]
    if "singular" in kind and len(values) > 1:
        values[-1] = 0
    left = unitary(rows)
    if "general" in kind:
        return (left[:, : len(values)] * values) @ unitary(columns)[: len(values)]
    signs = -1 if "negative" in kind else (-1) ** np.arange(rows) if "indefinite" in kind else 1
    return (left * (signs * values)) @ left.conj().T


def covers(result, truth, level=0.95):
    """For each entry and part."""
    low, high = result.interval(level)
    parts = (np.real, np.imag) if np.iscomplexobj(result.value) else (np.real,)
    return np.array([(part(low) <= part(truth)) & (part(truth) <= part(high)) for part in parts])


def t_gates_and_rotations(lowered):
    """Of one-qubit gates and CNOTs. A rotation to 10⁻⁹ takes 0.53·log₂(10⁹) + 4.86 T gates, which is 21."""
    eighths = np.array([float(gate.data[0]) for gate in lowered if gate.data]) / (np.pi / 4)
    exact = np.abs(eighths - eighths.round()) < 1.27e-12
    plain = sum(gate.name in ("T", "Adjoint(T)") for gate in lowered) + (eighths[exact].round() % 2).sum()
    return int(plain + 21 * (~exact).sum()), int((~exact).sum())
