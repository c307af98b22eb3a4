"""What QSVT's two circuits share."""

import numpy as np

from ..block import BlockInverter
from .polynomial import EdgePolynomial, InversePolynomial


class PolynomialInverter(BlockInverter):
    """The base of QSVT's inverters, which leave no wrong signal and have no parameter to tune."""

    name = "QSVT"

    @property
    def polynomial(self) -> InversePolynomial | EdgePolynomial:
        raise NotImplementedError

    @property
    def angles(self) -> np.ndarray:
        """All the phase angles, in the convention that the template's `angles` states."""
        raise NotImplementedError

    def signal(self, values: np.ndarray) -> np.ndarray:
        """Return the polynomial's variable at these eigenvalues of the block."""
        return values

    @property
    def gain(self) -> float:
        return self.polynomial.gain

    @property
    def queries(self) -> int:
        return self.polynomial.degree

    def response(self, ratios: np.ndarray, order: int = 0) -> np.ndarray:
        return np.outer([0, order == 0], self.polynomial.at(self.in_block(ratios)))

    def deviations(self) -> np.ndarray | None:
        closed = super().deviations()
        if closed is None:
            return None
        return closed + self.rounding * np.abs(self.response(self.embedding.modes.ratios)[1]) / self.gain

    def error(self) -> float:
        return self.polynomial.error + self.rounding
