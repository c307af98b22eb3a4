"""The method that runs when none is given."""

from ..backends.ideal import Model
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.estimator import estimator_for
from ..methods.hhl import HHL
from ..methods.psihhl import PsiHHL
from ..methods.spectral import Spectral
from ..problem.problem import Problem
from .descent import descend
from .objective import Objective


def tuned_on_model(problem: Problem, start: Method, clock: AnyClock) -> Method:
    estimator = estimator_for(problem, start, clock)
    estimator.check_unit()
    (model := Model()).check(estimator.experiments)
    return descend(Objective([problem], clock, model), estimator.method).method


def default_method(problem: Problem, clock: AnyClock, noisy: bool | None = False) -> Method:
    if noisy:
        # Noise costs more than mixing saves, so take the fewest qubits and CNOTs. Where Spectral cannot answer, the
        # sign is unknown too, and only one readout can.
        return Spectral() if problem.on_b else HHL()
    if not problem.has_model:
        return HHL()
    # Mixing gains only with the swap readout. With any other the tuner would return plain HHL, as this is.
    return tuned_on_model(problem, PsiHHL(), clock) if problem.sign_known else PsiHHL(0.0, split="optimal")
