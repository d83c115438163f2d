"""Every example in the README and the docs runs, and every notebook."""

import os
import re

import nbclient
import nbformat
import pytest

import jaxboot as jb
from docs.tools import examples
from jaxboot.cli.options import _parser
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page):
    examples.run(page)
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target in re.findall(r"\]\(([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_the_citation_is_of_this_release():
    assert f"\nversion: {jb.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_reference_names_everything():
    reference, usage = (ROOT / "docs/reference.md").read_text(), (ROOT / "docs/command.md").read_text()
    public = [*jb.__all__, *jb.exact.__all__, *jb.schemes.__all__, *jb.distributions.__all__, *jb.datasets.__all__]
    assert [name for name in public if not re.search(rf"[`.]{name}\b", reference)] == []
    assert [flag for flag in re.findall(r"--[a-z-]+\b", _parser().format_help()) if flag not in usage] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_saved_with_outputs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")]))
    notebook = nbformat.read(path, as_version=4)

    def shown():
        return [bool(cell.outputs) for cell in notebook.cells if cell.cell_type == "code"]

    saved = shown()
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert any(saved) and all(now or not before for now, before in zip(shown(), saved))
