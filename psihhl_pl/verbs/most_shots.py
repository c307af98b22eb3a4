"""An upper bound on the shots, where there is no model."""

import jax
import numpy as np

from ..inference.summary import exact_summary
from ..methods.estimator import Estimator, estimator_for
from ..methods.pool import worst_variance
from ..tools.arrays import TINY, in_float64
from ..tuning.pilot import TwoVectors


def most_shots(estimator: Estimator, rtol: float) -> tuple[float, np.ndarray]:
    """The most that the bounds allow (every score at its extreme, every root at its steepest), and the shares."""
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
    shots = float(core.variance(variances) * problem.entries / (rtol * least**problem.power) ** 2)
    return estimator.shots_to_match(None, shares, shots), shares
