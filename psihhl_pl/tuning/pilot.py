"""Runs of a few shots before the main one, which choose its settings from counts alone."""

import numpy as np

from ..backends.base import Backend
from ..inference.result import queries_of
from ..inference.sampling import sample
from ..inference.summary import Summary
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.estimator import estimator_for
from ..problem.problem import Problem


class PilotRuns:
    """A `Pilot` on one backend, which counts the `shots` and `queries` that it spends.

    `budget` is the number of shots in the main run, if it is known.
    """

    def __init__(self, backend: Backend, clock: AnyClock, rng: np.random.Generator, budget: int | None) -> None:
        self.backend, self.clock, self.rng, self.budget = backend, clock, rng, budget
        self.shots, self.queries = 0, 0.0

    def __call__(self, problem: Problem, method: Method, shots: int) -> Summary:
        """Run the method with the `shots` shared equally among its circuits, and return the summary."""
        estimator = estimator_for(problem, method, self.clock)
        equal = np.full(len(estimator.experiments), 1 / len(estimator.experiments))
        outcomes = sample(estimator, self.backend, equal, shots, self.rng)
        summary = Summary(estimator, outcomes, True, self.backend.rounding)
        self.shots, self.queries = self.shots + shots, self.queries + queries_of(summary)
        return summary
