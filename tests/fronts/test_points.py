"""Dominance, the archive and the indicators, against moocore and cases worked by hand."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

from jaxres.model.problem import fitness
from jaxres.results import points
from jaxres.results.measures import Measure
from jaxres.search.archive import Archive
from jaxres.search.dominance import directions, layers


def on_a_circle(angles):
    return np.stack([np.cos(angles), np.sin(angles)], -1)


@pytest.mark.parametrize("branchless", [False, True])
def test_layers_are_moocores_ranks(branchless):
    sort = jax.jit(lambda cost: layers(cost, 40, branchless))
    rng = np.random.default_rng(0)
    chain = np.arange(40.0)[:, None].repeat(3, 1)
    for cost in (rng.random((40, 3)), rng.integers(0, 4, (40, 3)).astype(float), chain):
        ranks = moocore.pareto_rank(cost)
        assert np.array_equal(sort(cost), ranks - ranks.min())


def test_a_feasible_point_beats_an_infeasible_one_and_that_beats_a_worse_one():
    cost = jnp.array([[0.0, 0], [9, 9], [-5, -5], [jnp.inf, jnp.inf]])
    assert layers(fitness(cost, jnp.array([[1.0], [0], [2], [0]])), 3).tolist()[:3] == [1, 0, 2]


@pytest.mark.parametrize(("goals", "most", "count"), [(2, 16, 16), (3, 100, 91), (6, 100, 77)])
def test_directions_are_distinct_weights(goals, most, count):
    # 91 is C(14, 2), and 77 is C(8, 5) + C(7, 5): a lattice, and a second one inside it.
    weights = directions(goals, most)
    assert len(np.unique(weights.round(9), axis=0)) == len(weights) == count
    assert weights.sum(1) == pytest.approx(1) and weights.min() == 0


@jax.jit
def archived(costs):
    """Each point is its own cost, so that a mix-up shows."""
    first = Archive.of(50, costs[0], costs[0])
    return jax.lax.scan(lambda kept, cost: (kept.offered(cost, cost), None), first, costs[1:])[0]


def test_the_archive_covers_all_that_it_has_seen_and_keeps_the_ends():
    rng = np.random.default_rng(1)
    radius = 1 + rng.exponential(0.05, (200, 30, 1))
    offered = radius * on_a_circle(rng.uniform(0, np.pi / 2, (200, 30))) * [1, 1e6]
    archive = archived(offered)
    is_used = np.isfinite(archive.cost[:, 0])
    kept, seen = np.asarray(archive.cost[is_used]) / [1, 1e6], offered.reshape(-1, 2) / [1, 1e6]
    assert np.array_equal(archive.point[is_used], archive.cost[is_used])
    assert 30 <= len(kept) <= 50
    assert moocore.epsilon_additive(kept, moocore.filter_dominated(seen)) < 0.03
    assert kept.min(0) == pytest.approx(seen.min(0), abs=1e-8)


def test_with_nothing_feasible_the_archive_holds_the_least_violation():
    violation = np.random.default_rng(2).uniform(1, 9, (200, 30, 1))
    offered = np.array(fitness(jnp.zeros((200, 30, 2)), violation))
    kept = np.asarray(archived(offered).cost)
    assert kept[np.isfinite(kept[:, 0])].tolist() == [[offered.min()] * 2]
    offered[150, 7] = [4, 5]
    kept = np.asarray(archived(offered).cost)
    assert kept[np.isfinite(kept[:, 0])].tolist() == [[4, 5]]


def test_repeated_dominated_and_missing_points_go():
    costs = np.array([[3, 1], [1, 3], [3, 1], [3, 3], [np.nan, 0], [1, 4], [2, 2]])
    assert points.nondominated(costs).tolist() == [1, 6, 0]


@pytest.mark.parametrize("goals", [2, 3, 6])
def test_thinning_keeps_the_ends_and_beats_a_random_choice(goals):
    costs = np.abs(np.random.default_rng(goals).normal(size=(150, goals)))
    costs /= np.linalg.norm(costs, axis=1, keepdims=True)
    kept = points.thinned(costs, 40)
    assert len(kept) == 40 and set(costs.argmin(0)) <= set(kept)
    assert moocore.hypervolume(costs[kept], 1.1) > moocore.hypervolume(costs[:40], 1.1)


def test_the_knee_whatever_the_units():
    assert points.knee(np.array([[0, 1000], [0.5, 200], [1, 190], [10, 0]])) == 1
    assert points.knee(on_a_circle(np.linspace(0, np.pi / 2, 9)) * [1, 50]) == 4
    # On a sphere the corners have the least sum, and the best in one goal need not be a corner.
    sphere = np.concatenate([(1 - np.eye(3)) / 2**0.5, np.eye(3) + 0.01, np.full((1, 3), 3**-0.5)])
    assert points.knee(sphere) == 6


def test_indicators_by_hand():
    best = np.array([[10.0, 4], [15, 2], [20, 0]])  # scaled: (0, 1), (0.5, 0.5), (1, 0)
    found = Measure(best)(best[[0, 2]])
    assert found == pytest.approx({"hypervolume": 0.21, "igd_plus": 0.5 / 3, "epsilon": 0.5})
    assert Measure(best).share(0.21) == pytest.approx(0.21 / 0.46)
    assert Measure(best, np.array([20.0, 4])).hypervolume(best) == pytest.approx(10)
