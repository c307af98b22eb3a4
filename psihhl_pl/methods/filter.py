"""The kernel filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
import numpy as np

from ..inverters.base import Inverter
from ..inverters.filter.inverter import NORM, KernelFilter
from ..inverters.phase_estimation.clock import AnyClock
from ..problem.problem import Problem
from ..problem.quantities import SolvedNorm, problem_of
from ..readouts.magnitude import Share
from ..tools.arrays import Array
from ..tools.inputs import is_traced
from .base import BlockMethod, Outputs, Pilot, ranged
from .experiments import Stage
from .signals import Signals

_PILOT_ROUNDS = 8
_PILOT_TOLERANCE = 0.1
_PILOT_SHOTS = 400  # the shots of each round
_ENOUGH_COUNTS = 16  # With this many shots both kept and lost, a round finds ‖x‖ within about 12%.


@dataclass(frozen=True)
class Filter(BlockMethod):
    """The kernel filter (arXiv:2406.12086), which keeps about half its shots at any κ, for about 11κ queries a shot.

    For a guess ``t`` of ``‖x‖``, it keeps the share ``p = t²/(t² + ‖x‖²)`` of its shots, which hold ``(p/t)·x``.
    It measures ``p`` too, so a bad guess costs shots but not correctness. ``b`` must be in A's range.

    Args:
        tolerance: the relative bias allowed. ``x`` gets half of it.
        norm: the guess ``t`` in your units. ``tune`` moves it. With ``None``, a run with shots finds it by a
            pilot on the device, and everything else takes it from the model. In the multilevel frame it is a guess of
            ``‖y‖``, where ``x = F·y``.

    Raises:
        InputError: unless ``0 < tolerance < 1`` and ``norm`` is ``None`` or above 0.

    >>> system = ph.LinearSystem(np.diag([1, 1e-3]), [1, 0])
    >>> result = ph.estimate(system, ph.Norm(), ph.Filter(), shots=30_000, seed=0)
    >>> round(result.value, 1), round(result.stderr, 3)
    (1.0, 0.005)
    """

    norm: Array = ranged(None, NORM)

    # This split applies where p needs a stage of its own. The Hadamard test is always the noisier stage, so the
    # variance is within 25% of the least.
    split = (0.8, 0.2)

    def stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        inverter = self._inverter(problem)
        if problem.degree == 2 or problem.sign_known:
            return {"filter": Stage(inverter, "uncompute", keep=(0, 1))}
        return {"filter": Stage(inverter, "hadamard"), "share": Stage(inverter, Share, keep=(0, 1))}

    def combine(self, signals: Signals) -> Array:
        share = signals.positive(signals.kept("share" if "share" in signals else "filter"))
        signal = signals["filter"] / share**signals.degree
        signals.report("share", share)
        if signals.degree == 2:
            signals.positive(signal[-1])  # Shots at flag 0 are kept too, but tell nothing of x.
            return signal
        size = (1 / share - 1) / signals.gain("filter") ** 2
        signals.report("size", size)
        if "share" not in signals:
            signals.report("excess", size / jnp.square(signal))
        return signal

    def error(self, inverters: Sequence[Inverter], measured: Outputs) -> float:
        [inverter] = inverters
        assert isinstance(inverter, KernelFilter)
        error = inverter.error(measured.limit("share", -1))
        if "excess" not in measured.outputs:
            return error
        # The bound on b†x is relative to itself, but the residue is relative to ‖x‖, which may be larger.
        kappa = inverter.embedding.spectrum.kappa
        return error * math.sqrt(np.clip(measured.limit("excess", +1), 1, (kappa + 1) ** 2 / (4 * kappa)))

    def settled(self, problem: Problem, pilot: Pilot | None) -> Self:
        if self.norm is not None:
            return self
        inverter = KernelFilter(problem.system, tolerance=self.tolerance)
        inverter.check()
        low, high = inverter.norms
        if pilot is not None:
            return self._piloted(problem, pilot, low, high)
        if problem.has_model:
            return replace(self, norm=inverter.modelled_guess() * inverter.unit)
        return replace(self, norm=math.sqrt(low) * math.sqrt(high))

    def effective(self, problem: Problem) -> Self:
        """Return the filter with ``norm``, its guess of ``‖x‖``, moved just inside the bounds that ``problem`` gives.

        The tuner starts there, since outside those bounds the variance does not change with ``norm``.
        """
        low, high = KernelFilter(problem.system).norms
        return replace(self, norm=min(max(self.norm, low * (1 + 1e-9)), high * (1 - 1e-9)))

    def _piloted(self, problem: Problem, pilot: Pilot, low: float, high: float) -> Self:
        """Return the filter with `norm`, its guess of ‖x‖, found between `low` and `high` by short runs of `pilot`.

        The search starts at their geometric mean. Each run's rate of post-selection either locates ‖x‖, or shows in
        which direction to move the guess.
        """
        shots = _PILOT_SHOTS if pilot.budget is None else min(_PILOT_SHOTS, pilot.budget // _PILOT_ROUNDS)
        norm, plain = math.sqrt(low) * math.sqrt(high), problem_of(problem.system, SolvedNorm())
        for _ in range(_PILOT_ROUNDS if shots >= len(plain.bases) and high > low else 0):
            kept = shots * pilot(plain, Filter(_PILOT_TOLERANCE, norm), shots).outputs["share"].item()
            last, norm = norm, float(np.clip(norm * math.sqrt((shots - kept + 0.5) / (kept + 0.5)), low, high))
            if norm == last or min(kept, shots - kept) >= min(_ENOUGH_COUNTS, shots / 4):
                break
        return replace(self, norm=norm)

    def _inverter(self, problem: Problem) -> KernelFilter:
        """Return the `KernelFilter` that prepares x for `problem`, at this method's tolerance and guess of ‖x‖.

        If the noiseless model shows that the guess is far too small, the filter is made deeper to keep the tolerance.
        """
        inverter = KernelFilter(problem.system, tolerance=self.tolerance)
        inverter.check()
        guess = inverter.guess(self.norm)
        if is_traced(guess):
            return inverter.at(guess)
        inverter = inverter.at(float(guess))
        # The residue weighs more as fewer shots are kept, so a guess that the model knows to be far too small is
        # filtered deeper.
        shortfall = inverter.modelled_guess() / inverter.parameter if problem.has_model else 1
        return replace(inverter, shortfall=max(inverter.shortfall, 2.0 ** math.ceil(math.log2(shortfall))))
