"""Find the settings with the least shot variance, or the least whole error on a device."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
import optax

from ..backends.base import Backend
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.ideal import Model
from ..backends.select import backend_for
from ..errors import InputError
from ..inference.result import clock_of
from ..inference.summary import exact_summary
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method, numbers_of, settings_of
from ..methods.estimator import Estimator, estimator_for
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..tools.inputs import whole_number
from ..tools.limits import MAX_SHOTS
from ..tuning.by_pilot import by_pilot
from ..tuning.descent import descend
from ..tuning.least_error import least_error
from ..tuning.objective import Objective
from ..tuning.pilot import PilotRuns
from ..tuning.record import Tuning
from .arguments import MethodLike, Seed, as_method, as_rng, clock_for, listed, planning_device, system_to_run


def tune(
    system: LinearSystem | Sequence[LinearSystem],
    quantity: Quantity,
    method: MethodLike,
    *,
    optimizer: optax.GradientTransformation | None = None,
    steps: int | None = None,
    fixed: Collection[str] = (),
    pilot_shots: int | None = None,
    shots: int | None = None,
    seed: Seed = None,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> Tuning:
    """Tune a method's settings by minimising ``log variance``, with its exact gradient through the circuits.

    The result is never worse than the starting ``method``. With nothing fixed, it is also never worse than plain HHL
    with the same readout.

    A grid past the model's limits is planned from a forecast, where it has one: the variance is that of the same
    problem on a coarser grid. See "Values, forecasts and bounds" in the manual.

    Args:
        system: one ``LinearSystem``, or a list. For a list, one setting is found that minimises the mean of the
            systems' relative variances.
        quantity: the quantity to estimate, such as ``Overlap()``.
        method: the method whose settings tuning starts from.
        optimizer: any optax optimizer; Adam by default, or L-BFGS with ``shots``. It moves α, ``arccos γ`` and any
            other parameter of the method. The split of the shots has a closed form.
        steps: the most steps to take, 200 by default, or 30 with ``shots``. Tuning stops once it has converged.
        fixed: the names of the settings to leave as they are, such as ``"alpha"``, ``"gamma"`` and ``"split"``.
        pilot_shots: a number of shots to spend on the device. Then α, γ and the split are chosen from those counts
            alone, and the promises above hold for the measured variance.
        shots: a number of shots for which to minimise ``bias² + variance/shots`` instead. The bias is that of the
            device against the noiseless model, so on the very system that was tuned this is only a calibration.
        seed: an integer or a NumPy generator, for the pilot's shots.
        clock: the clock of phase estimation, as in ``estimate``.
        device: the device to tune on, as in ``estimate``. With none, a grid that no simulator could hold is tuned on
            the model.

    Returns:
        The ``Tuning``, which every verb takes in place of a method.

    Raises:
        InputError: if the method cannot answer, or the device gives no exact probabilities and there is no pilot.
        TooLargeError: if the device cannot hold the circuits.

    >>> best = ph.tune(ph.examples.toy(8), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(8))
    >>> best.converged, round(math.degrees(best.method.alpha))
    (True, 18)
    """
    family = isinstance(system, list | tuple)
    clock = clock_for(method, clock, next(iter(listed(system)), None))
    members = [system_to_run(member, clock, device, method, planning=True) for member in listed(system)]
    problems = [problem_of(member, quantity) for member in members]
    if not problems:
        raise InputError("the list of systems is empty. Give one system at least.")
    start, device = as_method(method), as_device(planning_device(device, problems[0]))
    fixed = _checked_names(fixed, start)
    steps = None if steps is None else whole_number(steps, "steps", 0, 10**9)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer is {optimizer!r:.80}. Give an optax optimizer, such as optax.adam(0.1).")
    if pilot_shots is not None and (family or shots is not None):
        raise InputError("a pilot tunes the variance of one system. Give one and no shots=, or leave pilot_shots out.")
    estimators = [estimator_for(problem, start, clock) for problem in problems]
    for estimator in estimators:
        estimator.check_unit()
    backend = backend_for(device, [each for estimator in estimators for each in estimator.experiments])

    # The loop works in units where the variance is of ordinary size, whatever the user's are.
    unit = 1.0 if family else problems[0].unit
    objective = Objective(
        problems, clock, backend, [_size(each, backend) ** -2 for each in estimators] if family else None
    )
    pilot, extra = PilotRuns(backend, clock, as_rng(seed, device), None), {}
    if pilot_shots is not None:
        pilot.budget = whole_number(pilot_shots, "pilot_shots", 100, MAX_SHOTS)
        settled = estimator_for(problems[0], start, clock, pilot)
        found = by_pilot(settled, pilot, fixed, partial(descend, optimizer=optimizer, steps=steps, show=True))
    elif shots is None:
        found = descend(objective, estimators[0].method, fixed, optimizer, steps, show=True)
    else:
        (model := Model()).check(estimators[0].experiments)
        shots = whole_number(shots, "shots", 1, MAX_SHOTS)
        found = least_error(objective, model, shots, estimators[0].method, fixed, optimizer, steps)
        extra["squared_error"] = [value * unit * unit for _, value in found.path]
        found = found._replace(least=objective(found.method), path=[(each, objective(each)) for each, _ in found.path])

    visited = [{"alpha": 0.0, "gamma": 1.0} | numbers_of(each) for each, _ in found.path]
    history = {name: [each[name] for each in visited] for name in visited[0]}
    history |= {"variance": [float(value) * unit * unit for _, value in found.path]} | extra
    return Tuning(
        found.method,
        clock if family else clock_of(estimators[0]) or clock,
        float(found.least) * unit * unit,
        found.converged,
        {name: np.array(values, float) for name, values in history.items()},
        pilot.shots,
        pilot.queries,
    )


def _checked_names(fixed: object, method: Method) -> set[str]:
    names = [fixed] if isinstance(fixed, str) else fixed
    known = list(dict.fromkeys(["alpha", "gamma", "split", *settings_of(method)]))
    if not isinstance(names, Collection) or any(name not in known for name in names):
        raise InputError(f"fixed is {fixed!r:.80}. Name any of {', '.join(map(repr, known))}.")
    return set(names)


def _size(estimator: Estimator, backend: Backend) -> float:
    """Return the magnitude of the estimator's exact value, which must not be 0."""
    size = exact_summary(estimator, backend).magnitude
    if not size:
        raise InputError("a system's value is 0, so it has no relative variance. Leave it out of the list.")
    return size
