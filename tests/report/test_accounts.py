"""Results in an engineer's terms, against cases worked by hand."""

import examples
import numpy as np
import pandas as pd
import pytest
from examples import lake, link, network

import jaxres
from jaxres.accounts import ledgers, periods, readable
from jaxres.formatting import percent, rounded
from jaxres.model.network.calendar import Calendar
from jaxres.report import plots

PLANT = {"capacity_mw": 50, "efficiency": 1, "head_m": 100}
MWH_PER_MCM = 9.81 * 100 * 1e6 / 3.6e6


def two_years(objective="energy", **keys):
    """10 flows in each month and 10 out, but for 4 in March 2002 and 16 in June 2002."""
    level = {"storage": [0, 100], "values": [200, 300]}
    dam = lake(most=53, inflow=10, plant=PLANT, level=level, **keys)
    release = np.full(24, 10.0)
    release[[14, 17]] = 4, 16
    return jaxres.simulate(network(24, objective, [dam], step="month"), release)


def test_the_figures_by_hand():
    solution = two_years(demand=8)
    assert list(solution.headline().items())[:9] == [
        ("Energy", "32.7 GWh a year"),
        ("Not turbined", "1.5 MCM a year at lake"),
        ("Energy passed by", "0.4088 GWh a year"),
        ("Demand met", "97.9% at lake"),
        ("Worst shortage", "4 MCM at lake, in Mar 2002, 50% of the demand"),
        ("Deepest cut", "50.0% of the demand at lake, in Mar 2002"),
        ("Spill", "1.5 MCM a year at lake, most in Mar 2002 (3 MCM)"),
        ("Lowest level", "247.00 m at lake, at the end of Jun 2002"),
        ("Status", "given"),
    ]
    values = solution.figures()["value"]
    assert values["Energy", ""] == pytest.approx(120 * MWH_PER_MCM / 1000)
    assert values["Demand met", "lake"] == pytest.approx(100 * (1 - 4 / 192))
    assert solution.headline()["Objective"] == "65,400 MWh (energy; larger is better)"


@pytest.mark.parametrize(
    ("objective", "label", "text"),
    [
        ("shortage", "Demand met", "97.9% at lake"),
        ({"kind": "revenue", "price": 2}, "Revenue", "65,400 a year, in the price's currency"),
        ("firm-power", "Firm power", "1.465 MW"),  # 4 MCM in 744 hours
        (
            {"kind": "target", "quantity": "level", "at_least": 250},
            "Target met",
            "70.8% of periods for level at lake",  # all but the last seven
        ),
        (
            {"kind": "target", "quantity": "flow", "at_least": 7},
            "Target met",
            "100% of periods for flow at lake",  # 4 released, and 3 spilt
        ),
    ],
)
def test_the_objectives_meaning_comes_first(objective, label, text):
    assert next(iter(two_years(objective, demand=8).headline().items())) == (label, text)


def test_a_broken_limit_comes_before_all_else():
    solution = two_years(release={"max": 12})
    label, text = next(iter(solution.headline().items()))
    assert label == "Feasible" and "release.max is missed by 4" in text
    assert "Caution" not in solution.headline()


def test_a_demand_that_is_met_with_water_that_is_not_there_says_so():
    dry = network(2, "shortage", [lake(initial=10, inflow=0, demand=8)])
    assert list(jaxres.simulate(dry, [8, 8]).headline())[:3] == [
        "Feasible",
        "Caution",
        "Demand met",
    ]
    dam, town = lake(to="weir", initial=10, inflow=0), link("town", "weir", demand=8)
    low = network(1, "shortage", [dam], [{"name": "weir"}], [town])
    assert "not there" in jaxres.simulate(low, {"lake": [5], "town": [8]}).headline()["Caution"]


def test_a_dam_with_a_demand_and_a_plant_has_indices_for_both():
    both = two_years({"kind": "target", "quantity": "power", "at_least": 3}, demand=12).indices()
    # Only June 2002 releases 90% of 12, and only March 2002 makes less than 3 MW.
    assert both["time_reliability"].to_dict() == pytest.approx(
        {"lake": 1 / 24, "lake (power)": 23 / 24}
    )


def test_the_file_chooses_the_threshold_and_the_kind_of_vulnerability():
    def scored(**chosen):
        dam = {"name": "lake", "storage": {"max": 99, "initial": 99}, "demand": 10}
        keys = {"time": {"periods": 7}, "objective": "shortage", "reservoir": [dam]}
        return jaxres.simulate(keys | {"indices": chosen}, [8, 4, 10, 9.5, 10, 7, 8])

    usual, strict = scored(), scored(threshold=0.975, vulnerability="mean-of-failures")
    assert usual.indices().loc["lake", ["time_reliability", "vulnerability"]].tolist() == (
        pytest.approx([3 / 7, 0.6])
    )
    # Three spells, whose deepest cuts are 60%, 5% and 30%.
    assert strict.indices().loc["lake", ["time_reliability", "vulnerability"]].tolist() == (
        pytest.approx([2 / 7, 0.95 / 3])
    )
    assert scored(threshold=0.3, vulnerability="mean-of-failures").indices().iloc[0, 3] == 0
    note = readable.reliability_note(strict.problem)
    assert "less than 97.5%" in note and "mean of those in each spell" in note
    with pytest.raises(jaxres.InputError, match=r"indices\.threshold: should be less than or"):
        scored(threshold=90)


def test_a_plant_is_rated_only_against_what_is_asked_of_it():
    assert two_years("energy").indices().empty
    power = two_years().power["lake"]
    by_capacity = two_years("hydropower")
    assert by_capacity.indices()["volumetric_reliability"].item() == pytest.approx(
        power.mean() / 50
    )
    mean_output = by_capacity.figures()["value"]["Mean output", ""]
    assert mean_output == pytest.approx(100 * 65_400 / (50 * 730 * 24))
    target = two_years({"kind": "target", "quantity": "power", "at_least": 3})
    assert target.indices()["time_reliability"].item() == pytest.approx(23 / 24)
    assert two_years({"kind": "target", "quantity": "power", "at_most": 3}).indices().empty


def test_the_annual_table_by_hand():
    table = two_years(demand=8).annual().loc["lake"]
    expected = {
        "days": [365, 365],
        "inflow": [120, 120],
        "release": [120, 120],
        "spill": [0, 3],
        "evaporation": [0, 0],
        "demand": [96, 96],
        "shortage": [0, 4],
        "final storage": [50, 47],
        "lowest level": [250, 247],
        "energy": [32_700, 32_700],
    }
    expected = pd.DataFrame(expected, pd.Index(["2001", "2002"], name="year"), dtype=float)
    pd.testing.assert_frame_equal(table, expected)


@pytest.mark.parametrize(
    ("calendar", "years", "span"),
    [
        (Calendar(14, "month", "2000-10-01"), {"2000/2001": 12, "2001/2002": 2}, 426 / 365.25),
        (Calendar(366, "day", "2024-01-01"), {"2024": 366}, 1),
        (Calendar(52, "week", "2023-01-02"), {"2023": 52}, 1),
        (Calendar(24, days=(30.4,)), {"year 1": 12, "year 2": 12}, 2),
        (Calendar(48, "hour", "2025-06-02"), {"2025/2026": 48}, None),
        (Calendar(24), {}, None),  # nothing says that these are months
    ],
)
def test_years_run_from_the_first_period(calendar, years, span):
    assert {name: x.stop - x.start for name, x in periods.years(calendar).items()} == years
    expected = (pytest.approx(span), "a year") if span else (1, "in all")
    assert periods.span(calendar) == expected


def test_a_networks_balance_by_hand():
    problem = network(
        2,
        "shortage",
        [lake(to="weir", inflow=10, evaporation=1)],
        [{"name": "weir", "inflow": 2}],
        [link("farm", "lake", "weir", demand=4, consumed=0.75, delay=1)],
    )
    solution = jaxres.simulate(problem, {"lake": [3, 5], "farm": [4, 2]})
    assert solution.balance().to_numpy().tolist() == [
        [50, 20, 0, 8, 6, 0, 2, 54, 0, 0],
        [0, 4, 9, 13, 0, 0, 0, 0, 0, 0],
        [0, 0, 6, 6, 0, 0, 0, 0, 4.5, 0.5],  # the farm's second return is still on its way
    ]
    assert solution.annual().empty
    ends = [text.get_text() for text in plots.network(solution).texts if text.get_text()]
    assert sorted(ends) == ["13", "6", "8"]


@pytest.mark.parametrize("name", ["everything", "pumped-storage"])
def test_every_places_balance_closes(name):
    is_file = name != "everything"
    problem = jaxres.load(examples.EXAMPLES / f"{name}.toml") if is_file else examples.everything(0)
    releases = np.random.default_rng(0).uniform(0, 0.1 if is_file else 30, problem.system.shape)
    table = jaxres.simulate(problem, releases.T).balance().to_numpy()
    np.testing.assert_allclose(table[:, :3].sum(1), table[:, 3:8].sum(1), atol=1e-9)
    assert table[:, 2].any()


def test_a_duration_curve_weighs_each_period_by_its_length():
    curve = ledgers.duration_curve(Calendar(3, days=(10, 60, 30)), np.array([9.0, 1.0, 5.0]))
    assert curve[[0, 20, 21, 80, 81, 200]].tolist() == [9, 9, 5, 5, 1, 1]
    solution = two_years()
    drawn = plots.duration(solution, of="level").lines[0].get_ydata()
    assert (drawn[0], drawn[100], drawn[-1]) == (253, 250, 247)
    assert plots.level(solution).lines[0].get_ydata()[[0, -1]].tolist() == [250, 247]
    with pytest.raises(jaxres.InputError, match="no reservoir has a level"):
        plots.level(jaxres.simulate(examples.one_dam(), [0, 0, 0]))


def test_digits():
    numbers = [0.039686396, 81656534.6, -1234.56, 0.0, -0.0, 100.0, 9.99996, 2e-9]
    texts = ["0.03969", "81,656,535", "-1,235", "0", "0", "100", "10", "2e-09"]
    assert list(map(rounded, numbers)) == texts
    shares = {0.871: "87.1%", 1.0: "100%", 0.99996: "99.996%", 0.0002: "0.02%", 0.0: "0%"}
    assert {share: percent(share) for share in shares} == shares


def test_many_places_show_the_worst_and_count_the_rest():
    dams = [lake(f"d{k}", initial=20, demand=10) for k in range(12)]
    given = {f"d{k}": [10 - 0.5 * k] for k in range(12)}
    lines = jaxres.simulate(network(1, "shortage", dams), given).headline()
    assert lines["Demand met"].startswith("45.0% at d11; 50.0% at d10")
    assert lines["Demand met"].endswith("and 4 more")
    assert lines["Worst shortage"].endswith("and 8 more")  # d0 has none
