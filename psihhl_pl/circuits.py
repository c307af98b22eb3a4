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
    """Return the QNode of HHL₁, Psi-HHL's first circuit: plain HHL, whose kept shots have ancilla 0 and clock 0.

    Args:
        system: the ``LinearSystem``.
        quantity: what is measured. By default ``Overlap()``, or ``Norm()`` if A is not square.
        readout: the name of the final measurement, as for ``PsiHHL``.
        basis: the index of the circuit, where a stage has several, as in ``plan.circuits``.
        clock: a ``Clock``, ``WalkClock`` or ``TextbookClock``. ``None`` is the system's default clock.
        device: a PennyLane device or its name.

    Returns:
        A QNode that takes ``gamma`` and gives the probabilities of all its wires.

    Raises:
        InputError: if the quantity is a ``Combined``, the readout cannot measure it, or ``basis`` is out of range.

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
    """Return the QNode of HHL₂, Psi-HHL's second circuit: HHL, then ``RY(2α)`` on the ancilla.

    Its kept shots have ancilla 1 and clock 0.

    It takes the arguments of :func:`hhl1`, and raises the same errors.

    Returns:
        A QNode that takes ``alpha`` and ``gamma``, and gives the probabilities of all its wires.

    >>> circuit = ph.circuits.hhl2(ph.examples.toy(3), clock=ph.TextbookClock(3))
    >>> circuit(0.0, 1.0).reshape(2, -1).sum(axis=1).round(4)
    array([0.9214, 0.0786])
    """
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
    """Return the QNode that measures ``Re⟨w|op|m⟩``, the cross term of the wrong and the mixed signal.

    Its kept shots have ancilla 1 and clock 0, and score ``op``'s eigenvalue, negated if the last wire is 1. It takes
    the arguments of :func:`hhl1`, but ``quantity`` is ``Norm()`` by default.

    Returns:
        A QNode that takes ``alpha`` and ``gamma``, and gives the probabilities of all its wires.

    Raises:
        InputError: if the quantity is not an ``Expectation`` or a ``Norm``, or for any reason that :func:`hhl1` gives.

    >>> circuit = ph.circuits.cross_term(ph.examples.toy(3), clock=ph.TextbookClock(3))
    >>> circuit(0.5, 1.0).shape
    (128,)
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
    """Return the experiment at this mixing angle α and scaling γ = C/C_max, after checking their ranges."""
    ALPHA.check("alpha", alpha)
    GAMMA.check("gamma", gamma)
    return experiment.at(alpha, gamma)
