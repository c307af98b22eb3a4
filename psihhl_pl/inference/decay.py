"""A test that folding raised the noise at all. A provider's compiler may cancel the folded gates, and say nothing."""

from collections import defaultdict

import numpy as np

from ..methods.experiments import Experiment
from ..readouts.outcomes import Histogram
from .summary import LEAST_SIGMAS, Summary

# From the first scale to the last, the moments must change by this share of what the noise did to them at scale 1.
# True folds give 0.2 to 4.
_LEAST_DECAY = 0.1
_LEAST_UNSEEN_DECAY = 0.5  # This share applies instead if the change could all be shot noise.


def folds_had_no_effect(summary: Summary, noiseless: Summary | None) -> bool:
    """Return whether gate folding seems not to have raised the noise, as when a compiler cancels the folded gates.

    That is so if the outcomes in `summary` hardly change from the lowest noise scale to the highest, although they
    differ from the `noiseless` ones, or those are unknown. With no folding or too few shots it is false.
    """
    folds: dict[Experiment, list[int]] = {}
    calibration: defaultdict[Experiment, float] = defaultdict(float)  # the most variance that it gives to a moment
    for number, each in enumerate(summary.estimator.experiments):
        if each.scale:
            folds.setdefault(each.plain, []).append(number)
        elif each.known_bit is not None:
            calibration[each.plain] += _variances(summary.histograms[number]).max()
    if not (folds and summary.enough_shots):
        return False
    first, last = ([summary.histograms[numbers[end]] for numbers in folds.values()] for end in (0, -1))
    decay = _means(last) - _means(first)
    unchanged = _is_shot_noise(decay, [_variances(x) + _variances(y) for x, y in zip(first, last, strict=True)])
    if noiseless is None:
        return unchanged
    harm = _means(first) - _means([noiseless.histograms[numbers[0]] for numbers in folds.values()])
    if _is_shot_noise(harm, [_variances(x) + calibration[plain] for x, plain in zip(first, folds, strict=True)]):
        return False
    return bool(np.linalg.norm(decay) < (_LEAST_UNSEEN_DECAY if unchanged else _LEAST_DECAY) * np.linalg.norm(harm))


def _means(histograms: list[Histogram]) -> np.ndarray:
    return np.concatenate([each.moments()[..., 0].ravel() for each in histograms])


def _variances(histogram: Histogram) -> np.ndarray:
    """Return the variance, from shot noise, of the mean of each value that the circuit's readout assigns to a shot."""
    table = histogram.moments(smoothed=True)
    return np.maximum(np.diagonal(table[..., 2:], axis1=1, axis2=2) - table[..., 0] ** 2, 0).ravel() / histogram.total


def _is_shot_noise(gaps: np.ndarray, variances: list[np.ndarray]) -> bool:
    return bool((abs(gaps) <= LEAST_SIGMAS * np.sqrt(np.concatenate(variances))).all())
