"""A plan's outputs and their variances, propagated from the covariance of its circuits' averages over shots.

Those averages are called moments, and the propagation uses the Jacobian of the method's formula.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..backends.base import Backend
from ..methods.base import Method
from ..methods.estimator import CombinedEstimator, Estimator, Review
from ..methods.pool import Pool, Tables
from ..methods.signals import Formula
from ..readouts.outcomes import LEAST_KEPT, SURELY_KEPT, Histogram, Outcomes, stacked
from ..tools.arrays import TINY, Array, compiled_quickly, in_float64, padded_size
from .mixing import Mixing, mixed_bounds, mixed_values, mixed_variances, mixing_of
from .neighbourhood import Neighbourhood

LEAST_SIGMAS = 4  # A root's standard error holds once its argument is this many standard errors above 0.
_FEW_MOMENTS = 8  # With at most this many moments, elementwise products are quicker than matrix products.


class Propagated(NamedTuple):
    """A formula's outputs with their errors. Each attribute is a dictionary by the output's name.

    The axis `entry` runs over the components of the estimated quantity, and `part` over the real and imaginary parts.

    Attributes:
        outputs: the outputs, as `[entry, part]`.
        variances: their variances for one shot of each circuit, as `[circuit, entry, part]`.
        rounded: bounds on their rounding errors, as `[entry, part]`.
    """

    outputs: dict[str, Array]
    variances: dict[str, Array]
    rounded: dict[str, Array]


@partial(jax.jit, static_argnums=0)
def propagate(
    formula: Formula,
    method: Method,
    gains: Array,
    raw: Array,
    smooth: Array,
    shots: Array,
    rounding: Array,
    mixing: Mixing | None = None,
) -> Propagated:
    """Return the results of `formula`, with their variances for one shot of each circuit and their rounding errors.

    It is evaluated at the measured moments `raw`, and linearised at `smooth`, which have a prior added. `method` and
    `gains` are passed on to it. `shots` holds each circuit's shots, `rounding` is the relative rounding error of the
    probabilities, and `mixing` is any right preconditioner to apply to the value.

    A moment is the mean, over all of a circuit's shots, of a number that the readout assigns to each shot.
    """
    means, sizes = smooth[..., 0], smooth[..., 1]
    covariances = smooth[..., 2:] - means[..., None] * means[..., None, :]

    def linearised(moments: Array, floors: Array | None) -> tuple[dict[str, Array], dict[str, Array]]:
        return jax.vmap(jax.jacfwd(lambda *x: (formula(method, gains, *x),) * 2, has_aux=True))(moments, floors)

    def variance(jacobian: Array) -> Array:
        if jacobian.shape[-1] > _FEW_MOMENTS:
            spread = (jnp.einsum("epcm,ecmn->epcn", jacobian, covariances) * jacobian).sum(axis=-1)
        else:
            spread = (jacobian[..., None] * covariances[:, None] * jacobian[..., None, :]).sum(axis=(-1, -2))
        # The tiny term makes a variance 0 only for a circuit with no weight in the output.
        return (jnp.maximum(spread, 0) + TINY * (jacobian**2).sum(axis=-1)).transpose(2, 0, 1)

    def rounded(jacobian: Array) -> Array:
        return 64 * rounding * (jnp.abs(jacobian) * sizes[:, None]).sum(axis=(-1, -2))

    first, outputs = linearised(raw[..., 0], None)
    # A root is steepest where the moment under it is least known, so take its slope no nearer to 0 than that.
    noise = jnp.sqrt(jnp.tensordot(1 / shots, variance(first["positives"]), 1))
    floors = jax.lax.stop_gradient(jnp.maximum(noise, rounded(first["positives"]))) + TINY
    jacobians = linearised(means, floors)[0] | {"positives": first["positives"]}
    found = Propagated(outputs, jax.tree.map(variance, jacobians), jax.tree.map(rounded, jacobians))
    if "members" in outputs:
        members = jacobians["members"][0]
        found.variances["covariance"] = jnp.einsum("pcm,cmn,qcn->cpq", members, covariances[0], members)
        # A member's circuits run even where the function does not depend on it.
        found.variances["value"] += TINY**2 * found.variances["members"].sum(axis=-1, keepdims=True)
    if mixing is not None:
        for each in found:
            each["unmixed"] = each["value"]
        terms = (jacobians["value"] * means[:, None]).sum(axis=-1).transpose(2, 0, 1)
        found.outputs["value"] = mixed_values(mixing.matrix, outputs["value"])
        found.variances["value"] = mixed_variances(mixing, found.variances["value"], terms)
        found.rounded["value"] = mixed_bounds(mixing.matrix, found.rounded["value"])
    return found


_propagate_outside_jit = compiled_quickly(propagate)


def propagate_now(estimator: Estimator, tables: Tables, rounding: float) -> Propagated:
    """Return the results of the estimator's formula with their variances and rounding errors, as float64 NumPy arrays.

    `tables` holds the circuits' moments, which JAX must not be tracing. `rounding` is the relative rounding error of
    the probabilities.
    """
    (raw, smooth, shots, spread), entries = tables, len(tables.raw)
    mixing = mixing_of(estimator, spread)
    if extra := padded_size(entries) - entries:
        raw, smooth = (np.concatenate([x, x[:extra]]) for x in (raw, smooth))
        mixing = mixing and mixing._replace(matrix=np.pad(mixing.matrix, (0, extra)))
    found = in_float64(
        _propagate_outside_jit, estimator.formula, *estimator.arguments, raw, smooth, shots, rounding, mixing
    )
    return jax.tree.map(lambda x: x[..., :-extra, :], found) if extra else found


class Summary:
    """The outputs of one run with their variances and rounding errors, in the problem's units.

    `sampled` says whether the outcomes are counts or exact probabilities. Given the estimator of a `Combined`, the
    constructor returns a `CombinedSummary`.
    """

    def __new__(cls, estimator: Estimator | None = None, *_: object, **__: object) -> "Summary":
        return super().__new__(CombinedSummary if isinstance(estimator, CombinedEstimator) else cls)

    def __init__(
        self,
        estimator: Estimator,
        outcomes: Sequence[Outcomes],
        sampled: bool,
        rounding: float,
        histograms: list[Histogram] | None = None,
    ) -> None:
        self.estimator, self.outcomes, self.sampled, self.rounding = estimator, outcomes, sampled, rounding
        self.histograms = histograms or estimator.histograms(outcomes)
        self.shots = np.array([found.total if sampled else np.inf for found in outcomes], float)
        raw = stacked([histogram.moments() for histogram in self.histograms])
        smooth = stacked([histogram.moments(smoothed=True) for histogram in self.histograms]) if sampled else raw
        tables = estimator.tables(raw, smooth, self.shots if sampled else None)
        self.outputs, variances, self.rounded = propagate_now(estimator, tables, rounding)
        self.variances = {name: np.tensordot(tables.spread, each, 1) for name, each in variances.items()}
        self.outputs["value"] = np.clip(self.outputs["value"], *estimator.problem.limits)

    def repooled(self, change: Callable[[Pool], Pool]) -> "Summary":
        """Return the summary of the same outcomes, with the circuits combined in another way.

        `change` maps each `Pool`, the circuits that stand for one circuit of the unwrapped method, to its replacement.
        """
        estimator = replace(self.estimator, pools=tuple(map(change, self.estimator.pools)))
        return Summary(estimator, self.outcomes, self.sampled, self.rounding, self.histograms)

    @cached_property
    def review(self) -> Review:
        """The joint judgement of this run by the method's wrappers, such as `Mitigated` and `Amplified`.

        Their biases add up. Of their reasons to call it unreliable, only the outermost are kept, as they explain the
        others.
        """
        return _merged([each.review(self) for each in self.estimator.wrappers])

    @property
    def inverter_error(self) -> float:
        """A bound on the relative error of the x that the circuits prepare."""
        return self.estimator.core.error(self.estimator.inverters, self)

    def errors(self, output: str) -> np.ndarray:
        """Return the standard errors of the formula's result named `output`, as `[entry, real or imaginary part]`.

        The axis `entry` runs over the components of the estimated quantity, of which a scalar has one.
        """
        return np.sqrt(np.tensordot(1 / self.shots, self.variances[output], 1))

    def limit(self, output: str, side: int) -> float:
        """Return the upper (`side` +1) or lower (−1) confidence limit of the formula's scalar result named `output`.

        It lies four standard errors, plus the rounding error, from the result.
        """
        return float((self.outputs[output] + side * (LEAST_SIGMAS * self.errors(output) + self.rounded[output]))[0, 0])

    @property
    def circuit_variances(self) -> np.ndarray:
        """The variance of the value for one shot of each circuit, summed over its entries."""
        return self.variances["value"].sum(axis=(1, 2))

    @property
    def stage_variances(self) -> np.ndarray:
        return self.estimator.stage_variances(self.circuit_variances)

    @property
    def variance(self) -> float:
        """The variance of the value for one shot at the method's split, in the user's units."""
        unit = self.estimator.problem.unit
        return float(self.estimator.variance(self.stage_variances)) * unit * unit

    @property
    def magnitude(self) -> float:
        """The value's norm, or 0 if rounding could be all of it."""
        norm = float(np.linalg.norm(self.outputs["value"]))
        return norm if norm > np.linalg.norm(self.rounded["value"]) + 1e-15 else 0.0

    def refusal(self, slack: float = 0.0) -> str | None:
        """Return the reason why the method's formula may not hold, or None if it needs no check or passes it.

        A method that needs a check reports a measured number, named "margin", that is positive where its formula holds.
        The check is that this number's lower confidence limit is above `slack`.
        """
        refusal = self.estimator.refusal
        return None if refusal is None or self.limit("margin", -1) > slack else refusal

    @property
    def unconfirmed(self) -> bool:
        """Whether the method's formula is refused only because shot noise hides that it holds.

        The "margin", a measured number that confirms the formula if it is positive, is then positive but not clearly
        so.
        """
        return bool(self.refusal() and (self.outputs["margin"] > self.rounded["margin"]).all())

    def check_defined(self) -> None:
        """Refuse a value that is no number. Only a user's function can give one."""

    def _kept_shots(self) -> np.ndarray:
        """Return, for each circuit, the number of kept shots that its standard error rests on."""
        pairs = zip(self.estimator.experiments, self.histograms, strict=True)
        return np.array([experiment.worth(histogram) for experiment, histogram in pairs])

    @property
    def enough_shots(self) -> bool:
        """Whether the standard error can be trusted."""
        positives = self.outputs["positives"]
        if not self.sampled:
            return self.estimator.problem.power > 0 or bool((positives > 2 * (self.rounded["positives"] + TINY)).all())
        clear = (positives >= LEAST_SIGMAS * self.errors("positives")).all()
        return bool(clear and self._kept_shots().min() >= LEAST_KEPT and self.review.enough)

    def reliable_shots(self, shares: np.ndarray) -> float:
        """Return the shots that are almost sure to make a run reliable, if the circuits get these `shares` of them.

        The summary must be one of exact probabilities.
        """
        kept = np.maximum(self._kept_shots(), TINY) * shares
        spread = np.tensordot(1 / shares, self.variances["positives"], 1)
        clear = (LEAST_SIGMAS + 3) ** 2 * spread / np.maximum(self.outputs["positives"], TINY) ** 2
        return self.estimator.shots_to_match(self, shares, float(max(SURELY_KEPT / kept.min(), clear.max(initial=0))))


class CombinedSummary(Summary):
    """The summary of a run of a `Combined`.

    The value and its variance come from one Jacobian. Everything else is judged for each member, and then carried
    through the function.
    """

    estimator: CombinedEstimator

    @cached_property
    def members(self) -> list[Summary]:
        """A summary of each quantity that the `Combined` is a function of, from the same outcomes."""
        return [Summary(own, self.outcomes[span], self.sampled, self.rounding) for own, span in self.estimator.members]

    @cached_property
    def neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self.estimator.problem, self.outputs["members"][0])

    def covariance(self, shots: np.ndarray | None = None) -> np.ndarray:
        """Return the covariance matrix of the real numbers that the function of the `Combined` takes as its arguments.

        It is for these `shots` of each circuit, by default those of the run.
        """
        return np.tensordot(1 / (self.shots if shots is None else shots), self.variances["covariance"], 1)

    def bias_from(self, biases: Sequence[float] | np.ndarray) -> float:
        """Return a bound on the value's bias, from a bound on the bias of each member."""
        return self.neighbourhood.bias(self.covariance(), LEAST_SIGMAS, np.array(biases))

    @cached_property
    def review(self) -> Review:
        reviews = [member.review for member in self.members]
        with np.errstate(invalid="ignore"):
            curve = _merged([x.review(self) for x in self.estimator.wrappers]).curve if reviews[0].curve else ()
        return _merged(reviews)._replace(bias=self.bias_from([each.bias for each in reviews]), curve=curve)

    @property
    def inverter_error(self) -> float:
        return max(member.inverter_error for member in self.members)

    def refusal(self, slack: float = 0.0) -> str | None:
        return self.estimator.refusal and next(filter(None, (each.refusal(slack) for each in self.members)), None)

    @property
    def unconfirmed(self) -> bool:
        return any(member.unconfirmed for member in self.members)

    def check_defined(self) -> None:
        self.neighbourhood.check(self.sampled)

    @cached_property
    def enough_shots(self) -> bool:
        linear = self.neighbourhood.nearly_linear(self.covariance(), LEAST_SIGMAS)
        return linear and all(member.enough_shots for member in self.members)

    def reliable_shots(self, shares: np.ndarray) -> float:
        own = [shares[span] for _, span in self.estimator.members]
        shots = max(x.reliable_shots(part / part.sum()) / part.sum() for x, part in zip(self.members, own, strict=True))
        while shots < 1e19 and not self.neighbourhood.nearly_linear(self.covariance(shares * shots), LEAST_SIGMAS + 1):
            shots *= 1.5
        return float(shots)


def _merged(reviews: Sequence[Review]) -> Review:
    """Merge several wrappers' judgements of one run into one `Review`.

    The biases add up, and the shots are enough only if all say so. The reasons for unreliability, the note on noise and
    the extrapolation curve each come from the first review that has any.
    """
    return Review(
        all(each.enough for each in reviews),
        next((each.doubts for each in reviews if each.doubts), ()),
        sum(each.bias for each in reviews),
        next((each.noise_note for each in reviews if each.noise_note), None),
        next((each.curve for each in reviews if each.curve), ()),
    )


def exact_summary(estimator: Estimator, backend: Backend) -> Summary:
    """Return the summary of the plan from the backend's exact probabilities."""
    outcomes = [backend.probabilities(each) for each in estimator.experiments]
    summary = Summary(estimator, outcomes, False, backend.rounding)
    summary.check_defined()
    return summary
