"""Building gates without adding them to a user's QNode."""

import contextlib
import threading
from collections.abc import Iterator

import pennylane as qp

_OURS = threading.RLock()
_PATIENCE = 2  # seconds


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
