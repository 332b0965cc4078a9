"""A rule has only the water that there is, and wastes none of it. The systems are synthetic."""

import numpy as np
import pytest
from examples import lake, link, network

import jaxres
from jaxres import policies
from jaxres.rules.operation import run_on_host
from jaxres.rules.scoring import judge

SEEDS = range(12)


def test_a_negative_inflow_is_a_named_miss_and_no_gift():
    problem = network(
        3, "shortage", [lake(most=50, initial=30, inflow=[0, -20, 30], demand=[30, 0, 30])]
    )
    followed = jaxres.contrast(problem, "standard", progress=False).solutions["standard rule"]
    assert followed.release["lake"].tolist() == [30, 0, 10]
    assert "period 2: storage.min is missed by 20" in followed.violation


def losing_river(seed, layout):
    """Each layout has one shape for all seeds, so that it is compiled once."""
    rng = np.random.default_rng([seed, layout])

    def inflow(mean):
        return rng.normal(mean, mean * rng.uniform(0.3, 1.5), 12)

    def dam(name, **keys):
        most = rng.uniform(20, 60)
        own = {"inflow": inflow(8), "demand": rng.uniform(1, 8, 12), "evaporation": 0.3}
        return lake(name, most, most * rng.uniform(0.5, 1), **own, **keys)

    if layout == 0:
        return network(12, "shortage", [dam("a", to="b", delay=1, consumed=0.3), dam("b")])
    weir = {"name": "weir", "to": "b", "inflow": inflow(1)}
    farm = link("farm", "weir", "b", demand=rng.uniform(1, 5, 12), consumed=0.6, delay=1)
    return network(12, "shortage", [dam("a", to="weir"), dam("b")], [weir], [farm])


@pytest.mark.parametrize("layout", range(2))
def test_a_rule_obeys_the_simulator_and_never_beats_the_bound(layout):
    kept = []
    for seed in SEEDS:
        problem = losing_river(seed, layout)
        search = policies.rule_problem(problem, "hedging")
        point = np.random.default_rng(seed).random(search.dimension)
        for rule in (
            policies.standard_rule(problem, "hedging"),
            search.rule_from(search.decode(point)),
        ):
            flows = policies.follow(problem, rule)
            replayed = jaxres.simulate(problem, flows.release.T)
            np.testing.assert_allclose(replayed.storage.T, flows.storage[:2], atol=1e-9)
            np.testing.assert_allclose(replayed.schedule.T, flows.release, atol=1e-9)
            judged = judge(problem, jaxres.pytree.to_host(flows))
            assert judged.feasible == replayed.feasible
            if judged.feasible:
                assert judged.objective >= jaxres.solve(problem, progress=False).bound - 1e-7
            kept.append(judged.feasible and problem.system.inflow.min() < 0)
    assert 3 < sum(kept) < len(kept)


def with_turbines(seed, layout):
    rng = np.random.default_rng([seed, layout])

    def plant():
        tailwater = {"flow": [0, 500], "values": [50, rng.uniform(51, 70)]}
        keys = {"capacity_mw": rng.uniform(20, 90), "tailwater": tailwater}
        return keys | {"turbine_flow": f"{rng.uniform(60, 200)} m3/s"}

    def dam(name, **keys):
        storage = {"max": rng.uniform(200, 400, 24)}  # as under a flood curve
        level = {"storage": [0, 400], "values": [90, 130]}
        inflow = rng.lognormal(5.3, 1, 24) - 30
        return lake(name, initial=150, storage=storage, level=level, inflow=inflow, **keys)

    demand = 10 ** rng.uniform(-1, 2.3)
    objective = [{"kind": "energy", "weight": 1e-6}, {"kind": "shortage"}]
    if layout == 0:
        lakes = [dam("a", to="b", plant=plant()), dam("b", plant=plant(), demand=demand)]
        return network(24, objective, lakes, step="month")
    links = [link("house", "a", "weir", plant=plant()), link("farm", "weir", demand=demand)]
    lakes = [dam("a", to="weir", plant=plant())]
    return network(24, objective, lakes, [{"name": "weir"}], links, "month")


@pytest.mark.filterwarnings("ignore:the tailwater")
@pytest.mark.parametrize("layout", range(2))
def test_the_standard_rule_never_spills_past_a_turbine_with_room(layout):
    spills = 0
    for seed in SEEDS:
        problem = with_turbines(seed, layout)
        system, plant = problem.system, problem.system.plant
        flows = run_on_host(problem, policies.standard_rule(problem))[0]
        for n in np.flatnonzero(plant.capacity):
            spilling = flows.spill[system.river.source[n]] > 1e-6
            at_capacity = flows.power[n] >= plant.capacity[n] * (1 - 1e-6)
            wide_open = flows.release[n] * system.flow_rate[n] >= plant.turbine_flow[n] * (1 - 1e-6)
            assert (at_capacity | wide_open)[spilling].all(), (seed, n)
            spills += spilling.sum()
    assert spills > 50


@pytest.mark.parametrize("from_the_lake", [False, True])
def test_a_plant_uses_the_water_that_a_tiny_demand_can_spare(from_the_lake, tmp_path):
    """The turbines could pass 12,620 MCM a year, and 12,000 come: 2,943 GWh at 100 m."""
    plant = {"capacity_mw": 400, "head_m": 100, "turbine_flow": "400 m3/s"}
    dam = lake(most=9000, initial=0, to="weir", inflow={"cycle": [3000] * 4 + [0] * 8}, plant=plant)
    garden = link("garden", "lake" if from_the_lake else "weir", demand=0.3)
    objective = [{"kind": "energy", "weight": 1e-6}, {"kind": "shortage"}]
    problem = network(48, objective, [dam], [{"name": "weir"}], [garden], "month")
    rule = policies.standard_rule(problem)
    flows = run_on_host(problem, rule)[0]
    assert flows.energy.sum() / 4000 == pytest.approx(2943, rel=1e-3)
    assert flows.release[2] == pytest.approx(0.3)
    policies.save_rule(problem, rule, tmp_path / "rule.toml")
    stored = policies.load_rule(problem, tmp_path / "rule.toml")
    assert (run_on_host(problem, stored)[0].release == flows.release).all()
