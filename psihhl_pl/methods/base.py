"""The base class of all methods, with the checks of its fields and its form as a JAX pytree."""

import dataclasses
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import InputError
from ..inverters.base import Inverter
from ..inverters.block import as_tolerance
from ..inverters.phase_estimation.clock import AnyClock
from ..problem.problem import Problem
from ..tools.arrays import Array
from ..tools.inputs import check_jax_only, is_ours, is_traced
from ..tools.ranges import Range
from .experiments import Stage, check_name
from .signals import Signals

# This holds every subclass by name, so that a stored method is found without importing anything that a file names.
KINDS: dict[str, type["Method"]] = {}
Kind = TypeVar("Kind", bound="Method")


class Outputs(Protocol):
    """The outputs of a method's formula for one run, indexed as `outputs[name][entry, part]`.

    The axis `entry` runs over the components of the estimated quantity, and `part` over the real and imaginary parts.
    """

    outputs: dict[str, np.ndarray]

    def errors(self, output: str) -> np.ndarray:
        """Return the standard errors of the formula's result named `output`, as `[entry, real or imaginary part]`.

        The axis `entry` runs over the components of the estimated quantity, of which a scalar has one.
        """

    def limit(self, output: str, side: int) -> float:
        """Return the upper (`side` +1) or lower (−1) confidence limit of the formula's scalar result named `output`.

        It allows for shot noise and rounding.
        """


class Pilot(Protocol):
    """A function that makes short runs on the device before the main run, and counts their shots and queries."""

    budget: int | None  # the main run's shots, if they are known

    def __call__(self, problem: Problem, method: "Method", shots: int) -> Outputs: ...


def parameter(
    default: float | None,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    scale: Literal["linear", "log"] = "linear",
) -> Array:
    """Declare a field of a method as a number that has a gradient, and that ``tune`` moves.

    Args:
        default: the field's default value.
        low: the least value allowed.
        high: the greatest value allowed.
        scale: with ``"log"`` the tuner moves the value's logarithm, and the value must be above 0.

    Returns:
        A dataclass field.

    Raises:
        InputError: unless ``low < high``.

    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class WithAngle(ph.Method):
    ...     beta: float = ph.parameter(0.5, low=0, high=1)
    >>> jax.tree.leaves(WithAngle())
    [0.5]
    """
    if not low < high:
        raise InputError(f"a parameter's range is from {low!r} to {high!r}. Give the smaller end first.")
    margin = 1e-6 * (high - low if high - low < math.inf else 1)
    low, inner = (
        (max(low, 0), (max(low, 1e-300), min(high, 1e300))) if scale == "log" else (low, (low + margin, high - margin))
    )
    excluded = (-math.inf, math.inf, 0.0) if scale == "log" else (-math.inf, math.inf)
    return ranged(default, Range(low, high, inner, f"Give a number between {low:g} and {high:g}.", excluded, scale))


def ranged(default: float | None, within: Range) -> Array:
    """Declare a field of a method as a pytree leaf whose value must lie in the range `within`."""
    return dataclasses.field(default=default, metadata={"range": within})


def static(default: float) -> Array:
    """Declare a float field of a method, with this `default`, that JAX neither traces nor differentiates.

    It is for a setting that changes which gates the circuits have, such as a tolerance.
    """
    return dataclasses.field(default=default, metadata={"range": None})


_ANY_NUMBER = parameter(0.0).metadata["range"]
_SHARE = Range(0, math.inf, (1e-6, math.inf), "Give positive shares.", (0, math.inf))


class Method:
    """A way to answer a problem: which circuits to run, and how their signals give the value.

    A subclass is a frozen dataclass that gives ``stages`` and ``combine``. It is a JAX pytree, so gradients and optax
    states are methods too. Its leaves are the fields declared with ``parameter``, any other whose default is a float,
    and the numbers in a field ``split``: the stages' shares of the shots, which may also be ``None`` for equal shares
    or ``"optimal"``. Every other field must be hashable.

    >>> jax.tree.leaves(ph.PsiHHL(alpha=0.3, gamma=0.9))
    [0.3, 0.9]
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    # A method without one of these settings behaves as if it had this value.
    alpha: Array = 0.0
    gamma: Array = 1.0
    split: Array = None
    readout: str = "auto"

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)
        if not KINDS.get(cls.__name__, int).__module__.startswith(__package__):
            KINDS[cls.__name__] = cls

    def __post_init__(self) -> None:
        for name, within in _ranges(type(self)).items():
            value = getattr(self, name)
            check_jax_only(value, name, "a method")
            if value is not None or self.__dataclass_fields__[name].default is not None:
                within.check(name, value)
                if not is_traced(value):
                    object.__setattr__(self, name, np.asarray(value, float) if np.ndim(value) else float(value))
        if is_ours(type(self)) and len(layers(self)) == 1:
            check_name(self.readout)
        if "split" in self.__dataclass_fields__:
            object.__setattr__(self, "split", _checked_split(self.split))

    def stages(self, problem: Problem, clock: AnyClock) -> dict[str, Stage]:
        """Return the circuits to run. JAX may be tracing the method's leaves.

        Args:
            problem: the system and the quantity that are asked for.
            clock: the clock to use for any phase estimation.

        Returns:
            A ``Stage`` for each signal, by name.

        Raises:
            InputError: if the method cannot answer ``problem``.
        """
        raise NotImplementedError

    def combine(self, signals: Signals) -> Array:
        """Compute the signal of ``|r⟩`` alone from the signals of the stages, in pure JAX.

        Args:
            signals: the signal of each stage, by the name that ``stages`` gave it.

        Returns:
            A vector in the shape of one stage's signal.
        """
        raise NotImplementedError

    def refusal(self, problem: Problem, clock: AnyClock) -> str | None:
        """Return the error message for a run whose outcomes cannot confirm that the method's formula holds.

        To confirm it, ``combine`` reports a measured number named ``"margin"``, which must be clearly positive.

        Args:
            problem: the system and the quantity that are asked for.
            clock: the clock of the run.

        Returns:
            The message, or ``None`` if the formula holds whatever is measured.
        """
        return None

    def error(self, inverters: Sequence[Inverter], measured: Outputs) -> float:
        """Bound the relative error of the ``x`` that ``combine`` stands for.

        Args:
            inverters: the inverters of the stages.
            measured: the run's outputs, with all that ``combine`` reported.

        Returns:
            The bound. By default it is the largest of the inverters' own errors.
        """
        return max(inverter.error() for inverter in inverters)

    def settled(self, problem: Problem, pilot: Pilot | None) -> Self:
        """Fill in any setting that the method left open, such as the ``norm`` of a ``Filter``.

        Args:
            problem: the system and the quantity that are asked for.
            pilot: a function that makes short runs on the device. If it is ``None``, the model is used.

        Returns:
            The method with every setting chosen.
        """
        return self

    def effective(self, problem: Problem) -> Self:
        """Return the method at which the tuner starts.

        Args:
            problem: the system and the quantity that are asked for.

        Returns:
            A method with the same circuits, with each parameter moved to where the variance depends on it.
        """
        own = settings_of(self, nested=False)
        return dataclasses.replace(self, **{k: x.effective(problem) for k, x in own.items() if isinstance(x, Method)})

    def clip(self) -> Self:
        """Move each leaf just inside its range, where the variance has a gradient. Use it after each optimizer step.

        Returns:
            The nearest such method, with shares that sum to 1.

        >>> bool(ph.PsiHHL(alpha=0.0).clip().alpha > 0)
        True
        """
        found, settings = _ranges(type(self)), {}
        for name, value in settings_of(self, nested=False).items():
            if isinstance(value, Method):
                value = value.clip()
            elif name == "split" and isinstance(value, tuple):
                shares = jnp.maximum(jnp.array(value), _SHARE.inner[0])
                value = tuple(shares / shares.sum(axis=0))
            elif name in found and value is not None:
                value = found[name].clip(value)
            settings[name] = value
        return self._unflatten(tuple(settings.items()), ())

    def _flatten(self) -> tuple[list[tuple[Hashable, Array]], tuple[tuple[str, Hashable], ...]]:
        leaves, fixed, found = [], [], _ranges(type(self))
        for name, value in settings_of(self, nested=False).items():
            if name in found or isinstance(value, Method) or (name == "split" and not isinstance(value, str)):
                leaves.append((jax.tree_util.GetAttrKey(name), value))
            else:
                fixed.append((name, value))
        return list(leaves), tuple(fixed)

    @classmethod
    def _unflatten(cls, fixed: tuple[tuple[str, Hashable], ...], leaves: Iterable[Array]) -> Self:
        # JAX rebuilds methods around placeholders and gradients, which the range checks would refuse.
        method = object.__new__(cls)
        names = [field.name for field in dataclasses.fields(cls) if field.name not in dict(fixed)]
        method.__dict__.update(fixed, **dict(zip(names, leaves, strict=True)))
        return method


def _ranges(kind: type[Method]) -> dict[str, Range]:
    """Return the allowed range of each tunable field of the method class `kind`, by name, apart from `split`.

    Raise InputError if the class is not a dataclass.
    """
    if not dataclasses.is_dataclass(kind):
        raise InputError(f"{kind.__name__} is no dataclass. Put @dataclasses.dataclass(frozen=True) above the class.")
    found = {
        field.name: field.metadata.get("range", _ANY_NUMBER if isinstance(field.default, float) else None)
        for field in dataclasses.fields(kind)
    }
    return {name: within for name, within in found.items() if within is not None}


def _checked_split(split: Array) -> Array:
    """Return `split`, the division of the shots among a method's stages, as None, "optimal" or a tuple of shares.

    Shares are normalised to sum to 1 unless JAX is tracing them. Anything else raises InputError.
    """
    if split is None or (isinstance(split, str) and split == "optimal"):
        return split
    check_jax_only(split, "split", "a method")
    if is_traced(split):
        return tuple(split)
    try:
        shares = np.asarray(split, float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    if shares.ndim != 1 or len(shares) < 2 or not _SHARE.contains(shares).all():
        raise InputError(f'split is {split!r}. Give None, "optimal", or a positive share for each of 2 or more stages.')
    total = shares.sum()
    return tuple((shares if abs(total - 1) < 1e-12 else shares / total).tolist())


def settings_of(method: Method, nested: bool = True) -> dict[str, Any]:
    """Return the method's fields by name. If `nested` is true, a wrapped method is replaced by its own fields."""
    found: dict[str, Any] = {}
    for field in dataclasses.fields(method):
        value = getattr(method, field.name)
        if nested and isinstance(value, Method):
            found |= settings_of(value)
        else:
            found[_setting_name(method, field.name) if nested else field.name] = value
    return found


def _setting_name(method: Method, field: str) -> str:
    """Return the field's name, as "Class.field" if the wrapped method has a setting of the same name."""
    inner = layers(method)[1:2]
    return f"{type(method).__name__}.{field}" if inner and field in settings_of(inner[0]) else field


def layers(method: Method) -> list[Method]:
    """Return the method followed by each method that it wraps, outermost first."""
    inner = [value for value in settings_of(method, nested=False).values() if isinstance(value, Method)]
    return [method, *(layers(inner[0]) if inner else ())]


def changed(method: Kind, of: type[Method] = Method, /, **settings: Array) -> Kind:
    """Return a checked copy of the method with new `settings`, which also apply to any method that it wraps.

    A setting that none of them has is ignored. With `of`, only the fields of that class are changed.
    """
    own = {}
    for field, value in settings_of(method, nested=False).items():
        name = _setting_name(method, field) if of is Method else field
        if isinstance(value, Method):
            own[field] = changed(value, of, **settings)
        elif name in settings and isinstance(method, of):
            own[field] = settings[name]
    return dataclasses.replace(method, **own)


def leaves_of(method: Method) -> list[tuple[str, Range, Array]]:
    """Return the field name, the range and the value of each of the method's leaves, in JAX's order."""
    found: list[tuple[str, Range, Array]] = []
    for key, value in method._flatten()[0]:
        name = key.name  # type: ignore[attr-defined]
        within = _ranges(type(method)).get(name, _SHARE)
        if isinstance(value, Method):
            found += leaves_of(value)
        else:
            found += [(_setting_name(method, name), within, x) for x in jax.tree.leaves(value)]
    return found


def numbers_of(method: Method) -> dict[str, Array]:
    """Return the method's tunable numbers by name, such as `alpha` and `gamma`, without its shares of the shots."""
    return {name: value for name, _, value in leaves_of(method) if name != "split"}


def with_leaves(method: Kind, leaves: Mapping[int, Array]) -> Kind:
    """Return an unchecked copy of the method with new values for some `leaves`, given by their indices."""
    old, tree = jax.tree.flatten(method)
    return jax.tree.unflatten(tree, [leaves.get(i, leaf) for i, leaf in enumerate(old)])


def for_formula(method: Kind) -> Kind:
    """Return a copy of the method without the settings that the formula for its value does not read.

    Its shares of the shots and its `static` fields become None, and its tunable floats become float64. JAX then
    compiles one formula for all methods that differ only in those.
    """
    settings: dict[str, Array] = {
        name: for_formula(x) if isinstance(x, Method) else x for name, x in settings_of(method, False).items()
    }
    unused = [each.name for each in dataclasses.fields(method) if each.metadata.get("range", 0) is None]
    settings |= dict.fromkeys(settings.keys() & {"split", *unused})
    settings |= {name: np.float64(settings[name]) for name in _ranges(type(method)) if type(settings[name]) is float}
    return method._unflatten(tuple(settings.items()), ())


def mixes(angle: Array) -> bool:
    """Return whether a mixing angle may differ from 0. An angle that JAX is tracing may."""
    return is_traced(angle) or bool(np.any(angle))


@dataclass(frozen=True)
class BlockMethod(Method):
    """A method that applies a polynomial to a block encoding. Its own `tolerance` sets the polynomial's degree."""

    tolerance: float = static(1e-3)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tolerance", as_tolerance(self.tolerance))
        super().__post_init__()
