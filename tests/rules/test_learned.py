"""A user's own network as a rule."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from examples import MONTHLY, one_dam

import jaxres
from jaxres import policies


def dry_valley():
    """A year brings 48 units at its start, so it is best to release 4 of the 5 wanted a month."""
    inflow, storage = np.tile([48] + [0] * 11, 3), {"max": 60, "initial": 0}
    return one_dam(36, "shortage", MONTHLY, inflow=inflow, demand=5, storage=storage)


def constant(share, inputs):
    return share


def shortage(problem, rule, **options):
    return problem.objective(problem.system, policies.follow(problem, rule, **options))


def test_a_multiple_of_one_is_the_standard_rule_and_training_finds_the_best():
    problem = dry_valley()
    rule = policies.network_rule(problem, 1.0, constant)
    # Each year the tenth month lacks 2 of 5, and the last two have nothing.
    assert shortage(problem, rule) == pytest.approx(3 * (0.4**2 + 2))
    slower = optax.adam(optax.cosine_decay_schedule(0.02, 200))
    trained = policies.train_rule(problem, rule, slower, 200)
    assert trained.network == pytest.approx(0.8, abs=1e-3)
    assert policies.apply_rule(problem, trained, "2030-03-01", {"a": 30}, {"a": 0})[
        "a"
    ] == pytest.approx(4, abs=0.01)


def test_an_equinox_network_is_trained_scored_and_differentiated(tmp_path):
    problem = dry_valley()
    mlp = eqx.nn.MLP(4, 1, 8, 1, jnp.tanh, lambda x: 1 + 0.3 * x, key=jax.random.key(0))
    rule = policies.network_rule(problem, mlp)
    trained = policies.train_rule(problem, rule, optax.adam(0.02), 200, smoothing=0.05)
    policy = policies.score_policy(problem, trained, progress=False)
    assert policy.scores.loc["test", "foresight"] == pytest.approx(36 * 0.2**2, rel=1e-6)
    assert policy.scores.loc["test", "gap closed"] > 0.95 and isinstance(
        trained.network, eqx.nn.MLP
    )

    def moved(shift):
        shifted = jax.tree.map(lambda x: x + shift if eqx.is_array(x) else x, mlp)
        return shortage(problem, rule.replace(network=shifted))

    np.testing.assert_allclose(jax.grad(moved)(0.0), (moved(1e-6) - moved(-1e-6)) / 2e-6, rtol=1e-5)
    policies.score_policy(problem, trained, out=tmp_path, foresight=False)
    opened = policies.load_rule(problem, tmp_path / "rule.toml")
    assert shortage(problem, opened) == pytest.approx(float(shortage(problem, trained)), rel=1e-12)


def test_training_follows_a_schedule_and_runs_under_vmap():
    problem = dry_valley()
    rule, slower = (
        policies.network_rule(problem, 1.0, constant),
        optax.cosine_decay_schedule(1, 200),
    )

    def best(first, width, rate, weight):
        weighted = problem.replace(objective=weight * problem.objective)
        optimiser = optax.adam(lambda step: rate * slower(step))
        start, smoothing = rule.replace(network=first), lambda step: width * slower(step) ** 4
        return policies.train_rule(weighted, start, optimiser, 200, smoothing=smoothing).network

    # So wide a smoothing would mislead to the end, if it did not shrink.
    found = jax.jit(jax.vmap(best))(*jnp.array([[1.2, 0.5], [20, 0], [0.02, 0.03], [1, 9]]))
    np.testing.assert_allclose(found, 0.8, atol=2e-3)
    with pytest.raises(jaxres.InputError, match="its schedule: smoothing must be"):
        policies.train_rule(problem, rule, optax.adam(0.1), smoothing=lambda step: 1 - step)


def test_mistakes():
    problem = dry_valley()
    with pytest.raises(jaxres.InputError, match="give its function"):
        policies.network_rule(problem, {"w": 1.0})
    with pytest.raises(jaxres.InputError, match=r"must return 1 \(a number for each of a\), not 2"):
        policies.network_rule(problem, np.ones(2), constant)
    with pytest.raises(jaxres.InputError, match="such as optax"):
        policies.train_rule(problem, policies.network_rule(problem, 1.0, constant), optax.adam)
    with pytest.raises(jaxres.InputError, match="use fit_policy"):
        policies.train_rule(problem, policies.standard_rule(problem), optax.adam(0.1))
