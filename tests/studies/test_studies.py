"""The studies, the longer ones on fewer points than `psihhl reproduce` takes."""

import csv
import subprocess
import sys

import numpy as np
import pytest

import psihhl_pl as ph
from psihhl_pl.studies import STUDIES, complexity, molecules, report, scope, toys
from psihhl_pl.studies import reproduce as runner
from psihhl_pl.studies.report import PAPER, PLAIN, TUNED, UNCOMPUTE
from psihhl_pl.studies.reproduce import reproduce
from psihhl_pl.sweeps.table import SweepTable

Figure = pytest.importorskip("matplotlib.figure").Figure
imread = pytest.importorskip("matplotlib.image").imread


@pytest.fixture
def figures(monkeypatch):
    """Each figure that is saved, by its file's name."""
    found, save = {}, Figure.savefig

    def keep(figure, path, **options):
        save(figure, path, **options)
        found[path.stem] = figure

    monkeypatch.setattr(Figure, "savefig", keep)
    return found


def check_figure(figure, path):
    """The file is a picture in colour, every point is in view, and every name in the legends is on the page."""
    pixels = imread(path)
    assert pixels.shape[1] == round(110 * figure.get_figwidth())
    assert np.ptp(pixels[..., :3], axis=-1).max() > 0.3
    for ax in figure.axes:
        assert ax.has_data()
        for line in (line for line in ax.lines if line.get_transform() == ax.transData):
            x, y = line.get_xydata().T
            assert np.isfinite(y).all()
            shown = y > 0 if ax.get_yscale() == "log" else slice(None)
            for values, (low, high) in ((x[shown], ax.get_xlim()), (y[shown], ax.get_ylim())):
                assert ((low <= values) & (values <= high)).all()
    assert any(ax.get_ylabel() for ax in figure.axes)
    (legend,) = figure.legends or [figure.axes[0].get_legend()]
    assert legend.get_texts()
    assert legend.get_window_extent().width < figure.bbox.width


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


@pytest.fixture
def study(tmp_path, monkeypatch, figures):
    """Runs a study with some constants changed, checks what all have in common, and gives its tables."""

    def run(name, module, **constants):
        for constant, value in constants.items():
            monkeypatch.setattr(module, constant, value)
        files = reproduce(name, tmp_path / "new")
        assert sorted(files) == sorted((tmp_path / "new").iterdir())
        assert tmp_path / "new" / f"{name}.png" in files
        for path in (path for path in files if path.suffix == ".png"):
            check_figure(figures[path.stem], path)
        tables = {}
        for path in (path for path in files if path.suffix == ".csv"):
            records = list(csv.DictReader(path.read_text("utf-8").splitlines()))
            assert {record["device"] for record in records} <= {"lightning.qubit", "model", "classical"}
            assert not any(record.get("error") for record in records)
            if "sweep" in records[0]:
                records = SweepTable.load(path)
                assert len(records.where(method=TUNED))
            tables[path.stem] = records
        return tables

    return run


def costs(table, **where):
    return {row.method: row.variance / (0.01 * row.exact) ** 2 for row in table.where(**where)}


def test_the_list_of_studies_is_light_and_whole():
    code = "import sys, psihhl_pl.studies; print({'jax', 'pennylane', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
    assert list(STUDIES) == list(runner._RUNS)


def test_no_name_runs_them_all(tmp_path, monkeypatch):
    pytest.importorskip("pyscf")
    runs = {name: lambda found, name=name: found.table(name, [{"a": 1}]) for name in STUDIES}
    monkeypatch.setattr(runner, "_RUNS", runs)
    assert [path.stem for path in reproduce(None, str(tmp_path))] == list(STUDIES)


def test_bad_input(tmp_path):
    with pytest.raises(ph.InputError, match=", ".join(STUDIES)):
        reproduce("toy", tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(ph.InputError, match="cannot be written"):
        reproduce("budget", tmp_path / "file")


@pytest.mark.parametrize(("module", "extra"), [("matplotlib.figure", "plot"), ("pyscf", "chemistry")])
def test_a_missing_extra_is_reported_before_any_work(module, extra, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        reproduce(None, tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_figure_of_several_panels_has_one_legend(tmp_path):
    with report.Report(tmp_path).figure("panels", 1, 2) as axes:
        for ax in axes.flat:
            ax.plot([1, 2], label="shared")
            ax.legend()
    assert [text.get_text() for text in ax.figure.legends[0].get_texts()] == ["shared"]
    assert ax.get_legend() is None
    assert (tmp_path / "panels.png").read_bytes().startswith(b"\x89PNG")


def test_probabilities(study, figures):
    records = study("probabilities", toys, _BOUND_CLOCKS=[3])["probabilities"]
    found = {(record["b"], record["setting"]): record for record in records}
    # Here the rotation is cos α, so HHL₂ keeps every shot, which is more than the paper's bound.
    middle = found["b on λ = 0.5", "α = 60°, γ = 1"]
    assert (float(middle["p0"]), float(middle["p1_mixed"])) == pytest.approx((0.75, 1))
    assert float(middle["p1_mixed_most"]) == pytest.approx((np.sqrt(15 / 16 * 3 / 4) + 1 / 8) ** 2)
    assert float(middle["p1_mixed_least"]) == pytest.approx(1 / 4)
    assert drawn(figures["probabilities"].axes[0])["b on λ = 0.5"][0] == pytest.approx((4, 0.75))


def test_toys(study, figures):
    tables = study("toys", toys, _TOY_CLOCKS=[21], _REPEATS=1)
    expected = {PLAIN: 289_400e4, PAPER: 6155e4, TUNED: 3179e4, "Spectral": 104.0e4}
    assert {name: costs(tables["shots"])[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    coupled = tables["toys-coupled"].where(shots=10**6)
    assert [row.reliable for row in coupled] == [False] + [True] * 5
    assert set(coupled.columns["device"]) == {"model"}
    assert drawn(figures["shots"].axes[0])[PAPER][0] == pytest.approx((2**20, expected[PAPER]), rel=1e-3)
    assert drawn(figures["toys"].axes[1])[PLAIN][0, 1] == pytest.approx(0.1**2 / 1.0501, rel=1e-3)


@pytest.mark.parametrize(("size", "sparsity"), [(8, 3), (16, 4), (32, 5), (64, 7)])
def test_a_larger_toy_has_the_papers_shape(size, sparsity):
    A = toys.larger_toy(size, 9).A
    assert (len(A), np.count_nonzero(A, axis=1).max()) == (size, sparsity)
    assert np.linalg.eigvalsh(A)[[0, -1]] == pytest.approx([2.0**-8, 1])
    assert (2 * np.diag(A) > np.abs(A).sum(axis=1)).all()


def test_sizes(study, figures):
    table = study("sizes", toys, _SIZE_CLOCKS=[7], _SPARSITY={8: 3}, _REPEATS=1)["sizes-8"]
    system = toys.larger_toy(8, 7)
    exact = system.b @ np.linalg.solve(system.A, system.b)
    assert all(abs(row.value - exact) < 4 * row.stderr + row.bias_bound for row in table)
    (row,) = table.where(method=PAPER)
    assert drawn(figures["sizes"].axes[1])[PAPER][0] == pytest.approx((64, 100 * abs(row.value / exact - 1)))


def test_budget_and_its_summary(study, figures):
    tables = study("budget", toys, _REPEATS=3)
    found = costs(tables["budget"])
    assert (found[PLAIN], found[PAPER], found[UNCOMPUTE]) == pytest.approx((260_900e4, 5840e4, 2617e4), rel=1e-3)
    assert len(tables["budget-summary"]) == 20
    for record in tables["budget-summary"]:
        errors = tables["budget"].where(method=record["method"], shots=int(record["shots"])).columns["pfd"]
        assert float(record["mean_pfd"]) == pytest.approx(sum(errors) / 3)
        assert float(record["range_pfd"]) == pytest.approx(max(errors) - min(errors))
    lines = drawn(figures["budget"].axes[0])
    assert lines["the paper's comparison"][0].tolist() == lines[PAPER][2].tolist()
    assert drawn(figures["landscape"].axes[0])["tuned"][0] == pytest.approx((18, 1), rel=0.1)


def test_complexity(study, figures):
    tables = study("complexity", complexity, _CLOCKS=[7, 9])
    fits = {record["method"]: record for record in tables["complexity-exponents"] if "largest" in record["b"]}
    # A shot costs κ queries, and keeps an amplitude of 1/κ: that is κ² shots, or κ rounds. The filter keeps half.
    expected = {PLAIN: 3, PAPER: 3, TUNED: 3, UNCOMPUTE: 3, "HHL, amplified": 2, "QSVT": 3, "Filter": 1}
    assert {name: float(fit["queries"]) for name, fit in fits.items()} == pytest.approx(expected, abs=0.1)
    shots = drawn(figures["complexity"].axes[0])[UNCOMPUTE]
    np.testing.assert_allclose(shots, [(kappa, (kappa**2 - 1) / 4e-4) for kappa in (64, 256)])
    # On the walk a shot costs √κ queries, but no more shots are kept. The filter gains nothing from the shift.
    worst = [record for record in tables["complexity-walk"] if "largest" in record["b"]]
    for name, growth in (TUNED, 2), ("QSVT", 2), ("Filter", 4):
        short, long = (float(record["queries_a_shot"]) for record in worst if record["method"] == name)
        assert long / short == pytest.approx(growth, rel=0.06)
    powers = [float(fit["shots"]) for fit in tables["complexity-walk-exponents"] if fit["method"] == "QSVT"]
    assert powers == pytest.approx([2, 0], abs=0.1)


def test_singular(study, figures):
    table = study("singular", scope, _REPEATS=1)["singular"]
    for row in table:
        if "null space" in row.system:
            assert (row.p1, row.p1_mixed) == pytest.approx((0, np.sin(row.alpha or 0) ** 2), abs=1e-12)
            assert row.low <= 0 <= row.high
        else:
            assert abs(row.value - np.linalg.pinv(ph.examples.singular()[1].A).sum()) < 4 * row.stderr
    bars = [bar.get_height() for bar in figures["singular"].axes[0].patches]
    assert bars[:2] == pytest.approx([0, 0.75], abs=1e-12)


def test_scope(study, figures):
    tables = study("scope", scope, _REPEATS=1, _SHOTS=[10**5], _GROWTH_CLOCKS=[11])
    found = costs(tables["growth"])
    assert (found[PLAIN], found[PAPER]) == pytest.approx((1024**2 / 4e-4, 1024**2 / 2e-4), rel=0.01)
    assert tables["scope"].where(system="κ = 1024, b on the smallest λ", method=TUNED).rows[0].alpha == 0
    assert drawn(figures["growth"].axes[0])[PLAIN][0] == pytest.approx((1024, found[PLAIN]))


def test_overlap(study, figures):
    (record,) = study("overlap", scope, _OVERLAPS=[0.6], _OVERLAP_REPEATS=20)["overlap-bare"]
    expected = 100 * np.sqrt((1 - 0.6**4) / 1000) / (2 * 0.6**2)
    # Three standard errors of a root mean square over 20 repeats.
    assert float(record["rms_pfd"]) == pytest.approx(expected, rel=3 / np.sqrt(40))
    assert drawn(figures["overlap"].axes[0])["swap test alone"][0] == pytest.approx((0.6, float(record["rms_pfd"])))


def test_conditioning(study, figures):
    pytest.importorskip("pyscf")
    (record,) = study("conditioning", molecules, _PAIRS={"KH": 10}, _SPACES={6: [6]})["conditioning-sizes"]
    assert (int(record["size"]), float(record["kappa"])) == pytest.approx((235, 233.616), abs=1e-3)
    assert figures["conditioning"].axes[0].lines[1].get_xydata()[0] == pytest.approx((235, 233.616), abs=1e-3)


def test_molecules_go_from_geometry_to_energy_on_lightning(study, figures):
    pytest.importorskip("pyscf")
    tables = study("molecules", molecules, _MOLECULES=["Li2", "KH"], _SHOTS=[10**4], _REPEATS=1)
    for row, classical in zip(tables["molecules-lightning"], (29.959e-3, 0.6713e-3), strict=True):
        assert (row.device, row.reliable) == ("lightning.qubit", True)
        assert row.exact == pytest.approx(classical, rel=1e-4)
        assert abs(row.value - classical) < 4 * row.stderr + row.bias_bound < 0.05 * classical
    assert [ax.get_title() for ax in figures["molecules"].axes] == ["Li2, κ = 64", "KH, κ = 365"]


def test_curve(study, figures):
    pytest.importorskip("pyscf")
    for record in study("curve", molecules, _BONDS=[1.9925], _REPEATS=4)["curve-energies"]:
        assert drawn(figures["curve"].axes[2])[record["method"]][0] == pytest.approx((1.9925, float(record["rms_pfd"])))
        assert float(record["classical_total_mha"]) == pytest.approx(-598967.444, abs=1e-3)
        assert float(record["mean_total_mha"]) == pytest.approx(-598967.444, abs=0.2)
