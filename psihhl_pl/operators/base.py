"""The one interface behind every kind of matrix, and the nodes that its arithmetic makes."""

from __future__ import annotations

import hashlib
import math
import numbers
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..errors import InputError, TooLargeError
from ..tools.caching import cached_property
from ..tools.inputs import EPS, as_array, is_ours, length, shape_of, whole_number
from ..tools.limits import MAX_DIMENSION, MAX_ROWS, MAX_SPARSE_DIMENSION, check_dimensions, check_expression
from ..tools.matrices import Entries, fingerprint_of, is_hermitian
from . import combining
from .encoding import Encoding
from .entries import by_entries
from .facts import Bounds, SpectralFacts, of_gram, of_multiple, of_product, of_sum
from .grid import Grid

_LONGEST_EXPRESSION = 1000  # characters


class Operator:
    """A matrix that knows its product with a vector, and its block encoding as gates.

    ``a + b``, ``a - b``, ``2 * a``, ``a @ b`` and ``a.H`` are operators again, and ``a @ vector`` is the product. An
    operator is a tree that cannot be changed, and two trees with the same nodes and parameters are equal.

    A subclass sets ``shape``, and gives ``matrix`` or ``times``. It may also give ``parameters``, ``spectral_facts``
    and ``block_encoding``, which let it be too large to list.

    Attributes:
        shape: the numbers of its rows and columns.
        children: the operators that it is made from.

    >>> a = ph.operators.Laplacian(3) + 2 * ph.operators.Identity(3)
    >>> a @ [1, 1, 1]
    array([3., 2., 3.])
    """

    shape: tuple[int, int]
    children: tuple[Operator, ...] = ()

    precision = EPS  # the rounding unit of its entries
    plain = False  # whether it is mere entries, whose gates come from its eigenvectors and which may be scaled unasked
    labels: tuple[Hashable, ...] = ()  # the user's names for its wires, if they are no numbers
    depth, leaves = 0, 1  # of its tree, where a shared subtree counts as often as it is used

    __array_ufunc__ = None  # so that NumPy's numbers leave a product to us

    def matrix(self) -> Entries:
        """Return the operator's entries, as a sparse array where they can be, and otherwise as a NumPy array.

        Raises:
            TooLargeError: if the entries are too many to list.

        >>> ph.operators.Identity(2).matrix().toarray()
        array([[1., 0.],
               [0., 1.]])
        """
        if type(self).times is Operator.times:
            raise InputError(f"{type(self).__name__} gives neither matrix() nor times(). Give it one of them.")
        check_dimensions(*self.shape)
        return as_array(self.times(np.eye(self.shape[1])), "the product from times()")

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        """Multiply a vector, or each column of a matrix, by the operator or by its ``adjoint``.

        Args:
            vector: a NumPy vector, or a matrix of columns. Unlike ``@``, this method does not check it.
            adjoint: whether to multiply by the conjugate transpose.

        Returns:
            The product, with as many axes as ``vector``.

        >>> ph.operators.Banded(2, {1: 3}).times(np.array([1.0, 2.0]), adjoint=True)
        array([0., 3.])
        """
        entries = self.matrix() if self.entries is None else self.entries
        return (vector.conj().T @ entries).conj().T if adjoint else entries @ vector

    def parameters(self) -> tuple[object, ...]:
        """Return the numbers, text and arrays that identify the operator, given its class, shape and children.

        By default they are its entries, and ``TooLargeError`` is raised if those are too many to list.
        """
        if self.entries is None:
            raise TooLargeError(f"{type(self).__name__} is too large to be known by its entries. Give it parameters().")
        return tuple(fingerprint_of(self.entries))

    def spectral_facts(self) -> SpectralFacts:
        """Return what is known of the operator's spectrum without computing it. By default that is nothing."""
        return SpectralFacts()

    def block_encoding(self) -> Encoding | Operator:
        """Return the operator's gates, as another operator with the same matrix, such as an ``Encoded``.

        By default the gates come from its entries, as those of ``encode`` do.
        """
        return by_entries(self.matrix() if self.entries is None else self.entries, self.hermitian)

    @property
    def bounds(self) -> Bounds | None:
        """The limits ``(lo, hi)`` of the nonzero singular values if they follow from the parts, and else ``None``."""
        return self.facts.bounds

    @property
    def normalisation(self) -> float:
        """The factor by which the operator is divided in its block encoding."""
        return self.encoding.total_normalisation

    @property
    def H(self) -> Operator:
        """The adjoint operator, which is the conjugate transpose."""
        return self if self.facts.eigenvalues else Adjoint(self)

    def __add__(self, other: object) -> Operator:
        return Sum([(1, self), (1, as_term(other, "added"))])

    def __radd__(self, other: object) -> Operator:
        return self if isinstance(other, int) and other == 0 else self + other  # for sum()

    def __sub__(self, other: object) -> Operator:
        return Sum([(1, self), (-1, as_term(other, "subtracted"))])

    def __rsub__(self, other: object) -> Operator:
        return -self + other

    def __neg__(self) -> Operator:
        return Sum([(-1, self)])

    def __mul__(self, factor: object) -> Operator:
        return Sum([(_as_factor(factor), self)])

    __rmul__ = __mul__

    def __truediv__(self, divisor: object) -> Operator:
        if not (factor := _as_factor(divisor)):
            raise InputError("an operator is divided by 0. Give another number.")
        return self * (1 / factor)

    def __matmul__(self, other: Any) -> Any:
        if isinstance(other, Operator):
            return Gram(self, other) if _are_adjoints(self, other) else Product(self, other)
        vector = as_array(other, "the vector")
        if vector.shape[:1] != self.shape[1:] or vector.ndim > 2:
            raise InputError(
                f"the vector has shape {vector.shape}, but the operator has {self.shape[1]} columns. Make them match."
            )
        return self.times(vector)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Operator) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"an operator's {name} cannot be changed. Build a new operator.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{self.expression}: {self.shape[0]}×{self.shape[1]}, normalisation {self.normalisation:.6g}>"

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "encoding"}  # which holds closures

    # What follows is for the library. Each node remembers what it has found, so a shared subtree is visited once.

    def describe(self) -> str:
        """Write the operator as the expression that would build it."""
        return type(self).__name__

    def grid(self) -> Grid | None:
        """Return its axes if it is a Laplacian or a Diffusion plus a multiple of the identity, and otherwise None."""
        return None

    def check_unchanged(self) -> None:
        """Raise InputError if the matrix has changed since it was built, as a user's ``LinearOperator`` can."""

    def _adopt(self, shape: tuple[int, int], *children: Operator) -> None:
        """Set this operator's `shape` and operands, and refuse an expression that is too deep or too large."""
        self.shape, self.children = shape, children
        self.depth, self.leaves = 1 + max(each.depth for each in children), sum(each.leaves for each in children)
        check_expression(self.depth, self.leaves)

    @cached_property
    def expression(self) -> str:
        text = self.describe()
        return text if len(text) <= _LONGEST_EXPRESSION else f"{text[:_LONGEST_EXPRESSION]}…"

    @cached_property
    def digest(self) -> str:
        """A hash of the whole tree, which is the same in every process. Stored sweeps and runs hold it."""
        digest = hashlib.sha256(f"{type(self).__name__}{self.shape}{[each.digest for each in self.children]}".encode())
        for part in self.parameters():
            if isinstance(part, np.ndarray):
                digest.update(f"{part.dtype}{part.shape}".encode())
                digest.update(np.ascontiguousarray(part).data)
            else:
                digest.update(f"{part!r};".encode())
        return digest.hexdigest()

    @cached_property
    def facts(self) -> SpectralFacts:
        return self.spectral_facts()

    @cached_property
    def built_in(self) -> bool:
        """Whether this operator and its operands are of the library's classes, whose spectral bounds need no check."""
        return is_ours(type(self)) and all(each.built_in for each in self.children)

    @cached_property
    def encoding(self) -> Encoding:
        """The operator's block encoding, labelled with its expression so that gate counts can be broken down."""
        found = self.block_encoding()
        if isinstance(found, Operator):
            _check_same_matrix(self, found)
            found = found.encoding
        return found.named(self.expression, self.digest)

    @cached_property
    def entries(self) -> Entries | None:
        """Its matrix, or None if that is too large to list."""
        try:
            return self.matrix()
        except TooLargeError:
            return None

    @cached_property
    def norm_bound(self) -> float:
        """An upper bound on its norm, in which no terms cancel."""
        ends = self.facts.bounds or self.facts.eigenvalues
        return max(map(abs, ends)) if ends else self.normalisation

    @cached_property
    def rounding(self) -> float:
        """A bound on the norm of the error that its sums, products and gates leave in its entries and products."""
        return 0.0

    @cached_property
    def real(self) -> bool:
        """Whether all its entries are real. It is False if that cannot be told."""
        if self.entries is None:
            return self._has_products and not np.iscomplexobj(self.times(np.ones(self.shape[1])))
        return not np.iscomplexobj(self.entries)

    @cached_property
    def hermitian(self) -> bool:
        """Whether it is Hermitian up to rounding. False if that cannot be told, as any matrix can be dilated."""
        if self.facts.eigenvalues or self.shape[0] != self.shape[1]:
            return self.shape[0] == self.shape[1]
        if self.entries is not None:
            return is_hermitian(self.entries, self.precision)
        if not self._has_products:
            return False
        u, v = np.random.default_rng(0).normal(size=(2, self.shape[0]))
        first, second = self.times(u), self.times(v)
        return bool(abs(u @ second - np.vdot(first, v)) <= 1024 * self.precision * length(first))

    @cached_property
    def _has_products(self) -> bool:
        """Whether its product with a vector is within the limits on size."""
        try:
            return max(self.shape) <= MAX_SPARSE_DIMENSION and self.times(np.zeros(self.shape[1])) is not None
        except TooLargeError:
            return False


class _Multiple(NamedTuple):
    """One term of a sum. `error` bounds the rounding in its `factor`."""

    factor: complex
    operator: Operator
    error: float = 0.0


class Sum(Operator):
    """A sum of multiples of operators. It keeps its terms as they were written, but computes with equal ones merged."""

    def __init__(self, terms: Sequence[tuple[complex, Operator]]) -> None:
        shape, written = terms[0][1].shape, list[_Multiple]()
        for factor, term in terms:
            if term.shape != shape:
                raise InputError(
                    f"operators of shapes {shape} and {term.shape} cannot be added. Make the shapes match."
                )
            inner = term.written if isinstance(term, Sum) else (_Multiple(1, term),)
            written += inner if factor == 1 else [_scaled(each, factor) for each in inner]
        self.written: tuple[_Multiple, ...] = tuple(written)
        self._adopt(shape, *(each.operator for each in written))

    @cached_property
    def _merged(self) -> list[_Multiple]:
        groups: dict[Operator, list[_Multiple]] = {}
        for each in self.written:
            groups.setdefault(each.operator, []).append(each)
        merged = []
        for operator, group in groups.items():
            check_finite(size := sum(abs(each.factor) for each in group))
            factor = complex(math.fsum(x.factor.real for x in group), math.fsum(x.factor.imag for x in group))
            error = sum(each.error for each in group)
            # What is left of 0.1 + 0.2 − 0.3 is the rounding of those numbers, and no part of the matrix.
            if abs(factor) <= 2 * (EPS * size + error):
                factor, error = 0.0, error + abs(factor)
            merged.append(_Multiple(factor if factor.imag else factor.real, operator, error))
        return merged

    @cached_property
    def terms(self) -> list[tuple[complex, Operator]]:
        """The sum as pairs of coefficient and operator, with equal operators merged and zero coefficients dropped."""
        return [(factor, operator) for factor, operator, _ in self._merged if factor]

    def matrix(self) -> Entries:
        parts = [factor * sparse_entries(term) for factor, term in self.terms or [(0, self.children[0])]]
        total = sum(parts[1:], parts[0])
        if len(parts) == 1 or max(self.shape) > MAX_DIMENSION:
            return total
        return _without_residue(total, sum(map(abs, parts[1:]), abs(parts[0])))

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        parts = ((np.conj(c) if adjoint else c) * term.times(vector, adjoint=adjoint) for c, term in self.terms)
        return sum(parts, np.zeros((self.shape[adjoint], *vector.shape[1:])))

    def parameters(self) -> tuple[object, ...]:
        return tuple(complex(each.factor) for each in self.written)

    def spectral_facts(self) -> SpectralFacts:
        if not self.terms:
            return SpectralFacts((0.0, 0.0) if self.shape[0] == self.shape[1] else None)
        norms = [abs(factor) * term.norm_bound for factor, term in self.terms]
        found = of_sum([of_multiple(term.facts, factor) for factor, term in self.terms], norms)
        return found if found.bounds or not (grid := self.grid()) else grid.gap_facts() or found

    def block_encoding(self) -> Encoding:
        found = combining.summed([combining.scaled(term.encoding, factor) for factor, term in self.terms])
        check_finite(found.total_normalisation)
        return found

    @cached_property
    def norm_bound(self) -> float:
        return check_finite(sum(abs(factor) * term.norm_bound for factor, term in self.terms))

    @cached_property
    def factor_rounding(self) -> float:
        """A bound on the norm of the rounding error that arises where the coefficients of equal terms nearly cancel."""
        return sum(error * term.norm_bound for factor, term, error in self._merged if error > 64 * EPS * abs(factor))

    @cached_property
    def rounding(self) -> float:
        inherited = sum(abs(factor) * term.rounding for factor, term in self.terms)
        return inherited + self.factor_rounding + 2 * EPS * math.sqrt(len(self.terms)) * self.norm_bound

    @cached_property
    def real(self) -> bool:
        return all(term.real and not factor.imag for factor, term in self.terms)

    def grid(self) -> Grid | None:
        grids = [grid.times(factor.real) for factor, term in self.terms if not factor.imag and (grid := term.grid())]
        with_axes = [grid for grid in grids if grid.axes]
        if len(grids) < len(self.terms) or len(with_axes) > 1:
            return None
        shift = math.fsum(grid.shift for grid in grids)
        return (with_axes or [Grid(())])[0]._replace(shift=shift, rounding=self.factor_rounding)

    def describe(self) -> str:
        texts = [("" if c == 1 else "-" if c == -1 else f"{c:.6g} * ") + x.expression for c, x, _ in self.written]
        return " + ".join(texts).replace("+ -", "- ")


class Product(Operator):
    def __init__(self, left: Operator, right: Operator) -> None:
        if left.shape[1] != right.shape[0]:
            raise InputError(
                f"operators of shapes {left.shape} and {right.shape} cannot be multiplied. Give the first as many "
                f"columns as the second has rows."
            )
        self._adopt((left.shape[0], right.shape[1]), left, right)

    def matrix(self) -> Entries:
        left, right = map(sparse_entries, self.children)
        return (
            left @ right if max(self.shape) > MAX_DIMENSION else _without_residue(left @ right, abs(left) @ abs(right))
        )

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        for factor in self.children if adjoint else self.children[::-1]:
            vector = factor.times(vector, adjoint=adjoint)
        return vector

    def parameters(self) -> tuple[object, ...]:
        return ()

    def spectral_facts(self) -> SpectralFacts:
        check_finite(self.norm_bound)
        return of_product(self.children[0].facts, self.children[1].facts, kronecker=False)

    def block_encoding(self) -> Encoding:
        left, right = self.children
        found = combining.multiplied(left.encoding, right.encoding, (left.shape, right.shape))
        check_finite(found.total_normalisation)
        return found

    @cached_property
    def norm_bound(self) -> float:
        return check_finite(self.children[0].norm_bound * self.children[1].norm_bound)

    @cached_property
    def rounding(self) -> float:
        left, right = self.children
        return left.rounding * right.norm_bound + left.norm_bound * right.rounding + 2 * EPS * self.norm_bound

    @cached_property
    def real(self) -> bool:
        return self.children[0].real and self.children[1].real

    def describe(self) -> str:
        return " @ ".join(map(_bracketed, self.children))


class Gram(Product):
    """The product G†G of an operator's adjoint with the operator, which is Hermitian and semidefinite."""

    def spectral_facts(self) -> SpectralFacts:
        check_finite(self.norm_bound)
        factor = self.children[1]
        return of_gram(factor.facts, factor.norm_bound, wide=factor.shape[1] > factor.shape[0])

    def block_encoding(self) -> Encoding:
        factor = self.children[1]
        check_finite(factor.normalisation * factor.normalisation)
        return combining.with_own_adjoint(factor.encoding, factor.shape)


class Adjoint(Operator):
    def __init__(self, inner: Operator) -> None:
        self._adopt((inner.shape[1], inner.shape[0]), inner)

    def matrix(self) -> Entries:
        return scipy.sparse.csr_array(sparse_entries(self.children[0]).conj().T)

    def times(self, vector: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        return self.children[0].times(vector, adjoint=not adjoint)

    def parameters(self) -> tuple[object, ...]:
        return ()

    def spectral_facts(self) -> SpectralFacts:
        return self.children[0].facts

    def block_encoding(self) -> Encoding:
        return combining.adjoint(self.children[0].encoding)

    @cached_property
    def norm_bound(self) -> float:
        return self.children[0].norm_bound

    @cached_property
    def rounding(self) -> float:
        return self.children[0].rounding

    @cached_property
    def real(self) -> bool:
        return self.children[0].real

    def describe(self) -> str:
        return f"{_bracketed(self.children[0])}.H"


def _are_adjoints(left: Operator, right: Operator) -> bool:
    for first, second in (left, right), (right, left):
        if isinstance(first, Adjoint) and first.children[0] == second:
            return True
    return left == right and left.facts.eigenvalues is not None


def _scaled(term: _Multiple, factor: complex) -> _Multiple:
    """Return a sum's `term` times `factor`, with the rounding of that product added to its error."""
    product = factor * term.factor
    check_finite(abs(product.real) + abs(product.imag))
    exact = factor == -1 or term.factor in (1, -1)
    return _Multiple(product, term.operator, abs(factor) * term.error + (0 if exact else EPS * abs(product)))


def _without_residue(total: Entries, sizes: Entries) -> Entries:
    """Return the sum `total` as a sparse array, without the entries that are only rounding error.

    `sizes` holds the magnitude of the terms added in each entry. If such entries stayed, scaling could magnify them.
    """
    return scipy.sparse.csr_array(total * (abs(total) > 2 * EPS * sizes))


def check_finite(size: float) -> float:
    if not size < 1e305:
        raise InputError("the operator's factors multiply to a number past the range of float64. Rescale them.")
    return size


def _check_same_matrix(operator: Operator, gates: Operator) -> None:
    """Raise InputError if a subclass's `gates` hold another matrix than its product does, where both can be computed.

    Simulators use the product and hardware the gates, so the two would otherwise disagree in silence.
    """
    same = gates.shape == operator.shape
    if same and operator._has_products and gates._has_products:
        vector = np.random.default_rng(0).normal(size=operator.shape[1])
        gap = length(operator.times(vector) - gates.times(vector))
        same = gap <= (1024 * EPS * gates.norm_bound + gates.rounding) * length(vector)
    if not same:
        raise InputError(
            f"the gates from {type(operator).__name__}.block_encoding() do not hold the same matrix as its product. "
            "Compare the matrix() of the two."
        )


def sparse_entries(operator: Operator) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(operator.matrix() if operator.entries is None else operator.entries)


def as_term(value: object, how: str) -> Operator:
    if not isinstance(value, Operator):
        remedy = "ops.Identity(size) times it" if isinstance(value, numbers.Number) else "ops.encode of it"
        raise InputError(f"a {type(value).__name__} cannot be {how} as an operator. Give {remedy}.")
    return value


def _as_factor(value: object) -> complex:
    if isinstance(value, Operator) or shape_of(value):
        raise InputError("* takes an operator and a number. For a product, use @.")
    return as_array(value, "the factor").item()


def _bracketed(operator: Operator) -> str:
    return f"({operator.expression})" if type(operator) in (Sum, Product, Gram) else operator.expression


def as_size(value: object, name: str) -> int:
    return whole_number(value, name, 1, MAX_ROWS)
