"""Tuning the mixing angle α, the scaling γ = C/C_max and the split from a pilot's counts alone.

A slope in γ is hard to measure with shots, and the variance is least at or near γ = 1 on most systems. So γ is found
by trying values from 1 downwards.
"""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backends.ideal import TwoVectors
from ..inference.neighbourhood import Neighbourhood
from ..inference.sampling import allocate
from ..inference.summary import CombinedSummary, Summary
from ..inverters.base import Preparation
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.base import Method, changed, leaves_of
from ..methods.estimator import Estimator, estimator_for
from ..methods.experiments import Experiment
from ..tools.arrays import TINY
from ..tools.ranges import Range
from .descent import Descent
from .objective import Objective
from .pilot import PilotRuns

_ALPHA = np.pi / 6  # the mixing angle of the pilot's HHL₂
_GAMMAS = (1.0, 0.97, 0.9, 0.8, 0.65, 0.5)  # The variance goes about as 1/γ², so finer steps would gain little.
_ALPHAS = (0.35, 0.18, 0.08, 0.7)  # These are tried where no one pair of circuits gives the variance at every α.
_SURVEY_DIVISOR = (
    10  # Each γ that is tried gets the pilot's shots divided by this, and the best gets all that are left.
)

Descend = Callable[[Objective, Method, Collection[str]], Descent]


def by_pilot(start: Estimator, pilot: PilotRuns, fixed: Collection[str], descend: Descend) -> Descent:
    """Tune the method of `start` from measured counts, spending the shots that remain in the budget of `pilot`.

    Return the `Descent`, which holds the method of least measured variance. The settings named in `fixed` do not move.
    `descend` minimises an objective that is fitted to the counts, where one can be.
    """
    method, shots = start.method, max((pilot.budget or 0) - pilot.shots, 100)
    free, gammas = {}, []
    for name, within, value in leaves_of(method):
        if name in (*fixed, "split"):
            continue
        other = changed(method, **{name: within.inner[0] if value != within.inner[0] else within.inner[1]})
        if estimator_for(start.problem, other, start.clock).inverters == start.inverters:
            free[name] = within
        else:
            # The counts are of one inverter, so no descent on them may change it.
            fixed = {*fixed, name}
            gammas += [gamma for gamma in _GAMMAS if name == "gamma" and within.contains(gamma)]
    if _fits_two_vectors(start):
        return _by_two_vectors(start, pilot, shots, gammas, lambda objective, each: descend(objective, each, fixed))
    return _by_trials(start, pilot, shots, _candidates(start, free, gammas), "split" not in fixed)


def _fits_two_vectors(estimator: Estimator) -> bool:
    """Return whether counts from Psi-HHL's two circuits at one mixing angle predict the variance at every angle.

    That needs one group of circuits, no wrapper, one phase-estimation inverter, and readouts that measure a squared
    overlap.
    """
    inverters, squared = estimator.inverters, all(each.readout.squared for each in estimator.experiments)
    plain = len(estimator.problem.groups) == 1 and estimator.method is estimator.core
    return plain and squared and len(inverters) == 1 and isinstance(inverters[0], PhaseEstimation)


class Reading(NamedTuple):
    """The totals that Psi-HHL's two circuits gave at one scaling γ = C/C_max of the eigenvalue rotation.

    Circuit 0 is plain HHL, and circuit 1 adds a rotation of the ancilla. A score is the number that the readout assigns
    to a shot.

    Attributes:
        scores: the sum of the scores, as `[circuit, ancilla]`.
        kept: the number of kept shots, as `[circuit, ancilla]`.
        shots: the shots of each circuit, as a column.
    """

    scores: np.ndarray
    kept: np.ndarray
    shots: np.ndarray

    def plus(self, other: "Reading") -> "Reading":
        return Reading(*(first + second for first, second in zip(self, other, strict=True)))

    @property
    def signals(self) -> np.ndarray:
        """The size of the overlap that each circuit measured for each value of the ancilla."""
        return np.sqrt(np.maximum(self.scores / self.shots, 0))

    @property
    def shares(self) -> np.ndarray:
        """The probability of each outcome of the ancilla, with half a shot added so that none is 0."""
        return (self.kept + 0.5) / (self.shots + 1)


def two_vectors(readings: dict[float, Reading], gamma: float) -> TwoVectors:
    """Return a noiseless backend that imitates the circuits at `gamma` = C/C_max, fitted to pilot `readings` by γ.

    Five numbers give the variance at every mixing angle: the probabilities that the ancilla is 0 and 1, the overlap of
    each of those two branches with the reference state, and their overlap with each other. For ancilla 1 the overlap
    grows as γ and the probability as γ², so both are fitted to the readings at all γ. They are the least certain, and
    their noise then cannot decide between values of γ.
    """
    sine, cosine = np.sin(_ALPHA), np.cos(_ALPHA)
    weight = sum(each.shots[0, 0] * at**2 for at, each in readings.items())
    p1 = min(gamma**2 * (sum(each.kept[0, 1] for each in readings.values()) + 0.5) / (weight + 1), 1.0)
    wrongs = {at: np.clip(x.signals[0, 0], x.shares[0, 0], np.sqrt(x.shares[0, 0])) for at, x in readings.items()}
    fitted = sum(x.shots[0, 0] * at * (x.signals[1, 1] - wrongs[at] * sine) / cosine for at, x in readings.items())
    # Noise must not take the moments where no semidefinite system can be.
    wrong, right = wrongs[gamma], np.clip(gamma * fitted / weight, p1, np.sqrt(p1))
    (p0, _), (_, p_mixed) = readings[gamma].shares
    cross = np.clip((p_mixed - p0 * sine**2 - p1 * cosine**2) / (2 * sine * cosine), 0, right * wrong)
    wrong_rest, right_rest = np.sqrt(np.maximum([p0 - wrong**2, p1 - right**2], 1e-24))
    shared = max((cross - right * wrong) / wrong_rest, -right_rest)
    return TwoVectors([wrong, wrong_rest, 0], [right, shared, np.sqrt(right_rest**2 - shared**2)])


def _read(pilot: PilotRuns, experiment: Experiment, shots: int) -> Reading:
    """Run Psi-HHL's two circuits for tuning, and return their totals for each outcome of the ancilla.

    One is plain HHL, and the other adds RY(2α) on the ancilla at α = `_ALPHA`. They use the experiment's inverter and
    readout, and share the `shots` equally. The shots and queries spent are added to `pilot`.
    """
    scores, kept, counts = [], [], allocate(np.full(2, 0.5), shots)
    for alpha, count in zip((0.0, _ALPHA), counts, strict=True):
        readout = replace(experiment.readout, preparation=Preparation(experiment.inverter, alpha, (0, 1)))
        signs, flags, weights, *_ = pilot.backend.counts(Experiment("pilot", readout), count, pilot.rng)
        scores.append(weights @ readout.scores(signs, flags)[:, :2])
        kept.append(np.bincount(flags, weights, 2))
    pilot.shots, pilot.queries = pilot.shots + shots, pilot.queries + shots * experiment.queries
    return Reading(np.array(scores), np.array(kept), np.array(counts, float)[:, None])


def _by_two_vectors(
    start: Estimator, pilot: PilotRuns, shots: int, gammas: list[float], descend: Callable[[Objective, Method], Descent]
) -> Descent:
    """Tune the method of `start` with `shots` pilot shots, on a model of the circuits that is fitted to their counts.

    The `gammas`, values of C/C_max, are tried in turn while the variance falls, and the remaining shots go to the best.
    `descend` tunes the other settings on the model.
    """
    readings: dict[float, Reading] = {}
    methods: dict[float, Method] = {}

    def measure(method: Method, count: int) -> float:
        experiment = estimator_for(start.problem, method, start.clock).experiments[0]
        gamma, reading = float(experiment.inverter.parameter), _read(pilot, experiment, count)
        readings[gamma], methods[gamma] = readings[gamma].plus(reading) if gamma in readings else reading, method
        return gamma

    def objective(gamma: float) -> Objective:
        return Objective([start.problem], start.clock, two_vectors(readings, gamma))

    def tuned(gamma: float) -> Descent:
        return descend(objective(gamma), methods[gamma])

    end, survey = pilot.shots + shots, shots // _SURVEY_DIVISOR
    first = best = measure(start.method, survey)
    if gammas:
        trials = [changed(start.method, gamma=gamma) for gamma in gammas]
        best = first if trials[0] == start.method else measure(trials[0], survey)
        # The variance is flat in α and the split near their best, so one setting of them serves to compare each γ.
        setting = tuned(best).method
        for trial in trials[1:]:
            lower = measure(trial, survey)
            here, above = (objective(x)(changed(setting, gamma=methods[x].gamma)) for x in (lower, best))
            if here >= above:
                break
            best = lower
    measure(methods[best], end - pilot.shots)
    found, at_start = tuned(best), float(objective(first)(start.method))
    if at_start < found.least and not objective(first).refusal(start.method):
        return tuned(first)
    return found if best == first else found._replace(path=[(start.method, at_start), *found.path])


def _candidates(start: Estimator, free: dict[str, Range], gammas: list[float]) -> list[Method]:
    """Return the settings of `start`'s method that pilot shots should try, without repeats and with its own first.

    Next comes the one nearest to plain HHL, and then other mixing angles or other `gammas`, values of C/C_max. `free`
    holds the ranges of the other settings that may move.
    """
    plain = {name: within.plain for name, within in free.items() if within.plain is not None}
    plainest = changed(start.method, **plain, **({"gamma": gammas[0]} if gammas else {}))
    found = [start.method, plainest]
    if "alpha" in plain and any(each.readout.squared for each in start.experiments):
        # With any other readout, mixing gains nothing on an ideal device.
        found += [changed(plainest, alpha=alpha) for alpha in _ALPHAS]
    elif plainest.alpha:
        # Without mixing, a smaller γ only keeps fewer shots.
        found += [changed(plainest, gamma=gamma) for gamma in gammas[1:4]]
    return list(dict.fromkeys(found))


def _by_trials(start: Estimator, pilot: PilotRuns, shots: int, methods: list[Method], split: bool) -> Descent:
    """Run each method, and return the one with the least measured variance. With `split`, optimise its split too."""
    methods = methods[: max(2, shots // (100 * len(start.experiments)))]
    pairs = zip(methods, allocate(np.full(len(methods), 1 / len(methods)), shots), strict=True)
    runs = [pilot(start.problem, changed(method, split="optimal") if split else method, n) for method, n in pairs]
    path = []
    for run, variances in zip(runs, _stage_variances(runs), strict=True):
        estimator = run.estimator
        best_split = {"split": estimator.shares(variances)} if estimator.needs_variances else {}
        path.append((changed(estimator.method, **best_split), float(estimator.variance(variances))))
    # A variance from too few shots is apt to be too low, so it wins only if all are such.
    best = min(range(len(path)), key=lambda number: (not runs[number].enough_shots, path[number][1]))
    return Descent(*path[best], True, path)


def _stage_variances(runs: list[Summary]) -> list[np.ndarray]:
    """Return the variance for one shot of each stage, for each run.

    The function of a `Combined` is linearised at the same point in all runs: the best estimate of its members' values.
    Otherwise a run whose values are far off could win, because the function happens to be flat there.
    """
    combined = [run for run in runs if isinstance(run, CombinedSummary)]
    if not combined:
        return [run.stage_variances for run in runs]
    weights = [1 / (run.errors("members")[0] ** 2 + TINY) for run in combined]
    centre = np.average([run.outputs["members"][0] for run in combined], axis=0, weights=weights)
    around = Neighbourhood(combined[0].estimator.problem, centre)
    around.check(sampled=True)
    return [run.estimator.stage_variances(around.variances(run.variances["covariance"]) + TINY**2) for run in combined]
