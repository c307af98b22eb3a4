"""The rotation of HHL's ancilla by the eigenvalue that the clock holds."""

import numpy as np
import pennylane as qp
from pennylane.wires import WiresLike

from ...gates.operation import Gate, Scalar, Unlisted
from ...gates.preparation import multiplexer
from ...problem.embedding import Embedding
from ..queries import SystemPart
from .clock import AnyClock, schedule_of

LISTED_WIRES = 19  # a longer table passes the limit on a circuit's gates by itself


class EigenvalueRotation(SystemPart):
    """The rotation |k⟩|0⟩ → |k⟩(√(1 − r_k²)|0⟩ + r_k|1⟩). Its wires are any controls, the clock, then the ancilla."""

    num_params = 1
    part_name = "rotation's table"

    @staticmethod
    def compute_decomposition(gamma: Scalar, wires: WiresLike, embedding: Embedding, clock: AnyClock) -> list[Gate]:
        return multiplexer(EigenvalueRotation.angles(gamma, wires, embedding, clock), wires, "Y")

    def pieces(self) -> list[Gate]:
        return [Unlisted(wires=self.wires)] if len(self.wires) - 1 > LISTED_WIRES else self.coarse_decomposition()

    def coarse_decomposition(self) -> list[Gate]:
        angles = self.angles(self.data[0], self.wires, **self.hyperparameters)
        return [qp.SelectPauliRot(angles, self.wires[:-1], self.wires[-1], "Y")]

    @staticmethod
    def table(wires: WiresLike, embedding: Embedding, clock: AnyClock) -> np.ndarray:
        """Return the amplitude r_k for the ancilla's |1⟩, for each value k of the controls and the clock.

        It is taken at C = C_max, before clipping to ±1, and is 0 if a control is 0.
        """
        table = schedule_of(clock, embedding).table()
        return np.r_[np.zeros(2 ** (len(wires) - 1) - len(table)), table]

    @staticmethod
    def angles(gamma: Scalar, wires: WiresLike, embedding: Embedding, clock: AnyClock) -> Scalar:
        """Return the RY angle 2·arcsin(r_k) for each entry of `table`, or NaN if γ = C/C_max is out of range."""
        table = EigenvalueRotation.table(wires, embedding, clock)
        clipped = np.sign(table) * np.pi / 2
        if qp.math.get_interface(gamma) == "torch":  # which takes no NumPy array beside a tensor
            table, clipped = (qp.math.convert_like(x, gamma) for x in (table, clipped))
        amplitudes = qp.math.expand_dims(gamma, -1) * table
        inside = qp.math.abs(amplitudes) <= 1
        if qp.math.requires_grad(gamma):
            # arcsin has no derivative at 1, which γ = 1 reaches. The next float down has one.
            amplitudes = amplitudes * (1 - np.finfo(qp.math.get_dtype_name(amplitudes)).epsneg)
        angles = qp.math.where(inside, qp.math.arcsin(amplitudes * inside), clipped)
        # A traced γ passed no range check. The slack is for a finite difference at 1.
        return angles * qp.math.expand_dims(qp.math.where((gamma > 0) & (gamma < 1.001), 2.0, np.nan), -1)
