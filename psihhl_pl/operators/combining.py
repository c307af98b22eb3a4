"""Block encodings from others: multiples, sums, products, adjoints and Kronecker products (arXiv:1806.01838)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qp

from ..gates.arithmetic import and_of, divide, flip_if, pattern_of
from ..gates.operation import Gate, Wire
from ..gates.preparation import inverse, prepare
from ..gates.registers import scratch_used, to_digits
from ..tools.inputs import qubits_for
from ..tools.queuing import unrecorded
from .encoding import Encoding, EncodingWires, no_gates

Shape: TypeAlias = tuple[int, int]


def identity(shift: complex = 1.0) -> Encoding:
    """Return the encoding of `shift` times the identity, which takes no gates."""
    return Encoding(0.0, 0, 0, no_gates, shift=shift)


def scaled(encoding: Encoding, factor: complex) -> Encoding:
    phase = float(np.angle(factor))

    def gates(place: EncodingWires) -> list[Gate]:
        if not place.control:
            return [*encoding.gates(place), qp.GlobalPhase(-phase, wires=place.system[0])]
        return [
            *encoding.gates(place),
            qp.Z(place.control) if abs(phase) == np.pi else qp.PhaseShift(phase, place.control),
        ]

    low, high = sorted(complex(factor).real * limit for limit in encoding.limits)
    return replace(
        encoding,
        exact_limits=(low, high) if encoding.exact_limits and not complex(factor).imag else None,
        normalisation=encoding.normalisation * abs(factor),
        gates=gates if phase else encoding.gates,
        shift=encoding.shift * factor,
        self_inverse=encoding.self_inverse and not complex(factor).imag,
    )


def adjoint(encoding: Encoding) -> Encoding:
    gates = encoding.gates if encoding.self_inverse else lambda place: inverse(encoding.gates(place))
    return replace(encoding, gates=gates, shift=np.conj(encoding.shift))


def summed(terms: Sequence[Encoding]) -> Encoding:
    """Return the block encoding of the sum of the encoded `terms`, as a linear combination of unitaries.

    Their multiples of the identity are added up as the result's `shift`, which takes no gates.
    """
    shift, parts = sum(term.shift for term in terms), [term for term in terms if term.normalisation]
    if not parts:
        return identity(shift)
    low, high = (math.fsum(term.limits[side] for term in terms) for side in (0, 1))
    found = parts[0] if len(parts) == 1 else _selected([_in_place(part) for part in parts])
    return replace(found, shift=shift, exact_limits=(low, high))


def unshifted(encoding: Encoding) -> Encoding:
    """Return an encoding of the same operator with a `shift` of 0, by moving that multiple of I into the block."""
    if not encoding.shift:
        return encoding
    own = scaled(Encoding(1.0, 0, 0, no_gates), encoding.shift)
    if not encoding.normalisation:
        return own
    return replace(_selected([own, encoding]), basis=encoding.basis, padding_wires=encoding.padding_wires)


def multiplied(left: Encoding, right: Encoding, shapes: tuple[Shape, Shape]) -> Encoding:
    """Return the encoding of the product `left`·`right`, whose factors have those `shapes`."""
    if not (left.normalisation and right.normalisation):
        other, factor = (right, left.shift) if right.normalisation else (left, right.shift)
        return scaled(other, factor) if factor else identity(0.0)
    left, right = _in_place(unshifted(left)), _in_place(unshifted(right))
    widths = [qubits_for(max(shape)) for shape in shapes]
    extra = max(widths) - qubits_for(max(shapes[0][0], shapes[1][1]))  # where the inner side is the longest

    def gates(place: EncodingWires) -> list[Gate]:
        ancillas, system = place.ancillas[extra:], [*place.ancillas[:extra], *place.system]
        return [
            *right.within(ancillas, place.scratch, system[-widths[1] :], place.control),
            *left.within(ancillas[right.ancillas :], place.scratch, system[-widths[0] :], place.control),
        ]

    ancillas, scratch = extra + left.ancillas + right.ancillas, max(left.scratch, right.scratch)
    return Encoding(left.normalisation * right.normalisation, ancillas, scratch, gates, self_inverse=False)


class Factor(NamedTuple):
    """The `gates` of a block encoding of G. Its block is where the wires `zeros` are 0, and it leaves `clean` at 0."""

    gates: list[Gate]
    zeros: list[Wire]
    clean: list[Wire]


def gram(
    factor: Callable[[list[Wire], list[Wire], list[Wire]], Factor], normalisation: float, ancillas: int, qubits: int
) -> Encoding:
    """Return a block encoding of G†G whose range of eigenvalues starts at 0, so that its quantum walk takes √κ steps.

    `factor(ancillas, scratch, system)` gives a unitary U that block-encodes G/√normalisation, on that many `ancillas`
    and system `qubits`. With Π the projector on that block, U†(2Π − I)U is its own inverse, and block-encodes
    2·G†G/normalisation − I.
    """

    def gates(place: EncodingWires) -> list[Gate]:
        unitary, zeros, clean = factor(place.ancillas, place.scratch, place.system)
        if not zeros:
            return []
        # Only the reflection needs the control. It gives −1 on the block, and then −1 everywhere.
        last, pattern = zeros[-1], dict.fromkeys(place.control, 1) | dict.fromkeys(zeros[:-1], 0)
        turn = [qp.X(last), qp.Hadamard(last)]
        sign = qp.Z(place.control) if place.control else qp.GlobalPhase(np.pi, wires=last)
        return [*unitary, *turn, *flip_if(pattern, last, clean), *turn[::-1], sign, *inverse(unitary)]

    with unrecorded():
        own, system = list(range(ancillas)), list(range(ancillas, ancillas + qubits))
        scratch = scratch_used(lambda plenty: gates(EncodingWires(list(own), plenty, list(system), ["control"])))
    return Encoding(normalisation / 2, ancillas, scratch, gates, shift=normalisation / 2)


def with_own_adjoint(encoding: Encoding, shape: Shape) -> Encoding:
    """Return the encoding of G†G, from that of a G of that `shape`."""
    if not encoding.normalisation:
        return identity(abs(encoding.shift) ** 2)
    inner, columns = _in_place(unshifted(encoding)), qubits_for(shape[1])
    extra = qubits_for(max(shape)) - columns  # where G has more rows than columns

    def factor(ancillas: list[Wire], scratch: list[Wire], system: list[Wire]) -> Factor:
        return Factor(
            inner.within(ancillas[extra:], scratch, [*ancillas[:extra], *system], []), ancillas[extra:], scratch
        )

    return gram(factor, inner.normalisation**2, extra + inner.ancillas, columns)


def kronecker(first: Encoding, second: Encoding, shapes: tuple[Shape, Shape]) -> Encoding:
    """Return the encoding of the Kronecker product of two factors that have those `shapes`.

    Each factor has wires of its own. Unless the second's sides fill its wires, a division splits the index between
    them.
    """
    high, low = (qubits_for(max(shape)) for shape in shapes)
    first, second = on_wires(first, slice(high)), on_wires(second, slice(high, None))
    both = multiplied(first, second, ((2 ** (high + low),) * 2,) * 2)
    both = replace(both, self_inverse=first.self_inverse and second.self_inverse)
    rows, columns = shapes[1]
    extra = high + low - qubits_for(max(shapes[0][0] * rows, shapes[0][1] * columns))
    if not both.normalisation:
        return both
    if rows == columns:
        return in_digits(both, [(columns, low)], extra)

    def gates(place: EncodingWires) -> list[Gate]:
        before, after = (divide(side, place.system, low, place.scratch) for side in (columns, rows))
        # The two divisions differ, so they do not cancel where the control is 0.
        before, after = (
            [gate for x in each for gate in flip_if(dict.fromkeys([*place.control, *x.wires[:-1]], 1), x.wires[-1])]
            for each in (before, after[::-1])
        )
        return [*before, *both.within(*place), *after]

    return _in_place(
        replace(both, scratch=max(both.scratch, low - 1), gates=gates, padding_wires=extra, self_inverse=False)
    )


def on_wires(encoding: Encoding, part: slice) -> Encoding:
    """Return the encoding as it acts on the wires `part` of a wider system register."""
    inner = _in_place(encoding)
    return replace(inner, gates=lambda place: inner.gates(place._replace(system=place.system[part])))


def in_digits(encoding: Encoding, digits: Sequence[tuple[int, int]], extra: int) -> Encoding:
    """Return an encoding that takes a flat index, from an `encoding` that takes its index as separate digits.

    `digits` holds the base and the number of wires of each digit but the first. The digits take `extra` more wires than
    the flat index does.
    """

    def basis(place: EncodingWires) -> list[Gate]:
        return to_digits(digits, place.system, place.scratch)

    scratch = max([encoding.scratch, *(width - 1 for base, width in digits if base != 2**width)])
    return replace(encoding, scratch=scratch, basis=basis, padding_wires=extra)


def hermitian_part(encoding: Encoding) -> Encoding:
    """Return a self-inverse encoding of (A + A†)/2. Unless A's is self-inverse already, it runs A's gates twice."""
    if encoding.self_inverse:
        return replace(encoding, shift=complex(encoding.shift).real)

    def gates(place: EncodingWires) -> list[Gate]:
        way, *ancillas = place.ancillas
        return [qp.Hadamard(way), *_either_way(encoding, way, place._replace(ancillas=ancillas)), qp.Hadamard(way)]

    return replace(
        encoding,
        ancillas=encoding.ancillas + 1,
        scratch=encoding.scratch + 1,
        gates=gates,
        shift=complex(encoding.shift).real,
        self_inverse=True,
    )


def dilation(encoding: Encoding) -> Encoding:
    """Return the encoding of [[0, A], [A†, 0]], which takes one more wire before the system's."""
    inner = _in_place(unshifted(encoding))

    def gates(place: EncodingWires) -> list[Gate]:
        return _either_way(inner, place.system[0], place._replace(system=place.system[1:]))

    return Encoding(inner.normalisation, inner.ancillas, inner.scratch + 1, gates)


def _either_way(encoding: Encoding, way: Wire, place: EncodingWires) -> list[Gate]:
    """Return gates that apply the encoding's unitary if the wire `way` is 1 and its inverse if not, then flip `way`.

    `place` holds the encoding's ancilla, scratch, system and control wires.
    """
    forwards, backwards = _only_if(encoding, {way: 1}, place), _only_if(adjoint(encoding), {way: 0}, place)
    return [*forwards, *backwards, *flip_if(dict.fromkeys(place.control, 1), way)]


def _only_if(encoding: Encoding, pattern: dict[Wire, int], place: EncodingWires) -> list[Gate]:
    """Return the encoding's gates on the wires `place`, controlled on `place.control` and on the bits in `pattern`.

    If there are several controls, their AND is computed on the first scratch wire and uncomputed afterwards.
    """
    (met, *scratch), pattern = place.scratch, pattern | dict.fromkeys(place.control, 1)
    if len(pattern) == 1:
        [(met, bit)] = pattern.items()
        test = [] if bit else [qp.X(met)]
    else:
        test = and_of(pattern, met, scratch, place.system)
    return [*test, *encoding.within(place.ancillas, scratch, place.system, [met]), *test]


def _one_of_two(low: Encoding, high: Encoding, pattern: dict[Wire, int], bit: Wire, place: EncodingWires) -> list[Gate]:
    """Return gates that apply the block encoding `low` if the wire `bit` is 0, and `high` if it is 1.

    Both act on the wires `place`, only where its control is 1 and the other wires of `pattern` match. They share one
    AND of those conditions, on the first scratch wire.
    """
    met, *scratch = place.scratch
    shared = {wire: value for wire, value in pattern.items() if wire != bit} | dict.fromkeys(place.control, 1)
    return [
        *and_of(shared | {bit: 0}, met, scratch, place.system),
        *low.within(place.ancillas, scratch, place.system, [met]),
        *flip_if(shared, met, scratch, place.system),
        *high.within(place.ancillas, scratch, place.system, [met]),
        *and_of(shared | {bit: 1}, met, scratch, place.system),
    ]


def _selected(parts: Sequence[Encoding]) -> Encoding:
    """Return the encoding of the sum of the parts' blocks, by PREPARE and SELECT. The parts share their ancillas."""
    bits, weights = qubits_for(len(parts)), np.array([part.normalisation for part in parts])

    def gates(place: EncodingWires) -> list[Gate]:
        index, rest = place.ancillas[:bits], place._replace(ancillas=place.ancillas[bits:])
        spread = prepare(np.sqrt(np.pad(weights / weights.sum(), (0, 2**bits - len(parts)))), index)
        select = []
        for j in range(0, len(parts), 2):
            pattern = pattern_of(j, index)
            if j + 1 < len(parts) and (place.control or bits > 1):
                select += _one_of_two(parts[j], parts[j + 1], pattern, index[-1], rest)
            else:
                for bit, part in enumerate(parts[j : j + 2]):
                    select += _only_if(part, pattern | {index[-1]: bit}, rest)
        return [*spread, *select, *inverse(spread)]

    ancillas, scratch = bits + max(part.ancillas for part in parts), 1 + max(part.scratch for part in parts)
    return Encoding(float(weights.sum()), ancillas, scratch, gates, self_inverse=all(x.self_inverse for x in parts))


def _in_place(encoding: Encoding) -> Encoding:
    """Return an equal block encoding that needs no change of basis around it, since each query makes and undoes it.

    The extra system wires that the other basis needs become ancillas.
    """
    if encoding.basis is no_gates and not encoding.padding_wires:
        return encoding

    def gates(place: EncodingWires) -> list[Gate]:
        own, padding = place.ancillas[: encoding.ancillas], place.ancillas[encoding.ancillas :]
        place = place._replace(ancillas=own, system=[*padding, *place.system])
        change = encoding.basis(place)
        return [*change, *encoding.gates(place), *inverse(change)]

    return replace(
        encoding, ancillas=encoding.ancillas + encoding.padding_wires, gates=gates, basis=no_gates, padding_wires=0
    )
