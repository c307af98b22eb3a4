"""Tuning from a few shots alone, at a fixed γ."""

import numpy as np

from ..backends.base import Backend, Ideal
from ..methods.base import Method
from ..methods.recipe import Recipe
from ..templates.readouts import Circuit, Question
from .sampling import allocate, sample
from .statistics import Summary

_ALPHA = np.pi / 6


class Sketch(Ideal):
    """A stand-in with given |w⟩ and |r⟩, and b as the first axis. A magnitude readout sees only their products."""

    name = "sketch"

    def __init__(self, question: Question, wrong: list[float], right: list[float]) -> None:
        super().__init__(question)
        self._vectors = np.array(wrong), np.array(right)

    def evolve(self, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        return self._vectors

    def reference(self) -> np.ndarray:
        return np.eye(len(self._vectors[0]))[0]


def sketch(recipe: Recipe, backend: Backend, shots: int, rng: np.random.Generator) -> Sketch:
    """Run HHL₁ and HHL₂, counting both ancilla outcomes. P₀, P₁, W, s and X then give the variance at every α."""
    circuit, measured = Circuit("balanced", recipe.formula.readout), []
    for alpha, count in zip((0.0, _ALPHA), allocate(np.full(2, 0.5), shots), strict=True):
        signs, cells, counts, _ = backend.counts(circuit, alpha, recipe.method.gamma, count, rng)
        squares = counts @ recipe.scores(circuit, signs, cells)[:, :2] / count
        measured.append((np.sqrt(np.maximum(squares, 0)), (np.bincount(cells, counts, 2) + 0.5) / (count + 1)))
    ((wrong, _), (p0, p1)), ((_, mixed), (_, p_mixed)) = measured
    sine, cosine = np.sin(_ALPHA), np.cos(_ALPHA)
    # Noise must not take the moments where no semidefinite system can be.
    wrong = np.clip(wrong, p0, np.sqrt(p0))
    right = np.clip((mixed - wrong * sine) / cosine, p1, np.sqrt(p1))
    cross = np.clip((p_mixed - p0 * sine**2 - p1 * cosine**2) / (2 * sine * cosine), 0, right * wrong)
    wrong_rest, right_rest = np.sqrt(np.maximum([p0 - wrong**2, p1 - right**2], 1e-24))
    shared = max((cross - right * wrong) / wrong_rest, -right_rest)
    return Sketch(backend.question, [wrong, wrong_rest, 0], [right, shared, np.sqrt(right_rest**2 - shared**2)])


def trial(
    methods: list[Method], backend: Backend, shots: int, rng: np.random.Generator, choose_split: bool
) -> list[tuple[Method, float]]:
    """Each method with its measured variance, for the questions that a sketch cannot hold."""
    results = []
    for method, count in zip(methods, allocate(np.full(len(methods), 1 / len(methods)), shots), strict=True):
        recipe = Recipe(backend.question, method._with(split="optimal") if choose_split else method)
        equal = np.full(len(recipe.circuits), 1 / len(recipe.circuits))
        summary = Summary(recipe, sample(recipe, backend, equal, count, rng), True, backend.rounding)
        shares = recipe.shares(summary.stage_variances)
        tuned = recipe.method._with(split=shares) if len(shares) > 1 else recipe.method
        results.append((tuned, summary.variance))
    return results
