"""Building a problem on a grid from the option `--grid` and the options that go with it."""

from argparse import Namespace
from typing import Any

from .. import operators
from ..errors import InputError


def grid_problem(arguments: Namespace) -> tuple[operators.Operator, Any]:
    """Return A and b, neither of which is written out. `b` is None if it is all ones."""
    shape = tuple(arguments.grid)
    ends = [tuple(kind.split("-")) if "-" in kind else kind for kind in arguments.boundary or ["dirichlet"]]
    options = {
        "spacing": _one_or_each(arguments.spacing or [1.0]),
        "boundary": ends * len(shape) if len(ends) == 1 else ends,
    }
    A: operators.Operator = operators.Laplacian(shape, **options)
    if arguments.coefficient is not None:
        material = operators.Field(arguments.coefficient, shape, arguments.period and _one_or_each(arguments.period))
        A = operators.Diffusion(shape, material, **options)
    elif arguments.period:
        raise InputError("--period says how the material repeats. Give --coefficient too.")
    b = None if arguments.source is None else operators.Field(arguments.source, shape)
    return A + arguments.shift * operators.Identity(A.shape[0]) if arguments.shift else A, b


def _one_or_each(values: list[Any]) -> Any:
    """Return an option's single value, which stands for all axes, or else its list of one value for each axis."""
    return values[0] if len(values) == 1 else values
