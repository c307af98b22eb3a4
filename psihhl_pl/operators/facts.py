"""What follows for an operator's spectrum from its parts, without an eigensolver."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from ..tools.inputs import EPS

Bounds: TypeAlias = tuple[float, float]


class SpectralFacts(NamedTuple):
    """What is known of an operator's spectrum without computing it. Every field may be left out.

    Attributes:
        eigenvalues: an interval that holds all the eigenvalues. Giving it says that the operator is Hermitian.
        singular_values: an interval that holds all the singular values that are not 0.
        singular: whether 0 is a singular value. It is read only beside ``singular_values``.

    >>> ph.operators.SpectralFacts(eigenvalues=(-3.0, -1.0)).bounds
    (1.0, 3.0)
    """

    eigenvalues: Bounds | None = None
    singular_values: Bounds | None = None
    singular: bool = False

    @property
    def bounds(self) -> Bounds | None:
        """The limits of the nonzero singular values, or None if these facts do not give them."""
        if self.singular_values or not self.eigenvalues:
            return self.singular_values
        least, greatest = sorted(map(abs, self.eigenvalues))
        return (least, greatest) if self.sign and least else None

    @property
    def sign(self) -> int:
        """The sign that all the nonzero eigenvalues share, or 0 if none is known."""
        if self.eigenvalues is None:
            return 0
        return 1 if self.eigenvalues[0] >= 0 else -1 if self.eigenvalues[1] <= 0 else 0


def of_multiple(facts: SpectralFacts, factor: complex) -> SpectralFacts:
    eigenvalues, bounds, size = None, facts.bounds, abs(factor)
    if facts.eigenvalues and not factor.imag:
        ends = [factor.real * end for end in facts.eigenvalues]
        eigenvalues = min(ends), max(ends)
    scaled = (size * bounds[0], size * bounds[1]) if bounds and size * bounds[0] else None
    return SpectralFacts(eigenvalues, scaled, facts.singular)


def of_sum(terms: Sequence[SpectralFacts], norms: Sequence[float]) -> SpectralFacts:
    """Return bounds on a sum's eigenvalues and singular values, from those of its `terms` and on their `norms`."""
    if len(terms) == 1:
        return terms[0]
    intervals, found = [term.eigenvalues for term in terms if term.eigenvalues], SpectralFacts()
    if len(intervals) == len(terms):
        lows, highs = zip(*intervals, strict=True)
        found = SpectralFacts((sum_of_ends(lows, -1), sum_of_ends(highs, +1)))
    # One term may outweigh all the others.
    total = sum(norms)
    regular = [(x.bounds[0], norm) for x, norm in zip(terms, norms, strict=True) if x.bounds and not x.singular]
    least = max((low - (total - norm) for low, norm in regular), default=0)
    return found if found.bounds or least <= 1e-6 * total else found._replace(singular_values=(least, total))


def sum_of_ends(ends: Sequence[float], outwards: int) -> float:
    """Return the sum of the lower (`outwards` = −1) or upper (+1) `ends` of intervals, widened if they cancel."""
    total, rounding = math.fsum(ends), 4 * EPS * sum(map(abs, ends))
    return total + outwards * 16 * rounding if rounding > 1e-12 * abs(total) > 0 else total


def of_product(first: SpectralFacts, second: SpectralFacts, *, kronecker: bool) -> SpectralFacts:
    """Return spectral bounds on a matrix product, or a Kronecker product if `kronecker`, from those of its factors."""
    eigenvalues = singular_values = None
    singular = first.singular or second.singular
    if kronecker and first.eigenvalues and second.eigenvalues:
        ends = [a * b for a in first.eigenvalues for b in second.eigenvalues]
        eigenvalues = min(ends), max(ends)
    if first.bounds and second.bounds and (kronecker or not singular) and first.bounds[0] * second.bounds[0]:
        singular_values = first.bounds[0] * second.bounds[0], first.bounds[1] * second.bounds[1]
    return SpectralFacts(eigenvalues, singular_values, singular)


def of_gram(factor: SpectralFacts, norm: float, wide: bool) -> SpectralFacts:
    """Return bounds on the eigenvalues of G†G, from the spectral bounds `factor` of G and a bound on G's `norm`.

    `wide` says that G has more columns than rows, so that G†G is singular.
    """
    if not (factor.bounds and factor.bounds[0] ** 2):
        return SpectralFacts((0.0, norm * norm))
    low, high, singular = factor.bounds[0] ** 2, factor.bounds[1] ** 2, factor.singular or wide
    return SpectralFacts((0.0 if singular else low, high), (low, high), singular)
