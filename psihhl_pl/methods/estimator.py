"""A method applied to a problem: its circuits, and one formula from their averages over shots to the value."""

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
    """A run as a wrapper sees it: its outputs, with the outcomes and the estimator that they came from."""

    outcomes: Sequence[Outcomes]
    histograms: list[Histogram]
    sampled: bool

    @property
    def estimator(self) -> "Estimator": ...

    def repooled(self, change: Callable[[Pool], Pool]) -> "Measured":
        """Return the run evaluated again from the same outcomes, with its circuits combined in another way.

        `change` maps each `Pool`, the circuits that stand for one circuit of the unwrapped method, to its replacement.
        """


@dataclass(frozen=True, eq=False)
class Estimator:
    """A method's plan for one problem. Sampling, error bars, tuning and costs are all written against it.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. A pool is a
    group of circuits that together stand for one.

    Attributes:
        problem: the system and the quantity that are asked for.
        method: the method, with its wrappers.
        core: the method inside any wrappers.
        clock: the clock of any phase estimation.
        experiments: the circuits that run.
        pools: for each circuit of `core`, a pool of the indices of the experiments that stand for it.
        formula: the function from the pools' moments to the value.
        gains: the gain of each stage's inverter, which the formula divides out.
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
        """Return a copy of this plan in which `change` has replaced each `Pool`, and the circuits are listed anew.

        A pool is the circuits that run in place of one circuit of the unwrapped method. Raise InputError if `change`
        returns anything else.
        """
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
        """The relative bias that the circuits were designed for."""
        return self.core.tolerance if isinstance(self.core, BlockMethod) else self.clock.tolerance

    @property
    def diagonalised(self) -> bool:
        """Whether the gates of any inverter were built from the eigenvectors of A."""
        return any(inverter._diagonalised for inverter in self.inverters)

    @property
    def wrappers(self) -> list["Wrapper"]:
        """The wrappers around the core method, outermost first."""
        return [each for each in layers(self.method) if isinstance(each, Wrapper)]

    @cached_property
    def gate_counts(self) -> list[Counter[str]]:
        """The number of lowered gates of each name, for each circuit."""
        known: dict[Experiment, Counter[str]] = {}
        return [experiment.gate_counts(known) for experiment in self.experiments]

    @cached_property
    def arguments(self) -> tuple[Array, Array]:
        """The first two arguments of `formula`: the unwrapped method, and the factor by which each stage scales x."""
        return for_formula(self.core), namespace(self.gains).array(self.gains, float)

    @cached_property
    def refusal(self) -> str | None:
        """The error message for a run that cannot confirm the method's formula, or None if the formula always holds.

        Such a method reports a measured number, its "margin", which must be clearly positive to confirm the formula.
        """
        return self.core.refusal(self.problem, self.clock)

    @property
    def needs_variances(self) -> bool:
        """Whether the split is "optimal" among several stages, and so depends on their variances."""
        return len(self.formula.layouts) > 1 and isinstance(self.core.split, str)

    @cached_property
    def within_stages(self) -> np.ndarray:
        """The share of a stage's shots that each circuit gets, as `[stage, experiment]`.

        A stage's original circuits share equally, and each divides its share among the circuits that run in its place.
        """
        shares, pools = np.zeros((len(self.formula.layouts), len(self.experiments))), iter(self.pools)
        for row, layout in zip(shares, self.formula.layouts, strict=True):
            for pool in itertools.islice(pools, layout.circuits):
                for number, share in circuit_parts(pool):
                    row[number] = share / layout.circuits
        return shares

    def histograms(self, outcomes: Sequence[Outcomes]) -> list[Histogram]:
        """Return the histogram of each experiment's outcomes, with any correction of misread bits applied."""
        return histograms(self.experiments, self.pools, outcomes)

    def tables(self, raw: Array, smooth: Array, shots: np.ndarray | None) -> Tables:
        """Reduce the moments of the circuits that ran to those of the unwrapped method's circuits, for its formula.

        `raw` holds them as measured, and `smooth` with a prior added. `shots` holds each circuit's shots, and is None
        for exact probabilities.

        A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot.
        """
        planned = np.maximum(self.within_stages.sum(axis=0), TINY) if shots is None else shots
        found = pooled_tables(self.pools, Tables(raw, smooth, planned, np.eye(len(planned))), shots is not None)
        return found._replace(shots=np.full(len(self.pools), np.inf)) if shots is None else found

    def stage_variances(self, variances: Array) -> Array:
        """Return the variance for one shot of each stage, from the `variances` for one shot of each experiment."""
        return 1 / np.where(self.within_stages > 0, self.within_stages, np.inf) @ variances

    def shares(self, variances: Array | None = None) -> Array:
        """Return each stage's share of the shots, in NumPy or JAX. The optimal split needs the stages' `variances`."""
        split, count = self.core.split, len(self.formula.layouts)
        xp = namespace(variances, split)
        if self.needs_variances:
            assert variances is not None
            weights = xp.sqrt(xp.maximum(variances, 1e-24 * variances.max() + TINY**2))
        else:
            weights = xp.ones(count) if split is None or count == 1 else xp.array(split)
        return weights / weights.sum()

    def variance(self, variances: Array) -> Array:
        """Return the value's variance times the total shots, when the stages share the shots as the method says.

        `variances` holds the variance from one shot of each stage. A stage with none is not run, so its share is not
        counted.
        """
        shares = self.shares(variances)
        return (variances / shares).sum() * (shares * (variances > 0)).sum()

    def shots_to_match(self, exact: Measured | None, shares: np.ndarray, wanted: float) -> float:
        """Return the shots at which the true error is as small as the variance predicts for `wanted` shots.

        That is `wanted`, unless one shot for each circuit is more, or a wrapper such as `Amplified` needs more.
        `shares` divides the shots among the circuits, and `exact` is the run with exact probabilities if there is one.
        """
        return max([wanted, len(shares), *(each.shots_to_match(self, exact, shares, wanted) for each in self.wrappers)])

    def check_unit(self) -> None:
        """Raise InputError if the factor from the problem's units to the user's overflows or underflows float64."""
        if not np.all((np.abs(self.problem.unit) > 0) & (np.abs(self.problem.unit) < math.inf)):
            raise InputError("the value's scale is outside the range of float64. Rescale A, b or the quantity.")


@dataclass(frozen=True, eq=False)
class CombinedEstimator(Estimator):
    """The plan of a `Combined`: the estimators of its `groups`, each already wrapped, joined end to end."""

    problem: CombinedProblem
    groups: tuple[Estimator, ...]

    @cached_property
    def members(self) -> list[tuple[Estimator, slice]]:
        """For each quantity within the `Combined`, its estimator and the slice of the circuits that measure it."""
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
    """A wrapper's judgement of a run, which ``Wrapper.review`` returns.

    Attributes:
        enough: whether the shots were enough for the standard error to be trusted.
        doubts: reasons why the result is not reliable.
        bias: an allowance for the wrapper's own error, in the units of ``measured.outputs["value"]``.
        noise_note: how the wrapper treats a device's noise. It replaces the warning that the error bar omits noise.
        curve: ``(scale, value, stderr)`` at each scale of noise that ran, in the units of ``bias``, for a plot.

    >>> ph.Review(doubts=["the two compilations disagree."]).bias
    0.0
    """

    enough: bool = True
    doubts: Sequence[str] = ()
    bias: float = 0.0
    noise_note: str | None = None
    curve: Sequence[tuple[float, np.ndarray, np.ndarray]] = ()


@dataclass(frozen=True)
class Wrapper(Method):
    """A method that turns the plan of another method into a new plan. A subclass defines ``wrap``.

    Args:
        method: the wrapped method, whose pytree leaves are the wrapper's too.

    Raises:
        InputError: if ``method`` is not a ``Method``.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class RunTwice(ph.Wrapper):
    ...     def wrap(self, inner):
    ...         return inner.pooled(lambda pool: ph.Pool([pool, pool]))
    >>> len(ph.plan(ph.examples.toy(3), ph.Overlap(), RunTwice(ph.PsiHHL())).circuits)
    4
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
        """Turn the wrapped method's plan into the wrapper's.

        Args:
            inner: the plan of the wrapped method.

        Returns:
            ``inner`` itself, or ``inner.pooled(change)``, where ``change`` turns one ``Pool`` into another.

        Raises:
            InputError: if the wrapper cannot work with that plan.
        """
        raise NotImplementedError

    def review(self, measured: Measured) -> Review:
        """Judge a finished run.

        Args:
            measured: the run's outputs, with the outcomes and the plan that they came from.

        Returns:
            A ``Review``. By default it has no doubts and adds no bias.
        """
        return Review()

    def shots_to_match(self, estimator: Estimator, exact: Measured | None, shares: np.ndarray, wanted: float) -> float:
        """Return the shots at which the true error is as small as the variance predicts for ``wanted`` shots.

        Args:
            estimator: the whole plan.
            exact: the run with exact probabilities, or ``None`` if there is none.
            shares: each circuit's share of the shots.
            wanted: the shots that the variance asks for.

        Returns:
            ``wanted``, or more if the error does not follow the variance with so few shots.
        """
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
    """Return the method's plan for the problem, or raise InputError if the method cannot answer it.

    Any setting that the method left open is chosen first, by the `pilot` if there is one.
    """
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
    """Return the plan for a `Combined`, a function of several quantities, with this `method` and `clock`.

    Each group of quantities that share circuits gets an estimator, and their circuits are joined in one list.
    """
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
    """Return the explicit shares of the shots for the stages of the method `core`, or () if it has none."""
    split = settings_of(core).get("split")
    return split if isinstance(split, tuple) else ()


def layout_of(stage: tuple[Experiment, ...]) -> Layout:
    """Return the `Layout` of a `stage`, given as its circuits: what a formula must know to read their averages.

    That includes the stage's name, its kind of readout, and the values of the ancilla that it post-selects.
    """
    readout = stage[0].readout
    keep, mixed = readout.preparation.keep, readout.preparation.angle is not None
    return Layout(stage[0].stage, type(readout), len(stage), readout.own_extremes().shape[1], keep, mixed)


def wrong_split(split: tuple[Array, ...], names: list[str]) -> InputError:
    """Return the error for a split that does not have one share for each of the named stages."""
    return InputError(
        f"split has {len(split)} shares, but this quantity takes {len(names)} stages: {', '.join(names)}. "
        'Give a share for each, or split="optimal".'
    )


def histograms(
    experiments: Sequence[Experiment], pools: Sequence[Pool], outcomes: Sequence[Outcomes]
) -> list[Histogram]:
    """Return a histogram for each of the `experiments` from its `outcomes`, corrected for readout error if calibrated.

    `pools` tells which circuits share calibration circuits. Any excess variance between Pauli twirls is included.
    """
    found: dict[int, Histogram] = {}
    for pool in pools_within(pools):
        # An ideal backend misreads nothing, and so gives no bitstrings.
        if isinstance(pool, Calibrated) and any(outcomes[i].everything is not None for i in pool.circuits):
            correction = Correction(pool, experiments, outcomes)
            found |= {
                i: _with_twirl_scatter(partial(correction.histogram, i), outcomes[i]) for i in correction.circuits
            }
            found |= {i: correction.influence(i) for i in correction.known}
    return [
        found[i] if i in found else _with_twirl_scatter(each.histogram, outcomes[i])
        for i, each in enumerate(experiments)
    ]


def _with_twirl_scatter(histogram_of: Callable[[Outcomes], Histogram], outcomes: Outcomes) -> Histogram:
    """Return `histogram_of(outcomes)`, with any variance between the circuit's Pauli twirls beyond shot noise added.

    A few twirls stand for all possible ones, so their spread belongs in the error bar.
    """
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
