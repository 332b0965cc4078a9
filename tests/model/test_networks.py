"""Networks with links, against a plain loop and cases worked by hand."""

import jax
import numpy as np
import pytest
import random_networks
import reference
from examples import lake, link, network

import jaxres
from jaxres.model import decode, simulate

# Between them: junctions, spillways, delays, and pumps with a fixed head and with levels.
SEEDS = (2, 6, 12)


def test_the_random_networks_use_every_feature():
    mappings = [random_networks.with_everything(seed) for seed in SEEDS]
    places = [
        one for net in mappings for kind in ("reservoir", "junction", "link") for one in net[kind]
    ]
    assert any(net["junction"] for net in mappings)
    for key in ("spill_to", "spill_delay", "delay", "consumed", "in_transit"):
        assert any(place.get(key) for place in places), key
    assert {"head_m" in place["pump"] for place in places if "pump" in place} == {True, False}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_network_agrees_with_a_plain_loop_and_conserves_water(seed):
    mapping = random_networks.with_everything(seed)
    problem, rng = jaxres.load(mapping), np.random.default_rng(seed)
    places = mapping["reservoir"] + mapping["junction"] + mapping["link"]
    spilt = 0
    for size in (0.1, 0.5, 1):
        schedule = {name: size * rng.uniform(0, 2, 10) for name in problem.names}
        result, expected = (
            jaxres.simulate(problem, schedule),
            reference.plain_loop(mapping, schedule),
        )
        for quantity in ("release", "storage", "spill", "evaporation", "power"):
            for name, column in getattr(result, quantity).items():
                np.testing.assert_allclose(column, expected[quantity][name], atol=1e-9, rtol=0)
        entered = sum(
            np.sum(one.get("inflow", 0)) + sum(one.get("in_transit", [])) for one in places
        )
        entered += sum(one["storage"]["initial"] for one in mapping["reservoir"])
        used = sum(one.get("consumed", 0) * result.schedule[one["name"]].sum() for one in places)
        left = result.storage.iloc[-1].sum() + result.evaporation.to_numpy().sum()
        assert entered == pytest.approx(left + used + expected["gone"], abs=1e-9)
        spilt += result.spill.to_numpy().sum()
    assert spilt > 0


def test_the_search_scores_what_the_audit_finds_and_encodes_it_again():
    problem = jaxres.load(random_networks.with_everything(SEEDS[0]))
    points = np.random.default_rng(0).random((12, problem.dimension))
    cost, violation = jax.jit(type(problem).evaluate)(problem, points)
    audits = [problem.audit_point(point) for point in points]
    np.testing.assert_allclose(cost, [audit.objective for audit in audits], rtol=1e-10)
    assert (violation == 0).tolist() == [audit.feasible for audit in audits]
    release = audits[0].flows.release
    again = problem.audit_point(problem.encode(release)).flows.release
    np.testing.assert_allclose(again, release, atol=1e-9)


def small():
    """A canal with a plant, a weir with a farm and a minimum flow, and a pump back up."""
    upper = lake("upper", to="weir", inflow=[9, 30, 4], level={"polynomial": [100, 0.2]})
    lower = lake("lower", level={"polynomial": [20, 0.1]}, release={"max": 8})
    weir = {"name": "weir", "to": "lower", "release": {"min": 2}}
    links = [
        link(
            "canal",
            "upper",
            "lower",
            flow={"max": 9},
            plant={"capacity_mw": 200, "tailwater_m": 30},
        ),
        link("farm", "weir", "lower", demand=6, consumed=0.7, delay=1),
        link("lift", "lower", "upper", pump={"capacity_mw": 40}),
    ]
    objective = [{"kind": "shortage"}, {"kind": "revenue", "price": [10, 30, 20], "weight": 1e-5}]
    return network(3, objective, [upper, lower], [weir], links, "day")


@pytest.mark.parametrize("operate", [simulate, decode])
def test_gradients_match_finite_differences_under_vmap(operate):
    problem, rng = small(), np.random.default_rng(0)
    control = rng.uniform(0.1, 0.6, problem.system.shape)

    def score(control, inflow, price):
        system = problem.system.replace(inflow=inflow)
        first, revenue = problem.objective.terms
        objective = problem.objective.replace(terms=(first, revenue.replace(price=price)))
        return objective(system, operate(system, control))

    at = (control, problem.system.inflow + 0.1, problem.objective.terms[1].price)
    steps = [rng.normal(size=part.shape) for part in at]
    # The point itself, and then either side of it along each argument.
    shifts = np.r_[np.zeros((1, 3)), 1e-6 * np.eye(3), -1e-6 * np.eye(3)]
    batch = [
        np.array([x + h * step for h in by])
        for x, step, by in zip(at, steps, shifts.T, strict=True)
    ]
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(score, (0, 1, 2))))(*batch)
    found = [np.sum(slope[0] * step) for slope, step in zip(slopes, steps, strict=True)]
    np.testing.assert_allclose(found, (values[1:4] - values[4:]) / 2e-6, rtol=1e-5, atol=1e-9)
    assert np.count_nonzero(found) >= 2


def test_a_pump_by_hand():
    # 4.32 MCM in a day is 50 m³/s. The mean levels are 112 m and 24 m.
    upper = lake("upper", 20, 3.84, level={"polynomial": [100, 2]})
    lower = lake("lower", 20, 6.16, level={"polynomial": [20, 1]})
    lift = link("lift", "lower", "upper", pump={"capacity_mw": 50, "efficiency": 0.8})
    problem = network(1, "energy", [upper, lower], link=[lift], step="day")
    result = jaxres.simulate(problem, {"upper": [0], "lower": [0], "lift": [4.32]})
    used = 9.81 * 50 * 88 / (1000 * 0.8)
    assert result.energy["lift"].item() == pytest.approx(-24 * used) == result.objective
    assert result.level.iloc[0].tolist() == pytest.approx([116.32, 21.84])
    missed = 4.32 * (1 - 50 / used)
    assert (
        f"link 'lift', period 1 (2001-01-01): pump.capacity_mw is missed by {missed:.6g}"
        in result.violation
    )


def test_every_kind_of_term_by_hand():
    # A day's 8.64 MCM is 100 m³/s. The lake ends at 41.36 and 24.08 MCM.
    plant = {"capacity_mw": [80, 60], "mw_per_m3s": 0.5}
    keys = {"level": {"polynomial": [100, 1]}, "storage": {"final_value": 2}, "demand": [10, 4]}
    dam = lake(plant=plant, benefit=1, **keys)
    town = link("town", "lake", demand=[8, 16], weight=3, benefit=-0.5)
    terms = {
        "shortage": ({}, (1.36 / 10) ** 2 + (4 / 10) ** 2 + 3 * (8 / 16) ** 2),
        "of the town": ({"kind": "shortage", "of": "town", "exponent": 1}, 3 * 8 / 16),
        "benefit": ({}, 8.64 - 0.5 * 16 + 2 * 25.36),
        "revenue": ({"price": [30, 70]}, 24 * 50 * 30),  # benefit has counted the final value
        "hydropower": ({}, (1 - 50 / 80) + 1),
        "firm-power": ({}, 0),
        "flood": ({"kind": "target", "quantity": "flow", "of": "lake", "at_most": 4}, 1.16**2),
        "pool": (
            {"kind": "target", "quantity": "storage", "at_least": [20, 40]},
            (14.64 / 40) ** 2,
        ),
        "boats": (
            {"kind": "target", "quantity": "level", "at_least": 126, "at_most": 130, "exponent": 1},
            (3.36 + 0.64) / 130,
        ),
        "contract": ({"kind": "target", "quantity": "power", "at_least": "0.1 GW"}, 0.5**2 + 1),
    }
    objective = [{"kind": name, "name": name, **keys} for name, (keys, _) in terms.items()]
    problem = network(2, objective, [dam], link=[town], step="day")
    result = jaxres.simulate(problem, {"lake": [8.64, 0], "town": [8, 8]})
    assert result.terms == pytest.approx({name: value for name, (_, value) in terms.items()})


def test_a_minimum_power_pool_and_a_spillway_that_leads_elsewhere():
    # The spill does not raise the tailwater, and the second day's mean level is 103.68 m.
    plant = {"capacity_mw": 900, "min_level": 104, "tailwater": {"polynomial": [50, 0.1]}}
    dam = lake(most=8, initial=8, inflow=[20, 0], spill_to="side", plant=plant)
    dam |= {"level": {"polynomial": [100, 1]}, "release": {"max": 9}}
    problem = network(2, "energy", [dam], [{"name": "side"}], step="day")
    result = jaxres.simulate(problem, {"lake": [8.64, 8.0001]})
    assert result.release["side"].tolist() == pytest.approx([11.36, 0])
    assert result.power["lake"].tolist() == pytest.approx([9.81e-3 * 0.9 * 100 * (108 - 60), 0])


GAUGE = {"name": "gauge", "release": {"min": 5, "max": 14}, "benefit": 1}
INFLOW = [12, 3, 0, 20, 14, 0, 2, 9]
NARROWED = {
    "one lake": ([lake(to="gauge", most=30, initial=15, inflow=INFLOW)], [GAUGE], []),
    "a delay, a farm and a loss on the way": (
        [lake(to="weir", most=60, inflow=INFLOW, delay=1, in_transit=[9], consumed=0.2)],
        [{"name": "weir", "to": "gauge", "inflow": 1}, GAUGE],
        [link("farm", "weir", flow={"min": 2, "max": 4})],
    ),
    "two ways that meet again": (
        [lake(to="weir", most=30, initial=15, inflow=INFLOW, release={"max": 4}, spill=False)],
        [{"name": "weir", "to": "gauge"}, GAUGE | {"release": {"min": 5}}],
        [link("canal", "lake", "gauge", flow={"max": 9}), link("town", "lake", flow={"max": 7})],
    ),
}


@pytest.mark.parametrize("case", NARROWED)
def test_every_point_keeps_the_limits_downstream(case):
    problem, rng = network(8, "benefit", *NARROWED[case]), np.random.default_rng(0)
    points = rng.random((200, problem.dimension))
    points[:100] = points[:100].round()
    evaluate = jax.jit(type(problem).evaluate)
    cost, violation = evaluate(problem, points)
    assert not violation.any() and len(np.unique(cost)) > 50
    assert np.count_nonzero(evaluate(problem.unnarrowed(), points)[1]) > 100


def test_the_benchmarks_need_no_narrowing():
    for name in ("four-reservoir", "four-reservoir-larson", "ten-reservoir", "karun", "gorganrood"):
        assert jaxres.load(name).system.minded is None


def test_wrong_shapes_are_named():
    problem = small()
    system = problem.system
    with pytest.raises(jaxres.InputError, match=r"releases: expected \[place, period\] = \(6, 3"):
        simulate(system, np.zeros((2, 3)))
    with pytest.raises(jaxres.InputError, match=r"system\.demand: expected .* not \(6, 2\)"):
        jaxres.solve(problem.replace(system=system.replace(demand=np.ones((6, 2)))))
    with pytest.raises(jaxres.InputError, match=r"system\.plant\.capacity"):
        decode(system.replace(plant=system.plant.replace(capacity=np.ones(2))), np.zeros((6, 3)))
    with pytest.raises(jaxres.InputError, match=r"points: expected .*18\), not \(4, 17\)"):
        problem.evaluate(np.zeros((4, 17)))
