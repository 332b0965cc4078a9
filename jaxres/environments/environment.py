"""A river that is operated one period at a time, by pure functions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxres._jax import platforms
from jaxres.arrays import Key, Scalar
from jaxres.errors import InputError
from jaxres.io.problem_file import Source, reservoir_problem
from jaxres.model import corners
from jaxres.model.network import shapes
from jaxres.model.network.basin import Basin
from jaxres.model.network.system import System
from jaxres.model.physics import Flows, flows_like
from jaxres.model.scheduling import ReservoirProblem
from jaxres.model.state import State, first_state
from jaxres.model.stepping import by_period
from jaxres.model.stepping.trimming import summarised_on_host, trimmed_basin
from jaxres.model.sweeps import Rows
from jaxres.pytree import Pytree, cast, is_traced, take
from jaxres.rules import ensembles, operation
from jaxres.rules.learned.actions import ByAction
from jaxres.rules.learned.kinds import Agent
from jaxres.rules.learned.observations import Observer
from jaxres.rules.learned.training import agent_rule
from jaxres.rules.outline import Outline, without_end
from jaxres.rules.today import Today


class Episode(NamedTuple):
    """An environment's state. It holds nothing of the future but which trace it is on."""

    water: State
    period: Scalar  # the next to be decided, from 0
    trace: Scalar
    past: Flows | None  # so far, if a term of the objective needs a whole episode's

    @property
    def storage(self) -> Array:
        """[reservoir], at the start of that period."""
        return self.water.storage


class Transition(NamedTuple):
    observation: Array
    state: Episode
    reward: Scalar
    done: Scalar
    info: dict[str, Any]


class Environment(Pytree):
    """A river for reinforcement learning. An episode is the problem's horizon, on one trace.

    `reset` and `step` are pure, and work under `jit`, `vmap`, `scan` and `grad`. It is a pytree, so
    one with other data of the same shape compiles nothing when it is passed as an argument.

    Args:
        problem: A built-in name, a problem file, a mapping of its keys, or a loaded problem.
        traces: Inflows as [trace, place, period]; by default, the record.
        smoothing: As for `policies.follow`, for gradients through `step`.

    Examples:
        >>> import jax, jaxres
        >>> lake = {"name": "lake", "storage": {"max": 20, "initial": 12}, "demand": 8}
        >>> keys = {"time": {"periods": 3}, "objective": "shortage", "reservoir": [lake]}
        >>> river = jaxres.Environment(keys)
        >>> observation, state = river.reset(jax.random.key(0))
        >>> observation, state, reward, done, info = river.step(state, [0.5])
        >>> float(info["flows"].release[0]), float(reward)
        (6.0, -0.0625)
    """

    problem: ReservoirProblem
    _system: System  # summarised, with the objective's data
    _basin: Basin
    _outline: Outline
    _observer: Observer
    _inflow: Array  # [trace, period, node]

    def __init__(self, problem: Source, traces: Any = None, *, smoothing: Any = 0.0) -> None:
        loaded = reservoir_problem(problem)
        river = loaded.system.river
        if not river.choices:
            raise InputError("there is no reservoir or link whose flow an action could choose")
        inflow = ensembles.checked(loaded, loaded.system.inflow[None] if traces is None else traces)
        system, basin = _made_ready(loaded, smoothing)
        vars(self).update(  # the class is frozen
            problem=loaded,
            _system=system,
            _basin=basin,
            _outline=Outline.of(loaded),
            _observer=Observer.of(loaded, np.ones(inflow.shape) if is_traced(inflow) else inflow),
            _inflow=inflow[:, : len(river.nodes)].swapaxes(1, 2),
        )

    def __repr__(self) -> str:
        sizes = f"{len(self._inflow):,} × {self.periods:,} periods"
        lines = [f"observes: {', '.join(self.observations)}", f"decides: {', '.join(self.actions)}"]
        return "\n".join([f"{self.problem.labels.title}, an environment of {sizes}", *lines])

    @property
    def periods(self) -> int:
        """The steps in an episode."""
        return self.problem.system.shape[1]

    @property
    def observations(self) -> tuple[str, ...]:
        """What each number of an observation is. All lie within ±1."""
        return self._observer.names(self.problem.names)

    @property
    def actions(self) -> tuple[str, ...]:
        """The place that each number of an action decides: the reservoirs, and then the links."""
        return tuple(self.problem.names[n] for n in self.problem.system.river.choices)

    def reset(self, key: Key) -> tuple[Array, Episode]:
        """The first observation and state of an episode, on a trace that `key` draws."""
        found: tuple[Array, Episode] = _reset(self, key)
        return found

    def step(self, state: Episode, action: ArrayLike) -> Transition:
        """One period. After an episode's last, the state is the first of one on the next trace.

        Args:
            state: From `reset` or from the step before.
            action: For each of `actions`, a number from 0 for the least flow that today's limits
                and water allow, to 1 for the most. One outside that range is clipped.

        Returns:
            The next observation and state; the reward; whether the episode is done; and `info`.
                That has the period's `flows`, the volume by which limits were `missed`, and the
                `final_observation`, which is the next one as if the episode went on.
        """
        chosen = jnp.atleast_1d(jnp.asarray(action))
        shapes.check("the action", chosen, ", ".join(self.actions), (len(self.actions),))
        found: Transition = _step(self, state, chosen)
        return found

    def rule(self, network: Any, function: Callable[[Any, Array], Any] | None = None) -> Agent:
        """A policy as an operating rule, for `follow`, `score_policy`, `train_rule` and the rest.

        Args:
            network: Any pytree, such as an Equinox module or Flax parameters.
            function: Called as `function(network, observation)`, for the action. Without it,
                `network(observation)` is.
        """
        return agent_rule(self.problem, self._observer, network, function)

    def gymnasium(self) -> Any:
        """The same as a `gymnasium.Env`, which takes and gives NumPy arrays."""
        try:
            from jaxres.environments.adapter import GymnasiumRiver
        except ImportError:
            raise InputError('this needs Gymnasium: install the "gymnasium" extra') from None
        return GymnasiumRiver(self)

    def _first(self, trace: Scalar) -> Episode:
        zero = jnp.zeros((), self._inflow.dtype)
        past = None
        if not all(term.is_sum_over_periods for term in self.problem.objective.counted):
            past = flows_like(self._system, jnp.zeros(self._system.shape, zero.dtype))
        return Episode(first_state(self._basin, zero), jnp.int32(0), trace, past)

    def _today(self, state: Episode) -> Today:
        inflow = self._inflow[state.trace.astype(jnp.uint32), state.period.astype(jnp.uint32)]
        return Today(self._basin, self._outline, state.period, state.water, inflow)

    def _cost(
        self, today: Today, flows: Rows[Flows], past: Flows | None, is_last: Scalar
    ) -> Scalar:
        """The period's share of the objective. A term that has no such share is charged last."""
        objective, system = self.problem.objective.without_limits(), self._system
        cost: Scalar = operation.charged(today, flows, objective.period_cost)
        # Part of an episode may have no finite slope.
        past = jax.tree.map(lambda x: jnp.where(is_last, x, lax.stop_gradient(x)), past)
        for k, (term, data) in enumerate(objective.with_aims(system)):
            if term.is_separable or term.is_only_a_limit:
                continue
            if term.is_sum_over_periods or past is None:
                now = take(data, np.s_[:, today.number])
                value = term.in_period(flows.whole(today.river.places), now)
            else:
                value = jnp.where(is_last, term.value(system, past, data), 0)
            cost += term.sign * objective.weights[k] * value
        return cost


def _made_ready(problem: ReservoirProblem, smoothing: Any) -> tuple[System, Basin]:
    system, platform = corners.smoothed(without_end(problem.system), smoothing), platforms.default()
    if is_traced(system, problem.objective):
        system = problem.objective.laid_on(system.summarised())
        return system, operation.basin_for(None, system, platform)
    with jax.ensure_compile_time_eval(), platforms.on_host():
        system = summarised_on_host(system, problem.objective)
    return system, trimmed_basin(operation.basin_for(None, system, platform))


@jax.jit
def _reset(environment: Environment, key: Key) -> tuple[Array, Episode]:
    river = cast(environment, float)
    state = river._first(jax.random.randint(key, (), 0, len(river._inflow), jnp.int32))
    return river._observer(river._today(state)), state


@jax.jit
def _step(environment: Environment, state: Episode, action: Array) -> Transition:
    river = cast(environment, float)
    today, is_last = river._today(state), state.period == river.periods - 1
    water, flows = by_period.step(today, ByAction(today, action.astype(today.zero.dtype)))
    by_place, past = flows.whole(today.river.places), state.past
    if past is not None:
        past = jax.tree.map(lambda rows, now: rows.at[:, state.period].set(now), past, by_place)
    reward = -river._cost(today, flows, past, is_last)

    going_on = Episode(water, river._outline.standing_for(state.period + 1), state.trace, past)
    afresh = river._first(jnp.where(state.trace + 1 < len(river._inflow), state.trace + 1, 0))
    following = jax.tree.map(lambda *pair: jnp.where(is_last, *pair), afresh, going_on)
    # A flow at the edge of its window lands a few last digits to either side.
    rounding = 8 * jnp.finfo(reward.dtype).eps * river._system.most_water
    info = {
        "flows": by_place,
        "missed": operation.missed(today, flows, rounding),
        "final_observation": river._observer(river._today(going_on)),
    }
    return Transition(river._observer(river._today(following)), following, reward, is_last, info)
