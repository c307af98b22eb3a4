"""A small array that stands for a large one, and the gates that prepare it as a state."""

import hashlib
import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from numpy.typing import ArrayLike

from ..errors import InputError, TooLargeError
from ..gates.arithmetic import add, divide, pattern_of
from ..gates.operation import Gate, Wire
from ..gates.preparation import prepare, uniform
from ..gates.registers import conjunction, controlled, flip_at_least, split, to_digits
from ..gates.states import Recipe, State
from ..tools.caching import cached_property
from ..tools.inputs import as_array, brief, length, qubits_for, shape_of, whole_number
from ..tools.limits import MAX_FIELD_VALUES, MAX_ROWS, MAX_SPARSE_DIMENSION


class Blocks(NamedTuple):
    """The intervals, or blocks, on which a piecewise constant array is constant along one axis of `size` points.

    The pattern repeats every `period` points, and `starts` holds the first point of each block within a period.
    """

    size: int
    period: int
    starts: tuple[int, ...]

    def of(self, points: Any) -> Any:
        """Return, for each of the `points`, the index of the constant interval that holds it within its period."""
        return np.searchsorted(self.starts, points % self.period, "right") - 1

    def counts(self) -> list[int]:
        """Return the number of points in each block, over all periods."""
        whole, rest = divmod(self.size, self.period)
        ends = zip(self.starts, (*self.starts[1:], self.period), strict=True)
        return [whole * (stop - start) + min(max(rest - start, 0), stop - start) for start, stop in ends]

    @property
    def needs_division(self) -> bool:
        """Whether a coordinate modulo the period takes a division: the field repeats, and not by a power of two."""
        return self.period < self.size and self.period.bit_count() > 1

    @property
    def index_wires(self) -> int:
        """The number of extra wires that number a point's constant interval, or 0 if its coordinate's bits do so."""
        step = self.starts[1] if self.starts[1:] else 1
        aligned = step.bit_count() == 1 and self.starts == tuple(range(0, step * len(self.starts), step))
        return 0 if aligned else qubits_for(len(self.starts))

    def place_wires(self, number: Sequence[Wire]) -> list[Wire]:
        """Return the wires of the register `number` that hold the coordinate modulo the period, after any division."""
        reduced = self.needs_division or self.period.bit_count() == 1
        return list(number[-qubits_for(self.period) :] if reduced else number)

    def find_index(self, place: Sequence[Wire], index: Sequence[Wire], clean: Sequence[Wire]) -> list[Gate]:
        """Return gates that XOR into the register `index` the number of the constant interval that holds a position.

        The register `place` holds that position within the period. The `clean` work wires start and end at 0.
        """
        gates = []
        for block, start in enumerate(self.starts[1:], 1):
            changed = [wire for wire, bit in pattern_of(block ^ (block - 1), index).items() if bit]
            gates += flip_at_least(start, place, changed, clean)
        return gates


class Field(Recipe):
    """A small array that stands for a large one: a material, a source or a region on a grid of any size.

    On each axis, entry ``i`` is ``values[(i % period) * len(values) // period]``. A field may be ``b``, the state of an
    ``Overlap``, or the coefficient of a ``Diffusion``. Its gates grow with ``values`` and with the logarithm of
    ``shape``.

    Args:
        values: the small array, with as many axes as ``shape`` and 65,536 entries at most.
        shape: the points on each axis: a whole number, or a tuple whose last axis runs fastest.
        period: the number of points after which the values repeat, for all axes or for each. By default it is the side.

    Raises:
        InputError: if a value is not finite, or the shapes do not fit.
        TooLargeError: if ``values`` has too many entries.

    >>> ph.operators.Field([1, 10], 6, period=4).array()
    array([ 1.,  1., 10., 10.,  1.,  1.])
    """

    def __init__(
        self, values: ArrayLike, shape: int | Sequence[int], period: int | Sequence[int] | None = None
    ) -> None:
        if math.prod(shape_of(values)) > MAX_FIELD_VALUES:
            raise TooLargeError(
                f"a field's small array has {math.prod(shape_of(values)):,} entries, and the limit is "
                f"{MAX_FIELD_VALUES:,}. Give a coarser one, or give the whole array in place of the Field."
            )
        self._set(as_array(values, "the field's values"), as_shape(shape), period)

    @classmethod
    def whole(cls, values: np.ndarray) -> "Field":
        """Return the field that has one point for each of these checked values, however many they are."""
        field = cls.__new__(cls)
        field._set(values, values.shape, None)
        return field

    def _set(self, values: np.ndarray, shape: tuple[int, ...], period: Any) -> None:
        values = values.reshape((1,) * len(shape)) if values.ndim == 0 else values
        if values.ndim != len(shape):
            raise InputError(
                f"the field's values have shape {values.shape}, but its grid is {shape}. Give them as many axes."
            )
        periods = [
            side if given is None else whole_number(given, "period", 1, MAX_ROWS)
            for side, given in zip(shape, for_each_axis(period, len(shape), "period"), strict=True)
        ]
        self._place(values, shape, periods, [Blocks(count, count, tuple(range(count))) for count in values.shape])

    def resampled(self, shape: Sequence[int], periods: Sequence[int]) -> "Field":
        """Return the same pattern of blocks on another grid, with other periods."""
        field = Field.__new__(Field)
        field._place(self.values, tuple(shape), periods, self.blocks)
        return field

    def _place(
        self, values: np.ndarray, shape: tuple[int, ...], periods: Sequence[int], patterns: Sequence[Blocks]
    ) -> None:
        """Store in this `Field` a piecewise constant array of that `shape`, rescaled from a repeating pattern.

        On each axis, `patterns` divides one period into intervals, and `values` has one entry for each interval. The
        intervals are stretched in proportion, so that the pattern repeats after that axis's number of grid points in
        `periods`. Intervals left with no grid point are dropped, and an axis along which nothing varies gets one
        interval.
        """
        axes = []
        for axis, (size, period, pattern) in enumerate(zip(shape, periods, patterns, strict=True)):
            # Of the blocks that get one start, the last holds.
            blocks = {-(-start * period // pattern.period): index for index, start in enumerate(pattern.starts)}
            blocks = {start: index for start, index in blocks.items() if start < min(period, size)}
            values = values.take(list(blocks.values()), axis)
            if (values == values.take([0], axis)).all():
                values, blocks, period = values.take([0], axis), {0: 0}, size
            axes.append(Blocks(size, min(period, size), tuple(blocks)))
        values.flags.writeable = False
        self.values, self.shape, self.blocks, self.size = values, shape, tuple(axes), math.prod(shape)

    def array(self) -> np.ndarray:
        """Return the large array that the field stands for, which has the field's ``shape``.

        Raises:
            TooLargeError: if it has more than 2²⁴ entries.
        """
        if self.size > MAX_SPARSE_DIMENSION:
            raise TooLargeError(
                f"the field has {self.size:,} entries, and {MAX_SPARSE_DIMENSION:,} at most are listed. Look at the "
                "same values on a smaller grid."
            )
        return self.values[np.ix_(*(blocks.of(np.arange(blocks.size)) for blocks in self.blocks))]

    def __mul__(self, factor: complex) -> "Field":
        if not isinstance(factor, numbers.Number):
            return NotImplemented
        field = Field.__new__(Field)
        values = as_array(self.values * factor, "the field's values")
        field._place(values, self.shape, [blocks.period for blocks in self.blocks], self.blocks)
        return field

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> "Field":
        return self * (1 / divisor)

    def __repr__(self) -> str:
        periods = tuple(blocks.period for blocks in self.blocks)
        repeat = "" if periods == self.shape else f", period={periods[0] if len(set(periods)) == 1 else periods}"
        values = self.values.tolist() if self.values.size <= 9 else f"[{'×'.join(map(str, self.values.shape))} values]"
        return f"Field({values}, {self.shape}{repeat})"

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.blocks}{self.values.dtype}".encode() + self.values.tobytes()).hexdigest()

    @property
    def real(self) -> bool:
        """Whether all its values are real."""
        return not np.iscomplexobj(self.values)

    @cached_property
    def norm(self) -> float:
        """The Euclidean length of the large array, found without listing it."""
        return length(_weighted(self.values, self.blocks))

    @property
    def widths(self) -> list[int]:
        """The number of wires that hold each axis's coordinate."""
        return [qubits_for(side) for side in self.shape]

    @cached_property
    def _segments(self) -> tuple[np.ndarray, tuple[Blocks, ...]]:
        """The field's values and each axis's constant intervals, with a cut where an incomplete last period ends.

        All the positions of one interval then occur equally often along the axis.
        """
        values, axes = self.values, []
        for axis, blocks in enumerate(self.blocks):
            starts = tuple(sorted({*blocks.starts, blocks.size % blocks.period}))
            values = values.take(blocks.of(np.array(starts)), axis)
            axes.append(blocks._replace(starts=starts))
        return values, tuple(axes)

    @property
    def digit_ancillas(self) -> int:
        """The number of ancillas that `in_digits` needs."""
        return sum(_index_width(blocks) + blocks.needs_division for blocks in self._segments[1])

    @property
    def ancillas(self) -> int:  # type: ignore[override]
        """The number of ancillas that its preparation borrows, and returns to 0."""
        return sum(self.widths) - qubits_for(self.size) + self.digit_ancillas

    def gates(self, ancillas: list[Wire], scratch: list[Wire], system: list[Wire], control: list[Wire]) -> list[Gate]:
        number, clean = [*ancillas[self.digit_ancillas :], *system], scratch[len(control) :]
        gates = self.in_digits(ancillas[: self.digit_ancillas], clean, split(number, self.widths))
        flattening = to_digits(list(zip(self.shape, self.widths, strict=True))[1:], number, clean)[::-1]
        return controlled([*gates, *flattening], control, *scratch[: len(control)])

    def in_digits(self, ancillas: list[Wire], clean: list[Wire], digits: Sequence[list[Wire]]) -> list[Gate]:
        """Return the gates that prepare the field with each axis's coordinate on wires of its own.

        They first choose a block on each axis, then spread over its points, and last clear the block's number.
        """
        (values, axes), spare = self._segments, iter(ancillas)
        coordinates = [
            [*(next(spare) for _ in range(x.needs_division)), *own] for x, own in zip(axes, digits, strict=True)
        ]
        indices, spreads = [], []
        for axis, (blocks, number) in enumerate(zip(axes, coordinates, strict=True)):
            place, step = blocks.place_wires(number), _even_step(blocks)
            if step:
                low = step.bit_length() - 1
                indices.append(place[: len(place) - low][-qubits_for(len(blocks.starts)) :])
                spreads += [qp.Hadamard(wire) for wire in place[len(place) - low :]]
            else:
                indices.append([next(spare) for _ in range(_index_width(blocks))])
                used = np.count_nonzero(np.moveaxis(values, axis, 0).reshape(len(blocks.starts), -1), axis=1)
                spreads += _over_blocks(blocks, used, indices[-1], place, clean)
            spreads += _over_periods(blocks, number, clean)
        padding = [(0, 2 ** len(index) - count) for index, count in zip(indices, values.shape, strict=True)]
        amplitudes = np.pad(_weighted(values, axes) / self.norm, padding).ravel()
        if len(amplitudes) == 1:
            return [qp.GlobalPhase(-np.angle(amplitudes[0]), wires=digits[0][0]), *spreads]
        return [*prepare(amplitudes, [wire for index in indices for wire in index]), *spreads]


def _weighted(values: np.ndarray, axes: Sequence[Blocks]) -> np.ndarray:
    """Return a piecewise constant field's `values`, each times the root of the number of grid points that have it.

    `axes` says how each axis is divided among the values. The result has the norm of the whole field.
    """
    for roots in np.ix_(*(np.sqrt(np.array(blocks.counts(), float)) for blocks in axes)):
        values = values * roots
    return values


def _even_step(blocks: Blocks) -> int:
    """Return the length of the blocks if there are several of one length that is a power of two, and else 0."""
    step = blocks.period // len(blocks.starts)
    even = blocks.starts == tuple(range(0, blocks.period, step)) and blocks.period % step == 0
    return step if even and blocks.starts[1:] and step.bit_count() == 1 else 0


def _index_width(blocks: Blocks) -> int:
    return 0 if _even_step(blocks) or len(blocks.starts) == 1 else qubits_for(len(blocks.starts))


def _over_blocks(
    blocks: Blocks, used: np.ndarray, index: list[Wire], place: list[Wire], clean: list[Wire]
) -> list[Gate]:
    """Return gates that put the register `place` in a uniform superposition over one interval of an axis's period.

    The register `index` numbers that interval among `blocks`, and is then reset to 0. Only the intervals marked in
    `used` get gates. The `clean` work wires start and end at 0.
    """
    if not index:
        return uniform(blocks.period, place)
    gates, rest, stops = [], clean[len(index) - 1 :], (*blocks.starts[1:], blocks.period)
    for block in np.flatnonzero(used).tolist():
        (test, chosen), start = conjunction(pattern_of(block, index), clean), blocks.starts[block]
        gates += [*test, *controlled(uniform(stops[block] - start, place), [chosen], *rest[:1])]
        gates += [*add(start, place, rest, [chosen]), *test[::-1]]
    return [*gates, *blocks.find_index(place, index, clean)]


def _over_periods(blocks: Blocks, number: list[Wire], clean: list[Wire]) -> list[Gate]:
    """Return gates that take a position within one period to a uniform superposition of its repeats along the axis.

    The register `number` holds the position at first and the grid coordinate at the end. `blocks` gives the axis's size
    and period, and the `clean` work wires start and end at 0.
    """
    if blocks.period == blocks.size:
        return []
    place, (whole, rest) = blocks.place_wires(number), divmod(blocks.size, blocks.period)
    periods = number[: -len(place)]
    gates = uniform(whole, periods)
    if rest:
        late, *others = clean
        test = flip_at_least(rest, place, [late], others)
        more = controlled(uniform(whole + 1, periods), [late], *others[:1])
        gates = [*test, *controlled(gates, [late], *others[:1]), qp.X(late), *more, qp.X(late), *test]
    return [*gates, *divide(blocks.period, number, len(place), clean)[::-1]]


def field_of(state: State, shape: tuple[int, ...]) -> Field | None:
    """Return the `state` as a `Field` on a grid of that `shape`, or None unless it is such a field or is uniform."""
    if state.is_uniform:
        return Field(1, shape)
    return state.recipe if isinstance(state.recipe, Field) and state.recipe.shape == shape else None


def as_shape(shape: Any) -> tuple[int, ...]:
    sides = tuple(whole_number(side, "a side of the grid", 1, MAX_ROWS) for side in for_each_axis(shape, 0, "shape"))
    whole_number(math.prod(sides), "the number of points", 1, MAX_ROWS)
    return sides


def for_each_axis(given: Any, axes: int, name: str) -> list[Any]:
    """Return the setting `given` as a list with an item for each of that many `axes`, repeating a single value.

    If `axes` is 0, any length will do. A list of the wrong length raises an InputError that calls the setting `name`.
    """
    if not (isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0):
        return [given] * max(axes, 1)
    if not len(given) or axes not in (0, len(given)):
        raise InputError(f"{name} is {brief(given)}. Give one, or one for each of the grid's axes.")
    return list(given)
