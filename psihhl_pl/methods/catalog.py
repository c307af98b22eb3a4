"""The library's own methods, as lists to choose from."""

import math

from .amplified import Amplified
from .balanced import Balanced
from .base import Method, layers
from .estimator import Estimator, Wrapper, estimator_for
from .experiments import READOUTS
from .filter import Filter
from .hhl import HHL
from .psihhl import PsiHHL
from .qsvt import QSVT
from .spectral import Spectral

METHODS: dict[str, type[Method]] = {kind.__name__: kind for kind in (HHL, PsiHHL, Balanced, Spectral, QSVT, Filter)}


def candidates() -> list[Method]:
    """Return a starting point for each method and readout, simplest first. Some may not answer a given problem."""
    return [
        *(kind(readout=readout) for kind in (HHL, PsiHHL, Balanced) for readout in READOUTS),
        Spectral(),
        QSVT(),
        Filter(),
    ]


def amplifications(plain: Estimator) -> list[Estimator]:
    """Return a list that holds the plan `plain` with one round of amplitude amplification, if that is worth trying.

    The list is empty unless the method is `HHL`, `QSVT` or `Filter`. Where the value's sign is known, the readout must
    also be "uncompute".
    """
    # Where the sign is known, the best readout is the one that undoes b.
    best_readout = not (plain.problem.sign_known and plain.readout != "uncompute")
    if not (isinstance(plain.method, HHL | QSVT | Filter) and best_readout):
        return []
    return [estimator_for(plain.problem, Amplified(plain.method, 1), plain.clock)]


def name_of(method: Method) -> str:
    """Return the method's name with those of its wrappers, such as "Amplified HHL"."""
    return f"{type(method).__name__} {name_of(method.method)}" if isinstance(method, Wrapper) else type(method).__name__


def paper_settings() -> list[Method]:
    """Return Psi-HHL at the paper's three mixing angles."""
    return [PsiHHL(math.radians(degrees)) for degrees in (60, 70, 80)]


def rounds_of(method: Method) -> int | None:
    """Return the method's rounds of amplitude amplification, or None if it is not amplified."""
    return next((each.rounds for each in layers(method) if isinstance(each, Amplified)), None)
