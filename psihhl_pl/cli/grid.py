"""A problem on a grid, from the option `--grid` and those that go with it."""

from argparse import Namespace
from typing import Any

from .. import operators


def grid_problem(arguments: Namespace) -> tuple[operators.Operator, Any]:
    """Return A and b, neither of which is written out. `b` is None if it is all ones."""
    shape = tuple(arguments.grid)
    options = {name: _one_or_each(x) for name in ("spacing", "boundary") if (x := getattr(arguments, name))}
    A: operators.Operator = operators.Laplacian(shape, **options)
    return A + arguments.shift * operators.Identity(A.shape[0]) if arguments.shift else A, None


def _one_or_each(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values
