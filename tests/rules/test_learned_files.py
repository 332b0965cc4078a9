"""A network's rule in a file, which holds its arithmetic and no code."""

from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from examples import MONTHLY, one_dam

import jaxres
from jaxres import policies

KEY = jax.random.key(0)
STORED = Path(__file__).with_name("stored-agent")


def dam():
    return one_dam(12, "shortage", MONTHLY, inflow=np.arange(12), demand=5)


def layered(layers, inputs):
    norm, first, last = layers
    hidden = jax.nn.gelu(first(norm(inputs))) + jax.nn.elu(inputs).mean()
    return jax.nn.softplus(last(jax.nn.silu(hidden)))


def rearranged(weights, inputs):
    low, high = jnp.split(inputs[::-1] @ weights["w"].T, 2)
    mixed = jnp.stack([low, high]).at[0, 1].set(inputs[jnp.array([0, 3])].max())
    return jnp.clip(jnp.einsum("ij,ij->i", mixed, jax.nn.softmax(mixed)).cumsum()[-1] ** 2, 0, 1)


def choosing(weights, inputs):
    return jnp.array([0.1, 0.5, 0.9])[jnp.argmax(weights["w"][:3] @ inputs)] * (inputs[0] < 0.8)


WEIGHTS = {"w": np.random.default_rng(0).normal(size=(6, 4))}
LAYERS = (eqx.nn.LayerNorm(4), eqx.nn.Linear(4, 5, key=KEY), eqx.nn.Linear(5, 1, key=KEY))


@pytest.mark.parametrize(
    ("network", "function"), [(LAYERS, layered), (WEIGHTS, rearranged), (WEIGHTS, choosing)]
)
def test_a_network_opens_as_it_was_saved(network, function, tmp_path):
    problem, path = dam(), tmp_path / "rule.toml"
    policies.save_rule(problem, jaxres.Environment(problem).rule(network, function), path)
    opened = policies.load_rule(problem, path)
    inputs = np.random.default_rng(1).uniform(-1, 1, (50, 4))
    wanted = jax.jit(jax.vmap(lambda x: function(network, x).ravel()))(inputs)
    np.testing.assert_allclose(jax.jit(jax.vmap(opened.model))(inputs), wanted, rtol=1e-12)
    assert len(np.unique(wanted)) > 2
    policies.save_rule(problem, opened, path)
    assert policies.load_rule(problem, path).network.keys() == opened.network.keys()


def test_a_stored_agent_is_applied_by_the_command(cli):
    """Never write the file again. Its network is sigmoid(weights @ observation)."""
    today = ("--date", "2030-01-15", "--storage", "75", "--inflow", "30", "--json")
    found = cli("apply", STORED / "problem.toml", STORED / "rule.toml", *today).json
    # January's sine and cosine, a lake three quarters full, and an inflow one deviation high.
    action = 1 / (1 + np.exp(-np.dot([0.5, -1, 2, 1], [0, 1, 0.5, 0.5])))
    assert found["release"]["lake"] == pytest.approx(40 * action)


def test_what_a_file_cannot_hold_is_refused_and_nothing_is_written(tmp_path):
    rule = policies.network_rule(dam(), WEIGHTS, lambda w, x: jnp.sort(w["w"] @ x)[2])
    with pytest.raises(jaxres.InputError, match=r"cannot hold JAX's 'sort'.*with its own library"):
        policies.score_policy(dam(), rule, out=tmp_path / "rule")
    coarse = policies.network_rule(dam(), WEIGHTS, lambda w, x: x.astype(jnp.bfloat16)[0])
    with pytest.raises(jaxres.InputError, match="would not give this network's own outputs"):
        policies.save_rule(dam(), coarse, tmp_path / "rule.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('op = "logistic"', 'op = "system"', "step 3: unknown operation 'system'"),
        ("of = [1, 0]", "of = [1, 7]", "step 2: it can use only results 0 to 1"),
        ("[[0.5, -1.0, 2.0, 1.0]]", "[[0.5, -1.0, 2.0]]", "the network is damaged"),
        ("[[0.5, -1.0, 2.0, 1.0]]", "[[0.5, nan, 2.0, 1.0]]", "'weights' must be finite"),
        ('name = "weights"', 'name = "other"', "unknown weight 'other'"),
        ("spread = [50.0]", "spread = [0.0]", "a positive spread"),
        ('kind = "agent"', 'kind = "standard"', "unknown key"),
        ("[network]", "[observation.more]", r"\[network\] needs a list of steps"),
    ],
)
def test_a_damaged_file(old, new, message, tmp_path):
    text = (STORED / "rule.toml").read_text()
    assert old in text
    (tmp_path / "rule.toml").write_text(text.replace(old, new))
    with pytest.raises(jaxres.InputError, match=message):
        policies.load_rule(jaxres.load(STORED / "problem.toml"), tmp_path / "rule.toml")
