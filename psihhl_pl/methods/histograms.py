"""From a plan's outcomes to its histograms, with all that makes their shots scatter."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..readouts.outcomes import Histogram, Outcomes
from .calibration import Calibrated, Correction
from .experiments import Experiment
from .pool import Pool, pools_within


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
