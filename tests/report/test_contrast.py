"""Two results side by side."""

from pathlib import Path

import pandas as pd
import pytest

import jaxres
from jaxres.policies import save_rule, standard_rule

# 12 in store and no inflow, for a demand of 8 a month.
PROBLEM = """
format = 1
time = { start = 2001-01-01, step = "month", periods = 3 }
objective.kind = "shortage"

[[reservoir]]
name = "lake"
storage = { max = 20, initial = 12 }
demand = 8
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)
    Path("last-year.csv").write_text("date,lake\n2001-01-01,6\n2001-02-01,3\n2001-03-01,1\n")


def values(document, figure):
    return next(row["values"] for row in document["figures"] if row["figure"] == figure)


def test_the_standard_rule_beside_the_optimum_by_hand():
    both = jaxres.contrast("p.toml", "standard")
    assert both.solutions["standard rule"].release["lake"].tolist() == pytest.approx([8, 4, 0])
    table = both.table().droplevel(["place", "unit"])
    assert table.loc["Worst shortage"].tolist() == pytest.approx([8, 4, -4], abs=1e-4)
    assert table.loc["Objective"].tolist() == pytest.approx([1.25, 0.75, -0.5], abs=1e-6)
    assert table.loc["Demand met"].tolist() == pytest.approx([50, 50, 0], abs=1e-4)
    assert "knows every inflow" in repr(both) and "ends with less" not in repr(both)


def test_each_term_has_a_row_and_rounding_is_no_change():
    terms = 'objective = [{ kind = "shortage" }, { kind = "benefit" }]'
    Path("p.toml").write_text(PROBLEM.replace('objective.kind = "shortage"', terms) + "benefit = 2")
    both = jaxres.contrast("p.toml", [6, 3, 1], [6, 3, 1 + 1e-10])
    assert both.table()["given"]["Term"].tolist() == pytest.approx([78 / 64, 20])
    assert both.table()["(change)"].any() and "e-" not in repr(both)


def test_a_side_that_overdraws_the_lake_says_so():
    assert "not there" in jaxres.contrast("p.toml", [8, 8, 8], "standard").headline()["given"]


def test_last_years_releases_are_saved_beside_the_optimum(cli):
    found = cli("contrast", "p.toml", "last-year.csv", "--out", "out", "--json").json
    assert values(found, "Final storage")["last-year"] == pytest.approx(2)
    assert found["sides"]["optimum"]["status"] == "optimal"
    assert "optimum ends with less in storage" in found["notes"][-1]
    saved = pd.read_csv("out/contrast.csv", index_col="figure")
    assert saved["last-year"]["Objective"] == pytest.approx((4 + 25 + 49) / 64)
    assert "Water balance: last-year" in Path("out/report.html").read_text()
    assert "different study" in cli("contrast", "p.toml", "standard", "--out", "out", status=2).err


def test_saved_results_and_rules_are_sides_and_are_never_replaced(cli):
    cli("simulate", "p.toml", "--releases", "last-year.csv", "--out", "actual")
    problem = jaxres.load("p.toml")
    save_rule(problem, standard_rule(problem), "today.toml")
    found = cli("contrast", "p.toml", "actual", "today.toml", "--json").json
    expected = {"actual": 78 / 64, "today": 80 / 64, "(change)": 2 / 64}
    assert values(found, "Objective") == pytest.approx(expected)
    assert not any("different problem" in note for note in found["notes"])
    refusal = cli("contrast", "p.toml", "actual", "--out", "actual", "--overwrite", status=2)
    assert "which this job reads" in refusal.err and Path("actual/study.nc").exists()


def test_a_result_for_a_changed_system_says_so_and_one_for_other_periods_is_refused(cli):
    Path("fuller.toml").write_text(PROBLEM.replace("initial = 12", "initial = 18"))
    Path("later.toml").write_text(PROBLEM.replace("2001", "2002"))
    both = jaxres.contrast("p.toml", "optimum", jaxres.solve("fuller.toml"), names=["now", "then"])
    assert both.solutions["then"].objective == pytest.approx(3 / 16, abs=1e-6)
    assert "then is for a different problem" in repr(both)
    with pytest.raises(jaxres.InputError, match=r"other periods.*2002-01-01"):
        jaxres.contrast("p.toml", jaxres.solve("later.toml"))


@pytest.mark.parametrize(
    ("change", "limit"),
    [
        ("initial = 12, final_min = 5 }", "storage.final_min is missed by 5"),
        ("initial = 12 }\ninflow = 30\nspill = false\nrelease.max = 20", "storage.max is missed"),
    ],
)
def test_a_rule_is_held_to_the_problems_own_limits(change, limit):
    Path("p.toml").write_text(PROBLEM.replace("initial = 12 }", change))
    assert limit in jaxres.contrast("p.toml", "standard", "standard").headline()["standard rule"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["optimal"], "there is no optimal. A side is"),
        (["standard", "--read", "unit=m3/s"], "no side is a table"),
        (["last-year.csv", "--read", "names=x"], "keys of a series"),
        (["standard", "--names", "a", "a"], "two different names"),
        (["."], "holds no finished study"),
        (["--scenarios"], "no [[scenario]] tables"),
        ([], "give a side"),
    ],
)
def test_a_mistake_is_named(cli, arguments, cause):
    assert cause in cli("contrast", "p.toml", *arguments, status=2).err
