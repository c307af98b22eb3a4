"""OpenQASM out, and counts and probabilities in."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import qasm2

from psihhl_pl import InputError
from psihhl_pl.backends.devices.outcomes import check_probabilities, read_counts
from psihhl_pl.gates.qasm import to_openqasm


@given(st.floats(allow_nan=False, allow_infinity=False) | st.integers(-12, 20).map(lambda power: 10.0**power))
def test_every_angle_passes_the_strict_parser_unchanged(angle):
    circuit = qasm2.loads(to_openqasm([qp.RY(angle, 1), qp.Barrier([0, 1]), qp.CNOT([1, 0])], 2), strict=True)
    assert [step.name for step in circuit.data] == ["ry", "barrier", "cx", "measure", "measure"]
    assert circuit.data[0].params == [angle]


@pytest.mark.parametrize(
    "key", ["00110", "00 110", "0x6", "0X06", "0b110", 6, np.int64(6), (0, 0, 1, 1, 0), tuple(np.int8([0, 0, 1, 1, 0]))]
)
def test_every_kind_of_key(key):
    assert read_counts({key: 3.0}, 5, False, "counts") == {"00110": 3}
    assert read_counts({key: 3, "0 0110": 1}, 5, True, "counts") == {"01100": 4}


@pytest.mark.parametrize(
    "key", ["0110", "0x20", "0x", "6", 32, -1, 6.0, True, None, (0, 1), (0, 0, 2, 1, 0), "1" * 999]
)
def test_a_key_that_is_no_outcome_is_refused(key):
    with pytest.raises(InputError, match="has 5 wires") as caught:
        read_counts({key: 3}, 5, False, "counts")
    assert len(str(caught.value)) < 200


@pytest.mark.parametrize(
    ("found", "message"), [([0.5, 0.4], "sum to 1"), ([1.5, -0.5], "negative"), ([np.nan, 1], "finite"), ([1j], "real")]
)
def test_only_small_negative_probabilities_pass(found, message):
    check_probabilities([1.001, -0.001])
    with pytest.raises(InputError, match=message):
        check_probabilities(found)
