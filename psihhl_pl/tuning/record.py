"""The record that `tune` returns, and its file format."""

from __future__ import annotations

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, TooLargeError
from ..files.saving import save_text
from ..inverters.phase_estimation.clock import AnyClock, Clock, TextbookClock, WalkClock
from ..methods.base import KINDS, Method
from ..methods.catalog import METHODS
from ..tools.display import html_table, short
from ..tools.inputs import whole_number

_FORMAT, _VERSION = "psihhl_pl.tuning", 1
_CLOCKS = {kind.__name__: kind for kind in (Clock, WalkClock, TextbookClock)}
# Files from earlier releases lack these fields, and are read as if they had these values.
_LATER_FIELDS: dict[str, dict[str, object]] = {"Mitigated": {"calibrate": False}}


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of ``tune``. Every verb takes it in place of a method, and then uses its clock by default.

    Attributes:
        method: the best method, with its shares as numbers.
        clock: the clock it was tuned for.
        variance: the method's variance for one shot. For a list of systems it is the mean of the relative variances.
        converged: whether the optimizer came to rest at a minimum.
        history: ``alpha``, ``gamma``, any other tuned setting, and ``variance``, at the start and after each step.
            After ``tune(shots=...)`` it also has ``squared_error``, which is what was lowered.
        pilot_shots: the shots that tuning spent.
        pilot_queries: the uses of A in those shots.

    >>> tuning = ph.tune(ph.examples.toy(3), ph.Overlap(), ph.HHL(), fixed=["gamma"])
    >>> tuning.method, tuning.converged
    (HHL(gamma=1.0, readout='auto'), True)
    """

    method: Method
    clock: AnyClock
    variance: float
    converged: bool
    history: dict[str, np.ndarray]
    pilot_shots: int = 0
    pilot_queries: float = 0.0

    def __repr__(self) -> str:
        method, clock = short(self.method), short(self.clock)
        pilot = f", from {self.pilot_shots:,} pilot shots" if self.pilot_shots else ""
        doubt = "" if self.converged else ", not converged"
        return f"<Tuning {method} for {clock}: variance {self.variance:.4g}{pilot}{doubt}>"

    def _repr_html_(self) -> str:
        return html_table(
            [
                ("method", short(self.method)),
                ("clock", short(self.clock)),
                ("variance", f"{self.variance:.4g}"),
                ("variance at the start", f"{self.history['variance'][0]:.4g}"),
                ("converged", "yes" if self.converged else "no"),
                ("pilot shots", f"{self.pilot_shots:,}"),
            ]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tuning to a JSON file with a format version.

        Args:
            path: the file to write. An existing file is replaced only once the new one is complete.

        Raises:
            InputError: if the file cannot be written, or a method of your own has a field that JSON cannot hold.
        """
        record = {
            "format": _FORMAT,
            "version": _VERSION,
            "method": described(self.method),
            "clock": described(self.clock),
            "variance": self.variance,
            "converged": self.converged,
            "history": {name: values.tolist() for name, values in self.history.items()},
            "pilot_shots": self.pilot_shots,
            "pilot_queries": self.pilot_queries,
        }
        try:
            text = json.dumps(record, indent=1)
        except TypeError as error:
            raise InputError(f"the method cannot be saved ({error}). Give its fields numbers and text only.") from None
        save_text(path, text + "\n")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Tuning:
        """Read a file that ``save`` wrote. The class of a method of your own must have been defined first.

        Args:
            path: the file to read.

        Returns:
            The ``Tuning``.

        Raises:
            InputError: if the file is unreadable, damaged, or from a later release.
        """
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
                f"{path} has format version {record.get('version')!r:.40}, and this release reads {_VERSION}. "
                "Upgrade psihhl_pl."
            )
        try:
            return cls(
                method=_from_record(KINDS | METHODS, record["method"]),
                clock=_from_record(_CLOCKS, record["clock"]),
                variance=_non_negative(record["variance"], "variance"),
                converged={True: True, False: False}[record["converged"]],
                history=_history(record["history"]),
                pilot_shots=whole_number(record["pilot_shots"], "pilot_shots", 0, 10**18),
                pilot_queries=_non_negative(record.get("pilot_queries", 0), "pilot_queries"),
            )
        except (KeyError, TypeError, ValueError, OverflowError, RecursionError, TooLargeError) as error:
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error!s:.300}). {remedy}") from None


def described(setting: Method | AnyClock) -> dict[str, Any]:
    """Return a method or a clock as a dictionary for JSON, with its class's name and its fields."""
    values = {each.name: getattr(setting, each.name) for each in dataclasses.fields(setting)}
    return {"name": type(setting).__name__} | {
        k: described(x) if isinstance(x, Method) else x for k, x in values.items()
    }


def _from_record(kinds: Mapping[str, Any], record: Any) -> Any:
    """Rebuild a method or a clock from the `record` that `described` gave. Its class must be among the `kinds`."""
    settings = dict(record)
    name = settings.pop("name")
    if name not in kinds:
        raise ValueError(f"{name!r} is unknown; if it is a method of your own, define its class before loading")
    settings = _LATER_FIELDS.get(name, {}) | settings
    if missing := {each.name for each in dataclasses.fields(kinds[name])} - {*settings, "tolerance"}:
        raise KeyError(", ".join(sorted(missing)))
    for key, value in settings.items():
        if isinstance(value, dict):
            settings[key] = _from_record(kinds, value)
        elif isinstance(value, list):
            settings[key] = tuple(value)
    built = kinds[name](**settings)
    if any(isinstance(value, np.ndarray) for value in vars(built).values()):
        raise ValueError("a setting is a list, not a number")
    return built


def _non_negative(value: object, name: str) -> float:
    """Return the stored field `name` as a float, or raise ValueError unless it is a number from 0 up."""
    # A variance in the user's units can overflow, and is then stored as infinite.
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= float(value) <= math.inf:
        raise ValueError(f"{name} is {value!r:.40}, not a number from 0 up")
    return float(value)


def _history(record: Any) -> dict[str, np.ndarray]:
    """Return a stored history as arrays, after checking that each has one valid number for each step."""
    history = {name: np.array(values, float) for name, values in dict(record).items()}
    steps = len(history["variance"])
    for name in ("alpha", "gamma", *history):
        if not steps or history[name].shape != (steps,) or np.isnan(history[name]).any():
            raise ValueError(f"history.{name} is not one number for each step")
    if (history["variance"] < 0).any() or not np.isfinite([history["alpha"], history["gamma"]]).all():
        raise ValueError("the history is out of range")
    return history
