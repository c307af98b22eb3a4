"""A method applied to a problem: its experiments, their histograms, and one formula from their moments to the value."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from ..errors import InputError
from ..inverters.base import Inverter
from ..inverters.phase_estimation.clock import AnyClock
from ..problem.combined import CombinedProblem
from ..problem.function import spans
from ..problem.problem import Problem
from ..readouts.outcomes import Histogram, Outcomes
from ..tools.arrays import TINY, Array, namespace
from .base import BlockMethod, Method, Outputs, Pilot, changed, for_formula, layers, settings_of
from .calibration import Calibrated, Correction
from .experiments import Experiment
from .pool import Pool, Tables, circuit_parts, pooled_tables, pools_within
from .signals import CombinedFormula, Formula, Layout, Scales


class Measured(Outputs, Protocol):
    """A run as a wrapper sees it: its outputs, and the outcomes and the plan that they came from."""

    outcomes: Sequence[Outcomes]
    histograms: list[Histogram]
    sampled: bool

    @property
    def estimator(self) -> "Estimator": ...

    def repooled(self, change: Callable[[Pool], Pool]) -> "Measured":
        """Return what the same outcomes say, with each pool replaced by what `change` makes of it."""


@dataclass(frozen=True, eq=False)
class Estimator:
    """Everything after this is written once against it.

    `core` is the method inside any wrappers. Each of its circuits has one of the `pools`, which holds the numbers of
    the `experiments` that stand for it. `split` divides the shots among its stages. `gains` go to its `formula`.
    """

    problem: Problem
    method: Method
    core: Method
    clock: AnyClock
    experiments: tuple[Experiment, ...]
    pools: tuple[Pool, ...]
    formula: Formula
    gains: tuple[Array, ...]

    def pooled(self, change: Callable[[Pool], Pool]) -> "Estimator":
        """The plan in which each circuit's pool is replaced by what `change` makes of it."""
        pools = [change(pool.mapped(lambda number: self.experiments[number])) for pool in self.pools]
        if not all(isinstance(pool, Pool) for pool in pools):
            raise InputError("the function that a wrapper gives to pooled() returned no Pool. Return ph.Pool([...]).")
        circuits = [circuit for pool in pools for circuit in pool.circuits]
        order = sorted(range(len(circuits)), key=lambda i: (circuits[i].known_bit is not None, circuits[i].scale or 0))
        numbers = iter(np.argsort(order).tolist())
        numbered = tuple(pool.mapped(lambda _: next(numbers)) for pool in pools)
        return replace(self, experiments=tuple(circuits[i] for i in order), pools=numbered)

    @property
    def inverters(self) -> list[Inverter]:
        return list(dict.fromkeys(experiment.inverter for experiment in self.experiments))

    @property
    def readout(self) -> str:
        return self.formula.layouts[0].readout.name

    @property
    def qubits(self) -> int:
        return max(experiment.qubits for experiment in self.experiments)

    @property
    def tolerance(self) -> float:
        """The relative bias that its circuits were made for."""
        return self.core.tolerance if isinstance(self.core, BlockMethod) else self.clock.tolerance

    @property
    def diagonalised(self) -> bool:
        return any(inverter._diagonalised for inverter in self.inverters)

    @property
    def wrappers(self) -> list["Wrapper"]:
        """Outermost first."""
        return [each for each in layers(self.method) if isinstance(each, Wrapper)]

    @cached_property
    def gate_counts(self) -> list[Counter[str]]:
        """Each circuit's lowered gates by name."""
        known: dict[Experiment, Counter[str]] = {}
        return [experiment.gate_counts(known) for experiment in self.experiments]

    @cached_property
    def arguments(self) -> tuple[Array, Array]:
        """What the formula takes before the moments."""
        return for_formula(self.core), namespace(self.gains).array(self.gains, float)

    @cached_property
    def refusal(self) -> str | None:
        return self.core.refusal(self.problem, self.clock)

    @property
    def needs_variances(self) -> bool:
        return len(self.formula.layouts) > 1 and isinstance(self.core.split, str)

    @cached_property
    def within_stages(self) -> np.ndarray:
        """`[stage, experiment]`: its share of the stage's shots. A stage's pools get the same."""
        shares, pools = np.zeros((len(self.formula.layouts), len(self.experiments))), iter(self.pools)
        for row, layout in zip(shares, self.formula.layouts, strict=True):
            for pool in itertools.islice(pools, layout.circuits):
                for number, share in circuit_parts(pool):
                    row[number] = share / layout.circuits
        return shares

    def histograms(self, outcomes: Sequence[Outcomes]) -> list[Histogram]:
        """Of each experiment's outcomes, with any calibration applied."""
        return histograms(self.experiments, self.pools, outcomes)

    def tables(self, raw: Array, smooth: Array, shots: np.ndarray | None) -> Tables:
        """What the formula takes, from the experiments' own. Exact probabilities have no `shots`."""
        planned = np.maximum(self.within_stages.sum(axis=0), TINY) if shots is None else shots
        found = pooled_tables(self.pools, Tables(raw, smooth, planned, np.eye(len(planned))), shots is not None)
        return found._replace(shots=np.full(len(self.pools), np.inf)) if shots is None else found

    def stage_variances(self, variances: Array) -> Array:
        """For one shot of each stage, from the variances for one shot of each experiment."""
        return 1 / np.where(self.within_stages > 0, self.within_stages, np.inf) @ variances

    def shares(self, variances: Array | None = None) -> Array:
        """Each stage's share of the shots, in JAX too. The best split needs the `stage_variances`."""
        split, count = self.core.split, len(self.formula.layouts)
        xp = namespace(variances, split)
        if self.needs_variances:
            assert variances is not None
            weights = xp.sqrt(xp.maximum(variances, 1e-24 * variances.max() + TINY**2))
        else:
            weights = xp.ones(count) if split is None or count == 1 else xp.array(split)
        return weights / weights.sum()

    def variance(self, variances: Array) -> Array:
        """For one shot in all, from the `stage_variances`. A stage with no weight in the value is not run."""
        shares = self.shares(variances)
        return (variances / shares).sum() * (shares * (variances > 0)).sum()

    def shots_to_match(self, exact: Measured | None, shares: np.ndarray, wanted: float) -> float:
        """The shots, shared so among the circuits, whose real error is what the variance gives for `wanted` shots."""
        return max([wanted, len(shares), *(each.shots_to_match(self, exact, shares, wanted) for each in self.wrappers)])

    def check_unit(self) -> None:
        if not np.all((np.abs(self.problem.unit) > 0) & (np.abs(self.problem.unit) < math.inf)):
            raise InputError("the value's scale is outside the range of float64. Rescale A, b or the quantity.")


@dataclass(frozen=True, eq=False)
class CombinedEstimator(Estimator):
    """The plans of a `Combined`'s `groups`, end to end. Each is wrapped already."""

    problem: CombinedProblem
    groups: tuple[Estimator, ...]

    @cached_property
    def members(self) -> list[tuple[Estimator, slice]]:
        """For each member: its own plan, whose circuits are its group's, and where those are among all."""
        circuits, found = spans([len(group.experiments) for group in self.groups]), []
        for member in self.problem.members:
            group = self.groups[member.group]
            own = group if member.problem is group.problem else estimator_for(member.problem, group.method, self.clock)
            found.append((own, circuits[member.group]))
        return found

    @property
    def readout(self) -> str:
        return "+".join(dict.fromkeys(group.readout for group in self.groups))

    @cached_property
    def arguments(self) -> tuple[Array, Scales]:
        problem, (methods, gains) = self.problem, zip(*(group.arguments for group in self.groups), strict=True)
        mixings = tuple(member.problem.mixing for member in problem.members)
        return methods, Scales(gains, mixings, problem.member_limits, problem.units, np.float64(problem.unit))

    @cached_property
    def refusal(self) -> str | None:
        return next((group.refusal for group in self.groups if group.refusal), None)

    def shares(self, variances: Array | None = None) -> Array:
        split = _given_split(self.core)
        if self.needs_variances or len(split) == len(self.formula.layouts):
            return super().shares(variances)
        xp = namespace(split)
        among = xp.array(split) if len(split) == len(self.groups) else np.ones(len(self.groups))
        return xp.concatenate([share * x.shares() for share, x in zip(among / among.sum(), self.groups, strict=True)])

    def check_unit(self) -> None:
        for estimator, _ in self.members:
            estimator.check_unit()


class Review(NamedTuple):
    """What a wrapper says of a run.

    Attributes:
        enough: whether the shots were enough for the standard error to be trusted.
        doubts: reasons why the result is not reliable.
        bias: what the wrapper itself may be off by, in the units of ``measured.outputs["value"]``.
        noise_note: what it does about a device's noise, in place of the warning that the error bar leaves that out.
        curve: ``(scale, value, stderr)`` at each scale of noise that it ran, in those units, for a plot.
    """

    enough: bool = True
    doubts: Sequence[str] = ()
    bias: float = 0.0
    noise_note: str | None = None
    curve: Sequence[tuple[float, np.ndarray, np.ndarray]] = ()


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

    def wrap(self, inner: Estimator) -> Estimator:
        """The new plan: ``inner`` itself, or ``inner.pooled(change)``, where ``change`` turns a ``Pool`` into another.

        Raises:
            InputError: if it cannot wrap that one.
        """
        raise NotImplementedError

    def review(self, measured: Measured) -> Review:
        """Its ``Review`` of a run."""
        return Review()

    def shots_to_match(self, estimator: Estimator, exact: Measured | None, shares: np.ndarray, wanted: float) -> float:
        """More than the ``wanted`` shots, if with so few its error would not follow the variance."""
        return wanted

    # A wrapper shows these settings of the method that it wraps, unless it has a field of that name.

    @cached_property
    def alpha(self) -> Array:
        return self.method.alpha

    @cached_property
    def gamma(self) -> Array:
        return self.method.gamma

    @cached_property
    def split(self) -> Array:
        return self.method.split

    @cached_property
    def readout(self) -> str:  # type: ignore[override]
        return self.method.readout

    def settled(self, problem: Problem, pilot: Pilot | None) -> Self:
        inner = self.method.settled(problem, pilot)
        return self if inner is self.method else replace(self, method=inner)


def estimator_for(problem: Problem, method: Method, clock: AnyClock, pilot: Pilot | None = None) -> Estimator:
    """It raises InputError if the method cannot answer the problem."""
    method = method.settled(problem, pilot)
    if isinstance(problem, CombinedProblem):
        return _combined(problem, method, clock)
    if isinstance(method, Wrapper):
        wrapped = method.wrap(estimator_for(problem, method.method, clock))
        if not isinstance(wrapped, Estimator):
            raise InputError(f"{type(method).__name__}.wrap returned no plan. Return inner, or inner.pooled(change).")
        return replace(wrapped, method=method)
    named = method.stages(problem, clock)
    if isinstance(method.split, tuple) and len(named) not in (1, len(method.split)):
        raise wrong_split(method.split, list(named))
    stages = tuple(stage.experiments(name, problem) for name, stage in named.items())
    layouts = tuple(layout_of(stage) for stage in stages)
    gains = tuple(stage.inverter.gain for stage in named.values())
    experiments = tuple(itertools.chain(*stages))
    pools = tuple(Pool([number]) for number in range(len(experiments)))
    return Estimator(problem, method, method, clock, experiments, pools, Formula(type(problem), layouts), gains)


def _combined(problem: CombinedProblem, method: Method, clock: AnyClock) -> CombinedEstimator:
    core = next(each for each in layers(method) if not isinstance(each, Wrapper))
    split, several = _given_split(core), len(problem.groups) > 1
    # Among several groups, a split is over all their stages, or else over the groups.
    groups = tuple(
        estimator_for(group, changed(method, split=None) if split and several else method, clock)
        for group in problem.groups
    )
    experiments: list[Experiment] = []
    pools: list[Pool] = []
    layouts: list[Layout] = []
    for number, group in enumerate(groups, 1):
        prefix, first = f"group{number}_" * several, len(experiments)
        pools += [pool.mapped(partial(operator.add, first)) for pool in group.pools]
        experiments += [replace(each, stage=prefix + each.stage) for each in group.experiments]
        layouts += [each._replace(name=prefix + each.name) for each in group.formula.layouts]
        if group.problem.by_entry and all(x.scores < group.problem.measured_entries for x in group.formula.layouts):
            raise InputError('within Combined, Solution needs the "hadamard" readout. Use a method that has it.')
    if split and several and len(layouts) not in (len(split), len(groups)) and len(split) != len(groups):
        raise wrong_split(split, [layout.name for layout in layouts])
    members = tuple((type(each.problem), each.group, each.columns) for each in problem.members)
    formula = CombinedFormula(
        type(problem), tuple(layouts), tuple(x.formula for x in groups), members, problem.function
    )
    gains = tuple(gain for group in groups for gain in group.gains)
    return CombinedEstimator(problem, method, core, clock, tuple(experiments), tuple(pools), formula, gains, groups)


def _given_split(core: Method) -> tuple[Array, ...]:
    """Return the shares that the user gave or that were tuned, if there are any."""
    split = settings_of(core).get("split")
    return split if isinstance(split, tuple) else ()


def layout_of(stage: tuple[Experiment, ...]) -> Layout:
    readout = stage[0].readout
    keep, mixed = readout.preparation.keep, readout.preparation.angle is not None
    return Layout(stage[0].stage, type(readout), len(stage), readout.own_extremes().shape[1], keep, mixed)


def wrong_split(split: tuple[Array, ...], names: list[str]) -> InputError:
    return InputError(
        f"split has {len(split)} shares, but this quantity takes {len(names)} stages: {', '.join(names)}. "
        'Give a share for each, or split="optimal".'
    )


def histograms(
    experiments: Sequence[Experiment], pools: Sequence[Pool], outcomes: Sequence[Outcomes]
) -> list[Histogram]:
    found: dict[int, Histogram] = {}
    for pool in pools_within(pools):
        # An ideal backend misreads nothing, and so gives no bitstrings.
        if isinstance(pool, Calibrated) and any(outcomes[i].everything is not None for i in pool.circuits):
            correction = Correction(pool, experiments, outcomes)
            found |= {i: _over_parts(partial(correction.histogram, i), outcomes[i]) for i in correction.circuits}
            found |= {i: correction.influence(i) for i in correction.known}
    return [found[i] if i in found else _over_parts(each.histogram, outcomes[i]) for i, each in enumerate(experiments)]


def _over_parts(histogram_of: Callable[[Outcomes], Histogram], outcomes: Outcomes) -> Histogram:
    """A few twirls stand for all, and may differ by more than shot noise. Their spread tells by how much."""
    whole = histogram_of(outcomes)
    if len(outcomes.parts) < 2:
        return whole
    table, shots = whole.moments(), np.array([part.total for part in outcomes.parts])
    means = table[..., 0]
    gaps = np.array([histogram_of(part).moments()[..., 0] for part in outcomes.parts]) - means
    between = np.einsum("p,pem,pen->emn", shots, gaps, gaps) / (len(shots) - 1)
    excess, axes = np.linalg.eigh(between - (table[..., 2:] - means[..., None] * means[:, None]))
    scatter = np.einsum("emk,ek,enk->emn", axes, np.maximum(excess, 0), axes)
    return whole._replace(scatter=scatter if whole.scatter is None else scatter + whole.scatter)
