"""A river gives the same scanned as unrolled, and a longer one makes no longer a program."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
import pytest
import random_networks

import jaxres
from jaxres import policies
from jaxres._jax import kernels, platforms
from jaxres._jax.calls import jit_quickly
from jaxres.model.stretches.cutting import STRETCH, Cut
from jaxres.rules.default_targets import targets_of
from jaxres.rules.kinds import Hedging
from jaxres.rules.standard import of_kind

SCANNING = replace(platforms.CPU, unrolled_dams=0, unrolled_curved_dams=0, unrolled_nodes=0)
# The costs and violations of `points_in`, by the release that unrolled every node (14e8613).
RELEASED = {
    0: [[-638.354362806, -662.418656627, -683.813223263], [0.44683352, 0.480592431, 0.139812992]],
    5: [[-852.240171513, -855.651666514, -866.839251218], [0.0, 0.174535724, 0.068265899]],
}


def points_in(problem, count=3):
    return np.random.default_rng(0).random((count, problem.dimension))


def fit_of(problem, kind):
    """With a reserve that takes no simulation to find."""
    targets = targets_of(problem)
    return policies.rule_problem(
        problem, of_kind(problem, kind, targets.replace(reserve=targets.reserve + 0.1))
    )


@jit_quickly
def evaluated(problem, points):
    return problem.evaluate_batch(points)


@pytest.mark.parametrize(("seed", "platform"), [(0, SCANNING), (5, SCANNING), (5, platforms.CPU)])
def test_a_point_means_what_it_did_to_the_checkpoints_of_a_release(seed, platform):
    problem = jaxres.load(random_networks.cramped(seed))
    prepared = problem.prepared(platform)
    assert prepared.ready.basin.is_scanned == (platform is SCANNING)
    np.testing.assert_allclose(evaluated(prepared, points_in(problem)), RELEASED[seed], atol=1e-8)


@pytest.mark.parametrize(
    ("network", "kind"),
    [(random_networks.with_everything(1, 3, 3), "neural"), (random_networks.cramped(5), "hedging")],
)
def test_a_rule_decides_the_same_scanned_as_unrolled(network, kind):
    search = fit_of(jaxres.load(network), kind)
    scanned, unrolled = (search.prepared(one) for one in (SCANNING, platforms.CPU))
    assert scanned.basin.is_scanned and not unrolled.basin.is_scanned
    costs = evaluated(unrolled, points_in(search))[0]
    assert len(set(costs.tolist())) == 3
    np.testing.assert_allclose(evaluated(scanned, points_in(search))[0], costs, rtol=1e-10)


def test_a_stretch_moves_and_scores_the_same_scanned_as_unrolled():
    problem = jaxres.load(random_networks.linear(18, nodes=4, links=3, periods=16))
    layout, stretch = problem.layout(8), np.arange(1, dtype=np.int32)
    cut = Cut(stretch + 2, stretch, stretch + 1, stretch < 1, stretch / 1, jax.random.key(0)[None])
    held = jax.tree.map(jax.numpy.asarray, problem.audit_point(points_in(problem)[0]).flows)
    points = jax.numpy.asarray(np.random.default_rng(1).random((4, layout.dimension)))

    def tried(prepared):
        def in_stretch(cut):
            cutting = prepared.cutting(layout)
            part = cutting.split(held, cut)
            return (trial := cutting.trial(part, points)), cutting.evaluate(part, trial)

        return jax.tree.leaves(jit_quickly(lambda: jax.vmap(in_stretch, axis_name=STRETCH)(cut))())

    scanned, unrolled = (tried(problem.prepared(one)) for one in (SCANNING, platforms.CPU))
    for one, other in zip(scanned, unrolled, strict=True):
        np.testing.assert_allclose(one, other, atol=1e-9)


def operations(problem):
    prepared = problem.prepared(platforms.CPU)
    traced = jax.make_jaxpr(type(prepared).fitness)(prepared, points_in(problem))
    return sum(1 for _ in kernels.equations(traced.jaxpr))


@pytest.mark.parametrize("searched", [jaxres.load, partial(fit_of, kind="hedging")])
def test_three_times_the_dams_make_no_longer_a_program(searched):
    rivers = (jaxres.load(random_networks.cascade(dams, 12, is_braided=True)) for dams in (20, 60))
    short, long = (operations(searched(river)) for river in rivers)
    assert long <= 1.05 * short


def test_every_point_keeps_the_gauges_of_a_long_river():
    network = random_networks.cascade(24, 12, is_braided=True)
    for gauge in network["junction"]:
        gauge["release"]["min"] = 3  # which a lake's own inflow can always meet
    problem = jaxres.load(network)
    points = points_in(problem, 40).round()
    assert problem.system.lookahead and not evaluated(problem, points)[1].any()
    assert evaluated(problem.unnarrowed(), points)[1].all()


def test_a_users_own_kind_of_rule_is_given_plain_numbers_on_a_large_river():
    seen_rows = set()

    class Mine(Hedging):
        def release(self, n, seen):
            seen_rows.add((n, type(seen.stored)))
            return seen.target

    problem = jaxres.load(random_networks.cascade(17, 2) | {"link": [], "objective": "energy"})
    rule = Mine(**vars(policies.standard_rule(problem, "hedging")))
    jax.eval_shape(lambda: policies.follow(problem, rule))
    assert seen_rows == {(n, list) for n in range(17)}
