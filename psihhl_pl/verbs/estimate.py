"""Estimate a quantity from circuit outcomes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

import numpy as np

from ..backends.base import Backend
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.select import backend_for, chip_for
from ..backends.sharing import Shared
from ..costs.record import Resources
from ..errors import InputError, TooLargeError
from ..inference.bias import bias_of
from ..inference.origin import origin_of
from ..inference.precision import Precision, finer, until_precise
from ..inference.result import Estimate, clock_of, conclude, queries_of
from ..inference.sampling import circuit_shares, forecast, sample
from ..inference.summary import Summary, exact_summary
from ..inverters.phase_estimation.clock import AnyClock, as_clock
from ..methods.estimator import Estimator, estimator_for
from ..methods.hhl import HHL
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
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
) -> Estimate | list[Estimate]:
    """Run the method's circuits, and give the quantity with its error budget.

    Args:
        quantity: one, or a list. Each of a list gets ``shots``, and a circuit that several need is run once.
            Such estimates are correlated.
        method: by default a ``PsiHHL`` tuned on the model, or plain ``HHL`` where there is no model. A device that
            is known to be noisy gets the shortest circuit, mitigated and calibrated: on a Qiskit backend to a
            tolerance of 0.02, unless you give a clock. A release may change these. A method that you name runs as it
            is, and its result is not ``reliable`` unless the interval covers the noise.
        shots: the total over all circuits. ``None`` gives exact probabilities.
        rtol, atol: in place of ``shots``: add shots until the result is reliable and ``stderr`` is at most
            ``atol + rtol·abs(value)``, in norm. With no clock given, the clock or the method's tolerance is tightened
            until ``bias_bound`` is too. It warns and stops at 10¹⁵ shots on a simulator, and at 10⁷ on a device that
            samples.
        seed: an integer or a NumPy generator. Without one, the device's own.
        clock: by default ``Clock()``, or ``WalkClock()`` for an operator.
        device: a PennyLane device or its name, a Qiskit backend, or ``"model"``; ``"lightning.qubit"`` by default.

    Returns:
        The ``Estimate``, or a list of them for a list of quantities.

    Raises:
        InputError: if an argument is bad, or the method cannot answer this quantity of this system.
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
    shared, results = Shared(backend) if several else None, []
    for problem in problems:
        runs = shared.rewound() if shared else backend
        pilot = PilotRuns(runs, clock, rng, shots) if shots or precision else None
        chosen = default_method(problem, clock, backend) if method is None else start
        estimator = estimator_for(problem, chosen, clock, pilot)
        backend.check(estimator.experiments)
        if precision and pilot:
            # A row's tolerance was chosen to meet limits, so it stays as a given clock does.
            fixed = isinstance(method, Resources) or bool(given and clock_of(estimator))
            summary, cautions = _precise(estimator, runs, precision, fixed, pilot)
        else:
            summary, cautions = _run(estimator, runs, shots, rng), []
        account = backend.account(summary.estimator.experiments, rng if summary.sampled else None)
        result = conclude(
            summary,
            device=backend.name,
            route=backend.route,
            noisy=backend.noisy,
            account=account,
            expected=forecast(summary.estimator, runs) if summary.sampled and not summary.enough_shots else None,
            cautions=cautions,
        )
        for spent, queries in pilot_of(method), (pilot.shots, pilot.queries) if pilot else (0, 0.0):
            result = replace(result, pilot_shots=result.pilot_shots + spent, queries=result.queries + queries)
        results.append(replace(result, _origin=origin))
    return results if several else results[0]


def _run(estimator: Estimator, backend: Backend, shots: int | None, rng: np.random.Generator) -> Summary:
    if shots is None:
        return exact_summary(estimator, backend)
    expected = forecast(estimator, backend) if estimator.needs_variances else None
    outcomes = sample(estimator, backend, circuit_shares(estimator, expected), shots, rng)
    return Summary(estimator, outcomes, True, backend.rounding)


def _precise(
    estimator: Estimator, backend: Backend, precision: Precision, fixed: bool, pilot: PilotRuns
) -> tuple[Summary, list[str]]:
    def tightened(summary: Summary | None) -> Estimator | None:
        found = finer(summary, precision) if summary and not fixed else None
        try:
            if found:
                backend.check(found.experiments)
        except (InputError, TooLargeError):
            return None
        return found

    # The model plans the circuits where there is one. Else a run that turns out too coarse has been a pilot.
    while better := tightened(forecast(estimator, None if estimator.problem.has_model else backend)):
        estimator = better
    while True:
        summary, warnings = until_precise(estimator, backend, forecast(estimator, backend), precision, pilot.rng)
        if warnings or estimator.problem.has_model or not (better := tightened(summary)):
            break
        estimator = better
        pilot.shots, pilot.queries = pilot.shots + int(summary.shots.sum()), pilot.queries + queries_of(summary)
    if not warnings and bias_of(summary).bound > 1.1 * precision.allowed(summary):
        better = finer(summary, precision)
        remedy = (
            f"Use {clock_of(better) or better.method}."
            if better
            else "Rounding, noise or a limit forbids finer circuits."
        )
        if fixed:
            remedy = "Leave the clock out, or give a row's .method alone, and finer circuits are chosen."
        warnings.append(f"the bias may exceed {precision}, whatever the shots. {remedy}")
    return summary, warnings
