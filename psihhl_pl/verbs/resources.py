"""What an estimate would cost on hardware, without simulating."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.device import check_wires
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.select import backend_for, chip_for
from ..errors import InputError, TooLargeError, warn
from ..gates.depth import depth_of
from ..inference.bias import MAY_BE_ZERO, bias_of, may_be_zero
from ..inference.precision import Precision
from ..inference.result import clock_of
from ..inference.sampling import circuit_shares, forecast, shots_to_report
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
from .arguments import MethodLike, as_method, as_precision, clock_for, pilot_of
from .most_shots import least_value, most_shots
from .physical import Physical, on_surface_code
from .scaling import system_to_run

_NEEDS_ATOL = (
    "the shots for a relative error are unknown: this system is past the model's limits, and the value has no known "
    "lower bound. Give resources atol=, the standard error that you need."
)
_BOUND = "there is no model of this system, so shots and every total are upper bounds."
_DIAGONALISED = "the gates are built from A's eigenvectors, and so hold the answer already."
_NOISELESS = "the shots are forecast without the device's noise, which can raise them."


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

    Every verb takes this record in place of a method, and then uses its clock by default.

    Attributes:
        qubits, cnots, depth: the largest of any one circuit.
        shots: the total, a pilot's included, with which ``estimate`` is reliable and reports the standard error that
            was asked for. It is infinite if the value may be 0 and there is no ``atol``. Past the model's limits,
            reading it or a total raises ``InputError`` unless there is ``atol`` or the value has a known lower bound.
        shots_are_bound: true where there is no model. ``shots`` is then an upper bound for that standard error.
        method, clock: what was counted. The clock has its qubits filled in, and is ``None`` for a method without one.
        notes: what the figures assume.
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
    clock: AnyClock | None = None
    notes: tuple[str, ...] = ()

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
    _shots: float | None  # without the pilot's; None if they are unknown
    _pilot: tuple[int, float]  # its shots and queries
    _precision: float | None
    _chip: Backend | None

    @classmethod
    def of(cls, estimator: Estimator, **known: object) -> Resources:
        found = object.__new__(cls)
        vars(found).update(known, _estimator=estimator)
        return found

    @cached_property
    def shots(self) -> float:
        if self._shots is None:
            raise InputError(_NEEDS_ATOL)
        return self._shots + self._pilot[0]

    @cached_property
    def total_queries(self) -> float:
        queries = self._shares @ [each.queries for each in self._estimator.experiments]
        return float((self.shots - self._pilot[0]) * queries + self._pilot[1])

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
            except InputError:
                continue  # the notes say why the shots are unknown
        return f"Resources({', '.join(figures)}{note})"


def resources(
    system: LinearSystem,
    quantity: Quantity,
    method: MethodLike | None = None,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
    precision: float | None = None,
) -> Resources:
    """Count the qubits, gates, queries and shots of the circuits that ``plan.to_openqasm`` would export.

    Args:
        method: by default, the one that ``estimate`` would run on ``device``.
        rtol, atol: the shots are for a standard error of ``atol + rtol·abs(value)``, as in ``estimate``. With neither,
            ``rtol`` is 0.01.
        device: for a Qiskit backend, ``cnots`` and ``depth`` are those of ``plan.to_qiskit``, whose circuits are
            routed. Any other is checked for its number of wires.
        precision: each rotation's, for ``t_gates``. It is 10⁻⁹ by default, or finer if the circuit's rotations would
            together miss its tolerance.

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
    error, device = as_precision(rtol, atol) or Precision(0.01, 0.0), as_device(device)
    precision = None if precision is None else number_between(precision, "precision", 0, 1)
    problem = problem_of(system, quantity)
    chip = chip_for(device)
    backend = chip or backend_for(device, [])
    clock = default_clock(clock, backend) if unasked else clock
    chosen = default_method(problem, clock, backend) if method is None else as_method(method)
    estimator = estimator_for(problem, chosen, clock)
    if chip:
        chip.check_width(estimator.experiments)
    elif not isinstance(device, str):
        check_wires(device, estimator.experiments)
    shots, shares, notes = _shots_for(estimator, error)
    notes += [text for inverter in estimator.inverters for text in (*inverter.cautions(), *inverter.notes())]
    notes += [_DIAGONALISED] * estimator.diagonalised + [_NOISELESS] * bool(backend.noisy)
    if shots is not None and shots <= MAX_SHOTS:
        shots = max(math.ceil(shots), len(shares))
    return _Uncounted.of(
        estimator,
        _shots=shots,
        _shares=shares,
        _pilot=pilot_of(method),
        _precision=precision,
        _chip=chip,
        qubits=estimator.qubits,
        diagonalised=estimator.diagonalised,
        shots_are_bound=not problem.has_model,
        method=estimator.method,
        clock=clock_of(estimator),
        notes=tuple(dict.fromkeys(notes)),
        queries=float(max(each.queries for each in estimator.experiments)),
    )


def _shots_for(estimator: Estimator, error: Precision) -> tuple[float | None, np.ndarray, list[str]]:
    """Return the shots for that standard error, or None if they are unknown; the circuits' shares; and any notes."""
    if error.atol:
        estimator.check_unit()
    atol = error.atol and error.atol / abs(estimator.problem.unit)
    expected = forecast(estimator, None)
    if expected is None:
        allowed = atol + error.rtol * least_value(estimator.problem)
        shots, shares = most_shots(estimator, allowed)
        return (shots, shares, [_BOUND]) if allowed else (None, shares, [_NEEDS_ATOL])
    shares = circuit_shares(estimator, expected)
    if not (expected.magnitude and may_be_zero(expected, bias_of(expected).bound)):
        return shots_to_report(expected, shares, error.rtol, atol), shares, []
    if atol:
        return shots_to_report(expected, shares, 0.0, atol), shares, []
    warn(MAY_BE_ZERO)
    return math.inf, shares, [MAY_BE_ZERO]
