"""Ramps, licences, routing, shares, seepage and machines, in the one simulator."""

from dataclasses import replace

import jax
import numpy as np
import operated
import pytest

import jaxres
from jaxres import model
from jaxres._jax import platforms
from jaxres._jax.calls import jit_quickly
from jaxres.model import limits

SCANNING = replace(platforms.CPU, unrolled_dams=0, unrolled_curved_dams=0, unrolled_nodes=0)
DAYS = {"start": "2024-01-01", "step": "day"}


def reach(inflow, **keys):
    """What reaches a gauge from a weir, and the water balance."""
    junctions = [{"name": "weir", "to": "gauge", "inflow": inflow, "demand": 1, **keys}]
    river = {"time": DAYS | {"periods": len(inflow)}, "objective": "shortage"}
    found = jaxres.simulate(river | {"junction": [*junctions, {"name": "gauge"}]}, {})
    return found.release["gauge"].tolist(), found.balance()


def test_muskingum_routes_a_flood_as_by_hand():
    # With k = 2 days and x = 0.2, out = (in + 9 × in before + 11 × out before) / 21.
    keys = {"routing": {"k": "2 days", "x": 0.2}, "release": {"initial": 21}}
    out, balance = reach([21, 42, 63, 21], **keys)
    assert out == pytest.approx([21, 22, 32 + 11 / 21, 45 + 16 / 441], abs=1e-9)
    # The reach holds k × (x × in + (1 − x) × out), and half a day's flow has yet to enter or leave.
    held = 2 * (0.2 * 21 + 0.8 * out[-1]) + (21 - out[-1]) / 2
    before = (2 * (0.2 + 0.8)) * 21
    unarrived = before - (sum(out) - (147 - balance["on its way"]["weir"]))
    assert balance["on its way"]["weir"] + unarrived == pytest.approx(held, abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"delay": 1.4}, [0, 6, 16, 8]),
        ({"delay": "36 hours"}, [0, 5, 15, 10]),
        ({"delay": 1.4, "in_transit": [3, 1]}, [3, 7, 16, 8]),
        ({"delay": 1.4, "release": {"initial": 5}}, [5, 8, 16, 8]),
        ({"delay": 1, "routing": [0.2, 0.5, 0.3], "consumed": 0.5}, [0, 1, 4.5, 6.5]),
    ],
)
def test_water_arrives_by_its_reachs_response(keys, expected):
    assert reach([10, 20, 0, 0], **keys)[0] == pytest.approx(expected)


def lake(periods=2, **keys):
    own = {"name": "lake", "storage": {"max": 100, "initial": 50}, "demand": 10} | keys
    return {"time": DAYS | {"periods": periods}, "objective": "shortage", "reservoir": [own]}


def test_a_lake_seeps_by_its_storage_at_the_periods_start():
    seepage = {"storage": [0, 100], "values": [0, 50], "unit": "m3/s"}  # 4.32% a day
    found = jaxres.simulate(lake(seepage=seepage, evaporation=1), {"lake": [10, 0]})
    assert found.seepage["lake"].tolist() == pytest.approx([2.16, 0.0432 * 36.84])
    assert found.evaporation["lake"].tolist() == pytest.approx([1, 1])
    assert found.balance()["seepage"]["lake"] == pytest.approx(2.16 + 0.0432 * 36.84)


@pytest.mark.parametrize(
    ("curve", "efficiencies"),
    [
        ({"flow": [20, 60, 100], "values": [0.78, 0.93, 0.90]}, [0.78, 0.855, 0.9]),
        ({"head": [40, 60], "values": [80, 90], "unit": "%"}, [0.85] * 3),
    ],
)
def test_a_plants_efficiency_follows_its_curve(curve, efficiencies):
    flows = np.array([10, 40, 120])
    river = lake(3, plant={"capacity_mw": 100, "head_m": 50, "efficiency": curve})
    found = jaxres.simulate(river, {"lake": flows}, unit="m3/s")
    np.testing.assert_allclose(found.power["lake"], 9.81e-3 * 50 * flows * efficiencies)


def test_a_link_takes_its_share_of_all_that_leaves_a_lake():
    river = lake(inflow=[0, 100]) | {"link": [{"name": "old", "from": "lake", "share": 0.2}]}
    found = jaxres.simulate(river, {"lake": [8, 8]})
    assert found.flow["old"].tolist() == pytest.approx([2, 8])  # of 10, and of 40
    assert found.spill["lake"].tolist() == pytest.approx([0, 24])


@pytest.mark.parametrize(
    ("keys", "release", "fault"),
    [
        ({"release": {"ramp": {"up": 2}}}, [9, 12], "02): release.ramp.up is missed by 1 "),
        (
            {"release": {"ramp": {"down": 2}, "initial": 8}},
            [3, 3],
            "01): release.ramp.down is missed by 3 ",
        ),
        (
            {"release": {"total": {"max": 9, "per": "week"}}},
            [6, 7],
            "02): release.total is missed by 4 ",
        ),
        (
            {"storage": {"max": 100, "initial": 50, "ramp": {"down": 6}}},
            [6, 8],
            "02): storage.ramp.down is missed by 2 ",
        ),
    ],
)
def test_a_breach_is_named_and_measured(keys, release, fault):
    assert fault in jaxres.simulate(lake(**keys), {"lake": release}).violation


def test_a_fall_in_level_is_measured_along_the_lakes_curve():
    level = {"storage": [0, 45, 100], "values": [0, 9, 14.5]}  # from 9.5 m to 8.5 m is 7.5 MCM
    storage = {"max": 100, "initial": 50, "ramp": {"down": {"level": "100 cm"}}}
    problem = jaxres.load(lake(level=level, storage=storage))
    assert model.decode(problem.system, np.ones((1, 2))).release[0].tolist() == pytest.approx(
        [7.5, 5]
    )


def test_a_steady_rate_is_no_change_though_months_differ():
    river = lake(3, inflow=30, release={"ramp": {"up": "0 m3/s", "down": "0 m3/s"}})
    river["time"]["step"] = "month"
    assert jaxres.simulate(river, {"lake": [10, 10, 10]}, unit="m3/s").feasible
    assert not jaxres.simulate(river, {"lake": [26, 26, 26]}).feasible


def test_every_point_keeps_a_ramp_a_licence_and_a_minimum_together():
    least = np.r_[np.full(9, 0.5), 7, np.full(4, 0.5)]
    ramp, licence = {"up": 2, "down": 3}, {"max": 30, "per": "week"}
    keys = {"storage": {"max": 1000, "initial": 900}}
    for release in (
        {"min": least, "ramp": ramp},
        {"min": least, "total": licence},
        {"min": 0.5, "ramp": ramp, "total": licence | {"per": "month"}},
    ):
        problem = jaxres.load(lake(14, release=release | {"initial": 4}, **keys))
        points = np.random.default_rng(0).random((64, 14))
        assert not problem.evaluate_batch(np.r_[points, points.round(), points**0])[1].any()


def test_the_windows_leave_out_no_schedule_that_keeps_the_limits():
    problem = jaxres.load(operated.random_river(3))
    best = jaxres.solve(problem).schedule.to_numpy().T
    np.testing.assert_allclose(problem.decode(problem.encode(best)), best, atol=1e-6)


@pytest.fixture(scope="module")
def river():
    keys = operated.with_machines(3)
    return keys, jaxres.load(keys)


@pytest.mark.parametrize("seed", range(4))
def test_water_is_conserved(river, seed):
    keys, problem = river
    point = np.random.default_rng(seed).random(problem.dimension) ** (1 + seed)
    found = jaxres.simulate(problem, problem.decode(point).T)
    table, places = found.balance(), keys["reservoir"] + keys["junction"] + keys["link"]
    came = table[["initial storage", "own inflow", "from upstream"]].sum(axis=1)
    went = table[["release", "into links", "spill", "evaporation", "seepage", "final storage"]]
    np.testing.assert_allclose(came, went.sum(axis=1), rtol=0, atol=1e-9)

    out = [place["name"] for place in places if "to" not in place]
    left = table.loc[out, ["release", "spill"]].sum().sum()
    lost = table[["evaporation", "seepage", "consumed", "final storage", "on its way"]].sum().sum()
    had = table[["initial storage", "own inflow"]].sum().sum() + problem.system.in_transit.sum()
    assert left + lost == pytest.approx(had, abs=1e-9)

    sent = found.release["upper"].to_numpy() + found.spill["upper"].to_numpy()
    arrived = found._flows.inflow[problem.names.index("weir")] - keys["junction"][0]["inflow"]
    np.testing.assert_allclose(arrived, operated.arrivals(places[0], sent, 6), atol=1e-8)
    assert not found._audit.breaches[[limits.LICENCE, limits.REVERSIBLE]].any()


def test_gradients_match_finite_differences(river):
    problem, rng = river[1], np.random.default_rng(1)
    system = problem.system

    def cost(fraction, scale):
        licences = tuple(one.replace(most=one.most * scale[0]) for one in system.licences)
        ramp = system.ramp.replace(up=system.ramp.up * scale[1])
        seepage = system.seepage.replace(y=system.seepage.y * scale[2])
        own = system.replace(
            licences=licences, ramp=ramp, seepage=seepage, share=system.share * scale[3]
        )
        return problem.objective(own, model.decode(own, fraction))

    at = (rng.uniform(0.1, 0.9, system.shape), np.ones(4))
    sloped = jit_quickly(jax.value_and_grad(cost, (0, 1)))
    slopes = jax.device_get(sloped(*at)[1])
    assert np.all(slopes[1] != 0)
    for _ in range(4):
        step = [1e-6 * rng.normal(size=x.shape) for x in at]
        ends = [
            sloped(*(x + sign * dx for x, dx in zip(at, step, strict=True)))[0] for sign in (1, -1)
        ]
        expected = sum(np.sum(slope * dx) for slope, dx in zip(slopes, step, strict=True))
        assert float(ends[0] - ends[1]) / 2 == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "platform", [platforms.CPU, SCANNING, replace(platforms.ACCELERATOR, fused_periods=2)]
)
def test_a_search_scores_a_point_as_its_check_does(river, platform):
    problem = river[1]
    points = np.random.default_rng(2).random((12, problem.dimension)) ** np.arange(1, 13)[:, None]
    costs, violations = jit_quickly(type(problem).evaluate_batch)(
        problem.prepared(platform), points
    )
    audits = [problem.audit_point(point) for point in points]
    np.testing.assert_allclose(costs, [audit.objective for audit in audits], rtol=1e-9)
    worst = [audit.breaches.max(0).sum() for audit in audits]
    assert np.any(worst) and not np.all(np.greater(worst, 1e-9))
    np.testing.assert_allclose(violations, worst, atol=1e-9)
