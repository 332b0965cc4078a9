"""Figures that could be true and still mislead. The systems are synthetic."""

import pytest
from examples import lake, link, network

import jaxres

PULSE = [0, 100, 100, 0, 0, 0]


def value(solution, figure):
    return solution.figures().loc[figure, "value"].item()


def test_a_period_in_which_nothing_is_wanted_is_no_success():
    goals = [{"kind": "target", "quantity": "flow", "at_least": PULSE}, {"kind": "shortage"}]
    problem = network(6, goals, [lake(most=500, initial=500, demand=[10, 0, 10, 0, 10, 0])])
    scored = jaxres.simulate(problem, [5, 1, 10, 1, 5, 1])
    assert value(scored, "Target met") == 0 and value(scored, "Worst miss") == 99
    indices = scored.indices().loc["lake"]
    assert indices["time_reliability"] == pytest.approx(1 / 3) and indices["resilience"] == 0.5


def test_a_flood_shows_its_size_and_its_time():
    limit = {"kind": "target", "quantity": "flow", "at_most": 10}
    problem = network(24, limit, [lake(initial=100, inflow=[0] * 23 + [900])], step="month")
    lines = jaxres.simulate(problem, [0] * 24).headline()
    assert lines["Worst miss"] == "890 MCM for flow at lake, in Dec 2002"
    assert lines["Spill"] == "450 MCM a year at lake, most in Dec 2002 (900 MCM)"


@pytest.mark.parametrize("on_a_link", [False, True])
def test_water_that_passes_the_turbines_by_is_among_the_first_figures(on_a_link):
    """80 of 100 m³/s pass by, for 365 days, under 50 m."""
    plant = {"capacity_mw": 50, "head_m": 50, "turbine_flow": "20 m3/s"}
    dam = lake(most=0, initial=0, inflow="110 m3/s", plant=None if on_a_link else plant)
    links = [link("town", "lake", demand="10 m3/s", flow={"min": "10 m3/s"})]
    links += [link("house", "lake", plant=plant)] * on_a_link
    best = jaxres.solve(network(12, "energy", [dam], link=links, step="month"), progress=False)
    assert list(best.headline())[:3] == ["Energy", "Not turbined", "Energy passed by"]
    assert value(best, "Not turbined") == pytest.approx(80 * 365 * 0.0864)
    assert value(best, "Energy passed by") == pytest.approx(9.81e-6 * 0.9 * 80 * 50 * 8760)


def town_and_farm(weight):
    links = [link("town", "river", demand=100, weight=weight), link("farm", "river", demand=2)]
    return network(2, "shortage", junction=[{"name": "river", "inflow": 80}], link=links)


@pytest.mark.filterwarnings("error")
def test_a_weight_that_does_not_give_its_order_gets_a_warning():
    """The slope of weight × (shortage / demand)² at no supply is 2 × weight / demand."""
    with pytest.warns(UserWarning, match=r"worth 0.4\d* to the first and 1\S* to the second.* 50"):
        jaxres.solve(town_and_farm(20), progress=False)
    assert jaxres.solve(town_and_farm(51), progress=False).feasible


def test_check_says_what_a_unit_of_water_is_worth(cli, tmp_path):
    (path := tmp_path / "p.toml").write_text("""
        time = { start = 2001-01-01, step = "day", periods = 2 }
        objective = [{ kind = "shortage", weight = 10 }, { kind = "energy" }]
        [[reservoir]]
        name = "lake"
        demand = 4
        storage = { max = 9, initial = 5 }
        plant = { capacity_mw = 90, head_m = 100 }
    """)
    found = cli("check", path, "--json")
    worth = {row["term"]: row["worth"] for row in found.json["worth"]}
    assert worth == pytest.approx({"energy": 9.81 * 0.9 * 100 / 3.6, "shortage": 5})
    assert "shortage at 'lake' has a weight of 10, and energy at 'lake' of 1" in found.err
