"""The figures of operators, the walk and physical costs: python tests/benchmarks/walk.py [study ...]"""

import itertools
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from cost import relative_error, runs
from speed import measure

import psihhl_pl as ph
from psihhl_pl import operators as ops

OVERLAP = ph.Overlap()


def poisson(shape):
    return ph.LinearSystem(ops.Laplacian(shape))


def root():
    """Queries a shot over √κ, and the error, on Laplacians with κ from 16 to 10⁶."""
    sides = sorted(
        {round(side) for side in np.geomspace(6, 1570, 25)} | {32, 860}
    )  # the best and the worst fit to a clock
    for method, axes in itertools.product((ph.PsiHHL(), ph.QSVT()), (1, 2)):
        points = []
        for side in sides:
            system = poisson((side,) * axes)
            # The sine transform's answer for b all ones.
            modes = np.pi * np.arange(1, side + 1, 2) / (2 * side + 2)
            values, weights = 4 * np.sin(modes) ** 2, 2 / (side + 1) / np.tan(modes) ** 2
            if axes == 2:
                values, weights = np.add.outer(values, values), np.outer(weights, weights)
            error = ph.estimate(system, OVERLAP, method, device="model").value / (weights / values).sum() - 1
            points.append((system.kappa, ph.resources(system, OVERLAP, method).queries, abs(error)))
        kappas, queries, errors = np.transpose(points)
        each, power = queries / np.sqrt(kappas), np.polyfit(np.log(kappas), np.log(queries), 1)[0]
        print(
            f"{method}, {axes}-D, κ from {kappas[0]:.0f} to {kappas[-1]:.2g}: {each.min():.1f} to {each.max():.1f} √κ,"
        )
        print(f"  power {power:.3f}, error at most {errors.max():.1e}", flush=True)


def toy():
    """The paper's 26-qubit case, on lightning."""
    paper = ph.examples.toy(21)
    system, truth = ph.LinearSystem(ops.encode(paper.A), paper.b), paper.exact(OVERLAP)
    best = ph.tune(system, OVERLAP, ph.PsiHHL(readout="swap"))
    cost, before = ph.resources(system, OVERLAP, best), ph.resources(paper, OVERLAP, ph.PsiHHL(), device="model")
    print(f"{cost.qubits} qubits and {cost.queries:,.0f} queries; with Clock() {before.queries:.2g}")
    for shots in 10**4, 10**6, 10**8:
        found = [ph.estimate(system, OVERLAP, best, shots=shots, seed=seed) for seed in range(400)]
        covered = np.mean([low <= truth <= high for low, high in (each.interval() for each in found)])
        print(f"  {shots:.0e} shots on {found[0].device}: {covered:.1%} of 400 intervals cover", flush=True)


def line():
    """1-D Poisson on 1,024 points: the cheapest rows, each run with its own shots."""
    system, seconds = poisson(1024), {}
    for cost in "queries", "t_gates", "queries":  # the first compiles, and fits the clocks
        start = time.process_time()
        table = ph.compare(system, OVERLAP, cost=cost)
        seconds[cost] = time.process_time() - start
    print(f"compare by T gates takes {seconds['t_gates'] / seconds['queries']:.2f} times as long as by queries")
    for row in table.rows[:3]:
        error = relative_error(runs(system, OVERLAP, row, round(row.shots), 200), 1024 * 1025 * 1026 / 12)
        print(f"{row.method}: {row.shots:,.0f} shots, {row.total_queries:.3g} queries, error {error:.2%}", flush=True)
    print(f"a shot of QSVT: {ph.resources(system, OVERLAP, ph.QSVT()).t_gates:,} T gates")


def estimating(shape, method, device):
    device = ph.gate_by_gate() if device == "gate by gate" else device
    return ph.estimate(poisson(shape), OVERLAP, method, device=device).value


def counting(shape, method):
    cost = ph.resources(poisson(shape), OVERLAP, method)
    return cost.qubits, cost.toffolis, cost.t_gates, cost.shots


def shortcut():
    (quick, value), (slow, same) = (
        measure(f"16 points, {device}", estimating, (2, ph.PsiHHL(), device), 16, ph.PsiHHL(), device)
        for device in ("lightning.qubit", "gate by gate")
    )
    print(f"    {slow / quick:.0f} times as fast; values within {abs(value / same - 1):.0e}")


def trillion():
    side = 2**20
    for method in ph.PsiHHL(), ph.Amplified(ph.HHL(), 16):
        _, value = measure(f"estimate, {method}"[:45], estimating, (2, method, "model"), (side, side), method, "model")
        _, counts = measure("resources", counting, (2, method), (side, side), method)
        print(f"    value/(n + 1)⁴ = {value / (side + 1) ** 4:.8f}; qubits, Toffolis, T gates, shots: {counts}")
    system = poisson((side, side))
    for method in ph.tune(system, OVERLAP, ph.PsiHHL(), device="model"), ph.QSVT(), ph.Amplified(ph.QSVT(), 8):
        cost = ph.resources(system, OVERLAP, method)
        print(cost.method, cost.qubits, f"{cost.toffolis:.2g}", cost.shots, cost.physical(), flush=True)


def bill():
    """The parts of the bill for 2⁴⁰ unknowns, its machines, and the time of the first call of `physical()`."""
    cost = ph.resources(poisson((2**20, 2**20)), OVERLAP)
    print(f"{cost.qubits} qubits, {cost.toffolis:.3g} Toffolis, {cost.toffolis / cost.queries:g} a step")
    for name, gates in cost.parts.items():
        print(f"  {gates['t_gates'] / cost.t_gates:6.1%} of the T gates: {name}")
    start, busy = time.perf_counter(), time.process_time()
    machine = cost.physical()
    print(f"physical() takes {time.perf_counter() - start:.1f} s, and {time.process_time() - busy:.1f} s of CPU time")
    print(f"{machine}: {machine.total_seconds / (365.25 * 86400):.1f} years", *machine.frontier, sep="\n  ")


def counts():
    """Every kind of operator with every method and wrapper, against its built circuit."""
    sys.path[:0] = [str(Path(__file__).parents[1] / folder) for folder in ("", "verbs")]
    from test_bill import KINDS, METHODS, check_counts

    methods = [
        *METHODS,
        ph.HHL(),
        ph.Balanced(0.2, 0.5),
        ph.Amplified(ph.QSVT(0.2), 1),
        ph.Amplified(ph.Filter(0.2), 1),
    ]
    cases = [*itertools.product(KINDS, methods), *((kind, ph.Spectral()) for kind in KINDS[::2])]
    for case in cases:
        check_counts(*case)
    print(f"all {len(cases)} agree")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.PsiHHLWarning)
    studies = {study.__name__: study for study in (root, toy, line, shortcut, trillion, bill, counts)}
    for name in sys.argv[1:] or studies:
        studies[name]()
