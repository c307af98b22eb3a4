"""Writing circuits as OpenQASM 2 that a strict parser accepts."""

from collections.abc import Iterable

from .operation import Gate

_NAMES = {
    "Adjoint(T)": "tdg",
    "Barrier": "barrier",
    "CNOT": "cx",
    "Hadamard": "h",
    "PauliX": "x",
    "PauliY": "y",
    "PauliZ": "z",
    "PhaseShift": "u1",
    "RX": "rx",
    "RY": "ry",
    "RZ": "rz",
    "S": "s",
    "T": "t",
}


def to_openqasm(gates: Iterable[Gate], qubits: int) -> str:
    """Return lowered gates on wires 0 … qubits−1 as OpenQASM 2, where wire `i` is `q[i]`, measured into `c[i]`.

    `qp.to_openqasm` drops barriers, and writes 1e-05 where the standard demands a decimal point.
    """
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', f"qreg q[{qubits}];", f"creg c[{qubits}];"]
    for gate in gates:
        angle = f"({_real(float(gate.data[0]))})" if gate.data else ""
        lines.append(f"{_NAMES[gate.name]}{angle} {','.join(f'q[{wire}]' for wire in gate.wires) or 'q'};")
    lines += [f"measure q[{wire}] -> c[{wire}];" for wire in range(qubits)]
    return "\n".join(lines) + "\n"


def _real(number: float) -> str:
    """Return the number as text with a decimal point, which OpenQASM 2 requires."""
    text = repr(number)
    return text if "." in text else text.replace("e", ".0e")
