"""Arithmetic with constants, by Toffoli gates. A number's wires are most significant first.

PennyLane's adders undo their carries by measurements, or work in Fourier rotations, which cost T gates by the thousand.
Every gate here is its own inverse, so a reversed list undoes itself. `clean` wires are taken and left at 0.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import pennylane as qp

from .controlled import AlmostAnd
from .kinds import ONE_END_OF_AND, TOFFOLI
from .operation import Gate, Part, Wire


class And(Part):
    """A Toffoli that writes the AND of its first two wires on a third that is 0, or that clears that AND again.

    Use it in pairs: one finds the target at 0, and the other leaves it at 0. An error-corrected machine clears the
    target by a measurement and Clifford gates (Gidney, arXiv:1709.06648), so `count_toffolis` counts the pair as one
    Toffoli, whichever way round its list runs. Keep both in the same named part of a circuit. Simulators, chips and
    OpenQASM get a plain Toffoli for each.
    """

    num_params = 0

    @staticmethod
    def compute_decomposition(wires: Sequence[Wire]) -> list[Gate]:
        return [qp.Toffoli(wires)]

    def adjoint(self) -> "And":
        return And(wires=self.wires)

    def counted(self, count: Callable[[list[Gate]], Counter[str]]) -> Counter[str]:
        return TOFFOLI + ONE_END_OF_AND


def pattern_of(number: int, wires: Sequence[Wire]) -> dict[Wire, int]:
    """Return the bit that each wire holds when the register holds `number`, with the first wire most significant."""
    return {wire: number >> place & 1 for place, wire in enumerate(reversed(wires))}


def flip_if(
    pattern: Mapping[Wire, int], target: Wire, clean: Sequence[Wire] = (), idle: Sequence[Wire] = ()
) -> list[Gate]:
    """Return gates that flip the `target` in the basis states that match `pattern`.

    With k controls it takes k − 1 Toffolis if there are k − 2 clean wires. With fewer it borrows `idle` ones, and
    takes about four times as many.
    """
    controls, flips = list(pattern), [qp.X(wire) for wire, bit in pattern.items() if not bit]
    if len(controls) <= 2:
        gate = (qp.X, qp.CNOT, qp.Toffoli)[len(controls)]([*controls, target])
    else:
        kind = "zeroed" if len(clean) >= len(controls) - 2 else "borrowed"
        work = [*clean, *idle][: len(controls) - 2]
        gate = qp.MultiControlledX([*controls, target], work_wires=work, work_wire_type=kind)
    return [*flips, gate, *flips]


def and_of(
    pattern: Mapping[Wire, int], target: Wire, clean: Sequence[Wire] = (), idle: Sequence[Wire] = ()
) -> list[Gate]:
    """Return gates that flip `target` where the wires match `pattern`, for a target that is 0 before or after them.

    Use them in pairs, to compute and uncompute an AND. `clean` work wires are 0, and `idle` ones may hold anything.
    """
    if len(pattern) != 2:
        return flip_if(pattern, target, clean, idle)
    flips = [qp.X(wire) for wire, bit in pattern.items() if not bit]
    return [*flips, And(wires=[*pattern, target]), *flips]


def gathered(
    zeros: Sequence[Wire], ones: Sequence[Wire], clean: Sequence[Wire]
) -> tuple[list[Gate], list[Wire], list[Wire]]:
    """Return gates that compute a test of many wires into `clean` ones, and the zeros and ones still to be tested.

    The test is that the wires `zeros` are all 0 and the wires `ones` are all 1. The reversed gates undo the
    computation, if those wires have only served as controls in between. With a clean wire for each control but one,
    it takes one Toffoli for each control, and with fewer it takes up to two. A test of two wires is left as it is.
    """
    pattern, free, gates = dict.fromkeys(zeros, 0) | dict.fromkeys(ones, 1), list(clean), list[Gate]()
    while free and len(pattern) > (1 if gates else 2):
        size = min(max(len(pattern) - len(free) + 1, 2), len(free) + 1)
        group, target = {wire: pattern.pop(wire) for wire in list(pattern)[:size]}, free.pop()
        flips = [qp.X(wire) for wire, bit in group.items() if not bit]
        gates += [*flips, AlmostAnd(wires=[*group, target]), *flips] if size == 2 else flip_if(group, target, free)
        pattern[target] = 1
    return gates, [wire for wire, bit in pattern.items() if not bit], [wire for wire, bit in pattern.items() if bit]


def increment(number: Sequence[Wire], clean: Sequence[Wire], control: Sequence[Wire] = ()) -> list[Gate]:
    """Return gates that add 1 to the register `number`, modulo its range, if every `control` is 1.

    On n wires, the controls included, it takes n − 2 Toffolis and n − 3 clean wires.
    """
    if not number:
        return []
    bits = [*control, *reversed(number)]  # a control acts as a low bit that is never flipped
    top, carries = len(bits) - 1, [bits[0], *clean]  # carry j is the AND of bits 0 to j
    ands = {j: And(wires=[carries[j - 1], bits[j], carries[j]]) for j in range(1, top - 1)}
    gates: list[Gate] = list(ands.values())
    if top:
        gates += flip_if({carries[max(top - 2, 0)]: 1, bits[top - 1]: 1}, bits[top])
    for j in reversed(range(1, top)):
        if j in ands:
            gates.append(ands[j])
        if j >= len(control):
            gates.append(qp.CNOT([carries[j - 1], bits[j]]))
    return gates if control else [*gates, qp.X(bits[0])]


def add(amount: int, number: Sequence[Wire], clean: Sequence[Wire], control: Sequence[Wire] = ()) -> list[Gate]:
    """Return gates that add the integer `amount` to the register `number`, modulo its range, if every `control` is 1.

    They add or subtract as few powers of two as possible. The `clean` work wires start and end at 0.
    """
    gates = []
    for end in range(len(number), 0, -1):
        if amount % 2:
            digit, step = 2 - amount % 4, increment(number[:end], clean, control)
            gates += step if digit > 0 else step[::-1]
            amount -= digit
        amount //= 2
    return gates


def flip_from(
    least: int, number: Sequence[Wire], target: Wire, clean: Sequence[Wire], control: Sequence[Wire]
) -> list[Gate]:
    """Return gates that flip `target` if the register `number` holds `least` or more, and every `control` is 1.

    On n wires, that is exactly when adding 2^n − `least` gives a carry.
    """
    rest = 2 ** len(number) - least
    return [*add(rest, [target, *number], clean, control), *add(-rest, number, clean, control)]


def divide(divisor: int, number: Sequence[Wire], width: int, clean: Sequence[Wire]) -> list[Gate]:
    """Return gates that divide the register `number` by `divisor` in place, by long division.

    The remainder ends on the last `width` wires, and the quotient on the wires before them, where it must fit. The
    gates need `width` − 1 clean wires.
    """
    gates, rest = [], 2**width - divisor
    for first in range(len(number) - width if rest else 0):
        digit, *remainder = number[first : first + width + 1]
        gates += [
            *add(rest, [digit, *remainder], clean),
            qp.X(digit),
            *add(-rest, remainder, clean, [digit]),
            qp.X(digit),
        ]
    return gates


def exchange_with_zero(other: int, number: Sequence[Wire], clean: Sequence[Wire], control: Wire) -> list[Gate]:
    """Return gates that swap the basis states 0 and `other` of the register `number` if the wire `control` is 1.

    The `clean` work wires start and end at 0.
    """
    pivot, *ones = (wire for wire, bit in pattern_of(other, number).items() if bit)
    near = [qp.CNOT([pivot, wire]) for wire in ones]
    return [*near, *flip_if({control: 1} | {wire: 0 for wire in number if wire != pivot}, pivot, clean), *near]
