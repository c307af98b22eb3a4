"""The four methods.

A signal is ⟨reference|·⟩ of a stage's kept state for an overlap, and ⟨·|op|·⟩ for an expectation value.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..problem.inputs import is_traced
from ..problem.quantities import Target
from ..templates.readouts import Readout, Stage
from .base import Method, Signals


@dataclass(frozen=True)
class HHL(Method):
    """Plain HHL, the baseline: keep ancilla 1, which holds ``|r⟩ = C·A⁻¹|b⟩`` with ``C = γ·C_max``.

    ``readout`` is ``"swap"``, ``"uncompute"``, ``"hadamard"``, or ``"auto"``: swap where the sign is known,
    else Hadamard. ``Expectation`` and ``Norm`` need none.

    >>> ph.HHL(readout="uncompute")
    HHL(gamma=1.0, readout='uncompute')
    """

    gamma: Any = 1.0
    readout: str = "auto"

    def _stages(self, target: Target) -> tuple[Stage, ...]:
        return ("hhl",)

    @staticmethod
    def _overlap(signals: Signals, alpha: Any) -> Any:
        return signals["hhl"]

    _expectation = _overlap


@dataclass(frozen=True)
class PsiHHL(Method):
    """Psi-HHL (arXiv:2407.21641): measure the wrong signal ``W`` and the mixed one ``m``, and subtract.

    An overlap is ``(m − W sin α)/cos α``. An expectation value is
    ``(⟨m|op|m⟩ + sin²α ⟨w|op|w⟩ − 2 sin α Re⟨w|op|m⟩)/cos²α``. At α = 0 only HHL₂ runs, and is plain HHL.

    ``split`` holds the shots' shares of HHL₁, HHL₂ and, for ``Expectation`` and ``Norm``, the cross term.
    ``None`` is equal shares, as in the paper, and ``"optimal"`` the best ones.

    >>> ph.PsiHHL(alpha=0.3, split=(1, 3))
    PsiHHL(alpha=0.3, gamma=1.0, split=(0.25, 0.75), readout='auto')
    """

    alpha: Any = math.pi / 3
    gamma: Any = 1.0
    split: Any = None
    readout: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_traced(self.split):
            object.__setattr__(self, "split", tuple(self.split))
        elif not (self.split is None or (isinstance(self.split, str) and self.split == "optimal")):
            object.__setattr__(self, "split", _shares(self.split))

    def _stages(self, target: Target) -> tuple[Stage, ...]:
        stages: tuple[Stage, ...] = ("hhl1", "hhl2") if target.linear else ("hhl1", "hhl2", "cross_term")
        if isinstance(self.split, tuple) and len(self.split) != len(stages):
            raise InputError(
                f"split has {len(self.split)} shares, but this quantity takes {len(stages)} stages: "
                f'{", ".join(stages)}. Give a share for each, or split="optimal".'
            )
        return stages if self._mixes else ("hhl2",)

    @staticmethod
    def _overlap(signals: Signals, alpha: Any) -> Any:
        return (signals["hhl2"] - jnp.sin(alpha) * signals.get("hhl1", 0)) / jnp.cos(alpha)

    @staticmethod
    def _expectation(signals: Signals, alpha: Any) -> Any:
        wrong, cross, sine = signals.get("hhl1", 0), signals.get("cross_term", 0), jnp.sin(alpha)
        return (signals["hhl2"] + sine**2 * wrong - 2 * sine * cross) / jnp.cos(alpha) ** 2


def _shares(split: Any) -> tuple[float, ...]:
    try:
        shares = np.asarray(split, float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    if shares.shape not in ((2,), (3,)) or not (np.isfinite(shares) & (shares > 0)).all():
        raise InputError(f'split is {split!r}. Give None, "optimal", or a positive share for each of 2 or 3 stages.')
    total = shares.sum()
    return tuple((shares if abs(total - 1) < 1e-12 else shares / total).tolist())


@dataclass(frozen=True)
class Balanced(Method):
    """HHL₂ alone, keeping both ancilla outcomes: ``s = m cos α − n sin α``, where ``n = W cos α − s sin α``.

    It answers ``Overlap`` only. ``n`` can be negative, so a magnitude readout is refused unless the rotation
    table or the measured ``|n|`` rules that out. At α = 0 it is plain HHL.

    >>> round(ph.estimate(ph.examples.toy(3), ph.Overlap(), ph.Balanced(), clock=ph.TextbookClock(3)).value, 6)
    1.120133
    """

    alpha: Any = math.pi / 6
    gamma: Any = 1.0
    readout: str = "auto"

    def _stages(self, target: Target) -> tuple[Stage, ...]:
        if target.kind != "overlap":
            raise InputError("Balanced answers only Overlap. Use PsiHHL or HHL for this quantity.")
        return ("balanced",) if self._mixes else ("hhl",)

    @staticmethod
    def _overlap(signals: Signals, alpha: Any) -> Any:
        if "hhl" in signals:
            return signals["hhl"]
        n, m = jnp.split(signals["balanced"], 2, axis=-1)
        return m * jnp.cos(alpha) - n * jnp.sin(alpha)

    @staticmethod
    def _sign_margin(signals: Signals, alpha: Any) -> Any:
        # n is never under −sin α.
        return signals["balanced"][0, 0] ** 2 - jnp.sin(alpha) ** 2 if "balanced" in signals else jnp.ones(())


@dataclass(frozen=True)
class Spectral(Method):
    """Phase estimation alone: ``s`` is the mean of the rotation table over the measured bins.

    It answers ``Overlap()`` for Hermitian A, with no ancilla and no discarded shot, but leaves no state ``|x⟩``.

    >>> round(ph.estimate(ph.examples.toy(3), ph.Overlap(), ph.Spectral(), clock=ph.TextbookClock(3)).value, 6)
    1.120133
    """

    def _stages(self, target: Target) -> tuple[Stage, ...]:
        if not target.on_b:
            raise InputError("Spectral answers only Overlap(), b†x, and only for Hermitian A. Use PsiHHL or HHL.")
        return ("spectral",)

    def _readout(self, target: Target) -> Readout:
        return "clock"

    @staticmethod
    def _overlap(signals: Signals, alpha: Any) -> Any:
        return signals["spectral"]


def candidates() -> list[Method]:
    """One start for each method and readout, the simplest circuits first. Some may not answer a question."""
    readouts = ("swap", "uncompute", "hadamard")
    return [*(kind(readout=readout) for kind in (HHL, PsiHHL, Balanced) for readout in readouts), Spectral()]


def paper_settings() -> list[Method]:
    return [PsiHHL(math.radians(degrees)) for degrees in (60, 70, 80)]


METHODS: dict[str, Any] = {kind.__name__: kind for kind in (HHL, PsiHHL, Balanced, Spectral)}
