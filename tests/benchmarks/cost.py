"""The figures of amplification and of comparisons: python tests/benchmarks/cost.py [study ...]"""

import contextlib
import itertools
import sys
import time
import warnings

import numpy as np
import pennylane as qp

import psihhl_pl as ph

TOY, TEXTBOOK = ph.examples.toy(13), ph.TextbookClock(13)


def runs(system, quantity, method, shots, seeds, **options):
    options["device"] = "model"
    return [ph.estimate(system, quantity, method, shots=shots, seed=seed, **options) for seed in range(seeds)]


def relative_error(results, truth):
    return np.sqrt(np.mean([np.sum(np.abs(each.value - truth) ** 2) for each in results])) / np.linalg.norm(truth)


def best():
    """The cheapest rows by queries against the paper's HHL, each run with its own shots."""
    paper = ph.resources(TOY, ph.Overlap(), ph.HHL(readout="swap"), clock=TEXTBOOK).total_queries
    print(f"the paper's HHL: {paper:.3g} queries")
    print("| method | shots | longest circuit | queries in all | times fewer | error over 200 seeds |")
    for row in ph.compare(TOY, ph.Overlap(), cost="queries").rows[:6]:
        error = relative_error(runs(TOY, ph.Overlap(), row, int(np.ceil(row.shots)), 200), TOY.exact(ph.Overlap()))
        cells = f"{row.shots:.3g} | {row.queries:.2g} | {row.total_queries:.2g} | {paper / row.total_queries:,.0f}"
        print(f"| {row.method} | {cells} | {error:.2%} |", flush=True)


def scaling():
    """The error against the queries, with the same shots for each circuit."""
    print("| shots a circuit | queries | error | exponent |")
    for each in (10, 30, 100):
        points = []
        for rounds in (64, 200, 640, 2000, 6400):
            method = ph.Amplified(ph.HHL(), rounds)
            shots = each * len(ph.plan(TOY, ph.Overlap(), method, clock=TEXTBOOK).circuits)
            found = runs(TOY, ph.Overlap(), method, shots, 200, clock=TEXTBOOK)
            points.append((found[0].queries, relative_error(found, TOY.exact(ph.Overlap()))))
        (first, large), *_, (last, small) = points
        slope = np.polyfit(*np.log(points).T, 1)[0]
        print(f"| {each} | {first:.2g} to {last:.2g} | {large:.2%} to {small:.3%} | {slope:.2f} |", flush=True)


def coverage():
    """How often 95% intervals hold the truth. The textbook clock is exact here, so no bias bound widens them."""
    small = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3]), ph.TextbookClock(2)
    cases = [
        ("toy(13)", TOY, TEXTBOOK, ph.Overlap(), 256),
        ("toy(13)", TOY, TEXTBOOK, ph.Overlap(), 16),
        ("toy(13)", TOY, TEXTBOOK, ph.Norm(), 64),
        ("toy(13)", TOY, TEXTBOOK, ph.Expectation(qp.Z(1)), 8),
        ("toy(13)", TOY, TEXTBOOK, ph.Solution(), 8),
        ("2×2", *small, ph.Overlap(), 1),
        ("2×2", *small, ph.Overlap([1, -2]), 8),
    ]
    print("| system | quantity | rounds | shots a circuit | covered | reliable |")
    for (name, system, clock, quantity, rounds), each in itertools.product(cases, (10, 100)):
        method, truth = ph.Amplified(ph.HHL(), rounds), system.exact(quantity)
        shots = each * len(ph.plan(system, quantity, method, clock=clock).circuits)
        found = runs(system, quantity, method, shots, 400, clock=clock)
        covered = np.mean([(low <= truth) & (truth <= high) for low, high in (run.interval() for run in found)])
        cells = f"{covered:.1%} | {np.mean([run.reliable for run in found]):.0%}"
        print(f"| {name} | {type(quantity).__name__} | {rounds} | {each} | {cells} |", flush=True)


def promise():
    """The real error of the shots that `resources` gives for 1%, on random systems."""
    rng, errors = np.random.default_rng(0), []
    for rounds, quantity in itertools.product((1, 2, 5, 12, 30, 80), (ph.Overlap(), ph.Norm()) * 3):
        system = ph.LinearSystem(np.diag([1, *10 ** rng.uniform(-2, 0, 3)]), rng.uniform(0, 1, 4) ** 3)
        method = ph.Amplified(ph.HHL(), rounds)
        found = runs(system, quantity, method, ph.resources(system, quantity, method).shots, 200)
        errors.append(relative_error(found, system.exact(quantity)))
    print(f"{len(errors)} systems: median error {np.median(errors):.2%}, largest {max(errors):.2%}")


def delivered():
    """For every method and wrapper: the real error of the shots that `resources` gives, over the 1% asked for."""
    plain = [ph.HHL(), ph.PsiHHL(), ph.Balanced(0.3, 0.8), ph.Spectral(), ph.QSVT(), ph.Filter()]
    methods = [*plain, *(ph.Amplified(each, 3) for each in (plain[0], *plain[4:]))]
    methods += map(ph.Mitigated, list(methods))
    systems = ph.LinearSystem([[2, 1], [1, 3]], [1, 2]), ph.examples.toy(4)
    for method in methods:
        ratios = []
        for system, quantity in itertools.product(systems, (ph.Overlap(), ph.Norm(), ph.Solution())):
            with contextlib.suppress(ph.InputError):
                cost = ph.resources(system, quantity, method)
                found = runs(system, quantity, cost.method, cost.shots, 150)
                ratios.append(100 * relative_error(found, system.exact(quantity)))
        print(f"{method}: {np.round(ratios, 2)}", flush=True)


def limits():
    """Each row under a limit, counted again by `resources`."""
    system = ph.examples.toy(5)
    print("| limit | cost | rows | largest | best |")
    for (unit, limit), cost in itertools.product(
        [("queries", 200), ("queries", 5000), ("cnots", 300), ("cnots", 20_000)], ("shots", "queries")
    ):
        table = ph.compare(system, ph.Overlap(), cost=cost, **{f"max_{unit}": limit})
        largest = max(getattr(ph.resources(system, ph.Overlap(), row), unit) for row in table)
        print(f"| {limit:,} {unit} | {cost} | {len(table)} | {largest:,.0f} | {table.best} |", flush=True)


def speed():
    """CPU time for Li₂, once JAX has compiled what both need."""
    system = ph.chemistry.lccsd("Li2")
    for label in ("first", "again"):
        seconds = []
        for cost in ("shots", "queries"):
            start = time.process_time()
            ph.compare(system, ph.Overlap(), cost=cost)
            seconds.append(time.process_time() - start)
        print(
            f"{label}: {seconds[0]:.1f} s by shots, {seconds[1]:.1f} s by queries: {seconds[1] / seconds[0]:.1f} times"
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "too few shots")
    studies = {study.__name__: study for study in (speed, best, scaling, coverage, promise, delivered, limits)}
    for name in sys.argv[1:] or studies:
        studies[name]()
