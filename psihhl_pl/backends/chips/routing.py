"""The routing of a circuit onto good qubits of a chip, in its own gates, as the best of several transpiler runs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Gate as QiskitGate
from qiskit.circuit import SessionEquivalenceLibrary
from qiskit.transpiler import CouplingMap, PassManager, Target, TranspilerError
from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition

from ...errors import InputError, one_line
from ...gates.operation import Gate
from ...gates.qasm import to_openqasm
from . import subnormals
from .noise import Qubits, StatedNoise, steps

_ENTANGLERS = ("cx", "ecr", "cz")  # each is its own inverse, and Qiskit can twirl it
_TRIES = 12  # the best of these has about a sixth fewer gates than the first, and more tries gain little
_GATES_TRIED = 20_000  # the most gates over all tries, which keeps routing to seconds


class Routed(NamedTuple):
    """A `circuit` over the chip's qubits with no measurement. Wire i is to be read from qubit `ends[i]`."""

    circuit: QuantumCircuit
    ends: Qubits

    @property
    def entanglers(self) -> int:
        return self.circuit.num_nonlocal_gates()

    @property
    def qubits(self) -> list[int]:
        """The chip's qubits that the circuit acts on or measures, in increasing order."""
        return sorted({*self.ends, *(qubit for _, qubits in steps(self.circuit) for qubit in qubits)})

    def emptied(self) -> "Routed":
        return self._replace(circuit=self.circuit.copy_empty_like())

    def measured(self) -> QuantumCircuit:
        """Return the circuit with wire i measured into bit i of the register `c`."""
        whole = QuantumCircuit(self.circuit.num_qubits, len(self.ends)).compose(self.circuit)
        whole.measure(self.ends, range(len(self.ends)))
        return whole

    def to_record(self) -> dict[str, Any]:
        """Return the circuit as a dictionary for JSON, with each gate's name, qubits and angles.

        Its "ends" lists the chip's qubit from which each wire is read.
        """
        gates = [[gate.name, list(qubits), list(map(float, gate.params))] for gate, qubits in steps(self.circuit)]
        return {"ends": list(self.ends), "gates": gates}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], target: Target) -> "Routed":
        """Return the circuit that `to_record` gave as `record`."""
        circuit = QuantumCircuit(target.num_qubits)
        for name, qubits, angles in record["gates"]:
            gate = target.operation_from_name(name).to_mutable()
            gate.params = angles
            circuit.append(gate if angles else target.operation_from_name(name), qubits, copy=False)
        return cls(circuit, tuple(record["ends"]))


def native_target(target: Target, coupling: CouplingMap | None, preferred: Sequence[str], name: str) -> Target:
    """Return `target` with only its one-qubit gates and one two-qubit gate per pair, a `preferred` one if it can."""
    entanglers = sorted((each for each in _ENTANGLERS if each in target), key=lambda each: each not in preferred)
    if not entanglers:
        raise InputError(
            f"{name} has none of the gates {', '.join(_ENTANGLERS)}, the only ones that can be folded and twirled. "
            "Use another backend, or export the circuits with plan.to_openqasm()."
        )
    operations = {each: target.operation_from_name(each) for each in target}
    singles = [each for each, x in operations.items() if isinstance(x, QiskitGate) and x.num_qubits == 1]
    native = Target(num_qubits=coupling.size() if coupling else target.num_qubits)
    joined: set[frozenset[int] | None] = set()  # None stands for every pair
    for each in [*singles, *entanglers, "measure"]:
        places = dict(target[each])
        if coupling:  # a simulator's target may have more qubits and connections than its coupling map
            allowed = coupling.get_edges() if each in entanglers else [(qubit,) for qubit in range(coupling.size())]
            places = {place: places.get(place) for place in allowed if place in places or None in places}
        if each in entanglers:
            places = {x: rate for x, rate in places.items() if joined.isdisjoint([None, x and frozenset(x)])}
            joined.update(place and frozenset(place) for place in places)
        if places:
            native.add_instruction(operations[each], places, name=each)
    return native


def _with_one_entangler(target: Target) -> Target:
    """Return `target` as if its first two-qubit gate joined every pair. Qiskit cannot always route for a mixture."""
    entanglers = [name for name in target if name in _ENTANGLERS]
    if len(entanglers) == 1:
        return target
    uniform = Target(num_qubits=target.num_qubits)
    for name in (each for each in target if each not in entanglers[1:]):
        places = {
            x: rate for each in (entanglers if name in entanglers else [name]) for x, rate in target[each].items()
        }
        uniform.add_instruction(target.operation_from_name(name), places, name=name)
    return uniform


def _gates_only(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit's gates alone, with no measurement and no record of its layout."""
    found = QuantumCircuit(circuit.num_qubits)
    for gate, qubits in steps(circuit):
        found.append(gate, qubits, copy=False)
    return found


class Router:
    """A callable that routes circuits for one chip.

    Circuits with the same CNOTs get the same qubits and the same SWAPs, so that their noise is alike. The transpiler's
    seeds are fixed, so that a plan, its cost and its run agree on the circuits.
    """

    def __init__(self, target: Target, noise: StatedNoise, layout: Sequence[int] | None) -> None:
        self._target, self._noise, self._layout = target, noise, layout
        self._uniform = _with_one_entangler(target)
        self._choices: dict[tuple[object, ...], tuple[list[int] | None, int]] = {}

    def __call__(self, gates: Sequence[Gate], qubits: int) -> Routed:
        """Route lowered gates that act on the wires 0 … qubits−1."""
        circuit = qasm2.loads(to_openqasm(gates, qubits))
        skeleton = qubits, *(tuple(gate.wires) for gate in gates if gate.name == "CNOT")
        if skeleton not in self._choices:
            self._choices[skeleton] = self._choice(circuit)
        whole = self._native(self._transpiled(circuit, *self._choices[skeleton]))
        ends = {step.clbits[0]: whole.find_bit(step.qubits[0]).index for step in whole.data if step.name == "measure"}
        return Routed(_gates_only(whole), tuple(ends[bit] for bit in whole.clbits))

    def layer(self, like: Routed, name: str) -> Routed:
        """Return a circuit of one gate of that `name` on each qubit that `like` measures."""
        gates = like.emptied().circuit
        getattr(gates, name)(like.ends)
        native = self._transpiled(gates, list(range(gates.num_qubits)), 0)
        return like._replace(circuit=_gates_only(native))

    def _choice(self, circuit: QuantumCircuit) -> tuple[list[int] | None, int]:
        """Return the initial layout and transpiler seed that route `circuit` with the fewest expected gate errors.

        A few seeds are tried, and a layout that the user gave is kept. If all qubits are connected, nothing is
        searched.
        """
        layout = None if self._layout is None else list(self._layout)[: circuit.num_qubits]
        if self._target.build_coupling_map() is None:
            return layout, 0
        seeds = range(max(1, min(_TRIES, _GATES_TRIED // circuit.size())))
        if layout is None:
            best = min((self._transpiled(circuit, None, seed) for seed in seeds), key=self._cost)
            layout = best.layout.initial_index_layout(filter_ancillas=True)
        return layout, min(seeds, key=lambda seed: self._cost(self._transpiled(circuit, layout, seed)))

    def _cost(self, circuit: QuantumCircuit) -> tuple[float, int]:
        # Rounded, so that a tie is not decided by the order of a sum.
        return round(self._noise.faults(self._native(circuit)), 9), circuit.num_nonlocal_gates()

    def _native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return a circuit that was routed for one two-qubit gate, with each pair's own gate in its place."""
        if self._uniform is self._target:
            return circuit
        translator = BasisTranslator(SessionEquivalenceLibrary, None, self._target)
        return PassManager([translator, Optimize1qGatesDecomposition(target=self._target)]).run(circuit)

    def _transpiled(self, circuit: QuantumCircuit, layout: list[int] | None, seed: int) -> QuantumCircuit:
        try:
            with subnormals.kept():
                level = 1 if subnormals.are_flushed() else 2  # level 1 rewrites no blocks, and leaves more gates
                return transpile(
                    circuit, target=self._uniform, initial_layout=layout, optimization_level=level, seed_transpiler=seed
                )
        except TranspilerError as error:
            cause = one_line(str(error)[:300])
            raise InputError(f"Qiskit cannot fit the circuit to this backend ({cause}). Use another.") from error
