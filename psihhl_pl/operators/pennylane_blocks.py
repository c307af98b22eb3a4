"""What PennyLane's block encodings do to the matrix that they are given: they divide it, and may fill it up."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pennylane as qp

from ..errors import InputError
from ..gates.operation import Gate, Wire
from ..tools.inputs import qubits_for

_TEMPLATES = qp.BlockEncode, qp.FABLE, qp.PrepSelPrep, qp.Qubitization
_REMEDY = "Give normalisation=, and the operator is that number times the gates' block."


def as_written(
    gates: Sequence[Gate], work: list[Wire], system: list[Wire]
) -> tuple[Sequence[Gate], float, tuple[int, int] | None]:
    """Undo the rescaling and filling that PennyLane's block-encoding templates among the `gates` apply to a matrix.

    Return gates on the `work` and `system` wires, the factor by which their block is smaller than the user's matrix,
    and the matrix's shape if it had to be padded with zeros, or else None.

    Raises:
        InputError: if a template has changed its matrix, and the other gates or the wires hide what is meant.
    """
    factors, normalisation = list(_factors(gates)), 1.0
    for index, (factor, inverted) in enumerate(factors):
        others = [other for place, (other, _) in enumerate(factors) if place != index]
        for template in _templates(factor):
            own_work, divisor, filled = _template_layout(template)
            if divisor == 1 and not filled:
                continue
            alone = not any(set(other.wires) & set(own_work) for other in others)
            if template is not factor or not alone or set(own_work) != set(template.wires) & set(work):
                change = "filled its matrix up" if filled else f"divided its matrix by {divisor:.6g}"
                raise InputError(
                    f"qp.{template.name} has {change}, and with these gates and work wires it is not clear which "
                    f"matrix you mean. {_REMEDY}"
                )
            if filled:
                in_order = own_work and list(template.wires) == own_work + system
                return _padded(template, inverted, divisor, alone=bool(in_order and not others))
            normalisation *= divisor
    return gates, normalisation, None


def _padded(
    template: qp.BlockEncode, inverted: bool, divisor: float, alone: bool
) -> tuple[list[Gate], float, tuple[int, int]]:
    """Rebuild a `qp.BlockEncode` with its matrix padded by zeros, where PennyLane would fill in other entries.

    Return the gates, the normalisation `divisor` and the shape before padding. With `inverted`, the matrix's adjoint is
    used. It raises InputError unless the template is `alone`: the only gate, with its wires in order.
    """
    matrix = np.asarray(template.data[0]).conj().T if inverted else np.asarray(template.data[0])
    (rows, columns), size = matrix.shape, 2 ** qubits_for(max(matrix.shape))
    if not alone:
        raise InputError(
            f"qp.BlockEncode has filled its {rows}×{columns} matrix up with other entries, and they mix with the other "
            f"gates or wires. Pad the matrix with zeros to {size}×{size}. Or: {_REMEDY}"
        )
    padded = np.pad(matrix, [(0, size - rows), (0, size - columns)])
    return [qp.BlockEncode(padded, template.wires)], divisor, (rows, columns)


def _template_layout(template: Gate) -> tuple[list[Wire], float, bool]:
    """Return a PennyLane block encoding's work wires, its normalisation, and whether it pads with nonzeros."""
    wires, settings = template.wires.tolist(), template.hyperparameters
    if isinstance(template, qp.BlockEncode):
        rows, columns, _ = settings["subspace"]
        width = qubits_for(max(rows, columns))
        return wires[:-width], max(float(settings["norm"]), 1.0), (rows, columns) != (2**width, 2**width)
    if isinstance(template, qp.FABLE):
        return wires[: len(wires) // 2 + 1], 2.0 ** (len(wires) // 2), False
    coefficients = settings["lcu" if isinstance(template, qp.PrepSelPrep) else "hamiltonian"].terms()[0]
    return settings["control"].tolist(), math.fsum(map(abs, coefficients)), False


def _factors(gates: Iterable[Gate], inverted: bool = False) -> Iterator[tuple[Gate, bool]]:
    """Take products and adjoints apart. Yield each factor that is no identity, and whether it is inverted."""
    for gate in gates:
        if isinstance(gate, qp.ops.Adjoint):
            yield from _factors([gate.base], not inverted)
        elif isinstance(gate, qp.ops.Prod):
            yield from _factors(gate.operands, inverted)
        elif not isinstance(gate, qp.Identity | qp.Barrier):
            yield gate, inverted


def _templates(gate: Gate) -> Iterator[Gate]:
    """Yield PennyLane's block encodings within a gate, at any depth."""
    if isinstance(gate, _TEMPLATES):
        yield gate
        return
    for inner in getattr(gate, "operands", None) or gate.hyperparameters.values():
        if isinstance(inner, qp.operation.Operator):
            yield from _templates(inner)
