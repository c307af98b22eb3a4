"""How releases up to 35d2fc7 identified a sweep, so that the files which they wrote still resume.

Those releases hashed each kind of matrix in a way of its own, so this file, alone outside the packages for operators
and spectra, tells the kinds apart. Nothing here may change.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from ..operators.matrix import linear_map_of
from ..problem.system import LinearSystem
from ..tools.limits import MAX_DIMENSION
from ..tools.matrices import dense, fingerprint_of

_OLD_NAMES = {"Gram": "_Product", "Matrix": "Listed"} | {x: f"_{x}" for x in ("Sum", "Product", "Adjoint", "Kronecker")}


def as_released(value: Any) -> Any:
    """Return `value` in the form that earlier releases hashed to identify a sweep, so that their files still resume.

    Only a `LinearSystem` and a `Mitigated` without calibration differ. Any other value is returned as it is.
    """
    if isinstance(value, LinearSystem):
        return _system_digest(value)
    if type(value).__name__ == "Mitigated" and not value.calibrate:  # a field that the first of them lacked
        return ["Mitigated", *(getattr(value, each.name) for each in fields(value) if each.name != "calibrate")]
    return value


def _system_digest(system: LinearSystem) -> str:
    analysis: Any = system._given
    operator, sides, b = analysis.operator, system.preconditioner or (), system._b
    described: tuple[object, ...] = analysis.bounds, analysis.definite
    if type(operator).__name__ == "PauliSum":
        ratios, words = zip(*analysis.oracle.ratios, strict=True)
        described, parts = _spectrum_text(analysis.spectrum, (words, operator.steps)), [np.array(ratios)]
    elif not operator.plain:
        described, parts = (_tree_digest(operator), *described), []
    elif sides or max(operator.shape) > MAX_DIMENSION or analysis.hides_rank:
        parts = fingerprint_of(linear_map_of(operator))
    else:
        described, parts = _spectrum_text(analysis.spectrum, None), [dense(operator.entries)]
    heading = repr((operator.shape, *described, system._labels))
    parts += [part for side in sides for part in fingerprint_of(side)]
    return _hashed(heading, [*parts, b.gates if b.entries is None else b.entries])[:16]


class _Verbatim(str):
    """A string whose repr has no quotes, so that it can stand for the repr of a class that no longer exists."""

    def __repr__(self) -> str:
        return str(self)


def _spectrum_text(spectrum: Any, last: object) -> tuple[object, ...]:
    settings = ", ".join(f"{name}={getattr(spectrum, name)!r}" for name in ("low", "high", "signed", "singular"))
    return _Verbatim(f"Spectrum({settings})"), spectrum.sign, last


def _tree_digest(operator: Any) -> str:
    name, parameters = type(operator).__name__, operator.parameters()
    children = [_tree_digest(child) for child in operator.children]
    parts = {"Sum": zip(parameters, children, strict=False), "Matrix": parameters[1:]}.get(name, children or parameters)
    return _hashed(f"{_OLD_NAMES.get(name, name)}{operator.shape}", parts)


def _hashed(heading: str, parts: Iterable[object]) -> str:
    digest = hashlib.sha256(heading.encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()
