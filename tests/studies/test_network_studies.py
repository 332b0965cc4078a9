"""Searches on networks end feasible, and their results are saved and shown whole."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import random_networks
import reference
from examples import EXAMPLES, lake, link, network

import jaxres
from jaxres.report import plots

QUIET = {"runs": 2, "progress": False}


def test_de_comes_within_one_percent_on_a_linear_network():
    mapping = random_networks.linear(0)
    data = jaxres.compare(mapping, "de", **QUIET).data
    assert data["feasible"].all() and not data["repaired"].any()
    assert (data["objective"] >= 0.99 * reference.most_benefit(mapping)).all()


def gauge_below_two_lakes(periods=60):
    inflow = {"cycle": [20, 30, 35, 25, 15, 8, 4, 2, 3, 6, 12, 20]}
    keys = {"to": "gauge", "inflow": inflow, "storage": {"min": 20}}
    dams = [lake(name, 200, 100, benefit=k, **keys) for k, name in enumerate(("east", "west"), 1)]
    gauge = lake("gauge", 0, 0, release={"min": 26, "max": 36}, spill=False)
    return network(periods, "benefit", [*dams, gauge])


def test_a_search_keeps_a_gauge_below_two_lakes_by_itself():
    data = jaxres.compare(gauge_below_two_lakes(), "de", evaluations=2000, **QUIET).data
    assert data["feasible"].all() and not data["repaired"].any()


def test_what_ends_infeasible_is_repaired_and_marked():
    problem = gauge_below_two_lakes().unnarrowed()
    study = jaxres.compare(problem, "de", evaluations=200, **QUIET)
    assert study.data["feasible"].all() and study.summary()["repaired"].item() == 2
    assert "repaired" in study.best().method
    assert jaxres.simulate(problem, study.best().release).feasible


def test_a_study_begun_without_narrowed_windows_goes_on_without(tmp_path):
    problem, budget = gauge_below_two_lakes(), {"evaluations": 200, "out": tmp_path, **QUIET}
    with pytest.raises(jaxres.Interrupted):
        jaxres.compare(problem.unnarrowed(), "de", time_limit=1e-9, **budget)
    assert jaxres.compare(problem, "de", **budget).data["repaired"].all()


def test_a_new_key_makes_another_study(tmp_path):
    def run(**keys):
        problem = network(3, "shortage", [lake(demand=30, **keys)])
        return jaxres.compare(problem, "de", evaluations=200, out=tmp_path, **QUIET)

    run()
    with pytest.raises(jaxres.InputError, match=r"system\.weight has been added"):
        run(weight=2)


def test_the_commands_show_and_save_a_network(cli, tmp_path):
    path = EXAMPLES / "pumped-storage.toml"
    assert "├─ link lift [pump 80 MW] ─▶ upper" in cli("check", path).out
    checked = cli("check", path, "--json").json
    assert checked["from"] == {"lift": "lower"} and list(checked["flow_max"]) == ["lift"]
    solved = cli("solve", path, "--out", tmp_path / "s", "--json").json
    assert [list(solved[key]) for key in ("release", "flow", "energy", "level", "terms")] == [
        ["upper", "lower"],
        ["lift"],
        ["upper", "lift"],
        [],
        ["revenue"],
    ]
    scored = cli("simulate", path, "--releases", tmp_path / "s" / "release.csv", "--json").json
    assert scored["feasible"] and scored["terms"] == pytest.approx(solved["terms"])
    page = (tmp_path / "s" / "report.html").read_text()
    cli("report", tmp_path / "s")
    assert "Power: lift" in page and (tmp_path / "s" / "report.html").read_text().count(
        "<img"
    ) == page.count("<img")

    budget = ("--runs", 2, "--evaluations", 2000, "--json")
    compared = cli("compare", path, "-a", "de", "--polish", "--out", tmp_path / "c", *budget).json
    assert compared["algorithms"]["de"]["objective"] == pytest.approx([solved["objective"]] * 2)
    assert compared["algorithms"]["de"]["terms"] == pytest.approx(solved["terms"])
    opened = jaxres.Study.open(tmp_path / "c")
    assert opened.best().flow["lift"].tolist() == compared["algorithms"]["de"]["flow"]["lift"]
    assert jaxres.solve(opened.problem).objective == pytest.approx(solved["objective"])
    swept = cli("sweep", path, "--grid", "scale=0.4,0.6", "--start", tmp_path / "c", *budget).json
    for found in swept["algorithms"].values():
        assert found["objective"] == pytest.approx([solved["objective"]] * 2)


def test_plots_know_links_and_junctions():
    places = ([lake(to="weir")], [{"name": "weir"}], [link("farm", "weir", demand=4)])
    solution = jaxres.solve(network(3, "shortage", *places))
    assert plots.release(solution, "farm").get_title("left") == "Flow: farm"
    labels = [label.get_text() for label in plots.network(solution.problem).get_yticklabels()]
    assert labels == ["lake", "weir", "farm"]
    with pytest.raises(jaxres.InputError, match="unknown reservoir 'weir'"):
        plots.storage(solution, "weir")


def test_a_users_level_table_stays_where_the_results_go(cli, tmp_path):
    (tmp_path / "level.csv").write_text("storage,level\n0,100\n10,110\n")
    (tmp_path / "p.toml").write_text(
        'time.periods = 2\nobjective = "benefit"\n[[reservoir]]\nname = "a"\nbenefit = [1, 2]\n'
        "storage = { max = 10, initial = 5 }\n"
        'level = { file = "level.csv", storage = "storage", values = "level" }\n'
    )
    assert "level.csv is not jaxres's" in cli("solve", tmp_path / "p.toml", "--out", tmp_path).err
    assert (tmp_path / "level.csv").read_text().startswith("storage,level")
    cli("solve", tmp_path / "p.toml", "--out", tmp_path / "apart")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "apart" / "level.csv")["a"], [105, 100])


def long_river(least):
    """Only the lake at its head can keep the gauge at its foot."""
    weirs = [{"name": f"weir {n}", "to": f"weir {n + 1}"} for n in range(17)]
    gauge = {"name": "weir 17", "release": {"min": least}, "benefit": [1, 2, 3]}
    head = lake(most=90, initial=80, to="weir 0", demand=30)
    return network(3, ["benefit", "shortage"], [head], [*weirs, gauge])


def test_a_long_river_is_narrowed_too_and_its_study_says_how():
    study = jaxres.compare(long_river(26), "de", evaluations=200, **QUIET)
    assert study.data["feasible"].all() and not study.data["repaired"].any()
    assert "through the next 4 reservoirs and junctions" in repr(study)
    assert long_river(0).system.lookahead is None


def test_a_study_that_gives_up_on_its_bound_keeps_its_runs_and_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr("jaxres.studies.baseline._SECONDS_TO_BOUND", 1e-9)
    jaxres.compare(long_river(26), "de", evaluations=200, out=tmp_path, **QUIET)
    study = jaxres.Study.open(tmp_path)
    assert study.bound is None and study.data["feasible"].all()
    assert "No bound was found in 1e-09 s" in repr(study)


@pytest.mark.parametrize("search", [jaxres.compare, partial(jaxres.pareto, method="search")])
def test_a_search_begun_with_no_lookahead_goes_on_with_none(tmp_path, search):
    problem, budget = long_river(26), {"evaluations": 400, "out": tmp_path, **QUIET}
    earlier = problem.replace(system=problem.system.replace(lookahead=None))
    with pytest.raises(jaxres.Interrupted):
        search(earlier, algorithms="de", time_limit=1e-9, **budget)
    searched = search(problem, algorithms="de", **budget).problem
    system = getattr(searched, "problem", searched).system
    assert system.minded and system.lookahead is None
