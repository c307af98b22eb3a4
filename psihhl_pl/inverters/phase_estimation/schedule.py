"""A clock made definite for one spectrum: its size, window, time and table, and the bins that an eigenvalue lands in.

A sum over all 2^q bins is taken as a quadrature. Bins near the eigenvalue, or where the rotation table is not smooth,
are kept one by one. The rest fall into dyadic panels, each no longer than its distance from those places, and each
summed by an 8-point Gauss rule for integers. That is the whole kernel, tails included, to about 1e-12, at a cost that
grows with q instead of 2^q.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np
from scipy.special import i0

from ...tools.arrays import Array, namespace
from ...tools.limits import check_memory

RIPPLE = 1.1  # the factor by which the error between samples may exceed the largest sampled error
_NODES = 8
_ALL_BINS_UP_TO = 8  # clock qubits


@dataclass(frozen=True)
class Schedule:
    """The size, window, evolution time and rotation table of a clock, for one spectrum.

    This class holds the textbook's table, `constant/k` for bin k. Its subclasses hold fitted tables.

    Attributes:
        qubits: the number of clock qubits.
        beta: the shape parameter of the Kaiser window, which is uniform at 0.
        signed: whether the upper half of the bins stands for negative eigenvalues.
        bottom: the position of the spectrum's lower bound, in bins.
        top: the position of the spectrum's upper bound, in bins.
        constant: C_max, in bins.
    """

    qubits: int
    beta: float
    signed: bool
    bottom: float
    top: float
    constant: float

    mirrored: ClassVar[bool] = False  # whether each eigenvalue is found as often at minus its position

    @property
    def size(self) -> int:
        return 2**self.qubits

    @property
    def time(self) -> float:
        """The evolution time of one clock unit, times the upper bound."""
        return 2 * np.pi * self.top / self.size

    def window(self) -> np.ndarray:
        self._check_memory()
        return kaiser_window(self.qubits, self.beta)

    def table(self) -> np.ndarray:
        self._check_memory()
        return self.entries(np.arange(self.size))

    def _check_memory(self) -> None:
        check_memory(80 * self.size, f"the table of a {self.qubits}-qubit clock", 'Use device="model".')

    def signed_bins(self, bins: np.ndarray) -> np.ndarray:
        return np.where(bins >= self.size / 2, bins - self.size, bins) if self.signed else bins

    def entries(self, bins: np.ndarray) -> np.ndarray:
        """Return the rotation table at the clock's `bins`: the amplitude, about C_max/λ, for the ancilla's |1⟩ in each.

        `rotations` multiplies these by γ = C/C_max and clips them to ±1. They vary smoothly with the bin, except in the
        ranges that the method `rough` returns.
        """
        k = self.signed_bins(bins)
        return self.constant / np.where(k == 0, np.inf, k)

    def rotations(self, bins: np.ndarray, gamma: float) -> np.ndarray:
        """Return the amplitude r that the rotation gives the ancilla's |1⟩ in each of the `bins`."""
        return np.clip(gamma * self.entries(bins), -1, 1)

    def largest_rotation(self, gamma: float) -> float:
        return min(1.0, gamma * self.constant)

    def rough(self, gamma: float | None) -> tuple[tuple[int, int], ...]:
        """Return the ranges of bins where the ancilla's amplitude, clipped to ±1, does not vary smoothly with the bin.

        They hold for the scaling γ = C/C_max given as `gamma`, or for every γ if that is None.
        """
        start, stop = (0.0, self.constant) if gamma is None else (gamma * self.constant,) * 2
        return self._with_mirror(int(min(start, self.size)), int(min(stop + 2, self.size)))

    def _with_mirror(self, start: int, stop: int) -> tuple[tuple[int, int], ...]:
        half = self.size // 2
        return ((start, stop), (-stop, 1 - start), (half, half)) if self.signed else ((start, stop),)

    def positions(self, ratios: np.ndarray) -> np.ndarray:
        """Return the positions, in bins, of the eigenvalues that are `ratios` times the upper bound."""
        return ratios * self.top

    def spread(self, positions: np.ndarray, gamma: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the clock values that phase estimation gives and their weights, a row per eigenvalue in `positions`.

        `positions` are in clock units. The weights average the rotation at C = `gamma`·C_max, or at any C if it is
        None.
        """
        return kernel_weights(positions, self.qubits, self.beta, self.rough(gamma))

    def response(self, ratios: np.ndarray, gamma: float | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the bins, weights and table entries for eigenvalues at `ratios` of the upper bound, from a cache."""
        return _response(self, ratios.tobytes(), None if self.rough(gamma) == self.rough(None) else gamma)

    def mean_tables(self, ratios: np.ndarray, gamma: Array, order: int = 0) -> Array:
        """Return the ancilla's |0⟩ and |1⟩ amplitudes for each eigenvalue, averaged over phase estimation's outcomes.

        `ratios` holds the eigenvalues over the upper bound, and `gamma` is C/C_max. A positive `order` gives that
        derivative in `gamma`.
        """
        xp = namespace(gamma)
        weights, entries = _merged(self, ratios.tobytes())

        def mean(table: Array) -> Array:
            return weights @ table if entries.ndim == 1 else namespace(table).einsum("ik,ik->i", weights, table)

        wrong, right = rotation_tables(entries, gamma, order)
        # With no entry clipped, r̄ is linear in γ, which halves the work for a grid of γ.
        linear = not order and np.abs(entries).max() <= 1
        return xp.stack([mean(wrong), gamma * mean(entries) if linear else mean(right)])

    def samples(self) -> np.ndarray:
        """Return the positions, in bins, at which the error is sampled over the whole range of the spectrum.

        Few are needed, because the error has one ripple in each bin, on top of a smooth trend.
        """
        coarse = np.geomspace(self.bottom, self.top, 2 * int(np.log2(self.top / self.bottom)) + 2)
        starts = np.unique(np.floor(np.r_[self.bottom + np.arange(48), coarse, self.top - np.arange(6)]))
        positions = (starts[:, None] + np.arange(8) / 8).ravel()
        return np.r_[self.bottom, positions[(self.bottom < positions) & (positions < self.top)], self.top]

    def sample_ratios(self) -> np.ndarray:
        ratios = self.samples() / self.top
        return np.r_[ratios, -ratios] if self.signed else ratios

    def error(self, gamma: float, ratios: np.ndarray | None = None) -> float:
        """Return the largest relative error of the ancilla's mean |1⟩ amplitude against C/λ, at C = `gamma`·C_max.

        λ runs over the nonzero `ratios`, the eigenvalues over the upper bound, or over the whole range if they are
        None.
        """
        margin = 1.0
        if ratios is None:
            ratios, margin = self.sample_ratios(), RIPPLE if self.bottom < self.top else 1.0
        return margin * _error(self, float(gamma), ratios.tobytes())

    def leak(self, gamma: float) -> float:
        """Return the size of the ancilla's mean |1⟩ amplitude for the eigenvalue 0, at C = `gamma`·C_max."""
        bins, weights = self.spread(self.positions(np.zeros(1)), gamma)
        return abs(float((weights * self.rotations(bins, gamma)).sum()))


@lru_cache(maxsize=128)  # a comparison tries the same few dozen clocks for each method
def _error(schedule: Schedule, gamma: float, packed: bytes) -> float:
    ratios = np.frombuffer(packed)
    _, weights, entries = schedule.response(ratios, gamma)
    mean = np.einsum("ik,ik->i", weights, np.clip(gamma * entries, -1, 1))
    return float(np.abs(mean * ratios * schedule.top / (gamma * schedule.constant) - 1)[ratios != 0].max())


@lru_cache(maxsize=6)
def _response(schedule: Schedule, ratios: bytes, gamma: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    bins, weights = schedule.spread(schedule.positions(np.frombuffer(ratios)), gamma)
    return bins, weights, schedule.entries(bins)


@lru_cache(maxsize=6)
def _merged(schedule: Schedule, ratios: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Return each eigenvalue's probabilities of the clock's values, and the rotation amplitudes at those values.

    `ratios` holds the bytes of the eigenvalues over the upper bound. If the eigenvalues share most amplitudes, one
    common row of them is returned, which saves taking the same square roots many times.
    """
    _, weights, entries = _response(schedule, ratios, None)
    shared, index = np.unique(entries, return_inverse=True)
    if len(shared) > 8 * entries.shape[1]:
        return weights, entries
    places = index.reshape(entries.shape) + len(shared) * np.arange(len(entries))[:, None]
    return np.bincount(places.ravel(), weights.ravel(), len(entries) * len(shared)).reshape(len(entries), -1), shared


def rotation_tables(entries: Array, gamma: Array, order: int = 0) -> tuple[Array, Array]:
    """Return w = √(1 − r²) and r = clip(γ·entries), or their derivatives of that `order` in γ = C/C_max.

    The derivatives of a clipped entry are 0.
    """
    xp, right = namespace(gamma), gamma * entries
    inside = xp.abs(right) < 1
    free = right * inside
    roots = [xp.sqrt((1 - free) * (1 + free))]
    if not order:
        return roots[0] * inside, xp.where(inside, right, np.sign(entries))
    for n in range(1, order + 1):
        # Leibniz's rule on w² = 1 − r².
        square = {1: -2 * free * entries, 2: -2 * entries**2}.get(n, 0)
        roots.append((square - sum(math.comb(n, k) * roots[k] * roots[n - k] for k in range(1, n))) / (2 * roots[0]))
    return roots[-1] * inside, entries * inside * (order == 1)


def kaiser_window(qubits: int, beta: float) -> np.ndarray:
    """Return the amplitudes of the clock's initial state by time step: a Kaiser window, which is uniform at β = 0."""
    amplitudes = i0(beta * np.sqrt(1 - np.linspace(-1, 1, 2**qubits) ** 2))
    return amplitudes / np.linalg.norm(amplitudes)


def kernel_weights(
    positions: np.ndarray, qubits: int, beta: float, rough: tuple[tuple[int, int], ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the clock values that phase estimation gives and their weights, with a row for each eigenvalue.

    `positions` holds the eigenvalues in clock units, and `beta` is the Kaiser window's shape. A clock of many `qubits`
    gets a quadrature: `Σ weights·f(bins)` is the mean of any f that is smooth outside the (start, stop) ranges `rough`.
    """
    size = 2**qubits
    if qubits <= _ALL_BINS_UP_TO:
        waves = kaiser_window(qubits, beta) * np.exp(2j * np.pi * np.outer(positions, np.arange(size)) / size)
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
    """Return the amplitude, up to a factor and sign, that phase estimation gives a bin `distance` from the nearest.

    The eigenvalue lies `fraction` of a bin above that nearest one, on a clock of `size` bins with a Kaiser window of
    shape `beta`. The window I₀(β√(1 − u²)) is the mean of cosh(β cos θ)·exp(iβu sin θ) over θ, so the midpoint rule
    makes its Fourier transform a short sum of Dirichlet kernels.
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
    """Return the nodes and weights of a quadrature over all bins, refined where the summand varies fast.

    That is near each of the `centres`, and in the ranges of bins `rough`, where the rotation table is not smooth.
    """
    size = 2**qubits
    widths = 2 ** np.arange(4, qubits + 1)[:, None]

    def halvings(points: np.ndarray) -> np.ndarray:
        """Return the middle of each point's dyadic cell and of its two neighbours, at every scale."""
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
    """Return nodes and weights for the mean over 0 … length−1, for lengths that double from the number of nodes.

    They come from the Jacobi matrix of Gram's polynomials, by the method of Golub and Welsch.
    """
    lengths, j = _NODES * 2.0 ** np.arange(levels)[:, None], np.arange(1, _NODES)
    jacobi = np.zeros((levels, _NODES, _NODES))
    jacobi[:, j, j - 1] = np.sqrt(j**2 * (1 - j**2 / lengths**2) / (4 * j**2 - 1))  # on [−1, 1]
    nodes, vectors = np.linalg.eigh(jacobi)
    nodes, weights = (nodes * lengths + lengths - 1) / 2, vectors[:, 0] ** 2
    nodes[0], weights[0] = np.arange(_NODES), 1 / _NODES
    return nodes, weights
