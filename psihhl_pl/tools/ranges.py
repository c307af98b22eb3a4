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
    """From `low` to `high`, less any end that is `excluded`.

    The variance may have no slope at an end, so the tuner and `clip` stay between the two `inner` limits. The tuner
    moves the number on its `scale`, and last tries `plain`, the value at which the method is simplest.
    """

    low: float
    high: float
    inner: tuple[float, float]
    remedy: str
    excluded: tuple[float, ...] = (-math.inf, math.inf)
    scale: Literal["linear", "log", "cosine"] = "linear"
    plain: float | None = None
    steep: float = math.inf  # `clip` stops here too: above it, one slope would freeze a loop's Adam for long
    strict: bool = False  # whether there are no gates outside it, so that training may not leave it either

    @property
    def typical(self) -> float:
        """A value inside, to stand for one that is not known."""
        return float(np.clip(0.5, *self.inner))

    def holds(self, value: Array) -> Array:
        inside = (value >= self.low) & (value <= self.high)
        for end in self.excluded:
            inside &= value != end
        return inside

    def check(self, name: str, value: Array) -> None:
        """Refuse a value that is known and out of range. One that is trained passes, unless the range is `strict`."""
        if qp.math.get_interface(value) != "numpy" and qp.math.requires_grad(value):
            if is_traced(value) or not self.strict:
                return
            value = np.asarray(qp.math.toarray(value)).tolist()
        known = np.asarray(value)
        if known.dtype.kind not in "iuf" or not np.all(self.holds(known)):
            raise InputError(f"{name} is {repr(value) if known.size < 5 else 'partly out of range'}. {self.remedy}")

    def clip(self, value: Array) -> Array:
        return jnp.clip(value, self.inner[0], min(self.inner[1], self.steep))

    def off_the_ends(self, value: Array) -> Array:
        """Where a slope is taken: at `value`, or at the inner limit if it is an end."""
        xp = namespace(value)
        return xp.where(value <= self.low, self.inner[0], xp.where(value >= self.high, self.inner[1], value))

    def position(self, value: float) -> float:
        value = float(np.clip(value, *self.inner))
        return value if self.scale == "linear" else math.log(value) if self.scale == "log" else math.acos(value)

    def at(self, position: float) -> tuple[float, float]:
        """The value at a position of the tuner's, and its slope there."""
        if self.scale == "linear":
            return position, 1.0
        return (math.exp(position),) * 2 if self.scale == "log" else (math.cos(position), -math.sin(position))


ALPHA = Range(0, math.pi / 2, (1e-6, 1.5), "Give radians, with 0 ≤ alpha < π/2.", (math.pi / 2,), plain=0.0)
# The variance is smooth in arccos γ, but has a root's infinite slope at γ = 1.
GAMMA = Range(0, 1, (1e-3, 1 - 1e-5), "Give 0 < gamma ≤ 1.", (0,), "cosine", plain=1.0, steep=1 - 1e-4, strict=True)
