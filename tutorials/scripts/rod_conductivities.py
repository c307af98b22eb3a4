"""Recover the conductivities of a rod from its temperatures, by gradient descent through the quantum solver.

The rod has four segments. Its left end is held at 0°, and a heater at the right end of each segment gives it
one unit of heat. The steady temperatures solve `A(conductivities) · temperatures = heat`.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import psihhl_pl as ph

TRUE = jnp.array([3.0, 1.5, 2.0, 0.5])
HEAT = jnp.ones(4)
DROPS = jnp.eye(4) - jnp.eye(4, k=-1)  # from temperatures to the drop along each segment
STEPS = 40


def stiffness(conductivities):
    return DROPS.T @ jnp.diag(conductivities) @ DROPS


MEASURED = jnp.linalg.solve(stiffness(TRUE), HEAT)  # It stands for the thermometers.


def recover(shots):
    def loss(logs, key):  # Logarithms keep the conductivities positive.
        temperatures = ph.linalg.solve(stiffness(jnp.exp(logs)), HEAT, shots=shots, seed=key)
        return jnp.sum((DROPS @ (temperatures - MEASURED)) ** 2)

    optimizer = optax.adam(optax.cosine_decay_schedule(0.3, STEPS), b1=0.5, b2=0.9)

    @jax.jit
    def step(logs, state, key):
        updates, state = optimizer.update(jax.grad(loss)(logs, key), state)
        return optax.apply_updates(logs, updates), state

    logs = jnp.zeros(4)
    state = optimizer.init(logs)
    for key in jax.random.split(jax.random.key(0), STEPS):  # A new key gives each step new shots.
        logs, state = step(logs, state, key)
    return jnp.exp(logs)


found = {"true": TRUE, "exact probabilities": recover(None), "a million shots a solve": recover(10**6)}
for name, conductivities in found.items():
    print(f"{name:>24}:", *(f"{k:.3f}" for k in conductivities))
np.savetxt("conductivities.csv", np.transpose(list(found.values())), "%.4f", ",", header=",".join(found), comments="")
