"""Zero-noise extrapolation: its fit, its circuits, its split and its interval."""

import jax
import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from noise_models import CHAIN, noise_interval, noisy, runs
from oracle import covers, random_matrix
from qiskit import qasm2, transpile

import psihhl_pl as ph
from psihhl_pl.methods.extrapolation import at_zero, richardson_weights
from psihhl_pl.tools.arrays import in_float64

pytestmark = pytest.mark.filterwarnings("ignore:the (error bar covers shot noise|clock is too coarse)")

OVERLAP, CLOCK = ph.Overlap(), ph.Clock(4)
SMALL, COARSE = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], [1, 0.3]), ph.TextbookClock(2)
RANDOM = ph.LinearSystem(random_matrix(np.random.default_rng(0), "definite", 2, kappa=3), [1, -0.6])


@settings(max_examples=20)
@given(st.sampled_from([(1, 3, 5), (1, 3, 7), (1, 3, 5, 7)]), st.floats(-1, 1), st.floats(0.3, 1), st.floats(0.05, 1.1))
def test_the_fit_finds_an_exponential(scales, limit, size, rate):
    limit, size, scales = np.array([limit / 100, 0.01]), np.array([size, size / 2]), np.array(scales)
    moments = limit + np.outer(np.exp(-rate * scales), size)
    found = in_float64(at_zero, scales, richardson_weights(scales), limit, moments)
    np.testing.assert_allclose(found, limit + size, atol=1e-4)


def test_without_decay_the_fit_is_richardsons_to_first_order():
    scales, moments = np.array([1, 3, 5]), np.tile([0.3, 0.5], (3, 1))
    slopes = in_float64(jax.jacfwd(at_zero, 3), scales, richardson_weights(scales), np.zeros(2), moments)
    np.testing.assert_allclose(slopes, np.einsum("i,ab->aib", [15 / 8, -5 / 4, 3 / 8], np.eye(2)), atol=1e-12)


@pytest.mark.parametrize(
    ("system", "method", "rate", "kind"),
    [
        (CHAIN, ph.PsiHHL(), 3e-3, "each"),
        (CHAIN, ph.Spectral(), 1e-3, "each"),
        (RANDOM, ph.HHL(readout="uncompute"), 1e-3, "pair"),
        (RANDOM, ph.HHL(), 3e-3, "damping"),
    ],
)
def test_a_fifth_of_the_error_is_left_at_most_and_intervals_cover_it(system, method, rate, kind):
    ideal, raw = (ph.estimate(system, OVERLAP, method, clock=CLOCK, device=d) for d in ("model", noisy(rate, kind)))
    exact, *sampled = runs(system, OVERLAP, ph.Mitigated(method), CLOCK, noisy(rate, kind), 10**6, 20)
    assert abs(exact.value - ideal.value) < abs(raw.value - ideal.value) / 5
    low, high = np.transpose([noise_interval(result, ideal) for result in sampled])
    assert np.mean((low <= ideal.value) & (ideal.value <= high)) >= 0.9
    assert np.mean(high - low) / 2 < abs(raw.value - ideal.value)
    assert np.std([result.value for result in sampled]) == pytest.approx(sampled[0].stderr, rel=0.5)
    assert all(result.reliable and "not errors of readout" in result.notes[-1] for result in sampled)


def test_a_vector_is_mitigated_entry_by_entry():
    options, x = {"clock": COARSE, "device": noisy(3e-3)}, np.linalg.solve(SMALL.A, SMALL.b)
    raw, mitigated = (ph.solve(SMALL.A, SMALL.b, method=m, **options) for m in (ph.HHL(), ph.Mitigated(ph.HHL())))
    assert np.linalg.norm(mitigated.value - x) < np.linalg.norm(raw.value - x) / 5
    assert covers(mitigated, x).all()


@pytest.mark.parametrize(
    ("rate", "kind", "shots"), [(0.1, "each", 10**6), (0.75, "each", None), (0.1, "damping", 10**6)]
)
@pytest.mark.filterwarnings("ignore:too few shots", "ignore:the bias bound")
def test_strong_noise_is_not_reliable(rate, kind, shots):
    options = {"clock": CLOCK, "device": noisy(rate, kind), "shots": shots, "seed": 0}
    with pytest.warns(ph.PsiHHLWarning, match="too strong to extrapolate"):
        result = ph.estimate(RANDOM, OVERLAP, ph.Mitigated(ph.HHL()), **options)
    assert not result.reliable


@pytest.mark.parametrize("rate", [0.1, 0.3])
@pytest.mark.parametrize("method", [ph.HHL(readout="uncompute"), ph.PsiHHL(), ph.Spectral()])
@pytest.mark.filterwarnings("ignore:too few shots", "ignore:the bias bound")
def test_strong_damping_is_never_reliable_whatever_its_trend(method, rate):
    options = {"clock": CLOCK, "device": noisy(rate, "damping"), "shots": 10**6, "seed": 0}
    with pytest.warns(ph.PsiHHLWarning, match="too strong to extrapolate"):
        assert not ph.estimate(CHAIN, OVERLAP, ph.Mitigated(method), **options).reliable


def test_scales_between_the_odd_numbers_fold_some_of_the_gates():
    method, options = ph.Mitigated(ph.HHL(), (1, 1.5, 2)), {"clock": CLOCK, "device": noisy(1e-3, "pair")}
    cnots = [each.cnots for each in ph.resources(RANDOM, OVERLAP, method, **options).circuits]
    assert cnots == pytest.approx(cnots[0] * np.array(method.scales), abs=1)
    ideal = ph.estimate(RANDOM, OVERLAP, ph.HHL(), clock=CLOCK).value
    raw, mitigated = (ph.estimate(RANDOM, OVERLAP, each, **options) for each in (ph.HHL(), method))
    # The folded gates harm more than the others here, so the fit overshoots, and its bound must say so.
    assert abs(mitigated.value - ideal) < min(abs(raw.value - ideal), mitigated.bias_bound)
    with pytest.raises(ph.InputError, match="too few to fold"):
        ph.estimate(RANDOM, OVERLAP, ph.Mitigated(ph.HHL(), (1, 1.001)), **options)


def test_false_kept_shots_that_outweigh_the_true_ones_are_not_reliable():
    """The value rises to a peak before scale 1, so the three values fall as if from far above the truth."""
    with pytest.warns(ph.PsiHHLWarning, match="kept by mistake"):
        result = ph.estimate(ph.examples.toy(4), OVERLAP, ph.Mitigated(ph.HHL(readout="uncompute")), device=noisy(3e-3))
    assert not result.reliable


def test_a_flat_trend_is_not_trusted_where_few_shots_are_kept():
    """False kept shots make up for the true ones that are lost, so every scale gives about the same wrong value."""
    system, method = ph.LinearSystem(np.diag([0.125, 1]), [0.1, 1]), ph.Mitigated(ph.HHL(readout="uncompute"))
    with pytest.warns(ph.PsiHHLWarning, match="known answers.*kept by mistake"):
        result = ph.estimate(system, OVERLAP, method, clock=ph.TextbookClock(4), device=noisy(5e-3, "damping"))
    assert not result.reliable
    assert not covers(result, system.exact(OVERLAP))


@pytest.mark.parametrize("clock", [3, 5, 8])
def test_shot_noise_is_not_taken_for_the_devices(clock):
    system, method = ph.examples.toy(clock), ph.Mitigated(ph.PsiHHL())
    results = runs(system, OVERLAP, method, ph.TextbookClock(clock), "model", 10**6, 30)
    assert all(result.reliable for result in results)


def test_without_noise_the_variance_is_richardsons_at_the_best_split():
    plain = ph.PsiHHL(0.4, 0.8, (1, 3))
    variances = [float(ph.variance(SMALL, OVERLAP, m, clock=COARSE)) for m in (plain, ph.Mitigated(plain))]
    assert variances[1] == pytest.approx((15 + 10 + 3) ** 2 / 64 * variances[0], rel=1e-5)
    shares = ph.plan(SMALL, OVERLAP, ph.Mitigated(plain), clock=COARSE).shares
    assert shares == pytest.approx(np.kron([15, 10, 3], [1, 3]) / 112)


@pytest.mark.filterwarnings("ignore:the circuits with different numbers of rounds")
def test_it_wraps_an_amplified_method():
    inner = ph.Amplified(ph.HHL(readout="uncompute"), 1)
    raw, mitigated = (
        ph.estimate(SMALL, OVERLAP, method, clock=COARSE, device=noisy(1e-5)) for method in (inner, ph.Mitigated(inner))
    )
    assert abs(mitigated.value - 1.335) < abs(raw.value - 1.335) / 5
    assert covers(ph.estimate(SMALL, OVERLAP, ph.Mitigated(inner), clock=COARSE, shots=10**5, seed=0), 1.335, 0.999)


def test_the_split_over_the_scales_is_near_the_best():
    options, method = {"clock": COARSE, "device": noisy(0.01)}, ph.Mitigated(ph.HHL())
    result = ph.estimate(SMALL, OVERLAP, method, shots=10**9, seed=0, **options)
    assert result.stderr**2 * 1e9 == pytest.approx(float(ph.variance(SMALL, OVERLAP, method, **options)), rel=0.01)
    steps = ph.plan(SMALL, OVERLAP, method, **options)
    found = [qnode() for qnode in steps.qnodes()]
    assert float(steps.value(found)) == pytest.approx(result.value, abs=4 * result.stderr)
    assert steps.shares == pytest.approx(np.array([15, 10, 3]) / 28)
    # With all but infinite shots at two scales, the third's variance is left. The best split follows their roots.
    spreads = []
    for shots in np.where(np.eye(3), 1e9, 1e15):
        spreads.append(
            steps.estimate([dict(enumerate(np.round(n * p))) for n, p in zip(shots, found, strict=True)]).stderr
        )
    assert sum(spreads) <= result.stderr <= 1.05 * sum(spreads)


def test_folded_circuits_survive_a_transpiler():
    steps = ph.plan(SMALL, OVERLAP, ph.Mitigated(ph.HHL()), clock=COARSE)
    plain = ph.resources(SMALL, OVERLAP, ph.HHL(), clock=COARSE).cnots
    assert [circuit.scale for circuit in steps.circuits] == [1, 3, 5]
    assert ph.resources(SMALL, OVERLAP, ph.Mitigated(ph.HHL()), clock=COARSE).cnots == 5 * plain
    circuits = [qasm2.loads(text, strict=True) for text in steps.to_openqasm()]
    compiled = transpile(circuits, basis_gates=["cx", "rz", "sx", "x"], optimization_level=3, seed_transpiler=0)
    assert [each.count_ops()["cx"] for each in compiled] == [plain, 3 * plain, 5 * plain]


def test_the_qiskit_plugin_with_a_noise_model():
    pytest.importorskip("pennylane_qiskit")
    noise = pytest.importorskip("qiskit_aer.noise")
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.02, 2), "cx")
    options = {"clock": COARSE, "shots": 60_000, "seed": 0}
    options["device"] = qp.device("qiskit.aer", wires=5, noise_model=model, method="density_matrix")
    method = ph.HHL(readout="uncompute")
    raw, mitigated = (ph.estimate(SMALL, OVERLAP, m, **options) for m in (method, ph.Mitigated(method)))
    assert abs(mitigated.value - 1.335) < 3 * mitigated.stderr < abs(raw.value - 1.335)


def test_it_is_differentiated_and_stored_like_any_method(tmp_path):
    system, options = ph.examples.toy(5), {"clock": ph.TextbookClock(5), "device": "model"}
    slope = jax.grad(lambda method: ph.variance(system, OVERLAP, method, **options))
    method = ph.Mitigated(ph.HHL(0.8), [1, 5])
    ends = [float(ph.variance(system, OVERLAP, ph.Mitigated(ph.HHL(g), [1, 5]), **options)) for g in (0.79, 0.81)]
    assert float(slope(method).gamma) == pytest.approx((ends[1] - ends[0]) / 0.02, rel=1e-3)
    best = ph.tune(system, OVERLAP, method, fixed="gamma", **options)
    best.save(tmp_path / "best.json")
    assert ph.Tuning.load(tmp_path / "best.json").method == best.method


@pytest.mark.parametrize(
    "scales", [(1,), (0.5, 1), (3, 5), (1, 5, 3), (1, 1), (1, np.inf), (1, np.nan), 3, "135", range(1, 99, 2), None]
)
def test_bad_scales_are_refused(scales):
    with pytest.raises(ph.InputError, match="scale"):
        ph.Mitigated(ph.HHL(), scales)


@pytest.mark.parametrize("method", [ph.HHL, None, ph.Mitigated(ph.HHL())])
def test_it_wraps_one_plain_method(method):
    with pytest.raises(ph.InputError, match=r"wraps|already"):
        ph.Mitigated(method)
