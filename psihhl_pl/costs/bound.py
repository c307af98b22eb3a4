"""An upper bound on the shots, for a system that is too large for the model."""

import math

import jax
import numpy as np

from ..backends.ideal import TwoVectors
from ..inference.summary import exact_summary
from ..methods.estimator import Estimator, estimator_for
from ..methods.pool import worst_variance
from ..problem.problem import Problem
from ..tools.arrays import TINY, in_float64


def least_value(problem: Problem) -> float:
    """Return a lower bound on the value's norm in the problem's units, which is 0 if the value may vanish."""
    spectrum = problem.embedding.spectrum
    # x is no shorter than b over A's norm, unless b may lie outside A's range.
    length = 0.0 if spectrum.singular else 1 / spectrum.kappa
    if problem.sign_known or problem.never_negative or problem.vector:
        return problem.shrink * problem.scale(length)
    if problem.degree == 1:
        return 0.0
    low, high = np.sum([basis.extremes() for basis in problem.bases], axis=0) if problem.power else problem.limits
    return float(np.linalg.norm(np.maximum(np.maximum(low, -high), 0))) * length**problem.power


def most_shots(estimator: Estimator, allowed: float) -> tuple[float, np.ndarray]:
    """Return an upper bound on the shots for a standard error of `allowed` in the problem's units, and their shares.

    The bound takes every score at its extreme, and every square root at its steepest. It is infinite if `allowed` is 0.
    """
    core = estimator_for(estimator.problem, estimator.core, estimator.clock)
    problem, experiments = core.problem, core.experiments
    gain, least = estimator.gains[0], 1 / problem.embedding.spectrum.kappa
    extremes = [np.abs(each.readout.extremes()).max(axis=0) for each in experiments]
    scores = np.array([np.pad(row, (0, max(map(len, extremes)) - len(row))) for row in extremes])
    floors = np.full(2 * len(experiments) + 2, least**2)
    if experiments[0].readout.squared:
        # Each signal is concave in r, so it is least with all of b at one end of the spectrum.
        ends = [TwoVectors([np.sqrt(max(1 - r * r, 0))], [r]) for r in (gain * least, gain)]
        floors = np.min([exact_summary(core, end).outputs["positives"][0] for end in ends], axis=0)
    value = jax.jacfwd(lambda moments: estimator.formula(*estimator.arguments, moments, floors + TINY)["value"])
    # A ratio's denominator can add as much again as its numerator.
    spreads = (np.abs(in_float64(jax.jit(value), 0 * scores)) * scores).sum(axis=-1) * (1 if problem.power else 2)
    wrapping = [worst_variance(pool, scores.shape[1]) for pool in estimator.pools]
    variances = core.stage_variances((spreads**2).sum(axis=0) * wrapping)
    shares = core.shares(variances) @ estimator.within_stages
    if not allowed:
        return math.inf, shares
    shots = float(core.variance(variances)) / allowed / allowed
    return estimator.shots_to_match(None, shares, shots), shares
