"""HHL rewritten for ideal state-vector simulators. The circuits that users draw and export have none of this.

The device evolves clock, system and ancilla through the controlled powers, the Fourier transform, the
eigenvalue rotation and the inverses of the first two. Around that:

- the run starts from the window times b in A's eigenbasis, and the clock's return to 0 is read as the
  overlap with the window;
- phase estimation runs once for all γ = C/C_max, and without the ancilla;
- the rotation is one sparse gate, and the controlled powers are a few, not 2ⁿ gates made in Python;
- on a long clock, most of the Fourier transform's controlled phases are fused into diagonals;
- Trotter steps run in the eigenbasis of one step's gates, where their powers are diagonal too. So does
  the walk, with one of its two mirrored phases and without the block encoding's work wires.

The final state is linear in the rotation's two tables, so a derivative in γ is one run with the tables' derivative.

On a large state the device runs phase estimation alone, for a few eigenvectors at a time. Undoing phase estimation and
finding the clock at 0 is the overlap with the state that it made. So the two tables act on an eigenvector by their
means over the bins' probabilities, and no γ needs a run of its own.
"""

import weakref
from functools import cached_property

import numpy as np

from ...gates.operation import Gate
from ...problem.embedding import Embedding
from ...spectra.evolution import Evolution
from ...tools.display import progress
from ...tools.queuing import unrecorded
from ..base import Simulation
from .parts import clock_state, inverse_fourier
from .schedule import Schedule, rotation_tables

_DIAGONAL_QUBITS = 14  # a diagonal this wide still fits the cache
_FOURIER_QUBITS = 4
_RUN_QUBITS = 20  # of clock and system, past which a state is large


class Shortcut:
    """The simulation of HHL for one system and clock, which keeps the state after phase estimation for every γ."""

    def __init__(self, embedding: Embedding, schedule: Schedule, evolution: Evolution, simulation: Simulation) -> None:
        self._embedding, self._schedule, self._evolution = embedding, schedule, evolution
        # The simulation holds this. A strong reference back would keep the state until Python next collects cycles.
        self._simulation, self._window = weakref.proxy(simulation), clock_state(schedule)

    @property
    def is_large(self) -> bool:
        return self._schedule.qubits + self._embedding.qubits > _RUN_QUBITS

    @cached_property
    def _start(self) -> np.ndarray:
        """The amplitudes of b in the eigenbasis of the evolution."""
        modes = self._evolution.modes
        return modes.padded(modes.to_eigenbasis(self._embedding.b.unit)).astype(complex)

    @cached_property
    def _estimated(self) -> np.ndarray:
        """The state vector of the clock and the system after phase estimation."""
        return self._simulation.run(np.outer(self._window, self._start).ravel(), self._estimation(0))

    @cached_property
    def _kernel(self) -> np.ndarray:
        """The probability that phase estimation of an eigenvector gives a bin, indexed `[bin, eigenvector]`."""
        bins, size = self._schedule.size, len(self._start)
        # A device with wires of its own simulates them all, however few are used.
        width = min(size, max(1, 2 ** max(_RUN_QUBITS, self._simulation.qubits) // bins))
        start, kernel = np.repeat(self._window / np.sqrt(width) + 0j, width), np.empty((bins, size))
        for first in progress(range(0, size, width), "simulating phase estimation", unit=" runs"):
            state = self._simulation.run(start, self._estimation(0, slice(first, first + width))).reshape(bins, width)
            kernel[:, first : first + width] = width * (state.real**2 + state.imag**2)
        return kernel

    def bin_probabilities(self) -> np.ndarray:
        """Return the probability of each of the clock's bins after phase estimation of b."""
        if self.is_large:
            return self._kernel @ np.abs(self._start) ** 2
        return (np.abs(self._estimated.reshape(self._schedule.size, -1)) ** 2).sum(axis=1, dtype=float)

    @cached_property
    def _undo(self) -> list[Gate]:
        return self._estimation(1, inverse=True)

    @cached_property
    def _phases(self) -> np.ndarray:
        return np.array([self._evolution.phases(power) for power in range(self._schedule.qubits)])

    @unrecorded()
    def _estimation(self, first_wire: int, eigenvectors: slice = slice(None), inverse: bool = False) -> list[Gate]:
        """Return phase estimation after the window and the change of basis, on a register for those `eigenvectors`."""
        count, turns = self._schedule.qubits, self._phases[:, eigenvectors]
        wires = list(range(first_wire, first_wire + count + turns.shape[1].bit_length() - 1))
        clock, register, powers = wires[:count], wires[count:], []
        width = max(1, _DIAGONAL_QUBITS - len(register))
        for first in range(0, count, width):
            diagonal = np.ones((1, 2 ** len(register)), complex)
            for j in reversed(range(first, min(first + width, count))):
                phases = np.exp((-1j if inverse else 1j) * turns[j])
                diagonal = np.vstack([diagonal, diagonal * phases])
            powers += self._diagonal(diagonal, [*clock[first : first + width], *register])
        fourier = self._fourier(clock, inverse)
        return fourier + powers if inverse else powers + fourier

    def _diagonal(self, entries: np.ndarray, wires: list[int]) -> list[Gate]:
        return self._simulation.block_diagonal(entries.reshape(-1, 1, 1), wires)

    def _fourier(self, clock: list[int], inverse: bool) -> list[Gate]:
        """Return the gates of the inverse Fourier transform, or their adjoint if `inverse` is set.

        On a long clock, the controlled phases between groups of wires are fused into a few diagonal gates.
        """
        size = _FOURIER_QUBITS if self._simulation.name == "lightning.qubit" and len(clock) > 12 else len(clock)
        gates, turn = [], (1j if inverse else -1j) * np.pi
        for start in reversed(range(0, len(clock), size)):
            group = clock[start : start + size]
            for first in range(start + size, len(clock), _DIAGONAL_QUBITS - size):
                later = clock[first : first + _DIAGONAL_QUBITS - size]
                # Wires j and k > j share the phase π·2^j/2^k, so the sum over pairs is a product of two sums.
                left = np.arange(2**size).reshape((2,) * size).T.ravel()
                right = np.arange(2 ** len(later)) * 2.0 ** (start + 1 - first - len(later))
                gates += self._diagonal(np.exp(turn * np.outer(left, right)), group + later)
            gates += [gate.adjoint() if inverse else gate for gate in inverse_fourier(group)]
        return gates[::-1] if inverse else gates

    @unrecorded()
    def final(self, gamma: float, order: int = 0) -> np.ndarray:
        """Return HHL's state just before the window is undone, indexed `[ancilla, clock, system]`.

        A positive `order` gives the state's derivative of that order in γ = C/C_max.
        """
        wrong, right = rotation_tables(self._schedule.table(), gamma, order)
        blocks = np.stack([wrong, -right, right, wrong], axis=1).reshape(-1, 2, 2)
        gates = self._simulation.block_diagonal(blocks, [*range(1, 1 + self._schedule.qubits), 0]) + self._undo
        state = np.zeros(2 * len(self._estimated), self._estimated.dtype)
        state[: len(self._estimated)] = self._estimated
        return self._simulation.run(state, gates).reshape(2, self._schedule.size, -1)

    def amplitudes(self, gamma: float, order: int) -> np.ndarray:
        """Return the system's states after HHL where the ancilla is 0 and 1 and the clock is back at 0, as two rows.

        `gamma` is C/C_max, and a positive `order` gives the derivative of that order in it.
        """
        modes = self._evolution.modes
        if self.is_large:
            rows = np.array(rotation_tables(self._schedule.table(), gamma, order)) @ self._kernel * self._start
        else:
            rows = self._window @ self.final(gamma, order)
        return np.array([modes.from_eigenbasis(row[modes.support]) for row in rows])
