"""What is particular to CMA-ES and L-SHADE."""

import baselines
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxres
from jaxres.algorithms import CMAES, LSHADE
from jaxres.algorithms.cma import Rates
from jaxres.algorithms.shade import Trials
from jaxres.search.faces import folded, unfolded


def test_folding_stays_in_the_cube_is_flat_at_a_face_and_can_be_undone():
    free = jnp.linspace(-7, 7, 1001)
    point = folded(free)
    assert point.min() >= 0 and point.max() <= 1
    np.testing.assert_allclose(unfolded(point, free + 1e-3), free, atol=3e-3)
    assert folded(jnp.array([-0.05, 0.3, 1.05, -0.4])) == pytest.approx([0, 0.3, 1, 0.3])
    assert jax.vmap(jax.grad(folded))(jnp.array([-0.05, 0.05, 1.05])) == pytest.approx([0, 1, 0])


def test_the_rates_in_ten_dimensions_are_pycmas():
    rates = Rates.of(jnp.arange(20.0), jnp.float64(10), 10, False)
    assert rates.weight[:5] == pytest.approx([0.4563, 0.2708, 0.1622, 0.0852, 0.0255], abs=1e-4)
    assert (rates.effective, rates.rank_one) == pytest.approx((3.167, 0.01528), rel=1e-3)
    assert (rates.weight[5:10] < 0).all() and not rates.weight[10:].any()


def to_target(function, algorithm, evaluations, target=1e-10):
    problem = jaxres.Problem.from_function(function, np.full(10, -5), 5)
    options = {"runs": 2, "evaluations": evaluations, "target": target, "progress": False}
    return jaxres.compare(problem, algorithm, **options).runs()["evaluations_to_target"]


def test_cma_es_learns_a_rotation_nearly_as_soon_as_pycma():
    assert (to_target(baselines.ellipsoid, "cma-es", 10_000) < 1.5 * 5144).all()


def test_the_separable_form_learns_scales_and_reaches_the_faces():
    def tilted(x):
        return jnp.sum(np.logspace(0, 6, 5) * (x[:5] - 1) ** 2) + jnp.sum(5 - x[5:])

    assert (to_target(tilted, CMAES(full_up_to=0), 10_000, 1e-8) < 6000).all()


def states(algorithm, function, generations, read):
    problem, key = jaxres.Problem.from_function(function, np.zeros(4), 1), jax.random.key(0)

    def step(state, k):
        state = algorithm.step(
            jax.random.fold_in(key, k), state, problem, jaxres.Clock(k, generations)
        )[0]
        return state, read(state)

    position = algorithm.start(key, 4, jnp.float64)
    return jax.lax.scan(
        step, algorithm.init(key, position, problem.fitness(position)), jnp.arange(generations)
    )[1]


def test_a_restart_doubles_the_population_up_to_its_limit():
    steps = states(
        CMAES(growth=4), lambda x: jnp.sum((x - 0.4) ** 2), 3000, lambda state: state.steps
    )
    assert list(dict.fromkeys(steps.tolist())) == [1, 2, 4]


def test_l_shade_shrinks_in_a_line_and_loses_no_ground():
    def ripples(x):
        return jnp.sum((x - 0.4) ** 2 - 0.1 * jnp.cos(60 * (x - 0.4)))

    costs, parents = states(LSHADE(), ripples, 400, lambda now: (now.pool.cost, now.trials.parent))
    ranks = np.take_along_axis(np.argsort(np.argsort(costs[:-1], stable=True)), parents[1:], 1)
    members = 72 + (4 - 72) * np.arange(1, 400) / 400  # 18 for each variable
    assert (ranks.max(1) < members + 0.5).all() and (ranks.max(1) > 0.9 * members - 2).all()
    assert (np.diff(costs, axis=0) <= 0).all() and costs[-1].min() == pytest.approx(-0.4)


def test_l_shade_remembers_the_weighted_lehmer_means_of_its_successes():
    algorithm, key, clock = LSHADE(population=4), jax.random.key(0), jaxres.Clock(0, 9)
    position = jnp.eye(4)
    rates = jnp.array([[0.2, 0.8, 0.5, 0.5], [0.1, 0.4, 0.9, 0.9]])
    state = algorithm.init(key, position, jnp.full(4, 10.0))._replace(
        trials=Trials(jnp.arange(4), rates)
    )
    after = algorithm.tell(key, state, position / 2, jnp.array([7.0, 9, 10, 11]), clock)
    # With gains of 3 and 1: F = (0.12 + 0.64) / (0.6 + 0.8), and CR = (0.03 + 0.16) / (0.3 + 0.4).
    assert after.memory[:, 0] == pytest.approx([0.76 / 1.4, 0.19 / 0.7])
    assert (after.memory[:, 1:] == 0.5).all() and after.slot == 1
    assert after.pool.position.sum(1).tolist() == [0.5, 0.5, 0.5, 1]
    assert after.archive[: after.archived].tolist() == position[:2].tolist()
