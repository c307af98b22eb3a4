"""The odd polynomial with the least relative error from 1/x on [gap, 1], in closed form."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The largest value after scaling. Nearer to 1 keeps a few more shots, but the angles need a finer grid.
_HEIGHT = 0.95


@dataclass(frozen=True)
class InversePolynomial:
    """`gain·gap·(1 − T_n(y(x))/T_n(y(0)))/x`, where `y` maps x² from [gap², 1] onto [1, −1] and `n` is `order`."""

    gap: float
    order: int

    @classmethod
    def within(cls, gap: float, error: float) -> "InversePolynomial":
        """The one of least degree for that relative error."""
        gap = min(gap, 1 - 1e-15)
        return cls(gap, math.ceil(math.acosh(1 / error) / (2 * math.atanh(gap))))

    @property
    def degree(self) -> int:
        return 2 * self.order - 1

    @property
    def error(self) -> float:
        """1/T_n(y(0))."""
        return 1 / math.cosh(2 * self.order * math.atanh(self.gap))

    @cached_property
    def gain(self) -> float:
        # The peak is below the gap, or just past it if the error is large.
        return _HEIGHT / float(self._unscaled(np.linspace(0, min(1, 3 * self.gap), 600)).max())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.gain * self._unscaled(x)

    def _unscaled(self, x: np.ndarray) -> np.ndarray:
        # y is within rounding of 1 where x is small, so its angle is found from x directly.
        size = np.minimum(np.abs(x), 1)
        beyond, rest = np.sqrt(np.abs((size - self.gap) * (size + self.gap))), np.sqrt((1 - size) * (1 + size))
        chebyshev, inside = np.cos(2 * self.order * np.arctan2(beyond, rest)), size < self.gap
        width = math.sqrt((1 - self.gap) * (1 + self.gap))
        chebyshev[inside] = np.cosh(2 * self.order * np.arcsinh(beyond[inside] / width))
        return self.gap * (1 - self.error * chebyshev) / np.where(x == 0, np.inf, x)
