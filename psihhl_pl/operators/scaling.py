"""A preconditioned system (L·A·R)·y = L·b, whose answer is x = R·y: its operator, and the way back to x."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import InputError
from ..gates.states import State, as_state
from ..tools.caching import cached_property
from ..tools.inputs import EPS
from ..tools.limits import MAX_DIMENSION
from ..tools.matrices import Entries, dense, fingerprint_of, norm_bound
from .base import Operator
from .matrix import Matrix, as_linear_map, linear_map_of

# A side with one dimension is a diagonal.
Side: TypeAlias = np.ndarray | LinearOperator


@dataclass(frozen=True, eq=False)
class RightFactor:
    """R as `norm` times `side`, whose singular values reach from `least` to 1. A `side` of None is the identity."""

    norm: float = 1.0
    side: np.ndarray | None = None
    least: float = 1.0

    @property
    def size(self) -> int:
        """The number of columns of the right preconditioner R, which is the length of y in x = R·y."""
        assert self.side is not None
        return self.side.shape[-1]

    def around(self, operator: Entries) -> Entries:
        """Return S†·operator·S, where S is the right preconditioner divided by its norm."""
        assert self.side is not None
        small = len(self.side) <= MAX_DIMENSION
        return sandwich(self.side.conj().T, dense(operator) if small else operator, self.side)


class Readback:
    """How `x` follows from the `y` that the circuits solve for. In this base class they are the same."""

    name = ""
    right_factor = RightFactor()

    def __bool__(self) -> bool:
        """Return whether the system is preconditioned, so the circuits' solution y may differ from the user's x."""
        return bool(self.name)

    def rhs(self, b: State) -> State:
        """Return L·b, which the circuits start from."""
        return b

    def dual(self, state: State) -> State:
        """Return R†·state for the right preconditioner R. Its overlap with y is that of `state` with x = R·y."""
        return state

    def solution(self, y: np.ndarray) -> np.ndarray:
        """Return x = R·y."""
        return y

    def sides(self) -> tuple[object, object] | None:
        """Return L and R, for the user."""
        return None

    def least_gain(self, gain: float) -> float:
        """Return the least singular value of the right preconditioner R divided by `gain`, or 1 if it is not known.

        `gain` is the factor by which R† changes the length of the state in an overlap.
        """
        return 1.0


@dataclass(frozen=True, eq=False)
class Scaling(Readback):
    """The two sides L and R as matrices or diagonals.

    Its `origin` is "given" if they are the user's own, "asked" if the user let the library choose them, and "unasked"
    if the system could not run without them.
    """

    left: Side
    right: Side
    name: str = "scaling"
    origin: Literal["given", "asked", "unasked"] = "asked"

    def rhs(self, b: State) -> State:
        with np.errstate(over="ignore"):
            return as_state(_times(self.left, b.vector), self.left.shape[0], "the preconditioned b", "")

    def dual(self, state: State) -> State:
        product = _times(self.right.T, state.vector.conj()).conj()
        return as_state(product, len(product), "the preconditioned state", "")

    def solution(self, y: np.ndarray) -> np.ndarray:
        return _times(self.right, y)

    def sides(self) -> tuple[object, object]:
        return self.left, self.right

    def least_gain(self, gain: float) -> float:
        if isinstance(self.right, LinearOperator):
            return 1.0
        return self.right_factor.least * self.right_factor.norm / gain

    @cached_property
    def right_factor(self) -> RightFactor:  # type: ignore[override]
        right = self.right
        if isinstance(right, LinearOperator):
            raise InputError(
                "past the dense limit, a right preconditioner that is not diagonal serves only Overlap. Give one "
                "matrix M, which goes on the left, or a diagonal."
            )
        sizes = np.abs(right) if right.ndim == 1 else np.linalg.svd(right, compute_uv=False)
        norm = float(sizes.max())
        uniform = right.ndim == 1 and (right == norm).all()
        return RightFactor(norm, None if uniform else right / norm, float(sizes.min()) / norm)


class Scaled(Matrix):
    """The node L·A·R. Its gates come from its own entries, as those of A did."""

    def __init__(self, operator: Operator, scaling: Scaling, *, plain: bool) -> None:
        left, right, matrix = scaling.left, scaling.right, linear_map_of(operator)
        small, precision = max(operator.shape) <= MAX_DIMENSION, operator.precision
        with np.errstate(over="ignore", invalid="ignore"):
            product = as_linear_map(sandwich(left, dense(matrix) if small else matrix, right), "the preconditioned A")
        growth = 0.0
        if small and left.ndim + right.ndim > 2:
            # A dense side sums terms that may cancel, and the rounding of the largest stays in the product.
            growth = float(sandwich(abs(left), abs(dense(matrix)), abs(right)).max() / (abs(product).max() or np.inf))
        self.children, self.scaling, self._growth = (operator,), scaling, growth
        plain = plain or isinstance(product, LinearOperator)
        super().__init__(product, max(precision, EPS * self._growth), plain=plain)

    def parameters(self) -> tuple[object, ...]:
        return *fingerprint_of(self.scaling.left), *fingerprint_of(self.scaling.right)

    def check_unchanged(self) -> None:
        self.children[0].check_unchanged()
        super().check_unchanged()

    @cached_property
    def rounding(self) -> float:
        [operator], sides = self.children, (self.scaling.left, self.scaling.right)
        own = 8 * EPS * max(self._growth - 1, 0) * float(abs(self.matrix()).max()) if self._growth else 0.0
        if not operator.rounding or operator.entries is None or any(isinstance(x, LinearOperator) for x in sides):
            return own
        # Without cancellation each entry of A is right relative to itself, and it stays so when it is scaled.
        if operator.rounding <= 64 * EPS * norm_bound(operator.entries):
            return own
        left, right = (float(np.abs(side).max()) if side.ndim == 1 else norm_bound(side) for side in sides)
        return own + left * operator.rounding * right


def sandwich(left: Side, matrix: Entries | LinearOperator, right: Side) -> Entries | LinearOperator:
    """Return L·A·R, which is sparse if A is and both sides are diagonal."""
    if isinstance(matrix, np.ndarray):
        return _times(right.T, _times(left, matrix).T).T
    left, right = (scipy.sparse.diags_array(side) if side.ndim == 1 else side for side in (left, right))
    if any(isinstance(factor, np.ndarray | LinearOperator) for factor in (left, matrix, right)):
        return aslinearoperator(left) @ aslinearoperator(matrix) @ aslinearoperator(right)
    return scipy.sparse.csr_array(left @ matrix @ right)


def _times(side: Side, array: np.ndarray) -> np.ndarray:
    return (side * array.T).T if side.ndim == 1 else side @ array
