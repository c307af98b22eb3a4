"""HHL's inverter, and how far it is from 1/λ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...errors import TooLargeError
from ...gates.operation import Gate
from ...spectra.evolution import Evolution
from ...tools.arrays import Array
from ...tools.display import say_once
from ...tools.limits import MAX_CLOCK_QUBITS
from ..base import Inverter, Simulation
from . import parts
from .clock import AnyClock, Clock, FittedClock, TextbookClock, as_clock, evolution_of, schedule_of
from .fit import meets
from .operations import HHL, HHL1, HHL2
from .schedule import RIPPLE, Schedule, rotation_tables
from .shortcut import Shortcut

_SLOW_QUBITS = 25  # a simulation of this many qubits takes seconds


@dataclass(frozen=True)
class PhaseEstimation(Inverter):
    """HHL's inverter: phase estimation, a rotation by ``C/λ``, and the inverse of phase estimation.

    Its flag is HHL's ancilla and its work wires are the clock, and then any of a walk's block encoding. With ``C =
    γ·C_max`` it leaves ``|r⟩ = C·A⁻¹|b⟩`` and ``|w⟩ = √(1 − C²A⁻²)|b⟩``.

    Args:
        system: the ``LinearSystem``.
        parameter: the scaling γ = C/C_max, with ``0 < γ ≤ 1``.
        clock: a ``Clock``, ``WalkClock`` or ``TextbookClock``. ``None`` is the system's default clock.

    Raises:
        InputError: if ``clock`` is not a clock.

    >>> inverter = ph.PhaseEstimation(ph.examples.toy(3), 0.5, ph.TextbookClock(3))
    >>> inverter.work, inverter.gain, round(inverter.queries)
    (3, 0.5, 44)
    """

    clock: AnyClock = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        object.__setattr__(self, "clock", as_clock(self.clock, self.system))

    @cached_property
    def schedule(self) -> Schedule:
        return schedule_of(self.clock, self.embedding)

    @cached_property
    def _evolution(self) -> Evolution:
        return evolution_of(self.clock, self.embedding)

    @property
    def work(self) -> int:
        return self.schedule.qubits + self._evolution.work

    @property
    def gain(self) -> Array:
        return self.parameter * (self.schedule.constant / self.schedule.bottom)

    @property
    def queries(self) -> float:
        return 2 * (self.schedule.size - 1) * self._evolution.time

    @property
    def room(self) -> float:
        return min(self.parameter, 1 - self.parameter)

    def gates(self, wires: Sequence[int], control: Sequence[int] = ()) -> list[Gate]:
        if control:
            return parts.inversion(self.parameter, wires, self.embedding, self.clock, control)
        return [HHL(self.parameter, self.system, wires, self.clock)]

    def mixed(self, wires: Sequence[int], angle: Array | None, keep: tuple[int, ...]) -> list[Gate]:
        # The same gates under the paper's names. HHL2 takes no angle outside the paper's range.
        if angle is None and keep == (0,):
            return [HHL1(self.parameter, self.system, wires, self.clock)]
        if angle is not None and not (isinstance(angle, float) and not 0 <= angle < np.pi / 2):
            return [HHL2(angle, self.parameter, self.system, wires, self.clock)]
        return super().mixed(wires, angle, keep)

    def estimation(self, wires: Sequence[int]) -> Gate:
        """Return phase estimation alone, as one gate on ``wires``: the clock's and then the system's."""
        return parts.FillClock(wires=wires, embedding=self.embedding, clock=self.clock)

    def response(self, ratios: np.ndarray, order: int = 0) -> Array:
        return self.schedule.mean_tables(ratios, self.parameter, order)

    def simulate(self, simulation: Simulation, order: int = 0) -> np.ndarray:
        if 1 + self.schedule.qubits + self.embedding.qubits >= _SLOW_QUBITS and self.embedding.model:
            say_once('This state is slow to simulate. device="model" gives the same numbers much sooner.')
        return self._shortcut(simulation).amplitudes(self.parameter, order)

    @property
    def simulable(self) -> bool:
        return self._evolution.eigenbasis is not None

    def check_simulation(self, simulation: Simulation, flag: bool = True) -> None:
        embedding, clock = self.embedding, self.schedule.qubits
        qubits, kappa = int(flag) + clock + embedding.qubits, embedding.spectrum.kappa
        remedy = f'Use device="model", which holds no state vector, or a smaller clock, or {embedding.remedy}.'
        simulation.check_size(
            qubits,
            self.schedule.size,
            f"simulating {qubits} qubits ({clock} for the clock, at κ = {kappa:.3g}) on {simulation.name}",
            remedy if embedding.model else "Use a smaller system or clock.",
        )

    def _shortcut(self, simulation: Simulation) -> Shortcut:
        key = self.embedding, self.clock
        return simulation.remembered(key, lambda: Shortcut(self.embedding, self.schedule, self._evolution, simulation))

    def _kernel(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the clock values that each eigenvalue can give, their probabilities for b, and the rotation there."""
        embedding = self.embedding
        bins, weights, entries = self.schedule.response(embedding.modes.ratios)
        return bins, np.abs(embedding.in_eigenbasis(self.start)[:, None]) ** 2 * weights, entries

    def bins(self, simulation: Simulation | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the clock's bins after phase estimation of ``b``, and their probabilities.

        If ``simulation`` is None, they come from the closed form.
        """
        size = self.schedule.size
        if simulation is None:
            bins, weights, _ = self._kernel()
        else:
            bins, weights = np.arange(size), self._shortcut(simulation).bin_probabilities()
        if self.schedule.mirrored:
            bins, weights = np.r_[bins, -bins % size], np.r_[weights, weights] / 2
        bins, index = np.unique(bins.ravel(), return_inverse=True)
        return bins, np.bincount(index, weights.ravel())

    @property
    def _diagonalised(self) -> bool:
        return self._evolution.diagonalised

    def flag_probability(self, angle: float, simulation: Simulation | None) -> float:
        """Return the probability that the ancilla is 1 after ``RY(2·angle)``, whatever the clock shows."""
        if simulation is None:
            _, weights, entries = self._kernel()
            wrong, right = rotation_tables(entries, self.parameter)
        elif (shortcut := self._shortcut(simulation)).is_large:
            weights, (wrong, right) = (
                shortcut.bin_probabilities(),
                rotation_tables(self.schedule.table(), self.parameter),
            )
        else:
            weights, (wrong, right) = np.ones(()), shortcut.final(self.parameter)
        return float((weights * np.abs(np.sin(angle) * wrong + np.cos(angle) * right) ** 2).sum())

    def _clock_error(self) -> float:
        """Return the largest relative error in 1/λ that the finite clock causes.

        It is taken at A's eigenvalues if all are known, and over the whole range of the bounds if not or if the user
        gave them.
        """
        if not (self.embedding.model and self.embedding.model.complete):
            return self.schedule.error(self.parameter)
        whole = self.schedule.error(self.parameter) if self.embedding.spectrum.source == "user" else 0.0
        return max(whole, self.schedule.error(self.parameter, self.embedding.modes.ratios))

    def error(self) -> float:
        spectrum, error, shift = self.embedding.spectrum, self._clock_error(), self._evolution.perturbation
        if 0 < shift < 1:
            # The eigenvalues may now lie a little outside the bounds.
            low, reach = 1 / spectrum.kappa, np.linspace(0, shift, 33)
            edges = np.r_[low * (1 - reach), 1 + low * reach]
            error = max(error, self.schedule.error(self.parameter, np.r_[edges, -edges] if spectrum.signed else edges))
        return error + (1 + error) * shift / (1 - shift) if shift < 1 else np.inf

    def leak(self) -> float:
        return self.schedule.leak(self.parameter)

    def cautions(self) -> list[str]:
        found = []
        if not self._fine_enough():
            found.append(
                f"the clock is too coarse for this system: 1/λ may be off by {self._clock_error():.2%}, which "
                f"bias_bound covers. {self._finer_clock()}"
            )
        if self._evolution.perturbation > self.clock.tolerance / 2:
            found.append("the Trotter steps are too long for the clock's tolerance. Leave trotter_steps out.")
        return found

    def notes(self) -> list[str]:
        return self._evolution.notes()

    def _fine_enough(self) -> bool:
        # The margin in a whole-range ε is taken out, so that a clock chosen to meet the tolerance never warns.
        return meets(self._clock_error() / RIPPLE, self.clock.tolerance)

    def _finer_clock(self) -> str:
        """Return a sentence that names a clock which would meet the tolerance, or says why none would."""
        clock, advice = self.clock, []
        if isinstance(clock, TextbookClock):
            for qubits in range(clock.qubits + 1, MAX_CLOCK_QUBITS + 1):
                finer = replace(self, clock=replace(clock, qubits=qubits))
                if finer.schedule.bottom > 1e5:
                    break  # the time is at fault, not the size
                if finer._fine_enough():
                    advice.append(f"TextbookClock with {qubits} qubits")
                    break
        try:
            fitted = replace(self, clock=replace(clock, qubits=None) if isinstance(clock, FittedClock) else Clock())
            advice.append(f"{type(fitted.clock).__name__} with {fitted.schedule.qubits} qubits")
        except TooLargeError as error:
            return str(error)
        return f"Use {', or '.join(advice)}."
