"""Bounds where heads vary, against every schedule of a fine grid. The systems are synthetic."""

import time
from itertools import product

import jax
import numpy as np
import pytest
from systems import hydropower_cascade, linear_network

import jaxres
from jaxres.solvers import methods
from jaxres.solvers.bounds import ascent, priced
from jaxres.solvers.bounds.relaxed import Relaxed

MONTHS = {"start": "2001-01-01", "step": "month"}


def two_lakes(seed):
    """With heads, minimum pools, backwater, evaporation, rain and spill, and a town below."""
    rng = np.random.default_rng(seed)

    def lake(name, below, floor, **plant):
        levels = floor + np.cumsum([0, *rng.uniform(3, 15, 2)])
        return {
            "name": name,
            "to": below,
            "inflow": rng.gamma(1, 14, 3),
            "storage": {"min": 6, "max": 40, "initial": rng.uniform(6, 40)},
            "release": {
                "max": {
                    "storage": [0, 20, 40],
                    "values": np.sort(rng.uniform(2, 14, 3)),
                    "unit": "m3/s",
                }
            },
            "evaporation": {"values": rng.uniform(-200, 600, 3), "unit": "mm"},
            "area": {"storage": [0, 15, 40], "values": [1, rng.uniform(2, 7), 8]},
            "level": {"storage": [0, 15, 40], "values": levels},
            "plant": {
                "capacity_mw": rng.uniform(1, 4),
                "min_level": floor + rng.uniform(1.5, 5),
                **plant,
            },
        }

    rising = {"flow": [0, 40], "values": [50, 54]}
    return jaxres.load(
        {
            "time": MONTHS | {"periods": 3},
            "objective": [
                {"kind": "hydropower", "exponent": 2},
                {"kind": "energy", "weight": 3e-4},
                {"kind": "shortage", "weight": rng.uniform(0.1, 3)},
            ],
            "reservoir": [
                lake("upper", "lower", 110, tailwater=88, backwater="lower"),
                lake("lower", "weir", 75, tailwater=rising, turbine_flow="8 m3/s"),
            ],
            "junction": [{"name": "weir", "inflow": rng.uniform(0, 3, 3)}],
            "link": [{"name": "town", "from": "weir", "demand": rng.uniform(3, 18, 3)}],
        }
    )


@jax.jit
def costs(problem, points):
    return problem.evaluate_batch(points)


def best_of_grid(problem):
    """Seven releases for each lake and period; the town takes all that it can."""
    shares = np.array(list(product(np.linspace(0, 1, 7), repeat=6)))
    points = np.c_[shares, np.ones((len(shares), 6))]
    cost, violation = costs(problem.unnarrowed().unlabelled(), points)
    audit = problem.unnarrowed().audit_point(
        points[np.argmin(np.where(violation > 0, np.inf, cost))]
    )
    assert audit.feasible
    return audit


@pytest.mark.parametrize("seed", range(4))
def test_no_bound_is_beaten_and_solve_is_no_worse_than_a_fine_grid(seed):
    problem = two_lakes(seed)
    grid, found = best_of_grid(problem), jaxres.solve(problem, progress=False)
    assert found.objective <= grid.objective + 1e-6
    # A bound that a schedule beats would be set aside, with this status.
    assert found.status != "solver failure" and found.bound <= grid.objective + 1e-6

    pricing, bounds = priced.Pricing(Relaxed(problem), grid.flows), []
    climber = ascent.Ascent(pricing, found._water_value + 0.01, grid.flows)
    climber.climb([ascent.Round(64, 150, 0.3, 0.01)], bounds.append)
    assert bounds[0] < max(bounds) <= found.objective + 1e-9


def test_prices_close_most_of_a_cascades_gap_and_spare_time_more(monkeypatch):
    problem = hydropower_cascade(1, 3, 48)
    found = jaxres.solve(problem)
    relaxed = Relaxed(problem).plan(interior=True).bound
    assert 0 < found.objective - found.bound < 0.5 * (found.objective - relaxed)
    monkeypatch.setattr(ascent, "IN_TURN", [(ascent.BRIEFLY, ascent.Round(512, 1))])
    monkeypatch.setattr("jaxres.solvers.closing._RESTARTS", 1)
    longer = jaxres.solve(problem, time_limit=600)
    assert longer.status == "local optimum" and longer.notes == ()
    assert found.bound < longer.bound < longer.objective <= found.objective + 1e-6


def test_a_study_with_a_loose_bound_also_gives_its_gap_to_solve():
    problem = hydropower_cascade(1, 3, 48)
    study, found = jaxres.compare(problem, "de", runs=2, evaluations=500), jaxres.solve(problem)
    assert (study.reference, study.bound) == pytest.approx((found.objective, found.bound))
    row = study.summary().loc["de"]
    assert row["gap to solve"] == pytest.approx(row["mean"] / found.objective - 1)


def test_a_high_intake_is_kept_within_reach():
    lake = {"name": "lake", "storage": {"max": 100, "initial": 60}}
    lake["level"] = {"storage": [0, 100], "values": [100, 120]}
    town = {"name": "town", "from": "lake", "demand": 40}
    town["flow"] = {"max": {"level": [110, 110.01], "values": [0, 40]}}
    keys = {"time": MONTHS | {"periods": 3}, "objective": "shortage", "reservoir": [lake]}
    found = jaxres.solve(keys | {"link": [town]})
    # Two months share the water above the intake, and the third takes its whole demand. The curve
    # is for a mean month, of 30 days here, so March needs a little less than its top.
    spare = 10 - 0.05 * 30 / 31
    assert found.status == "optimal"
    assert found.objective == pytest.approx(2 * (1 - spare / 2 / 40) ** 2, rel=1e-5)


def test_a_weir_under_a_rising_tailwater_has_nothing_to_choose():
    weir = {"name": "weir", "inflow": {"values": [50, 1000], "unit": "m3/s"}, "level": 105}
    weir["storage"] = {"max": 0, "initial": 0}
    weir["plant"] = {"capacity_mw": 100, "tailwater": {"flow": [0, 1000], "values": [100, 110]}}
    days = {"start": "2024-01-01", "step": "day", "periods": 2}
    found = jaxres.solve({"time": days, "objective": "energy", "reservoir": [weir]})
    assert found.status == "optimal"
    assert found.objective == pytest.approx(9.81e-3 * 0.9 * 50 * 4.5 * 24)


@pytest.mark.parametrize("work", [0.1, 30])
def test_a_slow_machine_gives_the_same_answer(monkeypatch, work):
    monkeypatch.setattr(methods, "_PROVING_THE_REST", work)
    monkeypatch.setattr(methods, "_PROVING", work)
    problem = linear_network(0, 12, 24, spill=True)
    fast, clock = jaxres.solve(problem), time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: 1e4 * clock())
    slow = jaxres.solve(problem, progress=False)
    assert fast.optimal == (work == 30)
    assert (slow.status, slow.bound, slow.notes) == (fast.status, fast.bound, fast.notes)
    assert slow.schedule.equals(fast.schedule)
