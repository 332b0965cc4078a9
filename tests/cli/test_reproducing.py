"""A reviewer has only a study's folder, and the optimiser's file."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from examples import contents

import jaxres
from jaxres.algorithms import DE

SMALL = ("--runs", 2, "--evaluations", 4000)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_users_optimiser_runs_only_if_it_is_named_and_a_change_to_it_is_found(cli):
    cli("init", "--optimiser")
    names = ("-a", "mine.py:Hybrid,still=mine.py:Hybrid,de", "--set", "still.pull=0")
    cli("compare", "branin", "--shift", 3, *names, *SMALL, "--seed", 7, "--out", "study")
    text, before = Path("mine.py").read_text(), contents("study")
    Path("mine.py").write_text("open('ran', 'w')\n" + text)
    assert "-a FILE.py:Hybrid" in cli("reproduce", "study", status=2).err
    assert not Path("ran").exists()

    found = cli("reproduce", "study", "-a", "mine.py:Hybrid", "--json").json
    agreeing = {row["algorithm"]: row["runs that agree"] for row in found["rows"]}
    assert found["agrees"] and agreeing == {"hybrid": 2, "still": 2, "de": 2}

    Path("edited.py").write_text(text.replace("(first - second)", "(first - position)"))
    said = cli("reproduce", "study", "-a", "edited.py:Hybrid", "--json", status=1)
    assert [row["agrees"] for row in said.json["rows"]] == [False, False, True]
    assert "the code of hybrid has changed" in said.err and contents("study") == before


def test_the_folder_holds_the_problem_and_the_start_and_a_bettered_number_is_found(cli):
    cli("init", "river/dams.toml", "--from", "four-reservoir")
    start = jaxres.solve("four-reservoir").schedule.round(1)
    budget = {"runs": 2, "evaluations": 4000, "progress": False}
    study = jaxres.compare("river/dams.toml", DE(scale=0.4), start=start, out="study", **budget)
    shutil.rmtree("river")
    Path("study/summary.csv").write_text("better")
    said = cli("reproduce", "study").err
    assert "All 2 runs agree" in said and "changed since jaxres wrote them: summary.csv" in said

    data = study.data.copy(deep=True)
    data["objective"][0, 1] += 1e-4
    replace(study, data=data).save("bettered")
    assert "1 of 2 runs differ" in cli("reproduce", "bettered", status=1).err


def test_what_cannot_be_run_again_says_why(cli):
    bowl = jaxres.Problem.from_function(lambda x: (x**2).sum(), [-5, 0], [10, 15], name="branin")
    jaxres.compare(bowl, "de", runs=1, evaluations=200, out="own", progress=False)
    assert "a Python function of its own" in cli("reproduce", "own", status=2).err
    assert "did you mean 'depso'" in cli("reproduce", "depos", status=2).err
    Path("empty").mkdir()
    assert "holds no finished study" in cli("reproduce", "empty", status=2).err
