"""Choosing a method's clock or tolerance, and its rounds, for the least cost within limits on each circuit."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from ..backends.base import Backend
from ..costs.counting import longest
from ..costs.record import priced
from ..errors import InputError, TooLargeError
from ..inference.precision import Precision
from ..inference.result import clock_of
from ..inference.sampling import circuit_shares, shots_for
from ..inference.summary import exact_summary
from ..inverters.phase_estimation.clock import Clock, WalkClock
from ..methods.amplified.method import MAX_ROUNDS, Amplified
from ..methods.base import BlockMethod, changed
from ..methods.catalog import rounds_of
from ..methods.estimator import Estimator, estimator_for
from ..tools.limits import MAX_SHOTS


@dataclass
class Budget:
    """A search for the cheapest plan whose circuits stay within limits.

    Attributes:
        cost: the unit of cost to minimise.
        limits: the most that one circuit may take, by unit.
        rtol: the relative error that is asked for.
        own_clock: whether the search may choose the clock.
        backend: the backend whose probabilities the shots are planned on.
        device: the backend whose gates are counted.
        misses: the size of the longest circuit, by unit, of each plan that was precise enough but passed a limit.
    """

    cost: str
    limits: dict[str, float]
    rtol: float
    own_clock: bool
    backend: Backend
    device: Backend
    misses: list[dict[str, float]] = field(default_factory=list)

    def fits(self, estimator: Estimator) -> bool:
        """Return whether every circuit of the plan is within `limits`. It is false if the gates cannot be counted.

        The sizes of a plan that exceeds a limit are appended to `misses`, for the error message.
        """
        try:
            sizes = {unit: longest(estimator, unit, self.device) for unit in self.limits}
        except TooLargeError:
            return False
        if any(sizes[unit] > limit for unit, limit in self.limits.items()):
            self.misses.append(sizes)
            return False
        return True

    def cheapest(self, start: Estimator) -> Estimator | None:
        """Return the plan `start` with its cheapest clock or tolerance within `limits`, or None if there is none.

        The relative bias must be within `rtol`/2 if possible, and otherwise within `rtol`, or the least that any
        reaches.
        """
        options = []
        for estimator in self._variants(start):
            with contextlib.suppress(InputError, TooLargeError):
                self.backend.check(estimator.experiments)
                options.append(priced(estimator, Precision(self.rtol, 0.0), self.backend))
        # A bias of rtol/2 adds only 12% to the root mean square error. If nothing meets rtol, take what comes nearest.
        least = min((each.pricing.relative_bias for each in options), default=0)
        # `missed` is the fewest queries that passed a limit. Counting gates is slow, so longer circuits are not tried.
        missed = math.inf
        for allowed in self.rtol / 2, max(self.rtol, least):
            precise = [each for each in options if each.pricing.relative_bias <= allowed]
            for each in sorted(precise, key=lambda x: x.total("shots" if self.cost == "shots" else "queries")):
                if each.queries <= missed:
                    if self.fits(each.pricing.estimator):
                        return each.pricing.estimator
                    missed = each.queries
        return None

    def _variants(self, start: Estimator) -> Iterator[Estimator]:
        """Yield the plan `start`, and then its method with each other tolerance or clock that is worth trying.

        One that cannot be built, or whose inverter would warn of its accuracy, is left out.
        """
        yield start
        problem, method, clock = start.problem, start.method, clock_of(start)
        tolerances = [float(f"{min(self.rtol * share, 0.2):.2g}") for share in (2, 1, 0.5, 0.1, 0.01)]
        settings = []
        if isinstance(start.core, BlockMethod):
            settings = [(changed(method, BlockMethod, tolerance=x), start.clock) for x in tolerances if x >= 1e-9]
        elif clock is not None and clock.qubits and self.own_clock:
            kind = WalkClock if isinstance(clock, WalkClock) else Clock
            settings = [(method, kind(tolerance=x)) for x in tolerances if x >= 1e-9]
            # A clock that is too small for the whole range may still do at A's own eigenvalues.
            sizes, loose = range(max(2, clock.qubits - 4), clock.qubits), [max(tolerances[0], 1e-9)]
            if self.limits:
                loose.append(0.2)
            settings += [(method, kind(qubits, x)) for qubits in sizes for x in loose]
        for setting in settings:
            with contextlib.suppress(InputError, TooLargeError):
                found = estimator_for(problem, *setting)
                if not any(inverter.cautions() for inverter in found.inverters):
                    yield found

    def with_rounds(self, amplified: Estimator, free: bool) -> Estimator | None:
        """Return the amplified plan with a number of rounds that fits the limits, or None if one round is too long.

        If the rounds are `free`, they are the best that fit. Otherwise they are the plan's own, or as many as fit.
        """
        problem, method, clock = amplified.problem, amplified.method, amplified.clock

        def at(rounds: int) -> Estimator:
            return estimator_for(problem, changed(method, Amplified, rounds=rounds), clock)

        most = MAX_ROUNDS if free else rounds_of(method) or 0
        for unit, limit in self.limits.items():
            one, two = longest(at(1), unit, self.device), longest(at(2), unit, self.device)
            most = min(most, 1 + math.floor((limit - one) / (two - one))) if two > one else most
        if most >= 1 and free:
            inner = estimator_for(problem, amplified.core, clock)
            # Past the least queries, more rounds save few shots: each circuit is down to its fewest.
            most = best_rounds(inner, self.backend, self.rtol, most)
        while most > 1 and not self.fits(at(most)):
            most = min(most - 1, int(0.9 * most))
        return at(max(most, 1)) if self.fits(at(max(most, 1))) else None

    def refusal(self) -> InputError:
        """Return the error for a search in which nothing fitted. It names the least limits that would have done."""
        asked = " and ".join(f"max_{unit}={limit:g}" for unit, limit in self.limits.items())
        if not self.misses:
            return InputError(f"no method's circuits can be counted against {asked}. Use a smaller system.")
        least = min(self.misses, key=lambda sizes: max(sizes[unit] / limit for unit, limit in self.limits.items()))
        would = " and ".join(f"max_{unit}={math.ceil(max(least[unit], limit))}" for unit, limit in self.limits.items())
        return InputError(
            f"no method meets rtol={self.rtol:g} within {asked}. The least budget that would is {would}; or raise rtol."
        )


def best_rounds(inner: Estimator, backend: Backend, rtol: float, most: int = MAX_ROUNDS) -> int:
    """Return the rounds of amplitude amplification, from 1 to `most`, that reach `rtol` with the fewest uses of A.

    `inner` is the unamplified plan, and the shots are predicted from the exact probabilities of `backend`. The search
    is coarse, and prefers rounds for which the shots are few enough to run.
    """

    @cache
    def queries(rounds: int) -> tuple[float, float]:
        """Return a sort key: first the shots, if they are more than can be run, and then the total queries."""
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
