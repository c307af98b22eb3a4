"""Polynomials near 1/x on [gap, 1], in closed form: an odd one, and one with no parity and the root of its degree."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

# The largest value after scaling. Nearer to 1 keeps a few more shots, but the angles need a finer grid.
_HEIGHT = 0.95
_MOST_GROWTH = 100  # the cap on the argument of cosh, which would overflow far below λ = 0


@dataclass(frozen=True)
class InversePolynomial:
    """The odd polynomial `gain·gap·(1 − T_n(y(x))/T_n(y(0)))/x`, which is close to `gain·gap/x` on [gap, 1].

    T_n is Chebyshev's polynomial of degree `order`, and `y` maps x² from [gap², 1] onto [1, −1].
    """

    gap: float
    order: int

    @classmethod
    def within(cls, gap: float, error: float) -> "InversePolynomial":
        """Return the polynomial of least degree whose relative error on [gap, 1] is at most `error`."""
        gap = min(gap, 1 - 1e-15)
        return cls(gap, math.ceil(math.acosh(1 / error) / (2 * math.atanh(gap))))

    @property
    def degree(self) -> int:
        return 2 * self.order - 1

    @property
    def error(self) -> float:
        """The polynomial's largest relative error against a multiple of 1/x, for x from `gap` to 1."""
        return 1 / math.cosh(2 * self.order * math.atanh(self.gap))

    @cached_property
    def gain(self) -> float:
        # The peak is below the gap, or just past it if the error is large.
        return _HEIGHT / float(self._unscaled(np.linspace(0, min(1, 3 * self.gap), 600)).max())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.gain * self._unscaled(x)

    at = __call__

    def residual(self, squares: np.ndarray) -> np.ndarray:
        """Return the fraction by which the polynomial falls short of its multiple of 1/x, at each x² in `squares`."""
        # y is within rounding of 1 where x is small, so its angle is found from x² directly.
        squares, least = np.minimum(squares, 1), self.gap**2
        beyond, inside = np.sqrt(np.abs(squares - least)), squares < least
        chebyshev = np.cos(2 * self.order * np.arctan2(beyond, np.sqrt(1 - squares)))
        growth = 2 * self.order * np.arcsinh(beyond[inside] / math.sqrt((1 - self.gap) * (1 + self.gap)))
        chebyshev[inside] = np.cosh(np.minimum(growth, _MOST_GROWTH))
        return self.error * chebyshev

    def _unscaled(self, x: np.ndarray) -> np.ndarray:
        return self.gap * (1 - self.residual(x * x)) / np.where(x == 0, np.inf, x)


@dataclass(frozen=True)
class EdgePolynomial:
    """The polynomial `gain·gap·(1 − R(λ))^power/λ` for λ from `edge` to 1, which QSVT applies on the walk.

    R is the residual of `root`, the odd polynomial for √gap. A call takes x, where λ = edge + (1 − edge)·x², and is
    even in x. With `power` 1 the polynomial is the best for its degree, but peaks at λ = 0, four times higher than at
    the gap. With `power` 2 it is 0 there.
    """

    root: InversePolynomial
    edge: float
    power: int

    @classmethod
    def within(cls, gap: float, edge: float, error: float, power: int) -> "EdgePolynomial":
        root = InversePolynomial.within(math.sqrt(gap), (1 + error) ** (1 / power) - 1)
        return cls(replace(root, order=max(root.order, 2)), edge, power)

    @property
    def degree(self) -> int:
        return 2 * (self.power * self.root.order - 1)

    @property
    def error(self) -> float:
        return (1 + self.root.error) ** self.power - 1

    @cached_property
    def gain(self) -> float:
        near = np.linspace(self.edge, min(1, max(self.edge, 0) + 3 * self.root.gap**2), 2000)
        return _HEIGHT / float(np.abs(self._unscaled(near)).max())

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self.at(self.edge + (1 - self.edge) * x * x)

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return the polynomial at the eigenvalues λ in `values`."""
        return self.gain * self._unscaled(values)

    def _unscaled(self, values: np.ndarray) -> np.ndarray:
        gap = self.root.gap**2
        if self.power == 1:
            values = np.where(np.abs(values) < 1e-7 * gap, 1e-7 * gap, values)  # the limit of 0/0
        return gap * (1 - self.root.residual(values)) ** self.power / np.where(values == 0, np.inf, values)
