"""The method that runs when none is given."""

from dataclasses import replace

from ..backends.base import Backend
from ..backends.ideal import Model
from ..inverters.phase_estimation.clock import AnyClock, FittedClock
from ..methods.base import Method
from ..methods.estimator import estimator_for
from ..methods.hhl import HHL
from ..methods.mitigated import Mitigated
from ..methods.psihhl import PsiHHL
from ..methods.spectral import Spectral
from ..problem.problem import Problem
from .descent import descend
from .objective import Objective

# This tolerance saves a third of the gates. Its bias is 1% at most, which is less than mitigation leaves.
_CHIP_TOLERANCE = 0.02


def tuned_on_model(problem: Problem, start: Method, clock: AnyClock) -> Method:
    """Return the method `start`, tuned for the least variance on the noiseless model."""
    estimator = estimator_for(problem, start, clock)
    estimator.check_unit()
    (model := Model()).check(estimator.experiments)
    return descend(Objective([problem], clock, model), estimator.method).method


def _is_noisy_chip(backend: Backend) -> bool:
    """Return whether the backend gives only shots, and is not known to be free of noise."""
    return backend.needs_shots and backend.noisy is not False


def needs_short_circuits(backend: Backend) -> bool:
    """Return whether the backend is noisy, or is a chip that may be."""
    return bool(backend.noisy) or _is_noisy_chip(backend)


def default_clock(usual: AnyClock, backend: Backend) -> AnyClock:
    """Return the clock for a run that is given neither a method nor a clock."""
    return (
        replace(usual, tolerance=_CHIP_TOLERANCE)
        if isinstance(usual, FittedClock) and _is_noisy_chip(backend)
        else usual
    )


def default_method(problem: Problem, clock: AnyClock, backend: Backend | None = None) -> Method:
    """Return the method that every verb runs when it is given none. On a noisy device it is mitigated."""
    if backend is not None and needs_short_circuits(backend):
        # Noise costs more than mixing saves, so take the fewest qubits and CNOTs. Where Spectral cannot answer, the
        # sign is unknown too, and only one readout can.
        shortest = Spectral() if problem.on_b else HHL()
        return Mitigated(shortest, calibrate=True) if backend.keeps_folds else shortest
    if not problem.has_model:
        return HHL()
    # Mixing gains only with the swap readout. With any other, the tuner would return α = 0, which is plain HHL.
    mixing_gains = any(group.sign_known for group in problem.groups)
    return tuned_on_model(problem, PsiHHL(), clock) if mixing_gains else PsiHHL(0.0, split="optimal")
