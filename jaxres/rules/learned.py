"""A user's own network as an operating rule."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxres._jax import versions
from jaxres.errors import InputError, check_count
from jaxres.io.problem_file import Source
from jaxres.model.corners import smoothed
from jaxres.model.sweeps import Index
from jaxres.pytree import cast
from jaxres.rules.fitting import RuleProblem, over_traces, rule_problem
from jaxres.rules.kinds import Rule, Seen
from jaxres.rules.standard import standard_rule
from jaxres.search.learning import Model, trained
from jaxres.solvers.solution import reservoir_problem


class Learned(Rule):
    kind = "learned"
    is_fitted = True

    model: Model

    @property
    def network(self) -> Any:
        """The user's own pytree, with the present weights."""
        return self.model.network

    def release(self, n: Index, seen: Seen) -> Array:
        multiples = jax.vmap(self.model, 1, 1)(jnp.asarray(self._inputs(seen)))
        return seen.target * multiples[n]


def network_rule(
    problem: Source,
    network: Any,
    function: Callable[[Any, Array], Any] | None = None,
    *,
    targets: Mapping[str, Any] | None = None,
) -> Learned:
    """A rule from your own network.

    Its inputs lie within ±1: the season's sine and cosine, each reservoir's storage, and each
    reservoir's inflow. Its outputs are multiples of the targets, so 1 is the standard rule. There
    is one for each reservoir, and then for each user.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        network: Any pytree, such as an Equinox module or Flax parameters.
        function: Called as `function(network, inputs)`. Without it, `network(inputs)` is.
        targets: As for `standard_rule`.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> import jax.numpy as jnp
        >>> layer = lambda weights, inputs: 1 + weights @ inputs
        >>> rule = policies.network_rule(problem, jnp.zeros((2, 6)), layer)
        >>> policies.follow(problem, rule).release.shape
        (2, 60)
    """
    problem, model = reservoir_problem(problem), Model.of(network, function)
    standard = standard_rule(problem, targets=targets)
    assert standard.targets is not None
    names = [problem.names[n] for n in standard.targets.rows]
    inputs = 2 + 2 * len(problem.system.river.reservoirs)
    model.check(inputs, len(names), f"a number for each of {', '.join(names)}")
    return Learned(**vars(standard), model=model)


def train_rule(
    problem: Source,
    rule: Learned,
    optimiser: Any,
    steps: int = 300,
    *,
    traces: Any = None,
    cvar: float | None = None,
    smoothing: float = 0.0,
) -> Learned:
    """Train a network's rule by gradients through the reservoirs, on the cost of `rule_problem`.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        rule: From `network_rule`.
        optimiser: Any optax transformation.
        steps: How many it takes.
        traces: As for `rule_problem`.
        cvar: The same.
        smoothing: As for `follow`.

    Returns:
        The rule with the weights that did best. They are in its `network`.

    Examples:
        >>> import jaxres
        >>> from jaxres import policies
        >>> problem = jaxres.load("gorganrood")
        >>> import jax.numpy as jnp
        >>> layer = lambda weights, inputs: 1 + weights @ inputs
        >>> rule = policies.network_rule(problem, jnp.zeros((2, 6)), layer)
        >>> import optax
        >>> trained = policies.train_rule(problem, rule, optax.adam(0.02), steps=20)
        >>> bool(trained.network.any())
        True
    """
    if not isinstance(rule, Learned):
        raise InputError("train_rule takes a rule from network_rule; for others, use fit_policy")
    check_count("steps", steps)
    search = rule_problem(reservoir_problem(problem), rule, traces, cvar=cvar)
    with versions.x64():
        search = search.replace(system=smoothed(search.system, smoothing))
        weights, cost = _train(cast(search.unlabelled(), float), optimiser, steps)
    if not np.isfinite(np.asarray(cost)):
        raise InputError("the network gave no finite cost, at its first weights or any later ones")
    weights = jax.tree.map(
        lambda new, old: np.asarray(new, getattr(old, "dtype", float)), weights, rule.model.weights
    )
    return rule.replace(model=rule.model.replace(weights=weights))


@partial(jax.jit, static_argnums=1)
def _train(search: RuleProblem, optimiser: Any, steps: int) -> Any:
    rule = search.rule
    assert isinstance(rule, Learned)

    def cost(weights: Any) -> Array:
        changed = rule.replace(model=rule.model.replace(weights=weights))
        return over_traces(search.trace_costs(changed), search.cvar)

    return trained(cost, rule.model.weights, optimiser, steps)
