"""QSVT's inverter, and the same gates as a template."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pennylane.wires import Wires, WiresLike

from ...gates.operation import Gate
from ...problem.system import LinearSystem, as_system, embedding_of
from ..block import BlockTemplate, as_tolerance
from .angles import phases_of, realised
from .base import PolynomialInverter
from .gates import transformation
from .polynomial import InversePolynomial
from .walk import WalkPolynomial

_LEAST_GAIN = (
    0.25  # of the walk's polynomial. It is 0.52 at the edge, and falls steeply as the encoding reaches below 0
)


def polynomial_inverter(system: LinearSystem, tolerance: float) -> PolynomialInverter:
    """On the walk, if A is an operator and that is shorter."""
    odd, analysis = OddPolynomial(system, tolerance=tolerance), embedding_of(system).analysis
    if not analysis.composed or analysis.spectrum.signed or analysis.shifted_encoding.shift.real <= 0:
        return odd
    walk = WalkPolynomial(system, tolerance=tolerance)
    return walk if walk.gain >= _LEAST_GAIN and walk.queries < odd.queries else odd


class OddPolynomial(PolynomialInverter):
    """For any matrix."""

    @cached_property
    def polynomial(self) -> InversePolynomial:
        return InversePolynomial.within(self.gap, self.tolerance / 2)

    @property
    def work(self) -> int:
        return self.encoding.work

    def gates(self, wires: Sequence[int], control: Sequence[int] = ()) -> list[Gate]:
        return transformation(self.system, self.polynomial, list(wires), control)

    def multipliers(self, values: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        return np.outer([0, order == 0], realised(phases_of(self.polynomial), values))


# PennyLane and lightning find an operation's rules by its class's name, and `qp.QSVT` has that one.
class QSVTInverse(BlockTemplate):
    """A polynomial near ``1/x`` of a block encoding of A, on any state of the system.

    With the flag and the work wires in ``|0⟩``, the part of the output whose work wires are back in ``|0⟩`` is
    ``|1⟩·scale·A⁺|ψ⟩``. The attributes ``flag``, ``work`` and ``register`` give the wires by role.

    Args:
        system: gives A. Its ``b`` is not used.
        wires: the flag, the work wires, then the system, most significant first. By default 0, 1, 2, …
        tolerance: twice the relative error allowed in the output.

    Raises:
        InputError: if the number of wires is wrong, or the tolerance is too small for float64.
        TooLargeError: if it takes more than 10⁸ queries.

    >>> qsvt = ph.templates.QSVT(ph.LinearSystem([[2, 1], [1, 2]]))
    >>> @qp.qnode(qp.device("lightning.qubit", wires=qsvt.wires))
    ... def circuit():
    ...     qp.apply(qsvt)
    ...     return qp.state()
    >>> (circuit()[4:6].real / qsvt.scale).round(2)
    array([ 0.67, -0.33])
    """

    num_params = 0

    def __init__(
        self, system: LinearSystem, wires: WiresLike | None = None, tolerance: float = 1e-3, id: str | None = None
    ) -> None:
        inverter = polynomial_inverter(as_system(system), as_tolerance(tolerance))
        super().__init__(inverter=inverter, wires=wires, id=id)

    @property
    def scale(self) -> float:
        """What multiplies ``A⁺|ψ⟩``."""
        inverter = polynomial_inverter(**self.hyperparameters)
        return inverter.gain * inverter.embedding.sign * inverter.embedding.spectrum.low

    @staticmethod
    def compute_decomposition(wires: Wires, system: LinearSystem, tolerance: float) -> list[Gate]:
        return polynomial_inverter(system, tolerance).gates(wires)
