"""What the inverters that query a block encoding share: their limits, and their fast path."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pennylane.wires import WiresLike

from ..errors import InputError, TooLargeError
from ..gates.operation import Part, Scalar, Wire
from ..operators.encoding import Encoding
from ..problem.embedding import Embedding
from ..problem.system import embedding_of
from ..tools.inputs import EPS, number_between
from .base import Inverter, Simulation
from .queries import checked_wires

MAX_RUN_QUERIES = 10**6  # the most queries in a circuit that is simulated
MAX_QUERIES = 10**8  # the most queries in a circuit that is only modelled or counted


def as_tolerance(tolerance: object) -> float:
    return number_between(tolerance, "tolerance", 0, 1)


@dataclass(frozen=True)
class BlockInverter(Inverter):
    """An inverter that applies a polynomial of A's block encoding.

    The relative error of x is limited to half the `tolerance`, so that a quantity that is quadratic in x meets it too.
    """

    tolerance: float = 1e-3

    name: ClassVar[str]

    @property
    def queries(self) -> int:
        raise NotImplementedError

    def multipliers(self, values: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        """Return the factors on each eigenvector at ancilla 0 and 1, as two rows, from the circuit's phase angles.

        `values` holds the eigenvalues of the block-encoded matrix, and `weights` the squared length of b's component at
        each. A positive `order` gives that derivative in `parameter`.
        """
        raise NotImplementedError

    @property
    def encoding(self) -> Encoding:
        return self.embedding.oracle.encoding

    @property
    def gap(self) -> float:
        """A's lower bound over the block encoding's normalisation: 1/κ, for the κ that sets the number of queries."""
        return min(self.embedding.spectrum.low / self.encoding.total_normalisation, 1.0)

    def in_block(self, ratios: np.ndarray) -> np.ndarray:
        """Return the eigenvalues of the encoded block, for eigenvalues of A at `ratios` of the upper bound."""
        return ratios * (self.embedding.spectrum.high / self.encoding.total_normalisation)

    @property
    def rounding(self) -> float:
        """A bound on the relative error that float64 adds to `x`. The measured error is under a third of it."""
        # A circuit whose matrix is too large to simulate never runs in float64.
        return 8 * EPS * math.sqrt(self.queries) / self.gap if self.simulable else 0.0

    def check(self) -> None:
        """Refuse a degree or a tolerance that is out of reach on every backend."""
        if self.simulable and (self.gap < MAX_QUERIES**-2 or self.queries > MAX_QUERIES):
            raise self._too_long(MAX_QUERIES, 'Use ph.HHL() or ph.PsiHHL() on device="model"')
        if self.rounding > self.tolerance / 4:
            enough = 10.0 ** math.ceil(math.log10(5 * self.rounding))
            raise InputError(
                f"a tolerance of {self.tolerance:g} is too small for float64 at κ = {1 / self.gap:.3g}. Use "
                f"ph.{self.name}(tolerance={enough:g}), and ph.solve(..., refine=2) for more digits."
            )

    def _too_long(self, limit: int, remedy: str) -> TooLargeError:
        return TooLargeError(
            f"at κ = {1 / self.gap:.3g}, {self.name} takes more than the limit of {limit:,} queries in a "
            f"circuit. {remedy}, or {self.embedding.remedy}."
        )

    @property
    def simulable(self) -> bool:
        return self.embedding.oracle.eigenbasis is not None

    @property
    def _diagonalised(self) -> bool:
        return self.embedding.oracle.encoding_modes is not None

    def check_simulation(self, simulation: Simulation, flag: bool = True) -> None:
        if self.queries > MAX_RUN_QUERIES:
            modelled = self.embedding.model is not None
            remedy = f'Use this method or ph.HHL() on device="model"{"" if modelled else " with bounds= left out"}'
            raise self._too_long(MAX_RUN_QUERIES, remedy)

    def simulate(self, simulation: Simulation, order: int = 0) -> np.ndarray:
        """Return |w⟩ and |r⟩ by multiplying out the gates on the plane that a query keeps each eigenvector in."""
        modes, parts = self.embedding.modes, self.embedding.in_eigenbasis(self.start)
        rows = self.multipliers(self.in_block(modes.ratios), np.abs(parts) ** 2, order)
        return np.array([modes.from_eigenbasis(row * parts) for row in rows])

    def leak(self) -> float:
        return 0.0

    def notes(self) -> list[str]:
        return list(self.embedding.oracle.notes(self.encoding))


class BlockTemplate(Part):
    """An inverter as an operation. Its wires are a flag, the work wires and the system."""

    def __init__(self, *parameters: Scalar, inverter: BlockInverter, wires: WiresLike | None, id: str | None) -> None:
        inverter.check()
        wires = checked_wires(wires, flag=1, work=inverter.work, system=inverter.embedding.qubits)
        super().__init__(*parameters, wires=wires, id=id, system=inverter.system, tolerance=inverter.tolerance)

    @property
    def flag(self) -> Wire:
        """The wire that reads 1 in a shot which holds ``x``."""
        return self.wires[0]

    @property
    def work(self) -> list[Wire]:
        """The wires that must all read 0."""
        return self.wires.tolist()[1 : -len(self.register)]

    @property
    def register(self) -> list[Wire]:
        """The system's wires. ``b`` starts at their basis state 0, and ``x`` at ``offset``."""
        return self.wires.tolist()[-self._embedding.qubits :]

    @property
    def offset(self) -> int:
        """The basis state where ``x`` starts: 0 if A is Hermitian, and otherwise half the register's states."""
        return self._embedding.offset

    @property
    def _embedding(self) -> Embedding:
        return embedding_of(self.hyperparameters["system"])
