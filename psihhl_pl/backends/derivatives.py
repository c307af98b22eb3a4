"""The one rule for a derivative of a circuit's probabilities, or of anything that is linear in them.

In the flag's angle it is a parameter shift, which is exact on any device. In the inverter's parameter it is a central
stencil along a path: the real circuits, or the Taylor polynomial of their state, along which the stencil is exact.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..methods.experiments import Experiment

Orders = tuple[int, int]  # in the angle, and in the inverter's parameter

_AMPLIFIED_STEP = 1e-4  # over the repeats: a five-point stencil's error then meets rounding
_STEPS_OF_ROOM = 50  # a step this much smaller than the distance to a root's edge keeps four digits of its slope


class Curve(NamedTuple):
    """What is measured `at` a change of the parameter. The stencil takes `reach` steps to each side."""

    at: Callable[[float], np.ndarray]
    step: float
    reach: int


def partial_derivative(experiment: Experiment, orders: Orders, path: Callable[[Experiment, int], Curve]) -> np.ndarray:
    (angle, parameter), terms = experiment.parameters, []
    for turn, factor in _turns(orders[0]):
        at, step, reach = path(experiment.at(angle + turn, parameter), orders[1])
        terms += [factor * weight / step ** orders[1] * at(k * step) for k, weight in _stencil(orders[1], reach)]
    return np.asarray(sum(terms))


def real_path(experiment: Experiment, order: int, run: Callable[[Experiment], np.ndarray], rounding: float) -> Curve:
    """Its step balances the stencil's error against the device's `rounding`."""
    angle, parameter = experiment.parameters
    if not order:
        return Curve(lambda _: run(experiment), 1.0, 0)
    step = min((abs(parameter) or 1) * rounding ** (1 / (order + 2)), experiment.inverter.room / _STEPS_OF_ROOM / order)
    return Curve(lambda change: run(experiment.at(angle, parameter + change)), step, (order + 1) // 2)


def taylor_path(
    experiment: Experiment, states: Sequence[np.ndarray], measure: Callable[[np.ndarray], np.ndarray]
) -> Curve:
    """`states` are the state and its derivatives. Unless it is amplified, what is measured is quadratic in it."""
    terms, order = [state / math.factorial(k) for k, state in enumerate(states)], len(states) - 1
    # The step at which no term outweighs the state, whose digits would be lost.
    rates = [float(np.linalg.norm(term)) ** (1 / k) for k, term in enumerate(terms) if k > 1]
    step, reach = 1 / max([1 / (abs(experiment.inverter.parameter) or 1), *rates]), order
    if order and experiment.repeats > 1:
        step, reach = step * _AMPLIFIED_STEP / experiment.repeats, order + 1
    return Curve(
        lambda change: measure(sum((x * change**k for k, x in enumerate(terms[1:], 1)), terms[0])), step, reach
    )


@cache
def _turns(order: int) -> list[tuple[float, float]]:
    """Shifts of the angle, and their weights. A probability has only the frequencies 1 and 2 in it."""
    shifts, frequencies = 2 * np.pi / 5 * np.arange(-2, 3), np.arange(-2, 3)
    weights = (np.exp(-1j * np.outer(shifts, frequencies)) @ (1j * frequencies) ** order).real / 5
    return [(float(shift), float(weight)) for shift, weight in zip(shifts, weights, strict=True) if abs(weight) > 1e-9]


@cache
def _stencil(order: int, reach: int) -> list[tuple[int, float]]:
    """Steps and their weights, exact for a polynomial of degree 2·reach: the derivatives of Lagrange's basis at 0."""
    steps, weights = range(-reach, reach + 1), []
    for step in steps:
        others = [other for other in steps if other != step]
        coefficient = np.polynomial.polynomial.polyfromroots(others)[order]
        weights.append(math.factorial(order) * coefficient / math.prod(step - other for other in others))
    return [(step, float(weight)) for step, weight in zip(steps, weights, strict=True) if weight]
