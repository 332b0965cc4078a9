"""Rules that users write, and those that the first release stored."""

import re
from pathlib import Path

import numpy as np
import pytest

import jaxres
from jaxres import policies
from jaxres.rules.allocation import first_format
from jaxres.rules.outline import cut

STORED = Path(__file__).parents[1] / "format-1"
PROBLEM = """
time = { start = 2001-01-01, step = "month", periods = 48 }
objective.kind = "shortage"
[[reservoir]]
name = "upper"
to = "lake"
inflow = { monthly = [30, 30, 30, 10, 0, 0, 0, 0, 0, 0, 0, 0] }
storage = { max = 100, initial = 50 }
[[reservoir]]
name = "lake"
storage = { max = 100, initial = 50 }
level = { storage = [0, 100], values = [200, 220] }
[[link]]
name = "farms"
from = "lake"
demand = 12
"""
TIERS = """
[[place]]
name = "farms"
watch = "lake"
tiers = [{ below = 20, share = 0.5 }, { below = { level = "210 m" }, share = 0.75 }]
"""


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)
    return jaxres.load("p.toml")


def written(problem, text):
    Path("r.toml").write_text(f"format = 2\n{text}")
    return policies.load_rule(problem, "r.toml")


def today(problem, rule, upper, lake):
    storage = {"upper": upper, "lake": lake}
    return policies.apply_rule(problem, rule, "2030-06-15", storage, {"upper": 0})


def test_tiers_curves_and_balance_by_hand(problem):
    rule = written(problem, TIERS)
    assert [today(problem, rule, 50, lake)["farms"] for lake in (51, 49, 19)] == [12, 9, 6]
    # Lakes that are as full share the 12, and end as full.
    assert today(problem, rule, 60, 60)["upper"] == pytest.approx(6)

    upper = TIERS + '[[place]]\nname = "upper"\n'
    assert today(problem, written(problem, upper + "balance = 0.1"), 60, 60)[
        "upper"
    ] == pytest.approx(1)
    rule = written(
        problem,
        upper
        + "lower = 58\nupper = { monthly = [99, 99, 99, 99, 99, 70, 99, 99, 99, 99, 99, 99] }",
    )
    assert [today(problem, rule, full, 100)["upper"] for full in (95, 65)] == [25, 0]
    assert today(problem, rule, 60, 60)["upper"] == 2


def test_a_written_rule_is_scored_printed_and_fitted_from(problem, cli):
    rule, years = written(problem, TIERS), ("--train-until", "2002-12-31", "--json")
    whole = cli("policy", "p.toml", "--rule", "r.toml", "--json", "--no-foresight").json
    delivered = np.asarray(policies.follow(problem, rule).release[2])
    assert whole["test"]["objective"] == pytest.approx((((12 - delivered) / 12) ** 2).sum())

    table = cli("rule", "p.toml", "r.toml", "--json").json["reservoirs"]["farms"]
    assert dict(zip(table["storage"], table["release"]["Jun"], strict=True))[40] == 9

    before = cli("policy", "p.toml", "--rule", "r.toml", *years).json
    flags = ("--start", "r.toml", "--runs", 1, "--evaluations", 2000, "--out", "fit")
    after = cli("policy", "p.toml", *flags, *years).json
    assert after["kind"] == "tiers" and after["train"]["objective"] <= before["train"]["objective"]
    assert after["test"]["foresight"] == before["test"]["foresight"]
    assert jaxres.Study.open("fit").problem.rule.targets.watched == rule.targets.watched
    again = cli("policy", "p.toml", "--rule", "fit/rule.toml", *years).json
    assert again["test"] == pytest.approx(after["test"])
    assert "--start" in cli("policy", "p.toml", "--rule", "r.toml", "--kind", "rbf", status=2).err


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (TIERS.replace("farms", "farm"), "did you mean 'farms'"),
        (TIERS.replace('watch = "lake"', ""), "a level is of one lake"),
        (TIERS.replace("210 m", "700 m"), "tier 2: the level 700 m is outside"),
        (TIERS.replace("0.75", "75"), "a share is from 0 to 1"),
        (TIERS.replace("below = 20", "under = 20"), "write tiers as"),
        (TIERS + "upper = 5", "stores no water"),
        (TIERS + 'target = "plant"', "it has no plant"),
        (TIERS + "target = [1, 2]", "give one amount"),
        (TIERS + TIERS, "two tables"),
        ('kind = "hedging"' + TIERS, 'for a rule with kind = "tiers"'),
        ('volume = "TAF"' + TIERS, "the rule is for volume 'TAF'"),
        ('reservoirs = ["a"]', "the rule is for reservoirs"),
        ('[[place]]\nname = "lake"\nlower = 9\nupper = 8', "lower is above upper"),
    ],
)
def test_mistakes_are_named(problem, text, fault):
    with pytest.raises(jaxres.InputError, match=re.escape(fault)):
        written(problem, text)


def test_a_rule_of_format_1_keeps_its_targets_and_its_format():
    problem = jaxres.load(STORED / "problem.toml")
    rule = policies.load_rule(problem, STORED / "rule.toml")
    # It fills the plant of 4 MW under 70 m, though the lower dam is full.
    full, dry = {"upper": 60, "lower": 40}, {"upper": 0, "lower": 0}
    release = policies.apply_rule(problem, rule, "2030-01-01", full, dry)["upper"]
    assert release == pytest.approx(4000 / (9.81 * 0.9 * 70) * 31 * 0.0864)
    policies.save_rule(problem, rule, "again.toml")
    assert Path("again.toml").read_text() == (STORED / "rule.toml").read_text()


def test_a_fit_of_format_1_goes_on_as_one():
    problem = jaxres.load(STORED / "problem.toml")
    train, options = cut(problem, 0, 6), {"runs": 1, "evaluations": 500, "progress": False}
    search = policies.rule_problem(train, first_format.standard_rule(train, "hedging"))
    jaxres.compare(search, "de", start=search.rule, out="fit", **options)
    until = problem.calendar.index[5]
    policy = policies.fit_policy(problem, "hedging", until, out="fit", foresight=False, **options)
    assert policy.study.resumed_from == 500 and "format = 1" in Path("fit/rule.toml").read_text()
