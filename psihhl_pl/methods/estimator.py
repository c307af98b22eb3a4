"""A method applied to a problem: its experiments, and one formula from their moments to the value."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import TINY, Array, namespace
from ..errors import InputError
from ..experiments import Experiment
from ..inverters.base import Inverter
from ..inverters.phase_estimation.clock import AnyClock
from ..problem.problem import Problem
from .base import Measured, Method, Pilot, for_formula
from .signals import Formula, Layout


@dataclass(frozen=True, eq=False)
class Estimator:
    """Everything after this is written once against it. A wrapper's may be a subclass.

    `split` divides the shots among the `stages`, and `within_stages` a stage's among its experiments. `gains` go to
    the formula. `core` is the method inside any wrappers.
    """

    problem: Problem
    method: Method
    core: Method
    clock: AnyClock
    stages: tuple[tuple[Experiment, ...], ...]
    formula: Formula
    gains: tuple[Array, ...]
    split: Array

    @cached_property
    def experiments(self) -> tuple[Experiment, ...]:
        return tuple(experiment for stage in self.stages for experiment in stage)

    @property
    def inverters(self) -> list[Inverter]:
        return list(dict.fromkeys(experiment.inverter for experiment in self.experiments))

    @property
    def readout(self) -> str:
        return self.experiments[0].readout.name

    @property
    def qubits(self) -> int:
        return max(experiment.qubits for experiment in self.experiments)

    @cached_property
    def gate_counts(self) -> list[Counter[str]]:
        """Each circuit's lowered gates by name."""
        known: dict[Experiment, Counter[str]] = {}
        return [experiment.gate_counts(known) for experiment in self.experiments]

    @cached_property
    def arguments(self) -> tuple[Method, Array]:
        """What the formula takes before the moments."""
        return for_formula(self.method), namespace(self.gains).array(self.gains, float)

    @cached_property
    def refusal(self) -> str | None:
        return self.core.refusal(self.problem, self.clock)

    @property
    def needs_variances(self) -> bool:
        return len(self.stages) > 1 and isinstance(self.split, str)

    @cached_property
    def within_stages(self) -> np.ndarray:
        """Each experiment's share of its stage's shots."""
        return np.concatenate([np.full(len(stage), 1 / len(stage)) for stage in self.stages])

    def stage_variances(self, variances: Array) -> Array:
        """For one shot of each stage, from the variances for one shot of each experiment."""
        sizes = [len(stage) for stage in self.stages]
        return (np.repeat(np.eye(len(sizes)), sizes, axis=1) / self.within_stages) @ variances

    def shares(self, variances: Array | None = None) -> Array:
        """Each stage's share of the shots, in JAX too. The best split needs the `stage_variances`."""
        xp = namespace(variances, self.split)
        if self.needs_variances:
            assert variances is not None
            weights = xp.sqrt(xp.maximum(variances, 1e-24 * variances.max() + TINY**2))
        else:
            weights = xp.ones(len(self.stages)) if self.split is None or len(self.stages) == 1 else xp.array(self.split)
        return weights / weights.sum()

    def variance(self, variances: Array) -> Array:
        """For one shot in all, from the `stage_variances`. A stage with no weight in the value is not run."""
        shares = self.shares(variances)
        return (variances / shares).sum() * (shares * (variances > 0)).sum()

    def least_shots(self, exact: Measured) -> float:
        """Below this, the error does not follow the variance."""
        return len(self.experiments)

    def shots_to_match(self, exact: Measured, shares: np.ndarray, wanted: float) -> float:
        """The shots, shared so among the circuits, whose real error is what the variance gives for `wanted` shots."""
        return max(wanted, self.least_shots(exact))

    def trusts(self, measured: Measured) -> bool:
        """Whether the counts pass the formula's own test of having enough shots."""
        return True

    def error(self, measured: Measured) -> float:
        return self.core.error(self.inverters, measured)

    def extra_bias(self, measured: Measured) -> float:
        """What the formula itself may be off by, in norm."""
        return 0.0

    def doubts(self, measured: Measured) -> list[str]:
        """Reasons of the formula's own why the result is not reliable."""
        return []

    def noise_note(self) -> str | None:
        """What it does about a device's noise, in place of the warning that the error bar leaves that out."""
        return None

    def check_unit(self) -> None:
        if not np.all((np.abs(self.problem.unit) > 0) & (np.abs(self.problem.unit) < math.inf)):
            raise InputError("the value's scale is outside the range of float64. Rescale A, b or the quantity.")


@dataclass(frozen=True)
class Wrapper(Method):
    """A method that turns another's plan into a new plan. A subclass gives ``wrap``.

    Attributes:
        method: the wrapped method, whose leaves are this one's too.
    """

    method: Method

    def __post_init__(self) -> None:
        if not isinstance(self.method, Method):
            raise InputError(
                f"{type(self).__name__} wraps a {type(self.method).__name__}. Give a method, such as ph.HHL(). "
                "For a Tuning or a row, wrap its .method, and give its .clock to the verb."
            )
        super().__post_init__()

    def __getattribute__(self, name: str) -> Array:
        own = name not in ("alpha", "gamma", "split", "readout") or name in self.__dataclass_fields__
        return super().__getattribute__(name) if own else getattr(self.method, name)

    def wrap(self, inner: Estimator) -> Estimator:
        """The new plan, from the wrapped method's.

        Raises:
            InputError: if it cannot wrap that one.
        """
        raise NotImplementedError

    def settled(self, problem: Problem, pilot: Pilot | None) -> Self:
        inner = self.method.settled(problem, pilot)
        return self if inner is self.method else replace(self, method=inner)


def estimator_for(problem: Problem, method: Method, clock: AnyClock, pilot: Pilot | None = None) -> Estimator:
    """It raises InputError if the method cannot answer the problem."""
    method = method.settled(problem, pilot)
    if isinstance(method, Wrapper):
        return replace(method.wrap(estimator_for(problem, method.method, clock)), method=method)
    named = method.stages(problem, clock)
    if isinstance(method.split, tuple) and len(named) not in (1, len(method.split)):
        raise wrong_split(method.split, list(named))
    stages = tuple(stage.experiments(name, problem) for name, stage in named.items())
    layouts = tuple(layout_of(stage) for stage in stages)
    gains = tuple(stage.inverter.gain for stage in named.values())
    return Estimator(problem, method, method, clock, stages, Formula(type(problem), layouts), gains, method.split)


def layout_of(stage: tuple[Experiment, ...]) -> Layout:
    readout = stage[0].readout
    keep, mixed = readout.preparation.keep, readout.preparation.angle is not None
    return Layout(stage[0].stage, type(readout), len(stage), readout.own_extremes().shape[1], keep, mixed)


def wrong_split(split: tuple[Array, ...], names: list[str]) -> InputError:
    return InputError(
        f"split has {len(split)} shares, but this quantity takes {len(names)} stages: {', '.join(names)}. "
        'Give a share for each, or split="optimal".'
    )
