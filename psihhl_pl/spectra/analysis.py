"""The one interface to an operator's spectrum. Nothing is found twice, or before it is asked for."""

import contextlib
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from ..errors import TooLargeError
from ..gates.states import State
from ..operators.base import Operator
from ..operators.facts import Bounds
from ..operators.hermitian import Dilation, HermitianPart
from ..operators.pauli import PauliSum
from ..operators.scaling import Readback
from ..tools.caching import cached_property
from ..tools.inputs import qubits_for
from .lanczos import limits_so_far, products_of
from .oracles import Oracle, oracle_type
from .spectrum import Model, Modes, Spectrum, check_bounds, not_definite
from .trotter import pauli_spectrum

Found = TypeVar("Found")

_QUICK_WORK = 10**9  # multiplications: about a second


class Analysis:
    """An operator, the user's bounds on it, and what has been found of its spectrum. Each subclass suits one size
    range.

    The circuits invert a Hermitian operator: `spectrum.sign·A`, or A's dilation [[0, A], [A†, 0]]. If the operator is a
    preconditioned one, `readback` leads from its solution to the user's. Systems that differ only in `b` share one
    analysis.
    """

    def __init__(self, operator: Operator, bounds: Bounds | None, definite: str | None, readback: Readback) -> None:
        self.operator, self.bounds, self.definite, self.readback = operator, bounds, definite, readback
        self.oracle_type = oracle_type(operator)
        self.known_spectrum = self._deduce_spectrum()
        self._derived: dict[Hashable, Any] = {}

    @property
    def spectrum(self) -> Spectrum:
        """The limits of the spectrum. Reading them raises TooLargeError if the matrix cannot run unless
        it is scaled.
        """
        raise NotImplementedError

    @property
    def kappa(self) -> float:
        """The condition number itself where that is known, and otherwise that of the spectrum's limits."""
        return self.spectrum.kappa

    @property
    def rank(self) -> int:
        raise NotImplementedError

    @property
    def eigenbasis(self) -> Model | None:
        """All the eigenpairs, if the operator is small enough to be diagonalised."""
        return None

    @property
    def may_be_compact(self) -> bool:
        """Whether A's structure lets a few hundred eigenvalues stand for its spectrum in a classical model."""
        return False

    def model(self, b: State, states: tuple[State, ...] | None) -> Model | None:
        """Return the eigenpairs from which circuits that start in `b` are modelled classically, or None if unknown.

        If only overlaps with `states` are needed, a few eigenvalues that give the same overlaps may stand for them all.
        """
        raise NotImplementedError

    def solve(self, b: np.ndarray) -> np.ndarray:
        """Return A⁺b, classically."""
        raise NotImplementedError

    def solution(self, b: State) -> np.ndarray:
        """Return the user's `x` for the user's `b`, classically."""
        return self.readback.solution(self.solve(self.readback.rhs(b).vector))

    @cached_property
    def oracle(self) -> Oracle:
        operator = self.operator
        inverted = HermitianPart(operator, self.spectrum.sign) if operator.hermitian else Dilation(operator)
        return self.oracle_type(inverted, self.spectrum, self.eigenbasis)

    def derived(self, name: str, find: Callable[[], Found]) -> Found:
        """Return what `find` gives, and remember it under that name for all systems that share this matrix."""
        if name not in self._derived:
            self._derived[name] = find()
        return self._derived[name]

    @cached_property
    def bounds_hold(self) -> bool:
        """Whether a quick run from a random vector shows that no eigenvalue is far outside the user's bounds.

        A run from `b` misses an eigenvalue on which `b` has little weight, and only one that is far too small can then
        matter. It raises InputError on finding any outside the bounds.
        """
        if not self._trusts_bounds:
            return True
        spectrum = self.spectrum
        low, high = spectrum.low, spectrum.high
        with contextlib.suppress(TooLargeError):
            operator = products_of(self.operator, spectrum.sign * high)
            for least, greatest, signs, proven in limits_so_far(operator, 1 / spectrum.kappa / 2, _QUICK_WORK):
                if -1 in signs and not spectrum.signed:
                    raise not_definite()
                # An indefinite operator's Ritz value may pass through the gap around 0, so that waits for the end.
                check_bounds((low, high), least * high if proven or not spectrum.signed else low, greatest * high, 1e-6)
                if proven:
                    return True
        return False

    @property
    def _trusts_bounds(self) -> bool:
        """Whether the spectrum rests on the user's bounds, which were not checked against the eigenvalues."""
        return isinstance(self.operator, PauliSum)

    def _deduce_spectrum(self) -> Spectrum | None:
        """Return the limits of the spectrum from the operator's structure or the user's bounds, with no eigensolver.

        Return None if they do not follow. It raises InputError if the operator contradicts the stated definiteness.
        """
        operator, bounds = self.operator, self.bounds
        if isinstance(operator, PauliSum):
            assert bounds is not None
            return pauli_spectrum(operator, bounds, self.definite)
        if operator.plain:
            return None
        facts, stated_sign = operator.facts, {"positive": 1, "negative": -1, None: 0}[self.definite]
        if stated_sign and (not operator.hermitian or facts.sign == -stated_sign):
            raise not_definite()
        sign, limits = facts.sign or stated_sign, bounds or facts.bounds
        if limits is None or (bounds and not self._takes_bounds(bounds)):
            return None
        return Spectrum(*limits, not sign, facts.singular, sign or 1, "user" if bounds else "parts")

    def _takes_bounds(self, bounds: Bounds) -> bool:
        """Return whether the user's bounds on an operator may be used before its eigenvalues have been seen."""
        return True

    def _modes(self, ratios: np.ndarray, vectors: np.ndarray, rounding: float) -> Modes:
        """Return the eigenvectors `vectors` as `Modes` on the basis states of A's rows and, in a dilation, its columns.

        `ratios` holds their eigenvalues over the upper bound, and `rounding` their error relative to the least
        eigenvalue.
        """
        rows, columns = self.operator.shape
        offset = 0 if self.operator.hermitian else Dilation(self.operator).offset
        support = np.r_[:rows, offset : offset + columns] if offset else np.arange(rows)
        return Modes(qubits_for(offset + columns), support, ratios, vectors, rounding)

    def _solution(self, modes: Modes, b: np.ndarray) -> np.ndarray:
        x = modes.from_eigenbasis(modes.to_eigenbasis(b) / np.where(modes.ratios == 0, np.inf, modes.ratios))
        return x[modes.support[-self.operator.shape[1] :]] / (self.spectrum.sign * self.spectrum.high)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "oracle"}  # which holds closures
