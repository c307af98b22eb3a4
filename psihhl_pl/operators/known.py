"""What follows for an operator's spectrum from its parts, or from a user's bounds, without an eigensolver."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tools.inputs import EPS
from .spectrum import Bounds

_SLACK = 1e-9  # relative, as when bounds are held against eigenvalues


class Known(NamedTuple):
    """`interval` holds the eigenvalues of an operator that is Hermitian by its making.

    `limits` hold its nonzero singular values. With them it is known whether it is `singular`.
    """

    interval: tuple[float, float] | None = None
    limits: Bounds | None = None
    singular: bool = False

    @property
    def bounds(self) -> Bounds | None:
        if self.limits or not self.interval:
            return self.limits
        least, greatest = sorted(map(abs, self.interval))
        # An end within rounding of 0 proves nothing.
        return (least, greatest) if self.sign and least > 64 * EPS * greatest else None

    @property
    def sign(self) -> int:
        """Of all its nonzero eigenvalues; 0 if that is not known."""
        if self.interval is None:
            return 0
        return 1 if self.interval[0] >= 0 else -1 if self.interval[1] <= 0 else 0

    def times(self, factor: complex) -> "Known":
        interval, bounds, size = self.interval, self.bounds, abs(factor)
        if interval and not factor.imag:
            interval = min(factor.real * end for end in interval), max(factor.real * end for end in interval)
        limits = (size * bounds[0], size * bounds[1]) if bounds and size else None
        return Known(None if factor.imag else interval, limits, self.singular)


def of_sum(terms: Sequence[Known], norms: Sequence[float]) -> Known:
    """`norms` bound the terms'."""
    if len(terms) == 1:
        return terms[0]
    intervals = [term.interval for term in terms if term.interval]
    found = Known()
    if len(intervals) == len(terms):
        found = Known((math.fsum(low for low, _ in intervals), math.fsum(high for _, high in intervals)))
    # One term may outweigh all the others.
    least = max(
        term.bounds[0] - (sum(norms) - norm) if term.bounds and not term.singular else 0
        for term, norm in zip(terms, norms, strict=True)
    )
    return found if found.bounds or least <= 64 * EPS * sum(norms) else found._replace(limits=(least, sum(norms)))


def of_product(first: Known, second: Known, *, kronecker: bool) -> Known:
    interval = limits = None
    singular = first.singular or second.singular
    if kronecker and first.interval and second.interval:
        ends = np.outer(first.interval, second.interval)
        interval = float(ends.min()), float(ends.max())
    if first.bounds and second.bounds and (kronecker or not singular):
        limits = first.bounds[0] * second.bounds[0], first.bounds[1] * second.bounds[1]
    return Known(interval, limits, singular)


def certified_sign(matrix: np.ndarray, bounds: Bounds, hermitian: bool) -> int | None:
    """By Cholesky factors: ±1 for a definite matrix within the bounds, and 0 for another regular one; else None."""
    matrix, low = matrix / bounds[1], bounds[0] / bounds[1]
    for sign in (1, -1) if hermitian else ():
        if _between(sign * matrix, low):
            return sign
    return 0 if len(set(matrix.shape)) == 1 and _between(matrix.conj().T @ matrix, low**2) else None


def _between(matrix: np.ndarray, low: float) -> bool:
    """Whether a Hermitian matrix's eigenvalues are from `low` to 1."""
    one, rounding = np.eye(len(matrix)), 8 * len(matrix) * EPS
    if rounding > low * 1e-4:
        return False
    try:
        np.linalg.cholesky(matrix - (low * (1 - _SLACK) - rounding) * one)
        np.linalg.cholesky((1 + _SLACK) * one - matrix)
    except np.linalg.LinAlgError:
        return False
    return True
