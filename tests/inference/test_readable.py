"""Results as numbers, as text and as tables."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psihhl_pl as ph
from psihhl_pl.tools.display import to_error, upper_bound

SYSTEM = ph.LinearSystem([[2, 1], [1, 3]], [1, 2])


@pytest.fixture(scope="module")
def result():
    found = ph.estimate(SYSTEM, ph.Overlap(), ph.HHL(), shots=10**4, seed=0, device="model")
    return replace(found, value=1.23456789, stderr=0.012345, bias_bound=1.01e-4)


def test_an_estimate_stands_for_its_value(result):
    assert (float(result), complex(result), f"{result:.2f}", f"{result}") == (
        1.23456789,
        1.23456789,
        "1.23",
        str(result),
    )
    turned, vector = replace(result, value=1 + 2j), replace(result, value=np.array([0.25, 1 / 3]))
    assert (complex(turned), f"{turned:.1f}", f"{vector:.2f}") == (1 + 2j, "1.0+2.0j", "[0.25 0.33]")
    for other, message in (turned, "complex"), (vector, "array"):
        with pytest.raises(TypeError, match=message):
            float(other)


def test_the_text_has_the_digits_that_the_error_allows(result):
    assert repr(result) == "<Estimate 1.235 ± 0.012 (bias ≤ 0.00011; 10,000 shots)>"
    assert "not reliable" in repr(replace(result, reliable=False))
    assert len(repr(replace(result, value=np.ones(1000), stderr=np.full(1000, 0.1)))) < 120


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.floats(-10, 10), st.floats(1e-8, 100), st.integers(-200, 200))
def test_rounding_loses_little_of_the_error(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    assert abs(float(to_error(value, error)) - value) <= 0.06 * error
    assert error * (1 - 1e-11) <= float(upper_bound(error)) <= 1.11 * error


def test_the_tables_keep_text_as_text(result):
    table = replace(result, device="<b>&", route="gates", notes=("<script>",))._repr_html_()
    assert "1.235 ± 0.012" in table and "&lt;b&gt;&amp;" in table and "<script>" not in table
    tuning = ph.tune(SYSTEM, ph.Overlap(), ph.HHL(0.123456789), fixed=["gamma"], device="model")
    for text in repr(tuning), tuning._repr_html_():
        assert "gamma=0.12346," in text and f"{tuning.variance:.4g}" in text
    cost = ph.resources(SYSTEM, ph.Overlap(), ph.HHL())
    table = replace(cost, name="<i>")._repr_html_()
    assert f"<th>shots</th><td>{cost.shots:,}</td>" in table and "&lt;i&gt;" in table
