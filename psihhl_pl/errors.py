"""What the library raises and warns with. Each message names the cause and the remedy."""

import inspect
import os
import warnings


class InputError(ValueError):
    """The input cannot be used as it is."""


class TooLargeError(RuntimeError):
    """The run would pass a limit on size, qubits or memory. Nothing large has been allocated."""


class PsiHHLWarning(UserWarning):
    """The result needs care: too few shots, a coarse clock, a noisy device or a singular matrix."""


class Advice(str):
    """A note that has no bearing on the value. Results share it, and only the first that is printed shows it."""

    printed = False


def one_line(message: str) -> str:
    """Without line breaks or control characters, which a user's file or path may have put in."""
    return " ".join("".join(c if c.isprintable() else " " for c in message).split())


def warn(message: str) -> None:
    """Issue a `PsiHHLWarning` that points at the user's line, however deep the call is."""
    package, frame, level = os.path.dirname(__file__) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PsiHHLWarning, stacklevel=level)
