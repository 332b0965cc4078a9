"""Each optimiser's characteristic update, on a case worked by hand."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import jaxres
from jaxres import Clock
from jaxres import algorithms as a
from jaxres.search import draws
from jaxres.search.population import Population, quality

KEY, FIRST = jax.random.key(0), Clock(jnp.int32(0), jnp.int32(100))


def begin(algorithm, position, cost):
    return algorithm.init(KEY, jnp.array(position, float), jnp.array(cost, float))


@pytest.fixture
def fixed_draws(monkeypatch):
    """Make every random number of one optimiser's file the same."""

    def fix(module, value):
        def draw(key, dtype, fine=(0,), coarse=(0,), bits=8):
            return jnp.full(fine, value, dtype), jnp.full(coarse, value, dtype)

        monkeypatch.setattr(f"jaxres.algorithms.{module}.draw", draw)

    return fix


def test_de_adds_a_scaled_difference_and_selects_greedily(fixed_draws):
    fixed_draws("de", 0.0)  # the next three members, in turn
    de = a.DE(population=4, scale=0.5, crossover=1)
    state = begin(de, [[0.1], [0.3], [0.6], [0.4]], [1, 1, 1, 1])
    trial = de.ask(KEY, state, FIRST)[0]
    np.testing.assert_allclose(trial[:, 0], [0.4, 0.75, 0.3, 0])  # the last, −0.05, is clipped
    kept = de.tell(KEY, state, trial, jnp.array([0, 2, 1, jnp.inf]), FIRST)
    np.testing.assert_allclose(kept.position[:, 0], [0.4, 0.3, 0.3, 0.4])


def test_pso_velocity(fixed_draws):
    fixed_draws("pso", 0.5)
    pso = a.PSO(population=2, topology="global", inertia=0.5, cognitive=1, social=2)
    state = begin(pso, [[0.3], [0.6]], [2, 1])
    state = state._replace(position=jnp.array([[0.2], [0.6]]), velocity=jnp.array([[0.1], [-0.2]]))
    # 0.2 + 0.5·0.1 + 0.5·(0.3 − 0.2) + (0.6 − 0.2)
    np.testing.assert_allclose(pso.ask(KEY, state, FIRST)[0][:, 0], [0.7, 0.5])


def test_depso_blends_its_two_mutants(fixed_draws):
    fixed_draws("depso", 0.5)  # member 0 meets members 3, 4, 2; the normals are 0, and r is 0.5
    depso = a.DEPSO(population=6, scale=0.5, crossover_min=1, swarm_share=0.2)
    state = begin(depso, [[0.1], [0.9], [0.2], [0.3], [0.4], [0.5]], [5, 0, 5, 5, 5, 5])
    explorer, exploiter = 0.3 + 0.5 * 0.2, 0.9 + 0.5 * 0.2
    assert depso.ask(KEY, state, FIRST)[0][0, 0] == pytest.approx((explorer + exploiter) / 2)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"crossover_min": 1, "swarm_share": 1, "social": 1.5}, 0.1 + 1.5 * 0.5 * 0.8),  # X_PSO
        ({"crossover_min": 0, "greed": 1}, 0.5 * 0.1 + 0.5 * 0.9),  # Xnew2
    ],
)
def test_depso_takes_the_swarms_move_or_draws_toward_the_best(fixed_draws, settings, expected):
    fixed_draws("depso", 0.5)  # the second component is the one that is always crossed
    depso = a.DEPSO(population=6, **settings)
    position = np.repeat([[0.1], [0.9], [0.2], [0.3], [0.4], [0.5]], 2, 1)
    trial = depso.ask(KEY, begin(depso, position, [5, 0, 5, 5, 5, 5]), FIRST)[0]
    assert trial[0, 0] == pytest.approx(expected)


def test_css_force_inside_and_outside_the_sphere():
    # Charges 1, 0.5, 0. From the best, r = 2; between the other two, r = 0.4/0.4 = 1.
    particles = Population(jnp.array([[0.2], [0.4], [0.8]]), jnp.array([0.0, 1, 2]))
    nothing, attract = Population(jnp.zeros((0, 1)), jnp.zeros(0)), jnp.zeros((3, 3))
    force = a.CSS(radius=1.5).force(particles, nothing, attract)[:, 0]
    np.testing.assert_allclose(force, [0, -0.2 / 4, -0.6 / 4 - 0.5 * 0.4 / 1.5**3], atol=1e-12)
    np.testing.assert_allclose(
        a.CSS(radius=1.5).force(particles, nothing, attract + 1)[:, 0], -force
    )


def test_tuned_css_mutate_redraws_one_component_of_the_leaders():
    css = a.CSSMutate.preset(
        "tuned", population=10, acceleration=0, mutated_share=0.2, mutation_rate=1
    )
    moved = css.ask(KEY, begin(css, np.full((10, 4), 0.5), np.arange(10)[::-1]), FIRST)[0]
    assert (moved != 0.5).sum(1).tolist() == [0] * 8 + [1, 1]


@pytest.mark.parametrize(("share", "leaders"), [(0, 0), (0.01, 1), (0.05, 2), (0.1, 3), (0.15, 5)])
def test_css_mutate_rounds_its_leaders_up(share, leaders):
    css = a.CSSMutate(population=30, mutated_share=share, mutation_rate=1)
    state = css.ask(KEY, begin(css, np.full((30, 4), 0.5), np.arange(30)), FIRST)[1]
    assert state.mutating.tolist() == [True] * leaders + [False] * (30 - leaders)


def test_css_mutate_keeps_only_a_better_mutation_and_then_moves():
    css = a.CSSMutate(population=4, mutated_share=0.5, mutation_rate=1)
    start = jax.random.uniform(KEY, (4, 5))
    tried, state = css.ask(KEY, begin(css, start, [1, 2, 3, 4]), FIRST)
    assert (tried != start).sum(1)[:2].tolist() == [1, 1]
    state = css.tell(KEY, state, tried, jnp.array([1.5, 0, 9, 9]), FIRST)
    assert state.particles.cost.tolist() == [1, 0, 9, 9]  # a move is kept even if it is worse
    np.testing.assert_array_equal(state.particles.position, tried.at[0].set(start[0]))
    assert not css.ask(KEY, state, FIRST)[1].mutating.any()


def test_default_css_repairs_from_its_memory():
    css = a.CSS(population=4, memory_rate=1, pitch_rate=0)
    state = begin(css, [[0.3], [0.5], [0.6], [0.9]], [1, 2, 3, 4])
    flung = state._replace(velocity=jnp.full((4, 1), 1e9))
    assert css.ask(KEY, flung, FIRST)[0][:, 0].tolist() == [0.3] * 4


def test_cfo_falls_toward_the_heavier_probe():
    cfo = a.CFO.preset(population=2)
    # a = 2 · 0.2² · (0.3, 0.4) / 0.5², and the probe moves by half of it.
    moved = cfo.ask(KEY, begin(cfo, [[0.1, 0.1], [0.4, 0.5]], [0.2, 0]), FIRST)[0]
    np.testing.assert_allclose(moved, [[0.148, 0.164], [0.4, 0.5]], rtol=1e-6)


def test_rcfo_normalises_and_restarts_from_the_kept():
    rcfo = a.RCFO(population=2, weight=0.4, mutation=0, inner_steps=2)
    state = begin(rcfo, [[0.1, 0.1], [0.4, 0.5]], [3, 1])
    moved = rcfo.ask(KEY, state, FIRST)[0]
    np.testing.assert_allclose(moved[0], [0.1 + 0.15, 0.1 + 0.2], rtol=1e-6)
    state = rcfo.tell(KEY, state, moved, jnp.array([2.0, 4]), FIRST)
    assert state.flying.cost.tolist() == [2, 4]
    state = rcfo.tell(KEY, state, moved, jnp.array([9.0, 9]), FIRST._replace(generation=1))
    assert state.flying.cost.tolist() == [2, 1]


def test_ga_crosses_at_one_point():
    ga = a.GA(population=40, crossover=1, mutation=0)
    children = ga.ask(KEY, begin(ga, np.repeat([[0] * 6, [1] * 6], 20, 0), np.ones(40)), FIRST)[0]
    assert set(np.abs(np.diff(children)).sum(1).tolist()) == {0, 1}


def test_hs_recalls_and_adjusts(fixed_draws):
    fixed_draws("hs", 0.6)  # row 1 of 2, and a move of (2·0.6/0.8 − 1) fret widths
    hs = a.HS(population=2, harmonies=1, memory_rate=1, pitch_rate=0.8, width=0.1)
    assert hs.ask(KEY, begin(hs, [[0.1], [0.7]], [0, 1]), FIRST)[0].item() == pytest.approx(0.75)


def test_abc_employs_then_scouts_then_looks_on(fixed_draws):
    fixed_draws("bee_colony", 0.75)  # φ = 0.5
    abc = a.ABC(population=2)
    state = begin(abc, [[0.4], [0.6]], [1, 2])
    np.testing.assert_allclose(abc.ask(KEY, state, FIRST)[0][:, 0], [0.3, 0.7])
    trial, tired = abc.ask(KEY, state._replace(failures=jnp.array([0, 3], jnp.int32)), FIRST)
    assert abc.tell(KEY, tired, trial, jnp.array([5.0, 9]), FIRST).sources.position[
        :, 0
    ].tolist() == [0.4, 0.75]
    assert abc.ask(KEY, state, FIRST._replace(generation=1))[1].visited.tolist() == [0, 0]


def test_mmas_evaporates_deposits_and_keeps_its_floor():
    mmas = a.MMAS(population=2, options=3, persistence=0.5, p_best=0.8)
    state = begin(mmas, [[0.0], [1.0]], [2, 8])
    for expected in (
        [0.5, 0.75, 0.5],
        [0.25, 0.625, 0.25],
        [0.125, 0.5625, 0.125],
        [0.125, 0.53125, 0.125],
    ):
        # The deposit is (1 − ρ)·2/4, and τ_min = (1 − 0.8)/(2·0.8).
        state = mmas.tell(KEY, state, jnp.array([[0.5], [1.0]]), jnp.array([4.0, 8]), FIRST)
        np.testing.assert_allclose(state.pheromone[:, 0], expected)


def test_refinement_takes_quantiles_of_a_truncated_normal():
    sar = a.MMASSAR(population=3, options=5, elites=3, contraction=0)
    options = sar.refine(begin(sar, [[0.5], [0.6], [0.2]], [1, 2, 4])).options[:, 0]
    sigma = np.sqrt((0.1**2 + 0.3**2 / 3) / (1 + 1 / 3))
    expected = stats.truncnorm(-0.5 / sigma, 0.5 / sigma, 0.5, sigma).ppf([0.1, 0.3, 0.5, 0.7, 0.9])
    np.testing.assert_allclose(options, expected)


def climbed(water, steps):
    """The points that the first drop tries, from 0.5, with the least cost at 0.54."""
    state, tried = begin(water, [[0.5]] * 3, [0.04] * 3), []
    for _ in range(steps):
        candidate, state = water.ask(KEY, state, FIRST)
        state = water.tell(KEY, state, candidate, jnp.abs(candidate[:, 0] - 0.54), FIRST)
        tried.append(candidate[0, 0])
    return tried, state


def test_water_cycle_doubles_its_stride_to_the_bound_then_starts_again(fixed_draws):
    fixed_draws("climbs", 0.0)  # a new stride is negative
    tried, state = climbed(a.WaterCycle(population=3, first_step=0.01, most_failures=100), 9)
    # 0.01 and 0.02 help; 0.04 to 0.64 are tried from 0.53, and the last is clipped.
    np.testing.assert_allclose(tried, [0.51, 0.53, 0.57, 0.61, 0.69, 0.85, 1, 0.52, 0.51])
    assert state.failures[0] == 7


def test_tuned_water_cycle_doubles_its_stride_then_turns_back():
    tried = climbed(a.WaterCycle.preset("tuned", population=3, first_step=0.01), 4)[0]
    np.testing.assert_allclose(tried, [0.51, 0.53, 0.57, 0.49])


def test_pits_keep_their_water_until_they_overflow(fixed_draws):
    fixed_draws("water_cycle", 0.5)
    water = a.WaterCycle(population=4, most_failures=5, capacity=1)
    # Capacities of 1, 0.75, 0.25 and 0, so each pit gains 0.25 a round. The last is no pit yet.
    state = begin(water, [[0.1], [0.2], [0.3], [0.4]], [0, 1, 3, 4])
    state = state._replace(failures=jnp.array([5, 5, 5, 4], jnp.int32))
    overfull = []
    for _ in range(5):
        state = water.overflow(KEY, state)
        overfull.append(np.flatnonzero(state.falling).tolist())
    assert overfull == [[], [2], [2], [1, 2], [1, 2]]  # and never the river
    rained = water.rain(KEY, state)  # both ran toward the river
    assert rained.falling.tolist() == [False, True, True, False]
    assert rained.water.tolist() == [3 * 1.25, 0, 0, 0]


@pytest.mark.parametrize("preset", ["default", "tuned"])
def test_water_cycle_overflows_toward_larger_pits_and_returns_the_river(preset):
    water = a.WaterCycle.preset(preset, population=4, capacity=0, most_failures=0)
    state = water.overflow(KEY, begin(water, [[0.1], [0.9], [0.2], [0.3]], [1, 0, 2, 3]))
    assert state.falling.tolist() == [True, False, True, True]
    assert (state.drops.cost[state.target] < state.drops.cost)[state.falling].all()
    rained = water.rain(KEY, state)
    assert (rained.ocean[state.evaporated[:, 0], 0] == 0.9).all()
    assert not rained.falling[1] and rained.falling.sum() >= 2


def test_gradient_steps_with_any_optax_optimiser():
    problem = jaxres.Problem.from_function(lambda x: jnp.sum(x**2), [0, 0], [1, 1])
    descent = a.Gradient(population=1, optimiser=optax.sgd, learning_rate=0.25)
    state = descent.step(KEY, begin(descent, [[0.8, 0.4]], [0.8]), problem, FIRST)[0]
    np.testing.assert_allclose(state.position, [[0.4, 0.2]])


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("clip", [0, 1, 0]), ("halfway", [0.2, 0.7, 0.2]), ("reflect", [0.2, 0.7, 0])],
)
def test_bound_rules(rule, expected):
    moved = jnp.array([-0.2, 1.3, jnp.nan])
    np.testing.assert_allclose(a.DE(bounds=rule).confine(KEY, moved, jnp.full(3, 0.4)), expected)


def test_random_draws_have_the_right_distributions():
    keys = jax.random.split(KEY, 4000)
    fine, coarse = jax.vmap(lambda key: draws.draw(key, jnp.float32, (3, 5), (5, 2)))(keys)
    columns = np.c_[fine.reshape(4000, -1), coarse.reshape(4000, -1)]
    assert min(stats.kstest(column, "uniform").pvalue for column in columns.T) > 1e-4
    assert np.abs(np.corrcoef(columns.T) - np.eye(25)).max() < 0.07
    picks = np.array(jax.vmap(draws.others)(fine))[:, :, 0].T
    assert set(map(tuple, picks.tolist())) == set(itertools.permutations(range(1, 5), 3))
    even = jnp.linspace(0, 1, 1000, endpoint=False) + 5e-4
    assert np.abs(stats.norm.cdf(draws.normal(even)) - even).max() < 0.004
    assert np.bincount(draws.roulette(even, jnp.array([1.0, 0, 3]))).tolist() == [250, 0, 750]


def test_quality_sets_infeasible_members_aside():
    assert quality(jnp.array([1, 3, 2, 2e18, jnp.inf])).tolist() == [1, 0, 0.5, 0, 0]
    assert quality(jnp.array([2e18, 4e18, jnp.inf])).tolist() == [1, 0, 0]
