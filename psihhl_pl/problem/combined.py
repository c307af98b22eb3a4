"""A function of several quantities, as one problem.

Its quantities are its *members*. Members that the same circuits can measure form a *group*, which is a problem too:
each outcome gets a score for every member, so the covariance of the scores holds their correlation. Different groups
have different circuits, and so are independent.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..tools.caching import cached_property
from ..tools.limits import check_memory
from .function import Form, Function, form_of, spans
from .observables import Basis, Stacked
from .problem import ExpectationProblem, FlatSolutionProblem, Problem
from .quantities import Overlap, _Measured
from .system import LinearSystem, Quantity, Value, as_quantity


@dataclass(frozen=True, eq=False)
class Combined(_Measured):
    """The quantity ``function(*values)`` of several ``quantities``, such as their ratio, with its own error bar.

    Every verb takes it, so ``tune`` lowers the variance of the function itself. All its ``Expectation`` and ``Norm``
    quantities are measured by the same circuits, and the error bar allows for their correlation.

    Args:
        function: takes one value for each quantity, and gives a number or a vector. Write it in ``jax.numpy``.
        quantities: a list of any quantities.

    Raises:
        InputError: unless it gets a function and a list of quantities. A verb also refuses a function that JAX cannot
            trace, or that is not defined wherever the values may be, such as the logarithm of one that may be negative.

    >>> ratio = ph.Combined(lambda z, norm: z / norm**2, [ph.Expectation(qp.Z(0)), ph.Norm()])
    >>> round(ph.estimate(ph.LinearSystem([[1, 0], [0, 2]], [1, 1]), ratio).value, 2)
    0.6
    """

    function: Callable[..., Any]
    quantities: Sequence[Quantity]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"the function is {self.function!r:.80}. Give one such as lambda a, b: a / b.")
        if not (isinstance(self.quantities, list | tuple) and self.quantities):
            raise InputError(f"quantities is {self.quantities!r:.80}. Give a list such as [ph.Overlap(), ph.Norm()].")
        object.__setattr__(self, "quantities", tuple(map(as_quantity, self.quantities)))

    def _leaves(self) -> Iterator[_Measured]:
        for each in self.quantities:
            assert isinstance(each, _Measured)
            yield from each._leaves() if isinstance(each, Combined) else [each]

    @property
    def _members(self) -> dict[Hashable, _Measured]:
        """The plain quantities in this one, at any depth, by key. One that is named twice is measured once."""
        return {_key(each): each for each in self._leaves()}

    def _apply(self, *values: Any) -> Any:
        """Return the user's function of `values`, one for each distinct quantity in it, with any nested `Combined`."""
        known = dict(zip(self._members, values, strict=True))

        def value_of(quantity: Quantity) -> Any:
            if isinstance(quantity, Combined):
                return quantity.function(*map(value_of, quantity.quantities))
            return known[_key(quantity)]

        return value_of(self)

    def _problem(self, system: LinearSystem) -> Problem:
        members = [each._problem(system) for each in self._members.values()]
        function = Function(self._apply, [_form(each) for each in members])
        together: dict[Hashable, list[int]] = {}
        for number, member in enumerate(members):
            together.setdefault(member.system if member.degree == 2 else number, []).append(number)
        groups: list[Problem] = []
        places = {}
        for numbers in together.values():
            group, own, columns = _grouped([members[number] for number in numbers])
            for number, member, span in zip(numbers, own, columns, strict=True):
                places[number] = Member(member, len(groups), (span.start, span.stop))
            groups.append(group)
        # A clock that is sized for the worst conditioned group serves them all.
        worst = max(groups, key=lambda group: group.embedding.spectrum.kappa)
        found = tuple(places[number] for number in range(len(members)))
        return CombinedProblem(worst.system, 1.0, function=function, members=found, _groups=tuple(groups))

    def _exact(self, system: LinearSystem, x: np.ndarray) -> Value:
        values = [np.asarray(each._exact(system, x)) for each in self._members.values()]
        function = Function(self._apply, [form_of(value) for value in values])
        numbers = np.concatenate([np.ascontiguousarray(value).view(float).ravel() for value in values])
        result = function.at(numbers[None])[0]
        if not np.isfinite(result).all():
            raise not_defined(f"has no finite value at ({function.describe(numbers)})")
        value = function.result.value(result)
        return value if function.result.shape else value.item()


def not_defined(where: str, remedy: str = "Change the function so that it is defined there.") -> InputError:
    """Return the error for a user's function that is not defined. `where` completes "the function of Combined"."""
    return InputError(
        f"the function of Combined {where}, as happens with the logarithm or root of a number that is not positive, "
        f"or a division by 0. {remedy}"
    )


def _key(quantity: Quantity) -> Hashable:
    """Return a key that is equal for quantities which need measuring only once."""
    return "b†x" if isinstance(quantity, Overlap) and quantity.state is None else quantity


def _form(problem: Problem) -> Form:
    turned = problem.mixing is not None and np.iscomplexobj(problem.mixing)
    return Form((problem.entries,) if problem.vector else (), 2 if turned else problem.parts)


def _grouped(members: list[Problem]) -> tuple[Problem, list[Problem], list[slice]]:
    """Merge the `members`, problems that the same circuits can measure, into one problem.

    Return it, each member restated in the shared measurement bases, and each member's slice of the measured means.
    """
    first = members[0]
    if first.degree == 1:
        group = first
        if first.vector:
            what = f"the covariance of a solution of {first.entries:,} entries"
            check_memory(4000 * first.entries**2, what, "Combine Overlaps with the entries that you need.")
            group = FlatSolutionProblem(**{each.name: getattr(first, each.name) for each in fields(first)})
        return group, members, [slice(0, first.measured_entries * first.parts)]
    widths = tuple(member.bases[0].extremes().shape[1] for member in members)
    if len(members) == 1:
        return first, members, spans(widths)
    # For each circuit, every member's bases that it measures in.
    circuits: dict[Hashable, list[list[Basis]]] = {}
    for number, member in enumerate(members):
        for basis in member.bases:
            circuits.setdefault(basis.rotation, [[] for _ in members])[number].append(basis)

    def bases(chosen: slice) -> tuple[Basis, ...]:
        leads = [next(basis for own in each for basis in own) for each in circuits.values()]
        pairs = zip(leads, circuits.values(), strict=True)
        return tuple(Stacked(lead.size, lead, each[chosen], widths[chosen]) for lead, each in pairs)

    own = [replace(member, bases=bases(slice(number, number + 1))) for number, member in enumerate(members)]
    return ExpectationProblem(first.system, 1.0, bases=bases(slice(None))), own, spans(widths)


@dataclass(frozen=True)
class Member:
    """One quantity: its `problem` on the circuits of its `group`, and its `columns` in that group's signal."""

    problem: Problem
    group: int
    columns: tuple[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class CombinedProblem(Problem):
    """The problem of estimating the `function` of several quantities, the `members`.

    Its formula returns all the real numbers of the value as the parts of a single component.
    """

    function: Function
    members: tuple[Member, ...]
    _groups: tuple[Problem, ...]

    @property
    def groups(self) -> tuple[Problem, ...]:
        return self._groups

    @property
    def degree(self) -> int:  # type: ignore[override]
        return min(group.degree for group in self.groups)

    @property
    def vector(self) -> bool:  # type: ignore[override]
        return bool(self.function.result.shape)

    @property
    def entries(self) -> int:
        return self.function.result.size // self.function.result.parts

    @property
    def has_model(self) -> bool:
        return all(group.has_model for group in self.groups)

    @property
    def on_b(self) -> bool:
        return all(group.on_b for group in self.groups)

    @property
    def never_negative(self) -> bool:
        return False

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(note for group in self.groups for note in group.notes)

    def for_each_number(self, values: Sequence[Any]) -> np.ndarray:
        """Return `values`, one for each combined quantity, broadcast to that quantity's real and imaginary parts.

        The results are joined in one vector, in the order of the function's arguments.
        """
        pairs = zip(values, self.function.forms, strict=True)
        return np.concatenate([np.broadcast_to(value, form.size) for value, form in pairs])

    @cached_property
    def units(self) -> np.ndarray:
        """The factor from internal units to the user's, for each of the members' real numbers."""
        return self.for_each_number([member.problem.unit for member in self.members])

    @cached_property
    def member_limits(self) -> np.ndarray:
        """The limits that the members' values are clipped to, indexed `[low or high, real number]`."""
        return np.array([self.for_each_number([each.problem.limits[side] for each in self.members]) for side in (0, 1)])

    @cached_property
    def unit(self) -> float:
        """The scale of the function's value: 1, or a power of two if it always varies on a far different scale."""
        rng, kappa = np.random.default_rng(0), self.embedding.spectrum.kappa
        powers = self.for_each_number([member.problem.power for member in self.members])
        with np.errstate(all="ignore"):
            points = self.units * kappa ** -(rng.random((32, 1)) * powers) * rng.uniform(0.1, 1, (32, len(powers)))
            scales = np.abs(self.function.at(points * (1 + 0.1 * rng.random(points.shape))) - self.function.at(points))
        scales = scales.max(axis=1)
        scales = scales[(scales > 0) & (scales < np.inf)]
        return float(2 ** np.round(np.log2(np.clip(1, scales.min(), scales.max())))) if len(scales) else 1.0
