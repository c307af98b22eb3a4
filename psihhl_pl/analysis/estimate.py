"""Estimate a quantity from circuit outcomes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..backends.select import backend_for
from ..errors import InputError
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.catalog import HHL
from ..methods.recipe import Recipe
from ..problem.inputs import length, number_between, whole_number
from ..problem.quantities import Quantity
from ..problem.system import LinearSystem
from ..templates.readouts import Outcomes
from .bias import bias_bound
from .result import Estimate, check_unit, conclude
from .sampling import circuit_shares, forecast, sample, shots_for, too_few_shots
from .setting import Tuning, as_method, as_rng, pilot_shots_of, question_for
from .statistics import Summary
from .tune import default_method


def estimate(
    system: LinearSystem,
    quantity: Quantity,
    method: Method | Tuning | None = None,
    *,
    shots: int | None = None,
    rtol: float | None = None,
    seed: Any = None,
    clock: AnyClock | None = None,
    device: Any = None,
) -> Estimate:
    """Run the method's circuits, and give the quantity with its error budget.

    Args:
        method: by default the library's choice, which a release may change. Today it is a ``PsiHHL`` tuned on
            the model, or ``HHL()`` where there is no model.
        shots: the total over all circuits. ``None`` gives exact probabilities.
        rtol: in place of ``shots``: add shots until the result is reliable and ``stderr`` is this share of the
            value, in norm. It warns and stops at 10¹⁵ shots on a simulator, and at 10⁷ on a device that samples.
        seed: an integer or a NumPy generator. Without one, and on a device that samples, the device's own.
        clock: ``Clock()`` by default.
        device: a PennyLane device or its name, or ``"model"``; ``"lightning.qubit"`` by default.

    >>> system = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])
    >>> round(ph.estimate(system, ph.Overlap()).value, 2)
    1.4
    """
    if shots is not None and rtol is not None:
        raise InputError("both shots and rtol are given, but rtol chooses the shots. Give one of them.")
    shots = None if shots is None else whole_number(shots, "shots", 1, 10**15)
    rtol = None if rtol is None else number_between(rtol, "rtol", 0, np.inf)
    question, rng = question_for(system, quantity, method, clock), as_rng(seed, device)
    backend = backend_for(question, device)
    recipe = Recipe(question, HHL() if method is None else as_method(method))
    backend.check(recipe.circuits)
    if method is None:
        recipe = Recipe(question, default_method(question))
        backend.check(recipe.circuits)
    check_unit(recipe)

    expected = None
    warnings: list[str] = []
    if shots is None and rtol is None:
        outcomes = [backend.probabilities(c, recipe.method.alpha, recipe.method.gamma) for c in recipe.circuits]
    else:
        expected = forecast(recipe, backend)
        shares = circuit_shares(recipe, expected)
        if shots is not None:
            outcomes = sample(recipe, backend, shares, shots, rng)
        elif rtol is not None:
            outcomes, warnings = _until_precise(recipe, backend, shares, expected, rtol, rng)
    summary = Summary(recipe, outcomes, shots is not None or rtol is not None, backend.rounding)
    warnings += too_few_shots(summary, expected)
    if rtol and not warnings and bias_bound(summary, backend.rounding) > rtol * length(summary.outputs["value"]):
        warnings.append(f"the bias may exceed rtol={rtol:g}, whatever the shots. Use a Clock of smaller tolerance.")
    result = conclude(
        summary,
        outcomes,
        device=backend.name,
        rounding=backend.rounding,
        noisy=backend.noisy,
        warnings=warnings,
    )
    return replace(result, pilot_shots=pilot_shots_of(method))


def _until_precise(
    recipe: Recipe,
    backend: Backend,
    shares: np.ndarray,
    expected: Summary | None,
    rtol: float,
    rng: np.random.Generator,
) -> tuple[list[Outcomes], list[str]]:
    wanted = max(shots_for(expected, shares, rtol), expected.reliable_shots(shares)) if expected else 1000.0
    outcomes: list[Outcomes] = []
    done = 0
    while True:
        more = max(math.ceil(min(wanted, backend.max_shots)) - done, len(shares))
        outcomes, done = sample(recipe, backend, shares, more, rng, outcomes), done + more
        summary = Summary(recipe, outcomes, True, backend.rounding)
        error, allowed = (
            np.linalg.norm(summary.errors("value")),
            rtol * np.linalg.norm(summary.outputs["value"]),
        )
        # A sign that more shots would confirm is no reason to refuse.
        unconfirmed = recipe.signs_sure(summary.outputs["margin"].min()) != recipe.signs_sure(
            summary.limit("margin", -1)
        )
        if summary.reliable and error <= allowed and not unconfirmed:
            return outcomes, []
        if done >= backend.max_shots:
            return outcomes, [
                f"rtol={rtol:g} was not met at the cap of {backend.max_shots:.0e} shots. The value may be 0; "
                "otherwise raise rtol, or see ph.compare for a cheaper method."
            ]
        steady = summary.reliable and allowed > error / 2 and not unconfirmed
        wanted = done * (1.05 * (error / allowed) ** 2 if steady else 4)
