"""An inverter and a readout as a user would write them, with public names alone."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pennylane as qp

import psihhl_pl as ph

HALF = ph.LinearSystem(np.diag([1, 0.5]), [1, 2])  # b†x = 9


@dataclass(frozen=True)
class Lookup(ph.Inverter):
    """For diag(1, 1/2) alone. Its gates are right only at `slip` = 0."""

    slip: float = 0.0
    work, gain, queries = 0, 1.0, 1.0

    def gates(self, wires, control=()):
        turns = [qp.RY(np.pi / 3 + self.slip, wires[0]), qp.CRY(2 * np.pi / 3 - self.slip, [wires[1], wires[0]])]
        return [qp.ctrl(gate, control) if control else gate for gate in turns]

    def response(self, ratios, order=0):
        right = 0.5 / np.where(ratios == 0, np.inf, ratios)
        return np.array([np.sqrt(1 - right**2), right]) * (order == 0)


class Undo(ph.Readout):
    """For one system qubit in the state (1, 2)/√5: turn it back to 0."""

    name, squared, turn = "undo", True, 2 * np.arctan(2)

    def gates(self):
        return [*self.prepared(), qp.RY(-self.turn, self.register)]

    def signs(self, system, extra):
        return 1 - 2 * system

    def probabilities(self, kept, source):
        zero, one = ((kept @ np.array(axis)).real ** 2 / 5 for axis in ([1, 2], [2, -1]))
        return (jnp if isinstance(kept, jnp.ndarray) else np).stack([zero, one])[..., None]

    def own_scores(self, signs, places):
        return (signs[:, None] > 0).astype(float)

    @classmethod
    def signal(cls, moments, positive):
        return jnp.sqrt(positive(moments[:, 0]))


def method_of(inverter, readout="auto"):
    """`inverter` makes one from the system."""

    @dataclass(frozen=True)
    class OneStage(ph.Method):
        def stages(self, problem, clock):
            return {"only": ph.Stage(inverter(problem.system), readout)}

        def combine(self, signals):
            return signals["only"]

    return OneStage()
