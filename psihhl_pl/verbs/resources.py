"""What an estimate would cost on hardware, without simulating."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from ..arrays import TINY, in_float64
from ..backends.device import check_wires
from ..backends.select import DeviceLike, as_device
from ..experiments import Circuit
from ..gates.lowering import cost
from ..inference.sampling import circuit_shares, forecast, shots_for
from ..inference.summary import exact_summary
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.estimator import Estimator, estimator_for
from ..problem.inputs import number_between
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tuning.default import default_method
from ..tuning.pilot import TwoVectors
from .arguments import MethodLike, as_method, clock_for, pilot_of
from .scaling import system_to_run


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
    method: MethodLike | None = None,
    *,
    rtol: float = 0.01,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> Resources:
    """Count the qubits, CNOTs, depth and shots of the circuits that ``plan.to_openqasm`` would export.

    ``device`` is only checked for its number of wires.

    >>> cost = ph.resources(ph.examples.toy(4), ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(4))
    >>> cost.qubits, cost.cnots
    (9, 78)
    """
    system = system_to_run(system, clock_for(method, clock), device or "model")
    rtol, device = number_between(rtol, "rtol", 0, np.inf), as_device(device)
    problem, clock = problem_of(system, quantity), clock_for(method, clock)
    estimator = estimator_for(problem, default_method(problem, clock) if method is None else as_method(method), clock)
    if not isinstance(device, str):
        check_wires(device, estimator.experiments)
    costs = [Cost(each.circuit, each.qubits, *cost(each.gates(), each.qubits)) for each in estimator.experiments]
    expected = forecast(estimator, None)
    shots = (
        shots_for(expected, circuit_shares(estimator, expected), rtol) if expected else _most_shots(estimator) / rtol**2
    )
    shots = max(math.ceil(shots), len(costs)) if shots < math.inf else shots
    return Resources(
        qubits=estimator.qubits,
        cnots=max(each.cnots for each in costs),
        depth=max(each.depth for each in costs),
        shots=shots + pilot_of(method)[0],
        shots_are_bound=expected is None,
        method=estimator.method,
        circuits=tuple(costs),
    )


def _most_shots(estimator: Estimator) -> float:
    """The largest relative variance that the bounds allow: every score at its extreme, every root at its steepest."""
    problem, experiments = estimator.problem, estimator.experiments
    gain, least = estimator.gains[0], 1 / problem.embedding.spectrum.kappa
    extremes = [np.abs(each.readout.extremes()).max(axis=0) for each in experiments]
    scores = np.array([np.pad(row, (0, max(map(len, extremes)) - len(row))) for row in extremes])
    floors = np.full(2 * len(experiments) + 2, least**2)
    if experiments[0].readout.squared:
        # Each signal is concave in r, so it is least with all of b at one end of the spectrum.
        ends = [TwoVectors([np.sqrt(max(1 - r * r, 0))], [r]) for r in (gain * least, gain)]
        floors = np.min([exact_summary(estimator, end).outputs["positives"][0] for end in ends], axis=0)
    value = jax.jacfwd(lambda moments: estimator.formula(*estimator.arguments, moments, floors + TINY)["value"])
    # A ratio's denominator can add as much again as its numerator.
    spreads = (np.abs(in_float64(jax.jit(value), 0 * scores)) * scores).sum(axis=-1) * (1 if problem.power else 2)
    variances = estimator.stage_variances((spreads**2).sum(axis=0))
    return float(estimator.variance(variances) * problem.entries / least ** (2 * problem.power))
