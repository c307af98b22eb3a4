"""A method applied to a question: its circuits, a score for each outcome, and the function to the value.

A moment is the mean of a score over all shots, and a discarded shot scores 0. A circuit's last moment is the
size of what it kept; those before it are its signals.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..problem.quantities import Kind
from ..templates.readouts import Circuit, Outcomes, Question, Readout, Stage
from .base import Method

# Stands for 0 under a root, and is above the square of any rounding error in an amplitude.
TINY = 1e-28
MAX_GUARDS = 2


@dataclass(frozen=True)
class Formula:
    """The pure function of a plan. It is small and hashable, so JAX compiles it once for all systems."""

    method: type[Method]
    kind: Kind
    readout: Readout
    stages: tuple[Stage, ...]

    def __call__(self, moments: Any, alpha: Any, floors: Any) -> dict[str, Any]:
        """From `moments[stage, basis, moment]`, in units of the kept state:

        - `value`: its one or two parts;
        - `size`: ⟨r|r⟩, or 1 where the circuits do not tell it;
        - `guards`: what stands under a root or below a fraction bar, which is raised to `floors`;
        - `margin`: see `Method._sign_margin`.
        """
        guards, margin, size = jnp.zeros(0), jnp.ones(()), jnp.ones(())
        if self.readout == "observable":
            totals = self.method._expectation(dict(zip(self.stages, moments.sum(axis=1), strict=True)), alpha)
            value, size = totals[:-1], totals[-1]
            if self.kind != "expectation":
                guards = totals[-1:]
                value = jnp.sqrt(_raised(guards, floors)) if self.kind == "norm" else value / _raised(guards, floors)
        else:
            signals = moments[..., :-1]
            if self.readout in ("swap", "uncompute"):
                guards = signals.ravel()
                signals = jnp.sqrt(_raised(guards, floors)).reshape(signals.shape)
                margin = self.method._sign_margin(dict(zip(self.stages, signals, strict=True)), alpha)
            value = self.method._overlap(dict(zip(self.stages, signals, strict=True)), alpha)[:, 0]
            if self.stages in (("hhl",), ("hhl2",)):
                kept = moments[0, :, -1].mean()
                size = 2 * kept - 1 if self.readout == "hadamard" else kept
        return {"value": value, "size": size[None], "guards": guards, "margin": margin[None]}


def _raised(x: Any, floors: Any) -> Any:
    """max(x, floors), with the slope of x: a moment that is clipped is no less uncertain."""
    return jax.lax.stop_gradient(jnp.maximum(x, floors[: len(x)])) + (x - jax.lax.stop_gradient(x))


@dataclass(frozen=True, eq=False)
class Recipe:
    question: Question
    method: Method

    def __post_init__(self) -> None:
        # Any pair that the method cannot answer is refused here.
        self.formula  # noqa: B018

    @cached_property
    def formula(self) -> Formula:
        target = self.question.target
        stages = self.method._stages(target)
        return Formula(type(self.method), target.kind, self.method._readout(target), stages)

    @property
    def bases(self) -> int:
        """The circuits in each stage."""
        return len(self.question.target.bases) or self.question.target.parts

    @property
    def circuits(self) -> tuple[Circuit, ...]:
        formula = self.formula
        return tuple(Circuit(stage, formula.readout, basis) for stage in formula.stages for basis in range(self.bases))

    @property
    def qubits(self) -> int:
        return max(self.question.qubits(circuit) for circuit in self.circuits)

    @property
    def amplitude_unit(self) -> Any:
        """‖b‖/C: the length of x that makes a kept state of length 1."""
        return self.question.target.system._rhs.norm / self.question.registers.c_max / self.method.gamma

    @property
    def unit(self) -> Any:
        """The user's value for a signal of 1."""
        # Multiplied in turn, since a square alone could overflow.
        return math.prod([self.amplitude_unit] * self.question.target.power, start=self.question.target.weight)

    def shares(self, variances: np.ndarray | None = None) -> np.ndarray:
        """Each stage's share of the shots. The best split needs `variances`, each stage's for one shot."""
        count, split = len(self.formula.stages), self.method.split
        if count == 1 or split is None:
            return np.full(count, 1 / count)
        if split == "optimal":
            assert variances is not None
            split = np.maximum(np.sqrt(variances), 1e-12 * np.sqrt(variances.max()) + TINY)
        return np.asarray(split) / np.sum(split)

    @property
    def needs_variances(self) -> bool:
        return len(self.formula.stages) > 1 and self.method.split == "optimal"

    def scores(self, circuit: Circuit, signs: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """A row of scores for each kept outcome."""
        target = self.question.target
        if circuit.readout == "observable":
            basis, cells = target.bases[circuit.basis], cells - target.system._embedding.offset
            inside = (cells >= 0) & (cells < basis.size)
            scores = np.column_stack([basis.scores(cells * inside), np.full(len(cells), 1 / self.bases)])
            return scores * (signs * inside)[:, None]
        if circuit.readout == "clock":
            signal = self.question.schedule.rotations(cells, 1.0)
        else:
            signal = np.maximum(signs, 0) if circuit.readout == "uncompute" else signs
        if circuit.stage == "balanced":
            # The Hadamard readout's reference is shared between the ancilla's two outcomes.
            signal = np.eye(2)[cells] * signal[:, None] * (np.sqrt(2) if circuit.controlled else 1)
        return np.column_stack([signal, np.ones(len(signs))])

    def entries(self, cells: np.ndarray) -> np.ndarray:
        """The entry of the value that each kept outcome scores for; `target.entries` where it is none."""
        target = self.question.target
        if target.kind != "solution":
            return np.zeros(len(cells), int)
        entries = cells - target.system._embedding.offset
        return np.where((entries >= 0) & (entries < target.entries), entries, target.entries)

    def extreme_scores(self, circuit: Circuit) -> np.ndarray:
        """The rows at the ends of the scores' range, where an outcome that was never seen would matter most."""
        if circuit.readout == "observable":
            ends = self.question.target.bases[circuit.basis].extremes()
            rows = np.column_stack([ends, np.full(len(ends), 1 / self.bases)])
            return np.vstack([rows, -rows]) if circuit.controlled else rows
        if circuit.readout == "clock":
            largest = self.question.schedule.largest_rotation(1.0)
            return np.array([[largest, 1], [-largest * self.question.schedule.signed, 1]])
        cells = np.arange(2 if circuit.stage == "balanced" else 1)
        return self.scores(circuit, np.tile([1, -1], len(cells)), cells.repeat(2))

    def signs_sure(self, margin: float) -> bool:
        """Whether magnitudes may stand for signals, given a lower limit on the formula's `margin`."""
        largest = self.question.schedule.largest_rotation(self.method.gamma)
        return margin > 0 or largest <= np.cos(self.method.alpha)

    def check_signs(self, margin: float) -> None:
        if not self.signs_sure(margin):
            raise InputError(
                f"the {self.formula.readout} readout cannot tell the sign of Balanced's n, because the measured "
                f"|n| is not clearly above sin α. Use gamma ≤ cos α = {np.cos(self.method.alpha):.4f}, a smaller "
                'alpha, readout="hadamard", or ph.tune.'
            )

    def moments(self, circuit: Circuit, outcomes: Outcomes) -> Any:
        """`[entry, moment]`, in JAX."""
        count = self.question.target.entries
        scored = outcomes.weights[:, None] * self.scores(circuit, outcomes.signs, outcomes.cells)
        return jax.ops.segment_sum(scored, self.entries(outcomes.cells), count + 1)[:count]
