"""Where a circuit is run again to find its slope.

Each derivative takes two more runs, whatever the clock's size. Shifting every rotation angle would take two
for each bin.
"""

import numpy as np


def gamma_points(gamma: float, rounding: float) -> tuple[float, float]:
    """√(1 − r²) has no derivative at r = 1, so the step shrinks as γ nears 1, and there looks only back."""
    step, reach = gamma * rounding ** (1 / 3), (1 - gamma) * rounding ** (1 / 8)
    if reach < np.sqrt(rounding) / 10:
        return gamma - step, gamma
    return gamma - min(step, reach), gamma + min(step, reach)


def alpha_points(alpha: float, rounding: float) -> tuple[float, float]:
    """Both stay above 0, where a plan drops circuits, and under the pole at π/2."""
    step = min(rounding ** (1 / 3), (np.pi / 2 - alpha) / 100)
    low = max(alpha - step, step * 1e-3)
    return low, low + 2 * step
