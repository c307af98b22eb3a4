"""From the entries that the circuits measure to the user's, which a preconditioner's right side mixes."""

from typing import NamedTuple

import numpy as np

from ..methods.estimator import Estimator
from ..tools.arrays import TINY, Array, namespace


class Mixing(NamedTuple):
    """`shared` marks the circuits that measure one number for all entries."""

    matrix: Array
    shared: Array


def mixing_of(estimator: Estimator, spread: np.ndarray) -> Mixing | None:
    """For the circuits that the formula was condensed to, which are the columns of `spread`."""
    matrix, by_entry = estimator.problem.mixing, [each.readout.places > 1 for each in estimator.experiments]
    return None if matrix is None else Mixing(matrix, by_entry @ spread == 0)


def mixed_values(mixing: Array | None, parts: Array) -> Array:
    """`parts[…, entry, part]` times the matrix `mixing`, or times its diagonal if it has one dimension."""
    if mixing is None:
        return parts
    xp = namespace(mixing, parts)
    if mixing.dtype.kind != "c" and parts.shape[-1] == 1:
        return _times(mixing, parts)
    real, imaginary = _two(parts)
    first, second = mixing.real, mixing.imag
    return xp.concatenate(
        [_times(first, real) - _times(second, imaginary), _times(second, real) + _times(first, imaginary)], axis=-1
    )


def _sums(weights: tuple[Array, Array], parts: Array, complex_: bool) -> Array:
    """As `mixed_values`, but with every term added: `weights` stand for the mixing's real and imaginary parts."""
    if not complex_:
        return _times(weights[0], parts)
    real, imaginary = _two(parts)
    sums = [_times(first, real) + _times(second, imaginary) for first, second in (weights, weights[::-1])]
    return namespace(sums).concatenate(sums, axis=-1)


def mixed_bounds(mixing: Array, bounds: Array) -> Array:
    """Limits on the mixed errors, from `bounds[entry, part]`."""
    return _sums((abs(mixing.real), abs(mixing.imag)), bounds, mixing.dtype.kind == "c")


def mixed_variances(mixing: Mixing, variances: Array, means: Array) -> Array:
    """For `[circuit, entry, part]`, where `means` are what each circuit adds to the value.

    A shot scores for one entry alone. So the entries' second moments add, and the mixed mean's square comes off.
    But a shared circuit's error moves all entries together, each in proportion to its mean.
    """
    (matrix, shared), xp = mixing, namespace(variances)
    squares, complex_ = (matrix.real**2, matrix.imag**2), matrix.dtype.kind == "c"
    second, mean = _sums(squares, variances + means**2, complex_), mixed_values(matrix, means)
    apart = _sums(squares, variances, complex_) if matrix.ndim == 1 else xp.maximum(second - mean**2, 1e-12 * second)
    relative = variances.sum(axis=(1, 2)) / xp.maximum((means**2).sum(axis=(1, 2)), TINY)
    return xp.where(shared[:, None, None], relative[:, None, None] * mean**2, apart) if means.shape[1] > 1 else apart


def _two(parts: Array) -> tuple[Array, Array]:
    return parts[..., :1], parts[..., 1:] if parts.shape[-1] == 2 else 0 * parts


def _times(matrix: Array, parts: Array) -> Array:
    return matrix[:, None] * parts if matrix.ndim == 1 else matrix @ parts
