import copy

import numpy as np
import operated
import pandas as pd
import pytest

import jaxres
from jaxres import InputError, policies

QUANTILES = [0.05, 0.25, 0.5, 0.75, 0.95]
INFLOW = np.random.default_rng(1).gamma(1.5, 7, 72).round(1)  # synthetic


def lake(**keys):
    dam = {
        "name": "lake",
        "inflow": INFLOW,
        "demand": 8,
        "storage": {"min": 4, "max": 30, "initial": 9},
    }
    dam["level"] = {"storage": [0, 10, 30], "values": [100, 110, 120]}
    dam["plant"] = {"capacity_mw": 50, "efficiency": 1, "tailwater_m": 90, "min_level": 108}
    time = {"start": "2001-01-01", "step": "month", "periods": 72}
    return {"time": time, "objective": "shortage", "reservoir": [dam | keys]}


def by_hand(storage, traces):
    """Storage, release and spill, each [trace, period]."""
    found = []
    for trace in traces:
        now, rows = storage, []
        for inflow in trace:
            release = min(8, now + inflow - 4)
            spill = max(now + inflow - release - 30, 0)
            now += inflow - release - spill
            rows.append((now, release, spill))
        found.append(rows)
    return np.moveaxis(found, 2, 0)


FROM_APRIL = [INFLOW[first : first + 12] for first in range(3, 60, 12)]


def ahead(storage=12, date="2027-04-01", **options):
    return jaxres.outlook(lake(), "standard", date, {"lake": storage}, progress=False, **options)


def fan(found, quantity):
    return found.tables()[quantity].loc["lake"].to_numpy().T


def test_it_equals_the_calculation_by_hand():
    found, (storage, release, spill) = ahead(), by_hand(12, FROM_APRIL)
    assert found.traces == 5
    assert found.tables()["storage"].loc["lake"].index[0] == pd.Timestamp("2027-04-01")
    level = np.interp(storage, [0, 10, 30], [100, 110, 120])
    start = np.c_[np.full(5, 12), storage[:, :-1]]
    head = (np.interp(start, [0, 10, 30], [100, 110, 120]) + level) / 2 - 90
    has_pool = (start + storage) / 2 >= 8
    energy = 9.81 * head * release * 1e6 / 3.6e6 * has_pool
    for quantity, values in (
        ("storage", storage),
        ("release", release),
        ("level", level),
        ("energy", energy),
    ):
        assert fan(found, quantity) == pytest.approx(np.quantile(values, QUANTILES, 0)), quantity
    happens = {
        "demand cut": release < 8 - 1e-9,
        "deep cut": release < 7.2 - 1e-9,
        "power pool lost": ~has_pool,
        "at minimum": storage < 4 + 1e-9,
        "full": storage > 30 - 1e-9,
        "spill": spill > 0,
    }
    chances = {risk: np.maximum.accumulate(x, 1).mean(0).tolist() for risk, x in happens.items()}
    assert {risk: row.tolist() for risk, row in found.risks().loc["lake"].iterrows()} == chances
    assert 0 < chances["demand cut"][-1] < 1 and chances["spill"][-1] > 0


def test_a_storage_may_be_a_level_or_have_a_unit_and_a_date_may_be_within_its_period():
    for given in ("111 m", "0.012 km3"):
        assert fan(ahead(given), "storage") == pytest.approx(fan(ahead(), "storage"))
    late = ahead(date="2027-04-20")
    assert fan(late, "storage") == pytest.approx(fan(ahead(), "storage"))
    assert any("those of 2027-04-01" in note for note in late.notes)


def test_demands_are_those_of_the_records_last_year():
    problem = lake(demand=np.r_[np.full(60, 8), np.arange(12) / 10])
    found = jaxres.outlook(problem, "standard", "2030-11-01", {"lake": 20}, progress=False)
    assert fan(found, "release")[2] == pytest.approx(np.roll(np.arange(12) / 10, 2))


def test_a_forecasts_members_are_joined_to_the_records_years():
    members = {"member": [1, 1, 2, 2], "lead": [1, 2, 1, 2], "lake": [0, 1, 20, 30]}
    dated = {
        "member": [1, 1, 2, 2],
        "date": ["2027-04-01", "2027-05-01"] * 2,
        "lake": members["lake"],
    }
    traces = [[*begun, *rest[2:]] for begun in ([0, 1], [20, 30]) for rest in FROM_APRIL]
    for forecast in (members, dated | {"issued": ["2027-04-01"] * 4}):
        found = ahead(forecast=forecast)
        assert found.traces == 10
        assert fan(found, "storage") == pytest.approx(
            np.quantile(by_hand(12, traces)[0], QUANTILES, 0)
        )


@pytest.mark.parametrize("generator", ["bootstrap", "autoregressive"])
def test_a_generators_traces_begin_at_todays_time_of_year(generator):
    made = getattr(policies, generator)(jaxres.load(lake()), 5, seed=3, periods=15)[:, 0, 3:]
    found = ahead(ensemble=generator, traces=5, seed=3)
    assert fan(found, "storage") == pytest.approx(np.quantile(by_hand(12, made)[0], QUANTILES, 0))


def test_chunks_and_a_gpus_program_change_nothing():
    traces = np.random.default_rng(0).gamma(1.5, 5, (23, 1, 12))
    wanted = np.quantile(by_hand(12, traces[:, 0])[0], QUANTILES, 0)
    for options in ({"memory": 1e-4}, {"device": "cpu-as-gpu"}):
        assert fan(ahead(ensemble=traces, **options), "storage") == pytest.approx(wanted)


def test_a_river_with_ramps_licences_and_water_on_its_way_does_as_its_file_would():
    keys = operated.random_river(1)
    problem, changed = jaxres.load(keys), copy.deepcopy(keys)
    rule = policies.standard_rule(problem)
    changed["reservoir"][0]["storage"]["initial"] = 20
    changed["reservoir"][0]["release"]["initial"] = 9
    changed["link"][0]["flow"]["total"]["used"] = 7
    changed = jaxres.load(changed)
    system = changed.system
    previous = {changed.names[n]: system.memory.release[n] for n in system.ramped}
    coming = {"weir": np.trim_zeros(system.in_transit[2], "b")}
    coming["lower"] = np.trim_zeros(system.in_transit[1], "b")
    known = {"previous": previous, "used": {"farm": 7}, "in_transit": coming}
    storage = {"upper": 20, "lower": 12}
    found = jaxres.outlook(
        problem, rule, operated.START, storage, periods=10, progress=False, **known
    )
    flows = policies.follow(changed, rule)
    assert found.tables()["storage"][0.5].to_numpy() == pytest.approx(np.ravel(flows.storage[:2]))
    assert found.tables()["flow"][0.5].to_numpy() == pytest.approx(np.ravel(flows.release[3:]))


def test_the_command(cli, tmp_path):
    cli("init", tmp_path)
    flags = ["--date", "2027-04-01", "--storage", "upper=200", "lower=20", "--periods", "6"]
    command = ["outlook", tmp_path / "problem.toml", "standard", *flags]
    found = cli(*command, "--json", "--out", tmp_path / "out").json
    assert found["traces"] == 20 and found["quantiles"] == QUANTILES
    assert found["dates"] == [f"2027-0{month}-01" for month in range(4, 10)]
    assert np.shape(found["storage"]["upper"]) == (5, 6)
    saved = pd.read_csv(tmp_path / "out" / "storage.csv").query("place == 'upper'")
    assert saved["0.5"].tolist() == pytest.approx(found["storage"]["upper"][2])
    page, printed = (tmp_path / "out" / "report.html").read_text(), cli(*command).out
    real = [
        risk["sentence"]
        for risk in found["risks"]
        if risk["chance"] and risk["risk"] != "demand cut"
    ]
    assert real and all(sentence in page and sentence in printed for sentence in real)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"storage": 40}, "not between 0 and about 30"),
        ({"storage": "500 ft"}, "outside the level curve"),
        ({"storage": "3 m3/s"}, "not a rate"),
        ({"date": "1999-01-01"}, "before the record"),
        ({"periods": 0}, "periods must be at least 1"),
        ({"periods": 80}, "no 80 periods in a row"),
        ({"ensemble": "bootstap"}, "did you mean 'bootstrap'"),
        ({"forecast": "perfect"}, "a file or a table"),
        ({"forecast": {"date": ["2031-01-01"], "lake": [1]}}, "any of the outlook's periods"),
        ({"in_transit": {"lake": [1]}}, "at most 0"),
    ],
)
def test_a_mistake_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        ahead(**options)


def test_every_lake_needs_its_storage():
    for storage, cause in (({}, "give the storage of 'lake'"), ({"lak": 3}, "did you mean 'lake'")):
        with pytest.raises(InputError, match=cause):
            jaxres.outlook(lake(), "standard", "2027-04-01", storage)
