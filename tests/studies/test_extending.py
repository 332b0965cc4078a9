"""A study that grows by --extend or by merge equals one that was made at once."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from examples import contents

import jaxres
from jaxres.algorithms import DE
from jaxres.runner.runner import Runner

BUDGET = ("--evaluations", 4000)
ALL = {"de": DE(), "pso": "pso", "slow": DE(crossover=0.3)}
NAMED = ("-a", "de,pso,slow=de", "--set", "slow.crossover=0.3")


@pytest.fixture(scope="module")
def at_once():
    return jaxres.compare("four-reservoir", ALL, runs=4, evaluations=4000, progress=False)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    out = tmp_path_factory.mktemp("small")
    jaxres.compare("four-reservoir", "de,pso", runs=2, evaluations=4000, out=out, progress=False)
    return out


@pytest.fixture(autouse=True)
def folder(small, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(small, "study")


@pytest.fixture
def searched(monkeypatch):
    """The label and number of each run that is advanced."""
    found, charge = set(), Runner._charge

    def spy(self, team, seconds):
        labels, runs = list(self.plan.algorithms), self.plan.runs
        rows = [row for batch in team.active for row in batch.blocks[0].rows.tolist()]
        found.update((labels[row // runs], row % runs) for row in rows)
        charge(self, team, seconds)

    monkeypatch.setattr(Runner, "_charge", spy)
    return found


def assert_same(folder, at_once):
    grown = jaxres.Study.open(folder)
    xr.testing.assert_equal(grown.data, at_once.data)
    assert grown.spec == at_once.spec
    return grown


def test_only_the_new_runs_are_made_and_the_times_add_up(cli, at_once, searched):
    before = jaxres.Study.open("study").search_seconds
    rival = ("-a", "slow=de", "--set", "slow.crossover=0.3")
    said = cli(
        "compare", "four-reservoir", *rival, "--runs", 4, "--extend", "--out", "study", "--json"
    )
    old = {(label, run) for label in ("de", "pso") for run in (2, 3)}
    assert searched == old | {("slow", run) for run in range(4)}
    after = assert_same("study", at_once).search_seconds
    assert all(after[label] > before.get(label, 0) for label in ALL)
    assert {label: one["seconds"] for label, one in said.json["algorithms"].items()} == after
    assert "divide its time by their evaluations" in said.json["timing"]

    searched.clear()
    cli("compare", "four-reservoir", *NAMED, "--runs", 4, *BUDGET, "--out", "study")
    cli("compare", "four-reservoir", "--extend", "--out", "study")
    assert not searched


def test_an_extension_stops_and_resumes_and_runs_in_shards(cli, at_once):
    grow = ("compare", "four-reservoir", *NAMED, "--runs", 4, "--extend", "--out", "study")
    cli(*grow, "--time-limit", 1e-3, status=75)
    assert jaxres.Study.open("study").spec["runs"] == 2
    for shard in range(3):
        cli(*grow, "--shard", f"{shard}/3")
    shards = [jaxres.Study.open(file) for file in Path("study").glob("shard-*.nc")]
    merged = cli("merge", "study", "--json").json
    assert_same("study", at_once)
    assert merged["seconds"]["run"] == pytest.approx(sum(one.seconds["run"] for one in shards))
    total = sum(one.search_seconds["pso"] for one in shards)
    assert merged["algorithms"]["pso"]["seconds"] == pytest.approx(total)


def test_the_time_before_a_stop_is_kept(monkeypatch):
    def charge(self, team, seconds):
        self.seconds[team.active[0].blocks[0].rows] += next(costs)
        if stops:
            self.halt.set()

    monkeypatch.setattr(Runner, "_charge", charge)
    budget = {"runs": 1, "evaluations": 4000, "out": "timed", "progress": False}
    costs, stops = iter([100]), True
    with pytest.raises(jaxres.Interrupted):
        jaxres.compare("branin", "de", **budget)
    costs, stops = iter([1] + [0] * 99), False
    assert jaxres.compare("branin", "de", **budget).search_seconds == {"de": 101}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("ten-reservoir", "--runs", 4), "this is another study: labels.name was four-reservoir"),
        (("wetter.toml", "--runs", 4, "--overwrite"), "problem.system.inflow has changed"),
        (("four-reservoir", "--seed", 1), "seed was 0, and is now 1"),
        (("four-reservoir", "-a", "de", "--set", "scale=0.7"), "de.scale was 0.5, and is now 0.7"),
        (("four-reservoir", "--runs", 1), "has 2 runs already"),
        (("four-reservoir", "--population", 30), "--population need -a"),
        (("four-reservoir", "--out", "typo"), "nothing to extend: typo holds no finished study"),
    ],
)
def test_what_cannot_be_extended_is_left_as_it_was(cli, flags, cause):
    cli("init", "wetter.toml", "--from", "four-reservoir")
    text = Path("wetter.toml").read_text()
    Path("wetter.toml").write_text(text.replace("inflow = [0.5,", "inflow = [0.6,", 1))
    before = contents(".")
    assert cause in cli("compare", "--extend", "--out", "study", *flags, status=2).err
    assert contents(".") == before and not Path("typo").exists()


def test_other_definitions_of_the_indices_need_no_new_runs(cli, searched):
    stored = Path(__file__).parents[1] / "format-1"
    shutil.copytree(stored / "study", "first")
    earlier = jaxres.Study.open("first")
    text = (stored / "problem.toml").read_text() + "\n[indices]\nthreshold = 0.75\n"
    Path("problem.toml").write_text(text)
    cli("compare", "problem.toml", "--extend", "--out", "first")
    assert "less than 75\\% of" in Path("first/paper/indices.tex").read_text() and not searched
    again = jaxres.Study.open("first")
    assert again.objectives().equals(earlier.objectives())
    assert np.isnan(again.search_seconds["de"])  # that release did not record it


def test_studies_of_different_optimisers_merge_and_may_share_a_rival(cli, at_once):
    budget = ("--runs", 4, *BUDGET)
    cli("compare", "four-reservoir", "-a", "de,pso", *budget, "--out", "first")
    for label, out in (("slow", "second"), ("de", "clash")):
        names = ("-a", f"pso,{label}=de", "--set", f"{label}.crossover=0.3")
        cli("compare", "four-reservoir", *names, *budget, "--out", out)
    clash = cli("merge", "first", "clash", "--out", "first", status=2).err
    assert "settings.de.crossover was 0.9, and is now 0.3" in clash
    assert "use --extend" in cli("merge", "study", "second", "--out", "none", status=2).err
    cli("merge", "first", "second", "--out", "first")
    assert_same("first", at_once)


def test_an_array_over_several_problems_is_merged_and_ranked_at_once(cli):
    problems = ("branin", "rastrigin-2")
    command = ("compare", *problems, "-a", "de,slow=de,fast=de", "--runs", 2, *BUDGET, "--json")
    command += ("--set", "slow.crossover=0.01", "--set", "fast.scale=1.9")
    cli(*command, "--shard", "0/2", "--out", "array")
    assert "branin: missing shards: 1/2" in cli("merge", "array", status=2).err
    cli(*command, "--shard", "1/2", "--out", "array")
    merged, whole = cli("merge", "array", "--json").json, cli(*command).json
    for key in ("rows", "statistic", "p", "post_hoc", "critical_difference"):
        assert merged[key] == whole[key]
    assert f"p = {whole['p']:.3g}" in Path("array/paper/ranks.tex").read_text()
    cli("solve", "four-reservoir", "--out", "array/no-study")
    said = cli("stats", "array", "--against", "slow", "--json")
    rows = said.json["rows"]
    assert "The studies are array/branin, array/rastrigin-2." in said.err
    assert [(row["rival"], row["ties"]) for row in rows] == [("de", 2), ("fast", 2)]

    before = contents("array")
    grow = ("compare", *problems, "de-jong", "--runs", 3, "--extend", "--out", "array")
    assert "nothing to extend" in cli(*grow, status=2).err and contents("array") == before
