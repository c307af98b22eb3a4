"""The verb `postselection`, which tells what fraction of the shots survives post-selection."""

from typing import NamedTuple

from ..backends.devices.choice import DeviceLike
from ..backends.select import backend_for
from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.base import BlockMethod, Method, layers
from ..methods.experiments import Stage
from ..problem.problem import Problem
from ..problem.quantities import Overlap, SolvedNorm, problem_of
from ..problem.system import LinearSystem
from ..tools.inputs import is_ours
from .arguments import MethodLike, as_method, clock_for, system_to_run


class Postselection(NamedTuple):
    """The probabilities that ``postselection`` returns.

    HHL₁ is plain HHL post-selected on ancilla 0. HHL₂ adds ``RY(2α)`` on the ancilla, and is post-selected on 1.

    Attributes:
        p0, p1: the probabilities that the ancilla reads 0 and 1 after HHL, the paper's ``P(0)`` and ``P(1)``.
        p0_mixed, p1_mixed: the same after HHL₂, the paper's ``P′(0)`` and ``P′(1)``.
        kept_hhl1: the fraction of shots that HHL₁ keeps, with the ancilla at 0 and the clock back at 0.
        kept_hhl: the fraction that plain HHL keeps, with the ancilla at 1 and the clock back at 0.
        kept_hhl2: the fraction that HHL₂ keeps, with the ancilla at 1 and the clock back at 0.

    >>> shares = ph.postselection(ph.examples.toy(3), ph.PsiHHL(), device="model")
    >>> round(shares.p0 + shares.p1, 6)
    1.0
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
    """Return the exact post-selection probabilities of HHL, HHL₁ and HHL₂ at the method's α and γ.

    α is Psi-HHL's mixing angle, and γ = C/C_max scales the eigenvalue rotation.

    HHL₁ is plain HHL post-selected on ancilla 0. HHL₂ adds ``RY(2α)`` on the ancilla, and is post-selected on 1.

    Args:
        system: the ``LinearSystem``.
        method: a method that uses phase estimation, or a ``Tuning`` of one.
        clock: the clock of phase estimation, as in ``estimate``.
        device: a device that gives exact probabilities, or ``"model"``; ``"lightning.qubit"`` by default.

    Returns:
        The ``Postselection``.

    Raises:
        InputError: for a method with no clock, or a device that gives no exact probabilities.

    >>> shares = ph.postselection(ph.examples.toy(13), ph.PsiHHL(), clock=ph.TextbookClock(13))
    >>> round(shares.p1, 4), round(shares.p1_mixed, 4)
    (0.0095, 0.7455)
    """
    clock = clock_for(method, clock, system)
    system = system_to_run(system, clock, device)
    problem, method = problem_of(system, SolvedNorm()), as_method(method)
    core = layers(method)[-1]
    if isinstance(core, BlockMethod):
        raise InputError(
            "these probabilities are of HHL's ancilla, and this method has none. See an Estimate's counts."
        )
    alpha, gamma = (core.alpha, core.gamma) if is_ours(type(core)) else _alpha_and_gamma(core, problem, clock)
    inverter = PhaseEstimation(problem.system, gamma, clock)
    stages = Stage(inverter, keep=0), Stage(inverter), Stage(inverter, angle=alpha)
    experiments = [stage.experiments("postselection", problem)[0] for stage in stages]
    backend = backend_for(device, experiments)
    plain, mixed = map(backend.flag_probability, experiments[1:])
    kept = (float(backend.probabilities(each).weights.sum()) for each in experiments)
    return Postselection(1 - plain, plain, 1 - mixed, mixed, *kept)


def _alpha_and_gamma(method: Method, problem: Problem, clock: AnyClock) -> tuple[float, float]:
    """Return the first α and the first γ in the stages of a user's own method, or 0 and 1 where there is none."""
    try:
        stages = method.settled(problem, None).stages(problem, clock).values()
    except InputError:
        problem = problem_of(problem.system, Overlap())
        stages = method.settled(problem, None).stages(problem, clock).values()
    angles = [stage.angle for stage in stages if stage.angle is not None]
    scalings = [stage.inverter.parameter for stage in stages if isinstance(stage.inverter, PhaseEstimation)]
    return angles[0] if angles else 0.0, scalings[0] if scalings else 1.0
