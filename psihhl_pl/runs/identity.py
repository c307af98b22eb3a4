"""A hash of the arguments of a run or a sweep, which tells whether a stored file belongs to them."""

import hashlib
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pennylane as qp
import scipy.sparse

from ..backends.devices.choice import is_qiskit_backend
from ..backends.devices.fingerprint import fingerprint
from ..gates.states import Recipe
from ..problem.combined import Combined, CombinedProblem
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, digest_of


def digest(*parts: object, migrate: Callable[[Any], Any] = lambda value: value) -> str:
    """Return a SHA-256 hash of `parts` that is the same in every process.

    `migrate` may replace any value inside the parts with the form in which an earlier release hashed it.
    """
    return hashlib.sha256(repr(plain(parts, migrate)).encode()).hexdigest()


def plain(value: Any, migrate: Callable[[Any], Any] = lambda value: value, system: Any = None) -> Any:
    """Return `value` in a form whose repr leaves nothing out, and is the same in every process.

    A `Combined`'s function is known by what it computes, which depends on the `system` that is listed beside it.
    """
    value = migrate(value)
    if isinstance(value, list | tuple):
        system = next((item for item in value if isinstance(item, LinearSystem)), system)
        return [plain(item, migrate, system) for item in value]
    if isinstance(value, Combined):
        problem = problem_of(system, value)
        assert isinstance(problem, CombinedProblem)
        return plain(["Combined", problem.function.digest, *value._members.values()])
    if isinstance(value, LinearSystem):
        return digest_of(value)
    if isinstance(value, qp.devices.Device) or is_qiskit_backend(value):
        return plain(fingerprint(value))
    if isinstance(value, Recipe):
        return value.digest
    if isinstance(value, qp.tape.QuantumScript):
        return plain(value.operations)
    if isinstance(value, qp.operation.Operator):
        return [repr(value), repr(value.wires), plain(value.data)]
    if is_dataclass(value):
        return plain([type(value).__name__, *(getattr(value, f.name) for f in fields(value) if f.init)], migrate)
    if scipy.sparse.issparse(value):
        return plain(scipy.sparse.find(value))
    if hasattr(value, "shape"):
        return [value.shape, hashlib.sha256(np.ascontiguousarray(value).data).hexdigest()]
    return str.__str__(value) if isinstance(value, str) else value
