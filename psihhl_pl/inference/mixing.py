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
    """Return the right preconditioner's map from the measured entries of x to the user's, or None if there is none.

    The result also marks the circuits that measure one number for all entries. `spread` is the matrix from the circuits
    that ran (rows) to the unwrapped method's circuits (columns).
    """
    matrix, by_entry = estimator.problem.mixing, [each.readout.places > 1 for each in estimator.experiments]
    return None if matrix is None else Mixing(matrix, by_entry @ spread == 0)


def mixed_values(mixing: Array | None, parts: Array) -> Array:
    """Multiply a vector by the right preconditioner `mixing`: a matrix, its diagonal, or None for the identity.

    The vector `parts` and the result are indexed `[…, entry, real or imaginary part]`.
    """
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
    """Multiply a matrix by a vector as complex numbers multiply, but with every term added and none subtracted.

    `weights` holds the matrix's real and imaginary parts, and the last axis of `parts` holds the vector's. Unless
    `complex_` is set, only the first of `weights` is used.
    """
    if not complex_:
        return _times(weights[0], parts)
    real, imaginary = _real_and_imaginary(parts)
    sums = [_times(first, real) + _times(second, imaginary) for first, second in (weights, weights[::-1])]
    return namespace(sums).concatenate(sums, axis=-1)


def mixed_bounds(mixing: Array, bounds: Array) -> Array:
    """Return bounds on the errors of a vector's entries after it is multiplied by the right preconditioner `mixing`.

    `bounds[entry, real or imaginary part]` bounds the errors before.
    """
    return _unsigned_product((abs(mixing.real), abs(mixing.imag)), bounds, mixing.dtype.kind == "c")


def mixed_variances(mixing: Mixing, variances: Array, means: Array) -> Array:
    """Return the variances of x's entries after the right preconditioner `mixing`, from their `variances` before it.

    All arrays are `[circuit, entry, real or imaginary part]`, and `means` holds what each circuit adds to the value. A
    shot counts for one entry alone, so the second moments add, and the square of the new mean is subtracted. But the
    error of a circuit that all entries share moves them together, each in proportion to its mean.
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
