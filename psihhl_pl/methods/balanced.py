"""Balanced: Psi-HHL in one circuit."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..problem.problem import Problem
from ..tools.arrays import Array
from ..tools.ranges import ALPHA, GAMMA
from .base import Method, mixes, ranged
from .experiments import Stage, readout_for
from .signals import Signals


@dataclass(frozen=True)
class Balanced(Method):
    """Psi-HHL in one circuit: HHL and then ``RY(2α)`` on the ancilla, keeping both outcomes of the ancilla.

    Outcome 1 gives the mixed signal ``m``, and outcome 0 gives ``n = W cos α − s sin α``, where ``W`` is the wrong
    signal. The right signal is then ``s = m cos α − n sin α``.

    It answers ``Overlap`` only. ``n`` can be negative, so a readout that measures its square is refused unless the
    rotation table or the measured ``|n|`` rules that out. At α = 0 it is plain HHL.

    Args:
        alpha: the mixing angle α, in radians.
        gamma: the scaling constant as a share of the largest valid one, so that ``C = γ·C_max``.
        readout: the final measurement, as for ``HHL``.

    Raises:
        InputError: unless ``0 ≤ alpha < π/2`` and ``0 < gamma ≤ 1``.

    >>> round(ph.estimate(ph.examples.toy(3), ph.Overlap(), ph.Balanced(), clock=ph.TextbookClock(3)).value, 6)
    1.120133
    """

    alpha: Array = ranged(math.pi / 6, ALPHA)
    gamma: Array = ranged(1.0, GAMMA)
    readout: str = "auto"

    def stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        if problem.degree == 2 or problem.by_entry:
            raise InputError("Balanced answers only Overlap. Use PsiHHL or HHL for this quantity.")
        inverter = PhaseEstimation(problem.system, self.gamma, clock)
        if not mixes(self.alpha):
            return {"hhl": Stage(inverter, self.readout)}
        return {"balanced": Stage(inverter, self.readout, self.alpha, keep=(0, 1))}

    def combine(self, signals: Signals) -> Array:
        if "hhl" in signals:
            return signals["hhl"]
        n, m = signals.of("balanced", 0), signals.of("balanced", 1)
        # n is never under −sin α, so n must be positive if its square exceeds sin²α.
        signals.report("margin", (n[0] * signals.gain("balanced")) ** 2 - jnp.sin(self.alpha) ** 2)
        return m * jnp.cos(self.alpha) - n * jnp.sin(self.alpha)

    def refusal(self, problem: Problem, clock: AnyClock) -> str | None:
        readout, schedule = readout_for(problem, self.readout), PhaseEstimation(problem.system, clock=clock).schedule
        if not readout.squared or schedule.largest_rotation(self.gamma) <= np.cos(self.alpha):
            return None
        return (
            f"the {readout.name} readout cannot tell the sign of Balanced's n, because the measured |n| is not clearly "
            f'above sin α. Use gamma ≤ cos α = {np.cos(self.alpha):.4f}, a smaller alpha, readout="hadamard", '
            "or ph.tune."
        )
