"""The model on large Poisson systems against SciPy's cg, and what preconditioning gains.

ulimit -v 4194304; python tests/benchmarks/scale.py
"""

import resource
import subprocess
import sys
import time

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import cg

import psihhl_pl as ph

GRIDS = (256, 2), (50, 3), (70, 3), (100, 3)


def poisson(side, dimensions):
    line = total = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(side, side))
    for _ in range(dimensions - 1):
        total = scipy.sparse.kronsum(total, line, format="csr")
    return scipy.sparse.csr_array(total)


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def peak_mib():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def one(side, dimensions):
    """In a process of its own, so that the peak of memory is this run's. JAX compiles once, on a 2×2 system."""
    ph.estimate(ph.LinearSystem([[2, 1], [1, 3]]), ph.Overlap(), device="model")
    before, A = peak_mib(), poisson(side, dimensions)
    b = np.random.default_rng(0).normal(size=A.shape[0])
    (x, _), classical = timed(lambda: cg(A, b, rtol=1e-8))
    result, ours = timed(lambda: ph.estimate(ph.LinearSystem(A, b), ph.Overlap(), device="model"))
    truth, memory = b @ x, peak_mib() - before
    print(
        f"| {side}^{dimensions} | {A.nnz:,} | {abs(result.value / truth - 1):.1e} | {result.bias_bound / truth:.1e} "
        f"| {ours:.1f} s | {ours / classical:.1f} | {memory:.0f} MiB |",
        flush=True,
    )


def gains():
    print("\n| system | κ | shots for 1% |\n|---|---|---|")
    system = ph.chemistry.lccsd("Li2", shift="mp2")
    for name, each in ("Li2", system), ("Li2, preconditioned", system.preconditioned()):
        variance = ph.variance(each, ph.Overlap(), ph.HHL(readout="uncompute"), device="model")
        print(f"| {name} | {each.kappa:.3g} | {1e4 * variance / each.exact(ph.Overlap()) ** 2:.2g} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        one(*map(int, sys.argv[1:]))
    else:
        print(
            "| grid | nonzeros | error | bias bound | CPU time | over cg's | memory |\n" + "|---" * 7 + "|", flush=True
        )
        for grid in GRIDS:
            subprocess.run([sys.executable, __file__, *map(str, grid)], check=True)
        gains()
