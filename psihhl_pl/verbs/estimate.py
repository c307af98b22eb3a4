"""Estimate a quantity from circuit outcomes."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np

from ..backends.base import Backend
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.select import backend_for, chip_for
from ..backends.sharing import Shared
from ..costs.record import Resources
from ..errors import InputError, TooLargeError
from ..inference.bias import bias_of
from ..inference.origin import Origin, origin_of
from ..inference.precision import Precision, until_precise, with_finer_tolerance
from ..inference.result import Estimate, clock_of, conclude, queries_of
from ..inference.sampling import allocate, circuit_shares, forecast, sample
from ..inference.summary import Summary, exact_summary
from ..inverters.phase_estimation.clock import AnyClock, as_clock
from ..methods.base import Method
from ..methods.estimator import Estimator, estimator_for
from ..methods.hhl import HHL
from ..problem.problem import Problem
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..runs.file import opened, settings_for
from ..tools.inputs import whole_number
from ..tools.limits import MAX_SHOTS
from ..tuning.default import default_clock, default_method, needs_short_circuits
from ..tuning.pilot import PilotRuns
from .arguments import MethodLike, Seed, as_method, as_precision, as_rng, given_clock, listed, pilot_of, system_to_run


@overload
def estimate(
    system: LinearSystem, quantity: Quantity, method: MethodLike | None = None, **options: Any
) -> Estimate: ...


@overload
def estimate(
    system: LinearSystem, quantity: Sequence[Quantity], method: MethodLike | None = None, **options: Any
) -> list[Estimate]: ...


def estimate(  # type: ignore[misc]
    system: LinearSystem,
    quantity: Quantity | Sequence[Quantity],
    method: MethodLike | None = None,
    *,
    shots: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    seed: Seed = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
    path: str | os.PathLike[str] | None = None,
) -> Estimate | list[Estimate]:
    """Run the method's circuits, and return the quantity with its error budget.

    Args:
        system: the ``LinearSystem``.
        quantity: a quantity such as ``Overlap()``, or a list of them. Each quantity of a list gets ``shots`` shots. A
            circuit that several need is run once, so their estimates are correlated.
        method: a method, a ``Tuning``, or a row of a ``Comparison``. It runs as it is given, and its result is not
            ``reliable`` unless the interval covers the device's noise. The default is a ``PsiHHL`` tuned on the model,
            or plain ``HHL`` where there is no model. On a device that is known to be noisy, the default is the shortest
            circuit, mitigated and calibrated; on a Qiskit backend its tolerance is 0.02, unless you give a clock. A
            release may change these defaults.
        shots: the total number of shots over all circuits. ``None`` gives exact probabilities.
        rtol, atol: a precision to reach, in place of ``shots``. Shots are added until the result is reliable and the
            norm of ``stderr`` is at most ``atol + rtol·abs(value)``. With no clock given, the clock or the method's
            tolerance is tightened until ``bias_bound`` is that small too. The run warns and stops at 10¹⁵ shots on a
            simulator, and at 10⁷ on a device that samples.
        seed: an integer or a NumPy generator. Without one, the shots follow the device's own seed.
        clock: the clock of phase estimation. The default is ``Clock()``, or ``WalkClock()`` for an operator.
        device: a PennyLane device or its name, a Qiskit backend, or ``"model"``; ``"lightning.qubit"`` by default.
        path: a JSON file that records a run with shots as it goes: its routed circuits, job ids and counts. The same
            call resumes from the file, and runs only what is missing. A call with more ``shots`` adds the difference.

    Returns:
        The ``Estimate``, or a list of them for a list of quantities.

    Raises:
        InputError: if an argument is bad, or the method cannot answer this quantity of this system; if a job fails; or
            if ``path`` is damaged, in use, or holds another question, method or device.
        TooLargeError: if the device cannot hold the circuits.

    >>> system = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])
    >>> [round(result.value, 2) for result in ph.estimate(system, [ph.Overlap(), ph.Norm()])]
    [1.4, 0.63]
    """
    precision = as_precision(rtol, atol)
    if shots is not None and precision:
        raise InputError(
            f"both shots and {'rtol' if rtol else 'atol'} are given, but that chooses the shots. Give one of them."
        )
    shots = None if shots is None else whole_number(shots, "shots", 1, MAX_SHOTS)
    if path is not None and not (shots or precision):
        raise InputError(
            "path records shots, but exact probabilities take none. Give shots or rtol, or leave path out."
        )
    several = isinstance(quantity, list | tuple)
    given = given_clock(method, clock)
    system = system_to_run(system, given, device, method, None if given else precision and precision.rtol)
    problems = [problem_of(system, each) for each in listed(quantity)]
    if not problems:
        raise InputError("the list of quantities is empty. Give one quantity at least.")
    rng, device = as_rng(seed, device), as_device(device)
    origin = origin_of(rng)
    clock, start = as_clock(given, system), HHL() if method is None else as_method(method)
    chip = chip_for(device)
    if chip and not (shots or precision):
        raise InputError(f"{chip.name} samples, so it has no exact probabilities. Give shots= or rtol=.")
    if chip and method is None and given is None:
        clock = default_clock(clock, chip)
    # Whatever would be refused is refused here, before any tuning or any shot.
    drafts = [estimator_for(problem, start, clock) for problem in problems]
    backend = (chip or backend_for(device, [])) if method is None else None
    if backend and not (shots or precision):
        backend.probe_noise()
    if backend is None or not needs_short_circuits(backend):
        backend = backend_for(device, [each for draft in drafts for each in draft.experiments])
    for draft in drafts:
        draft.check_unit()
    call = _Call(backend, method, start, clock, given is not None, shots, precision, several)
    if path is None:
        results = call.results(problems, rng, origin, shots)
    else:
        questions = [system, *listed(quantity)]
        settings = settings_for(questions, None if method is None else start, clock, device)
        with opened(path, settings | {"pilot_budget": shots, "origin": origin.seed}, problems) as run:
            # Pilots stay as they were in the first call, since other ones would choose other circuits.
            backend.ledger, origin = run, replace(origin, seed=run.settings["origin"])
            results = call.results(problems, run.generator(rng), origin, run.settings["pilot_budget"])
        results = [replace(each, route=run.learned.get("route", each.route)) for each in results]
    return results if several else results[0]


@dataclass(frozen=True)
class _Call:
    """The checked arguments of `estimate`. `start` is the given `method` without its clock."""

    backend: Backend
    method: MethodLike | None
    start: Method
    clock: AnyClock
    has_own_clock: bool
    shots: int | None
    precision: Precision | None
    several: bool

    def results(
        self, problems: Sequence[Problem], rng: np.random.Generator, origin: Origin, pilot_budget: int | None
    ) -> list[Estimate]:
        """Run the circuits for each of the `problems`, and return their estimates, labelled with this call's `origin`.

        All are planned before any runs, so that their jobs queue together. `pilot_budget` caps the shots that each may
        spend on choosing its method's settings.
        """
        pilots, estimators = [], []
        for problem, runs in zip(problems, self._backend_per_quantity(), strict=False):
            pilots.append(PilotRuns(runs, self.clock, rng, pilot_budget))
            chosen = default_method(problem, self.clock, self.backend) if self.method is None else self.start
            estimators.append(estimator_for(problem, chosen, self.clock, pilots[-1] if self._sampled else None))
            self.backend.check(estimators[-1].experiments)
        turns, shares = self._backend_per_quantity(), []
        if self.shots:
            shares = [circuit_shares(x, forecast(x, next(turns)) if x.needs_variances else None) for x in estimators]
            circuits = [each.experiments for each in estimators]
            next(turns).run_ahead(
                [*zip(circuits, (allocate(x, self.shots) for x in shares), strict=True)], circuits, rng
            )
        results = []
        for number, (estimator, pilot, runs) in enumerate(zip(estimators, pilots, turns, strict=False)):
            cautions: list[str] = []
            if self.precision:
                # A row's tolerance was chosen to meet limits, so it stays as a given clock does.
                fixed = isinstance(self.method, Resources) or bool(self.has_own_clock and clock_of(estimator))
                summary, cautions = _precise(estimator, runs, self.precision, fixed, pilot)
            elif self.shots:
                summary = Summary(
                    estimator, sample(estimator, runs, shares[number], self.shots, rng), True, runs.rounding
                )
            else:
                summary = exact_summary(estimator, runs)
            results.append(replace(self._concluded(summary, runs, pilot, cautions), _origin=origin))
        return results

    @property
    def _sampled(self) -> bool:
        return bool(self.shots or self.precision)

    def _backend_per_quantity(self) -> Iterator[Backend]:
        """Yield the backend for one quantity after another. Those of a list share the circuits that they can."""
        shared = Shared(self.backend) if self.several else None
        while True:
            yield shared.next_quantity() if shared else self.backend

    def _concluded(self, summary: Summary, runs: Backend, pilot: PilotRuns, cautions: list[str]) -> Estimate:
        """Return the `Estimate` for a run's `summary`, with the device's noise judged and the pilots' cost added.

        `runs` is the backend that ran this quantity, `pilot` holds its preliminary runs, and `cautions` are further
        warnings.
        """
        backend = self.backend
        noise_report = backend.noise_report(summary.estimator.experiments, pilot.rng if summary.sampled else None)
        result = conclude(
            summary,
            device=backend.name,
            route=backend.route,
            noisy=backend.noisy,
            noise_report=noise_report,
            expected=forecast(summary.estimator, runs) if summary.sampled and not summary.enough_shots else None,
            cautions=cautions,
        )
        shots, queries = pilot_of(self.method)
        return replace(
            result,
            pilot_shots=result.pilot_shots + shots + pilot.shots,
            queries=result.queries + queries + pilot.queries,
        )


def _precise(
    estimator: Estimator, backend: Backend, precision: Precision, fixed: bool, pilot: PilotRuns
) -> tuple[Summary, list[str]]:
    """Sample until `precision` is reached, and return the summary with any warnings.

    Unless the circuits are `fixed`, they are made finer until the bias bound is within the precision too.
    """

    def tightened(summary: Summary | None) -> Estimator | None:
        found = with_finer_tolerance(summary, precision) if summary and not fixed else None
        try:
            if found:
                backend.check(found.experiments)
        except (InputError, TooLargeError):
            return None
        return found

    # The model plans the circuits where there is one. Otherwise a run that proves too coarse counts as a pilot.
    while better := tightened(forecast(estimator, None if estimator.problem.has_model else backend)):
        estimator = better
    while True:
        summary, warnings = until_precise(estimator, backend, forecast(estimator, backend), precision, pilot.rng)
        if warnings or estimator.problem.has_model or not (better := tightened(summary)):
            break
        estimator = better
        pilot.shots, pilot.queries = pilot.shots + int(summary.shots.sum()), pilot.queries + queries_of(summary)
    if not warnings and bias_of(summary).bound > 1.1 * precision.allowed(summary):
        better = with_finer_tolerance(summary, precision)
        remedy = (
            f"Use {clock_of(better) or better.method}."
            if better
            else "Rounding, noise or a limit forbids finer circuits."
        )
        if fixed:
            remedy = "Leave the clock out, or give a row's .method alone, and finer circuits are chosen."
        warnings.append(f"the bias may exceed {precision}, whatever the shots. {remedy}")
    return summary, warnings
