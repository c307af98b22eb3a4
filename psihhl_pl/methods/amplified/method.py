"""``Amplified``: which circuits stand for each of the wrapped method's, and how many shots they need."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from ...arrays import TINY
from ...errors import InputError
from ...experiments import Experiment
from ...problem.inputs import whole_number
from ...readouts.base import Readout
from ...readouts.share import Share
from ..base import Measured, changed, settings_of
from ..estimator import Estimator, Wrapper, estimator_for
from ..spectral import Spectral
from .circuits import AmplifiedExperiment, MarkedRung, Rung
from .formula import AmplifiedFormula, posteriors
from .ladder import AnglePosterior, enough_shots, rungs
from .pools import Estimation, Interference, Ladder, Pool, PostSelection, signal_rounds

MAX_ROUNDS = 10**8  # beyond which float64 no longer holds the deepest rung's phase to seven digits
_LEAST_KEPT = 10
_REMEDY = "Give ph.HHL(), ph.QSVT() or ph.Filter()."


@dataclass(frozen=True)
class Amplified(Wrapper):
    """``HHL``, ``QSVT`` or ``Filter`` under amplitude amplification, with at most ``rounds`` rounds in a circuit.

    ``m`` rounds run the circuit ``2m + 1`` times, and turn outcomes of probability ``sin²θ`` into ``sin²((2m+1)θ)``.
    The plan is a ladder of circuits from 0 rounds up, which gives θ by maximum likelihood (arXiv:1904.10246).

    For ``Overlap`` and ``Norm`` that is amplitude estimation, whose error falls as 1/queries. For the other
    quantities only the kept part of the state is amplified. That removes the cost of post-selection at about
    ``π/(4θ)`` rounds, and more rounds gain nothing. ``readout="auto"`` here means uncompute where that is valid.

    Give each circuit 30 shots or more. With fewer, the interval still holds, but may span several branches of the
    arcsine, and the result is then not ``reliable``.

    Args:
        method: the method to amplify. Its leaves are this one's too.
        rounds: a whole number from 0.

    Raises:
        InputError: if ``rounds`` is no such number, or ``method`` mixes its signals or keeps every shot already.

    >>> system = ph.examples.toy(8)
    >>> result = ph.estimate(system, ph.Overlap(), ph.Amplified(ph.HHL(), rounds=256), shots=1000, seed=0)
    >>> round(result.value, 2), round(result.stderr, 2), round(system.exact(ph.Overlap()), 2)
    (2.35, 0.01, 2.36)
    """

    rounds: int = field()

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "rounds", whole_number(self.rounds, "rounds", 0, MAX_ROUNDS))
        name = type(self.method).__name__
        if isinstance(self.method, Wrapper):
            raise InputError(f"Amplified cannot wrap {name}, which is a wrapper itself. {_REMEDY}")
        if isinstance(self.method, Spectral) or "alpha" in settings_of(self.method):
            raise InputError(f"{name} keeps most of its shots already, so there is nothing to amplify. {_REMEDY}")

    def wrap(self, inner: Estimator) -> Estimator:
        if inner.experiments[0].readout.squared and settings_of(self.method).get("readout") == "auto":
            # A round undoes the preparation of b anyway, and the swap test's noise would cost far more.
            inner = estimator_for(inner.problem, changed(self.method, readout="uncompute"), inner.clock)
        pools, stages = [], []
        for stage in inner.stages:
            circuits: list[Experiment] = []
            for plain in stage:
                pool, readouts = _pool(plain.readout, self.rounds)
                circuits += [AmplifiedExperiment(_name(plain.stage, each), each) for each in readouts]
                pools.append(pool)
            stages.append(tuple(circuits))
        formula = AmplifiedFormula(inner.formula.problem, inner.formula.layouts, inner.formula, tuple(pools))
        return AmplifiedEstimator(
            inner.problem, self, inner.core, inner.clock, tuple(stages), formula, inner.gains, inner.split, inner
        )


def _name(stage: str, rung: Rung) -> str:
    two_signs = isinstance(rung, MarkedRung) and len(rung.kind.scoring or ()) == 2
    marked = ("_plus" if rung.sign > 0 else "_minus") if isinstance(rung, MarkedRung) and two_signs else ""
    return f"{stage}{marked}_rounds{rung.rounds}"


def _pool(plain: Readout, rounds: int) -> tuple[Pool, list[Rung]]:
    kind, flags, width = type(plain), len(plain.preparation.keep), plain.extremes().shape[1]
    if plain.preparation.angle is not None or kind.scoring is None:
        raise InputError(f"Amplified needs stages with no angle, and one of the library's readouts. {_REMEDY}")
    fixed = plain.problem, plain.preparation, plain.basis

    def ladder(kind: type[Readout], depths: Sequence[int] = rungs(rounds)) -> list[Rung]:
        return [Rung(*fixed, kind=kind, rounds=depth) for depth in depths]

    # A circuit's last moment is its share of kept shots. That of a `Share` comes after one for each flag.
    kept = Ladder(flags, tuple(np.eye(width)[-1]))
    if not kind.scoring:
        return Estimation(rounds, width, (kept,), 0), ladder(Share)
    if plain.problem.is_amplitude:
        marked = [[MarkedRung(*fixed, kind=kind, rounds=m, sign=sign) for m in rungs(rounds)] for sign in kind.scoring]
        ladders = tuple(Ladder(0, tuple(each[0].coefficients)) for each in marked)
        # A method that keeps both values of the flag takes its scale from the share that it keeps.
        scaled = flags > 1 and not kind.interferes
        circuits: list[Rung] = [*chain(*marked), *ladder(Share) * scaled]
        return Estimation(rounds, width, ladders + (kept,) * scaled, 1), circuits
    if kind.interferes:
        return Interference(rounds, width, (kept,)), ladder(Share) + ladder(kind, signal_rounds(rounds))
    return PostSelection(rounds, width, (Ladder(width - 1),)), ladder(kind)


@dataclass(frozen=True, eq=False)
class AmplifiedEstimator(Estimator):
    formula: AmplifiedFormula = field()
    inner: Estimator

    @property
    def readout(self) -> str:
        return self.inner.readout

    @cached_property
    def within_stages(self) -> np.ndarray:
        # Each of a stage's pools gets the same, as the circuit that it stands for would have.
        shares, sizes = np.concatenate([pool.shares for pool in self.formula.pools]), list(map(len, self.stages))
        return shares / np.repeat(np.add.reduceat(shares, np.cumsum([0, *sizes[:-1]])), sizes)

    def _posteriors(self, measured: Measured) -> list[AnglePosterior]:
        pools = self.formula.each()
        return [each for pool, own in pools for each in posteriors(pool, measured.histograms[own], measured.sampled)]

    def _worth(self, measured: Measured, shots: np.ndarray) -> float:
        kept = shots * [each.weights[0] @ each.scores[:, -1] / each.total for each in measured.histograms]
        return min(pool.worth(kept[own]) for pool, own in self.formula.each())

    def trusts(self, measured: Measured) -> bool:
        worth = self._worth(measured, np.array([each.total for each in measured.histograms]))
        return worth >= _LEAST_KEPT and all(each.certain for each in self._posteriors(measured))

    def doubts(self, measured: Measured) -> list[str]:
        if all(each.consistent for each in self._posteriors(measured)):
            return []
        return [
            "the circuits with different numbers of rounds do not agree on one angle, as happens under a device's "
            "noise, so neither stderr nor the interval holds. Use fewer rounds."
        ]

    def most_shots(self, plain: float) -> float:
        """An upper bound on the shots that it needs, from one on the wrapped method's that took no account of θ."""
        pool = max(self.formula.pools, key=lambda each: len(each.ladders))
        floor = enough_shots(
            pool.rounds, [0.0], [self.within_stages.min() * len(rungs(pool.rounds)) / len(self.stages)], 0
        )
        return max(floor, plain * pool.worst_variance)

    def least_shots(self, exact: Measured) -> float:
        return self.shots_to_match(exact, self.within_stages / len(self.stages), 0.0)

    def shots_to_match(self, exact: Measured, shares: np.ndarray, wanted: float) -> float:
        parts = [shares[own][ladder].sum() for pool, own in self.formula.each() for ladder, _ in pool.marked()]
        rounds, angles = self.formula.pools[0].rounds, [each.angle for each in self._posteriors(exact)]
        least = 2.5 * _LEAST_KEPT / max(self._worth(exact, shares), TINY)
        return enough_shots(rounds, angles, parts, wanted, least)
