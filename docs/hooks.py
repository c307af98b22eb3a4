"""What MkDocs needs beyond the pages: tutorials/, the list of public names, and doctests shown as code."""

import inspect
import json
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File, InclusionLevel

import psihhl_pl as ph

TUTORIALS = Path(__file__).parent.parent / "tutorials"
# These classes have other members that only the library uses. What the manual shows is promised, so it shows these.
PROMISED = {
    "Operator": "matrix times parameters spectral_facts block_encoding bounds normalisation H",
    "Inverter": "work gain queries gates response simulate qubits",
    "Readout": "extra gates signs probabilities own_scores signal register prepared",
    "Field": "array norm",
    "Problem": "sign_known",
    "PhaseEstimation": "work gain queries",
    "Resources": "circuits depth physical",
} | dict.fromkeys(["Banded", "Diffusion", "Encoded", "Identity", "Laplacian"], "matrix")


def on_files(files, config):
    for path in sorted(TUTORIALS.glob("*.ipynb")):
        page = "\n\n".join(map(_cell, json.loads(path.read_text("utf-8"))["cells"]))
        files.append(File.generated(config, f"tutorials/{path.stem}.md", content=page))
    for path in sorted(TUTORIALS.glob("scripts/*.py")):
        page = f"# {path.name}\n\n```python\n{path.read_text('utf-8')}```"
        place = f"tutorials/scripts/{path.stem}.md"
        files.append(File.generated(config, place, content=page, inclusion=InclusionLevel.NOT_IN_NAV))


def on_page_markdown(markdown, **_):
    markdown = markdown.replace("<!-- every public name -->", "\n\n".join(_reference()))
    # Links are written for the repository, where docs/ and tutorials/ stand side by side.
    markdown = markdown.replace("](../docs/", "](../").replace("](../tutorials/", "](tutorials/")
    return re.sub(r"(\]\([\w/.-]+)\.(?:ipynb|py)\)", r"\1.md)", markdown)


def _reference():
    things = [getattr(ph, name) for name in ph.__all__]
    classes = list(filter(inspect.isclass, things))
    methods = [kind for kind in classes if issubclass(kind, ph.Method)]
    errors = [kind for kind in classes if issubclass(kind, Exception)]
    sections = {
        "Functions": [thing for thing in things if callable(thing) and thing not in classes],
        "Methods": methods,
        "Other classes": [kind for kind in classes if kind not in methods + errors],
        "Errors": errors,
    }
    for module in filter(inspect.ismodule, things):
        sections[f"`{module.__name__}`"] = [getattr(module, name) for name in module.__all__]
    for title, members in sections.items():
        yield f"## In full: {title}"
        for member in members:
            shown = PROMISED.get(member.__name__)
            options = f"\n    options:\n      members: [{', '.join(shown.split())}]" if shown else ""
            yield f"::: {member.__module__}.{member.__name__}{options}"


def _cell(cell):
    source = "".join(cell["source"])
    if cell["cell_type"] == "markdown":
        return source
    parts = [f"```python\n{source}\n```"]
    for output in cell["outputs"]:
        data = output.get("data") or {"text/plain": output["text"]}
        if "image/png" in data:
            parts.append(f"![The cell's plot](data:image/png;base64,{''.join(data['image/png']).strip()})")
        else:
            parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    return "\n\n".join(parts)


class FenceDoctests(griffe.Extension):
    """Markdown would take a doctest's >>> for three nested quotations."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^>>> .*(?:\n.+)*", "```pycon\n\\g<0>\n```", obj.docstring.value)
