"""A user's function of several values, traced once into a function from real numbers to real numbers."""

import hashlib
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from ..errors import InputError
from ..tools.arrays import Array, enable_x64, in_float64, padded_size
from ..tools.inputs import is_traced


class Form(NamedTuple):
    """The `shape` of a value, which is () or (entries,), and its `parts`: 2 if it is complex, and otherwise 1."""

    shape: tuple[int, ...]
    parts: int

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.parts

    def value(self, numbers: Array) -> Array:
        """Return the scalar or vector held in the flat real `numbers`, read as (real, imaginary) pairs if complex."""
        parts = numbers.reshape(*self.shape, self.parts)
        return parts[..., 0] + 1j * parts[..., 1] if self.parts == 2 else parts[..., 0]


def form_of(value: Array) -> Form:
    return Form(np.shape(value), 1 + jnp.iscomplexobj(value))


def real_numbers(value: Array) -> Array:
    """Return `value` as a flat real vector, in which a complex entry gives its real and then its imaginary part."""
    return jnp.stack([value.real, value.imag], axis=-1).ravel() if jnp.iscomplexobj(value) else jnp.ravel(value)


def spans(sizes: Sequence[int]) -> list[slice]:
    """Return the slice that each of several vectors of these `sizes` takes in their concatenation."""
    return [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]


class Function:
    """A user's `function` of values that have the `forms`, as a map from their real numbers to those of its result.

    It is compared by what it computes. So JAX compiles it once however often it is defined anew, and a variable that
    it reads may change afterwards without harm.
    """

    def __init__(self, function: Callable[..., Any], forms: Sequence[Form]) -> None:
        self._function, self.forms = function, tuple(forms)
        self.spans = spans([form.size for form in forms])
        try:
            wide = self._trace(64)
            constants = [np.asarray(each).tobytes() for each in _constants(wide)]
            self.digest = hashlib.sha256(repr((self.forms, self.result, str(wide), constants)).encode()).hexdigest()
            self._traces = {64: wide}
            self._traces[32] = _checked_narrow_trace(self)
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, NotImplementedError, TypeError, ValueError) as error:
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"the function of Combined cannot be traced ({type(error).__name__}: {cause:.200}). It must take a "
                "value for each quantity, and give a number or a vector. Write it in jax.numpy, not in math or NumPy, "
                "with jnp.where in place of if, and without jax.jit."
            ) from error

    def _trace(self, bits: int) -> ClosedJaxpr:
        def on_numbers(numbers: Array) -> Array:
            values = (form.value(numbers[span]) for form, span in zip(self.forms, self.spans, strict=True))
            result = jnp.asarray(self._function(*values)) * jnp.ones((), numbers.dtype)
            self.result = form_of(result)
            return real_numbers(result)

        # An inner jit would remember what the function read in an earlier call.
        with enable_x64(bits == 64), jax.disable_jit():
            trace = jax.make_jaxpr(on_numbers)(jax.ShapeDtypeStruct((self.spans[-1].stop,), f"float{bits}"))
        if len(self.result.shape) > 1 or not self.result.size:
            raise InputError(
                f"the function of Combined gives the shape {self.result.shape}. Give a number or a vector."
            )
        if is_traced(trace.consts):
            raise InputError("the function of Combined holds a number that JAX is tracing. Trace the method alone.")
        # The copies also matter to JAX, which gives an array the same precision for as long as a trace holds it.
        return ClosedJaxpr(trace.jaxpr, [np.array(constant) for constant in trace.consts])

    def __call__(self, numbers: Array) -> Array:
        return jaxpr_as_fun(self._traces[8 * numbers.dtype.itemsize])(numbers)[0]

    def with_slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values `[point, output]` and Jacobians `[point, output, input]` at `points` in float64."""
        count = len(points)
        results, slopes = in_float64(_with_slopes, self, points[np.arange(padded_size(count)) % count])
        return results[:count], slopes[:count]

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the function's real outputs, in float64, with a row for each row of real inputs in `points`."""
        return in_float64(_at, self, points)

    def describe(self, numbers: np.ndarray) -> str:
        """Return the function's arguments as text for a message."""
        values = [form.value(numbers[span]) for form, span in zip(self.forms, self.spans, strict=True)]
        style: Any = {"all": "{:.3g}".format}
        return ", ".join(np.array2string(np.asarray(x), threshold=4, edgeitems=2, formatter=style) for x in values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Function) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[object, ...]:
        return Function, (self._function, self.forms)


@lru_cache(maxsize=64)
def _checked_narrow_trace(function: Function) -> ClosedJaxpr:
    """Check that JAX can differentiate the user's `function`, and return its jaxpr in float32, for `Plan.value`."""
    with enable_x64(True):
        jax.eval_shape(jax.jacfwd(function), np.zeros(function.spans[-1].stop))
    return function._trace(32)


def _constants(trace: Any) -> list[Any]:
    """Return the arrays that a trace holds, at any depth. Its text leaves them out."""
    inner = [each for equation in trace.eqns for each in jax.tree.leaves(equation.params) if hasattr(each, "eqns")]
    literals = [each.val for equation in trace.eqns for each in equation.invars if hasattr(each, "val")]
    return [*getattr(trace, "consts", ()), *literals, *(constant for each in inner for constant in _constants(each))]


_with_slopes = jax.jit(lambda f, points: jax.vmap(lambda x: (f(x), jax.jacfwd(f)(x)))(points), static_argnums=0)
_at = jax.jit(lambda f, points: jax.vmap(f)(points), static_argnums=0)
