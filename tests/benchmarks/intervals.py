"""How often 95% intervals cover the truth: python tests/benchmarks/intervals.py [seeds]"""

import itertools
import sys
import warnings

import numpy as np

import psihhl_pl as ph

seeds = int(sys.argv[1]) if sys.argv[1:] else 4000
warnings.filterwarnings("ignore", "too few shots")
print("| system | method | shots | covered | reliable | widest reliable interval |")
for n, method, power in itertools.product((5, 13), (ph.HHL(), ph.PsiHHL()), range(2, 7)):
    system, options = ph.examples.toy(n), {"shots": 10**power, "clock": ph.TextbookClock(n), "device": "model"}
    truth, covered, widths = system.b @ np.linalg.solve(system.A, system.b), 0, []
    for seed in range(seeds):
        result = ph.estimate(system, ph.Overlap(), method, seed=seed, **options)
        low, high = result.interval(0.95)
        covered += low <= truth <= high
        if result.reliable:
            widths.append((high - low) / (2 * (1.96 * result.stderr + result.bias_bound)))
    cells = f"{covered / seeds:.1%} | {len(widths) / seeds:.1%} | {max(widths, default=np.nan):.2f}"
    print(f"| toy({n}) | {type(method).__name__} | 1e{power} | {cells} |", flush=True)
