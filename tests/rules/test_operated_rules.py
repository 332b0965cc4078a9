"""Every kind of rule keeps to how a river is run."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import jaxres
from jaxres import policies
from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.rules.default_targets import targets_of
from jaxres.rules.standard import of_kind

SCANNING = replace(platforms.CPU, unrolled_dams=0, unrolled_curved_dams=0, unrolled_nodes=0)


def load(periods, lakes=(), junctions=(), links=(), objective="shortage"):
    time = {"start": "2024-01-01", "step": "day", "periods": periods}
    places = {"reservoir": list(lakes), "junction": list(junctions), "link": list(links)}
    return jaxres.load({"time": time, "objective": objective, **places})


def followed(problem, rule=None):
    """Simulated afresh, and so held against every limit."""
    rule = rule or of_kind(problem, "standard", targets_of(problem))
    flows = policies.follow(problem, rule)
    found = jaxres.simulate(problem, np.asarray(flows.release).T)
    np.testing.assert_allclose(found._flows.storage, flows.storage, atol=1e-9)
    return found


@pytest.mark.parametrize("is_pumped_back", [False, True])
def test_an_intake_takes_the_room_that_the_periods_release_makes(is_pumped_back):
    lake = {"name": "lake", "storage": {"max": 24, "initial": 24}, "demand": 10, "consumed": 1}
    intake = {"name": "intake", "from": "river", "to": "lake", "flow": {"max": 4}}
    river = {"name": "river", "inflow": 20, "storage": {"max": 5, "initial": 5}}
    if is_pumped_back:
        lake["to"], intake["pump"] = "river", {"capacity_mw": 100, "head_m": 10}
    found = followed(load(4, [lake, river], [], [intake]))
    assert found.release["lake"].tolist() == pytest.approx([10] * 4)
    assert not found.spill["lake"].any()


def test_the_lowest_priority_is_rationed_first_wherever_it_draws():
    lake = {"name": "lake", "to": "weir", "storage": {"max": 100, "initial": 60}}
    users = {
        "park": ("lake", {}),
        "farm": ("weir", {"priority": 2}),
        "town": ("gauge", {"priority": 1}),
    }
    links = [{"name": name, "from": at, "demand": 5, **keys} for name, (at, keys) in users.items()]
    problem = load(12, [lake], [{"name": "weir", "to": "gauge"}, {"name": "gauge"}], links)
    search = policies.rule_problem(problem, of_kind(problem, "hedging", targets_of(problem)))
    partly = 0
    for point in np.random.default_rng(0).random((8, search.dimension)):
        park, farm, town = followed(
            problem, search.rule_from(search.decode(point))
        ).flow.T.to_numpy()
        assert np.all((farm < 1e-9) | (town > 5 - 1e-9)) and np.all(
            (park < 1e-9) | (farm > 5 - 1e-9)
        )
        partly += np.count_nonzero((farm > 0.1) & (farm < 4.9))
    assert partly > 8


@pytest.fixture(scope="module")
def licensed():
    release = {"ramp": {"up": 2, "down": 3}, "initial": 1, "total": {"max": 30, "per": "week"}}
    lake = {"name": "lake", "storage": {"max": 200, "initial": 45}, "demand": 8, "release": release}
    return load(14, [lake])


def test_a_rule_ramps_down_before_its_licence_or_its_lake_runs_out(licensed):
    found = followed(licensed)
    assert found.feasible
    assert found.release["lake"][:7].tolist() == pytest.approx([3, 5, 7, 8, 5, 2, 0])
    assert found.storage["lake"].iloc[-1] == pytest.approx(0, abs=1e-9)


def test_a_plan_keeps_them_and_leaves_licence_for_after_its_horizon(licensed):
    licensed = licensed.replace(system=licensed.system.replace(initial=np.array([190.0])))
    found = followed(licensed, policies.predictive_rule(licensed, horizon=3))
    assert found.feasible and found.release["lake"][:7].min() > 1
    assert found.objective < followed(licensed).objective


def test_an_agent_sees_them_and_keeps_them(licensed):
    river = jaxres.Environment(licensed)
    assert river.observations[-2:] == ("last flow of lake", "licence of lake")
    state, flows = river.reset(jax.random.key(0))[1], []
    for _ in range(7):
        observation, state, _, _, info = river.step(state, [1.0])
        flows.append(info["flows"].release.item())
    assert flows == pytest.approx([3, 5, 7, 8, 5, 2, 0]) and observation[-1] == 1  # a new week's


def test_apply_takes_the_last_flow_and_the_licence_used(licensed, cli, tmp_path):
    rule, today = policies.standard_rule(licensed), ("2031-01-01", {"lake": 100}, {})

    def release(**memory):
        return policies.apply_rule(licensed, rule, *today, **memory)["lake"]

    assert release(previous={"lake": 4}, used={"lake": 0}) == pytest.approx(6)
    assert release(previous={"lake": 4}, used={"lake": 28}) == pytest.approx(2)
    with pytest.raises(jaxres.InputError, match="'lake' has a licence, so give what it has used"):
        release(previous={"lake": 4})
    with pytest.raises(jaxres.InputError, match="'lake' has a ramp, so give its flow"):
        release(used={"lake": 4})

    (tmp_path / "lake.toml").write_text(
        'time = { periods = 3 }\nobjective = "shortage"\n[[reservoir]]\nname = "lake"\ndemand = 8\n'
        "storage = { max = 200, initial = 45 }\nrelease.ramp.up = 2\n"
        'release.total = [{ max = 30, per = "year" }, { max = 9, per = "month" }]\n'
    )
    problem = jaxres.load(tmp_path / "lake.toml")
    policies.save_rule(problem, policies.standard_rule(problem), tmp_path / "rule.toml")
    flags = ["--date", "2", "--storage", "90", "--previous", "5", "--used", "lake=26.5,0", "--json"]
    assert cli("apply", tmp_path / "lake.toml", tmp_path / "rule.toml", *flags).json["release"] == {
        "lake": 3.5
    }


@pytest.mark.parametrize(("source", "release"), [("lake", 15), ("weir", 20)])
def test_a_lake_releases_enough_for_a_demand_on_a_fixed_share(source, release):
    lake = {"name": "lake", "to": "weir", "storage": {"max": 100, "initial": 50}}
    split = {"name": "old", "from": source, "share": 0.25, "demand": 5}
    found = followed(load(3, [lake], [{"name": "weir"}], [split]))
    assert found.feasible and found.flow["old"].tolist() == pytest.approx([5, 5, 2.5])
    assert found.release["lake"].iloc[0] == pytest.approx(release)


@pytest.mark.parametrize("travel", [{"delay": 0.2}, {"routing": [0.2, 0.5, 0.3]}])
def test_a_demand_below_a_routed_reach_is_met_once_the_reach_has_filled(travel):
    lake = {"name": "lake", "to": "weir", "storage": {"max": 500, "initial": 400}, **travel}
    found = followed(load(12, [lake], [{"name": "weir", "demand": 6}]))
    assert found.release["weir"][3:].tolist() == pytest.approx([6] * 9)


def machine():
    upper = {"name": "upper", "to": "lower", "storage": {"max": 30, "initial": 10}, "demand": 1}
    upper["plant"] = {"capacity_mw": 50, "head_m": 100}
    lower = {"name": "lower", "inflow": 3, "storage": {"max": 40, "initial": 40}}
    lift = {
        "name": "lift",
        "from": "lower",
        "to": "upper",
        "flow": {"total": {"max": 12, "per": "week"}},
    }
    lift["pump"] = {"capacity_mw": 50, "head_m": 100, "reversible": "upper"}
    return upper, lower, lift, [{"kind": "revenue", "price": [1, 9] * 5}]


def test_a_rule_never_runs_a_machine_both_ways():
    upper, lower, lift, objective = machine()
    found = followed(load(10, [upper, lower], [], [lift], objective))
    assert found.feasible and (found.schedule[["upper", "lift"]] > 0).sum().min() >= 3


def test_a_rule_decides_the_same_scanned_as_unrolled():
    upper, lower, lift, objective = machine()
    upper |= {"release": {"ramp": {"down": 3}}, "delay": 0.2}
    town = {"name": "town", "from": "upper", "demand": 2, "priority": 1}
    split = {"name": "split", "from": "upper", "share": 0.1}
    problem = load(10, [upper, lower], [], [lift, town, split], objective)
    search = policies.rule_problem(problem, of_kind(problem, "hedging", targets_of(problem)))
    points = np.random.default_rng(0).random((3, search.dimension))
    evaluated = jit_quickly(type(search).evaluate_batch)
    scanned, unrolled = (
        evaluated(search.prepared(x), points)[0] for x in (SCANNING, platforms.CPU)
    )
    assert len(set(unrolled.tolist())) == 3
    np.testing.assert_allclose(scanned, unrolled, rtol=1e-9)
