"""The range of a number that can be tuned."""

import math
from dataclasses import dataclass
from typing import Literal

import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..errors import InputError
from .arrays import Array, namespace
from .inputs import is_traced


@dataclass(frozen=True)
class Range:
    """The values that a tunable parameter may take, and how the tuner moves it.

    Attributes:
        low: the lower end of the range.
        high: the upper end of the range.
        inner: the limits between which the tuner and `clip` stay, since the variance may have no slope at an end.
        remedy: the sentence that ends the error for a value out of range.
        excluded: the ends that do not belong to the range.
        scale: the coordinate in which the tuner moves: the value itself, its logarithm or its arccosine.
        plain: the value at which the method is simplest, which the tuner tries last.
        clip_max: a further upper limit for `clip`. Above it, one huge gradient would stall Adam for many steps.
        strict: whether no gates exist outside the range, so that even a value in training may not leave it.
    """

    low: float
    high: float
    inner: tuple[float, float]
    remedy: str
    excluded: tuple[float, ...] = (-math.inf, math.inf)
    scale: Literal["linear", "log", "cosine"] = "linear"
    plain: float | None = None
    clip_max: float = math.inf
    strict: bool = False

    @property
    def typical(self) -> float:
        """A value inside the range, which stands in for a value that is not known."""
        return float(np.clip(0.5, *self.inner))

    def contains(self, value: Array) -> Array:
        """Return whether the value, or each of its entries, lies in the range."""
        inside = (value >= self.low) & (value <= self.high)
        for end in self.excluded:
            inside &= value != end
        return inside

    def check(self, name: str, value: Array) -> None:
        """Raise InputError, which calls the parameter `name`, unless `value` is real and within the range.

        A value that needs a gradient is not checked if JAX is tracing it, or if the range is not `strict`.
        """
        if qp.math.get_interface(value) != "numpy" and qp.math.requires_grad(value):
            if is_traced(value) or not self.strict:
                return
            value = np.asarray(qp.math.toarray(value)).tolist()
        known = np.asarray(value)
        if known.dtype.kind not in "iuf" or not np.all(self.contains(known)):
            raise InputError(f"{name} is {repr(value) if known.size < 5 else 'partly out of range'}. {self.remedy}")

    def clip(self, value: Array) -> Array:
        """Return the value clipped to the limits within which gradient descent is safe."""
        return jnp.clip(value, self.inner[0], min(self.inner[1], self.clip_max))

    def interior_point(self, value: Array) -> Array:
        """Return `value`, or the nearer `inner` limit if it is at or past an end, where there may be no derivative."""
        xp = namespace(value)
        return xp.where(value <= self.low, self.inner[0], xp.where(value >= self.high, self.inner[1], value))

    def position(self, value: float) -> float:
        """Return the coordinate in which the tuner moves `value`: the value itself, its logarithm or its arccosine.

        The range's `scale` chooses which. The value is first clipped to the `inner` limits.
        """
        value = float(np.clip(value, *self.inner))
        return value if self.scale == "linear" else math.log(value) if self.scale == "log" else math.acos(value)

    def at(self, position: float) -> tuple[float, float]:
        """Return the value at the tuner's coordinate `position`, and its derivative with respect to that coordinate."""
        if self.scale == "linear":
            return position, 1.0
        return (math.exp(position),) * 2 if self.scale == "log" else (math.cos(position), -math.sin(position))


ALPHA = Range(0, math.pi / 2, (1e-6, 1.5), "Give radians, with 0 ≤ alpha < π/2.", (math.pi / 2,), plain=0.0)
# The variance is smooth in arccos γ, but in γ it has an infinite slope at γ = 1, like a square root.
GAMMA = Range(0, 1, (1e-3, 1 - 1e-5), "Give 0 < gamma ≤ 1.", (0,), "cosine", plain=1.0, clip_max=1 - 1e-4, strict=True)
