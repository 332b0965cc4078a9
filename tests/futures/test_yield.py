import numpy as np
import pytest

import jaxres
from jaxres import InputError, policies

MONTHS = {"start": "2001-01-01", "step": "month", "periods": 60}
PATTERN = np.tile([3, 3, 4, 6, 9, 12, 12, 9, 6, 4, 0, 3], 5) * 1.0


def inflow_of(seed):
    return np.random.default_rng(seed).gamma(1.2, 8, 60)  # synthetic


def lake(seed=0, **keys):
    dam = {"name": "lake", "inflow": inflow_of(seed), "demand": PATTERN}
    dam["storage"] = {"min": 5, "max": 45, "initial": 45}
    return {"time": MONTHS, "objective": "shortage", "reservoir": [dam | keys]}


def sequent_peak(inflow, demand, usable):
    """The largest multiple that needs no more than the usable storage, and its drawdown.

    The method's largest deficit is that of some run of periods, so every run is tried.
    """
    runs = (slice(first, stop) for first in range(60) for stop in range(first + 1, 61))
    return min(
        ((usable + inflow[run].sum()) / demand[run].sum(), run.start, run.stop)
        for run in runs
        if demand[run].sum()
    )


def needed(inflow, demand):
    deficit = most = 0
    for net in demand - inflow:
        most = max(most, deficit := max(deficit + net, 0))
    return most


def firm_yield(problem, *place, **options):
    return jaxres.firm_yield(problem, *place, progress=False, **options)


@pytest.mark.parametrize("foresight", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_single_lakes_firm_yield_is_the_sequent_peak_methods(seed, foresight):
    scale, first, stop = sequent_peak(inflow_of(seed), PATTERN, 40)
    assert needed(inflow_of(seed), scale * PATTERN) == pytest.approx(40)
    found = firm_yield(lake(seed), foresight=foresight)
    assert found.scale == pytest.approx(scale, rel=1e-7)
    assert found.volume == pytest.approx(71 * scale, rel=1e-7)
    months = np.datetime64("2001-01") + np.array([first, stop - 1])
    start, end = (f"{month}-01" for month in months)
    assert found.critical_period == {"start": start, "end": end, "periods": stop - first}
    assert ("perfect foresight" if foresight else "no foresight") in found.headline()["Assumes"][0]


def failures(inflow, demand):
    stored, count = 40, 0
    for water, wanted in zip(inflow, demand, strict=True):
        count += stored + water < wanted
        stored = np.clip(stored + water - wanted, 0, 40)
    return count


def test_the_yield_at_a_reliability_fails_in_no_more_than_that_share_of_the_periods_with_a_demand():
    scale = firm_yield(lake(), reliability=0.9).scale
    assert (
        failures(inflow_of(0), scale * PATTERN)
        <= 5
        < failures(inflow_of(0), scale * 1.000001 * PATTERN)
    )


def test_the_curve_of_storage_against_yield():
    found = firm_yield(lake(), capacity={"lake": [5, 20, 45]})
    wanted = [sequent_peak(inflow_of(0), PATTERN, usable)[0] for usable in (0, 15, 40)]
    assert found.tables()["curve"]["scale"].tolist() == pytest.approx(wanted, rel=1e-7)
    assert any("starts full" in note for note in found.notes)


@pytest.mark.parametrize("foresight", [False, True])
def test_a_place_without_a_demand_gets_a_steady_one_and_power_draws_nothing(foresight):
    keys = lake(plant={"capacity_mw": 50, "head_m": 30}) | {"objective": "energy"}
    del keys["reservoir"][0]["demand"]
    days = jaxres.load(keys).calendar.hours / 24
    found = firm_yield(keys, foresight=foresight)
    assert found.scale is None and "steady" in found.notes[0]
    assert found.volume == pytest.approx(sequent_peak(inflow_of(0), days, 40)[0] * days.sum() / 5)


@pytest.mark.parametrize("foresight", [False, True])
def test_a_link_below_two_lakes_shares_their_water_with_another_user(foresight):
    """The upper lake has all the inflow, so the two act as one."""
    keys = lake(to="lower", demand=0, storage={"max": 25, "initial": 25})
    keys["reservoir"].append({"name": "lower", "to": "weir", "storage": {"max": 15, "initial": 15}})
    users = {"town": PATTERN / 2, "mill": 1.0}
    keys["junction"] = [{"name": "weir"}]
    keys["link"] = [{"name": name, "from": "weir", "demand": x} for name, x in users.items()]
    wanted = sequent_peak(inflow_of(0) - 1, PATTERN / 2, 40)[0]
    found = firm_yield(keys, "town", foresight=foresight)
    # The rule keeps both lakes equally full, which spills no more than one lake would.
    assert wanted > 1 and found.scale == pytest.approx(wanted, rel=1e-6)
    with pytest.raises(InputError, match="say whose yield: town, mill"):
        firm_yield(keys)


def test_a_rule_that_hedges_has_less_firm_yield_and_a_dry_river_none():
    problem = jaxres.load(lake())
    rule = policies.standard_rule(problem, "hedging")
    rule = rule.replace(parameters=rule.parameters | {"floor": np.full((1, 12), 0.5)})
    found = firm_yield(problem, rule=rule)
    assert 0 < found.scale < 0.95 * firm_yield(problem).scale and "hedging rule" in str(found)
    dry = firm_yield(
        lake(inflow=np.r_[0, np.ones(59)], storage={"min": 5, "max": 45, "initial": 5})
    )
    assert dry.scale == 0 and dry.critical_period is None and "however small" in str(dry)


def test_the_command(cli, tmp_path):
    cli("init", tmp_path)
    flags = ["--of", "lower", "--reliability", "1,0.9", "--capacity", "upper=200:400:2"]
    found = cli(
        "yield", tmp_path / "problem.toml", *flags, "--json", "--out", tmp_path / "out"
    ).json
    curve = {(row["capacity"], row["reliability"]): row["yield"] for row in found["curve"]}
    assert curve[200, 1] < curve[400, 1] < curve[400, 0.9]
    assert found["yield"] == found["yields"][0]["yield"] < found["yields"][1]["yield"]
    assert found["critical_period"]["periods"] > 0 and found["scale"] > 0
    assert "Storage against yield" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"of": "lak"}, "did you mean 'lake'"),
        ({"reliability": 95}, "such as 0.95"),
        ({"reliability": 0.9, "foresight": True}, "no rule or reliability"),
        ({"capacity": {"lak": [9]}}, "did you mean 'lake'"),
        ({"capacity": {"lake": [-1]}}, "from 0 up"),
        ({"capacity": {"lake": [2]}}, "capacity of 2: .*storage.min is above"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        firm_yield(lake(), **options)
