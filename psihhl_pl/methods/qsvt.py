"""The quantum singular value transformation."""

from dataclasses import dataclass

from ..inverters.phase_estimation.clock import AnyClock
from ..inverters.qsvt.inverter import polynomial_inverter
from ..problem.problem import Problem
from ..tools.arrays import Array
from .base import BlockMethod
from .experiments import Stage
from .signals import Signals


@dataclass(frozen=True)
class QSVT(BlockMethod):
    """Inversion by a polynomial near ``1/x`` of a block encoding of A, with no clock and about 8.3κ queries a shot.

    It answers every quantity of every system, but keeps as few shots as HHL does. A definite operator whose
    least eigenvalue is at the edge of its encoding, such as a Laplacian, takes about 18√κ queries.

    Args:
        tolerance: the relative bias allowed. Each ``1/λ`` gets half of it, so that it also holds for a quantity that
            is quadratic in ``x``.
        readout: ``"swap"``, ``"uncompute"``, ``"hadamard"``, or ``"auto"``: uncompute where the sign is known, else
            Hadamard. ``Expectation`` and ``Norm`` need none.

    Raises:
        InputError: unless ``0 < tolerance < 1`` and the readout is one of those.

    >>> round(ph.estimate(ph.LinearSystem([[2, 1], [1, 3]], [1, 2]), ph.Overlap(), ph.QSVT()).value, 2)
    1.4
    """

    readout: str = "auto"

    def stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        inverter = polynomial_inverter(problem.system, self.tolerance)
        inverter.check()
        return {"qsvt": Stage(inverter, "uncompute" if self.readout == "auto" and problem.sign_known else self.readout)}

    def combine(self, signals: Signals) -> Array:
        return signals["qsvt"]
