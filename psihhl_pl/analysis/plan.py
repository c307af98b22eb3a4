"""The steps of an estimate apart: the circuits, and the way from their outcomes to the value."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..backends.select import as_device
from ..circuits import _parts
from ..errors import InputError
from ..gates.lowering import lower
from ..inverters.phase_estimation.clock import AnyClock
from ..methods.base import Method
from ..methods.recipe import MAX_GUARDS, Recipe
from ..problem.inputs import EPS, whole_number
from ..problem.quantities import Quantity
from ..problem.system import LinearSystem
from ..templates.readouts import Circuit, Outcomes
from .recover import check_probabilities
from .result import Estimate, check_unit, conclude
from .sampling import allocate, circuit_shares, forecast, too_few_shots
from .setting import Tuning, as_method, pilot_shots_of, question_for
from .statistics import Summary, limits


def plan(
    system: LinearSystem,
    quantity: Quantity,
    method: Method | Tuning,
    *,
    clock: AnyClock | None = None,
    device: Any = None,
) -> "Plan":
    """The ``Plan`` of a method, to run its circuits wherever you like. Nothing is simulated.

    >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(3))
    >>> [circuit.stage for circuit in steps.circuits], steps.shares
    (['hhl1', 'hhl2'], (0.5, 0.5))
    >>> round(float(steps.value([qnode() for qnode in steps.qnodes()])), 4)
    1.1201
    """
    recipe = Recipe(question_for(system, quantity, method, clock), as_method(method, traced=True))
    return Plan(recipe, as_device(device), pilot_shots_of(method))


class Plan:
    """What ``plan`` returns. Every list in and out has one item for each of ``circuits``, in that order."""

    def __init__(self, recipe: Recipe, device: Any, pilot_shots: int) -> None:
        self._recipe, self._device, self._pilot_shots = recipe, device, pilot_shots

    def __repr__(self) -> str:
        return f"<Plan of {self._recipe.method!r}: {len(self.circuits)} circuits on up to {self._recipe.qubits} qubits>"

    @property
    def circuits(self) -> tuple[Circuit, ...]:
        """Frozen records, each with a ``stage``, a ``readout`` and a ``basis``."""
        return self._recipe.circuits

    @property
    def qubits(self) -> tuple[int, ...]:
        """Each circuit's wires, all of which are measured."""
        return tuple(self._recipe.question.qubits(circuit) for circuit in self.circuits)

    @cached_property
    def shares(self) -> tuple[float, ...]:
        """Each circuit's share of the shots. The best split comes from the model."""
        recipe = self._recipe
        return tuple(circuit_shares(recipe, forecast(recipe, None) if recipe.needs_variances else None).tolist())

    def allocate(self, shots: int) -> list[int]:
        """Each circuit's whole shots, out of ``shots`` in all."""
        return allocate(np.array(self.shares), shots)

    def qnodes(self, *, lowered: bool = False) -> list[Any]:
        """QNodes without arguments that return ``qp.probs``; in one-qubit gates and CNOTs if ``lowered``."""
        method, qnodes = self._recipe.method, []
        for circuit in self.circuits:
            run, build = _parts(self._recipe.question, circuit, self._device, lowered)
            qnodes.append(build(partial(run, method.alpha, method.gamma)))
        return qnodes

    def to_openqasm(self) -> list[str]:
        """OpenQASM 2 in one-qubit gates and CNOTs. Wire ``i`` is ``q[i]``, and is measured into ``c[i]``."""
        question, method = self._recipe.question, as_method(self._recipe.method)
        return [
            qp.to_openqasm(
                qp.tape.QuantumScript(lower(question.gates(circuit, method.alpha, method.gamma))),
                range(width),
            )
            for circuit, width in zip(self.circuits, self.qubits, strict=True)
        ]

    def value(self, probabilities: Sequence[Any]) -> jax.Array:
        """The value from each circuit's ``qp.probs``, in pure JAX and JAX's precision.

        It checks no statistics: for ``Balanced`` with a magnitude readout it takes ``n`` as positive.
        """
        recipe, moments = self._recipe, []
        for circuit, width, found in self._each(probabilities, "arrays of probabilities"):
            if np.shape(found) != (2**width,):
                raise InputError(
                    f"the probabilities of {circuit.stage} have shape {np.shape(found)}, but its {width} wires "
                    f"have {2**width} outcomes. Measure all wires, in order."
                )
            check_probabilities(found)
            places, signs, cells = recipe.question.decode_all(circuit)
            moments.append(recipe.moments(circuit, Outcomes(signs, cells, jnp.asarray(found)[places])))  # type: ignore[arg-type]
        stacked = jnp.stack(moments, axis=1).reshape(len(moments[0]), -1, recipe.bases, moments[0].shape[1])
        floors = jnp.full(MAX_GUARDS, 1e-30)
        parts = jax.vmap(lambda entry: recipe.formula(entry, recipe.method.alpha, floors)["value"])(stacked)
        parts = jnp.clip(parts, *limits(recipe)) * recipe.unit
        values = parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else parts[:, 0]
        return values if recipe.formula.kind == "solution" else values[0]

    def estimate(self, counts: Sequence[Mapping[str, int]], bit_order: str = "pennylane") -> Estimate:
        """The ``Estimate`` from counts measured anywhere: a dictionary from bitstrings to shots for each circuit.

        With ``bit_order="pennylane"`` wire 0 is the leftmost bit, and with ``"qiskit"`` the rightmost. An
        earlier ``Estimate.counts`` is taken too.
        """
        if bit_order not in ("pennylane", "qiskit"):
            raise InputError(f'bit_order is {bit_order!r}. Give "pennylane" or "qiskit".')
        recipe = Recipe(self._recipe.question, as_method(self._recipe.method))
        check_unit(recipe)
        outcomes = [self._read(*item, bit_order) for item in self._each(counts, "dictionaries of counts")]
        summary = Summary(recipe, outcomes, True, EPS)
        expected = forecast(recipe, None)
        warnings = too_few_shots(summary, expected)
        if expected:
            other = "qiskit" if bit_order == "pennylane" else "pennylane"
            reversed_ = [self._read(*item, other) for item in zip(self.circuits, self.qubits, counts, strict=True)]
            if _misfit(summary, expected) > 25 + 10 * _misfit(Summary(recipe, reversed_, True, EPS), expected):
                warnings.append(f'the counts fit the circuits far better with bit_order="{other}". Check the order.')
        result = conclude(summary, outcomes, device="counts", rounding=EPS, noisy=None, warnings=warnings)
        return replace(result, pilot_shots=self._pilot_shots)

    def _each(self, items: Any, what: str) -> Iterator[tuple[Circuit, int, Any]]:
        if isinstance(items, Mapping | str) or not hasattr(items, "__len__") or len(items) != len(self.circuits):
            raise InputError(
                f"the plan has {len(self.circuits)} circuits ({', '.join(c.stage for c in self.circuits)}). "
                f"Give a list of {len(self.circuits)} {what}, in that order."
            )
        return zip(self.circuits, self.qubits, items, strict=True)

    def _read(self, circuit: Circuit, width: int, counts: Any, bit_order: str) -> Outcomes:
        name = f"the counts of {circuit.stage}"
        if not isinstance(counts, Mapping):
            raise InputError(f"{name} are a {type(counts).__name__}. Give a dictionary from bitstrings to shots.")
        numbers = {key: whole_number(count, f"in {name}, {key!r}", 0, 10**15) for key, count in counts.items()}
        if not any(numbers.values()):
            raise InputError(f"{name} hold no shots. Run every circuit once at least.")
        if "rejected" in numbers:
            return self._classes(circuit, numbers)
        merged: dict[str, int] = {}
        for key, count in numbers.items():
            bits = key.replace(" ", "") if isinstance(key, str) else ""
            if len(bits) != width or set(bits) - {"0", "1"}:
                raise InputError(
                    f"{name} hold {key!r}, but the circuit has {width} wires. Give strings of {width} bits."
                )
            bits = bits[::-1] if bit_order == "qiskit" else bits
            merged[bits] = merged.get(bits, 0) + count
        return self._recipe.question.from_counts(circuit, merged)

    def _classes(self, circuit: Circuit, counts: dict[str, int]) -> Outcomes:
        _, clock, system, _ = self._recipe.question.widths(circuit)
        overlap = {"spectral": 2**clock, "balanced": 2}.get(circuit.stage, 1)
        cells = overlap if self._recipe.formula.kind == "overlap" else 2**system
        kept = {key: count for key, count in counts.items() if key != "rejected"}
        for key in kept:
            if not re.fullmatch(r"[+-][0-9]{1,18}", str(key)) or int(key[1:]) >= cells:
                raise InputError(f"{key!r} is no outcome of {circuit.stage}. Give counts from the same plan.")
        rows = np.array([(int(key[0] + "1"), int(key[1:]), n) for key, n in kept.items()], int).reshape(-1, 3)
        return Outcomes(rows[:, 0], rows[:, 1], rows[:, 2], sum(counts.values()))


def _misfit(measured: Summary, expected: Summary) -> float:
    """The squared distance between the moments and the model's, in units of the most that shot noise gives."""
    return sum(
        found.total * np.square(found.weights @ found.scores / found.total - ideal.weights @ ideal.scores).sum()
        for found, ideal in zip(measured.tallies, expected.tallies, strict=True)
    )
