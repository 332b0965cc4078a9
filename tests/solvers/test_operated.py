"""`solve`, `compare` and `pareto` on rivers as they are run."""

import jax
import numpy as np
import operated
import pytest

import jaxres

DAYS = {"start": "2024-01-01", "step": "day"}


@pytest.mark.parametrize(
    ("seed", "priorities"), [(0, False), (2, False), (3, False), (0, True), (3, True)]
)
def test_solve_equals_a_program_that_was_written_apart(seed, priorities):
    river = operated.random_river(seed, priorities)
    shortages, best = operated.Program(river).optimum()
    found = jaxres.solve(river)
    assert found.optimal and found.objective == pytest.approx(best, rel=1e-6)
    for link, least in zip(river["link"][1::-1], shortages, strict=False):
        lacking = sum(link["demand"]) - found.flow[link["name"]].sum()
        assert lacking == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("priorities", [False, True])
def test_a_limits_worth_is_what_that_program_gains_by_a_looser_one(priorities):
    def gain(loosen):
        river = operated.random_river(0, priorities)
        before = operated.Program(river).optimum()[1]
        loosen(river["reservoir"][0], river["link"][0])
        return (before - operated.Program(river).optimum()[1]) / 1e-3

    def more(keys, name):
        keys[name] += 1e-3

    expected = {
        ("farm", "flow.total"): gain(lambda _, farm: more(farm["flow"]["total"], "max")),
        ("upper", "release.ramp.up"): gain(lambda dam, _: more(dam["release"]["ramp"], "up")),
        ("upper", "storage.ramp.down"): gain(lambda dam, _: more(dam["storage"]["ramp"], "down")),
    }
    worth = jaxres.solve(operated.random_river(0, priorities)).limit_values()["worth"]
    assert np.count_nonzero(np.abs(list(expected.values())) > 1e-3) >= 2
    assert worth[list(expected)].tolist() == pytest.approx(list(expected.values()), abs=1e-5)


def test_a_saved_solution_keeps_its_limits_worths(cli, tmp_path):
    (tmp_path / "farm.toml").write_text(
        'time = { periods = 2 }\nobjective = "benefit"\n[[reservoir]]\nname = "lake"\n'
        "storage = { max = 50, initial = 50 }\nseepage = 1\n"
        '[[link]]\nname = "farm"\nfrom = "lake"\nbenefit = [3, 777]\n'
        'flow.total = { max = 9, per = "year" }\n'
    )
    found = cli("solve", tmp_path / "farm.toml", "--out", tmp_path / "out", "--json").json
    row = {"place": "farm", "limit": "flow.total", "binds": 1, "worth": pytest.approx(777)}
    assert found["limit_values"] == [row] and found["seepage"]["lake"] == [1, 1]
    (tmp_path / "out" / "report.html").unlink()
    cli("report", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "777" in page.partition("flow.total")[2][:200]


def town_first(periods=12):
    """The town's weight is not enough: a unit is worth more to the farm."""
    town = {"name": "town", "from": "river", "demand": 100, "weight": 20, "priority": 1}
    links = [town, {"name": "farm", "from": "river", "demand": 2}]
    river = {"junction": [{"name": "river", "inflow": 80}], "link": links}
    return river | {"time": {"periods": periods}, "objective": "shortage"}


def test_a_priority_is_served_whatever_the_weights():
    found = jaxres.solve(town_first())
    np.testing.assert_allclose(found.flow, [[80, 0]] * 12, atol=1e-5)
    assert found.optimal and found.objective == pytest.approx(12 * (20 * 0.2**2 + 1))
    assert found.terms == pytest.approx({"shortage": found.objective})
    assert jaxres.simulate(town_first(), found.schedule).objective == pytest.approx(found.objective)
    # More water goes to the town, whose last unit is worth 2 × 20 × 0.2 / 100.
    np.testing.assert_allclose(found.water_value["river"], 0.08, rtol=1e-3)


def test_the_optimums_gradient_knows_where_more_water_goes():
    inflow = np.array(jaxres.load(town_first(3)).system.inflow)
    value, slope = jax.value_and_grad(lambda x: jaxres.optimum(town_first(3), inflow=x))(inflow)
    assert value == pytest.approx(3 * 1.8)
    np.testing.assert_allclose(slope[0], -0.08, rtol=1e-3)


def test_a_search_gives_each_prioritys_shortage_beside_solves(tmp_path):
    study = jaxres.compare(town_first(3), "de", runs=2, evaluations=20_000, out=tmp_path)
    for one in (study, jaxres.Study.open(tmp_path)):
        table = one.priorities()
        assert table.loc[1].to_dict() == pytest.approx(
            {"demand": 300, "de": 60, "optimum": 60}, abs=0.01
        )
        assert one.best().objective == pytest.approx(3 * 1.8, rel=1e-2)


def test_a_search_in_stretches_keeps_ramps_and_licences_across_its_cuts():
    days = np.arange(56)
    release = {"ramp": {"up": 1, "down": 1.5}, "initial": 4, "total": {"max": 140, "per": "month"}}
    lake = {"name": "lake", "inflow": 5, "demand": 6 + 4 * np.sin(days), "release": release}
    lake["storage"] = {"max": 100, "initial": 60}
    river = {"time": DAYS | {"periods": 56}, "objective": "shortage", "reservoir": [lake]}
    study = jaxres.compare(river, "de", runs=2, evaluations=100_000, stretch=8)
    assert study.data["feasible"].all() and not study.data["repaired"].any()
    whole = jaxres.compare(river, "de", runs=2, evaluations=100_000)
    assert study.summary()["gap"].item() < whole.summary()["gap"].item() / 2


def drowned(**keys):
    upper = {"name": "upper", "to": "lower", "level": {"storage": [0, 10], "values": [100, 150]}}
    upper["plant"] = {"capacity_mw": 100, "tailwater_m": 100, "backwater": "lower"}
    lower = {"name": "lower", "level": {"storage": [0, 50], "values": [80, 130]}}
    lakes = [upper | keys.pop("upper"), lower | keys.pop("lower")]
    return {"objective": "energy", "reservoir": lakes, **keys}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("storage", "head"), [(50, 20), (10, 50)])
def test_a_tailwater_is_never_below_the_lake_that_backs_up_to_it(storage, head):
    upper = {"inflow": "100 m3/s", "storage": dict.fromkeys(("min", "max", "initial"), 10)}
    lower = {"storage": dict.fromkeys(("min", "max", "initial"), storage)}
    found = jaxres.solve(drowned(upper=upper, lower=lower, time=DAYS | {"periods": 1}))
    assert found.optimal and found.objective == pytest.approx(9.81 * 0.9 * 100 * head * 24e-3)


@pytest.mark.filterwarnings("error")
def test_a_loop_under_backwater_makes_nothing():
    upper = {"storage": {"max": 10, "initial": 5, "final": 5}}
    upper["level"] = {"storage": [0, 10], "values": [199, 201]}
    lower = {"release": {"max": 0}, "storage": {"max": 50, "initial": 45, "final": 45}}
    lower["level"] = {"storage": [0, 50], "values": [100, 140]}
    lift = {"name": "lift", "from": "lower", "to": "upper", "pump": {"capacity_mw": 100}}
    found = jaxres.solve(drowned(upper=upper, lower=lower, link=[lift], time=DAYS | {"periods": 2}))
    assert found.objective == pytest.approx(0, abs=1e-6)


def test_one_machine_pumps_or_generates():
    upper = {"name": "upper", "to": "lower", "spill": False, "storage": {"max": 1, "initial": 1}}
    upper["plant"] = {"capacity_mw": 100, "head_m": 100, "turbine_flow": "113 m3/s"}
    lower = {"name": "lower", "release": {"max": 0}, "storage": {"max": 5, "initial": 2}}
    lift = {"name": "lift", "from": "lower", "to": "upper"}
    lift["pump"] = {"capacity_mw": 100, "head_m": 100, "reversible": "upper"}
    river = {"time": {"step": "hour", "periods": 2}, "reservoir": [upper, lower], "link": [lift]}
    river["objective"] = {"kind": "revenue", "price": [-50, -50]}
    # It is paid for 100 MWh of pumping, after paying to make 81 MWh of room.
    found = jaxres.solve(river)
    assert found.optimal and found.objective == pytest.approx(50 * (100 - 81))
    assert jaxres.compare(river, "de", runs=1, evaluations=4000).best().objective == pytest.approx(
        950, rel=1e-3
    )
    both = jaxres.simulate(river, {"upper": [0.2, 0], "lower": [0, 0], "lift": [0.1, 0]})
    assert "pump.reversible is missed by 0.1 " in both.violation


def test_no_schedule_nearby_beats_solve_where_machines_have_curves():
    problem = jaxres.load(operated.with_machines(3))
    found = jaxres.solve(problem)
    assert found.status == "local optimum" and 0 < found.bound < found.objective
    point = problem.encode(found.schedule.to_numpy().T)
    steps = 0.01 * np.r_[np.eye(len(point)), -np.eye(len(point))]
    nearby = [problem.audit_point(one) for one in np.clip(point + steps, 0, 1)]
    costs = [one.objective for one in nearby if one.feasible]
    assert min(costs) == pytest.approx(found.objective, rel=1e-5) and max(costs) > found.objective


def test_a_plant_runs_at_its_best_flow_and_then_stops():
    curve = {"flow": [0, 100, 150], "values": [0.5, 0.9, 0.6]}
    lake = {"name": "lake", "storage": {"max": 17.28, "initial": 17.28}}  # 100 m³/s for two days
    lake["plant"] = {"capacity_mw": 500, "head_m": 100, "efficiency": curve}
    found = jaxres.solve(
        {"time": DAYS | {"periods": 4}, "objective": "energy", "reservoir": [lake]}
    )
    assert found.objective == pytest.approx(9.81 * 0.9 * 100 * 100 * 48e-3, rel=1e-5)


def test_a_limit_that_cannot_be_kept_is_named():
    lake = {"name": "lake", "storage": {"max": 20, "initial": 10}, "demand": 1}
    lake["release"] = {"ramp": {"down": 1}, "initial": 8}
    found = jaxres.solve({"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]})
    assert found.status == "infeasible" and "release.ramp.down is missed" in found.violation
    lake["release"] |= {"min": 4}  # which no ramp could make possible
    found = jaxres.solve({"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]})
    assert "period 3: release.min is missed by 2 " in found.violation


def test_a_shortage_may_be_a_share_of_each_periods_own_demand():
    lake = {"name": "lake", "storage": {"max": 20, "initial": 10}, "demand": [5, 10, 0]}
    river = {"time": {"periods": 3}, "reservoir": [lake]}
    # The 5 that are lacking fall on the periods by the squares of their demands.
    found = jaxres.solve(river | {"objective": {"kind": "shortage", "relative_to": "demand"}})
    assert found.release["lake"].tolist() == pytest.approx([4, 6, 0], abs=1e-5)
    assert found.objective == pytest.approx(0.2**2 + 0.4**2)


@pytest.mark.parametrize("exponent", [1, 2])
def test_terms_with_one_goal_are_one_objective_of_a_front(exponent, tmp_path):
    users = [{"name": name, "from": "weir", "demand": 10} for name in ("east", "west")]
    users += [{"name": "mill", "from": "weir", "benefit": 1}]
    users += [{"name": "town", "from": "weir", "demand": 3, "priority": 1}]
    terms = [{"kind": "shortage", "of": "east", "goal": "farms", "weight": 3}]
    terms += [{"kind": "shortage", "of": "west", "goal": "farms", "exponent": exponent}]
    river = {"time": {"periods": 1}, "junction": [{"name": "weir", "inflow": 23}], "link": users}
    front = jaxres.pareto(
        river | {"objective": [*terms, {"kind": "benefit"}]}, points=6, out=tmp_path
    )
    assert front.objectives == ["farms", "benefit"]
    assert front.values["benefit"].iloc[[0, -1]].tolist() == pytest.approx([0, 20], abs=0.01)
    for farms, taken in front.values.to_numpy() / [1, 10]:
        east = np.linspace(max(taken - 1, 0), min(taken, 1), 100_001)
        assert farms == pytest.approx(np.min(3 * east**2 + (taken - east) ** exponent), abs=1e-4)
    assert jaxres.Front.open(tmp_path).solution(5).flow["town"].item() == pytest.approx(3)
