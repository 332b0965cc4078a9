"""Run the manual's examples and the notebooks."""

import re
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from jaxres.cli.arguments import parser

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)([^\n]*)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page(page, cli, tmp_path, monkeypatch):
    """Python and `sh run` are run; `toml NAME` and `csv NAME` are saved; other `sh` must parse."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, option, text in blocks(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif language in ("toml", "csv") and option:
            Path(option.strip()).write_text(text)
        elif language == "sh":
            for words in (
                shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()
            ):
                if words[:1] == ["jaxres"]:
                    cli(*words[1:]) if option else parser().parse_args(words[1:])
    for link in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize(
    "path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_a_notebook(path, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXRES_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    shown = [
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    ]
    assert "image/png" in shown and "text/html" in shown
