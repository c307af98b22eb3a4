"""The clocks that users choose between."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...errors import InputError, TooLargeError
from ...operators.encoding import Encoding
from ...problem.embedding import Embedding
from ...problem.system import LinearSystem, walks_by_default
from ...spectra.evolution import Evolution
from ...spectra.spectrum import Spectrum
from ...tools.inputs import number_between, whole_number
from ...tools.limits import MAX_CLOCK_QUBITS, MAX_WALK_QUBITS
from .fit import fit, least_qubits, meets
from .schedule import Schedule
from .walk import Walk, WalkSchedule, fewest_qubits, fit_walk, most_qubits


def _checked_qubits(qubits: object, most: int = MAX_CLOCK_QUBITS) -> int:
    qubits = whole_number(qubits, "the clock's qubits", 1, np.inf)
    if qubits > most:
        raise TooLargeError(f"a clock of {qubits} qubits is finer than float64 can drive. Use {most} at most.")
    return qubits


@dataclass(frozen=True)
class FittedClock:
    """The base of the clocks that start in a Kaiser window and fit their rotation table to a `tolerance`."""

    qubits: int | None = None
    tolerance: float = 1e-3

    _most_qubits: ClassVar[int] = MAX_CLOCK_QUBITS

    def __post_init__(self) -> None:
        if self.qubits is not None:
            object.__setattr__(self, "qubits", _checked_qubits(self.qubits, self._most_qubits))
        object.__setattr__(self, "tolerance", number_between(self.tolerance, "tolerance", 0.999999e-9, 1))

    def _too_long(self, spectrum: Spectrum, most: int = MAX_CLOCK_QUBITS) -> TooLargeError:
        return TooLargeError(
            f"κ = {spectrum.kappa:.3g} needs a clock of more than {most} qubits for a tolerance of "
            f"{self.tolerance:g}. Lower κ with a better preconditioner or by regularising A, or raise the tolerance."
        )


@dataclass(frozen=True)
class Clock(FittedClock):
    """The default clock: a Kaiser window, and a rotation table fitted from the bounds and signs alone.

    Args:
        qubits: the clock's size; by default the fewest that meet ``tolerance``. Extra qubits raise ``C_max``
            from 0.85 towards 1 times the smallest eigenvalue, which saves shots.
        tolerance: the relative bias allowed, from 1e-9 up. Each ``1/λ`` gets half of it, so that it also
            holds for a quantity that is quadratic in ``x``.

    Raises:
        InputError: if ``qubits`` is not a positive whole number, or ``tolerance`` is out of range.
        TooLargeError: if ``qubits`` is more than float64 can drive.

    >>> ph.estimate(ph.LinearSystem([[1, 0], [0, 30]]), ph.Overlap(), ph.HHL()).clock
    Clock(qubits=8, tolerance=0.001)
    """

    def _schedule(self, spectrum: Spectrum) -> Schedule:
        # Rounding κ up to one of 32 values an octave lets nearby systems share a fit.
        kappa = 2 ** (np.ceil(32 * np.log2(min(spectrum.kappa, 1e300)) - 1e-9) / 32)
        sizes = range(least_qubits(kappa, spectrum.signed), MAX_CLOCK_QUBITS + 1)
        for qubits in [self.qubits] if self.qubits else sizes:
            schedule, error = fit(qubits, float(kappa), spectrum.signed, spectrum.singular, self.tolerance)
            if self.qubits or meets(error, self.tolerance):
                return replace(schedule, top=schedule.bottom * spectrum.kappa)
        raise self._too_long(spectrum)


@dataclass(frozen=True)
class WalkClock(FittedClock):
    """A clock that estimates the phases of the block encoding's walk. It uses A only through queries.

    It is the default for an ``operators.Operator``, and gives a plain matrix the gates of ``operators.encode``. Where
    A's least eigenvalue is at the edge of its encoding, as a Laplacian's is, a shot takes about √κ queries, not κ.

    Args:
        qubits: the clock's size; by default the fewest that meet ``tolerance`` with ``C_max`` at 0.6 times the smallest
            eigenvalue. Extra qubits raise that towards 1, which saves shots.
        tolerance: the relative bias allowed, from 1e-9 up.

    Raises:
        InputError: if ``qubits`` is not a positive whole number, or ``tolerance`` is out of range.
        TooLargeError: if ``qubits`` is more than float64 can drive.

    >>> ph.estimate(ph.LinearSystem(ph.operators.Laplacian(15)), ph.Overlap(), ph.HHL()).clock
    WalkClock(qubits=7, tolerance=0.001)
    """

    _most_qubits = MAX_WALK_QUBITS

    def _schedule(self, spectrum: Spectrum, encoding: Encoding) -> Schedule:
        radius = encoding.normalisation / spectrum.high
        edge = encoding.edge / spectrum.high
        scaled = Spectrum(1 / spectrum.kappa, 1.0, spectrum.signed, spectrum.singular)
        most = most_qubits(scaled, edge, radius)
        if self.qubits:
            _checked_qubits(self.qubits, most)
        for qubits in [self.qubits] if self.qubits else range(fewest_qubits(scaled, edge, radius), most + 1):
            schedule, error = fit_walk(qubits, scaled, edge, radius, self.tolerance)
            if self.qubits or meets(error, self.tolerance):
                return schedule
        raise self._too_long(spectrum, most)


@dataclass(frozen=True)
class TextbookClock:
    """The clock of arXiv:2407.21641: Hadamards, ``r_k = clip(C/λ_k)``, ``r_0 = 0`` and ``C_max = λ_min``.

    It is exact only for eigenvalues that fall on its bins. ``estimate`` warns when its bias passes 1%.

    Args:
        qubits: the clock's size. It has ``T = 2**qubits`` bins.
        time: ``t`` of ``exp(iAt)``, in the units of ``1/A``. By default the largest eigenvalue in size lands
            on bin ``T/2``, or ``T/4`` if A has both signs.

    Raises:
        InputError: if ``qubits`` is not a positive whole number, or ``time`` is not a positive number.
        TooLargeError: if ``qubits`` is more than float64 can drive.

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


AnyClock = Clock | TextbookClock | WalkClock


def as_clock(clock: object, system: LinearSystem | None = None) -> AnyClock:
    """Return `clock` after checking its type, or the default clock of the `system` if `clock` is None."""
    if clock is None:
        return WalkClock() if isinstance(system, LinearSystem) and walks_by_default(system) else Clock()
    if not isinstance(clock, AnyClock):
        raise InputError(
            f"clock is {clock!r}. Give ph.Clock(), ph.Clock(qubits), ph.WalkClock() or ph.TextbookClock(qubits)."
        )
    return clock


def schedule_of(clock: AnyClock, embedding: Embedding) -> Schedule:
    """Return the size, window and rotation table that the clock takes for the embedding's spectrum."""
    if isinstance(clock, WalkClock):
        return clock._schedule(embedding.spectrum, embedding.oracle.shifted_encoding)
    return clock._schedule(embedding.spectrum)


def evolution_of(clock: AnyClock, embedding: Embedding) -> Evolution:
    """Return the unitary whose phases the clock estimates: the walk of a block encoding, or exp(iAt)."""
    oracle, schedule = embedding.oracle, schedule_of(clock, embedding)
    if isinstance(schedule, WalkSchedule):
        return Walk(oracle.eigenbasis, 1.0, oracle.notes(oracle.shifted_encoding), embedding, schedule)
    return oracle.evolution(schedule.time, clock.tolerance)


def sized(clock: AnyClock, embedding: Embedding) -> AnyClock:
    """Return the clock with its number of qubits filled in."""
    return replace(clock, qubits=schedule_of(clock, embedding).qubits)
