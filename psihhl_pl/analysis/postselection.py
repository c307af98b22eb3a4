"""How many shots survive post-selection."""

from typing import Any, NamedTuple

from ..backends.select import backend_for
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..problem.quantities import Norm
from ..problem.system import LinearSystem
from ..templates.readouts import Circuit
from .setting import Tuning, as_method, question_for


class Postselection(NamedTuple):
    """The ancilla's probabilities after HHL (the paper's ``P(0)``, ``P(1)``) and after HHL₂ (``P′(0)``, ``P′(1)``).

    The ``kept`` shares also have the clock back at 0: for HHL₁, plain HHL and HHL₂.
    """

    p0: float
    p1: float
    p0_mixed: float
    p1_mixed: float
    kept_hhl1: float
    kept_hhl: float
    kept_hhl2: float


def postselection(
    system: LinearSystem, method: Method | Tuning, *, clock: AnyClock | None = None, device: Any = None
) -> Postselection:
    """The exact post-selection probabilities at the method's α and γ.

    >>> shares = ph.postselection(ph.examples.toy(13), ph.PsiHHL(), clock=ph.TextbookClock(13))
    >>> round(shares.p1, 4), round(shares.p1_mixed, 4)
    (0.0095, 0.7455)
    """
    backend = backend_for(question_for(system, Norm(), method, clock), device)
    method = as_method(method)
    circuits = [Circuit("hhl1", "observable"), Circuit("hhl", "observable"), Circuit("hhl2", "observable")]
    backend.check(circuits)
    plain, mixed = (backend.ancilla(alpha, method.gamma) for alpha in (0.0, method.alpha))
    kept = (float(backend.probabilities(circuit, method.alpha, method.gamma).weights.sum()) for circuit in circuits)
    return Postselection(1 - plain, plain, 1 - mixed, mixed, *kept)
