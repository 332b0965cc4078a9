"""The predictive rule, and its forecasts."""

import re

import numpy as np
import pandas as pd
import pytest
from examples import MONTHLY, lake, link, network, one_dam

import jaxres
from jaxres import policies
from jaxres.rules.predictive.forecast_file import read_forecast


def dam(inflow):
    return one_dam(
        24, "shortage", MONTHLY, inflow=inflow, demand=10, storage={"max": 90, "initial": 12}
    )


def planning(problem, horizon=3):
    """With nothing counted beyond the horizon, so that plans can be worked by hand."""
    rule = policies.predictive_rule(problem, horizon)
    return rule.replace(values=0 * rule.values)


def release(problem, rule, forecast=None):
    return policies.apply_rule(problem, rule, "2040-03-10", {"a": 12}, {"a": 0}, forecast=forecast)[
        "a"
    ]


def test_a_plan_spreads_what_the_forecast_promises():
    problem = dam(6)
    rule = planning(problem)
    # A shortage is spread evenly, but for the 1% by which a later one counts less.
    assert release(problem, rule) == pytest.approx((12 + 6 + 6) / 3, abs=0.02)
    assert release(problem, rule, {"a": [0, 0]}) == pytest.approx(4, abs=0.03)
    # With members of 0 and 18 to come, 10 − r = the mean of (10 − (12 − r) / 2) and 0.
    assert release(problem, rule, {"dry": [0, 0], "wet": [18, 18]}) == pytest.approx(6.4, abs=0.03)


def test_with_a_perfect_forecast_it_equals_solve():
    problem = dam(np.random.default_rng(0).uniform(0, 16, 24))
    best = jaxres.solve(problem).objective
    flows = policies.follow(problem, policies.predictive_rule(problem, 24), "perfect")
    assert problem.audit(flows.release).objective == pytest.approx(best, rel=1e-9)


def test_replanning_reaches_the_optimum_where_a_short_view_is_enough():
    # Each flood fills the lake, so nothing beyond it matters. 90 then lasts for eleven months.
    problem = dam(np.resize([500] + [0] * 11, 24))
    flows = policies.follow(problem, planning(problem, 12), "perfect")
    np.testing.assert_allclose(
        flows.release[0].clip(max=10), np.resize([10] + [90 / 11] * 11, 24), atol=1e-4
    )


def test_each_period_uses_the_latest_issue_and_no_later_one():
    problem = dam(0)
    rule, columns = planning(problem), ["issued", "date", "a"]
    first = [("2001-01-01", "2001-02-01", 3), ("2001-01-01", "2001-03-01", 3)]
    second = [("2001-02-01", "2001-03-01", 30), ("2001-02-01", "2001-04-01", 30)]
    with pytest.warns(UserWarning, match="in 21 periods no forecast reached past the present"):
        flows = policies.follow(problem, rule, pd.DataFrame(first + second, columns=columns))
    assert flows.release[0, :2] == pytest.approx([6, 6], abs=0.03)


def test_apply_needs_what_is_still_on_its_way():
    lakes = [lake("top", inflow=4, to="low", delay=2), lake("low", 30, 5)]
    problem = network(8, "shortage", lakes, link=[link("town", "low", demand=14)])
    rule = policies.predictive_rule(problem, 5)
    flows = policies.follow(problem, rule)
    state = (
        {"top": flows.storage[0, 2], "low": flows.storage[1, 2]},
        {"top": 4, "low": flows.inflow[1, 3]},
    )
    with pytest.raises(jaxres.InputError, match="in transit to 'low'"):
        policies.apply_rule(problem, rule, 4, *state)
    today = policies.apply_rule(problem, rule, 4, *state, in_transit={"low": [flows.release[0, 2]]})
    np.testing.assert_allclose(list(today.values()), flows.release[:, 3], atol=1e-8)


def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = 'time = { start = 2001-01-01, step = "month", periods = 24 }\nobjective = "shortage"\n'
    text += (
        '[[reservoir]]\nname = "a"\ninflow = 6\ndemand = 10\nstorage = { max = 90, initial = 12 }'
    )
    (tmp_path / "p.toml").write_text(text)
    flags = ("--kind", "predictive", "--train-until", "2001-12-31", "--json")
    result = cli("policy", "p.toml", *flags, "--horizon", 12, "--forecast", "perfect").json
    assert result["test"]["objective"] == pytest.approx(12 * 0.3**2) == result["test"]["foresight"]
    cli("policy", "p.toml", *flags, "--horizon", 3, "--no-foresight", "--out", "fit")

    table = cli("rule", "p.toml", "fit/rule.toml", "--json").json["reservoirs"]["a"]
    apply = ("apply", "p.toml", "fit/rule.toml", "--date", "2002-06-01", "--json", "--inflow", 6)
    usual = cli(*apply, "--storage", table["storage"][1]).json["release"]["a"]
    assert usual == pytest.approx(table["release"]["Jun"][1])
    (tmp_path / "f.csv").write_text("date,a\n2002-07,0\n2002-08,0\n")
    assert (
        cli(*apply, "--storage", table["storage"][1], "--forecast", "f.csv").json["release"]["a"]
        < usual
    )


def test_a_file_of_ensembles_in_another_unit(tmp_path):
    rows = [f"2001-01-20;{lead};{member};{member},5" for member in (1, 2) for lead in (1, 2)]
    (tmp_path / "f.csv").write_text("\n".join(["Issue date;lead;member;a (m3/s)", *rows]))
    found = read_forecast(dam(6), {"file": tmp_path / "f.csv", "unit": "m3/s"}).after(0, 3)
    expected = np.outer([1.5, 2.5], [28, 31, np.nan]) * 0.0864
    np.testing.assert_allclose(found[:, 0], expected)
    with pytest.raises(jaxres.InputError, match="m3/s"):
        read_forecast(dam(6), tmp_path / "f.csv")


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("date,a\n2001-02-01,3", 'needs a column "issued"'),
        (
            "issued,date,a\n2001-01-01,2001-02-01,3\n2001-01-01,2001-02-02,3",
            "runs from 2001-02-01 to 2001-02-02",
        ),
        (
            "issued,date,a\n2001-01-01,2001-02-01,3\n2001-01-01,2001-04-01,3",
            "its rows are 59 days apart",
        ),
        ("issued,lead,a\n2001-01-01,1,3\n2001-01-01,3,3", "lines 2 and 3"),
        ("issued,lead,a,b\n2001-01-01,1,3,4", "unknown column 'b'"),
        ("issued,lead,a\n2001-01-01,1,3\n2001-01-01,2,-9999", "is missing (line 3"),
        ("issued,lead,member,a\n2001-01-01,1,1,3\n2001-01-01,2,2,3", "different periods"),
    ],
)
def test_mistakes_in_a_forecast_are_named(tmp_path, text, fault):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(jaxres.InputError, match=re.escape(fault)):
        read_forecast(dam(6), tmp_path / "f.csv")
