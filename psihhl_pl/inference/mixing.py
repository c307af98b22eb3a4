"""The map from the entries that the circuits measure to the user's entries, under a right preconditioner."""

from typing import NamedTuple

import numpy as np

from ..methods.estimator import Estimator
from ..tools.arrays import TINY, Array, namespace


class Mixing(NamedTuple):
    """The `matrix` from the measured entries to the user's, or its diagonal.

    `shared` marks the circuits that measure one number for all entries.
    """

    matrix: Array
    shared: Array


def mixing_of(estimator: Estimator, spread: np.ndarray) -> Mixing | None:
    """Return the problem's mixing, or None if it has none. Its circuits are the pools, the columns of `spread`."""
    matrix, by_entry = estimator.problem.mixing, [each.readout.places > 1 for each in estimator.experiments]
    return None if matrix is None else Mixing(matrix, by_entry @ spread == 0)


def mixed_values(mixing: Array | None, parts: Array) -> Array:
    """Multiply `parts[…, entry, part]` by `mixing`, which is a matrix, its diagonal, or None for the identity."""
    if mixing is None:
        return parts
    xp = namespace(mixing, parts)
    if mixing.dtype.kind != "c" and parts.shape[-1] == 1:
        return _times(mixing, parts)
    real, imaginary = _real_and_imaginary(parts)
    first, second = mixing.real, mixing.imag
    return xp.concatenate(
        [_times(first, real) - _times(second, imaginary), _times(second, real) + _times(first, imaginary)], axis=-1
    )


def _unsigned_product(weights: tuple[Array, Array], parts: Array, complex_: bool) -> Array:
    """Multiply as `mixed_values` does, but with every term added and none subtracted.

    The two `weights` stand for the real and the imaginary part of the mixing.
    """
    if not complex_:
        return _times(weights[0], parts)
    real, imaginary = _real_and_imaginary(parts)
    sums = [_times(first, real) + _times(second, imaginary) for first, second in (weights, weights[::-1])]
    return namespace(sums).concatenate(sums, axis=-1)


def mixed_bounds(mixing: Array, bounds: Array) -> Array:
    """Return bounds on the errors of the user's entries, from `bounds[entry, part]` on the measured ones."""
    return _unsigned_product((abs(mixing.real), abs(mixing.imag)), bounds, mixing.dtype.kind == "c")


def mixed_variances(mixing: Mixing, variances: Array, means: Array) -> Array:
    """Return the variances of the user's entries, from the `variances` of the measured ones.

    All arrays are indexed `[circuit, entry, part]`, and `means` holds what each circuit adds to the value.
    A shot scores for one entry alone. So the entries' second moments add, and the mixed mean's square is subtracted.
    But a shared circuit's error moves all entries together, each in proportion to its mean.
    """
    (matrix, shared), xp = mixing, namespace(variances)
    squares, complex_ = (matrix.real**2, matrix.imag**2), matrix.dtype.kind == "c"
    second, mean = _unsigned_product(squares, variances + means**2, complex_), mixed_values(matrix, means)
    apart = (
        _unsigned_product(squares, variances, complex_)
        if matrix.ndim == 1
        else xp.maximum(second - mean**2, 1e-12 * second)
    )
    relative = variances.sum(axis=(1, 2)) / xp.maximum((means**2).sum(axis=(1, 2)), TINY)
    return xp.where(shared[:, None, None], relative[:, None, None] * mean**2, apart) if means.shape[1] > 1 else apart


def _real_and_imaginary(parts: Array) -> tuple[Array, Array]:
    """Split `parts[…, part]` into its real part and its imaginary part, which is 0 if there is none."""
    return parts[..., :1], parts[..., 1:] if parts.shape[-1] == 2 else 0 * parts


def _times(matrix: Array, parts: Array) -> Array:
    return matrix[:, None] * parts if matrix.ndim == 1 else matrix @ parts
