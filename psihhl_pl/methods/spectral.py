"""Spectral: phase estimation alone."""

from dataclasses import dataclass

from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..problem.problem import Problem
from ..readouts.clock import ClockBins
from ..tools.arrays import Array
from .base import Method
from .experiments import Stage
from .signals import Signals


@dataclass(frozen=True)
class Spectral(Method):
    """Phase estimation alone: the signal is the mean of HHL's rotation table over the measured bins of the clock.

    It answers ``Overlap()`` for Hermitian A, with no ancilla and no discarded shot, but leaves no state ``|x⟩``.

    >>> round(ph.estimate(ph.examples.toy(3), ph.Overlap(), ph.Spectral(), clock=ph.TextbookClock(3)).value, 6)
    1.120133
    """

    def stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        if not problem.on_b:
            refusal = "Spectral answers only Overlap(), b†x, and only for Hermitian A. Use PsiHHL or HHL."
            raise InputError(f"{refusal} {problem.symmetry_advice}".strip())
        return {"spectral": Stage(PhaseEstimation(problem.system, 1.0, clock), ClockBins)}

    def combine(self, signals: Signals) -> Array:
        signals.report("size", 1.0)  # every shot is kept, so their share says nothing of ‖x‖
        return signals["spectral"]
