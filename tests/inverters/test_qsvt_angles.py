import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.chebyshev import chebval

from psihhl_pl.inverters.qsvt.angles import phases_of, realised
from psihhl_pl.inverters.qsvt.polynomial import InversePolynomial


@settings(max_examples=25)
@given(st.floats(1, 200), st.floats(-9, -0.31))
def test_the_angles_make_a_polynomial_within_its_error_of_the_inverse(kappa, exponent):
    polynomial = InversePolynomial.within(1 / kappa, 10**exponent)
    x = np.geomspace(1 / kappa, 1, 50) * (-1) ** np.arange(50)
    found = realised(phases_of(polynomial), x)
    assert polynomial.error <= 10**exponent
    np.testing.assert_allclose(found * kappa * x / polynomial.gain, 1, atol=polynomial.error + 1e-11, rtol=0)
    np.testing.assert_allclose(found, polynomial(x), rtol=1e-11)
    assert np.abs(polynomial(np.linspace(-1, 1, 4001))).max() < 0.951


def test_the_closed_form_is_the_chebyshev_polynomial():
    polynomial, x = InversePolynomial(0.2, 9), np.linspace(-1, 1, 40)
    top, bottom = (chebval((1.04 - 2 * at**2) / 0.96, [0] * 9 + [1]) for at in (x, 0))
    np.testing.assert_allclose(polynomial(x), polynomial.gain * 0.2 * (1 - top / bottom) / x, atol=1e-12)
    assert polynomial(np.zeros(1)) == 0


def test_the_product_in_pairs_is_the_product_in_turn():
    phases, x = np.random.default_rng(0).normal(size=45), np.linspace(-1, 1, 1100)
    sine = np.sqrt(1 - x**2)
    reflection, product = np.moveaxis([[x, sine], [sine, -x]], -1, 0), np.eye(2)
    for i, phase in enumerate(np.r_[phases, phases[::-1]]):
        product = np.diag(np.exp([1j * phase, -1j * phase])) @ (reflection @ product if i else product)
    np.testing.assert_allclose(realised(phases, x), product[:, 0, 0].imag, atol=1e-12)


def test_angles_for_a_kappa_of_4096():
    polynomial, x = InversePolynomial.within(1 / 4096, 5e-4), np.geomspace(1 / 4096, 1, 30)
    assert polynomial.degree < 10 * 4096
    assert realised(phases_of(polynomial), x) * 4096 * x / polynomial.gain == pytest.approx(np.ones(30), abs=5.001e-4)
