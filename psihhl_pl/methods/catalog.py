"""The library's own methods, as lists to choose from."""

import math

from ..readouts.choice import READOUTS
from .balanced import Balanced
from .base import Method
from .filter import Filter
from .hhl import HHL
from .psihhl import PsiHHL
from .qsvt import QSVT
from .spectral import Spectral

METHODS: dict[str, type[Method]] = {kind.__name__: kind for kind in (HHL, PsiHHL, Balanced, Spectral, QSVT, Filter)}


def candidates() -> list[Method]:
    """One start for each method and readout, the simplest circuits first. Some may not answer a problem."""
    return [*(kind(readout=readout) for kind in (HHL, PsiHHL, Balanced) for readout in READOUTS), Spectral()]


def paper_settings() -> list[Method]:
    return [PsiHHL(math.radians(degrees)) for degrees in (60, 70, 80)]
