"""The optax loop that minimises an objective over a method's parameters."""

import math
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
import optax

from ..errors import InputError
from ..methods.base import Method, changed, leaves_of, settings_of
from ..tools.arrays import Array, differentiable, enable_x64, in_float64, on_host
from ..tools.display import progress
from ..tools.ranges import Range
from .objective import Objective

_FLAT = 0.004  # At this slope of log V, only about 1e-5 of the variance V is left to gain.
_PATIENCE = 8  # After this many steps with no gain, the descent has stalled.
_ADAM = optax.adam(0.1, b1=0.5)
_ADAM_STEP = jax.jit(_ADAM.update)

Path = list[tuple[Method, float]]
Position = dict[str, Array]


class Descent(NamedTuple):
    """The result of a descent.

    Attributes:
        method: the best method that was tried.
        least: the objective's value at that method.
        converged: whether the optimizer came to rest.
        path: the method and the objective's value, at the start and after each step.
    """

    method: Method
    least: float
    converged: bool
    path: Path


def descend(
    objective: Objective,
    start: Method,
    fixed: Collection[str] = (),
    optimizer: optax.GradientTransformation | None = None,
    steps: int | None = None,
    show: bool = False,
) -> Descent:
    """Minimise the objective from `start`, and return the best method that was tried.

    The settings named in `fixed` do not move. The default is at most 200 steps of Adam. `show` draws a progress bar.
    """
    first, free = free_parameters(start, fixed)
    first = _made_safe(objective, first.effective(objective.problems[0]) if free else first, free)
    path, converged = [(start, float(objective(start)))], True
    if free:
        converged = _iterate(
            _Loss(objective, first, free, optimizer is not None), optimizer, 200 if steps is None else steps, show, path
        )
    best, least = min([(first, float(objective(first))), *path[1:]], key=lambda pair: pair[1])

    # The loop stays inside the ranges, but plain HHL is on their edge. Its circuits are simpler, so it wins a tie.
    edge, looped = {}, best
    for name, within in free.items():
        if within.plain is not None:
            edge[name] = within.plain
            plain = changed(looped, **edge)
            value = float(objective(plain))
            tie = _circuits(objective, plain) != _circuits(objective, best) and value <= min(
                least * (1 + 1e-4), path[0][1]
            )
            if (value <= least or tie) and not objective.refusal(plain):
                best, least = plain, value
    estimator = objective.estimators(best)[0]
    if estimator.needs_variances:
        best = changed(best, split=objective.shares(best))
    return Descent(best, least, converged, path)


def free_parameters(start: Method, fixed: Collection[str]) -> tuple[Method, dict[str, Range]]:
    """Return the method at which tuning starts, and the range of each parameter that is not named in `fixed`.

    The method is `start` with its shots divided optimally among its stages, unless "split" is in `fixed`.
    """
    first = start if "split" in fixed else changed(start, split="optimal")
    return first, {name: within for name, within, _ in leaves_of(first) if name not in (*fixed, "split")}


def _circuits(objective: Objective, method: Method) -> list[object]:
    return [experiment.circuit for experiment in objective.estimators(method)[0].experiments]


class _Loss:
    """The objective's logarithm, as a function of the free leaves' positions on their scales.

    With `project`, a slope that leads out of the ranges is set to 0.
    """

    def __init__(self, objective: Objective, first: Method, free: dict[str, Range], project: bool) -> None:
        self.objective, self.first, self.free, self.project = objective, first, free, project
        self.failure: BaseException | None = None
        self.box = np.array([sorted(map(within.position, within.inner)) for within in free.values()]).T
        self._leaves = [i for i, (name, _, _) in enumerate(leaves_of(first)) if name in free]
        self.with_slopes = lru_cache(maxsize=8)(self._with_slopes)

    def position(self, method: Method) -> tuple[float, ...]:
        settings = settings_of(method)
        return tuple(within.position(settings[name]) for name, within in self.free.items())

    def _values(self, position: tuple[float, ...]) -> np.ndarray:
        """Return a row for each tuned parameter: its value at the optimizer's `position`, and its derivative there.

        A position outside the allowed ranges is clipped first.
        """
        # A line search may look outside the ranges.
        return np.array(
            [within.at(x) for within, x in zip(self.free.values(), np.clip(position, *self.box), strict=True)]
        )

    def method(self, position: tuple[float, ...]) -> Method:
        return changed(self.first, **dict(zip(self.free, self._values(position)[:, 0], strict=True)))

    def _with_slopes(self, *position: float) -> tuple[float, np.ndarray]:
        """Return the loss and its gradient at a position."""
        value, slopes = self.objective.with_gradient(self.method(position), self._leaves)
        slopes = slopes / value * self._values(position)[:, 1] * (np.clip(position, *self.box) == position)
        # A line search along a slope that leads out of the ranges would find no descent, and try again and again.
        outward = np.where(slopes > 0, position <= self.box[0], position >= self.box[1])
        return math.log(value), slopes * ~(outward & self.project)

    def __call__(self, position: Position) -> Array:
        """Return the loss as a differentiable JAX value, for an optimizer that calls it in its own compiled loop."""

        def partial(orders: tuple[int, ...], *x: float) -> float:
            if sum(orders) > 1:
                raise InputError("tune gives its optimizer first derivatives only. Write your own loop on ph.variance.")
            try:
                value, slopes = self.with_slopes(*x)
            except BaseException as error:
                self.failure = error  # JAX would pass on only the error's text.
                raise
            return slopes[orders.index(1)] if any(orders) else value

        function = differentiable(lambda n, *x: on_host(lambda *y: partial(n, *y), (), *x), (0,) * len(self.free))
        return function(*(position[name] for name in self.free))

    def at_rest(self, position: tuple[float, ...], slopes: np.ndarray) -> bool:
        """Return whether descent has converged at `position`, where the loss has the gradient `slopes`.

        It has if a step against the gradient, clipped to the parameters' ranges, would hardly move.
        """
        wanted = position - slopes
        allowed = np.clip(wanted, *self.box)
        return bool((np.abs(position - allowed) < _FLAT * np.where(wanted == allowed, 1, 0.01)).all())


def _stepper(
    optimizer: optax.GradientTransformation | None, loss: _Loss, start: tuple[float, ...]
) -> Callable[[tuple[float, ...]], tuple[float, ...]]:
    """Return a function that takes one step from a position to the next, and holds the optimizer's state."""

    def named(values: Array) -> Position:
        return dict(zip(loss.free, np.array(values), strict=True))

    chosen = optax.with_extra_args_support(optimizer or _ADAM)
    update = jax.jit(
        lambda slopes, state, x, value: chosen.update(slopes, state, x, value=value, grad=slopes, value_fn=loss)
    )
    slow = None
    try:
        # Lookahead holds a second, slow copy of the position.
        state = in_float64(chosen.init, optax.LookaheadParams.init_synced(named(start)))
        slow = named(start) if isinstance(state, optax.LookaheadState) else None
    except (AttributeError, TypeError, ValueError):
        pass
    if slow is None:
        state = in_float64(chosen.init, named(start))

    def step(position: tuple[float, ...]) -> tuple[float, ...]:
        nonlocal state, slow
        value, slopes = loss.with_slopes(*position)
        x = named(position) if slow is None else optax.LookaheadParams(named(position), slow)
        with enable_x64(True), jax.core.eval_context():
            try:
                moves, state = update(named(slopes), state, x, value) if optimizer else _ADAM_STEP(named(slopes), state)
                jax.block_until_ready(moves)
            except (AttributeError, TypeError, ValueError, RuntimeError) as error:
                if loss.failure:
                    raise loss.failure from None
                raise InputError(
                    f"the optimizer cannot take a step ({str(error)[:200]}). It gets a dictionary of "
                    f"{', '.join(loss.free)}, with value, grad and value_fn. Try optax.adam(0.1) or optax.lbfgs()."
                ) from error
        moved = jax.tree.map(lambda a, b: float(a) + float(b), x, moves)
        moved, slow = (moved, None) if slow is None else moved
        return tuple(moved[name] for name in loss.free)

    return step


def _iterate(loss: _Loss, optimizer: optax.GradientTransformation | None, steps: int, show: bool, path: Path) -> bool:
    """Take at most `steps` steps, append each to `path`, and return whether the descent converged."""
    position = loss.position(_made_safe(loss.objective, loss.method(loss.position(loss.first)), loss.free))
    step = _stepper(optimizer, loss, position)
    least, stalled, blocked = loss.with_slopes(*position)[0], 0, False
    for count in (bar := progress(range(steps), "tuning", show, total=np.inf, unit=" steps")):
        position = step(position)
        if not np.isfinite(position).all():
            break
        wanted = loss.method(position)
        method = _made_safe(loss.objective, wanted, loss.free)
        position = loss.position(method) if method is not wanted else tuple(np.clip(position, *loss.box).tolist())
        value, slopes = loss.with_slopes(*position)
        path.append((method, math.exp(value)))
        bar.set_postfix({name: f"{settings_of(method)[name]:.4g}" for name in loss.free}, refresh=False)

        stalled, blocked = (0, False) if value < least - 1e-4 else (stalled + 1, blocked or method is not wanted)
        least = min(least, value)
        # arccos γ is flat at γ = 1 whatever the variance does, so the first steps prove nothing.
        at_rest = count >= 2 and loss.at_rest(position, slopes)
        if (at_rest and value < least + 1e-4) or (stalled >= _PATIENCE and (blocked or at_rest)):
            bar.close()
            return True
    return False


def _made_safe(objective: Objective, method: Method, free: dict[str, Range]) -> Method:
    """Return `method` if the objective confirms that its formula holds, and otherwise a changed copy for which it does.

    The first parameter in `free` is lowered by bisection towards the bottom of its range. Raise InputError if `free` is
    empty then.
    """
    refusal = objective.refusal(method)
    if refusal is None:
        return method
    if not free:
        raise InputError(f"with all its settings fixed, the method cannot be made safe: {refusal}")
    name, within = next(iter(free.items()))
    low, high = within.low if within.contains(within.low) else within.inner[0], settings_of(method)[name]
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (low, middle) if objective.refusal(changed(method, **{name: middle})) else (middle, high)
    return changed(method, **{name: low})
