"""The optax loop that finds a method's least variance."""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ..errors import InputError
from ..methods.base import ALPHA_RANGE, GAMMA_RANGE, Method
from .progress import progress
from .variance import Objective, differentiable

# The optimizer moves arccos γ. The variance is smooth in that, but has a root's infinite slope at γ = 1.
_RANGES = {"alpha": ALPHA_RANGE, "gamma": tuple(np.arccos(GAMMA_RANGE[::-1]))}
_FLAT = 0.004  # a slope of log V that leaves about 1e-5 of V to gain
_SIGN_MARGIN = 0.02  # about 40,000 shots confirm a sign with this much room
_PATIENCE = 8

Path = list[tuple[Method, float]]


def descend(
    objective: Objective,
    start: Method,
    fixed: Collection[str],
    optimizer: Any = None,
    steps: int | None = None,
    show: bool = False,
) -> tuple[Method, float, bool, Path]:
    """The best method with its variance, whether the loop converged, and the methods it passed."""
    free = [name for name in _RANGES if name in start.__dataclass_fields__ and name not in fixed]
    first = start if "split" in fixed else start._with(split="optimal")
    first = _made_safe(objective, first, free)
    path, converged = [(start, objective(start))], True
    if free:
        with jax.enable_x64(True):
            converged = _iterate(objective, first, free, optimizer or optax.adam(0.1, b1=0.5), steps, show, path)
    best, least = min([(first, objective(first)), *path[1:]], key=lambda pair: pair[1])
    # The loop stays inside the ranges, but plain HHL is on their edge. It runs fewer circuits, so it wins a tie.
    for edge in ({"alpha": 0.0}, {"alpha": 0.0, "gamma": 1.0}):
        plain = best._with(**{name: value for name, value in edge.items() if name in free})
        value = objective(plain)
        tie = plain.alpha < best.alpha and value <= min(least * (1 + 1e-4), path[0][1])
        if (value <= least or tie) and _safe(objective, plain):
            best, least = plain, value
    if best.split == "optimal" and best._mixes:
        best = best._with(split=objective.stages(best)[1])
    return best, least, converged, path


def _iterate(
    objective: Objective,
    first: Method,
    free: list[str],
    optimizer: Any,
    steps: int | None,
    show: bool,
    path: Path,
) -> bool:
    def position_of(method: Method) -> dict[str, Any]:
        both = {"alpha": method.alpha, "gamma": np.arccos(method.gamma)}
        return {name: jnp.asarray(np.clip(both[name], *_RANGES[name])) for name in free}

    def method_at(position: dict[str, Any]) -> Method:
        # A line search may look outside the ranges.
        inside = {name: jnp.where(x < _RANGES[name][0], _RANGES[name][0], x) for name, x in position.items()}
        inside = {name: jnp.where(x > _RANGES[name][1], _RANGES[name][1], x) for name, x in inside.items()}
        return first._with(**{name: jnp.cos(x) if name == "gamma" else x for name, x in inside.items()})

    def loss(position: dict[str, Any]) -> Any:
        return jnp.log(differentiable(lambda: objective, method_at(position), free))

    optimizer = optax.with_extra_args_support(optimizer)
    position = position_of(_made_safe(objective, method_at(position_of(first)), free))
    state = optimizer.init(position)
    value, slopes = jax.value_and_grad(loss)(position)
    least, stalled, blocked = float(value), 0, False
    for step in (bar := progress(range(200 if steps is None else steps), "tuning", show, total=np.inf, unit=" steps")):
        updates, state = optimizer.update(slopes, state, position, value=value, grad=slopes, value_fn=loss)
        if not all(np.isfinite(update) for update in updates.values()):
            break
        wanted = method_at(optax.apply_updates(position, updates))
        method = _made_safe(objective, wanted, free)
        position = position_of(method)
        value, slopes = jax.value_and_grad(loss)(position)
        path.append((method, float(np.exp(value))))
        bar.set_postfix(alpha=f"{np.degrees(method.alpha):.1f}°", gamma=f"{method.gamma:.4f}", refresh=False)

        stalled, blocked = (0, False) if value < least - 1e-4 else (stalled + 1, blocked or method is not wanted)
        least = min(least, float(value))
        # arccos γ is flat at γ = 1 whatever the variance does, so the first steps prove nothing.
        at_rest = step >= 2 and all(_at_rest(name, float(position[name]), float(slopes[name])) for name in free)
        if (at_rest and value < least + 1e-4) or (stalled >= _PATIENCE and (blocked or at_rest)):
            bar.close()
            return True
    return False


def _at_rest(name: str, position: float, slope: float) -> bool:
    low, high = _RANGES[name]
    return abs(position - np.clip(position - slope, low, high)) < _FLAT * (1 if low < position - slope < high else 0.01)


def _safe(objective: Objective, method: Method) -> bool:
    summaries = objective.summaries(method)
    return all(summary.recipe.signs_sure(summary.limit("margin", -1) - _SIGN_MARGIN) for summary in summaries)


def _made_safe(objective: Objective, method: Method, free: list[str]) -> Method:
    """`method`, or the nearest with a smaller α (else γ) whose magnitudes cannot lose a sign."""
    if _safe(objective, method):
        return method
    if not free:
        raise InputError(
            "with alpha and gamma both fixed, this readout could lose a sign. Free one of them, or use "
            'readout="hadamard".'
        )
    low, high = 0.0 if free[0] == "alpha" else 1e-12, getattr(method, free[0])
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if _safe(objective, method._with(**{free[0]: middle})) else (low, middle)
    return method._with(**{free[0]: low})
