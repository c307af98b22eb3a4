"""The pure JAX function from the averages over shots of a plan's circuits (their moments) to its value."""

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
    """The description of one stage that a formula needs to read its moments.

    A stage is the circuits that give one signal. A score is a number that the readout assigns to a shot, and a moment
    is its mean over all shots.

    Attributes:
        name: the stage's name.
        readout: the class of its readout.
        circuits: the number of its circuits.
        scores: the number of scores for each kept value of the flag qubit, which in HHL is the ancilla.
        keep: the values of the flag that are kept.
        mixed: whether the flag was rotated.
    """

    name: str
    readout: type[Readout]
    circuits: int
    scores: int
    keep: tuple[int, ...]
    mixed: bool


class Outputs(dict[str, Array]):
    """The results of one evaluation of a formula, by name. Each is a vector that gets its own standard error.

    - `value`: the value's real part, and its imaginary part if it is complex;
    - `size`: ‖x‖², where the circuits tell it;
    - `positives`: every argument of a root and every denominator, before it was raised to its entry of `floors`;
    - whatever the method reported, such as `margin`, which confirms the method's formula if it is clearly positive.
    """

    def __init__(self, floors: Array | None) -> None:
        super().__init__(positives=jnp.zeros(0))
        self._floors = floors

    def positive(self, x: Array) -> Array:
        """Return `x` raised to a small positive floor, so that it is safe under a root or as a divisor.

        The derivative stays that of `x`. The unclipped `x` is appended to the output "positives", to be checked against
        its error.
        """
        start, self["positives"] = len(self["positives"]), jnp.append(self["positives"], x)
        floors = _JUST_POSITIVE if self._floors is None else self._floors[start : start + x.size].reshape(x.shape)
        # The slope stays that of x: a moment that is clipped is no less uncertain.
        return jax.lax.stop_gradient(jnp.maximum(x, floors)) + (x - jax.lax.stop_gradient(x))


class Signals:
    """The argument of ``Method.combine``. ``signals[name]`` is the signal of the named stage, as a JAX vector.

    For an overlap or the solution a signal is ``⟨reference|kept⟩``. For an expectation value or the norm it is
    ``⟨kept|op|kept⟩``. Each is already divided by its inverter's gain, so the signal of ``|r⟩`` alone is the answer.

    Attributes:
        degree: 1 for an overlap or the solution, and 2 for an expectation value or the norm.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Plain(ph.Method):
    ...     def stages(self, problem, clock):
    ...         return {"only": ph.Stage(ph.PhaseEstimation(problem.system, 1.0, clock))}
    ...     def combine(self, signals):
    ...         return signals["only"]
    >>> round(ph.estimate(ph.LinearSystem([[2, 1], [1, 3]], [1, 2]), ph.Overlap(), Plain()).value, 2)
    1.4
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
        """Return a stage's signal for one value of the flag qubit, which in HHL is the ancilla.

        Args:
            stage: the stage's name.
            flag: 0 or 1. It must be a value that the stage keeps.

        Returns:
            The signal as a JAX vector, divided by the gain as ``signals[stage]`` is.
        """
        if (stage, flag) not in self._known:
            layout, gain, moments = self._stages[stage]
            own = moments[:, layout.keep.index(flag) * layout.scores :][:, : layout.scores]
            self._known[stage, flag] = layout.readout.signal(own, self.positive) / gain**self.degree
        return self._known[stage, flag]

    def gain(self, stage: str) -> Array:
        """Return the factor by which the named ``stage`` scales the solution, which in HHL is C/λ_min.

        It is the length of the post-selected state when ``b`` lies on the smallest eigenvalue that the inverter allows
        for.
        """
        return self._stages[stage][1]

    def kept(self, stage: str) -> Array:
        """Return the squared length of the unnormalised state that the named ``stage`` post-selects.

        Unlike ``signals[stage]``, it is not corrected for the factor by which the stage scales the solution.
        """
        layout, _, moments = self._stages[stage]
        return layout.readout.size(moments[:, len(layout.keep) * layout.scores].mean())

    def positive(self, x: Array) -> Array:
        """Make a number safe for a root or a division. The result is ``reliable`` only if it is clearly above 0.

        Args:
            x: a JAX array that should be positive.

        Returns:
            ``x``, raised to a small positive floor where it is below that, and with its slope unchanged.
        """
        return self._outputs.positive(x)

    def report(self, name: str, x: Array) -> None:
        """Record a further output of the formula, which gets an error bar of its own.

        Args:
            name: the name by which ``Method.error`` finds it. ``"margin"`` is the output that ``Method.refusal`` tests.
            x: the output, as a number or a JAX array.
        """
        self._outputs[name] = jnp.reshape(x, -1)


class Combiner(Protocol):
    """The part of a method that a formula calls."""

    def combine(self, signals: Signals) -> Array: ...


@dataclass(frozen=True)
class Formula:
    """The function from the averages over shots of a plan's circuits to its outputs.

    It is small and hashable, so JAX compiles it once for all systems. The method is passed to it as a pytree.
    """

    problem: type[Problem]
    layouts: tuple[Layout, ...]

    def __call__(self, method: Combiner, gains: Array, moments: Array, floors: Array | None = None) -> dict[str, Array]:
        """Compute one entry of the quantity, and the further results that `Outputs` lists, as a dictionary by name.

        `moments[circuit, moment]` holds the circuits' averages, and `gains` the factor by which each stage scales x.
        `method` combines the stages' signals. `floors` gives the least value for each argument of a root and each
        divisor.
        """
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
    """The numbers that a `CombinedFormula` takes in place of gains. The last three come from the `CombinedProblem`."""

    gains: tuple[Array, ...]  # the gains of each group's stages
    mixings: tuple[Array | None, ...]  # each member's matrix from the measured entries to the user's
    member_limits: Array
    units: Array
    unit: Array


@dataclass(frozen=True)
class CombinedFormula(Formula):
    """The formula of a `Combined`, which applies its `function` to the values of its `members`.

    Each member is given as its class of problem, the index of its group, and its columns in that group's signal.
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
    """Evaluate `formula` for a batch of averages `moments[…, circuit, moment]`, as `[…, real or imaginary part]`.

    `method` combines the stages' signals, and `gains` holds the factor by which each stage scales x.
    """
    return jnp.vectorize(lambda entry: formula(method, gains, entry)["value"], signature="(c,m)->(p)")(moments)
