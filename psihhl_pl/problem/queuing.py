"""Building gates without adding them to a user's QNode."""

import contextlib
import inspect
import threading
import time
import weakref
from collections.abc import Iterator
from typing import Any

import pennylane as qp

_PATIENCE = 2  # seconds
_OUTWAITED: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()
_OURS = threading.RLock()


def dequeued(operator: Any) -> Any:
    """An operator that is given as an argument is no gate of the QNode it was made in, as with `qp.adjoint`."""
    qp.QueuingManager.remove(operator)
    return operator


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """PennyLane has one queue for all threads, and both sweeps and JAX's callbacks run on other threads.

    An open `AnnotatedQueue` keeps every other thread from recording, so we hold one. But opening it waits for good
    on another thread's QNode, and one that takes long is itself waiting, for our result. Then we go on without.
    """
    with qp.queuing.AnnotatedQueue() if _may_record() else _OURS, qp.QueuingManager.stop_recording():
        yield


def _may_record() -> bool:
    deadline = time.monotonic() + _PATIENCE
    while (queue := _active_queue()) is not None and not _opened_by_a_caller(queue):
        if id(queue) in _OUTWAITED or time.monotonic() > deadline:
            _OUTWAITED[id(queue)] = queue
            return False
        time.sleep(0.001)
    return True


def _active_queue() -> Any:
    with contextlib.suppress(IndexError):  # Another thread closes it just now.
        return qp.QueuingManager.active_context()


def _opened_by_a_caller(queue: Any) -> bool:
    """A queue does not tell its thread, but whoever opened it holds it in a variable."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals is not globals() and any(value is queue for value in list(frame.f_locals.values())):
            return True
        frame = frame.f_back
    return False
