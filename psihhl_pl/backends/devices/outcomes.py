"""The reading and checking of counts and probabilities that were measured outside the library."""

import numbers
import re
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError
from ...tools.inputs import is_traced, whole_number
from ...tools.limits import MAX_SHOTS
from .choice import is_instance

_MOST_NEGATIVE = 0.1  # the limit on the sum of negative probabilities; mitigation leaves far less than this


def read_counts(counts: Mapping[Any, Any], qubits: int, backwards: bool, name: str) -> dict[str, int]:
    """Check a user's counts, and return the shots of each bitstring with wire 0 leftmost. Errors call them `name`.

    A key is a bitstring, a tuple of bits, or a whole number, also as text with `0x` or `0b`. A number stands for its
    binary digits. Wire 0 is the first digit, or the last if `backwards`, as in Qiskit.
    """
    if not isinstance(counts, Mapping):
        raise InputError(f"{name} are a {type(counts).__name__}. Give a dictionary from bitstrings to shots.")
    merged: Counter[str] = Counter()
    for key, count in counts.items():
        bits = _bits(key, qubits)
        if len(bits) != qubits or set(bits) - {"0", "1"}:
            raise InputError(
                f"{name} hold {_shown(key)}, but the circuit has {qubits} wires. Give strings of {qubits} bits, "
                f"tuples of as many, or numbers below 2**{qubits}."
            )
        if isinstance(count, float | np.floating) and np.isfinite(count) and count % 1:
            raise InputError(
                f"in {name}, {bits} is {count:g}, and not a whole number. Corrected counts have no true error bar, so "
                "give them as they were read, from a plan of ph.Mitigated(method, calibrate=True)."
            )
        merged[bits[::-1] if backwards else bits] += whole_number(count, f"in {name}, {bits}", 0, MAX_SHOTS)
    if not merged.total():
        raise InputError(f"{name} hold no shots. Run every circuit once at least.")
    return dict(merged)


def _bits(key: Any, qubits: int) -> str:
    """Return an outcome's key as a bitstring. An invalid key gives some string other than `qubits` zeros and ones."""
    if isinstance(key, str):
        key = key.replace(" ", "")
        if not re.fullmatch(r"0[xX][0-9a-fA-F]+|0b[01]+", key):
            return key
        key = int(key, 0)
    if isinstance(key, tuple):
        return "".join(str(int(bit)) if bit in (0, 1, "0", "1") else "?" for bit in key)
    return f"{key:0{qubits}b}" if isinstance(key, numbers.Integral) and not isinstance(key, bool) else ""


def _shown(key: Any) -> str:
    return "a huge number" if isinstance(key, int) and key.bit_length() > 1000 else reprlib.repr(key)


def sampler_results(given: Any) -> list[Any] | None:
    """Return each circuit's result if `given` is a Qiskit sampler's job or result, or a list of its results."""
    if is_instance(given, "qiskit.primitives", "BasePrimitiveJob"):
        given = given.result()
    if not (isinstance(given, list | tuple) or is_instance(given, "qiskit.primitives", "PrimitiveResult")):
        return None
    results = list(given)
    return (
        results if results and all(is_instance(x, "qiskit.primitives", "SamplerPubResult") for x in results) else None
    )


def counts_by_place(results: Sequence[Any], plan: str, circuits: int) -> list[Counter[str]]:
    """Return the counts of each of a plan's circuits, in Qiskit's bit order, from a sampler's `results` in any order.

    `plan` is the plan's digest, and `circuits` its number of circuits. Repeats of a circuit are added up. Raise
    InputError if a result is not from this plan, or a circuit has none.
    """
    found: list[Counter[str]] = [Counter() for _ in range(circuits)]
    for result in results:
        metadata = result.metadata.get("circuit_metadata") or {}
        if "psihhl_plan" not in metadata:
            raise InputError(
                "the sampler's result does not say which plan it is of. Run the circuits of plan.to_qiskit() with "
                'their metadata, or give each one\'s counts with bit_order="qiskit".'
            )
        if metadata["psihhl_plan"] != plan or metadata.get("psihhl_place") not in range(circuits):
            raise InputError(
                "the sampler's result is of another plan's circuits. Give it to a plan of the same system, quantity, "
                "method, clock and backend."
            )
        found[metadata["psihhl_place"]].update(result.data.c.get_counts())
    if missing := [str(place) for place, counts in enumerate(found) if not counts]:
        raise InputError(f"the sampler's result lacks the plan's circuits {', '.join(missing):.80}. Run them all.")
    return found


def check_probabilities(found: Any) -> None:
    """Raise an error unless the probabilities are real, finite and sum to 1. Traced ones are not checked.

    Small negative probabilities, such as mitigation leaves, are allowed.
    """
    if is_traced(found):
        return
    found = np.asarray(found)
    if found.dtype.kind not in "biuf" or not np.isfinite(found).all():
        raise InputError("a circuit's probabilities are not all real and finite. Give the result of qp.probs.")
    if not abs(found.sum() - 1) < 1e-4:
        raise InputError(
            f"a circuit's probabilities do not sum to 1, but to {found.sum():.6g}. Give all outcomes, the discarded "
            "ones too."
        )
    if (negative := found[found < 0].sum()) < -_MOST_NEGATIVE:
        raise InputError(
            f"a circuit's negative probabilities add up to {negative:.3g}, too much for an error of mitigation. "
            "Give the result of qp.probs."
        )
