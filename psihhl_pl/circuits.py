"""The paper's three circuits as QNodes: drawable, differentiable and open to transforms.

Each returns ``qp.probs`` over all its wires: the ancilla, the clock, the system, and then the control or the
swap test's second register. ``ph.plan(...).value`` turns those into the answer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qp

from .backends.device import check_state, on_device
from .backends.select import as_device
from .backends.steps import gamma_points
from .errors import InputError
from .gates.lowering import lower
from .gates.operation import Constant, Part
from .inverters.phase_estimation.clock import AnyClock, as_clock
from .methods.catalog import PsiHHL
from .methods.recipe import Recipe
from .problem.inputs import EPS, is_traced, whole_number
from .problem.quantities import Norm, Overlap, Quantity, as_quantity
from .problem.queuing import unrecorded
from .problem.system import LinearSystem, as_system
from .templates.operations import check_ranges
from .templates.readouts import Circuit, Question, Stage

__all__ = ["cross_term", "hhl1", "hhl2"]


def hhl1(
    system: LinearSystem,
    quantity: Quantity | None = None,
    *,
    readout: str = "auto",
    basis: int = 0,
    clock: AnyClock | None = None,
    device: Any = None,
) -> Any:
    """HHL₁, called as ``(gamma)``. Its kept shots have ancilla 0 and clock 0.

    ``quantity`` is ``Overlap()`` by default, or ``Norm()`` if A is not square. ``basis`` chooses among a
    stage's circuits where it has several, as in ``plan.circuits``.

    >>> circuit = ph.circuits.hhl1(ph.examples.toy(3), clock=ph.TextbookClock(3))
    >>> circuit(1.0).reshape(2, -1).sum(axis=1).round(4)
    array([0.9214, 0.0786])
    """
    run, build = _parts(*_circuit("hhl1", system, quantity, readout, basis, clock), device)
    return build(lambda gamma: run(0.0, gamma))


def hhl2(
    system: LinearSystem,
    quantity: Quantity | None = None,
    *,
    readout: str = "auto",
    basis: int = 0,
    clock: AnyClock | None = None,
    device: Any = None,
) -> Any:
    """HHL₂, called as ``(alpha, gamma)``. Its kept shots have ancilla 1 and clock 0. See :func:`hhl1`."""
    run, build = _parts(*_circuit("hhl2", system, quantity, readout, basis, clock), device)
    return build(run)


def cross_term(
    system: LinearSystem,
    quantity: Quantity | None = None,
    *,
    readout: str = "auto",
    basis: int = 0,
    clock: AnyClock | None = None,
    device: Any = None,
) -> Any:
    """The circuit for ``Re⟨w|op|m⟩``, called as ``(alpha, gamma)``. ``quantity`` is ``Norm()`` by default.

    Its kept shots have ancilla 1 and clock 0, and score ``op``'s eigenvalue, negated if the last wire is 1.
    """
    run, build = _parts(*_circuit("cross_term", system, quantity or Norm(), readout, basis, clock), device)
    return build(run)


def _circuit(
    stage: Stage,
    system: LinearSystem,
    quantity: Quantity | None,
    readout: str,
    basis: int,
    clock: AnyClock | None,
) -> tuple[Question, Circuit]:
    rows, columns = as_system(system).shape
    quantity = as_quantity(quantity or (Overlap() if rows == columns else Norm()))
    recipe = Recipe(Question(quantity._target(system), as_clock(clock)), PsiHHL(readout=readout))
    if stage not in recipe.formula.stages:
        raise InputError("only Expectation and Norm have a cross term. Use hhl1 and hhl2 for this quantity.")
    return recipe.question, Circuit(stage, recipe.formula.readout, whole_number(basis, "basis", 0, recipe.bases - 1))


def _parts(
    question: Question, circuit: Circuit, device: Any, lowered: bool = False
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """The circuit's function of α and γ, and what makes a QNode of such a function."""
    device = as_device(device)
    if isinstance(device, str):
        raise InputError('the model is no PennyLane device, so it has no QNodes. Use device="lightning.qubit".')
    check_state(device, question, [circuit])

    def run(alpha: Any, gamma: Any) -> Any:
        check_ranges(alpha, gamma)
        gates = question.gates(circuit, alpha, gamma)
        gates, wires = on_device(lower(gates) if lowered else gates, question.qubits(circuit), device)
        for gate in gates:
            qp.apply(gate)
        return qp.probs(wires)

    # "best" would be lightning's adjoint method or a shift of every rotation angle.
    return run, lambda function: qp.QNode(function, device, diff_method=_differences)


@unrecorded()
def _expand(tape: Any) -> Any:
    if is_traced([gate.data for gate in tape.operations]):
        gates = [Constant(wires=g.wires, gate=g) if g.data and not is_traced(g.data) else g for g in tape.operations]
        tape = tape.copy(operations=gates)
    return qp.gradients.param_shift.expand_transform(tape) if tape.shots else ([tape], lambda results: results[0])


def _difference_tapes(tape: Any) -> Any:
    """Central differences, in float64 whatever the caller's precision. Shots would drown those, so they get shifts."""
    if tape.shots:
        return qp.gradients.param_shift(tape)
    tapes, widths = [], []
    for i, (index, value) in enumerate(zip(tape.trainable_params, tape.get_parameters(), strict=True)):
        gate, _, place = tape.get_operation(i)
        value = np.asarray(qp.math.toarray(value), float)
        if isinstance(gate, Part) and place == gate.num_params - 1:
            low, high = np.vectorize(gamma_points)(value, EPS)
        else:
            low, high = value - EPS ** (1 / 3), value + EPS ** (1 / 3)
        tapes += [tape.bind_new_parameters([point], [index]) for point in (low, high)]
        widths.append((high - low)[..., None])

    def slopes(results: Any) -> Any:
        found = tuple((high - low) / w for low, high, w in zip(results[::2], results[1::2], widths, strict=True))
        return found[0] if len(found) == 1 else found

    return tapes, slopes


_differences = qp.transform(_difference_tapes, expand_transform=_expand, final_transform=True)
