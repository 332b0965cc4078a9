"""A user's optimiser from their own file, and labels for variants."""

from pathlib import Path

import pytest

from jaxres import registry
from jaxres.cli.arguments import parser
from jaxres.cli.optimisers import chosen_algorithms

SMALL = ("branin", "--runs", 2, "--evaluations", 4000)


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    assert "-a mine.py:Hybrid,de,pso" in cli("init", "--optimiser").out


def chosen(*flags):
    return chosen_algorithms(parser().parse_args(["compare", "branin", *flags]), "de")


def test_the_starter_finds_the_optimum_and_its_variants_run_apart_in_shards_too(cli):
    variants = ("-a", "mine.py:Hybrid,still=mine.py:Hybrid", "--set", "still.pull=0")
    whole = cli("compare", *SMALL, *variants, "--json").json["algorithms"]
    assert [(label, one["settings"]["pull"]) for label, one in whole.items()] == [
        ("hybrid", 0.2),
        ("still", 0),
    ]
    assert whole["hybrid"]["objective"] == pytest.approx([0.397887] * 2, abs=0.01)
    assert whole["hybrid"]["objective"] != whole["still"]["objective"]
    for shard in ("0/2", "1/2"):
        cli("compare", *SMALL, *variants, "--shard", shard, "--out", "array")
    merged = cli("merge", "array", "--json").json["algorithms"]
    assert merged["still"]["objective"] == pytest.approx(whole["still"]["objective"], rel=1e-9)


def test_labels_modules_and_files_that_import_their_neighbours():
    Path("lab").mkdir()
    Path("mine.py").rename("lab/base_of_mine.py")
    child = "from base_of_mine import Hybrid\nclass Child(Hybrid):\n    name = 'child'\n"
    Path("lab/random.py").write_text(child)
    names = "slow=de, fast=DE,lab/random.py:Child,lab.base_of_mine:Hybrid,cmaes"
    settings = ("slow.crossover=0.1", "child.pull=1", "cmaes.population=12")
    found = chosen("-a", names, *(part for one in settings for part in ("--set", one)))
    assert list(found) == ["slow", "fast", "child", "hybrid", "cma-es"]
    assert (found["slow"].crossover, found["fast"].crossover) == (0.1, 0.9)
    assert (found["child"].pull, found["hybrid"].pull, found["cma-es"].population) == (1, 0.2, 12)
    assert list(chosen("-a", "all,de,again=de")) == [*registry.expand("all"), "again"]


@pytest.mark.parametrize(
    ("text", "names", "cause"),
    [
        ("", "pso,PSO", "-a names 'pso' twice. Give each variant a label"),
        ("", "a=de,a=pso", "-a names 'a' twice"),
        ("", "=de", "-a takes NAME or LABEL=NAME"),
        ("", "none.py:Hybrid", "there is no file none.py"),
        ("", "no_such.module:Hybrid", "No module named 'no_such'"),
        ("", "mine.py", "after a colon. Choose from: mine.py:Hybrid"),
        ("", "mine.py:Hybird", "has no optimiser 'Hybird'. Choose from: mine.py:Hybrid"),
        ("", "mine.py:Members", "mine.py:Members is not a subclass of jaxres.Algorithm"),
        ("def f(:", "bad.py:X", "SyntaxError: invalid syntax (bad.py, line 1)"),
        ("x = 1\nx / 0", "bad.py:X", "bad.py failed to load at line 2: ZeroDivisionError"),
        ("raise SystemExit(0)", "bad.py:X", "failed to load at line 1: SystemExit"),
        ("import jaxres\nclass X(jaxres.Algorithm): ...", "bad.py:X", 'add name = "x"'),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(cli, text, names, cause):
    Path("bad.py").write_text(text)
    said = cli("compare", *SMALL, "-a", names, "--out", "results", status=2).err
    assert cause in " ".join(said.split()) and not Path("results").exists()


def test_init_never_overwrites_an_optimiser(cli):
    assert "mine.py already exists" in cli("init", "--optimiser", status=2).err
    assert cli("init", "--optimiser", "b/new.py", "--json").json == {"files": ["b/new.py"]}
