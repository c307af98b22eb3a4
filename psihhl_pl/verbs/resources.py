"""What an estimate would cost on hardware, without simulating."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.device import check_wires
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.select import chip_for
from ..errors import InputError, TooLargeError, warn
from ..gates.depth import depth_of
from ..inference.bias import MAY_BE_ZERO, bias_of, may_be_zero
from ..inference.sampling import circuit_shares, forecast, shots_for
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.estimator import Estimator, estimator_for
from ..methods.experiments import Circuit, Experiment
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tools.inputs import number_between
from ..tools.limits import MAX_SHOTS
from ..tuning.costs import each_circuit, longest, t_gates_of
from ..tuning.default import default_clock, default_method
from .arguments import MethodLike, as_method, clock_for, pilot_of
from .most_shots import most_shots
from .physical import Physical, on_surface_code
from .scaling import system_to_run


class Cost(NamedTuple):
    circuit: Circuit
    qubits: int
    cnots: int
    depth: int


@dataclass(frozen=True)
class Resources:
    """What a plan costs. Gates are one-qubit gates and CNOTs, with every pair of qubits connected.

    Gates are counted from a circuit's parts and how often each runs, when a figure is first read. For an operator that
    works at any size. A large plain matrix has no gates, and reading their figures raises ``TooLargeError``.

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
        toffolis, rotations: the most in any one circuit. Rotations by a multiple of π/4 are not among them.
        t_gates: likewise, with those that make up the Toffolis and the rotations.
        diagonalised: whether the gates are built from A's eigenvectors, and so hold the answer already.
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
    toffolis: int = 0
    rotations: int = 0
    diagonalised: bool = False

    def physical(self, error_rate: float = 1e-3, gate_time: float = 5e-8, measurement_time: float = 1e-7) -> Physical:
        """The cost on a surface code, by Microsoft's estimator. It needs the extra ``physical``.

        Args:
            error_rate: of a physical gate or measurement, 0.0015 at most.
            gate_time, measurement_time: in seconds.

        Returns:
            A record with the physical ``qubits``, the ``seconds`` of the longest circuit, and ``total_seconds`` over
            all shots. It is for the fewest qubits with which a shot fails once in a thousand times at most.

        Raises:
            TooLargeError: if the circuit is past the estimator's range.
        """
        raise InputError("these figures have no circuits behind them. Call physical() on what ph.resources returns.")


class _Uncounted(Resources):
    """The figures that need gates are counted when they are first asked for."""

    _estimator: Estimator
    _shares: np.ndarray
    _precision: float | None
    _chip: Backend | None

    @classmethod
    def of(cls, estimator: Estimator, **known: object) -> Resources:
        found = object.__new__(cls)
        vars(found).update(known, _estimator=estimator)
        return found

    @cached_property
    def cnots(self) -> int:
        return int(longest(self._estimator, "cnots", self._chip))

    @cached_property
    def toffolis(self) -> int:
        return int(longest(self._estimator, "toffolis"))

    @cached_property
    def rotations(self) -> int:
        return int(longest(self._estimator, "rotations"))

    @cached_property
    def t_gates(self) -> int:
        return max(t_gates_of(self._estimator, self._precision))

    def physical(self, error_rate: float = 1e-3, gate_time: float = 5e-8, measurement_time: float = 1e-7) -> Physical:
        each = np.array(t_gates_of(self._estimator, self._precision), float)
        counts = self._estimator.gate_counts[each.argmax()]
        qubits, seconds = on_surface_code(self.qubits, counts, error_rate, gate_time, measurement_time)
        # The shorter circuits run on the same machine, in a time that follows their T gates.
        share = self._shares @ each / each.max() if each.any() else 1.0
        return Physical(qubits, seconds, float(seconds * share * self.shots))

    @cached_property
    def circuits(self) -> tuple[Cost, ...]:
        pairs = zip(self._estimator.experiments, each_circuit(self._estimator, "cnots", self._chip), strict=True)
        return tuple(Cost(each.circuit, each.qubits, int(cnots), self._depth(each)) for each, cnots in pairs)

    @cached_property
    def depth(self) -> int:
        most = max(each.repeats for each in self._estimator.experiments)  # a ladder's lower rungs are never deeper
        return max(self._depth(each) for each in self._estimator.experiments if each.repeats == most)

    def _depth(self, experiment: Experiment) -> int:
        routed = self._chip.routed_cost(experiment) if self._chip else None
        return routed[1] if routed else depth_of(experiment.gates(), experiment.qubits)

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
    precision: float | None = None,
) -> Resources:
    """Count the qubits, gates, queries and shots of the circuits that ``plan.to_openqasm`` would export.

    For a Qiskit backend, ``cnots`` and ``depth`` are those of ``plan.to_qiskit``, whose circuits are routed. Any other
    ``device`` is only checked for its number of wires. ``precision`` is each rotation's, for ``t_gates``: by default
    10⁻⁹, or finer if the circuit's rotations would together miss its tolerance.

    Returns:
        The ``Resources``.

    Raises:
        InputError: if the method cannot answer this quantity of this system, or the device has too few wires.

    >>> cost = ph.resources(ph.examples.toy(4), ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(4))
    >>> cost.qubits, cost.cnots, round(cost.queries)
    (9, 78, 94)
    """
    unasked, clock = method is None and clock is None, clock_for(method, clock, system)
    system = system_to_run(system, clock, device or "model")
    rtol, device = number_between(rtol, "rtol", 0, np.inf), as_device(device)
    precision = None if precision is None else number_between(precision, "precision", 0, 1)
    problem = problem_of(system, quantity)
    if (chip := chip_for(device)) and unasked:
        clock = default_clock(clock, chip)
    chosen = default_method(problem, clock, chip) if method is None else as_method(method)
    estimator = estimator_for(problem, chosen, clock)
    if chip:
        chip.check_width(estimator.experiments)
    elif not isinstance(device, str):
        check_wires(device, estimator.experiments)
    expected = forecast(estimator, None)
    if expected:
        shares = circuit_shares(estimator, expected)
        shots = shots_for(expected, shares, rtol)
        if expected.magnitude and may_be_zero(expected, bias_of(expected).bound):
            shots = math.inf
            warn(MAY_BE_ZERO)
    else:
        shots, shares = most_shots(estimator, rtol)
    shots = max(math.ceil(shots), len(shares)) if shots <= MAX_SHOTS else shots
    queries = [each.queries for each in estimator.experiments]
    pilot_shots, pilot_queries = pilot_of(method)
    return _Uncounted.of(
        estimator,
        _shares=shares,
        _precision=precision,
        _chip=chip,
        qubits=estimator.qubits,
        diagonalised=estimator.diagonalised,
        shots=shots + pilot_shots,
        shots_are_bound=expected is None,
        method=estimator.method,
        queries=float(max(queries)),
        total_queries=float(shots * (shares @ queries) + pilot_queries),
    )
