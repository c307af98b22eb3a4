"""Building gates without adding them to a user's QNode."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import pennylane as qp

_OURS = threading.RLock()
_PATIENCE = 2  # seconds


def dequeued(operator: Any) -> Any:
    """An operator that is given as an argument is no gate of the QNode it was made in, as with `qp.adjoint`."""
    qp.QueuingManager.remove(operator)
    return operator


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """PennyLane has one queue for all threads, and both sweeps and JAX's callbacks run on other threads.

    So wait until no QNode is being recorded. One that takes long is itself waiting, for our result.
    """
    theirs = qp.queuing.AnnotatedQueue._lock
    with _OURS, contextlib.ExitStack() as stack:
        if theirs.acquire(timeout=_PATIENCE * qp.QueuingManager.recording()):
            stack.callback(theirs.release)
        with qp.QueuingManager.stop_recording():
            yield
