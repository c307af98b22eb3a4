"""Pools: the circuits that a wrapper runs in place of one circuit, and how their moments give that circuit's.

A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from ..errors import InputError
from ..readouts.outcomes import Histogram, stacked
from ..tools.arrays import Array, in_float64, namespace
from ..tools.inputs import brief, is_traced
from .experiments import Experiment

# A wrapper sees experiments. An estimator keeps only their indices, so that a result holds no system.
Member: TypeAlias = "Pool | Experiment | int"


class Tables(NamedTuple):
    """The means and mean products of several circuits' per-shot values (their moments), as `stacked` gives them.

    Attributes:
        raw: the moments as they were measured.
        smooth: the moments with the prior added, at which errors are evaluated.
        shots: the shots of each circuit.
        spread: the matrix `[real circuit, circuit]`, which takes variances back to the circuits that really ran.
    """

    raw: Array
    smooth: Array
    shots: np.ndarray
    spread: np.ndarray


@dataclass(frozen=True, eq=False)
class Pool:
    """Circuits that together stand for one circuit of the wrapped method.

    A *moment* is the mean of a score over a circuit's shots, and the wrapped method's formula is a function of them.

    Args:
        members: circuits or pools.
        combine: a pure JAX function from ``moments[member, moment]`` to those of the circuit that they stand for. By
            default their mean, weighted by ``shares``. Define it at a module's top level, so that it is compiled once.
        shares: each member's share of the shots; equal by default.

    Raises:
        InputError: unless there are members, with a positive share each.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Repeated(ph.Wrapper):
    ...     def wrap(self, inner):
    ...         return inner.pooled(lambda pool: ph.Pool([pool, pool], shares=[1, 3]))
    >>> len(ph.plan(ph.examples.toy(3), ph.Overlap(), Repeated(ph.HHL())).circuits)
    2
    """

    members: Sequence[Member]
    combine: Callable[[Array], Array] | None = None
    shares: Sequence[float] | None = None

    def __post_init__(self) -> None:
        members = tuple(self.members)
        if not members or not all(isinstance(each, Pool | Experiment | int) for each in members):
            raise InputError(f"a pool's members are {brief(members)}. Give a list of circuits or pools.")
        if self.shares is not None and not (len(self.shares) == len(members) and min(self.shares) > 0):
            raise InputError(f"shares is {brief(self.shares)}. Give a positive one for each of {len(members)} members.")
        object.__setattr__(self, "members", members)

    def mapped(self, change: Callable[[Any], Member]) -> Self:
        """Apply a function to every circuit in the pool, including those of nested pools.

        Args:
            change: a function from a circuit to the circuit or pool that replaces it.

        Returns:
            A pool of the same structure.
        """
        return replace(self, members=[x.mapped(change) if isinstance(x, Pool) else change(x) for x in self.members])

    def transformed(self, transform: Callable[..., Any]) -> Self:
        """Apply a PennyLane transform to every circuit in the pool.

        Args:
            transform: it is given each circuit in one-qubit gates and CNOTs. It must return one circuit that acts as
                the old one does, on the same wires.

        Returns:
            A pool of the same structure.
        """
        return self.mapped(lambda each: replace(each, transforms=(*each.transforms, transform)))

    @property
    def circuits(self) -> list[Any]:
        """The circuits of the pool in order, including those of nested pools."""
        return [circuit for circuit, _ in circuit_parts(self)]

    @property
    def _fractions(self) -> np.ndarray:
        """The members' shares of the shots, normalised to sum to 1."""
        shares = np.ones(len(self.members)) if self.shares is None else np.array(self.shares, float)
        return shares / shares.sum()

    @property
    def _is_identity(self) -> bool:
        """Whether the pool has one member, whose averages over shots it leaves unchanged."""
        return type(self) is Pool and len(self.members) == 1 and self.combine is None

    @property
    def _function(self) -> Partial:
        """The function from the members' averages to the pool's, in a form that `jax.jit` takes as an argument.

        It is `combine`, or by default the mean weighted by the members' shares of the shots.
        """
        if self.combine is None:
            return Partial(jnp.matmul, self._fractions)
        return self.combine if isinstance(self.combine, Partial) else Partial(self.combine)

    def _mean(self, moments: Array) -> Array:
        """Return the pool's moments, from its members' `moments[…, entry, member, moment]`.

        A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. The axis
        `entry` runs over the components of the estimated quantity, of which a scalar has one.
        """
        return _call_in_float64(_combined, self._function, moments)

    def _table(self, members: Tables, sampled: bool) -> tuple[Array, Array, float]:
        """Return the pool's measured and smoothed moments, and the factor put on their covariance, which here is 1.

        `members` holds its members' moments, whose covariance goes through the Jacobian of `combine`. Only subclasses
        use `sampled`, which says whether the moments come from counts.
        """
        weights = 1 / members.shots / (self._fractions**2 / members.shots).sum()
        raw, smooth = _call_in_float64(_linearised, self._function, members.raw, members.smooth, weights)
        return raw, smooth, 1.0

    def _draws(self, histograms: Sequence[Histogram], rng: np.random.Generator) -> np.ndarray:
        """Draw the pool's moments as `[draw, entry, moment]` from their posterior, given all circuits' counts.

        A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. The axis
        `entry` runs over the components of the estimated quantity, of which a scalar has one.
        """
        return self._mean(drawn_moments(self.members, histograms, rng))

    def _worst_variance(self, width: int) -> float:
        """Estimate the largest variance per shot among the pool's `width` averages, relative to a single circuit's."""
        slopes = np.abs(in_float64(jax.jacfwd(self._function), np.ones((len(self.members), width)))).sum(axis=-1)
        return float((slopes**2 @ ([worst_variance(each, width) for each in self.members] / self._fractions)).max())


def circuit_parts(member: Member) -> Iterator[tuple[Any, float]]:
    """Yield each circuit in `member`, a circuit or a nested `Pool`, with its share of the shots of the whole."""
    if not isinstance(member, Pool):
        yield member, 1.0
        return
    for inner, share in zip(member.members, member._fractions, strict=True):
        yield from ((circuit, share * part) for circuit, part in circuit_parts(inner))


def pools_within(members: Sequence[Member]) -> Iterator[Pool]:
    """Yield every pool among the `members` and nested in them, outermost first."""
    for member in members:
        if isinstance(member, Pool):
            yield member
            yield from pools_within(member.members)


def worst_variance(member: Member, width: int) -> float:
    """Estimate the factor by which `member`, a circuit or a `Pool`, raises the variance per shot over one circuit's.

    It is the largest factor among `width` averages, and is 1 for a circuit.
    """
    return member._worst_variance(width) if isinstance(member, Pool) else 1.0


def pooled_moments(members: Sequence[Member], moments: Array) -> Array:
    """Return the averages of the `members`, as `[entry, member, moment]`, from `moments[entry, circuit, moment]`.

    A member is a circuit's index, or a `Pool`, which combines the averages of its circuits.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. The axis
    `entry` runs over the components of the estimated quantity, of which a scalar has one.
    """
    return _stack_members(
        [
            x._mean(pooled_moments(x.members, moments)) if isinstance(x, Pool) else moments[:, x]
            for x in _unwrapped(members)
        ]
    )


def drawn_moments(members: Sequence[Member], histograms: Sequence[Histogram], rng: np.random.Generator) -> np.ndarray:
    """Draw the members' moments as `[draw, entry, member, moment]` from their posterior, given the counts.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot. The axis
    `entry` runs over the components of the estimated quantity, of which a scalar has one.
    """
    return _stack_members(
        [x._draws(histograms, rng) if isinstance(x, Pool) else histograms[x].draws(rng) for x in _unwrapped(members)]
    )


def pooled_tables(members: Sequence[Member], tables: Tables, sampled: bool) -> Tables:
    """Reduce `tables`, the moments of all circuits that ran, to tables with one circuit for each of the `members`.

    A member is a circuit's index or a `Pool`, and `sampled` says whether the moments come from counts. A method's
    formula then takes the same shapes whatever wraps it, so JAX compiles it only once.
    """
    if (bare := _unwrapped(members)) == list(range(len(tables.shots))):
        return tables
    raws, smooths, spreads = [], [], []
    for member in bare:
        if isinstance(member, Pool):
            inner = pooled_tables(member.members, tables, sampled)
            raw, smooth, worth = member._table(inner, sampled)
            spread = inner.spread @ member._fractions**2 / worth
        else:
            raw, smooth, spread = tables.raw[:, member], tables.smooth[:, member], tables.spread[:, member]
        raws.append(raw)
        smooths.append(smooth)
        spreads.append(spread)
    spread = np.transpose(spreads)
    return Tables(stacked(raws), stacked(smooths), 1 / (1 / tables.shots @ spread), spread)


def table_of(means: Array, covariance: Array, sizes: Array) -> Array:
    """Pack the `means`, mean absolute values (`sizes`) and `covariance` of per-shot values into one array.

    As in `Histogram.moments`, the last axis holds a mean, a mean absolute value, and the mean product with each value.
    """
    products = covariance + means[..., None] * means[..., None, :]
    return namespace(products).concatenate([means[..., None], sizes[..., None], products], axis=-1)


def _unwrapped(members: Sequence[Member]) -> list[Any]:
    """Return the members, with each pool that only passes on a single member replaced by that member."""
    return [_unwrapped(x.members)[0] if isinstance(x, Pool) and x._is_identity else x for x in members]


def _stack_members(moments: Sequence[Array]) -> Array:
    """Stack the members' averages over shots along a new axis, padding them with zeros to one width."""
    xp, width = namespace(moments), max(x.shape[-1] for x in moments)
    padded = [xp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, width - x.shape[-1])]) for x in moments]
    return xp.stack(xp.broadcast_arrays(*padded), axis=-2)


def _call_in_float64(function: Callable[..., Array], *arguments: Array) -> Array:
    """Call a compiled function in float64, unless JAX is tracing its arguments."""
    return function(*arguments) if is_traced(arguments) else in_float64(function, *arguments)


@jax.jit
def _combined(combine: Partial, moments: Array) -> Array:
    return jnp.vectorize(combine, signature="(i,m)->(m)")(moments)


@jax.jit
def _linearised(combine: Partial, raw: Array, smooth: Array, weights: Array) -> tuple[Array, Array]:
    """Apply `combine` to several circuits' moments, as measured (`raw`) and with a prior (`smooth`), and return both.

    Each circuit's covariance is multiplied by its entry of `weights`, and carried through the Jacobian of `combine`.
    """
    means, sizes = smooth[..., 0], smooth[..., 1]
    covariances = smooth[..., 2:] - means[..., None] * means[..., None, :]
    slopes = jax.vmap(jax.jacfwd(combine))(means)
    covariance = jnp.einsum("eaim,i,eimn,ebin->eab", slopes, weights, covariances, slopes)
    sizes = jnp.einsum("eaim,eim->ea", jnp.abs(slopes), sizes)
    first, second = _combined(combine, jnp.stack([raw[..., 0], means]))
    return table_of(first, covariance, sizes), table_of(second, covariance, sizes)
