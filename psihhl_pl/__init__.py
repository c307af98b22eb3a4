"""HHL and Psi-HHL (arXiv:2407.21641) for PennyLane: the right answer with a true error bar, in the fewest shots.

The names in ``__all__`` are the public API. They load on first use, so importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import chemistry as chemistry
    from . import circuits as circuits
    from . import examples as examples
    from . import linalg as linalg
    from . import operators as operators
    from . import plot as plot
    from . import templates as templates
    from .backends.devices.choice import gate_by_gate as gate_by_gate
    from .costs.record import Resources as Resources
    from .errors import InputError as InputError
    from .errors import PsiHHLWarning as PsiHHLWarning
    from .errors import TooLargeError as TooLargeError
    from .inference.covariance import covariance as covariance
    from .inference.result import Estimate as Estimate
    from .inverters.base import Inverter as Inverter
    from .inverters.phase_estimation.clock import Clock as Clock
    from .inverters.phase_estimation.clock import TextbookClock as TextbookClock
    from .inverters.phase_estimation.clock import WalkClock as WalkClock
    from .inverters.phase_estimation.inverter import PhaseEstimation as PhaseEstimation
    from .methods.amplified import Amplified as Amplified
    from .methods.balanced import Balanced as Balanced
    from .methods.base import Method as Method
    from .methods.base import parameter as parameter
    from .methods.estimator import Review as Review
    from .methods.estimator import Wrapper as Wrapper
    from .methods.experiments import Stage as Stage
    from .methods.filter import Filter as Filter
    from .methods.hhl import HHL as HHL
    from .methods.mitigated import Mitigated as Mitigated
    from .methods.pool import Pool as Pool
    from .methods.psihhl import PsiHHL as PsiHHL
    from .methods.qsvt import QSVT as QSVT
    from .methods.signals import Signals as Signals
    from .methods.spectral import Spectral as Spectral
    from .problem.combined import Combined as Combined
    from .problem.problem import Problem as Problem
    from .problem.quantities import Expectation as Expectation
    from .problem.quantities import Norm as Norm
    from .problem.quantities import Overlap as Overlap
    from .problem.quantities import Solution as Solution
    from .problem.system import LinearSystem as LinearSystem
    from .readouts.base import Readout as Readout
    from .sweeps.sweep import sweep as sweep
    from .sweeps.table import SweepTable as SweepTable
    from .tuning.record import Tuning as Tuning
    from .verbs.compare import compare as compare
    from .verbs.comparison import Comparison as Comparison
    from .verbs.estimate import estimate as estimate
    from .verbs.plan import Plan as Plan
    from .verbs.plan import plan as plan
    from .verbs.postselection import Postselection as Postselection
    from .verbs.postselection import postselection as postselection
    from .verbs.recover import Signal as Signal
    from .verbs.recover import recover as recover
    from .verbs.resources import resources as resources
    from .verbs.solve import solve as solve
    from .verbs.tune import tune as tune
    from .verbs.variance import variance as variance

__version__ = "0.2.0"

_MODULES = ("chemistry", "circuits", "examples", "linalg", "operators", "plot", "templates")
_HOMES = {
    "backends.devices.choice": ("gate_by_gate",),
    "costs.record": ("Resources",),
    "errors": ("InputError", "PsiHHLWarning", "TooLargeError"),
    "methods.experiments": ("Stage",),
    "inference.covariance": ("covariance",),
    "inference.result": ("Estimate",),
    "inverters.base": ("Inverter",),
    "inverters.phase_estimation.clock": ("Clock", "TextbookClock", "WalkClock"),
    "inverters.phase_estimation.inverter": ("PhaseEstimation",),
    "methods.amplified": ("Amplified",),
    "methods.balanced": ("Balanced",),
    "methods.base": ("Method", "parameter"),
    "methods.estimator": ("Review", "Wrapper"),
    "methods.pool": ("Pool",),
    "methods.filter": ("Filter",),
    "methods.hhl": ("HHL",),
    "methods.mitigated": ("Mitigated",),
    "methods.psihhl": ("PsiHHL",),
    "methods.qsvt": ("QSVT",),
    "methods.signals": ("Signals",),
    "methods.spectral": ("Spectral",),
    "problem.combined": ("Combined",),
    "problem.problem": ("Problem",),
    "problem.quantities": ("Expectation", "Norm", "Overlap", "Solution"),
    "problem.system": ("LinearSystem",),
    "readouts.base": ("Readout",),
    "sweeps.sweep": ("sweep",),
    "sweeps.table": ("SweepTable",),
    "tuning.record": ("Tuning",),
    "verbs.compare": ("compare",),
    "verbs.comparison": ("Comparison",),
    "verbs.estimate": ("estimate",),
    "verbs.plan": ("Plan", "plan"),
    "verbs.postselection": ("Postselection", "postselection"),
    "verbs.recover": ("Signal", "recover"),
    "verbs.resources": ("resources",),
    "verbs.solve": ("solve",),
    "verbs.tune": ("tune",),
    "verbs.variance": ("variance",),
}

__all__ = sorted([*_MODULES, *(name for names in _HOMES.values() for name in names)])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f".{home}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
