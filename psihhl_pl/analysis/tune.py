"""Find the α, γ and split with the least shot variance."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..backends.model import Model, has_model
from ..backends.select import as_device, backend_for
from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.catalog import HHL, PsiHHL
from ..methods.recipe import Recipe
from ..problem.inputs import whole_number
from ..problem.quantities import Quantity
from ..problem.system import LinearSystem
from ..templates.readouts import Question
from .descent import descend
from .pilot import sketch, trial
from .result import check_unit
from .setting import Tuning, as_method, as_rng, question_for
from .statistics import exact_summary
from .variance import Objective


def tune(
    system: LinearSystem | Sequence[LinearSystem],
    quantity: Quantity,
    method: Method | Tuning,
    *,
    optimizer: Any = None,
    steps: int | None = None,
    fixed: Collection[str] = (),
    pilot_shots: int | None = None,
    seed: Any = None,
    clock: AnyClock | None = None,
    device: Any = None,
) -> Tuning:
    """Minimise ``log variance`` by its gradient through the circuits, starting from ``method``.

    The result is never worse than the start nor, with nothing fixed, than plain HHL with the same readout.

    Args:
        system: one system, or a list: then one setting is found for the mean of the relative variances.
        optimizer: any optax optimizer; Adam by default. It moves α and ``arccos γ``. The split has a closed form.
        steps: the most steps to take, 200 by default. Tuning stops earlier once it has converged.
        fixed: which of ``"alpha"``, ``"gamma"`` and ``"split"`` to leave as they are.
        pilot_shots: spend this many shots on the device, and choose α and the split from their counts alone.
            γ stays fixed, and the promises above hold for the measured variance.
        seed: for the pilot's shots.

    >>> best = ph.tune(ph.examples.toy(8), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(8))
    >>> best.converged, round(math.degrees(best.method.alpha))
    (True, 18)
    """
    family = isinstance(system, list | tuple)
    systems: Any = system if family else [system]
    if not systems:
        raise InputError("the list of systems is empty. Give one system at least.")
    questions = [question_for(member, quantity, method, clock) for member in systems]
    start, device, fixed = as_method(method), as_device(device), _checked_names(fixed)
    steps = None if steps is None else whole_number(steps, "steps", 0, 10**9)
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise InputError(f"optimizer is {optimizer!r}. Give an optax optimizer, such as optax.adam(0.1).")
    backends = [backend_for(question, device) for question in questions]
    recipes = [Recipe(question, start) for question in questions]
    for recipe, backend in zip(recipes, backends, strict=True):
        check_unit(recipe)
        backend.check(recipe.circuits)

    used = questions[0].clock if family else questions[0].clock._resized(questions[0].schedule.qubits)
    if pilot_shots is not None:
        if family:
            raise InputError("a pilot tunes one system. Give one, or leave pilot_shots out.")
        pilot_shots, rng = whole_number(pilot_shots, "pilot_shots", 100, 10**15), as_rng(seed, device)
        if recipes[0].formula.readout not in ("swap", "uncompute"):
            # Here mixing gains nothing on an ideal device, so the start is only tried against plain HHL.
            methods = [start] if "alpha" in fixed or not start._mixes else [start, start._with(alpha=0.0)]
            path = trial(methods, backends[0], pilot_shots, rng, "split" not in fixed)
            best, least = min(path, key=lambda pair: pair[1])
            return Tuning(best, used, least, True, _history(path, 1.0), pilot_shots)
        backends, fixed = [sketch(recipes[0], backends[0], pilot_shots, rng)], {*fixed, "gamma"}

    # The loop works in units where the variance is of ordinary size, whatever the user's are.
    scale = 1.0 if family else abs(recipes[0].unit)
    scales = [_size(*pair) for pair in zip(recipes, backends, strict=True)] if family else [scale]
    best, least, converged, path = descend(Objective(backends, scales), start, fixed, optimizer, steps, show=True)
    return Tuning(best, used, float(least * scale * scale), converged, _history(path, scale), pilot_shots or 0)


def tuned(backend: Backend, start: Method) -> Method:
    """`start`, tuned in silence."""
    return descend(Objective([backend], [Recipe(backend.question, start).unit]), start, ())[0]


def default_method(question: Question) -> Method:
    if not has_model(question):
        return HHL()
    check_unit(Recipe(question, HHL()))
    return tuned(Model(question), PsiHHL())


def _checked_names(fixed: Any) -> set[str]:
    names = [fixed] if isinstance(fixed, str) else fixed
    if not isinstance(names, Collection) or any(name not in ("alpha", "gamma", "split") for name in names):
        raise InputError(f'fixed is {fixed!r}. Name any of "alpha", "gamma" and "split".')
    return set(names)


def _size(recipe: Recipe, backend: Backend) -> float:
    size = exact_summary(recipe, backend).magnitude
    if not size:
        raise InputError("a system's value is 0, so it has no relative variance. Leave it out of the list.")
    return size * abs(recipe.unit)


def _history(path: list[tuple[Method, float]], scale: float) -> dict[str, np.ndarray]:
    rows = np.array([(method.alpha, method.gamma, value * scale * scale) for method, value in path])
    return dict(zip(("alpha", "gamma", "variance"), rows.T, strict=True))
