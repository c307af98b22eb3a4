"""The spectrum of a sum over a grid's axes as a product state sees it, with no vector of the grid's size."""

from functools import partial

import numpy as np
import pennylane as qp
import scipy.fft

from ..gates.states import State, as_state
from ..operators.grid import Axis, Grid
from ..tools.arrays import TINY
from ..tools.inputs import EPS, qubits_for
from ..tools.queuing import unrecorded
from .spectrum import Model, Modes, Spectrum

_CELL = 1.125  # from one cell of eigenvalues to the next
# Two Gauss nodes in such a cell give the mean of 1/λ within 4e-6, and the root of that of 1/λ² within this.
_CELL_ERROR = 1e-5
_LISTED_MODES = 2**14  # of a long axis. Past them a sum over the modes is an integral, to 1e-9


def grid_model(grid: Grid, spectrum: Spectrum, b: State) -> Model | None:
    """Return a compact model of a few hundred eigenvalues, or None unless `b` is a product over the axes."""
    states = [None] * len(grid.axes) if b.is_uniform or not grid.axes else _factors(grid, b)
    # Cells are even in the logarithm of the distance from where the operator would be singular.
    sign = np.sign(grid.axes[0].weight if grid.axes else grid.shift)
    floors = [axis._replace(weight=abs(axis.weight)).ends()[0] for axis in grid.axes]
    values, weights = np.array([sign * grid.shift + sum(floors)]), np.ones(1)
    if states is None or values[0] < 0:
        return None
    for axis, floor, state in zip(grid.axes, floors, states, strict=True):
        own, shares = _axis_measure(axis, state)
        own, shares = _condensed(np.maximum(sign * own - floor, 0), shares)
        values, weights = _condensed(np.add.outer(values, own).ravel(), np.outer(weights, shares).ravel())
    ratios = np.where(values == 0, 0, np.clip(values / spectrum.high, 1 / spectrum.kappa, 1))
    cancelled = grid.rounding + 8 * EPS * max(-sign * grid.shift, 0)
    rounding = 2 * len(grid.axes) * _CELL_ERROR + 8 * EPS + cancelled / spectrum.low
    modes = partial(Modes, qubits_for(len(ratios)), np.arange(len(ratios)), ratios, np.eye(len(ratios)), rounding)
    return Model(modes, stand_ins={b: modes().padded(np.sqrt(weights / weights.sum()))})


def _axis_measure(axis: Axis, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return eigenvalues, and the weights on them of a unit `state`, or of the uniform one."""
    if state is not None:
        transforms = {
            "dirichlet": partial(scipy.fft.dst, type=1),
            "neumann": scipy.fft.dct,
            "periodic": scipy.fft.fft,
        }
        weights = np.abs(transforms[axis.boundary](state, norm="ortho")) ** 2
        return axis.eigenvalues(np.arange(axis.size)), weights
    if axis.boundary != "dirichlet":
        return np.zeros(1), np.ones(1)
    # Only every other mode is even. The later ones are summed by the midpoint rule, in steps of a thousandth.
    count = (axis.size + 1) // 2
    modes, widths = np.arange(min(count, _LISTED_MODES), dtype=float), np.ones(min(count, _LISTED_MODES))
    if count > _LISTED_MODES:
        edges = np.geomspace(_LISTED_MODES, count, 2 + int(1000 * np.log(count / _LISTED_MODES))) - 0.5
        modes, widths = np.r_[modes, np.sqrt(edges[1:] * edges[:-1])], np.r_[widths, np.diff(edges)]
    weights = widths / np.tan(np.pi * (2 * modes + 1) / (2 * axis.size + 2)) ** 2
    return axis.eigenvalues(2 * modes), weights / weights.sum()


def _factors(grid: Grid, b: State) -> list[np.ndarray] | None:
    """Return each axis's state, if each has wires of its own and no gate joins two."""
    widths = [qubits_for(axis.size) for axis in grid.axes]
    if b.gates is None or any(axis.size != 2**width for axis, width in zip(grid.axes, widths, strict=True)):
        return None
    owners, starts = np.repeat(np.arange(len(widths)), widths), np.cumsum([0, *widths]).tolist()
    if any(len(set(owners[gate.wires.tolist()])) > 1 for gate in b.gates):
        return None
    states = []
    for i, axis in enumerate(grid.axes):
        own = {starts[i] + wire: wire for wire in range(widths[i])}
        with unrecorded():
            gates = [gate.map_wires(own) for gate in b.gates if gate.wires and gate.wires[0] in own]
            state = as_state([qp.Identity(0), *gates], axis.size, "b", "")
        if state.entries is None:
            return None
        states.append(state.unit)
    return states


def _condensed(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the two-point Gauss rule of each cell, which keeps its first three moments."""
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
