"""The spectrum of a Laplacian plus a multiple of the identity, as piecewise constant vectors (fields) see it.

An eigenvalue is a sum of one from each axis, which is counted here from that axis's least. The lowest sums are listed.
For all others, each axis's eigenvalues are shared out between the two nearest nodes of a geometric scale, and so is
each sum of two nodes. Weights stay positive, and no node lies under the least sum.

No vector of the grid's size is formed.
"""

import functools
import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pennylane as qp
import scipy.fft
import scipy.sparse

from ..gates.states import State, as_state
from ..operators.field import Field, field_of
from ..operators.grid import Axis, Grid
from ..tools.inputs import EPS, qubits_for
from ..tools.queuing import unrecorded
from .compact import Measure, compact_modes
from .spectrum import Model, Modes, Spectrum

_STEP = 1.005  # the ratio of one node to the one before
_SHARING_ERROR = 1e-5  # the relative error that sharing out leaves in the mean and the RMS of 1/λ
# Adding a node that is more than this many nodes below another moves that other by less than one step.
_NEAR = math.ceil(-math.log(_STEP - 1) / math.log(_STEP))
_LONGEST_AXIS, _SHORTENED = 2**21, 2**20 - 1
_MOST_LISTED = 2**22  # the most of the lowest sums that are listed one by one
_MOST_RANK, _MOST_CORE = 16, 32  # a field's greatest rank on one axis, and over all axes but the first


class _Tensor(NamedTuple):
    """A unit state, as a small `core` whose index on each axis chooses a column of that axis's `factors`."""

    core: np.ndarray
    factors: list[np.ndarray]
    error: float = 0.0


def grid_model(grid: Grid, spectrum: Spectrum, states: tuple[State, ...]) -> Model | None:
    """Return a spectral model of a shifted Laplacian that gives ⟨state|f(A)|b⟩ without any vector of the grid's size.

    b is the first of the `states`, and `spectrum` holds A's bounds. Return None if the coefficient varies, if too many
    eigenvalues must be listed, or if a state is no short sum of products over the axes.
    """
    if grid.coefficient or (states[1:] and not grid.axes):
        return None
    upright = grid.times(grid.sign)
    listed = math.prod(2 * axis.count_below(axis.extremes()[0] + _listed_below(upright)) for axis in upright.axes)
    tensors = [found for state in states if grid.axes and (found := _as_tensor(grid, state))]
    if grid.axes and (listed > _MOST_LISTED or len(tensors) < len(states)):
        return None
    return Model(partial(_modes, upright, grid.sign * spectrum.sign, spectrum, states, tensors), states=states)


def _modes(grid: Grid, sign: int, spectrum: Spectrum, states: tuple[State, ...], tensors: list[_Tensor]) -> Modes:
    error = 8 * EPS + (grid.rounding + 8 * EPS * max(-grid.shift, 0)) / spectrum.low
    if not grid.axes:
        return compact_modes(Measure(np.array([sign * grid.shift]), np.ones(1), [], error), spectrum, states)
    unit = max(axis.weight for axis in grid.axes)  # in which no eigenvalue underflows
    scaled = Grid(tuple(axis._replace(weight=axis.weight / unit) for axis in grid.axes), grid.shift / unit)
    sums, (weights, *overlaps) = _eigenvalue_sums(scaled, tensors)
    # A negative shift magnifies the error, by up to four times where the sums are not listed.
    error += len(grid.axes) * _SHARING_ERROR * (2 if grid.shift >= 0 else 5) + sum(each.error for each in tensors)
    values = unit * sums + sum(axis.extremes()[0] for axis in grid.axes) + grid.shift
    return compact_modes(Measure(sign * values, weights.real, overlaps, error), spectrum, states)


def _listed_below(grid: Grid) -> float:
    """Return how far above its least an axis's eigenvalue may lie and still be treated exactly, without binning.

    That covers the lowest mode, and the modes that a negative shift brings near 0.
    """
    top = sum(axis.extremes()[1] for axis in grid.axes)
    return max(-4 * grid.shift if -grid.shift < 2 * top else 0, _least_positive(grid) / 2)


def _least_positive(grid: Grid) -> float:
    values = [value for axis in grid.axes for value in axis.eigenvalues(np.arange(min(axis.size, 2))) if value > 0]
    return float(min(values, default=1.0))


def _eigenvalue_sums(grid: Grid, tensors: list[_Tensor]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the grid's eigenvalues less the least, and each state's overlap with the first state at each of them.

    `tensors` holds the states in Tucker form. The lowest eigenvalues are exact, and the rest are binned geometrically.
    """
    limit, floor = _listed_below(grid), _least_positive(grid) * _SHARING_ERROR
    top = max(sum(axis.extremes()[1] for axis in grid.axes), floor)
    nodes = floor * _STEP ** np.arange(int(math.log(top / floor) / math.log(_STEP)) + 3 * len(grid.axes))
    values = [_eigenvalues(axis, len(factor)) for axis, factor in zip(grid.axes, tensors[0].factors, strict=True)]
    sharings, low = [_sharing(each, nodes) for each in values], [each <= limit for each in values]
    transformed = [[_in_modes(*pair) for pair in zip(grid.axes, each.factors, strict=True)] for each in tensors]

    def shared(state: int, kept: Sequence[np.ndarray | slice]) -> np.ndarray:
        """Return the overlap of state number `state` with b in each eigenvalue bin, from each axis's `kept` modes."""
        table = np.multiply.outer(tensors[state].core.conj(), tensors[0].core)
        table = table.transpose([x for axis in range(len(values)) for x in (axis, len(values) + axis)]).reshape(1, -1)
        for axis, (sharing, modes) in enumerate(zip(sharings, kept, strict=True)):
            own, first, part = transformed[state][axis][modes], transformed[0][axis][modes], sharing[:, modes]
            weights = np.hstack([part @ (column.conj()[:, None] * first) for column in own.T])
            table = table.reshape(len(table), weights.shape[1], -1)
            table = _added(table, weights, nodes) if axis else weights @ table[0]
        return table[:, 0]

    def listed(state: int) -> np.ndarray:
        found = tensors[state].core
        for factor, modes in zip(transformed[state], low, strict=True):
            found = np.tensordot(found, factor[modes], (0, 1))
        return found.ravel()

    overlaps = [shared(state, [slice(None)] * len(values)) for state in range(len(tensors))]
    if not all(modes.any() for modes in low):
        return nodes, overlaps
    counted_twice = [shared(state, low) for state in range(len(tensors))]
    real = (nodes > limit / _STEP ** (len(values) + 1)) & (
        abs(overlaps[0] - counted_twice[0]) > 1e-12 * abs(overlaps[0])
    )
    sums = functools.reduce(np.add.outer, [each[modes] for each, modes in zip(values, low, strict=True)]).ravel()
    return np.r_[sums, nodes[real]], [
        np.r_[listed(state).conj() * listed(0), (overlap - twice)[real]]
        for state, (overlap, twice) in enumerate(zip(overlaps, counted_twice, strict=True))
    ]


def _sharing(values: np.ndarray, nodes: np.ndarray) -> scipy.sparse.csc_array:
    """Return the matrix that shares each value's weight between the nodes on either side, and so keeps its mean."""
    below = np.maximum(np.searchsorted(nodes, values, "right") - 1, 0)
    up = np.maximum(values / nodes[below] - 1, 0) / (_STEP - 1)
    entries, rows = np.column_stack([1 - up, up]).ravel(), np.column_stack([below, below + 1]).ravel()
    return scipy.sparse.csc_array((entries, rows, 2 * np.arange(len(values) + 1)), (len(nodes), len(values)))


def _added(table: np.ndarray, weights: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Return the weights at the nodes after adding one more axis's eigenvalues to the sums in `table`.

    The sum of each two nodes has the weight Σₖ `table[node, k, …]`·`weights[node, k]`, and is shared out in turn.
    """
    count, product = len(nodes), partial(np.einsum, "nkr,nk->nr")
    found = np.zeros((count + _NEAR, table.shape[2]), np.result_type(table, weights))
    for gap in range(min(_NEAR, count)):
        pairs = product(table[gap:], weights[: count - gap]) + (product(table[:-gap], weights[gap:]) if gap else 0)
        steps = int(math.log1p(_STEP**-gap) / math.log(_STEP))
        up = ((1 + _STEP**-gap) / _STEP**steps - 1) / (_STEP - 1)
        found[gap + steps : count + steps] += (1 - up) * pairs
        found[gap + steps + 1 : count + steps + 1] += up * pairs

    def far_below(array: np.ndarray, power: int) -> np.ndarray:
        return np.cumsum((array.T * nodes**power).T, axis=0)[:-_NEAR]

    pairs, means = (
        product(table[_NEAR:], far_below(weights, power)) + product(far_below(table, power), weights[_NEAR:])
        for power in (0, 1)
    )
    up = means / nodes[_NEAR:, None] / (_STEP - 1)
    found[_NEAR:count] += pairs - up
    found[_NEAR + 1 : count + 1] += up
    return found[:count]


def _eigenvalues(axis: Axis, count: int) -> np.ndarray:
    """Return the eigenvalues of an axis's modes, less the least, in the order of a transform of `count` points."""
    modes = np.arange(count)
    values = axis.eigenvalues(np.minimum(modes, count - modes) if axis.boundary == "periodic" else modes)
    return values - values[0]


def _in_modes(axis: Axis, columns: np.ndarray) -> np.ndarray:
    """Return each column's amplitudes on the axis's eigenvectors."""
    if axis.ends[0] == axis.ends[1]:
        transform = {"dirichlet": partial(scipy.fft.dst, type=1), "neumann": scipy.fft.dct, "periodic": scipy.fft.fft}
        return transform[axis.boundary](columns, axis=0, norm="ortho")
    # Mirrored at its Neumann end, the axis has two Dirichlet ends, and only the even modes.
    columns = columns if axis.ends[0] == "dirichlet" else columns[::-1]
    return scipy.fft.dst(np.vstack([columns, columns[::-1]]), type=1, axis=0, norm="ortho")[::2] / 2**0.5


def _as_tensor(grid: Grid, state: State) -> _Tensor | None:
    field = field_of(state, grid.shape)
    return _field_tensor(field) if field else _product_tensor(grid, state)


def _field_tensor(field: Field) -> _Tensor | None:
    """Return the normalised field in Tucker form, a small core with a matrix for each axis, or None if too large.

    A very long axis is resampled to fewer points, which keeps the smooth modes' amplitudes. If the field repeats along
    such an axis, the result is None too.
    """
    long = [blocks for blocks in field.blocks if blocks.size > _LONGEST_AXIS]
    if any(blocks.period < blocks.size for blocks in long):
        return None
    sides = [_SHORTENED if side > _LONGEST_AXIS else side for side in field.shape]
    field = field.resampled(sides, [min(x.period, side) for x, side in zip(field.blocks, sides, strict=True)])
    core, factors = field.values / field.norm, []
    for blocks in field.blocks:
        columns, sizes, _ = np.linalg.svd(core.reshape(len(core), -1), full_matrices=False)
        columns = columns[:, sizes > 1e-13 * sizes[0]]
        if columns.shape[1] > _MOST_RANK:
            return None
        core = np.tensordot(core, columns.conj(), (0, 0))
        factors.append(columns[blocks.of(np.arange(blocks.size))])
    error = 4 * sum(len(blocks.starts) for blocks in long) / _SHORTENED
    return _Tensor(core, factors, error) if core[0].size <= _MOST_CORE else None


def _product_tensor(grid: Grid, state: State) -> _Tensor | None:
    """Return the state of gates that each stay on one axis, if each axis has wires of its own."""
    widths = [qubits_for(side) for side in grid.shape]
    if state.gates is None or any(side != 2**width for side, width in zip(grid.shape, widths, strict=True)):
        return None
    owners, starts = np.repeat(np.arange(len(widths)), widths), np.cumsum([0, *widths]).tolist()
    if any(len(set(owners[gate.wires.tolist()])) > 1 for gate in state.gates):
        return None
    factors = []
    for axis, side in enumerate(grid.shape):
        own = {starts[axis] + wire: wire for wire in range(widths[axis])}
        with unrecorded():
            gates = [x.map_wires(own) for x in state.gates if (x.wires[0] in own if x.wires else axis == 0)]
            factor = as_state([qp.Identity(0), *gates], side, "the state", "")
        if factor.entries is None:
            return None
        factors.append(factor.unit[:, None])
    return _Tensor(np.ones((1,) * len(factors)), factors)
