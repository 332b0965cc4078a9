"""Make a rule of a user's own network, and train it by gradients through the reservoirs."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxres._jax import versions
from jaxres.arrays import present
from jaxres.errors import InputError, check_count, located
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.model.corners import smoothed
from jaxres.model.network.system import System
from jaxres.model.scheduling import ReservoirProblem
from jaxres.pytree import cast, is_traced
from jaxres.rules.default_targets import targets_of
from jaxres.rules.fitting import RuleProblem, over_traces, rule_problem
from jaxres.rules.kinds import Rule
from jaxres.rules.learned.kinds import Agent, Learned
from jaxres.rules.learned.observations import Observer
from jaxres.rules.standard import of_kind, standard_rule
from jaxres.search.learning import Model, trained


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
    with jax.ensure_compile_time_eval():
        standard = standard_rule(problem, targets=targets)
    rule = Learned(**vars(standard), model=model)
    names = [problem.names[n] for n in present(rule.targets).rows]
    model.check(rule.inputs, len(names), f"a number for each of {', '.join(names)}")
    return rule


def agent_rule(
    problem: ReservoirProblem,
    observer: Observer,
    network: Any,
    function: Callable[[Any, Array], Any] | None,
) -> Agent:
    """It does not go by its targets. They say only which lakes its tables are drawn against."""
    model, names = (
        Model.of(network, function),
        [problem.names[n] for n in problem.system.river.choices],
    )
    model.check(observer.size, len(names), f"an action for each of {', '.join(names)}")
    with jax.ensure_compile_time_eval():
        standard = of_kind(problem, Rule.kind, targets_of(problem).without_spare())
    return Agent(**vars(standard), model=model, observer=observer)


def train_rule(
    problem: Source,
    rule: Learned,
    optimiser: Any,
    steps: int = 300,
    *,
    traces: Any = None,
    cvar: float | None = None,
    smoothing: Any = 0.0,
) -> Learned:
    """Train a network's rule by gradients through the reservoirs, on the cost of `rule_problem`.

    It works in float64. It is also pure, so `vmap` trains many networks at once; it then keeps to
    JAX's present precision.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        rule: From `network_rule`, or from `Environment.rule`.
        optimiser: Any optax transformation.
        steps: How many it takes.
        traces: As for `rule_problem`.
        cvar: The same.
        smoothing: As for `follow`; or a JAX function from a step's number to that, such as an optax
            schedule. The best step is then judged without smoothing.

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
    problem = reservoir_problem(problem)
    with jax.ensure_compile_time_eval():
        search = rule_problem(problem, rule, traces, cvar=cvar).unlabelled()
    widths = jax.vmap(smoothing)(np.arange(steps + 1)) if callable(smoothing) else None
    if widths is None:
        search = search.replace(system=smoothed(search.system, smoothing))
    elif not is_traced(widths):
        with located("its schedule"):
            smoothed(search.system, np.min(widths, 0))
    with nullcontext() if is_traced(search, widths) else versions.x64():
        weights, cost = _train(*cast((search, widths), float), optimiser, steps)
        if not is_traced(cost) and not np.isfinite(np.asarray(cost)):
            raise InputError(
                "the network gave no finite cost, at its first weights or any later ones"
            )
        weights = jax.tree.map(_like, weights, rule.model.weights)
    return rule.replace(model=rule.model.replace(weights=weights))


def _like(new: Array, old: Any) -> Any:
    dtype = getattr(old, "dtype", float)
    if is_traced(new):
        return new.astype(jax.dtypes.canonicalize_dtype(dtype))
    return np.asarray(new, dtype)


@partial(jax.jit, static_argnums=2)
def _train(search: RuleProblem, widths: Array | None, optimiser: Any, steps: int) -> Any:
    rule = search.rule
    assert isinstance(rule, Learned)

    def cost(weights: Any, system: System = search.system) -> Array:
        changed = rule.replace(model=rule.model.replace(weights=weights))
        return over_traces(search.replace(system=system).trace_costs(changed), search.cvar)

    def eased(step: Array, weights: Any) -> Array:
        return cost(weights, smoothed(search.system, present(widths)[step]))

    return trained(cost, rule.model.weights, optimiser, steps, None if widths is None else eased)
