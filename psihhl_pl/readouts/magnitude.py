"""The readouts that measure a square: the paper's swap test, the undoing of b's preparation, and the kept share."""

import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..errors import InputError
from ..gates.naming import READOUT, named
from ..gates.operation import Gate
from ..problem.problem import Positive, Problem
from ..tools.arrays import Array, namespace
from .base import Readout, Source


def squares(amplitudes: Array) -> Array:
    """Return |amplitudes|², in a form that has derivatives at 0 too."""
    return amplitudes.real**2 + amplitudes.imag**2


class Magnitude(Readout):
    """The base of the readouts that measure the squared overlap with b, and so need the overlap's sign to be known."""

    squared = True

    @classmethod
    def bases(cls, problem: Problem) -> int:
        if not problem.sign_known:
            refusal = f'the {cls.name} readout cannot tell {problem.lost_sign}. Use readout="hadamard" or "auto".'
            raise InputError(f"{refusal} {problem.symmetry_advice}".strip())
        return 1

    @property
    def measures(self) -> None:
        return None

    @staticmethod
    def passing(size: Array, overlap: Array) -> Array:
        """Return the probability that a shot is post-selected and its test against b gives +1.

        `size` is the post-selected state's squared length, and `overlap` its squared overlap with b.
        """
        raise NotImplementedError

    def probabilities(self, kept: Array, source: Source) -> Array:
        xp, size = namespace(kept), squares(kept).sum(axis=-1)
        even = self.passing(size, squares(kept @ source.reference(self.problem).conj()))
        return xp.stack([even, size - even])[..., None]

    @classmethod
    def signal(cls, moments: Array, positive: Positive) -> Array:
        return jnp.sqrt(positive(moments[:, 0]))


class Swap(Magnitude):
    """The paper's readout: a destructive swap test against a second copy of b."""

    name = "swap"
    scoring = (1, -1)

    @property
    def extra(self) -> int:
        return self.problem.embedding.qubits

    def gates(self) -> list[Gate]:
        second = [wire + self.extra for wire in self.register]
        test = [gate for pair in zip(self.register, second, strict=True) for gate in (qp.CNOT(pair), qp.H(pair[0]))]
        copy, test = named(READOUT, self.prepare(self.problem.rhs, second)), named(READOUT, test)
        return [*copy, *self.prepared(), *test] if self.problem.rhs.work else [*self.prepared(), *copy, *test]

    def marks(self, register: list[int], sign: int) -> list[dict[int, int]]:
        odd = [{wire: 1, wire + self.extra: 1} for wire in register]
        return [{}, *odd] if sign > 0 else odd

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return np.where(np.bitwise_count(system & extra) % 2, -1, 1)

    @staticmethod
    def passing(size: Array, overlap: Array) -> Array:
        return (size + overlap) / 2


class Uncompute(Magnitude):
    """Undo the preparation of b. All of the system then reads 0 with the squared overlap's probability."""

    name = "uncompute"
    scoring = (1,)

    @property
    def extra(self) -> int:
        """The number of work wires that undo a field's preparation. The inverter's are needed for post-selection."""
        return self.problem.rhs.work if self.problem.embedding.oracle.walks else 0

    def gates(self) -> list[Gate]:
        own = range(self.inverter.qubits, self.inverter.qubits + self.extra)
        gates = self.problem.embedding.prepare(self.problem.rhs, self.register, work=own)
        return [*self.prepared(), *named(READOUT, [qp.adjoint(gate) for gate in reversed(gates)])]

    def marks(self, register: list[int], sign: int) -> list[dict[int, int]]:
        return [dict.fromkeys(range(register[0], register[-1] + 1 + self.extra), 0)]

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return np.where((system != 0) | (extra != 0), -1, 1)

    def own_scores(self, signs: np.ndarray, places: np.ndarray) -> np.ndarray:
        return np.maximum(signs, 0.0)[:, None]

    @staticmethod
    def passing(size: Array, overlap: Array) -> Array:
        return overlap


class Share(Readout):
    """Count the shots that are kept, and read nothing else."""

    name = "share"
    scoring = ()

    @classmethod
    def bases(cls, problem: Problem) -> int:
        return 1

    @property
    def places(self) -> int:
        return 1

    def gates(self) -> list[Gate]:
        return self.prepared()

    def signs(self, system: np.ndarray, extra: np.ndarray) -> np.ndarray:
        return np.ones(len(system), int)

    def probabilities(self, kept: Array, source: Source) -> Array:
        return squares(kept).sum(axis=-1)[None, :, None]

    def own_extremes(self) -> np.ndarray:
        return np.ones((1, 1))
