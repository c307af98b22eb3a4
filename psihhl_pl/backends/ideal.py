"""The backends that work from an inverter's two output vectors: the ideal simulators, and the model.

Every circuit of a plan shares its inverter, and the gates after it touch only the ancilla and the system register. So a
circuit's outcome probabilities follow from the wrong branch |w⟩ and the right branch |r⟩ of the inverter's output, with
no control qubit and no second register.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pennylane as qp

from ..gates.blocks import DENSE_QUBITS, block_diagonal, native
from ..gates.operation import Gate
from ..inverters.base import Found, Inverter, Simulation
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..methods.experiments import Experiment
from ..problem.problem import Problem
from ..readouts.base import Source
from ..readouts.outcomes import Outcomes
from ..tools.arrays import Array, differentiable, on_host
from ..tools.inputs import is_traced
from ..tools.limits import check_gates, check_memory
from ..tools.queuing import unrecorded
from .base import Backend, Curve, moments_of, taylor_path
from .devices.checked import CheckedDevice

_MAX_CACHED_AMPLITUDES = 2**22  # the most amplitudes that a backend caches


class Ideal(Backend):
    """A noiseless backend that computes outcomes from the inverter's branches |w⟩ and |r⟩."""

    simulation: Simulation | None = None

    def __init__(self) -> None:
        self._cached_amplitudes: dict[tuple[Inverter, int], np.ndarray] = {}

    def _run(self, inverter: Inverter, order: int) -> np.ndarray:
        """Compute the inverter's output where the ancilla is 0 and where it is 1, the vectors |w⟩ and |r⟩.

        With `order` above 0, compute their derivatives of that order in the inverter's parameter.
        """
        raise NotImplementedError

    def _traced(self, inverter: Inverter) -> Array:
        """Return the inverter's output where the ancilla is 0 and where it is 1, as a JAX function of its parameter."""
        raise NotImplementedError

    def amplitudes(self, inverter: Inverter, order: int = 0) -> Array:
        """Return the inverter's output where the ancilla is 0 and where it is 1, the vectors |w⟩ and |r⟩, and cache it.

        With `order` above 0, return their derivatives of that order in the inverter's parameter.
        """
        found = self._cached_amplitudes.get((inverter, order))
        if found is None:
            found = self._run(inverter, order)
            found = found.astype(np.promote_types(found.dtype, float), copy=False)
            while len(self._cached_amplitudes) > max(4, _MAX_CACHED_AMPLITUDES // max(found.size, 1024)):
                del self._cached_amplitudes[next(iter(self._cached_amplitudes))]
            self._cached_amplitudes[inverter, order] = found
        return found

    def reference(self, problem: Problem) -> np.ndarray:
        """Return the vector with which the readout takes the solution's overlap."""
        return problem.reference_vector

    def probabilities(self, experiment: Experiment) -> Outcomes:
        if experiment.known_bit is not None:
            return Outcomes(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        return experiment.readout.outcomes(self._source)

    @property
    def _source(self) -> Source:
        return Source(self.amplitudes, self.reference, self.simulation)

    def flag_probability(self, experiment: Experiment) -> float:
        assert isinstance(experiment.inverter, PhaseEstimation)
        return experiment.inverter.flag_probability(experiment.parameters[0], self.simulation)

    def path(self, experiment: Experiment, order: int) -> Curve:
        def measure(amplitudes: np.ndarray) -> np.ndarray:
            return moments_of(experiment, experiment.readout.outcomes(self._source.giving(amplitudes)))

        if not order:  # a readout of the clock needs no amplitudes
            return super().path(experiment, order)
        return taylor_path(experiment, [self.amplitudes(experiment.inverter, n) for n in range(order + 1)], measure)

    def moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        shared: dict[int, Array] = {}

        def amplitudes(inverter: Inverter) -> Array:
            if not is_traced(inverter.parameter):
                return self.amplitudes(inverter)
            if id(inverter) not in shared:
                shared[id(inverter)] = self._traced(inverter)
            return shared[id(inverter)]

        source = replace(self._source, amplitudes=amplitudes)
        return [moments_of(each, each.readout.outcomes(source)) for each in experiments]


class Model(Ideal):
    """The backend that evaluates the circuits in closed form, with no state vector. Under tracing it is pure JAX."""

    name = "model"

    def check(self, experiments: Sequence[Experiment]) -> None:
        embedding = experiments[0].readout.problem.embedding
        if embedding.model is None:
            raise embedding.oracle.no_model()

    def _run(self, inverter: Inverter, order: int) -> np.ndarray:
        return inverter.amplitudes(order)

    def _traced(self, inverter: Inverter) -> Array:
        return inverter.amplitudes()


class TwoVectors(Ideal):
    """A stand-in backend whose |w⟩ and |r⟩ are given, in a basis whose first vector is b.

    That is enough for a readout of squared magnitudes, which depends only on the inner products of those vectors.
    """

    name = "stand-in"

    def __init__(self, wrong: list[float], right: list[float]) -> None:
        super().__init__()
        self._vectors = np.array([wrong, right])

    def _run(self, inverter: Inverter, order: int) -> np.ndarray:
        return self._vectors

    def reference(self, problem: Problem) -> np.ndarray:
        return np.eye(self._vectors.shape[1])[0]


class Simulator(Ideal):
    """The backend that takes the shortcut: an ideal simulator runs only the inverter, to give |w⟩ and |r⟩."""

    simulation: "DeviceSimulation"

    def __init__(self, device: qp.devices.Device) -> None:
        super().__init__()
        self.name, self.simulation = device.name, DeviceSimulation(device)
        self.rounding = float(np.finfo(getattr(device, "c_dtype", complex)).eps)

    @property
    def route(self) -> str:
        return "shortcut" if self.simulation.ran else "formulas"

    def check(self, experiments: Sequence[Experiment]) -> None:
        self.simulation.checked.wires(max(each.qubits for each in experiments))
        for experiment in experiments:
            experiment.inverter.check_simulation(self.simulation, flag=bool(experiment.readout.widths[0]))

    def _run(self, inverter: Inverter, order: int) -> np.ndarray:
        return inverter.simulate(self.simulation, order)

    def _traced(self, inverter: Inverter) -> Array:
        blank, shape = inverter.at(1.0), (2, 2, 2**inverter.embedding.qubits)

        def parts(order: int, parameter: float) -> np.ndarray:
            found = self.amplitudes(blank.at(parameter), order)
            return np.stack([found.real, found.imag])

        function = differentiable(lambda orders, x: on_host(lambda y: parts(orders[0], y), shape, x), (0,))
        real, imaginary = function(inverter.parameter)
        return real + 1j * imaginary


class DeviceSimulation:
    """The `Simulation` of an ideal PennyLane device, whose wires are called 0, 1, 2, … here."""

    def __init__(self, device: qp.devices.Device) -> None:
        self.device, self.name, self.qubits = device, device.name, len(device.wires or ())
        self.checked = CheckedDevice(device)
        self.ran = False
        self._last: dict[Hashable, Any] = {}

    def remembered(self, key: Hashable, find: Callable[[], Found]) -> Found:
        if key not in self._last:
            self._last.clear()  # first, so that two whole states are never held
            self._last[key] = find()
        return self._last[key]

    def check_size(self, qubits: int, bins: int, what: str, remedy: str) -> None:
        check_memory(80 * 2.0 ** max(qubits, self.qubits) + 200 * bins, what, remedy)
        if not self.checked.sparse:
            check_gates(bins / 2**DENSE_QUBITS * 16, f"the rotation on {self.name}")

    @unrecorded()
    def run(self, state: np.ndarray, gates: Sequence[Gate]) -> np.ndarray:
        qubits, self.ran = len(state).bit_length() - 1, True
        return self.checked.state([qp.StatePrep(state, range(qubits)), *gates], qubits)

    def block_diagonal(self, blocks: np.ndarray, wires: Sequence[int]) -> list[Gate]:
        return native(block_diagonal(blocks), wires, self.checked.sparse)
