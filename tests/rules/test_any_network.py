"""What holds for every kind of rule, on seeded networks and under every objective."""

import jax
import numpy as np
import pytest
import random_networks
from examples import everything, lake, link, network

import jaxres
from jaxres import policies
from jaxres.rules.kinds import KINDS
from jaxres.rules.operation import run_on_host
from jaxres.rules.outline import cut
from jaxres.rules.scoring import judge, score

# Each kind meets a network of its own, as each pair is compiled apart.
NETWORKS = {
    "standard": lambda: random_networks.with_everything(1, nodes=3, links=3),
    "hedging": lambda: everything(0),
    "rule-curve": lambda: random_networks.linear(18, nodes=3, links=2, periods=10),
    "linear": lambda: random_networks.awkward(20),
    "rbf": lambda: random_networks.awkward(17),
    "neural": lambda: random_networks.linear(0, nodes=3, links=2, periods=10),
    "tiers": lambda: random_networks.awkward(14),
    "predictive": lambda: random_networks.linear(0, nodes=3, links=2, periods=10),
}


def any_rule(problem, kind):
    if kind == "predictive":
        return policies.predictive_rule(problem, 4)
    if kind == "standard":
        return policies.standard_rule(problem)
    search = policies.rule_problem(problem, kind)
    return search.rule_from(search.decode(np.random.default_rng(0).random(search.dimension)))


def followed(problem, rule):
    return (
        policies.follow(problem, rule)
        if rule.kind == "predictive"
        else run_on_host(problem, rule)[0]
    )


def known_inflow(problem, flows):
    """Each node's inflow, less what is released upstream and arrives in the same period."""
    system, inflow = problem.system, np.array(flows.inflow)
    kept = 1 - (np.zeros(system.shape) if system.consumed is None else system.consumed)
    for reach in (one for one in system.river.reaches if one.to >= 0 and not one.delay):
        inflow[reach.to] -= reach.carries_release * (flows.release * kept)[reach.place]
        inflow[reach.to] -= reach.carries_spill * flows.spill[reach.place]
    return inflow


@pytest.mark.parametrize("kind", [*KINDS, "predictive"])
def test_a_rule_is_physical_causal_and_no_better_than_foresight(kind, tmp_path):
    problem = jaxres.load(NETWORKS[kind]())
    problem = cut(problem, 0, periods := problem.calendar.periods)
    system, river, rule = problem.system, problem.system.river, any_rule(problem, kind)
    flows = followed(problem, rule)

    overtopping = system.replace(spills=1.0 * np.isin(river.places, river.reservoirs))
    replayed = problem.replace(system=overtopping).audit(flows.release).flows
    for name in ("release", "storage", "spill", "evaporation", "power"):
        if getattr(flows, name) is not None:
            np.testing.assert_allclose(getattr(flows, name), getattr(replayed, name), atol=1e-9)
    assert flows.storage.min() >= -1e-9 and flows.release.min() >= 0

    drought = problem.replace(
        system=system.replace(inflow=system.inflow * (np.arange(periods) < 4))
    )
    later = followed(drought, rule)
    assert (later.release[:, :4] == flows.release[:, :4]).all()
    assert (later.storage[:, 4:] != flows.storage[:, 4:]).any()

    policies.save_rule(problem, rule, tmp_path / "rule.toml")
    stored = policies.load_rule(problem, tmp_path / "rule.toml")
    np.testing.assert_allclose(followed(problem, stored).release, flows.release, atol=1e-12)

    inflow, dates = known_inflow(problem, flows), problem.calendar.index
    for t in (2, periods - 1):
        storage = {problem.names[n]: max(flows.storage[n, t - 1], 0) for n in river.reservoirs}
        arriving = {problem.names[n]: inflow[n, t] for n in river.nodes}
        today = policies.apply_rule(problem, stored, dates[t], storage, arriving)
        np.testing.assert_allclose(list(today.values()), flows.release[:, t], atol=1e-8)

    best = jaxres.solve(problem, time_limit=20, progress=False)
    assert best.feasible
    assert (
        problem.sign * best.objective
        <= problem.sign * score(problem, judge(problem, flows)).objective + 1e-9
    )


def test_follow_can_be_differentiated():
    problem = network(
        12, "shortage", [lake(inflow=2, initial=10)], link=[link("town", "lake", demand=4)]
    )
    rule = policies.standard_rule(problem, "hedging")

    def delivered(floor):
        hedged = rule.replace(
            parameters=rule.parameters | {"floor": floor + 0 * rule.parameters["floor"]}
        )
        return policies.follow(problem, hedged).release[1, :3].sum()

    slope = float(delivered(0.5001) - delivered(0.4999)) / 2e-4
    assert slope > 1 and jax.grad(delivered)(0.5) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    "objective",
    [
        {"kind": "firm-power"},
        [
            {"kind": "target", "quantity": "flow", "at_most": 14},
            {"kind": "energy", "weight": 1e-9, "limit": 4000},
        ],
    ],
    ids=["firm power", "a flood target and a limit"],
)
def test_a_fit_gains_under_terms_that_are_no_plain_sums(objective):
    inflow = np.random.default_rng(0).lognormal(2.2, 0.9, 60)
    dam = lake(most=25, initial=20, inflow=inflow, plant={"capacity_mw": 2, "head_m": 30})
    problem = network(60, objective, [dam], step="month")
    policy = policies.fit_policy(
        problem, "rule-curve", "2003-12-31", runs=1, evaluations=4000, progress=False
    )
    assert 0.1 < policy.scores.loc["train", "gap closed"] <= 1
