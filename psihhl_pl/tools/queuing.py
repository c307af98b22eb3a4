"""Building gates without adding them to a user's QNode."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import pennylane as qp

_PATIENCE = 2  # seconds, which is longer than a QNode takes to record
_NESTED = ContextVar("nested", default=False)


def dequeued(operator: qp.operation.Operator) -> qp.operation.Operator:
    """An operator that is given as an argument is no gate of the QNode it was made in, as with `qp.adjoint`."""
    qp.QueuingManager.remove(operator)
    return operator


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """PennyLane has one queue for all threads, and both sweeps and JAX's callbacks run on other threads.

    So this takes the lock that a recording holds, which has no public name. A QNode that holds it for long is itself
    waiting, for our result, and then we go on without it.
    """
    lock = qp.queuing.AnnotatedQueue._lock
    with contextlib.ExitStack() as stack:
        if not _NESTED.get() and lock.acquire(timeout=_PATIENCE):
            stack.callback(lock.release)
        stack.callback(_NESTED.reset, _NESTED.set(True))
        with qp.QueuingManager.stop_recording():
            yield
