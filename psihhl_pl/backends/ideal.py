"""The backends that know an inverter's two vectors: ideal simulators, and the model.

Every circuit of a plan shares its inverter, and what follows touches only the flag and the system. So its outcome
probabilities follow from |w⟩ and |r⟩, with no control and no second register.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pennylane as qp

from ..arrays import Array, differentiable, on_host
from ..errors import InputError
from ..experiments import Experiment
from ..inverters.base import Inverter
from ..inverters.phase_estimation.inverter import PhaseEstimation
from ..inverters.simulation import Simulation
from ..problem.inputs import is_traced
from ..problem.problem import Problem
from ..readouts.outcomes import Outcomes
from .base import Backend
from .device import check_wires

_REMEMBERED = 2**22  # amplitudes


class Ideal(Backend):
    simulation: Simulation | None = None

    def __init__(self) -> None:
        self._known: dict[tuple[Inverter, int], np.ndarray] = {}

    def _run(self, inverter: Inverter, order: int) -> np.ndarray:
        """|w⟩ and |r⟩, or their derivative in the inverter's parameter."""
        raise NotImplementedError

    def _traced(self, inverter: Inverter) -> Array:
        raise NotImplementedError

    def amplitudes(self, inverter: Inverter, order: int = 0) -> Array:
        found = self._known.get((inverter, order))
        if found is None:
            found = self._run(inverter, order)
            found = found.astype(np.promote_types(found.dtype, float), copy=False)
            while len(self._known) > max(4, _REMEMBERED // max(found.size, 1024)):
                del self._known[next(iter(self._known))]
            self._known[inverter, order] = found
        return found

    def reference(self, problem: Problem) -> np.ndarray:
        return problem.reference_vector

    def probabilities(self, experiment: Experiment) -> Outcomes:
        return experiment.outcomes(self)

    def flag_probability(self, experiment: Experiment) -> float:
        assert isinstance(experiment.inverter, PhaseEstimation)
        return experiment.inverter.flag_probability(experiment.parameters[0], self.simulation)

    def stencil(self, experiment: Experiment, order: int) -> list[tuple[float, Outcomes]]:
        """Along the amplitudes' exact slope, where a central difference of a quadratic is exact too."""
        assert order == 1
        here, slope = (self.amplitudes(experiment.inverter, n) for n in (0, 1))
        step = (abs(experiment.inverter.parameter) or 1) * (1 if experiment.quadratic else 1e-4 / experiment.repeats)
        rule = {1: 1 / 2} if experiment.quadratic else {1: 2 / 3, 2: -1 / 12}
        return [
            (sign * weight / step, experiment.outcomes(Given(self, lambda _, x=here + sign * n * step * slope: x)))  # type: ignore[misc]
            for n, weight in rule.items()
            for sign in (1, -1)
        ]

    def moments(self, experiments: Sequence[Experiment]) -> list[Array]:
        shared: dict[int, Array] = {}

        def amplitudes(inverter: Inverter) -> Array:
            if not is_traced(inverter.parameter):
                return self.amplitudes(inverter)
            if id(inverter) not in shared:
                shared[id(inverter)] = self._traced(inverter)
            return shared[id(inverter)]

        source = Given(self, amplitudes)
        return [each.readout.histogram(each.outcomes(source)).moments() for each in experiments]


class Given:
    """A backend with other amplitudes."""

    def __init__(self, backend: Ideal, amplitudes: Callable[[Inverter], Array]) -> None:
        self.simulation, self.reference, self._amplitudes = backend.simulation, backend.reference, amplitudes

    def amplitudes(self, inverter: Inverter) -> Array:
        return self._amplitudes(inverter)


class Model(Ideal):
    """The closed-form twin of the circuits, with no state vector. Under tracing it is pure JAX."""

    name = "model"

    def check(self, experiments: Sequence[Experiment]) -> None:
        if not experiments[0].readout.problem.has_model:
            raise InputError(
                "there is no model of a Pauli sum with bounds, because its eigenvectors are never computed. "
                "Use a PennyLane device, or leave the bounds out."
            )

    def _run(self, inverter: Inverter, order: int) -> np.ndarray:
        return inverter.amplitudes(order)

    def _traced(self, inverter: Inverter) -> Array:
        return inverter.amplitudes()


class Simulator(Ideal):
    simulation: Simulation

    def __init__(self, device: qp.devices.Device) -> None:
        super().__init__()
        self.name, self.simulation = device.name, Simulation(device)
        self.rounding = float(np.finfo(getattr(device, "c_dtype", complex)).eps)

    @property
    def route(self) -> str:
        return "shortcut" if self.simulation.ran else "formulas"

    def check(self, experiments: Sequence[Experiment]) -> None:
        check_wires(self.simulation.device, experiments)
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
