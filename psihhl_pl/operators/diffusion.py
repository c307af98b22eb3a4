"""Diffusion through a material that varies: the operator −∇·(k∇u), as the product G†G with G = √k·∇."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse

from ..errors import InputError
from ..gates.arithmetic import divide, exchange_with_zero, flip_if, increment, pattern_of
from ..gates.operation import Gate, Wire
from ..gates.preparation import prepare
from ..gates.registers import conjunction, split
from ..tools.inputs import as_array, qubits_for, shape_of
from ..tools.limits import check_sparse
from ..tools.matrices import Entries
from .base import Operator, check_finite
from .combining import Factor, gram, in_digits, scaled
from .encoding import Encoding
from .facts import SpectralFacts
from .field import Blocks, Field
from .grid import Grid, as_axes, settings_text
from .laplacian import Laplacian

Pattern = Mapping[Wire, int]


class Diffusion(Operator):
    """``−∇·(k∇u)`` by finite differences, for a coefficient ``k`` that may vary. With ``k = 1`` it is ``Laplacian``.

    The edge between two points takes the harmonic mean of their coefficients, and an edge to a Dirichlet end takes its
    point's own. The bounds are the Laplacian's times the least and the greatest coefficient, and a shot takes about √κ
    queries.

    Args:
        shape: the points on each axis: a whole number, or a tuple whose last axis runs fastest.
        coefficient: a number above 0, an array of ``shape``, or a ``Field`` of ``shape``. The gates of an array grow
            with its entries, and those of a ``Field`` with its small array.
        spacing: the distance between points; one number, or one for each axis.
        boundary: the boundary conditions, as for ``Laplacian``.

    Raises:
        InputError: if the coefficient is not positive and finite, or does not have that shape; or if ``Laplacian``
            would refuse the other arguments.

    >>> ph.operators.Diffusion(3, [1, 1, 3], boundary=("dirichlet", "neumann")).matrix().toarray()
    array([[ 2. , -1. ,  0. ],
           [-1. ,  2.5, -1.5],
           [ 0. , -1.5,  1.5]])
    """

    real = True

    def __init__(
        self,
        shape: int | Sequence[int],
        coefficient: Any,
        spacing: float | Sequence[float] = 1.0,
        boundary: Any = "dirichlet",
    ) -> None:
        self._laplacian = Laplacian(shape, spacing, boundary)
        self.shape, self._axes = self._laplacian.shape, as_axes(shape, spacing, boundary)
        self._field = _as_coefficient(coefficient, tuple(axis.size for axis in self._axes))
        self._least, self._greatest = float(self._field.values.min()), float(self._field.values.max())
        check_finite(self._greatest * self._laplacian.norm_bound)

    def matrix(self) -> Entries:
        return grid_matrix(self.grid())

    def parameters(self) -> tuple[object, ...]:
        return *self._laplacian.parameters(), self._field.digest

    def spectral_facts(self) -> SpectralFacts:
        eigenvalues, singular_values, singular = self._laplacian.facts
        limits = [x and (self._least * x[0], self._greatest * x[1]) for x in (eigenvalues, singular_values)]
        return SpectralFacts(limits[0] or None, limits[1] or None, singular)

    def block_encoding(self) -> Encoding:
        if self._least == self._greatest:
            return scaled(self._laplacian.encoding, self._greatest)
        widths = self._field.widths
        digits = [(axis.size, width) for axis, width in zip(self._axes, widths, strict=True)]
        return in_digits(_Gradient(self.grid()).squared(), digits[1:], sum(widths) - qubits_for(self.shape[0]))

    def grid(self) -> Grid:
        if self._least == self._greatest:
            return Grid(self._axes).times(self._greatest)
        return Grid(self._axes, coefficient=self._field)

    def describe(self) -> str:
        shape, constant = self._field.shape, self._least == self._greatest
        arguments = [shape[0] if len(shape) == 1 else shape, f"{self._least:.6g}" if constant else self._field]
        return f"Diffusion({', '.join([*map(str, arguments), *settings_text(self._axes)])})"


def _as_coefficient(given: Any, shape: tuple[int, ...]) -> Field:
    if callable(given):
        raise InputError(f"the coefficient is a function. Give its values: an array, or ops.Field(values, {shape}).")
    found = given.shape if isinstance(given, Field) else shape_of(given)
    if found not in ((), shape):
        raise InputError(
            f"the coefficient has shape {found}, but the grid is {shape}. Give one number, an array of that shape, or "
            f"ops.Field(values, {shape})."
        )
    if not isinstance(given, Field):
        values = as_array(given, "the coefficient")
        given = Field.whole(values) if found else Field(values, shape)
    if not given.real or given.values.min() <= 0:
        culprit = given.values.min() if given.real else given.values.flat[np.abs(given.values.imag).argmax()]
        raise InputError(f"the coefficient holds {culprit:.6g}. Give real numbers above 0.")
    return given


def harmonic_mean(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 2 * first * (second / (first + second))


def grid_matrix(grid: Grid) -> scipy.sparse.csr_array:
    """Return the grid's operator, as the sum over the axes of ∇ᵀ·k·∇, plus its shift."""
    size = math.prod(grid.shape)
    check_sparse(size, size, (2 * len(grid.axes) + 1) * size, "A")
    points = np.arange(size).reshape(grid.shape)
    values, diagonal = (
        grid.coefficient.array().ravel() if grid.coefficient else np.ones(size),
        np.full(size, grid.shift),
    )
    parts = []
    for index, axis in enumerate(grid.axes):
        along = np.moveaxis(points, index, 0)
        pairs = (along, np.roll(along, -1, 0)) if axis.boundary == "periodic" else (along[:-1], along[1:])
        lower, upper = (each.ravel() for each in pairs)
        edges = axis.weight * harmonic_mean(values[lower], values[upper])
        parts.append(scipy.sparse.csr_array((-edges, (lower, upper)), (size, size)))
        diagonal += np.bincount(lower, edges, size) + np.bincount(upper, edges, size)
        for end, face in zip(axis.ends, (along[0], along[-1]), strict=True):
            diagonal[face] += axis.weight * values[face] * (end == "dirichlet")
    joined = sum(parts[1:], parts[0])
    return scipy.sparse.csr_array(joined + joined.T + scipy.sparse.diags_array(diagonal))


class Edges:
    """The gates that multiply an edge's amplitude by √(k/k_max), and by 0 if the edge leads out of a Neumann end.

    On the axis along which it runs, edge e joins the points e − 1 and e. The angle of one ancilla's rotation is first
    that of point e's block. Rotations about one axis add, so a few more correct it at the cuts and at the ends.
    """

    def __init__(self, grid: Grid) -> None:
        self.axes, self.field = grid.axes, grid.coefficient or Field(1, grid.shape)
        self.greatest = float(self.field.values.max())
        self.ancillas = int(self.field.values.size > 1 or any("neumann" in axis.ends for axis in self.axes))
        # The scratch wires that the gates leave changed, until their inverse has run.
        self.dirty_scratch = sum(blocks.needs_division + blocks.index_wires for blocks in self.field.blocks)

    def gates(
        self,
        numbers: Sequence[list[Wire]],
        directions: Sequence[Pattern],
        ancilla: Sequence[Wire],
        scratch: list[Wire],
        unless: Sequence[Wire] = (),
    ) -> list[Gate]:
        """Return gates that multiply each grid edge's amplitude, at `ancilla` 0, by √(k/k_max) for its diffusivity k.

        The registers `numbers` hold the edge's coordinates, and it runs along the axis whose bit pattern in
        `directions` matches. The gates do nothing to the ancilla where `unless` is 1, and leave intermediate results on
        `scratch`.
        """
        if not self.ancillas:
            return []
        gates, indices, spare, clean = [], [], iter(scratch), scratch[self.dirty_scratch :]
        numbers = [
            [*(next(spare) for _ in range(x.needs_division)), *own]
            for x, own in zip(self.field.blocks, numbers, strict=True)
        ]
        for blocks, number in zip(self.field.blocks, numbers, strict=True):
            place = blocks.place_wires(number)
            gates += divide(blocks.period, number, len(place), clean) if blocks.needs_division else []
            if blocks.index_wires:
                indices.append([next(spare) for _ in range(blocks.index_wires)])
                gates += blocks.find_index(place, indices[-1], clean)
            else:
                indices.append(place[: len(place) + 1 - blocks.starts[1].bit_length()] if blocks.starts[1:] else [])
        ranges = [
            np.minimum(np.arange(2 ** len(x)), n - 1) for x, n in zip(indices, self.field.values.shape, strict=True)
        ]
        values = self.field.values[np.ix_(*ranges)] / self.greatest
        gates += _turn(_angles(values), dict.fromkeys(unless, 0), indices, ancilla[0], clean)
        for index, (number, direction) in enumerate(zip(numbers, directions, strict=True)):
            others = [*indices[:index], *indices[index + 1 :]]
            for pattern, angles in self._corrections(index, np.moveaxis(values, index, 0), number):
                gates += _turn(angles, {**direction, **pattern}, others, ancilla[0], clean)
        return gates

    def _corrections(self, index: int, values: np.ndarray, number: list[Wire]) -> Sequence[tuple[Pattern, np.ndarray]]:
        """Return bit patterns and extra RY angles for the edges of axis `index` at a change of material or a boundary.

        The patterns are on the coordinate register `number`. `values` holds the diffusivities over their maximum, with
        this axis first, and each array of angles runs over the other axes.
        """
        axis, blocks = self.axes[index], self.field.blocks[index]
        place, count, found = blocks.place_wires(number), len(blocks.starts), []

        def across(block: int) -> np.ndarray:
            return _angles(harmonic_mean(values[(block - 1) % count], values[block]))

        for block, start in enumerate(blocks.starts):
            found.append((pattern_of(start, place), across(block) - _angles(values[block])))
        first, last = values[0], values[blocks.of(axis.size - 1)]
        ends = {0: harmonic_mean(first, last)}
        if axis.boundary != "periodic":
            ends = {0: first * (axis.ends[0] == "dirichlet"), axis.size: last * (axis.ends[1] == "dirichlet")}
        for edge, wanted in ends.items():
            code = _as_divided(blocks, edge, len(place))
            block = int(np.searchsorted(blocks.starts, seen := code % 2 ** len(place), "right")) - 1
            usual = across(block) if seen == blocks.starts[block] else _angles(values[block])
            found.append((pattern_of(code, number), _angles(wanted) - usual))
        return found


def _as_divided(blocks: Blocks, edge: int, width: int) -> int:
    """Return the integer that a register holds for the coordinate `edge`, after any division by the axis's period.

    The remainder is then on the last `width` wires and the quotient before them. If `blocks`, the layout of the
    coefficient on this axis, needs no division, it is `edge` itself.
    """
    return edge // blocks.period << width | edge % blocks.period if blocks.needs_division else edge


def _angles(shares: np.ndarray) -> np.ndarray:
    return 2 * np.arccos(np.sqrt(np.minimum(shares, 1)))


def _turn(
    angles: np.ndarray, pattern: Pattern, indices: list[list[Wire]], target: Wire, clean: list[Wire]
) -> list[Gate]:
    """Return gates that apply RY(`angles[i, j, …]`) to `target` where the registers `indices` hold i, j, ….

    They act only where the wires match `pattern`. The `clean` work wires start and end at 0.
    """
    selectors, angles = [wire for index in indices for wire in index], np.ravel(angles)
    if not angles.any():
        return []
    if not pattern:
        return [qp.SelectPauliRot(angles, selectors, target, "Y")]
    test, met = conjunction(pattern, clean)
    return [*test, qp.SelectPauliRot(np.r_[0 * angles, angles], [met, *selectors], target, "Y"), *test[::-1]]


class _Gradient:
    """The factor G = √k·∇, on the axes' digits. It takes a point to its two edges, with opposite signs."""

    def __init__(self, grid: Grid) -> None:
        self.axes, self.edges = grid.axes, Edges(grid)
        self.widths, self.direction_wires = self.edges.field.widths, (len(grid.axes) - 1).bit_length()
        # An axis with ends has one more edge than points. If the points fill their wires, that takes another.
        ends = [axis.boundary != "periodic" for axis in self.axes]
        self.carries = [
            int(end and axis.size == 2**w) for end, axis, w in zip(ends, self.axes, self.widths, strict=True)
        ]
        self.padded = [end and not carry for end, carry in zip(ends, self.carries, strict=True)]

    def squared(self) -> Encoding:
        normalisation = 4 * self.edges.greatest * sum(axis.weight for axis in self.axes)
        ancillas = self.direction_wires + 2 + any(self.padded) + sum(self.carries)
        return gram(self.factor, normalisation, ancillas, sum(self.widths))

    def factor(self, ancillas: list[Wire], scratch: list[Wire], system: list[Wire]) -> Factor:
        widths = self.direction_wires, 1, 1, any(self.padded), *self.carries
        direction, [side], weight, dropped, *carries = split(ancillas, widths)
        numbers = [[*carry, *digit] for carry, digit in zip(carries, split(system, self.widths), strict=True)]
        directions = [pattern_of(index, direction) for index in range(len(self.axes))]
        gates = [*choose([axis.weight for axis in self.axes], direction), qp.Hadamard(side)]
        for axis, number, padded in zip(self.axes, numbers, self.padded, strict=True):
            # The padding next to the ends would otherwise share an edge with a point.
            for point in {axis.size, 2 ** len(number) - 1} if padded else ():
                gates += flip_if(pattern_of(point, number), dropped[0], scratch)
        for axis, number, pattern in zip(self.axes, numbers, directions, strict=True):
            (test, moves), clean = conjunction({**pattern, side: 1}, scratch), scratch[len(pattern) :]
            wraps = axis.boundary == "periodic" and axis.size != 2 ** len(number)
            ring = exchange_with_zero(axis.size, number, clean, moves) if wraps else []
            gates += [*test, *increment(number, clean, [moves]), *ring, *test[::-1]]
        gates += [qp.Z(side), qp.Hadamard(side), *self.edges.gates(numbers, directions, weight, scratch)]
        return Factor(gates, [side, *weight, *dropped], scratch[self.edges.dirty_scratch :])


def choose(weights: Sequence[float], wires: list[Wire]) -> list[Gate]:
    """Return gates that put the `wires` into each number with a probability in proportion to its weight."""
    return prepare(np.sqrt(np.pad(np.divide(weights, sum(weights)), (0, 2 ** len(wires) - len(weights)))), wires)
