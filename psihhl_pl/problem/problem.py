"""A quantity of one system, as circuits measure it.

Inside the package, x is measured in units of ‖b‖/lo, where lo bounds the singular values from below. So ‖x‖ ≤ 1.
If the system is preconditioned, A, b and x here are L·A·R, L·b and y.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..gates.states import State
from ..spectra import preconditioning
from ..tools.caching import cached_property
from .embedding import Embedding
from .observables import Basis
from .system import LinearSystem, embedding_of

Positive = Callable[[jax.Array], jax.Array]


class Accuracy(NamedTuple):
    """What is known of the vector x′ that the circuits hold in place of x, from which a bias is bounded.

    Attributes:
        error: the relative error in the bound ‖x′ − x‖ ≤ `error`·‖x‖ + `leak`.
        leak: the absolute error in that bound, which A's null space adds.
        value: a measured upper limit on the norm of the value, before any mixing.
        shortest: a measured lower limit on ‖x′‖.
        longest: a measured upper limit on ‖x′‖.
        denominator: a measured lower limit on a ratio's denominator.
    """

    error: float
    leak: float
    value: float
    shortest: float
    longest: float
    denominator: float = 0.0

    @property
    def length(self) -> float:
        """An upper limit on ‖x‖."""
        return min(1.0, (self.longest + self.leak) / (1 - self.error))

    @property
    def moved(self) -> float:
        """An upper limit on ‖x′ − x‖, the distance from the vector that the circuits prepare to the true solution."""
        return self.error * self.length + self.leak


@dataclass(frozen=True, eq=False)
class Problem:
    """A quantity of one system, which is what a method is asked.

    Attributes:
        system: the ``LinearSystem``.
        degree: 1 if the circuits' signals are linear in ``x``, as for an overlap; 2 if they are quadratic.
        parts: 2 if the value is complex, else 1.

    >>> problems = []
    >>> class Recording(ph.HHL):
    ...     def stages(self, problem, clock):
    ...         problems.append(problem)
    ...         return super().stages(problem, clock)
    >>> _ = ph.plan(ph.examples.toy(3), ph.Overlap(), Recording(), clock=ph.TextbookClock(3)).circuits
    >>> problems[0].degree, problems[0].sign_known
    (1, True)
    """

    system: LinearSystem
    weight: float
    parts: int = 1
    reference: State | None = None  # what a linear signal interferes with
    bases: tuple[Basis, ...] = ()  # what a quadratic signal is measured in
    mixing: np.ndarray | None = None  # a matrix of norm 1, or its diagonal, from the measured entries to the user's
    shrink: float = 1.0  # the least that a preconditioner leaves of the value's natural scale

    degree: ClassVar[int] = 1
    power: ClassVar[int] = 1  # the value scales as this power of x
    vector: ClassVar[bool] = False
    by_entry: ClassVar[bool] = False  # whether a shot tells which entry of x it belongs to
    is_amplitude: ClassVar[bool] = False  # whether it is one amplitude or length, which amplitude estimation finds

    @cached_property
    def embedding(self) -> Embedding:
        """The system as the circuits see it: its Hermitian operator, ``b``, spectrum and oracle."""
        return embedding_of(self.system)

    @property
    def groups(self) -> tuple["Problem", ...]:
        """The problems that have circuits of their own: this one, unless it is a ``Combined``."""
        return (self,)

    @property
    def rhs(self) -> State:
        """The state b."""
        return self.embedding.b

    @property
    def has_model(self) -> bool:
        """Whether ``device="model"`` can run it."""
        return self.embedding.model is not None

    @property
    def entries(self) -> int:
        """The number of the value's entries."""
        return self.system.shape[1] if self.by_entry else 1

    @property
    def measured_entries(self) -> int:
        """The number of entries that the circuits measure. In the multilevel frame it is more than the value has."""
        return self.embedding.matrix.shape[1] if self.by_entry else self.entries

    @property
    def unit(self) -> float:
        """The factor that converts a value from the package's internal units to the user's."""
        # Multiplied in turn, since a square alone could overflow.
        return math.prod([self.rhs.norm / self.embedding.spectrum.low] * self.power, start=self.weight)

    @property
    def notes(self) -> tuple[str, ...]:
        """Remarks on the system that bear on the value, such as that it was preconditioned."""
        return tuple(preconditioning.notes(self.system._given, self.system._solved))

    @property
    def rank(self) -> int:
        """The rank of A."""
        return self.system._solved.rank

    @property
    def symmetry_advice(self) -> str:
        """A sentence for a message, if A is nearly Hermitian and yet was dilated; otherwise nothing."""
        return preconditioning.symmetry_advice(self.system._solved)

    @property
    def knows_eigenvalues(self) -> bool:
        """Whether a bias may be judged at A's own eigenvalues, and not over the whole range of its bounds."""
        model = self.embedding.model
        return model is not None and model.complete and self.embedding.spectrum.source != "user"

    @property
    def on_b(self) -> bool:
        """Whether this is b†x of a Hermitian matrix."""
        return False

    @property
    def sign_known(self) -> bool:
        """Whether the value is b†x of a semidefinite matrix, so that its square determines it."""
        return self.on_b and not self.embedding.spectrum.signed

    @property
    def never_negative(self) -> bool:
        """Whether the value over ``unit`` is known to be non-negative, as for b†x with a semidefinite A."""
        return self.sign_known and self.mixing is None

    @property
    def lost_sign(self) -> str:
        """A phrase for a message, which says what sign a readout of the square would lose, and why."""
        return "the signs of the solution's entries"

    @cached_property
    def reference_vector(self) -> np.ndarray:
        assert self.reference is not None
        return self.embedding.vector(self.reference, self.embedding.offset)

    @property
    def limits(self) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The lower and upper limit that the value is clipped to. Clipping adds bias, so only a ratio has any."""
        return -np.inf, np.inf

    @staticmethod
    def finish(combined: jax.Array, positive: Positive) -> jax.Array:
        """Return the quantity's real and any imaginary part from `combined`, the means that a method has measured.

        For a quantity that is quadratic in x, the last mean is ‖x‖². A subclass applies `positive`, which keeps an
        estimate above 0, before it takes a root.
        """
        return combined

    def scale(self, length: float) -> float:
        """Return the largest size that the value can have if ‖x‖ is `length`."""
        return length**self.power

    def bias(self, accuracy: Accuracy) -> float:
        """Return a bound on the value's systematic error, from the bound on the error of x in `accuracy`.

        It holds if the relative error `accuracy.error` is under 1.
        """
        return accuracy.moved

    def worst_bias(self, value: float) -> float:
        """Return a bound on the error of a result of size `value` that holds however inaccurate the circuits are."""
        return value + 1

    def spectral_bias(self, deviations: np.ndarray) -> float:
        """Return a bound on the value's systematic error, from the inverter's error at each eigenvalue λ.

        `deviations` holds those errors in lo/λ, where lo is the spectrum's lower bound. The result may be tighter than
        `bias`, and is infinite for a quantity that has no such bound.
        """
        return math.inf


class OverlapProblem(Problem):
    is_amplitude = True

    @property
    def on_b(self) -> bool:
        return self.reference is self.rhs and not self.embedding.offset

    @property
    def lost_sign(self) -> str:
        if self.embedding.offset:
            return "the sign of the overlap, because A is not Hermitian"
        cause = "A has eigenvalues of both signs" if self.on_b else "the state is not b"
        return f"the sign of the overlap, because {cause}"

    def bias(self, accuracy: Accuracy) -> float:
        error, leak, value = accuracy[:3]
        return error * (value + leak) / (1 - error) + leak if self.sign_known else accuracy.moved

    def spectral_bias(self, deviations: np.ndarray) -> float:
        embedding = self.embedding
        reference, b = (np.abs(embedding.modes.to_eigenbasis(x)) for x in (self.reference_vector, self.rhs.unit))
        return float(reference * b @ deviations)


class SolutionProblem(Problem):
    """The solution as a vector. Each entry's signal is that entry of x, over the root of the number of entries."""

    vector = by_entry = True

    def scale(self, length: float) -> float:
        return length / self.measured_entries**0.5

    def bias(self, accuracy: Accuracy) -> float:
        return self.scale(accuracy._replace(longest=accuracy.value * self.measured_entries**0.5).moved)


class FlatSolutionProblem(SolutionProblem):
    """The solution x as one signal, with a per-shot value for each component, so that their covariance gives x's."""

    vector = False


class ExpectationProblem(Problem):
    degree = power = 2

    @staticmethod
    def finish(combined: jax.Array, positive: Positive) -> jax.Array:
        return combined[:-1]

    def bias(self, accuracy: Accuracy) -> float:
        return accuracy.moved * (2 * accuracy.length + accuracy.moved)


class RatioProblem(Problem):
    """A normalised expectation value."""

    degree, power = 2, 0

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.sum([basis.extremes() for basis in self.bases], axis=0)
        return low, high

    @staticmethod
    def finish(combined: jax.Array, positive: Positive) -> jax.Array:
        return combined[:-1] / positive(combined[-1:])

    def bias(self, accuracy: Accuracy) -> float:
        error, leak, spectrum = accuracy.error, accuracy.leak, self.embedding.spectrum
        least = leak if spectrum.singular else 1 / spectrum.kappa
        return 2 * (error + leak / max((accuracy.shortest - leak) / (1 + error), least))

    def worst_bias(self, value: float) -> float:
        return 2.0


@dataclass(frozen=True, eq=False)
class ScaledRatioProblem(RatioProblem):
    """A normalised expectation value of a preconditioned system, which is y†R†·op·R·y over y†R†R·y.

    The denominator is the signal's last entry but one. `operator_norm` bounds ‖op‖, and `ends` bounds the ratio.
    """

    ends: np.ndarray = field(default_factory=lambda: np.array([-np.inf, np.inf]))
    operator_norm: float = 1.0

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        return self.ends[0], self.ends[1]

    @staticmethod
    def finish(combined: jax.Array, positive: Positive) -> jax.Array:
        return combined[:-2] / positive(combined[-2:-1])

    def scale(self, length: float) -> float:
        return self.operator_norm

    def bias(self, accuracy: Accuracy) -> float:
        # The sine of the angle between x and x′ is at most ‖x′ − x‖/‖x′‖.
        return 2 * self.operator_norm * accuracy.moved / max(accuracy.denominator**0.5, accuracy.moved)

    def worst_bias(self, value: float) -> float:
        return 2 * self.operator_norm


class NormProblem(Problem):
    degree = 2

    @property
    def is_amplitude(self) -> bool:  # type: ignore[override]
        """Whether amplitude estimation can find the norm, which it can unless an operator is measured too."""
        return type(self.bases[0]) is Basis

    @property
    def never_negative(self) -> bool:
        return True

    @staticmethod
    def finish(combined: jax.Array, positive: Positive) -> jax.Array:
        return jnp.sqrt(positive(combined[-1:]))


class ScaledNormProblem(NormProblem):
    """The norm of a preconditioned system's x: the root of y†R†R·y, which is the signal's last entry but one."""

    @staticmethod
    def finish(combined: jax.Array, positive: Positive) -> jax.Array:
        return jnp.sqrt(positive(combined[-2:-1]))
