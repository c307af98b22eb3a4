"""Tuning against a device's bias as well as its shot noise."""

from collections.abc import Collection

import numpy as np
import optax

from ..backends.base import Backend
from ..methods.base import Method, changed
from .descent import Descent, descend, free_parameters
from .objective import Objective, SquaredError

_SCANNED = 8  # the points of the coarse scan
_STEPS = 30
_RESTART = 6  # the steps after which L-BFGS is restarted


def least_error(
    variance: Objective,
    model: Backend,
    shots: int,
    start: Method,
    fixed: Collection[str],
    optimizer: optax.GradientTransformation | None,
    steps: int | None,
) -> Descent:
    """Minimise bias² + variance/shots on a noisy device, where the bias is measured against the noiseless `model`.

    The error is least in a narrow valley where the bias changes sign, and may have another minimum at plain HHL. So a
    coarse scan finds the valley, and the default optimizer is L-BFGS, whose steps shrink to fit it.
    """
    objective = SquaredError(variance, model, shots)
    path = [(start, float(objective(start)))]
    best, free = free_parameters(start, fixed)
    for name, within in list(free.items())[:1]:
        if steps != 0 and within.high - within.low < np.inf:
            values = [*np.linspace(*within.inner, _SCANNED + 2)[1:-1], within.plain]
            tried = [best, *(changed(best, **{name: x}) for x in values if x is not None)]
            best = min((each for each in tried if each is best or not objective.refusal(each)), key=objective)
    given = optimizer is not None
    # Each trial of the line search is a gradient on the device, so it gets few.
    optimizer = optimizer or optax.lbfgs(linesearch=optax.scale_by_zoom_linesearch(6, initial_guess_strategy="one"))
    left = _STEPS if steps is None else steps
    while True:
        # Away from the valley the loss is concave, which spoils what L-BFGS has learnt. So it is restarted.
        run = left if given else min(left, _RESTART)
        found = descend(objective, best, fixed, optimizer, run, show=True)
        best, left, path = found.method, left - run, path + found.path
        converged = found.converged or (run > 0 and found.least > 0.995 * found.path[0][1])
        if converged or not left:
            return Descent(best, found.least, converged, path)
