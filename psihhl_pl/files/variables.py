"""Listing the arrays that a file holds, and choosing which of them are A and b."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import InputError, TooLargeError
from .arrays import Array, Table
from .text import quoted

MAX_VARIABLES = 10_000  # more than a workspace has, and few enough to list in seconds
MAX_LISTED = 12  # names in a message

_USUAL_NAMES = {"A": ("a",), "b": ("b", "rhs")}
_SOLUTION = re.compile(r"[xu]\d?|[xu]_?(?:exact|true|ref|sol)\w*|sol\w*|\w*guess", re.IGNORECASE)


class Variable(NamedTuple):
    """An array of numbers that has not been read yet.

    A struct's field is named like ``Problem.A``, a sheet's range like ``Sheet1!K``, and a file's only array may
    have no name. `load` takes what messages should call it, "A" or "b", which also decides the limits on its size.
    """

    name: str
    shape: tuple[int, ...]
    load: Callable[[str], Array | Table]

    @property
    def field(self) -> str:
        """The name without the struct or sheet before it."""
        return re.split("[.!]", self.name)[-1].strip()

    @property
    def axes(self) -> int:
        """The number of axes longer than 1, which is 0 for a number, 1 for a vector and 2 for a matrix."""
        return sum(side > 1 for side in self.shape)


def check_count(count: int) -> None:
    """Refuse a file that holds more than `MAX_VARIABLES` arrays."""
    if count > MAX_VARIABLES:
        raise TooLargeError(f"the file holds over {MAX_VARIABLES:,} arrays. Save A and b to a file of their own.")


def is_usual_name(name: str) -> bool:
    """Return whether the name is A, b or rhs, in upper or lower case."""
    return any(name.lower() in names for names in _USUAL_NAMES.values())


def choose_named(variables: Sequence[Variable], name: str, role: str) -> Variable:
    """Return the variable that the user named for `role`, which is "A" or "b"."""
    found = _with_name(variables, name)
    if len(found) == 1:
        return found[0]
    if len(variables) == 1 and not variables[0].name:
        raise InputError(f"it holds one array, which has no name. Leave out {_name_option(role)}.")
    cause = "several arrays are" if found else "no array of numbers is"
    raise InputError(f"{cause} named {quoted(name)}. Give {_name_option(role)} one of {_listed(found or variables)}.")


def choose_matrix(variables: Sequence[Variable], by_option: bool = True) -> Variable:
    """Return the variable called A, or else the only matrix. `by_option` says whether the user could name one."""
    variables = _without_extras(variables)
    matrices = [one for one in variables if one.axes == 2 and one.field not in _USUAL_NAMES["b"]]
    usual = _with_usual_name(variables, "A")
    # A number called a, beside a matrix called K, is only a parameter.
    return _only_candidate([one for one in usual if one in matrices] or matrices or usual or variables, "A", by_option)


def choose_vector(variables: Sequence[Variable], length: int | None, by_option: bool = True) -> Variable:
    """Choose the vector among a file's arrays: the one called b or rhs, else that of this `length`, else any.

    Raise an error if that leaves several. `by_option` says whether the user has an option with which to name it.
    """
    if by_option:
        variables = _without_extras(variables)
    vectors = [variable for variable in variables if variable.axes == 1]
    usual = [variable for variable in _with_usual_name(variables, "b") if variable.axes or not vectors]
    return _only_candidate(usual or _with_length(vectors, length) or vectors or variables, "b", by_option)


def choose_beside(variables: Sequence[Variable], matrix: Variable) -> Variable | None:
    """Return the b in A's own file, or None if nothing there could be one."""
    others = [variable for variable in _without_extras(variables) if variable is not matrix]
    vectors = [one for one in others if one.axes == min(1, matrix.axes) and 0 not in one.shape]
    # A matrix B is more often a second operator than a right-hand side, and a number b a parameter.
    usual = [
        one
        for one in _with_usual_name(others, "b")
        if one in vectors or (one.field != "B" and (one.axes or not vectors))
    ]
    if not usual and not vectors:
        return None
    likely = usual or _with_length(vectors, matrix.shape[0] if matrix.shape else 1)
    if len(likely) == 1 and not _SOLUTION.fullmatch(likely[0].field):
        return likely[0]
    raise InputError(
        f"it is not clear which array is b, if any: {_listed(usual or vectors)}. Name it with {_name_option('b')}, "
        'where "" stands for all ones.'
    )


def _without_extras(variables: Sequence[Variable]) -> Sequence[Variable]:
    """Return the variables without the singular values, solutions and so on in SuiteSparse's struct `Problem`."""
    if not any(one.name == "Problem.A" for one in variables):
        return variables
    system = ("problem.a", "problem.b", "problem.rhs")
    return [one for one in variables if one.name.lower() in system or not one.name.startswith("Problem.")]


def _with_name(variables: Sequence[Variable], name: str) -> list[Variable]:
    """Return the variables with this full name, or else with this field name, or else with either in any case."""
    return (
        [variable for variable in variables if variable.name == name]
        or [variable for variable in variables if variable.field == name]
        or [variable for variable in variables if name.lower() in (variable.name.lower(), variable.field.lower())]
    )


def _with_usual_name(variables: Sequence[Variable], role: str) -> list[Variable]:
    return next(filter(None, (_with_name(variables, name) for name in (role, *_USUAL_NAMES[role]))), [])


def _with_length(vectors: Sequence[Variable], length: int | None) -> list[Variable]:
    return [vector for vector in vectors if math.prod(vector.shape) == length]


def _only_candidate(candidates: Sequence[Variable], role: str, by_option: bool) -> Variable:
    """Return the single candidate for `role`, or raise an error that lists the candidates."""
    if len(candidates) == 1:
        return candidates[0]
    if not candidates:
        raise InputError("the file holds no array of numbers. Save a plain matrix, not a cell, table or object.")
    if not by_option:
        raise InputError(f"it is not clear which array is meant: {_listed(candidates)}. Save it to its own file.")
    raise InputError(
        f"it is not clear which array is {role}: {_listed(candidates)}. Name it with {_name_option(role)}."
    )


def _name_option(role: str) -> str:
    return f"{role.lower()}_name= (--{role.lower()}-name on the command line)"


def _listed(variables: Sequence[Variable]) -> str:
    """Return the variables' names and shapes as a phrase for an error message."""
    entries = [f"{quoted(one.name)} ({'×'.join(map(str, one.shape[:4])) or 1})" for one in variables[:MAX_LISTED]]
    more = f" and {len(variables) - MAX_LISTED:,} more" if len(variables) > MAX_LISTED else ""
    return ", ".join(entries) + more if entries else "the file's arrays of numbers, but it has none"
