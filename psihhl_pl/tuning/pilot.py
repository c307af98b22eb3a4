"""Runs of a few shots before the main one, which choose its settings from counts alone."""

from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..backends.ideal import TwoVectors
from ..inference.result import queries_of
from ..inference.sampling import allocate, sample
from ..inference.summary import Summary
from ..inverters.base import Preparation
from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.base import Method, changed
from ..methods.estimator import Estimator, estimator_for
from ..methods.experiments import Experiment
from ..problem.problem import Problem

_ALPHA = np.pi / 6


class PilotRuns:
    """The `shots` and `queries` that pilots have spent on one backend. `budget` is the main run's shots."""

    def __init__(self, backend: Backend, clock: AnyClock, rng: np.random.Generator, budget: int | None) -> None:
        self.backend, self.clock, self.rng, self.budget = backend, clock, rng, budget
        self.shots, self.queries = 0, 0.0

    def __call__(self, problem: Problem, method: Method, shots: int) -> Summary:
        """A method's run with equal shots for its circuits."""
        estimator = estimator_for(problem, method, self.clock)
        equal = np.full(len(estimator.experiments), 1 / len(estimator.experiments))
        outcomes = sample(estimator, self.backend, equal, shots, self.rng)
        summary = Summary(estimator, outcomes, True, self.backend.rounding)
        self.shots, self.queries = self.shots + shots, self.queries + queries_of(summary)
        return summary

    def two_vectors(self, experiment: Experiment, shots: int) -> TwoVectors:
        """Run HHL₁ and HHL₂, counting both ancilla outcomes. P₀, P₁, W, s and X then give the variance at every α."""
        measured = []
        for alpha, count in zip((0.0, _ALPHA), allocate(np.full(2, 0.5), shots), strict=True):
            readout = replace(experiment.readout, preparation=Preparation(experiment.inverter, alpha, (0, 1)))
            signs, flags, counts, *_ = self.backend.counts(Experiment("pilot", readout), count, self.rng)
            squares = counts @ readout.scores(signs, flags)[:, :2] / count
            measured.append((np.sqrt(np.maximum(squares, 0)), (np.bincount(flags, counts, 2) + 0.5) / (count + 1)))
        self.shots, self.queries = self.shots + shots, self.queries + shots * experiment.queries
        ((wrong, _), (p0, p1)), ((_, mixed), (_, p_mixed)) = measured
        sine, cosine = np.sin(_ALPHA), np.cos(_ALPHA)
        # Noise must not take the moments where no semidefinite system can be.
        wrong = np.clip(wrong, p0, np.sqrt(p0))
        right = np.clip((mixed - wrong * sine) / cosine, p1, np.sqrt(p1))
        cross = np.clip((p_mixed - p0 * sine**2 - p1 * cosine**2) / (2 * sine * cosine), 0, right * wrong)
        wrong_rest, right_rest = np.sqrt(np.maximum([p0 - wrong**2, p1 - right**2], 1e-24))
        shared = max((cross - right * wrong) / wrong_rest, -right_rest)
        return TwoVectors([wrong, wrong_rest, 0], [right, shared, np.sqrt(right_rest**2 - shared**2)])

    def trial(self, problem: Problem, methods: list[Method], shots: int, split: bool) -> list[tuple[Method, float]]:
        """Each method with its measured variance, and with the best `split` if that is free."""
        results = []
        for method, count in zip(methods, allocate(np.full(len(methods), 1 / len(methods)), shots), strict=True):
            summary = self(problem, changed(method, split="optimal") if split else method, count)
            estimator, variances = summary.estimator, summary.stage_variances
            tuned = estimator.method
            if estimator.needs_variances:
                tuned = changed(tuned, split=estimator.shares(variances))
            results.append((tuned, float(estimator.variance(variances))))
        return results


def fits_two_vectors(estimator: Estimator) -> bool:
    """Whether `two_vectors` tells all that its experiments would give, at any angles."""
    inverters = estimator.inverters
    plain = estimator.method is estimator.core and all(each.readout.squared for each in estimator.experiments)
    return plain and len(inverters) == 1 and isinstance(inverters[0], PhaseEstimation)
