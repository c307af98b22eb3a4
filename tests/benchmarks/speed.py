"""Time and peak memory, as ratios in one run: python tests/benchmarks/speed.py [study ...]

Each job has a new process, warms up on a tiny system, and reports its best CPU time from the arrays to the result.
"""

import multiprocessing
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import baselines
import numpy as np

ALPHA = np.pi / 3


def toy(n):
    return np.diag([2.0 ** (1 - n), 0.75, 0.5, 1]), np.array([0.1, 0.01, 0.2, 1])


def dense(size, kappa=30):
    rng = np.random.default_rng(size)
    vectors = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return (vectors * np.geomspace(1 / kappa, 1, size)) @ vectors.T, rng.normal(size=size)


def ours(A, b, clock_qubits, alpha, device="lightning.qubit"):
    """A whole `estimate`, with the value and its bias bound. The probabilities are caught on their way there."""
    import warnings
    from unittest import mock

    import psihhl_pl as ph
    from psihhl_pl.verbs import estimate as module

    with warnings.catch_warnings(action="ignore"), mock.patch.object(module, "conclude", wraps=module.conclude) as spy:
        system, clock = ph.LinearSystem(A, b), ph.TextbookClock(clock_qubits)
        device = ph.gate_by_gate() if device == "gate by gate" else device
        ph.estimate(system, ph.Overlap(), ph.PsiHHL(alpha), clock=clock, device=device)
    return np.array([np.bincount(each.signs < 0, each.weights) for each in spy.call_args.args[0].outcomes])


def qnodes(A, b, clock_qubits, alpha):
    """The two QNodes of `ph.circuits`, built and run once."""
    import psihhl_pl as ph

    system, clock = ph.LinearSystem(A, b), ph.TextbookClock(clock_qubits)
    found = ph.circuits.hhl1(system, clock=clock)(1.0), ph.circuits.hhl2(system, clock=clock)(alpha, 1.0)
    return np.array([baselines.parities(each, kept, len(A)) for kept, each in enumerate(found)])


def tuning(A, b, device):
    import psihhl_pl as ph

    return len(ph.tune(ph.LinearSystem(A, b), ph.Overlap(), ph.PsiHHL(), device=device).history["alpha"]) - 1


def six_quantities(side, device):
    """Of a grid with insulated edges and a small loss, as a sparse matrix. Its κ is 2,700."""
    import psihhl_pl as ph

    A = ph.operators.Laplacian((side, side), boundary="neumann") + 0.003 * ph.operators.Identity(side**2)
    b, *others = np.random.default_rng(0).normal(size=(5, side**2))
    quantities = [ph.Overlap(), ph.Norm(), *map(ph.Overlap, others[:3]), ph.Expectation(np.diag(others[3]))]
    return [each.value for each in ph.estimate(ph.LinearSystem(A.matrix(), b), quantities, device=device)]


def own_slope(clock_qubits, fused):
    """The value and its slope in γ, by parameter shift in a user's own QNode."""
    import pennylane as qp

    import psihhl_pl as ph

    @qp.qnode(qp.device("lightning.qubit"), diff_method="parameter-shift")
    def circuit(gamma):
        ph.templates.HHL(gamma, ph.LinearSystem(dense(4, 2)[0]), range(clock_qubits + 3), ph.Clock(clock_qubits))
        return qp.expval(qp.Z(0))

    with qp.Tracker(circuit.device) as tracker:
        slope = qp.grad(ph.templates.fuse(circuit) if fused else circuit)(qp.numpy.array(0.8))
    return tracker.totals["executions"], float(slope)


def hadamards(qubits):
    import pennylane as qp

    tape = qp.tape.QuantumScript([qp.Hadamard(i % qubits) for i in range(1000)], [qp.probs(0)])
    return qp.device("lightning.qubit", wires=qubits).execute(tape)


def eigh(A):
    return np.linalg.eigh(A)[0]


def _forget():
    """Drop the remembered clocks, so that a repeat does all the work again."""
    for module, function in (
        ("fit", "fit"),
        ("walk", "fit_walk"),
        ("schedule", "_response"),
        ("schedule", "_merged"),
        ("schedule", "_error"),
    ):
        if (name := f"psihhl_pl.inverters.phase_estimation.{module}") in sys.modules:
            getattr(sys.modules[name], function).cache_clear()


def _peak():
    """MiB, on Linux. `getrusage` would count the parent's peak too."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def _job(function, warm_up, arguments):
    function(*warm_up)
    before, times = _peak(), []
    while len(times) < 15 and sum(times) < 8:
        _forget()
        start = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - start)
    return min(times), _peak(), _peak() - before, result


def measure(label, function, warm_up, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak, added, result = pool.submit(_job, function, warm_up, arguments).result()
    print(f"  {label:<46}{seconds:10.4f} s  peak {peak:6.0f} MiB, of which the run {added:6.0f}", flush=True)
    return seconds, result


TINY = (*toy(3), 3, ALPHA)


def contest():
    for name, system, qubits in ("toy(13)", toy(13), 13), ("64×64, 8 clock qubits", dense(64), 8):
        print(name)
        jobs = {
            "shortcut": (ours,),
            "QNodes": (qnodes,),
            "gate by gate": (ours, "gate by gate"),
            "PennyLane's templates": (baselines.pennylane,),
            "Qiskit Aer": (baselines.aer,),
        }
        runs = {
            label: measure(label, job, (*TINY, *more), *system, qubits, ALPHA, *more)
            for label, (job, *more) in jobs.items()
        }
        theirs, expected = runs.pop("PennyLane's templates")
        for label, (seconds, found) in runs.items():
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)
            print(
                f"    {label}: {theirs / seconds:.3g} times PennyLane's speed, within {abs(found - expected).max():.0e}"
            )


def grid():
    print("six quantities of a 32×32 grid")
    seconds, found = measure("lightning", six_quantities, (2, None), 32, None)
    model, expected = measure("model", six_quantities, (2, "model"), 32, "model")
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    print(f"    {seconds / model:.1f} times the model's time")


def slopes():
    print("a slope in γ in a user's own QNode, with 10 clock qubits")
    for fused in False, True:
        _, (runs, slope) = measure("fused" if fused else "as it comes", own_slope, (2, fused), 10, fused)
        print(f"    {slope:.12f} from {runs} runs")


def largest():
    print("toy(21)")
    seconds, expected = measure("lightning", ours, TINY, *toy(21), 21, ALPHA)
    gates, _ = measure("1,000 Hadamards on 24 qubits", hadamards, (2,), 24)
    model, found = measure("model", ours, (*TINY, "model"), *toy(21), 21, ALPHA, "model")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)
    print(f"    lightning takes {seconds / gates:.2f} of the Hadamards' time, and {seconds / model:.0f} of the model's")


def tunes():
    from psihhl_pl import chemistry

    print("a whole tune")
    lithium = chemistry.lccsd("Li2", shift="mp2")
    seconds, steps = measure("Li₂ on lightning", tuning, (*toy(3), None), lithium.A, lithium.b, None)
    theirs, _ = measure("pennylane, 64×64 with 10 clock qubits", baselines.pennylane, TINY, *dense(64), 10, ALPHA)
    print(f"    {steps} steps in {seconds / theirs:.3f} of that time")
    A, b = dense(1024, 1e4)
    seconds, steps = measure("1024×1024, κ = 10⁴, on the model", tuning, (*toy(3), "model"), A, b, "model")
    theirs, _ = measure("numpy.linalg.eigh", eigh, toy(3)[:1], A)
    print(f"    {steps} steps in {seconds / theirs:.1f} times that")


def _best(function, repeats=7):
    import jax

    def once():
        start = time.perf_counter()
        jax.block_until_ready(function())
        return time.perf_counter() - start

    return once(), min(once() for _ in range(repeats))


def derivatives():
    import jax

    import psihhl_pl as ph

    print("derivatives of the variance, for Li₂")
    system, rng = ph.chemistry.lccsd("Li2", shift="mp2"), np.random.default_rng(0)

    def variance(alpha, gamma, device=None):
        return ph.variance(system, ph.Overlap(), ph.PsiHHL(alpha, gamma), device=device)

    value, gradient = _best(lambda: variance(0.4, 0.9))[1], jax.grad(variance, (0, 1))
    for name, function in ("eager", gradient), ("jitted", jax.jit(gradient)):
        # A new γ each time, or the jitted one would remember its runs.
        first, seconds = _best(lambda function=function: function(0.4, rng.uniform(0.5, 0.9)))
        print(
            f"  gradient on lightning, {name}: {seconds / value:.1f} values of {value:.4f} s; first call {first:.1f} s"
        )
    alphas, gammas = (x.ravel() for x in np.meshgrid(np.linspace(0.1, 1.4, 100), np.linspace(0.1, 1, 100)))
    grid = jax.jit(jax.vmap(lambda alpha, gamma: variance(alpha, gamma, "model")))
    first, seconds = _best(lambda: grid(alphas, gammas))
    start = time.perf_counter()
    looped = [variance(*point, "model") for point in zip(alphas, gammas, strict=True)]
    loop = time.perf_counter() - start
    np.testing.assert_allclose(grid(alphas, gammas), np.array(looped), rtol=1e-4)
    print(f"  100×100 on the model: {seconds:.3f} s, {loop / seconds:.0f} times as fast; first call {first:.1f} s")


def growth():
    cases = {f"toy({n})": (toy(n), n) for n in (15, 17, 19, 21)}
    cases |= {f"{size}×{size}, 12 clock qubits": (dense(size), 12) for size in (16, 64, 256, 1024)}
    print("growth")
    for name, (system, qubits) in cases.items():
        amplitudes = 2 ** (qubits + 1) * len(system[1])
        seconds, _ = measure(f"{name}: {16 * amplitudes / 2**20:g} MiB state", ours, TINY, *system, qubits, ALPHA)
        print(f"    {1e9 * seconds / amplitudes:.0f} ns an amplitude")


def devices():
    print("toy(17) by device")
    for device in "lightning.qubit", "lightning.kokkos", "default.qubit":
        measure(device, ours, (*TINY, device), *toy(17), 17, ALPHA, device)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (contest, grid, slopes, largest, tunes, derivatives, growth, devices)}
    for name in sys.argv[1:] or studies:
        studies[name]()
