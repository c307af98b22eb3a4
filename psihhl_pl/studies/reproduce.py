"""Run the paper's studies."""

import os
from pathlib import Path

from ..errors import InputError
from ..files.saving import check_writable, writing
from ..tools.display import progress
from ..tools.extras import require
from . import STUDIES, complexity, molecules, scope, toys
from .report import Report

_MOLECULAR = {
    "conditioning": molecules.conditioning,
    "molecules": molecules.molecules,
    "curve": molecules.curve,
}
_RUNS = {
    "probabilities": toys.probabilities,
    "toys": toys.toys,
    "sizes": toys.sizes,
    "budget": toys.budget,
    "complexity": complexity.complexity,
    "singular": scope.singular,
    "scope": scope.scope,
    "overlap": scope.overlap,
    **_MOLECULAR,
}


def reproduce(study: str | None, out: str | os.PathLike[str]) -> list[Path]:
    """Write the tables and figures of one of `STUDIES`, or of all, into the folder `out`, and list them."""
    if study is not None and study not in list(STUDIES):
        raise InputError(f"there is no study {study!r}. Choose from {', '.join(STUDIES)}.")
    names = list(STUDIES) if study is None else [study]
    require("matplotlib.figure")
    if _MOLECULAR.keys() & names:
        require("pyscf")
        require("basis_set_exchange")
    with writing(out):
        Path(out).mkdir(parents=True, exist_ok=True)
    check_writable(Path(out, f"{names[0]}.png"))
    report = Report(Path(out))
    for name in progress(names, "studies", len(names) > 1):
        _RUNS[name](report)
    return report.files
