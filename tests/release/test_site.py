"""The docs site builds whole, and the tutorial's notebook runs."""

import shutil
import subprocess
import sys

import pytest
from release_helpers import ROOT


def build(root, site):
    pytest.importorskip("mkdocs")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", site]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_the_site_has_search_equations_and_the_docstrings(tmp_path):
    done = build(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    bounds = (tmp_path / "explanation/bounds.html").read_text("utf-8")
    assert "<mfrac>" in bounds and "\\frac" not in bounds
    assert "Score an agent on one episode" in (tmp_path / "reference/api.html").read_text("utf-8")
    assert "--causal" in (tmp_path / "search/search_index.json").read_text("utf-8")


def test_a_broken_link_or_anchor_fails_the_build(tmp_path):
    (tmp_path / "docs").mkdir()
    for name in ("mkdocs.yml", "docs/site.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    settings = (tmp_path / "mkdocs.yml").read_text().partition("\nnav:")[0]
    before, _, after = settings.partition("  - mkdocstrings:")
    (tmp_path / "mkdocs.yml").write_text(before + after[after.index("\nmarkdown_ext") :])
    for name in ("CHANGELOG.md", "CONTRIBUTING.md"):
        (tmp_path / name).write_text("# Page")
    (tmp_path / "README.md").write_text("[a](gone.py) [b](CHANGELOG.md#gone)")
    done = build(tmp_path, tmp_path / "site")
    assert done.returncode == 1 and "with 2 warnings" in done.stdout + done.stderr


@pytest.mark.slow
def test_the_notebook_is_the_tutorial_and_runs(tmp_path):
    jupytext, nbclient = map(pytest.importorskip, ("jupytext", "nbclient"))
    pytest.importorskip("stable_baselines3")
    page, notebook = (jupytext.read(ROOT / f"docs/tutorial.{end}") for end in ("md", "ipynb"))
    assert [cell.source for cell in notebook.cells] == [cell.source for cell in page.cells]
    nbclient.execute(notebook, cwd=tmp_path, kernel_name="python3")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
