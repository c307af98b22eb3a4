"""What an estimate would cost on hardware, without simulating."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from ..backends.device import check_wires
from ..backends.devices.choice import DeviceLike, as_device
from ..errors import TooLargeError, warn
from ..gates.lowering import cost
from ..inference.bias import MAY_BE_ZERO, bias_of, may_be_zero
from ..inference.sampling import circuit_shares, forecast, shots_for
from ..inference.summary import exact_summary
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.estimator import Estimator, estimator_for
from ..methods.experiments import Circuit
from ..methods.pool import worst_variance
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tools.arrays import TINY, in_float64
from ..tools.inputs import number_between
from ..tuning.costs import longest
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
    """What a plan costs. Gates are one-qubit gates and CNOTs, with every pair of qubits connected.

    Qubits, shots and queries need no gates, so they are known at any size. The gates are counted when ``cnots``,
    ``depth``, ``t_gates`` or ``circuits`` is first read, which raises ``TooLargeError`` if there are too many to build.

    Attributes:
        qubits, cnots, depth: the largest of any one circuit.
        shots: the total for a standard error of ``rtol`` of the value, a pilot's included; infinite if the value may be
            0.
        shots_are_bound: true where there is no model. ``shots`` is then an upper bound, and ``rtol`` is relative
            to the value's scale when ``‖x‖`` is least, ``‖b‖/hi``.
        method: the method that was counted.
        circuits: each ``circuit`` with its own ``qubits``, ``cnots`` and ``depth``.
        queries: the most uses of A in any one circuit. A time evolution ``exp(iAt)`` counts ``‖A‖·t``.
        total_queries: the uses of A over all of ``shots``.
        t_gates: the most in any one circuit, by ``qp.estimator`` with each rotation to a precision of 10⁻⁹.
    """

    qubits: int
    cnots: int
    depth: int
    shots: float
    shots_are_bound: bool
    method: Method
    circuits: tuple[Cost, ...]
    queries: float = 0.0
    total_queries: float = 0.0
    t_gates: int = 0


class _Uncounted(Resources):
    """The figures that need gates are counted when they are first asked for."""

    _estimator: Estimator

    @classmethod
    def of(cls, estimator: Estimator, **known: object) -> Resources:
        found = object.__new__(cls)
        vars(found).update(known, _estimator=estimator)
        return found

    @cached_property
    def cnots(self) -> int:
        return int(longest(self._estimator, "cnots"))

    @cached_property
    def t_gates(self) -> int:
        return int(longest(self._estimator, "t_gates"))

    @cached_property
    def circuits(self) -> tuple[Cost, ...]:
        return tuple(Cost(e.circuit, e.qubits, *cost(e.gates(), e.qubits)) for e in self._estimator.experiments)

    @cached_property
    def depth(self) -> int:
        most = max(each.repeats for each in self._estimator.experiments)  # a ladder's lower rungs are never deeper
        return max(cost(e.gates(), e.qubits)[1] for e in self._estimator.experiments if e.repeats == most)

    def __repr__(self) -> str:
        figures, note = [], ""
        for each in fields(self):
            try:
                figures.append(f"{each.name}={getattr(self, each.name)!r}")
            except TooLargeError:
                note = ", too many gates to count"
        return f"Resources({', '.join(figures)}{note})"


def resources(
    system: LinearSystem,
    quantity: Quantity,
    method: MethodLike | None = None,
    *,
    rtol: float = 0.01,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> Resources:
    """Count the qubits, gates, queries and shots of the circuits that ``plan.to_openqasm`` would export.

    ``device`` is only checked for its number of wires.

    Returns:
        The ``Resources``.

    Raises:
        InputError: if the method cannot answer this quantity of this system, or the device has too few wires.

    >>> cost = ph.resources(ph.examples.toy(4), ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(4))
    >>> cost.qubits, cost.cnots, round(cost.queries)
    (9, 78, 94)
    """
    system = system_to_run(system, clock_for(method, clock), device or "model")
    rtol, device = number_between(rtol, "rtol", 0, np.inf), as_device(device)
    problem, clock = problem_of(system, quantity), clock_for(method, clock)
    estimator = estimator_for(problem, default_method(problem, clock) if method is None else as_method(method), clock)
    if not isinstance(device, str):
        check_wires(device, estimator.experiments)
    expected = forecast(estimator, None)
    if expected:
        shares = circuit_shares(estimator, expected)
        shots = shots_for(expected, shares, rtol)
        if expected.magnitude and may_be_zero(expected, bias_of(expected).bound):
            shots = math.inf
            warn(MAY_BE_ZERO)
    else:
        shots, shares = _most_shots(estimator, rtol)
    shots = max(math.ceil(shots), len(shares)) if shots < math.inf else shots
    queries = [each.queries for each in estimator.experiments]
    pilot_shots, pilot_queries = pilot_of(method)
    return _Uncounted.of(
        estimator,
        qubits=estimator.qubits,
        shots=shots + pilot_shots,
        shots_are_bound=expected is None,
        method=estimator.method,
        queries=float(max(queries)),
        total_queries=float(shots * (shares @ queries) + pilot_queries),
    )


def _most_shots(estimator: Estimator, rtol: float) -> tuple[float, np.ndarray]:
    """The most that the bounds allow (every score at its extreme, every root at its steepest), and the shares."""
    core = estimator_for(estimator.problem, estimator.core, estimator.clock)
    problem, experiments = core.problem, core.experiments
    gain, least = estimator.gains[0], 1 / problem.embedding.spectrum.kappa
    extremes = [np.abs(each.readout.extremes()).max(axis=0) for each in experiments]
    scores = np.array([np.pad(row, (0, max(map(len, extremes)) - len(row))) for row in extremes])
    floors = np.full(2 * len(experiments) + 2, least**2)
    if experiments[0].readout.squared:
        # Each signal is concave in r, so it is least with all of b at one end of the spectrum.
        ends = [TwoVectors([np.sqrt(max(1 - r * r, 0))], [r]) for r in (gain * least, gain)]
        floors = np.min([exact_summary(core, end).outputs["positives"][0] for end in ends], axis=0)
    value = jax.jacfwd(lambda moments: estimator.formula(*estimator.arguments, moments, floors + TINY)["value"])
    # A ratio's denominator can add as much again as its numerator.
    spreads = (np.abs(in_float64(jax.jit(value), 0 * scores)) * scores).sum(axis=-1) * (1 if problem.power else 2)
    wrapping = [worst_variance(pool, scores.shape[1]) for pool in estimator.pools]
    variances = core.stage_variances((spreads**2).sum(axis=0) * wrapping)
    shares = core.shares(variances) @ estimator.within_stages
    shots = float(core.variance(variances) * problem.entries / (rtol * least**problem.power) ** 2)
    return estimator.shots_to_match(None, shares, shots), shares
