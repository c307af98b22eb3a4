"""Tuning against a device's bias as well as its shot noise."""

from collections.abc import Collection

import optax

from ..backends.base import Backend
from ..methods.base import Method
from .descent import Descent, descend
from .objective import Objective, SquaredError


def least_error(
    variance: Objective,
    model: Backend,
    shots: int,
    start: Method,
    fixed: Collection[str],
    optimizer: optax.GradientTransformation | None,
    steps: int | None,
) -> Descent:
    return descend(SquaredError(variance, model, shots), start, fixed, optimizer, steps, show=True)
