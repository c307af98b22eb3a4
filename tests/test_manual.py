"""The manual, the tutorials and the layers, against the code."""

import contextlib
import inspect
import json
import os
import re
import runpy
import shlex
import sys
from decimal import Decimal
from pathlib import Path
from types import FunctionType

import nbformat
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

import psihhl_pl as ph
from psihhl_pl.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [name for name in ph.__all__ if inspect.ismodule(getattr(ph, name))]
MEMBERS = FunctionType | property | classmethod
# A block of code, and the output that the page shows straight below it.
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n```text\n(.*?)```)?", re.S)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d*)?(?:e[+-]?\d+)?")


def text(name):
    return (ROOT / name).read_text("utf-8")


def write_example_files():
    scipy.io.mmwrite("A.mtx", np.diag([1.0, 2, 5]))
    np.savetxt("b.csv", [1, 2, 3])
    np.savez("system.npz", A=np.eye(2), b=np.ones(2))
    chain = scipy.sparse.csc_array(2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1))
    scipy.io.savemat("system.mat", {"A": chain, "b": [1, 0.5, 0.2, 0.1]})
    scipy.io.savemat("beam.mat", {"K": chain, "M": np.eye(4), "f": [0.0, 0, 0, 1]})


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    write_example_files()
    return tmp_path


def assert_alike(printed, shown):
    """The same words, and the same numbers but for their last digit."""
    assert NUMBER.sub("", printed).split() == NUMBER.sub("", shown).split(), printed
    for found, quoted in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        found, quoted = (Decimal(number.replace(",", "")) for number in (found, quoted))
        last_digit = Decimal(10) ** quoted.as_tuple().exponent
        assert abs(found - quoted) <= max(last_digit * (quoted.as_tuple().exponent != 0), abs(quoted) / 10**4), printed


@pytest.mark.filterwarnings("ignore:the error bar covers")
@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text(page)], ids=lambda page: page.name)
def test_a_pages_examples_print_what_it_shows(page, folder, capsys):
    names, examples = {}, EXAMPLE.findall(text(page))
    assert len(examples) == text(page).count("```python")
    for code, shown in examples:
        exec(code, names)
        printed = capsys.readouterr().out
        assert not re.search(r"\bnan\b", printed)
        if shown:
            assert_alike(printed, shown)
    for result in (value for value in names.values() if isinstance(value, ph.Estimate)):
        assert result.reliable
        assert np.isfinite(result.value).all()


def test_the_command_lines_run_and_give_the_right_value(folder, capsys):
    page = text("docs/command-line.md")
    for line in re.findall(r"^psihhl (.*)", page, re.M):
        words = shlex.split(line, comments=True)
        assert main([*words, "--json"]) == 0
        result = json.loads(capsys.readouterr().out)
        assert result.keys() <= set(re.findall(r"`(\w+)`", page[page.index("## Output") :]))
        if words[:3] == ["estimate", "A.mtx", "b.csv"] and "--quantity" not in words:
            assert result["value"] == pytest.approx(1 + 4 / 2 + 9 / 5, abs=5 * result["stderr"] + result["bias_bound"])


@pytest.mark.parametrize("command", ["estimate", "solve", "tune", "compare", "resources", "reproduce"])
def test_the_manual_names_every_option(command, capsys):
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
    options = set(re.findall(r"(?<!\w)--[a-z-]+[a-z]", capsys.readouterr().out.partition("\n\n")[0]))
    assert options
    assert options <= set(re.findall(r"--[a-z-]+", text("docs/command-line.md")))


def test_the_readme_and_the_site_list_every_page():
    for path in [*PAGES[1:], *ROOT.glob("tutorials/*.ipynb")]:
        assert f"({path.relative_to(ROOT).as_posix()})" in text("README.md")
        assert f"{path.stem}.md" in text("mkdocs.yml")


@pytest.fixture(scope="module")
def kernel():
    """One for all notebooks, since its imports take longer than most of them do."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(env={name: x for name, x in os.environ.items() if name != "MPLBACKEND"})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_pictures(path, tmp_path, kernel):
    def pictures():
        return [sum("image/png" in output.get("data", {}) for output in cell.get("outputs", [])) for cell in cells]

    notebook = nbformat.read(path, 4)
    cells = notebook.cells
    # No name is left from the notebook before, nor its choice of precision.
    reset = f"import jax, os\njax.config.update('jax_enable_x64', False)\nos.chdir({str(tmp_path)!r})\n%reset -f"
    cells.insert(0, nbformat.v4.new_code_cell(reset))
    stored = pictures()
    client = NotebookClient(notebook, kernel)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert any(stored)
    assert pictures() == stored
    printed = "".join(output.get("text", "") for cell in cells for output in cell.get("outputs", []))
    assert not re.search(r"\bnan\b|PsiHHLWarning", printed)


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/scripts/*.py")), ids=lambda path: path.stem)
def test_a_script_runs_and_saves_its_result(path, folder, monkeypatch):
    before = set(folder.iterdir())
    monkeypatch.setattr(sys, "argv", [path.name])
    runpy.run_path(str(path), run_name="__main__")
    assert set(folder.iterdir()) - before


def test_the_manual_lists_the_public_names_and_no_others():
    api = text("docs/api.md")
    assert set(ph.__all__) <= set(re.findall(r"`(\w+)[(`]", api))
    tables = re.findall(r"^\| Name \|.*\n((?:\|.*\n)+)", api, re.M)
    assert {"estimate", "HHL"} <= set(re.findall(r"^\| `(\w+)[(`]", "".join(tables), re.M)) <= set(ph.__all__)
    for module in MODULES:
        (row,) = re.findall(rf"^\| `{module}` \|(.*)", api, re.M)
        assert set(re.findall(r"`(\w+)`", row)) == set(getattr(ph, module).__all__)


def test_every_public_name_has_a_docstring():
    things = [getattr(ph, name) for name in ph.__all__]
    things += [getattr(getattr(ph, module), name) for module in MODULES for name in getattr(ph, module).__all__]
    for kind in filter(inspect.isclass, list(things)):
        own = (name for name in vars(kind) if name[0] != "_" and name != "compute_decomposition")
        things += [getattr(kind, name) for name in own if isinstance(vars(kind)[name], MEMBERS)]
    # A class needs its own, and a dataclass or a named tuple that has none is given its signature as one.
    found = {thing: thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing) for thing in things}
    missing = [thing for thing, docstring in found.items() if not docstring or re.match(r"\w+\(", docstring)]
    assert not [getattr(thing, "fget", thing).__qualname__ for thing in missing]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link, _, anchor in (found.partition("#") for found in re.findall(r"\]\(([^):]+)\)", text(page))):
        target = page.parent / link if link else page
        assert target.exists()
        if anchor:
            assert anchor in [
                re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
                for title in re.findall(r"^#+ (.*)", text(target), re.M)
            ]
