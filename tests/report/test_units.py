"""People read results in the file's own units, and every limit is drawn. Programs see no change."""

import json
from pathlib import Path

import numpy as np
import pytest
from examples import MONTHLY, lake, link, network, one_dam

import jaxres
from jaxres.accounts import units
from jaxres.report import place_charts
from jaxres.store import trees

FOOT = 0.3048
# One cfs for a day is 1.98347 acre-feet.
TAF_A_CFS_DAY = 86_400 / 43_560 / 1000
AMERICAN = """
[time]
start = 2001-01-01
step = "month"
periods = 2
[units]
volume = "TAF"
{units}
[objective]
kind = "shortage"
[[reservoir]]
name = "lake"
storage = {{ min = {{ level = "3010 ft" }}, max = 1000, initial = 500, final_min = 200 }}
level = {{ storage = [0, 1000], values = [3000, 3100], unit = "feet" }}
release = {{ min = "100 cfs", max = "3000 cusecs" }}
demand = "2000 cfs"
plant.capacity_mw = 50
plant.tailwater = "2900 ft"
plant.turbine_flow = "2500 cfs"
plant.min_level = "3020 ft"
"""
LOWEST = 3000 + (500 - 2000 * 59 * TAF_A_CFS_DAY) / 10  # ft, when the demand is met


@pytest.fixture
def american(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(units=""):
        Path("dam.toml").write_text(AMERICAN.format(units=units))
        return "dam.toml"

    return write


def lines_of(solution, place):
    charts = place_charts.through_time({"": solution}, place)
    return {x.title.partition(":")[0]: {one.label: one.values for one in x.lines} for x in charts}


def test_the_terminal_has_the_files_units_and_json_and_csv_do_not(american, cli):
    printed = cli("solve", american(), "--out", "feet").out
    assert f"{LOWEST:,.2f} ft at lake" in printed
    assert "Volumes in TAF, levels in ft, flows in cfs" in cli("check", "dam.toml").out
    Path("feet/report.html").unlink()
    cli("report", "feet")
    page = Path("feet/report.html").read_text()
    assert "Release: lake</strong> (cfs)" in page and "Level: lake</strong> (ft" in page

    found = cli("solve", "dam.toml", "--json").json
    printed = cli("solve", american('level = "m"\nflow = "m3/s"'), "--out", "metres").out
    assert f"{LOWEST * FOOT:,.2f} m at lake" in printed
    assert cli("solve", "dam.toml", "--json").json == found
    assert found["level"]["lake"][-1] == pytest.approx(LOWEST * FOOT, abs=1e-3)
    for file in Path("feet").glob("*.csv"):
        assert file.read_text() == Path("metres", file.name).read_text()


def test_units_do_not_tell_one_study_from_another(american):
    feet, metres = jaxres.load(american()), jaxres.load(american('level = "m"\nflow = "ML/day"'))
    assert json.dumps(trees.identity(feet)) == json.dumps(trees.identity(metres))


def test_a_rule_and_an_outlook_are_read_in_them_too(american, cli):
    jaxres.policies.save_rule(p := jaxres.load(american()), jaxres.policies.standard_rule(p), "r")
    january = next(x for x in cli("rule", "dam.toml", "r").out.splitlines() if x.startswith("Jan"))
    assert january.split()[-3:] == ["2,000"] * 3
    today = ("--date", "2001-02-10", "--storage", 500, "--inflow", 0)
    assert cli("apply", "dam.toml", "r", *today).out.split()[-1] == "2000"
    ahead = jaxres.outlook(p, "standard", "2001-01-01", {"lake": 500}, periods=2, progress=False)
    assert ahead.headline()["At the end of Feb 2001"] == [f"{LOWEST:,.1f} ft at lake"]


@pytest.mark.parametrize(
    ("keys", "unit"),
    [
        ({"inflow": 3, "demand": 2, "release": {"min": 0, "max": "60 m3/s"}}, "MCM a month"),
        ({"inflow": "3 cumecs", "demand": 2, "release": {"max": "60 m3/s"}}, "m3/s"),
        ({"demand": "20 MCM/year", "release": {"max": "60 l/s"}}, "l/s"),
        ({"demand": "20 ML"}, "MCM a month"),
    ],
)
def test_the_flow_unit_is_the_one_that_the_file_mostly_uses(keys, unit):
    assert units.flow(one_dam(time=MONTHLY, **keys)).unit == unit


@pytest.mark.parametrize("step", ["day", "week", "month"])
@pytest.mark.parametrize("unit", ["cfs", "ML/day", "TAF/year", "GL/month"])
def test_a_flow_is_shown_as_it_was_written(step, unit):
    problem = one_dam(4, time={"start": "2004-02-01", "step": step}, demand=f"7 {unit}")
    shown = units.flow(problem)
    assert shown.unit == unit
    assert problem.system.demand[0] * shown.factor == pytest.approx([7] * 4)


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"level": "cfs"}, "units.level: 'cfs' measures volume"),
        ({"flow": "furlongs"}, "units.flow: unknown unit 'furlongs'"),
        ({"flow": "cfs"}, "units.flow: a rate needs the periods' lengths"),
    ],
)
def test_a_unit_that_will_not_do_is_named(asked, said):
    keys = {"time": {"periods": 2}, "objective": "shortage", "reservoir": [lake("a", demand=1)]}
    with pytest.raises(jaxres.InputError, match=said):
        jaxres.load(keys | {"units": asked})


def test_every_limit_is_drawn_as_the_file_gave_it(american):
    lines = lines_of(jaxres.solve(american()), "lake")
    flows = {
        "release": 2000,
        "demand": 2000,
        "maximum": 3000,
        "minimum": 100,
        "turbine limit": 2500,
    }
    for label, value in flows.items():
        assert lines["Release"][label] == pytest.approx([value] * 2, rel=1e-4)
    levels = {"maximum": 3100, "minimum": 3010, "power pool": 3020, "final minimum": 3020}
    assert {label: lines["Level"][label][-1] for label in levels} == pytest.approx(levels)
    assert lines["Power"]["capacity"].tolist() == [50, 50]


def test_ramps_licences_curves_and_targets_are_drawn():
    outlet = {"max": {"storage": [0, 100], "values": [0, 50]}, "ramp": {"up": 4}, "initial": 1}
    storage = {"max": 100, "initial": 60, "ramp": {"down": 20}}
    licence = {"total": {"max": 9, "per": "year", "starts": "03-01", "used": 2}}
    aim = {"kind": "target", "quantity": "storage", "of": "a", "at_most": 70}
    places = [lake("a") | {"storage": storage, "release": outlet}]
    problem = network(3, aim, places, [], [link("town", "a", flow=licence)], step="month")
    solution = jaxres.simulate(problem, {"a": [3, 6, 2], "town": [1, 2, 4]})
    own, town = lines_of(solution, "a"), lines_of(solution, "town")
    # The storages are 60, 56, 48 and 42. The curve is a rate, whose volume is for a mean month.
    by_length = np.array([31, 28, 31]) / 30
    assert own["Release"]["maximum"] == pytest.approx([30, 28, 24] * by_length)
    assert own["Storage"]["after the steepest fall allowed"][1:].tolist() == [40, 36, 28]
    assert own["Storage"]["target, at most"].tolist() == [70] * 4
    assert [x.tolist() for x in own["Change in release"].values()] == [[2, 3, -4], [4, 4, 4]]
    assert [x.tolist() for x in town["Used of flow.total"].values()] == [[3, 5, 4], [9, 9, 9]]
