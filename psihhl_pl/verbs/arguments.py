"""How the verbs take their arguments."""

from collections.abc import Sequence
from typing import Protocol, TypeAlias, TypeVar, cast, runtime_checkable

import jax
import numpy as np

from ..backends.devices.choice import DeviceLike
from ..backends.devices.seeds import device_generator
from ..errors import InputError
from ..inference.precision import Precision
from ..inverters.phase_estimation.clock import AnyClock, as_clock
from ..methods.base import Method, changed
from ..problem.system import LinearSystem
from ..tools.inputs import is_traced, number_between
from ..tuning.record import Tuning

Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None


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
    return method.clock if clock is None and not isinstance(method, Method) and isinstance(method, Setting) else clock


def clock_for(method: MethodLike | None, clock: AnyClock | None, system: LinearSystem | None) -> AnyClock:
    return as_clock(given_clock(method, clock), system)


def pilot_of(method: MethodLike | None) -> tuple[int, float]:
    """The shots and queries that were spent on finding it."""
    return (method.pilot_shots, method.pilot_queries) if isinstance(method, Tuning) else (0, 0.0)


def as_method(method: object, *, traced: bool = False) -> Method:
    """The method, checked again since optax updates skip the checks. `traced` allows tracers and grids."""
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
    """We draw a simulator's shots for it, so with no `seed` they follow the device's own."""
    try:
        return (device_generator(device) if seed is None else None) or np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r:.80}. Give a whole number from 0, or a NumPy Generator.") from None
