"""An estimate, and its intervals: quantiles of the value's distribution given the counts, which hold with few shots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from ..backends.faults import NoiseReport
from ..backends.ledger import labelled
from ..errors import InputError, warn
from ..inverters.phase_estimation.clock import AnyClock, sized
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.base import Method
from ..methods.estimator import Estimator
from ..methods.pool import Pool, drawn_moments
from ..methods.signals import Formula, values
from ..readouts.outcomes import Histogram
from ..tools.arrays import Array, in_float64, padded_size
from ..tools.display import each_entry, html_table, short, to_error, upper_bound
from ..tools.inputs import length, number_between
from ..tools.limits import MAX_DIMENSION
from .bias import bias_of
from .doubts import findings_of
from .mixing import mixed_values
from .origin import Batch, Origin, batches_of
from .summary import Summary

_ENTRIES = 64  # The intervals of a vector are drawn for this many entries at a time.


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A value in the user's units, with its error budget. ``-estimate`` is the estimate of minus the value.

    ``float``, ``complex`` and a format such as ``f"{result:.2f}"`` take its value. Printed, it shows only the digits
    that its error allows, and in a notebook it is a table.

    Attributes:
        value: a float, a complex number where the mathematics makes it one, or an array for ``Solution``.
        stderr: the standard error from the shots: real, in ``value``'s shape, and 0 with exact probabilities.
        bias_bound: a bound, in 2-norm, on the error that no number of shots removes.
        reliable: whether the error bar can be trusted. Whatever the library knows against it makes this false, with a
            warning and a note: too few shots, noise that it does not cover, outcomes of other circuits, or a bias
            bound that leaves the value meaningless.
        shots: the total over all circuits; ``None`` with exact probabilities.
        counts: for each circuit, its shots by class: ``"rejected"``, or a sign and a place such as ``"+0"``.
            Where misread bits were corrected, by bitstring.
        method: the method that ran.
        clock: the clock that ran, with its qubits filled in; ``None`` for a method that has none.
        device: the name of the device that was asked for. ``route`` says what it did.
        qubits: the width of the widest circuit.
        constant: the scaling constant ``C``.
        notes: every warning that was given, and what else bears on the value.
        pilot_shots: the shots that tuning spent, if the method came from a pilot, and those of its own pilot
            and of any test of a device's noise.
        queries: the uses of A over all shots, pilots included; 0 with exact probabilities.
        route: what made the outcomes. ``"gates"``: the device ran the whole circuits. ``"shortcut"``: it ran a
            shorter, exactly equal circuit, and the rest was computed. ``"formulas"``: no device ran.

    >>> result = ph.estimate(ph.examples.toy(5), ph.Overlap(), shots=10**6, seed=0)
    >>> low, high = result.interval(0.99)
    >>> result.reliable, low < 1.24013 < high
    (True, True)
    """

    value: Array
    stderr: Array
    bias_bound: float
    reliable: bool
    shots: int | None
    counts: list[dict[str, int]] | None
    method: Method
    clock: AnyClock | None
    device: str
    qubits: int
    constant: float
    notes: tuple[str, ...]
    pilot_shots: int = 0
    _posterior: Posterior | None = None
    _unit: float = 1.0
    _has_sign_of_unit: bool = False
    queries: float = 0.0
    _columns: tuple[Estimate | None, ...] = ()  # None for a column of zeros
    route: str = "formulas"
    _curve: Sequence[tuple[float, np.ndarray, np.ndarray]] = ()  # the `curve` of a wrapper's `Review`
    _noise_doubts: tuple[str, ...] = ()  # why it is not reliable, if the device is noisy
    _origin: Origin = field(default_factory=Origin)

    @property
    def total_shots(self) -> int:
        """The number of shots spent in all, which is ``shots`` plus ``pilot_shots``."""
        return (self.shots or 0) + self.pilot_shots

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return an interval for the true value, which covers both shot noise and bias.

        Args:
            level: the probability that the interval should cover.

        Returns:
            ``(low, high)``, each in the shape of ``value``. Every entry has its own interval, and so have the real and
            imaginary parts of a complex value.

        Raises:
            InputError: unless ``0 < level < 1``.
        """
        level = number_between(level, "level", 0, 1)
        if self._columns:
            zeros = np.zeros((2, len(self.value)))
            low, high = np.stack([column.interval(level) if column else zeros for column in self._columns], axis=-1)
            return low, high
        extents = np.zeros((2, np.size(self.value), 1 + np.iscomplexobj(self.value)))
        if self._posterior is not None:
            extents = self._posterior.extents(level, ndtri((1 + level) / 2)).reshape(extents.shape)
            extents = extents[:: 1 if self._unit > 0 else -1]
        below, above = (_as_user_value(x * abs(self._unit) + self.bias_bound, np.ndim(self.value) > 0) for x in extents)
        low, high = self.value - below, self.value + above
        if not self._has_sign_of_unit:
            return low, high
        return (max(low, min(self.value, 0.0)), high) if self._unit > 0 else (low, min(high, max(self.value, 0.0)))

    def __neg__(self) -> Estimate:
        return replace(self, value=-self.value, _unit=-self._unit, _columns=tuple(x and -x for x in self._columns))

    def __float__(self) -> float:
        if np.iscomplexobj(self._number):
            raise _WrongKindError("the value is complex. Use complex(result), or result.value.real.")
        return float(self._number)

    def __complex__(self) -> complex:
        return complex(self._number)

    @property
    def _number(self) -> Array:
        """The value, if it is a single number. For an array this raises an error."""
        if np.ndim(self.value):
            raise _WrongKindError(f"the value is an array of shape {np.shape(self.value)}. Use result.value.")
        return self.value

    def __format__(self, spec: str) -> str:
        return each_entry(self.value, lambda x: format(x, spec)) if spec else str(self)

    @property
    def _shown_error(self) -> float:
        """The error that decides how many digits of the value mean something."""
        return float(np.max(self.stderr)) or self.bias_bound

    @property
    def _with_error(self) -> str:
        """The value and its standard error as text, rounded to the digits that mean something."""
        value, error = to_error(self.value, self._shown_error), length(np.ravel(self.stderr))
        return f"{value} ± {to_error(error, error)}{' in norm' * bool(np.ndim(self.value))}" if error else value

    @property
    def _cost(self) -> str:
        return "exact probabilities" if self.shots is None else f"{self.total_shots:,} shots"

    def __repr__(self) -> str:
        doubt = "" if self.reliable else ", not reliable"
        return f"<Estimate {self._with_error} (bias ≤ {upper_bound(self.bias_bound)}; {self._cost}){doubt}>"

    def __str__(self) -> str:
        ran = f"{self._cost} {what_ran(self.route, self.device)}"
        head = f"{self._with_error} (bias ≤ {upper_bound(self.bias_bound)}; {ran})"
        return "\n".join([head if self.reliable else f"{head}, not reliable", *self.notes])

    def _repr_html_(self) -> str:
        rows = [("value", self._with_error)]
        if not np.ndim(self.value):
            rows.append(("95% interval", " to ".join(to_error(end, self._shown_error) for end in self.interval())))
        rows += [
            ("bias bound", upper_bound(self.bias_bound)),
            ("reliable", "yes" if self.reliable else "no"),
            ("what ran", f"{self._cost} {what_ran(self.route, self.device)}"),
            ("method", short(self.method)),
            *([("clock", short(self.clock))] if self.clock else []),
            ("qubits", str(self.qubits)),
        ]
        return html_table(rows, self.notes)


class _WrongKindError(InputError, TypeError):
    """An InputError that is also a TypeError, which Python and NumPy expect from an object that is not a number."""


def what_ran(route: str, device: str) -> str:
    """Return a phrase that says what produced the outcomes, to be printed after the number of shots."""
    if route == "formulas":
        return "from the model's formulas" if device == "model" else "from formulas; no device ran"
    if route == "shortcut":
        return f"by a shortcut on {device}"
    return "of gates that ran elsewhere" if device == "counts" else f"of the whole circuits' gates on {device}"


def side_by_side(columns: Sequence[Estimate | None]) -> Estimate:
    """Join independent estimates of a matrix's columns into one estimate. None stands for a column of zeros."""
    runs = [column for column in columns if column]
    widest = max(runs, key=lambda run: run.qubits)
    zeros = np.zeros(len(widest.value))
    return replace(
        widest,
        value=np.column_stack([column.value if column else zeros for column in columns]),
        stderr=np.column_stack([column.stderr if column else zeros for column in columns]),
        bias_bound=length(np.array([run.bias_bound for run in runs])),
        reliable=all(run.reliable for run in runs),
        shots=widest.shots and sum(run.shots or 0 for run in runs),
        counts=widest.counts and [counts for run in runs for counts in run.counts or ()],
        notes=tuple(dict.fromkeys(note for run in runs for note in run.notes)),
        pilot_shots=sum(run.pilot_shots for run in runs),
        queries=sum(run.queries for run in runs),
        _columns=tuple(columns),
        _curve=(),
    )


def _as_user_value(parts: Array, vector: bool) -> Array:
    """Convert `parts[entry, part]` into the user's real or complex number, or into a vector of them.

    The axis `entry` runs over the components of the estimated quantity, and `part` over the real and imaginary parts.
    """
    values = np.ascontiguousarray(parts).view(complex if parts.shape[1] == 2 else float)[:, 0]
    return values.copy() if vector else values[0].item()


def clock_of(estimator: Estimator) -> AnyClock | None:
    """Return the clock that the plan runs, with its qubits filled in, or None if it has no phase estimation."""
    used = any(isinstance(experiment.inverter, PhaseEstimation) for experiment in estimator.experiments)
    return sized(estimator.clock, estimator.problem.embedding) if used else None


def queries_of(summary: Summary) -> float:
    """Return the uses of A over all of a run's shots, which is 0 with exact probabilities."""
    pairs = zip(summary.estimator.experiments, summary.outcomes, strict=True)
    return float(sum(experiment.queries * found.total for experiment, found in pairs)) if summary.sampled else 0.0


def conclude(
    summary: Summary,
    *,
    device: str,
    route: str,
    noisy: bool | None,
    noise_report: NoiseReport | None = None,
    expected: Summary | None = None,
    mismatches: Sequence[str] = (),
    cautions: Sequence[str] = (),
) -> Estimate:
    """Build the user's `Estimate` from a run's `summary`, and issue its warnings.

    `device` and `route` record what ran. `cautions` are the caller's warnings, which leave the result reliable. The
    other arguments go to `findings_of`. Raise InputError if the outcomes cannot confirm that the method's formula
    holds.
    """
    estimator = summary.estimator
    problem, unit = estimator.problem, estimator.problem.unit
    if refusal := summary.refusal():
        raise InputError(refusal)
    noise_report, bias = noise_report or NoiseReport(), bias_of(summary, ideal_gates=noisy is False)
    found = findings_of(summary, bias, noisy, noise_report, expected, mismatches)
    warnings = [*found.cautions, *cautions, *found.doubts]
    for message in warnings:
        warn(message)
    posterior = Posterior.of(summary)
    value, errors = (each.reshape(problem.entries, -1) for each in (posterior.value, posterior.errors))
    return Estimate(
        value=_as_user_value(unit * value + 0.0, problem.vector),
        stderr=_as_user_value(abs(unit) * np.linalg.norm(errors, axis=1, keepdims=True), problem.vector),
        bias_bound=abs(unit) * bias.bound,
        reliable=not found.doubts,
        shots=sum(int(each.total) for each in summary.outcomes) if summary.sampled else None,
        counts=[labelled(each) for each in summary.outcomes] if summary.sampled else None,
        method=estimator.method,
        clock=clock_of(estimator),
        device=device,
        qubits=estimator.qubits,
        constant=float(estimator.gains[0] * problem.embedding.spectrum.low),
        notes=tuple(dict.fromkeys([*warnings, *found.notes])),
        _posterior=posterior if summary.sampled else None,
        _unit=unit,
        _has_sign_of_unit=problem.never_negative,
        queries=queries_of(summary),
        route=route,
        pilot_shots=noise_report.shots,
        _curve=summary.review.curve,
        _noise_doubts=tuple(found.doubts) if found.noisy else (),
    )


def _quantiles(draws: np.ndarray, level: float) -> np.ndarray:
    """Return the ends of the central `level` of the draws. A draw that is NaN counts as lying beyond both ends."""
    if np.isfinite(draws).all():
        return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    low, high = (np.where(np.isnan(draws), side * np.inf, draws) for side in (-1, 1))
    return np.array(
        [np.quantile(low, (1 - level) / 2, 0, method="lower"), np.quantile(high, (1 + level) / 2, 0, method="higher")]
    )


@dataclass(frozen=True, eq=False)
class Posterior:
    """The distribution of a value given the counts, from which intervals and covariances are computed.

    It holds no system, so a result is small to keep and to send.
    """

    formula: Formula
    pools: tuple[Pool, ...]
    arguments: tuple[Array, Array]
    histograms: list[Histogram]
    limits: tuple[np.ndarray | float, np.ndarray | float]
    value: np.ndarray
    errors: np.ndarray
    mixing: np.ndarray | None
    batches: list[list[Batch]]  # the batches of each circuit

    @classmethod
    def of(cls, summary: Summary) -> Posterior:
        estimator = summary.estimator
        low, high = estimator.problem.limits
        value, errors = summary.outputs["value"], np.minimum(summary.errors("value"), high - low)
        return cls(
            estimator.formula,
            estimator.pools,
            estimator.arguments,
            summary.histograms,
            (low, high),
            value,
            errors,
            estimator.problem.mixing,
            list(map(batches_of, estimator.experiments, summary.outcomes)) if summary.sampled else [],
        )

    def extents(self, level: float, sigmas: float) -> np.ndarray:
        """Return how far the interval at this `level` extends below and above the value, as `[2, entry, part]`.

        Each distance is at least `sigmas` standard errors.

        The axis `entry` runs over the components of the estimated quantity, and `part` over the real and imaginary
        parts.
        """
        # Where each entry is a sum of many, or there are very many, the normal interval serves.
        if (self.mixing is not None and self.mixing.ndim == 2) or len(self.value) > MAX_DIMENSION:
            return np.array([sigmas * self.errors] * 2)
        rng, quantiles = np.random.default_rng(0), []
        for first in range(0, len(self.value), _ENTRIES):
            count = min(_ENTRIES, len(self.value) - first)
            rows = first + np.arange(padded_size(count)) % count
            some = [each.entries(rows) for each in self.histograms]
            draws = in_float64(values, self.formula, *self.arguments, drawn_moments(self.pools, some, rng))
            draws = np.clip(draws[:, :count], *self.limits)
            draws = mixed_values(None if self.mixing is None else self.mixing[first : first + _ENTRIES], draws)
            quantiles.append(_quantiles(draws, level))
        low, high = np.concatenate(quantiles, axis=1)
        # The normal interval takes over where the draws are too few for the level, or all clipped alike.
        return np.maximum([self.value - low, high - self.value], sigmas * self.errors)
