"""Psi-HHL."""

import math
from dataclasses import dataclass

import jax.numpy as jnp

from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..problem.problem import Problem
from ..readouts.observable import CrossTerm
from ..tools.arrays import Array
from ..tools.ranges import ALPHA, GAMMA
from .base import Method, mixes, ranged
from .estimator import wrong_split
from .experiments import Stage
from .signals import Signals


@dataclass(frozen=True)
class PsiHHL(Method):
    """Psi-HHL (arXiv:2407.21641): measure the wrong signal ``W`` and the mixed one ``m``, and subtract.

    ``W`` comes from HHL₁, which is plain HHL post-selected on ancilla 0. ``m`` comes from HHL₂, which adds ``RY(2α)``
    on the ancilla and is post-selected on 1.

    An overlap is ``(m − W sin α)/cos α``. An expectation value is
    ``(⟨m|op|m⟩ + sin²α ⟨w|op|w⟩ − 2 sin α Re⟨w|op|m⟩)/cos²α``. At α = 0 only HHL₂ runs, and is plain HHL.

    Args:
        alpha: the mixing angle α, in radians.
        gamma: the scaling constant as a share of the largest valid one, so that ``C = γ·C_max``.
        split: the shares of the shots for HHL₁, HHL₂ and, for ``Expectation`` and ``Norm``, the cross term. ``None``
            gives equal shares, as in the paper, and ``"optimal"`` those with the least variance.
        readout: the final measurement, as for ``HHL``.

    Raises:
        InputError: unless ``0 ≤ alpha < π/2``, ``0 < gamma ≤ 1`` and the shares are positive.

    >>> ph.PsiHHL(alpha=0.3, split=(1, 3))
    PsiHHL(alpha=0.3, gamma=1.0, split=(0.25, 0.75), readout='auto')
    """

    alpha: Array = ranged(math.pi / 3, ALPHA)
    gamma: Array = ranged(1.0, GAMMA)
    split: Array = None
    readout: str = "auto"

    def stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        stages = self.all_stages(problem, clock)
        if isinstance(self.split, tuple) and len(self.split) != len(stages):
            raise wrong_split(self.split, list(stages))
        return stages if mixes(self.alpha) else {"hhl2": Stage(stages["hhl2"].inverter, self.readout)}

    def all_stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        """Return all Psi-HHL's circuits, even at α = 0, where ``stages`` keeps only the one post-selected on 1.

        Args:
            problem: the system and the quantity that are asked for.
            clock: the clock of the phase estimation.

        Returns:
            The stages ``"hhl1"``, ``"hhl2"`` and, for a quantity that is quadratic in ``x``, ``"cross_term"``.
        """
        inverter = PhaseEstimation(problem.system, self.gamma, clock)
        stages = {"hhl1": Stage(inverter, self.readout, keep=0), "hhl2": Stage(inverter, self.readout, self.alpha)}
        return stages if problem.degree == 1 else stages | {"cross_term": Stage(inverter, CrossTerm, self.alpha)}

    def combine(self, signals: Signals) -> Array:
        if "hhl1" not in signals:
            return signals["hhl2"]
        wrong, mixed, sine, cosine = signals["hhl1"], signals["hhl2"], jnp.sin(self.alpha), jnp.cos(self.alpha)
        if signals.degree == 1:
            return (mixed - sine * wrong) / cosine
        return (mixed + sine**2 * wrong - 2 * sine * signals["cross_term"]) / cosine**2
