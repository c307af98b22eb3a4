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

from ..errors import InputError
from ..gates.arithmetic import exchange_with_zero, flip_if, increment, pattern_of
from ..gates.operation import Gate, Wire
from ..tools.inputs import brief, number_between, qubits_for
from ..tools.limits import check_sparse
from ..tools.matrices import Entries
from .base import Operator, as_size
from .combining import hermitian_part, in_digits, on_wires, scaled, summed
from .encoding import Encoding, EncodingWires
from .facts import SpectralFacts
from .grid import BOUNDARIES, Axis, Grid


class Laplacian(Operator):
    """``−∇²`` by second differences. In one dimension it is ``tridiag(−1, 2, −1)/spacing²``.

    Args:
        shape: the points on each axis: a whole number, or a tuple whose last axis runs fastest.
        spacing: between points; one number, or one for each axis.
        boundary: ``"dirichlet"``; ``"neumann"``, with 1 in the two corners; or ``"periodic"``. Or one for each axis,
            whose two ends are alike.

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
        boundary: str | Sequence[str] = "dirichlet",
    ) -> None:
        sides = [as_size(side, "a side of the grid") for side in _each(shape, 0, "shape")]
        spacings = [number_between(x, "spacing", 1e-100, 1e100) for x in _each(spacing, len(sides), "spacing")]
        boundaries = _each(boundary, len(sides), "boundary")
        if not all(isinstance(name, str) and name in BOUNDARIES for name in boundaries):
            raise InputError(f'boundary is {brief(boundary)}. Give "dirichlet", "neumann" or "periodic".')
        size = as_size(math.prod(sides), "the number of points")
        self.shape, self._axes = (size, size), tuple(map(Axis, sides, boundaries, [h**-2 for h in spacings]))

    def matrix(self) -> Entries:
        check_sparse(*self.shape, (2 * len(self._axes) + 1) * self.shape[0], "A")
        return functools.reduce(lambda slow, fast: scipy.sparse.kronsum(fast, slow, "csr"), map(_line, self._axes))

    def spectral_facts(self) -> SpectralFacts:
        least, greatest = np.sum([axis.ends() for axis in self._axes], axis=0).tolist()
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
        return Grid(self._axes, 0.0)

    def describe(self) -> str:
        sides, boundaries, weights = zip(*self._axes, strict=True)
        texts = [_shown(sides)]
        if set(weights) != {1}:
            texts.append(f"spacing={_shown([float(f'{weight**-0.5:.6g}') for weight in weights], short=True)}")
        if set(boundaries) != {"dirichlet"}:
            texts.append(f"boundary={_shown(boundaries, short=True)}")
        return f"Laplacian({', '.join(texts)})"

    def parameters(self) -> tuple[object, ...]:
        return tuple(map(tuple, self._axes))


def _each(given: Any, axes: int, name: str) -> list[Any]:
    """One for each of the `axes`, or for as many as are given if that is 0."""
    if not (isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0):
        return [given] * max(axes, 1)
    if not len(given) or axes not in (0, len(given)):
        raise InputError(f"{name} is {brief(given)}. Give one, or one for each of the grid's axes.")
    return list(given)


def _shown(values: Sequence[object], short: bool = False) -> str:
    return repr(values[0] if len(set(values) if short else values) == 1 else tuple(values))


def _line(axis: Axis) -> scipy.sparse.csr_array:
    size, here = axis.size, np.arange(axis.size)
    neighbours = np.r_[here - 1, here + 1]
    if axis.boundary != "dirichlet":
        neighbours = neighbours % size if axis.boundary == "periodic" else np.clip(neighbours, 0, size - 1)
    inside = (neighbours >= 0) & (neighbours < size)
    adjacent = scipy.sparse.csr_array(
        (np.ones(inside.sum()), (np.tile(here, 2)[inside], neighbours[inside])), (size, size)
    )
    return axis.weight * (2 * scipy.sparse.eye_array(size, format="csr") - adjacent)


def _encoded(axis: Axis) -> Encoding:
    """`weight·(2 − the two neighbours)`."""
    width = qubits_for(axis.size)
    if axis.boundary == "periodic" and axis.size != 2**width:
        half = hermitian_part(Encoding(1.0, 0, width - 1, partial(_round_the_ring, axis.size), self_inverse=False))
    else:
        half = Encoding(1.0, 2 if axis.boundary == "dirichlet" else 1, width - 1, partial(_neighbours, axis))
    return replace(scaled(half, -2 * axis.weight), shift=2 * axis.weight)


def _neighbours(axis: Axis, place: EncodingWires) -> list[Gate]:
    """Return the mean of two pairings of the points: each even point with the one after it, or with the one before.

    Both flip the lowest bit. The second also adds 1 to the other bits of an odd point, and takes 1 from those of an
    even point, which is adding 1 to their complement. So one increment serves both directions.

    A pair that reaches past an end is dropped by the second ancilla for Dirichlet ends, and left alone for Neumann's.
    """
    (second, *dropped), clean, number, control = place
    *upper, lowest = number
    complement = [qp.X(lowest), *(qp.CNOT([lowest, wire]) for wire in upper), qp.X(lowest)]
    # The increment's last carry marks the pair that wraps round, so it drops a Dirichlet low end for one Toffoli.
    move = [*complement, *increment([*dropped, *upper], clean, [*control, second]), *complement]
    gates = [*move, *flip_if(dict.fromkeys(control, 1), lowest)]
    if axis.boundary == "neumann":
        gates += _flip_on_pair(2 ** len(number) - 1, lowest, place)
    if axis.boundary != "periodic" and axis.size != 2 ** len(number):  # else that same pair is the high end's
        gates += _flip_on_pair(axis.size - 1, dropped[0] if dropped else lowest, place)
    return [qp.Hadamard(second), *gates, qp.Hadamard(second)]


def _flip_on_pair(point: int, target: Wire, place: EncodingWires) -> list[Gate]:
    """Flip the `target` on `point` and on the next, in the pairing that joins them.

    With the lowest bit as the target, this exchanges the two, and so undoes that pairing.
    """
    (second, *_), clean, (*upper, lowest), control = place
    even, odd = (point + 1, point) if point % 2 else (point, point + 1)
    alike = [qp.CNOT([lowest, wire]) for wire, bit in pattern_of((even ^ odd) // 2, upper).items() if bit]
    pattern = dict.fromkeys(control, 1) | {second: point % 2} | pattern_of(even // 2, upper)
    return [*alike, *flip_if(pattern, target, clean), *alike]


def _round_the_ring(size: int, place: EncodingWires) -> list[Gate]:
    """Add 1, and take `size` to 0."""
    _, clean, number, [control] = place
    return [*increment(number, clean, [control]), *exchange_with_zero(size, number, clean, control)]
