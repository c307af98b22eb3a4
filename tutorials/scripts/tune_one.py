"""Tune one system, in an open loop and by `tune`, then estimate. Copy this file and change `system` and `quantity`."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import psihhl_pl as ph

system = ph.LinearSystem(np.diag([0.125, 0.75, 0.5, 1]), [0.1, 0.01, 0.2, 1])  # or LinearSystem.load("A.mtx", "b.csv")
quantity = ph.Overlap()  # or ph.Norm(), or ph.Expectation(op)


def variance(method):
    plan = ph.plan(system, quantity, method)
    qnodes = plan.qnodes("lightning.qubit")  # HHL₁, HHL₂ and, for a norm or an expectation value, the cross term
    return plan.variance([qnode() for qnode in qnodes])


slopes = jax.jit(jax.grad(lambda method: jnp.log(variance(method))))
method, optimizer = ph.PsiHHL(gamma=0.9, split="optimal"), optax.adam(0.1, b1=0.5)
state = optimizer.init(method)
for _ in range(15):
    updates, state = optimizer.update(slopes(method), state)
    method = optax.apply_updates(method, updates).clip()
print(f"the loop: α = {np.degrees(method.alpha):.1f}°, γ = {method.gamma:.4f}, V = {variance(method):.2f}")

# tune runs such a loop on shorter, equal circuits. It is far quicker, and stops by itself.
best = ph.tune(system, quantity, ph.PsiHHL())
best.save("setting.json")
print(f"tune:     α = {np.degrees(best.method.alpha):.1f}°, γ = {best.method.gamma:.4f}, V = {best.variance:.2f}")
gain = ph.variance(system, quantity, ph.HHL()) / best.variance
print(f"{gain:.1f} times fewer shots than plain HHL with the same readout")

print(ph.estimate(system, quantity, ph.Tuning.load("setting.json"), rtol=0.01, seed=0))
print("classical:", system.exact(quantity))
