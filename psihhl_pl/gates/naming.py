"""Names for the parts of a circuit, by which its costs are broken down.

A name changes nothing that runs. Give it to a list of gates with `named`, or to every gate of a `Part`'s class as its
`part_name`. An operator's gates carry the operator's name already. Where names are nested, a part is known by the
outermost and the innermost, as in "queries of A: Laplacian(8)".
"""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable

import pennylane as qp

from .operation import Gate

PREPARATION = "preparation of b"
QUERIES = "queries of A"
BASIS = "change of basis"
REFLECTIONS = "reflections"
PHASES = "polynomial's phases"
MIXING = "mixing of the signals"
READOUT = "readout"
_UNNAMED = "other gates"

# Beside the total of each kind of gate, a count holds those of each part under "outermost␀innermost␀kind".
_SEPARATOR = "\0"


def named(name: str, gates: Iterable[Gate]) -> list[Gate]:
    """Return copies of the gates that are counted under this name. It survives `qp.adjoint`, but not `qp.ctrl`."""
    gates = list(gates)
    copies = {key: copy.copy(gate) for key, gate in {id(gate): gate for gate in gates}.items()}
    for gate in copies.values():
        vars(gate)["_part_names"] = (*vars(gate).get("_part_names", ()), name)
    return [copies[id(gate)] for gate in gates]


def names_of(gate: Gate) -> tuple[str, ...]:
    """Return the names that a gate is counted under, innermost first."""
    given = vars(gate).get("_part_names", ())
    if isinstance(gate, qp.ops.Adjoint):
        return (*names_of(gate.base), *given)
    own = getattr(gate, "part_name", "")
    return (own, *given) if own else given


def under(name: str, counts: Counter[str]) -> Counter[str]:
    """Return the same counts, with all their gates inside a part of that name."""
    name = name.replace(_SEPARATOR, " ")
    found = Counter({kind: count for kind, count in counts.items() if _SEPARATOR not in kind})
    for (_, innermost), own in _split(counts).items():
        for kind, count in own.items():
            found[_SEPARATOR.join([name, innermost or name, kind])] += count
    return found


def by_part(counts: Counter[str]) -> dict[str, Counter[str]]:
    """Split a circuit's gate `counts` by the named part of the circuit that holds the gates. They sum to the totals."""
    parts: dict[str, Counter[str]] = defaultdict(Counter)
    for names, own in _split(counts).items():
        parts[": ".join(dict.fromkeys(names)) or _UNNAMED].update(own)
    return dict(parts)


def _split(counts: Counter[str]) -> dict[tuple[str, str], Counter[str]]:
    """Return the counts by outermost and innermost name. Both names are empty for gates in no named part."""
    parts: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
    unnamed: Counter[str] = Counter()
    for key, count in counts.items():
        *names, kind = key.split(_SEPARATOR)
        unnamed[kind] += -count if names else count
        if names:
            parts[names[0], names[1]][kind] = count
    return {**parts, ("", ""): +unnamed} if +unnamed else parts
