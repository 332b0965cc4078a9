"""Physics that small cases, worked by hand, would show to be wrong. All values are synthetic."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from examples import lake, link, network, one_dam

import jaxres
from jaxres import policies
from jaxres.model import limits

RISING = {"flow": [0, 1000], "values": [50, 70]}
A_DAY = 0.0864  # MCM for 1 m³/s


def pond(to="river", powerhouse=None, more=(), **keys):
    """1,000 m³/s pass a pond at 100 m, and 100 of them its powerhouse."""
    plant = {"capacity_mw": 100, "efficiency": 1, "tailwater": RISING}
    weir = lake("pond", 0, 0, to=to, inflow="1000 m3/s", level=100, **keys)
    turbines = link("powerhouse", "pond", to, flow={"max": "100 m3/s"}, plant=plant)
    rivers = [{"name": "river"}, {"name": "other"}]
    return network(1, "energy", [weir], rivers, [turbines | (powerhouse or {}), *more], "day")


def megawatt_hours(tailwater):
    return 9.81 * 100 * (100 - tailwater) / 1000 * 24


@pytest.mark.parametrize(
    ("changes", "tailwater"),
    [
        ({}, 70),
        ({"to": None}, 70),
        ({"release": {"max": 0}}, 70),  # it all spills
        ({"release": {"max": 0}, "spill_to": "other"}, 52),
        ({"release": {"max": 0}, "spill_to": "other", "powerhouse": {"to": "other"}}, 70),
        (
            {
                "to": None,
                "more": [link("town", "pond", flow={"min": "500 m3/s", "max": "500 m3/s"})],
            },
            60,
        ),
    ],
)
def test_a_tailwater_follows_all_that_the_dam_sends_into_its_river(changes, tailwater):
    problem = pond(**changes)
    best = jaxres.solve(problem, progress=False)
    assert best.objective == pytest.approx(megawatt_hours(tailwater), rel=1e-6)
    assert best.bound >= best.objective * (1 - 1e-9)
    followed = policies.follow(problem, policies.standard_rule(problem))
    assert float(followed.energy.sum()) == pytest.approx(best.objective, rel=1e-6)


def test_a_dams_own_plant_sees_its_bypass():
    plant = {"capacity_mw": 100, "efficiency": 1, "tailwater": RISING}
    weir = lake("pond", 0, 0, to="river", inflow="1000 m3/s", level=100, plant=plant)
    bypass = link("bypass", "pond", "river", consumed=0.5)
    problem = network(1, "energy", [weir], [{"name": "river"}], [bypass], "day")
    scored = jaxres.simulate(problem, {"pond": [100 * A_DAY], "bypass": [900 * A_DAY]})
    assert scored.objective == pytest.approx(megawatt_hours(50 + 20 * 0.55))


@pytest.mark.parametrize("through_a_junction", [False, True])
def test_water_on_its_way_at_the_end_keeps_its_worth(through_a_junction):
    """0.1 MCM makes 10 MWh, for 600 in the last hour, and is then worth 550 in the lower lake."""
    plant, worth = {"capacity_mw": 100, "mw_per_m3s": 0.36}, {"final_value": 6000}
    to = "weir" if through_a_junction else "lower"
    upper = lake("upper", 1, 0.1, to=to, delay=1, storage=worth, plant=plant)
    lower = lake("lower", 1, 0, release={"max": 0}, storage={"final_value": 5500})
    weirs = [{"name": "weir", "to": "lower"}] * through_a_junction
    revenue = {"kind": "revenue", "price": [10, 10, 10, 60]}
    problem = network(4, revenue, [upper, lower], weirs, step="hour")
    best = jaxres.solve(problem, progress=False)
    assert best.optimal and best.objective == pytest.approx(1150)
    last_hour = problem.encode(best.schedule.to_numpy().T)
    assert float(problem.evaluate(last_hour)[0]) == pytest.approx(-1150)


def test_late_spill_counts_whole_and_late_release_less_what_is_consumed():
    upper = lake("upper", 1, 1, to="lower", delay=2, inflow=[0, 7], consumed=0.25, benefit=0)
    lower = lake("lower", 20, 0, storage={"final_value": 10})
    scored = jaxres.simulate(network(2, "benefit", [upper, lower]), jnp.array([[0, 0], [4.0, 0]]))
    assert scored.objective == pytest.approx(10 * (4 * 0.75 + 3))


def levels(low, high, most=10):
    return {"level": {"storage": [0, most], "values": [low, high]}}


def two_lakes(upper, lower, links=(), tailwater=100):
    plant = {"capacity_mw": 100, "tailwater_m": tailwater}
    lakes = [lake("upper", 10, 5, to="lower", plant=plant, **levels(*upper))]
    return network(2, "energy", [*lakes, lake("lower", 10, 5, **levels(*lower))], (), links, "day")


LIFT = link("lift", "lower", "upper", pump={"capacity_mw": 100})


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        (((140, 150), (80, 130)), "tailwater of reservoir 'upper' is at 100 m.*'lower'.* 130 m"),
        (((199, 201), (100, 140), [LIFT]), "loop that link 'lift' closes makes energy"),
        (((100, 110), (300, 310), (), 90), "'upper' runs uphill.* 110 m.*'lower'.* 300 m"),
    ],
)
def test_unphysical_levels_get_a_warning(keys, doubt):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with pytest.warns(UserWarning, match=doubt):
            two_lakes(*keys)


@pytest.mark.filterwarnings("error")
def test_a_sound_pumped_storage_gets_no_warning_but_a_note_when_both_ways_run():
    problem = two_lakes((199, 201), (99, 100), [LIFT])
    apart = jaxres.simulate(problem, {"upper": [1, 0], "lower": [0, 0], "lift": [0, 1]})
    at_once = jaxres.simulate(problem, {"upper": [1, 0], "lower": [0, 0], "lift": [1, 1]})
    assert not apart.notes and "both run in 1 of the periods" in at_once.notes[0]


def test_a_canal_that_climbs_only_at_times_gets_a_note():
    lakes = [lake("one", 10, 2, **levels(100, 110)), lake("other", 10, 8, **levels(100, 110))]
    problem = network(2, "benefit", lakes, link=[link("canal", "one", "other", benefit=1)])
    assert "runs uphill into 'other'" in jaxres.solve(problem, progress=False).notes[0]


def test_an_outlet_that_empties_its_lake_within_a_period_is_named():
    curve = {"storage": [0, 100], "values": [0, 10000], "unit": "m3/s"}
    flood = {"values": [0, 200, 400, 0], "unit": "m3/s"}
    dam = lake(initial=0, benefit=1, inflow=flood, release={"min": curve, "max": curve})
    cause = "would empty the lake within one period, so the step must be shorter, at least 8.64"
    with pytest.warns(UserWarning, match=cause):
        problem = network(4, "benefit", [dam], step="day")
    assert cause in jaxres.solve(problem, progress=False).violation


def test_custom_cost_is_the_weighted_sum_of_ones_own_terms():
    total = jaxres.Objective.custom(lambda flows: flows.release.sum(), maximise=True)
    problem = network(2, "benefit", [lake(benefit=1)])
    flows = jaxres.model.simulate(problem.system, np.array([[1.0, 2.0]]))
    assert float((3 * total + problem.objective).custom_cost(flows)) == -9


def test_a_new_limit_is_counted_by_searches_penalties_and_rules(monkeypatch):
    usual = limits.period_breaches

    def with_a_fall_of_two_at_most(place, start, flows):
        return usual(place, start, flows) | {len(limits.LIMITS): start - flows.storage - 2}

    problem = one_dam(1, "shortage", demand=5, release={"max": 5})
    penalised = problem.replace(constraints="penalty", penalty_form="absolute")
    fit = policies.rule_problem(problem, "hedging")
    standard, everything = fit.encode(fit.rule)[None], np.ones((1, 1))
    before = fit.evaluate_batch(standard)[0]
    monkeypatch.setattr(limits, "period_breaches", with_a_fall_of_two_at_most)
    # Each releases 5, which is 3 too many.
    assert problem.evaluate_batch(everything)[1] == pytest.approx(3)
    assert penalised.evaluate_batch(everything)[0] == pytest.approx(3 * 40)
    assert fit.evaluate_batch(standard)[0] - before == pytest.approx(3 * fit.miss_price)
