"""What the two readouts of a squared overlap share."""

import jax.numpy as jnp

from ..errors import InputError
from ..problem.problem import Positive, Problem
from ..tools.arrays import Array, namespace
from .base import Readout, Source


def squares(amplitudes: Array) -> Array:
    """|amplitudes|², in a form that has derivatives at 0 too."""
    return amplitudes.real**2 + amplitudes.imag**2


class Magnitude(Readout):
    squared = True

    @classmethod
    def bases(cls, problem: Problem) -> int:
        if not problem.sign_known:
            raise InputError(
                f'the {cls.name} readout cannot tell {problem.lost_sign}. Use readout="hadamard" or "auto".'
            )
        return 1

    @property
    def measures(self) -> None:
        return None

    @staticmethod
    def passing(size: Array, overlap: Array) -> Array:
        """The probability of the sign +1, from the kept state's squared length and squared overlap."""
        raise NotImplementedError

    def probabilities(self, kept: Array, source: Source) -> Array:
        xp, size = namespace(kept), squares(kept).sum(axis=-1)
        even = self.passing(size, squares(kept @ source.reference(self.problem).conj()))
        return xp.stack([even, size - even])[..., None]

    @classmethod
    def signal(cls, moments: Array, positive: Positive) -> Array:
        return jnp.sqrt(positive(moments[:, 0]))
