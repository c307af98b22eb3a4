"""The pure JAX function from a plan's moments to its value."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from ..problem.function import Form, Function, real_numbers, spans
from ..problem.problem import Problem
from ..readouts.base import Readout
from ..tools.arrays import Array

_JUST_POSITIVE = 1e-30


class Layout(NamedTuple):
    """How a stage's moments are to be read. `mixed` says whether its flag was rotated."""

    name: str
    readout: type[Readout]
    circuits: int
    scores: int
    keep: tuple[int, ...]
    mixed: bool


class Outputs(dict[str, Array]):
    """What one evaluation of a formula gives, each a vector that gets its own standard error:

    - `value`: its one or two parts;
    - `size`: ‖x‖², where the circuits tell it;
    - `positives`: all that stood under a root or below a fraction bar, which was raised to `floors`;
    - `margin`, and whatever else the method reported.
    """

    def __init__(self, floors: Array | None) -> None:
        super().__init__(positives=jnp.zeros(0))
        self._floors = floors

    def positive(self, x: Array) -> Array:
        start, self["positives"] = len(self["positives"]), jnp.append(self["positives"], x)
        floors = _JUST_POSITIVE if self._floors is None else self._floors[start : start + x.size].reshape(x.shape)
        # The slope stays that of x: a moment that is clipped is no less uncertain.
        return jax.lax.stop_gradient(jnp.maximum(x, floors)) + (x - jax.lax.stop_gradient(x))


class Signals:
    """What ``Method.combine`` gets. ``signals[name]`` is the signal of the stage of that name, as a JAX vector.

    For an overlap or the solution a signal is ``⟨reference|kept⟩``. For an expectation value or the norm it is
    ``⟨kept|op|kept⟩``. Each is already divided by its inverter's gain, so the signal of ``|r⟩`` alone is the answer.

    Attributes:
        degree: 1 in the first case, and 2 in the second.
    """

    def __init__(self, layouts: Sequence[Layout], degree: int, gains: Array, moments: Array, outputs: Outputs) -> None:
        ends = np.cumsum([layout.circuits for layout in layouts])
        self._stages = {
            layout.name: (layout, gains[i], moments[end - layout.circuits : end])
            for i, (layout, end) in enumerate(zip(layouts, ends, strict=True))
        }
        self.degree, self._outputs = degree, outputs
        self._known: dict[tuple[str, int], Array] = {}

    def __contains__(self, stage: str) -> bool:
        return stage in self._stages

    def __getitem__(self, stage: str) -> Array:
        return self.of(stage, self._stages[stage][0].keep[-1])

    def of(self, stage: str, flag: int) -> Array:
        """The signal for one value of the flag, in a stage that keeps both."""
        if (stage, flag) not in self._known:
            layout, gain, moments = self._stages[stage]
            own = moments[:, layout.keep.index(flag) * layout.scores :][:, : layout.scores]
            self._known[stage, flag] = layout.readout.signal(own, self.positive) / gain**self.degree
        return self._known[stage, flag]

    def gain(self, stage: str) -> Array:
        """The gain of the stage's inverter."""
        return self._stages[stage][1]

    def kept(self, stage: str) -> Array:
        """The squared length of what the stage keeps, not divided by the gain."""
        layout, _, moments = self._stages[stage]
        return layout.readout.size(moments[:, len(layout.keep) * layout.scores].mean())

    def positive(self, x: Array) -> Array:
        """``x``, made safe for a root or a division. A result is ``reliable`` only if it is clearly above 0."""
        return self._outputs.positive(x)

    def report(self, name: str, x: Array) -> None:
        """Give ``x`` an error bar of its own, for ``Method.error`` or, as ``"margin"``, for ``Method.refusal``."""
        self._outputs[name] = jnp.reshape(x, -1)


class Combiner(Protocol):
    """All that the formula needs of a method."""

    def combine(self, signals: Signals) -> Array: ...


@dataclass(frozen=True)
class Formula:
    """It is small and hashable, so JAX compiles it once for all systems. The method comes in as a pytree."""

    problem: type[Problem]
    layouts: tuple[Layout, ...]

    def __call__(self, method: Combiner, gains: Array, moments: Array, floors: Array | None = None) -> dict[str, Array]:
        """The `Outputs` of one entry, from `moments[circuit, moment]` and each stage's gain."""
        outputs = Outputs(floors)
        signals = self.signals(gains, moments, outputs)
        combined = method.combine(signals)
        plain = [layout.name for layout in self.layouts if layout.keep == (1,) and not layout.mixed]
        if self.problem.degree == 2:
            outputs.setdefault("size", combined[-1:])
        elif plain:
            outputs.setdefault("size", (signals.kept(plain[0]) / signals.gain(plain[0]) ** 2)[None])
        outputs["value"] = self.problem.finish(combined, outputs.positive)
        return dict(outputs)

    def signals(self, gains: Array, moments: Array, outputs: Outputs) -> Signals:
        return Signals(self.layouts, self.problem.degree, gains, moments, outputs)


class Scales(NamedTuple):
    """The numbers that a `CombinedFormula` takes in place of gains. The last three are a `CombinedProblem`'s."""

    gains: tuple[Array, ...]  # of each group
    mixings: tuple[Array | None, ...]  # of each member
    member_limits: Array
    units: Array
    unit: Array


@dataclass(frozen=True)
class CombinedFormula(Formula):
    """The `function` of the `members`' values. Each member is its kind of problem, its group and its columns.

    Its outputs are `value`, `positives`, and `members`: the real numbers of the members' values, in their own units.
    """

    groups: tuple[Formula, ...]
    members: tuple[tuple[type[Problem], int, tuple[int, int]], ...]
    function: Function

    def __call__(self, method: Array, gains: Scales, moments: Array, floors: Array | None = None) -> dict[str, Array]:
        outputs, numbers = Outputs(floors), []
        circuits = spans([sum(layout.circuits for layout in group.layouts) for group in self.groups])
        signals = [
            core.combine(group.signals(own, moments[span], outputs))
            for group, core, own, span in zip(self.groups, method, gains.gains, circuits, strict=True)
        ]
        for (kind, group, columns), mixing, form in zip(self.members, gains.mixings, self.function.forms, strict=True):
            signal, own = signals[group], signals[group][slice(*columns)]
            parts = kind.finish(jnp.append(own, signal[-1]) if kind.degree == 2 else own, outputs.positive)
            if mixing is not None:
                value = Form(mixing.shape[-1:], len(parts) // mixing.shape[-1]).value(parts)
                parts = real_numbers(mixing * value if mixing.ndim == 1 else mixing @ value)
            numbers.append(parts.reshape(form.size))
        free = jnp.concatenate(numbers)
        # As under a root, the slope stays that of the number before it was clipped.
        members = jax.lax.stop_gradient(jnp.clip(free, *gains.member_limits)) + (free - jax.lax.stop_gradient(free))
        value = self.function(members * gains.units) / gains.unit
        return {"value": value, "members": members, "positives": outputs["positives"]}


@partial(jax.jit, static_argnums=0)
def values(formula: Formula, method: Combiner, gains: Array, moments: Array) -> Array:
    """The value for `moments[…, circuit, moment]`."""

    return jnp.vectorize(lambda entry: formula(method, gains, entry)["value"], signature="(c,m)->(p)")(moments)
