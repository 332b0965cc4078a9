"""A river as an environment for reinforcement learning."""

import pickle
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from examples import MONTHLY, lake, link, network, one_dam
from gymnasium.utils.env_checker import check_env

import jaxres
from jaxres import Environment, Objective, policies
from jaxres.model import with_lake_loss, with_reach_loss

KEY = jax.random.key(0)
TRACED = []  # an entry each time that an episode is


def layer(weights, observation):
    return jax.nn.sigmoid(weights @ observation - 1)


@jax.jit
def episode(river, weights):
    TRACED.append(None)

    def step(carry, _):
        observation, state = carry
        found = river.step(state, layer(weights, observation))
        return found[:2], (observation, *found[2:])

    return jax.lax.scan(step, river.reset(KEY), length=river.periods)[1]


def test_steps_by_hand_and_the_next_episode():
    limits = {"storage": {"min": 2, "max": 10, "initial": 8}, "release": {"min": 1, "max": 5}}
    problem = one_dam(inflow=[6, 0, 0], benefit=[1, 2, 3], **limits)
    traces = np.array([[[6.0, 0, 0]], [[6, 0, 0]]])
    river = Environment(problem, traces)
    assert river.observations[2:] == ("storage of a", "inflow of a", "benefit of a")
    first, state = river.reset(KEY)
    deviation = np.std([6, 0, 0])
    assert first[:4].tolist() == pytest.approx([0, 1, 0.5, 4 / (4 + deviation)])
    seen, trace = [], int(state.trace)
    for action in (0.25, 7.0, 0.5):  # of 1 to 5, of the same, and of 1 to the 3 that are left
        observation, state, reward, done, info = river.step(state, action)
        seen.append(
            (info["flows"].release.item(), info["flows"].spill.item(), reward.item(), bool(done))
        )
    assert seen == [(2, 2, 2, False), (5, 0, 10, False), (2, 0, 6, True)]
    assert (state.storage.item(), int(state.period), int(state.trace)) == (8, 0, 1 - trace)
    assert observation.tolist() == first.tolist() and info["final_observation"][2] == -0.75
    with pytest.raises(jaxres.InputError, match=r"the action: expected \[a\] = \(1\), not \(2,\)"):
        river.step(state, [0.5, 0.5])


def busy(share=0.02, seed=0):
    """Links, a delay, a pump in a loop, losses, and every way in which a term can be charged."""
    rng = np.random.default_rng(seed)
    plant, level = {"capacity_mw": 5, "tailwater_m": 50}, {"polynomial": [80, 0.2]}
    top = lake("top", to="weir", delay=2, inflow=rng.uniform(5, 30, 9), plant=plant, level=level)
    pond = lake(
        "pond", 30, 10, level={"polynomial": [40, 0.1]}, storage={"final_value": 2}, spill=False
    )
    links = [
        link("town", "weir", demand=rng.uniform(4, 8, 9)),
        link("lift", "pond", "top", pump={"capacity_mw": 1}),
    ]
    terms = [
        {"kind": "shortage", "limit": 5},
        {"kind": "revenue", "price": rng.uniform(1, 3, 9), "weight": 1e-4},
        {"kind": "firm-power", "weight": 0.1},
        Objective.custom(lambda flows: flows.release[0].std()),
        Objective.custom(
            lambda flows, x: x * flows.release[3:].prod(), series=range(9), by_period=True
        ),
    ]
    weir = {"name": "weir", "to": "pond", "inflow": 2, "release": {"min": 1}}
    problem = network(9, terms, [top, pond], [weir], links, "month")
    problem = with_lake_loss(problem, "top", jnp.multiply, share)
    return with_reach_loss(problem, "top", jnp.multiply, share)


def test_rewards_sum_to_the_objective_of_following_the_same_policy():
    problem = busy()
    river = Environment(problem)
    assert river.actions == ("top", "pond", "town", "lift")
    weights = np.random.default_rng(0).normal(size=(4, len(river.observations)))
    observations, rewards, done, info = episode(river, weights)
    flows = policies.follow(problem, river.rule(weights, layer))
    value = float(jax.jit(problem.objective.__call__)(problem.system, flows))
    assert rewards.sum() == pytest.approx(-value, rel=1e-9, abs=0) and done.tolist() == [0] * 8 + [
        1
    ]
    assert np.abs(observations).max() <= 1 and flows.release.min() > 0 and not info["missed"].any()
    # The simulator for schedules agrees, and finds every limit kept.
    replayed = problem.audit(info["flows"].release.T)
    assert replayed.objective == pytest.approx(value, rel=1e-9) and replayed.breaches.max() < 1e-9


def test_a_large_river_takes_the_same_step():
    dams = [lake(f"d{k}", to=f"d{k + 1}", inflow=[k, 1], demand=9) for k in range(16)]
    problem = network(2, "shortage", [*dams, lake("d16")], link=[link("town", "d3", demand=[4, 5])])
    river = Environment(problem)
    weights = np.random.default_rng(0).normal(size=(18, len(river.observations)))
    _, rewards, _, info = episode(river, weights)
    assert rewards.sum() == pytest.approx(-problem.audit(info["flows"].release.T).objective)
    assert info["flows"].release[0, 0] == pytest.approx(
        50 * layer(weights, river.reset(KEY)[0])[0].item()
    )


def leaky(share=0.02, periods=24, **keys):
    inflow, storage = np.resize([30.0] * 3 + [0] * 9, periods), {"max": 80, "initial": 10}
    problem = one_dam(
        periods, "shortage", MONTHLY, inflow=inflow, demand=8, storage=storage, **keys
    )
    return with_lake_loss(problem, "a", jnp.multiply, share)


def test_the_future_is_never_shown_and_new_data_compile_nothing():
    usual, weights = leaky().system.inflow[None], np.ones((1, 4))
    other = np.where(np.arange(24) < 13, usual, 99)
    before, after = (episode(Environment(leaky(), one), weights) for one in (usual, other))
    compiled = len(TRACED)
    for part in (0, 1):  # observations and rewards
        np.testing.assert_array_equal(before[part][:13], after[part][:13])
    assert (before[0][13] != after[0][13]).any()
    assert episode(Environment(leaky(0.1)), weights)[1].sum() < before[1].sum()
    assert len(TRACED) == compiled


def test_slopes_by_the_policy_and_by_the_physics_match_differences():
    @jax.jit
    @jax.value_and_grad
    def total(x):
        river = Environment(leaky(0.02 + x / 10), smoothing=0.5)
        return episode(river, jnp.full((1, 4), x - 0.2))[1].sum()

    difference = float(total(1e-6)[0] - total(-1e-6)[0]) / 2e-6
    assert total(0.0)[1] == pytest.approx(difference, rel=1e-6) and abs(difference) > 0.01


def test_a_policy_is_trained_and_scored_beside_the_standard_rule():
    problem = leaky(release={"max": 8})
    rule = Environment(problem).rule(np.zeros((1, 4)), lambda w, seen: layer(w, seen) + 0.5)
    trained = policies.train_rule(problem, rule, optax.adam(0.05), 150)
    scores = policies.score_policy(problem, trained, progress=False).scores.loc["test"]
    assert scores["foresight"] < scores["objective"] < scores["standard"]
    with pytest.raises(
        jaxres.InputError, match=r"must return 1 \(an action for each of a\), not 2"
    ):
        Environment(problem).rule(np.zeros((2, 4)), layer)


def test_gymnasium_accepts_it_and_its_policy_becomes_a_rule():
    problem = leaky()
    river = Environment(problem, policies.bootstrap(problem, 3)).gymnasium()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(river)

    def policy(observation):
        return [0.2 + 0.1 * float(observation[2])]

    (observation, _), total, truncated = river.reset(seed=0), 0.0, False
    while not truncated:
        observation, reward, terminated, truncated, _ = river.step(np.float32(policy(observation)))
        total += reward
    flows = policies.follow(problem, river.rule(policy))
    assert -total == pytest.approx(float(problem.objective(problem.system, flows)), rel=1e-9)
    assert not terminated
    with pytest.raises(Exception, match="call reset"):
        river.step([0.5])
    plain = pickle.loads(pickle.dumps(Environment(one_dam()).gymnasium()))  # for other processes
    plain.reset()
    assert plain.step([0.2])[4]["release"].tolist() == [1]
