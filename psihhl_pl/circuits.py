"""The paper's three circuits as QNodes: drawable, differentiable and open to transforms.

Each returns ``qp.probs`` over all its wires: the ancilla, the clock, the system, and then the control or the
swap test's second register. ``ph.plan(...).value`` turns those into the answer.
"""

import pennylane as qp

from .backends.devices.choice import DeviceLike
from .backends.qnodes import qnode_of
from .errors import InputError
from .inverters.phase_estimation.clock import AnyClock, as_clock
from .methods.experiments import Experiment
from .methods.psihhl import PsiHHL
from .problem.combined import Combined
from .problem.quantities import Norm, Overlap, problem_of
from .problem.system import LinearSystem, Quantity
from .tools.arrays import Array
from .tools.inputs import whole_number
from .tools.ranges import ALPHA, GAMMA
from .verbs.arguments import system_to_run

__all__ = ["cross_term", "hhl1", "hhl2"]


def hhl1(
    system: LinearSystem,
    quantity: Quantity | None = None,
    *,
    readout: str = "auto",
    basis: int = 0,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> qp.QNode:
    """HHL₁, called as ``(gamma)``. Its kept shots have ancilla 0 and clock 0.

    ``quantity`` is ``Overlap()`` by default, or ``Norm()`` if A is not square. ``basis`` chooses among a
    stage's circuits where it has several, as in ``plan.circuits``.

    >>> circuit = ph.circuits.hhl1(ph.examples.toy(3), clock=ph.TextbookClock(3))
    >>> circuit(1.0).reshape(2, -1).sum(axis=1).round(4)
    array([0.9214, 0.0786])
    """
    experiment = _experiment("hhl1", system, quantity, readout, basis, clock, device)
    return qnode_of(experiment, device, at=lambda gamma: _at(experiment, 0.0, gamma))


def hhl2(
    system: LinearSystem,
    quantity: Quantity | None = None,
    *,
    readout: str = "auto",
    basis: int = 0,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> qp.QNode:
    """HHL₂, called as ``(alpha, gamma)``. Its kept shots have ancilla 1 and clock 0. See :func:`hhl1`."""
    experiment = _experiment("hhl2", system, quantity, readout, basis, clock, device)
    return qnode_of(experiment, device, at=lambda alpha, gamma: _at(experiment, alpha, gamma))


def cross_term(
    system: LinearSystem,
    quantity: Quantity | None = None,
    *,
    readout: str = "auto",
    basis: int = 0,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> qp.QNode:
    """The circuit for ``Re⟨w|op|m⟩``, called as ``(alpha, gamma)``. ``quantity`` is ``Norm()`` by default.

    Its kept shots have ancilla 1 and clock 0, and score ``op``'s eigenvalue, negated if the last wire is 1.
    """
    experiment = _experiment("cross_term", system, quantity or Norm(), readout, basis, clock, device)
    return qnode_of(experiment, device, at=lambda alpha, gamma: _at(experiment, alpha, gamma))


def _experiment(
    stage: str,
    system: LinearSystem,
    quantity: Quantity | None,
    readout: str,
    basis: int,
    clock: AnyClock | None,
    device: DeviceLike,
) -> Experiment:
    system = system_to_run(system, clock, device)
    if isinstance(quantity, Combined):
        raise InputError("a Combined may need several circuits for each stage. Take them from ph.plan(...).qnodes().")
    rows, columns = system.shape
    problem = problem_of(system, quantity or (Overlap() if rows == columns else Norm()))
    stages = PsiHHL(readout=readout).all_stages(problem, as_clock(clock, system))
    if stage not in stages:
        raise InputError("only Expectation and Norm have a cross term. Use hhl1 and hhl2 for this quantity.")
    experiments = stages[stage].experiments(stage, problem)
    return experiments[whole_number(basis, "basis", 0, len(experiments) - 1)]


def _at(experiment: Experiment, alpha: Array, gamma: Array) -> Experiment:
    ALPHA.check("alpha", alpha)
    GAMMA.check("gamma", gamma)
    return experiment.at(alpha, gamma)
