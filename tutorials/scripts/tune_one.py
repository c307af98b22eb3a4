"""Tune one system, save the setting, and estimate with it. Copy this file and change `system` and `quantity`."""

import numpy as np

import psihhl_pl as ph

system = ph.LinearSystem(np.diag([0.01, 0.75, 0.5, 1]), [0.1, 0.01, 0.2, 1])  # or LinearSystem.load("A.mtx", "b.csv")
quantity = ph.Overlap()

best = ph.tune(system, quantity, ph.PsiHHL())
best.save("setting.json")
gain = ph.variance(system, quantity, ph.HHL()) / best.variance
print(f"α = {np.degrees(best.method.alpha):.1f}°, γ = {best.method.gamma:.4f}")
print(f"{gain:.1f} times fewer shots than plain HHL with the same readout")

print(ph.estimate(system, quantity, ph.Tuning.load("setting.json"), rtol=0.01, seed=0))
print("classical:", system.exact(quantity))
