"""HHL and Psi-HHL (arXiv:2407.21641) for PennyLane: the right answer with a true error bar, in the fewest shots.

The names in ``__all__`` are the public API. They load on first use, so importing this costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import chemistry, circuits, examples, plot, templates
    from .analysis.compare import Comparison, compare
    from .analysis.estimate import estimate
    from .analysis.plan import Plan, plan
    from .analysis.postselection import Postselection, postselection
    from .analysis.recover import Signal, recover
    from .analysis.resources import Resources, resources
    from .analysis.result import Estimate
    from .analysis.setting import Tuning
    from .analysis.solve import solve
    from .analysis.tune import tune
    from .analysis.variance import variance
    from .errors import InputError, PsiHHLWarning, TooLargeError
    from .inverters.phase_estimation.clock import Clock, TextbookClock
    from .methods.base import Method
    from .methods.catalog import HHL, Balanced, PsiHHL, Spectral
    from .problem.quantities import Expectation, Norm, Overlap, Solution
    from .problem.system import LinearSystem
    from .studies.sweep import sweep
    from .studies.table import SweepTable

__version__ = "0.1.0"

_MODULES = ("chemistry", "circuits", "examples", "plot", "templates")
_HOMES = {
    "analysis.compare": ("Comparison", "compare"),
    "analysis.estimate": ("estimate",),
    "analysis.plan": ("Plan", "plan"),
    "analysis.postselection": ("Postselection", "postselection"),
    "analysis.recover": ("Signal", "recover"),
    "analysis.resources": ("Resources", "resources"),
    "analysis.result": ("Estimate",),
    "analysis.setting": ("Tuning",),
    "analysis.solve": ("solve",),
    "analysis.tune": ("tune",),
    "analysis.variance": ("variance",),
    "inverters.phase_estimation.clock": ("Clock", "TextbookClock"),
    "errors": ("InputError", "PsiHHLWarning", "TooLargeError"),
    "methods.base": ("Method",),
    "methods.catalog": ("HHL", "Balanced", "PsiHHL", "Spectral"),
    "problem.quantities": ("Expectation", "Norm", "Overlap", "Solution"),
    "problem.system": ("LinearSystem",),
    "studies.sweep": ("sweep",),
    "studies.table": ("SweepTable",),
}

__all__ = [
    "HHL", "Balanced", "Clock", "Comparison", "Estimate", "Expectation", "InputError", "LinearSystem", "Method",
    "Norm", "Overlap", "Plan", "Postselection", "PsiHHL", "PsiHHLWarning", "Resources", "Signal", "Solution",
    "Spectral", "SweepTable", "TextbookClock", "TooLargeError", "Tuning", "chemistry", "circuits", "compare",
    "estimate", "examples", "plan", "plot", "postselection", "recover", "resources", "solve", "sweep", "templates",
    "tune", "variance",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f".{home}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
