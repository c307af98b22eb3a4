"""A grid's axes, and the spectrum of a sum over them as a product state sees it, with no vector of the grid's size."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pennylane as qp
import scipy.fft

from ..gates.states import State, as_state
from ..tools.arrays import TINY
from ..tools.inputs import qubits_for
from ..tools.queuing import unrecorded

BOUNDARIES = "dirichlet", "neumann", "periodic"

_CELL = 1.125  # from one cell of eigenvalues to the next
# Two Gauss nodes in such a cell give the mean of 1/λ within 4e-6, and the root of that of 1/λ² within this.
CELL_ERROR = 1e-5
_LISTED_MODES = 2**14  # of a long axis. Past them a sum over the modes is an integral, to 1e-9


class Axis(NamedTuple):
    """`weight` times second differences on `size` points."""

    size: int
    boundary: str
    weight: float

    def eigenvalues(self, modes: np.ndarray) -> np.ndarray:
        """By the modes' numbers from 0, in the order of the sine, cosine or Fourier transform."""
        size = self.size
        turns = {"dirichlet": (modes + 1) / (2 * size + 2), "neumann": modes / (2 * size), "periodic": modes / size}
        return 4 * self.weight * np.sin(np.pi * turns[self.boundary]) ** 2

    def ends(self) -> tuple[float, float]:
        """The least eigenvalue and the greatest, for a positive weight."""
        least, greatest = self.eigenvalues(
            np.array([0, self.size // 2 if self.boundary == "periodic" else self.size - 1])
        )
        return float(least), float(greatest)

    def measure(self, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues, and the weights on them of a unit `state`, or of the uniform one."""
        if state is not None:
            transforms = {
                "dirichlet": partial(scipy.fft.dst, type=1),
                "neumann": scipy.fft.dct,
                "periodic": scipy.fft.fft,
            }
            weights = np.abs(transforms[self.boundary](state, norm="ortho")) ** 2
            return self.eigenvalues(np.arange(self.size)), weights
        if self.boundary != "dirichlet":
            return np.zeros(1), np.ones(1)
        # Only every other mode is even. The later ones are summed by the midpoint rule, in steps of a thousandth.
        count = (self.size + 1) // 2
        modes, widths = np.arange(min(count, _LISTED_MODES), dtype=float), np.ones(min(count, _LISTED_MODES))
        if count > _LISTED_MODES:
            edges = np.geomspace(_LISTED_MODES, count, 2 + int(1000 * np.log(count / _LISTED_MODES))) - 0.5
            modes, widths = np.r_[modes, np.sqrt(edges[1:] * edges[:-1])], np.r_[widths, np.diff(edges)]
        weights = widths / np.tan(np.pi * (2 * modes + 1) / (2 * self.size + 2)) ** 2
        return self.eigenvalues(2 * modes), weights / weights.sum()


class Grid(NamedTuple):
    """The sum of the axes' operators, plus `shift` times the identity."""

    axes: tuple[Axis, ...]
    shift: float

    def measure(self, b: State) -> tuple[np.ndarray, np.ndarray] | None:
        """A few hundred eigenvalues, with weights that stand for `b`'s; None unless it is a product over the axes."""
        states = [None] * len(self.axes) if b.is_uniform else self._factors(b)
        if not (states and self.axes):
            return None
        # Cells are even in the logarithm of the distance from where the operator would be singular.
        sign = np.sign(self.axes[0].weight)
        floors = [axis._replace(weight=abs(axis.weight)).ends()[0] for axis in self.axes]
        values, weights = np.array([sign * self.shift + sum(floors)]), np.ones(1)
        if values[0] < 0:
            return None
        for axis, floor, state in zip(self.axes, floors, states, strict=True):
            own, shares = axis.measure(state)
            own, shares = _condensed(np.maximum(sign * own - floor, 0), shares)
            values, weights = _condensed(np.add.outer(values, own).ravel(), np.outer(weights, shares).ravel())
        return sign * values, weights / weights.sum()

    def _factors(self, b: State) -> list[np.ndarray] | None:
        """Each axis's state, if each has wires of its own and no gate joins two."""
        widths = [qubits_for(axis.size) for axis in self.axes]
        if b.gates is None or any(axis.size != 2**width for axis, width in zip(self.axes, widths, strict=True)):
            return None
        owners, starts = np.repeat(np.arange(len(widths)), widths), np.cumsum([0, *widths]).tolist()
        if any(len(set(owners[gate.wires.tolist()])) > 1 for gate in b.gates):
            return None
        states = []
        for i, axis in enumerate(self.axes):
            own = {starts[i] + wire: wire for wire in range(widths[i])}
            with unrecorded():
                gates = [gate.map_wires(own) for gate in b.gates if gate.wires and gate.wires[0] in own]
                state = as_state([qp.Identity(0), *gates], axis.size, "b", "")
            if state.entries is None:
                return None
            states.append(state.unit)
        return states


def _condensed(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two-point Gauss rule of each cell, which keeps its first three moments."""
    values, weights = values[weights > TINY], weights[weights > TINY]
    cells = np.unique(np.floor(np.log(np.maximum(values, 1e-300)) / np.log(_CELL)), return_inverse=True)[1]
    total = np.bincount(cells, weights)
    mean = np.bincount(cells, weights * values) / total
    away = (values - mean[cells]) / np.maximum(mean[cells], 1e-300)
    spread, skew = (np.bincount(cells, weights * away**power) / total for power in (2, 3))
    spread = np.maximum(spread, TINY)
    middle = skew / spread / 2
    half = np.sqrt(middle**2 + spread)
    nodes = np.r_[mean * (1 + middle - half), mean * (1 + middle + half)]
    return nodes, np.maximum(np.r_[total * (half + middle), total * (half - middle)], 0) / np.tile(2 * half, 2)
