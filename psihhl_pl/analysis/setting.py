"""A tuned setting, its file format, and how the verbs take their arguments."""

from __future__ import annotations

import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.saving import save_text
from ..inverters.phase_estimation.clock import AnyClock, Clock, TextbookClock, as_clock
from ..methods.base import Method
from ..methods.catalog import METHODS
from ..problem.inputs import is_traced, whole_number
from ..problem.quantities import Quantity, as_quantity
from ..problem.system import LinearSystem, as_system
from ..templates.readouts import Question

_FORMAT, _VERSION = "psihhl_pl.tuning", 1
_CLOCKS: dict[str, Any] = {"Clock": Clock, "TextbookClock": TextbookClock}


@dataclass(frozen=True, eq=False)
class Tuning:
    """What ``tune`` found. Every verb takes it in place of a method, and then uses its clock by default.

    Attributes:
        method: the best method, with its shares as numbers.
        clock: the clock it was tuned for.
        variance: its variance; for a list of systems, the mean of the relative variances.
        converged: whether the optimizer came to rest at a minimum.
        history: ``alpha``, ``gamma`` and ``variance`` at the start and after each step.
        pilot_shots: the shots that tuning spent.
    """

    method: Method
    clock: AnyClock
    variance: float
    converged: bool
    history: dict[str, np.ndarray] = field(repr=False)
    pilot_shots: int = 0

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON with a format version. An existing file is replaced only by a whole new one."""
        record = {
            "format": _FORMAT,
            "version": _VERSION,
            "method": described(self.method),
            "clock": described(self.clock),
            "variance": self.variance,
            "converged": self.converged,
            "history": {name: values.tolist() for name, values in self.history.items()},
            "pilot_shots": self.pilot_shots,
        }
        save_text(path, json.dumps(record, indent=1) + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Tuning:
        """Read a file that ``save`` wrote."""
        remedy = "Give a file from Tuning.save or psihhl tune --save."
        try:
            record = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read ({error.strerror}). {remedy}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not JSON ({error}). {remedy}") from None
        if not isinstance(record, dict) or record.get("format") != _FORMAT:
            raise InputError(f"{path} holds no tuning. {remedy}")
        if record.get("version") != _VERSION:
            raise InputError(
                f"{path} has format version {record.get('version')!r}, and this release reads {_VERSION}. "
                "Upgrade psihhl_pl."
            )
        try:
            return cls(
                method=as_method(_built(METHODS, record["method"])),
                clock=_built(_CLOCKS, record["clock"]),
                variance=float(record["variance"]),
                converged={True: True, False: False}[record["converged"]],
                history={name: np.array(record["history"][name], float) for name in ("alpha", "gamma", "variance")},
                pilot_shots=whole_number(record["pilot_shots"], "pilot_shots", 0, np.inf),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). {remedy}") from None


def described(setting: Any) -> dict[str, Any]:
    """A method or a clock, for JSON."""
    return {"name": type(setting).__name__, **asdict(setting)}


def _built(kinds: dict[str, Any], record: Any) -> Any:
    settings = dict(record)
    missing = set(kinds[settings["name"]].__dataclass_fields__) - set(settings) - {"tolerance"}
    if missing:
        raise KeyError(", ".join(sorted(missing)))
    return kinds[settings.pop("name")](**settings)


def question_for(system: LinearSystem, quantity: Quantity, method: Any, clock: AnyClock | None) -> Question:
    return Question(as_quantity(quantity)._target(as_system(system)), clock_for(method, clock))


def clock_for(method: Any, clock: AnyClock | None) -> AnyClock:
    return as_clock(method.clock if clock is None and isinstance(method, Tuning) else clock)


def pilot_shots_of(method: Any) -> int:
    return method.pilot_shots if isinstance(method, Tuning) else 0


def as_method(method: Any, *, traced: bool = False) -> Method:
    """The method, checked again since optax updates skip the checks. `traced` allows tracers and grids."""
    method = method.method if isinstance(method, Tuning) else method
    if not isinstance(method, Method):
        raise InputError(
            f"the method is {method!r}. Give ph.HHL(), ph.PsiHHL(), ph.Balanced(), ph.Spectral() or a Tuning."
        )
    if traced and is_traced(method):
        return method
    if is_traced(method) or (not traced and (np.ndim(method.alpha) or np.ndim(method.gamma))):
        raise InputError(
            "this takes one method with plain numbers. Only ph.variance and plan.value work on traced or "
            "array-valued methods."
        )
    return method._with()


def as_rng(seed: Any, device: Any) -> np.random.Generator:
    """We draw a simulator's shots for it, so with no `seed` we use the generator that it was seeded with."""
    own = getattr(device, "_rng", None)
    try:
        return own if seed is None and isinstance(own, np.random.Generator) else np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}. Give a whole number from 0, or a NumPy Generator.") from None
