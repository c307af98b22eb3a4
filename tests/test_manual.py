"""The manual, the tutorials and the layers, against the code."""

import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
import scipy.io
from nbclient import NotebookClient

import psihhl_pl as ph
from psihhl_pl.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MODULES = [name for name in ph.__all__ if inspect.ismodule(getattr(ph, name))]


def text(name):
    return (ROOT / name).read_text("utf-8")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The files that the examples name."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    scipy.io.mmwrite("A.mtx", np.diag([1.0, 2, 5]))
    np.savetxt("b.csv", [1, 2, 3])
    np.savez("system.npz", A=np.eye(2), b=np.ones(2))
    scipy.io.savemat("system.mat", {"A": [[2.0, -1], [-1, 3]], "b": [1.0, 2]})
    scipy.io.savemat("beam.mat", {"K": [[2.0, -1], [-1, 3]], "M": np.eye(2), "f": [1.0, 2]})
    return tmp_path


@pytest.mark.filterwarnings("ignore:the error bar covers")
@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in text(page)], ids=lambda page: page.name)
def test_a_pages_examples_run(page, folder, capsys):
    exec("\n".join(re.findall(r"```python\n(.*?)```", text(page), re.S)), {})
    assert "nan" not in capsys.readouterr().out


def test_the_command_lines_run(folder):
    lines = re.findall(r"^psihhl (.*)", text("docs/command-line.md"), re.M)
    assert {main(shlex.split(line)) for line in lines} == {0}


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_ends_in_a_result(path, tmp_path):
    notebook = nbformat.read(path, 4)
    assert notebook.cells[-1].outputs
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert {output.output_type for output in notebook.cells[-1].outputs} & {"stream", "execute_result"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/scripts/*.py")), ids=lambda path: path.stem)
def test_a_script_runs_and_saves_its_result(path, folder, monkeypatch):
    before = set(folder.iterdir())
    monkeypatch.setattr(sys, "argv", [path.name])
    runpy.run_path(str(path), run_name="__main__")
    assert set(folder.iterdir()) - before


def test_the_manual_lists_the_public_names_and_no_others():
    api = text("docs/api.md")
    listed = set(re.findall(r"^(?:\| |)`(\w+)[(`]", api[api.index("## Quantities") :], re.M))
    assert listed | {"LinearSystem", "Method"} == set(ph.__all__)
    assert "`LinearSystem(" in api
    assert "`Method`" in api
    for module in MODULES:
        (row,) = re.findall(rf"^\| `{module}` \|(.*)", api, re.M)
        assert set(re.findall(r"`(\w+)`", row)) == set(getattr(ph, module).__all__)


def test_every_public_name_has_a_docstring():
    things = [getattr(ph, name) for name in ph.__all__]
    things += [getattr(getattr(ph, module), name) for module in MODULES for name in getattr(ph, module).__all__]
    for kind in filter(inspect.isclass, list(things)):
        own = (value for name, value in vars(kind).items() if name[0] != "_" and name != "compute_decomposition")
        things += [value for value in own if inspect.isfunction(value) or isinstance(value, property | classmethod)]
    # A dataclass or a named tuple with no docstring is given its signature as one.
    assert not [thing for thing in things if not thing.__doc__ or re.match(r"\w+\(", thing.__doc__)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link, _, anchor in (found.partition("#") for found in re.findall(r"\]\(([^):]+)\)", text(page))):
        target = page.parent / link if link else page
        assert target.exists()
        if anchor:
            assert anchor in [title.lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", text(target), re.M)]
