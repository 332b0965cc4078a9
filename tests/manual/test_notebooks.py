"""Run the notebooks, and try each route of their first cell."""

import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import jax
import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
INSTALL = nbformat.read(NOTEBOOKS[0], 4).cells[1].source


def kinds_shown(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return {kind for output in outputs for kind in output.get("data", {})}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_keeps_its_results_and_still_runs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXRES_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, 4)
    assert notebook.cells[1].source == INSTALL
    assert kinds_shown(notebook) >= {"image/png", "text/html"} and path.stat().st_size < 150_000
    NotebookClient(notebook, timeout=400, resources={"metadata": {"path": tmp_path}}).execute()
    assert kinds_shown(notebook) >= {"image/png", "text/html"}


@pytest.fixture
def colab(tmp_path, monkeypatch):
    """Run the first cell in an empty folder, with made-up packages and a pip that only listens."""
    (here := tmp_path / "content").mkdir()
    monkeypatch.chdir(here)
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    jax.devices()  # JAX looks for its plug-ins once, and must do so among the real packages

    def run(packages, source="", gpu=False, upgrades=(), status=0):
        asked = []

        def pip(command, **_):
            asked.extend(command[command.index("--quiet") + 1 :])
            packages.update(dict.fromkeys(upgrades, "99"))
            return SimpleNamespace(returncode=status, stderr="no such repository")

        def distributions(path):
            return [SimpleNamespace(name=name, version=x) for name, x in packages.items()]

        with monkeypatch.context() as patch:
            patch.setattr(subprocess, "run", pip)
            patch.setattr(metadata, "distributions", distributions)
            patch.setattr(shutil, "which", lambda name: name if gpu else None)
            exec(INSTALL.replace('SOURCE = ""', f"SOURCE = {source!r}"), {})
        return asked

    return run


def project(folder):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "pyproject.toml").write_text('[project]\nname = "jaxres"\n')
    return str(Path(folder).resolve())


@pytest.mark.parametrize("folder", ["jaxres", "jaxres-main", ".", ".."])
def test_an_uploaded_folder_is_installed_whatever_its_name(colab, folder, capsys):
    expected = [project(folder)]
    assert colab({"jax": "0.7"}) == expected
    assert "is using 1 × cpu" in capsys.readouterr().out


def test_a_wheel_comes_before_a_folder_and_a_source_before_both(colab):
    project("jaxres")
    (wheel := Path("jaxres-0.1.0-py3-none-any.whl")).touch()
    assert colab({}) == [str(wheel.resolve())]
    assert colab({"jaxres": "0.1.0"}) == []
    assert colab({"jaxres": "0.1.0"}, source="git+file:///repo") == ["git+file:///repo"]


def test_the_cuda_plug_in_is_upgraded_with_jax(colab, capsys):
    assert colab({"jax_cuda12_plugin": "0.7"}, "x") == ["x", "jax[cuda12]"]
    assert colab({"jax-cuda13-plugin": "0.7"}, "x", gpu=True) == ["x", "jax[cuda13]"]
    assert colab({}, "x", gpu=True) == ["x", "jax[cuda12]"]
    assert "a GPU that JAX does not see" in capsys.readouterr().out


def test_what_goes_wrong_is_said(colab):
    with pytest.raises(FileNotFoundError, match="Upload"):
        colab({})
    with pytest.raises(RuntimeError, match="no such repository"):
        colab({}, "git+file:///repo", status=1)
    with pytest.raises(RuntimeError, match=r"Upgraded jax\. Restart"):
        colab({"jax": "0.7", "unused": "1"}, "x", upgrades=["jax", "unused"])
