"""What an estimate would cost on hardware, without simulating."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..backends.device import check_wires
from ..backends.select import as_device
from ..gates.lowering import cost
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.recipe import MAX_GUARDS, TINY, Recipe
from ..problem.inputs import number_between
from ..problem.quantities import Quantity
from ..problem.system import LinearSystem
from ..templates.readouts import Circuit
from .pilot import Sketch
from .sampling import circuit_shares, forecast, shots_for
from .setting import Tuning, as_method, pilot_shots_of, question_for
from .statistics import exact_summary, in_float64, linearised
from .tune import default_method


class Cost(NamedTuple):
    circuit: Circuit
    qubits: int
    cnots: int
    depth: int


@dataclass(frozen=True)
class Resources:
    """The cost of a plan in one-qubit gates and CNOTs, with every pair of qubits connected.

    Attributes:
        qubits, cnots, depth: the largest of any one circuit.
        shots: the total for a standard error of ``rtol`` of the value, a pilot's included; infinite if the value is 0.
        shots_are_bound: true where there is no model. ``shots`` is then an upper bound, and ``rtol`` is relative
            to the value's scale when ``‖x‖`` is least, ``‖b‖/hi``.
        method: the method that was counted.
        circuits: each ``circuit`` with its own ``qubits``, ``cnots`` and ``depth``.
    """

    qubits: int
    cnots: int
    depth: int
    shots: float
    shots_are_bound: bool
    method: Method
    circuits: tuple[Cost, ...]


def resources(
    system: LinearSystem,
    quantity: Quantity,
    method: Method | Tuning | None = None,
    *,
    rtol: float = 0.01,
    clock: AnyClock | None = None,
    device: Any = None,
) -> Resources:
    """Count the qubits, CNOTs, depth and shots of the circuits that ``plan.to_openqasm`` would export.

    ``device`` is only checked for its number of wires.

    >>> cost = ph.resources(ph.examples.toy(4), ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(4))
    >>> cost.qubits, cost.cnots
    (9, 78)
    """
    rtol, device = number_between(rtol, "rtol", 0, np.inf), as_device(device)
    question = question_for(system, quantity, method, clock)
    recipe = Recipe(question, default_method(question) if method is None else as_method(method))
    if not isinstance(device, str):
        check_wires(device, question, recipe.circuits)
    costs = []
    for circuit in recipe.circuits:
        gates, qubits = (
            question.gates(circuit, recipe.method.alpha, recipe.method.gamma),
            question.qubits(circuit),
        )
        costs.append(Cost(circuit, qubits, *cost(gates, qubits)))
    expected = forecast(recipe, None)
    shots = shots_for(expected, circuit_shares(recipe, expected), rtol) if expected else _most_shots(recipe) / rtol**2
    shots = max(math.ceil(shots), len(costs)) if shots < math.inf else shots
    return Resources(
        qubits=recipe.qubits,
        cnots=max(each.cnots for each in costs),
        depth=max(each.depth for each in costs),
        shots=shots + pilot_shots_of(method),
        shots_are_bound=expected is None,
        method=recipe.method,
        circuits=tuple(costs),
    )


def _most_shots(recipe: Recipe) -> float:
    """The largest relative variance that the bounds allow: every score at its extreme, every root at its steepest."""
    question, schedule, target = recipe.question, recipe.question.schedule, recipe.question.target
    least, most = recipe.method.gamma * schedule.constant / np.array([schedule.top, schedule.bottom])
    floors = np.full(MAX_GUARDS, least**2)
    if recipe.formula.readout in ("swap", "uncompute"):
        # Each signal is concave in r, so it is least with all of b at one end of the spectrum.
        ends = [Sketch(question, [np.sqrt(max(1 - r * r, 0))], [r]) for r in (least, most)]
        floors = np.resize(np.min([exact_summary(recipe, end).outputs["guards"] for end in ends], axis=0), MAX_GUARDS)
    scores = np.array([np.abs(recipe.extreme_scores(circuit)).max(axis=0) for circuit in recipe.circuits])
    scores = scores.reshape(-1, recipe.bases, scores.shape[1])
    jacobian = in_float64(linearised, recipe.formula, 0 * scores[None], recipe.method.alpha, floors + TINY)[0]["value"]
    # A ratio's denominator can add as much again as its numerator.
    spreads = (np.abs(jacobian[0]) * scores).sum(axis=-1) * (2 if target.kind == "ratio" else 1)
    variances = recipe.bases * (spreads**2).sum(axis=(0, 2))
    return float((variances / recipe.shares(variances)).sum() * target.entries / least ** (2 * target.power))
