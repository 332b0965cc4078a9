"""The keys for how a river is run: what they mean, and what is refused."""

import re

import numpy as np
import operated
import pytest

import jaxres
from jaxres.accounts.settings import settings
from jaxres.report.sketch import sketch


def river(lake=(), links=(), time=(), **more):
    own = {"name": "lake", "to": "weir", "storage": {"max": 100, "initial": 50}, "demand": 5}
    return {
        "time": {"start": "2024-09-29", "step": "day", "periods": 10} | dict(time),
        "objective": "shortage",
        "reservoir": [own | dict(lake)],
        "junction": [{"name": "weir"}],
        "link": [{"name": f"link {k}", "from": "weir"} | link for k, link in enumerate(links)],
        **more,
    }


@pytest.mark.parametrize(
    ("keys", "time", "renewals", "most"),
    [
        ({"per": "year", "starts": "10-01"}, {}, [2], 30),
        ({"per": "year"}, {}, [], 30),
        ({"per": "month"}, {}, [2], 30),
        ({"per": "week"}, {}, [1, 8], 30),  # 29 September 2024 was a Sunday
        ({"per": "week", "starts": "Sunday"}, {}, [0, 7], 30),
        ({"per": "day"}, {"start": "2024-09-29 20:00", "step": "hour"}, [4], 30),
        ({"per": "day"}, {"step": "week", "periods": 2}, [0, 1], 210),
        ({"per": "year", "starts": "10-15"}, {"step": "month", "start": "2024-09-01"}, [2], 30),
        ({"per": "year"}, {"step": None, "start": None, "periods": 25}, [0, 12, 24], 30),
        ({"per": "year", "max": "30000 ML"}, {}, [], 30),
    ],
)
def test_a_licence_is_renewed_by_the_calendar(keys, time, renewals, most):
    problem = jaxres.load(river({"release": {"total": {"max": 30} | keys}}, time=time))
    (licence,) = problem.system.licences
    assert np.flatnonzero(licence.renews[0]).tolist() == renewals
    assert licence.most[0] == pytest.approx(most)


LEVEL = {"level": {"storage": [0, 100], "values": [10, 20]}}
PLANT = {"capacity_mw": 5, "tailwater_m": 0}
PUMP = {"capacity_mw": 5, "head_m": 10}
WEEKLY = {"max": 10, "per": "week"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (river(links=[{"share": 1.2}]), "link 'link 0': share: should be less than or equal to 1"),
        (
            river(links=[{"share": 0.6}] * 2),
            "junction 'weir': the shares of its links add up to 1.2",
        ),
        (
            river(links=[{"share": 1, "from": "lake"}]),
            "'lake': the shares of its links add up to 1,",
        ),
        (
            river({"routing": {"k": 4, "x": 0.3}}),
            "'lake': routing: these give negative flows, as 2 × k × x",
        ),
        (river({"routing": {"k": "6 hours", "x": 0}}), "negative flows, as 2 × k × (1 − x) is 0.5"),
        (river({"routing": [0.5, 0.4]}), "this sums to 0.9"),
        (river({"routing": [0.5, 0.5], "to": None}), "routing needs a reservoir to travel to"),
        (river({"delay": "3 furlongs"}), "delay: unknown unit of time 'furlongs'"),
        (river({"delay": 1.4, "in_transit": [1]}), "give a volume for each of the 2 periods"),
        (
            river({"release": {"min": [0] * 9 + [30], "ramp": {"up": 2}, "initial": 1}}),
            "'lake': release.ramp.up cannot meet the minimum of 30 MCM in period 10 (2024-10-08): "
            "the nearest it gets is 21",
        ),
        (
            river({"release": {"max": 5, "ramp": {"down": 1}, "initial": 9}}),
            "ramp.down cannot meet the maximum of 5",
        ),
        (river({"release": {"ramp": {}}}), "release.ramp needs up, down or both"),
        (river({"release": {"ramp": {"up": -1}}}), "release.ramp.up is negative"),
        (
            river({"release": {"min": 2, "total": WEEKLY}}),
            "the minimum flows come to 14 MCM in the week of period 2",
        ),
        (river({"release": {"total": WEEKLY | {"starts": "sunday", "used": 1}}}), "starts afresh"),
        (
            river({"release": {"total": {"max": 9, "per": "year", "starts": "31-10"}}}),
            'as in "10-01"',
        ),
        (river({"release": {"total": {"max": "5 m3/s", "per": "year"}}}), "an amount, not a rate"),
        (
            river({"storage": {"max": 9, "initial": 9, "ramp": {"down": {"level": 1}}}}),
            "needs the reservoir's level",
        ),
        (river({"seepage": {"storage": [0, 100], "values": [0, 70]}}), "the step must be shorter"),
        (river({"seepage": -1}), "seepage may not be negative"),
        (river(links=[{"priority": 1}]), "'link 0': priority is of a demand, and it has none"),
        (river({"priority": 0}), "priority: should be greater than or equal to 1"),
        (river(LEVEL | {"plant": PLANT | {"backwater": "wier"}}), "did you mean 'weir'"),
        (
            river(LEVEL | {"plant": PLANT | {"backwater": "weir"}}),
            "'weir' must be a reservoir or a junction that has a level",
        ),
        (river({"plant": PUMP | {"backwater": "weir"}}), "give a tailwater, and no fixed head"),
        (
            river({"plant": PUMP | {"efficiency": {"flow": [1, 2], "values": [80, 90]}}}),
            "values from 0 to 1",
        ),
        (
            river(links=[{"to": "lake", "pump": PUMP | {"reversible": "lake"}}]),
            "pump.reversible: 'lake' has no plant",
        ),
        (river({"plant": PUMP}, [{"pump": PUMP | {"reversible": "lake"}}]), "must lead to 'lake'"),
        (
            river(objective={"kind": "shortage", "relative_to": "peak"}),
            "Choose from: largest, demand",
        ),
        (
            river(objective=[{"kind": "shortage"}, {"kind": "supply", "goal": "shortage"}]),
            "names a goal",
        ),
    ],
)
def test_an_impossible_setting_is_refused_with_its_place_and_cause(keys, message):
    with pytest.raises(jaxres.InputError, match=re.escape(message)):
        jaxres.load(keys)


def test_check_shows_and_draws_them():
    keys = operated.with_machines(3)
    keys["link"][1]["priority"] = 1
    problem = jaxres.load(keys)
    shown = {(problem.names[one.place], one.key): one.text for one in settings(problem)}
    assert shown["upper", "seepage"] == "0 to 5 m3/s"
    assert shown["upper", "plant.efficiency"] == "0.7 to 0.93, by flow"
    assert shown["upper", "storage.ramp.down"] == "3.333 to 10 MCM a period"
    assert shown["lift", "routing"] == "75.0%, 25.0% a period, starting at once"
    assert "2 used at the start; renewed 1 time, first in period 6" in shown["farm", "flow.total"]
    drawing = "\n".join(sketch(problem))
    assert "lift [pump 15 MW, licence, reversible, delay 0.25]" in drawing
    assert all(mark in drawing for mark in ("priority 1", "share", "ramp", "backwater", "seepage"))
