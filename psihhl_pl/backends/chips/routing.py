"""A circuit in a chip's own gates, on good qubits of it. It is the best of several tries by Qiskit's transpiler."""

from collections.abc import Sequence
from typing import NamedTuple

from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.circuit import Gate as QiskitGate
from qiskit.transpiler import CouplingMap, Target, TranspilerError

from ...errors import InputError, one_line
from ...gates.operation import Gate
from ...gates.qasm import to_openqasm
from . import subnormals
from .noise import Qubits, StatedNoise, steps

_ENTANGLERS = ("cx", "ecr", "cz")  # each is its own inverse, and Qiskit can twirl it
_TRIES = 12  # the best of these has about a sixth fewer gates than the first, and more tries gain little
_GATES_TRIED = 20_000  # over all tries, which then take seconds


class Routed(NamedTuple):
    """A `circuit` over the chip's qubits with no measurement. Wire i is to be read from qubit `ends[i]`."""

    circuit: QuantumCircuit
    ends: Qubits

    @property
    def entanglers(self) -> int:
        return self.circuit.num_nonlocal_gates()

    @property
    def qubits(self) -> list[int]:
        """All that it uses."""
        return sorted({*self.ends, *(qubit for _, qubits in steps(self.circuit) for qubit in qubits)})

    def emptied(self) -> "Routed":
        return self._replace(circuit=self.circuit.copy_empty_like())

    def measured(self) -> QuantumCircuit:
        """With wire i in bit i of the register `c`."""
        whole = QuantumCircuit(self.circuit.num_qubits, len(self.ends)).compose(self.circuit)
        whole.measure(self.ends, range(len(self.ends)))
        return whole


def native_target(target: Target, coupling: CouplingMap | None, preferred: Sequence[str], name: str) -> Target:
    """`target` with its one-qubit gates and one two-qubit gate, a `preferred` one if there is any."""
    entanglers = sorted((each for each in _ENTANGLERS if each in target), key=lambda each: each not in preferred)
    if not entanglers:
        raise InputError(
            f"{name} has none of the gates {', '.join(_ENTANGLERS)}, the only ones that can be folded and twirled. "
            "Use another backend, or export the circuits with plan.to_openqasm()."
        )
    operations = {each: target.operation_from_name(each) for each in target}
    singles = [each for each, x in operations.items() if isinstance(x, QiskitGate) and x.num_qubits == 1]
    native = Target(num_qubits=coupling.size() if coupling else target.num_qubits)
    for each in [*singles, entanglers[0], "measure"]:
        places = dict(target[each])
        if coupling:  # a simulator's target may have more qubits and connections than its coupling map
            allowed = coupling.get_edges() if each == entanglers[0] else [(qubit,) for qubit in range(coupling.size())]
            places = {place: places.get(place) for place in allowed if place in places or None in places}
        native.add_instruction(operations[each], places, name=each)
    return native


def _bare(circuit: QuantumCircuit) -> QuantumCircuit:
    """Its gates alone, with no measurement and no record of its layout."""
    found = QuantumCircuit(circuit.num_qubits)
    for gate, qubits in steps(circuit):
        found.append(gate, qubits, copy=False)
    return found


class Router:
    """Circuits with the same CNOTs get the same qubits and the same SWAPs, so that their noise is alike.

    Its seeds are fixed, so that a plan, its cost and its run agree on the circuits.
    """

    def __init__(self, target: Target, noise: StatedNoise, layout: Sequence[int] | None) -> None:
        self._target, self._noise, self._layout = target, noise, layout
        self._choices: dict[tuple[object, ...], tuple[list[int] | None, int]] = {}

    def __call__(self, gates: Sequence[Gate], qubits: int) -> Routed:
        """For lowered gates on the wires 0 … qubits−1."""
        circuit = qasm2.loads(to_openqasm(gates, qubits))
        skeleton = qubits, *(tuple(gate.wires) for gate in gates if gate.name == "CNOT")
        if skeleton not in self._choices:
            self._choices[skeleton] = self._choice(circuit)
        whole = self._transpiled(circuit, *self._choices[skeleton])
        ends = {step.clbits[0]: whole.find_bit(step.qubits[0]).index for step in whole.data if step.name == "measure"}
        return Routed(_bare(whole), tuple(ends[bit] for bit in whole.clbits))

    def layer(self, like: Routed, name: str) -> Routed:
        """Only the gate of that name, on each qubit that `like` reads."""
        gates = like.emptied().circuit
        getattr(gates, name)(like.ends)
        native = self._transpiled(gates, list(range(gates.num_qubits)), 0)
        return like._replace(circuit=_bare(native))

    def _choice(self, circuit: QuantumCircuit) -> tuple[list[int] | None, int]:
        """The qubits to start on, and then the seed of the SWAPs, that give the fewest faults."""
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
        return round(self._noise.faults(circuit), 9), circuit.num_nonlocal_gates()

    def _transpiled(self, circuit: QuantumCircuit, layout: list[int] | None, seed: int) -> QuantumCircuit:
        try:
            with subnormals.kept():
                level = 1 if subnormals.are_flushed() else 2  # level 1 rewrites no blocks, and leaves more gates
                return transpile(
                    circuit, target=self._target, initial_layout=layout, optimization_level=level, seed_transpiler=seed
                )
        except TranspilerError as error:
            cause = one_line(str(error)[:300])
            raise InputError(f"Qiskit cannot fit the circuit to this backend ({cause}). Use another.") from error
