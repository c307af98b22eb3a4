"""The multilevel frame of a grid (the BPX preconditioner; see arXiv:2403.19512), as a matrix and as gates.

Number the points of an axis from 1. Level m has a *hat* at each multiple c of M = 2ᵐ, with the values
max(0, 1 − |i − c|/M). It keeps the hats that touch the grid and do not reach past a Dirichlet end. In d dimensions a
column of the frame F is a product of one hat on each axis, times M^((2−d)/2). Then A⁻¹ = F·(FᵀAF)⁺·Fᵀ, and the nonzero
eigenvalues of FᵀAF hardly depend on the grid.

The register holds a column as its level, and then its centre c on each axis. Any other basis state is a zero column.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import pennylane as qp
import scipy.sparse

from ..errors import TooLargeError
from ..gates.arithmetic import And, and_of, flip_if, pattern_of
from ..gates.operation import Gate, Wire
from ..gates.registers import add_register, flip_at_least, split, to_unary
from ..tools.caching import cached_property
from ..tools.limits import check_sparse
from .diffusion import Pattern
from .field import Blocks, Field
from .grid import Axis, Grid

_MOST_HAT_SUMS = 2**20  # the most sums for a field's norm, on one level of one axis


class Frame:
    """The frame of a `grid` with Dirichlet and Neumann ends, and a shift that is not negative."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.points = grid, math.prod(grid.shape)
        # Where the shift outweighs the differences, a wider hat would only raise the normalisation.
        stiffness = (
            4 * sum(axis.weight for axis in grid.axes) * (grid.coefficient.values.min() if grid.coefficient else 1)
        )
        self.levels = 1
        while (
            2 ** (self.levels + 1) <= max(grid.shape) + 1
            and all(centres(axis, 2**self.levels) for axis in grid.axes)
            and grid.shift * 4.0**self.levels <= stiffness
        ):
            self.levels += 1
        self.level_wires = (self.levels - 1).bit_length()
        self.widths = [self._width(axis) for axis in grid.axes]
        self.qubits = self.level_wires + sum(self.widths)

    def _width(self, axis: Axis) -> int:
        """Return the number of wires for a coordinate on the `axis`, in which its hat functions' centres and edges fit.

        There is room for a hat that overhangs a Neumann low end to wrap round without meeting the grid.
        """
        widest = 2 ** (self.levels - 1)
        spill = widest if axis.ends[0] == "neumann" else 0
        return max(axis.size + spill, *(centres(axis, 2**m)[-1] for m in range(self.levels))).bit_length()

    @property
    def spans(self) -> np.ndarray:
        """The half-width 2ᵐ of the hat functions of each level m, which bounds the norm of its part of the frame."""
        return 2.0 ** np.arange(self.levels)

    @cached_property
    def _prolongations(self) -> list[scipy.sparse.csr_array]:
        """The interpolation matrices that give each coarser level's hat functions as sums of the next finer level's."""
        check_sparse(self.points, self.points, 4 * self.points, "the frame")
        weight = 2 ** (1 - len(self.grid.axes) / 2)
        lines = ([_halved(axis, 2**m) for axis in self.grid.axes] for m in range(1, self.levels))
        return [scipy.sparse.csr_array(weight * functools.reduce(scipy.sparse.kron, each)) for each in lines]

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """Return Fᵀ·vector for a grid vector or matrix, where F's columns are the hat functions of all levels."""
        parts = [vector]
        for prolongation in self._prolongations:
            parts.append(prolongation.T @ parts[-1])
        return np.concatenate(parts)

    def prolong(self, y: np.ndarray) -> np.ndarray:
        """Return the grid vector F·y: the sum of the hat functions of all levels, with the coefficients `y`."""
        ends = np.cumsum([each.shape[0] for each in self._prolongations], dtype=int)
        *finer, found = np.split(y, ends)
        for part, prolongation in zip(finer[::-1], self._prolongations[::-1], strict=True):
            found = part + prolongation @ found
        return found

    @cached_property
    def codes(self) -> np.ndarray:
        """The basis state of each hat function, in rising order: its level, then its centre on each axis."""
        found = []
        for level in range(self.levels):
            codes = np.array([level])
            for axis, width in zip(self.grid.axes, self.widths, strict=True):
                codes = np.add.outer(codes << width, np.array(centres(axis, 2**level))).ravel()
            found.append(codes)
        return np.concatenate(found)

    def restricted_norm(self, field: Field) -> float:
        """Return ‖Fᵀ·field‖ with no vector of the grid's size, from the sums of each axis's hats over its blocks."""
        total, values = 0.0, field.values / field.norm
        for level in range(self.levels):
            image = values
            for axis, blocks in zip(self.grid.axes, field.blocks, strict=True):
                image = np.tensordot(image, np.linalg.qr(_hat_sums(axis, blocks, 2**level), "r"), (0, 1))
            total += 2.0 ** (level * (2 - len(field.shape))) * np.linalg.norm(image) ** 2
        return field.norm * math.sqrt(total)

    def ancillas(self, sloped: bool) -> int:
        """Return the number of ancillas that block-encode the hat functions and, if `sloped`, their differences."""
        return sum(self.levels - 1 + sloped + sum(self._flags(i)) for i in range(len(self.widths)))

    def _flags(self, index: int) -> tuple[bool, bool, bool]:
        """Return which of three ancillas axis `index` needs to mark basis states that must be discarded.

        They mark a centre with no hat function, a hat that reaches past the high end, and a point outside the grid.
        """
        axis = self.grid.axes[index]
        return True, axis.ends[1] == "dirichlet" and axis.size + 1 < 2 ** self.widths[index], "neumann" in axis.ends

    def spread(
        self, system: list[Wire], ancillas: list[Wire], scratch: list[Wire], directions: Sequence[Pattern] | None
    ) -> list[Gate]:
        """Return gates that take a hat function's level m and centre, on `system`, to its values on the grid over 2ᵐ.

        That holds where the `ancillas` return to 0. The level's wires are unchanged, and `scratch` returns to 0. On the
        axis whose bit pattern in `directions` matches, the gates give half the hat's difference across each edge
        instead.
        """
        level, *digits = split(system, [self.level_wires, *self.widths])
        wider, rest = scratch[: self.levels - 1], scratch[self.levels - 1 :]  # wire j says that M is above 2^j
        counting, gates, spare = to_unary(level, wider), [], iter(ancillas)
        for index, (axis, digit) in enumerate(zip(self.grid.axes, digits, strict=True)):
            shift, *flags = split(spare, [len(wider) + (directions is not None), *self._flags(index)])
            gates += _flag_non_hats(axis, digit, wider, flags[0][0], flags[1], rest)
            gates += [qp.CH([wide, bit]) for wide, bit in zip(wider, reversed(digit), strict=False)]
            sloped, clean = rest[0], rest[1:]
            choice = [] if directions is None else and_of(directions[index], sloped)
            gates += [*choice, *_shifted(digit, shift, wider, sloped, clean)]
            if outside := flags[2]:
                gates += flip_at_least(axis.size, digit, outside, clean)
                if axis.ends[1] == "dirichlet" and directions is not None:  # whose own edge stays
                    gates += flip_if({sloped: 1} | pattern_of(axis.size, digit), outside[0], clean)
            gates += choice
        return [*counting, *gates, *counting[::-1]]


def centres(axis: Axis, span: int) -> range:
    """Return the points, counted from 1, at which the axis's hat functions of half-width `span` are centred."""
    low, high = axis.ends
    stop = axis.size + 2 - span if high == "dirichlet" else axis.size + span
    return range(0 if low == "neumann" and span > 1 else span, stop, span)


def _halved(axis: Axis, span: int) -> scipy.sparse.csr_array:
    """Return a matrix whose columns give the axis's hat functions of half-width `span` in those of half that width."""
    fine, coarse = centres(axis, span // 2), centres(axis, span)
    middles = (np.arange(len(coarse)) * span + coarse.start - fine.start) // fine.step
    rows, columns = np.add.outer(middles, [-1, 0, 1]).ravel(), np.arange(len(coarse)).repeat(3)
    inside = (rows >= 0) & (rows < len(fine))
    entries = np.tile([0.5, 1, 0.5], len(coarse))
    return scipy.sparse.csr_array((entries[inside], (rows[inside], columns[inside])), (len(fine), len(coarse)))


def _flag_non_hats(
    axis: Axis, centre: list[Wire], wider: list[Wire], no_hat: Wire, past_end: list[Wire], clean: list[Wire]
) -> list[Gate]:
    """Return gates that mark the values of the register `centre` at which this level has no hat function on the axis.

    `wider` holds the level m in unary. `no_hat` is flipped if the centre is no multiple of 2ᵐ or lies on a Dirichlet
    low end, and `past_end`, if given, if the hat reaches past the high end. The `clean` work wires start and end at 0.
    """
    low_bits, gates = list(zip(wider, reversed(centre), strict=False)), []
    if wider:
        ands = [And(wires=[*pair, spare]) for pair, spare in zip(low_bits, clean, strict=False)]
        none = flip_if(dict.fromkeys(clean[: len(ands)], 0), no_hat, clean[len(ands) :])
        gates += [*ands, *none, qp.X(no_hat), *ands]
    if axis.ends[0] == "dirichlet":
        gates += flip_if(dict.fromkeys(centre, 0), no_hat, clean)
    if past_end:
        last_point = [qp.CNOT(pair) for pair in low_bits]  # c + M − 1
        gates += [*last_point, *flip_at_least(axis.size + 1, centre, past_end, clean), *last_point]
    return gates


def _shifted(box: list[Wire], shift: list[Wire], wider: list[Wire], sloped: Wire, clean: list[Wire]) -> list[Gate]:
    """Return gates that turn a box function of width M = 2ᵐ on the register `box` into a hat, by averaging M shifts.

    `wider` holds m in unary, `shift` holds ancillas and `clean` work wires. Where the wire `sloped` is 1, the gates
    give half the difference of two boxes M apart instead. Points are then numbered from 0, and an edge by the point
    above it.
    """
    bits, uses, marking, signs = shift[::-1], wider, list[Gate](), list[Gate]()
    if len(shift) > len(wider):
        # A bit of the shift is used if it is below M, or for a slope if it is M.
        uses, clean, signs = clean[: len(bits)], clean[len(bits) :], [qp.CZ([sloped, bit]) for bit in bits]
        marking = [
            qp.CNOT([sloped, uses[0]]),
            *(And(wires=[sloped, *pair]) for pair in zip(wider, uses[1:], strict=True)),
        ]
        marking += [qp.CNOT(pair) for pair in zip(wider, uses, strict=False)]
    spreading, negation = [qp.CH(pair) for pair in zip(uses, bits, strict=True)], [qp.X(x) for x in (*box, sloped)]
    subtraction = [*negation, *add_register(shift, sloped, box, clean), *negation]
    return [*marking, *spreading, *signs, *subtraction, *spreading, *marking[::-1]]


def _hat_sums(axis: Axis, blocks: Blocks, span: int) -> np.ndarray:
    """Return the sums of the axis's hat functions of half-width `span` over each constant interval in `blocks`.

    There is a column for each interval. Hats with equal sums share a row, which is multiplied by the root of their
    number, so that a few rows stand for them all.
    """
    own, period = centres(axis, span), blocks.period
    count = (own.stop - own.start - 1) // span + 1
    edges = min(count, 2), max(count - 2, min(count, 2))  # the hats before and from these may be cut off by an end
    inner, cycle = edges[1] - edges[0], period // math.gcd(period, span)
    length, first = min(inner, cycle), own.start + edges[0] * span
    periods = range((first - span) // period, (first + (length + 1) * span) // period + 1)
    if min(length, 4 * (periods.stop - periods.start) * len(blocks.starts)) * len(blocks.starts) > _MOST_HAT_SUMS:
        raise TooLargeError(
            f"a field with {len(blocks.starts)} blocks in a period of {period:,} meets the frame's hats in too many "
            "ways. Give it fewer blocks, or a period that is a power of two."
        )
    changes = (
        set(range(length)) if length <= 4 * (periods.stop - periods.start) * len(blocks.starts) else {0, inner % cycle}
    )
    for cut in () if len(changes) == length else (k * period + x for k in periods for x in blocks.starts):
        changes.update(range((cut - first) // span - 1, (cut - first) // span + 3))
    kinds = sorted(k for k in changes if 0 <= k < length)
    runs = zip(kinds, [*kinds[1:], length], strict=False)
    repeats = {edges[0] + k: (stop - k) * (inner // cycle + (k < inner % cycle)) for k, stop in runs}
    repeats |= dict.fromkeys([*range(edges[0]), *range(edges[1], count)], 1)
    middles = np.array([own.start + k * span for k in repeats], object)[:, None]
    sums = (
        _twice_summed(blocks, middles + span)
        - 2 * _twice_summed(blocks, middles)
        + _twice_summed(blocks, middles - span)
    )
    return sums.astype(float) / span * np.sqrt(np.array(list(repeats.values()), float))[:, None]


def _twice_summed(blocks: Blocks, places: np.ndarray) -> np.ndarray:
    """Return Σ max(place − i, 0) over each block's points i, counted from 1, in exact integers.

    A hat is the second difference of such ramps.
    """
    starts, period = np.array(blocks.starts, object), blocks.period
    lengths = np.array([*blocks.starts[1:], period], object) - starts
    reach = np.minimum(np.maximum(places, 0), blocks.size)
    whole, rest = reach // period, np.minimum(np.maximum(reach % period - starts, 0), lengths)
    count = whole * lengths + rest
    total = whole * (lengths * (2 * starts + lengths + 1) // 2) + lengths * period * (whole * (whole - 1) // 2)
    return count * places - total - rest * whole * period - rest * (2 * starts + rest + 1) // 2
