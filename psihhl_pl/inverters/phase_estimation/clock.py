"""The two clocks that users choose between."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...errors import InputError, TooLargeError
from ...operators.spectrum import Spectrum
from ...tools.inputs import number_between, whole_number
from ...tools.limits import MAX_CLOCK_QUBITS
from .fit import fit, least_qubits, meets
from .schedule import Schedule


def _checked_qubits(qubits: object) -> int:
    qubits = whole_number(qubits, "the clock's qubits", 1, np.inf)
    if qubits > MAX_CLOCK_QUBITS:
        raise TooLargeError(
            f"a clock of {qubits} qubits is finer than float64 can drive. Use {MAX_CLOCK_QUBITS} at most."
        )
    return qubits


@dataclass(frozen=True)
class Clock:
    """The default clock: a Kaiser window, and a rotation table fitted from the bounds and signs alone.

    Args:
        qubits: the clock's size; by default the fewest that meet ``tolerance``. Extra qubits raise ``C_max``
            from 0.85 towards 1 times the smallest eigenvalue, which saves shots.
        tolerance: the relative bias allowed, from 1e-9 up. Each ``1/λ`` gets half of it, so that it also
            holds for a quantity that is quadratic in ``x``.

    >>> ph.estimate(ph.LinearSystem([[1, 0], [0, 30]]), ph.Overlap(), ph.HHL()).clock
    Clock(qubits=8, tolerance=0.001)
    """

    qubits: int | None = None
    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        if self.qubits is not None:
            object.__setattr__(self, "qubits", _checked_qubits(self.qubits))
        object.__setattr__(self, "tolerance", number_between(self.tolerance, "tolerance", 0.999999e-9, 1))

    def _schedule(self, spectrum: Spectrum) -> Schedule:
        # Rounding κ up to one of 32 values an octave lets nearby systems share a fit.
        kappa = 2 ** (np.ceil(32 * np.log2(min(spectrum.kappa, 1e300)) - 1e-9) / 32)
        sizes = range(least_qubits(kappa, spectrum.signed), MAX_CLOCK_QUBITS + 1)
        for qubits in [self.qubits] if self.qubits else sizes:
            schedule, error = fit(qubits, float(kappa), spectrum.signed, spectrum.singular, self.tolerance)
            if self.qubits or meets(error, self.tolerance):
                return replace(schedule, top=schedule.bottom * spectrum.kappa)
        raise TooLargeError(
            f"κ = {spectrum.kappa:.3g} needs a clock of more than {MAX_CLOCK_QUBITS} qubits for a tolerance of "
            f"{self.tolerance:g}. Precondition or regularise A, or raise the tolerance."
        )


@dataclass(frozen=True)
class TextbookClock:
    """The clock of arXiv:2407.21641: Hadamards, ``r_k = clip(C/λ_k)``, ``r_0 = 0`` and ``C_max = λ_min``.

    It is exact only for eigenvalues that fall on its bins, and warns when its bias passes 1%.

    Args:
        qubits: the clock's size. It has ``T = 2**qubits`` bins.
        time: ``t`` of ``exp(iAt)``, in the units of ``1/A``. By default the largest eigenvalue in size lands
            on bin ``T/2``, or ``T/4`` if A has both signs.

    >>> system = ph.LinearSystem([[1, 0], [0, 0.25]])
    >>> round(ph.estimate(system, ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(3)).value, 12)
    5.0
    """

    qubits: int
    time: float | None = None
    tolerance: ClassVar[float] = 0.02

    def __post_init__(self) -> None:
        object.__setattr__(self, "qubits", _checked_qubits(self.qubits))
        if self.time is not None:
            object.__setattr__(self, "time", number_between(self.time, "time", 0, np.inf))

    def _schedule(self, spectrum: Spectrum) -> Schedule:
        turns = (0.25 if spectrum.signed else 0.5) if self.time is None else self.time * spectrum.high / (2 * np.pi)
        if not 1e-12 < turns < 1e6:
            raise InputError(
                f"time={self.time:g} turns the largest eigenvalue's phase {turns:.3g} times. Give a time under "
                f"2π/λ_max = {2 * np.pi / spectrum.high:.3g} but of that size, or leave it out."
            )
        top = turns * 2**self.qubits
        bottom = top / spectrum.kappa
        # √(1 − r²) would magnify rounding in an eigenvalue that is meant to be on a bin.
        constant = round(bottom) if abs(bottom - round(bottom)) < 1e-12 * bottom else bottom
        return Schedule(self.qubits, 0.0, spectrum.signed, bottom, top, float(constant))


AnyClock = Clock | TextbookClock


def as_clock(clock: object) -> AnyClock:
    if clock is None:
        return Clock()
    if not isinstance(clock, AnyClock):
        raise InputError(f"clock is {clock!r}. Give ph.Clock(), ph.Clock(qubits) or ph.TextbookClock(qubits).")
    return clock


def sized(clock: AnyClock, spectrum: Spectrum) -> AnyClock:
    """`clock` with its qubits filled in."""
    return replace(clock, qubits=clock._schedule(spectrum).qubits)
