"""The derivatives, of any order, of all the probabilities of a circuit in its angle and its inverter's parameter."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from ..gates.lowering import lower
from ..gates.operation import Gate
from ..inverters.phase_estimation.derivatives import as_two_rotations
from ..inverters.phase_estimation.operations import HHL, HHL2
from ..inverters.phase_estimation.rotation import EigenvalueRotation
from ..methods.experiments import Experiment
from ..readouts.magnitude import squares
from ..tools.queuing import unrecorded
from ..tools.ranges import GAMMA
from .base import Curve, Orders, partial_derivative, real_path, taylor_path
from .devices.checked import CheckedDevice

_INSIDE = float(GAMMA.interior_point(1.0))
_MAX_CACHED_AMPLITUDES = 2**24  # the most amplitudes that are cached


class Partials:
    """A callable that gives any partial derivative of a circuit's probabilities, on a simulator with exact ones.

    It caches the states of its last runs, because the derivatives at one point share them.
    """

    def __init__(self, experiment: Experiment, device: CheckedDevice, lowered: bool) -> None:
        self._experiment, self._device, self._lowered = experiment, device, lowered
        remembered = lru_cache(min(16, _MAX_CACHED_AMPLITUDES >> experiment.qubits))
        self._state: Callable[[float, float, int], np.ndarray] = remembered(self._run_state)

    @unrecorded()
    def __call__(self, orders: Orders, angle: float, parameter: float) -> np.ndarray:
        inverter = self._experiment.inverter
        if orders[1] and inverter.at(parameter).room == 0:
            # At an end of the parameter's range there may be no slope, so take the slope just inside.
            parameter = max(parameter * _INSIDE, parameter / _INSIDE, key=lambda x: inverter.at(x).room)
        return partial_derivative(self._experiment.at(angle, parameter), orders, partial(self._path, angle))

    def _path(self, start: float, experiment: Experiment, order: int) -> Curve:
        angle, gamma = experiment.parameters
        # A wrapper's circuit may use the rotation many times, and then its state is not linear in it.
        unwrapped = experiment.repeats == 1 and not (experiment.scale or experiment.transforms)
        if (
            self._device.ideal
            and unwrapped
            and sum(isinstance(x, EigenvalueRotation) for x in self._expanded_gates(angle, gamma)) == 1
        ):
            return taylor_path(
                experiment, [self._state_at_angle(start, angle, gamma, n) for n in range(order + 1)], squares
            )
        return real_path(experiment, order, self._probabilities, self._device.rounding)

    def _state_at_angle(self, start: float, angle: float, gamma: float, order: int) -> np.ndarray:
        """Return the circuit's state at the mixing `angle`, or its derivative of this `order` in `gamma` = C/C_max.

        The state is a + b·cos(angle) + c·sin(angle), so three cached runs, at `start` and 120° to each side, give it at
        every angle.
        """
        if angle == start:
            return self._state(start, gamma, order)
        runs = start + 2 * np.pi / 3 * np.arange(3)
        return (1 + 2 * np.cos(angle - runs)) / 3 @ np.array([self._state(each, gamma, order) for each in runs])

    def _run_state(self, angle: float, gamma: float, order: int) -> np.ndarray:
        """Simulate the circuit's state, or its derivative of that order in γ = C/C_max.

        The state is linear in the eigenvalue rotation's matrix, so a derivative is a sum of two circuits' states.
        """
        gates = list(self._expanded_gates(angle, gamma))
        if not order:
            return self._run(gates)
        place = next(i for i, gate in enumerate(gates) if isinstance(gate, EigenvalueRotation))
        weight, (first, second) = as_two_rotations(gates[place], order)
        before, after = gates[:place], gates[place + 1 :]
        return weight * (self._run([*before, first, *after]) + self._run([*before, second, *after]))

    def _expanded_gates(self, angle: float, gamma: float) -> Iterator[Gate]:
        """Yield the circuit's gates with the HHL templates decomposed once, which exposes the eigenvalue rotation."""
        for gate in self._experiment.at(angle, gamma).gates():
            yield from gate.decomposition() if isinstance(gate, HHL | HHL2) else [gate]

    def _run(self, gates: list[Gate]) -> np.ndarray:
        qubits = self._experiment.qubits
        return self._device.final_state(self._device.fused(gates, qubits), qubits)

    def _probabilities(self, experiment: Experiment) -> np.ndarray:
        gates, qubits = experiment.gates(), experiment.qubits
        return self._device.probabilities(lower(gates) if self._lowered else self._device.fused(gates, qubits), qubits)
