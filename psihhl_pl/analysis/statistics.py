"""From outcomes to a value and its uncertainty, for any plan.

The variance is the formula's Jacobian against the moments' covariance. Counts get half a shot more at each end
of the scores' range and among the discarded, so an outcome that was never seen still counts as possible.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..backends.base import Backend
from ..methods.recipe import MAX_GUARDS, TINY, Formula, Recipe
from ..templates.readouts import Circuit, Outcomes

_LEAST_KEPT = 10
LEAST_SIGMAS = 4
_DRAWS = 4000
_JUST_POSITIVE = np.full(MAX_GUARDS, 1e-300)


@partial(jax.jit, static_argnums=0)
def values(formula: Formula, moments: Any, alpha: Any, floors: Any) -> Any:
    return jax.vmap(lambda entry: formula(entry, alpha, floors)["value"])(moments)


@partial(jax.jit, static_argnums=0)
def linearised(formula: Formula, moments: Any, alpha: Any, floors: Any) -> Any:
    return jax.vmap(jax.jacfwd(lambda entry: (formula(entry, alpha, floors),) * 2, has_aux=True))(moments)


def in_float64(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run now and return NumPy, whatever the caller's precision, and even inside the caller's jit."""
    with jax.enable_x64(True), jax.core.eval_context():
        return jax.tree.map(np.asarray, function(*arguments))


class Tally(NamedTuple):
    """One circuit's outcomes as `weights[entry, class]`, with `scores[class, moment]` and a `prior[class]`."""

    scores: np.ndarray
    weights: np.ndarray
    prior: np.ndarray
    kept: float
    total: float


def _tally(recipe: Recipe, circuit: Circuit, outcomes: Outcomes) -> Tally:
    signs, cells, found, total = outcomes
    ends, count = recipe.extreme_scores(circuit), recipe.question.target.entries
    scores = np.vstack([ends, np.zeros(ends.shape[1])])
    if recipe.question.target.kind == "solution":
        weights = np.zeros((count + 1, 3))
        np.add.at(weights, (recipe.entries(cells), (1 - signs) // 2), found)
        weights = weights[:count]
    else:
        scores = np.vstack([scores, recipe.scores(circuit, signs, cells)])
        weights = np.r_[np.zeros(len(ends) + 1), found][None]
    kept = weights.sum(axis=1)
    weights[:, len(ends)] = np.maximum(total - kept, 0)
    prior = (np.arange(len(scores)) <= len(ends)) / 2
    if circuit.readout == "clock":
        # Every shot is kept, but the mean may rest on the few in the lowest bins. Count what they are worth.
        shots, sizes = weights[0] + prior * (total > 1), np.abs(scores[:, 0])
        kept = np.minimum(kept, (shots @ sizes) ** 2 / max(shots @ sizes**2, TINY))
    return Tally(scores, weights, prior, kept.min(), total)


class Summary:
    """The formula's outputs `[entry, part]`, and their `variances[circuit, entry, part]` for one shot each."""

    def __init__(self, recipe: Recipe, outcomes: Sequence[Outcomes], sampled: bool, rounding: float) -> None:
        self.recipe, self.sampled = recipe, sampled
        self.tallies = [_tally(recipe, *pair) for pair in zip(recipe.circuits, outcomes, strict=True)]
        self.shots = np.array([tally.total if sampled else np.inf for tally in self.tallies], float)
        raw, smooth, sizes, covariances = [], [], [], []
        for scores, weights, prior, _, total in self.tallies:
            shares = weights + prior * (1 if sampled else TINY)
            shares /= shares.sum(axis=1, keepdims=True)
            raw.append(weights @ scores / total)
            smooth.append(shares @ scores)
            sizes.append(shares @ np.abs(scores))
            centred = scores - smooth[-1][:, None]
            covariances.append((centred * shares[..., None]).transpose(0, 2, 1) @ centred)

        def variance(jacobian: np.ndarray) -> np.ndarray:
            return np.maximum(np.einsum("epcm,cemn,epcn->cep", jacobian, covariances, jacobian), 0)

        def rounded(jacobian: np.ndarray) -> np.ndarray:
            return 64 * rounding * np.einsum("epcm,cem->ep", np.abs(jacobian), sizes)

        jacobians, self.outputs = self._linearise(raw, _JUST_POSITIVE)
        self.outputs["value"] = np.clip(self.outputs["value"], *limits(recipe))
        # A root is steepest where the moment under it is least known, so take its slope no nearer to 0 than that.
        self.variances = {"guards": variance(jacobians["guards"])}
        self.floors = np.maximum(self.errors("guards"), rounded(jacobians["guards"]))[0] + TINY
        jacobians, _ = self._linearise(smooth, np.r_[self.floors, _JUST_POSITIVE][:MAX_GUARDS])
        self.variances |= {name: variance(jacobians[name]) for name in ("value", "size", "margin")}
        self.rounding = float(np.linalg.norm(rounded(jacobians["value"])))
        # Where all of b is on an eigenvalue that rotates fully, the margin is 0 and must not round up.
        self.outputs["margin"] = self.outputs["margin"] - rounded(jacobians["margin"])

    def _linearise(self, means: list[np.ndarray], floors: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
        recipe = self.recipe
        moments = np.stack(means, axis=1).reshape(len(means[0]), -1, recipe.bases, means[0].shape[1])
        jacobians, outputs = in_float64(linearised, recipe.formula, moments, recipe.method.alpha, floors)
        return {k: j.reshape(*j.shape[:2], len(means), j.shape[-1]) for k, j in jacobians.items()}, outputs

    def errors(self, output: str) -> np.ndarray:
        return np.sqrt(np.tensordot(1 / self.shots, self.variances[output], 1))

    def limit(self, output: str, side: int) -> float:
        """A scalar output's upper (+1) or lower (−1) limit, beyond its error."""
        return float((self.outputs[output] + side * LEAST_SIGMAS * self.errors(output))[0, 0])

    @property
    def stage_variances(self) -> np.ndarray:
        """For one shot of each stage, divided equally among its circuits."""
        bases = self.recipe.bases
        return bases * self.variances["value"].sum(axis=(1, 2)).reshape(-1, bases).sum(axis=1)

    @property
    def variance(self) -> float:
        """For one shot at the method's split, in the user's units."""
        variances, unit = self.stage_variances, self.recipe.unit
        return float((variances / self.recipe.shares(variances)).sum()) * unit * unit

    @property
    def magnitude(self) -> float:
        """The value's norm, or 0 if rounding could be all of it."""
        norm = float(np.linalg.norm(self.outputs["value"]))
        return norm if norm > self.rounding + 1e-15 else 0.0

    @property
    def reliable(self) -> bool:
        if not self.sampled:
            return self.recipe.formula.kind != "ratio" or bool(self.outputs["guards"][0] > 2 * self.floors)
        clear = self.outputs["guards"] >= LEAST_SIGMAS * self.errors("guards")
        return bool(clear.all() and min(tally.kept for tally in self.tallies) >= _LEAST_KEPT)

    def reliable_shots(self, shares: np.ndarray) -> float:
        """From exact probabilities: the shots, shared so among the circuits, that are all but sure to be reliable."""
        kept = np.array([max(tally.kept, TINY) for tally in self.tallies]) * shares
        spread = np.tensordot(1 / shares, self.variances["guards"], 1)
        clear = (LEAST_SIGMAS + 3) ** 2 * spread / np.maximum(self.outputs["guards"], TINY) ** 2
        return float(max(2.5 * _LEAST_KEPT / kept.min(), clear.max(initial=0)))


def exact_summary(recipe: Recipe, backend: Backend) -> Summary:
    method = recipe.method
    outcomes = [backend.probabilities(circuit, method.alpha, method.gamma) for circuit in recipe.circuits]
    return Summary(recipe, outcomes, False, backend.rounding)


def limits(recipe: Recipe) -> tuple[Any, Any]:
    """The range of a normalised expectation value. No other is clipped, since that would bias it."""
    if recipe.formula.kind != "ratio":
        return -np.inf, np.inf
    low, high = sum(basis.extremes() for basis in recipe.question.target.bases)  # type: ignore[misc]
    return low, high


@dataclass(frozen=True, eq=False)
class Posterior:
    """The value's distribution given the counts: Dirichlet draws of each circuit, pushed through the formula."""

    formula: Formula
    alpha: float
    tallies: list[Tally]
    limits: tuple[Any, Any]
    value: np.ndarray
    errors: np.ndarray

    @classmethod
    def of(cls, summary: Summary) -> "Posterior":
        recipe, value = summary.recipe, summary.outputs["value"]
        low, high = limits(recipe)
        errors = np.minimum(summary.errors("value"), high - low)
        return cls(recipe.formula, recipe.method.alpha, summary.tallies, (low, high), value, errors)

    def reach(self, level: float, sigmas: float) -> np.ndarray:
        """How far the interval goes below and above the value: `[2, entry, part]`."""
        rng, entries = np.random.default_rng(0), len(self.value)
        quantiles = []
        for first in range(0, entries, 64):
            moments = np.stack([_draw(tally, slice(first, first + 64), rng) for tally in self.tallies], axis=1)
            moments = moments.reshape(len(moments), len(self.formula.stages), -1, moments.shape[-1])
            draws = in_float64(values, self.formula, moments, self.alpha, _JUST_POSITIVE)
            draws = np.clip(draws, *self.limits).reshape(_DRAWS, -1, draws.shape[-1])
            quantiles.append(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0))
        low, high = np.concatenate(quantiles, axis=1)
        # The normal interval takes over where the draws are too few for the level, or all clipped alike.
        return np.maximum([self.value - low, high - self.value], sigmas * self.errors)


def _draw(tally: Tally, entries: slice, rng: np.random.Generator) -> np.ndarray:
    """`[draw × entry, moment]`."""
    counts = tally.weights[entries] + tally.prior
    scores, index = np.unique(tally.scores, axis=0, return_inverse=True)
    counts = np.array([np.bincount(index.ravel(), row, len(scores)) for row in counts])
    scored, total = np.zeros((_DRAWS, len(counts), scores.shape[1])), np.zeros((_DRAWS, len(counts), 1))
    for first in range(0, len(scores), 512):
        part = counts[:, first : first + 512]
        gammas = rng.standard_gamma(part, (_DRAWS, *part.shape))
        scored += gammas @ scores[first : first + 512]
        total += gammas.sum(axis=-1, keepdims=True)
    return (scored / total).reshape(-1, scores.shape[1])
