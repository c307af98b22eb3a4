"""The library's errors and warnings. Each message names the cause and the remedy."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_EXPECTED: ContextVar[tuple[str, ...]] = ContextVar("expected", default=())


class InputError(ValueError):
    """The error for an argument or a file that cannot be used. Its message names the cause and the remedy.

    >>> try:
    ...     ph.LinearSystem([[1, 0], [0, float("nan")]])
    ... except ph.InputError as error:
    ...     print(error)
    A holds nan at [1, 1], counting from 0. Make every entry finite.
    """


class TooLargeError(RuntimeError):
    """The error for a run that would pass a limit on size, qubits or memory. It is raised before any large allocation.

    >>> try:
    ...     ph.LinearSystem([[1.0] * 5000] * 5000)
    ... except ph.TooLargeError as error:
    ...     print(str(error).partition(".")[0])
    A is 5000×5000, and the limit is 4096×4096
    """


class PsiHHLWarning(UserWarning):
    """The warning that a result needs care, as after too few shots, a coarse clock, device noise or a singular A.

    To make every such warning an error:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ph.PsiHHLWarning)
    ...     result = ph.estimate(ph.examples.toy(3), ph.Overlap(), ph.HHL(), device="model")
    >>> result.reliable
    True
    """


def one_line(message: str) -> str:
    """Return the message without the line breaks and control characters that a user's file or path may bring."""
    return " ".join("".join(c if c.isprintable() else " " for c in message).split())


@contextlib.contextmanager
def expecting(words: str) -> Iterator[None]:
    """Suppress, within this context, each of the library's warnings whose message contains `words`.

    Unlike `warnings.catch_warnings`, this does not affect other threads.
    """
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
