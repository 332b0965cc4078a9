"""What the standard rule aims at, and the limits that it keeps, in cases worked by hand."""

import numpy as np
import pytest
from examples import MONTHLY, lake, link, network, one_dam

import jaxres
from jaxres import policies
from jaxres.rules.operation import run_on_host

WET = [40, 40, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]


def standard(problem, **targets):
    flows = run_on_host(problem, policies.standard_rule(problem, targets=targets))[0]
    return dict(zip(problem.names, flows.release.round(9).tolist(), strict=True))


def scored(problem, kind="standard", **options):
    return policies.fit_policy(problem, kind, "2005-12-31", progress=False, **options)


def test_two_dams_share_a_towns_demand():
    inflow = {"monthly": [40, 40, 40, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
    dams = [lake(name, 150, 50, to="town", inflow=inflow) for name in ("east", "west")]
    problem = network(120, "supply", [*dams, lake("town", 0, 0, demand=20)], step="month")
    assert standard(problem) == {"east": [10] * 120, "west": [10] * 120, "town": [20] * 120}


def test_a_call_allows_for_delay_local_inflow_and_what_is_consumed():
    # Half of a release arrives, a period later, where 2 flows in and the town then wants 5, 8, ...
    dam = lake(to="weir", delay=1, consumed=0.5, in_transit=[1])
    town = link("town", "weir", demand=[3, 5, 8, 2])
    problem = network(4, "shortage", [dam], [{"name": "weir", "inflow": 2}], [town])
    flows = standard(problem)
    assert flows["lake"][:3] == [6, 12, 0] and flows["town"] == [3, 5, 8, 2]


def test_a_plant_draws_a_lake_down_only_where_the_objective_is_its_power():
    # 0.981 MW under 10 m is 10 m³/s, or 0.864 MCM a day.
    plant = {"capacity_mw": 0.981, "head_m": 10, "efficiency": 1}
    places = [lake(to="weir", plant=plant)], [{"name": "weir", "demand": 0.5}]
    minor = [{"kind": "shortage"}, {"kind": "energy", "weight": 1e-8}]
    assert standard(network(2, minor, *places, step="day"))["lake"] == [0.5, 0.5]
    assert standard(network(2, "energy", *places, step="day"))["lake"] == [0.864, 0.864]
    given = standard(network(2, minor, *places, step="day"), lake="20 m3/s")
    assert given["lake"] == [1.728, 1.728]


def test_a_lake_that_spills_still_answers_the_users_below():
    dam = lake(initial=100, inflow=6, to="weir")
    problem = network(2, "shortage", [dam], [{"name": "weir"}], [link("town", "weir", demand=10)])
    assert standard(problem)["town"] == [10, 10]


def test_a_flood_takes_the_bypass_only_when_the_canal_is_full():
    dam = lake(initial=95, inflow=[1, 30], to="canal", spill=False)
    canal = {"name": "canal", "to": "river", "release": {"max": 8}, "benefit": 1}
    problem = network(
        2, "benefit", [dam], [canal, {"name": "river"}], [link("gates", "lake", "river")]
    )
    flows = standard(problem)
    assert flows["canal"] == [8, 8] and flows["gates"] == [0, 10]


def test_a_pump_runs_when_power_is_cheap_and_the_plant_when_it_is_dear():
    plant = {"capacity_mw": 88.29, "efficiency": 0.9, "head_m": 100}
    pump = {"capacity_mw": 981, "efficiency": 0.9, "head_m": 100}
    lakes = [lake("top", 0.72, 0, to="low", plant=plant), lake("low", 3, 2, release={"max": 0})]
    objective = {"kind": "revenue", "price": [10, 10, 10, 100, 100, 10]}
    flows = standard(
        network(6, objective, lakes, link=[link("lift", "low", "top", pump=pump)], step="hour")
    )
    assert flows["lift"] == [0.72, 0, 0, 0, 0, 0.72] and flows["top"] == [0, 0, 0, 0.36, 0.36, 0]


def test_a_minimum_flow_comes_before_the_demand_and_before_hedging():
    keys = {"storage": {"max": 100, "initial": 50}, "release": {"min": 8}}
    keys |= {"inflow": {"monthly": [40, 40, 40, 20, 0, 0, 0, 0, 0, 0, 0, 10]}}
    keys |= {"demand": {"monthly": [8, 8, 8, 8, 40, 40, 40, 8, 8, 8, 8, 8]}}
    problem = one_dam(120, "supply", MONTHLY, **keys)
    # Of the 100 stored in April, 32 are kept for August to November.
    assert standard(problem)["a"][4:11] == [40, 20, 8, 8, 8, 8, 8]
    policy = scored(problem, "hedging", runs=1, evaluations=4000)
    best = 5 * 3 * ((40 - 68 / 3) / 40) ** 2
    assert policy.misses.empty and policy.scores["foresight"].tolist() == pytest.approx([best] * 2)
    assert (policy.scores["objective"] >= best).all()


def test_misses_are_counted_and_an_impossible_foresight_is_said_to_be_so():
    keys = {"storage": {"max": 60, "initial": 0}, "inflow": {"monthly": WET}, "demand": 10}
    # 60 is stored in February, and lasts for seven and a half months.
    policy = scored(one_dam(120, "supply", MONTHLY, release={"min": 8}, **keys))
    missed = policy.misses.loc["test", "rule", "a", "release.min"]
    assert (missed["periods"], missed["amount"]) == (15, pytest.approx(5 * 20))
    unmet = 5 * (7 * 0.2**2 + 0.6**2 + 2)
    assert policy.scores.loc["test", "objective"] >= unmet + missed["charge"] > unmet
    assert policy.scores["foresight"].isna().all() and "release.min" in policy.notes[0]

    curve = {"min": {"storage": [0, 60], "values": [7, 9]}}
    policy = scored(one_dam(120, "supply", MONTHLY, release=curve, **keys))
    assert policy.scores["foresight"].isna().all() and "release.min" in policy.notes[0]


def test_foresight_lets_a_lake_dry_out_as_a_rule_does():
    demand = {"monthly": [10, 10, 25, 25, 0, 0, 0, 0, 0, 0, 0, 0]}
    keys = {"storage": {"max": 60, "initial": 0}, "inflow": {"monthly": WET}, "evaporation": 4}
    scores = scored(one_dam(120, "supply", MONTHLY, demand=demand, **keys)).scores
    # Each year is 6 short: all in April, or 1.5 in each of four months.
    expected = [5 * (6 / 25) ** 2, 5 * 4 * (1.5 / 25) ** 2]
    np.testing.assert_allclose(scores[["standard", "foresight"]], [expected] * 2, rtol=1e-6)


def test_a_target_for_no_place_is_refused():
    with pytest.raises(jaxres.InputError, match="did you mean 'lake'"):
        standard(network(2, "shortage", [lake(demand=1)]), lak=3)
