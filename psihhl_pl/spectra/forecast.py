"""A model for planning alone, from the same problem on a coarser grid.

The shots depend on how `b` and the state weigh the lowest eigenvalues, which a finer grid hardly changes. So the coarse
grid's eigenvalues stand in for the true ones, under the true clock and gates. No value is ever taken from this.
"""

import math
from functools import partial

import numpy as np

from ..errors import TooLargeError
from ..gates.states import State, as_state
from ..operators.banded import Identity
from ..operators.diffusion import Diffusion
from ..operators.field import Field, field_of
from ..operators.frame import Frame
from ..operators.grid import Grid
from .analysis import Analysis
from .compact import Measure, compact_modes
from .multilevel import FramedAnalysis, coarser, frame_measure, original_of
from .preconditioning import analyse
from .spectrum import Model, Modes, Spectrum

_POINTS = 2**16, 2**18, 2**21  # The coarse grid has the first of these sizes on which every field's blocks fit.
_LONGEST_SIDE = 1023
_SINGULAR_POINTS = 1600  # since only a dense model takes a singular matrix
# Each block of a field that repeats keeps this many points, if the coarse grid has room for that many periods.
_BLOCK_POINTS, _LEAST_PERIODS = 16, 4


def forecast_model(given: Analysis, solved: Analysis, states: tuple[State, ...]) -> Model | None:
    """Return an approximate spectral model from the same problem on a coarser grid, for planning shots only.

    `given` analyses the user's matrix and `solved` the one that the circuits invert. Return None unless A is a grid's
    operator that can be coarsened, and all the `states`, of which b is the first, are fields on that grid.
    """
    grid, in_frame = given.operator.grid(), isinstance(solved, FramedAnalysis)
    if not (grid and grid.axes and (in_frame or solved is given)) or grid.sign * grid.shift < 0:
        return None
    grid = grid.times(grid.sign)
    fields = [grid.coefficient or Field(1, grid.shape), *(field_of(original_of(x), grid.shape) for x in states)]
    for points in [_SINGULAR_POINTS] if solved.spectrum.singular else _POINTS:
        if points >= math.prod(grid.shape):
            break
        try:
            coarse, factor = (coarser(grid, points), 1.0) if in_frame else _same_domain(grid, points)
        except TooLargeError:
            continue
        found = [moved for field in fields if field and (moved := _on(field, coarse.shape))]
        if len(found) == len(fields):
            coarse = coarse._replace(coefficient=found[0])
            find = partial(_modes, coarse, in_frame, factor, found[1:], solved.spectrum, states)
            return Model(find, states=states, forecast_from=coarse.shape)
    return None


def _same_domain(grid: Grid, most_points: int) -> tuple[Grid, float]:
    """Return the same domain with fewer points, and what its eigenvalues are multiplied by to be the fine grid's."""
    longest = _LONGEST_SIDE
    while math.prod(min(side, longest) for side in grid.shape) > most_points:
        longest -= 1
    axes = []
    for axis in grid.axes:
        side, beyond = min(axis.size, longest), axis.ends.count("dirichlet") / 2
        axes.append(axis._replace(size=side, weight=axis.weight * ((side + beyond) / (axis.size + beyond)) ** 2))
    factor = max(axis.weight for axis in axes)
    return Grid(tuple(axes), grid.shift).times(1 / factor), factor


def _on(field: Field, shape: tuple[int, ...]) -> Field | None:
    """Return the field on a coarser grid, where it may repeat less often, or None if its blocks do not fit there.

    A `Field` is a piecewise constant array on a grid, and its blocks are the intervals on which it is constant.
    """
    periods = []
    for blocks, side in zip(field.blocks, shape, strict=True):
        count, scaled = len(blocks.starts), round(blocks.period * side / blocks.size)
        least = min(blocks.period, _BLOCK_POINTS * count, (side + 1) // _LEAST_PERIODS // count * count)
        periods.append(max(scaled, least))
        if periods[-1] < min(2 * count, blocks.period):
            return None
    return field.resampled(shape, periods)


def _modes(
    grid: Grid, in_frame: bool, factor: float, fields: list[Field], spectrum: Spectrum, states: tuple[State, ...]
) -> Modes:
    size = math.prod(grid.shape)
    b, *others = (as_state(field.array().ravel(), size, "a field on the coarser grid", "") for field in fields)
    if in_frame:
        return compact_modes(frame_measure(Frame(grid), [x.unit for x in (b, *others)]), spectrum, states)
    spacings, ends = [axis.weight**-0.5 for axis in grid.axes], [axis.ends for axis in grid.axes]
    analysis = analyse(Diffusion(grid.shape, grid.coefficient, spacings, ends) + grid.shift * Identity(size))
    if (model := analysis.model(b, None)) is None:
        raise TooLargeError(
            f"even a coarser grid of {grid.shape} points is past the model's limits, so there is no forecast. Use a "
            'coefficient of lower contrast, or system.preconditioned("multilevel").'
        )
    own, *parts = (model.modes.to_eigenbasis(state.unit) for state in (b, *others))
    values = model.modes.ratios * analysis.spectrum.high * factor
    values = np.where(values == 0, 0, np.clip(values, spectrum.low, spectrum.high))
    return compact_modes(
        Measure(values, np.abs(own) ** 2, [part.conj() * own for part in parts], 0.0), spectrum, states
    )
