"""The Laplacian on a grid."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse

from ..gates.arithmetic import exchange_with_zero, flip_if, increment, pattern_of
from ..gates.operation import Gate, Wire
from ..tools.inputs import qubits_for
from ..tools.limits import check_sparse
from ..tools.matrices import Entries
from .base import Operator
from .combining import hermitian_part, in_digits, on_wires, scaled, summed
from .encoding import Encoding, EncodingWires
from .facts import SpectralFacts
from .grid import Axis, Grid, as_axes, settings_text


class Laplacian(Operator):
    """The operator ``−∇²`` on a grid, by second differences. In one dimension it is ``tridiag(−1, 2, −1)/spacing²``.

    Args:
        shape: the points on each axis: a whole number, or a tuple whose last axis runs fastest.
        spacing: the distance between points; one number, or one for each axis.
        boundary: ``"dirichlet"``; ``"neumann"``, with 1 in the two corners; or ``"periodic"``. Or a list with one for
            each axis, where an axis may have a pair such as ``("dirichlet", "neumann")``: its low and its high end.

    Raises:
        InputError: if an argument is none of those.

    >>> ph.operators.Laplacian(3, boundary="neumann").matrix().toarray()
    array([[ 1., -1.,  0.],
           [-1.,  2., -1.],
           [ 0., -1.,  1.]])
    """

    real = True

    def __init__(
        self,
        shape: int | Sequence[int],
        spacing: float | Sequence[float] = 1.0,
        boundary: Any = "dirichlet",
    ) -> None:
        self._axes = as_axes(shape, spacing, boundary)
        self.shape = (math.prod(axis.size for axis in self._axes),) * 2

    def matrix(self) -> Entries:
        check_sparse(*self.shape, (2 * len(self._axes) + 1) * self.shape[0], "A")
        return functools.reduce(lambda slow, fast: scipy.sparse.kronsum(fast, slow, "csr"), map(_line, self._axes))

    def spectral_facts(self) -> SpectralFacts:
        least, greatest = np.sum([axis.extremes() for axis in self._axes], axis=0).tolist()
        seconds = [float(axis.eigenvalues(np.ones(1))[0]) for axis in self._axes if axis.size > 1]
        low = least or min(seconds, default=0)
        return SpectralFacts((least, greatest), (low, max(low, greatest)) if low else None, singular=not least)

    def block_encoding(self) -> Encoding:
        widths = [qubits_for(axis.size) for axis in self._axes]
        ends = np.cumsum([0, *widths]).tolist()
        parts = [on_wires(_encoded(axis), slice(ends[i], ends[i + 1])) for i, axis in enumerate(self._axes)]
        digits = [(axis.size, width) for axis, width in zip(self._axes, widths, strict=True)]
        return in_digits(summed(parts), digits[1:], ends[-1] - qubits_for(self.shape[0]))

    def grid(self) -> Grid:
        return Grid(self._axes)

    def describe(self) -> str:
        sides = self.grid().shape
        return f"Laplacian({', '.join([str(sides[0] if len(sides) == 1 else sides), *settings_text(self._axes)])})"

    def parameters(self) -> tuple[object, ...]:
        return tuple(map(tuple, self._axes))


def _line(axis: Axis) -> scipy.sparse.csr_array:
    """Return the matrix of one axis's second differences."""
    size, here = axis.size, np.arange(axis.size)
    neighbours = np.r_[here - 1, here + 1]
    # Past a Neumann end a point is its own neighbour, and past a Dirichlet end it has none.
    low, high = (end == "dirichlet" for end in axis.ends)
    neighbours = neighbours % size if axis.boundary == "periodic" else np.clip(neighbours, -low, size - 1 + high)
    inside = (neighbours >= 0) & (neighbours < size)
    adjacent = scipy.sparse.csr_array(
        (np.ones(inside.sum()), (np.tile(here, 2)[inside], neighbours[inside])), (size, size)
    )
    return axis.weight * (2 * scipy.sparse.eye_array(size, format="csr") - adjacent)


def _encoded(axis: Axis) -> Encoding:
    """Return the encoding of one axis, `weight·(2·I − S − S†)`, where S shifts to the next point."""
    width = qubits_for(axis.size)
    if axis.boundary == "periodic" and axis.size != 2**width:
        half = hermitian_part(Encoding(1.0, 0, width - 1, partial(_increment_modulo, axis.size), self_inverse=False))
    else:
        mixed = axis.ends[0] != axis.ends[1] and axis.size == 2**width
        half = Encoding(1.0, 2 if "dirichlet" in axis.ends else 1, width - 1 + mixed, partial(_neighbours, axis))
    return replace(scaled(half, -2 * axis.weight), shift=2 * axis.weight)


def _neighbours(axis: Axis, place: EncodingWires) -> list[Gate]:
    """Return gates on the wires `place` that block-encode the mean of the shifts to the next and the previous point.

    The first ancilla chooses whether each even point of the `axis` swaps with the point after it or the one before.
    Both flip the lowest bit, and one increment serves both directions. A pair that reaches past a Dirichlet end is
    dropped by the second ancilla, and one that reaches past a Neumann end is not swapped.
    """
    (second, *dropped), clean, number, control = place
    *upper, lowest = number
    complement = [qp.X(lowest), *(qp.CNOT([lowest, wire]) for wire in upper), qp.X(lowest)]
    (low, high), full, active = axis.ends, axis.size == 2 ** len(number), dict.fromkeys(control, 1)
    # The increment's last carry marks the pair that wraps round, so it drops a Dirichlet low end for one Toffoli.
    # Where the points fill the wires, that same pair is the high end's.
    by_carry = low == "dirichlet" and (high == low or not full)
    move = [*complement, *increment([*dropped[:by_carry], *upper], clean, [*control, second]), *complement]
    gates = [*move, *flip_if(active, lowest)]
    if low != "periodic" and not by_carry:
        gates += _flip_on_pair(2 ** len(number) - 1, lowest, place)
    if low != "periodic" and not full:
        gates += _flip_on_pair(axis.size - 1, dropped[0] if high == "dirichlet" else lowest, place)
    elif low != high:
        point = 0 if low == "dirichlet" else axis.size - 1
        gates += flip_if(active | {second: 1} | pattern_of(point, number), dropped[0], clean)
    return [qp.Hadamard(second), *gates, qp.Hadamard(second)]


def _flip_on_pair(point: int, target: Wire, place: EncodingWires) -> list[Gate]:
    """Return gates that flip `target` if the system holds `point` or the next point, and the first ancilla pairs them.

    `place` holds the Laplacian's ancilla, scratch, system and control wires. With the system's lowest bit as the
    target, the gates swap the two points, and so undo the swap that `_neighbours` makes.
    """
    (second, *_), clean, (*upper, lowest), control = place
    even, odd = (point + 1, point) if point % 2 else (point, point + 1)
    alike = [qp.CNOT([lowest, wire]) for wire, bit in pattern_of((even ^ odd) // 2, upper).items() if bit]
    pattern = dict.fromkeys(control, 1) | {second: point % 2} | pattern_of(even // 2, upper)
    return [*alike, *flip_if(pattern, target, clean), *alike]


def _increment_modulo(size: int, place: EncodingWires) -> list[Gate]:
    """Return gates that add 1 modulo `size` to the register `place.system` if the wire `place.control` is 1."""
    _, clean, number, [control] = place
    return [*increment(number, clean, [control]), *exchange_with_zero(size, number, clean, control)]
