"""The derivatives, of any order, of all the probabilities of a circuit in its angle and its inverter's parameter."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
import pennylane as qp

from ..devices import CheckedDevice
from ..experiments import Experiment
from ..gates.lowering import lower
from ..gates.operation import Gate
from ..inverters.phase_estimation.derivatives import as_two_rotations
from ..inverters.phase_estimation.operations import HHL, HHL2
from ..inverters.phase_estimation.parts import EigenvalueRotation
from ..inverters.ranges import GAMMA
from ..problem.queuing import unrecorded

Orders = tuple[int, int]
_INSIDE = float(GAMMA.off_the_ends(1.0))
_REMEMBERED = 2**24  # amplitudes


class Partials:
    """For a simulator with exact probabilities. It remembers its last runs, which derivatives of one point share."""

    def __init__(self, experiment: Experiment, device: CheckedDevice, lowered: bool) -> None:
        self._experiment, self._device, self._lowered = experiment, device, lowered
        remembered = lru_cache(min(16, _REMEMBERED >> experiment.qubits))
        self._state: Callable[[float, float, int], np.ndarray] = remembered(self._run_state)

    @unrecorded()
    def __call__(self, orders: Orders, angle: float, parameter: float) -> np.ndarray:
        inverter = self._experiment.inverter
        if orders[1] and inverter.at(parameter).room == 0:
            # At an end of its range there may be no slope, so take the one just inside.
            parameter = max(parameter * _INSIDE, parameter / _INSIDE, key=lambda x: inverter.at(x).room)
        # A wrapper's circuit may use the angle and the rotation many times, and then its state is not linear in them.
        linear = self._device.ideal and type(self._experiment) is Experiment
        if linear and sum(isinstance(gate, EigenvalueRotation) for gate in self._opened(angle, parameter)) == 1:
            return self._exact(orders, angle, parameter)
        return self._differences(orders, angle, parameter)

    def _exact(self, orders: Orders, angle: float, gamma: float) -> np.ndarray:
        """Leibniz's rule on the state times its conjugate."""
        states = {each: self._state_partial(each, angle, gamma) for each in np.ndindex(orders[0] + 1, orders[1] + 1)}
        terms = (
            math.comb(orders[0], i) * math.comb(orders[1], j) * (state.conj() * states[orders[0] - i, orders[1] - j])
            for (i, j), state in states.items()
        )
        return np.real(sum(terms))

    def _state_partial(self, orders: tuple[int, ...], angle: float, gamma: float) -> np.ndarray:
        """The state is a + b·cos(angle) + c·sin(angle), so a derivative is a quarter turn of all but a."""
        if not orders[0]:
            return self._state(angle, gamma, orders[1])
        ahead, opposite = (self._state(angle + (orders[0] + k) % 4 * np.pi / 2, gamma, orders[1]) for k in (0, 2))
        return (ahead - opposite) / 2

    def _run_state(self, angle: float, gamma: float, order: int) -> np.ndarray:
        """The state is linear in the rotation's matrix, so its derivative in γ is a sum of two circuits' states."""
        gates = list(self._opened(angle, gamma))
        if not order:
            return self._run(gates)
        place = next(i for i, gate in enumerate(gates) if isinstance(gate, EigenvalueRotation))
        weight, (first, second) = as_two_rotations(gates[place], order)
        before, after = gates[:place], gates[place + 1 :]
        return weight * (self._run([*before, *first, *after]) + self._run([*before, *second, *after]))

    def _opened(self, angle: float, gamma: float) -> Iterator[Gate]:
        for gate in self._experiment.at(angle, gamma).gates():
            yield from gate.decomposition() if isinstance(gate, HHL | HHL2) else [gate]

    def _run(self, gates: list[Gate]) -> np.ndarray:
        qubits = self._experiment.qubits
        # The identities fix the order of the wires on a device that has none of its own.
        gates = self._device.placed([*map(qp.Identity, range(qubits)), *gates], qubits)
        (state,) = qp.execute([qp.tape.QuantumScript(gates, [qp.state()])], self._device.device, cache=False)
        return np.asarray(state, complex).reshape(2**qubits, -1)[:, 0]

    def _differences(self, orders: Orders, angle: float, parameter: float) -> np.ndarray:
        """Central ones, with the steps that balance their error against the device's rounding."""
        unit = self._device.rounding ** (1 / (sum(orders) + 2))
        room = self._experiment.at(angle, parameter).inverter.room
        steps = unit, min((abs(parameter) or 1) * unit, room / 50 / max(orders[1], 1))
        rules = [
            [
                ((-1) ** k * math.comb(order, k) / (2 * step) ** order, x + (order - 2 * k) * step)
                for k in range(order + 1)
            ]
            for order, step, x in zip(orders, steps, (angle, parameter), strict=True)
        ]
        terms = (u * v * self._probabilities(x, y) for (u, x), (v, y) in itertools.product(*rules))
        return np.asarray(sum(terms))

    def _probabilities(self, angle: float, parameter: float) -> np.ndarray:
        gates = self._experiment.at(angle, parameter).gates()
        return self._device.probabilities(lower(gates) if self._lowered else gates, self._experiment.qubits)
