"""Every public name is in the reference, and every public function has a working example."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

MODULES = ["", ".algorithms", ".model", ".policies", ".report", ".report.plots", ".surrogates"]
PUBLIC = {
    f"jaxres{name}.{member}": getattr(module, member)
    for name in MODULES
    for module in [importlib.import_module(f"jaxres{name}")]
    for member in module.__all__
}


def test_the_reference_has_every_public_name():
    pages = (Path(__file__).parents[2] / "docs" / "api").glob("*.md")
    listed = re.findall(r"^::: (\S+)", "".join(page.read_text() for page in pages), re.M)
    assert set(listed) == set(PUBLIC)


@pytest.mark.parametrize("name", [name for name, one in PUBLIC.items() if inspect.isfunction(one)])
def test_a_function_describes_its_arguments_and_has_an_example(name):
    text = inspect.getdoc(PUBLIC[name])
    for argument in inspect.signature(PUBLIC[name]).parameters:
        assert re.search(rf"^    \**{argument}:", text, re.M), argument
    assert ">>>" in text


@pytest.mark.parametrize("module", MODULES)
def test_the_examples(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    for name, one in PUBLIC.items():
        if name.rpartition(".")[0] == f"jaxres{module}":
            for example in doctest.DocTestFinder().find(one, name, globs={}):
                runner.run(example)
    plt.close("all")
    assert runner.tries and not runner.failures
