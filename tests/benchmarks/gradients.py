"""The errors of derivatives: through `ph.linalg` against `jnp.linalg`, and of the QNodes and their variance."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import psihhl_pl as ph

jax.config.update("jax_enable_x64", True)
warnings.filterwarnings("ignore", "the clock is too coarse")
rng = np.random.default_rng(0)


def loss_through(solve):
    return lambda A, b: jnp.sum(jnp.abs(solve(A, b) - 0.3) ** 2)


def errors(derivative, A, b, **options):
    solvers = partial(ph.linalg.lstsq, **options), lambda A, b: jnp.linalg.lstsq(A, b)[0]
    found, expected = (jax.tree.leaves(jax.jit(derivative(loss_through(s), (0, 1)))(A, b)) for s in solvers)
    return max(np.linalg.norm(f - e) / np.linalg.norm(e) for f, e in zip(found, expected, strict=True))


poisson = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1)
systems = {"Poisson": poisson, "indefinite": poisson - 2.2 * np.eye(4), "not symmetric": rng.normal(size=(4, 4))}
b = np.array([1, 0.5, 0.2, 0.1])
systems |= {"tall": rng.normal(size=(6, 3)), "wide": rng.normal(size=(3, 6))}
systems["complex"] = rng.normal(size=(6, 3)) + 1j * rng.normal(size=(6, 3))
print("system, κ, clock, the largest relative error of a block of the gradient, and if it is real of the Hessian")
for name, A in systems.items():
    derivatives = [jax.grad] if np.iscomplexobj(A) else [jax.grad, jax.hessian]
    for clock in (ph.Clock(), ph.TextbookClock(3)):
        found = (errors(derivative, A, np.resize(b, len(A)), clock=clock) for derivative in derivatives)
        print(f"{name:14}{np.linalg.cond(A):6.1f}  {type(clock).__name__:14}", *(f"{error:9.3%}" for error in found))


def gradient(seed, shots):
    parts = jax.grad(loss_through(partial(ph.linalg.solve, shots=shots, seed=seed)), (0, 1))(poisson, b)
    return jnp.concatenate([part.ravel() for part in parts])


for shots in (10**3, 10**5):
    samples = jax.vmap(partial(gradient, shots=shots))(jnp.arange(200))
    scores = (samples.mean(axis=0) - gradient(0, None)) / samples.std(axis=0, ddof=1) * np.sqrt(200)
    print(f"{shots:,} shots, 200 seeds: the 20 entries' means are within {abs(scores).max():.2f} standard errors")


def closed_form(x):
    """The probability that HHL₂'s ancilla is 1, for the eigenvalues 1 and 1/2 with equal weights."""
    return jnp.mean(jnp.sin(x[0] + jnp.arcsin(x[1] * jnp.array([1, 0.5]))) ** 2)


system, clock = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0]), ph.TextbookClock(2)
print("what, device, γ, the relative error of the gradient in (α, γ), and of the Hessian")
for device in ("lightning.qubit", "default.mixed"):
    circuit = ph.circuits.hhl2(system, ph.Norm(), clock=clock, device=device)

    def variance(x, device):
        return ph.variance(system, ph.Overlap(), ph.PsiHHL(x[0], x[1]), clock=clock, device=device)

    pairs = {
        "QNode": (lambda x, circuit=circuit: circuit(x[0], x[1])[8:].sum(), closed_form),
        "variance": (partial(variance, device=device), partial(variance, device="model")),
    }
    for name, functions in pairs.items():
        for gamma in (0.8, 1 - 1e-6):
            x = jnp.array([0.4, gamma])
            found = [[derivative(f)(x) for f in functions] for derivative in (jax.grad, jax.hessian)]
            print(f"{name:9}{device:16}{gamma:<10}", *(f"{abs(f - e).max() / abs(e).max():9.0e}" for f, e in found))
