"""Exact derivatives of the eigenvalue rotation in γ, from a few circuits however many bins the clock has."""

import numpy as np
import pennylane as qp
from pennylane.wires import Wires

from ...gates.operation import Gate, Part
from ...gates.preparation import multiplexer
from ...tools.ranges import GAMMA
from .parts import EigenvalueRotation
from .schedule import rotation_tables


def _table(rotation: EigenvalueRotation) -> np.ndarray:
    return rotation.table(rotation.wires, **rotation.hyperparameters)


def as_two_rotations(rotation: EigenvalueRotation, order: int) -> tuple[float, list[list[Gate]]]:
    """A weight and two circuits, whose sum times the weight is that derivative of the rotation's matrix.

    In each bin the derivative is a rotation times a length, and ``R(φ + δ) + R(φ − δ) = 2 cos δ·R(φ)``.
    """
    wrong, right = rotation_tables(_table(rotation), float(rotation.data[0]), order)
    lengths, phi = np.hypot(wrong, right), np.arctan2(right, wrong)
    delta = np.arccos(lengths / (lengths.max() or 1))
    return lengths.max() / 2, [multiplexer(2 * (phi + sign * delta), rotation.wires, "Y") for sign in (1, -1)]


class ShiftedRotation(Part):
    """A `rotation` at the parameter 0, whose four shifts give the slope in γ of any measurement, with shots too.

    The generator is ``g_k·Y`` in bin k, times a constant that makes the largest ``|g_k|`` 1. That is the mean of
    ``g_k·Y ± √(1 − g_k²)·X``, and each of those squares to 1, so it has the usual rule of two quarter turns. The
    parameter's size, 1 or 2, says which of them to turn about, and its sign which way.
    """

    num_params = 1
    grad_method = "A"

    @property
    def grad_recipe(self) -> tuple[list[list[float]]]:
        weight = np.abs(_slopes(self.hyperparameters["rotation"])).max() / 4
        return ([[np.sign(shift) * weight, 1, shift] for shift in (1, -1, 2, -2)],)

    @grad_recipe.setter
    def grad_recipe(self, _: object) -> None:
        """PennyLane assigns a default."""

    @staticmethod
    def compute_decomposition(shift: float, wires: Wires, rotation: EigenvalueRotation) -> list[Gate]:
        if not shift:  # Another parameter is being shifted, whose slope is at γ itself.
            return [EigenvalueRotation(*rotation.data, wires=wires, **rotation.hyperparameters)]
        slopes = _slopes(rotation)
        tilts = np.arccos(slopes / (np.abs(slopes).max() or 1)) * (1 if abs(shift) < 1.5 else -1)
        return [
            EigenvalueRotation(_inside(rotation), wires=wires, **rotation.hyperparameters),
            *multiplexer(-tilts, wires, "Z"),
            qp.RY(np.sign(shift) * np.pi / 2, wires[-1]),
            *multiplexer(tilts, wires, "Z"),
        ]


def _inside(rotation: EigenvalueRotation) -> float:
    """The γ at which its slope is taken."""
    return float(GAMMA.off_the_ends(rotation.data[0]))


def _slopes(rotation: EigenvalueRotation) -> np.ndarray:
    """Of each bin's angle, 2·arcsin r."""
    (wrong, right), (wrong_slope, right_slope) = (
        rotation_tables(_table(rotation), _inside(rotation), order) for order in (0, 1)
    )
    return 2 * (wrong * right_slope - right * wrong_slope)
