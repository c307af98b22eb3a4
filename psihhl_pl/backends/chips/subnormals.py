"""A guard for Qiskit's transpiler inside JAX's callbacks, where the processor flushes subnormal numbers to 0.

With that flushing, Qiskit 2.3 rewrites some blocks of two-qubit gates into wrong ones, and raises no error.
"""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_USUAL = ctypes.c_void_p(-1)  # FE_DFL_ENV in Linux's C libraries
_BYTES = 256  # more than any processor's fenv_t


def are_flushed() -> bool:
    return sys.float_info.min / 2 == 0


@contextmanager
def kept() -> Iterator[None]:
    """Keep subnormal numbers in this thread while the block runs. This works only on Linux."""
    if sys.platform != "linux" or not are_flushed():
        yield
        return
    library, saved = ctypes.CDLL(None), ctypes.create_string_buffer(_BYTES)
    library.fegetenv(saved)
    library.fesetenv(_USUAL)
    try:
        yield
    finally:
        library.fesetenv(saved)
