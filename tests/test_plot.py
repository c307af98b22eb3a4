import sys

import numpy as np
import pytest
from noise_models import noisy

import psihhl_pl as ph
from psihhl_pl import plot
from psihhl_pl.sweeps.sweep import sweep

Figure = pytest.importorskip("matplotlib.figure").Figure

B = np.array([0.1, 0.01, 0.2, 1])


def weights_and_rotations(n):
    return B**2 / (B @ B), 2.0 ** (1 - n) / np.array([2.0 ** (1 - n), 0.75, 0.5, 1])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def table():
    return sweep(
        {f"toy {n}": ph.examples.toy(n) for n in (8, 3)},
        ph.Overlap(),
        [ph.HHL(), ph.PsiHHL()],
        shots=[10**7, 1000],
        repeats=4,
        clock={f"toy {n}": ph.TextbookClock(n) for n in (8, 3)},
        device="model",
    )


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines if line.get_label()[0] != "_"}


def error(rows):
    return 100 * np.sqrt(np.mean((np.array(rows.columns["value"]) / rows.rows[0].exact - 1) ** 2))


def test_error_by_shots(table, ax):
    assert plot.error_by_shots(table, ax=ax) is ax
    assert list(drawn(ax))[4:] == ["too few shots"]
    expected = [[shots, error(table.where(system="toy 8", method="HHL", shots=shots))] for shots in (1000, 10**7)]
    np.testing.assert_allclose(drawn(ax)["HHL, toy 8"], expected)
    hollow = [line.get_xydata().tolist() for line in ax.lines if line.get_markerfacecolor() == "white"]
    assert hollow == [drawn(ax)["HHL, toy 8"][:1].tolist(), []]


def test_error_by_kappa(table, ax):
    lines = drawn(plot.error_by_kappa(table, ax=ax))
    rows = table.where(method="PsiHHL", shots=1000)
    expected = [[4, error(rows.where(system="toy 3"))], [128, error(rows.where(system="toy 8"))]]
    np.testing.assert_allclose(lines["PsiHHL, 1,000 shots"], expected)


def test_shots_by_kappa(table, ax):
    lines = drawn(plot.shots_by_kappa(table, rtol=0.1, ax=ax))
    expected = [100 * (p @ r**2 / (p @ r) ** 4 - 1) / 4 for p, r in map(weights_and_rotations, (3, 8))]
    np.testing.assert_allclose(lines["HHL"][:, 1], expected)
    assert "10%" in ax.get_ylabel()


def test_postselection_by_kappa(table, ax):
    lines = drawn(plot.postselection_by_kappa(table, ax=ax))
    for name, alpha in (("HHL", 0), ("PsiHHL", np.pi / 3)):
        expected = [p @ np.sin(alpha + np.arcsin(r)) ** 2 for p, r in map(weights_and_rotations, (3, 8))]
        np.testing.assert_allclose(lines[name][:, 1], expected)


def test_landscape_shows_the_variance_and_the_path(ax, monkeypatch):
    system, seen, contourf = ph.examples.toy(5), [], ax.contourf
    best = ph.tune(system, ph.Overlap(), ph.PsiHHL(gamma=0.5), clock=ph.TextbookClock(5), device="model")
    monkeypatch.setattr(ax, "contourf", lambda *data, **style: seen.extend(data) or contourf(*data, **style))
    lines = drawn(plot.landscape(system, ph.Overlap(), best, device="model", ax=ax))
    np.testing.assert_allclose(lines["the paper's angles"], [[60, 1], [70, 1], [80, 1]])
    np.testing.assert_allclose(lines["the tuner's path"][0], [60, 0.5])
    np.testing.assert_allclose(lines["tuned"], [[17.3, 1]], rtol=0.05)

    alpha, gamma, (p, r) = np.radians(seen[0][20]), seen[1][5], weights_and_rotations(5)
    wrong, mixed = np.cos(np.arcsin(gamma * r)), np.sin(alpha + np.arcsin(gamma * r))
    w, m = (np.sqrt(p @ x**2 - (p @ x) ** 4) / (2 * p @ x) for x in (wrong, mixed))
    unit = B @ B * 16 / gamma
    assert seen[2][5, 20] == pytest.approx((unit * (w * np.tan(alpha) + m / np.cos(alpha))) ** 2)


def test_comparison_marks_the_methods_that_no_other_beats(ax):
    methods = [ph.HHL(), ph.HHL(readout="uncompute"), ph.Amplified(ph.HHL(), 8)]
    options = {"cost": "queries", "clock": ph.TextbookClock(5), "device": "model"}
    table = ph.compare(ph.examples.toy(5), ph.Overlap(), methods, **options)
    amplified, uncompute, swap = ([row.queries, row.total_queries] for row in table)
    lines = drawn(plot.comparison(table, ax=ax))
    assert lines["HHL"].tolist() == [uncompute, swap]
    assert lines["no other beats it in both"].tolist() == [uncompute, amplified]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("queries in the longest circuit", "queries in all, for 1%")
    with pytest.raises(ph.InputError, match="compare returns"):
        plot.comparison(table.rows, ax=ax)


@pytest.mark.parametrize("label", [r"$\frac$", "$5 and $6", "_mine", r"a\$b$"])
def test_labels_stay_text(label, table, ax):
    plot.shots_by_kappa([row._replace(method=label) for row in table.where(method="HHL")], ax=ax)
    ax.figure.draw_without_rendering()
    (text,) = ax.get_legend().get_texts()
    shown, is_math = text._preprocess_math(text.get_text())
    assert (shown.strip(), is_math) == (label, False)


def test_a_figure_is_made_if_none_is_given(table):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    first, second = plot.error_by_shots(table), plot.error_by_shots(table)
    assert first.figure is not second.figure
    pyplot.close("all")


def test_rows_without_a_value_are_left_out(table, ax):
    rows = [row._replace(pfd=None) if row.system == "toy 8" else row for row in table]
    assert list(drawn(plot.error_by_shots(rows, ax=ax))) == ["HHL", "PsiHHL"]


def test_bad_input(table, ax):
    with pytest.raises(ph.InputError, match="nothing to draw"):
        plot.error_by_shots(table.where(method="none"), ax=ax)
    with pytest.raises(ph.InputError, match="sweep returns"):
        plot.error_by_kappa(table.columns, ax=ax)
    with pytest.raises(ph.InputError, match="one matplotlib Axes"):
        plot.error_by_kappa(table, ax=ax.figure)
    with pytest.raises(ph.InputError, match="no α"):
        plot.landscape(ph.examples.toy(3), ph.Overlap(), ph.HHL(), ax=ax)


def test_without_matplotlib_the_install_command_is_given(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        plot.error_by_shots(table)


@pytest.mark.filterwarnings("ignore:the error bar covers")
@pytest.mark.parametrize(("quantity", "b"), [(ph.Overlap(), [3, 1]), (ph.Solution(), [3, 1j])])
def test_an_extrapolation_runs_from_the_raw_value_to_the_mitigated_one(quantity, b, ax):
    system = ph.LinearSystem([[0.75, 0.25], [0.25, 0.75]], b)
    options = {"clock": ph.TextbookClock(2), "device": noisy(3e-3)}
    raw, result = (ph.estimate(system, quantity, each, **options) for each in (ph.HHL(), ph.Mitigated(ph.HHL())))
    bars = plot.extrapolation(result, ax=ax).containers
    assert len(bars) == 2 * np.size(result.value) * (1 + np.iscomplexobj(b))
    assert bars[0].lines[0].get_xydata()[0] == pytest.approx([1, np.ravel(raw.value)[0].real])
    assert bars[1].lines[0].get_xydata()[0] == pytest.approx([0, np.ravel(result.value)[0].real])
    assert bars[1].lines[2][0].get_segments()[0][:, 1] == pytest.approx(
        [np.ravel(x)[0].real for x in result.interval()]
    )
    with pytest.raises(ph.InputError, match="Mitigated"):
        plot.extrapolation(raw, ax=ax)
