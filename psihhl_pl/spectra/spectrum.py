"""What is known of an operator's eigenvalues: their limits, which shape the circuits, and the model's eigenpairs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pennylane as qp
import scipy.linalg

from ..errors import InputError
from ..gates.naming import BASIS, named
from ..gates.operation import Gate, Wire
from ..gates.states import State
from ..operators.facts import Bounds
from ..tools.caching import cached_property
from ..tools.inputs import brief, number_between
from ..tools.limits import check_gates
from ..tools.matrices import is_diagonal


@dataclass(frozen=True)
class Spectrum:
    """All that a clock may know: the limits of the nonzero eigenvalues' sizes, and their signs.

    The circuits invert `sign` times the operator, so that a negative definite one is positive there. The `source` of
    the limits is the user's bounds, the operator's parts, a computation, or those of coarser grids.
    """

    low: float
    high: float
    signed: bool
    singular: bool
    sign: int = 1
    source: Literal["user", "parts", "computed", "coarser grids"] = field(default="computed", compare=False)

    @property
    def kappa(self) -> float:
        return self.high / self.low


@dataclass(frozen=True, eq=False)
class Modes:
    """Eigenpairs of a Hermitian operator on `qubits`: all of them, or as many as one right-hand side needs.

    `vectors` act on the basis states `support`; `ratios` are their eigenvalues over the upper bound. `rounding` is how
    far, relative to the smallest eigenvalue, this operator may be from the user's matrix. In a compact model the
    operator is a small diagonal one, and `stand_ins` holds the vectors that replace the true states.
    """

    qubits: int
    support: np.ndarray
    ratios: np.ndarray
    vectors: np.ndarray
    rounding: float
    stand_ins: Mapping[State, np.ndarray] = field(default_factory=dict)

    def to_eigenbasis(self, vector: np.ndarray) -> np.ndarray:
        placed = np.pad(vector, (0, 2**self.qubits - len(vector)))
        return _times(self.vectors.T, placed[self.support].conj()).conj()

    def from_eigenbasis(self, coefficients: np.ndarray) -> np.ndarray:
        return self.padded(_times(self.vectors, coefficients[: len(self.ratios)]))

    def padded(self, values: np.ndarray, padding: float = 0) -> np.ndarray:
        """Return a full-register vector with `values` on the operator's basis states and `padding` elsewhere."""
        placed = np.full(2**self.qubits, padding, values.dtype)
        placed[self.support[: len(values)]] = values
        return placed

    def change_of_basis(self, register: Sequence[Wire]) -> list[Gate]:
        """Return the gates that change into the eigenbasis. The modes must be complete, except for null vectors."""
        check_gates(4.0**self.qubits / 64, f"a dense gate on {self.qubits} qubits")
        vectors = np.eye(2**self.qubits, dtype=self.vectors.dtype)
        null = (
            scipy.linalg.null_space(self.vectors.conj().T)
            if len(self.ratios) < len(self.support)
            else self.vectors[:, :0]
        )
        vectors[np.ix_(self.support, self.support)] = np.hstack([self.vectors, null])
        if is_diagonal(vectors) and (vectors.diagonal() == 1).all():
            return []
        return named(BASIS, [qp.QubitUnitary(vectors.conj().T.astype(complex), register)])


@dataclass(frozen=True, eq=False)
class Model:
    """The eigenpairs that give the circuits' probabilities in closed form. They are found when first asked for.

    Attributes:
        complete: whether it has every eigenpair that a state can reach. Any other has enough to stand for them on `b`.
        states: for a compact model, the only states that it knows, of which `b` is the first.
        slow: whether finding it takes more than some seconds.
        forecast_from: the sides of the coarser grid that it is of, if it serves only to forecast the shots.
    """

    find_modes: Callable[[], Modes]
    complete: bool = False
    states: tuple[State, ...] = ()
    slow: bool = False
    forecast_from: tuple[int, ...] | None = None

    @cached_property
    def modes(self) -> Modes:
        return self.find_modes()

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "modes"}  # Ritz vectors are large


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    # NumPy would make a complex copy of a real matrix at each call.
    if np.iscomplexobj(vector) and not np.iscomplexobj(matrix):
        return matrix @ vector.real.copy() + 1j * (matrix @ vector.imag.copy())
    return matrix @ vector


def as_bounds(bounds: Any) -> Bounds:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise InputError(f"bounds is {brief(bounds)}. Give a pair (lo, hi) of singular values.") from None
    low, high = (number_between(x, "a bound on the singular values", 0, np.inf) for x in (low, high))
    if low > high:
        raise InputError(f"bounds is ({low:g}, {high:g}). Give the smaller one first.")
    return low, high


def check_bounds(bounds: Bounds, least: float, greatest: float, rounding: float) -> None:
    """Raise InputError if the `least` or the `greatest` singular value is outside `bounds` by more than rounding."""
    if least < bounds[0] * (1 - max(rounding, 1e-9)) or greatest > bounds[1] * (1 + max(rounding, 1e-9)):
        raise InputError(
            f"A breaks bounds=({bounds[0]:.10g}, {bounds[1]:.10g}): its singular values reach from "
            f"{least:.10g} to {greatest:.10g}. Widen the bounds, or leave them out."
        )


def not_definite() -> InputError:
    return InputError("A is not definite with the sign that definite= gives. Leave definite= out.")


def zero_matrix_error(rounding: float = 0.0) -> InputError:
    cause = f", to within the rounding of its terms or gates ({rounding:.2g})" if rounding else ""
    return InputError(f"A is zero{cause}, so there is nothing to invert. Give a nonzero matrix.")
