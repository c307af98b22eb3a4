"""QSVT's inverter for any matrix, its gates, and the same gates as a template."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial

import numpy as np
import pennylane as qp
from numpy.typing import ArrayLike
from pennylane.wires import Wires, WiresLike

from ...gates.arithmetic import gathered
from ...gates.controlled import rotation_if
from ...gates.naming import PHASES, named
from ...gates.operation import Gate, Step, Varied, Wire
from ...gates.preparation import inverse
from ...problem.embedding import Embedding
from ...problem.system import LinearSystem, as_system, embedding_of
from ..block import BlockTemplate, as_tolerance
from ..queries import Query
from .angles import phases_of, realised
from .base import PolynomialInverter
from .polynomial import InversePolynomial
from .walk import WalkPolynomial

# The least gain at which the walk is used. The gain is 0.52 at the edge, and falls steeply as the encoding passes 0.
_LEAST_GAIN = 0.25


def polynomial_inverter(system: LinearSystem, tolerance: float) -> PolynomialInverter:
    """Return the QSVT inverter that solves the `system` to `tolerance`, by an odd polynomial or on the quantum walk.

    The walk is chosen for a definite operator that has one, if it takes fewer queries and its success amplitude at the
    least eigenvalue is at least 1/4.
    """
    odd, oracle = OddPolynomial(system, tolerance=tolerance), embedding_of(system).oracle
    if not oracle.walks or oracle.spectrum.signed or oracle.shifted_encoding.shift.real <= 0:
        return odd
    walk = WalkPolynomial(system, tolerance=tolerance)
    return walk if walk.gain >= _LEAST_GAIN and walk.queries < odd.queries else odd


class OddPolynomial(PolynomialInverter):
    """QSVT's inverter for any matrix, which applies an odd polynomial of the block encoding."""

    @cached_property
    def polynomial(self) -> InversePolynomial:
        return InversePolynomial.within(self.gap, self.tolerance / 2)

    @property
    def work(self) -> int:
        return self.encoding.work

    @property
    def angles(self) -> np.ndarray:
        half = phases_of(self.polynomial)
        return np.r_[half, half[::-1]]

    def gates(self, wires: Sequence[int], control: Sequence[int] = ()) -> list[Gate]:
        return transformation(self.embedding, self.polynomial, list(wires), control)

    def multipliers(self, values: np.ndarray, weights: np.ndarray, order: int) -> np.ndarray:
        return np.outer([0, order == 0], realised(phases_of(self.polynomial), values))


# PennyLane and lightning find an operation's rules by its class's name, and `qp.QSVT` has that one.
class QSVTInverse(BlockTemplate):
    """A polynomial near ``1/x`` of a block encoding of A, on any state of the system.

    With the flag and the work wires in ``|0⟩``, the part of the output whose work wires are back in ``|0⟩`` is
    ``|1⟩·scale·A⁺|ψ⟩``. The attributes ``flag``, ``work`` and ``register`` give the wires by role.

    Args:
        system: gives A. Its ``b`` is not used.
        wires: the flag, the work wires, then the system, most significant first. By default 0, 1, 2, …
        tolerance: twice the relative error allowed in the output.

    Raises:
        InputError: if the number of wires is wrong, or the tolerance is too small for float64.
        TooLargeError: if it takes more than 10⁸ queries.

    >>> qsvt = ph.templates.QSVT(ph.LinearSystem([[2, 1], [1, 2]]))
    >>> @qp.qnode(qp.device("lightning.qubit", wires=qsvt.wires))
    ... def circuit():
    ...     qp.apply(qsvt)
    ...     return qp.state()
    >>> (circuit()[4:6].real / qsvt.scale).round(2)
    array([ 0.67, -0.33])
    """

    num_params = 0
    drawn_as = "QSVT"

    def __init__(
        self, system: LinearSystem, wires: WiresLike | None = None, tolerance: float = 1e-3, id: str | None = None
    ) -> None:
        inverter = polynomial_inverter(as_system(system), as_tolerance(tolerance))
        super().__init__(inverter=inverter, wires=wires, id=id)

    @property
    def scale(self) -> float:
        """The factor that multiplies ``A⁺|ψ⟩`` in the output."""
        inverter = polynomial_inverter(**self.hyperparameters)
        return inverter.gain * inverter.embedding.spectrum.sign * inverter.embedding.spectrum.low

    @property
    def angles(self) -> np.ndarray:
        """The phase angles ψ₀ … ψ_d in radians, where d is the number of queries. They read the same backwards.

        For an eigenvalue λ of A, let ``x = signal(λ)``. The angles make a polynomial ``p(x) ≈ scale/λ``:

        - If d is odd, p is the imaginary part of ``⟨0|exp(iψ₀Z)·R·exp(iψ₁Z) ⋯ R·exp(iψ_d Z)|0⟩``, with the reflection
          ``R = [[x, √(1 − x²)], [√(1 − x²), −x]]``.
        - If d is even, the circuit runs on an operator's walk, and p is ``⟨1|RY(2ψ₀)·D·RY(2ψ₁) ⋯ D·RY(2ψ_d)|0⟩``,
          with ``D = exp(i·arccos(x)·Z)``.
        """
        return polynomial_inverter(**self.hyperparameters).angles

    def signal(self, eigenvalues: ArrayLike) -> np.ndarray:
        """Return the variable x of ``angles`` at eigenvalues of A, or at singular values if A is not Hermitian.

        It is the eigenvalue of the block that ``BlockEncoding`` holds. On the walk it is ``√((λ − a)/(b − a))``,
        where a and b are the least and the greatest eigenvalue that the operator's encoding allows.
        """
        inverter = polynomial_inverter(**self.hyperparameters)
        values = inverter.embedding.spectrum.sign * np.asarray(eigenvalues, float)
        return inverter.signal(values / inverter.encoding.total_normalisation)

    @staticmethod
    def compute_decomposition(wires: Wires, system: LinearSystem, tolerance: float) -> list[Gate]:
        return polynomial_inverter(system, tolerance).gates(wires)


class Phases(Varied):
    """A run of the polynomial's phases, each but the `outermost` with a query. The flag, the first wire, signs them.

    The run goes inwards from the first phase, or `outwards` to it.
    """

    def angles(self) -> Iterable[Iterable[float]]:
        phases = phases_of(self.hyperparameters["polynomial"])[:, None]
        phases = phases[:1] if self.hyperparameters["outermost"] else phases[1:]
        return (phases[::-1] if self.hyperparameters["outwards"] else phases).tolist()

    def step(self) -> Step:
        embedding, flag, own = self.hyperparameters["embedding"], self.wires[0], self.wires.tolist()[1:]
        queries = [] if self.hyperparameters["outermost"] else [Query(wires=own, embedding=embedding)]
        before, after = ([], queries) if self.hyperparameters["outwards"] else (queries, [])
        place, parity = embedding.oracle.encoding.place(own), qp.CNOT([own[0], flag])
        gather, zeros, ones = gathered(place.ancillas, [], place.scratch)

        def turn(phase: float) -> list[Gate]:
            if len(place.ancillas) == 1:
                return [parity, qp.RZ(-2 * phase, flag), parity]
            if len(zeros) + len(ones) > 1:
                return [qp.RZ(2 * phase, flag), rotation_if(qp.RZ(-4 * phase, flag), zeros, ones)]
            return [qp.CNOT([*ones, flag]), qp.RZ(2 * phase, flag), qp.CNOT([*ones, flag])]

        gather = named(PHASES, gather)
        return lambda phase: [*before, *gather, *named(PHASES, turn(phase)), *gather[::-1], *after]


def transformation(
    embedding: Embedding, polynomial: InversePolynomial, wires: Sequence[Wire], control: Sequence[Wire] = ()
) -> list[Gate]:
    """Return the gates of QSVT. Where the work wires return to 0, the flag is 1 and the polynomial has been applied.

    The two signs of the phases give conjugate polynomials, and the flag subtracts them. Flipping the flag halfway makes
    the second half undo the first, so of all the queries only the middle one needs the `control`.
    """
    flag, *own = wires
    place = embedding.oracle.encoding.place(own)
    ancillas, change, count = place.ancillas, embedding.oracle.encoding.basis(place), polynomial.order - 1
    phases = partial(Phases, wires=wires, embedding=embedding, polynomial=polynomial)
    end = phases(count=1, outermost=True, outwards=False)
    inwards, outwards = (phases(count=count, outermost=False, outwards=way) for way in (False, True))
    undo = [qp.X(flag), qp.CNOT([*control, flag])] if control else []
    return [
        *change,
        *(
            qp.Hadamard(flag),
            end,
            inwards,
            Query(wires=[*control, *own], embedding=embedding),
            *undo,
            outwards,
            end,
            qp.Hadamard(flag),
        ),
        *inverse(change),
        # Symmetric phases leave nothing at flag 1 beside the polynomial. That is room to move the unwanted real
        # part off the work wires' 0, so that no wrong signal is left.
        rotation_if(qp.RY(np.pi, flag), ancillas, control),
        qp.CNOT([flag, ancillas[0]]),
        qp.CY([*control, flag]) if control else qp.Y(flag),
    ]
