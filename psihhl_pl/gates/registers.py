"""Gates that compare, add and control whole registers. A number's wires are most significant first.

Several of these return the gates that compute something on `clean` wires, which the same gates in reverse clear again.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pennylane as qp

from .arithmetic import And, and_of, divide, flip_if
from .operation import Gate, Wire


def split(wires: Iterable[Wire], widths: Sequence[int]) -> list[list[Wire]]:
    """Divide wires, in order, into registers of those widths."""
    each = iter(wires)
    return [[next(each) for _ in range(width)] for width in widths]


def conjunction(pattern: Mapping[Wire, int], clean: Sequence[Wire]) -> tuple[list[Gate], Wire]:
    """Return gates that test for `pattern`, and the wire on which they leave 1 exactly if the wires match it."""
    (first, *rest), flips = pattern, [qp.X(wire) for wire, bit in pattern.items() if not bit]
    results = [first, *clean[: len(rest)]]
    return [*flips, *(And(wires=[results[j], wire, results[j + 1]]) for j, wire in enumerate(rest))], results[-1]


def flip_at_least(least: int, number: Sequence[Wire], targets: Sequence[Wire], clean: Sequence[Wire]) -> list[Gate]:
    """Return gates that flip the `targets` if the register `number` holds `least` or more.

    They take at most one Toffoli and one clean wire for each bit.
    """
    if not 0 < least < 2 ** len(number):
        return [qp.X(target) for target in targets if least <= 0]
    lowest, bits = (least & -least).bit_length() - 1, list(reversed(number))
    # The bits so far are at least the constant's where `wire` reads `reading`.
    wire, reading, chain = bits[lowest], 1, []
    for place, spare in zip(range(lowest + 1, len(bits)), clean, strict=False):
        needed = least >> place & 1
        chain += and_of({bits[place]: needed, wire: reading if needed else 1 - reading}, spare)
        wire, reading = spare, needed
    return [*chain, *(gate for target in targets for gate in flip_if({wire: reading}, target)), *chain[::-1]]


def add_register(addend: Sequence[Wire], carry: Wire, number: Sequence[Wire], clean: Sequence[Wire]) -> list[Gate]:
    """Return gates that add the register `addend` and the bit `carry` to the register `number`.

    The addend must be no wider than the number. Each bit takes one Toffoli and one clean wire (arXiv:1709.06648).
    """
    bits, carries = list(reversed(number)), [carry, *clean]
    terms = [[wire] for wire in reversed(addend)] + [[]] * (len(number) - len(addend))
    forwards, backwards = [], list[Gate]()
    for bit, term, into, out in zip(bits[:-1], terms, carries, carries[1:], strict=False):
        if term:
            majority = [qp.CNOT([into, *term]), And(wires=[*term, bit, out]), qp.CNOT([into, out])]
            forwards += [qp.CNOT([into, bit]), *majority]
            backwards = [*majority[::-1], qp.CNOT([*term, bit]), *backwards]
        else:
            forwards.append(And(wires=[into, bit, out]))
            backwards = [forwards[-1], qp.CNOT([into, bit]), *backwards]
    return [*forwards, *(qp.CNOT([wire, bits[-1]]) for wire in (*terms[-1], carries[len(bits) - 1])), *backwards]


def to_unary(number: Sequence[Wire], unary: Sequence[Wire]) -> list[Gate]:
    """Return gates that write the register `number` in unary: its value k sets the first k wires of `unary` to 1.

    Those wires must start at 0, and k must not exceed their count. Each of them takes one Toffoli.
    """
    gates, bits = [], list(reversed(number))
    for count in sorted(range(1, len(unary) + 1), key=lambda count: -(count & -count)):
        # The number is at least `count` if it is at least `above`, or lies from `below` up to that with this bit set.
        step, target = count & -count, unary[count - 1]
        bit, below, above = bits[step.bit_length() - 1], count - step, list(unary[count + step - 1 : count + step])
        if below:
            between = [qp.CNOT([wire, unary[below - 1]]) for wire in above]
            gates += [*between, And(wires=[bit, unary[below - 1], target]), *between]
        else:
            gates += and_of({bit: 1} | dict.fromkeys(above, 0), target)
        gates += [qp.CNOT([wire, target]) for wire in above]
    return gates


def to_digits(digits: Sequence[tuple[int, int]], number: Sequence[Wire], clean: Sequence[Wire]) -> list[Gate]:
    """Return gates that convert the register `number` to mixed-radix digits, in place.

    `digits` holds the base and the number of wires of each digit but the most significant.
    """
    gates = []
    for base, width in reversed(digits):
        gates += divide(base, number, width, clean)
        number = number[:-width]
    return gates


def controlled(gates: Sequence[Gate], control: Sequence[Wire], spare: Wire = None) -> list[Gate]:
    """Return the gates controlled on `control`, a list of no wire or one. `spare` is a clean wire they do not use."""
    return [each for gate in gates for each in _controlled(gate, control[0], spare)] if control else list(gates)


def _controlled(gate: Gate, control: Wire, spare: Wire) -> list[Gate]:
    if isinstance(gate, And):  # A pair of ANDs needs no control: it cancels if the gates between do not act.
        return [gate]
    if isinstance(gate, qp.ops.Adjoint):
        return [qp.adjoint(each) for each in reversed(_controlled(gate.base, control, spare))]
    if isinstance(gate, qp.GlobalPhase):
        return [qp.PhaseShift(-gate.data[0], control)]
    if isinstance(gate, qp.SelectPauliRot):
        angles, (*selectors, target) = gate.data[0], gate.wires
        axis = gate.hyperparameters["rot_axis"]
        return [qp.SelectPauliRot(np.r_[0 * angles, angles], [control, *selectors], target, axis)]
    if isinstance(gate, qp.X | qp.CNOT | qp.Toffoli | qp.MultiControlledX):
        *controls, target = gate.wires
        return flip_if(dict.fromkeys([control, *controls], 1), target, [spare, *getattr(gate, "work_wires", ())])
    if isinstance(gate, qp.CH):
        both = And(wires=[control, gate.wires[0], spare])
        return [both, qp.CH([spare, gate.wires[1]]), both]
    return [qp.ctrl(gate, control)]


def scratch_used(build: Callable[[list[Wire]], Sequence[Gate]]) -> int:
    """Return how many scratch wires `build(scratch)` needs, by giving it very many and finding the last one used."""
    plenty = [f"scratch {index}" for index in range(1000)]
    used = {wire for gate in build(list(plenty)) for wire in (*gate.wires, *getattr(gate, "work_wires", ()))}
    return max((index + 1 for index, wire in enumerate(plenty) if wire in used), default=0)
