"""The axes of a grid, on each of which a Laplacian has eigenvalues in closed form."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..tools.inputs import EPS, brief, number_between
from .facts import SpectralFacts
from .field import Field, as_shape, for_each_axis

_ENDS = "dirichlet", "neumann"
_MOST_MODES = 2**22  # the most modes that are listed to find the eigenvalues near 0


class Axis(NamedTuple):
    """One axis of a grid, whose operator is `weight` times second differences on `size` points.

    If its two ends differ in kind, `boundary` names both, as in "neumann-dirichlet".
    """

    size: int
    boundary: str
    weight: float

    @property
    def ends(self) -> tuple[str, str]:
        """The kinds of the low end and of the high end."""
        low, _, high = self.boundary.partition("-")
        return low, high or low

    def eigenvalues(self, modes: np.ndarray) -> np.ndarray:
        """Return the eigenvalues of those `modes`, numbered from 0 as the sine, cosine or Fourier transform does."""
        fixed = self.ends.count("dirichlet") / 2
        turns = modes / self.size if self.boundary == "periodic" else (modes + fixed) / (2 * (self.size + fixed))
        return 4 * self.weight * np.sin(np.pi * turns) ** 2

    @property
    def distinct(self) -> int:
        """The number of different eigenvalues, which the first modes have in rising order."""
        return self.size // 2 + 1 if self.boundary == "periodic" else self.size

    def extremes(self) -> tuple[float, float]:
        """Return the eigenvalues of the smoothest mode and of the roughest."""
        first, last = self.eigenvalues(np.array([0.0, self.distinct - 1]))
        return float(first), float(last)

    def count_below(self, limit: float) -> int:
        """Return how many of the first modes hold every different eigenvalue up to `limit`, and the next one."""
        turns = math.asin(math.sqrt(min(max(limit / (4 * self.weight), 0), 1))) / math.pi
        return min(int(turns * (self.size + 1) * (1 if self.boundary == "periodic" else 2)) + 2, self.distinct)


class Grid(NamedTuple):
    """The sum of the axes' operators, plus `shift` times the identity. `rounding` bounds the error in those numbers.

    With a `coefficient` that varies, each edge between two points is weighed by it.
    """

    axes: tuple[Axis, ...]
    shift: float = 0.0
    rounding: float = 0.0
    coefficient: Field | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def sign(self) -> int:
        """The sign of the axes' weights."""
        return -1 if (self.axes[0].weight if self.axes else self.shift) < 0 else 1

    def times(self, factor: float) -> "Grid":
        axes = tuple(axis._replace(weight=factor * axis.weight) for axis in self.axes)
        return Grid(axes, factor * self.shift, abs(factor) * self.rounding, self.coefficient)

    def gap_facts(self) -> SpectralFacts | None:
        """Return spectral bounds for a Laplacian whose shift makes it indefinite, as in the Helmholtz equation.

        Return None if it is definite or nearly singular, if its coefficient varies, or if too many modes lie below 0.
        """
        grid = self.times(self.sign)
        counts = [axis.count_below(-grid.shift) for axis in grid.axes]
        if grid.coefficient or not grid.axes or grid.shift >= 0 or math.prod(counts) > _MOST_MODES:
            return None
        low_modes = [axis.eigenvalues(np.arange(count)) for axis, count in zip(grid.axes, counts, strict=True)]
        values = functools.reduce(np.add.outer, low_modes) + grid.shift
        error, gap = grid.rounding + 8 * EPS * -grid.shift, float(np.abs(values).min())
        least, greatest = float(values.min()), sum(axis.extremes()[1] for axis in grid.axes) + grid.shift
        if not (least < 0 < greatest and gap > 1e4 * error):
            return None
        interval = (least, greatest) if self.sign > 0 else (-greatest, -least)
        return SpectralFacts(interval, (gap - error, max(-least, greatest)))


def as_axes(shape: Any, spacing: Any, boundary: Any) -> tuple[Axis, ...]:
    """Return a grid's axes, after checking the arguments that `Laplacian` and `Diffusion` share."""
    sides = as_shape(shape)
    spacings = [number_between(x, "spacing", 1e-100, 1e100) for x in for_each_axis(spacing, len(sides), "spacing")]
    one_pair = len(sides) == 1 and isinstance(boundary, list | tuple) and len(boundary) == 2
    names = [_as_boundary(each) for each in for_each_axis([boundary] if one_pair else boundary, len(sides), "boundary")]
    return tuple(map(Axis, sides, names, [h**-2 for h in spacings]))


def _as_boundary(given: Any) -> str:
    ends = list(given) if isinstance(given, list | tuple) and len(given) == 2 else [given]
    if all(isinstance(end, str) for end in ends) and (set(ends) <= set(_ENDS) or set(ends) == {"periodic"}):
        return "-".join(dict.fromkeys(ends))
    raise InputError(
        f'a boundary is {brief(given)}. Give "dirichlet", "neumann" or "periodic", or a pair of the first two for an '
        "axis's low and high ends."
    )


def settings_text(axes: Sequence[Axis]) -> list[str]:
    """Write the spacing and the boundary as the keywords that would give these axes, unless they are the defaults."""
    spacings = [float(f"{axis.weight**-0.5:.6g}") for axis in axes]
    boundaries = [axis.ends if "-" in axis.boundary else axis.boundary for axis in axes]
    texts = []
    for name, values, default in ("spacing", spacings, 1), ("boundary", boundaries, "dirichlet"):
        alike = len(set(values)) == 1 and (len(axes) == 1 or not isinstance(values[0], tuple))
        texts += [f"{name}={values[0] if alike else tuple(values)!r}"] * (set(values) != {default})
    return texts
