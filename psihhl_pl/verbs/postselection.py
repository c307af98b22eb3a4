"""How many shots survive post-selection."""

from typing import NamedTuple

from ..backends.select import backend_for
from ..devices.choice import DeviceLike
from ..errors import InputError
from ..experiments import Stage
from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.base import settings_of
from ..problem.quantities import Norm, problem_of
from ..problem.system import LinearSystem
from .arguments import MethodLike, as_method, clock_for
from .scaling import system_to_run


class Postselection(NamedTuple):
    """The ancilla's probabilities after HHL (the paper's ``P(0)``, ``P(1)``) and after HHL₂ (``P′(0)``, ``P′(1)``).

    The ``kept`` shares also have the clock back at 0: for HHL₁, plain HHL and HHL₂.
    """

    p0: float
    p1: float
    p0_mixed: float
    p1_mixed: float
    kept_hhl1: float
    kept_hhl: float
    kept_hhl2: float


def postselection(
    system: LinearSystem, method: MethodLike, *, clock: AnyClock | None = None, device: DeviceLike = None
) -> Postselection:
    """The exact post-selection probabilities at the method's α and γ.

    Returns:
        The ``Postselection``.

    Raises:
        InputError: for a method with no clock, or a device that gives no exact probabilities.

    >>> shares = ph.postselection(ph.examples.toy(13), ph.PsiHHL(), clock=ph.TextbookClock(13))
    >>> round(shares.p1, 4), round(shares.p1_mixed, 4)
    (0.0095, 0.7455)
    """
    system = system_to_run(system, clock_for(method, clock), device)
    problem, clock, method = problem_of(system, Norm()), clock_for(method, clock), as_method(method)
    if "tolerance" in settings_of(method):
        raise InputError(
            "these probabilities are of HHL's ancilla, and this method has none. See an Estimate's counts."
        )
    inverter = PhaseEstimation(problem.system, method.gamma, clock)
    stages = Stage(inverter, keep=0), Stage(inverter), Stage(inverter, angle=method.alpha)
    experiments = [stage.experiments("postselection", problem)[0] for stage in stages]
    backend = backend_for(device, experiments)
    plain, mixed = map(backend.flag_probability, experiments[1:])
    kept = (float(backend.probabilities(each).weights.sum()) for each in experiments)
    return Postselection(1 - plain, plain, 1 - mixed, mixed, *kept)
