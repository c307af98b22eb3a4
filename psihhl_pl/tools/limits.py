"""The limits on size and memory, checked before anything large is allocated."""

import contextlib
import os
import sys
from pathlib import Path

from ..errors import TooLargeError

MAX_DIMENSION = 4096
MAX_SPARSE_DIMENSION = 2**24
MAX_ROWS = 2**60  # of an operator. An outcome's number must fit 64 bits, with a dilation and a flag
MAX_FIELD_VALUES = 2**16
MAX_NONZEROS = 2**26
MAX_ITERATIONS = 100_000  # of one Lanczos run
MAX_WORK = 10**11  # a Lanczos run's iterations times the matrix's nonzeros. This much takes some minutes.
MAX_CLOCK_QUBITS = 40
MAX_WALK_QUBITS = 70  # of a walk's clock, whose steps are counted and take no angle from float64
MAX_DEPTH = 100  # of an operator's tree, whose recursions must fit Python's stack
MAX_LEAVES = 10_000  # of that tree, each counted as often as it is used
MAX_GATES = 2_000_000
MAX_SHOTS = 10**15  # float64 still counts them one by one


def check_dimensions(rows: int, columns: int, name: str = "A") -> None:
    """Refuse a dense matrix with more than `MAX_DIMENSION` rows or columns."""
    if max(rows, columns) > MAX_DIMENSION:
        raise TooLargeError(
            f"{name} is {rows}×{columns}, and the limit is {MAX_DIMENSION}×{MAX_DIMENSION}. Use a smaller "
            "system. A larger A can be a SciPy sparse matrix, or a sum of Pauli words with bounds=(lo, hi)."
        )


def check_expression(depth: int, leaves: int) -> None:
    """Refuse an operator whose expression tree is too deep or has too many leaves."""
    if depth > MAX_DEPTH or leaves > MAX_LEAVES:
        raise TooLargeError(
            f"the operator's expression is nested {depth} deep and uses its parts {leaves:,} times, and the limits are "
            f"{MAX_DEPTH} and {MAX_LEAVES:,}. Collect its terms, or list a part of it with ops.encode(part.matrix())."
        )


def check_sparse(rows: int, columns: int, nonzeros: int, name: str) -> None:
    """Refuse a sparse matrix that is too large. `nonzeros` is 0 where they have not been counted."""
    if max(rows, columns) > MAX_SPARSE_DIMENSION or nonzeros > MAX_NONZEROS:
        counted = f" with {nonzeros:,} nonzeros" if nonzeros else ""
        raise TooLargeError(
            f"{name} is {rows}×{columns}{counted}, and the limit is {MAX_SPARSE_DIMENSION:,} rows "
            f"and {MAX_NONZEROS:,} nonzeros. Use a smaller system."
        )
    check_memory(64 * nonzeros + 32 * rows, f"checking {name}", "Use a smaller system.")


def check_gates(count: float, what: str) -> None:
    """Refuse to list more than `MAX_GATES` gates. `what` names the circuit in the message."""
    if count > MAX_GATES:
        raise TooLargeError(
            f"{what} takes about {count:.2g} gates, and the limit is {MAX_GATES:,}. Use a smaller clock or "
            'system, or estimate on device="lightning.qubit" or "model", which need no gate list.'
        )


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse the step `what` if it needs more bytes than this process may use. The message ends in `remedy`."""
    allowed = memory_allowed()
    if needed > allowed:
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:.3g} GiB of memory, and this process may use "
            f"{allowed / 2**30:.3g} GiB. {remedy}"
        )


def memory_allowed() -> float:
    """Return the bytes that this process may use.

    That is the least of the machine's memory, its container's limit and the address space left, or 16 GiB on Windows.
    """
    if sys.platform == "win32":
        return 16 * 2**30
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if space != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            space -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(space)
    return min(limits)
