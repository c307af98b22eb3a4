"""Error bars of functions of several quantities: python tests/benchmarks/combined.py [seeds] [coverage] [scatter]"""

import itertools
import sys
import warnings

import jax.numpy as jnp
import numpy as np

import psihhl_pl as ph

A, B = np.array([[3.0, 1, 0, 0], [1, 3, 1, 0], [0, 1, 4, 1], [0, 0, 1, 2]]), np.array([1, 2, -1, 0.5])
SYSTEM, X = ph.LinearSystem(A, B), np.linalg.solve(A, B)
WEIGHTS = np.array([[1, 1, 0.8, 0.9], [1, 0.9, 1, 0.7]])
PAIR, (FIRST, SECOND) = [ph.Expectation(np.diag(row)) for row in WEIGHTS], WEIGHTS @ X**2
FUNCTIONS = {
    "ratio": (ph.Combined(lambda a, b: a / b, PAIR), FIRST / SECOND),
    "difference": (ph.Combined(lambda a, b: a - b, PAIR), FIRST - SECOND),
    "logarithm": (ph.Combined(lambda a, n: jnp.log(a * n), [PAIR[0], ph.Norm()]), np.log(FIRST * np.linalg.norm(X))),
}


def coverage(seeds):
    print("| function | method | shots | refused | covered | reliable | scatter over stderr |")
    for name, method, shots in itertools.product(FUNCTIONS, (ph.HHL(), ph.PsiHHL(0.3)), (10**2, 10**4)):
        (quantity, truth), results = FUNCTIONS[name], []
        for seed in range(seeds):
            try:
                results.append(ph.estimate(SYSTEM, quantity, method, shots=shots, seed=seed, device="model"))
            except ph.InputError:
                continue
        covered = np.mean([low <= truth <= high for low, high in (each.interval() for each in results)])
        reliable = np.mean([each.reliable for each in results])
        ratio = np.std([each.value for each in results]) / np.median([each.stderr for each in results])
        cells = f"{1 - len(results) / seeds:.1%} | {covered:.1%} | {reliable:.1%} | {ratio:.2f}"
        print(f"| {name} | {type(method).__name__} | {shots} | {cells} |", flush=True)


def scatter(seeds):
    """The largest gap between `covariance` and that of the values over seeds, over the two standard deviations."""
    cases = {
        "HHL": ([*PAIR, ph.Norm(), ph.Solution()], ph.HHL(), {"shots": 10**5}),
        "Psi-HHL": ([*PAIR, ph.Norm()], ph.PsiHHL(0.3), {"shots": 10**5}),
        "to an rtol": ([*PAIR, ph.Norm()], ph.HHL(), {"rtol": 0.01}),
        "amplified": (PAIR, ph.Amplified(ph.HHL(), 2), {"shots": 10**5}),
        "mitigated": (PAIR, ph.Mitigated(ph.HHL()), {"shots": 10**5}),
    }
    for name, (quantities, method, options) in cases.items():
        runs = [ph.estimate(SYSTEM, quantities, method, seed=seed, device="model", **options) for seed in range(seeds)]
        seen = np.cov([np.hstack([each.value for each in run]) for run in runs], rowvar=False)
        told = np.mean([ph.covariance(run) for run in runs[:5]], axis=0)
        gap = np.abs(seen - told) / np.sqrt(np.outer(np.diag(told), np.diag(told)))
        correlations = " | ".join(f"{x[0, 1] / np.sqrt(x[0, 0] * x[1, 1]):.4f}" for x in (told, seen))
        print(f"| {name} | {gap.max():.2f} | {correlations} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ph.PsiHHLWarning)
    for each in sys.argv[2:] or ["coverage", "scatter"]:
        {"coverage": coverage, "scatter": scatter}[each](int(sys.argv[1]) if sys.argv[1:] else 1000)
