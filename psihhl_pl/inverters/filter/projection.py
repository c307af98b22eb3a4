"""Projection on the kernel by fixed-point amplification (Yoder, Low and Chuang, arXiv:1409.3305).

Beside A stands one more state e, with eigenvalue 1/t. For b′ = (b + e)/√2, the kernel of (I − b′b′†)·(A ⊕ 1/t) is the
line through x + t·e, and no other singular value is below A's least. So e projects on p·e + (p/t)·x, where
p = t²/(t² + ‖x‖²).
"""

import math
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from ...tools.arrays import Array, derivative, namespace
from ...tools.inputs import is_traced


@dataclass(frozen=True)
class Projection:
    """A projection by `rounds` pairs of phases, which leaves at most `residue` of each singular vector past `gap`."""

    gap: float
    rounds: int

    @classmethod
    def within(cls, gap: float, residue: float) -> "Projection":
        """Return the shortest kernel projection that leaves at most `residue` of each singular vector above `gap`."""
        gap = min(gap, 1 - 1e-15)
        return cls(gap, math.ceil((math.acosh(1 / residue) / math.atanh(gap) - 1) / 2))

    @property
    def queries(self) -> int:
        return 2 * self.rounds + 2

    @property
    def residue(self) -> float:
        return 1 / math.cosh((2 * self.rounds + 1) * math.atanh(self.gap))

    def phases(self) -> np.ndarray:
        """Return the phase angles, with a row of two for each round."""
        return np.stack(_phases(np.arange(self.rounds), self.rounds, self.gap), axis=1)

    def response(self, values: np.ndarray, weights: np.ndarray, guess: Array, order: int = 0) -> Array:
        """Return the factors that multiply b's component on each eigenvector, with a row each for ancilla 0 and 1.

        `values` holds the eigenvalues of the block-encoded matrix, and `weights` b's squared components. A positive
        `order` gives that derivative in `guess`, the guess of ‖x‖. Call it in float64.
        """
        # e comes first. The rest is padded to a power of two, so that few sizes are compiled.
        padding = 1, max(8, 1 << len(values).bit_length()) - len(values) - 1
        padded = np.pad(np.clip(values, -1, 1), padding), np.pad(weights, padding, constant_values=(1, 0))
        found = _response(order, *padded, self.rounds, self.gap, guess)
        found = found if is_traced(found) else np.asarray(found)
        return found[np.outer([0, 1], np.arange(1, 1 + len(values)))]


def exact_projection(values: np.ndarray, weights: np.ndarray, guess: Array, order: int = 0) -> Array:
    """Return the factors on each eigenvector after an exact kernel projection: p at ancilla 0 and p/(tλ) at ancilla 1.

    Here t is the `guess` of ‖x‖, p = t²/(t² + ‖x‖²), λ runs over the eigenvalues `values`, and `weights` holds b's
    squared components. A positive `order` gives that derivative in t.
    """
    inverses = 1 / np.where(values == 0, np.inf, values)

    def run(guess: Array) -> Array:
        return guess / (guess**2 + weights @ inverses**2) * jnp.stack([guess * np.ones(len(values)), inverses])

    return derivative(run, order)(guess)


def _phases(step: Array, rounds: Array, gap: Array) -> tuple[Array, Array]:
    xp = namespace(step)
    last, first = (2 * xp.arctan2(1, gap * xp.tan(2 * np.pi * j / (2 * rounds + 1))) for j in (rounds - step, step + 1))
    return -last, first


@partial(jax.jit, static_argnums=0)
def _response(order: int, values: Array, weights: Array, rounds: Array, gap: Array, guess: Array) -> Array:
    """Return the factor on each eigenvector after `rounds` of the filter, or its `order`th derivative in `guess`.

    `values` holds the eigenvalues, at least `gap` in size, and `weights` b's squared components. Entry 0 is the added
    state, of eigenvalue 1/guess. Each eigenvector stays in a plane: `inside` is its part with the ancillas at 0, and
    `outside` the rest over √(1 − value²), which avoids square roots.
    """

    def run(guess: Array) -> Array:
        diagonal = values.at[0].set(1 / guess)
        rest = (1 - diagonal) * (1 + diagonal)

        def query(inside: Array, outside: Array) -> tuple[Array, Array]:
            return diagonal * inside + rest * outside, inside - diagonal * outside

        def one_round(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            (inside, outside), (first, second) = state, _phases(step, rounds, gap)
            along = (weights * inside).sum() / 2
            inside, outside = query(along + jnp.exp(1j * first) * (inside - along), outside)
            return query(inside, jnp.exp(1j * second) * outside)

        start = jnp.zeros(len(values), complex)
        inside, outside = jax.lax.fori_loop(0, rounds, one_round, query(start.at[0].set(1), start))
        return query((weights * inside).sum() / 2, outside)[0].real

    return derivative(run, order)(guess)
