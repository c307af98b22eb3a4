"""The number of rounds of amplification that costs the fewest queries."""

from functools import cache

from ..backends.base import Backend
from ..inference.sampling import circuit_shares, shots_for
from ..inference.summary import exact_summary
from ..methods.amplified import Amplified
from ..methods.amplified.method import MAX_ROUNDS
from ..methods.estimator import Estimator, estimator_for
from ..tools.limits import MAX_SHOTS


def best_rounds(inner: Estimator, backend: Backend, rtol: float, most: int = MAX_ROUNDS) -> int:
    """From 1 to `most`: the rounds with which `inner`'s method needs the fewest queries in all for `rtol`.

    More rounds help until the ladder's least shots are all that is needed, or post-selection costs nothing. The
    inverter runs once, and JAX compiles nothing that `inner` did not need.
    """

    @cache
    def queries(rounds: int) -> tuple[float, float]:
        """The shots past what can be run, which come first, and the queries."""
        estimator = estimator_for(inner.problem, Amplified(inner.method, rounds), inner.clock)
        exact = exact_summary(estimator, backend)
        shares = circuit_shares(estimator, exact)
        shots = shots_for(exact, shares, rtol)
        return max(shots, MAX_SHOTS), shots * (shares @ [each.queries for each in estimator.experiments])

    best, most = 1, min(most, MAX_ROUNDS)
    while queries(more := min(4 * best, most)) < queries(best):
        best = more
    for step in (2, 1.4, 1.15):
        best = min(best, max(round(best / step), 1), min(round(best * step), most), key=queries)
    return best
