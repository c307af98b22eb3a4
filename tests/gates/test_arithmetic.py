"""Adders against Python's integers, and the promise that lets a measurement undo each AND."""

import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph
from psihhl_pl.gates.arithmetic import And, add, flip_if, increment, pattern_of
from psihhl_pl.gates.kinds import count_t_gates, count_toffolis
from psihhl_pl.gates.lowering import gate_counts
from psihhl_pl.inverters.queries import step_of_walk
from psihhl_pl.problem.system import embedding_of


def run(gates, bits):
    """Follow one basis state, and check that every `And` either finds its target at 0 or leaves it there."""
    bits, written = dict(bits), set()
    for gate in gates:
        *controls, target = gate.wires
        before = bits[target]
        bits[target] ^= all(bits[wire] for wire in controls)
        if isinstance(gate, And):
            assert not (bits[target] if target in written else before)
            written ^= {target}
    assert not written
    return bits


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(1, 7), st.integers(0, 127), st.integers(-200, 200), st.lists(st.integers(0, 1), max_size=3))
def test_adding_a_constant_and_undoing_it(width, value, amount, switches):
    number, control = list(range(width)), {f"control {i}": bit for i, bit in enumerate(switches)}
    clean = {f"clean {i}": 0 for i in range(width + len(control) - 3)}
    gates, start = add(amount, number, list(clean), list(control)), pattern_of(value, number) | control | clean
    end = run(gates, start)
    assert end == start | pattern_of(value + amount * all(switches), number)
    assert run(gates[::-1], end) == start


@pytest.mark.parametrize("width", [3, 4, 20])
def test_an_and_and_its_undoing_count_as_one_toffoli(width):
    wires, clean = range(width), range(width + 1, 2 * width)
    counts = gate_counts(increment(wires, clean))
    assert (count_toffolis(counts), count_t_gates(counts, 1e-9)) == (width - 2, 4 * (width - 2))
    assert count_toffolis(gate_counts(flip_if(dict.fromkeys(wires, 1), width, clean))) == width - 1
    assert (qp.matrix(And(wires=range(3))) == qp.Toffoli.compute_matrix()).all()


@pytest.mark.parametrize(("side", "toffolis"), [(2**20, 43), (2**20 - 1, 83)])
def test_a_step_of_the_walk_on_a_trillion_points(side, toffolis):
    embedding = embedding_of(ph.LinearSystem(ph.operators.Laplacian((side, side))))
    wires = range(1, 1 + embedding.oracle.shifted_encoding.work + embedding.qubits)
    assert count_toffolis(gate_counts(step_of_walk(embedding, 0, wires))) == toffolis
