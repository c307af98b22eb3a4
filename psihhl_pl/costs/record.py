"""The one record of what a plan costs, which `resources` returns and of which `compare` makes its rows."""

import math
from collections.abc import Callable
from dataclasses import InitVar, dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.ideal import Model
from ..errors import InputError, TooLargeError
from ..gates.depth import depth_of, rotation_depth_of
from ..inference.bias import MAY_BE_ZERO, bias_of, may_be_zero
from ..inference.precision import Precision
from ..inference.result import clock_of
from ..inference.sampling import circuit_shares, forecast, shots_to_report
from ..inference.summary import exact_summary
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.catalog import name_of
from ..methods.estimator import Estimator
from ..methods.experiments import Circuit, Experiment
from ..problem.combined import CombinedProblem
from ..tools.caching import cached_property
from ..tools.display import html_table, short
from ..tools.limits import MAX_SHOTS
from .bound import least_value, most_shots
from .counting import each_circuit, parts_of
from .physical import BOUND, FORECAST, Physical, as_hardware, frontier_of

_NEEDS_ATOL = (
    "the shots for a relative error are unknown: this system is past the model's limits, and the value has no known "
    "lower bound. Give atol= (or --atol), the standard error that you need."
)
_NO_SLOPE = (
    "the shots for a Combined are unknown: this system is past the model's limits, so the function's slope at the "
    "values is not known. Count each of its quantities with atol=, or a smaller system."
)
_BOUND = "there is no model of this system, so shots and every total are upper bounds."
_FORECAST = (
    "the shots, the variance and the bias bound are a forecast, from the same problem on a coarser grid of {} points. "
    "The gates are those of the full grid."
)
_DIAGONALISED = "the gates are built from A's eigenvectors, and so hold the answer already."
_NOISELESS = "the shots are forecast without the device's noise, which can raise them."


class CircuitCost(NamedTuple):
    """One circuit of a plan, with its qubits, its CNOTs and its depth."""

    circuit: Circuit
    qubits: int
    cnots: int
    depth: int


@dataclass(frozen=True, eq=False)
class Pricing:
    """The plan and the options from which a `Resources` counts its figures.

    Attributes:
        shares: each circuit's share of the shots.
        chip: the backend whose routed gates count, if there is one.
        precision: the error allowed in each rotation, if the user gave it.
        pilot: the shots and the queries that went into finding the method.
        relative_bias: the bias bound over the value, with a device's noise.
        notes: what the number of shots assumes.
    """

    estimator: Estimator
    shares: np.ndarray
    chip: Backend | None
    precision: float | None
    pilot: tuple[int, float]
    relative_bias: float
    notes: tuple[str, ...]
    _counts: dict[str, list[float]] = field(default_factory=dict)

    def each_circuit(self, unit: str) -> list[float]:
        """Return each circuit's count of `unit`, which is computed only once."""
        if unit not in self._counts:
            self._counts[unit] = each_circuit(self.estimator, unit, self.chip, self.precision)
        return self._counts[unit]

    def depth(self, experiment: Experiment) -> int:
        """Return the depth of one circuit, after routing if there is a chip."""
        routed = self.chip.routed_cost(experiment) if self.chip else None
        return routed[1] if routed else depth_of(experiment.gates(), experiment.qubits)

    @cached_property
    def costliest(self) -> int:
        """The index of the circuit with the most T gates, which sets the size of an error-corrected machine."""
        return int(np.argmax(np.array(self.each_circuit("t_gates"), float)))

    @cached_property
    def rotation_depth(self) -> int:
        """The layers of rotations in the `costliest` circuit, without the gates that noise folding adds."""
        experiment = self.estimator.experiments[self.costliest].plain
        return rotation_depth_of(experiment.gates(), experiment.qubits)


class _Shots:
    """The descriptor of the field `shots`. If the shots are unknown it holds None, and reading it raises the reason."""

    def __get__(self, record: object, owner: object = None) -> Any:
        if record is None:
            raise AttributeError  # This tells the dataclass that the field has no default.
        if vars(record)["shots"] is None:
            raise InputError(vars(record)["pricing"].notes[0])
        return vars(record)["shots"]

    def __set__(self, record: object, shots: float | None) -> None:
        vars(record)["shots"] = shots


def _counted(figure: Callable[["Resources"], Any]) -> Any:
    """Declare a field that is counted when it is read, since counting gates can take long, or be impossible."""
    return field(init=False, compare=False, default=property(figure, doc="This figure is counted when it is read."))


@dataclass(frozen=True, repr=False)
class Resources:
    """The cost of a plan in shots, queries and gates. Gate counts assume that every pair of qubits is connected.

    Gates are one-qubit gates and CNOTs. They are counted when a figure is first read, from a circuit's parts and how
    often each runs, so an operator of any size can be counted. A large plain matrix has no gates, and reading a gate
    count then raises ``TooLargeError``.

    Every verb takes this record in place of a method, and then uses its clock by default. It is a dataclass:
    ``dataclasses.replace(cost, shots=…)`` prices another number of shots, and pandas makes a table of a list of them.

    Attributes:
        name, readout, method: the method that was counted, with its name and that of its readout.
        clock: its clock, with the qubits filled in; ``None`` for a method without one.
        shots: the total, a pilot's included, with which ``estimate`` is reliable and reports the standard error that
            was asked for. It is infinite if the value may be 0 and there is no ``atol``. Past the model's limits,
            reading it or a total raises ``InputError`` unless there is ``atol`` or the value has a known lower bound.
        shots_are_bound: true where there is no model. ``shots`` is then an upper bound for that standard error.
        shots_are_forecast: true where ``shots`` comes from a coarser grid, and so is neither exact nor a bound.
        variance, bias_bound: the variance for one shot, and the bound on the bias; ``None`` where there is no model.
        qubits: the width of the widest circuit.
        diagonalised: whether the gates are built from A's eigenvectors, and so hold the answer already.
        queries: the most uses of A in any one circuit. A time evolution ``exp(iAt)`` counts ``‖A‖·t``.
        cnots, toffolis, rotations: the most in any one circuit. Rotations by a multiple of π/4 are not among them.
            An AND and its undoing by a measurement are one Toffoli.
        t_gates: the most T gates in any one circuit, with four for each Toffoli and those that make up the rotations.
        total_queries, total_cnots, total_toffolis, total_t_gates: the sums over all of ``shots``.
        notes: what the figures assume.

    >>> cost = ph.resources(ph.LinearSystem(ph.operators.Laplacian(8)), ph.Overlap(), ph.HHL())
    >>> cost.name, cost.diagonalised, cost.total_toffolis > cost.toffolis
    ('HHL', False, True)
    """

    name: str
    readout: str
    method: Method
    clock: AnyClock | None
    shots_are_bound: bool
    shots_are_forecast: bool = field(default=False, kw_only=True)
    variance: float | None
    bias_bound: float | None
    qubits: int
    diagonalised: bool
    shots: float = _Shots()  # type: ignore[assignment]
    queries: float = _counted(lambda self: float(self.longest("queries")))
    cnots: int = _counted(lambda self: self.longest("cnots"))
    toffolis: int = _counted(lambda self: self.longest("toffolis"))
    rotations: int = _counted(lambda self: self.longest("rotations"))
    t_gates: int = _counted(lambda self: self.longest("t_gates"))
    total_queries: float = _counted(lambda self: self.total("queries"))
    total_cnots: float = _counted(lambda self: self.total("cnots"))
    total_toffolis: float = _counted(lambda self: self.total("toffolis"))
    total_t_gates: float = _counted(lambda self: self.total("t_gates"))
    notes: tuple[str, ...] = _counted(lambda self: self._notes)
    # `pricing` is not a field, so that a table leaves it out. `dataclasses.replace` still carries it over.
    if TYPE_CHECKING:
        pricing: Pricing = None  # type: ignore[assignment]
    else:
        pricing: InitVar[Pricing] = None

    def __post_init__(self, pricing: Pricing) -> None:  # type: ignore[override]
        if pricing is None:
            raise InputError("a Resources is counted from circuits. Call ph.resources, or dataclasses.replace on one.")
        vars(self)["pricing"] = pricing

    @property
    def shots_caveat(self) -> str:
        """``"upper bound"`` or ``"forecast"`` if ``shots`` and every total are one, and otherwise empty."""
        return FORECAST if self.shots_are_forecast else BOUND if self.shots_are_bound else ""

    def longest(self, unit: str) -> Any:
        """Return the largest amount of a unit in any one circuit.

        Args:
            unit: ``"queries"``, ``"cnots"``, ``"toffolis"``, ``"rotations"``, ``"t_gates"`` or ``"seconds"``.

        Raises:
            TooLargeError: if the gates cannot be counted.

        >>> cost = ph.resources(ph.LinearSystem(ph.operators.Laplacian(8)), ph.Overlap(), ph.HHL())
        >>> cost.longest("toffolis") == cost.toffolis
        True
        """
        return self.physical().seconds if unit == "seconds" else max(self.pricing.each_circuit(unit))

    def total(self, unit: str) -> float:
        """Return the sum of a unit over all the shots.

        Args:
            unit: ``"shots"``, or any unit that `longest` takes.

        Raises:
            InputError: if the number of shots is unknown.
            TooLargeError: if the gates cannot be counted.

        >>> cost = ph.resources(ph.LinearSystem(ph.operators.Laplacian(8)), ph.Overlap(), ph.HHL())
        >>> cost.total("toffolis") == cost.total_toffolis
        True
        """
        if unit == "shots":
            return self.shots
        if unit == "seconds":
            return self.physical().total_seconds
        pricing, (pilot_shots, pilot_queries) = self.pricing, self.pricing.pilot
        mean = pricing.shares @ np.array(pricing.each_circuit(unit), float)
        if unit == "queries" and self.shots >= pilot_shots:
            return float((self.shots - pilot_shots) * mean + pilot_queries)
        return float(self.shots * mean)

    @property
    def parts(self) -> dict[str, dict[str, int]]:
        """The ``"toffolis"``, ``"rotations"``, ``"t_gates"`` and ``"cnots"`` of each part of the longest circuit.

        The costliest part is first. Each unit is counted in the circuit that has the most of it, so the parts sum to
        this record's figures. On a Qiskit backend, the part ``"routing"`` holds the two-qubit gates that the transpiler
        adds, less those that it saves.
        """
        return parts_of(self.pricing.estimator, self.pricing.chip, self.pricing.precision)

    @cached_property
    def circuits(self) -> tuple[CircuitCost, ...]:
        """The costs of the plan's circuits. Each has its ``circuit``, ``qubits``, ``cnots`` and ``depth``."""
        pricing = self.pricing
        pairs = zip(pricing.estimator.experiments, pricing.each_circuit("cnots"), strict=True)
        return tuple(CircuitCost(each.circuit, each.qubits, int(cnots), pricing.depth(each)) for each, cnots in pairs)

    @cached_property
    def depth(self) -> int:
        """The depth of the deepest circuit."""
        experiments = self.pricing.estimator.experiments
        most = max(each.repeats for each in experiments)  # A circuit with fewer repeats is never deeper.
        return max(self.pricing.depth(each) for each in experiments if each.repeats == most)

    def physical(self, error_rate: float = 1e-3, gate_time: float = 5e-8, measurement_time: float = 1e-7) -> Physical:
        """Return the cost on a surface code, by Microsoft's estimator. It needs the extra ``physical``.

        Args:
            error_rate: the error rate of a physical gate or measurement, which may be 0.0015 at most.
            gate_time: the time of a physical gate, in seconds.
            measurement_time: the time of a physical measurement, in seconds.

        Returns:
            The machine with the least product of qubits and time, of those on which at most one shot in a thousand
            fails. It has the physical ``qubits``, the ``seconds`` of the longest circuit, ``total_seconds`` over all
            shots, the code's ``distance`` and the ``factory`` of magic states. Its ``frontier`` holds every machine
            that no other beats in both qubits and time. ``shots_caveat`` says whether ``total_seconds`` is an upper
            bound or a forecast.

        Raises:
            InputError: if an argument is out of range, the number of shots is unknown, or the extra is not installed.
            TooLargeError: if the circuit or the error rate is past the estimator's range.
        """
        shots, pricing, hardware = self.shots, self.pricing, as_hardware(error_rate, gate_time, measurement_time)
        counts, depth = pricing.estimator.gate_counts[pricing.costliest], pricing.rotation_depth
        # The shorter circuits run on the same machine, in a time that follows their T gates.
        each = np.array(pricing.each_circuit("t_gates"), float)
        share = float(pricing.shares @ each / each.max()) if each.any() else 1.0
        frontier = tuple(
            Physical(qubits, seconds, seconds * share * shots, distance, factory, depth, self.shots_caveat)
            for qubits, seconds, distance, factory in frontier_of(self.qubits, counts, depth, hardware)
        )
        return replace(min(frontier, key=lambda machine: machine.qubits * machine.seconds), frontier=frontier)

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        own = [text for each in self.pricing.estimator.inverters for text in (*each.cautions(), *each.notes())]
        notes = *self.pricing.notes, *self.pricing.estimator.problem.notes, *own, *[_DIAGONALISED] * self.diagonalised
        return tuple(dict.fromkeys(notes))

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

    def _repr_html_(self) -> str:
        rows = []
        for name in (each.name for each in fields(self) if each.name not in ("notes", "parts")):
            try:
                rows.append((name, short(getattr(self, name))))
            except (InputError, TooLargeError) as error:
                rows.append((name, "too many to count" if isinstance(error, TooLargeError) else "unknown"))
        return html_table(rows, self.notes)


def priced(
    estimator: Estimator,
    error: Precision,
    runner: Backend | None,
    device: Backend | None = None,
    precision: float | None = None,
    pilot: tuple[int, float] = (0, 0.0),
) -> Resources:
    """Return the `Resources` with which the estimator's plan reaches the standard error `error`.

    The shots follow from the exact probabilities of the `runner`, or from the model's if that is None. Where there is
    no model either, they are an upper bound. `device` is the backend whose gates count, if it routes them.
    """
    problem, notes = estimator.problem, [_NOISELESS] if runner is None and device and device.noisy else []
    if error.atol:
        estimator.check_unit()
    atol = error.atol and error.atol / abs(problem.unit)
    summary = forecast(estimator, None) if runner is None else exact_summary(estimator, runner)
    shots: float | None
    if summary is None and isinstance(problem, CombinedProblem):
        shots, variance, bias_bound, relative_bias, notes = None, None, None, 0.0, [_NO_SLOPE, *notes]
        shares = estimator.shares(np.ones(len(estimator.formula.layouts))) @ estimator.within_stages
    elif summary is None:
        allowed, variance, bias_bound, relative_bias = atol + error.rtol * least_value(problem), None, None, 0.0
        shots, shares = most_shots(estimator, allowed)
        shots, notes = (shots, [_BOUND, *notes]) if allowed else (None, [_NEEDS_ATOL, *notes])
    else:
        noisy = runner is not None and runner.noisy is not False and problem.has_model
        noiseless = exact_summary(estimator, Model()) if noisy else summary
        bound, shares = bias_of(noiseless).bound, circuit_shares(estimator, summary)
        bias = bound + float(np.linalg.norm(summary.outputs["value"] - noiseless.outputs["value"]))
        variance, bias_bound = summary.variance, abs(problem.unit) * bias
        relative_bias = bias / noiseless.magnitude if noiseless.magnitude else math.inf
        vanishes = may_be_zero(noiseless, bound)
        shots = shots_to_report(summary, shares, 0.0 if vanishes else error.rtol, atol)
        notes += [MAY_BE_ZERO] * bool(vanishes and noiseless.magnitude and not atol)
    if shots is not None:
        shots = pilot[0] + (max(math.ceil(shots - 1e-6), len(shares)) if shots <= MAX_SHOTS else shots)
    if coarse := problem.embedding.model and problem.embedding.model.forecast_from:
        notes.append(_FORECAST.format("×".join(map(str, coarse))))
    chip = device if device and device.needs_shots else None  # Keeping a simulator would keep its outcomes in memory.
    return Resources(
        name=name_of(estimator.method),
        readout=estimator.readout,
        method=estimator.method,
        clock=clock_of(estimator),
        shots_are_bound=summary is None,
        shots_are_forecast=bool(coarse),
        variance=variance,
        bias_bound=bias_bound,
        qubits=estimator.qubits,
        diagonalised=estimator.diagonalised,
        shots=shots,  # type: ignore[arg-type]
        pricing=Pricing(estimator, shares, chip, precision, pilot, relative_bias, tuple(notes)),
    )
