"""The verb `compare`, which tunes every valid method and ranks them by cost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.ideal import Model
from ..backends.select import backend_for
from ..costs.record import Resources, priced
from ..errors import InputError, TooLargeError, warn
from ..inference.bias import MAY_BE_ZERO
from ..inference.precision import Precision
from ..inverters.phase_estimation.clock import AnyClock, as_clock
from ..methods.base import Method, changed
from ..methods.catalog import amplifications, candidates, paper_settings, rounds_of
from ..methods.estimator import Estimator, estimator_for
from ..problem.problem import Problem
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tools.display import progress
from ..tools.inputs import is_ours, number_between
from ..tools.limits import MAX_SHOTS
from ..tuning.budget import Budget
from ..tuning.descent import descend
from ..tuning.objective import Objective
from .arguments import MethodLike, as_method, given_clock, planning_device, system_to_run
from .comparison import UNITS, Comparison


def compare(
    system: LinearSystem,
    quantity: Quantity,
    methods: Sequence[MethodLike] | None = None,
    *,
    rtol: float = 0.01,
    cost: str = "shots",
    max_cnots: float | None = None,
    max_queries: float | None = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> Comparison:
    """Tune each method, and count what a relative standard error of ``rtol`` costs with it.

    The methods are tuned on the model where there is one, and then run on the device. On a noisy device ``bias_bound``
    also holds the device's real bias. A row whose bias exceeds ``rtol`` then comes after all the others, and is ranked
    by its bias.

    A limit on the circuits, or a cost other than shots, widens the search. Amplified methods then join, and the rounds,
    the tolerance and (unless you give one) the clock are chosen too, as the cheapest whose bias bound is within
    ``rtol``.

    A grid past the model's limits is planned from a forecast, where it has one: the shots come from the same problem on
    a coarser grid, and the gates from the full grid. The table marks such figures with ~. See "Values, forecasts and
    bounds" in the manual.

    Args:
        system: the ``LinearSystem``.
        quantity: the quantity to estimate, such as ``Overlap()``.
        methods: the methods to compare. One that cannot answer is left out with a warning. The default is every method
            and readout that can answer, and the paper's α = 60°, 70° and 80° untuned.
        rtol: the relative standard error that the shots are counted for.
        cost: what to rank by. It is ``"shots"``, or the total over all shots of ``"queries"`` (uses of A), ``"cnots"``,
            ``"toffolis"``, ``"t_gates"`` or ``"seconds"``. The seconds are those of each row's ``physical()``, on that
            row's own machine.
        max_cnots: the most CNOTs that one circuit may have.
        max_queries: the most queries that one circuit may make.
        clock: the clock for every method that has one.
        device: the device to run on, as in ``estimate``. With none, a grid that no simulator could hold is planned on
            the model.

    Returns:
        The ``Comparison``, cheapest first. Give ``rows[0]`` to ``estimate``, so that its clock goes with it.

    Raises:
        InputError: if no method can answer, or none fits the limits. It then names the least budget that would do.
        TooLargeError: if the device can hold no method's circuits.

    >>> ph.compare(ph.examples.toy(5), ph.Overlap(), clock=ph.TextbookClock(5), device="model").best
    Spectral()
    """
    rtol = number_between(rtol, "rtol", 0, np.inf)
    if methods is not None and not (isinstance(methods, list | tuple) and methods):
        raise InputError(f"methods is {methods!r:.80}. Give a list of methods, or None for all.")
    if not (isinstance(cost, str) and cost in UNITS):
        raise InputError(f'cost is {cost!r:.80}. Give "shots", "queries", "cnots", "toffolis", "t_gates" or "seconds".')
    given = {"cnots": max_cnots, "queries": max_queries}
    limits = {unit: number_between(x, f"max_{unit}", 0, np.inf) for unit, x in given.items() if x not in (None, np.inf)}
    shared = next(filter(None, (given_clock(method, clock) for method in methods or ())), clock)
    problem = problem_of(system_to_run(system, shared, device, planning=True), quantity)
    device, choosing = as_device(planning_device(device, problem)), bool(limits) or cost != "shots"
    starts, backend = _starting_estimators(problem, methods, clock, as_clock(shared, system), device)
    planner = Model() if problem.has_model else backend
    budget = Budget(cost, limits, rtol, shared is None, planner, backend)

    def tuned(estimator: Estimator) -> Estimator:
        method = descend(Objective([problem], estimator.clock, planner), estimator.method).method
        if problem.degree == 2 and is_ours(type(estimator.core)):
            method = changed(method, readout="auto")  # an observable needs no readout
        return estimator_for(problem, method, estimator.clock)

    def cheapest_tuned(start: Estimator) -> Estimator | None:
        """Tune the method on its cheapest clock, then choose the clock again, since it depends on the settings."""
        first = budget.cheapest(start)
        if first is None or (best := tuned(first)).method == first.method:
            return first
        second = budget.cheapest(estimator_for(problem, best.method, start.clock))
        return best if second is None or second.clock == best.clock else tuned(second)

    found: list[tuple[Estimator | None, str]] = []
    for start in progress(starts, "comparing"):
        if not choosing:
            found.append((tuned(start), ""))
        elif rounds_of(start.method) is not None:
            chosen = budget.with_rounds(start, free=False)
            found.append((chosen and tuned(chosen), ""))
        else:
            found.append((cheapest_tuned(start), ""))
    if methods is None:
        found += [
            (_untuned_estimator(budget, problem, each, as_clock(shared, system), choosing), " (paper)")
            for each in paper_settings()
        ]
        for plain in [each for each, _ in found if each and choosing]:
            for amplified in amplifications(plain):
                found.append((budget.with_rounds(amplified, free=True), ""))

    rows, too_large = [], None
    for estimator, suffix in found:
        try:
            if estimator:
                backend.check(estimator.experiments)
                row = priced(estimator, Precision(rtol, 0.0), backend, backend)
                row.total(cost)  # this raises TooLargeError if the gates are too many to count
                rows.append(replace(row, name=row.name + suffix))
        except TooLargeError as error:
            too_large = error
    if not rows:
        raise too_large if too_large and not limits else budget.refusal()
    for message in rows[0].pricing.estimator.inverters[0].cautions():
        warn(message)

    def rank(row: Resources) -> tuple[float, ...]:
        bias = max(row.pricing.relative_bias, rtol) if backend.noisy is not False or choosing else 0
        # Rounded, so that of two plans with the same circuits the plainer stays first.
        return (
            row.shots > MAX_SHOTS,
            float(f"{bias:.2g}"),
            float(f"{row.total(cost):.10g}"),
            float(f"{row.variance:.10g}"),
        )

    rows.sort(key=rank)
    if MAY_BE_ZERO in rows[0].pricing.notes:
        warn(MAY_BE_ZERO)
    elif MAX_SHOTS < rows[0].shots < np.inf:
        warn(f"no row can be run: each needs more than the limit of {MAX_SHOTS:.0e} shots. Raise rtol.")
    return Comparison(tuple(rows), rtol, cost, tuple(limits))


def _untuned_estimator(
    budget: Budget, problem: Problem, method: Method, clock: AnyClock, choosing: bool
) -> Estimator | None:
    """Return the plan of `method` for `problem` on `clock`, with no tuning, or None if it is too large.

    With `choosing`, its clock or tolerance becomes the cheapest within the limits of `budget`, and None means that none
    fits.
    """
    try:
        estimator = estimator_for(problem, method, clock)
    except TooLargeError:
        return None
    return budget.cheapest(estimator) if choosing else estimator


def _starting_estimators(
    problem: Problem, methods: Sequence[MethodLike] | None, clock: AnyClock | None, shared: AnyClock, device: DeviceLike
) -> tuple[list[Estimator], Backend]:
    """Return a plan for each of the `methods` that can answer `problem` on `device`, and one backend for them all.

    None stands for the library's methods. A method runs on `clock`, else on the clock that it brings, else on `shared`.
    A given method that cannot answer is left out with a warning. If none can, the first one's error is raised.
    """
    starts: dict[object, Estimator] = {}
    refusals: list[Exception] = []
    for given in candidates() if methods is None else methods:
        start = as_method(given)
        try:
            estimator = estimator_for(problem, start, given_clock(given, clock) or shared)
            estimator.check_unit()
            backend_for(device, estimator.experiments)
        except (InputError, TooLargeError) as error:
            refusals.append(error)
        else:
            # An observable needs no readout, so there the candidates of one method are all the same plan.
            key = (type(start), estimator.formula) if methods is None else (start, estimator.clock)
            starts.setdefault(key, estimator)
    if not starts:
        # Of the default methods some never answer, so it is the size that stopped the others.
        raise next((each for each in refusals if methods is None and isinstance(each, TooLargeError)), refusals[0])
    # Of the default methods, only one that is too large for the device gets a warning, and only the first.
    for refusal in refusals if methods else [each for each in refusals[:1] if isinstance(each, TooLargeError)]:
        warn(f"a method is left out: {refusal}")
    return list(starts.values()), backend_for(device, [x for each in starts.values() for x in each.experiments])
