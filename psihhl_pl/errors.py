"""What the library raises and warns with. Each message names the cause and the remedy."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_EXPECTED: ContextVar[tuple[str, ...]] = ContextVar("expected", default=())


class InputError(ValueError):
    """The input cannot be used as it is."""


class TooLargeError(RuntimeError):
    """The run would pass a limit on size, qubits or memory. Nothing large has been allocated."""


class PsiHHLWarning(UserWarning):
    """The result needs care: too few shots, a coarse clock, a noisy device or a singular matrix."""


def one_line(message: str) -> str:
    """Without line breaks or control characters, which a user's file or path may have put in."""
    return " ".join("".join(c if c.isprintable() else " " for c in message).split())


@contextlib.contextmanager
def expecting(words: str) -> Iterator[None]:
    """No warning that has these words is issued. Unlike `warnings.catch_warnings`, it leaves other threads alone."""
    token = _EXPECTED.set((*_EXPECTED.get(), words))
    try:
        yield
    finally:
        _EXPECTED.reset(token)


def warn(message: str) -> None:
    """Issue a `PsiHHLWarning` that points at the user's line, however deep the call is."""
    if any(words in message for words in _EXPECTED.get()):
        return
    package, frame, level = os.path.dirname(__file__) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PsiHHLWarning, stacklevel=level)
