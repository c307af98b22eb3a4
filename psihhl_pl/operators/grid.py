"""The axes of a grid, on each of which a Laplacian has eigenvalues in closed form."""

from typing import NamedTuple

import numpy as np

BOUNDARIES = "dirichlet", "neumann", "periodic"


class Axis(NamedTuple):
    """`weight` times second differences on `size` points."""

    size: int
    boundary: str
    weight: float

    def eigenvalues(self, modes: np.ndarray) -> np.ndarray:
        """Return the eigenvalues of those `modes`, numbered from 0 as the sine, cosine or Fourier transform does."""
        size = self.size
        turns = {"dirichlet": (modes + 1) / (2 * size + 2), "neumann": modes / (2 * size), "periodic": modes / size}
        return 4 * self.weight * np.sin(np.pi * turns[self.boundary]) ** 2

    def ends(self) -> tuple[float, float]:
        """Return the least eigenvalue and the greatest, for a positive weight."""
        least, greatest = self.eigenvalues(
            np.array([0, self.size // 2 if self.boundary == "periodic" else self.size - 1])
        )
        return float(least), float(greatest)


class Grid(NamedTuple):
    """The sum of the axes' operators, plus `shift` times the identity. `rounding` bounds the error in those numbers."""

    axes: tuple[Axis, ...]
    shift: float
    rounding: float = 0.0
