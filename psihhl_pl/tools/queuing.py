"""Building gates without adding them to a user's QNode."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import pennylane as qp

_LOCK_TIMEOUT = 2  # seconds, which is longer than a QNode takes to record
_NESTED = ContextVar("nested", default=False)


def dequeued(operator: qp.operation.Operator) -> qp.operation.Operator:
    """Remove the operator from the active queue, and return it.

    An operator that is given as an argument is not a gate of the QNode in which it was made, as with `qp.adjoint`.
    """
    qp.QueuingManager.remove(operator)
    return operator


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """Stop PennyLane from recording the operators that are made in this context, safely on any thread.

    PennyLane has one queue for all threads, and both sweeps and JAX's callbacks run on other threads. So this context
    takes the lock that a recording holds, which has no public name. A QNode that holds the lock for long is waiting
    for this thread's result, so after a timeout the context continues without the lock.
    """
    lock = qp.queuing.AnnotatedQueue._lock
    with contextlib.ExitStack() as stack:
        if not _NESTED.get() and lock.acquire(timeout=_LOCK_TIMEOUT):
            stack.callback(lock.release)
        stack.callback(_NESTED.reset, _NESTED.set(True))
        with qp.QueuingManager.stop_recording():
            yield
