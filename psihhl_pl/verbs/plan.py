"""The verb `plan`, which splits an estimate into its circuits and the way from their outcomes to the value."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp

from ..backends.device import check_depth
from ..backends.devices.checked import CheckedDevice
from ..backends.devices.choice import DeviceLike, as_device
from ..backends.devices.outcomes import check_probabilities, counts_by_place, read_counts, sampler_results
from ..backends.faults import NoiseReport
from ..backends.ledger import Ledger, from_labels, name_of
from ..backends.qnodes import qnode_of
from ..backends.select import backend_for, chip_for
from ..errors import InputError, TooLargeError, warn
from ..gates.lowering import lower
from ..gates.qasm import to_openqasm
from ..inference.mismatch import other_bit_order, other_settings
from ..inference.mixing import mixed_values
from ..inference.result import Estimate, clock_of, conclude
from ..inference.sampling import allocate, circuit_shares, forecast
from ..inference.summary import Summary
from ..inverters.phase_estimation.clock import AnyClock, as_clock
from ..methods.base import Method
from ..methods.estimator import Estimator, estimator_for
from ..methods.experiments import Circuit, Experiment
from ..methods.pool import pooled_moments
from ..methods.psihhl import PsiHHL
from ..methods.signals import values
from ..problem.quantities import problem_of
from ..problem.system import LinearSystem, Quantity
from ..readouts.outcomes import Outcomes, stacked
from ..runs.identity import digest
from ..tools.arrays import Array
from ..tools.inputs import EPS, check_jax_only, is_traced, whole_number
from ..tools.limits import MAX_SHOTS
from ..tuning.default import default_clock, default_method
from .arguments import MethodLike, as_method, given_clock, pilot_of, system_to_run
from .variance import variance_of

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from ..backends.chip import Chip

_ROUTED_LATER = (
    "routing these circuits after they are exported voids the mitigation, because the SWAPs are not folded. For a chip "
    "whose qubits are not all connected, give ph.plan its Qiskit backend as device, and use plan.to_qiskit()."
)
_MANY_ZEROS = 100  # from this many shots on, a noisy circuit that reads only zeros is suspect
_NOT_TWIRLED = "a gate error that is the same every time is covered only if your sampler twirled the gates."


def plan(
    system: LinearSystem,
    quantity: Quantity,
    method: MethodLike | None = None,
    *,
    clock: AnyClock | None = None,
    device: DeviceLike = None,
) -> "Plan":
    """Return the ``Plan`` of a method, so that you can run its circuits wherever you like. No shot is spent.

    Args:
        system: the ``LinearSystem``.
        quantity: the quantity to estimate, such as ``Overlap()``.
        method: a method, a ``Tuning``, or a row of a ``Comparison``. By default the method and its clock are those that
            ``estimate`` would take on ``device``.
        clock: the clock of phase estimation, as in ``estimate``.
        device: the device that the QNodes run on, or the Qiskit backend that the circuits are routed for.

    Returns:
        The ``Plan``.

    Raises:
        InputError: if an argument is bad, or the method cannot answer this quantity of this system.

    >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(3))
    >>> [circuit.stage for circuit in steps.circuits], steps.shares
    (['hhl1', 'hhl2'], (0.5, 0.5))
    >>> round(float(steps.value([qnode() for qnode in steps.qnodes()])), 4)
    1.1201
    """
    given = given_clock(method, clock)
    system = system_to_run(system, given, device, method)
    problem, clock, device = problem_of(system, quantity), as_clock(given, system), as_device(device)
    if method is None:
        backend = backend_for(device, [])
        clock = default_clock(clock, backend) if given is None else clock
        method = default_method(problem, clock, backend)
    estimator = estimator_for(problem, as_method(method, traced=True), clock)
    return Plan(estimator, quantity, device, *pilot_of(method))


class Plan:
    """The circuits of an estimate, and the formulas that turn their outcomes into its value. ``plan`` makes one.

    Every list that a plan takes or returns has one item for each of ``circuits``, in that order.

    At α = 0, ``PsiHHL`` needs only HHL₂. Its plan then also accepts the outcomes of all the paper's circuits, and
    ignores those that it does not need.

    >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(3))
    >>> [circuit.stage for circuit in steps.circuits], steps.qubits
    (['hhl1', 'hhl2'], (8, 8))
    """

    def __init__(
        self, estimator: Estimator, quantity: Quantity, device: DeviceLike, pilot_shots: int, pilot_queries: float = 0.0
    ) -> None:
        self._estimator, self._quantity, self._device = estimator, quantity, device
        self._pilot_shots, self._pilot_queries = pilot_shots, pilot_queries

    def __repr__(self) -> str:
        return f"<Plan of {self._estimator.method!r}: {len(self.circuits)} circuits on up to {max(self.qubits)} qubits>"

    @property
    def method(self) -> Method:
        """The method whose circuits these are."""
        return self._estimator.method

    @property
    def clock(self) -> AnyClock | None:
        """The circuits' clock, with its qubits filled in; ``None`` for a method that has none."""
        return clock_of(self._estimator)

    @property
    def circuits(self) -> tuple[Circuit, ...]:
        """A frozen record for each circuit, which holds its ``stage``, its ``readout`` and its ``basis``."""
        return tuple(each.circuit for each in self._estimator.experiments)

    @property
    def qubits(self) -> tuple[int, ...]:
        """The number of qubits in each circuit. All of them are measured."""
        return tuple(each.qubits for each in self._estimator.experiments)

    @cached_property
    def shares(self) -> tuple[float, ...]:
        """Each circuit's fraction of the shots. Where the method asks for the best split, the model supplies it."""
        estimator = self._estimator
        return tuple(
            circuit_shares(estimator, forecast(estimator, None) if estimator.needs_variances else None).tolist()
        )

    def allocate(self, shots: int) -> list[int]:
        """Divide a total number of shots among the circuits, by their ``shares``.

        Args:
            shots: the total over all circuits.

        Returns:
            Each circuit's whole number of shots. A circuit with next to no share still gets enough to tell its error.

        Raises:
            InputError: unless ``shots`` is a whole number that gives each circuit a shot at least.

        >>> ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL()).allocate(1000)
        [500, 500]
        """
        return allocate(np.array(self.shares), shots)

    def qnodes(self, device: DeviceLike = None, *, lowered: bool = False) -> list[qp.QNode]:
        """Return the circuits as QNodes.

        Args:
            device: the device to run on. The default is the plan's device.
            lowered: whether to decompose the circuits into one-qubit gates and CNOTs. That is always done on a noisy
                device, whose noise follows those gates.

        Returns:
            A QNode for each circuit, which takes no arguments and returns ``qp.probs`` over all its wires.

        Raises:
            InputError: if the device is ``"model"`` or a Qiskit backend, or has too few wires.
            TooLargeError: if the device cannot hold the circuits.

        >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(3))
        >>> [qnode().shape for qnode in steps.qnodes()]
        [(256,), (256,)]
        """
        device = as_device(self._device if device is None else device)
        lowered = lowered or (not isinstance(device, str) and bool(CheckedDevice(device).noisy))
        return [qnode_of(each, device, lowered) for each in self._estimator.experiments]

    def to_openqasm(self) -> list[str]:
        """Export the circuits as OpenQASM 2, in one-qubit gates and CNOTs.

        Routing them afterwards voids any mitigation, since the SWAPs are not folded. Use ``to_qiskit`` for a chip that
        needs routing.

        Returns:
            A program for each circuit. Wire ``i`` is ``q[i]``, and is measured into ``c[i]``.

        Raises:
            TooLargeError: if a circuit has too many gates to write out.

        >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.HHL(), clock=ph.TextbookClock(3))
        >>> steps.to_openqasm()[0].splitlines()[0]
        'OPENQASM 2.0;'
        """
        as_method(self._estimator.method)
        check_depth(self._estimator.experiments)
        if self._chip and self._mitigated:
            warn(_ROUTED_LATER)
        return [to_openqasm(lower(each.gates()), each.qubits) for each in self._estimator.experiments]

    def to_qiskit(self) -> "list[QuantumCircuit]":
        """Export the circuits for the plan's Qiskit backend, routed and then folded, and ready for its sampler.

        Do not transpile them again. They are not twirled, so let the sampler do that.

        Returns:
            A ``QuantumCircuit`` for each circuit, which measures into a register ``c``. Its name and its ``metadata``
                identify the plan and its place in it, so that ``estimate`` recognises its result.

        Raises:
            InputError: unless the plan's device is a Qiskit backend with enough qubits.
        """
        as_method(self._estimator.method)
        if self._chip is None:
            raise InputError(
                "the plan's device is no Qiskit backend. Give ph.plan one as device=, or use plan.to_openqasm()."
            )
        self._chip.check(self._estimator.experiments)
        circuits = [self._chip.circuit(each) for each in self._estimator.experiments]
        for place, (circuit, each) in enumerate(zip(circuits, self._estimator.experiments, strict=True)):
            circuit.name = f"psihhl_{self._identity[:8]}_{place}_{name_of(each)}"
            circuit.metadata = {"psihhl_plan": self._identity, "psihhl_place": place, **each.circuit.cells()}
        return circuits

    @cached_property
    def _identity(self) -> str:
        """A digest of the question, the circuits and the backend's name, which a recalibration leaves as it is."""
        ledger, backend = Ledger(), self._chip and self._chip.backend_name
        keys = [ledger.key(each) for each in self._estimator.experiments]
        return digest(self._estimator.problem.system, self._quantity, keys, backend)[:16]

    @cached_property
    def _chip(self) -> "Chip | None":
        return chip_for(self._device)

    @property
    def _mitigated(self) -> bool:
        return any(each.scale for each in self._estimator.experiments)

    def value(self, probabilities: Sequence[Array]) -> jax.Array:
        """Compute the quantity's value from the circuits' probabilities, in pure JAX and in JAX's precision.

        No statistics are checked: for ``Balanced`` with a magnitude readout, ``n`` is taken as positive. There is a
        warning if the probabilities are plainly those of another mixing angle α or scaling γ = C/C_max.

        Args:
            probabilities: each circuit's ``qp.probs``. Small negative ones, such as mitigation leaves, are taken as
                they are.

        Returns:
            The value, as a JAX scalar, or as a JAX array for a vector quantity.

        Raises:
            InputError: unless there is an array for each circuit, over all its wires, that sums to 1.

        >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(3))
        >>> round(float(steps.value([qnode() for qnode in steps.qnodes()])), 4)
        1.1201
        """
        estimator, moments = self._estimator, self._moments(probabilities, "Plan.value")
        parts = values(estimator.formula, *estimator.arguments, pooled_moments(estimator.pools, moments[..., 0]))
        parts = (
            mixed_values(estimator.problem.mixing, jnp.clip(parts, *estimator.problem.limits)) * estimator.problem.unit
        )
        parts = parts.reshape(estimator.problem.entries, -1)
        found = parts[:, 0] + 1j * parts[:, 1] if parts.shape[1] == 2 else parts[:, 0]
        return found if estimator.problem.vector else found[0]

    def variance(self, probabilities: Sequence[Array]) -> jax.Array:
        """Compute the variance per shot from the circuits' probabilities, in pure JAX and in JAX's precision.

        The formula depends on α and γ too. So to differentiate in them, make the plan inside the function that JAX
        differentiates, from the same traced method that the QNodes get.

        Args:
            probabilities: each circuit's ``qp.probs``.

        Returns:
            The ``V`` of ``ph.variance``, as a JAX scalar.

        Raises:
            InputError: unless there is an array for each circuit, over all its wires, that sums to 1.

        >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(1.0, 0.8), clock=ph.TextbookClock(3))
        >>> round(float(steps.variance([qnode() for qnode in steps.qnodes()])), 1)
        7.8
        """
        return variance_of(self._estimator, self._moments(probabilities, "Plan.variance"))

    def estimate(self, counts: Sequence[Mapping[Any, int]] | Any, bit_order: str = "pennylane") -> Estimate:
        """Estimate the quantity, with its error budget, from counts that were measured anywhere.

        The counts are taken to come from the plan's device. The result is not ``reliable`` if its interval does not
        cover that device's known noise, or if the counts are plainly not those of these circuits without noise.

        Args:
            counts: a dictionary from outcomes to shots for each circuit. An outcome is a bitstring, a tuple of bits, or
                a whole number that stands for its binary digits, also as text such as ``"0x1f"``. You may instead give
                an earlier ``Estimate.counts``, or a Qiskit sampler's result for the circuits of ``to_qiskit``, in any
                order.
            bit_order: ``"pennylane"`` if wire 0 is the leftmost bit, as in Cirq too, or ``"qiskit"`` if it is the
                rightmost.

        Returns:
            The ``Estimate``.

        Raises:
            InputError: unless there is a dictionary for each circuit, over all its wires, with a shot at least; or if a
                sampler's result is not that of this plan's circuits.

        >>> steps = ph.plan(ph.examples.toy(3), ph.Overlap(), ph.PsiHHL(), clock=ph.TextbookClock(3))
        >>> counts = [dict(enumerate(np.round(10**6 * qnode()))) for qnode in steps.qnodes()]
        >>> round(steps.estimate(counts).value, 2)
        1.12
        """
        if not (isinstance(bit_order, str) and bit_order in ("pennylane", "qiskit")):
            raise InputError(f'bit_order is {bit_order!r:.80}. Give "pennylane" or "qiskit".')
        estimator = self._estimator
        as_method(estimator.method)
        estimator.check_unit()
        invented = []
        if (results := sampler_results(counts)) is not None:
            counts, bit_order = counts_by_place(results, self._identity, len(self.circuits)), "qiskit"
            invented = self._all_zero_doubts(counts)
        pairs = list(self._paired_with_experiments(counts, "dictionaries of counts"))
        summary = Summary(estimator, [self._read(*pair, bit_order) for pair in pairs], True, EPS)
        expected, mismatches = forecast(estimator, None), []
        if expected:
            other = "qiskit" if bit_order == "pennylane" else "pennylane"
            reversed_ = Summary(estimator, [self._read(*pair, other) for pair in pairs], True, EPS)
            mismatches = other_bit_order(summary, reversed_, expected, other)
            mismatches = mismatches or other_settings(estimator, summary.outcomes, summary.shots.tolist())
        noisy, noise_report = self._stated_noise()
        if self._mitigated:
            noise_report = noise_report._replace(
                notes=[*noise_report.notes, _NOT_TWIRLED if self._chip else _ROUTED_LATER]
            )
        result = conclude(
            summary,
            device="counts",
            route="gates",
            noisy=noisy,
            noise_report=noise_report,
            expected=expected,
            mismatches=invented or mismatches,
        )
        return replace(result, pilot_shots=self._pilot_shots, queries=result.queries + self._pilot_queries)

    def _all_zero_doubts(self, counts: Sequence[Mapping[str, int]]) -> list[str]:
        """Return a warning if a noisy circuit read only zeros, which Qiskit's sampler makes up for one that failed."""
        if self._chip and self._chip.noisy is not False:
            for each, found in zip(self._estimator.experiments, counts, strict=True):
                if each.known_bit != 0 and found.get("0" * each.qubits, 0) == sum(found.values()) >= _MANY_ZEROS:
                    return [
                        f"every shot of {name_of(each)} is all zeros, which is what BackendSamplerV2 makes up for a "
                        "circuit that failed or gave no memory. Run it again, or give the counts of backend.run."
                    ]
        return []

    def _stated_noise(self) -> tuple[bool | None, NoiseReport]:
        """Return True if the plan's device is known to be noisy and otherwise None, with a report on its noise.

        The report spends no shot. The first result is never False, since the counts may have been measured anywhere.
        """
        experiments = self._estimator.experiments
        if self._chip:
            return self._chip.noisy or None, self._chip.noise_report(experiments, None)
        backend = backend_for(self._device, [])
        if backend.noisy and not backend.samples:
            with contextlib.suppress(InputError, TooLargeError):
                backend.check(experiments)
                return True, backend.noise_report(experiments, np.random.default_rng(0))
        return backend.noisy or None, NoiseReport()

    def _moments(self, probabilities: Sequence[Array], taker: str) -> Array:
        """Check a user's probabilities, and return the circuits' averages over shots (their moments).

        Errors name the caller as `taker`.
        """
        estimator, outcomes = self._estimator, []
        for each, found in self._paired_with_experiments(probabilities, "arrays of probabilities"):
            check_jax_only(found, "the probabilities", taker)
            if np.shape(found) != (2**each.qubits,):
                raise InputError(
                    f"the probabilities of {each.stage} have shape {np.shape(found)}, but its {each.qubits} wires "
                    f"have {2**each.qubits} outcomes. Give what each QNode returns, over all its wires."
                )
            check_probabilities(found)
            outcomes.append(each.from_probabilities(found if is_traced(found) else np.asarray(found)))
        if not is_traced((outcomes, estimator.method)):
            # They may be frequencies, of which the least is one shot's or more.
            least = max(np.min(x, where=np.asarray(x) > 0, initial=1) for x in map(np.asarray, probabilities))
            for message in other_settings(estimator, outcomes, [1 / max(float(least), EPS)] * len(outcomes)):
                warn(message)
        return stacked([each.moments() for each in estimator.histograms(outcomes)])

    def _paired_with_experiments(self, items: Any, what: str) -> Iterator[tuple[Experiment, Any]]:
        """Pair each experiment with its item, or raise an error that asks for a list of `what`."""
        listed = not isinstance(items, Mapping | str) and hasattr(items, "__len__")
        if listed and len(items) != len(self.circuits) and len(items) == len(stages := self._paper_stages()):
            items = [item for item, stage in zip(items, stages, strict=True) if stage == "hhl2"]
        if not listed or len(items) != len(self.circuits):
            raise InputError(
                f"the plan has {len(self.circuits)} circuits ({', '.join(c.stage for c in self.circuits)}). "
                f"Give a list of {len(self.circuits)} {what}, in that order."
            )
        return zip(self._estimator.experiments, items, strict=True)

    def _paper_stages(self) -> list[str]:
        """Return the stage of each of Psi-HHL's circuits, of which a plan at α = 0 keeps only ``"hhl2"``, plain HHL."""
        method, problem = self._estimator.method, self._estimator.problem
        stages = (
            method.all_stages(problem, self._estimator.clock)
            if isinstance(method, PsiHHL) and problem.groups == (problem,)
            else {}
        )
        return [name for name, stage in stages.items() for _ in stage.experiments(name, problem)]

    def _read(self, experiment: Experiment, counts: Any, bit_order: str) -> Outcomes:
        name = f"the counts of {experiment.circuit.stage}"
        if isinstance(counts, Mapping) and "rejected" in list(counts):
            numbers = {key: whole_number(n, f"in {name}, {key!r:.40}", 0, MAX_SHOTS) for key, n in counts.items()}
            if not any(numbers.values()):
                raise InputError(f"{name} hold no shots. Run every circuit once at least.")
            return from_labels(experiment, numbers)
        return experiment.from_counts(read_counts(counts, experiment.qubits, bit_order == "qiskit", name))
