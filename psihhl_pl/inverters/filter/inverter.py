"""The filter as an inverter, and the same gates as a template."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pennylane as qp
from pennylane.wires import Wires, WiresLike

from ...errors import InputError
from ...gates.operation import Gate, Scalar
from ...operators.scaling import Scaling
from ...problem.system import LinearSystem, as_system
from ...tools.arrays import Array, differentiable, in_float64
from ...tools.inputs import EPS, is_traced, length
from ...tools.ranges import Range
from ..block import MAX_RUN_QUERIES, BlockInverter, BlockTemplate, as_tolerance
from .gates import filtering
from .projection import Projection, exact_projection

NORM = Range(0, math.inf, (1e-300, 1e300), "Give a guess of ‖x‖ above 0, or None.", (0, math.inf), "log")
# The angle that encodes 1/t has no slope at t = 1.
_LEAST_GUESS = 1.01


@dataclass(frozen=True)
class KernelFilter(BlockInverter):
    """The kernel filter as an inverter. Its `parameter` is t, the guess of ‖x‖ for the encoded block and a unit b.

    It leaves `|w⟩ = p|b⟩`, and an `|r⟩` that is p times what its `gain` says. A method measures p, which is the share
    of the shots whose work wires are 0. The `tolerance` holds for a guess that is up to `shortfall` times too small.
    """

    shortfall: float = 16.0

    name = "Filter"

    @property
    def guesses(self) -> tuple[float, float]:
        """The least and greatest useful guess of ‖x‖, for a unit b and A divided by its encoding's normalisation."""
        return _LEAST_GUESS, max(1 / self.gap, _LEAST_GUESS)

    @cached_property
    def projection(self) -> Projection:
        longest = self.guesses[1]
        return Projection.within(1 / longest, self.tolerance / 2 / min(math.hypot(1, longest), self.shortfall))

    @property
    def work(self) -> int:
        return 1 + self.encoding.work

    @property
    def gain(self) -> Array:
        return 1 / (self.parameter * self.gap)

    @property
    def queries(self) -> int:
        return self.projection.queries

    @property
    def room(self) -> float:
        return self.parameter - 1

    @cached_property
    def unit(self) -> float:
        """The user's ‖x‖ that t = 1 stands for. In the multilevel frame, which has no x to list, it is ‖y‖."""
        embedding, unit = self.embedding, self.start.norm / self.encoding.normalisation
        if not isinstance(embedding.readback, Scaling):
            return unit
        # The filter sees y, not x = R·y. The model converts the user's guess, which only chooses a setting.
        y = embedding.modes.from_eigenbasis(embedding.modelled_solution)[embedding.offset :][
            : embedding.matrix.shape[1]
        ]
        return unit * length(embedding.readback.solution(y)) / length(y)

    @property
    def norms(self) -> tuple[float, float]:
        """The range of useful guesses of ‖x‖, in the user's units."""
        return self.guesses[0] * self.unit, self.guesses[1] * self.unit

    def guess(self, norm: Array) -> Array:
        """Return t for the user's guess `norm` of ‖x‖, after clipping that to the range that ‖x‖ can have."""
        low, high = self.norms
        return qp.math.where(norm < low, low, qp.math.where(norm > high, high, norm)) / self.unit

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.abs(self.embedding.in_eigenbasis(self.start)) ** 2

    def modelled_guess(self) -> float:
        """Return ‖x‖ from the classical model, for a unit b and the encoded A. That guess keeps half the shots."""
        return length(self.embedding.modelled_solution) * self.encoding.normalisation / self.embedding.spectrum.high

    def check(self) -> None:
        super().check()
        embedding = self.embedding
        if embedding.spectrum.singular and embedding.model:
            outside = embedding.outside_range
            # That part of b lifts the kernel to a singular value under `outside`, which is damped at second order.
            if outside**2 * self.queries / self.gap > self.tolerance / 100:
                raise InputError(
                    f"{outside:.2g} of b's length is outside A's range, so A·x = b has no solution for Filter to find. "
                    "Use ph.QSVT() or ph.HHL(), which give the least-squares solution."
                )

    def gates(self, wires: Sequence[int], control: Sequence[int] = ()) -> list[Gate]:
        return filtering(self.parameter, self.embedding, self.projection, list(wires), control)

    def response(self, ratios: np.ndarray, order: int = 0) -> Array:
        """Return the factors that multiply b's component on each eigenvector at ancilla 0 and 1, as two rows.

        `ratios` must hold all the eigenvalues, over the upper bound, since each factor depends on them all. A positive
        `order` gives that derivative in the guess of ‖x‖.
        """
        return self.multipliers(self.in_block(ratios), self._weights, order)

    def multipliers(self, values: np.ndarray, weights: np.ndarray, order: int) -> Array:
        # A circuit that is too long to simulate is modelled without its residue, which `error` bounds.
        run = self.projection.response if self.queries <= MAX_RUN_QUERIES else exact_projection
        if not is_traced(self.parameter):
            return in_float64(run, values, weights, float(self.parameter), order)
        return differentiable(lambda orders, t: run(values, weights, t, orders[0]), (order,))(self.parameter)

    def deviations(self) -> None:
        return None

    def error(self, share: float = 0.0) -> float:
        """Return a bound on the solution's relative error, if at least that `share` of the shots is post-selected.

        The share matters because the projection's error is relative to the whole state, not to its post-selected part.
        """
        residue = self.projection.residue + (EPS * self.queries if self.simulable else 0)
        least = max(share - residue**2, 1 / (1 + (self.guesses[1] / self.parameter) ** 2))
        relative = residue / math.sqrt(least)
        return relative * (1 + relative) + self.rounding + self.tolerance / 100 * self.embedding.spectrum.singular


class Filter(BlockTemplate):
    """The kernel filter (arXiv:2406.12086). The system's wires must hold the system's own ``b``, normalised.

    With the flag and the work wires in ``|0⟩``, the part of the output whose work wires are back in ``|0⟩`` is
    ``p·(|0⟩|b⟩ + |1⟩·scale·x)``. Its probability is ``p = 1/(1 + scale²‖x‖²)``, one half at the best guess.
    The attributes ``flag``, ``work`` and ``register`` give the wires by role.

    Args:
        norm: a guess of ``‖x‖``, which may be trained. One that ``‖x‖`` cannot be acts as the nearest that it can.
        system: gives A and ``b``, which must be in A's range.
        wires: the flag, the work wires, then the system, most significant first. By default 0, 1, 2, …
        tolerance: twice the relative error allowed in ``x``, if ``norm`` is at most 16 times too small.

    Raises:
        InputError: if ``b`` is outside A's range, the number of wires is wrong, or the tolerance is too small for
            float64.
        TooLargeError: if it takes more than 10⁸ queries.

    >>> kernel = ph.templates.Filter(0.75, ph.LinearSystem([[2, 1], [1, 2]], [1, 0]))
    >>> @qp.qnode(qp.device("lightning.qubit"))
    ... def circuit():
    ...     qp.apply(kernel)
    ...     return qp.probs(kernel.work)
    >>> print(circuit()[0].round(2))
    0.5
    """

    num_params = 1

    def __init__(
        self,
        norm: Scalar,
        system: LinearSystem,
        wires: WiresLike | None = None,
        tolerance: float = 1e-3,
        id: str | None = None,
    ) -> None:
        NORM.check("norm", norm)
        inverter = KernelFilter(as_system(system), tolerance=as_tolerance(tolerance))
        super().__init__(norm, inverter=inverter, wires=wires, id=id)

    @property
    def scale(self) -> Scalar:
        """The factor that multiplies ``x`` in the output: ``1/norm``, or ``−1/norm`` if A is negative definite."""
        inverter = KernelFilter(**self.hyperparameters)
        guess = inverter.guess(self.data[0]) * inverter.start.norm / inverter.encoding.normalisation
        return inverter.embedding.spectrum.sign / guess

    @staticmethod
    def compute_decomposition(norm: Scalar, wires: Wires, system: LinearSystem, tolerance: float) -> list[Gate]:
        inverter = KernelFilter(system, tolerance=tolerance)
        return inverter.at(inverter.guess(norm)).gates(wires)
