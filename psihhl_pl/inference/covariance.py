"""The covariance of estimates that have been made already.

To first order, each shot moves each value by an amount that depends on its outcome. Two values are correlated through
the shots that they share. Their variances are the reported ones, which also allow for outcomes that were never seen.
"""

from collections.abc import Sequence
from itertools import combinations

import jax
import numpy as np

from ..errors import InputError
from ..methods.pool import pooled_moments
from ..methods.signals import values
from ..readouts.outcomes import stacked
from ..tools.arrays import Array, in_float64
from ..tools.limits import check_memory
from .mixing import mixed_values
from .result import Estimate, Posterior


def covariance(estimates: Estimate | Sequence[Estimate]) -> np.ndarray:
    """Return the covariance matrix of the estimates' values, with a vector's entries in order.

    The estimates of one call of ``estimate`` are correlated where they share shots, and those of separate calls are
    independent. The diagonal is ``stderr²``, so the matrix leaves out the bias.

    Args:
        estimates: one ``Estimate`` or a list of them, with real values.

    Returns:
        A symmetric matrix with a row for each number in the values.

    Raises:
        InputError: if a value is complex, or if two estimates come from separate calls with the same seed or counts.

    >>> system = ph.LinearSystem([[1, 0], [0, 2]], [1, 1])
    >>> both = ph.estimate(system, [ph.Expectation(qp.Z(0)), ph.Norm()], shots=10**5, seed=0)
    >>> round(float(ph.covariance(both)[0, 1] / both[0].stderr / both[1].stderr), 1)
    0.4
    """
    given = [estimates] if isinstance(estimates, Estimate) else estimates
    if not (isinstance(given, list | tuple) and given and all(isinstance(each, Estimate) for each in given)):
        raise InputError(f"estimates is {estimates!r:.80}. Give a list of what ph.estimate returns.")
    if any(np.iscomplexobj(each.value) for each in given):
        raise InputError(
            "a value is complex, and a covariance matrix is of real numbers. Estimate its parts, as in "
            "ph.Combined(lambda z: jnp.array([z.real, z.imag]), [quantity])."
        )
    errors = np.concatenate([np.ravel(each.stderr) for each in given])
    check_memory(100 * len(errors) ** 2, f"the covariance of {len(errors):,} numbers", "Ask for fewer, by Overlaps.")

    # Pair each run that has shots with the rows of the matrix that hold its entries.
    runs, start = [], 0
    for each in given:
        rows = start + np.arange(np.size(each.value)).reshape(-1, len(each._columns) or 1)
        runs += [(run, own) for run, own in zip(each._columns or [each], rows.T, strict=True) if run and run._posterior]
        start += rows.size
    _check_independent([run for run, _ in runs])

    by_batch: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for run, rows in runs:
        assert run._posterior is not None
        for batch, moves in _moves(run._posterior).items():
            by_batch.setdefault(batch, []).append((rows, np.sign(run._unit) * moves))
    correlation = np.zeros((len(errors), len(errors)))
    for sharers in by_batch.values():
        rows, moves = (np.concatenate(each) for each in zip(*sharers, strict=True))
        correlation[np.ix_(rows, rows)] += moves @ moves.T
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(errors, errors)


def _check_independent(runs: Sequence[Estimate]) -> None:
    """Raise InputError if two runs come from separate calls with the same seed or the same counts."""
    for first, second in combinations(runs, 2):
        one, other = first._origin, second._origin
        seeded = one.seed and other.seed
        if one.call != other.call and (one.seed == other.seed if seeded else first.counts == second.counts):
            raise InputError(
                f"two estimates come from separate calls with the same {'seed' if seeded else 'counts'}, so they are "
                "correlated in a way that is not known. Give each call its own shots and seed, or give one call a list "
                "of the quantities."
            )


def _moves(posterior: Posterior) -> dict[str, np.ndarray]:
    """Return, by batch of shots, how the shot noise in each outcome's count moves each entry of an estimate.

    Each array is `[entry, outcome]`. Over all batches each entry's squares sum to 1, so the products of two estimates'
    arrays sum to their correlation.
    """
    slopes, found = _slopes(posterior), {}
    for number, (histogram, batches) in enumerate(zip(posterior.histograms, posterior.batches, strict=True)):
        for batch in batches:
            scored = np.einsum("epm,om->oep", slopes[:, :, number, : batch.scores.shape[1]], batch.scores)
            if batch.entries is not None:
                scored *= (batch.entries[:, None] == np.arange(len(slopes)))[..., None]
            scored = mixed_values(posterior.mixing, scored).reshape(len(scored), -1)
            gaps = scored - batch.counts @ scored / batch.counts.sum()
            found[batch.name] = gaps.T * np.sqrt(batch.counts) / histogram.total
    lengths = np.sqrt(sum(np.square(each).sum(axis=1, keepdims=True) for each in found.values()))
    return {name: each / np.where(lengths > 0, lengths, 1) for name, each in found.items()}


def _slopes(posterior: Posterior) -> np.ndarray:
    """Return the Jacobian of an estimate's value in its circuits' averages, as `[entry, part, circuit, moment]`.

    The part is real or imaginary. An entry depends only on its own averages, and derivatives that are not finite become
    0.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. The axis
    `entry` runs over the components of the estimated quantity, of which a scalar has one.
    """
    moments = stacked([each.moments(smoothed=True) for each in posterior.histograms])[..., 0]

    def value(change: Array) -> Array:
        return values(posterior.formula, *posterior.arguments, pooled_moments(posterior.pools, moments + change))

    return np.nan_to_num(in_float64(jax.jacfwd(value), np.zeros(moments.shape[1:])), posinf=0, neginf=0)
