import numpy as np
import pytest

import jaxres
from jaxres import InputError, policies
from jaxres._jax import platforms
from jaxres.policies import choosing

SEASON = np.tile([9, 8, 6, 3, 1, 1, 1, 1, 2, 4, 6, 8], 9)
INFLOW = SEASON * np.repeat([1, 0.5, 1.2, 1.1, 0.6, 1, 0.5, 1, 1], 12)  # synthetic
MONTHS = {"start": "2001-01-01", "step": "month", "periods": 108}


def lake(inflow=INFLOW, demand=4.0):
    dam = {"name": "lake", "inflow": inflow, "demand": demand, "storage": {"max": 14, "initial": 5}}
    return {"time": MONTHS, "objective": "shortage", "reservoir": [dam]}


def chosen(keys, until="2006-12-31"):
    return policies.fit_policy(
        keys, "auto", until, evaluations=3000, foresight=False, progress=False
    )


@pytest.fixture
def few_kinds(monkeypatch):
    monkeypatch.setattr(choosing, "_KINDS", ("standard", "hedging", "predictive"))
    monkeypatch.setattr(choosing, "_MOST_PLANNED", 0)


def test_the_choice_is_explained_and_never_looks_at_the_test_years(few_kinds):
    policy, flooded = chosen(lake()), chosen(lake(np.r_[INFLOW[:72], np.full(36, 50)]))
    assert policy.rule.kind == "hedging" and policy.tried["hedging"] < policy.tried["standard"]
    assert (
        "hedging was chosen" in policy.notes[0]
        and "predictive rule was not tried" in policy.notes[1]
    )
    assert flooded.tried == policy.tried
    np.testing.assert_equal(flooded.rule.parameters, policy.rule.parameters)
    # The standard rule has nothing to fit, so its score is that of each part from the start.
    shortage = 0
    for years in np.split(INFLOW[:72], 3):
        stored = 5
        for inflow in years:
            release = min(4, stored + inflow)
            stored, shortage = min(stored + inflow - release, 14), shortage + (1 - release / 4) ** 2
    assert policy.tried["standard"] == pytest.approx(shortage)


def test_with_water_to_spare_the_standard_rule_is_chosen_and_one_year_is_too_few(few_kinds):
    assert chosen(lake(demand=0.5)).rule.kind == "standard"
    with pytest.raises(InputError, match="needs two whole ones, not 1"):
        chosen(lake(), "2001-12-31")


def test_a_rule_that_loses_says_so_in_its_first_lines(cli, tmp_path):
    cli("init", tmp_path)
    (rule := tmp_path / "mean.toml").write_text('format = 2\n[[place]]\nname = "lower"\ntarget = 1')
    command = ["policy", tmp_path / "problem.toml", "--rule", rule, "--no-foresight"]
    assert "does worse than the standard rule" in cli(*command).out.splitlines()[1]
    assert "does worse" in cli(*command, "--json").json["warning"]


def cascade(weirs):
    """A large plant at the lake, and below it plants that pass only 6."""

    def plant(flow):
        return {"capacity_mw": 1000, "head_m": 10, "turbine_flow": f"{flow / 0.0864} m3/s"}

    top = {"name": "lake", "to": "0", "inflow": [4, 4, 30, 4], "plant": plant(10)}
    top["storage"] = {"max": 30, "initial": 20}
    below = [
        {"name": f"{k}", "to": f"{k + 1}" if k + 1 < weirs else None, "plant": plant(6)}
        | {"storage": {"max": 0, "initial": 0}}
        for k in range(weirs)
    ]
    time = {"start": "2001-01-01", "step": "day", "periods": 4}
    return jaxres.load({"time": time, "objective": "energy", "reservoir": [top, *below]})


@pytest.mark.parametrize("weirs", [2, platforms.CPU.unrolled_nodes])
def test_a_lake_that_minds_the_turbines_below_sends_more_only_when_it_is_full(weirs):
    problem = cascade(weirs)
    rule = policies.standard_rule(problem, targets={"lake": ["plant", "turbines"]})
    flows = policies.follow(problem, rule)
    assert np.asarray(flows.release[0]) == pytest.approx([6, 6, 10, 6])
    assert np.asarray(flows.storage[0]) == pytest.approx([18, 16, 30, 28])
