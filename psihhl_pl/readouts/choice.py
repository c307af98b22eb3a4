"""From a readout's name to its class."""

from ..errors import InputError
from ..problem.problem import Problem
from .base import Readout
from .hadamard import Hadamard
from .observable import Observable
from .swap import Swap
from .uncompute import Uncompute

READOUTS: dict[str, type[Readout]] = {kind.name: kind for kind in (Swap, Uncompute, Hadamard)}


def check_name(readout: object) -> None:
    if not (isinstance(readout, str) and readout in ("auto", *READOUTS)):
        raise InputError(f'readout is {readout!r}. Give "auto", "swap", "uncompute" or "hadamard".')


def readout_for(problem: Problem, readout: str | type[Readout]) -> type[Readout]:
    if isinstance(readout, type):
        return readout
    check_name(readout)
    if problem.degree == 2:
        return Observable
    return READOUTS.get(readout, Swap if problem.sign_known else Hadamard)
