"""Zero-noise extrapolation of any method."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import jax.numpy as jnp
import numpy as np
import pennylane as qp
from scipy.linalg import block_diag

from ..arrays import TINY, Array, in_float64, namespace
from ..errors import InputError
from ..experiments import Circuit, Experiment
from ..gates.lowering import lower
from ..gates.operation import Gate
from ..limits import check_gates
from ..problem.inputs import whole_number
from ..problem.queuing import unrecorded
from ..readouts.base import Source
from ..readouts.outcomes import Histogram, Outcomes
from .base import Measured
from .estimator import Estimator, Wrapper
from .extrapolation import extrapolate, richardson_weights
from .signals import Formula, Inputs, Outputs
from .trend import Trend

_MOST_SCALES = 8


@dataclass(frozen=True)
class Mitigated(Wrapper):
    """Any method, extrapolated to zero noise from circuits whose CNOTs are each run ``scale`` times.

    An odd number of CNOTs acts as one, with more noise. Barriers keep a transpiler from cancelling them. The values at
    the scales are fitted with ``a + b·exp(−c·scale)``, whose value at 0 is the result. The shots are split
    over the scales for the least variance.

    ``bias_bound`` and the interval include an estimate of the extrapolation's own error. Errors of readout and of
    one-qubit gates are not amplified, so they are neither removed nor covered. A result is not ``reliable`` where the
    noise is too strong to extrapolate.

    Args:
        method: any method. Its leaves are this one's too.
        scales: odd whole numbers that rise from 1. Two give a straight line, with a wider interval.

    Raises:
        InputError: unless there are from 2 to 8 such scales, or if ``method`` is mitigated already.

    >>> noise = qp.NoiseModel({qp.noise.op_eq(qp.CNOT): qp.noise.partial_wires(qp.DepolarizingChannel, 3e-3)})
    >>> noisy, system = qp.add_noise(qp.device("default.mixed"), noise), ph.LinearSystem([[3, 1], [1, 3]], [1, 0])
    >>> result = ph.estimate(system, ph.Overlap(), ph.Mitigated(ph.HHL()), clock=ph.TextbookClock(2), device=noisy)
    >>> round(result.value, 3), round(system.exact(ph.Overlap()), 3)
    (0.375, 0.375)
    """

    scales: tuple[int, ...] = (1, 3, 5)

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.scales if isinstance(self.scales, list | tuple | range) or np.ndim(self.scales) == 1 else ()
        scales = tuple(whole_number(scale, "a scale", 1, 999) for scale in given[: _MOST_SCALES + 1])
        rising = all(a < b and b % 2 for a, b in pairwise(scales))
        if not (2 <= len(scales) <= _MOST_SCALES and scales[0] == 1 and rising):
            raise InputError(
                f"scales is {self.scales!r:.80}. Give from 2 to {_MOST_SCALES} odd numbers that rise from 1, such as "
                "(1, 3, 5): only an odd number of CNOTs acts as one."
            )
        if isinstance(self.method, Mitigated):
            raise InputError("the method is mitigated already. Wrap it once, and give more scales if you need them.")
        object.__setattr__(self, "scales", scales)

    def wrap(self, inner: Estimator) -> Estimator:
        stages = tuple(
            tuple(Folded.of(each, scale) for each in stage) for scale in self.scales for stage in inner.stages
        )
        formula = Extrapolated(inner.formula.problem, inner.formula.layouts, inner.formula, self.scales)
        return MitigatedEstimator(
            inner.problem, self, inner.core, inner.clock, stages, formula, inner.gains, inner.split, inner, self.scales
        )


@dataclass(frozen=True)
class FoldedCircuit(Circuit):
    """``scale`` is how many times each CNOT is run."""

    scale: int = 1


@dataclass(frozen=True)
class Folded(Experiment):
    """`kind` is the unfolded experiment less its stage and readout, which may change and so are kept only once."""

    kind: Experiment
    scale: int

    @classmethod
    def of(cls, plain: Experiment, scale: int) -> "Folded":
        return cls(plain.stage, plain.readout, replace(plain, stage="", readout=None), scale)  # type: ignore[arg-type]

    @property
    def plain(self) -> Experiment:
        return replace(self.kind, stage=self.stage, readout=self.readout)

    @property
    def quadratic(self) -> bool:  # type: ignore[override]
        return self.plain.quadratic

    @property
    def circuit(self) -> Circuit:
        plain = self.plain.circuit
        return FoldedCircuit(plain.stage, plain.readout, plain.basis, self.scale)

    @property
    def qubits(self) -> int:
        return self.plain.qubits

    @property
    def queries(self) -> float:
        return self.plain.queries

    @property
    def repeats(self) -> int:
        return self.plain.repeats

    def gate_counts(self, known: dict[Experiment, Counter[str]]) -> Counter[str]:
        counts = self.plain.gate_counts(known)
        return counts + Counter(CNOT=(self.scale - 1) * counts["CNOT"])

    def outcomes(self, source: Source) -> Outcomes:
        return self.plain.outcomes(source)

    @unrecorded()
    def gates(self) -> list[Gate]:
        gates, barrier = lower(self.plain.gates()), qp.Barrier(range(self.qubits))
        check_gates(sum(self.scale if isinstance(gate, qp.CNOT) else 1 for gate in gates), "this folded circuit")
        # Barriers at scale 1 too: a CNOT that a transpiler saved only there would skew the ratios of the noise.
        return [each for gate in gates for each in ([gate, barrier] * self.scale if gate.name == "CNOT" else [gate])]


@dataclass(frozen=True)
class Extrapolated(Formula):
    """The inner formula's outputs at scale number `i` are kept as `"name@i"`, and extrapolated as `"name"`."""

    inner: Formula
    scales: tuple[int, ...]

    def value(self, method: Array, gains: Array, moments: Array, outputs: Outputs) -> Array:
        found = []
        for own in jnp.split(moments, len(self.scales)):
            value = self.inner.value(method.method, gains, own, outputs)
            found.append(
                {name: outputs.pop(name) for name in sorted(outputs.keys() - {"positives"})} | {"value": value}
            )
        # All outputs go through one fit, with the value last, since each fit takes JAX long to compile.
        names, size = list(found[0]), len(value)
        fit = extrapolate(self.scales, jnp.stack([jnp.concatenate([each[name] for name in names]) for each in found]))
        ends = np.cumsum([len(found[0][name]) for name in names])
        outputs.update(zip(names, jnp.split(fit.value, ends[:-1]), strict=True))
        outputs.update({f"{name}@{i}": x for i, each in enumerate(found) for name, x in each.items()})
        outputs.update(step=fit.step[-size:], misfit=fit.misfit[-size:])
        return outputs["value"]

    def condensed(self, inputs: Inputs) -> tuple[Inputs, np.ndarray]:
        xp, count = namespace(inputs.raw, inputs.smooth), len(self.scales)
        parts = xp.split(inputs.raw, count, 1), xp.split(inputs.smooth, count, 1), np.split(inputs.shots, count)
        inner = [Inputs(self.inner, inputs.method.method, inputs.gains, *own) for own in zip(*parts, strict=True)]
        found, spreads = zip(*map(self.inner.condensed, inner), strict=True)
        _, _, _, raw, smooth, shots = zip(*found, strict=True)
        # Only the wrapper's own field is read here, so the inner method may be one that its formula has unwrapped.
        method = copy.copy(inputs.method)
        object.__setattr__(method, "method", found[0].method)
        tables = xp.concatenate(raw, 1), xp.concatenate(smooth, 1), np.concatenate(shots)
        return Inputs(replace(self, inner=found[0].formula), method, inputs.gains, *tables), block_diag(*spreads)

    def draws(self, method: Array, gains: Array, histograms: Sequence[Histogram], rng: np.random.Generator) -> Array:
        size = len(histograms) // len(self.scales)
        found = [
            self.inner.draws(method.method, gains, histograms[i : i + size], rng)
            for i in range(0, len(histograms), size)
        ]
        return in_float64(lambda x: extrapolate(self.scales, x).value, np.array(found))


class AtScale:
    """What was measured at one scale, as the inner estimator expects it."""

    def __init__(self, measured: Measured, index: int, circuits: int) -> None:
        self._measured, self._suffix, self.sampled = measured, f"@{index}", measured.sampled
        self.histograms = measured.histograms[index * circuits :][:circuits]
        self.outputs = {
            name.removesuffix(self._suffix): x for name, x in measured.outputs.items() if name.endswith(self._suffix)
        }

    def errors(self, output: str) -> np.ndarray:
        return self._measured.errors(output + self._suffix)

    def limit(self, output: str, side: int) -> float:
        return self._measured.limit(output + self._suffix, side)


@dataclass(frozen=True, eq=False)
class MitigatedEstimator(Estimator):
    """Its stages are the inner one's, at each scale in turn."""

    inner: Estimator
    scales: tuple[int, ...]

    @property
    def readout(self) -> str:
        return self.inner.readout

    @property
    def needs_variances(self) -> bool:
        return self.inner.needs_variances or self.problem.has_model

    @cached_property
    def within_stages(self) -> np.ndarray:
        return np.tile(self.inner.within_stages, len(self.scales))

    def shares(self, variances: Array | None = None) -> Array:
        """A scale's share is as the standard deviation that it adds. Within it, the inner method's split holds."""
        if variances is None:
            weights = np.abs(richardson_weights(self.scales))
            return np.kron(weights / weights.sum(), self.inner.shares())
        xp, each = namespace(variances, self.split), variances.reshape(len(self.scales), -1)
        added = xp.stack([self.inner.variance(own) for own in each])
        weights = xp.sqrt(xp.maximum(added, 1e-24 * added.max() + TINY**2))
        return (
            xp.concatenate([w * self.inner.shares(own) for w, own in zip(weights, each, strict=True)]) / weights.sum()
        )

    def _at(self, measured: Measured, index: int) -> AtScale:
        return AtScale(measured, index, len(self.inner.experiments))

    def least_shots(self, exact: Measured) -> float:
        weights = np.abs(richardson_weights(self.scales))
        return self.inner.least_shots(self._at(exact, 0)) * weights.sum() / weights.min()

    def trusts(self, measured: Measured) -> bool:
        return all(self.inner.trusts(self._at(measured, i)) for i in range(len(self.scales)))

    def error(self, measured: Measured) -> float:
        return self.inner.error(measured)

    def extra_bias(self, measured: Measured) -> float:
        return self._trend(measured).error() + self.inner.extra_bias(self._at(measured, 0))

    def doubts(self, measured: Measured) -> list[str]:
        if sign := self._trend(measured).sign_of_strong_noise():
            remedy = "Use a circuit with fewer CNOTs: a smaller clock, a cheaper readout, or Spectral."
            return [f"the noise is too strong to extrapolate: {sign}. {remedy}"]
        return [text for i in range(len(self.scales)) for text in self.inner.doubts(self._at(measured, i))][:1]

    def _trend(self, measured: Measured) -> Trend:
        return Trend(measured, [each.readout for each in self.inner.experiments], self.scales, self.problem.mixing)

    def noise_note(self) -> str:
        return (
            "the error bar covers the extrapolation of the CNOTs' noise, but not errors of readout or of one-qubit "
            "gates, which folding does not amplify."
        )
