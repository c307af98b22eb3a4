"""Where phase estimation puts an eigenvalue: its probability in each of the clock's bins.

A sum over all 2^q bins is taken as a quadrature. Bins near the eigenvalue, or where the rotation table is
rough, are kept one by one. The rest fall into dyadic panels, each no longer than its distance from those
places, and each summed by an 8-point Gauss rule for integers. That is the whole kernel, tails included, to
about 1e-12, at a cost that grows with q instead of 2^q.
"""

from functools import cache

import numpy as np
from scipy.special import i0

from ...tools.limits import check_memory

_NODES = 8
_ROOT_ITERATIONS = 12  # it converges quadratically, from within a tenth
_ALL_BINS_UP_TO = 8  # clock qubits


def window(qubits: int, beta: float) -> np.ndarray:
    """The clock's first state, by time step: Kaiser's window, which is uniform at β = 0."""
    amplitudes = i0(beta * np.sqrt(1 - np.linspace(-1, 1, 2**qubits) ** 2))
    return amplitudes / np.linalg.norm(amplitudes)


def spread(
    positions: np.ndarray, qubits: int, beta: float, rough: tuple[tuple[int, int], ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Bins in [0, 2^q) and their weights, a row for each eigenvalue at `positions` (in bins).

    `Σ weights·f(bins)` is the mean of any `f` that is smooth outside the ranges `rough`.
    """
    size = 2**qubits
    if qubits <= _ALL_BINS_UP_TO:
        waves = window(qubits, beta) * np.exp(2j * np.pi * np.outer(positions, np.arange(size)) / size)
        weights = np.abs(np.fft.fft(waves)) ** 2 / size
        return np.broadcast_to(np.arange(size, dtype=float), weights.shape), weights
    check_memory(
        80 * len(positions) * (sum(stop - start for start, stop in rough) + 100 * qubits),
        f"the model of a {qubits}-qubit clock",
        "Use fewer clock qubits, or the default Clock().",
    )
    nearest = np.round(positions)
    bins, weights = _panels(nearest.astype(np.int64) % size, qubits, rough)
    distance = (bins - nearest[:, None] % size + size / 2) % size - size / 2
    weights *= _amplitude(positions - nearest, distance, size, beta) ** 2
    return bins, weights / weights.sum(axis=1, keepdims=True)


def _amplitude(fraction: np.ndarray, distance: np.ndarray, size: int, beta: float) -> np.ndarray:
    """The window's transform, up to a constant and the sign (−1)^distance, so smooth in `distance`.

    I₀(β√(1 − u²)) is the mean of cosh(β cos θ)·exp(iβu sin θ) over θ. The midpoint rule gives that to
    rounding, and makes the transform a short sum of Dirichlet kernels.
    """
    terms = int(2 * beta) + 7 if beta else 1
    total = np.zeros_like(distance)
    for theta in np.pi * ((np.arange(terms) + 0.5) / terms - 0.5):
        shifted = fraction[:, None] + beta * np.sin(theta) * size / (np.pi * (size - 1))
        whole = np.round(shifted)
        part = np.where(shifted == whole, 1e-100, shifted - whole)  # takes the limit of 0/0 on a bin
        numerator = np.cosh(beta * np.cos(theta)) * (-1.0) ** whole * np.sin(np.pi * part)
        total += numerator / np.sin((whole - distance + part) * (np.pi / size))
    return total


def _panels(centres: np.ndarray, qubits: int, rough: tuple[tuple[int, int], ...]) -> tuple[np.ndarray, np.ndarray]:
    size = 2**qubits
    widths = 2 ** np.arange(4, qubits + 1)[:, None]

    def halvings(points: np.ndarray) -> np.ndarray:
        """The middle of each point's dyadic cell and of its two neighbours, at every scale."""
        cells = points[:, None, None] // widths + np.array([-1, 0, 1])
        return (cells * widths + widths // 2).reshape(len(points), -1) % size

    one_by_one = [np.arange(start // 16 * 16, stop, _NODES) % size for start, stop in rough]
    fixed = np.unique(np.concatenate([[0, size], halvings(np.ravel([(0, 0), *rough]) % size).ravel(), *one_by_one]))
    edges = np.sort(np.hstack([np.tile(fixed, (len(centres), 1)), halvings(centres)]))
    # Repeated edges make empty panels. Move them to the end, and drop those that no row needs.
    edges[:, 1:][edges[:, 1:] == edges[:, :-1]] = size
    edges = np.sort(edges)[:, : (edges < size).sum(axis=1).max() + 1]
    lengths = np.diff(edges)
    level = np.log2(np.maximum(lengths, _NODES) / _NODES).astype(int)
    nodes, weights = _gauss_rules(qubits - 2)
    bins = edges[:, :-1, None] % size + nodes[level]
    return bins.reshape(len(centres), -1), (lengths[..., None] * weights[level]).reshape(len(centres), -1)


@cache
def _gauss_rules(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights for the mean over 0 … length−1, for lengths that double from the number of nodes.

    The nodes are the roots of Gram's polynomials, which Weierstrass's iteration finds from Legendre's.
    """
    lengths, j = _NODES * 2.0 ** np.arange(levels)[:, None], np.arange(1, _NODES)
    steps = np.c_[
        np.zeros(levels), j**2 * (1 - j**2 / lengths**2) / (4 * j**2 - 1)
    ]  # of the monic recurrence on [−1, 1]
    nodes = np.tile(-np.cos(np.pi * (np.arange(_NODES) + 0.75) / (_NODES + 0.5)), (levels, 1))
    for _ in range(_ROOT_ITERATIONS):
        values = [np.zeros_like(nodes), np.ones_like(nodes)]
        for step in steps.T:
            values.append(nodes * values[-1] - step[:, None] * values[-2])
        nodes = nodes - values[-1] / (nodes[:, :, None] - nodes[:, None] + np.eye(_NODES)).prod(axis=2)
    norms = np.c_[np.ones(levels), np.cumprod(steps[:, 1:], axis=1)]
    weights = 1 / (np.square(values[1:-1]) / norms.T[:, :, None]).sum(axis=0)
    nodes = (nodes * lengths + lengths - 1) / 2
    nodes[0], weights[0] = np.arange(_NODES), 1 / _NODES
    return nodes, weights
