"""Plain HHL."""

from dataclasses import dataclass

from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..problem.problem import Problem
from ..tools.arrays import Array
from ..tools.ranges import GAMMA
from .base import Method, ranged
from .experiments import Stage
from .signals import Signals


@dataclass(frozen=True)
class HHL(Method):
    """Plain HHL, the baseline: post-select on ancilla 1, which holds ``|r⟩ = C·A⁻¹|b⟩``.

    Args:
        gamma: the scaling constant as a share of the largest valid one, so that ``C = γ·C_max``.
        readout: ``"swap"``, ``"uncompute"``, ``"hadamard"``, or ``"auto"``, which is swap where the sign is known and
            otherwise Hadamard. ``Expectation`` and ``Norm`` need none.

    Raises:
        InputError: unless ``0 < gamma ≤ 1`` and the readout is one of those.

    >>> ph.HHL(readout="uncompute")
    HHL(gamma=1.0, readout='uncompute')
    """

    gamma: Array = ranged(1.0, GAMMA)
    readout: str = "auto"

    def stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        return {"hhl": Stage(PhaseEstimation(problem.system, self.gamma, clock), self.readout)}

    def combine(self, signals: Signals) -> Array:
        return signals["hhl"]
