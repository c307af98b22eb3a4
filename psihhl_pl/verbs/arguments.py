"""The checks and conversions of arguments that the verbs share."""

import math
from collections.abc import Sequence
from typing import Protocol, TypeAlias, TypeVar, cast, runtime_checkable

import jax
import numpy as np

from ..backends.devices.choice import DeviceLike
from ..backends.devices.seeds import device_generator
from ..errors import InputError
from ..inference.precision import Precision
from ..inverters.phase_estimation.clock import AnyClock, WalkClock, as_clock
from ..methods.base import Method, changed, settings_of
from ..problem.problem import Problem
from ..problem.system import LinearSystem, as_system, runnable, with_forecasts
from ..tools.inputs import is_traced, number_between
from ..tuning.record import Tuning

Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None

_MOST_QUBITS = 22  # at this width a simulator takes about a second
_TOLERANCE = 1e-3  # the default tolerance of every clock and polynomial


@runtime_checkable
class Setting(Protocol):
    """A method with its clock: a `Tuning`, `Resources`, or a row of a `Comparison`."""

    @property
    def method(self) -> Method: ...

    @property
    def clock(self) -> AnyClock | None: ...


MethodLike: TypeAlias = Method | Setting
Item = TypeVar("Item")


def listed(given: Item | Sequence[Item]) -> list[Item]:
    return list(given) if isinstance(given, list | tuple) else [cast(Item, given)]


def given_clock(method: MethodLike | None, clock: AnyClock | None) -> AnyClock | None:
    """Return `clock` if it is given, else the clock that `method` brings with it, else None."""
    return method.clock if clock is None and not isinstance(method, Method) and isinstance(method, Setting) else clock


def clock_for(method: MethodLike | None, clock: AnyClock | None, system: LinearSystem | None) -> AnyClock:
    """Return the clock to run with: the given one, the one that `method` brings, or the system's default."""
    return as_clock(given_clock(method, clock), system)


def system_to_run(
    system: LinearSystem,
    clock: object,
    device: DeviceLike,
    method: object = None,
    rtol: object = None,
    *,
    planning: bool = False,
) -> LinearSystem:
    """Return the system in the form in which a verb runs it.

    The system is scaled if its default clock would take a simulator long, and made Hermitian if it nearly is. The model
    has no limit on qubits. But it too gets the scaled system if the clock is too small for the unscaled one, so that a
    `Tuning` from a device means the same on the model. A verb that is only `planning`, and gives no value, may get a
    forecast from a coarser grid in the model's place.
    """
    system = as_system(system)
    size, on_model = getattr(clock, "qubits", None), isinstance(device, str) and device == "model"
    fixed = getattr(clock, "time", None) or isinstance(clock, WalkClock)  # such a clock fits only the unscaled matrix
    own = settings_of(as_method(method, traced=True)).get("tolerance") if method is not None else None
    asked = getattr(clock, "tolerance", None), own, rtol
    tolerance = min([_TOLERANCE, *(x for x in asked if isinstance(x, float) and x > 0)])
    found = runnable(system, math.inf if fixed or (on_model and not size) else _MOST_QUBITS, size, tolerance)
    return with_forecasts(found, planning)


def planning_device(device: DeviceLike, problem: Problem) -> DeviceLike:
    """Return the device to plan on. If none is named for a grid that no simulator could hold, that is the model."""
    model = problem.embedding.model
    return "model" if device is None and model and model.states else device


def pilot_of(method: MethodLike | None) -> tuple[int, float]:
    """Return the pilot shots and queries that were spent on tuning `method`. Both are 0 unless it is a `Tuning`."""
    return (method.pilot_shots, method.pilot_queries) if isinstance(method, Tuning) else (0, 0.0)


def as_method(method: object, *, traced: bool = False) -> Method:
    """Return the `Method` that an argument stands for, checked again because optax updates skip the range checks.

    Parameters that are JAX tracers or arrays are refused unless `traced` is set.
    """
    method = method.method if not isinstance(method, Method) and isinstance(method, Setting) else method
    if not isinstance(method, Method):
        raise InputError(
            f"the method is {method!r:.80}. Give one such as ph.PsiHHL(), a Tuning, or a row of a Comparison."
        )
    if traced and is_traced(method):
        return method
    if is_traced(method) or (not traced and any(map(np.ndim, jax.tree.leaves(method)))):
        raise InputError(
            "this takes one method with plain numbers. Only ph.variance and plan.value work on traced or "
            "array-valued methods."
        )
    return changed(method)


def as_precision(rtol: float | None, atol: float | None) -> Precision | None:
    """Return the precision that was asked for, if any was. Either tolerance may be 0 if the other is not."""
    if rtol is None and atol is None:
        return None
    given = {"rtol": rtol, "atol": atol}
    zeros = [name for name, x in given.items() if x is None or (isinstance(x, int | float) and x == 0)]
    checked = [name for name, x in given.items() if name not in zeros or (len(zeros) == 2 and x is not None)]
    return Precision(*(number_between(x, name, 0, np.inf) if name in checked else 0.0 for name, x in given.items()))


def as_rng(seed: Seed, device: DeviceLike) -> np.random.Generator:
    """Return the generator for a call's shots. With no `seed` it follows the device's own, since we draw its shots."""
    try:
        return (device_generator(device) if seed is None else None) or np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r:.80}. Give a whole number from 0, or a NumPy Generator.") from None
