"""``Amplified``: which circuits stand for each of the wrapped method's, and how many shots they need."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from ...errors import InputError
from ...readouts.base import Readout
from ...readouts.magnitude import Share
from ...readouts.outcomes import LEAST_KEPT, SURELY_KEPT
from ...tools.arrays import TINY
from ...tools.inputs import whole_number
from ..balanced import Balanced
from ..estimator import Estimator, Measured, Review, Wrapper, estimator_for
from ..experiments import Experiment
from ..hhl import HHL
from ..pool import pools_within
from ..psihhl import PsiHHL
from ..spectral import Spectral
from .circuits import MarkedRung, Rung
from .ladder import enough_shots, rungs
from .pools import Estimation, Interference, Ladder, Ladders, PostSelection, signal_rounds

MAX_ROUNDS = 10**8  # With more rounds, float64 no longer holds the deepest rung's phase to seven digits.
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
        method: the method to amplify. Its parameters keep their gradients, and ``tune`` still moves them.
        rounds: the rounds of the deepest circuit, a whole number from 0 up.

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
        if isinstance(self.method, Spectral | PsiHHL | Balanced):
            raise InputError(f"{name} keeps most of its shots already, so there is nothing to amplify. {_REMEDY}")

    def wrap(self, inner: Estimator) -> Estimator:
        if inner.experiments[0].readout.squared and isinstance(self.method, HHL) and self.method.readout == "auto":
            # A round undoes the preparation of b anyway, and the swap test's noise would cost far more.
            inner = estimator_for(inner.problem, replace(self.method, readout="uncompute"), inner.clock)
        return inner.pooled(lambda pool: _ladders(pool.circuits[0], self.rounds))

    def review(self, measured: Measured) -> Review:
        pools, shots = _pools(measured.estimator), np.array([each.total for each in measured.histograms])
        angles = [each for pool in pools for each in pool.posteriors(measured.histograms, measured.sampled)]
        enough = not measured.sampled or (
            _fewest_kept(measured, shots) >= LEAST_KEPT and all(x.certain for x in angles)
        )
        if all(each.consistent for each in angles):
            return Review(enough=enough)
        doubt = (
            "the circuits with different numbers of rounds do not agree on one angle, as happens under a device's "
            "noise, so neither stderr nor the interval holds. Use fewer rounds."
        )
        return Review(enough=enough, doubts=(doubt,))

    def shots_to_match(self, estimator: Estimator, exact: Measured | None, shares: np.ndarray, wanted: float) -> float:
        pools = _pools(estimator)
        parts = [shares[pool.circuits][ladder].sum() for pool in pools for ladder, _ in pool.marked()]
        if exact is None:
            return max(wanted, enough_shots(self.rounds, [0.0], [min(parts)], 0))
        angles = [each.angle for pool in pools for each in pool.posteriors(exact.histograms, False)]
        return enough_shots(self.rounds, angles, parts, wanted, SURELY_KEPT / max(_fewest_kept(exact, shares), TINY))


def _rung_experiment(plain: Experiment, rung: Rung) -> Experiment:
    """Return the experiment that runs `rung`, an amplified version of the readout of the experiment `plain`.

    Its name is that of `plain`'s stage with the number of rounds, and the amplified sign if there are two.
    """
    sign = ""
    if isinstance(rung, MarkedRung) and len(rung.kind.scoring or ()) == 2:
        sign = "_plus" if rung.sign > 0 else "_minus"
    return Experiment(f"{plain.stage}{sign}_rounds{rung.rounds}", rung)


def _ladders(experiment: Experiment, rounds: int) -> Ladders:
    """Return the amplified circuits, of up to `rounds` rounds, that replace one unamplified `experiment`.

    They come as a pool, which turns their outcomes into the averages that `experiment` would give. Raise InputError if
    its ancilla has a mixing rotation, or its readout cannot be amplified.
    """
    plain = experiment.readout
    kind, flags, width = type(plain), len(plain.preparation.keep), plain.extremes().shape[1]
    if plain.preparation.angle is not None or kind.scoring is None:
        raise InputError(f"Amplified needs stages with no angle, and one of the library's readouts. {_REMEDY}")
    fixed = plain.problem, plain.preparation, plain.basis

    def circuits(kind: type[Readout], depths: Sequence[int] = rungs(rounds)) -> list[Experiment]:
        return [_rung_experiment(experiment, Rung(*fixed, kind=kind, rounds=depth)) for depth in depths]

    # A circuit's last moment is its share of kept shots. That of a `Share` comes after one for each flag.
    kept = Ladder(flags, tuple(np.eye(width)[-1]))
    if not kind.scoring:
        return Estimation(circuits(Share), rounds=rounds, width=width, ladders=(kept,), start=0)
    if plain.problem.is_amplitude:
        marked = [[MarkedRung(*fixed, kind=kind, rounds=m, sign=sign) for m in rungs(rounds)] for sign in kind.scoring]
        members = [_rung_experiment(experiment, rung) for rung in chain(*marked)]
        ladders = tuple(Ladder(0, tuple(each[0].coefficients)) for each in marked)
        if flags > 1 and not kind.interferes:
            # A method that keeps both values of the flag takes its scale from the share that it keeps.
            members, ladders = members + circuits(Share), (*ladders, kept)
        return Estimation(members, rounds=rounds, width=width, ladders=ladders, start=1)
    if kind.interferes:
        members = circuits(Share) + circuits(kind, signal_rounds(rounds))
        return Interference(members, rounds=rounds, width=width, ladders=(kept,))
    return PostSelection(circuits(kind), rounds=rounds, width=width, ladders=(Ladder(width - 1),))


def _pools(estimator: Estimator) -> list[Ladders]:
    return [pool for pool in pools_within(estimator.pools) if isinstance(pool, Ladders)]


def _fewest_kept(measured: Measured, shots: np.ndarray) -> float:
    """Return the fewest post-selected shots behind the averages of any one amplified circuit's replacement.

    Each circuit gets its entry of `shots`, and keeps the share that it kept in the run `measured`. The result is
    infinite if everything comes from amplitude estimation, which needs no post-selected shots.
    """
    kept = shots * [each.weights[0] @ each.scores[:, -1] / each.total for each in measured.histograms]
    return min(pool.worth(kept[pool.circuits]) for pool in _pools(measured.estimator))
