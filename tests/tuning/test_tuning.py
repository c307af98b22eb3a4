import json

import jax
import numpy as np
import optax
import pennylane as qp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import REFERENCE, random_matrix, stage_variances

import psihhl_pl as ph

OVERLAP, TOY, CLOCK = ph.Overlap(), ph.examples.toy(5), ph.TextbookClock(5)
FAST = {"clock": CLOCK, "device": "model"}


@pytest.mark.parametrize(
    "optimizer",
    [optax.adam(0.1), optax.sgd(0.05), optax.lbfgs(), optax.lookahead(optax.adam(0.1), 3, 0.8)],
    ids=["adam", "sgd", "lbfgs", "lookahead"],
)
def test_any_optimizer(optimizer):
    best = ph.tune(TOY, OVERLAP, ph.PsiHHL(), optimizer=optimizer, steps=80, **FAST)
    assert best.variance / 1.24013**2 == pytest.approx(50.23, rel=0.01)


def test_an_optimizer_that_needs_more_is_told_what_it_gets():
    needy = optax.GradientTransformationExtraArgs(lambda x: (), lambda g, state, x, *, hessian, **_: (g, state))
    with pytest.raises(ph.InputError, match=r"cannot take a step.*hessian"):
        ph.tune(TOY, OVERLAP, ph.PsiHHL(), optimizer=needy, **FAST)


def test_history_and_convergence_are_honest():
    best = ph.tune(TOY, OVERLAP, ph.PsiHHL(), optimizer=optax.sgd(1e-9), steps=12, **FAST)
    assert not best.converged
    assert [len(values) for values in best.history.values()] == [13] * 3
    assert best.history["variance"][0] == pytest.approx(84.22 * 1.24013**2, rel=1e-3)
    assert best.variance <= best.history["variance"].min()


@pytest.mark.parametrize("fixed", [("alpha",), ("gamma",), ("split",), ("alpha", "gamma", "split")])
def test_fixed_settings_stay(fixed):
    start = ph.PsiHHL(1.0, 0.8, (0.4, 0.6))
    best = ph.tune(TOY, OVERLAP, start, fixed=fixed, **FAST)
    for name in "alpha", "gamma", "split":
        assert (getattr(best.method, name) == getattr(start, name)) == (name in fixed)
    assert best.variance == pytest.approx(float(ph.variance(TOY, OVERLAP, best)), rel=1e-6)


@pytest.mark.parametrize(("quantity", "readout"), [(OVERLAP, "uncompute"), (OVERLAP, "hadamard"), (ph.Norm(), "auto")])
def test_mixing_gains_nothing_without_the_swap_readout(quantity, readout):
    assert ph.tune(TOY, quantity, ph.PsiHHL(readout=readout), **FAST).method.alpha == 0


def test_one_setting_for_a_family():
    rows = REFERENCE[3], REFERENCE[5]
    systems = [ph.examples.toy(13, row[1]) for row in rows]
    systems[1] = ph.LinearSystem(systems[1].A, 1e6 * systems[1].b)
    best = ph.tune(systems, OVERLAP, ph.PsiHHL(), fixed="gamma", clock=ph.TextbookClock(13), device="model")
    means = (
        np.mean([stage_variances(13, row[1], alpha) for row in rows], axis=0) for alpha in np.linspace(0.1, 1, 200)
    )
    assert best.variance == pytest.approx(min(np.sqrt(mean).sum() ** 2 for mean in means), rel=1e-3)


def test_methods_are_pytrees():
    method = ph.PsiHHL(0.3, 0.9, (0.25, 0.75), "uncompute")
    assert jax.tree.leaves(method) == [0.3, 0.9, 0.25, 0.75]
    assert jax.tree.leaves([ph.HHL(), ph.PsiHHL(1, split="optimal"), ph.Spectral()]) == [1.0, 1.0, 1.0]
    clipped = jax.tree.map(lambda x: -x, method).clip()
    assert (clipped.alpha > 0, clipped.gamma > 0, sum(clipped.split), clipped.readout) == (
        True,
        True,
        1,
        "uncompute",
    )
    with pytest.raises(AttributeError):
        method.alpha = 0.1
    assert (method.clip().alpha, *method.clip().split) == pytest.approx((0.3, 0.25, 0.75))
    assert jax.tree.leaves(ph.Mitigated(ph.Amplified(ph.Filter(norm=2.0), 4))) == [2.0]


@pytest.mark.parametrize("method", [ph.PsiHHL(), ph.Balanced(), ph.HHL(), ph.Spectral()])
@pytest.mark.parametrize("clock", [CLOCK, None])
def test_a_saved_tuning_stands_for_its_method_and_clock(method, clock, tmp_path):
    best = ph.tune(TOY, OVERLAP, method, clock=clock, device="model")
    best.save(tmp_path / "best.json")
    loaded = ph.Tuning.load(tmp_path / "best.json")
    assert (loaded.method, loaded.clock, loaded.variance, loaded.converged) == (
        best.method,
        best.clock,
        best.variance,
        True,
    )
    assert np.array_equal(loaded.history["alpha"], best.history["alpha"])
    assert ph.estimate(TOY, OVERLAP, loaded).clock == best.clock


@pytest.mark.parametrize("method", [ph.QSVT(1e-2), ph.Filter(), ph.Mitigated(ph.Amplified(ph.HHL(), 2), (1, 3, 7))])
def test_new_and_wrapped_methods_are_stored(method, tmp_path):
    best = ph.tune(TOY, OVERLAP, method, steps=0, **FAST)
    best.save(tmp_path / "best.json")
    assert ph.Tuning.load(tmp_path / "best.json").method == best.method


VERSION_1 = {
    "format": "psihhl_pl.tuning",
    "version": 1,
    "method": {"name": "PsiHHL", "alpha": 0.3, "gamma": 0.9, "split": [0.25, 0.75], "readout": "swap"},
    "clock": {"name": "Clock", "qubits": 7, "tolerance": 0.001},
    "variance": 2.0,
    "converged": True,
    "history": {"alpha": [0.3], "gamma": [0.9], "variance": [2.0]},
    "pilot_shots": 100,
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_format_version_1_opens(encoding, tmp_path):
    (tmp_path / "t.json").write_text(json.dumps(VERSION_1), encoding)
    loaded = ph.Tuning.load(tmp_path / "t.json")
    assert (loaded.method, loaded.clock, loaded.pilot_shots) == (
        ph.PsiHHL(0.3, 0.9, (1, 3), "swap"),
        ph.Clock(7),
        100,
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Upgrade"),
        ({"format": "other"}, "holds no tuning"),
        ({"method": {"name": "PsiHHL", "alpha": 0.3}}, "damaged.*gamma"),
        ({"method": {"name": "os.system"}}, "damaged"),
        ({"method": VERSION_1["method"] | {"alpha": 18}}, "radians"),
        ({"converged": "false"}, "damaged"),
        ({"clock": 3}, "damaged"),
        ({"clock": VERSION_1["clock"] | {"qubits": 99}}, "damaged"),
        ({"method": VERSION_1["method"] | {"alpha": [0.1, 0.2]}}, "damaged"),
        *(({"variance": variance}, "damaged") for variance in (10**400, -1, float("nan"), "2", True)),
        *(({"history": VERSION_1["history"] | {"alpha": alpha}}, "damaged") for alpha in ([], [1, 2], [[1]], [None])),
    ],
)
def test_a_damaged_tuning_is_refused(change, message, tmp_path):
    (tmp_path / "t.json").write_text(json.dumps(VERSION_1 | change))
    with pytest.raises(ph.InputError, match=message):
        ph.Tuning.load(tmp_path / "t.json")


def test_compare_finds_the_cheapest_on_toy_13():
    table = ph.compare(ph.examples.toy(13), OVERLAP, clock=ph.TextbookClock(13), device="model")
    shots = {(row.name, row.readout): row.shots for row in reversed(table.rows)}
    least = shots["Spectral", "clock"]
    assert (table.best, least) == (ph.Spectral(), pytest.approx(98.68e4, rel=1e-3))
    assert shots["HHL", "swap"] > 2600 * least
    assert shots["PsiHHL (paper)", "swap"] > 59 * least
    assert shots["HHL", "uncompute"] > 26 * least
    *lines, footnote, _ = repr(table).splitlines()
    plain = [row for row in table if row.name in ("PsiHHL", "Balanced") and row.method.alpha == 0]
    assert len(table) == 15 and len(plain) >= 3
    assert len(lines) == table._repr_html_().count("<tr>") == 1 + len(table) - len(plain)
    assert "α = 0.0°" not in repr(table) and "PsiHHL = HHL, Balanced = HHL" in footnote


def test_compare_leaves_out_what_cannot_answer():
    with pytest.warns(ph.PsiHHLWarning, match="Spectral answers only"):
        assert [row.name for row in ph.compare(TOY, ph.Norm(), [ph.Spectral(), ph.HHL()], **FAST)] == ["HHL"]
    with pytest.raises(ph.InputError, match="Spectral answers only"):
        ph.compare(TOY, ph.Norm(), [ph.Spectral()])


@settings(max_examples=6)
@given(
    st.sampled_from(["definite", "definite", "negative", "indefinite", "general"]),
    st.sampled_from([OVERLAP, OVERLAP, ph.Overlap([1, -2, 1]), ph.Norm(), ph.Solution()]),
    st.integers(0, 2**32),
)
def test_compare_offers_only_right_methods_and_never_loses_to_hhl(kind, quantity, seed):
    rng = np.random.default_rng(seed)
    system = ph.LinearSystem(random_matrix(rng, kind, 3, kappa=rng.uniform(1, 20)), rng.normal(size=3))
    table = ph.compare(system, quantity, device="model")
    for row in table:
        result = ph.estimate(system, quantity, row.method, device="model")
        assert np.linalg.norm(result.value - system.exact(quantity)) <= result.bias_bound
    best, plain = (ph.variance(system, quantity, method, device="model") for method in (table.best, ph.HHL()))
    assert best <= plain * (1 + 1e-6)


@pytest.mark.parametrize("readout", ["swap", "uncompute"])
@pytest.mark.parametrize(
    ("system", "clock"),
    [
        (ph.examples.toy(13, (1, 0.1, 0.1, 0.1)), ph.TextbookClock(13)),
        (ph.LinearSystem(np.diag([1, 1.1])), None),
    ],
)
def test_balanced_refuses_where_it_could_lose_a_sign(system, clock, readout):
    options, truth = {"clock": clock, "device": "model"}, system.exact(OVERLAP)
    for shots in {}, {"shots": 10**6, "seed": 0}, {"rtol": 0.01, "seed": 0}:
        with pytest.raises(ph.InputError, match=r"sign.*hadamard"):
            ph.estimate(system, OVERLAP, ph.Balanced(readout=readout), **options, **shots)
    tuned = [ph.tune(system, OVERLAP, ph.Balanced(readout=readout), fixed=f, **options) for f in ((), "alpha", "gamma")]
    for method in *tuned, ph.Balanced(gamma=0.86, readout=readout), ph.Balanced(readout="hadamard"):
        assert ph.estimate(system, OVERLAP, method, **options).value == pytest.approx(truth, rel=1e-3)


@pytest.mark.parametrize("device", ["model", None, qp.device("lightning.qubit", c_dtype=np.complex64)])
def test_balanced_refuses_where_n_is_exactly_minus_sin_alpha(device):
    for alpha in np.linspace(0.1, 1.4, 14):
        with pytest.raises(ph.InputError, match="sign"):
            ph.estimate(ph.LinearSystem(3 * np.eye(2)), OVERLAP, ph.Balanced(alpha), clock=CLOCK, device=device)


@pytest.mark.parametrize("row", [REFERENCE[i] for i in (2, 3, 5, 6)], ids=lambda row: f"{row[0]}-{row[1][1]}")
def test_a_pilot_finds_the_optimum(row):
    n, b, value, _, _, tuned, _, _ = row
    system, options, ratios = ph.examples.toy(n, b), {"clock": ph.TextbookClock(n), "device": "model"}, []
    for seed in range(10):
        best = ph.tune(system, OVERLAP, ph.PsiHHL(gamma=0.5), pilot_shots=10**5, seed=seed, **options)
        ratios.append(float(ph.variance(system, OVERLAP, best, **options)) / value**2 / tuned)
    assert np.sum(np.array(ratios) < 1.1) >= 9
    result = ph.estimate(system, OVERLAP, best, shots=10**7, seed=0, device="model")
    assert (result.shots, result.total_shots) == (10**7, 10**7 + 10**5)


@pytest.mark.parametrize("start", [ph.HHL(0.5), ph.HHL(0.5, "hadamard")], ids=["swap", "hadamard"])
def test_a_pilot_raises_gamma_unless_it_is_fixed(start):
    for fixed, gamma in ((), 1.0), (["gamma"], 0.5):
        best = ph.tune(TOY, OVERLAP, start, fixed=fixed, pilot_shots=10**5, seed=0, **FAST)
        assert (best.history["gamma"][0], best.method.gamma, best.pilot_shots) == (0.5, gamma, 10**5)


def test_a_pilot_drops_mixing_for_an_expectation_value():
    best = ph.tune(TOY, ph.Norm(), ph.PsiHHL(), pilot_shots=10**5, seed=0, **FAST)
    assert best.method.alpha == 0
    assert best.variance == pytest.approx(float(ph.variance(TOY, ph.Norm(), best)), rel=0.15)
