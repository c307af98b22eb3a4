"""Amplitude estimation's statistics, against brute force and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from psihhl_pl.methods.amplified.ladder import (
    AnglePosterior,
    angle_variance,
    enough_shots,
    factors,
    likeliest_angle,
    rungs,
)

quick = settings(max_examples=30, deadline=None, derandomize=True)


def sampled(rounds, angle, shots, rng):
    hits = rng.binomial(shots, np.sin(factors(rounds) * angle) ** 2)
    return hits, AnglePosterior(rounds, hits / shots, np.full(len(hits), shots))


@quick
@given(st.integers(0, 10**9))
def test_rungs_rise_from_none_to_all_the_rounds(rounds):
    found = rungs(rounds)
    assert (found[0], found[-1]) == (0, rounds)
    assert (np.diff(found) > 0).all()
    assert len(found) <= 4 + 3 * np.log(2 * rounds + 1)


@quick
@given(st.integers(0, 10**5), st.floats(0, np.pi / 2) | st.sampled_from([1e-12, np.pi / 6, np.pi / 4, np.pi / 3]))
def test_exact_probabilities_give_the_angle(rounds, angle):
    found = AnglePosterior(rounds, np.sin(factors(rounds) * angle) ** 2)
    assert np.sin(found.angle) == pytest.approx(np.sin(angle), rel=1e-9, abs=1e-15)


@quick
@given(st.integers(1, 40), st.floats(0, np.pi / 2), st.integers(1, 20))
def test_the_maximum_is_the_global_one(rounds, angle, shots):
    hits, found = sampled(rounds, angle, shots, np.random.default_rng(0))
    angles = np.r_[found.angle, np.linspace(0, np.pi / 2, 5001)]
    likelihoods = binom.logpmf(hits, shots, np.sin(angles[:, None] * factors(rounds)) ** 2).sum(axis=1)
    assert likelihoods[0] > likelihoods.max() - 0.02  # two summits nearer in height than this may be confused


# The last is beside a turning point, where the wanted shots alone give more than twice the error.
@pytest.mark.parametrize(("rounds", "angle", "wanted"), [(64, 0.0098, 500), (64, 1.2, 50), (1, 0.54, 1000)])
def test_enough_shots_keep_the_variances_promise(rounds, angle, wanted):
    rng, each = np.random.default_rng(1), int(enough_shots(rounds, [angle], [1], wanted) / len(rungs(rounds)))
    runs = [sampled(rounds, angle, each, rng)[1] for _ in range(200)]
    error = np.sqrt(np.mean([(run.angle - angle) ** 2 for run in runs]))
    assert 0.8 * np.sqrt(angle_variance(rounds) / each / len(rungs(rounds))) < error
    assert error < 1.25 * np.sqrt(angle_variance(rounds) / wanted)
    assert np.mean([run.certain for run in runs]) > 0.85


def test_a_doubtful_branch_shows():
    # One round turns both 20° and 40° to the same probability, and the shallow rung is between the two.
    found = AnglePosterior(1, np.array([0.25, 0.75]), np.array([4, 400]))
    draws = np.degrees(found.draws(1000, np.random.default_rng(0)))
    assert min(np.mean(abs(draws - 20) < 2), np.mean(abs(draws - 40) < 2)) > 0.3
    assert not found.certain
    assert found.stderr > np.radians(10)


def test_rungs_that_fade_as_under_noise_do_not_agree():
    ideal = np.sin(factors(16) * 0.3) ** 2
    shots = np.full(len(ideal), 1000)
    assert AnglePosterior(16, ideal, shots).consistent
    assert not AnglePosterior(16, ideal * 0.99 ** factors(16), shots).consistent


@pytest.mark.parametrize("angle", [0.3, np.pi / 6])  # at π/6 a rung is at its turning point
def test_derivatives_of_any_order(angle):
    def cubed(theta):
        return likeliest_angle(8, jnp.sin(factors(8) * theta) ** 2) ** 3

    with jax.enable_x64(True):
        found = jax.jit(lambda t: (jax.grad(cubed)(t), jax.grad(jax.grad(cubed))(t)))(angle)
    assert found == pytest.approx((3 * angle**2, 6 * angle), rel=1e-7)


def test_the_gradient_at_sampled_frequencies():
    frequencies, step = sampled(4, 0.3, 100, np.random.default_rng(2))[0] / 100, np.linspace(-1, 1, 5) * 1e-6
    with jax.enable_x64(True):
        slope = jax.jvp(lambda f: likeliest_angle(4, f), (frequencies,), (step,))[1]
    ahead, behind = (AnglePosterior(4, frequencies + side * step).angle for side in (1, -1))
    assert slope == pytest.approx((ahead - behind) / 2, rel=1e-5)
