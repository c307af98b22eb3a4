"""Arithmetic with constants, by Toffoli gates. A number's wires are most significant first.

PennyLane's adders undo their carries by measurements, or work in Fourier rotations, which cost T gates by the thousand.
Every gate here is its own inverse, so a reversed list undoes itself. `clean` wires are taken and left at 0.
"""

from collections.abc import Mapping, Sequence

import pennylane as qp

from .operation import Gate, Wire


def pattern_of(number: int, wires: Sequence[Wire]) -> dict[Wire, int]:
    return {wire: number >> place & 1 for place, wire in enumerate(reversed(wires))}


def flip_if(
    pattern: Mapping[Wire, int], target: Wire, clean: Sequence[Wire] = (), idle: Sequence[Wire] = ()
) -> list[Gate]:
    """X on `target` where the wires hold that pattern. With too few clean wires it borrows `idle` ones."""
    controls, flips = list(pattern), [qp.X(wire) for wire, bit in pattern.items() if not bit]
    if len(controls) <= 2:
        gate = (qp.X, qp.CNOT, qp.Toffoli)[len(controls)]([*controls, target])
    else:
        kind = "zeroed" if len(clean) >= len(controls) - 2 else "borrowed"
        work = [*clean, *idle][: len(controls) - 2]
        gate = qp.MultiControlledX([*controls, target], work_wires=work, work_wire_type=kind)
    return [*flips, gate, *flips]


def increment(number: Sequence[Wire], clean: Sequence[Wire], control: Sequence[Wire] = ()) -> list[Gate]:
    """Add 1, dropping the last carry. It takes a clean wire for each of the number's and the control, less two."""
    bits = [*control, *reversed(number)]  # a control acts as a lowest bit that is never flipped
    carries = [bits[0], *clean]  # carry j is the AND of bits 0 to j
    ands = [qp.Toffoli([carries[j - 1], bits[j], carries[j]]) for j in range(1, len(bits) - 1)]
    gates = list(ands)
    for j in reversed(range(1, len(bits))):
        gates.append(qp.CNOT([carries[j - 1], bits[j]]))
        if j > 1:
            gates.append(ands[j - 2])
    return gates if control else [*gates, qp.X(bits[0])]


def add(amount: int, number: Sequence[Wire], clean: Sequence[Wire], control: Sequence[Wire] = ()) -> list[Gate]:
    """Add any whole `amount`, as the fewest powers of two with either sign."""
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
    """X on `target` if the number is `least` or more, which is when adding the rest of its range carries."""
    rest = 2 ** len(number) - least
    return [*add(rest, [target, *number], clean, control), *add(-rest, number, clean, control)]


def divide(divisor: int, number: Sequence[Wire], width: int, clean: Sequence[Wire]) -> list[Gate]:
    """In place, by long division: the remainder on the last `width` wires, and the quotient before them.

    The quotient must fit there. It takes `width` − 1 clean wires.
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
    """Swap the basis states 0 and `other`, where the control is 1."""
    pivot, *ones = (wire for wire, bit in pattern_of(other, number).items() if bit)
    near = [qp.CNOT([pivot, wire]) for wire in ones]
    return [*near, *flip_if({control: 1} | {wire: 0 for wire in number if wire != pivot}, pivot, clean), *near]
